"""Dried cells on a window, which scatter."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hyperfringe.errors import require_number
from hyperfringe.optics import absorbance_from_k
from hyperfringe.simulate.dry_matter import dry_index, smooth_field, spheres
from hyperfringe.simulate.microscope import air_absorbance, as_image

_CELL_RADIUS, _CELLS_APART = 6.5, 16  # pixels
_FLAT_THICKNESS, _COVER = 1.2, 0.18  # um, and the share of a pixel under spheres, in the middle of a cell


def dried_cells(
    *,
    shape: tuple[int, int] = (32, 32),
    radius: float = 2.5,
    lipid: ArrayLike = 1.0,
    numerical_aperture: float = 0.4,
    noise: float = 1e-3,
    blur: float = 0.0,
    air: float = 0.0,
    wavenumber: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """One image of round cells. A part of their matter lies flat, and a part in spheres that scatter by Mie's theory.

    radius: of those spheres, in um. lipid: a factor on its amount, for all pixels or as an image.
    The other arguments and the result are those of ``live_cell``.

    >>> dried_cells(shape=(6, 8))["measured"].shape
    (1, 6, 8, 1556)
    """
    for name, value in {"noise": noise, "blur": blur, "air": air}.items():
        require_number(name, value, 0)
    nu = np.linspace(900, 3900, 1556) if wavenumber is None else np.asarray(wavenumber, dtype=float)
    random, (y, x) = np.random.default_rng(seed), np.indices(shape)
    distance = np.hypot(*((place + 0.5) % _CELLS_APART - _CELLS_APART / 2 for place in (y, x)))
    height = np.clip(1 - (distance / _CELL_RADIUS) ** 4, 0, 1)
    index = dry_index(nu, shape, random, 1.0, np.asarray(lipid, float))
    radii = radius * np.exp(0.1 * smooth_field(shape, 3, random))
    scattered, in_spheres = spheres(nu, index, radii, _COVER * height, numerical_aperture)
    flat = absorbance_from_k(nu, index.imag, _FLAT_THICKNESS * height)
    added, in_air = noise * random.standard_normal(index.shape), air_absorbance(nu, air, random)
    labels = (height > 0) * (1 + y // _CELLS_APART * -(-shape[1] // _CELLS_APART) + x // _CELLS_APART)
    return as_image(nu, flat + scattered, flat + in_spheres, labels, blur, added, in_air)
