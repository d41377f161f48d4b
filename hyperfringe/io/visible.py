"""The microscope's picture in visible light, and where it lies on a cube's image."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from PIL import Image, ImageOps

from hyperfringe.cube.binning import EXTENT
from hyperfringe.errors import HyperfringeError, one_line
from hyperfringe.io.sources import identify
from hyperfringe.store.locations import PathLike, is_url, local_path

FORMATS = ("PNG", "JPEG", "BMP", "TIFF")
LONGEST_SIDE = 1200


class Visible(NamedTuple):
    colours: np.ndarray  # (rows, columns, 4) bytes, with its rows and columns running as the cube's do
    rows: tuple[float, float]  # where it starts and ends, in pixels of the cube from its corner
    columns: tuple[float, float]


def open_picture(path: PathLike, cube: xr.DataArray) -> Visible:
    """It is taken to show just what was measured, the way up that the maps are drawn."""
    colours = _colours(_read(path))
    is_flipped = cube.attrs.get("origin") == "lower"
    rows, columns = cube.attrs.get(EXTENT, (cube.sizes["y"], cube.sizes["x"]))
    return Visible(colours[::-1] if is_flipped else colours, (0, rows), (0, columns))


def pictures_in(files: list[PathLike], cube: xr.DataArray) -> list[Visible]:
    """Those of the first of a measurement's files. Its reader gives each upright, with its ends in x and y."""
    path = local_path(files[0]) if files and not is_url(files[0]) else None
    source = identify(path) if path and path.is_file() else None
    if source is None or not hasattr(source.format.reader, "pictures") or not _has_places(cube):
        return []
    try:
        found = source.format.reader.pictures(Path(source.path))
    except (OSError, ValueError, KeyError) as error:
        raise HyperfringeError(
            f"{source.name}: its picture cannot be read ({one_line(error)}). Give another."
        ) from None
    side = max(LONGEST_SIDE // max(round(len(found) ** 0.5), 1), 32)
    return [
        Visible(_colours(picture, side)[::-1], _in_pixels(cube, "y", y), _in_pixels(cube, "x", x))
        for picture, x, y in found
    ]


def _has_places(cube: xr.DataArray) -> bool:
    return "pixel_size" in cube.attrs and all(dim in cube.indexes for dim in "yx")


def _in_pixels(cube: xr.DataArray, dim: str, ends: tuple[float, float]) -> tuple[float, float]:
    """A pixel's coordinate is that of its middle."""
    size, first = cube.attrs["pixel_size"]["yx".index(dim)], float(cube[dim][0])
    return (ends[0] - first) / size + 0.5, (ends[1] - first) / size + 0.5


def _read(path: PathLike) -> Image.Image:
    try:
        with Image.open(local_path(path), formats=FORMATS) as picture:
            return ImageOps.exif_transpose(picture)
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise HyperfringeError(
            f"{path}: it cannot be read as a picture ({one_line(error)}). Name a PNG, JPEG, BMP or TIFF file."
        ) from None


def _colours(picture: Image.Image, side: int = LONGEST_SIDE) -> np.ndarray:
    if picture.mode.startswith(("I", "F")):  # over 8 bits, which the conversion would clip
        values = np.nan_to_num(np.asarray(picture, float))
        picture = Image.fromarray((255 * (values - values.min()) / max(np.ptp(values), 1e-30)).astype(np.uint8))
    picture = picture.convert("RGBA")
    picture.thumbnail((side, side))
    return np.asarray(picture)
