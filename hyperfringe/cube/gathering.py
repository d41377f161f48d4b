"""Add up something over all chunks of a cube."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks

Found = TypeVar("Found")
FAN_IN = 4


def gathered(
    cube: xr.DataArray, of_block: Callable[[np.ndarray, Sequence[slice]], Any], conclude: Callable[[Any], Found]
) -> Found:
    """``of_block`` gets each chunk and its place. For a lazy cube, only what is concluded from their sum comes back."""
    if cube.chunks is None:
        return conclude(of_block(cube.values, [slice(None)] * cube.ndim))
    blocks = zip(cube.data.to_delayed().ravel(), slices_from_chunks(cube.chunks), strict=True)
    parts = [dask.delayed(of_block)(block, slices) for block, slices in blocks]
    while len(parts) > 1:
        parts = [dask.delayed(reduce)(add, parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
    return dask.delayed(conclude)(parts[0]).compute()
