"""The Numba options of every kernel.

Kernels are serial and release the GIL: Dask supplies the parallelism, and ``parallel=True`` aborts under its threads.
Of fastmath only reordering is allowed, which lets sums vectorise; the full set would delete the NaN checks.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache: compile in every process instead
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a small helper inside a hot loop, which can be vectorised only if no call is left in it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


@inline
def complex_exp(real: float, imaginary: float) -> complex:
    """exp(real + i imaginary) to 1e-8 or better, for real parts up to 40. Unlike the library's, it vectorises."""
    turns = np.floor(imaginary / (2 * np.pi) + 0.5)
    z = complex(max(real, -40.0) / 256, (imaginary - 2 * np.pi * turns) / 256)
    w = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040)))))))
    w *= w
    w *= w
    w *= w
    w *= w
    w *= w
    w *= w
    w *= w
    return w * w
