"""Photothermal PTIR Studio files. Both are HDF5: version 4 is read here, and version 5 by the vendor's library."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from hyperfringe.errors import suggest, warn
from hyperfringe.io.formats.hdf5 import open_file
from hyperfringe.io.parsing.container import plain_attrs
from hyperfringe.io.parsing.measurement import FormatError, Options, from_points, measurement
from hyperfringe.status import ARBITRARY

_SIGNAL: dict[str, Any] = {"label": "absorbance", "units": ARBITRARY, "unit": "cm-1"}


def read(path: Path, options: Options) -> xr.DataArray:
    with open_file(path) as file:
        is_fifth = "MEASUREMENTS" in file
    cube = (_read_fifth if is_fifth else _read_fourth)(path, options)
    warn(f"{path.name}: its photothermal signal is proportional to absorbance, and is used as such, in its own units.")
    return cube


def _read_fifth(path: Path, options: Options) -> xr.DataArray:
    import ptir5

    with ptir5.open(path) as file:
        found = [one for one in file.measurements if isinstance(one, ptir5.OPTIRSpectrum | ptir5.OPTIRHyperspectra)]
        labels = [one.label for one in found]
        named = {one.label if one.label and labels.count(one.label) == 1 else one.guid: one for one in found}
        if options.variable is not None and options.variable not in named:
            raise FormatError(f"it has no measurement '{options.variable}'. {suggest(options.variable, named)}")
        if not (chosen := [one for name, one in named.items() if options.variable in (None, name)]):
            raise FormatError("it holds no O-PTIR spectra. Export them as text.")
        first = chosen[0]
        attrs: dict[str, Any] = {**_SIGNAL, "variables": list(named)}
        if len(chosen) == 1 and isinstance(first, ptir5.OPTIRHyperspectra):
            size = (first.image_height_um / first.pixel_height, first.image_width_um / first.pixel_width)
            values = np.moveaxis(first.data, 0, -1)
            return measurement(values, first.x_values, pixel_size=size if all(size) else None, **attrs)
        if not all(
            isinstance(one, ptir5.OPTIRSpectrum) and np.array_equal(one.x_values, first.x_values) for one in chosen
        ):
            raise _several(named)
        coords = {"label": ("spectrum", [one.label for one in chosen])}
        return measurement(np.array([one.data for one in chosen]), first.x_values, coords=coords, **attrs)


def _read_fourth(path: Path, options: Options) -> xr.DataArray:
    """Each measurement has a group, and in it one for each channel."""
    with open_file(path) as file:
        channels = {
            f"{name}/{key}": (group, channel)
            for name, group in file.items()
            if name.startswith("Measurement") and "Spectroscopic_Values" in group
            for key, channel in group.items()
            if isinstance(channel, h5py.Group) and "Raw_Data" in channel and _is_infrared(channel)
        }
        if options.variable is not None and options.variable not in channels:
            raise FormatError(f"it has no infrared channel '{options.variable}'. {suggest(options.variable, channels)}")
        ticked = [found for found in channels.values() if _is_ticked(found[0])]
        if options.variable is None and 0 < len(ticked) < len(channels):
            warn(f"{path.name}: backgrounds and what is not ticked were left out.")
        chosen = [channels[options.variable]] if options.variable else ticked or list(channels.values())
        if not chosen:
            raise FormatError("it holds no O-PTIR spectra in the layout of PTIR Studio 4. Export them as text.")
        axes = [group["Spectroscopic_Values"][0] for group, _ in chosen]
        single_points = all(len(channel["Raw_Data"]) == 1 for _, channel in chosen)
        if len(chosen) > 1 and not (single_points and all(np.array_equal(axis, axes[0]) for axis in axes)):
            raise _several(channels)
        spectra = np.concatenate([channel["Raw_Data"][:] for _, channel in chosen])
        x, y = np.concatenate([_positions(group, len(channel["Raw_Data"])) for group, channel in chosen]).T
        stamp = re.fullmatch(
            r"(\d+)_(\d+)_(\d+)-(\d+)_(\d+)_(\d+)", str(plain_attrs(chosen[0][0].attrs).get("timestamp"))
        )
        names = [str(plain_attrs(group.attrs).get("Label", "")) for group, _ in chosen]
    acquired = "{}-{}-{}T{}:{}:{}".format(*stamp.groups()) if stamp else None
    coords = {"label": ("spectrum", names)} if single_points and all(names) else {}
    return from_points(spectra, axes[0], x, y, coords=coords, acquired=acquired, variables=list(channels), **_SIGNAL)


def _several(names: Iterable[str]) -> FormatError:
    return FormatError(f"it holds several measurements. Set variable to one of: {', '.join(list(names)[:12])}.")


def _is_ticked(group: h5py.Group) -> bool:
    attrs = plain_attrs(group.attrs)
    return bool(attrs.get("Checked", 1)) and not attrs.get("IsBackground", 0)


def _is_infrared(channel: h5py.Group) -> bool:
    attrs = plain_attrs(channel.attrs)
    return str(attrs.get("DataSignal", "")).endswith("/R") or bool(
        re.match(r"o-?ptir$|mirage amp", str(attrs.get("Label")).lower())
    )


def _positions(group: h5py.Group, count: int) -> np.ndarray:
    if count > 1:
        return group["Position_Values"][:, :2]
    attrs = plain_attrs(group.attrs)
    return np.array([[attrs.get("LocationX", np.nan), attrs.get("LocationY", np.nan)]])
