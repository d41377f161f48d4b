"""Remove interference fringes from FTIR hyperspectral images.

The names in ``__all__`` are public; everything else is private. They load on first use, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hyperfringe._version import __version__
from hyperfringe.errors import HyperfringeError, HyperfringeWarning
from hyperfringe.status import Status

if TYPE_CHECKING:
    from hyperfringe import optics, simulate
    from hyperfringe.analysis.cells import track_cells
    from hyperfringe.analysis.chemogram import chemogram
    from hyperfringe.analysis.denoise import denoise
    from hyperfringe.analysis.derivative import derivative
    from hyperfringe.analysis.mask import cell_mask
    from hyperfringe.analysis.normalize import normalize
    from hyperfringe.analysis.pca import pca
    from hyperfringe.analysis.peak import peak
    from hyperfringe.analysis.segment import segment
    from hyperfringe.analysis.smooth import smooth
    from hyperfringe.analysis.unmix import unmix
    from hyperfringe.correction.air.remove import remove_air
    from hyperfringe.correction.reference import reference_spectrum
    from hyperfringe.correction.remove import remove_fringes, remove_scattering
    from hyperfringe.correction.setup import Setup
    from hyperfringe.correction.thickness import thickness
    from hyperfringe.inversion.film.invert import invert_film
    from hyperfringe.inversion.sphere.invert import invert_sphere, sphere_size
    from hyperfringe.io.open import open_cube
    from hyperfringe.pipeline.batch.batch import batch
    from hyperfringe.pipeline.run import run
    from hyperfringe.report.figures import figures
    from hyperfringe.report.page import write_report

__all__ = [
    "HyperfringeError",
    "HyperfringeWarning",
    "Setup",
    "Status",
    "__version__",
    "batch",
    "cell_mask",
    "chemogram",
    "denoise",
    "derivative",
    "figures",
    "invert_film",
    "invert_sphere",
    "normalize",
    "open_cube",
    "optics",
    "pca",
    "peak",
    "reference_spectrum",
    "remove_air",
    "remove_fringes",
    "remove_scattering",
    "run",
    "segment",
    "simulate",
    "smooth",
    "sphere_size",
    "thickness",
    "track_cells",
    "unmix",
    "write_report",
]

_FUNCTIONS = {
    "Setup": "correction.setup",
    "batch": "pipeline.batch.batch",
    "cell_mask": "analysis.mask",
    "chemogram": "analysis.chemogram",
    "denoise": "analysis.denoise",
    "derivative": "analysis.derivative",
    "normalize": "analysis.normalize",
    "invert_film": "inversion.film.invert",
    "invert_sphere": "inversion.sphere.invert",
    "sphere_size": "inversion.sphere.invert",
    "figures": "report.figures",
    "track_cells": "analysis.cells",
    "write_report": "report.page",
    "thickness": "correction.thickness",
    "open_cube": "io.open",
    "pca": "analysis.pca",
    "peak": "analysis.peak",
    "reference_spectrum": "correction.reference",
    "remove_air": "correction.air.remove",
    "remove_fringes": "correction.remove",
    "remove_scattering": "correction.remove",
    "run": "pipeline.run",
    "segment": "analysis.segment",
    "smooth": "analysis.smooth",
    "unmix": "analysis.unmix",
}
_SUBMODULES = {"optics": "optics", "simulate": "simulate"}


def __getattr__(name: str) -> Any:
    if name in _FUNCTIONS:
        return getattr(import_module(f"hyperfringe.{_FUNCTIONS[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"hyperfringe.{_SUBMODULES[name]}")
    raise AttributeError(f"module 'hyperfringe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
