"""The Numba options of every kernel.

Kernels are serial and release the GIL: Dask supplies the parallelism, and ``parallel=True`` aborts under its threads.
Of fastmath only reordering is allowed, which lets sums vectorise; the full set would delete the NaN checks.
"""

import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

import hyperfringe.errors as errors

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


class _Announcer(event.Listener):
    """Says once that kernels are being compiled, on a terminal or for the command line."""

    has_spoken = False

    def on_start(self, compiling: event.Event) -> None:
        is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("hyperfringe.")
        if is_ours and not self.has_spoken and (errors.at_command_line or (sys.stderr and sys.stderr.isatty())):
            self.has_spoken = True
            print("Compiling the fit for this computer. It takes up to a minute, the first time only.", file=sys.stderr)

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache: compile in every process instead
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that only kernels call. It gets no entry from Python, which takes long to compile."""
    return register_jitable(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a small helper inside a hot loop, which can be vectorised only if no call is left in it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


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
