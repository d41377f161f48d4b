"""A dry section of tissue."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from hyperfringe.errors import require_number
from hyperfringe.optics import Layer, absorbance_from_k, kramers_kronig, transmittance_reflectance
from hyperfringe.optics.layers import Angle
from hyperfringe.optics.materials import Material
from hyperfringe.simulate.chemistry import absorption_index
from hyperfringe.simulate.microscope import air_absorbance, as_scene, blurred, blurred_absorbance

_DRY_OVER_LIVING = 4.0  # how much denser a dry section's bands are
_INDEX = 1.48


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
    wavenumber: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """One image of a section with holes, whose thickness (um) and chemistry vary, against the bare substrate.

    The other arguments and the result are those of ``live_cell``, with ``thickness`` in place of ``gap``.

    >>> tissue_section(shape=(6, 8))["measured"].shape
    (1, 6, 8, 1556)
    """
    for name, value in {"thickness": thickness, "continuum": continuum, "blur": blur, "air": air}.items():
        require_number(name, value, 0)
    nu = np.linspace(900, 3900, 1556) if wavenumber is None else np.asarray(wavenumber, dtype=float)
    random = np.random.default_rng(seed)

    def field(width: float) -> np.ndarray:
        values = gaussian_filter(random.standard_normal(shape), width)
        return (values - values.mean()) / max(values.std(), 1e-12)

    inside = field(4) > -0.7
    depth = thickness * np.exp(0.1 * field(5)) * inside
    amounts = {pool: np.exp(0.2 * field(3)) for pool in ("protein", "lipid", "carbohydrate")}
    k = _DRY_OVER_LIVING * absorption_index(nu, {**amounts, "silica": 0.0}, continuum)
    section = Layer(_INDEX + kramers_kronig(nu, k) + 1j * k, depth)
    passed, bare = (
        transmittance_reflectance(nu, layers, angle=angle, after=substrate)[0] for layers in ([section], [])
    )
    added = noise * random.standard_normal(k.shape)
    measured = blurred_absorbance(-np.log10(passed / bare), nu, blur) + added + air_absorbance(nu, air, random)
    truth = blurred(absorbance_from_k(nu, k, depth), nu, blur) + added
    scene = as_scene(
        nu, measured[None].astype(np.float32), truth[None].astype(np.float32), inside[None].astype(np.int32)
    )
    return scene.assign(thickness=(("y", "x"), depth, {"units": "um"}))
