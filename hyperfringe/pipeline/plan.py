"""Turn a recipe and an axis into kernels. Everything a recipe can get wrong shows here, before any work."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from hyperfringe.analysis import cells, chemogram, mask
from hyperfringe.analysis.compared import Compared, Comparison, compared
from hyperfringe.analysis.denoise import require_denoisable
from hyperfringe.analysis.pca import pca_points
from hyperfringe.analysis.peak import peak_kernel
from hyperfringe.analysis.segment import require_classes
from hyperfringe.analysis.smooth import smoothing_kernel
from hyperfringe.analysis.unmix import Unmixing, unmixing
from hyperfringe.correction.air.removal import GASES, gas_removals
from hyperfringe.correction.apply import FringeModel
from hyperfringe.correction.joint import METHODS, JointFit
from hyperfringe.correction.records import Kind, Sought
from hyperfringe.correction.scattering import with_scattering
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_absorbance, as_cube, axis_of
from hyperfringe.cube.bridging import Bridging, bridge
from hyperfringe.cube.correcting import Chain, Correction
from hyperfringe.errors import HyperfringeError, require_choice, section
from hyperfringe.fitting.draws import NEIGHBOURS
from hyperfringe.inversion.film.correction import FilmInversion
from hyperfringe.inversion.preparing import silent_points
from hyperfringe.io.index_table import open_index
from hyperfringe.io.open import open_reference
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.regions import Region, describe, in_regions, regions_of, select, spans_of
from hyperfringe.report.evidence import divides
from hyperfringe.settings import Section, names_files
from hyperfringe.status import saturation_of
from hyperfringe.uncertainty.kernel import learn_errors, unsettled_by, with_errors

BEFORE = "_uncorrected"  # ends the name of what is computed without the correction
UNCORRECTED = Output({"long_name": "cropped and smoothed input", "quantity": "absorbance"}, WAVENUMBER)
AnySection = TypeVar("AnySection", bound=Section)


@dataclass(frozen=True)
class Plan:
    wavenumber: np.ndarray
    smoothing: Kernel | None
    corrections: Chain
    masking: Kernel | None
    mask_points: np.ndarray
    total: np.ndarray | None
    bands: dict[str, np.ndarray]
    tracking: cells.Tracking | None
    divides: bool  # each corrected spectrum by its scale
    neighbours: int  # spectra whose fits err alike

    @property
    def adaptive_fit(self) -> JointFit | None:
        *_, fit = self.corrections.links.values()
        return fit if isinstance(fit, JointFit) and fit.settings.method == "adaptive" else None

    def sharing(self, common: FringeModel | Kind | None) -> "Plan":
        """With what a study has chosen."""
        if not (fit := self.adaptive_fit):
            return self
        *_, name = self.corrections.links
        return replace(self, corrections=Chain({**self.corrections.links, name: fit.sharing(common)}))

    @property
    def band_weights(self) -> np.ndarray:
        return np.reshape(list(self.bands.values()), (-1, self.wavenumber.size))


@dataclass(frozen=True)
class Smoothing:
    """The smoothing as a link among the corrections. It follows the vapour, whose lines it would blur."""

    smoothing: Kernel

    def check(self, nu: np.ndarray) -> None:
        pass

    def learn(self, nu: np.ndarray, sample: np.ndarray) -> None:
        pass

    def kernel(self, nu: np.ndarray, learnt: None) -> Kernel:
        return Kernel(self._smoothed, {"uncorrected": UNCORRECTED})

    def _smoothed(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        return dict.fromkeys(("corrected", "uncorrected"), self.smoothing.function(spectra)["smoothed"])


def within(cube: xr.DataArray, crop: list[Region]) -> xr.DataArray:
    if not crop:
        return cube
    points = np.flatnonzero(select(axis_of(cube), crop, "input.crop"))
    unbroken = points[-1] - points[0] + 1 == points.size
    return as_cube(cube.isel({WAVENUMBER: slice(points[0], points[-1] + 1) if unbroken else points}), "input.crop")


def cropped(cube: xr.DataArray, crop: list[Region]) -> xr.DataArray:
    """The cube within the given range, in the store's order of dimensions. An image is one frame."""
    cube = within(as_absorbance(cube, "input"), crop)
    if is_image(cube) and "time" not in cube.dims:
        cube = cube.expand_dims("time")
    return cube.transpose(*(dim for dim in ("time", "y", "x") if dim in cube.dims), ...).transpose(..., WAVENUMBER)


def is_image(cube: xr.DataArray) -> bool:
    return set(cube.dims) - {"time", WAVENUMBER} == {"y", "x"}


def make_plan(recipe: Recipe, cube: xr.DataArray) -> Plan:
    nu, saturation = axis_of(cube), saturation_of(cube.attrs, recipe.fringes.saturation)
    recipe = recipe.model_copy(update={"fringes": recipe.fringes.model_copy(update={"saturation": saturation})})
    smoothing = masking = total = tracking = None
    if recipe.smooth.enabled:
        with section("smooth"):
            smoothing = smoothing_kernel(
                nu, recipe.smooth.window, recipe.smooth.order, recipe.fringes.skip, recipe.fringes.saturation
            )
    corrections = _corrections(recipe, nu, smoothing)
    corrections.check(nu)
    if recipe.mask.enabled and is_image(cube):
        with section("mask"):
            masking = mask.mask_kernel(nu, recipe.mask.peak, recipe.mask.band, recipe.mask.rim)
    if recipe.pca.enabled and cube.size > nu.size:
        compared_for_pca(recipe, nu, recipe.fringes.skip)
    if recipe.segment.enabled:
        compared_for_classes(recipe, nu, recipe.fringes.skip)
    if recipe.denoise.enabled:
        with section("denoise"):
            require_denoisable(cube, recipe.denoise.components)
    peaks_for(recipe, nu, recipe.fringes.skip)
    unmixing_for(recipe, nu, recipe.fringes.skip)
    if recipe.chemogram.total:
        total = chemogram.integral_weights(nu, recipe.chemogram.total, False, "chemogram.total")
    bands = {
        name: chemogram.integral_weights(nu, regions, recipe.chemogram.baseline, f"chemogram.bands.{name}")
        for name, regions in recipe.chemogram.bands.items()
    }
    if recipe.cells.enabled and masking:
        with section("cells"):
            tracking = cells.tracking(list(bands), recipe.cells.ratios, recipe.cells.min_pixels, recipe.cells.max_shift)
    mask_points, is_divided = in_regions(nu, recipe.mask.band), divides(recipe.model_dump())
    neighbours = NEIGHBOURS if is_image(cube) else 1
    return Plan(nu, smoothing, corrections, masking, mask_points, total, bands, tracking, is_divided, neighbours)


def compared_for_pca(recipe: Recipe, nu: np.ndarray, skipped: list[Region]) -> Compared:
    with section("pca"):
        pca_points(nu, recipe.pca.regions, recipe.pca.components)
        return compared(recipe.pca, nu, skipped)


def compared_for_classes(recipe: Recipe, nu: np.ndarray, skipped: list[Region]) -> Compared:
    """Without regions of their own, the classes take the PCA's."""
    with section("segment"):
        require_classes(recipe.segment.classes)
        settings = recipe.segment.model_copy(update={"regions": recipe.segment.regions or recipe.pca.regions})
        return compared(settings, nu, skipped)


def peaks_for(recipe: Recipe, nu: np.ndarray, skipped: list[Region]) -> Kernel | None:
    settings, usable = recipe.peak, ~in_regions(nu, skipped)
    if not settings.bands:
        return None
    named = {f"peak.bands.{name}": regions for name, regions in settings.bands.items()}
    with section("peak"):
        kernel = peak_kernel(nu, named, usable, settings.derivative, settings.window, settings.baseline)
    return replace(kernel, constants=xr.Dataset(coords={"peak": list(settings.bands)}))


def unmixing_for(recipe: Recipe, nu: np.ndarray, skipped: list[Region]) -> Unmixing | None:
    """Without regions of its own it takes the PCA's."""
    settings = recipe.unmix
    if not settings.enabled:
        return None
    found = [pair for path in settings.known for pair in _named_spectra(path)]
    with section("unmix"):
        if len(known := dict(found)) < len(found):
            raise HyperfringeError("known: two of the spectra have the same name. Rename one, or leave it out.")
        by = compared(Comparison(regions=settings.regions or recipe.pca.regions), nu, skipped)
        return unmixing(nu, by, settings.components, known)


def _named_spectra(path: str) -> list[tuple[str, xr.DataArray]]:
    """One is named after its file, and several by their labels."""
    cube, stem = open_reference(path), PurePath(path).stem
    if cube.ndim != 2 or len(cube) == 1:
        return [(stem, cube)]
    return [
        (str(one["label"].item()) if "label" in one.coords else f"{stem} {number}", one)
        for number, one in enumerate(cube, start=1)
    ]


def learn_all(plan: Plan, sample: np.ndarray) -> list[Any]:
    """What each correction learns, and last their errors."""
    learnt = plan.corrections.learn(plan.wavenumber, sample)
    kernel, unsettled = _correcting(plan, learnt), unsettled_by(dict(zip(plan.corrections.links, learnt, strict=True)))
    return [*learnt, learn_errors(plan.wavenumber, kernel, sample, unsettled, plan.band_weights, plan.divides)]


def chunk_kernel(plan: Plan, learnt: list[Any]) -> Kernel:
    """All that can be done to a chunk by itself, as one kernel, so that each chunk is read and corrected once."""
    return with_errors(_correcting(plan, learnt[:-1]), learnt[-1], plan.band_weights, plan.neighbours)


def _correcting(plan: Plan, learnt: list[Any]) -> Kernel:
    correction = plan.corrections.kernel(plan.wavenumber, learnt)
    total = plan.total
    if total is None:
        fitted = spans_of(plan.wavenumber, ~in_regions(plan.wavenumber, correction.constants.attrs["skipped"]))
        total = chemogram.integral_weights(plan.wavenumber, fitted, False, "total")

    outputs = {"uncorrected": UNCORRECTED, **correction.outputs, **(plan.masking.outputs if plan.masking else {})}
    for ending in ("", BEFORE):
        outputs[f"chemogram{ending}"] = Output({"long_name": "total absorbance", "units": chemogram.UNITS})
        if plan.bands:
            outputs[f"band_integral{ending}"] = Output({"long_name": "band integral", "units": chemogram.UNITS}, "band")
    constants = correction.constants.assign_coords({"band": list(plan.bands)} if plan.bands else {})
    is_smoothed_first = not any(
        model for name, model in zip(plan.corrections.links, learnt, strict=True) if name in GASES
    )
    steps = partial(
        _process,
        partial(bridge, plan.wavenumber, learnt[0]),
        plan.smoothing,
        is_smoothed_first,
        correction,
        plan.masking,
        np.stack([total, *plan.bands.values()]),
    )
    skipped = in_regions(plan.wavenumber, correction.constants.attrs["skipped"])
    saturated = in_regions(plan.wavenumber, correction.constants.attrs.get("saturated", []))
    return Kernel(steps, outputs, constants, correction.notes + _notes_on_bands(plan, skipped, saturated))


def _notes_on_bands(plan: Plan, skipped: np.ndarray, saturated: np.ndarray) -> tuple[str, ...]:
    """What is skipped is not fitted, so nothing that is measured there can be trusted."""
    measured = {f"The band {name}": weights != 0 for name, weights in plan.bands.items()}
    measured |= {"The mask's band": plan.mask_points} if plan.masking else {}
    notes = []
    for name, points in measured.items():
        if (points & saturated).any():
            spoilt, reason = points & saturated, "is saturated"
        elif np.count_nonzero(points & skipped) > 1:  # one point may serve to interpolate a limit
            spoilt, reason = points & skipped, "is left out of the fit and is not corrected reliably"
        else:
            continue
        where = describe(regions_of(plan.wavenumber, spoilt))
        notes.append(f"{name} reaches into {where}, which {reason}. Do not use it as it is; move its limits.")
    return tuple(notes)


def _process(
    bridged: Callable[[np.ndarray], np.ndarray],
    smoothing: Kernel | None,
    is_smoothed_first: bool,
    correction: Kernel,
    masking: Kernel | None,
    weights: np.ndarray,
    spectra: np.ndarray,
) -> dict[str, np.ndarray]:
    results = correction.function(spectra)
    if "uncorrected" not in results or not is_smoothed_first:
        spectra = bridged(spectra)
        results["uncorrected"] = smoothing.function(spectra)["smoothed"] if smoothing else spectra
    for ending, values in (("", results["corrected"]), (BEFORE, results["uncorrected"])):
        integrals = chemogram.weighted_sums(weights, values)
        results |= {f"chemogram{ending}": integrals[:, 0], f"band_integral{ending}": integrals[:, 1:]}
    return results | (masking.function(results["corrected"]) if masking else {})


def _corrections(recipe: Recipe, nu: np.ndarray, smoothing: Kernel | None) -> Chain:
    """In the order in which they are applied, by the recipe's section."""
    with section("air"):
        gases = gas_removals(_with_spectra(recipe.air), recipe.fringes.saturation) if recipe.air.enabled else {}
    name, fit = _fit(recipe, nu)
    if isinstance(fit, JointFit):
        fit = replace(fit, carbon_dioxide=gases.pop("carbon_dioxide", None))
    smooth = {"smooth": Smoothing(smoothing)} if smoothing else {}
    return Chain({"bridging": Bridging(), **gases, **smooth, name: fit})


def _fit(recipe: Recipe, nu: np.ndarray) -> tuple[str, Correction]:
    fringes = recipe.fringes
    require_choice("fringes.method", fringes.method, (*METHODS, "film"))
    setup = recipe.setup
    if names_files("medium", setup.medium):
        setup = setup.model_copy(update={"medium": open_index(setup.medium)})
    joint = JointFit(_with_spectra(fringes), Sought(scattering=recipe.scattering.enabled), setup=setup)
    if recipe.scattering.enabled:
        with section("scattering"):
            fit = with_scattering(joint, _with_spectra(recipe.scattering))
        return "fringes" if recipe.scattering.reference is None and isinstance(fit, JointFit) else "scattering", fit
    if fringes.method != "film":
        return "fringes", joint
    unused = fringes.model_dump(include={"medium", "reference", "interferents", "scale"}, exclude_defaults=True)
    if unused:
        raise HyperfringeError(f"fringes.{next(iter(unused))}: the method 'film' cannot use it. Take it out.")
    with section("fringes"):
        silent_points(nu, fringes.silent, ~select(nu, fringes.skip, "skip"))
    return "film", FilmInversion(_with_spectra(recipe.film), fringes.silent, fringes.skip)


def _with_spectra(settings: AnySection) -> AnySection:
    """With the spectra in place of the files that it names."""

    def opened(paths: str | list[str] | None) -> Any:
        return list(map(opened, paths)) if isinstance(paths, list) else open_reference(paths) if paths else None

    return settings.model_copy(update={key: opened(getattr(settings, key)) for key in settings.file_keys()})
