"""The steps by which a state comes closer to its sample. They are taken in turn."""

from dataclasses import replace

import numpy as np

from hyperfringe.correction.bands import first_process
from hyperfringe.correction.baseline import DIP, chemistry_of
from hyperfringe.correction.flat.model import NOTHING, Geometry, Own, Shared, soft_clip, soft_clip_slope
from hyperfringe.correction.flat.pixels import Pixels
from hyperfringe.correction.flat.priors import band_rows, medium_rows, own_prior, prior_of
from hyperfringe.correction.flat.state import State
from hyperfringe.correction.matter import kramers_kronig_matrix
from hyperfringe.correction.rows import polynomials
from hyperfringe.correction.sample import EMPTY, FULL, Sample, is_full, relative
from hyperfringe.fitting.own import FIXED, Prior, log_occam_factor
from hyperfringe.fitting.process import Process, maximize_evidence
from hyperfringe.fitting.solver import gauss_newton
from hyperfringe.optics.beer_lambert import per_um

TO_SEARCH = 16  # pixels with sample that teach while there are rivals; a third as many empty ones join them
TO_JUDGE = 24  # that are held out
MOST_MODES = 4
MARGIN = 1.5  # times the spread of the pixels that teach, which others may have
AIR_SD = 0.03  # absorbance, of carbon dioxide in a poorly purged instrument
# No pixels are taken to differ less: in the logs of share and strength, in um of gap, and in the factor of their faces
LEAST_SDS = {Own.SHARE: 0.08, Own.STRENGTH: 0.08, Own.BLANK: 0.06, Own.WIDENING: 0.06, Own.FACES: 0.12}


def first_state(sample: Sample, fringe_free: np.ndarray, amounts: np.ndarray, geometry: Geometry) -> State:
    """Of a soft-clipped sample. Where its spectra differ by a third there are other materials: the first modes."""
    each = fringe_free[is_full(amounts)] / np.maximum(amounts[is_full(amounts), None], FULL)
    bands = np.maximum(chemistry_of(sample, each.mean(axis=0), sample.noise / len(each)), 0)
    bands = soft_clip(np.interp(sample.nu, sample.nu[~sample.is_air], bands[~sample.is_air]))
    process = _first_process(sample, 0 * each[:1], bands + bands.max() / 2)
    apart = soft_clip(each[:96]) - soft_clip(each[:96]).mean(axis=0)
    apart = (apart - process.free_part(apart)) * ~sample.silent
    _, sizes, shapes = np.linalg.svd(apart / np.sqrt(len(apart)), full_matrices=False)
    k = (sizes[:, None] * shapes)[(sizes > 0.3 * np.linalg.norm(bands)) & (geometry.medium is None)][:3] / per_um(
        sample.nu
    )

    teach, held = _split(amounts, TO_SEARCH)
    rows = medium_rows(sample, geometry.background != "beside"), band_rows(sample, bands)
    modes, prior = k @ kramers_kronig_matrix(sample.nu).T + 1j * k, own_prior(geometry, len(k))
    shared = np.r_[geometry.prior.mean, np.zeros(len(rows[0])), band_weights(sample, rows[1], bands)]
    known = sample.part(teach), amounts[teach], sample.spectra[held], bands, geometry
    return with_geometry(State(*known, *rows, modes, shared, prior.mean, prior, process), geometry)


def with_geometry(first: State, geometry: Geometry) -> State:
    """Cells are taken to differ in height as they do in amount, and dry layers in how strong their bands are."""
    prior, amounts = own_prior(geometry, len(first.modes)), np.maximum(first.amounts, 0)
    own, height = np.tile(prior.mean, (amounts.size, 1)), geometry.thickness * (1 if geometry.medium is None else 0.6)
    own[:, Own.HEIGHT] = height * amounts
    if geometry.medium is None:
        own[:, Own.HEIGHT], own[:, Own.STRENGTH] = height * (amounts > EMPTY), np.log(np.maximum(amounts, EMPTY))
    shared = np.r_[geometry.prior.mean, first.shared[len(Shared) :]]
    shared[Shared.STRENGTH] = -np.log(height * (1 + geometry.reflects))
    return replace(first, geometry=geometry, shared=shared, own=prior.clip(own), prior=prior)


def band_weights(sample: Sample, rows: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Of the rows that best give a rough absorbance."""
    sd = np.sqrt(sample.noise + (DIP * bands.max()) ** 2)
    return _ridge(rows.imag * per_um(sample.nu) / sd, bands / sd)


def solve(state: State, steps: int) -> State:
    solution = gauss_newton(state, state.shared, state.own, steps)
    return replace(state, shared=solution.shared, own=solution.pixels.own, solution=solution)


def search(state: State) -> State:
    """Seek each pixel's minimum anew, since some stay behind in wrong ones; and weigh the state by those held out."""
    pixels, count = Pixels(state.optics, state.prior, state.process), len(state.own)
    fit = pixels.search(np.vstack([state.sample.spectra, state.held_out]), state.own)
    costs = (fit.cost + log_occam_factor(fit, state.prior))[count if len(state.held_out) else 0 :]
    of_shared = state.geometry.prior.cost(state.shared[: len(Shared)])
    evidence = (
        -(np.sort(costs)[: len(costs) - len(costs) // 6].mean() + of_shared + state.process.whitening.log_determinant)
        / 2
    )
    return replace(state, own=fit.own[:count], evidence=float(evidence))


def update(state: State, learns_modes: bool = True) -> State:
    """With the modes, priors and errors that its pixels show."""
    if learns_modes:
        state = solve(_update_modes(state), 1)
    return replace(state, prior=_update_prior(state), process=_update_process(state, state.process))


def improve(state: State, steps: int = 2, learns_modes: bool = True) -> State:
    return search(solve(update(state, learns_modes), steps))


def follow(state: State, leader: State) -> State:
    """With the leader's modes, priors and errors."""
    own, prior = np.hstack([state.own[:, : len(Own)], leader.own[:, len(Own) :]]), np.array(leader.prior)
    own[:, Own.STRENGTH] += np.log(
        (leader.optics.amounts(leader.own) + NOTHING) / (state.optics.amounts(state.own) + NOTHING)
    )
    prior[:, Own.HEIGHT] = np.array(state.prior)[:, Own.HEIGHT]
    return replace(state, modes=leader.modes, own=own, prior=Prior(*prior), process=leader.process)


def renew(state: State, whole: Sample, amounts: np.ndarray, count: int, holds_out: bool) -> State:
    """On so many pixels of the whole sample, with rows and errors made anew for the bands as they are now known.

    Bubbles, debris and dead pixels do not teach: those with three times the median misfit, up to one in seven.
    """
    teach, held = _split(amounts, count, holds_out)
    fit = Pixels(state.optics, state.prior, state.process).search(whole.spectra[teach], state.own[:0])
    is_usual = fit.misfit <= max(3 * np.median(fit.misfit), np.quantile(fit.misfit, 0.85))
    sample, own, found = whole.part(teach[is_usual]), fit.own[is_usual], state.optics.amounts(fit.own[is_usual])
    typical = found.max() / max(relative(found).max(), 1e-30)
    matter = typical * state.optics.matter * per_um(sample.nu)
    bands = soft_clip(np.maximum(matter[0].imag, 0))
    rows, sd = band_rows(sample, bands), 0.002 * bands.max()
    weights = _ridge((rows * per_um(sample.nu) / sd).view(float), (matter[0] / sd).view(float))
    shared = np.r_[state.shared[: state.of_bands.start], weights]
    shared[Shared.STRENGTH] -= np.log(typical)
    changes = {"bands": bands, "band_rows": rows, "modes": typical * state.modes, "shared": shared, "own": own}
    state = solve(replace(state, sample=sample, amounts=found / typical, held_out=whole.spectra[held], **changes), 1)
    return replace(state, process=_update_process(state, _first_process(sample, state.rest, bands)))


def _split(amounts: np.ndarray, count: int, holds_out: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that teach, and those that judge: at most every third one, and none of three or fewer."""
    full = np.flatnonzero(is_full(amounts))
    empty = np.flatnonzero(~is_full(amounts) & (amounts <= np.percentile(amounts, 15)))
    held = [
        group[len(group) - min(most, (len(group) - 1) // 3) * holds_out :]
        for group, most in ((full, TO_JUDGE), (empty, TO_JUDGE // 3))
    ]
    teach = np.r_[np.setdiff1d(full, held[0])[:count], np.setdiff1d(empty, held[1])[: count // 3]]
    return teach, np.r_[held[0], held[1][: len(held[0])]]


def _first_process(sample: Sample, rest: np.ndarray, bands: np.ndarray) -> Process:
    """Neither the medium nor a slope is free, since the optics make both."""
    free = {"baseline": polynomials(sample.nu, sample.axis.order or 0), "interferents": sample.free["interferents"]}
    process = first_process(sample, free, rest, bands)
    noise = sample.noise + AIR_SD**2 * sample.is_air
    return replace(process, noise=noise, least_noise=noise)


def _update_process(state: State, process: Process) -> Process:
    return maximize_evidence(process, state.rest[state.amounts >= min(FULL, np.median(state.amounts))], 3)


def _update_prior(state: State) -> Prior:
    """Of the own unknowns, as this sample shows them."""
    (mean, sd, low, high), geometry = np.array(state.prior), state.geometry
    for name, least in (LEAST_SDS | ({Own.HEIGHT: 0.1 * geometry.thickness} if geometry.reflects else {})).items():
        if sd[name] > FIXED:
            values = (
                state.own[:, name] if name in (Own.BLANK, Own.WIDENING) else state.own[is_full(state.amounts), name]
            )
            mean[name] = 0 if name in (Own.SHARE, Own.STRENGTH) else np.median(values)
            sd[name] = np.hypot(MARGIN * np.percentile(np.abs(values - mean[name]), 75), least)
    if geometry.reflects:  # no fringes keep them near what dry matter is like
        sd[[Own.SHARE, Own.STRENGTH]] = np.minimum(sd[[Own.SHARE, Own.STRENGTH]], 0.15)
    if geometry.medium is not None:
        high[Own.HEIGHT] = max(mean[Own.BLANK] + mean[Own.WIDENING], 0) + sd[Own.WIDENING]
    return Prior(mean, sd, low, high)


def _update_modes(state: State) -> State:
    """The principal components of the pixels' chemistry that reach a hundredth of the bands and stand out."""
    full, nu, bands = np.flatnonzero(is_full(state.amounts)), state.geometry.nu, state.optics.matter[0]
    strengths, size = np.exp(state.own[full, Own.STRENGTH]), np.linalg.norm(bands.imag * nu)
    matter = strengths[:, None] * (bands + state.own[full, len(Own) :] @ state.modes + _further_chemistry(state, full))
    matter -= matter.mean(axis=0)
    shown, unit = matter.imag * nu / size, bands.imag * nu / size
    scores, sizes, _ = np.linalg.svd(shown - np.outer(shown @ unit, unit), full_matrices=False)
    count = min(MOST_MODES, full.size // 4, int(np.sum(sizes > max(0.01 * np.sqrt(full.size), 2 * np.median(sizes)))))
    if state.geometry.reflects:  # one by one, or they would take up what the thickness does to the bands
        count = min(count, len(state.modes) + 1)
    scores = scores[:, :count] * np.sqrt(full.size) / MARGIN
    modes, own = np.linalg.pinv(scores) @ matter, np.pad(state.own[:, : len(Own)], ((0, 0), (0, count)))
    own[full, len(Own) :] = scores
    own[full, Own.STRENGTH] = np.log(
        np.maximum(strengths.mean() + (shown - (scores @ modes).imag * nu / size) @ unit, 0.1)
    )
    return replace(state, modes=modes, own=own, prior=prior_of(list(np.transpose(state.prior)[: len(Own)]), count))


def _further_chemistry(state: State, pixels: np.ndarray) -> np.ndarray:
    """The index that each most likely has beyond its model, seen through its own optics. It may differ by a third."""
    light, rows, weights = state.optics.light(state.own[pixels]), (state.band_rows[:140] / 3).astype(np.complex64), []
    optical = light.by_own[:, : len(Own)] * np.minimum(state.prior.sd[: len(Own), None], 1, dtype=np.float32)
    rests, gains = state.process.whiten(state.rest[pixels]), soft_clip_slope(soft_clip(light.value))
    for rest, gain, by_n, by_k, by_own in zip(rests, gains, light.by_n, light.by_k, optical, strict=True):
        slopes = np.vstack([rows.real * by_n + rows.imag * by_k, by_own]) * gain @ state.whitener.T
        weights.append(_ridge(slopes.astype(float), rest)[: len(rows)])
    return np.array(weights) @ rows


def _ridge(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The likeliest weights of rows that are of their expected size, if both are in units of the values' errors."""
    return np.linalg.solve(rows @ rows.T + np.eye(len(rows)), rows @ values)
