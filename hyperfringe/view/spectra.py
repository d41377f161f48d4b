"""Spectra before and after: from a result if it has those of the recipe, and otherwise corrected on the spot."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.analysis.chemogram import integral_weights, weighted_sums
from hyperfringe.analysis.mean_errors import MeanErrors, mean_errors
from hyperfringe.cube import Kernel, axis_of, learn
from hyperfringe.errors import quietly
from hyperfringe.pipeline.plan import chunk_kernel, cropped, learn_all, make_plan, within
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.pipeline.selection import finite_sums, mean_of
from hyperfringe.regions import in_regions, is_within
from hyperfringe.report.evidence import divides
from hyperfringe.report.sample import evenly
from hyperfringe.report.style import INTEGRAL, with_error
from hyperfringe.status import BAD_DATA
from hyperfringe.view.draft import changed
from hyperfringe.view.viewed import Viewed, read_pixels, thinned_blocks

MOST_PIXELS = 1024  # of an area, that are averaged
READ = ("uncorrected", "corrected", "denoised", "status", "scale", "error_factors")


@dataclass(frozen=True)
class Spectra:
    """With neither a result nor a kernel there are raw spectra only."""

    recipe: Recipe | None
    raw: xr.DataArray
    result: xr.Dataset | None = None
    kernel: Kernel | None = None

    @property
    def nu(self) -> np.ndarray:
        return axis_of(self.raw)

    @property
    def fit(self) -> dict:
        """What the fit says of itself, such as the ranges that it found silent."""
        return self.kernel.constants.attrs if self.kernel else {} if self.result is None else self.result.attrs

    @property
    def skipped(self) -> list:
        return self.fit.get("skipped", self.recipe.fringes.skip if self.recipe else [])

    @property
    def is_corrected(self) -> bool:
        return self.kernel is not None or self.result is not None

    @cached_property
    def errors(self) -> MeanErrors | None:
        source = self.kernel.constants if self.kernel else self.result
        return None if source is None else mean_errors(source)

    def at(self, frame: int, pixels: np.ndarray) -> dict[str, np.ndarray]:
        if self.result is not None:
            names = [name for name in READ if name in self.result]
            return {name: read_pixels(self.result[name], frame, pixels) for name in names}
        raw = read_pixels(self.raw, frame, pixels)
        return self.kernel(raw) if self.kernel else {"uncorrected": raw}

    def blocks(self, corrected: bool, frame: int, step: int) -> Iterator[tuple[tuple[slice, ...], np.ndarray, Any]]:
        """Each with its place, its spectra, and the factors on their errors, or NaN."""
        if corrected and self.result is not None:
            names = [name for name in ("corrected", "error_factors") if name in self.result]
            for (places, block), *factors in zip(
                *(thinned_blocks(self.result[name], frame, step) for name in names), strict=True
            ):
                yield places, block, factors[0][1] if factors else np.nan
            return
        for places, block in thinned_blocks(self.raw, frame, step):
            found = self.kernel(block) if corrected and self.kernel else {"corrected": block}
            yield places, found["corrected"], found.get("error_factors", np.nan)


def raw_spectra(viewed: Viewed, recipe: Recipe | None) -> Spectra:
    return Spectra(recipe, cropped(viewed.cube, recipe.input.crop if recipe else []))


def stored_spectra(result: xr.Dataset, recipe: Recipe) -> Spectra:
    return Spectra(recipe, result["uncorrected"], result)


def previewed_spectra(viewed: Viewed, recipe: Recipe) -> Spectra:
    """Learnt from the same sample as in a run, so they are what a run will give. Bands play no part in it."""
    raw = raw_spectra(viewed, recipe).raw
    correcting: dict = {"chemogram": {}, "peak": {}} | dict.fromkeys(
        ("mask", "pca", "denoise", "unmix"), {"enabled": False}
    )
    plan = make_plan(changed(recipe, viewed.run_settings(recipe) | correcting), raw)
    learnt = learn(partial(learn_all, plan), within(viewed.sample, recipe.input.crop))
    return Spectra(recipe, raw, kernel=chunk_kernel(plan, learnt))


class Mean(NamedTuple):
    """Of some pixels."""

    status: np.ndarray  # of each that was read
    corrected: np.ndarray
    factors: np.ndarray | None  # on the errors
    pixels: int  # that are sound


def mean_curves(spectra: Spectra, frame: int, pixels: np.ndarray) -> tuple[dict[str, np.ndarray], Mean]:
    """The curves of the spectrum's plot. Bad pixels enter no mean."""
    found, nu = spectra.at(frame, pixels[evenly(len(pixels), MOST_PIXELS)]), spectra.nu
    status = found.get("status", np.zeros(len(found["uncorrected"]), np.uint8))
    sound = (status & BAD_DATA == 0) | (status & BAD_DATA > 0).all()
    raw, corrected = found["uncorrected"], found.get("corrected", np.nan * found["uncorrected"])
    is_divided = spectra.recipe is not None and "scale" in found and divides(spectra.recipe.model_dump())
    curves = {
        "raw": raw,
        "removed": raw - corrected * (found["scale"][:, None] if is_divided else 1),
        "corrected": corrected,
        "denoised": found.get("denoised", np.nan * raw),
    }
    means = {name: mean_of(finite_sums(values[sound])) for name, values in curves.items()}
    skipped = in_regions(nu, spectra.skipped)
    shown = {name: np.where(skipped, np.nan, values) for name, values in means.items()}
    factors = mean_of(finite_sums(found["error_factors"][sound])) if "error_factors" in found else None
    mean = Mean(status, means["corrected"], factors, int(sound.sum()))
    return shown | {"wavenumber": nu, "skipped": np.where(skipped, means["raw"], np.nan)}, mean


def whole_mean(spectra: Spectra, frame: int, pixels: np.ndarray) -> dict[str, np.ndarray]:
    """The corrected mean of all sound pixels of an area, with its spread and its error."""
    sums: dict[str, np.ndarray] = {}
    for start in range(0, len(pixels), 4 * MOST_PIXELS):
        found = spectra.at(frame, pixels[start : start + 4 * MOST_PIXELS])
        rows: dict[str, np.ndarray] = {
            name: found[name][found["status"] & BAD_DATA == 0]
            for name in ("corrected", "error_factors")
            if name in found
        }
        rows["squares"] = rows["corrected"].astype(float) ** 2
        sums = {name: sums.get(name, 0) + finite_sums(values) for name, values in rows.items()}
    (total, count), factors = sums["corrected"], mean_of(sums["error_factors"]) if "error_factors" in sums else None
    with np.errstate(all="ignore"):
        values = total / count
        spread = np.sqrt(np.maximum(sums["squares"][0] - total * values, 0) / (count - 1))
    error = error_of(spectra, Mean(np.zeros(0), values, factors, max(int(count.max()), 1)))
    is_skipped = in_regions(spectra.nu, spectra.skipped)
    columns = {"absorbance": values, "absorbance_std": spread, "absorbance_error": error}
    return {name: np.where(is_skipped, np.nan, one).astype(np.float32) for name, one in columns.items()} | {
        "pixels": count.astype(int)
    }


def error_of(spectra: Spectra, mean: Mean) -> np.ndarray:
    """At each point; NaN while there is no correction."""
    if spectra.errors is None or mean.factors is None:
        return np.full(spectra.nu.size, np.nan)
    return spectra.errors.of_spectra(mean.factors, mean.pixels)


def bands_in_words(spectra: Spectra, mean: Mean, recipe: Recipe) -> str:
    """The mean's integrals with their errors. The recipe's bands may have moved since the correction was learnt."""
    nu, settings = spectra.nu, recipe.chemogram
    bands = {name: found for name, found in settings.bands.items() if all(is_within(nu, one) for one in found)}
    if spectra.errors is None or mean.factors is None or not bands:
        return ""
    with quietly():
        weights = np.array([integral_weights(nu, regions, settings.baseline, name) for name, regions in bands.items()])
    values = weighted_sums(weights, mean.corrected[None])[0]
    errors = spectra.errors.points.through(weights).errors(mean.factors, mean.pixels).total
    words = ", ".join(f"{name} {with_error(*pair)}" for name, *pair in zip(bands, values, errors, strict=True))
    return f"Band integrals ({INTEGRAL}): {words}. Errors and shading are one standard error."
