"""The flow chart of Mayerhöfer et al., Analyst 145, 3385 (2020), for one spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hyperfringe.inversion.film.model import FilmModel
from hyperfringe.inversion.film.search import ThicknessSearch, legendre, thinned_points
from hyperfringe.inversion.newton import step_in_k
from hyperfringe.optics import absorbance_from_k, k_from_absorbance
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.regions import runs

TOLERANCE = 2e-5  # absorbance
ROUNDING = 4 * np.finfo(np.float32).eps  # of the stack's phase, relative; it exceeds the tolerance in a thick film
MOST_STEPS = 60


@dataclass(frozen=True)
class Problem:
    """What is the same for all pixels."""

    models: list[tuple[float, FilmModel, FilmModel]]  # up to which thickness; at all points; at the fitted points
    n_infinity: float
    partner: Callable[[np.ndarray], np.ndarray]  # Kramers-Kronig
    silent: np.ndarray  # the points where the film is taken to be transparent
    fitted: np.ndarray  # those of them that the thickness is fitted on
    curves: np.ndarray  # a constant over all silent points, then a constant, slope and parabola for each region
    limits: tuple[float, float]
    search: ThicknessSearch

    def model(self, thickness: float, fitted: bool = False) -> FilmModel:
        """A thicker film needs more rays to stand for a cone of light."""
        _, whole, part = next((entry for entry in self.models if thickness <= entry[0]), self.models[-1])
        return part if fitted else whole


@dataclass(frozen=True)
class Geometry:
    """What the transparent range tells: the thickness, and imperfections that are fitted only if they show."""

    thickness: float
    haze: np.ndarray = field(default_factory=lambda: np.zeros(0))  # a baseline there, in terms of the curves
    offset: float = 0.0  # the part of the haze below zero, which is the instrument's; the rest is absorption
    fading: float = 0.0  # the fringes' visibility is exp(-fading (nu / middle of the silent range) ^ power)
    power: int = 1
    residual: float = np.inf
    uncertainty: float = np.inf


class Film(NamedTuple):
    geometry: Geometry
    n: np.ndarray
    k: np.ndarray
    converged: bool


def make_problem(
    model_up_to: Callable[[float], FilmModel],
    search: ThicknessSearch,
    partner: Callable,
    silent: np.ndarray,
    limits: tuple[float, float],
) -> Problem:
    wholes = {depth: model_up_to(depth) for depth in sorted({min(depth, limits[1]) for depth in (8, 30, limits[1])})}
    nu = wholes[limits[1]].wavenumber
    fitted = thinned_points(nu, np.flatnonzero(silent), search.n_infinity, limits[1])
    curves = [silent * 1.0]
    for run in runs(nu, silent):
        if run.stop - run.start > 8:
            curves.extend(np.pad(legendre(nu[run]), ((0, 0), (run.start, nu.size - run.stop))))
    models = [(depth, whole, whole.at(fitted)) for depth, whole in wholes.items()]
    return Problem(models, search.n_infinity, partner, silent, fitted, np.array(curves), limits, search)


def invert(problem: Problem, measured: np.ndarray, thickness: float) -> Film:
    bands, geometry = ~problem.silent, Geometry(thickness)
    # A thick film's fringes cannot be placed before its dispersion is known, so at first their mean serves in Eq. 5.
    visible = np.zeros(measured.size) if problem.search.is_thick(thickness) else None
    k = _first_estimate(problem, measured, geometry, visible) * bands
    geometry = _best_order(problem, measured, geometry, k, 0.1 * measured[problem.fitted].std())
    k = _first_estimate(problem, measured, geometry, _visibility(problem, geometry)) * bands
    k = _scaled_estimate(problem, measured, geometry, k)

    k, geometry, settled = _iterate(problem, measured, geometry, k, bands)
    noise = 1.2 * np.diff(measured[problem.fitted], 2).std() / np.sqrt(6) + TOLERANCE
    noise += 0.002 * measured[problem.fitted].std()  # the feet of the bands reach into any silent range
    if geometry.residual > noise or geometry.haze.size:
        checked = _best_order(problem, measured, geometry, k, noise)
        k, geometry, settled = _iterate(problem, measured, checked, k * geometry.thickness / checked.thickness, bands)
    # With the thickness settled, the transparent range may show the little absorption, and the noise, that it has.
    k, _, converged = _iterate(problem, measured, geometry, k, None)
    return Film(geometry, problem.n_infinity + problem.partner(k), k, settled and converged)


def _relative(problem: Problem, geometry: Geometry, fitted: bool) -> np.ndarray:
    middle = problem.model(0, fitted=True).wavenumber.mean()
    return (problem.model(0, fitted).wavenumber / middle) ** geometry.power


def _visibility(problem: Problem, geometry: Geometry, fitted: bool = False) -> np.ndarray | None:
    if not geometry.haze.size:  # a perfect film
        return None
    return np.exp(-geometry.fading * _relative(problem, geometry, fitted))


def _curves(problem: Problem, geometry: Geometry) -> np.ndarray:
    return problem.curves[: geometry.haze.size] if geometry.haze.size < 2 else problem.curves[1:]


def _hazy_k(problem: Problem, geometry: Geometry) -> np.ndarray:
    if not geometry.haze.size:
        return np.zeros(problem.silent.size)
    model, haze = problem.model(0), geometry.haze @ _curves(problem, geometry) - geometry.offset
    return k_from_absorbance(model.wavenumber, haze, geometry.thickness * (1 + model.reflected))


def _first_estimate(
    problem: Problem, measured: np.ndarray, geometry: Geometry, visible: np.ndarray | None
) -> np.ndarray:
    """Eq. 5: what the spectrum has beyond a transparent film's. A mirror sends the light through twice."""
    model = problem.model(geometry.thickness)
    excess = measured - model.absorbance(geometry.thickness, problem.n_infinity, visible).value
    excess -= min(0.0, excess[problem.silent].mean())
    return np.clip(k_from_absorbance(model.wavenumber, excess, geometry.thickness * (1 + model.reflected)), 0, 1)


def _scaled_estimate(problem: Problem, measured: np.ndarray, geometry: Geometry, k: np.ndarray) -> np.ndarray:
    """Eq. 6, once, and within bounds: it gains most at the start, and makes spikes if it is repeated."""
    n, visible = problem.n_infinity + problem.partner(k), _visibility(problem, geometry)
    calculated = problem.model(geometry.thickness).absorbance(geometry.thickness, n + 1j * k, visible).value
    calculated += geometry.offset
    usable = (calculated > 1e-3) & (measured > 1e-3)
    return k * np.clip(np.divide(measured, calculated, out=np.ones(k.size), where=usable), 0.7, 1.4)


def _iterate(
    problem: Problem, measured: np.ndarray, geometry: Geometry, k: np.ndarray, bands: np.ndarray | None
) -> tuple[np.ndarray, Geometry, bool]:
    """Eq. 7, with the model's own slopes in place of Beer and Lambert's. Given ``bands``, k is not free outside
    them, and the geometry is refitted there at each step."""
    model, free, pace, worst = problem.model(geometry.thickness), 1.0 if bands is None else bands, 1.0, np.inf
    lowest = -0.1 / absorbance_from_k(model.wavenumber, 1.0, geometry.thickness)  # noise may dip, but not make a laser
    for _ in range(MOST_STEPS):
        dispersion = problem.partner(k)
        if bands is not None:
            before, geometry = (
                geometry.thickness,
                _refine(problem, measured, geometry, dispersion * geometry.thickness, 1),
            )
            dispersion *= before / geometry.thickness
            k = np.where(bands, k * (before / geometry.thickness), _hazy_k(problem, geometry))
        n, visible = problem.n_infinity + dispersion, _visibility(problem, geometry)
        calculated, by_k, by_n, *_ = model.absorbance(geometry.thickness, n + 1j * k, visible)
        misfit = (measured - geometry.offset - calculated) * free
        earlier, worst = worst, (np.abs(misfit) - ROUNDING * np.abs(n * by_n)).max()
        done = worst < (TOLERANCE if bands is None else 10 * TOLERANCE)
        if done or not np.isfinite(worst):
            return k, geometry, bool(done)
        pace = max(pace / 2, 0.1) if worst > earlier else min(1.0, 1.3 * pace)
        step = np.clip(step_in_k(misfit, by_k, by_n * free, problem.partner), -0.2, 0.2)
        k = np.maximum(k + pace * step * free, lowest)
    return k, geometry, False


def _best_order(problem: Problem, measured: np.ndarray, geometry: Geometry, k: np.ndarray, enough: float) -> Geometry:
    """Thicknesses a whole fringe apart fit almost alike, and dispersion decides between them. Imperfections are
    tried if a perfect film leaves a residual above ``enough``."""
    shift, nu = problem.partner(k) * geometry.thickness, problem.search.wavenumber
    one_order, start = 1 / (2 * problem.n_infinity * CM_PER_UM * nu.mean()), geometry.thickness
    if not np.isfinite(geometry.residual):  # the search knew nothing of dispersion
        start -= shift[problem.search.points].mean() / problem.n_infinity
    rivals = int(0.7 * nu.mean() / np.ptp(nu) + 0.03 * start / one_order)
    starts = np.unique(np.clip(start + one_order * np.arange(-rivals, rivals + 1), *problem.limits))
    residual = attrgetter("residual")
    best = min((_refine(problem, measured, Geometry(d), shift, 3) for d in starts), key=residual)
    if best.residual < enough:
        return best
    haze = np.zeros(len(problem.curves) - 1 if problem.search.is_thick(start) else 1)
    rival = min((_refine(problem, measured, Geometry(d, haze, fading=0.3), shift, 6) for d in starts), key=residual)
    if rival.fading > 0.02:
        rival = min(rival, _refine(problem, measured, replace(rival, power=2), shift, 3), key=residual)
    return rival if rival.residual < 0.85 * best.residual else best


def _refine(problem: Problem, measured: np.ndarray, geometry: Geometry, shift: np.ndarray, steps: int) -> Geometry:
    """Gauss-Newton in the transparent range. The bands fix k d, hence ``shift`` = (n - n_infinity) d, whatever d is."""
    model, points, (low, high) = problem.model(geometry.thickness, fitted=True), problem.fitted, problem.limits
    nu, target, shift, curves = model.wavenumber, measured[points], shift[points], _curves(problem, geometry)[:, points]
    longest = 0.6 / (4 * np.pi * problem.n_infinity * CM_PER_UM * nu[-1])
    for _ in range(steps):
        d, visible, k = (
            geometry.thickness,
            _visibility(problem, geometry, fitted=True),
            _hazy_k(problem, geometry)[points],
        )
        calculated, by_k, by_n, by_d, by_visible = model.absorbance(d, problem.n_infinity + shift / d + 1j * k, visible)
        misfit = target - calculated - geometry.offset
        design = ((by_d - (by_n * shift / d + by_k * k) / d) * (high > low))[None]
        if visible is not None:
            by_fading = -by_visible * visible * _relative(problem, geometry, fitted=True)
            by_haze = curves * k_from_absorbance(nu, by_k, d * (1 + model.reflected))
            design = np.vstack([design, by_fading * (geometry.fading > 0 or by_fading @ misfit > 0), by_haze])
        normal = design @ design.T
        inverse = np.linalg.inv(normal + np.diag(1e-9 * normal.diagonal() + 1e-18))
        change, residual = inverse @ (design @ misfit), float(np.sqrt(misfit @ misfit / nu.size))
        geometry = replace(
            geometry,
            thickness=min(high, max(low, d + min(longest, max(-longest, change[0])))),
            residual=residual,
            uncertainty=residual * np.sqrt(inverse[0, 0] * _points_per_wiggle(misfit)) * (high > low),
        )
        if geometry.haze.size:
            haze, fading = geometry.haze + change[2:], geometry.fading + min(1.0, max(-1.0, change[1]))
            geometry = replace(
                geometry, haze=haze, offset=min(0.0, (haze @ curves).min()), fading=min(12.0, max(0.0, fading))
            )
    return geometry


def _points_per_wiggle(misfit: np.ndarray) -> float:
    """How many neighbouring points count as one, because the misfit is smooth."""
    alike = min(max(misfit[1:] @ misfit[:-1] / max(misfit @ misfit, 1e-300), 0.0), 1.0)
    return min((1 + alike) / max(1 - alike, 1e-9), misfit.size / 4)
