"""A homogeneous sphere in air, under a plane wave (Lukacs et al.). For another medium, see docs/spheres.md."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.optics.beer_lambert import CM_PER_UM

LARGEST_SIZE_PARAMETER = 2000


def van_de_hulst(wavenumber: ArrayLike, index: ArrayLike, radius: float) -> np.ndarray:
    """Q_ext by anomalous diffraction. A complex index gives Eq. 10 of Lukacs et al. 2015, and a real one Eq. 12."""
    m, x = _index_and_size(wavenumber, index, radius)
    w = -2j * x * (m - 1)  # rho (tan(beta) - i)
    small = np.abs(w) < 1e-2
    safe = np.where(small, 1, w)
    closed = 0.5 + np.exp(-safe) / safe + np.expm1(-safe) / safe**2
    return 4 * np.where(small, w / 3 - w**2 / 8 + w**3 / 30 - w**4 / 144, closed).real


def mie_efficiencies(
    wavenumber: ArrayLike, index: ArrayLike, radius: float, *, numerical_aperture: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Exact Q_ext, and Q_NA: the part of it that is scattered into the objective, and so is not lost."""
    require_number("numerical_aperture", numerical_aperture, 0, 1)
    m, x = _index_and_size(wavenumber, index, radius)
    extinction, collected, _ = mie_series(m.ravel(), x.ravel(), numerical_aperture)
    return extinction.reshape(x.shape), collected.reshape(x.shape)


def sphere_absorbance(
    wavenumber: ArrayLike, index: ArrayLike, radius: float, *, numerical_aperture: float, filled: float
) -> np.ndarray:
    """What the instrument shows: -log10(1 - filled (Q_ext - Q_NA)). filled is g/G, the sphere's share of the beam."""
    require_number("filled", filled, 0, 1)
    extinction, collected = mie_efficiencies(wavenumber, index, radius, numerical_aperture=numerical_aperture)
    lost = filled * (extinction - collected)
    if (lost >= 1).any():
        raise HyperfringeError("filled: the sphere would take more light than the beam has. Lower it.")
    return -np.log10(1 - lost)


def size_parameter(wavenumber: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
    return 2 * np.pi * CM_PER_UM * radius * wavenumber


def mie_series(m: np.ndarray, x: np.ndarray, numerical_aperture: float) -> tuple[np.ndarray, ...]:
    from hyperfringe.optics.mie_kernel import series, terms

    angle = np.arcsin(numerical_aperture)
    nodes, weights = _gauss(4 * int(0.15 * terms(float(x.max())) * angle + 3) if angle else 1)
    half = (1 - np.cos(angle)) / 2
    return series(np.array(m, complex), np.array(x, float), 1 + half * (nodes - 1), half * weights)


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(count)


def _index_and_size(wavenumber: ArrayLike, index: ArrayLike, radius: float) -> tuple[np.ndarray, ...]:
    require_number("radius", radius, 1e-3)
    m, x = np.broadcast_arrays(np.asarray(index, complex), size_parameter(np.asarray(wavenumber, float), radius))
    if not (np.isfinite(m) & (m.real > 0) & (m.imag >= 0)).all():
        raise HyperfringeError("index: write it as n + ik, with n above 0 and k not below.")
    if not ((x > 0) & (x < LARGEST_SIZE_PARAMETER)).all():
        raise HyperfringeError("wavenumber: it must be above 0, and the radius under 300 wavelengths. Check the units.")
    return m, x
