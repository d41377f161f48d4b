"""NumPy archives. Arrays of objects are pickles, which could run code, so they are passed over unread."""

import math
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.io.parsing.container import from_entries, in_memory
from hyperfringe.io.parsing.measurement import FormatError, Options


def read(path: Path, options: Options) -> xr.DataArray:
    entries = []
    with zipfile.ZipFile(path) as archive:
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            with archive.open(member) as stream:
                first_version = np.lib.format.read_magic(stream) == (1, 0)
                read_header = (
                    np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = read_header(stream)
                if dtype.kind not in "fiu" or not shape or not math.prod(shape):
                    continue
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise FormatError(f"'{member.filename}' claims more data than it holds. Save it again.")
                stream.seek(0)
                entries.append(in_memory(member.filename[:-4], np.lib.format.read_array(stream, allow_pickle=False)))
    return from_entries(entries, options.variable)
