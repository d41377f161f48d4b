"""Turn a recipe and an axis into kernels. Everything a recipe can get wrong shows here, before any work."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from hyperfringe.analysis import cells, chemogram, mask, pca
from hyperfringe.analysis.smooth import smoothing_kernel
from hyperfringe.correction.fringes.removal import METHODS
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_absorbance, as_cube, axis_of
from hyperfringe.cube.correcting import Correction, in_turn
from hyperfringe.errors import HyperfringeError, require_choice
from hyperfringe.inversion.film.correction import FilmInversion
from hyperfringe.inversion.preparing import silent_points
from hyperfringe.io.open import open_cube
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.regions import Region, describe, in_regions, regions_of, select
from hyperfringe.settings import Section
from hyperfringe.status import saturation_of

BEFORE = "_uncorrected"  # ends the name of what is computed without the correction
AnySection = TypeVar("AnySection", bound=Section)


@dataclass(frozen=True)
class Plan:
    wavenumber: np.ndarray
    smoothing: Kernel | None
    corrections: dict[str, Correction]
    masking: Kernel | None
    mask_points: np.ndarray
    total: np.ndarray | None
    bands: dict[str, np.ndarray]
    tracking: cells.Tracking | None


@contextmanager
def section(name: str) -> Iterator[None]:
    """Put the recipe's section before the setting that an error names."""
    try:
        yield
    except HyperfringeError as error:
        setting = str(error).partition(":")[0]
        raise HyperfringeError(f"{name}.{error}" if setting.isidentifier() else str(error)) from None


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
    corrections = _corrections(recipe, nu)
    for name, correction in corrections.items():
        with section(name):
            correction.check(nu)
    smoothing = masking = total = tracking = None
    if recipe.smooth.enabled:
        with section("smooth"):
            smoothing = smoothing_kernel(
                nu, recipe.smooth.window, recipe.smooth.order, recipe.fringes.skip, recipe.fringes.saturation
            )
    if recipe.mask.enabled and is_image(cube):
        with section("mask"):
            masking = mask.mask_kernel(nu, recipe.mask.peak, recipe.mask.band)
    if recipe.pca.enabled and cube.size > nu.size:
        with section("pca"):
            pca.pca_points(nu, recipe.pca.regions, recipe.pca.components)
    if recipe.chemogram.total:
        total = chemogram.integral_weights(nu, recipe.chemogram.total, False, "chemogram.total")
    bands = {
        name: chemogram.integral_weights(nu, regions, recipe.chemogram.baseline, f"chemogram.bands.{name}")
        for name, regions in recipe.chemogram.bands.items()
    }
    if recipe.cells.enabled and masking:
        with section("cells"):
            tracking = cells.tracking(list(bands), recipe.cells.ratios, recipe.cells.min_pixels, recipe.cells.max_shift)
    return Plan(nu, smoothing, corrections, masking, in_regions(nu, recipe.mask.band), total, bands, tracking)


def learn_all(plan: Plan, sample: np.ndarray) -> list[Any]:
    """What each correction learns from the sample, as the one before leaves that."""
    learnt, nu = [], plan.wavenumber
    sample = plan.smoothing(sample)["smoothed"] if plan.smoothing else sample
    for name, correction in plan.corrections.items():
        with section(name):
            learnt.append(correction.learn(nu, sample))
        if len(learnt) < len(plan.corrections):
            sample = correction.kernel(nu, learnt[-1])(sample)["corrected"]
    return learnt


def chunk_kernel(plan: Plan, learnt: list[Any]) -> Kernel:
    """All that can be done to a chunk by itself, as one kernel, so that each chunk is read and corrected once."""
    pairs = zip(plan.corrections.values(), learnt, strict=True)
    correction = in_turn([correction.kernel(plan.wavenumber, model) for correction, model in pairs])
    total = plan.total
    if total is None:
        fitted = regions_of(plan.wavenumber, ~in_regions(plan.wavenumber, correction.constants.attrs["skipped"]))
        total = chemogram.integral_weights(plan.wavenumber, [r for r in fitted if r[0] < r[1]], False, "total")

    outputs = {"uncorrected": Output({"long_name": "cropped and smoothed input", "quantity": "absorbance"}, WAVENUMBER)}
    outputs |= {**correction.outputs, **(plan.masking.outputs if plan.masking else {})}
    for ending in ("", BEFORE):
        outputs[f"chemogram{ending}"] = Output({"long_name": "total absorbance", "units": chemogram.UNITS})
        if plan.bands:
            outputs[f"band_integral{ending}"] = Output({"long_name": "band integral", "units": chemogram.UNITS}, "band")
    constants = correction.constants.assign_coords({"band": list(plan.bands)} if plan.bands else {})
    steps = partial(_process, plan.smoothing, correction, plan.masking, np.stack([total, *plan.bands.values()]))
    skipped = in_regions(plan.wavenumber, correction.constants.attrs["skipped"])
    return Kernel(steps, outputs, constants, correction.notes + _notes_on_skipped(plan, skipped))


def _notes_on_skipped(plan: Plan, skipped: np.ndarray) -> tuple[str, ...]:
    """What is skipped is not fitted, so nothing that is measured there can be trusted."""
    measured = {f"The band {name}": weights != 0 for name, weights in plan.bands.items()}
    measured |= {"The mask's band": plan.mask_points} if plan.masking else {}
    return tuple(
        f"{name} reaches into {describe(regions_of(plan.wavenumber, points & skipped))}, which is left out of the fit "
        "and is not corrected reliably. Do not use it as it is; move its limits."
        for name, points in measured.items()
        if np.count_nonzero(points & skipped) > 1  # one point may serve to interpolate a limit
    )


def _process(
    smoothing: Kernel | None, correction: Kernel, masking: Kernel | None, weights: np.ndarray, spectra: np.ndarray
) -> dict[str, np.ndarray]:
    before = smoothing(spectra)["smoothed"] if smoothing else spectra
    results = {"uncorrected": before, **correction(before)}
    for ending, values in (("", results["corrected"]), (BEFORE, before)):
        integrals = chemogram.weighted_sums(weights, values)
        results |= {f"chemogram{ending}": integrals[:, 0], f"band_integral{ending}": integrals[:, 1:]}
    return results | (masking(results["corrected"]) if masking else {})


def _corrections(recipe: Recipe, nu: np.ndarray) -> dict[str, Correction]:
    """In the order in which they are applied, by the recipe's section."""
    fringes = recipe.fringes
    require_choice("fringes.method", fringes.method, (*METHODS, "film"))
    if fringes.method != "film":
        return {"fringes": _with_spectra(fringes)}
    unused = fringes.model_dump(include={"medium", "reference", "interferents", "scale"}, exclude_defaults=True)
    if unused:
        raise HyperfringeError(f"fringes.{next(iter(unused))}: the method 'film' cannot use it. Take it out.")
    with section("fringes"):
        silent_points(nu, fringes.silent, ~select(nu, fringes.skip, "skip"))
    return {"film": FilmInversion(_with_spectra(recipe.film), fringes.silent, fringes.skip)}


def _with_spectra(settings: AnySection) -> AnySection:
    """With the spectra in place of the files that it names."""

    def opened(paths: str | list[str] | None) -> Any:
        return list(map(opened, paths)) if isinstance(paths, list) else open_cube(paths).load() if paths else None

    return settings.model_copy(update={key: opened(getattr(settings, key)) for key in settings.file_keys()})
