"""A fixed sample of a cube's pixels: what is learnt from it cannot depend on chunks or workers."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from hyperfringe.cube.axes import WAVENUMBER, leading_dims
from hyperfringe.cube.blas import one_blas_thread

Learnt = TypeVar("Learnt")

PER_PATCH = 16
MORE_VALUES = 2**23  # that the sample of a correction may have, in up to four times as many spectra
PATCH_LENGTH = 1024


def sample_positions(count: int, patches: int, per_patch: int = PER_PATCH) -> np.ndarray:
    """Flat pixel numbers, spread over the cube in patches so that a large cube has few chunks read."""
    if count <= patches * per_patch:
        return np.arange(count)
    edges = np.linspace(0, count, patches + 1).astype(np.int64)
    lengths = np.minimum(np.diff(edges), PATCH_LENGTH)
    # Multiples of irrational numbers scatter evenly and never lock on to an image's rows.
    starts = edges[:-1] + ((np.diff(edges) - lengths) * (np.arange(patches) * 0.6180339887 % 1)).astype(np.int64)
    jitter = np.arange(patches * per_patch).reshape(patches, per_patch) * 0.7548776662 % 1
    within = (np.arange(per_patch) + jitter) / per_patch * lengths[:, None]
    return np.unique(starts[:, None] + within.astype(np.int64))


def sample_spectra(cube: xr.DataArray, patches: int | None = None) -> Any:
    """The sample, shaped (count, points); lazy if the cube is. By default, that which corrections learn from."""
    data = cube.transpose(*leading_dims(cube), WAVENUMBER).data
    if cube.ndim == 1:
        return data[None]
    per_patch = PER_PATCH if patches else int(np.clip(MORE_VALUES // (64 * data.shape[-1]), PER_PATCH, 4 * PER_PATCH))
    index = np.unravel_index(sample_positions(math.prod(data.shape[:-1]), patches or 64, per_patch), data.shape[:-1])
    return data[index] if cube.chunks is None else data.vindex[(*index, slice(None))]


def learn(function: Callable[[np.ndarray], Learnt], cube: xr.DataArray, patches: int | None = None) -> Learnt:
    """Call a function on the sample. For a lazy cube it runs where the data are, and only its result comes back."""
    sample = sample_spectra(cube, patches)
    if cube.chunks is None:
        return _call(function, sample)
    return dask.delayed(_call)(dask.delayed(function, traverse=False), sample).compute()


def _call(function: Callable[[np.ndarray], Learnt], sample: np.ndarray) -> Learnt:
    with one_blas_thread(), np.errstate(over="ignore"):
        return function(np.array(sample, dtype=np.float32, order="C"))
