"""ME-EMSC, the Mie extinction EMSC of Solheim et al., J. Biophotonics 12, e201800415 (2019)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.lapack import dposv, dsyev, sgeqrf, sorgqr  # numpy.linalg's checks take longer than these sums

from hyperfringe.correction.rows import polynomials
from hyperfringe.optics.beer_lambert import CM_PER_UM

# The parameters of Solheim et al. (2019)
RADII = CM_PER_UM * np.linspace(2, 7.1, 10)
STEPS_IN_INDEX = np.linspace(0.1, 0.4, 10)
HEIGHT = 0.25  # the paper's h
ALPHAS = 4 * np.pi * RADII * STEPS_IN_INDEX
GAMMAS = HEIGHT * np.log(10) / (2 * np.pi**2 * RADII * STEPS_IN_INDEX)
SIZES = np.repeat(ALPHAS, GAMMAS.size).astype(np.float32)
DEPTHS = np.outer(ALPHAS, GAMMAS).ravel().astype(np.float32)
EXPLAINED = 0.9996  # of the extinction curves' variance
SPARE = 4  # components that are followed from one iteration to the next, and are not fitted
EXTENSION = 200  # points by which the reference is held level at both ends, for the Hilbert transform
DIGITS = 4  # of the RMS residual, that decide when to stop


class Solution(NamedTuple):
    corrected: np.ndarray
    scale: float
    residual: float
    iterations: int


class Hilbert(NamedTuple):
    """The circular Hilbert transform on an even axis, as a convolution of a length that is quick to transform."""

    nu: np.ndarray
    even: np.ndarray
    wavelengths: np.ndarray
    modes: np.ndarray
    length: int

    def real_index(self, reference: np.ndarray) -> np.ndarray:
        imaginary = np.multiply(np.interp(self.even, self.nu, reference), self.wavelengths, dtype=np.float32)
        real = fft.irfft(self.modes * fft.rfft(imaginary, self.length), self.length)
        return np.interp(self.nu, self.even, real[self.even.size : 2 * self.even.size])


@dataclass(frozen=True)
class Solheim:
    hilbert: Hilbert
    used: np.ndarray
    reference: np.ndarray  # clipped at zero
    quadratic: np.ndarray  # rows of the rescaling: the reference, and a parabola's
    rescaler: np.ndarray  # from a spectrum to their weights
    first: np.ndarray  # the principal components of the reference's curves, and some to spare
    components: int
    iterations: int

    def __call__(self, spectrum: np.ndarray) -> Solution:
        """Fit, take the result as the reference, and repeat until the residual rests or rises."""
        reference, principal = self.reference, self.first
        residuals: list[float] = []
        while True:
            solution = self._fit(spectrum, reference, principal[: self.components], len(residuals) + 1)
            residuals.append(round(solution.residual, DIGITS))
            has_settled = len(residuals) > 2 and (len(set(residuals[-3:])) == 1 or residuals[-1] > residuals[-2])
            weights = self.rescaler @ solution.corrected
            if has_settled or len(residuals) == self.iterations or not (solution.scale > 0 and weights[0] > 0):
                return solution
            reference = np.maximum((solution.corrected - weights[1:] @ self.quadratic[1:]) / weights[0], 0)
            reference = np.where(self.used, reference, self.reference)
            principal = _followed(principal, _curves(self.hilbert, reference), reference, self.used)

    def _fit(self, spectrum: np.ndarray, reference: np.ndarray, components: np.ndarray, iteration: int) -> Solution:
        rows = np.vstack([reference, np.ones(reference.size), components])
        fitted = rows if self.used.all() else rows * self.used
        weights = dposv(fitted @ rows.T + 1e-14 * np.eye(len(rows)), fitted @ spectrum)[1]
        rest = spectrum - weights @ rows
        residual = float(np.sqrt(rest @ (rest * self.used) / np.count_nonzero(self.used)))
        with np.errstate(all="ignore"):
            return Solution(reference + rest / weights[0], weights[0], residual, iteration)


def solheim(
    nu: np.ndarray, used: np.ndarray, reference: np.ndarray, components: int | None, iterations: int
) -> Solheim:
    """By default there are as many components as explain 99.96 % of the first curves."""
    reference, hilbert = np.maximum(reference, 0), hilbert_for(nu)
    curves = _orthogonal(_curves(hilbert, reference), reference, used)
    principal, strengths = _principal(curves, used)
    components = components or 1 + int(np.argmax(np.cumsum(strengths) > EXPLAINED * strengths.sum()))
    quadratic = np.vstack([reference, polynomials(nu, 2)])
    rescaler = np.linalg.pinv(quadratic.T * used[:, None])
    first = principal[: components + SPARE]
    return Solheim(hilbert, used, reference, quadratic, rescaler, first, components, iterations)


def _curves(hilbert: Hilbert, reference: np.ndarray) -> np.ndarray:
    from hyperfringe.correction.published.solheim_kernel import extinction_curves

    nu = hilbert.nu
    curves, parts = np.empty((SIZES.size, nu.size), np.float32), (nu, nu * hilbert.real_index(reference), reference)
    extinction_curves(*(part.astype(np.float32) for part in parts), SIZES, DEPTHS, curves)
    return curves


def _orthogonal(rows: np.ndarray, reference: np.ndarray, used: np.ndarray) -> np.ndarray:
    fitted = reference * used
    return rows - (rows @ fitted / (fitted @ reference))[:, None] * reference


def _principal(rows: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The uncentred principal components, with a norm of 1, and their sums of squares. The strongest is first."""
    fitted = rows if used.all() else rows * used
    strengths, mixing, _ = dsyev(fitted @ rows.T)
    strengths = np.maximum(strengths[::-1], 1e-16 * strengths[-1])
    return (mixing.T[::-1] / np.sqrt(strengths)[:, None]) @ rows, strengths


def _followed(principal: np.ndarray, curves: np.ndarray, reference: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The components of new curves, by one step of subspace iteration from the last ones, in place of a whole SVD."""
    mixing = sorgqr(*sgeqrf(curves @ np.multiply(principal, used, dtype=np.float32).T)[:2])[0]
    return _principal(_orthogonal(mixing.T @ curves, reference, used), used)[0]


def hilbert_for(nu: np.ndarray) -> Hilbert:
    step = np.ptp(nu) / (nu.size - 1)
    even = nu[0] + step * np.arange(-EXTENSION, nu.size + EXTENSION)
    response = fft.irfft(np.full(even.size // 2 + 1, 1j), even.size)
    length = fft.next_fast_len(2 * even.size, real=True)
    modes = fft.rfft(np.tile(response, 2), length).astype(np.complex64)
    return Hilbert(nu, even, 1 / np.maximum(even, max(nu[0] / 8, step)), modes, length)
