"""Rows along an axis from which models are built, and the linear algebra of such rows."""

import numpy as np
from numpy.typing import ArrayLike


def polynomials(nu: np.ndarray, order: int) -> np.ndarray:
    """Legendre rows up to the given order."""
    return np.polynomial.legendre.legvander(2 * (nu - nu[0]) / np.ptp(nu) - 1, order).T


def bump_centres(nu: np.ndarray, width: float) -> np.ndarray:
    """Of Gaussians with this standard deviation that lie closely enough to add up to any smooth curve."""
    return np.arange(nu[0] - width, nu[-1] + 2 * width, 1.25 * width)


def gaussians(nu: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """A row of height 1 for each centre. Their far tails stay above the numbers that a processor is slow with."""
    return np.exp(-0.5 * np.minimum(((nu - centres[:, None]) / width) ** 2, 50))


def bumps(nu: np.ndarray, width: float) -> np.ndarray:
    return gaussians(nu, bump_centres(nu, width), width)


def correlation(nu: np.ndarray, width: float) -> np.ndarray:
    """Between all pairs of points, for a smooth random curve that stays alike over ``width``."""
    return gaussians(nu, nu, width)


def sinusoids(frequencies: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """Rows cos(x nu), sin(x nu) for each frequency x in turn."""
    phase = np.outer(frequencies, nu)
    return np.stack([np.cos(phase), np.sin(phase)], axis=1).reshape(-1, nu.size)


def orthonormal(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the same."""
    norms = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    _, strengths, directions = np.linalg.svd(rows / norms, full_matrices=False)
    return directions[strengths > 1e-7 * strengths.max(initial=0)]


def without(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values, less their least-squares fit by the rows."""
    directions = orthonormal(rows)
    return values - values @ directions.T @ directions


def principal_rows(covariance: np.ndarray, least: float = 0) -> np.ndarray:
    """Orthogonal rows whose squares add up to the covariance, the largest first, down to the norm ``least``."""
    variances, directions = np.linalg.eigh(covariance)
    return (directions * np.sqrt(np.abs(variances))).T[variances > least**2][::-1]


def noise_variance(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """From fourth differences along the last axis, in which bands and fringes hardly show; pooled along ``axis``."""
    return np.median(np.diff(values, 4) ** 2, axis=axis) / (70 * 0.455)  # 70 for the differences; the median of chi^2


def step_of(nu: np.ndarray) -> float:
    return float(np.median(np.diff(nu)))


def single(values: ArrayLike) -> np.ndarray:
    """In the precision and the order in which spectra are multiplied."""
    return np.ascontiguousarray(values, np.float32)
