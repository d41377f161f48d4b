"""Levenberg and Marquardt's steps in the unknowns that each spectrum owns.

With chi^2 the sum of a spectrum's n whitened residuals squared, its cost is

    (n + f) ln(f + chi^2) + its own unknowns' prior,    f = n / 2

This is -2 ln of Student's distribution, so a spectrum that fits poorly counts less.
"""

from typing import NamedTuple, Protocol

import numpy as np

FIRST_DAMPING, LEAST_DAMPING, MORE, LESS = 1e-5, 1e-6, 900.0, 0.1
SETTLED = 0.5  # the gain in cost below which a fit has converged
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

    @property
    def weights(self) -> np.ndarray:
        """With which the squared residuals count in a step."""
        return 1.5 / (0.5 + self.misfit.astype(float))


def fit_own(residuals: Residuals, prior: Prior, own: np.ndarray, spectra: np.ndarray, steps: int) -> OwnFit:
    """Each of the numbered ``spectra`` by itself, from these starts."""
    return go_on(residuals, prior, evaluated(residuals, prior, own, spectra), spectra, steps)


def go_on(
    residuals: Residuals,
    prior: Prior,
    fit: OwnFit,
    spectra: np.ndarray,
    steps: int,
    settled: float = SETTLED,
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


def log_narrowing(fit: OwnFit, prior: Prior) -> np.ndarray:
    """Twice the log of the factor by which each spectrum narrows its own unknowns. With it a cost is an evidence."""
    slopes = fit.slopes * prior.spread[prior.free, None]
    return np.linalg.slogdet(np.eye(slopes.shape[1]) + fit.weights[:, None, None] * (slopes @ slopes.mT))[1]


def _stepped(fit: OwnFit, prior: Prior, rows: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The own unknowns of these rows after one step, and by how much that should lower their cost."""
    from hyperfringe.fitting.own_kernel import own_steps

    own, free = fit.own[rows], prior.free
    offsets, room = (own - prior.mean).take(free, -1), np.array([prior.low - own, prior.high - own]).take(free, -1)
    given = np.asarray(fit.slopes, np.float32), np.asarray(fit.rest, np.float32), rows, fit.weights[rows]
    steps, gains = own_steps(*given, damping, offsets, prior.spread[free] ** -2.0, room)
    own[:, free] += steps
    return own, gains
