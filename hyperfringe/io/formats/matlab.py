"""MATLAB files, v5 and v7.3, among them OPUS's export with the axis in the first column."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from hyperfringe.errors import warn
from hyperfringe.io.formats import hdf5
from hyperfringe.io.parsing.container import Entry, from_entries, in_memory, transposed
from hyperfringe.io.parsing.matlab_toolboxes import in_plain_terms
from hyperfringe.io.parsing.measurement import Options, as_image

_DETECTOR_SIDES = (16, 32, 64, 128)
_LARGEST_EAGER = 2**26  # values


def read(path: Path, options: Options) -> xr.DataArray:
    texts: dict[str, str] = {}
    labels: dict[str, list[str]] = {}
    lazy_as = None
    if h5py.is_hdf5(path):
        with hdf5.open_file(path) as file:
            entries = [_as_in_matlab(entry) for entry in hdf5.entries(file) if _is_data(entry)]
        lazy_as = path.name if any(math.prod(entry.shape) > _LARGEST_EAGER for entry in entries) else None
    else:
        fields = _loaded(path)
        texts = {name: value for name, value in fields.items() if isinstance(value, str)}
        own = [str(name).strip() for name in np.ravel(fields.get("label", []))]  # as our export has them
        fields, labels = in_plain_terms(fields)
        labels |= {"absorbance": own, "single_beam": own}
        entries = [_described(entry, texts) for entry in _flattened(fields, "")]
    cube = from_entries(entries, options.variable, lazy_as=lazy_as, file_attrs=texts)
    names = labels.get(cube.attrs["variable"], ())
    if cube.dims[0] == "spectrum" and len(names) == len(cube):
        cube = cube.assign_coords(label=("spectrum", list(names)))
    if cube.dims[0] != "spectrum" or options.shape is not None:
        return cube
    count = cube.sizes["spectrum"]
    stated = [entry.values().ravel() for entry in entries if entry.name == "wh" and math.prod(entry.shape) == 2]
    if stated and stated[0].prod() == count:
        return as_image(cube, (int(stated[0][1]), int(stated[0][0])))
    sides = {entry.name: entry.values().item() for entry in entries if math.prod(entry.shape) == 1}
    if sides.get("dX", 0) * sides.get("dY", 0) == count:  # a laser microscope's
        return as_image(cube, (int(sides["dY"]), int(sides["dX"])))
    if cube.attrs["variable"] == "AB" and (side := math.isqrt(count)) in _DETECTOR_SIDES and side**2 == count:
        warn(
            f"{path.name}: its {count} spectra were taken to be a {side} x {side} image, row by row. If not, set shape."
        )
        return as_image(cube, (side, side))
    return cube


def _loaded(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fields = loadmat(path, simplify_cells=True)
    for said in (str(warning.message) for warning in caught):
        # SciPy calls each of MATLAB's own objects, such as a date or a table, None.
        if (twice := re.match(r'Duplicate variable name "(\w+)"', said)) and twice[1] != "None":
            warn(f"{path.name}: it holds '{twice[1]}' twice. The later one was read.")
        elif unread := re.match(r'Unreadable variable "(\w+)"', said):
            warn(f"{path.name}: '{unread[1]}' cannot be read, and was left out. Save it as plain numbers.")
    return fields


def _described(entry: Entry, texts: Mapping[str, str]) -> Entry:
    """Our own export names its dimensions and units in text variables."""
    dims = tuple(texts.get("dims", "").split())
    units = {"units": texts[f"{entry.name}_units"]} if f"{entry.name}_units" in texts else {}
    return replace(entry, dims=dims if len(dims) == len(entry.shape) > 1 else (), attrs=units)


def _is_data(entry: Entry) -> bool:
    return not entry.name.startswith("#") and entry.attrs.get("MATLAB_class") not in ("char", "logical")


def _as_in_matlab(entry: Entry) -> Entry:
    """v7.3 stores arrays with their dimensions reversed, and vectors as matrices."""
    if sum(size > 1 for size in entry.shape) <= 1:
        return in_memory(entry.name, entry.values().ravel())
    order = tuple(reversed(range(len(entry.shape))))
    return replace(entry, shape=entry.shape[::-1], read=partial(transposed, entry.read, order))


def _flattened(fields: Mapping[str, object], prefix: str) -> Iterator[Entry]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}/")
        elif name in ("dX", "dY") and isinstance(value, int | float):
            yield in_memory(prefix + name, np.array([value]))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size and not name.startswith("__"):
            yield in_memory(prefix + name, value)
