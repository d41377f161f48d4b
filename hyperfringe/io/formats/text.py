"""Text tables of any layout, separator and encoding."""

from functools import partial
from pathlib import Path

import xarray as xr

from hyperfringe.io.parsing.decoding import read_lines
from hyperfringe.io.parsing.measurement import Options
from hyperfringe.io.parsing.text import from_lines


def read(path: Path, options: Options) -> xr.DataArray:
    return from_lines(partial(read_lines, path), options.variable)
