"""The one nonlinear solver: Levenberg and Marquardt's, for unknowns that spectra share and others that each one owns.

With chi^2 the sum of a spectrum's n whitened residuals squared, the cost is

    sum over spectra of [(n + f) ln(f + chi^2) + its own unknowns' prior] + the shared unknowns' prior,    f = n / 2

This is -2 ln of Student's distribution, so a spectrum that fits poorly counts less.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

FIRST_DAMPING, LEAST_DAMPING, MORE, LESS = 1e-5, 1e-6, 900.0, 0.1
SETTLED_OWN, SETTLED_SHARED = 0.5, 1.0  # gains in cost for each spectrum, below which a fit has converged
TRIALS = 4  # of one shared step, each shorter
FROZEN = 1e12  # times its precision, which holds an unknown at its bound
FIXED = 1e-5  # an unknown with a smaller spread is not fitted


class Residuals(Protocol):
    def __call__(self, own: np.ndarray, spectra: np.ndarray, sloped: bool, /) -> tuple[np.ndarray, ...]:
        """For the numbered ``spectra``: the model, the whitened residuals, and if ``sloped`` the model's slopes."""


class Prior(NamedTuple):
    """Independent normal distributions within bounds."""

    mean: np.ndarray
    spread: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.spread > FIXED)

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

    def shared_slopes(self, shared: np.ndarray, own: np.ndarray) -> Iterable[np.ndarray]:
        """Of each spectrum in turn: whitened, and shaped (shared unknowns, points)."""

    def penalties(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Further values whose squares add to the cost, and their slopes, shaped (shared unknowns, values)."""


class OwnFit(NamedTuple):
    """A row for each spectrum."""

    own: np.ndarray
    model: np.ndarray
    rest: np.ndarray
    slopes: np.ndarray  # whitened, in the free unknowns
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
    return go_on(residuals, prior, evaluated(residuals, prior, own, spectra), spectra, steps)


def go_on(
    residuals: Residuals,
    prior: Prior,
    fit: OwnFit,
    spectra: np.ndarray,
    steps: int,
    settled: float = SETTLED_OWN,
    small: float = 0,
) -> OwnFit:
    """The same from a fit, which is changed. After a step whose gain is ``small``, the slopes stay as they were."""
    moving, damping = np.arange(len(spectra)), np.full(len(spectra), FIRST_DAMPING)
    for _ in range(steps):
        moved, gains = _stepped(fit, prior.of(moving), moving, damping[moving])
        for sloped, chosen in ((True, gains > max(small, settled)), (False, (gains > settled) & (gains <= small))):
            if (rows := moving[chosen]).size:
                trial = evaluated(residuals, prior.of(rows), moved[chosen], spectra[rows], sloped)
                is_better = trial.cost < fit.cost[rows]
                for kept, found in zip(fit, trial, strict=True):
                    if found.size:
                        kept[rows[is_better]] = found[is_better]
                damping[rows] = np.maximum(damping[rows] * np.where(is_better, LESS, MORE), LEAST_DAMPING)
        if not (moving := moving[gains > settled]).size:
            break
    return fit


def evaluated(residuals: Residuals, prior: Prior, own: np.ndarray, spectra: np.ndarray, sloped: bool = True) -> OwnFit:
    own = np.where(prior.spread > FIXED, prior.clipped(own), prior.mean)
    return as_fit(prior, own, *residuals(own, spectra, sloped))


def as_fit(prior: Prior, own: np.ndarray, model: np.ndarray, rest: np.ndarray, slopes: np.ndarray) -> OwnFit:
    cost = 1.5 * rest.shape[1] * np.log(0.5 + np.vecdot(rest, rest).astype(float) / rest.shape[1]) + prior.cost(own)
    return OwnFit(own, model, rest, slopes, np.where(np.isnan(cost), np.inf, cost))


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
    own = -responses @ shared
    own[:, problem.own_prior.free] += drawn(_own_equations(solution.pixels, problem.own_prior)[0])
    return shared.T, own.transpose(2, 0, 1)


def total_cost(problem: Problem, shared: np.ndarray, own: np.ndarray) -> float:
    pixels = evaluated(problem.residuals(shared), problem.own_prior, own, np.arange(len(own)), sloped=False)
    return _with_shared_cost(problem, shared, pixels)


def log_narrowing(fit: OwnFit, prior: Prior) -> np.ndarray:
    """Twice the log of the factor by which each spectrum narrows its own unknowns. With it a cost is an evidence."""
    slopes = fit.slopes * prior.spread[prior.free, None]
    return np.linalg.slogdet(np.eye(slopes.shape[1]) + _weights(fit)[:, None, None] * (slopes @ slopes.mT))[1]


def _with_shared_cost(problem: Problem, shared: np.ndarray, pixels: OwnFit) -> float:
    return float(pixels.cost.sum() + problem.shared_prior.cost(shared) + np.sum(problem.penalties(shared)[0] ** 2))


def _stepped(fit: OwnFit, prior: Prior, rows: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The own unknowns of these rows after one step, and by how much that should lower their cost."""
    from hyperfringe.fitting.own_kernel import own_steps

    own, free = fit.own[rows], prior.free
    offsets, room = (own - prior.mean).take(free, -1), np.array([prior.low - own, prior.high - own]).take(free, -1)
    given = np.asarray(fit.slopes, np.float32), np.asarray(fit.rest, np.float32), rows, _weights(fit)[rows]
    steps, gains = own_steps(*given, damping, offsets, prior.spread[free] ** -2.0, room)
    own[:, free] += steps
    return own, gains


def _weights(fit: OwnFit) -> np.ndarray:
    return 1.5 / (0.5 + fit.misfit.astype(float))


def _own_equations(fit: OwnFit, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    slopes, weights = fit.slopes.astype(float), _weights(fit)[:, None]
    gradient = weights * (slopes @ fit.rest[..., None])[..., 0]
    of_free = Prior(*(values[..., prior.free] for values in prior))
    return _with_prior(weights[..., None] * (slopes @ slopes.mT), gradient, of_free, fit.own[:, prior.free])


def _shared_equations(problem: Problem, shared: np.ndarray, fit: OwnFit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The normal equations, and by how much each own unknown falls when a shared one rises.

    Each shared slope is first relieved of what the own unknowns make up for. Single precision then suffices.
    """
    own_system, own_gradient = _own_equations(fit, problem.own_prior)
    weights, own_slopes = _weights(fit)[:, None, None], fit.slopes.astype(float)
    by_own_prior = np.vecdot(own_slopes, fit.rest[:, None]) * weights[..., 0] - own_gradient
    stiffness = np.maximum((own_system - weights * (own_slopes @ own_slopes.mT)).diagonal(axis1=1, axis2=2), 0)
    readers = np.linalg.solve(own_system, weights * own_slopes).astype(np.float32)

    penalties, by_shared = problem.penalties(shared)
    system, gradient = np.zeros((shared.size, shared.size), np.float32), -by_shared @ penalties
    responses = np.empty((*readers.shape[:2], shared.size))
    for number, slopes in enumerate(problem.shared_slopes(shared, fit.own)):
        responses[number] = response = readers[number] @ slopes.T
        slopes -= response.T @ fit.slopes[number]
        slopes *= np.float32(np.sqrt(weights[number]))
        system += slopes @ slopes.T
        gradient += slopes @ fit.rest[number] * np.sqrt(weights[number, 0]) + by_own_prior[number] @ response
    by_priors = np.hstack([by_shared, (responses * np.sqrt(stiffness)[..., None]).reshape(-1, shared.size).T])
    of_all = np.zeros((*fit.own.shape, shared.size))
    of_all[:, problem.own_prior.free] = responses
    return *_with_prior(system + by_priors @ by_priors.T, gradient, problem.shared_prior, shared), of_all


def _with_prior(
    system: np.ndarray, gradient: np.ndarray, prior: Prior, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    precision = prior.spread**-2.0
    gradient = gradient - precision * (values - prior.mean)
    is_held = ((values <= prior.low) & (gradient < 0)) | ((values >= prior.high) & (gradient > 0))
    return system + (precision * (1 + FROZEN * is_held))[..., None] * np.eye(values.shape[-1]), gradient * ~is_held


def _damped(system: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    return system * (1 + np.asarray(damping)[..., None] * np.eye(system.shape[-1]))
