"""Fringe removal as a correction: its settings, and the set-up that all its methods share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from pydantic import field_validator

from hyperfringe.correction.air.removal import GasRemoval
from hyperfringe.correction.basis import Basis, Kind, Learnt, Method, Sought, nuisance_rows
from hyperfringe.correction.coarse import OnMeans, at_points, coarse_basis, coarse_bins, coarse_spectra
from hyperfringe.correction.fringes import published
from hyperfringe.correction.fringes.model import FringeModel
from hyperfringe.correction.points import choose_points, sound_spectra
from hyperfringe.correction.reference import height_at, standard_spectrum
from hyperfringe.correction.setup import NOT_STATED, Setup, check_setup
from hyperfringe.cube import Kernel, as_cube, on_axis
from hyperfringe.errors import HyperfringeError, named, quietly, require_choice, require_number
from hyperfringe.optics.beer_lambert import absorbance_from_k
from hyperfringe.optics.materials import refractive_index, usual_name
from hyperfringe.regions import select
from hyperfringe.settings import Regions, Section, Spectra, Spectrum
from hyperfringe.status import SATURATION

if TYPE_CHECKING:
    from hyperfringe.correction.checks import Checks

METHODS = ("adaptive", "azarfar", "konevskikh")
GAS_SPECTRA = 256
NEARLY_OPAQUE = 1.5  # absorbance
MOSTLY_SOUND = 0.75  # with more flags than that leaves, they mark a kind of spectrum that must be learnt too


class FringeRemoval(Section):
    """``remove_fringes`` explains the settings."""

    method: str = "adaptive"
    silent: Regions = []
    skip: Regions = []
    medium: float | str | None = None
    reference: Spectrum = None
    normalize_at: float | None = None
    interferents: Spectra = []
    scale: bool = False
    baseline_order: int | None = None
    saturation: float = SATURATION
    frequencies: int = 10
    passes: int = 2
    padding: float = 2
    min_frequency: float | None = None
    max_frequency: float | None = None

    _spelt_alike = field_validator("medium")(usual_name)

    def check(self, nu: np.ndarray) -> None:
        require_choice("method", self.method, METHODS)
        select(nu, self.silent, "silent")
        select(nu, self.skip, "skip")
        require_number("saturation", self.saturation, 0.01)
        require_number("frequencies", self.frequencies, 1, 100, whole=True)
        require_number("passes", self.passes, 1, 100, whole=True)
        require_number("padding", self.padding, 1, 16)
        if self.baseline_order is not None:
            require_number("baseline_order", self.baseline_order, 0, 8, whole=True)
        if self.min_frequency is not None:
            require_number("min_frequency", self.min_frequency, 0, 5)
        if self.max_frequency is not None:
            require_number("max_frequency", self.max_frequency, self.min_frequency or 0, 5)
        if self.normalize_at is not None:
            require_number("normalize_at", self.normalize_at, nu[0], nu[-1])
        if self.medium is not None:
            with named("medium", "material"):
                refractive_index(self.medium, nu)

    def learn(self, nu: np.ndarray, sample: np.ndarray) -> FringeModel:
        return JointFit(self, Sought()).learn(nu, sample)

    def kernel(self, nu: np.ndarray, learnt: FringeModel) -> Kernel:
        return learnt.kernel(nu, self.method)


@dataclass(frozen=True)
class JointFit:
    """Fringes, baseline, interferents and whatever else is sought, as terms of one fit.

    The fit leaves the band of carbon dioxide free. That gas is then read off what is left there.
    """

    settings: FringeRemoval
    sought: Sought
    carbon_dioxide: GasRemoval | None = None
    setup: Setup = NOT_STATED
    learnt: FringeModel | None = None  # by a study, from all of its samples

    @property
    def may_be_chamber(self) -> bool:
        is_wet = self.setup.medium is not None or self.settings.medium is not None
        return self.setup.substrate is None and (is_wet or self.setup.windows is not None)

    def sharing(self, common: FringeModel | Kind | None) -> "JointFit":
        """With what a study has chosen."""
        if isinstance(common, FringeModel):
            return replace(self, learnt=common)
        return replace(self, sought=self.sought._replace(kind=common))

    def check(self, nu: np.ndarray) -> None:
        self.settings.check(nu)
        check_setup(self.setup, nu)

    def learn(self, nu: np.ndarray, sample: np.ndarray) -> FringeModel:
        if self.learnt:
            return self.learnt
        settings, is_adaptive = self.settings, self.settings.method == "adaptive"
        if self.setup.medium is not None:
            settings = settings.model_copy(update={"medium": self.setup.medium})
        used, silent, saturated, notes = choose_points(
            nu,
            settings.silent,
            settings.skip,
            sample,
            settings.saturation,
            is_adaptive,
            _hidden(nu, settings, self.setup),
        )
        if settings.normalize_at is not None and settings.reference is None:
            _refuse_saturated(nu, saturated, settings.normalize_at)
        spectra = sound_spectra(sample, used, settings.saturation, MOSTLY_SOUND if is_adaptive else 0)
        basis = _basis(settings, nu, used, silent, spectra)
        learnt = _learn(settings, self.sought, self.setup, basis, spectra)
        checks, gas = _checks(basis, learnt, spectra), None
        if self.carbon_dioxide and len(few := spectra[:GAS_SPECTRA]):
            gas = self.carbon_dioxide.learn(nu, few - learnt.method(few).removed, used)
        if gas and settings.reference is None:
            reference = learnt.reference[None].astype(np.float32)
            learnt = learnt._replace(reference=gas.taken_from(reference, reference)[0][0].astype(float))
        height = 1.0 if settings.normalize_at is None else height_at(nu, learnt.reference, settings.normalize_at)
        medium = basis.nuisance[1 + basis.order] if basis.medium_absorbs else None
        learnt = learnt._replace(notes=notes + learnt.notes, unsettled=learnt.unsettled._replace(medium=medium))
        return FringeModel(
            learnt, checks, used, saturated, float(settings.saturation), bool(settings.scale), float(height), gas
        )

    def kernel(self, nu: np.ndarray, learnt: FringeModel) -> Kernel:
        return self.settings.kernel(nu, learnt)


def _refuse_saturated(nu: np.ndarray, saturated: np.ndarray, normalize_at: float) -> None:
    if np.interp(normalize_at, nu, saturated):
        raise HyperfringeError(f"normalize_at: {normalize_at:g} cm-1 is saturated in many spectra. Name a weaker band.")


def _hidden(nu: np.ndarray, settings: FringeRemoval, setup: Setup) -> np.ndarray | bool:
    """Where so much medium as was stated is nearly opaque."""
    if settings.medium is None or not setup.thickness:
        return False
    with quietly():
        return absorbance_from_k(nu, refractive_index(settings.medium, nu).imag, setup.thickness) > NEARLY_OPAQUE


def _basis(settings: FringeRemoval, nu: np.ndarray, used: np.ndarray, silent: np.ndarray, spectra: np.ndarray) -> Basis:
    is_adaptive = settings.method == "adaptive"
    if settings.reference is not None:
        reference = on_axis(settings.reference, nu, used, "reference")
    else:
        reference = np.zeros(nu.size) if is_adaptive else standard_spectrum(nu, spectra, used, silent)
    with quietly():  # said when the settings were checked
        medium = None if settings.medium is None else refractive_index(settings.medium, nu)
    order = (0 if is_adaptive else 1) if settings.baseline_order is None else settings.baseline_order
    nuisance = nuisance_rows(nu, order, medium, _interferent_rows(settings.interferents, nu, used))
    return Basis(nu, used, silent, reference, nuisance, order, medium)


def _learn(settings: FringeRemoval, sought: Sought, setup: Setup, basis: Basis, spectra: np.ndarray) -> Learnt:
    bins = coarse_bins(basis.wavenumber, settings.max_frequency or published.MAX_FREQUENCY)
    if bins is None:
        return _learn_method(settings, sought, setup, basis, spectra)
    learnt = _learn_method(settings, sought, setup, coarse_basis(basis, bins), coarse_spectra(spectra, basis, bins))
    reference = basis.reference if basis.reference.any() else at_points(learnt.reference[None], basis, bins)[0]
    method = OnMeans(learnt.method, replace(basis, reference=reference), bins)
    return learnt._replace(
        method=method, reference=reference, silent=np.repeat(learnt.silent, bins.stops - bins.starts)
    )


def _learn_method(settings: FringeRemoval, sought: Sought, setup: Setup, basis: Basis, spectra: np.ndarray) -> Learnt:
    limits = {"min_frequency": settings.min_frequency, "max_frequency": settings.max_frequency}
    if settings.method == "adaptive":
        from hyperfringe.correction.learn import adaptive

        return adaptive(
            basis, spectra, sought, setup, settings.reference is not None, settings.baseline_order is None, **limits
        )
    method: Method
    if settings.method == "azarfar":
        method = published.azarfar(
            basis, frequencies=settings.frequencies, passes=settings.passes, padding=settings.padding, **limits
        )
    else:
        method = published.konevskikh(basis, **limits)
    return Learnt(method, basis.reference, basis.silent, Kind("sinusoids"), ())


def _interferent_rows(
    interferents: xr.DataArray | Sequence[xr.DataArray] | None, nu: np.ndarray, used: np.ndarray
) -> list[np.ndarray]:
    if interferents is None:
        return []
    rows = []
    for given in interferents if isinstance(interferents, list | tuple) else [interferents]:
        spectra = as_cube(given, "interferents")  # type: ignore[arg-type]
        if spectra.size > 50 * spectra.shape[-1]:
            raise HyperfringeError("interferents: it holds more than 50 spectra. Give a few typical ones.")
        for index in np.ndindex(spectra.shape[:-1]):
            rows.append(on_axis(spectra[index], nu, used, "interferents"))
    return rows


def _checks(basis: Basis, learnt: Learnt, spectra: np.ndarray) -> "Checks":
    from hyperfringe.correction.checks import highest_band, make_checks

    nu, few = basis.wavenumber, spectra[:64]  # a reference that was given may have any scale, so these give the top
    typical = np.percentile(few - learnt.method(few).removed, 85, axis=0) if len(few) else 0 * nu
    interferents, top = basis.nuisance[1 + basis.order :], highest_band(nu, basis.used, typical)
    return make_checks(nu, basis.used, learnt.silent, interferents, top, learnt.changes_bands)
