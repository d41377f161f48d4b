"""Images of band integrals."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.cube import Kernel, Output, as_cube, axis_of, map_spectra
from hyperfringe.cube.bridging import bridged
from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.regions import Region, RegionsLike, as_regions, describe, gaps, require_within, spans_in

TOTAL = ((952, 1585), (1693, 2946))  # Azarfar et al. 2018: all but the water band
UNITS = "absorbance cm-1"


def chemogram(
    cube: xr.DataArray, regions: RegionsLike | Mapping[str, RegionsLike] = TOTAL, *, baseline: bool = False
) -> xr.DataArray:
    """The integral of each spectrum over the regions, added up. Named regions give one image for each ``band``.

    Limits between grid points are exact for the straight lines that join the points. With ``baseline``, the line
    between the spectrum's values at a region's limits is subtracted first.

    >>> ramp = xr.DataArray([0.0, 1.0, 2.0], {"wavenumber": [1000.0, 1001.0, 1002.0]})
    >>> float(chemogram(ramp, (1000.5, 1001.5)))
    1.0
    """
    cube = bridged(as_cube(cube))
    nu = axis_of(cube)
    named = regions if isinstance(regions, Mapping) else {"regions": regions}
    if not named:
        raise HyperfringeError("regions: no band is named. Give at least one, such as {'lipid': (2830, 2946)}.")
    weights = np.stack([integral_weights(nu, value, baseline, str(name)) for name, value in named.items()])
    output = Output({"long_name": "integrated absorbance", "units": UNITS}, "band")
    kernel = Kernel(partial(_integrate, weights), {"chemogram": output}, xr.Dataset(coords={"band": list(named)}))
    images = map_spectra(kernel, cube)["chemogram"]
    return images if isinstance(regions, Mapping) else images.isel(band=0, drop=True)


def integral_weights(nu: np.ndarray, value: RegionsLike, baseline: bool, name: str) -> np.ndarray:
    """The weights whose product with a spectrum is its integral."""
    regions = as_regions(value, name)
    if not regions:
        raise HyperfringeError(f"{name}: no region is given. Give two wavenumbers, such as [1058, 1089].")
    for region in regions:
        require_within(nu, region, name)
    return np.sum([_region_weights(nu, region, baseline, name) for region in regions], axis=0)


def point_weights(nu: np.ndarray, at: float) -> np.ndarray:
    """The weights that interpolate a spectrum at one wavenumber."""
    position = np.interp(at, nu, np.arange(nu.size))
    return np.maximum(0, 1 - np.abs(np.arange(nu.size) - position))


def weighted_sums(weights: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """spectra @ weights.T, in which a missing value spoils only the sums that need it."""
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.zeros((len(spectra), len(weights)))
        for column, row in enumerate(weights):
            for start, stop in spans_in(row != 0):
                sums[:, column] += spectra[:, start:stop] @ row[start:stop].astype(spectra.dtype)
    return np.where(np.isfinite(sums), sums, np.nan)


def _integrate(weights: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    return {"chemogram": weighted_sums(weights, spectra)}


def _region_weights(nu: np.ndarray, region: Region, baseline: bool, name: str) -> np.ndarray:
    low, high = np.clip(region, nu[0], nu[-1])
    start, stop = np.clip(nu[:-1], low, high), np.clip(nu[1:], low, high)
    widths, middles = stop - start, (start + stop) / 2
    if widths[gaps(nu)].any():
        warn(f"{name}: {describe([region])} spans a gap in the wavenumber axis, which is left out of the integral.")
        widths[gaps(nu)] = 0
    upper = widths * (middles - nu[:-1]) / np.diff(nu)
    weights = np.r_[widths - upper, 0] + np.r_[0, upper]
    if baseline and high > low:
        towards_high = (widths * (middles - low)).sum() / (high - low)
        weights -= (widths.sum() - towards_high) * point_weights(nu, low) + towards_high * point_weights(nu, high)
    return weights
