"""Each sample's mean spectrum, bands, ratios and peaks, with their errors."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis.mean_errors import ENDINGS, ERROR
from hyperfringe.cube import WAVENUMBER
from hyperfringe.pipeline.batch.outlines import Outline, resampled, rows_by_sample
from hyperfringe.pipeline.means import as_variable, band_means
from hyperfringe.pipeline.recipe import Recipe
from hyperfringe.pipeline.selection import mean_of
from hyperfringe.report.maps import errors_in, ratio_pairs
from hyperfringe.store import results


def sample_means(outlines: list[Outline], sums: dict[str, dict], nu: np.ndarray, recipe: Recipe) -> xr.Dataset:
    bands = list(dict.fromkeys(name for one in outlines for name in one.bands))
    pairs, means, spectra, errors = ratio_pairs(bands, recipe.cells.ratios), {}, {}, {}
    for one in outlines:
        if found := sums.get(store := one.member.store):
            own = dict(zip(one.bands, mean_of(found["band_integral"]) if one.bands else [], strict=True))
            means[store] = [own.get(name, np.nan) for name in bands]
            spectra[store], errors[store] = (resampled(one, nu, values) for values in (one.mean, one.error))
    study = xr.Dataset(
        {
            "good": ("sample", [one.verdict["good"] for one in outlines]),
            "pixels": ("sample", [sums.get(one.member.store, {}).get("pixels", 0) for one in outlines]),
            "cells": ("sample", [one.cells for one in outlines]),
            "mean_spectrum": (("sample", WAVENUMBER), rows_by_sample(outlines, spectra, nu.size)),
            "mean_spectrum_error": (
                ("sample", WAVENUMBER),
                rows_by_sample(outlines, errors, nu.size),
                {"long_name": ERROR},
            ),
        },
        {"sample": [one.member.sample.name for one in outlines], WAVENUMBER: (WAVENUMBER, nu, {"units": "cm-1"})},
    )
    if columns := list(outlines[0].member.sample.columns):
        cells = [[one.member.sample.columns[column] for column in columns] for one in outlines]
        study = study.assign_coords(column=columns, sheet=(("sample", "column"), cells))
    if bands:
        study = study.assign_coords(band=bands)
        values = study["band_integral"] = xr.Variable(("sample", "band"), rows_by_sample(outlines, means, len(bands)))
        if pairs:
            above, below = (values[:, [bands.index(pair[side]) for pair in pairs.values()]] for side in (0, 1))
            study = study.assign_coords(ratio=list(pairs))
            study["band_ratio"] = (("sample", "ratio"), (above / below.where(below != 0)).values)
        study = study.assign(_band_errors(outlines, sums, bands, list(pairs)))
    for name, first in outlines[0].peaks.items():
        rows = {one.member.store: one.peaks[name].values for one in outlines if one.member.store in sums}
        study[name] = (("sample", "peak"), rows_by_sample(outlines, rows, first.size), first.attrs)
    return study.assign_coords(outlines[0].peaks.coords)


def _band_errors(outlines: list[Outline], sums: dict[str, dict], bands: list[str], ratios: list[str]) -> dict[str, Any]:
    """NaN for a band that a sample lacks, and for a sample from a release that kept no errors."""
    by_sample = {}
    for one in outlines:
        found = sums.get(store := one.member.store)
        if found and (errors := errors_in(results.open_store(store), ratios)):
            labels = {"band_integral": one.bands, "ratio": list(errors.ratios)}
            by_sample[store] = {
                (name, label): value
                for name, values in band_means(found, errors).items()
                for label, value in zip(labels["ratio" if "ratio" in name else "band_integral"], values, strict=True)
            }
    variables = {}
    for (kind, labels_of_study), ending in product({"band_integral": bands, "ratio": ratios}.items(), ENDINGS):
        if labels_of_study:
            name = f"{kind}_{ending}"
            rows = {
                store: [own.get((name, label), np.nan) for label in labels_of_study] for store, own in by_sample.items()
            }
            variable = as_variable(name, "sample", rows_by_sample(outlines, rows, len(labels_of_study)))
            variables[name.replace("ratio", "band_ratio")] = variable
    return variables
