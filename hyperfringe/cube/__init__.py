"""What a cube is, and the one way to map a kernel over its spectra."""

from hyperfringe.cube.axes import WAVENUMBER, as_absorbance, as_cube, axis_of, leading_dims, on_axis, pixel_chunks
from hyperfringe.cube.mapping import Kernel, Output, map_spectra, shared
from hyperfringe.cube.sampling import learn, sample_spectra

__all__ = [
    "WAVENUMBER",
    "Kernel",
    "Output",
    "as_absorbance",
    "as_cube",
    "axis_of",
    "leading_dims",
    "learn",
    "map_spectra",
    "on_axis",
    "pixel_chunks",
    "sample_spectra",
    "shared",
]
