"""ENVI: a text header beside a raw binary cube. ``spectral`` refuses headers that instruments write, hence our own."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.errors import warn
from hyperfringe.io.parsing.decoding import in_plain_forms, read_text
from hyperfringe.io.parsing.measurement import MICROMETRES, FormatError, Options, Slices, lazy_values, measurement
from hyperfringe.io.parsing.raw import INTERLEAVES, Raw
from hyperfringe.io.parsing.siblings import sibling
from hyperfringe.io.parsing.units import axis_unit_of, is_foreign_unit, micrometres_per
from hyperfringe.status import ARBITRARY

DATA_SUFFIXES = (".dat", ".img", ".raw", ".bsq", ".bil", ".bip", ".bin", ".envi", "")
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}


def header_of(path: Path) -> Path | None:
    if path.suffix.lower() == ".hdr":
        return path
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if plain.suffix.lower() in DATA_SUFFIXES:
        return next(filter(None, (sibling(path, f"{name}.hdr") for name in (plain.stem, plain.name, path.name))), None)
    return None


def files(header: Path) -> list[Path]:
    plain, packed = (
        list(filter(None, (sibling(header, header.stem + suffix + end) for suffix in DATA_SUFFIXES)))
        for end in ("", ".gz")
    )
    return [header, *(plain or packed)]


def read(path: Path, options: Options) -> xr.DataArray:
    fields = _fields(path)
    if len(files(path)) < 2:
        raise FormatError(f"its data file ({path.stem}.dat or .img) is missing. Keep both in one folder.")
    data, *rivals = files(path)[1:]
    if rivals:
        raise FormatError(f"both {data.name} and {rivals[0].name} could be its data. Move or rename one of them.")
    shape = tuple(_whole(fields, key, 1) for key in ("lines", "samples", "bands"))
    kind, interleave = _whole(fields, "data type", 1), fields.get("interleave", "").lower()
    if kind not in _TYPES or interleave not in INTERLEAVES:
        raise FormatError(
            f"data type {kind} with interleave '{interleave}' is not a cube of real numbers. Export floats."
        )
    if "byte order" not in fields and kind != 1:
        warn(f"{path.name}: its header gives no byte order, so little-endian (as on a PC) was assumed.")
    dtype = np.dtype((">" if _whole(fields, "byte order", 0, 0) else "<") + _TYPES[kind])
    if fields.get("read procedures"):
        raise FormatError("its header asks for a reader of its own ('read procedures'). Export it as ENVI Standard.")
    padding = (_frame_offsets(fields, f"{frame} frame offsets") for frame in ("major", "minor"))
    raw = Raw(data.resolve(), dtype, _whole(fields, "header offset", 0, 0), shape, interleave, *padding)
    is_packed = _whole(fields, "file compression", 0, 0) or data.suffix.lower() == ".gz"
    content = raw.unpacked() if is_packed else None
    _check_size(raw, data.stat().st_size if content is None else len(content), path.name)

    axis = _numbers(fields, "wavelength")
    if axis.size != shape[2]:
        raise FormatError(f"it lists {axis.size} wavelengths for {shape[2]} bands. Export it with its axis.")
    titles = [title.strip() for title in fields.get("z plot titles", "").split(",")]
    unit = fields.get("wavelength units", "")
    gain = _numbers(fields, "data gain values", 1.0) / _numbers(fields, "reflectance scale factor", 1.0)
    offsets, good = _numbers(fields, "data offset values", 0.0), _numbers(fields, "bbl", 1.0) != 0
    if any(part.size not in (1, shape[2]) for part in (gain, offsets, good)):
        raise FormatError("its gain values, offset values or bad band list do not match its bands. Export it again.")
    if not good.all():
        warn(f"{path.name}: its header marks {np.sum(~good)} bands as bad (bbl). They are kept as missing.")
    scaling = (gain * np.where(good, 1, np.nan), offsets, _numbers(fields, "data ignore value", np.nan)[0])
    return measurement(
        lazy_values(partial(_read_part, raw, scaling), ("y", "x"), shape, data.name)
        if content is None
        else _scaled(raw.view(content), *scaling),
        axis,
        label=titles[1] if len(titles) > 1 else "reflectance" * ("reflectance scale factor" in fields),
        unit=unit if axis_unit_of(unit) or is_foreign_unit(unit) else titles[0],
        acquired=fields.get("acquisition time"),
        **_from_our_export(fields),
        **_geometry(fields, shape),
    )


def _from_our_export(fields: dict[str, str]) -> dict:
    labels: dict = {"origin": "lower" if fields.get("origin") == "lower" else "upper"}
    labels |= {"elapsed": _numbers(fields, "elapsed seconds")[0]} if "elapsed seconds" in fields else {}
    return labels | ({"units": ARBITRARY} if fields.get("data units") == ARBITRARY else {})


def _frame_offsets(fields: dict[str, str], key: str) -> tuple[int, ...]:
    numbers = _numbers(fields, key, 0.0)
    if (numbers.size != 2 and numbers.any()) or (numbers < 0).any() or (numbers % 1).any():
        raise FormatError(f"its '{key}' is not two whole numbers of bytes. Correct the header, or export it again.")
    return tuple(int(number) for number in np.resize(numbers, 2))


def _check_size(raw: Raw, held: int, header: str) -> None:
    sizes = f"it describes {raw.size} bytes, but {raw.path.name} holds {held}"
    if held < raw.size:
        raise FormatError(f"{sizes}. It is cut short; copy it again.")
    if held > raw.size and any(raw.major + raw.minor):  # programs differ on what a frame is
        raise FormatError(f"{sizes}, so its frame offsets do not fit. Export it without them.")
    if held >= raw.size + math.prod(raw.shape[1:]) * raw.dtype.itemsize:
        warn(f"{header}: {sizes}. Check that they belong together.")


def _read_part(raw: Raw, scaling: tuple, slices: Slices) -> np.ndarray:
    return _scaled(raw.read(slices), *scaling)


def _scaled(values: np.ndarray, gain: np.ndarray, offsets: np.ndarray, ignored: float) -> np.ndarray:
    if not np.isnan(ignored):
        values = np.where(
            values == (values.dtype.type(ignored) if values.dtype.kind == "f" else ignored), np.nan, values
        )
    return values * gain + offsets if (gain != 1).any() or offsets.any() else values


def _fields(path: Path) -> dict[str, str]:
    text = in_plain_forms(read_text(path)).replace("\r", "\n")
    if not text.lstrip().upper().startswith("ENVI"):
        raise FormatError("it does not begin with the word ENVI, so it is no ENVI header. Check the file.")
    pairs = re.findall(r"^[ \t]*([^=\n;]+)=[ \t]*(?:\s*\{([^}]*)\}|([^\n]*))", text, re.MULTILINE)
    return {" ".join(key.lower().split()): (braced or plain).strip() for key, braced, plain in pairs}


def _whole(fields: dict[str, str], key: str, lowest: int, default: int | None = None) -> int:
    if key not in fields and default is not None:
        return default
    text = fields.get(key, "")
    if not re.fullmatch(r"[0-9]{1,18}", text) or int(text) < lowest:
        raise FormatError(
            f"its '{key}' is missing or not a valid whole number. Correct the header, or export it again."
        )
    return int(text)


def _numbers(fields: dict[str, str], key: str, default: float | None = None) -> np.ndarray:
    words = [word for word in re.split(r"[,\s]+", fields.get(key, "")) if word]
    try:
        return np.array(words or ([] if default is None else [default]), dtype=float)
    except ValueError:
        raise FormatError(
            f"its '{key}' is not a list of numbers in braces. It may be cut short; export it again."
        ) from None


def _geometry(fields: dict[str, str], shape: tuple[int, ...]) -> dict:
    """Pixel size, which ENVI gives as (x, y) in metres unless it names a unit, and the positions our export keeps."""
    geometry: dict = {"coords": {}}
    stated = fields.get("pixel size") or ",".join(fields.get("map info", "").split(",")[5:])
    sizes = re.findall(r"\d*\.?\d+(?:[eE][-+]?\d+)?", stated)[:2]
    unit = re.search(r"units\s*=\s*(\w+)", stated)
    scale = micrometres_per(unit[1] if unit else "m")
    if len(sizes) == 2 and scale and all(0 < float(size) * scale < 1e5 for size in sizes):
        geometry["pixel_size"] = tuple(round(float(size) * scale, 9) for size in sizes[::-1])
    for dim, size in zip("yx", shape, strict=False):
        if (positions := _numbers(fields, f"{dim} positions")).size == size:
            geometry["coords"][dim] = (dim, positions, MICROMETRES if "pixel_size" in geometry else {})
    return geometry
