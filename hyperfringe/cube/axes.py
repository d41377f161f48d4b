"""A cube is a plain DataArray whose last dimension is an ascending wavenumber axis."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import describe

WAVENUMBER = "wavenumber"
SINGLE_BEAM = "single-beam"
LOG_REFLECTANCE = "log(1/R)"
MAX_POINTS = 131_072
MAX_CHUNKS = 2_000_000  # about 30 TB of spectra
CHUNK_VALUES = 4_400_000  # about 17 MB of float32


def as_cube(cube: xr.DataArray, name: str = "cube") -> xr.DataArray:
    """The same data with spectra last, ascending and whole within each chunk."""
    if not isinstance(cube, xr.DataArray):
        cure = "Pick one variable, as in fit['corrected']." if isinstance(cube, xr.Dataset) else "Use hf.open_cube."
        raise HyperfringeError(f"{name}: expected an xarray.DataArray, not a {type(cube).__name__}. {cure}")
    if WAVENUMBER not in cube.dims or WAVENUMBER not in cube.coords:
        raise HyperfringeError(f"{name}: it needs a 'wavenumber' dimension with values in cm-1, but has {cube.dims}.")
    if cube.dtype.kind not in "fiu" or cube[WAVENUMBER].dtype.kind not in "fiu":
        raise HyperfringeError(f"{name}: its values and wavenumbers must be real numbers.")
    axis = axis_of(cube)
    if axis.size > MAX_POINTS:
        raise HyperfringeError(f"{name}: {axis.size} points a spectrum is past the limit of {MAX_POINTS}. Bin it.")
    if axis.size < 2 or cube.size == 0:
        raise HyperfringeError(f"{name}: it holds no spectrum of two points or more. Check the file or the selection.")
    if not np.isfinite(axis).all() or np.unique(axis).size != axis.size:
        raise HyperfringeError(f"{name}: its wavenumber axis has missing or repeated values. Each must occur once.")
    cube = cube.transpose(..., WAVENUMBER)
    if cube.chunks is not None:
        filled = {dim: tuple(filter(None, sizes)) for dim, sizes in cube.variable.chunksizes.items() if 0 in sizes}
        cube = cube.chunk(filled | {WAVENUMBER: -1})
    if (np.diff(axis) < 0).all():
        return cube.isel({WAVENUMBER: slice(None, None, -1)})
    return cube if (np.diff(axis) > 0).all() else cube.sortby(WAVENUMBER)


def as_absorbance(cube: xr.DataArray, name: str = "cube") -> xr.DataArray:
    """As ``as_cube``, for the stages whose physics needs absorbance."""
    cube = as_cube(cube, name)
    if cube.attrs.get("quantity") == SINGLE_BEAM:
        raise HyperfringeError(
            f"{name}: it holds single-beam intensities, not absorbance. Give a background, or set quantity if the "
            "label is wrong."
        )
    return cube


def is_reflected(attrs: Mapping[Any, Any]) -> bool:
    """Whether the file of a cube with these attributes says that it was measured in reflection."""
    return attrs.get("measured_as") in ("reflectance", "%R", LOG_REFLECTANCE)


def axis_of(cube: xr.DataArray | xr.Dataset) -> np.ndarray:
    return np.asarray(cube[WAVENUMBER].values, dtype=float)


def leading_dims(cube: xr.DataArray) -> list[Hashable]:
    """All dimensions but the spectral one, in an order that does not depend on the cube's own."""
    return sorted(
        set(cube.dims) - {WAVENUMBER}, key=lambda dim: ({"time": 0, "y": 2, "x": 3}.get(str(dim), 1), str(dim))
    )


def on_axis(
    spectrum: xr.DataArray, wavenumber: np.ndarray, needed: np.ndarray, name: str, linear: bool = False
) -> np.ndarray:
    """One spectrum on another axis, by a spline unless ``linear``.

    It must cover the needed points; beyond its ends it is held level.
    """
    spectrum = as_absorbance(spectrum, name).squeeze()
    if spectrum.ndim != 1:
        raise HyperfringeError(f"{name}: it holds several spectra. Give one, or their mean.")
    values = np.asarray(spectrum.values, dtype=float)
    own, values = axis_of(spectrum)[np.isfinite(values)], values[np.isfinite(values)]
    if own.size < 2:
        raise HyperfringeError(f"{name}: it holds no finite values. Give a measured spectrum.")
    wanted = wavenumber[needed]
    if wanted.size and (wanted[0] < 2 * own[0] - own[1] or wanted[-1] > 2 * own[-1] - own[-2]):
        raise HyperfringeError(
            f"{name}: it covers {describe([own[[0, -1]].tolist()])}, but the data need "
            f"{describe([wanted[[0, -1]].tolist()])}. Crop the data, or skip the part it lacks."
        )
    from hyperfringe.splines import smooth_curve

    return np.interp(wavenumber, own, values) if linear else smooth_curve(own, values, wavenumber)


def limited_chunks(sizes: Mapping[Hashable, int], name: str) -> dict[Hashable, int]:
    """As ``pixel_chunks``. Too many are refused, before a task graph with one entry for each fills the memory."""
    chunks = pixel_chunks(sizes)
    count = math.prod(math.ceil(size / chunks[dim]) for dim, size in sizes.items())
    if count > MAX_CHUNKS:
        raise HyperfringeError(
            f"{name}: its {' x '.join(map(str, sizes.values()))} values make {count:,} chunks, past the limit of "
            f"{MAX_CHUNKS:,}. Check that it is sound, and run it in parts."
        )
    return chunks


def pixel_chunks(sizes: Mapping[Hashable, int]) -> dict[Hashable, int]:
    """Chunk lengths that keep spectra whole: square tiles of one frame for images, runs of spectra otherwise."""
    room = max(1, CHUNK_VALUES // sizes[WAVENUMBER])
    chunks: dict[Hashable, int] = {WAVENUMBER: sizes[WAVENUMBER]}
    if "x" in sizes and "y" in sizes:
        side = 2 ** int(math.log2(room) / 2)
        chunks["x"] = min(sizes["x"], max(side, room // sizes["y"] // side * side))
        chunks["y"] = min(sizes["y"], max(side, room // chunks["x"] // side * side))
        room = 1
    for dim in reversed([dim for dim in sizes if dim not in chunks]):
        chunks[dim] = min(sizes[dim], room)
        room = max(1, room // chunks[dim])
    return chunks
