"""Levenberg and Marquardt's steps in the unknowns that each spectrum owns.

With chi^2 the sum of a spectrum's n whitened residuals squared, its cost is

    (n + f) ln(f + chi^2) + its own unknowns' prior,    f = n / 2

This is -2 ln of Student's distribution, so a spectrum that fits poorly counts less.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

FIRST_DAMPING = 1e-5  # next to none, since most starts are close
FIXED = 1e-5  # an unknown with a smaller standard deviation is not fitted
CONVERGED = 0.5  # a gain in cost: the step is then under one standard error

# From own unknowns and the numbers of their spectra to the model, the whitened residuals and the whitened Jacobian
Residuals = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


class Prior(NamedTuple):
    """Independent normal distributions within bounds."""

    mean: np.ndarray
    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.sd > FIXED)

    def cost(self, values: np.ndarray) -> np.ndarray:
        return np.sum(((values - self.mean) / self.sd) ** 2, axis=-1)

    def of(self, spectra: np.ndarray) -> "Prior":
        """For some of the spectra, if each has bounds of its own."""
        return Prior(*(values[spectra] if values.ndim > 1 else values for values in self))

    def clip(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.sd > FIXED, np.clip(values, self.low, self.high), self.mean)


class OwnFit(NamedTuple):
    """A row for each spectrum."""

    own: np.ndarray
    model: np.ndarray
    residuals: np.ndarray  # whitened
    jacobian: np.ndarray  # whitened, shaped (spectra, free unknowns, points)
    cost: np.ndarray

    def of(self, spectra: np.ndarray) -> "OwnFit":
        return OwnFit(*(values[spectra] for values in self))

    @property
    def misfit(self) -> np.ndarray:
        """The residuals' variance over the expected one."""
        return np.vecdot(self.residuals, self.residuals).astype(float) / self.residuals.shape[1]

    @property
    def weights(self) -> np.ndarray:
        """The weight of each spectrum's squared residuals in a step."""
        return 1.5 / (0.5 + self.misfit)


def evaluate(residuals: Residuals, prior: Prior, own: np.ndarray, spectra: np.ndarray) -> OwnFit:
    own = prior.clip(own)
    fit = OwnFit(own, *residuals(own, spectra), np.zeros(0))
    cost = 1.5 * fit.residuals.shape[1] * np.log(0.5 + fit.misfit) + prior.cost(own)
    return fit._replace(cost=np.where(np.isnan(cost), np.inf, cost))


def levenberg_marquardt(residuals: Residuals, prior: Prior, fit: OwnFit, spectra: np.ndarray, steps: int) -> OwnFit:
    """Improve the fit of the numbered ``spectra`` in place, by at most so many steps each."""
    moving, damping = np.arange(len(spectra)), np.full(len(spectra), FIRST_DAMPING)
    for _ in range(steps):
        moved, gains = _step(fit.of(moving), prior.of(moving), damping[moving])
        moving, moved = moving[gains > CONVERGED], moved[gains > CONVERGED]
        if not moving.size:
            break
        trial = evaluate(residuals, prior.of(moving), moved, spectra[moving])
        is_better = trial.cost < fit.cost[moving]
        for kept, found in zip(fit, trial, strict=True):
            kept[moving[is_better]] = found[is_better]
        damping[moving] *= np.where(is_better, 0.1, 1000)
    return fit


def normal_equations(fit: OwnFit, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's half Hessian and descent direction, in its free unknowns."""
    jacobian, precision = fit.jacobian.astype(float), prior.sd[prior.free] ** -2.0
    weighted = fit.weights[:, None, None] * jacobian
    pull = precision * (fit.own - prior.mean)[:, prior.free]
    return weighted @ jacobian.mT + np.diag(precision), np.vecdot(weighted, fit.residuals[:, None]) - pull


def log_occam_factor(fit: OwnFit, prior: Prior) -> np.ndarray:
    """Twice the log of the factor by which each spectrum narrows its own unknowns. With it a cost is an evidence."""
    return np.linalg.slogdet(normal_equations(fit, prior)[0])[1] + 2 * np.log(prior.sd[prior.free]).sum()


def _step(fit: OwnFit, prior: Prior, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns after one step, and its expected gain. One that meets a bound stays; the rest are solved anew."""
    hessian, gradient = normal_equations(fit, prior)
    unit, own = np.eye(prior.free.size), fit.own.copy()
    low, high = ((bound - own)[:, prior.free] for bound in (prior.low, prior.high))
    damped, step = hessian * (1 + damping[:, None, None] * unit), np.zeros(gradient.shape)
    is_held = ((low >= 0) & (gradient < 0)) | ((high <= 0) & (gradient > 0))
    for _ in range(2):
        system, target = np.where(is_held[..., None], unit, damped), np.where(is_held, step, gradient)
        wanted = np.linalg.solve(system, target[..., None])[..., 0]
        step = np.clip(wanted, low, high)
        is_held |= step != wanted
    own[:, prior.free] += step
    return own, np.vecdot(step, gradient)
