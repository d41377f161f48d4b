"""What follows the correction and the masks: the analyses in their order, then the verdict and the report."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import xarray as xr

from hyperfringe.analysis import mask
from hyperfringe.analysis.mean_errors import MeanErrors
from hyperfringe.cube import Kernel
from hyperfringe.pipeline.arrays import Arrays
from hyperfringe.pipeline.classes import write_classes
from hyperfringe.pipeline.denoising import write_denoised
from hyperfringe.pipeline.frames import say_if_empty, write_cells
from hyperfringe.pipeline.measuring import write_peaks, write_unmixed
from hyperfringe.pipeline.plan import Plan, compared_for_classes, peaks_for, unmixing_for
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.pipeline.selection import Selection
from hyperfringe.pipeline.statistics import write_statistics
from hyperfringe.pipeline.tasks import Runner
from hyperfringe.report.maps import errors_in
from hyperfringe.report.sample import take_sample
from hyperfringe.report.side_files import side_files
from hyperfringe.report.verdict import verdict
from hyperfringe.store import results
from hyperfringe.store.learnt import GROUP
from hyperfringe.store.workspace import Workspace


def analyse(
    runner: Runner, arrays: Arrays, recipe: Recipe, plan: Plan, kernel: Kernel, cube: xr.DataArray, counts: list[int]
) -> tuple[xr.Dataset, list[str]]:
    """Add to the corrected ``arrays``, whose masks have these ``counts`` of pixels.

    Return the small results, and the names of the arrays to keep.
    """
    say_if_empty(counts)
    selection, skipped = Selection(arrays, any(counts)), kernel.constants.attrs["skipped"]
    errors = plan_errors(plan, kernel, recipe)
    parts = []
    if recipe.denoise.enabled:
        parts.append(write_denoised(runner, arrays, plan, skipped, recipe.denoise.components))
    parts.append(write_statistics(runner, selection, recipe, plan.wavenumber, skipped, errors))
    if recipe.segment.enabled:
        by = compared_for_classes(recipe, plan.wavenumber, skipped)
        parts.append(write_classes(runner, selection, by, recipe.segment.classes, errors))
    if peaks := peaks_for(recipe, plan.wavenumber, skipped):
        parts.append(write_peaks(runner, selection, peaks))
    if unmixing := unmixing_for(recipe, plan.wavenumber, skipped):
        parts.append(write_unmixed(runner, selection, unmixing))
    small = kernel.constants
    for part in parts:
        small = small.assign(part.data_vars).assign_attrs(part.attrs)
    small = small.assign_coords(cube.coords).compute()
    large: list[str] = []
    if plan.tracking and any(counts):
        coords, large = write_cells(runner, arrays, plan.tracking, cube, errors)
        small = small.assign_coords(coords)
    small.attrs |= {"mask_pixels": counts} if counts else {}
    return small, [GROUP, *large, *(name for name in arrays.arrays if name not in mask.OUTPUTS)]


def plan_errors(plan: Plan, kernel: Kernel, recipe: Recipe) -> MeanErrors:
    """Classes have the same ratios as cells."""
    errors = errors_in(kernel.constants, list(plan.tracking.ratios) if plan.tracking else recipe.cells.ratios)
    assert errors is not None
    return errors


def recipe_record(recipe: Recipe, choice: Mapping[str, Any]) -> dict[str, Any]:
    """The store's attributes that say how it was made."""
    return {"recipe": recipe.model_dump(exclude_none=True), "recipe_choice": choice}


def write_side_files(runner: Runner, space: Workspace, name: str) -> None:
    with runner.waiting("Writing the report"):
        result = results.open_store(space.store)
        sample = take_sample(result)
        result.attrs["verdict"] = asdict(verdict(result, sample.data))
        results.add_attributes(space.store, {"verdict": result.attrs["verdict"]})
        for ending, text in side_files(result, sample, name).items():
            space.write_extra(ending, text.encode("utf-8", "replace"))
