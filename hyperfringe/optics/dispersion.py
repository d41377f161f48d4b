"""How absorption shapes the refractive index: Lorentz oscillators and the Kramers-Kronig transform."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hyperfringe.errors import HyperfringeError

LARGEST_MATRIX = 4096  # points; a longer uneven axis is transformed in slices, to bound memory


def lorentz_index(
    wavenumber: ArrayLike, bands: Iterable[tuple[float, float, float]], *, n_infinity: float = 1.0
) -> np.ndarray:
    """N = sqrt(n_infinity^2 + sum S / (centre^2 - nu^2 - i width nu)), for bands of (centre, width, S in cm-2)."""
    nu = np.asarray(wavenumber, dtype=float)
    permittivity = np.full(nu.shape, n_infinity**2, dtype=complex)
    for centre, width, strength in bands:
        permittivity += strength / (centre**2 - nu**2 - 1j * width * nu)
    return np.sqrt(permittivity)


def kramers_kronig(wavenumber: ArrayLike, k: ArrayLike, *, n_infinity: float = 0.0) -> np.ndarray:
    """n from k along the last axis, which may be uneven and in any order. Outside the axis k is taken as zero.

    k is a sum of triangles, one on each point, and each has an exact partner (Mayerhöfer et al. 2020, Eqs. 2-4).
    """
    nu, k = np.asarray(wavenumber, dtype=float), np.asarray(k, dtype=float)
    order = np.argsort(nu)
    if nu.ndim != 1 or nu.size < 2 or k.shape[-1:] != nu.shape or not (np.diff(nu[order]) > 0).all():
        raise HyperfringeError("kramers_kronig: give two or more distinct wavenumbers, and one k for each.")
    return n_infinity + kramers_kronig_operator(nu[order])(k[..., order])[..., np.argsort(order)]


def kramers_kronig_operator(nu: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The transform on one ascending axis, set up once for repeated use."""
    step = (nu[-1] - nu[0]) / (nu.size - 1)
    # An axis that was rounded for a text file is still even.
    if np.abs(nu - nu[0] - step * np.arange(nu.size)).max() < 0.01 * step:
        return _even_operator(nu[0] / step, nu.size)
    if nu.size <= LARGEST_MATRIX:
        return partial(_by_matrix, _partners(nu, nu))
    return partial(_by_slices, nu)


def _x_log_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.abs(x) + (x == 0))


def _partners(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Row j is the n of the triangle on node j.

    n(nu) = (1/pi) P int k(s) [1/(s - nu) + 1/(s + nu)] ds. Integrating by parts twice turns 1/x into x ln|x|,
    and k into its changes of slope.
    """
    corners = np.r_[2 * nodes[0] - nodes[1], nodes, 2 * nodes[-1] - nodes[-2]][:, None]
    primitive = _x_log_x(corners - at) + _x_log_x(corners + at)
    return np.diff(np.diff(primitive, axis=0) / np.diff(corners, axis=0), axis=0) / np.pi


def _by_matrix(partners: np.ndarray, k: np.ndarray) -> np.ndarray:
    return k @ partners


def _by_slices(nu: np.ndarray, k: np.ndarray) -> np.ndarray:
    parts = np.array_split(nu, 4 * nu.size**2 // LARGEST_MATRIX**2 + 1)
    return np.concatenate([k @ _partners(nu, part) for part in parts], axis=-1)


def _even_operator(first: float, size: int) -> Callable[[np.ndarray], np.ndarray]:
    """On an even axis a partner depends on j - i and j + i alone: a convolution and a correlation."""

    def partner(x: np.ndarray) -> np.ndarray:
        return (_x_log_x(x + 1) - 2 * _x_log_x(x) + _x_log_x(x - 1)) / np.pi

    length = fft.next_fast_len(2 * size - 1, real=True)
    lag = np.arange(length, dtype=float)
    by_difference = fft.rfft(partner(np.where(lag < size, -lag, length - lag)))
    return partial(_by_fft, by_difference, fft.rfft(partner(2 * first + lag)), length)


def _by_fft(by_difference: np.ndarray, by_sum: np.ndarray, length: int, k: np.ndarray) -> np.ndarray:
    modes = fft.rfft(k, length)
    mixed = modes * by_difference.astype(modes.dtype)
    mixed += np.conj(modes, out=modes) * by_sum.astype(modes.dtype)
    return fft.irfft(mixed, length, overwrite_x=True)[..., : k.shape[-1]]
