"""Map a kernel over a cube's spectra: at once for NumPy data, lazily for Dask data."""

import operator
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hyperfringe.cube.axes import WAVENUMBER
from hyperfringe.cube.blas import one_blas_thread

BATCH_VALUES = 3 * 2**18  # at a time, so that all steps of a kernel find them in the processor's cache


@dataclass(frozen=True)
class Output:
    """One result of a kernel: a number per spectrum, or a row along ``dim``."""

    attrs: Mapping[str, Any]
    dim: str | None = None
    dtype: str = "float32"


@dataclass(frozen=True)
class Kernel:
    """A function from float32 spectra, shaped (count, points), to named results, and what those results are."""

    function: Callable[[np.ndarray], dict[str, np.ndarray]]
    outputs: Mapping[str, Output]
    constants: xr.Dataset = field(default_factory=xr.Dataset)  # the same for all pixels; its attrs describe the fit
    notes: tuple[str, ...] = ()  # for the user

    def __call__(self, block: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(over="ignore"):
            spectra = np.ascontiguousarray(block, dtype=np.float32).reshape(-1, block.shape[-1])
        size, results = max(BATCH_VALUES // spectra.shape[1], 1), {}
        with one_blas_thread():
            for start in range(0, max(len(spectra), 1), size):
                found = self.function(spectra[start : start + size])
                for name, output in self.outputs.items():
                    if len(spectra) <= size:
                        results[name] = found[name].astype(output.dtype, copy=False)
                        continue
                    if not start:
                        results[name] = np.empty((len(spectra), *found[name].shape[1:]), output.dtype)
                    results[name][start : start + size] = found[name]
        return {name: values.reshape(block.shape[:-1] + values.shape[1:]) for name, values in results.items()}


def map_spectra(kernel: Kernel, cube: xr.DataArray) -> xr.Dataset:
    """Apply a kernel to a cube that has been through ``as_cube``."""
    results = kernel(cube.values) if cube.chunks is None else _map_blocks(kernel, cube)
    variables = {
        name: (cube.dims[:-1] + ((output.dim,) if output.dim else ()), results[name], dict(output.attrs))
        for name, output in kernel.outputs.items()
    }
    spectral = kernel.constants.sizes.get(WAVENUMBER) or any(out.dim == WAVENUMBER for out in kernel.outputs.values())
    coords = {name: coord for name, coord in cube.coords.items() if spectral or WAVENUMBER not in coord.dims}
    mapped = xr.Dataset(variables, coords).assign(kernel.constants.data_vars).assign_coords(kernel.constants.coords)
    return mapped.assign_attrs(kernel.constants.attrs)


def shared(value: object) -> Any:
    """A value as one node of the task graph, so that a worker receives it once and not with every chunk."""
    return dask.delayed(value, name=f"shared-{uuid.uuid4().hex}", traverse=False)


def _map_blocks(kernel: Kernel, cube: xr.DataArray) -> dict[str, da.Array]:
    *leading, last = range(cube.ndim)
    opaque = np.empty((0,) * len(leading), object)
    packed = da.blockwise(_apply, leading, shared(kernel), None, cube.data, (*leading, last), meta=opaque)
    sizes = {**kernel.constants.sizes, WAVENUMBER: cube.shape[-1]}
    results = {}
    for name, output in kernel.outputs.items():
        new_axes = {last: sizes[output.dim]} if output.dim else {}
        index = (*leading, *new_axes)
        meta = np.empty((0,) * len(index), output.dtype)
        results[name] = da.blockwise(operator.getitem, index, packed, leading, name, None, new_axes=new_axes, meta=meta)
    return results


def _apply(kernel: Kernel, blocks: list[np.ndarray]) -> dict[str, np.ndarray]:
    return kernel(blocks[0])
