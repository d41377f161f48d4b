"""Savitzky-Golay derivatives, in true units, that respect gaps and uneven axes."""

import math
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.analysis.smooth import local_polynomials, require_window
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_cube, axis_of, map_spectra
from hyperfringe.errors import require_number
from hyperfringe.regions import RegionsLike, select

HIGHEST_ORDER = 4


def derivative(
    cube: xr.DataArray, *, order: int = 2, window: int = 9, degree: int | None = None, skip: RegionsLike = ()
) -> xr.DataArray:
    """The slope (``order`` 1), curvature (2) or a higher derivative of each spectrum, for each cm-1.

    It is that of a polynomial of ``degree``, by default 2 or the order, fitted to the ``window`` points around each
    point. No window reaches into a skipped band or across a gap in the axis. The result is missing (NaN) in skipped
    bands, in stretches shorter than the window, and where the window holds a missing value.

    >>> nu = np.arange(1000.0, 1040.0, 2)
    >>> parabola = xr.DataArray((nu - 1010) ** 2, {"wavenumber": nu})
    >>> bool(np.allclose(derivative(parabola), 2))
    True
    """
    cube = as_cube(cube)
    kernel = derivative_kernel(axis_of(cube), ~select(axis_of(cube), skip, "skip"), order, window, degree)
    units = f"{cube.attrs.get('units', cube.attrs.get('quantity', 'absorbance'))} cm{order if order > 1 else ''}"
    attrs = {**cube.attrs, "long_name": f"derivative of order {order}", "units": units}
    return map_spectra(kernel, cube)["derivative"].rename(cube.name).assign_attrs(attrs)


def derivative_kernel(nu: np.ndarray, chosen: np.ndarray, order: int, window: int, degree: int | None) -> Kernel:
    require_number("order", order, 1, HIGHEST_ORDER, whole=True)
    degree = max(order, 2) if degree is None else degree
    require_number("degree", degree, order, 10, whole=True)
    require_window(nu, window, degree + 1)
    starts, weights = local_polynomials(nu, chosen, window, degree, order)
    weights[~weights.any(axis=1)] = np.nan
    function = partial(_differentiate, starts, (math.factorial(order) * weights.T).astype(np.float32))
    return Kernel(function, {"derivative": Output({}, WAVENUMBER)})


def _differentiate(starts: np.ndarray, weights: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    """The weights add up to zero. Differences keep the digits that a large offset would cost."""
    total = np.zeros_like(spectra)
    with np.errstate(invalid="ignore", over="ignore"):
        for place, weight in enumerate(weights):
            total += weight * (spectra.take(starts + place, axis=1) - spectra)
    return {"derivative": np.where(np.isfinite(total), total, np.nan)}
