"""Fringe removal as a correction: its settings, and the steps of learning that all its methods share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from pydantic import field_validator

from hyperfringe.correction.air.removal import GasRemoval
from hyperfringe.correction.apply import FringeModel
from hyperfringe.correction.axis import SOLVED, Axis, choose_points, length_of, sound_spectra
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.checks import highest_band, make_checks
from hyperfringe.correction.published.sinusoids import OnBins, azarfar, konevskikh
from hyperfringe.correction.records import Description, Kind, Learnt, Method, Sought
from hyperfringe.correction.reference import height_at, standard_spectrum
from hyperfringe.correction.sample import medium_rows
from hyperfringe.correction.setup import NOT_STATED, Setup, check_setup
from hyperfringe.cube import Kernel, as_cube, on_axis
from hyperfringe.errors import HyperfringeError, named, quietly, require_choice, require_number
from hyperfringe.optics.materials import refractive_index, usual_name
from hyperfringe.regions import select
from hyperfringe.settings import Regions, Section, Spectra, Spectrum
from hyperfringe.status import SATURATION

METHODS = ("adaptive", "azarfar", "konevskikh")
MOST_POINTS = 16_384  # that a published method fits as they are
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
        with quietly():  # said when the settings were checked
            given = settings.medium if self.setup.medium is None else self.setup.medium
            medium = None if given is None else refractive_index(given, nu)
        hidden = medium_rows(nu, medium).sum(axis=0) * (self.setup.thickness or 0) > NEARLY_OPAQUE
        used, silent, saturated, notes = choose_points(
            nu, settings.silent, settings.skip, sample, settings.saturation, is_adaptive, hidden
        )
        if settings.normalize_at and settings.reference is None and np.interp(settings.normalize_at, nu, saturated):
            raise HyperfringeError(
                f"normalize_at: {settings.normalize_at:g} cm-1 is saturated in many spectra. Name a weaker band."
            )
        spectra = sound_spectra(sample, used, settings.saturation, MOSTLY_SOUND if is_adaptive else 0)
        reference = None if settings.reference is None else on_axis(settings.reference, nu, used, "reference")
        limits, interferents = (
            (settings.min_frequency, settings.max_frequency),
            _interferent_rows(settings.interferents, nu, used),
        )
        axis = Axis(nu, used, silent, interferents, reference, medium, settings.baseline_order, limits)
        if is_adaptive:
            from hyperfringe.correction.learn import learn_adaptive

            learnt = learn_adaptive(axis, spectra, self.sought, self.setup)
        else:
            learnt = _learn_published(settings, axis, spectra[:SOLVED])

        spectra = spectra[:SOLVED]
        # A reference that was given may have any scale, so the corrected sample gives the highest band.
        corrected, gas = (
            spectra - learnt.method(spectra, learnt.bins.quick_mean(spectra)).removed if len(spectra) else 0 * nu[None],
            None,
        )
        top = highest_band(nu, used, np.percentile(corrected[:64], 85, axis=0))
        others, changes_bands = (
            np.vstack([medium_rows(nu, medium), interferents]),
            learnt.description.changes is not None,
        )
        checks = make_checks(learnt.bins, learnt.silent, others, top, changes_bands).needed_by(
            learnt.bins.quick_mean(spectra), learnt.bins.quick_mean(corrected)
        )
        if (
            self.carbon_dioxide
            and len(spectra)
            and (gas := self.carbon_dioxide.learn(nu, corrected[:256], used))
            and reference is None
        ):
            gas.subtract(cleaned := learnt.reference[None].astype(np.float32), cleaned)
            learnt = learnt._replace(reference=cleaned[0].astype(float))
        height = 1.0 if settings.normalize_at is None else height_at(nu, learnt.reference, settings.normalize_at)
        found = learnt._replace(notes=notes + learnt.notes), checks, used, saturated, float(settings.saturation)
        return FringeModel(*found, bool(settings.scale), height, medium_rows(nu, medium), gas)

    def kernel(self, nu: np.ndarray, learnt: FringeModel) -> Kernel:
        return self.settings.kernel(nu, learnt)


def _learn_published(settings: FringeRemoval, axis: Axis, spectra: np.ndarray) -> Learnt:
    nu, covered, is_long = axis.wavenumber, length_of(axis.wavenumber, axis.used), axis.wavenumber.size > MOST_POINTS
    reference = standard_spectrum(nu, spectra, axis.used, axis.silent) if axis.reference is None else axis.reference
    bins = make_bins(nu, axis.used, min(max(4.0 if is_long else 8.0, covered / 1000), covered / 16))
    fitted = axis._replace(reference=reference)
    if is_long:
        medium = None if axis.medium is None else bins.mean(axis.medium)
        rows = bins.within(axis.used), bins.within(axis.silent), bins.mean(axis.interferents), bins.mean(reference)
        fitted = Axis(bins.nu, *rows, medium, axis.order, axis.frequencies)
    method: Method
    if settings.method == "konevskikh":
        method = konevskikh(fitted)
    else:
        method = azarfar(fitted, settings.frequencies, settings.passes, settings.padding)
    description = Description(Kind("sinusoids"), is_checked=False)
    return Learnt(
        OnBins(method, bins, axis.interferents) if is_long else method, bins, description, reference, axis.silent
    )


def _interferent_rows(
    interferents: xr.DataArray | Sequence[xr.DataArray] | None, nu: np.ndarray, used: np.ndarray
) -> np.ndarray:
    rows = []
    for given in (
        () if interferents is None else interferents if isinstance(interferents, list | tuple) else [interferents]
    ):
        spectra = as_cube(given, "interferents")  # type: ignore[arg-type]
        if spectra.size > 50 * spectra.shape[-1]:
            raise HyperfringeError("interferents: it holds more than 50 spectra. Give a few typical ones.")
        for index in np.ndindex(spectra.shape[:-1]):
            rows.append(on_axis(spectra[index], nu, used, "interferents"))
    return np.reshape(rows, (-1, nu.size))
