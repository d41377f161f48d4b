"""Agilent focal-plane images: one tile (.bsp with .dat) or a mosaic (.dmt with .dmd tiles).

``agilent-format`` decodes the header. The tiles are mapped here, so that a chunk costs only its own bytes.
"""

import io
import math
import re
import struct
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.cube.axes import MAX_POINTS
from hyperfringe.errors import quietly, warn
from hyperfringe.io.parsing.measurement import FormatError, Options, Slices, lazy_values, measurement
from hyperfringe.io.parsing.raw import Raw
from hyperfringe.io.parsing.siblings import files_beside, sibling

PREAMBLE = 1020  # bytes before a tile's values
SPECTRA = (".dat", ".dmd")  # of a single tile, and of a mosaic's
_TILE_NUMBER = r"_(\d{4})_(\d{4})"
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def header_of(path: Path) -> Path | None:
    suffix = path.suffix.lower()
    stem = re.sub(_TILE_NUMBER + "$", "", path.stem) if suffix in (".dmd", ".drd") else path.stem
    header = sibling(path, stem + ".dmt") or sibling(path, stem + ".bsp")
    if suffix in (".dat", ".hdr"):  # without the header or the tiles, these may still be an ENVI export
        return header if header and tiles_of(header, SPECTRA) else None
    return header or path


def files(header: Path) -> list[Path]:
    return [header, *tiles_of(header, SPECTRA).values()]


def tiles_of(header: Path, suffixes: tuple[str, str]) -> dict[tuple[int, int], Path]:
    """The tiles by (column, row); row 0 is the top of the mosaic."""
    if header.suffix.lower() != ".dmt":
        single = sibling(header, header.stem + suffixes[0])
        return {(0, 0): single} if single else {}
    pattern = re.escape(header.stem.lower()) + _TILE_NUMBER + re.escape(suffixes[1])
    matches = ((re.fullmatch(pattern, name), path) for name, path in files_beside(header, f"{header.stem}_").items())
    return {(int(match[1]), int(match[2])): path for match, path in matches if match}


def read(path: Path, options: Options) -> xr.DataArray:
    header = read_header(path)
    step, first, count = struct.unpack_from("<d4xi4xi", header, 2216)
    values, labels = mosaic(path, header, SPECTRA, count)
    label = re.search(rb"enumber\x04\0\0\0.{8}([ -~]+)", header, re.DOTALL)
    axis = step * (first + np.arange(count))
    return measurement(values, axis, label=label[1].decode() if label else "", unit="cm-1", **labels)


def pictures(path: Path) -> list[tuple[Any, tuple[float, float], tuple[float, float]]]:
    """Beside a mosaic lies the part of the visible one that it covers. The first pixel's middle is our zero."""
    from PIL import Image

    if path.suffix.lower() != ".dmt" or not (cutout := sibling(path, "IrCutout.bmp")):
        return []
    with quietly():
        cube = read(path, Options())
    sizes = dict(zip("yx", cube.attrs["pixel_size"], strict=True))
    x, y = ((-sizes[dim] / 2, (cube.sizes[dim] - 0.5) * sizes[dim]) for dim in "xy")
    with Image.open(cutout, formats=["BMP"]) as picture:
        return [(picture.copy(), x, y)]


def read_header(path: Path) -> bytes:
    if path.suffix.lower() not in (".bsp", ".dmt"):
        raise FormatError(
            "its header (.bsp for a tile, .dmt for a mosaic) is missing. Keep all its files in one folder."
        )
    header = path.read_bytes()
    if not header.startswith(b"\xd0\xcf\x11\xe0") or len(header) % 512 or len(header) < 2560:
        raise FormatError("it is not a whole Agilent header. Copy it again.")
    return header


def setting(header: bytes, name: str) -> str:
    """A named text value of the header, which follows its length, written twice."""
    pattern = b"\0" + name.encode() + rb"\x04[\0-\x1f]{0,90}?([\x01-\x7f])\0\0\0\1\0\0\0([ -~]+)"
    match = re.search(pattern, header, re.DOTALL)
    return match[2][: match[1][0]].decode() if match else ""


def mosaic(path: Path, header: bytes, suffixes: tuple[str, str], count: int) -> tuple[Any, dict[str, Any]]:
    """The lazy image, with row 0 at the bottom as in the vendor's own stitched file, and its labels."""
    tiles = {place: tile.resolve() for place, tile in tiles_of(path, suffixes).items()}
    if not tiles:
        raise FormatError(f"its data files ({' or '.join(suffixes)}) are missing. Keep all its files in one folder.")
    sizes = {tile: tile.stat().st_size for tile in tiles.values()}
    side = math.isqrt(max(0, max(sizes.values()) - PREAMBLE) // (4 * count)) if 0 < count <= MAX_POINTS else 0
    for tile, size in sizes.items():
        if size != PREAMBLE + 4 * count * side**2 or side.bit_count() != 1:
            raise FormatError(
                f"{tile.name} does not hold a whole tile of {count} points. It is cut short; copy it again."
            )
    columns, rows = (
        max(_stated_tiles(header, name) if path.suffix.lower() == ".dmt" else 1, last + 1)
        for name, last in zip("XY", np.max(list(tiles), axis=0).tolist(), strict=True)
    )
    if missing := [f"{x:04d}_{y:04d}" for x, y in product(range(columns), range(rows)) if (x, y) not in tiles]:
        listing = ", ".join(missing[:8]) + " ..." * (len(missing) > 8)
        warn(
            f"{path.name}: {len(missing)} of its {columns * rows} tiles are missing ({listing}). Their pixels are NaN."
        )
    placed = {(rows - 1 - y, x): tile for (x, y), tile in tiles.items()}
    values = lazy_values(
        partial(_read_tiles, placed, side, count), ("y", "x"), (rows * side, columns * side, count), path.name
    )
    return values, {
        "origin": "lower",
        "pixel_size": _pixel_size(header, side),
        "acquired": _acquired(header),
        "tile": side,
        "missing_tiles": len(missing),
    }


def _stated_tiles(header: bytes, direction: str) -> int:
    """The extent is what was measured; where a header has both, the other number can be lower."""
    stated = (setting(header, name + direction) for name in ("MosaicExtent", "Mosaic Tiles "))
    return next((int(text) for text in stated if re.fullmatch(r"\d{1,3}", text)), 1)


def _read_tiles(tiles: Mapping[tuple[int, int], Path], side: int, count: int, slices: Slices) -> np.ndarray:
    part = np.full([piece.stop - piece.start for piece in slices], np.nan, np.float32)
    for place in product(*(range(piece.start // side, (piece.stop - 1) // side + 1) for piece in slices[:2])):
        if (tile := tiles.get((place[0], place[1]))) is not None:
            spans = [
                (max(s.start, i * side), min(s.stop, (i + 1) * side), i * side, s.start)
                for i, s in zip(place, slices, strict=False)
            ]
            inside = tuple(slice(low - corner, high - corner) for low, high, corner, _ in spans)
            target = tuple(slice(low - start, high - start) for low, high, _, start in spans)
            part[target] = Raw(tile, np.dtype("<f4"), PREAMBLE, (side, side, count), "bsq").read(inside)
    return part


def _pixel_size(header: bytes, side: int) -> tuple[float, float] | None:
    from agilent_format.agilent import _get_params

    try:
        params = _get_params(io.BytesIO(header))
    except (IndexError, KeyError, struct.error):
        return None
    detector = setting(header, "FPA Size X")  # a background does not say how its pixels were binned
    binning = params.get("PixelAggregationSize") or (int(detector) / side if detector.isdigit() else 1)
    size = params["FPA Pixel Size"] * binning
    return (size, size) if 0 < size < 1e4 else None


def _acquired(header: bytes) -> datetime | None:
    match = re.search(rb"day, (\w{3})\w* (\d\d?), (\d{4}) (\d\d?):(\d\d):(\d\d)", header)
    if not match or match[1].decode() not in _MONTHS.split():
        return None
    day, year, hour, minute, second = map(int, match.groups()[1:])
    return datetime(year, _MONTHS.split().index(match[1].decode()) + 1, day, hour, minute, second)
