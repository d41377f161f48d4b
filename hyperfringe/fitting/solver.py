"""The one nonlinear solver: Gauss and Newton's, for unknowns that spectra share and others that each one owns.

The cost is the sum of the spectra's, as ``own.py`` has it, plus the shared unknowns' prior and any penalties.
"""

from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from hyperfringe.fitting.own import OwnFit, Prior, Residuals, evaluate, levenberg_marquardt, normal_equations

CONVERGED = 1.0  # the gain in cost for each spectrum: a step of one standard error of one spectrum
FROZEN = 1e12  # times its precision, which holds an unknown at its bound


class Field(NamedTuple):
    """Many shared unknowns that act through one value at each point: a spectrum's Jacobian is rows * its slopes."""

    place: slice  # among the shared unknowns
    rows: np.ndarray  # (unknowns, points)
    slopes: np.ndarray  # (spectra, points)


class Problem(Protocol):
    @property
    def shared_prior(self) -> Prior: ...

    @property
    def own_prior(self) -> Prior: ...

    @property
    def whitener(self) -> np.ndarray: ...

    def residuals(self, shared: np.ndarray) -> Residuals: ...

    def jacobian(self, shared: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, list[Field]]:
        """Not whitened: that in the first shared unknowns, shaped (spectra, unknowns, points), and the others'."""

    def penalties(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Further values whose squares add to the cost, and their slopes, shaped (shared unknowns, values)."""


class Solution(NamedTuple):
    shared: np.ndarray
    pixels: OwnFit
    costs: tuple[float, ...]  # at the start, and after each step
    converged: bool


class Equations(NamedTuple):
    """The normal equations of the shared unknowns, from which the own ones are eliminated."""

    hessian: np.ndarray
    gradient: np.ndarray
    responses: np.ndarray  # (spectra, own unknowns, shared ones): how the former follow a step in the latter


def gauss_newton(problem: Problem, shared: np.ndarray, own: np.ndarray, steps: int) -> Solution:
    """It has converged once a step is expected to gain next to nothing. One whose line search fails first has not."""
    pixels, cost = _fit_pixels(problem, shared, own)
    costs, converged = [cost], False
    for _ in range(steps):
        hessian, gradient, responses = equations(problem, shared, pixels)
        step = np.linalg.solve(hessian, gradient)
        converged = bool(step @ gradient < CONVERGED * len(own))
        for share in (1, 0.4, 0.1):
            moved = problem.shared_prior.clip(shared + share * step)
            trial, cost = _fit_pixels(problem, moved, pixels.own + responses @ (moved - shared))
            if cost < costs[-1]:
                break
        else:
            break
        shared, pixels = moved, trial
        costs.append(cost)
        if converged:
            break
    return Solution(shared, pixels, tuple(costs), converged)


def equations(problem: Problem, shared: np.ndarray, fit: OwnFit) -> Equations:
    (by_first, fields), whitener = problem.jacobian(shared, fit.own), problem.whitener.astype(float)
    free, count, weights = problem.own_prior.free, by_first.shape[1], fit.weights
    # Each spectrum's few columns, and their products with the Jacobian in all shared unknowns
    columns = np.concatenate([fit.jacobian, by_first @ whitener.T, fit.residuals[:, None]], axis=1, dtype=float)
    pulls = ((columns * weights[:, None, None]).reshape(-1, len(whitener)) @ whitener).reshape(columns.shape)
    products = np.zeros((*columns.shape[:2], shared.size))
    products[..., :count] = pulls @ by_first.mT
    for place, rows, slopes in fields:
        products[..., place] += np.tensordot(pulls * slopes[:, None], rows, (2, 1))

    hessian, precision = np.zeros((shared.size, shared.size)), whitener.T @ whitener
    hessian[:count] = products[:, free.size : -1].sum(axis=0)
    hessian[:, :count] = hessian[:count].T
    for one, other in product(fields, fields):
        hessian[one.place, other.place] += one.rows @ (one.slopes.T * weights @ other.slopes * precision) @ other.rows.T

    own_hessian, own_gradient = normal_equations(fit, problem.own_prior)
    own_hessian, own_gradient = _hold(own_hessian, own_gradient, problem.own_prior, fit.own, free)
    mixed, responses = products[:, : free.size], np.zeros((*fit.own.shape, shared.size))
    responses[:, free] = -np.linalg.inv(own_hessian) @ mixed
    (penalties, by_shared), prior = problem.penalties(shared), problem.shared_prior
    hessian += np.tensordot(mixed, responses[:, free], ((0, 1), (0, 1))) + by_shared @ by_shared.T
    gradient = products[:, -1].sum(axis=0) + np.tensordot(own_gradient, responses[:, free]) - by_shared @ penalties
    hessian, gradient = hessian + np.diag(prior.sd**-2.0), gradient - (shared - prior.mean) / prior.sd**2
    return Equations(*_hold(hessian, gradient, prior, shared, np.arange(shared.size)), responses)


def _fit_pixels(problem: Problem, shared: np.ndarray, own: np.ndarray) -> tuple[OwnFit, float]:
    residuals, prior, spectra = problem.residuals(shared), problem.own_prior, np.arange(len(own))
    pixels = levenberg_marquardt(residuals, prior, evaluate(residuals, prior, own, spectra), spectra, 2)
    of_shared = problem.shared_prior.cost(shared) + np.sum(problem.penalties(shared)[0] ** 2)
    return pixels, float(pixels.cost.sum() + of_shared)


def _hold(
    hessian: np.ndarray, gradient: np.ndarray, prior: Prior, values: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Freeze the unknowns that press against a bound."""
    is_low, is_high = (values <= prior.low)[..., free], (values >= prior.high)[..., free]
    is_held = (is_low & (gradient < 0)) | (is_high & (gradient > 0))
    return hessian + (FROZEN * is_held / prior.sd[free] ** 2)[..., None] * np.eye(free.size), gradient * ~is_held
