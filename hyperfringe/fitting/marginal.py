"""A problem whose lowest cost lies at the highest evidence, as far as some shared scales go.

A scale that multiplies what the own unknowns do gives every spectrum more freedom. So the lowest cost has it too large,
however many spectra there are (Neyman and Scott, Econometrica 16, 1, 1948). The evidence has ``log_narrowing`` on top
of the cost, which makes up for that. Here it is a parabola in the scales, which all other unknowns follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyperfringe.fitting.own import Prior, Residuals, evaluated, fit_own, log_narrowing
from hyperfringe.fitting.solver import Equations, Guide, Problem, SharedSlopes

HELD = 1e-3  # the standard error below which a scale is fixed or at a bound
FLATTEST = 0.01  # the parabola's least curvature, over that of the cost


@dataclass(frozen=True)
class Marginal:
    """The parabola is the sum of the squares of ``offsets + shared @ slopes``, less a constant."""

    problem: Problem
    offsets: np.ndarray
    slopes: np.ndarray

    @property
    def shared_prior(self) -> Prior:
        return self.problem.shared_prior

    @property
    def own_prior(self) -> Prior:
        return self.problem.own_prior

    def residuals(self, shared: np.ndarray) -> Residuals:
        return self.problem.residuals(shared)

    def shared_slopes(self, shared: np.ndarray, own: np.ndarray) -> SharedSlopes:
        return self.problem.shared_slopes(shared, own)

    def penalties(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = self.problem.penalties(shared)
        return np.r_[values, self.offsets + shared @ self.slopes], np.c_[slopes, self.slopes]


def marginal(problem: Problem, shared: np.ndarray, own: np.ndarray, scales: Sequence[int], guide: Guide) -> Marginal:
    """It holds near these unknowns. ``scales`` are the numbers of the shared ones that are the logs of scales."""
    spectra, prior = np.arange(len(own)), problem.own_prior
    pixels = fit_own(problem.residuals(shared), prior, own, spectra, 2)
    equations = Equations(problem, shared, pixels)
    covariance = equations.covariance(guide)
    free = [scale for scale in scales if covariance[scale, scale] > HELD**2]
    to_deviations = np.zeros((len(free), shared.size))  # from a step, to independent ones of unit variance
    to_deviations[:, free] = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(free, free)]))

    def growth(step: np.ndarray) -> float:
        moved, followed = problem.shared_prior.clipped(shared + step), equations.followed(pixels.own, step)
        slopes = evaluated(problem.residuals(moved), prior, followed, spectra).slopes
        return float(np.sum(log_narrowing(pixels._replace(slopes=slopes), prior) - here))

    here, steps = log_narrowing(pixels, prior), to_deviations @ covariance
    ahead, behind = (np.array([growth(sign * step) for step in steps]) for sign in (1, -1))
    roots = np.sqrt(np.maximum((ahead + behind) / 2, FLATTEST))
    slopes = to_deviations.T * roots
    return Marginal(problem, (ahead - behind) / (4 * roots) - shared @ slopes, slopes)
