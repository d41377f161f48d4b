"""Fit a sample as matter of which a part lies in spheres, with the bands that all its pixels share.

    absorbance = amount x bands + cover x (absorbed + lost x (Q - absorbed) - 4/3 Im rho)
    rho = size x (nu + strength x S / unit)

Q is van de Hulst's extinction, and 4/3 Im rho what the spheres would absorb by Beer-Lambert's law. S is the complex
phase that the bands add. ``lost`` is the share of his scattering that misses the detector.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.scattering.sphere_kernel import sphere_optics
from hyperfringe.optics.beer_lambert import PER_DAMPING

STRENGTH, RAYLEIGH, APERTURE, FIRST_BAND = range(4)  # the unknowns that all pixels share
LOG_SIZE, DEPARTURE, COVER, AMOUNT = range(4)  # and each pixel's own; the departure is from the log of the strength
# 4 pi radius x the step in index, in cm. From a radius of 2 um and a step of 0.1 to 8 um and 0.5
SIZES = np.geomspace(2.5e-4, 5e-3, 48)
USUAL_SIZE, SIZE_DOUBT = 1.3e-3, 0.6  # the doubt is of its log
# The strength is the highest k over the step in index: for dry protein in air 0.25 over 0.5. The other two are the
# rho^2 below which a sphere is too small to scatter, and (NA / 4 step)^2, by which the objective collects the light.
# The doubts are small, since the model errs alike in all pixels, and the fit counts each as fresh evidence.
USUAL, DOUBTS, LEAST = np.array([0.5, 1.0, 0.08]), np.array([0.08, 2.0, 0.05]), np.array([0.01, 0.0, 0.0])
VAN_DE_HULST = np.array([np.inf, 0, 0])  # their upper limits in his own model
DEPARTURE_DOUBT = 0.15
COVER_DOUBT = 0.2  # a sphere that fills a pixel has 1 / ln 10
EXCESS_DOUBT = 0.05  # of the typical amount, by which the spheres may hold more than all of a pixel's matter
DIP = 0.005  # of the highest band, by which the bands may dive below zero
NUDGE = 1e-4  # for finite differences
STEPS, SHARES = 8, (1, 0.3, 0.1)


class Unknowns(NamedTuple):
    shared: np.ndarray
    own: np.ndarray  # a row for each pixel


class Optics(NamedTuple):
    """A row for each pixel."""

    distortion: np.ndarray  # what the spheres add to Beer-Lambert absorbance, for a cover of 1
    real_slope: np.ndarray
    imaginary_slope: np.ndarray
    depth: np.ndarray  # rho's change for one in S

    @property
    def slope(self) -> np.ndarray:
        """The distortion changes by Re(slope x a change in rho)."""
        return self.real_slope + 1j * self.imaginary_slope


@dataclass(frozen=True)
class Spheres:
    """What is fixed while the unknowns are fitted."""

    nu: np.ndarray
    expected: np.ndarray  # S
    rows: np.ndarray  # by which S may differ, each of its expected size
    unit: float  # the highest Im S / nu
    whitener: np.ndarray  # for noise, each pixel's own chemistry, and the baseline that is no scattering
    bounded: np.ndarray  # the bins that cannot be negative
    most: np.ndarray  # the limits of the first shared unknowns

    @cached_property
    def tiled_precision(self) -> np.ndarray:
        """For the real and imaginary parts of the bins."""
        return np.tile(self.whitener.T @ self.whitener, (2, 2))

    def limited(self, shared: np.ndarray) -> np.ndarray:
        return np.r_[np.clip(shared[:FIRST_BAND], LEAST, self.most), shared[FIRST_BAND:]]

    def matter(self, x: Unknowns) -> np.ndarray:
        return self.expected + x.shared[FIRST_BAND:] @ self.rows

    def optics(self, x: Unknowns) -> Optics:
        sizes, matter, out = np.exp(x.own[:, LOG_SIZE]), self.matter(x), np.empty((3, len(x.own), self.nu.size))
        depths = sizes * x.shared[STRENGTH] * np.exp(x.own[:, DEPARTURE]) / self.unit
        bands = matter.real.copy(), matter.imag.copy()
        sphere_optics(self.nu, *bands, sizes, depths, x.shared[RAYLEIGH], x.shared[APERTURE], out)
        return Optics(out[0], out[1], out[2], depths[:, None])

    def gains(self, x: Unknowns, optics: Optics) -> np.ndarray:
        """A change in S changes each pixel's absorbance by Re(gain x change)."""
        return x.own[:, COVER, None] * optics.slope * optics.depth - 1j * PER_DAMPING * x.own[:, AMOUNT, None]

    def absorbance(self, x: Unknowns, optics: Optics) -> np.ndarray:
        return np.outer(x.own[:, AMOUNT], PER_DAMPING * self.matter(x).imag) + x.own[:, COVER, None] * optics.distortion


def strength_of(model: Spheres, x: Unknowns) -> float:
    """The highest k over the step in index, for the bands as they now are."""
    return float(x.shared[STRENGTH] * (model.matter(x).imag / model.nu).max() / model.unit)


def scanned(model: Spheres, binned: np.ndarray, shared: np.ndarray) -> Unknowns:
    """Each pixel's best size of a list, with the cover and amount that go with it."""
    tried = Unknowns(shared, np.c_[np.log(SIZES), np.zeros((SIZES.size, 3))])
    curves, white = model.optics(tried).distortion @ model.whitener.T, binned @ model.whitener.T
    bands = model.whitener @ (PER_DAMPING * model.matter(tried).imag)
    reader = bands / max(bands @ bands, 1e-300)
    rests, shapes = white - np.outer(white @ reader, bands), curves - np.outer(curves @ reader, bands)
    covers = np.maximum(rests @ shapes.T / (np.vecdot(shapes, shapes) + COVER_DOUBT**-2), 0)
    amounts = (white @ reader)[:, None] - covers * (curves @ reader)
    own = np.stack(np.broadcast_arrays(np.log(SIZES), 0.0, covers, amounts), axis=-1)
    squares = np.vecdot(rests, rests)[:, None] - 2 * covers * (rests @ shapes.T) + covers**2 * np.vecdot(shapes, shapes)
    strains = _own_strains(model, Unknowns(shared, own.reshape(-1, 4))).reshape(*covers.shape, -1)
    best = np.argmin(_robust(squares, binned.shape[1]) + np.vecdot(strains, strains), axis=1)
    return Unknowns(shared, own[np.arange(len(own)), best])


def misfits(model: Spheres, binned: np.ndarray, x: Unknowns) -> np.ndarray:
    """Each pixel's -2 log likelihood, but for a constant."""
    rest, strains = (binned - model.absorbance(x, model.optics(x))) @ model.whitener.T, _own_strains(model, x)
    return np.nan_to_num(_robust(np.vecdot(rest, rest), rest.shape[1]) + np.vecdot(strains, strains), nan=np.inf)


def cost(model: Spheres, binned: np.ndarray, x: Unknowns) -> float:
    strains, dives = _shared_strains(x), _dives(model, x)[0]
    return float(misfits(model, binned, x).sum() + strains @ strains + len(binned) * dives @ dives)


def fitted(model: Spheres, binned: np.ndarray, x: Unknowns) -> Unknowns:
    """Gauss-Newton steps, shortened until they gain. After each the pixels settle by themselves."""
    best = cost(model, binned, x)
    for _ in range(STEPS):
        step, before = _step(model, binned, x, True), best
        for share in SHARES:
            moved = Unknowns(model.limited(x.shared + share * step.shared), x.own + share * step.own)
            moved = _as_much_as(model, settled(model, binned, moved, 1), x)
            if (trial := cost(model, binned, moved)) < best:
                x, best = moved, trial
                break
        if before - best < 0.3 * len(binned):
            break
    return x


def settled(model: Spheres, binned: np.ndarray, x: Unknowns, steps: int) -> Unknowns:
    """With the best of each pixel's own unknowns."""
    for _ in range(steps):
        step = _step(model, binned, x, False).own
        x = best_of(model, binned, [x._replace(own=x.own + share * step) for share in (0, *SHARES[:2])])
    return x


def _as_much_as(model: Spheres, x: Unknowns, before: Unknowns) -> Unknowns:
    """More of weaker bands would be the same, and would seem likelier. So the mean amount is held."""
    factor = x.own[:, AMOUNT].mean() / before.own[:, AMOUNT].mean()
    if model.expected.any() or not factor > 0:
        return x
    own = x.own / np.where(np.arange(4) == AMOUNT, factor, 1)
    return Unknowns(
        np.r_[x.shared[STRENGTH] / factor, x.shared[RAYLEIGH:FIRST_BAND], x.shared[FIRST_BAND:] * factor], own
    )


def best_of(model: Spheres, binned: np.ndarray, trials: list[Unknowns]) -> Unknowns:
    """Pixel by pixel, of trials that share the rest."""
    best = np.argmin([misfits(model, binned, x) for x in trials], axis=0)
    return trials[0]._replace(own=np.array([x.own for x in trials])[best, np.arange(best.size)])


def _robust(squares: np.ndarray, bins: int) -> np.ndarray:
    """A pixel counts by the log of its misfit, so one that fits poorly counts less."""
    return bins * np.log(0.1 + squares / bins)


def _shared_strains(x: Unknowns) -> np.ndarray:
    return np.r_[(x.shared[:FIRST_BAND] - USUAL) / DOUBTS, x.shared[FIRST_BAND:]]


def _own_strains(model: Spheres, x: Unknowns) -> np.ndarray:
    """How many standard deviations each pixel is from what is expected."""
    size, departure, cover, amount = x.own.T
    in_spheres = 4 / 3 * cover * np.exp(size + departure) * x.shared[STRENGTH] / (model.unit * PER_DAMPING)
    return np.c_[
        (size - np.log(USUAL_SIZE)) / SIZE_DOUBT,
        departure / DEPARTURE_DOUBT,
        cover / COVER_DOUBT,
        np.maximum(in_spheres - np.maximum(amount, 0), 0) / EXCESS_DOUBT,
    ]


def _dives(model: Spheres, x: Unknowns) -> tuple[np.ndarray, np.ndarray]:
    """How far the bands are below zero, in units of what is tolerated, and its slopes in the rows' weights."""
    bands = model.matter(x).imag
    below, tolerated = model.bounded & (bands < 0), 4 * DIP * max(bands.max(), 1e-12)
    return bands[below] / tolerated, model.rows.imag[:, below] / tolerated


def _step(model: Spheres, binned: np.ndarray, x: Unknowns, moves_shared: bool) -> Unknowns:
    """The normal equations of the shared unknowns, from which each pixel's own are eliminated."""
    optics, matter, white, cover = model.optics(x), model.matter(x), model.whitener.T, x.own[:, COVER, None]
    pull, rest = cover * optics.slope * optics.depth, (binned - model.absorbance(x, optics)) @ white
    rough = white.astype(np.float32)  # for slopes, which need few digits

    def slope_towards(nudged: Unknowns) -> np.ndarray:
        return cover * (model.optics(nudged).distortion - optics.distortion) / NUDGE

    by_size = slope_towards(x._replace(own=x.own + NUDGE * (np.arange(4) == LOG_SIZE)))
    by_own = np.stack(
        np.broadcast_arrays(by_size, (pull * matter).real, optics.distortion, PER_DAMPING * matter.imag), 1
    )
    weights = 1 / (0.1 + np.mean(rest**2, axis=1))
    own, strains = _product(by_own, rough), _own_strains(model, x)
    nudged = [_own_strains(model, x._replace(own=x.own + nudge)) for nudge in NUDGE * np.eye(4)]
    by_strain = (np.stack(nudged, axis=1) - strains[:, None]) / NUDGE
    inverse = np.linalg.inv(weights[:, None, None] * own @ own.mT + by_strain @ by_strain.mT + 1e-9 * np.eye(4))
    alone = _times(inverse, weights[:, None] * _times(own, rest) - _times(by_strain, strains))
    if not moves_shared:
        return Unknowns(0 * x.shared, alone)

    gain = model.gains(x, optics)
    by_optics = np.zeros((len(binned), FIRST_BAND, len(white)))
    for free in np.flatnonzero(model.most > LEAST):
        nudged_shared = x.shared + NUDGE * (np.arange(x.shared.size) == free)
        by_optics[:, free] = _product(slope_towards(x._replace(shared=nudged_shared)), rough)
    gains, rows = np.hstack([gain.real, -gain.imag]), np.hstack([model.rows.real, model.rows.imag])

    def with_rows(whitened: np.ndarray) -> np.ndarray:
        """For each pixel, the products of some whitened vectors with its slopes in all shared unknowns."""
        back = _product(whitened, rough.T)
        products = [whitened @ by_optics.mT, _product(np.tile(back, 2) * gains[:, None], rows.T)]
        return weights[:, None, None] * np.concatenate(products, axis=-1)

    mixed, gradient = with_rows(own), with_rows(rest[:, None]).sum(axis=(0, 1))
    system, of_bands, (dives, by_dive) = np.empty((gradient.size,) * 2), slice(FIRST_BAND, None), _dives(model, x)
    system[:FIRST_BAND] = with_rows(by_optics).sum(axis=0)
    system[of_bands, :FIRST_BAND] = system[:FIRST_BAND, of_bands].T
    system[of_bands, of_bands] = rows @ (model.tiled_precision * (gains.T * weights @ gains)) @ rows.T
    system[of_bands, of_bands] += len(binned) * by_dive @ by_dive.T
    gradient[of_bands] -= len(binned) * by_dive @ dives
    responses, deviations = inverse @ mixed, np.r_[DOUBTS, np.ones(len(rows))]
    system += np.diag(deviations**-2) - mixed.reshape(-1, gradient.size).T @ responses.reshape(-1, gradient.size)
    gradient -= np.einsum("pos,po->s", mixed, alone) + _shared_strains(x) / deviations
    held = responses[:, AMOUNT].mean(axis=0)
    system, gradient = system + 1e8 * np.outer(held, held), gradient + 1e8 * held * alone[:, AMOUNT].mean()
    step = np.linalg.solve(system, gradient)
    for _ in range(2):  # an unknown that would pass its limit stays on it
        allowed = model.limited(x.shared + step) - x.shared
        stopped = np.flatnonzero(np.abs(allowed - step) > 1e-6)
        system[stopped, stopped] += 1e14
        gradient[stopped] += 1e14 * allowed[stopped]
        step = np.linalg.solve(system, gradient) if stopped.size else step
    return Unknowns(step, alone - responses @ step)


def _product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Of each pixel's rows with one matrix, in that matrix's precision."""
    flat = rows.reshape(-1, rows.shape[-1]).astype(matrix.dtype, copy=False)
    return (flat @ matrix).reshape(*rows.shape[:-1], -1).astype(float, copy=False)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.vecdot(matrices, vectors[:, None])
