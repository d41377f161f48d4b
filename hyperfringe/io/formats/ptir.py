"""Photothermal PTIR Studio files: HDF5, with a group for each measurement and in it one for each channel."""

import re
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from hyperfringe.errors import suggest, warn
from hyperfringe.io.formats.hdf5 import open_file
from hyperfringe.io.parsing.container import plain_attrs
from hyperfringe.io.parsing.measurement import FormatError, Options, from_points
from hyperfringe.status import ARBITRARY


def read(path: Path, options: Options) -> xr.DataArray:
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
        chosen = [found for name, found in channels.items() if options.variable in (None, name)]
        if not chosen:
            raise FormatError("it holds no O-PTIR spectra in the layout of PTIR Studio 4. Export them as text.")
        axes = [group["Spectroscopic_Values"][0] for group, _ in chosen]
        single_points = all(len(channel["Raw_Data"]) == 1 for _, channel in chosen)
        if len(chosen) > 1 and not (single_points and all(np.array_equal(axis, axes[0]) for axis in axes)):
            raise FormatError(
                f"it holds several measurements. Set variable to one of: {', '.join(list(channels)[:12])}."
            )
        spectra = np.concatenate([channel["Raw_Data"][:] for _, channel in chosen])
        x, y = np.concatenate([_positions(group, len(channel["Raw_Data"])) for group, channel in chosen]).T
        stamp = re.fullmatch(
            r"(\d+)_(\d+)_(\d+)-(\d+)_(\d+)_(\d+)", str(plain_attrs(chosen[0][0].attrs).get("timestamp"))
        )
    warn(f"{path.name}: its photothermal signal is proportional to absorbance, and is used as such, in its own units.")
    acquired = "{}-{}-{}T{}:{}:{}".format(*stamp.groups()) if stamp else None
    return from_points(
        spectra,
        axes[0],
        x,
        y,
        label="absorbance",
        units=ARBITRARY,
        unit="cm-1",
        acquired=acquired,
        variables=list(channels),
    )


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
