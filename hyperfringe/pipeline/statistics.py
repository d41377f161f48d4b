"""What is summed over all chunks of the store: flags, mean spectra and principal components."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis import pca
from hyperfringe.analysis.compared import Compared
from hyperfringe.analysis.mean_errors import ERROR, MeanErrors
from hyperfringe.cube import WAVENUMBER, Kernel
from hyperfringe.errors import warn
from hyperfringe.pipeline.arrays import Arrays, Position
from hyperfringe.pipeline.means import spectrum_error
from hyperfringe.pipeline.plan import BEFORE, compared_for_pca
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.pipeline.selection import Selection, add_up, finite_sums, mean_of
from hyperfringe.pipeline.tasks import Runner, Step
from hyperfringe.status import count_flags

SPECTRA = {"": "corrected", BEFORE: "uncorrected"}
NO_PCA = "No PCA was made: no complete, unflagged spectrum is left in the mask and the PCA's regions."


def write_statistics(
    runner: Runner, selection: Selection, recipe: Recipe, nu: np.ndarray, skipped: list, errors: MeanErrors
) -> xr.Dataset:
    """Store the scores, and return the small results. Flag counts are in their attributes."""
    arrays, settings = selection.arrays, recipe.pca
    wanted = settings.enabled and np.prod(list(arrays.sizes.values())) > 1
    by = compared_for_pca(recipe, nu, skipped) if wanted else None
    conclude = partial(_conclude, settings.components, settings.center)
    sums = runner.run(
        Step("Gathering", _sum_chunk, (selection, by), arrays.positions(), combine=add_up, conclude=conclude)
    )

    results = xr.Dataset(coords={WAVENUMBER: nu}, attrs={"flagged": sums["flags"]})
    for ending in SPECTRA:
        mean = mean_of(sums[f"spectra{ending}"])
        results[f"mean_spectrum{ending}"] = (WAVENUMBER, mean, {"long_name": "mean absorbance"})
    results["mean_spectrum_error"] = (WAVENUMBER, spectrum_error(sums, errors), {"long_name": ERROR})
    found = {ending: sums.get(f"moments{ending}") for ending in SPECTRA}
    if by is None or any(components is None for components in found.values()):
        if wanted:
            warn(NO_PCA)
        return results

    kept = min(components.sizes["component"] for components in found.values())
    kernels = {}
    for ending, components in found.items():
        components = components.isel(component=slice(kept))
        kernels[ending] = pca.scores_kernel(components, settings.center)
        results = results.assign(component_results(components, by, nu, ending))
    write_scores(runner, selection, by, kernels, arrays)
    return results


def component_results(components: xr.Dataset, by: Compared, nu: np.ndarray, ending: str = "") -> dict[str, Any]:
    return {
        f"loadings{ending}": components["loadings"].assign_coords(wavenumber=nu[by.points]).reindex(wavenumber=nu),
        f"explained_variance_ratio{ending}": components["explained_variance_ratio"],
    }


def write_scores(
    runner: Runner, selection: Selection, by: Compared, kernels: dict[str, Kernel], target: Arrays
) -> None:
    """``kernels`` are by the ending of the variables' names."""
    target.create({f"scores{ending}": pca.SCORES for ending in kernels}, kernels[""].constants.sizes)
    runner.run(Step("Scoring", _score_chunk, (selection, by, kernels, target), target.positions()))


def _sum_chunk(shared: tuple[Selection, Compared | None], position: Position) -> dict[str, Any]:
    selection, by = shared
    pixels = selection.pixels(position)
    sums: dict[str, Any] = {"flags": count_flags(selection.arrays.read("status", position))}
    sums["error_factors"] = finite_sums(selection.rows("error_factors", position, pixels))
    for ending, name in SPECTRA.items():
        spectra = selection.spectra(name, position, pixels)
        sums[f"spectra{ending}"] = finite_sums(spectra)
        if by and by.points.size:
            if (source := _source(selection, ending)) != name:
                spectra = selection.spectra(source, position, pixels)
            sums[f"moments{ending}"] = pca.Moments.of(by(spectra))
    return sums


def _source(selection: Selection, ending: str) -> str:
    return SPECTRA[ending] if ending else selection.cleanest


def _conclude(components: int, center: bool, sums: dict[str, Any]) -> dict[str, Any]:
    return {
        name: pca.decompose(value, components, center) if isinstance(value, pca.Moments) else value
        for name, value in sums.items()
    }


def _score_chunk(shared: tuple[Selection, Compared, dict[str, Kernel], Arrays], position: Position) -> None:
    selection, by, kernels, target = shared
    pixels = selection.pixels(position)
    for ending, kernel in kernels.items():
        spectra = selection.spectra(_source(selection, ending), position, pixels)
        target.write_rows(f"scores{ending}", position, pixels, kernel(by(spectra))["scores"])
