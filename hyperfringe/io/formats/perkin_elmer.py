"""PerkinElmer images (.fsm) and spectra (.sp): a 44-byte title, then blocks of (id, length, content)."""

import re
import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.io.parsing.measurement import MICROMETRES, FormatError, Options, measurement

_IMAGE_HEADER, _IMAGE_SPECTRUM = 5100, 5105
_DATASET, _RANGE, _COUNT, _X_UNIT, _Y_UNIT, _VALUES = 120, 35698, 35701, 35703, 35704, 35708
_MONTHS = [b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov", b"Dec"]


def read(path: Path, options: Options) -> xr.DataArray:
    data = memoryview(path.read_bytes())
    if data[:4] != b"PEPE":
        raise FormatError("it does not begin as a binary PerkinElmer file does. If it is text, end its name in .asc.")
    blocks = list(_blocks(data[44:]))
    first = dict(reversed(blocks))
    if _IMAGE_HEADER in first:
        cube = _image(first[_IMAGE_HEADER], [content for key, content in blocks if key == _IMAGE_SPECTRUM])
    elif _DATASET in first:
        cube = _spectrum(dict(_blocks(first[_DATASET])))
    else:
        raise FormatError("it holds neither an image nor a spectrum. Save it again.")
    if stamp := re.search(rb"\w{3} (\w{3}) ([ \d]\d) (\d\d):(\d\d):(\d\d) (\d{4})", data[:65536]):
        day, hour, minute, second, year = map(int, stamp.groups()[1:])
        if stamp[1] in _MONTHS:
            cube.attrs["acquired"] = datetime(year, _MONTHS.index(stamp[1]) + 1, day, hour, minute, second).isoformat()
    return cube


def _blocks(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 6 <= len(data):
        key, length = struct.unpack_from("<HI", data, position)
        position += 6 + length
        if position > len(data):
            raise FormatError("a block claims more data than the file holds. It is cut short; copy it again.")
        yield key, data[position - length : position]


def _text(data: memoryview, position: int) -> tuple[str, int]:
    end = position + 2 + struct.unpack_from("<H", data, position)[0]
    return bytes(data[position + 2 : end]).decode("latin-1"), end


def _image(header: memoryview, spectra: list[memoryview]) -> xr.DataArray:
    position = _text(header, 0)[1]
    dx, dy, _, first, last, _, _, x0, y0, _, columns, rows, count = struct.unpack_from("<10d3I", header, position)
    position, words = position + 92, []
    for _ in range(4):
        word, position = _text(header, position)
        words.append(word)
    if not spectra or len(spectra) != rows * columns or any(len(spectrum) != 4 * count for spectrum in spectra):
        raise FormatError(
            f"its header promises {rows} x {columns} spectra of {count} points, but it holds {len(spectra)}. "
            "It is cut short; copy it again."
        )
    return measurement(
        np.array([np.frombuffer(spectrum, "<f4") for spectrum in spectra]).reshape(rows, columns, count),
        np.linspace(first, last, count),
        unit=words[2],
        label=_label(words[3]),
        coords={
            "y": ("y", y0 + dy * np.arange(rows), MICROMETRES),
            "x": ("x", x0 + dx * np.arange(columns), MICROMETRES),
        },
        origin="lower",
    )


def _spectrum(members: dict[int, memoryview]) -> xr.DataArray:
    """Each member starts with two bytes that give its type."""
    first, last = struct.unpack_from("<2d", members[_RANGE], 2)
    values = np.frombuffer(members[_VALUES][6:], "<f8")
    if values.size != struct.unpack_from("<I", members[_COUNT], 2)[0]:
        raise FormatError("it holds another number of points than its header says. Copy it again.")
    unit, label = (_text(members[key], 2)[0] for key in (_X_UNIT, _Y_UNIT))
    return measurement(values, np.linspace(first, last, values.size), unit=unit, label=_label(label))


def _label(unit: str) -> str:
    return "single-beam" if unit.upper() == "EGY" else unit
