"""Images as a table with a row for each pixel."""

import math
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.io.tables import table_text, unused_heading

CHANNELS = (
    "band",
    "component",
    "ratio",
    "factor",
    "class",
    "peak",
    "pure",
)  # the first of them that an array has gives its columns
ERRORS = ("error", "own_error")  # coordinates that go with the values, and follow them
ROWS_AT_ONCE = 200_000
_COUNTED = {"time": "frame", "y": "row", "x": "column"}


def channel_names(images: xr.DataArray) -> list[str]:
    """Of its bands or components, or else its own name."""
    ending = "".join(word for word in ("_uncorrected", "_denoised") if str(images.name).endswith(word))
    for dim in _channel(images):
        if dim == "component":
            return [f"PC{number + 1}{ending}" for number in range(images.sizes[dim])]
        if dim == "peak":
            ending = "_" + str(images.name).rpartition("_")[2]
        return [f"{label}{ending}" for label in images[dim].values]
    return [str(images.name)]


def write_pixel_table(images: xr.DataArray, path: Path, first_frame: int = 0) -> None:
    """Each row says where its pixel is, and has the coordinates that go with it."""
    channel, names = _channel(images), channel_names(images)
    places = [str(dim) for dim in images.dims if dim not in channel]
    counts = {dim: np.arange(images.sizes[dim]) + first_frame * (dim == "time") for dim in places}
    known = {_COUNTED.get(dim, dim): xr.Variable(dim, numbers) for dim, numbers in counts.items()}
    errors = {name: coord.variable for name, coord in images.coords.items() if name in ERRORS}
    for name, coord in images.drop_vars(errors).coords.items():
        if coord.dims and set(coord.dims) <= set(places) and coord.attrs.get("units") != "frame":
            known[f"{name}_{coord.attrs['units']}" if "units" in coord.attrs else str(name)] = coord.variable
    for ending, values in ({"": images.variable} | {f"_{name}": found for name, found in errors.items()}).items():
        for index, name in enumerate(names):
            known[unused_heading(name + ending, "band", set(known))] = values.isel(dict.fromkeys(channel, index))
    if "units" in images.attrs:  # of the values and their errors
        known[unused_heading("units", "band", set(known))] = xr.Variable((), np.array(images.attrs["units"], object))
    sizes = {dim: images.sizes[dim] for dim in places}
    with path.open("w", newline="", encoding="utf-8") as stream:
        for number, part in enumerate(_parts(sizes)):
            shape = {dim: len(range(size)[part.get(dim, slice(None))]) for dim, size in sizes.items()}
            columns = {
                name: variable.isel(part, missing_dims="ignore").compute().set_dims(shape).values.ravel()
                for name, variable in known.items()
            }
            stream.write(table_text(columns, with_headings=number == 0))


def _channel(images: xr.DataArray) -> list[str]:
    return [dim for dim in CHANNELS if dim in images.dims][:1]


def _parts(sizes: dict[str, int]) -> list[dict[str, slice]]:
    """In the table's order, each of bounded size."""
    if math.prod(sizes.values()) <= ROWS_AT_ONCE:
        return [{}]
    (dim, size), *others = sizes.items()
    step = max(1, ROWS_AT_ONCE // math.prod(length for _, length in others))
    return [{dim: slice(start, start + step)} | rest for start in range(0, size, step) for rest in _parts(dict(others))]
