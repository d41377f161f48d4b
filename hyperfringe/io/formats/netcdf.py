"""NetCDF. Version 4 is HDF5; the classic format is read by SciPy."""

from pathlib import Path

import h5py
import xarray as xr

from hyperfringe.io.formats import hdf5
from hyperfringe.io.parsing.container import from_entries, in_memory, plain_attrs
from hyperfringe.io.parsing.measurement import Options

_INTEGER_FILLS = {2: -32767, 4: -2147483647}  # by size, where a variable names none; bytes have none


def read(path: Path, options: Options) -> xr.DataArray:
    if h5py.is_hdf5(path):
        return hdf5.read(path, options)
    with xr.open_dataset(path, engine="scipy", decode_cf=False, mmap=False) as file:
        entries = [
            in_memory(str(name), array.values, dims=tuple(map(str, array.dims)), attrs=_with_fill(array))
            for name, array in file.variables.items()
            if array.dtype.kind in "fiu" and array.ndim and array.size
        ]
        return from_entries(entries, options.variable, file_attrs=plain_attrs(file.attrs))


def _with_fill(array: xr.Variable) -> dict:
    fill = _INTEGER_FILLS.get(array.dtype.itemsize) if array.dtype.kind == "i" else None
    return ({"_FillValue": fill} if fill else {}) | plain_attrs(array.attrs)
