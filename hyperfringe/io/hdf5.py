"""HDF5 files of any layout, NetCDF-4 among them."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from hyperfringe.io.container import Entry, from_entries, plain_attrs
from hyperfringe.io.measurement import Options, Slices


def read(path: Path, options: Options) -> xr.DataArray:
    with h5py.File(path, "r", locking=False) as file:
        return from_entries(entries(file), options.variable, lazy_as=path.name, file_attrs=plain_attrs(file.attrs))


def entries(file: h5py.File) -> list[Entry]:
    path, found = Path(file.filename).resolve(), []

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu" and item.shape and item.size:
            attrs = plain_attrs({key: item.attrs[key] for key in item.attrs if not key.endswith("_LIST")})
            if not str(attrs.get("NAME", "")).startswith("This is a netCDF dimension but not"):
                found.append(Entry(name, item.shape, partial(_read_part, path, name), _dims(item), attrs))

    file.visititems(visit)
    return found


def _dims(dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.is_scale:
        return (dataset.name.rsplit("/", 1)[-1],)
    names = tuple(dim.label or (dim[0].name.rsplit("/", 1)[-1] if len(dim) else "") for dim in dataset.dims)
    return names if all(names) else ()


def _read_part(path: Path, name: str, slices: Slices) -> np.ndarray:
    with h5py.File(path, "r", locking=False) as file:
        return file[name][slices]
