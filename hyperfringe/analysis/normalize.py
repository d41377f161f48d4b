"""Divide each spectrum by its own size, so that thick and thin places can be compared."""

from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.analysis.chemogram import integral_weights, weighted_sums
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_cube, axis_of, map_spectra
from hyperfringe.cube.bridging import bridged
from hyperfringe.errors import HyperfringeError, require_choice
from hyperfringe.regions import RegionsLike, as_regions, select, spans_of

METHODS = ("vector", "area", "band", "snv")


def normalize(cube: xr.DataArray, *, method: str = "vector", regions: RegionsLike = None) -> xr.DataArray:
    """Divide each whole spectrum by its size in the regions, which are by default the whole axis.

    method: "vector" makes the sum of squares there 1. "area" makes the integral of the absolute value 1. "band" makes
        the largest absolute value 1, and needs the band's limits as ``regions``. "snv", the standard normal variate,
        first subtracts the mean there, and then makes the standard deviation 1.

    A spectrum whose size is zero, or that has a missing value in the regions, becomes missing (NaN). Up to three
    neighbouring points that nearly all spectra lack are bridged first.

    >>> normalize(xr.DataArray([3.0, 0.0, 4.0], {"wavenumber": [1000.0, 1001.0, 1002.0]})).values
    array([0.6, 0. , 0.8], dtype=float32)
    """
    cube = bridged(as_cube(cube))
    kernel = normalizing_kernel(axis_of(cube), method, regions)
    attrs = {**cube.attrs, "long_name": f"normalized by {method}", "units": "cm" if method == "area" else "1"}
    return map_spectra(kernel, cube)["normalized"].rename(cube.name).assign_attrs(attrs)


def normalizing_kernel(nu: np.ndarray, method: str, regions: RegionsLike) -> Kernel:
    require_choice("method", method, METHODS)
    given = as_regions(regions, "regions")
    if method == "band" and not given:
        raise HyperfringeError("regions: the method 'band' needs a band. Give its limits, such as [1600, 1700].")
    chosen = select(nu, given, "regions") if given else np.ones(nu.size, bool)
    if method == "area":
        weights = integral_weights(nu, given or spans_of(nu, chosen), False, "regions")
    else:
        weights = chosen * 1.0
    return Kernel(partial(_normalize, method, weights), {"normalized": Output({}, WAVENUMBER)})


def _normalize(method: str, weights: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    if method == "snv":
        weights = weights / weights.sum()
        chosen = spectra[:, weights > 0].astype(float)
        with np.errstate(invalid="ignore"):
            spectra = spectra - chosen.mean(axis=1, keepdims=True)
    heights = np.abs(spectra, dtype=float)
    if method == "band":
        sizes = heights[:, weights > 0].max(axis=1)
    elif method == "area":
        sizes = weighted_sums(weights[None], heights)[:, 0]
    else:
        sizes = np.sqrt(weighted_sums(weights[None], heights**2)[:, 0])
    return {"normalized": spectra / np.where((sizes > 0) & np.isfinite(sizes), sizes, np.nan)[:, None]}
