"""Turn a recipe and an axis into kernels. Everything a recipe can get wrong shows here, before any work."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis import cells, chemogram, mask, pca
from hyperfringe.analysis.smooth import smoothing_kernel
from hyperfringe.correction.fringes import remove
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_absorbance, as_cube, axis_of
from hyperfringe.errors import HyperfringeError, require_choice
from hyperfringe.inversion.film.invert import film_kernel
from hyperfringe.inversion.preparing import silent_points
from hyperfringe.io.open import open_cube
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.regions import Region, describe, in_regions, regions_of, select
from hyperfringe.status import saturation_of

BEFORE = "_uncorrected"  # ends the name of what is computed without the correction


@dataclass(frozen=True)
class Plan:
    wavenumber: np.ndarray
    smoothing: Kernel | None
    correction: Any  # from the sample of spectra to the kernel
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
    require_choice("fringes.method", recipe.fringes.method, (*remove.METHODS, "film"))
    correction = _film_inversion(recipe, nu) if recipe.fringes.method == "film" else _fringe_removal(recipe, nu)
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
    return Plan(nu, smoothing, correction, masking, in_regions(nu, recipe.mask.band), total, bands, tracking)


def chunk_kernel(plan: Plan, sample: np.ndarray) -> Kernel:
    """All that can be done to a chunk by itself, as one kernel, so that each chunk is read and corrected once."""
    with section("fringes"):
        correction = plan.correction(plan.smoothing(sample)["smoothed"] if plan.smoothing else sample)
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
    steps = partial(_process, replace(plan, correction=correction), np.stack([total, *plan.bands.values()]))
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


def _process(plan: Plan, weights: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    before = plan.smoothing(spectra)["smoothed"] if plan.smoothing else spectra
    results = {"uncorrected": before, **plan.correction(before)}
    for ending, values in (("", results["corrected"]), (BEFORE, before)):
        integrals = chemogram.weighted_sums(weights, values)
        results |= {f"chemogram{ending}": integrals[:, 0], f"band_integral{ending}": integrals[:, 1:]}
    return results | (plan.masking(results["corrected"]) if plan.masking else {})


def _fringe_removal(recipe: Recipe, nu: np.ndarray) -> Any:
    fringes = recipe.fringes
    spectra: dict[str, Any] = {
        "reference": open_cube(fringes.reference).load() if fringes.reference else None,
        "interferents": [open_cube(path).load() for path in fringes.interferents],
    }
    settings = remove.Settings(**(fringes.model_dump() | spectra))
    with section("fringes"):
        remove.check(settings, nu)
    return partial(remove.fringe_kernel, settings, nu)


def _film_inversion(recipe: Recipe, nu: np.ndarray) -> Any:
    fringes, bare = recipe.fringes, recipe.film.bare
    unused = fringes.model_dump(include={"medium", "reference", "interferents", "scale"}, exclude_defaults=True)
    if unused:
        raise HyperfringeError(f"fringes.{next(iter(unused))}: the method 'film' cannot use it. Take it out.")
    with section("fringes"):
        silent_points(nu, fringes.silent, ~select(nu, fringes.skip, "skip"))
    settings: dict[str, Any] = recipe.film.model_dump() | {"bare": open_cube(bare).load() if bare else None}
    with section("film"):
        kernel = film_kernel(nu, silent=fringes.silent, skip=fringes.skip, **settings)
    outputs = {"corrected" if name == "absorbance" else name: output for name, output in kernel.outputs.items()}
    return partial(_whatever_the_sample, replace(kernel, function=partial(_as_corrected, kernel), outputs=outputs))


def _whatever_the_sample(kernel: Kernel, sample: np.ndarray) -> Kernel:
    return kernel


def _as_corrected(kernel: Kernel, spectra: np.ndarray) -> dict[str, np.ndarray]:
    results = kernel.function(spectra)
    return results | {"corrected": results["absorbance"]}
