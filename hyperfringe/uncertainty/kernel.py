"""The error bars of a run: learnt from the sample as the corrections leave it, and given to each pixel's bands."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from hyperfringe.analysis.chemogram import UNITS
from hyperfringe.analysis.mean_errors import ALIKE, ERROR_FACTORS, as_variables, long_name
from hyperfringe.correction.apply import FringeModel
from hyperfringe.cube import Kernel, Output
from hyperfringe.fitting.draws import Draws
from hyperfringe.regions import in_regions
from hyperfringe.status import BAD_DATA, Status
from hyperfringe.uncertainty.gauge import Gauge
from hyperfringe.uncertainty.learning import SOURCES, Uncertainty, Unsettled, learn_uncertainty

MOST_SPECTRA = 350
BAND_ERRORS = ("band_integral_error", "band_integral_own_error")


def unsettled_by(learnt: Mapping[str, Any]) -> Unsettled:
    """What the corrections have learnt is by the recipe's section. A published method says nothing of its errors."""
    model = next((one for one in learnt.values() if isinstance(one, FringeModel)), None)
    if model is None:
        return Unsettled(is_checked="film" in learnt)
    description = model.learnt.description
    return Unsettled(description.is_checked, description.changes, next(iter(model.medium), None))


def learn_errors(
    nu: np.ndarray, kernel: Kernel, sample: np.ndarray, unsettled: Unsettled, bands: np.ndarray, divides: bool
) -> Uncertainty:
    """``bands`` are their weights. The kernel ``divides`` if each corrected spectrum is divided by its scale."""
    found = kernel(sample[:: math.ceil(len(sample) / MOST_SPECTRA)])
    used, silent = ~in_regions(nu, kernel.constants.attrs["skipped"]), in_regions(nu, kernel.constants.attrs["silent"])
    before, after = found["uncorrected"], found["corrected"]
    if divides:
        before = before / _heights_over(before[:, used], after[:, used])[:, None]
    is_complete = np.isfinite(before + after)[:, used].all(axis=1)
    for flags in (BAD_DATA | Status.POOR_FIT, BAD_DATA, 0):  # unless most spectra have them
        kept = is_complete & (found["status"] & int(flags) == 0)
        if 2 * kept.sum() > is_complete.sum():
            break
    before, after = (spectra[kept] if kept.any() else np.zeros((1, nu.size)) for spectra in (before, after))
    return learn_uncertainty(nu, used, silent, before, after, unsettled, bands)


def _heights_over(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of each spectrum's bands, by their slopes. A fit's scale will not do, since its other terms hold bands too."""
    before, after = np.diff(before), np.diff(after)
    with np.errstate(all="ignore"):
        ratios = np.vecdot(before, after) / np.vecdot(after, after)
    return np.where(ratios > 0, ratios, np.nan)


def with_errors(kernel: Kernel, uncertainty: Uncertainty, bands: np.ndarray, neighbours: int) -> Kernel:
    of_bands = uncertainty.draws.through(bands)
    outputs = {"error_factors": ERROR_FACTORS}
    if len(bands):
        outputs |= {name: Output(long_name(name) | {"units": UNITS}, "band") for name in BAND_ERRORS}
    constants = kernel.constants.merge(as_variables(uncertainty.draws, of_bands), compat="no_conflicts", join="exact")
    constants.attrs = kernel.constants.attrs | {
        "error_sources": dict(zip(SOURCES, uncertainty.sources.tolist(), strict=True)),
        ALIKE: neighbours,
    }
    function = partial(_with_errors, kernel.function, uncertainty.gauge, of_bands)
    return Kernel(function, {**kernel.outputs, **outputs}, constants, kernel.notes)


def _with_errors(function: Callable, gauge: Gauge, of_bands: Draws, spectra: np.ndarray) -> dict[str, np.ndarray]:
    results = function(spectra)
    factors = gauge(results["corrected"])
    errors, is_missing = of_bands.errors(factors), np.isnan(results["band_integral"])
    found = [np.where(is_missing, np.nan, part) for part in (errors.total, errors.own)]
    return results | {"error_factors": factors} | dict(zip(BAND_ERRORS, found, strict=True))
