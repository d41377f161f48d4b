"""Copy measurements into a chunked Zarr store, uncorrected."""

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, Kernel, Output
from hyperfringe.io import store
from hyperfringe.io.locations import PathLike
from hyperfringe.io.paths import Inputs
from hyperfringe.io.workspace import workspace
from hyperfringe.pipeline.arrays import arrays_for, chunked, fill
from hyperfringe.pipeline.inputs import open_inputs
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.pipeline.tasks import Runner, progress_bars


def convert(inputs: Inputs, output: PathLike, recipe: Recipe, overwrite: bool) -> xr.DataArray:
    """Only the recipe's input section is used."""
    opened = open_inputs(inputs, recipe)
    cube = chunked(opened.cube, opened.cube.sizes[WAVENUMBER])
    kernel = Kernel(_unchanged, {str(cube.name): Output(cube.attrs, WAVENUMBER)})
    job = opened.job(["convert", recipe.input.model_dump()])
    with workspace(output, job, opened.protected, overwrite) as space, progress_bars() as progress:
        if not space.ready:
            arrays = arrays_for(cube, space.store)
            space.require_space(arrays.bytes_needed(kernel.outputs, cube.sizes))
            fill(Runner(None, progress), "Converting", arrays, kernel, cube)
            opened.require_unchanged()
            store.finish(space.store, cube.coords.to_dataset(), {"inputs": opened.records}, list(kernel.outputs))
    return cube


def _unchanged(spectra: np.ndarray) -> dict[str, np.ndarray]:
    return {"absorbance": spectra, "single_beam": spectra}
