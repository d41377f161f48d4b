"""Open a measurement as a cube of absorbance."""

import xarray as xr

from hyperfringe.io import formats
from hyperfringe.io.absorbance import find_quantity, in_wavenumbers, to_absorbance
from hyperfringe.io.measurement import Options
from hyperfringe.io.paths import Inputs, find_sources
from hyperfringe.io.units import chosen_quantity


def open_cube(path_or_paths: Inputs, *, quantity: str | None = None, variable: str | None = None) -> xr.DataArray:
    """Open a file as absorbance on an ascending wavenumber axis."""
    (source,) = find_sources(path_or_paths)
    cube = in_wavenumbers(formats.read_lazily(source, Options(variable)), None, source.name)
    found = find_quantity(cube, quantity and chosen_quantity(quantity), None, source.name)
    return to_absorbance(cube, found, source.name)


open_lazily = open_cube
