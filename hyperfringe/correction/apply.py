"""What a correction has learnt, and its use on a chunk of spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from hyperfringe.correction.air.removal import GasModel
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.checks import Checks
from hyperfringe.correction.records import Entry, Fit, Learnt, Solved
from hyperfringe.cube import WAVENUMBER, Kernel, Output
from hyperfringe.cube.correcting import CORRECTED
from hyperfringe.regions import regions_of
from hyperfringe.status import Status

OUTPUTS = {
    **CORRECTED,
    "scale": Output({"long_name": "multiple of the reference"}),
    "residual": Output({"long_name": "RMS of what the model leaves", "units": "absorbance"}),
}
FIGURES = {
    "fringe_frequency": Output({"long_name": "fringe frequency, 4 pi n d", "units": "cm"}),
    "fringe_amplitude": Output({"long_name": "fringe amplitude, sqrt(2) times its RMS", "units": "absorbance"}),
    "thickness": Output({"long_name": "thickness of the sample", "units": "um"}),
    "cell_height": Output({"long_name": "height of the cell", "units": "um"}),
    "gap": Output({"long_name": "gap between the windows", "units": "um"}),
    "scattering": Output({"long_name": "RMS of the scattering that was removed", "units": "absorbance"}),
}


@dataclass(frozen=True)
class Adaptive:
    """The method that carries what a source finds on the bins to every point."""

    bins: Bins
    solve: Callable[[np.ndarray], Solved]
    interferents: np.ndarray  # at every point
    lengths: tuple[str, ...]
    sizes: dict[
        str, tuple[np.ndarray, np.ndarray]
    ]  # of what is removed: a weight for each bin, and rows that do not count
    faintest: float  # the amplitude from which a fringe has a frequency
    is_doubted: bool = False  # as a whole

    def __call__(self, spectra: np.ndarray, binned: np.ndarray) -> Fit:
        on_bins, weights, figures, is_poor = self.solve(binned)
        removed, found = self.bins.to_points(on_bins), {}
        if len(self.interferents):
            removed += np.float32(weights) @ self._sharp_interferents
        for name, (factors, rows) in self.sizes.items():
            rest = np.float32(on_bins) * factors
            rest -= rest @ rows.T @ rows
            found[name] = np.sqrt(np.vecdot(rest, rest))
        frequency, *lengths = np.where(is_poor, np.nan, np.maximum(figures.T, 0))
        found["fringe_frequency"] = np.where(
            (frequency > 0) & (found["fringe_amplitude"] > self.faintest), frequency, np.nan
        )
        return Fit(removed, found | dict(zip(self.lengths, lengths, strict=False)), is_poor | self.is_doubted)

    @cached_property
    def _sharp_interferents(self) -> np.ndarray:
        """What the bins lose of them."""
        smooth = self.bins.to_points(self.bins.across(self.bins.mean(self.interferents)))
        return (self.interferents - smooth).astype(np.float32)


@dataclass(frozen=True)
class FringeModel:
    learnt: Learnt
    checks: Checks
    used: np.ndarray
    saturated: np.ndarray
    saturation: float
    divides: bool  # each spectrum by its multiple of the reference
    height: float  # by which the reference is divided
    medium: np.ndarray  # a row of its absorbance, if one is removed
    carbon_dioxide: GasModel | None

    def kernel(self, nu: np.ndarray, method: str) -> Kernel:
        learnt, (kind, lengths, findings, warnings, assumed, changes, _) = self.learnt, self.learnt.description
        is_shaped = kind.model == "shaped"
        if_any = {
            "fringe_model": kind.model * (method == "adaptive"),
            "scattering_model": kind.model * is_shaped,
            "assumed_setup": assumed,
            "absorbance_of": "two passes through the sample, as on any mirror" * ("mirror" in assumed),
            "fitted_setup": [finding._asdict() for finding in findings],
            "setup_doubts": list(warnings),
            "learning_log": [_as_attribute(entry) for entry in learnt.log],
        }
        constants = constants_of(nu, learnt.reference / self.height, learnt.silent, self.used, self.saturated)
        constants.attrs |= {"method": method, "changes_bands": changes is not None} | {
            key: one for key, one in if_any.items() if one
        }
        names = ("fringe_frequency", "fringe_amplitude", *lengths, *["scattering"] * is_shaped)
        outputs = OUTPUTS | {name: FIGURES[name] for name in names}
        if self.carbon_dioxide:
            gas = self.carbon_dioxide.kernel()
            outputs, constants = outputs | dict(gas.outputs), constants.assign(gas.constants.data_vars)
        return Kernel(self, outputs, constants, learnt.notes)

    def __call__(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        from hyperfringe.correction.apply_kernel import likeness
        from hyperfringe.cube.screening import screen

        clean, flags, unusable = screen(spectra, self.used, self.learnt.reference, self.saturation)
        binned = self.learnt.bins.quick_mean(clean)
        removed, figures, is_poor = self.learnt.method(clean, binned)
        clean -= removed
        flags |= self.checks(binned, self.learnt.bins.quick_mean(clean)) * ~unusable
        corrected = np.subtract(spectra, removed, out=removed)
        if gas := self.carbon_dioxide:
            figures[gas.name] = gas.subtract(clean, corrected, clean)
        scale, figures["residual"] = likeness(
            clean, np.float32(self.learnt.reference * self.used), np.float32(self.used)
        )
        figures["scale"] = scale * self.height
        if self.divides:
            corrected /= np.where(scale > 0, figures["scale"], np.nan)[:, None]
            flags[~(scale > 0) & ~unusable] |= np.uint8(Status.NOT_FINITE | Status.POOR_FIT)
        corrected[unusable] = np.nan
        figures = {name: np.where(unusable, np.nan, values) for name, values in figures.items()}
        return figures | {"corrected": corrected, "status": flags | np.uint8(Status.POOR_FIT) * (is_poor & ~unusable)}


def constants_of(
    nu: np.ndarray, reference: np.ndarray, silent: np.ndarray, used: np.ndarray, saturated: np.ndarray
) -> xr.Dataset:
    """What every method says of the whole cube."""
    ranges = {"silent": silent, "skipped": ~used, "saturated": saturated}
    variable = WAVENUMBER, reference.astype(np.float32), {"long_name": "reference spectrum"}
    return xr.Dataset({"reference": variable}, attrs={name: regions_of(nu, points) for name, points in ranges.items()})


def _as_attribute(entry: Entry) -> dict:
    """JSON has no NaN."""
    return entry._asdict() | {"evidence": round(float(entry.evidence), 1) if np.isfinite(entry.evidence) else None}
