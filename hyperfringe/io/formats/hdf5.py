"""HDF5 files of any layout, NetCDF-4 among them."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from hyperfringe.errors import warn
from hyperfringe.io.parsing.container import Entry, from_entries, plain_attrs
from hyperfringe.io.parsing.measurement import FormatError, Options, Slices

LEAST_WRITTEN = 0.001  # of an array's chunks; with fewer it is an empty shell


def read(path: Path, options: Options) -> xr.DataArray:
    with open_file(path) as file:
        return from_entries(
            entries(file, strict=options.variable is None),
            options.variable,
            lazy_as=path.name,
            file_attrs=plain_attrs(file.attrs),
        )


def header_of(path: Path) -> Path:
    return path


def files(path: Path) -> list[Path]:
    """With the files that its links and virtual datasets draw on."""
    found = [path]
    with suppress(OSError, RuntimeError, KeyError, FormatError), open_file(path) as file:  # ``read`` says what is wrong
        for _, dataset in _datasets(file, strict=False):
            others = [Path(dataset.file.filename), *(source for source, _ in _sources(dataset))]
            found.extend(other for other in others if other.is_file() and not other.samefile(path))
    return list(dict.fromkeys(found))


def open_file(path: Path) -> h5py.File:
    """Without a lock, unless this process has the file open already: HDF5 then wants the same setting."""
    for locking in (False, "best-effort"):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "already open for write" in str(error):
                raise FormatError("a program is writing it, or stopped while it did. Close it there first.") from None
            if "lock" not in str(error):
                raise
    return h5py.File(path, "r", locking=True)


def entries(file: h5py.File, strict: bool = True) -> list[Entry]:
    """If ``strict``, a link to a file that is gone is refused, since the spectra might be there."""
    path, found = Path(file.filename).resolve(), []
    is_netcdf = "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4", ".cdf")
    for name, item in _datasets(file, strict):
        if item.dtype.kind in "fiu" and item.shape and item.size:
            attrs = plain_attrs({key: item.attrs[key] for key in item.attrs if not key.endswith("_LIST")})
            # NetCDF keeps its default there, which bytes do not have. Elsewhere it marks only what was never written.
            if item.fillvalue != 0 and (item.dtype.itemsize > 1 if is_netcdf else _written_share(item) < 1):
                attrs.setdefault("_FillValue", item.fillvalue.item())
            if not str(attrs.get("NAME", "")).startswith("This is a netCDF dimension but not"):
                read_part, check = partial(_read_part, path, name), partial(_require_data, path, name)
                found.append(Entry(name, item.shape, read_part, _dims(item), attrs, check))
    return found


def _datasets(file: h5py.File, strict: bool) -> Iterator[tuple[str, h5py.Dataset]]:
    """Each once, also those behind links to other files, as NeXus has them."""
    groups, seen = [("", file)], {file.id}
    for prefix, group in groups:
        for key in group:
            link = group.get(key, getlink=True)
            item = None if isinstance(link, h5py.SoftLink) else group.get(key)
            if strict and item is None and isinstance(link, h5py.ExternalLink):
                raise FormatError(
                    f"'{prefix}{key}' lies in {link.filename}, which is missing. Restore it, or set variable."
                )
            if item is not None and item.id not in seen:
                seen.add(item.id)
                if isinstance(item, h5py.Group):
                    groups.append((f"{prefix}{key}/", item))
                elif isinstance(item, h5py.Dataset):
                    yield prefix + key, item


def _dims(dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.is_scale:
        return (dataset.name.rsplit("/", 1)[-1],)
    names = tuple(dim.label or (dim[0].name.rsplit("/", 1)[-1] if len(dim) else "") for dim in dataset.dims)
    return names if all(names) else ()


def _read_part(path: Path, name: str, slices: Slices) -> np.ndarray:
    with open_file(path) as file:
        return file[name][slices]


def _require_data(path: Path, name: str, within: tuple = ()) -> None:
    """HDF5 gives a fill value, and no error, for what was never written or lies in a file that is gone."""
    with open_file(path) as file:
        if name not in file or (path, name) in within:
            raise FormatError(f"part of it should be '{name}' in {path.name}, which is not there. Restore that file.")
        dataset = file[name]
        sources, shape = _sources(dataset), dataset.shape
        written = _written_share(dataset)
    for source, part in sources:
        if not source.is_file():
            raise FormatError(f"part of '{name}' lies in {source.name}, which is missing. Put it in {source.parent}.")
        _require_data(source, part, (*within, (path, name)))
    if written < LEAST_WRITTEN:
        raise FormatError(
            f"'{name}' claims {' x '.join(map(str, shape))} values, but next to none were written. Export it again."
        )
    if written < 1:
        warn(f"{path.name}: {1 - written:.1%} of '{name}' was never written. Those pixels hold no spectrum.")


def _written_share(dataset: h5py.Dataset) -> float:
    if dataset.is_virtual:
        creation = dataset.id.get_create_plist()
        spaces = [creation.get_virtual_vspace(number) for number in range(creation.get_virtual_count())]
        with suppress(RuntimeError, ValueError, OSError):  # a mapping without an end cannot be counted
            counts = [space.get_select_npoints() for space in spaces]
            return 1.0 if min(counts) < 0 else min(sum(counts) / dataset.size, 1.0)
        return 1.0
    if dataset.chunks is None:
        return float(dataset.id.get_storage_size() > 0 or bool(dataset.external))
    chunks = (math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return dataset.id.get_num_chunks() / math.prod(chunks)


def _sources(dataset: h5py.Dataset) -> list[tuple[Path, str]]:
    """Each file and array behind a virtual dataset, sought where HDF5 seeks it. Numbered patterns are left out."""
    if not dataset.is_virtual:
        return []
    own, creation = Path(dataset.file.filename).resolve(), dataset.id.get_create_plist()
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(own.parent)).split(os.pathsep)
    folders, found = [*map(Path, filter(None, prefixes)), own.parent, Path.cwd()], []
    named = (
        (creation.get_virtual_filename(number), creation.get_virtual_dsetname(number))
        for number in range(creation.get_virtual_count())
    )
    for file, name in dict.fromkeys(pair for pair in named if "%b" not in "".join(pair)):
        given = own if file == "." else Path(file.replace("%%", "%"))
        relative = Path(given.name) if given.is_absolute() else given
        places = [given] * given.is_absolute() + [folder / relative for folder in folders]
        found.append((next((place for place in places if place.is_file()), own.parent / relative), name))
    return found
