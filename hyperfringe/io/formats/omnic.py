"""Thermo OMNIC maps, spectra, groups and series."""

import struct
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.errors import warn
from hyperfringe.io.parsing.measurement import FormatError, Options, from_points, measurement

_TABLE = 304  # where the table of blocks starts
_LABELS = {"transmittance": "%T"} | {
    f"unknown (code {code})": label
    for code, label in {11: "%R", 12: "log(1/R)", 20: "Kubelka-Munk", 21: "reflectance"}.items()
}
_HEADER = 2  # the key of a spectrum's, in the table
_SERIES_MARK = b"\x02\0\0\0\x18\0\0\0\0\0"  # in a series' header, its background's, and before its spectra


def read(path: Path, options: Options) -> xr.DataArray:
    return _read_map(path) if path.suffix.lower() == ".map" else _read_spectra(path)


def _read_map(path: Path) -> xr.DataArray:
    from ftir_map import read_omnic

    found = read_omnic(path)
    label = _LABELS.get(found.data_kind, found.data_kind)
    if found.axis_unit != "cm-1" and found.data_kind != "interferogram":
        raise FormatError(f"its axis is in {found.axis_unit}. Convert it to wavenumbers in OMNIC.")
    labels = {"label": label, "unit": "cm-1", "acquired": found.file_time}
    return from_points(found.spectra, found.axis, found.x, found.y, **labels)


def pictures(path: Path) -> list[tuple[Any, tuple[float, float], tuple[float, float]]]:
    from ftir_map import read_omnic
    from PIL import Image

    found = read_omnic(path).to_images() if path.suffix.lower() == ".map" else []
    return [(Image.fromarray(one.array), one.extent[:2], one.extent[2:]) for one in found if one.extent]


def _read_spectra(path: Path) -> xr.DataArray:
    """One spectrum (.spa), a group (.spg) or a series (.srs)."""
    suffix = path.suffix.lower()
    _require_whole(path)
    from spectrochempy_omnic import OMNICReader

    found = OMNICReader(path.read_bytes() + b"\0\0", suffix=suffix)  # its search for a text's end must stop
    if found.x_title not in ("wavenumbers", "wavelengths"):
        raise FormatError(f"its axis is '{found.x_title}', so it is no infrared spectrum. Save absorbance in OMNIC.")
    values, labels = np.asarray(found.data), {"label": f"{found.title} {found.units or ''}", "unit": found.x_units}
    if suffix == ".srs":
        # A series is stored from low wavenumbers to high, whatever its header says (SpectroChemPy's pull request 1594).
        warn(f"{path.name}: a series does not say which way its axis runs. Check that the bands are in their places.")
        time = ("time", _seconds(found), {"units": "s"})
        return measurement(values, np.sort(found.x), dims=("time",), coords={"time": time}, **labels)
    labels["acquired"] = datetime.fromtimestamp(float(np.ravel(found.y_timestamp)[0]), UTC)
    if len(values) == 1:
        return measurement(values[0], found.x, **labels)
    return measurement(values, found.x, coords={"label": ("spectrum", list(found.y_labels[1]))}, **labels)


def _seconds(series: Any) -> np.ndarray:
    """The library starts its minutes at the step, and calls the true start the collection's length."""
    minutes = np.asarray(series.y, float)
    start, step = float(series.collection_length), 60 * minutes[0]
    is_step = abs(start + (minutes.size - 1) * step - 60 * minutes[-1]) < 0.03 * minutes.size + step / 2
    return np.linspace(start, 60 * minutes[-1], minutes.size) if is_step else 60 * minutes


def _require_whole(path: Path) -> None:
    """The library reads past the end of a file that is cut short, and can loop there for ever."""
    with path.open("rb") as stream:
        head = stream.read(_TABLE + 16 * 2**16)
    if not head.startswith(b"Spectral ") or len(head) < _TABLE + 16:
        raise FormatError("it does not begin as an OMNIC file does. Check its ending, or copy it again.")
    if path.suffix.lower() == ".srs" and path.read_bytes().count(_SERIES_MARK) < 3:
        raise FormatError("it is cut short, or a kind of series that cannot be read. Copy it again, or save it as SPG.")
    layout = "<HQI8x" if head.startswith(b"Spectral Exte") else "<HII6x"  # a series may have wider offsets
    size, count = struct.calcsize(layout), struct.unpack_from("<H", head, 294)[0]
    entries = [struct.unpack_from(layout, head, _TABLE + size * entry) for entry in range(count)]
    if any(key and start + length > path.stat().st_size for key, start, length in entries):
        raise FormatError("its table lists more data than it holds. It is cut short; copy it again.")
    if path.suffix.lower() == ".spg":
        _require_alike(path.read_bytes(), [start for key, start, _ in entries if key == _HEADER])


def _require_alike(content: bytes, headers: list[int]) -> None:
    """The library takes a group's quantity from its first spectrum."""
    found = [struct.unpack_from("<4xIB3xB3xff", content, start) for start in headers]
    for number, (count, unit, quantity, *ends) in enumerate(found, start=1):
        if quantity != found[0][2]:
            raise FormatError(
                f"its spectrum {number} holds another quantity than the first, as a background would. "
                "Save the group without it."
            )
        if (count, unit, quantity, *ends) != found[0]:
            raise FormatError(f"the axes of its spectra 1 and {number} differ. Save those of one axis as a group.")
