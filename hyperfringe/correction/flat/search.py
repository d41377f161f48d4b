"""The search for the sample's geometry. The misfit has many minima in it, so several starts are followed up."""

from dataclasses import replace
from itertools import product

import numpy as np

from hyperfringe.correction.flat.gaps import USUAL_GAP, likely_chambers, without_windows
from hyperfringe.correction.flat.learning import (
    TO_SEARCH,
    band_weights,
    first_state,
    follow,
    improve,
    renew,
    search,
    solve,
    update,
    with_geometry,
)
from hyperfringe.correction.flat.model import Own, Shared
from hyperfringe.correction.flat.pixels import um_a_radian
from hyperfringe.correction.flat.priors import BEAMS, Parameter, geometries, prior_of
from hyperfringe.correction.flat.state import State
from hyperfringe.correction.sample import Sample, amounts_of, is_full, medium_depths, relative, sharp_detail
from hyperfringe.correction.setup import Setup, reflects
from hyperfringe.optics.beer_lambert import per_um

# Thicknesses over the stated one. A mirror has no fringes that would show that to be far off.
AROUND = (0.8, 1.0, 1.25)
ON_A_MIRROR = (0.43, 0.52, 0.63, 0.75, 0.83, 0.92, 1.02, 1.12, 1.24, 1.55, 1.95)
THIN = (1.0, 1.6, 2.5, 4.0)  # um, which are tried if no wave was seen
SHOWN_DEPTH = 2.0  # um of medium in the spectra: less than any spacer, and more than a gap drifts
SHARES = np.geomspace(0.11, 0.46, 9)  # of dry matter in living cells


def layer_starts(
    sample: Sample, fringe_free: np.ndarray, amounts: np.ndarray, setup: Setup, seen: float
) -> list[State]:
    """Of a dry sample, the best first. Its waves show the thickness ``seen``, perhaps a third off under 4 um."""
    if reflects(setup) and setup.thickness and len(amounts) < 4:  # only how pixels differ tells another
        tried = [setup.thickness]
    elif reflects(setup):
        tried = list(setup.thickness * np.array(ON_A_MIRROR) if setup.thickness else np.geomspace(0.4, 10, 20))
    else:
        tried = [setup.thickness * factor for factor in AROUND] if setup.thickness else []
        if seen and not (tried and tried[0] < seen < tried[-1]):
            tried += [seen / 1.5, seen, seen * 1.5] if seen < 4 else [seen]
    candidates = [one for thickness in tried or THIN for one in geometries(setup, sample, thickness)]
    first = first_state(sample, fringe_free, amounts, candidates[0])
    starts = [with_geometry(first, geometry) for geometry in candidates]
    if reflects(setup):  # its bands are far from the truth until they are fitted
        return ranked([search(solve(_without_standing_wave(state), 4)) for state in starts])[:6]
    return ranked([search(solve(state, 3)) for state in ranked([search(state) for state in starts])[:4]])


def chamber_starts(sample: Sample, setup: Setup) -> tuple[list[State], np.ndarray]:
    """First the windows and the gap, then the bands as if cells had no faces, and then those. With the amounts."""
    fringe_free = without_windows(sample)
    depth = np.median(medium_depths(replace(sample, spectra=fringe_free)))
    shows_medium = len(sample.free["medium"]) and (setup.ratioed_against in ("dry", "air") or depth > SHOWN_DEPTH)
    candidates = geometries(setup, sample, setup.thickness or USUAL_GAP, bool(shows_medium))
    amounts = _beside_solutes(sample, fringe_free) if shows_medium else amounts_of(sample, fringe_free)
    if shows_medium and amounts.min() < 0.05 < amounts.max():
        fringe_free -= fringe_free[amounts < 0.05].mean(axis=0)
    first = first_state(sample, fringe_free, amounts, candidates[0])
    likely = likely_chambers(first, candidates, setup.thickness)
    # A membrane can mimic a cone, so the best of each cone and background goes on.
    best_of_kind = {
        (one.prior.mean[Shared.SLANT], one.rays == BEAMS, one.background): number
        for number, one in reversed(list(enumerate(likely)))
    }
    starts = [
        with_geometry(first, one) for number, one in enumerate(likely) if number < 3 or number in best_of_kind.values()
    ]
    starts = ranked([search(solve(search(state), 2)) for state in starts])
    state = ranked([improve(state, learns_modes=False) for state in starts[:2]])[0]
    state = improve(renew(state, sample, amounts, TO_SEARCH, holds_out=True), learns_modes=False)
    return _with_faces(state), amounts


def best_of(starts: list[State], counts: tuple[int, ...]) -> list[State]:
    """In each round so many of the best are improved.

    All take the leader's errors, modes and priors, since their own would favour some by chance. On a mirror the right
    thickness shows in how few modes explain the pixels, so there each learns its own.
    """
    for count in counts:
        leader, *others = _minima(starts)[:count]
        leader = update(leader)
        others = [update(one) if one.geometry.reflects else follow(one, leader) for one in others]
        starts = ranked([search(solve(state, 2)) for state in (leader, *others)])
    return starts


def evidence_for_faces(state: State) -> float:
    """Against the same cells without any. Diffraction hides those of real cells, which are not flat."""
    parameters, own = list(np.transpose(state.prior)), state.own.copy()
    parameters[Own.FACES], own[:, Own.FACES] = Parameter(0, 0.01, 0, 1), 0
    return state.evidence - search(solve(search(replace(state, own=own, prior=prior_of(parameters))), 3)).evidence


def ranked(states: list[State]) -> list[State]:
    return sorted(states, key=lambda state: -state.evidence)


def _beside_solutes(sample: Sample, spectra: np.ndarray) -> np.ndarray:
    """The amounts, if all spectra hold the medium's own detail: by the main way in which they differ.

    If the emptiest seem to hold under a third of the typical amount, that is dissolved in the medium.
    """
    detail = sharp_detail(sample, spectra)
    varying = detail - detail.mean(axis=0)
    norms = np.linalg.norm(varying, axis=1, keepdims=True)
    shape = np.linalg.svd(varying / np.maximum(norms, np.percentile(norms, 75) + 1e-30), full_matrices=False)[2][0]
    amounts = relative(detail @ shape * np.sign(np.sum(shape**3) or 1))
    least = amounts[amounts <= np.percentile(amounts, 15)].mean()
    return relative(amounts - least) if least < 1 / 3 else amounts


def _with_faces(faceless: State) -> list[State]:
    """Each holds the same dry matter, more or less densely, on a window or in the middle. The best is first."""
    parameters, starts = list(np.transpose(faceless.prior)), []
    parameters[Own.FACES] = Parameter(0.9, 0.12, 0, 1)
    for depth, share in product((0, 0.49), SHARES):
        shared, own = faceless.shared.copy(), faceless.own.copy()
        denser = np.log(share) - shared[Shared.SHARE]
        own[:, Own.HEIGHT] *= np.exp(own[:, Own.SHARE] - denser)
        own[:, Own.SHARE], own[:, Own.FACES], shared[Shared.DEPTH] = 0, 0.9, depth
        shared[[Shared.SHARE, Shared.STRENGTH]] += denser
        if (
            np.median(own[is_full(faceless.amounts), Own.HEIGHT]) < faceless.prior.high[Own.HEIGHT]
            or share == SHARES[-1]
        ):
            starts.append(solve(replace(faceless, shared=shared, own=own, prior=prior_of(parameters)), 2))
    return sorted(starts, key=_cost)


def _cost(state: State) -> float:
    return state.solution.costs[-1] if state.solution else np.inf


def _without_standing_wave(state: State) -> State:
    """A mirror shows a weak band up to twice as high as it is, or hardly at all. The first bands undo that."""
    shared, faint = state.shared.copy(), state.prior.mean[None].copy()
    faint[:, Own.STRENGTH] = state.prior.low[Own.STRENGTH]
    gain = state.optics.light(faint).by_k[0] / (state.optics.amounts(faint) * per_um(state.geometry.nu))
    bands = state.bands / np.maximum(gain, 0.2)
    size = bands @ state.bands / (state.bands @ state.bands)
    shared[state.of_bands] = band_weights(state.sample, state.band_rows, bands / size)
    shared[Shared.STRENGTH] += np.log(size)
    return replace(state, shared=shared)


def _minima(states: list[State]) -> list[State]:
    """The first state in each, or else many starts in one would crowd out the others."""

    def is_same(one: State, other: State) -> bool:
        higher = np.median((one.own[:, Own.HEIGHT] - other.own[:, Own.HEIGHT])[is_full(one.amounts)])
        is_near = (
            abs(higher) < np.pi / 2 * um_a_radian(one.geometry.nu)
            and abs(one.shared - other.shared)[Shared.DEPTH] < 0.2
        )
        return bool(is_near and one.geometry.name == other.geometry.name and not one.geometry.reflects)

    return [one for number, one in enumerate(states) if not any(is_same(one, other) for other in states[:number])]
