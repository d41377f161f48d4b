"""A few spectra with no reference. Their mean would hold too much of each one's own fringes to serve as one."""

from dataclasses import dataclass

import numpy as np

from hyperfringe.correction.basis import Fit
from hyperfringe.correction.fringes.adaptive.baseline import anchor
from hyperfringe.correction.fringes.adaptive.corrector import Corrector
from hyperfringe.correction.fringes.adaptive.model import Space


@dataclass(frozen=True)
class Unreferenced:
    """The survey's fringes are removed, and each spectrum's baseline is found as a reference's would be."""

    space: Space
    corrector: Corrector
    silent: np.ndarray
    noise: np.ndarray
    reference: np.ndarray

    def __call__(self, spectra: np.ndarray) -> Fit:
        fit, used = self.corrector.without_baseline()(spectra), self.space.basis.used
        anchored = [anchor(self.space, spectrum, self.silent, self.noise) for spectrum in spectra - fit.removed]
        corrected, reference = np.array([one.chemistry for one in anchored]), self.reference[used]
        if self.space.keeps_medium:
            corrected += np.outer([one.amounts[0] for one in anchored], self.space.interferents[0])
        scale = corrected[:, used] @ reference / max(reference @ reference, 1e-30)
        residual = np.sqrt(np.mean((corrected[:, used] - np.outer(scale, reference)) ** 2, axis=1))
        return fit._replace(removed=(spectra - corrected).astype(np.float32), scale=scale, residual=residual)
