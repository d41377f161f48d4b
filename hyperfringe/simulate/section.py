"""A dry section of tissue."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.ndimage import binary_dilation

from hyperfringe.errors import require_number
from hyperfringe.optics import Layer, absorbance_from_k, transmittance_reflectance
from hyperfringe.optics.layers import Angle
from hyperfringe.optics.materials import Material
from hyperfringe.simulate.dry_matter import dry_index, smooth_field, spheres
from hyperfringe.simulate.microscope import air_absorbance, as_image

_EDGE, _RADIUS, _APERTURE = 3, 2.8, 0.4  # pixels from a hole that scatter, their spheres' um, and the objective


def tissue_section(
    *,
    shape: tuple[int, int] = (32, 32),
    thickness: float = 6.0,
    substrate: Material = 1.0,
    angle: Angle = 0.0,
    noise: float = 1e-3,
    continuum: float = 1.0,
    blur: float = 0.0,
    air: float = 0.0,
    scattering: float = 0.0,
    wavenumber: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """One image of a section with holes, whose thickness (um) and chemistry vary, against the bare substrate.

    scattering: the share, up to 0.2, of each pixel beside a hole that loose spheres of tissue cover.
    The other arguments and the result are those of ``live_cell``, with ``thickness`` in place of ``gap``.

    >>> tissue_section(shape=(6, 8))["measured"].shape
    (1, 6, 8, 1556)
    """
    for name, value in {"thickness": thickness, "continuum": continuum, "blur": blur, "air": air}.items():
        require_number(name, value, 0)
    require_number("scattering", scattering, 0, 0.2)
    nu = np.linspace(900, 3900, 1556) if wavenumber is None else np.asarray(wavenumber, dtype=float)
    random = np.random.default_rng(seed)

    inside = smooth_field(shape, 4, random) > -0.7
    depth = thickness * np.exp(0.1 * smooth_field(shape, 5, random)) * inside
    index = dry_index(nu, shape, random, continuum)
    passed, bare = (
        transmittance_reflectance(nu, layers, angle=angle, after=substrate)[0] for layers in ([Layer(index, depth)], [])
    )
    added, in_air = noise * random.standard_normal(index.shape), air_absorbance(nu, air, random)
    cover = scattering * (inside & binary_dilation(~inside, iterations=_EDGE))
    scattered, in_spheres = spheres(nu, index, _RADIUS * np.exp(0.1 * smooth_field(shape, 3, random)), cover, _APERTURE)
    shown, true = scattered - np.log10(passed / bare), absorbance_from_k(nu, index.imag, depth) + in_spheres
    scene = as_image(nu, shown, true, inside, blur, added, in_air)
    return scene.assign(thickness=(("y", "x"), depth, {"units": "um"}))
