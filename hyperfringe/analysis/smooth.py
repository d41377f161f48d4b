"""Savitzky-Golay smoothing that respects skipped bands, gaps and uneven axes."""

from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_cube, axis_of, map_spectra
from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.regions import RegionsLike, runs, select


def smooth(cube: xr.DataArray, *, window: int = 9, order: int = 2, skip: RegionsLike = ()) -> xr.DataArray:
    """Replace each point by the value of a polynomial fitted to the ``window`` points around it.

    No window reaches into a skipped band or across a gap in the axis. Skipped bands stay as they are, and so do
    points whose window holds a missing value.

    >>> nu = np.arange(1000.0, 1020.0)
    >>> parabola = xr.DataArray((nu - 1010) ** 2, {"wavenumber": nu})
    >>> bool(np.allclose(smooth(parabola), parabola, atol=1e-4))
    True
    """
    cube = as_cube(cube)
    kernel = smoothing_kernel(axis_of(cube), window, order, skip)
    return map_spectra(kernel, cube)["smoothed"].rename(cube.name).assign_attrs(cube.attrs)


def smoothing_kernel(nu: np.ndarray, window: int, order: int, skip: RegionsLike, ceiling: float = np.inf) -> Kernel:
    """Values from ``ceiling`` up are saturated, and are kept out of their neighbours like missing ones."""
    require_window(nu, window, 3)
    require_number("order", order, 0, window - 1, whole=True)
    starts, weights = local_polynomials(nu, ~select(nu, skip, "skip"), window, order, 0)
    off_centre = np.flatnonzero(starts != np.arange(nu.size) - window // 2)
    tables = (np.ascontiguousarray(weights.T, np.float32), starts, off_centre, np.float32(ceiling))
    return Kernel(partial(_smooth, tables), {"smoothed": Output({}, WAVENUMBER)})


def require_window(nu: np.ndarray, window: int, fewest: int) -> None:
    require_number("window", window, max(fewest, 3), 201, whole=True)
    if window % 2 == 0:
        raise HyperfringeError(f"window: {window} is even. Give an odd number of points, such as {window + 1}.")
    if window > nu.size:
        raise HyperfringeError(f"window: {window} points is more than a spectrum's {nu.size}. Give fewer.")


def local_polynomials(
    nu: np.ndarray, chosen: np.ndarray, window: int, degree: int, power: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where each point's window starts, and the weights that give its polynomial's coefficient of that power.

    They are zero unless the point lies in an unbroken stretch of chosen points that holds a window.
    """
    points = np.arange(nu.size)
    starts, weights = np.clip(points - window // 2, 0, nu.size - window), np.zeros((nu.size, window))
    for run in runs(nu, chosen):
        if run.stop - run.start >= window:
            starts[run] = np.clip(points[run] - window // 2, run.start, run.stop - window)
            offsets = nu[starts[run, None] + np.arange(window)] - nu[run, None]
            widths = np.ptp(offsets, axis=1, keepdims=True)
            powers = (offsets / widths)[..., None] ** np.arange(degree + 1)
            weights[run] = np.linalg.pinv(powers)[:, power] / widths**power
    return starts, weights


def _smooth(tables: tuple, spectra: np.ndarray) -> dict[str, np.ndarray]:
    from hyperfringe.analysis.smooth_kernel import smooth_rows

    return {"smoothed": smooth_rows(spectra, *tables)}
