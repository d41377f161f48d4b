"""Air removal as a correction: its settings, and its use on a chunk of spectra."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hyperfringe.correction.air.patterns import CO2, VAPOUR, Gas
from hyperfringe.correction.axis import sound_spectra
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_absorbance, axis_of
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import spans_in
from hyperfringe.settings import Section, Spectra

MOST_REFERENCES = 200
GASES = {gas.name: gas for gas in (VAPOUR, CO2)}


class Air(Section):
    """``remove_air`` explains the reference."""

    enabled: bool = False
    reference: Spectra = []


@dataclass(frozen=True)
class GasModel:
    """A gas that a sample holds."""

    name: str
    shapes: np.ndarray  # the first is its spectrum, with a highest point of 1; the others are its variations
    gls_operator: np.ndarray  # from a spectrum to their weights
    used: np.ndarray
    saturation: float

    def __call__(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        from hyperfringe.cube.screening import screen

        clean, _, unusable = screen(spectra, self.used, np.zeros(self.used.size), self.saturation)
        corrected = spectra.copy()
        return {self.name: np.where(unusable, np.nan, self.subtract(clean, corrected)), "corrected": corrected}

    def subtract(self, clean: np.ndarray, *targets: np.ndarray) -> np.ndarray:
        """Take the gas out of the targets, and return its amounts. These are read off spectra with no bad points."""
        from hyperfringe.correction.apply_kernel import subtract_rows

        read, changed = (spans_in(np.count_nonzero(rows, axis=0) > 0) for rows in (self.gls_operator, self.shapes))
        weights = np.sum([clean[:, a:b] @ self.gls_operator[:, a:b].T for a, b in read], axis=0)
        for target in targets:
            subtract_rows(target, weights, self.shapes, changed, np.float32(self.saturation))
        return weights[:, 0]

    def kernel(self) -> Kernel:
        words = GASES[self.name].words
        amount = Output({"long_name": f"{words} removed, at its highest point", "units": "absorbance"})
        spectrum = (WAVENUMBER, self.shapes[0], {"long_name": f"spectrum of {words}"})
        return Kernel(self, {self.name: amount}, xr.Dataset({f"{self.name}_spectrum": spectrum}))


@dataclass(frozen=True)
class GasRemoval:
    gas: Gas
    measured: list[tuple[np.ndarray, np.ndarray]]  # spectra of air, each with its axis
    saturation: float

    def check(self, nu: np.ndarray) -> None:
        """Any axis serves: a gas that it does not cover is not found."""

    def learn(self, nu: np.ndarray, sample: np.ndarray, allowed: np.ndarray | None = None) -> GasModel | None:
        from hyperfringe.correction.air.learning import learn_gas
        from hyperfringe.correction.air.measured import without_fringes
        from hyperfringe.cube.screening import mostly_bad

        measured = without_fringes(self.measured)
        used = np.ones(nu.size, bool) if allowed is None else allowed
        used = used & ~mostly_bad(sample, used, self.saturation)
        found = learn_gas(self.gas, nu, used, sound_spectra(sample, used, self.saturation), measured)
        return found and GasModel(self.gas.name, *found, used, float(self.saturation))

    def kernel(self, nu: np.ndarray, learnt: GasModel | None) -> Kernel:
        return learnt.kernel() if learnt else Kernel(_nothing, {})


def gas_removals(air: Air, saturation: float) -> dict[str, GasRemoval]:
    measured = _measured(air.reference)
    return {name: GasRemoval(gas, measured, saturation) for name, gas in GASES.items()}


def _nothing(spectra: np.ndarray) -> dict[str, np.ndarray]:
    return {}


def _measured(reference: xr.DataArray | list[xr.DataArray] | None) -> list[tuple[np.ndarray, np.ndarray]]:
    found = []
    for given in [] if reference is None else reference if isinstance(reference, list | tuple) else [reference]:
        spectra = as_absorbance(given, "reference")
        if spectra.size > MOST_REFERENCES * spectra.shape[-1]:
            raise HyperfringeError(f"reference: it holds more than {MOST_REFERENCES} spectra. Give a few, or a mean.")
        for values in np.asarray(spectra.values, float).reshape(-1, spectra.shape[-1]):
            known = np.isfinite(values)
            if known.sum() < 2 or not np.ptp(values[known]):
                raise HyperfringeError("reference: one of its spectra is empty or flat. Give measured air.")
            found.append((axis_of(spectra)[known], values[known]))
    return found
