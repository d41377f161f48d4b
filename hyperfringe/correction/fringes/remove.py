"""Fringe removal: the set-up all methods share, and the public function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hyperfringe.correction.basis import FIGURES, Basis, Learnt, Method, nuisance_rows
from hyperfringe.correction.coarse import OnMeans, at_points, coarse_basis, coarse_bins, coarse_spectra
from hyperfringe.correction.fringes import published
from hyperfringe.correction.points import choose_points, sound_spectra
from hyperfringe.correction.reference import height_at, standard_spectrum
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_absorbance, as_cube, axis_of, learn, map_spectra, on_axis
from hyperfringe.errors import HyperfringeError, named, quietly, require_choice, require_number, warn
from hyperfringe.optics.materials import Material, refractive_index
from hyperfringe.regions import RegionsLike, regions_of, select
from hyperfringe.status import SATURATION, STATUS_ATTRS, Status, saturation_of

if TYPE_CHECKING:
    from hyperfringe.correction.checks import Checks

METHODS = ("adaptive", "azarfar", "konevskikh")
BATCH = 512  # spectra; their work arrays stay in the cache

OUTPUTS = {
    "corrected": Output({"long_name": "corrected absorbance", "quantity": "absorbance"}, WAVENUMBER),
    "fringe_frequency": Output({"long_name": "fringe frequency, 4 pi n d", "units": "cm"}),
    "fringe_amplitude": Output({"long_name": "fringe amplitude, sqrt(2) times its RMS", "units": "absorbance"}),
    "scale": Output({"long_name": "multiple of the reference"}),
    "residual": Output({"long_name": "RMS of what the model leaves", "units": "absorbance"}),
    "status": Output(STATUS_ATTRS, dtype="uint8"),
}


def remove_fringes(
    cube: xr.DataArray,
    *,
    silent: RegionsLike = None,
    skip: RegionsLike = (),
    reference: xr.DataArray | None = None,
    medium: Material | None = None,
    interferents: xr.DataArray | Sequence[xr.DataArray] | None = None,
    method: str = "adaptive",
    scale: bool = False,
    baseline_order: int | None = None,
    saturation: float = SATURATION,
    frequencies: int = 10,
    passes: int = 2,
    padding: float = 2,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
) -> xr.Dataset:
    """Remove fringes, baseline and interferents from every spectrum.

    method: "adaptive", which needs no other setting, or the published "azarfar" or "konevskikh".
    silent: regions without bands; "adaptive" finds them, the others take 1766 to 2790 cm-1.
    skip: regions to leave out of the fit, such as the water band.
    reference: the typical chemistry, on any axis; by default it is estimated from the cube.
    medium: what the sample lies in, such as "water"; its spectrum becomes an interferent.
    interferents: further spectra to fit and remove. scale: divide by the fitted multiple of the reference.
    baseline_order: of a free polynomial baseline. By default "adaptive" learns how stiff the baseline is and keeps
        the spectra from diving below zero, and the others take 1.
    saturation: the absorbance from which a point is not trusted. The default spares a photothermal signal.
    frequencies, passes, padding: for "azarfar". min_frequency, max_frequency: limits of x = 4 pi n d, in cm.

    The result holds ``corrected``, the ``reference`` used and, per pixel, ``fringe_frequency``, ``fringe_amplitude``,
    ``scale``, ``residual`` and ``status``; its ``attrs`` give the ``silent`` and ``skipped`` regions.
    A lazy cube has a sample of its pixels read now and the rest on demand.

    >>> import hyperfringe as hf
    >>> cube = hf.simulate.live_cell(shape=(8, 8), frames=1)["measured"]
    >>> fit = remove_fringes(cube, silent=(1766, 2790), skip=(1580, 1700), medium="water")
    >>> fit["corrected"].shape
    (1, 8, 8, 1037)
    """
    cube = as_absorbance(cube)
    settings = Settings(
        silent=silent,
        skip=skip,
        reference=reference,
        medium=medium,
        interferents=interferents,
        method=method,
        scale=scale,
        baseline_order=baseline_order,
        saturation=saturation_of(cube.attrs, saturation),
        frequencies=frequencies,
        passes=passes,
        padding=padding,
        min_frequency=min_frequency,
        max_frequency=max_frequency,
    )
    nu = axis_of(cube)
    check(settings, nu)
    kernel = learn(partial(fringe_kernel, settings, nu), cube)
    for note in kernel.notes:
        warn(note)
    return map_spectra(kernel, cube)


@dataclass(frozen=True, kw_only=True)
class Settings:
    silent: RegionsLike
    skip: RegionsLike
    reference: xr.DataArray | None
    medium: Material | None
    interferents: xr.DataArray | Sequence[xr.DataArray] | None
    method: str
    scale: bool
    baseline_order: int | None
    saturation: float
    frequencies: int
    passes: int
    padding: float
    min_frequency: float | None
    max_frequency: float | None
    normalize_at: float | None = None


def check(settings: Settings, nu: np.ndarray) -> None:
    """Refuse what is wrong whatever the data hold."""
    require_choice("method", settings.method, METHODS)
    select(nu, settings.silent, "silent")
    select(nu, settings.skip, "skip")
    require_number("saturation", settings.saturation, 0.01)
    require_number("frequencies", settings.frequencies, 1, 100, whole=True)
    require_number("passes", settings.passes, 1, 100, whole=True)
    require_number("padding", settings.padding, 1, 16)
    if settings.baseline_order is not None:
        require_number("baseline_order", settings.baseline_order, 0, 8, whole=True)
    if settings.min_frequency is not None:
        require_number("min_frequency", settings.min_frequency, 0, 5)
    if settings.max_frequency is not None:
        require_number("max_frequency", settings.max_frequency, settings.min_frequency or 0, 5)
    if settings.normalize_at is not None:
        require_number("normalize_at", settings.normalize_at, nu[0], nu[-1])
    if settings.medium is not None:
        with named("medium", "material"):
            refractive_index(settings.medium, nu)


def fringe_kernel(settings: Settings, nu: np.ndarray, sample: np.ndarray) -> Kernel:
    """Do once, from the sample, all that does not depend on the pixel."""
    is_adaptive = settings.method == "adaptive"
    used, silent, notes = choose_points(nu, settings.silent, settings.skip, sample, settings.saturation, is_adaptive)
    spectra = sound_spectra(sample, used, settings.saturation)
    if settings.reference is not None:
        reference = on_axis(settings.reference, nu, used, "reference")
    else:
        reference = np.zeros(nu.size) if is_adaptive else standard_spectrum(nu, spectra, used, silent)
    with quietly():  # said when the settings were checked
        medium = None if settings.medium is None else refractive_index(settings.medium, nu)
    order = (0 if is_adaptive else 1) if settings.baseline_order is None else settings.baseline_order
    nuisance = nuisance_rows(nu, order, medium, _interferent_rows(settings.interferents, nu, used))
    basis = Basis(nu, used, silent, reference, nuisance, order, medium)

    method, reference, silent, model, more = _learn(settings, basis, spectra)
    notes, checks, attrs = notes + more, None, {"method": settings.method}
    if is_adaptive:
        from hyperfringe.correction.checks import highest_band, make_checks

        # A reference that was given may have any scale.
        typical = np.percentile(spectra[:64] - method(spectra[:64]).removed, 85, axis=0) if len(spectra) else 0 * nu
        checks = make_checks(nu, used, silent, nuisance[1 + order :], highest_band(nu, used, typical), model)
        attrs["fringe_model"] = model
    height = 1.0 if settings.normalize_at is None else height_at(nu, reference, settings.normalize_at)
    constants = xr.Dataset(
        {"reference": (WAVENUMBER, (reference / height).astype(np.float32), {"long_name": "reference spectrum"})},
        attrs={**attrs, "silent": regions_of(nu, silent), "skipped": regions_of(nu, ~used)},
    )
    correct = partial(_correct, method, checks, used, reference, float(settings.saturation), settings.scale, height)
    return Kernel(correct, OUTPUTS, constants, notes)


def _learn(settings: Settings, basis: Basis, spectra: np.ndarray) -> Learnt:
    bins = coarse_bins(basis.wavenumber, settings.max_frequency or published.MAX_FREQUENCY)
    if bins is None:
        return _learn_method(settings, basis, spectra)
    learnt = _learn_method(settings, coarse_basis(basis, bins), coarse_spectra(spectra, basis, bins))
    reference = basis.reference if basis.reference.any() else at_points(learnt.reference[None], basis, bins)[0]
    method = OnMeans(learnt.method, replace(basis, reference=reference), bins)
    return learnt._replace(
        method=method, reference=reference, silent=np.repeat(learnt.silent, bins.stops - bins.starts)
    )


def _learn_method(settings: Settings, basis: Basis, spectra: np.ndarray) -> Learnt:
    limits = {"min_frequency": settings.min_frequency, "max_frequency": settings.max_frequency}
    if settings.method == "adaptive":
        from hyperfringe.correction.fringes.adaptive import adaptive

        return adaptive(basis, spectra, settings.reference is not None, settings.baseline_order is None, **limits)
    if settings.method == "azarfar":
        method = published.azarfar(
            basis, frequencies=settings.frequencies, passes=settings.passes, padding=settings.padding, **limits
        )
    else:
        method = published.konevskikh(basis, **limits)
    return Learnt(method, basis.reference, basis.silent, "sinusoids", ())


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


def _correct(
    method: Method,
    checks: "Checks | None",
    used: np.ndarray,
    reference: np.ndarray,
    saturation: float,
    scale: bool,
    height: float,
    spectra: np.ndarray,
) -> dict[str, np.ndarray]:
    from hyperfringe.cube.screening import screen

    corrected = np.empty_like(spectra)
    figures, status = {name: np.empty(len(spectra)) for name in FIGURES}, np.empty(len(spectra), np.uint8)
    for start in range(0, len(spectra), BATCH):
        batch = slice(start, start + BATCH)
        clean, flags, unusable = screen(spectra[batch], used, reference, saturation)
        fit = method(clean)
        fit = fit._replace(scale=fit.scale * height)
        np.subtract(spectra[batch], fit.removed, out=corrected[batch])
        if checks:
            flags |= checks(clean, clean - fit.removed).status * ~unusable
        poor = fit.poor | (scale & (fit.scale <= 0))
        if scale:
            corrected[batch] /= np.where(fit.scale > 0, fit.scale, np.nan)[:, None]
        corrected[batch][unusable] = np.nan
        for name, values in figures.items():
            values[batch] = np.where(unusable, np.nan, getattr(fit, name))
        status[batch] = flags | int(Status.POOR_FIT) * (poor & ~unusable)
    return {"corrected": corrected, "status": status, **figures}
