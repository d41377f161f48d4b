"""The one nonlinear solver: Levenberg and Marquardt's, for unknowns that spectra share and others that each one owns.

With chi^2 the sum of a spectrum's n whitened residuals squared, the cost is

    sum over spectra of [(n + f) ln(f + chi^2) + its own unknowns' prior] + the shared unknowns' prior,    f = n / 2

This is -2 ln of Student's distribution, so a spectrum that fits poorly counts less.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

FIRST_DAMPING, MORE, LESS = 1e-5, 30.0, 0.1
SETTLED_OWN, SETTLED_SHARED = 0.5, 1.0  # gains in cost for each spectrum, below which a fit has converged
TRIALS = 4  # of one shared step, each shorter
FROZEN = 1e12  # times its precision, which holds an unknown at its bound

# From own unknowns and the numbers of their spectra, to whitened residuals and the model's slopes in those unknowns
Residuals = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Prior(NamedTuple):
    """Independent normal distributions within bounds."""

    mean: np.ndarray
    spread: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def cost(self, values: np.ndarray) -> np.ndarray:
        return np.sum(((values - self.mean) / self.spread) ** 2, axis=-1)

    def of(self, spectra: np.ndarray) -> "Prior":
        """For some of the spectra, if each has a row of its own."""
        return Prior(*(values[spectra] if values.ndim > 1 else values for values in self))

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.low, self.high)


class Problem(Protocol):
    @property
    def shared_prior(self) -> Prior: ...

    @property
    def own_prior(self) -> Prior: ...

    def residuals(self, shared: np.ndarray) -> Residuals: ...

    def shared_slopes(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Whitened, and shaped (spectra, shared unknowns, points)."""

    def penalties(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Further values whose squares add to the cost, and their slopes, shaped (shared unknowns, values)."""


class OwnFit(NamedTuple):
    """A row for each spectrum."""

    own: np.ndarray
    rest: np.ndarray
    slopes: np.ndarray
    cost: np.ndarray

    def of(self, spectra: np.ndarray) -> "OwnFit":
        return OwnFit(*(values[spectra] for values in self))

    @property
    def misfit(self) -> np.ndarray:
        """The residuals' variance over the expected one."""
        return np.vecdot(self.rest, self.rest) / self.rest.shape[1]


class Solution(NamedTuple):
    shared: np.ndarray
    pixels: OwnFit
    cost: float
    precision: np.ndarray  # of the shared unknowns, whatever the own ones are
    converged: bool

    @property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.precision)

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())


def fit_own(residuals: Residuals, prior: Prior, own: np.ndarray, spectra: np.ndarray, steps: int) -> OwnFit:
    """Each of the numbered ``spectra`` by itself, from these starts."""
    return go_on(residuals, prior, _evaluated(residuals, prior, own, spectra), spectra, steps)


def go_on(residuals: Residuals, prior: Prior, fit: OwnFit, spectra: np.ndarray, steps: int) -> OwnFit:
    """The same from a fit, which is changed."""
    moving, damping = np.arange(len(spectra)), np.full(len(spectra), FIRST_DAMPING)
    for _ in range(steps):
        system, gradient = _own_equations(fit.of(moving), prior.of(moving))
        step = np.linalg.solve(_damped(system, damping[moving, None]), gradient[..., None])[..., 0]
        worthwhile = np.vecdot(step, gradient) > SETTLED_OWN
        moving, step = moving[worthwhile], step[worthwhile]
        if not moving.size:
            break
        trial = _evaluated(residuals, prior.of(moving), fit.own[moving] + step, spectra[moving])
        gains = trial.cost < fit.cost[moving]
        for kept, found in zip(fit, trial, strict=True):
            kept[moving[gains]] = found[gains]
        damping[moving] *= np.where(gains, LESS, MORE**2)
    return fit


def solve(problem: Problem, shared: np.ndarray, own: np.ndarray, steps: int) -> Solution:
    """Each step is one of the shared unknowns, from whose equations the own ones are eliminated."""
    spectra = np.arange(len(own))

    def at(shared: np.ndarray, own: np.ndarray) -> tuple[OwnFit, float]:
        pixels = fit_own(problem.residuals(shared), problem.own_prior, own, spectra, 2)
        return pixels, _with_shared_cost(problem, shared, pixels)

    (pixels, cost), damping = at(shared, own), FIRST_DAMPING**2
    for _ in range(steps):
        system, gradient, responses = _shared_equations(problem, shared, pixels)
        before, step = cost, np.linalg.solve(_damped(system, damping), gradient)
        for share in 0.4 ** np.arange(TRIALS):
            moved = problem.shared_prior.clipped(shared + share * step)
            trial, trial_cost = at(moved, pixels.own - responses @ (moved - shared))
            if trial_cost < cost:
                shared, pixels, cost = moved, trial, trial_cost
                break
        if before - cost < SETTLED_SHARED * len(own):
            return Solution(shared, pixels, cost, system, True)
    return Solution(shared, pixels, cost, system, False)


def posterior_draws(problem: Problem, solution: Solution, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Likely changes of the shared unknowns, shaped (count, unknowns), and those of the own ones that go with each."""
    random = np.random.default_rng(0)

    def drawn(precision: np.ndarray) -> np.ndarray:
        return np.linalg.solve(np.linalg.cholesky(precision).mT, random.standard_normal((*precision.shape[:-1], count)))

    precision, _, responses = _shared_equations(problem, solution.shared, solution.pixels)
    shared = drawn(precision)
    own = drawn(_own_equations(solution.pixels, problem.own_prior)[0]) - responses @ shared
    return shared.T, own.transpose(2, 0, 1)


def total_cost(problem: Problem, shared: np.ndarray, own: np.ndarray) -> float:
    return _with_shared_cost(
        problem, shared, _evaluated(problem.residuals(shared), problem.own_prior, own, np.arange(len(own)))
    )


def log_narrowing(fit: OwnFit, prior: Prior) -> np.ndarray:
    """Twice the log of the factor by which each spectrum narrows its own unknowns. With it a cost is an evidence."""
    slopes = fit.slopes * prior.spread[..., None]
    return np.linalg.slogdet(np.eye(slopes.shape[1]) + _weights(fit)[:, None, None] * (slopes @ slopes.mT))[1]


def _with_shared_cost(problem: Problem, shared: np.ndarray, pixels: OwnFit) -> float:
    return float(pixels.cost.sum() + problem.shared_prior.cost(shared) + np.sum(problem.penalties(shared)[0] ** 2))


def _evaluated(residuals: Residuals, prior: Prior, own: np.ndarray, spectra: np.ndarray) -> OwnFit:
    own = prior.clipped(own)
    rest, slopes = residuals(own, spectra)
    cost = 1.5 * rest.shape[1] * np.log(0.5 + np.vecdot(rest, rest).astype(float) / rest.shape[1]) + prior.cost(own)
    return OwnFit(own, rest, slopes, np.nan_to_num(cost, nan=np.inf))


def _weights(fit: OwnFit) -> np.ndarray:
    return 1.5 / (0.5 + fit.misfit.astype(float))


def _own_equations(fit: OwnFit, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    slopes, weights = fit.slopes.astype(float), _weights(fit)[:, None]
    gradient = weights * (slopes @ fit.rest[..., None])[..., 0]
    return _with_prior(weights[..., None] * (slopes @ slopes.mT), gradient, prior, fit.own)


def _shared_equations(problem: Problem, shared: np.ndarray, fit: OwnFit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The normal equations, and by how much each own unknown falls when a shared one rises."""
    own_system, own_gradient = _own_equations(fit, problem.own_prior)
    penalties, by_shared = problem.penalties(shared)
    system, gradient, responses = by_shared @ by_shared.T, -by_shared @ penalties, []
    for number, (slopes, weight) in enumerate(zip(problem.shared_slopes(shared, fit.own), _weights(fit), strict=True)):
        slopes = slopes.astype(float)
        coupling = weight * fit.slopes[number] @ slopes.T
        responses.append(np.linalg.solve(own_system[number], coupling))
        system += weight * (slopes @ slopes.T) - coupling.T @ responses[-1]
        gradient += weight * (slopes @ fit.rest[number]) - own_gradient[number] @ responses[-1]
    return *_with_prior(system, gradient, problem.shared_prior, shared), np.array(responses)


def _with_prior(
    system: np.ndarray, gradient: np.ndarray, prior: Prior, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    precision = prior.spread**-2.0
    gradient = gradient - precision * (values - prior.mean)
    is_held = ((values <= prior.low) & (gradient < 0)) | ((values >= prior.high) & (gradient > 0))
    return system + (precision * (1 + FROZEN * is_held))[..., None] * np.eye(values.shape[-1]), gradient * ~is_held


def _damped(system: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    return system * (1 + np.asarray(damping)[..., None] * np.eye(system.shape[-1]))
