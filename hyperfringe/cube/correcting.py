"""The one protocol that every correction meets, and how several are learnt and applied in turn."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr

from hyperfringe.cube.axes import axis_of
from hyperfringe.cube.mapping import Kernel, map_spectra
from hyperfringe.cube.sampling import learn
from hyperfringe.errors import warn


class Correction(Protocol):
    """Its fields are its settings, and the keys of its section in a recipe."""

    def check(self, nu: np.ndarray) -> None:
        """Refuse what is wrong whatever the data hold."""

    def learn(self, nu: np.ndarray, sample: np.ndarray) -> Any:
        """All that does not depend on the pixel, as records of plain arrays and numbers, which a store can keep."""

    def kernel(self, nu: np.ndarray, learnt: Any) -> Kernel:
        """What is applied to each chunk. Its outputs include ``corrected`` and ``status``."""


def correct(correction: Correction, cube: xr.DataArray) -> xr.Dataset:
    """What a correction's public function does."""
    nu = axis_of(cube)
    correction.check(nu)
    kernel = correction.kernel(nu, learn(partial(correction.learn, nu), cube))
    for note in kernel.notes:
        warn(note)
    return map_spectra(kernel, cube)


def in_turn(kernels: Sequence[Kernel]) -> Kernel:
    """Each takes what the one before has corrected. Their flags add up."""
    outputs = {name: output for kernel in kernels for name, output in kernel.outputs.items()}
    constants = xr.merge([kernel.constants for kernel in kernels], compat="no_conflicts", combine_attrs="no_conflicts")
    notes = tuple(note for kernel in kernels for note in kernel.notes)
    return Kernel(partial(_apply_in_turn, [kernel.function for kernel in kernels]), outputs, constants, notes)


def _apply_in_turn(functions: list, spectra: np.ndarray) -> dict[str, np.ndarray]:
    results = {"corrected": spectra, "status": np.zeros(len(spectra), np.uint8)}
    for function in functions:
        found = function(np.ascontiguousarray(results["corrected"], np.float32))
        results |= found | {"status": results["status"] | found["status"].astype(np.uint8)}
    return results
