"""What fringe removal has learnt, and its use on a chunk of spectra."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hyperfringe.correction.air.removal import GasModel
from hyperfringe.correction.basis import FIGURES, Learnt
from hyperfringe.cube import WAVENUMBER, Kernel, Output
from hyperfringe.cube.correcting import CORRECTED
from hyperfringe.regions import regions_of
from hyperfringe.status import BAD_DATA, Status

if TYPE_CHECKING:
    from hyperfringe.correction.checks import Checks

# Spectra at a time: few enough for the cache, or enough to be worth the many steps of the adaptive method
BATCH, ADAPTIVE_BATCH = 384, 1024

OUTPUTS = {
    **CORRECTED,
    "fringe_frequency": Output({"long_name": "fringe frequency, 4 pi n d", "units": "cm"}),
    "fringe_amplitude": Output({"long_name": "fringe amplitude, sqrt(2) times its RMS", "units": "absorbance"}),
    "scale": Output({"long_name": "multiple of the reference"}),
    "residual": Output({"long_name": "RMS of what the model leaves", "units": "absorbance"}),
}
LENGTHS = {
    "thickness": Output({"long_name": "thickness of the sample", "units": "um"}),
    "cell_height": Output({"long_name": "height of the cell", "units": "um"}),
    "gap": Output({"long_name": "gap between the windows", "units": "um"}),
}
SCATTERING = Output({"long_name": "RMS of the scattering that was removed", "units": "absorbance"})


@dataclass(frozen=True)
class FringeModel:
    learnt: Learnt
    checks: "Checks"
    used: np.ndarray
    saturated: np.ndarray
    saturation: float
    divides: bool  # each spectrum by its multiple of the reference
    height: float  # by which the reference is divided
    carbon_dioxide: GasModel | None

    def kernel(self, nu: np.ndarray, method: str) -> Kernel:
        attrs = {"method": method} | ({"fringe_model": self.learnt.kind.model} if method == "adaptive" else {})
        reference = (self.learnt.reference / self.height).astype(np.float32)
        constants = xr.Dataset(
            {"reference": (WAVENUMBER, reference, {"long_name": "reference spectrum"})},
            attrs={**attrs, "silent": regions_of(nu, self.learnt.silent), "skipped": regions_of(nu, ~self.used)},
        )
        constants.attrs["saturated"] = regions_of(nu, self.saturated)
        setup = self.learnt.setup
        constants.attrs["changes_bands"] = self.learnt.changes_bands
        if setup.assumed:
            constants.attrs["assumed_setup"] = setup.assumed
        if "mirror" in setup.assumed:
            constants.attrs["absorbance_of"] = "two passes through the sample, as on any mirror"
        outputs = OUTPUTS | {name: LENGTHS[name] for name in setup.lengths}
        if setup.findings:
            constants.attrs["fitted_setup"] = [finding._asdict() for finding in setup.findings]
        if setup.doubts:
            constants.attrs["setup_doubts"] = list(setup.doubts)
        if self.learnt.scatters:
            outputs["scattering"], constants.attrs["scattering_model"] = SCATTERING, self.learnt.kind.model
        if self.carbon_dioxide:
            gas = self.carbon_dioxide.kernel()
            outputs, constants = outputs | dict(gas.outputs), constants.assign(gas.constants.data_vars)
        return Kernel(self, outputs, constants, self.learnt.notes)

    def __call__(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        size, corrected = BATCH if self.learnt.kind.model == "sinusoids" else ADAPTIVE_BATCH, np.empty_like(spectra)
        batches = [slice(start, start + size) for start in range(0, max(len(spectra), 1), size)]
        found = [self._correct(spectra[batch], corrected[batch]) for batch in batches]
        return {"corrected": corrected} | {name: np.concatenate([one[name] for one in found]) for name in found[0]}

    def _correct(self, spectra: np.ndarray, corrected: np.ndarray) -> dict[str, np.ndarray]:
        """Fill ``corrected``, and return the other results."""
        from hyperfringe.cube.screening import screen

        clean, flags, unusable = screen(spectra, self.used, self.learnt.reference, self.saturation)
        fit = self.learnt.method(clean)
        figures = {name: getattr(fit, name) for name in FIGURES + ("scattering",) * self.learnt.scatters}
        if fit.lengths is not None:
            figures |= dict(zip(self.learnt.setup.lengths, fit.lengths.T, strict=True))
        np.subtract(spectra, fit.removed, out=corrected)
        sound = clean - fit.removed
        flags |= self.checks(clean, sound) * ~unusable
        if gas := self.carbon_dioxide:
            corrected[:], figures[gas.name] = gas.taken_from(corrected, sound)
            rest = (corrected - np.outer(fit.scale, self.learnt.reference).astype(np.float32))[:, self.used]
            figures["residual"] = np.where(
                flags & BAD_DATA, fit.residual, np.sqrt(np.vecdot(rest, rest) / rest.shape[1])
            )
        scale = figures["scale"] = fit.scale * self.height
        if self.divides:
            corrected /= np.where(scale > 0, scale, np.nan)[:, None]
            flags[~(scale > 0) & ~unusable] |= np.uint8(Status.NOT_FINITE)
        corrected[unusable] = np.nan
        poor = (fit.poor | (self.divides & (scale <= 0))) & ~unusable
        figures = {name: np.where(unusable, np.nan, values) for name, values in figures.items()}
        return figures | {"status": flags | np.uint8(Status.POOR_FIT) * poor}
