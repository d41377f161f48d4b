"""The Numba options of every kernel.

Kernels are serial and release the GIL: Dask supplies the parallelism, and ``parallel=True`` aborts under its threads.
Of fastmath only reordering is allowed, which lets sums vectorise; the full set would delete the NaN checks.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache: compile in every process instead
        return numba.njit(**_OPTIONS)(function)
