"""What is done to spectra before they are compared with each other: a derivative, the regions, and normalization."""

from dataclasses import dataclass

import numpy as np

from hyperfringe.analysis.derivative import HIGHEST_ORDER, derivative_kernel
from hyperfringe.analysis.normalize import METHODS, normalizing_kernel
from hyperfringe.cube import Kernel
from hyperfringe.errors import HyperfringeError, require_choice, require_number
from hyperfringe.regions import Region, in_regions, select, spans_of
from hyperfringe.settings import Regions, Section

AS_THEY_ARE = "none"  # of ``normalize``, for TOML, which has no word for nothing


class Comparison(Section):
    regions: Regions = []
    derivative: int = 0
    window: int = 9
    normalize: str | None = None
    band: Regions = []


@dataclass(frozen=True)
class Compared:
    points: np.ndarray
    derivative: Kernel | None  # of whole spectra, so that a region's ends are like its middle
    normalizing: Kernel | None

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        return self.whole(spectra).take(self.points, axis=1)

    def whole(self, spectra: np.ndarray) -> np.ndarray:
        if self.derivative:
            spectra = self.derivative(spectra)["derivative"]
        if self.normalizing:
            spectra = self.normalizing(spectra)["normalized"]
        return spectra


def compared(settings: Comparison, nu: np.ndarray, skipped: list[Region]) -> Compared:
    require_number("derivative", settings.derivative, 0, HIGHEST_ORDER, whole=True)
    chosen, derivative, normalizing = ~in_regions(nu, skipped), None, None
    if settings.derivative:
        derivative = derivative_kernel(nu, chosen, settings.derivative, settings.window, None)
        chosen &= np.isfinite(derivative(np.zeros(nu.size))["derivative"])
    points = np.flatnonzero(chosen & select(nu, settings.regions, "regions") if settings.regions else chosen)
    method = AS_THEY_ARE if settings.normalize is None else settings.normalize
    require_choice("normalize", method, (*METHODS, AS_THEY_ARE))
    if (method == "band") != bool(settings.band):
        raise HyperfringeError(
            'band: it goes with normalize = "band". Give both, as in band = [1600, 1700], or neither.'
        )
    if method != AS_THEY_ARE:
        within = select(nu, settings.band, "band") & chosen if settings.band else np.isin(np.arange(nu.size), points)
        if not (regions := spans_of(nu, within)):
            key = "band" if settings.band else "regions"
            raise HyperfringeError(f"{key}: fewer than two neighbouring points of it are fitted. Widen or move it.")
        normalizing = normalizing_kernel(nu, method, regions)
    return Compared(points, derivative, normalizing)
