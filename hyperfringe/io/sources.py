"""The table of formats: how each is recognised, which files belong to it, and who reads it."""

import re
import threading
import uuid
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.errors import HyperfringeError, one_line, printable, quietly
from hyperfringe.io.parsing.measurement import FormatError, Options, Slices, lazy_values
from hyperfringe.io.parsing.siblings import listing_once

Location = Path | str  # text is a URL


@dataclass(frozen=True)
class Format:
    """A reader module has ``read(path, options)``. If a measurement spans files, it has ``header_of`` and ``files``.

    If it may come with pictures in visible light, it has ``pictures``.
    """

    name: str
    module: str
    suffixes: str  # a regular expression
    has_companions: bool = False
    may_be_notes: bool = False  # beside files of another format

    def has_ending(self, path: Path) -> bool:
        return bool(re.fullmatch(self.suffixes, path.suffix[1:].lower()))

    @property
    def reader(self) -> ModuleType:
        return import_module(f"hyperfringe.io.formats.{self.module}")


ZARR = Format("Zarr", "zarr_group", "zarr")
TEXT = Format("text", "text", "csv|tsv|txt|dpt|dat|xy|xyz|asc|prn|tab", may_be_notes=True)
SHEETS = Format("Excel", "excel", "xlsx|xlsm", may_be_notes=True)
OPUS = Format("OPUS", "opus", r"\d+")
INTERFEROGRAMS = Format("Agilent interferograms", "interferograms", "seq|drd|bsp|dmt", has_companions=True)
FORMATS = (
    INTERFEROGRAMS,
    Format("Agilent", "agilent", "bsp|dmt|dmd|dms|dat|hdr", has_companions=True),
    Format("ENVI", "envi", "hdr|dat|img|raw|bsq|bil|bip|bin|envi|gz|", has_companions=True),
    Format("HDF5", "hdf5", "h5|hdf5|hdf|he5|nxs", has_companions=True),
    OPUS,
    Format("OMNIC", "omnic", "map|spa|spg|srs"),
    Format("PerkinElmer", "perkin_elmer", "fsm|sp"),
    Format("SPC", "spc", "spc"),
    Format("JCAMP-DX", "jcamp", "jdx|dx|jcm|jcamp"),
    Format("PTIR", "ptir", "ptir"),
    Format("MATLAB", "matlab", "mat"),
    Format("NetCDF", "netcdf", "nc|nc4|cdf"),
    Format("NumPy", "npz", "npz"),
    TEXT,
    SHEETS,
)


@dataclass(frozen=True)
class Source:
    """One measurement, under the path of its leading file."""

    path: Location
    format: Format

    @property
    def name(self) -> str:
        return printable(self.path.name) if isinstance(self.path, Path) else self.path

    def files(self) -> list[Location]:
        return self.format.reader.files(self.path) if self.format.has_companions else [self.path]


def identify(path: Location) -> Source | None:
    if isinstance(path, str) or path.is_dir():
        marked = isinstance(path, str) or any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))
        return Source(path, ZARR) if marked or Path(path).suffix.lower() == ".zarr" else None
    for candidate in FORMATS:
        if candidate.has_ending(path):
            leading = candidate.reader.header_of(path) if candidate.has_companions else path
            if leading:
                return Source(leading, TEXT if candidate is OPUS and _is_table(path) else candidate)
    return None


def _is_table(path: Path) -> bool:
    """OPUS leaves its own numbered ending on what it exports as text."""
    try:
        with path.open("rb") as stream:
            head = stream.read(4096)
    except OSError:
        return False
    text = head.replace(b"\0", b"") if head.startswith((b"\xff\xfe", b"\xfe\xff")) else head
    return b"\0" not in text and len(re.findall(rb"\d[ \t,;]+[-+.]?\d", text)) > 1


def is_paired(path: Path) -> bool:
    """Whether its ending is one of a header, or of the data that go with one."""
    return any(one.module in ("agilent", "envi") and one.has_ending(path) for one in FORMATS)


def may_be_data(path: Path) -> bool:
    """By its ending, even if the header that it needs is missing."""
    return bool(identify(path) or (path.suffix and any(one.has_ending(path) for one in FORMATS)))


def read(source: Source, options: Options) -> xr.DataArray:
    """What the file holds. However a reader or its library fails, the user gets one line."""
    try:
        if isinstance(source.path, Path) and source.path.is_file() and source.path.stat().st_size == 0:
            raise FormatError("it is empty. Copy or export it again.")
        return source.format.reader.read(source.path, options).assign_attrs(format=source.format.name)
    except HyperfringeError:
        raise
    except FormatError as error:
        raise HyperfringeError(f"{source.name}: {error}") from None
    except PermissionError:
        raise HyperfringeError(f"{source.name}: you have no permission to read it. Change that, or copy it.") from None
    except Exception as error:
        raise HyperfringeError(
            f"{source.name}: it cannot be read as {source.format.name} ({one_line(error)}). It is damaged, cut short "
            "or of another format; check its ending, or export it again."
        ) from None


def read_lazily(source: Source, options: Options) -> xr.DataArray:
    """As ``read``, but loaded values stay out of the task graph: whoever computes a chunk and lacks them reads them."""
    cube = read(source, options)
    if cube.chunks is not None:
        return cube
    anchored = Source(Path(source.path).resolve(), source.format)
    reading = _Reading(anchored, options, uuid.uuid4())
    with _cache_lock:
        _remember(reading, cube.values)
    dims = [str(dim) for dim in cube.dims[:-1]]
    return cube.copy(data=lazy_values(partial(_read_part, reading), dims, cube.shape, source.name))


class _Reading(NamedTuple):
    source: Source
    options: Options
    opening: uuid.UUID  # the file may have changed between two openings


CACHE_FILES, CACHE_BYTES = 256, 2**26  # and in any case two files, such as a sample and its background
_cache: dict[_Reading, np.ndarray] = {}
_cache_lock = threading.Lock()  # so that the threads that need a file parse it once


def _read_part(reading: _Reading, slices: Slices) -> np.ndarray:
    with _cache_lock:
        values = _cache.pop(reading, None)
        if values is None:
            with quietly(), listing_once():  # all was said when the file was opened
                values = read(reading.source, reading.options).values
        _remember(reading, values)
    return values[slices].copy()


def _remember(reading: _Reading, values: np.ndarray) -> None:
    _cache[reading] = values
    while len(_cache) > 2 and (len(_cache) > CACHE_FILES or sum(kept.nbytes for kept in _cache.values()) > CACHE_BYTES):
        del _cache[next(iter(_cache))]
