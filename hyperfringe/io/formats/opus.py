"""Bruker OPUS: spectra and series through ``brukeropus``, images through the optional ``opusfc``."""

import math
import re
import struct
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.errors import suggest, warn
from hyperfringe.io.formats.interferograms import from_opus
from hyperfringe.io.parsing.measurement import MICROMETRES, FormatError, Options, from_points, measurement

# The blocks that can be opened, in order of preference: the user's name, brukeropus's, opusfc's, and the quantity.
_BLOCKS = [
    ("absorbance", "a", "AB", "absorbance"),
    ("transmittance", "t", "TR", "transmittance"),
    ("reflectance", "r", "REFL", "reflectance"),
    ("log-reflectance", "logr", "LREFL", "log(1/R)"),
    ("atr", "atr", "ATR", "absorbance"),
    ("sample", "sm", "SSC", "single-beam"),
    ("reference", "rf", "RSC", "single-beam"),
]
_INTERFEROGRAMS = {"interferogram": "igsm", "reference-interferogram": "igrf"}
_UNITS = {"WN": "cm-1", "MI": "um", "NM": "nm"}


def read(path: Path, options: Options) -> xr.DataArray:
    file = open_opus(path)
    if _is_image(file):
        return _read_image(path, options.variable)
    present = {name: (key, quantity) for name, key, _, quantity in _BLOCKS if key in file.all_data_keys}
    raw = [name for name, key in _INTERFEROGRAMS.items() if key in file.all_data_keys]
    if options.variable in _INTERFEROGRAMS or (raw and not present):
        values, axis, block = from_opus(file, options)
        return measurement(
            values,
            axis,
            label="single-beam",
            unit="cm-1",
            transformed=True,
            acquired=acquired(block),
            **series_labels(block),
        )
    name = _choose([*present, *raw], options.variable)
    key, quantity = present[name]
    block = getattr(file, key)
    if block.params.dxu not in _UNITS:
        raise FormatError(
            f"its {name} block has an axis in {block.params.dxu}, so it is no spectrum. Export absorbance."
        )
    values, axis = block.y, block.x
    if name == "sample" and options.own_background and "reference" in present and file.rf.y.ndim == 1:
        warn(f"{path.name}: it holds no ratio, so its sample spectrum was divided by its own reference.")
        order = np.argsort(file.rf.x)
        with np.errstate(all="ignore"):
            values = values / np.interp(axis, file.rf.x[order], file.rf.y[order], np.nan, np.nan)
        quantity = "transmittance"
    labels: dict[str, Any] = {
        "label": quantity,
        "unit": _UNITS[block.params.dxu],
        "variable": name,
        "variables": [*present, *raw],
    }
    return measurement(values, axis, acquired=acquired(block), **series_labels(block), **labels)


def open_opus(path: Path) -> Any:
    from brukeropus import read_opus

    with path.open("rb") as stream:
        head = stream.read(24)
        if not head.startswith(b"\n\n\xfe\xfe"):
            raise FormatError("it does not begin as an OPUS file does. Check its ending, or copy it again.")
        start, _, count = struct.unpack_from("<3I", head, 12)
        stream.seek(start)
        directory = np.frombuffer(stream.read(12 * min(count, 10_000)), "<u4").astype(np.int64)
    if directory.size != 3 * count or (4 * directory[1::3] + directory[2::3]).max(initial=0) > path.stat().st_size:
        raise FormatError("its directory lists more data than it holds. It is cut short; copy it again.")
    return read_opus(str(path))


def series_labels(block: Any) -> dict[str, Any]:
    if block.y.ndim == 1:
        return {}
    times = np.asarray(block.params.srt, dtype=float)
    if times[0] > 1e8 and (np.diff(times) > 0).all():  # seconds since 1970; other clocks have no stated unit
        return {"dims": ("time",), "coords": {"time": ("time", times - times[0], {"units": "s"})}}
    return {"dims": ("time",), "coords": {"time": ("time", np.arange(times.size, dtype=float), {"units": "frame"})}}


def acquired(block: Any) -> datetime | None:
    """With its time zone, without which a series would jump when the clocks change."""
    try:
        local, zone = (
            block.params.datetime,
            re.search(r"\(GMT(?:([-+])(\d+(?:\.\d+)?)(?::(\d\d))?)?\)", block.params.tim),
        )
    except (AttributeError, KeyError, ValueError):
        return None
    if not local or not zone:
        return local
    offset = timedelta(hours=float(zone[2] or 0), minutes=int(zone[3] or 0))
    return local.replace(tzinfo=timezone(-offset if zone[1] == "-" else offset))


def _is_image(file: Any) -> bool:
    """brukeropus sees an image as a series with a count of map points, or finds nothing in it."""
    several = [getattr(file, key).params for key in file.series_keys]
    counts = [
        math.prod(getattr(params, key) if key in params.keys() else 1 for key in ("npx", "npy"))  # noqa: SIM118 (no dict)
        for params in (file.params, *several)
    ]
    return bool(not file.all_data_keys or (max(counts) > 1 and (several or file.unmatched_data_blocks)))


def _choose(present: list[str], variable: str | None) -> str:
    if not present:
        raise FormatError("it holds no spectrum that can be read. Export it from OPUS as ENVI, MATLAB or text.")
    if variable is not None and variable not in present:
        raise FormatError(f"it has no block '{variable}'. {suggest(variable, present)}")
    return variable or present[0]


def _read_image(path: Path, variable: str | None) -> xr.DataArray:
    try:
        import opusFC
    except ImportError:
        raise FormatError(
            "it is an image, or holds no plain spectrum. "
            "Install the extra 'opus' ('pip install opusfc'), or export it from OPUS as ENVI or MATLAB."
        ) from None
    blocks = {block[0]: block for block in opusFC.listContents(str(path)) if block[1:] == ("3D", "NONE")}
    present = {name: (blocks[key], quantity) for name, _, key, quantity in _BLOCKS if key in blocks}
    name = _choose(list(present), variable)
    data = opusFC.getOpusData(str(path), present[name][0])
    started = data.parameters.get("SRT")
    labels: dict[str, Any] = {
        "label": present[name][1],
        "unit": _UNITS.get(data.parameters.get("DXU", "WN"), ""),
        "acquired": datetime.fromtimestamp(started, UTC) if started else None,
        "variable": name,
        "variables": list(present),
    }
    if hasattr(data, "regions"):
        spectra, x, y = (
            np.concatenate([getattr(part, key) for part in data.regions]) for key in ("spectra", "mapX", "mapY")
        )
        return from_points(spectra, data.x, x, y, **labels)
    coords = {"y": ("y", data.mapY, MICROMETRES), "x": ("x", data.mapX, MICROMETRES)}
    return measurement(data.spectra, data.x, coords=coords, origin="lower", **labels)
