"""Galactic SPC, through ``spc-io``."""

import struct
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.io.measurement import FormatError, Options, measurement

_AXES = {0: "", 1: "cm-1", 2: "um", 3: "nm"}
_LABELS = {1: "interferogram", 2: "absorbance", 3: "kubelka-munk", 10: "log(1/R)", 11: "%T"}
_LABELS |= {128: "transmittance", 129: "reflectance", 130: "single-beam"}
_SECONDS = {4: 1.0, 5: 60.0}
_SHORT_VALUES, _MANY, _OWN_AXES, _LISTED_AXIS = 0x01, 0x04, 0x40, 0x80


def read(path: Path, options: Options) -> xr.DataArray:
    from spc_io.low_level.spc_raw import SpcRaw

    with path.open("rb") as stream:
        flags, version, _, exponent, points, first, last, count, x_kind, y_kind, z_kind = struct.unpack(
            "<BBBbIddIBBB", stream.read(31)
        )
        _refuse_unsupported(flags, version, x_kind)
        needed = (
            512 + 4 * points * bool(flags & _LISTED_AXIS) + count * (32 + points * (2 if flags & _SHORT_VALUES else 4))
        )
        if needed > path.stat().st_size or not count * points:
            raise FormatError(
                f"its header promises {count} spectra of {points} points, which it does not hold. Copy it again."
            )
        stream.seek(0)
        file = SpcRaw.from_bytes_io(stream)
    if not flags & _MANY:  # then the file's exponent counts, but spc-io applies the spectrum's
        file.subs[0].header.subexp = exponent
    spectra = np.array([spectrum.yarray for spectrum in file.subs])
    axis = np.array(file.xarray) if flags & _LISTED_AXIS else np.linspace(first, last, points)
    labels: dict = {
        "label": _LABELS.get(y_kind, ""),
        "unit": _AXES[x_kind],
        "acquired": _acquired(file.main_header.fdate),
    }
    planes = file.main_header.fwplanes
    if planes > 1 and count % planes == 0:
        return measurement(spectra.reshape(planes, -1, points), axis, **labels)
    if count > 1 and z_kind in _SECONDS:
        times = _SECONDS[z_kind] * np.array([spectrum.z for spectrum in file.subs], dtype=float)
        return measurement(spectra, axis, dims=("time",), coords={"time": ("time", times, {"units": "s"})}, **labels)
    return measurement(spectra if count > 1 else spectra[0], axis, **labels)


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


def _acquired(date: object) -> datetime | None:
    try:
        return datetime(*(getattr(date, part) for part in ("year", "month", "day", "hour", "min")))
    except ValueError:
        return None
