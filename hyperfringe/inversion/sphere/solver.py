"""k of a sphere of known size: the paper's iteration, and a regularised Gauss-Newton fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from hyperfringe.inversion.sphere.model import Setting, Sphere, predict
from hyperfringe.optics import k_from_absorbance
from hyperfringe.optics.dispersion import kramers_kronig_operator

MOST_KNOTS = 1000  # values of k that are fitted; on a finer axis k is interpolated between them
PAPERS_STEPS = 12
FLOOR = 0.005  # added to k before its root is taken
TYPICAL_BEND = 0.002  # of that root, for points 1 cm-1 apart
RIDGE = 4.0  # holds a step in the root to about 0.5 where nothing else does


@dataclass(frozen=True)
class Problem:
    setting: Setting
    partner: Callable[[np.ndarray], np.ndarray]
    rows: np.ndarray  # the points that are fitted
    knots: np.ndarray  # wavenumbers
    spread: sparse.csr_array  # from k at the knots to k on the whole axis
    dispersion: np.ndarray  # from k at the knots to n at the rows
    bend: sparse.csr_array  # second differences, over those of a typical spectrum


class Solution(NamedTuple):
    k: np.ndarray  # at the knots
    uncertainty: float  # of k, relative, from noise alone
    cost: float


def make_problem(setting: Setting) -> Problem:
    nu, partner = setting.wavenumber, kramers_kronig_operator(setting.wavenumber)
    absorbing = np.flatnonzero(~setting.silent)
    rows = absorbing[setting.used[absorbing]]
    chosen = absorbing[:: -(-absorbing.size // MOST_KNOTS)]
    corners = np.union1d(chosen, np.flatnonzero(setting.silent))
    hats = np.stack([np.interp(nu, nu[corners], corners == knot) for knot in chosen])
    bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(chosen.size - 2, chosen.size)).tocsr()
    bend /= TYPICAL_BEND * np.median(np.diff(nu[chosen])) ** 1.5
    return Problem(setting, partner, rows, nu[chosen], sparse.csr_array(hats.T), partner(hats).T[rows], bend)


def lukacs(problem: Problem, sphere: Sphere, measured: np.ndarray) -> np.ndarray:
    """Eqs. 19-22. Whole steps overshoot, so each is halved."""
    nu, k = problem.setting.wavenumber, np.zeros(problem.knots.size)
    for _ in range(PAPERS_STEPS):
        misfit = measured[problem.rows] - _predict(problem, sphere, k)[0]
        step = k_from_absorbance(nu[problem.rows], misfit / sphere.filled, 4 * sphere.radius / 3)
        k = np.maximum(k + 0.5 * np.interp(problem.knots, nu[problem.rows], step), 0)
    return k


def _predict(problem: Problem, sphere: Sphere, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = np.maximum(sphere.n_infinity + problem.dispersion @ k, 0.05)
    index = n + 1j * np.maximum((problem.spread @ k)[problem.rows], sphere.damping)
    return predict(sphere, problem.setting.wavenumber[problem.rows], index, problem.setting.numerical_aperture)


def gauss_newton(
    problem: Problem, sphere: Sphere, measured: np.ndarray, noise: float, k: np.ndarray, schedule: np.ndarray
) -> Solution:
    """One step for each entry of the schedule: the misfit, in units of g/G, that is still put down to noise.

    The penalty is on the curvature of the root of k, so that a strong band may bend more than a weak one.
    """
    target, at_rows = measured[problem.rows], problem.spread[problem.rows].tocoo()

    def cost_of(k: np.ndarray, fitted: np.ndarray, sigma: float) -> float:
        return float((((fitted - target) / sigma) ** 2).sum() + ((problem.bend @ np.sqrt(k + FLOOR)) ** 2).sum())

    prior = (problem.bend.T @ problem.bend).toarray()
    fitted, slope = _predict(problem, sphere, k)
    for sigma in np.maximum(schedule * sphere.filled, noise):
        root = np.sqrt(k + FLOOR)
        jacobian = slope.real[:, None] * problem.dispersion
        jacobian[at_rows.row, at_rows.col] -= slope.imag[at_rows.row] * at_rows.data
        jacobian *= 2 * root / sigma
        gradient = (fitted - target) @ jacobian / sigma + prior @ root
        free = np.flatnonzero((k > 0) | (gradient < 0) | (gradient == gradient.min()))  # the others rest at k = 0
        jacobian = jacobian[:, free]
        normal = jacobian.T @ jacobian + prior[np.ix_(free, free)] + RIDGE * np.eye(free.size)
        factor, step = linalg.cho_factor(normal, lower=True, check_finite=False), np.zeros(k.size)
        step[free] = -linalg.cho_solve(factor, gradient[free], check_finite=False)
        for length in 0.5 ** np.arange(7):
            trial = np.clip(np.maximum(root + length * step, 0) ** 2 - FLOOR - 1e-12, 0, 3)
            predicted = _predict(problem, sphere, trial)
            if cost_of(trial, predicted[0], sigma) < cost_of(k, fitted, sigma):
                k, (fitted, slope) = trial, predicted
                break
    residual = float(np.sqrt(np.mean((fitted - target) ** 2)))
    variances = np.diag(linalg.lapack.dpotri(factor[0], lower=True)[0]) * (2 * root[free]) ** 2
    uncertainty = np.sqrt(variances.sum()) * max(1, residual / sigma) / max(np.linalg.norm(k), 1e-12)
    return Solution(k, float(uncertainty), cost_of(k, fitted, sigma))
