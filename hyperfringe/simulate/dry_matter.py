"""Dry biological matter whose chemistry varies over an image, and what spheres of it do to the light."""

import numpy as np
from scipy.ndimage import gaussian_filter

from hyperfringe.optics import absorbance_from_k, kramers_kronig, sphere_absorbance
from hyperfringe.simulate.chemistry import absorption_index

_DRY_OVER_LIVING = 4.0  # how much denser its bands are
_INDEX = 1.48


def smooth_field(shape: tuple[int, int], width: float, random: np.random.Generator) -> np.ndarray:
    """An image with a mean of 0 and a deviation of 1, which changes over so many pixels."""
    values = gaussian_filter(random.standard_normal(shape), width)
    return (values - values.mean()) / max(values.std(), 1e-12)


def dry_index(
    nu: np.ndarray, shape: tuple[int, int], random: np.random.Generator, continuum: float, lipid: np.ndarray | float = 1
) -> np.ndarray:
    amounts = {pool: np.exp(0.2 * smooth_field(shape, 3, random)) for pool in ("protein", "lipid", "carbohydrate")}
    k = _DRY_OVER_LIVING * absorption_index(
        nu, {**amounts, "lipid": lipid * amounts["lipid"], "silica": 0.0}, continuum
    )
    return _INDEX + kramers_kronig(nu, k) + 1j * k


def spheres(
    nu: np.ndarray, index: np.ndarray, radii: np.ndarray, cover: np.ndarray, numerical_aperture: float
) -> tuple[np.ndarray, np.ndarray]:
    """The absorbance of spheres that cover a share of each pixel, and that of their matter if it lay flat."""
    shown = np.zeros(index.shape)
    for pixel in zip(*np.nonzero(cover), strict=True):
        shown[pixel] = sphere_absorbance(
            nu, index[pixel], radii[pixel], numerical_aperture=numerical_aperture, filled=cover[pixel]
        )
    return shown, absorbance_from_k(nu, index.imag, 4 / 3 * radii * cover)
