"""What fringe removal has learnt, and its use on a chunk of spectra."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hyperfringe.correction.basis import FIGURES, Learnt
from hyperfringe.cube import WAVENUMBER, Kernel, Output
from hyperfringe.regions import regions_of
from hyperfringe.status import STATUS_ATTRS, Status

if TYPE_CHECKING:
    from hyperfringe.correction.checks import Checks

# Spectra at a time: few enough for the cache, or enough to be worth the many steps of the adaptive method
BATCH, ADAPTIVE_BATCH = 256, 512

OUTPUTS = {
    "corrected": Output({"long_name": "corrected absorbance", "quantity": "absorbance"}, WAVENUMBER),
    "fringe_frequency": Output({"long_name": "fringe frequency, 4 pi n d", "units": "cm"}),
    "fringe_amplitude": Output({"long_name": "fringe amplitude, sqrt(2) times its RMS", "units": "absorbance"}),
    "scale": Output({"long_name": "multiple of the reference"}),
    "residual": Output({"long_name": "RMS of what the model leaves", "units": "absorbance"}),
    "status": Output(STATUS_ATTRS, dtype="uint8"),
}


@dataclass(frozen=True)
class FringeModel:
    learnt: Learnt
    checks: "Checks | None"
    used: np.ndarray
    saturation: float
    divides: bool  # each spectrum by its multiple of the reference
    height: float  # by which the reference is divided

    def kernel(self, nu: np.ndarray, method: str) -> Kernel:
        attrs = {"method": method} | ({"fringe_model": self.learnt.model} if method == "adaptive" else {})
        reference = (self.learnt.reference / self.height).astype(np.float32)
        constants = xr.Dataset(
            {"reference": (WAVENUMBER, reference, {"long_name": "reference spectrum"})},
            attrs={**attrs, "silent": regions_of(nu, self.learnt.silent), "skipped": regions_of(nu, ~self.used)},
        )
        return Kernel(self, OUTPUTS, constants, self.learnt.notes)

    def __call__(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        from hyperfringe.cube.screening import screen

        corrected = np.empty_like(spectra)
        figures, status = {name: np.empty(len(spectra)) for name in FIGURES}, np.empty(len(spectra), np.uint8)
        size = BATCH if self.learnt.model == "sinusoids" else ADAPTIVE_BATCH
        for start in range(0, len(spectra), size):
            batch = slice(start, start + size)
            clean, flags, unusable = screen(spectra[batch], self.used, self.learnt.reference, self.saturation)
            fit = self.learnt.method(clean)
            fit = fit._replace(scale=fit.scale * self.height)
            np.subtract(spectra[batch], fit.removed, out=corrected[batch])
            if self.checks:
                flags |= self.checks(clean, clean - fit.removed) * ~unusable
            poor = fit.poor | (self.divides & (fit.scale <= 0))
            if self.divides:
                corrected[batch] /= np.where(fit.scale > 0, fit.scale, np.nan)[:, None]
            corrected[batch][unusable] = np.nan
            for name, values in figures.items():
                values[batch] = np.where(unusable, np.nan, getattr(fit, name))
            status[batch] = flags | int(Status.POOR_FIT) * (poor & ~unusable)
        return {"corrected": corrected, "status": status, **figures}
