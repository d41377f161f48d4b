"""A homogeneous sphere in air, under a plane wave (Lukacs et al.). For other media, see docs/inversions.md."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_legendre

from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.optics.beer_lambert import CM_PER_UM

LARGEST_SIZE_PARAMETER = 2000
TERMS_AT_ONCE = 128  # for which the cone is prepared


def van_de_hulst(wavenumber: ArrayLike, index: ArrayLike, radius: float) -> np.ndarray:
    """Q_ext by anomalous diffraction. A complex index gives Eq. 10 of Lukacs et al. 2015, and a real one Eq. 12."""
    return anomalous_diffraction(*_index_and_size(wavenumber, index, radius)).extinction


def mie_efficiencies(
    wavenumber: ArrayLike, index: ArrayLike, radius: float, *, numerical_aperture: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Exact Q_ext, and Q_NA: the part of it that is scattered into the objective, and so is not lost."""
    require_number("numerical_aperture", numerical_aperture, 0, 1)
    m, x = _index_and_size(wavenumber, index, radius)
    extinction, collected, *_ = mie_series(m.ravel(), x.ravel(), numerical_aperture)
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


class Mie(NamedTuple):
    """Efficiencies, and the slopes of what is lost."""

    extinction: np.ndarray
    collected: np.ndarray  # scattered into the objective
    by_index: np.ndarray  # complex: a change in the index changes the loss by the real part of their product
    by_size: np.ndarray  # in the size parameter

    @property
    def lost(self) -> np.ndarray:
        return self.extinction - self.collected


def mie_series(m: np.ndarray, x: np.ndarray, numerical_aperture: float) -> Mie:
    """For one spectrum or a row of each. Neighbours along the last axis are best of a similar size."""
    from hyperfringe.optics.mie_kernel import series, terms

    forms = _cone_forms(float(numerical_aperture), terms(float(x.max())) // TERMS_AT_ONCE + 1)
    found = series(np.array(m, complex, ndmin=2, order="C"), np.array(x, float, ndmin=2, order="C"), forms)
    extinction, collected, by_n, by_k, by_size = found.reshape(-1, *x.shape)
    return Mie(extinction, collected, by_n - 1j * by_k, by_size)


def anomalous_diffraction(m: np.ndarray, x: np.ndarray) -> Mie:
    """Van de Hulst's limit of the series, for a large sphere of an index near 1 and an objective without aperture."""
    w = -2j * x * (m - 1)  # rho (tan(beta) - i)
    small = np.abs(w) < 1e-2
    over, passed = 1 / np.where(small, 1, w), np.exp(-w)
    inner = over * (passed + over * (passed - 1))
    half, slope = 0.5 + inner, -over * (passed + 2 * inner)
    v = w[small]
    half[small], slope[small] = v / 3 - v**2 / 8 + v**3 / 30 - v**4 / 144, 1 / 3 - v / 4 + v**2 / 10 - v**3 / 36
    return Mie(4 * half.real, 0 * x, -8j * x * slope, 4 * (slope * w).real / x)


@lru_cache(8)
def _cone_forms(numerical_aperture: float, steps: int) -> np.ndarray:
    """The integrals over the cone of the products of (2n + 1) / (n (n + 1)) (pi_n +- tau_n), for each sign.

    They are polynomials, so Gauss's rule is exact.
    """
    count, half = steps * TERMS_AT_ONCE, (1 - np.sqrt(1 - numerical_aperture**2)) / 2
    nodes, weights = roots_legendre(count + 1)
    cosines, angular = 1 + half * (nodes - 1), np.empty((2, count, count + 1))
    before, pi = 0 * cosines, 1 + 0 * cosines
    for n in range(1, count + 1):
        tau = n * cosines * pi - (n + 1) * before
        angular[:, n - 1] = (2 * n + 1) / (n * (n + 1)) * np.array([pi + tau, pi - tau])
        before, pi = pi, ((2 * n + 1) * cosines * pi - (n + 1) * before) / n
    return angular * (half * weights / 2) @ angular.mT


def _index_and_size(wavenumber: ArrayLike, index: ArrayLike, radius: float) -> tuple[np.ndarray, ...]:
    require_number("radius", radius, 1e-3)
    m, x = np.broadcast_arrays(np.asarray(index, complex), size_parameter(np.asarray(wavenumber, float), radius))
    if not (np.isfinite(m) & (m.real > 0) & (m.imag >= 0)).all():
        raise HyperfringeError("index: write it as n + ik, with n above 0 and k not below.")
    if not ((x > 0) & (x < LARGEST_SIZE_PARAMETER)).all():
        raise HyperfringeError("wavenumber: it must be above 0, and the radius under 300 wavelengths. Check the units.")
    return m, x
