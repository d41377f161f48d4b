"""The one nonlinear solver: Gauss and Newton's, for unknowns that spectra share and others that each one owns.

The cost is the sum of the spectra's, as ``own.py`` has it, plus the shared unknowns' prior and any penalties.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hyperfringe.fitting.own import OwnFit, Prior, Residuals, evaluated, fit_own

SETTLED = 1.0  # the gain in cost for each spectrum, below which a fit has converged
TRIALS = 4  # of one shared step, each shorter
FROZEN = 1e12  # times its precision, which holds an unknown at its bound
DAMPING = 1e-10
MOST_TURNS = 30  # of conjugate gradients, that take about as long as the whole system does
# What a step may leave of its gain, for each spectrum or as a share. With more, fits stall in narrow valleys.
LEFT_EACH, LEFT_SHARE = 5e-4, 1e-7


class SharedSlopes(Protocol):
    """Of the whitened model in the shared unknowns."""

    def __iter__(self) -> Iterator[np.ndarray]:
        """Each spectrum's, shaped (shared unknowns, points)."""

    def times(self, step: np.ndarray, /) -> np.ndarray:
        """What a step changes, shaped (spectra, points)."""

    def against(self, values: np.ndarray, /) -> np.ndarray:
        """The transpose of that."""


class Problem(Protocol):
    @property
    def shared_prior(self) -> Prior: ...

    @property
    def own_prior(self) -> Prior: ...

    def residuals(self, shared: np.ndarray) -> Residuals: ...

    def shared_slopes(self, shared: np.ndarray, own: np.ndarray) -> SharedSlopes: ...

    def penalties(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Further values whose squares add to the cost, and their slopes, shaped (shared unknowns, values)."""


class Solution(NamedTuple):
    shared: np.ndarray
    pixels: OwnFit
    cost: float
    converged: bool


@dataclass
class Guide:
    """The last whole system of some like problems. With it a step is found quickly, but it is the same step."""

    system: np.ndarray | None = None


class Equations:
    """The normal equations of the shared unknowns, from which the own ones are eliminated."""

    def __init__(self, problem: Problem, shared: np.ndarray, fit: OwnFit) -> None:
        self.free, self.slopes = problem.own_prior.free, problem.shared_slopes(shared, fit.own)
        self.own_slopes, self.weights = fit.slopes.astype(float), fit.weights[:, None]
        weighted, of_free = self.weights[..., None] * self.own_slopes, (v[..., self.free] for v in problem.own_prior)
        self.own_system, own_gradient = _with_prior(
            weighted @ self.own_slopes.mT, _times(weighted, fit.rest), Prior(*of_free), fit.own[:, self.free]
        )
        covariance, (penalties, by_shared) = np.linalg.inv(self.own_system), problem.penalties(shared)
        self.readers = covariance @ weighted
        gradient = self._pull(fit.rest, _times(covariance, own_gradient)) - by_shared @ penalties
        self.known, self.gradient = _with_prior(by_shared @ by_shared.T, gradient, problem.shared_prior, shared)

    def responses(self, step: np.ndarray) -> np.ndarray:
        """By how much the free own unknowns fall with a shared step."""
        return _times(self.readers, self.slopes.times(step))

    def followed(self, own: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The own unknowns after a shared step."""
        own = own.copy()
        own[:, self.free] -= self.responses(step)
        return own

    def whole_system(self) -> np.ndarray:
        """The spectra's part of it. ``known`` is the rest."""
        system = np.zeros_like(self.known)
        for slopes, own, readers, weight in zip(self.slopes, self.own_slopes, self.readers, self.weights, strict=True):
            slopes = slopes.astype(float)
            system += weight * (slopes @ slopes.T - (slopes @ own.T) @ (readers @ slopes.T))
        return system

    def covariance(self, guide: Guide) -> np.ndarray:
        """Of the shared unknowns. The guide is renewed on the way."""
        guide.system = self.whole_system()
        return np.linalg.inv(_damped(guide.system + self.known))

    def step(self, guide: Guide) -> np.ndarray:
        if guide.system is not None and (step := self._by_conjugate_gradients(guide.system)) is not None:
            return step
        guide.system = self.whole_system()
        return np.linalg.solve(_damped(guide.system + self.known), self.gradient)

    def _by_conjugate_gradients(self, guide: np.ndarray) -> np.ndarray | None:
        """None if the guide is too unlike these equations."""
        try:
            factor = cho_factor(_damped(guide + self.known), check_finite=False)
        except np.linalg.LinAlgError:
            return None
        step, left, direction, before, longest = 0 * self.gradient, self.gradient, 0 * self.gradient, 1.0, 1.0
        for _ in range(MOST_TURNS):
            guess = cho_solve(factor, left, check_finite=False)
            gain, enough = left @ guess, max(LEFT_EACH * len(self.weights), LEFT_SHARE * step @ self.gradient)
            # A guide that is too stiff underrates the gain that is left. Long turns show by how much.
            if gain <= 0 or (step.any() and longest * gain < enough):
                return step
            direction, before = guess + gain / before * direction, gain
            change = self.slopes.times(direction)
            pull = self._pull(change, _times(self.readers, change)) + self.known @ direction
            length = gain / (direction @ pull)
            step, left, longest = step + length * direction, left - length * pull, max(longest, length)
        return None

    def _pull(self, values: np.ndarray, own: np.ndarray) -> np.ndarray:
        """On the shared unknowns, of what steps in the own ones leave of these values."""
        return self.slopes.against(self.weights * (values - _times(self.own_slopes.mT, own)))


def solve(problem: Problem, shared: np.ndarray, own: np.ndarray, steps: int, guide: Guide) -> Solution:
    """Each step is one of the shared unknowns, which the own ones follow."""
    spectra = np.arange(len(own))

    def at(shared: np.ndarray, own: np.ndarray) -> tuple[OwnFit, float]:
        pixels = fit_own(problem.residuals(shared), problem.own_prior, own, spectra, 2)
        return pixels, _with_shared_cost(problem, shared, pixels)

    pixels, cost = at(shared, own)
    for _ in range(steps):
        equations = Equations(problem, shared, pixels)
        before, step = cost, equations.step(guide)
        for share in 0.4 ** np.arange(TRIALS):
            moved = problem.shared_prior.clipped(shared + share * step)
            trial, trial_cost = at(moved, equations.followed(pixels.own, moved - shared))
            if trial_cost < cost:
                shared, pixels, cost = moved, trial, trial_cost
                break
        if before - cost < SETTLED * len(own):
            return Solution(shared, pixels, cost, True)
    return Solution(shared, pixels, cost, False)


class Posterior(NamedTuple):
    errors: np.ndarray  # of the shared unknowns, whatever the own ones are
    shared: np.ndarray  # likely changes of them, shaped (draws, unknowns)
    own: np.ndarray  # and those of the own ones that go with each


def posterior(problem: Problem, solution: Solution, draws: int) -> Posterior:
    random, equations = np.random.default_rng(0), Equations(problem, solution.shared, solution.pixels)

    def drawn(precision: np.ndarray) -> np.ndarray:
        return np.linalg.solve(np.linalg.cholesky(precision).mT, random.standard_normal((*precision.shape[:-1], draws)))

    precision = equations.whole_system() + equations.known
    shared, own = drawn(precision).T, np.zeros((draws, *solution.pixels.own.shape))
    own[..., equations.free] = drawn(equations.own_system).transpose(2, 0, 1) - list(map(equations.responses, shared))
    return Posterior(np.sqrt(np.linalg.inv(precision).diagonal()), shared, own)


def total_cost(problem: Problem, shared: np.ndarray, own: np.ndarray) -> float:
    pixels = evaluated(problem.residuals(shared), problem.own_prior, own, np.arange(len(own)), sloped=False)
    return _with_shared_cost(problem, shared, pixels)


def _with_shared_cost(problem: Problem, shared: np.ndarray, pixels: OwnFit) -> float:
    return float(pixels.cost.sum() + problem.shared_prior.cost(shared) + np.sum(problem.penalties(shared)[0] ** 2))


def _with_prior(
    system: np.ndarray, gradient: np.ndarray, prior: Prior, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    precision = prior.spread**-2.0
    gradient = gradient - precision * (values - prior.mean)
    is_held = ((values <= prior.low) & (gradient < 0)) | ((values >= prior.high) & (gradient > 0))
    return system + (precision * (1 + FROZEN * is_held))[..., None] * np.eye(values.shape[-1]), gradient * ~is_held


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors.astype(float)[..., None])[..., 0]


def _damped(system: np.ndarray) -> np.ndarray:
    return system + np.diag(DAMPING * system.diagonal())
