"""From a covariance to the matrices that the kernels use."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from hyperfringe.correction.basis import padded
from hyperfringe.correction.fringes.adaptive.kernels import Search
from hyperfringe.correction.fringes.adaptive.model import Space

# A wave or a band is a pixel's own when it explains this many times the variance that one point is expected to have.
WAVE_THRESHOLD, BAND_THRESHOLD = 26.0, 24.0
STRAY_WIDTHS = 2  # so many kinds of band may be a pixel's own; a wider one could be any piece of a fringe


class Whitening(NamedTuple):
    """Under the model, ``matrix @ spectrum`` is white noise of unit variance, free of the fixed columns."""

    matrix: np.ndarray
    solver: np.ndarray  # gives the fixed columns' coefficients by generalised least squares
    freedom: int
    log_volume: float  # the constant of -2 log likelihood


def inverse_factor(covariance: np.ndarray) -> np.ndarray:
    """The inverse of its lower Cholesky factor, which whitens."""
    steadied = covariance.copy(order="F")
    steadied[np.diag_indices_from(steadied)] *= 1 + 1e-11
    return dtrtri(cholesky(steadied, lower=True, overwrite_a=True, check_finite=False), lower=True, overwrite_c=True)[0]


def whitening(covariance: np.ndarray, fixed: np.ndarray) -> Whitening:
    size = len(covariance)
    inverse = inverse_factor(covariance)
    norms = np.maximum(np.linalg.norm(fixed, axis=1), 1e-300)
    left, strengths, right = np.linalg.svd(inverse @ fixed.T / norms, full_matrices=False)
    kept = strengths > 1e-9 * strengths[0]
    coordinates = left[:, kept].T @ inverse
    solver = (right[kept].T / strengths[kept]) @ coordinates / norms[:, None]
    log_volume = 2 * np.log(strengths[kept]).sum() - 2 * np.log(inverse.diagonal()).sum()
    return Whitening(inverse - left[:, kept] @ coordinates, solver, size - int(kept.sum()), float(log_volume))


def padded_square(matrix: np.ndarray) -> np.ndarray:
    return padded(padded(matrix.T).T)


def make_search(space: Space, matrix: np.ndarray, wave_threshold: float, band_threshold: float) -> Search:
    whiten, waves = np.ascontiguousarray(matrix.T, np.float32), space.probe_waves
    cosines, sines = waves.real.astype(np.float32) @ whiten, waves.imag.astype(np.float32) @ whiten
    energies = np.vecdot(cosines, cosines) + np.vecdot(sines, sines)
    cosines = _unit(cosines)
    sines = _unit(sines - np.vecdot(sines, cosines)[:, None] * cosines)
    stray = np.flatnonzero(space.bands.kinds < STRAY_WIDTHS)[: None if np.isfinite(band_threshold) else 1]
    bands = space.bands.rows[stray].astype(np.float32) @ whiten
    probes = np.vstack([np.stack([cosines, sines], axis=1).reshape(-1, len(matrix)), _unit(bands)])
    gains = 1 / np.maximum(np.r_[energies / 2, np.vecdot(bands, bands)], 1e-30).astype(float)
    places = np.c_[space.bands.centres[stray], space.bands.widths[stray] * space.bins.width]
    precision = whiten @ whiten.T
    return Search(
        padded(probes), space.frequencies, gains, places, space.bins.centres, precision, wave_threshold, band_threshold
    )


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
