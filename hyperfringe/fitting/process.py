"""A Gaussian process with named parts, its generalised least squares, and the learning of its variances.

    spectrum = free rows + terms + noise

Each spectrum has a factor of its own on all variances, so that an odd one counts little.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from hyperfringe.fitting.variances import Term, evened, gains

OVER_RELAXATION = 1.4  # the power to which a step is raised, since MacKay's rule creeps
OUTLYING = 4.0  # standard deviations, which one point in 16,000 exceeds by chance


class Whitening(NamedTuple):
    matrix: np.ndarray  # makes a spectrum white noise of unit variance, without a trace of the free rows
    gls_operator: np.ndarray  # gives the free rows' weights
    freedom: int
    log_determinant: float


@dataclass(frozen=True)
class Process:
    free: dict[str, np.ndarray]
    terms: dict[str, Term]
    noise: np.ndarray  # the variance of each point
    least_noise: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        scaled = np.vstack([term.scaled for term in self.terms.values()])
        return scaled.T @ scaled + np.diag(self.noise)

    @cached_property
    def whitening(self) -> Whitening:
        inverse, free = inverse_factor(self.covariance), np.vstack(list(self.free.values()))
        norms = np.maximum(np.linalg.norm(free, axis=1), 1e-300)
        left, strengths, right = np.linalg.svd(inverse @ free.T / norms, full_matrices=False)
        kept = strengths > 1e-9 * strengths[0]
        coordinates = left[:, kept].T @ inverse
        operator = (right[kept].T / strengths[kept]) @ coordinates / norms[:, None]
        log_determinant = 2 * np.log(strengths[kept]).sum() - 2 * np.log(inverse.diagonal()).sum()
        freedom = len(inverse) - int(kept.sum())
        return Whitening(inverse - left[:, kept] @ coordinates, operator, freedom, float(log_determinant))

    @cached_property
    def whitener(self) -> np.ndarray:
        """The matrix in single precision."""
        return self.whitening.matrix.astype(np.float32)

    def whiten(self, spectra: np.ndarray) -> np.ndarray:
        return (spectra @ self.whitening.matrix.T).astype(np.float32)

    def weights(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        """Of the free rows, shaped (spectra, rows)."""
        ends = np.cumsum([len(rows) for rows in self.free.values()])
        return dict(zip(self.free, np.hsplit(spectra @ self.whitening.gls_operator.T, ends[:-1]), strict=True))

    def free_part(self, spectra: np.ndarray) -> np.ndarray:
        return spectra @ self.whitening.gls_operator.T @ np.vstack(list(self.free.values()))

    def expected(self, name: str, spectra: np.ndarray) -> np.ndarray:
        """The posterior mean of one term in each spectrum; zero if it has no such."""
        if name not in self.terms:
            return np.zeros(spectra.shape)
        scaled, matrix = self.terms[name].scaled, self.whitening.matrix
        return spectra @ (matrix.T @ (matrix @ scaled.T)) @ scaled

    def outliers(self, spectra: np.ndarray) -> np.ndarray:
        """How far each point lies beyond what is expected there, such as a rare band. Less that, a fit is Huber's."""
        rest = spectra - self.free_part(spectra)
        sd = np.sqrt(self.covariance.diagonal())
        limits = OUTLYING * sd * np.maximum(np.median(np.abs(rest) / sd, axis=1, keepdims=True) / 0.6745, 1)
        return rest - np.clip(rest, -limits, limits)

    def with_term(self, name: str, term: Term) -> "Process":
        return replace(self, terms=self.terms | {name: term})

    def log_likelihoods(self, misfits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of spectra with these whitened variances, and their factors. What those share is left to the variances."""
        factors = misfits / np.exp(np.log(misfits).mean())
        each = self.whitening.freedom * (np.log(factors) + misfits / factors)
        return -(self.whitening.log_determinant + each) / 2, factors

    def misfits(self, white: np.ndarray) -> np.ndarray:
        """Each whitened spectrum's variance. Four points of unit variance are added, so that it is never zero."""
        return (np.vecdot(white, white).astype(float) + 4) / (self.whitening.freedom + 4)


def inverse_factor(covariance: np.ndarray) -> np.ndarray:
    """The inverse of its lower Cholesky factor, which whitens."""
    steadied = covariance.copy(order="F")
    steadied[np.diag_indices_from(steadied)] *= 1 + 1e-11
    return dtrtri(cholesky(steadied, lower=True, overwrite_a=True, check_finite=False), lower=True, overwrite_c=True)[0]


def update_variances(process: Process, white: np.ndarray, taken: np.ndarray) -> Process:
    """One step of MacKay's rule. ``taken`` has rows whose covariance is what a fit took of the whitened noise."""

    def updated(term: Term, white_rows: np.ndarray, inertia: float) -> np.ndarray:
        held, lost = white_rows @ white.T, white_rows @ taken.T
        determined = len(white) * np.vecdot(white_rows, white_rows) - np.vecdot(lost, lost)
        factors = gains(term.places, np.vecdot(held, held), determined, inertia * len(white))
        return evened(term.places, term.variances * factors**OVER_RELAXATION)

    terms, whitener, least = {}, process.whitener, process.least_noise
    for name, term in process.terms.items():
        variances = updated(term, term.scaled.astype(np.float32) @ whitener.T, 0.003)
        terms[name] = term.with_variances(np.maximum(variances, 0.01 * least.min()))
    noise = Term(np.zeros(0), process.noise, np.arange(least.size) / 3)  # three neighbours learn together
    variances = updated(noise, (whitener * np.sqrt(process.noise, dtype=np.float32)).T, 0.05)
    return replace(process, terms=terms, noise=np.maximum(variances, least))


def maximize_evidence(process: Process, spectra: np.ndarray, steps: int) -> Process:
    for _ in range(steps):
        white = process.whiten(spectra)
        factors = process.log_likelihoods(process.misfits(white))[1]
        process = update_variances(process, white / np.sqrt(factors, dtype=np.float32)[:, None], white[:0])
    return process
