"""Join several measurements: frames into a time series, and a sample with its background."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, axis_of
from hyperfringe.errors import HyperfringeError
from hyperfringe.io.timing import frame_times, order_by_clock
from hyperfringe.regions import describe

ROUNDING = 0.05  # of a step: axes that differ by less are the same axis


def require_alike(frames: Sequence[xr.DataArray], names: Sequence[str]) -> None:
    first = frames[0]
    for frame, name in zip(frames, names, strict=True):
        if "time" in frame.dims and frame.sizes["time"] > 1:
            raise HyperfringeError(
                f"{name}: it is a time series already, so it cannot be a frame of one. Open it alone."
            )
        if frame.attrs["quantity"] != first.attrs["quantity"]:
            raise HyperfringeError(
                f"{names[0]} holds {first.attrs['quantity']}, but {name} holds {frame.attrs['quantity']}. "
                "If one is a background, name it as such; otherwise leave it out."
            )
        if _pixels(frame) != _pixels(first):
            raise _mismatch("shapes", names[0], _pixels(first), name, _pixels(frame))
        for dim in set(first.indexes) & set(frame.indexes) & {"x", "y"}:
            steps = [np.diff(part[dim].values).mean() if part.sizes[dim] > 1 else 0.0 for part in (first, frame)]
            if not np.isclose(steps[0], steps[1], rtol=0.02):
                raise _mismatch("pixel steps", names[0], f"{dim}: {steps[0]:g}", name, f"{dim}: {steps[1]:g}")
        if not same_axis(axis_of(first), axis_of(frame)):
            raise _mismatch("axes", names[0], _span(first), name, _span(frame))


def fold(spectra: Sequence[xr.DataArray], names: Sequence[str], shape: tuple[int, int]) -> xr.DataArray:
    """Files of one spectrum each as an image, row by row."""
    require_alike(spectra, names)
    if shape[0] * shape[1] != len(spectra) or min(shape) < 1:
        raise HyperfringeError(f"shape: {shape} does not hold the {len(spectra)} files. Give their rows and columns.")
    values = np.stack([spectrum.values.ravel() for spectrum in spectra]).reshape(*shape, -1)
    attrs = {key: value for key, value in spectra[0].attrs.items() if key != "pixel_size"} | {"origin": "upper"}
    coords = {WAVENUMBER: spectra[0][WAVENUMBER].variable, "file": (("y", "x"), np.reshape(names, shape))}
    return xr.DataArray(values, coords, ("y", "x", WAVENUMBER), attrs=attrs)


def stack(frames: Sequence[xr.DataArray], names: Sequence[str], interval: float | None) -> xr.DataArray:
    require_alike(frames, names)
    first = frames[0]
    frames = [frame.squeeze("time", drop=True) if "time" in frame.dims else frame for frame in frames]
    order = order_by_clock(list(map(stamp_of, frames)), interval)
    frames, names = [frames[place] for place in order], [names[place] for place in order]
    series = xr.DataArray(
        da.stack([frame.data for frame in frames]), frames[0].coords, ("time", *frames[0].dims), attrs=first.attrs
    )
    return series.assign_coords(frame_coords(list(map(stamp_of, frames)), names, interval, frames[0]))


def stamp_of(frame: xr.DataArray) -> dict[str, Any]:
    """When and where it was measured, as far as it says."""
    corners = {dim: float(frame[dim].values.flat[0]) for dim in "xy" if dim in frame.coords}
    return {key: frame.attrs[key] for key in ("elapsed", "acquired") if key in frame.attrs} | corners


def frame_coords(
    stamps: Sequence[dict[str, Any]],
    names: Sequence[str],
    interval: float | None,
    first: xr.DataArray,
    missing: Sequence[str] = (),
) -> dict[str, Any]:
    """``missing`` are the names of frames that are known to be left out."""
    coords = {
        "time": frame_times(stamps, names, interval, missing),
        "file": ("time", list(names)),
    }
    for dim in {"x", "y"} & set(first.coords):
        corners = [stamp.get(str(dim), np.nan) for stamp in stamps]
        if np.ptp(corners) != 0:  # the stage moved between frames
            coords[f"stage_{dim}"] = ("time", corners, first[dim].attrs)
    return coords


def subtract(sample: xr.DataArray, name: str, background: xr.DataArray, background_name: str) -> xr.DataArray:
    """The difference of two absorbances. The background may be one spectrum, one tile of a mosaic, or a whole image."""
    nu, wider = axis_of(sample), axis_of(background)
    start = int(np.abs(wider - nu[0]).argmin())
    if not same_axis(nu, wider[start : start + nu.size]):
        raise _mismatch("axes", name, _span(sample), background_name, _span(background))
    background = background.isel({WAVENUMBER: slice(start, start + nu.size)}).squeeze(drop=True)
    values, side = background.data, sample.attrs.get("tile", 0)
    if background.ndim == 3 and background.shape[:2] == (side, side):
        values = np.tile(values, (sample.sizes["y"] // side, sample.sizes["x"] // side, 1))
    variable = xr.Variable(background.dims, values)
    if any(sample.sizes.get(dim) != size for dim, size in variable.sizes.items()):
        raise _mismatch("shapes", name, _pixels(sample), background_name, _pixels(background))
    if sample.chunks is None:
        variable = variable.compute()
    else:
        variable = variable.chunk({dim: sample.chunksizes[dim] for dim in variable.dims})
    return sample.copy(data=(sample.variable - variable).transpose(*sample.dims).data)


def same_axis(first: np.ndarray, second: np.ndarray) -> bool:
    """Equal within a small part of a step, or as far as an axis written with one decimal can be."""
    if first.size != second.size:
        return False
    shift, step = (first - second), np.gradient(first)
    rounded = any(np.abs(np.round(axis, 1) - axis).max() < 1e-3 for axis in (first, second))
    return bool((np.abs(shift) <= ROUNDING * step).all() or (rounded and np.abs(shift).max() <= 0.051))


def _pixels(cube: xr.DataArray) -> str:
    sizes = [f"{dim}: {size}" for dim, size in cube.sizes.items() if dim != WAVENUMBER and (dim, size) != ("time", 1)]
    return ", ".join(sizes) or "one spectrum"


def _span(cube: xr.DataArray) -> str:
    nu = axis_of(cube)
    return f"{nu.size} points, {describe([nu[[0, -1]].tolist()])}"


def _mismatch(what: str, first: str, first_has: str, second: str, second_has: str) -> HyperfringeError:
    return HyperfringeError(
        f"{first} ({first_has}) and {second} ({second_has}) have different {what}. "
        "Use only files that were measured with the same settings."
    )
