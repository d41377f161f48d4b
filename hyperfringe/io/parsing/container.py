"""Find the spectra and their axis among the named arrays of HDF5, NetCDF, Zarr, MATLAB and NumPy files."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.cube.axes import LOG_REFLECTANCE, MAX_POINTS, WAVENUMBER, is_reflected, limited_chunks
from hyperfringe.errors import suggest, warn
from hyperfringe.io.parsing.conventions import decoded
from hyperfringe.io.parsing.measurement import DIMS, FormatError, Slices, from_points, lazy_values, measurement
from hyperfringe.io.parsing.units import (
    axis_unit_of,
    is_axis,
    may_be_wavenumbers,
    micrometres_per,
    quantity_named,
    seconds_per,
)
from hyperfringe.status import ARBITRARY

_AXIS_NAME = r"wave ?num|wave ?len|^wns?\b|^nu$|^wav$|^w$|energy|freq|lambda|spectral|^bands?$|axis|cm-1"
_DIM_NAMES = {
    "time": r"^t$|^time|^frames?$",
    "y": r"(^|[_ ])y($|[_ ]|pos)|^rows?$|^lines?$",
    "x": r"(^|[_ ])x($|[_ ]|pos)|^col(umn)?s?$",
    "spectrum": r"^spectrum$",
}
_BESIDE = ("x", "y", "time", "xy", "map_x", "map_y")
_OUR_RESULTS, _OUR_ERRORS = ("corrected", "absorbance"), ("error_draws", "spectrum_error")


@dataclass(frozen=True)
class Entry:
    """A numeric array in a container. ``read`` can be sent to another process."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[Slices], np.ndarray]
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    check: Callable[[], None] | None = None  # refuses an array that is not all there

    @property
    def short_name(self) -> str:
        return self.name.rsplit("/", 1)[-1].lower()

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    def values(self) -> np.ndarray:
        return decoded(self.read, self.attrs, tuple(slice(None) for _ in self.shape))

    def require_data(self) -> None:
        if self.check:
            self.check()

    def text(self, *keys: str) -> str:
        return " ".join(str(self.attrs[key]) for key in keys if key in self.attrs)


def in_memory(name: str, values: np.ndarray, **more: Any) -> Entry:
    values = values.ravel() if sum(size > 1 for size in values.shape) == 1 and not more.get("dims") else values
    return Entry(name, values.shape, values.__getitem__, **more)


def from_entries(
    entries: Sequence[Entry], variable: str | None, *, lazy_as: str | None = None, file_attrs: Mapping[str, Any] = {}
) -> xr.DataArray:
    """The cube in a container; lazy if ``lazy_as`` names the file."""
    axes = [entry for entry in entries if _names_an_axis(entry)]
    if not axes and {entry.name.lower() for entry in entries} == {"x", "y"}:  # a plot's names for axis and spectra
        entries = [replace(entry, name={"x": "axis", "y": "spectra"}[entry.name.lower()]) for entry in entries]
        axes = [entry for entry in entries if _names_an_axis(entry)]
    found: dict[str, tuple[Entry, Entry | None]]
    found = {entry.name: (entry, axis) for entry in entries if entry not in axes and (axis := _axis_for(entry, axes))}
    found = {name: pair for name, pair in found.items() if name == variable or not _is_beside_spectra(pair[0], found)}
    if not found:
        found = _without_named_axis(entries)
    if not found:
        listing = ", ".join(f"{entry.name} {entry.shape}" for entry in entries[:8]) or "no numbers"
        raise FormatError(
            f"it holds {listing}, but no spectra with an axis. Save the axis beside them as 'wavenumber'."
        )
    entry, axis = found[_choose([entry for entry, _ in found.values()], variable).name]
    attrs = {**file_attrs, **entry.attrs}
    described = f"{entry.text('long_name', 'label') or entry.name} {entry.text('units')}".strip()
    named = [described, f"{entry.name} {entry.text('units')}", entry.short_name, entry.text("units")]
    labels: dict[str, Any] = {
        "label": attrs.get("quantity") or next(filter(None, map(_label, named)), ""),
        "origin": "lower" if attrs.get("origin") == "lower" else "upper",
        "acquired": str(attrs.get("acquired", "")),
        "variable": entry.name,
        "variables": list(found),
    }
    if attrs.get("quantity") == "absorbance" and is_reflected(attrs):  # as converted by this package
        labels["label"] = LOG_REFLECTANCE
    if np.shape(attrs.get("pixel_size", ())) == (2,):
        labels["pixel_size"] = tuple(attrs["pixel_size"])
    if attrs.get("units") == ARBITRARY:
        labels["units"] = ARBITRARY
    if axis is None:  # as OPUS exports it
        entry.require_data()
        table = entry.values()
        return measurement(table[:, 1] if table.shape[1] == 2 else table[:, 1:].T, table[:, 0], **labels)
    unit = axis.text("units", "unit")
    labels["unit"] = unit if axis_unit_of(unit) else axis.short_name
    if unit and not axis_unit_of(unit):
        raise FormatError(f"its axis '{axis.name}' is in {unit}. Save it in cm-1, um or nm.")
    return _cube(entry, axis, entries, lazy_as, labels)


def _label(words: str) -> str | None:
    """One letter stays as it is, since the values must bear it out."""
    return quantity_named(words) and (words.strip() if len(words.strip()) == 1 else quantity_named(words))


def _cube(entry: Entry, axis: Entry, entries: Sequence[Entry], lazy_as: str | None, labels: dict) -> xr.DataArray:
    spectral = _spectral_position(entry, axis)
    order = (*(i for i in range(len(entry.shape)) if i != spectral), spectral)
    shape = [entry.shape[i] for i in order]
    own = [entry.dims[i] for i in order[:-1]] if entry.dims else [""] * (len(shape) - 1)
    near = {other.short_name: other for other in entries if entry.name.startswith(other.group)}
    dims = _our_dims(own, shape[:-1], near)
    read = partial(transposed, partial(decoded, entry.read, entry.attrs), order)
    limited_chunks(dict(zip((*dims, WAVENUMBER), shape, strict=True)), lazy_as or entry.name)
    entry.require_data()
    values = lazy_values(read, dims, shape, lazy_as) if lazy_as else read(tuple(slice(None) for _ in shape))

    positions = _positions(near, int(np.prod(shape[:-1])))
    if positions and dims == ["spectrum"] and not entry.dims and values.nbytes < 2**28:
        return from_points(np.asarray(values), axis.values().ravel(), *positions, position_attrs={}, **labels)
    coords = {}
    for dim, name, size in zip(dims, own, shape, strict=False):
        if (coordinate := near.get(name.lower()) or near.get(dim)) and coordinate.shape == (size,):
            coords[dim] = _coordinate(dim, dim, coordinate)
    if positions and dims[-1:] == ["spectrum"] and "x" in near and "y" in near:
        coords |= {name: _coordinate(name, "spectrum", near[name]) for name in "xy"}
    if positions and dims == ["y", "x"] and not coords:
        x, y = (position.reshape(shape[:2]) for position in positions)
        if (x == x[0]).all() and (y == y[:, :1]).all():  # stage positions, which beamlines give in micrometres
            coords = {"x": ("x", x[0], {"units": "um"}), "y": ("y", y[:, 0], {"units": "um"})}
            labels["origin"] = "lower"
    cube = measurement(values, axis.values().ravel(), dims=dims, coords=coords, **labels)
    return cube.transpose(*(dim for dim in ("time", "spectrum", "y", "x") if dim in dims), ...)


def _our_dims(own: list[str], sizes: list[int], near: Mapping[str, Entry]) -> list[str]:
    """Each dimension's meaning: from its name, or the one vector of its length, or else its place in (time, y, x)."""
    dims = [next((ours for ours, names in _DIM_NAMES.items() if re.search(names, dim.lower())), "") for dim in own]
    for name in ("time", "y", "x"):
        fitting = [i for i, size in enumerate(sizes) if name in near and near[name].shape == (size,) and not dims[i]]
        if len(fitting) == 1 and name not in dims and (len(sizes) > 1 or name == "time"):
            dims[fitting[0]] = name
    unused = [dim for dim in DIMS[len(sizes) + 1] if dim not in dims]
    if dims.count("") != len(unused):
        unused = ["spectrum"]
    filled = [dim or (unused.pop(0) if unused else "") for dim in dims]
    if "" in filled or len(set(filled)) < len(filled):
        raise FormatError(f"its dimensions {own} cannot be told apart. Name them time, y and x.")
    return filled


def _names_an_axis(entry: Entry) -> bool:
    size = int(np.prod(entry.shape))
    named = re.search(_AXIS_NAME, entry.short_name.replace("_", " ")) or axis_unit_of(entry.text("units")) == "cm-1"
    if not (named and 1 < size == max(entry.shape)):
        return False
    if size > MAX_POINTS:
        raise FormatError(
            f"its axis '{entry.name}' has {size} points, past the limit of {MAX_POINTS}. Bin the spectra."
        )
    return is_axis(np.sort(entry.values().ravel()))


def _axis_for(entry: Entry, axes: Sequence[Entry]) -> Entry | None:
    """The nearest axis that fits one of the array's dimensions."""
    if not 1 <= len(entry.shape) <= 4:
        return None
    fitting = [axis for axis in axes if max(axis.shape) in entry.shape]
    if entry.dims and any(axis.dims for axis in fitting):
        fitting = [axis for axis in fitting if set(axis.dims) & set(entry.dims)]

    def nearness(axis: Entry) -> tuple[bool, int, bool]:
        above = entry.name.startswith(axis.group)
        return above, len(axis.group) * above, axis_unit_of(axis.short_name) == "cm-1"

    return max(fitting, key=nearness, default=None)


def _is_beside_spectra(entry: Entry, candidates: Mapping[str, tuple[Entry, Any]]) -> bool:
    """Such names mostly mean positions or classes. But chemometricians call their matrix of spectra X."""
    others = [other for other, _ in candidates.values() if other.short_name not in _BESIDE]
    is_matrix = len(entry.shape) > 1 and entry.short_name in ("x", "y")
    return entry.short_name in _BESIDE and any(not is_matrix or len(other.shape) > len(entry.shape) for other in others)


def _without_named_axis(entries: Sequence[Entry]) -> dict[str, tuple[Entry, Entry | None]]:
    """Matrices with wavenumbers in their first column; or else with the one vector that may be those."""
    matrices = [entry for entry in entries if len(entry.shape) == 2 and min(entry.shape) > 1]
    matrices = [entry for entry in matrices if 2 < entry.shape[0] <= MAX_POINTS]
    columns = {entry.name: entry.read((slice(None), slice(0, 1)))[:, 0] for entry in matrices}
    if likely := [entry for entry in matrices if may_be_wavenumbers(columns[entry.name])]:
        return {entry.name: (entry, None) for entry in likely}
    spectra = [entry for entry in entries if sum(size > 1 for size in entry.shape) > 1]
    lengths = {size for entry in spectra for size in entry.shape if 2 < size <= MAX_POINTS}
    vectors = [one for one in entries if one not in spectra and max(one.shape, default=0) in lengths]
    axes = [one for one in vectors if one.short_name not in _BESIDE and may_be_wavenumbers(one.values().ravel())]
    if len(axes) > 1:
        raise FormatError(f"{' or '.join(one.name for one in axes)} could be its axis. Save that one as 'wavenumber'.")
    if axes:
        warn(f"'{axes[0].name}' was taken to be the axis in cm-1, since no array is named as one.")
        return {entry.name: (entry, axes[0]) for entry in spectra if _axis_for(entry, axes)}
    return {entry.name: (entry, None) for entry in matrices if is_axis(columns[entry.name])}


def _choose(candidates: list[Entry], variable: str | None) -> Entry:
    if variable is not None:
        named = [entry for entry in candidates if variable.strip("/") in (entry.name, entry.name.rsplit("/", 1)[-1])]
        if not named:
            raise FormatError(
                f"it holds no spectra named '{variable}'. {suggest(variable, (c.name for c in candidates))}"
            )
        candidates = named
    candidates = [entry for entry in candidates if not entry.name.endswith(_OUR_ERRORS)] or candidates
    most = max(len(entry.shape) for entry in candidates)
    candidates = [
        entry for entry in candidates if entry.name in _OUR_RESULTS and len(entry.shape) >= most - 1
    ] or candidates
    candidates = [entry for entry in candidates if len(entry.shape) == most] or candidates
    for evident in (*_OUR_RESULTS, "ab"):
        candidates = [entry for entry in candidates if entry.short_name == evident] or candidates
    if len(candidates) > 1:
        listing = ", ".join(f"{entry.name} {entry.shape}" for entry in candidates[:12])
        raise FormatError(f"it holds several arrays of spectra: {listing}. Set variable to the one you mean.")
    return candidates[0]


def _spectral_position(entry: Entry, axis: Entry) -> int:
    named = [i for i, dim in enumerate(entry.dims) if dim in axis.dims or dim.lower() == axis.short_name]
    fitting = [i for i, size in enumerate(entry.shape) if size == max(axis.shape)]
    if named and named[0] in fitting:
        return named[0]
    if len(fitting) > 1:
        warn(f"'{entry.name}' has several dimensions as long as its axis; the last was taken to be the spectral one.")
    return fitting[-1]


def _positions(near: Mapping[str, Entry], count: int) -> list[np.ndarray]:
    prefix = "map_" * ("map_x" in near)  # as Quasar names them
    for name in {f"{prefix}x", f"{prefix}y", "xy"} & near.keys():
        near[name].require_data()
    if "xy" in near and near["xy"].shape == (count, 2):
        return list(near["xy"].values().astype(float).T)
    pair = [near[name] for name in (f"{prefix}x", f"{prefix}y") if name in near and near[name].shape == (count,)]
    return [entry.values() for entry in pair] if len(pair) == 2 else []


def _coordinate(name: str, dim: str, entry: Entry) -> tuple[str, np.ndarray, dict[str, str]]:
    entry.require_data()
    unit, values = entry.text("units"), entry.values()
    scale = seconds_per(unit) if name == "time" else micrometres_per(unit)
    if scale is None:
        return dim, values, {}
    values = values - values[0] if " since " in unit else values
    return dim, values.astype(float) * scale, {"units": "s" if name == "time" else "um"}


def transposed(read: Callable[[Slices], np.ndarray], order: tuple[int, ...], slices: Slices) -> np.ndarray:
    return read(tuple(slices[order.index(i)] for i in range(len(order)))).transpose(order)


def plain_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The short attributes, as Python text, numbers and lists."""
    plain = {}
    for key in attrs:
        value = np.asarray(attrs[key]) if not isinstance(attrs[key], dict | list) else np.array(attrs[key], object)
        if value.size <= 4:
            items = [
                item.decode(errors="replace") if isinstance(item, bytes) else item for item in value.ravel().tolist()
            ]
            if items and all(isinstance(item, str | int | float) for item in items):
                plain[key] = items[0] if len(items) == 1 else items
    return plain
