"""Larger pixels with less noise: each is the mean of a square of the measured ones."""

import math
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.cube.axes import WAVENUMBER
from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.status import saturation_of

MOST = 64
EXTENT = "measured_extent"  # the attribute with the rows and columns that were measured, in binned pixels


def bin_pixels(cube: xr.DataArray, binning: int) -> xr.DataArray:
    """``binning`` pixels each way become one. A square at the far edges may hold fewer."""
    require_number("binning", binning, 1, MOST, whole=True)
    if binning == 1:
        return cube
    if not {"y", "x"} <= set(cube.dims):
        raise HyperfringeError("binning: the spectra form no image, so they have no neighbours. Leave it out.")
    cube = cube.transpose(..., "y", "x", WAVENUMBER)
    ceiling = saturation_of(cube.attrs) if cube.attrs.get("quantity", "absorbance") == "absorbance" else np.inf
    means = partial(_means, binning, ceiling)
    if cube.chunks is None:
        values = means(cube.values)
    else:
        whole = cube.chunk(
            {dim: max(cube.chunksizes[dim][0] // binning, 1) * binning for dim in "yx"} | {WAVENUMBER: -1}
        )
        *leading, rows, columns, points = whole.data.chunks
        sides = (tuple(math.ceil(size / binning) for size in sizes) for sizes in (rows, columns))
        values = whole.data.map_blocks(means, chunks=(*leading, *sides, points), dtype=np.float32)
    coords = {name: coord for name, coord in cube.coords.items() if not {"y", "x"} & set(coord.dims)}
    coords |= {dim: _middles(cube[dim], binning) for dim in "yx" if dim in cube.coords}
    binned = xr.DataArray(values, coords, cube.dims, cube.name, dict(cube.attrs))
    binned.encoding = {key: value for key, value in cube.encoding.items() if "chunks" not in key}
    if cube.sizes["y"] % binning or cube.sizes["x"] % binning:
        binned.attrs[EXTENT] = [size / binning for size in cube.attrs.get(EXTENT, cube.shape[-3:-1])]
    if "pixel_size" in cube.attrs:
        binned.attrs["pixel_size"] = [size * binning for size in cube.attrs["pixel_size"]]
    return binned


def _means(binning: int, ceiling: float, block: np.ndarray) -> np.ndarray:
    """Dead pixels are left out. A missing or saturated value of another stays so, or the mean would hide it."""
    *leading, rows, columns, points = block.shape
    margins = [(0, 0)] * len(leading) + [(0, -rows % binning), (0, -columns % binning), (0, 0)]
    padded = np.pad(block.astype(np.float32), margins, constant_values=np.nan)
    squares = padded.reshape(*leading, -1, binning, padded.shape[-2] // binning, binning, points)
    is_constant = np.fmax.reduce(squares, axis=-1) == np.fmin.reduce(squares, axis=-1)
    is_alive = ((2 * (np.abs(squares) < ceiling).sum(axis=-1) > points) & ~is_constant)[..., None]
    with np.errstate(invalid="ignore"):
        means = squares.sum((-4, -2), float, where=is_alive) / is_alive.sum((-4, -2))
        highest = squares.max((-4, -2), initial=-np.inf, where=is_alive)
    return np.where(highest >= ceiling, highest, means).astype(np.float32)


def _middles(places: xr.DataArray, binning: int) -> xr.DataArray:
    """As if the last square were whole, so that they stay evenly spaced."""
    padded = np.pad(places.values.astype(float), (0, -places.size % binning), "reflect", reflect_type="odd")
    return xr.DataArray(padded.reshape(-1, binning).mean(axis=1), dims=places.dims, attrs=places.attrs)
