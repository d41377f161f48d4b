"""Galactic SPC. ``spc-io`` refuses sound files, such as those with unused bytes or unordered times, hence our own."""

import struct
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.io.parsing.measurement import FormatError, Options, measurement

_AXES = {0: "", 1: "cm-1", 2: "um", 3: "nm"}
_LABELS = {1: "interferogram", 2: "absorbance", 3: "kubelka-munk", 10: "log(1/R)", 11: "%T"}
_LABELS |= {128: "transmittance", 129: "reflectance", 130: "single-beam"}
_SECONDS = {4: 1.0, 5: 60.0}
_SHORT_VALUES, _MANY, _ANY_Z, _ORDERED_Z, _OWN_AXES, _LISTED_AXIS = 0x01, 0x04, 0x08, 0x10, 0x40, 0x80
_HEADER = 512  # bytes
_FLOATS = -128  # the exponent of values that are no scaled integers


def read(path: Path, options: Options) -> xr.DataArray:
    content = path.read_bytes()
    flags, version, _, exponent, points, first, last, count, x_kind, y_kind, z_kind, date = struct.unpack_from(
        "<BBBbIddIBBBxI", content
    )
    _refuse_unsupported(flags, version, x_kind)
    (log,), (z_step, planes) = struct.unpack_from("<I", content, 248), struct.unpack_from("<fI", content, 312)
    start, size = _HEADER + 4 * points * bool(flags & _LISTED_AXIS), 2 if flags & _SHORT_VALUES else 4
    if start + count * (32 + points * size) > min(log or len(content), len(content)) or not count * points:
        raise FormatError(
            f"its header promises {count} spectra of {points} points, which it does not hold. Copy it again."
        )
    record = [("", "u1"), ("exponent", "i1"), ("", "u2"), ("z", "<f4"), ("next_z", "<f4"), ("", "V20")]
    records = np.frombuffer(content, [*record, ("values", f"<i{size}", (points,))], count, start)
    spectra = _scaled(records["values"], records["exponent"] if flags & _MANY else np.full(count, exponent), exponent)
    axis = np.frombuffer(content, "<f4", points, _HEADER) if flags & _LISTED_AXIS else np.linspace(first, last, points)
    labels: dict = {"label": _LABELS.get(y_kind, ""), "unit": _AXES[x_kind], "acquired": _acquired(date)}
    if planes > 1 and count % planes == 0:
        return measurement(spectra.reshape(planes, -1, points), axis, **labels)
    z = records["z"].astype(float)
    if not flags & (_ANY_Z | _ORDERED_Z):  # evenly spaced, and only the first need say where it is
        z = z[0] + (z_step or records["next_z"][0] - z[0] or z[min(1, count - 1)] - z[0]) * np.arange(count)
    if count > 1 and z_kind in _SECONDS and np.unique(z[np.isfinite(z)]).size == count:
        times = ("time", _SECONDS[z_kind] * np.sort(z), {"units": "s"})
        return measurement(spectra[np.argsort(z)], axis, dims=("time",), coords={"time": times}, **labels)
    return measurement(spectra if count > 1 else spectra[0], axis, **labels)


def _scaled(stored: np.ndarray, exponents: np.ndarray, of_file: int) -> np.ndarray:
    values = stored * 2.0 ** (exponents.astype(int) - 8 * stored.itemsize)[:, None]
    if stored.itemsize == 4:
        floats = (exponents == _FLOATS) | (of_file == _FLOATS)
        values[floats] = stored[floats].view("<f4")
    return values


def _refuse_unsupported(flags: int, version: int, x_kind: int) -> None:
    if version in (0x4C, 0x4D):
        kind = "the old SPC layout (before 1996)" if version == 0x4D else "big-endian SPC"
        raise FormatError(f"it is in {kind}, which is not supported. Save it as current SPC, JCAMP-DX or text.")
    if version != 0x4B:
        raise FormatError("it does not begin as a Galactic SPC file does. Export it as JCAMP-DX or text.")
    if flags & _OWN_AXES:
        raise FormatError("each of its spectra has its own axis (XYXY), which is not supported. Export it as text.")
    if x_kind not in _AXES:
        raise FormatError(
            "its axis is neither wavenumber nor wavelength, so it is no infrared spectrum. Check the file."
        )


def _acquired(date: int) -> datetime | None:
    """Packed into 12, 4, 5, 5 and 6 bits."""
    try:
        return datetime(date >> 20, date >> 16 & 15, date >> 11 & 31, date >> 6 & 31, date & 63)
    except ValueError:
        return None
