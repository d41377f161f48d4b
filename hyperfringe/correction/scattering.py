"""Scattering removal as a correction: its settings, and the published method's use on a chunk of spectra."""

from dataclasses import dataclass, replace

import numpy as np

from hyperfringe.correction.apply import OUTPUTS, constants_of
from hyperfringe.correction.axis import CARBON_DIOXIDE, USUALLY_SILENT, choose_points
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.checks import Checks, make_checks
from hyperfringe.correction.joint import FringeRemoval, JointFit
from hyperfringe.correction.published.solheim import Solheim, solheim
from hyperfringe.correction.records import Sought
from hyperfringe.cube import Kernel, Output, on_axis
from hyperfringe.errors import HyperfringeError, require_choice, require_number
from hyperfringe.regions import as_regions, in_regions, select
from hyperfringe.settings import Section, Spectrum
from hyperfringe.status import Status

METHODS = ("adaptive", "solheim")
NORMALIZED = 0.02  # a reference whose highest band is so near 1 is used as it is, as published


class Scattering(Section):
    """``remove_scattering`` explains the settings."""

    enabled: bool = False
    method: str = "adaptive"
    reference: Spectrum = None
    scale: bool = False
    components: int | None = None
    iterations: int = 30

    def check(self) -> None:
        require_choice("method", self.method, METHODS)
        require_number("iterations", self.iterations, 1, 1000, whole=True)
        if self.components is not None:
            require_number("components", self.components, 1, 50, whole=True)


@dataclass(frozen=True)
class SolheimModel:
    method: Solheim  # with a reference whose highest band is 1, as its spheres are made for
    height: float  # of the one that was given
    checks: Checks
    saturated: np.ndarray
    saturation: float
    notes: tuple[str, ...]

    def __call__(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        from hyperfringe.cube.screening import screen

        used, reference = self.method.used, self.method.reference
        clean, status, unusable = screen(spectra, used, reference, self.saturation)
        corrected, figures = np.full_like(spectra, np.nan), np.full((len(spectra), 3), np.nan)
        for pixel in np.flatnonzero(~unusable):
            solution = self.method(clean[pixel].astype(float))
            figures[pixel] = solution.scale, solution.residual, solution.iterations
            if solution.scale > 0:
                corrected[pixel] = solution.corrected + (spectra[pixel] - clean[pixel]) / solution.scale
            else:
                status[pixel] |= Status.POOR_FIT | Status.NOT_FINITE
        scale, residual, iterations = figures.T
        solved = scale > 0
        status[solved] |= self.checks(
            *(
                self.checks.bins.mean(np.nan_to_num(one))
                for one in (clean[solved] / scale[solved, None], corrected[solved])
            )
        )
        found = {"scale": scale / self.height, "residual": residual, "iterations": iterations, "status": status}
        return found | {"corrected": corrected * np.float32(self.height)}


@dataclass(frozen=True)
class SolheimRemoval:
    settings: Scattering
    shared: FringeRemoval  # for what is skipped, saturated or silent

    def check(self, nu: np.ndarray) -> None:
        select(nu, self.shared.silent, "silent")
        select(nu, self.shared.skip, "skip")

    def learn(self, nu: np.ndarray, sample: np.ndarray) -> SolheimModel:
        settings, shared = self.settings, self.shared
        used, _, saturated, notes = choose_points(nu, (), shared.skip, sample, shared.saturation, adaptive=True)
        if settings.reference is None:
            finder = JointFit(shared.model_copy(update={"method": "adaptive"}), Sought(fringes=False))
            reference = finder.learn(nu, sample).learnt.reference
            reference = reference / max(reference[~in_regions(nu, CARBON_DIOXIDE)].max(), 1e-30)
        else:
            reference = on_axis(settings.reference, nu, used, "reference", linear=True)  # as published
        if not (top := reference[used].max()) > 0:
            raise HyperfringeError("reference: it has no band above zero. Give the absorbance of the sample's matter.")
        top = 1.0 if abs(top - 1) < NORMALIZED else top
        method = solheim(nu, used, reference / top, settings.components, settings.iterations)
        checks = make_checks(
            make_bins(nu, used, min(8.0, np.ptp(nu) / 32)),
            self._silent(nu, used),
            np.zeros((0, nu.size)),
            1.0,
            changes_bands=True,
        )
        return SolheimModel(method, float(top), checks, saturated, float(shared.saturation), notes)

    def _silent(self, nu: np.ndarray, used: np.ndarray) -> np.ndarray:
        given = as_regions(self.shared.silent, "silent")
        return used & in_regions(nu, given or USUALLY_SILENT) & ~in_regions(nu, CARBON_DIOXIDE)

    def kernel(self, nu: np.ndarray, learnt: SolheimModel) -> Kernel:
        used, reference = learnt.method.used, learnt.height * learnt.method.reference
        constants = constants_of(nu, reference, self._silent(nu, used), used, learnt.saturated)
        constants.attrs |= {"method": "solheim", "components": learnt.method.components, "changes_bands": True}
        return Kernel(learnt, OUTPUTS | {"iterations": Output({"long_name": "iterations"})}, constants, learnt.notes)


def with_scattering(fit: JointFit, scattering: Scattering) -> JointFit | SolheimRemoval:
    """The fit with scattering as one more term; or the published method, which takes its place."""
    scattering.check()
    if scattering.reference is not None and fit.settings.reference is not None:
        raise HyperfringeError("reference: fringes.reference is given too, and the fit has only one. Take one out.")
    reference = fit.settings.reference if scattering.reference is None else scattering.reference
    if scattering.method == "solheim":
        return SolheimRemoval(scattering.model_copy(update={"reference": reference}), fit.settings)
    if fit.settings.method != "adaptive":
        raise HyperfringeError(
            f"enabled: scattering is a term of the adaptive fit, but fringes.method is {fit.settings.method}. "
            "Change that to adaptive, or turn this off."
        )
    settings = fit.settings.model_copy(update={"reference": reference, "scale": scattering.scale or fit.settings.scale})
    return replace(fit, settings=settings, sought=fit.sought._replace(scattering=True))
