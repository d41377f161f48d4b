"""One sphere from its spectrum: size and k in turn, and whether to believe them."""

from typing import NamedTuple

import numpy as np

from hyperfringe.inversion.sphere.model import Sphere, noise_level
from hyperfringe.inversion.sphere.sizing import Size, Sizer, find_size, refine_size
from hyperfringe.inversion.sphere.solver import Problem, Solution, gauss_newton, lukacs
from hyperfringe.optics.spheres import size_parameter

RELAXING = np.geomspace(0.3, 5e-4, 20)
POLISHING = np.geomspace(3e-3, 3e-4, 5)
TOLERANCE = 0.06  # of the estimated relative error of k, for a good verdict
LATE = 6.0  # radians; nearly a whole wave
DARK = 2.0  # natural absorbance of the equivalent film


class Fit(NamedTuple):
    size: Size
    k: np.ndarray  # on the whole axis
    uncertainty: float
    trusted: bool


def fit_by_lukacs(problem: Problem, sizer: Sizer, measured: np.ndarray) -> Fit:
    """The paper's k. It has no error estimate of its own, so it is judged by its distance from the fitted one."""
    fit = fit_by_gauss_newton(problem, sizer, measured)
    k = problem.spread @ lukacs(problem, fit.size.sphere, measured)
    uncertainty = float(np.hypot(_distance(k, fit.k), fit.uncertainty))
    return Fit(fit.size, k, uncertainty, fit.trusted and uncertainty < TOLERANCE)


def fit_by_gauss_newton(problem: Problem, sizer: Sizer, measured: np.ndarray) -> Fit:
    setting, silent = problem.setting, measured[problem.setting.silent]
    first = size = find_size(sizer, silent)
    if size.sphere.filled < 1e-6:
        raise ValueError("nothing scatters")
    noise = min(noise_level(silent), size.residual + 1e-6)

    # A dark band looks much like a weak one, so weak and strong starts may end apart.
    weak = lukacs(problem, size.sphere, measured)
    starts = [(0 * weak, RELAXING), (2 * weak, RELAXING[4:]), (0.5 * weak / max(weak.max(), 0.05), RELAXING[4:])]
    ends = [gauss_newton(problem, size.sphere, measured, noise, *start) for start in starts]
    solution = best = min(ends, key=lambda end: end.cost)
    for _ in range(2):
        dispersion = problem.partner(problem.spread @ solution.k)[setting.silent]
        free_index = first.sphere.n_infinity != setting.n_infinity
        size = refine_size(setting, silent, size.sphere._replace(pull=0), dispersion, free_index)
        earlier, noise = solution, min(noise, size.residual + 1e-6)
        solution = gauss_newton(problem, size.sphere, measured, noise, solution.k, POLISHING)

    doubts = [solution.uncertainty, _distance(earlier.k, solution.k), *(_rivalry(end, best) for end in ends)]
    uncertainty = float(np.hypot.reduce(doubts))
    k = problem.spread @ solution.k
    explained = first.trusted and size.trusted and solution.cost < 2 * problem.rows.size
    trusted = explained and uncertainty < TOLERANCE and not _is_ambiguous(setting.wavenumber, size.sphere, k)
    return Fit(size, k, uncertainty, trusted)


def _is_ambiguous(nu: np.ndarray, sphere: Sphere, k: np.ndarray) -> bool:
    """Whether a band is dark where the central ray is a whole wave late. Very different k then fit equally well.

    Fingerprint bands can be strong enough to pass for weak ones, so there a grey band is enough.
    """
    x, dark = size_parameter(nu, sphere.radius), np.where(nu < 2000, DARK / 4, DARK)
    return bool(((8 / 3 * x * k > dark) & (2 * x * (sphere.n_infinity - 1) > LATE)).any())


def _rivalry(other: Solution, best: Solution) -> float:
    """How far off another solution lies, if it fits nearly as well."""
    return _distance(other.k, best.k) if other.cost < 1.25 * best.cost else 0.0


def _distance(k: np.ndarray, base: np.ndarray) -> float:
    return float(np.linalg.norm(k - base) / (np.linalg.norm(base) + 1e-12))
