"""NetCDF. Version 4 is HDF5; the classic format is read by SciPy."""

from pathlib import Path

import h5py
import xarray as xr

from hyperfringe.io import hdf5
from hyperfringe.io.container import from_entries, in_memory, plain_attrs
from hyperfringe.io.measurement import Options


def read(path: Path, options: Options) -> xr.DataArray:
    if h5py.is_hdf5(path):
        return hdf5.read(path, options)
    with xr.open_dataset(path, engine="scipy", decode_cf=False, mmap=False) as file:
        entries = [
            in_memory(str(name), array.values, dims=tuple(map(str, array.dims)), attrs=plain_attrs(array.attrs))
            for name, array in file.variables.items()
            if array.dtype.kind in "fiu" and array.ndim and array.size
        ]
        return from_entries(entries, options.variable, file_attrs=plain_attrs(file.attrs))
