"""Thermo OMNIC maps and spectra."""

import struct
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.io.parsing.measurement import FormatError, Options, from_points, measurement

_TABLE = 304  # where the table of blocks starts


def read(path: Path, options: Options) -> xr.DataArray:
    return _read_map(path) if path.suffix.lower() == ".map" else _read_spectrum(path)


def _read_map(path: Path) -> xr.DataArray:
    from ftir_map import read_omnic

    found = read_omnic(path)
    label = "%T" if found.data_kind == "transmittance" else found.data_kind
    if found.axis_unit != "cm-1" and found.data_kind != "interferogram":
        raise FormatError(f"its axis is in {found.axis_unit}. Convert it to wavenumbers in OMNIC.")
    labels = {"label": label, "unit": "cm-1", "acquired": found.file_time}
    return from_points(found.spectra, found.axis, found.x, found.y, **labels)


def _read_spectrum(path: Path) -> xr.DataArray:
    _require_whole(path)
    from spectrochempy_omnic import OMNICReader

    found = OMNICReader(path.read_bytes(), suffix=".spa")
    if found.x_title not in ("wavenumbers", "wavelengths"):
        raise FormatError(f"its axis is '{found.x_title}', so it is no infrared spectrum. Save absorbance in OMNIC.")
    return measurement(
        np.asarray(found.data)[0],
        found.x,
        label=f"{found.title} {found.units or ''}",
        unit=found.x_units,
        acquired=datetime.fromtimestamp(float(np.ravel(found.y_timestamp)[0]), UTC),
    )


def _require_whole(path: Path) -> None:
    """The library reads past the end of a file that is cut short, and can loop there for ever."""
    with path.open("rb") as stream:
        head = stream.read(8192)
    if not head.startswith(b"Spectral ") or len(head) < _TABLE + 16:
        raise FormatError("it does not begin as an OMNIC file does. Check its ending, or copy it again.")
    for entry in range(struct.unpack_from("<H", head, 294)[0]):
        key, start, length = struct.unpack_from("<HII", head, _TABLE + 16 * entry)
        if key and start + length > path.stat().st_size:
            raise FormatError("its table lists more data than it holds. It is cut short; copy it again.")
