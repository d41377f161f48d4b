"""Absorbance and the absorption index: A = 4 pi k nu d / ln 10."""

import numpy as np
from numpy.typing import ArrayLike

CM_PER_UM = 1e-4
PER_DAMPING = 2 / np.log(10)  # absorbance for each unit of a ray's imaginary phase


def absorbance_from_k(wavenumber: ArrayLike, k: ArrayLike, thickness: ArrayLike) -> np.ndarray:
    """The Beer-Lambert absorbance of a layer. An array of thicknesses gives one spectrum each."""
    return np.asarray(k) * _absorbance_per_k(wavenumber, thickness)


def k_from_absorbance(wavenumber: ArrayLike, absorbance: ArrayLike, thickness: ArrayLike) -> np.ndarray:
    """The inverse of ``absorbance_from_k``."""
    return np.asarray(absorbance) / _absorbance_per_k(wavenumber, thickness)


def _absorbance_per_k(wavenumber: ArrayLike, thickness: ArrayLike) -> np.ndarray:
    return np.multiply.outer(np.asarray(thickness), per_um(np.asarray(wavenumber)))


def per_um(wavenumber: np.ndarray) -> np.ndarray:
    """The absorbance of one um, for each unit of k."""
    return PER_DAMPING * 2 * np.pi * CM_PER_UM * wavenumber
