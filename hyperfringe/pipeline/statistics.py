"""What is summed over all chunks of the store: flags, mean spectra and principal components."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis import pca
from hyperfringe.cube import WAVENUMBER
from hyperfringe.errors import section, warn
from hyperfringe.pipeline.arrays import Arrays, Position
from hyperfringe.pipeline.compared import Compared, compared
from hyperfringe.pipeline.plan import BEFORE
from hyperfringe.pipeline.recipe import Pca
from hyperfringe.pipeline.tasks import Runner, Step
from hyperfringe.status import BAD_DATA, MEANINGS

SPECTRA = {"": "corrected", BEFORE: "uncorrected"}


@dataclass(frozen=True)
class Selection:
    """Which pixels count: those with sound data and, if ``masked``, in the mask."""

    arrays: Arrays
    masked: bool
    compared: Compared | None  # for the PCA

    def pixels(self, position: Position) -> np.ndarray:
        sound = self.arrays.read("status", position) & BAD_DATA == 0
        return sound & self.arrays.read("mask", position) if self.masked else sound

    def spectra(self, name: str, position: Position, pixels: np.ndarray) -> np.ndarray:
        if not pixels.any():
            return np.empty((0, self.arrays[name].shape[-1]), np.float32)
        return self.arrays.read(name, position)[pixels]


def write_statistics(
    runner: Runner, arrays: Arrays, masked: bool, settings: Pca, nu: np.ndarray, skipped: list
) -> xr.Dataset:
    """Store the scores, and return the small results. Flag counts are in their attributes."""
    wanted = settings.enabled and np.prod(list(arrays.sizes.values())) > 1
    with section("pca"):
        for_pca = compared(settings, nu, skipped) if wanted else None
    selection = Selection(arrays, masked, for_pca)
    conclude = partial(_conclude, settings.components, settings.center)
    sums = runner.run(Step("Gathering", _sum_chunk, selection, arrays.positions(), combine=_add, conclude=conclude))

    flags = dict(zip(["any", *(str(flag.name).lower() for flag in MEANINGS)], sums["flags"].tolist(), strict=True))
    results = xr.Dataset(coords={WAVENUMBER: nu}, attrs={"flagged": flags})
    for ending in SPECTRA:
        with np.errstate(invalid="ignore"):
            mean = (sums[f"total{ending}"] / sums[f"count{ending}"]).astype(np.float32)
        results[f"mean_spectrum{ending}"] = (WAVENUMBER, mean, {"long_name": "mean absorbance"})
    found = {ending: sums.get(f"moments{ending}") for ending in SPECTRA}
    if for_pca is None or any(components is None for components in found.values()):
        if wanted:
            warn("No PCA was made: no complete, unflagged spectrum is left in the mask and the PCA's regions.")
        return results

    kept = min(components.sizes["component"] for components in found.values())
    kernels = {}
    for ending, components in found.items():
        components = components.isel(component=slice(kept))
        kernels[ending] = pca.scores_kernel(components, settings.center)
        results[f"loadings{ending}"] = (
            components["loadings"].assign_coords(wavenumber=nu[for_pca.points]).reindex(wavenumber=nu)
        )
        results[f"explained_variance_ratio{ending}"] = components["explained_variance_ratio"]
    arrays.create({f"scores{ending}": pca.SCORES for ending in SPECTRA}, {"component": kept})
    runner.run(Step("Scoring", _score_chunk, (selection, for_pca, kernels), arrays.positions()))
    return results


def _sum_chunk(selection: Selection, position: Position) -> dict[str, Any]:
    status, pixels = selection.arrays.read("status", position), selection.pixels(position)
    sums: dict[str, Any] = {"flags": np.array([np.count_nonzero(status & bits) for bits in (255, *map(int, MEANINGS))])}
    for ending, name in SPECTRA.items():
        spectra = selection.spectra(name, position, pixels)
        finite = np.isfinite(spectra)
        sums[f"total{ending}"], sums[f"count{ending}"] = spectra.sum(0, float, where=finite), finite.sum(axis=0)
        if selection.compared and selection.compared.points.size:
            sums[f"moments{ending}"] = pca.Moments.of(selection.compared(spectra))
    return sums


def _add(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return {name: value + second[name] for name, value in first.items()}


def _conclude(components: int, center: bool, sums: dict[str, Any]) -> dict[str, Any]:
    return {
        name: pca.decompose(value, components, center) if isinstance(value, pca.Moments) else value
        for name, value in sums.items()
    }


def _score_chunk(shared: tuple[Selection, Compared, dict], position: Position) -> None:
    selection, for_pca, kernels = shared
    pixels = selection.pixels(position)
    for ending, name in SPECTRA.items():
        scores = np.full((*pixels.shape, selection.arrays[f"scores{ending}"].shape[-1]), np.nan, np.float32)
        scores[pixels] = kernels[ending](for_pca(selection.spectra(name, position, pixels)))["scores"]
        selection.arrays.write(f"scores{ending}", position, scores)
