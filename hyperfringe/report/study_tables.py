"""A study's tables."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.analysis.chemogram import UNITS
from hyperfringe.analysis.mean_errors import ENDINGS
from hyperfringe.analysis.peak import FIGURES
from hyperfringe.io.tables import unused_heading
from hyperfringe.report.groups import (
    differences,
    groupings,
    mean_and_deviation,
    pooled_by_group,
    replicate_column,
    sheet_columns,
)
from hyperfringe.report.style import MULTIPLE, RATIO, SHARE


class Measure(NamedTuple):
    """One number for each sample."""

    name: str
    units: str
    values: np.ndarray
    errors: dict[str, np.ndarray]  # by the ending of their name


def measures(study: xr.Dataset) -> list[Measure]:
    kinds = [("band_integral", UNITS, "{}"), ("band_ratio", RATIO, "{}"), ("sample_class_share", SHARE, "class {}")]
    peaks = {f"mean_peak_{figure}": f"{{}} {figure}" for figure in FIGURES}
    kinds += [(name, study[name].attrs["units"], title) for name, title in peaks.items() if name in study]
    found = []
    for name, units, title in [*kinds, ("mean_unmixed_amounts", MULTIPLE, "{} amount")]:
        if name in study:
            labels = study[study[name].dims[1]].values
            errors = {ending: study[f"{name}_{ending}"].values.T for ending in ENDINGS if f"{name}_{ending}" in study}
            found += [
                Measure(title.format(label), units, row, {ending: rows[place] for ending, rows in errors.items()})
                for place, (label, row) in enumerate(zip(labels, study[name].values.T, strict=True))
            ]
    return found


def group_rows(study: xr.Dataset) -> list[dict[str, Any]]:
    """One for each group and measure. ``samples`` is the statistics' n. Differences are from the first group."""
    rows = []
    for column, groups in groupings(study).items():
        for measure in measures(study):
            found = pooled_by_group(study, groups, measure.values)
            base, changes = mean_and_deviation(next(iter(found.values())))[0], differences(found)
            has_zero = base > 0 and measure.units != "cm-1"  # a position in percent means nothing
            for group, values in found.items():
                mean, deviation = mean_and_deviation(values)
                change, margin, test = changes.get(group, (np.nan, np.nan, ""))
                row = {
                    "column": column,
                    "group": group,
                    "measure": measure.name,
                    "samples": len(values),
                    "mean": mean,
                    "std": deviation,
                    "difference_percent": 100 * change / base if has_zero else np.nan,
                    "difference": change,
                    "difference_low": change - margin,
                    "difference_high": change + margin,
                    "interval": test,
                    "units": measure.units,
                    "images": int(np.isfinite(measure.values[groups[group]]).sum()),
                }
                rows.append(row)
    return rows


def group_table(study: xr.Dataset) -> dict[str, np.ndarray]:
    rows = group_rows(study)
    kinds: dict[str, Any] = {"column": object, "group": object, "measure": object, "samples": int}
    kinds |= dict.fromkeys(
        ["mean", "std", "difference_percent", "difference", "difference_low", "difference_high"], np.float32
    )
    kinds |= {"interval": object, "units": object, "images": int}
    return {heading: np.array([row[heading] for row in rows], kind) for heading, kind in kinds.items()}


def difference_table(study: xr.Dataset) -> dict[str, np.ndarray]:
    """The groups' difference spectra, with a row for each wavenumber."""
    nu, spectra = study["wavenumber"].values, study["mean_spectrum"].values
    found = [
        (column, group, change)
        for column, groups in groupings(study).items()
        if column != replicate_column(study)
        for group, change in differences(pooled_by_group(study, groups, spectra)).items()
    ]
    columns, groups = (np.repeat(np.array([one[part] for one in found], object), nu.size) for part in (0, 1))
    values, margins = (np.ravel([np.broadcast_to(one[2][part], nu.size) for one in found]) for part in (0, 1))
    ends = {"difference": values, "difference_low": values - margins, "difference_high": values + margins}
    keys = {"column": columns, "group": groups, "wavenumber": np.tile(nu, len(found))}
    return keys | {heading: numbers.astype(np.float32) for heading, numbers in ends.items()}


def sample_table(study: xr.Dataset) -> dict[str, np.ndarray]:
    ours = {"verdict": np.where(study["good"].values, "good", "check")}
    ours |= {name: study[name].values for name in ("pixels", "cells")}
    scores: Any = study["mean_scores"].values.T if "mean_scores" in study else []
    components = {f"PC{number}": values for number, values in enumerate(scores, start=1)}
    errors: dict[str, np.ndarray] = {}
    for measure in measures(study):
        name = measure.name + "_cm-1" * (measure.units == "cm-1")
        ours[heading := unused_heading(name, "band", {"sample", *ours, *components})] = measure.values
        errors |= {f"{heading}_{ending}": values for ending, values in measure.errors.items()}
    ours |= components
    for heading, values in errors.items():
        ours[unused_heading(heading, "band", {"sample", *ours})] = values
    for heading, name in {"band_units": "band_integral", "peak_height_units": "mean_peak_height"}.items():
        if name in study:
            units = np.full(study.sizes["sample"], study[name].attrs.get("units", UNITS), object)
            ours[unused_heading(heading, "band", {"sample", *ours})] = units
    return _after_the_sheet(study["sample"].values.astype(object), sheet_columns(study), ours)


def joined_cells(tables: list[tuple[str, dict[str, str], dict[str, np.ndarray]]]) -> dict[str, np.ndarray]:
    """One table from each sample's name, row of the sheet and table of cells. What a sample lacks stays empty."""
    names, sheets, cells = zip(*tables, strict=True)
    counts = [len(table["cell"]) for table in cells]
    ours = {
        heading: np.concatenate(
            [table.get(heading, np.full(count, np.nan, np.float32)) for table, count in zip(cells, counts, strict=True)]
        )
        for heading in dict.fromkeys(heading for table in cells for heading in table)
    }
    sheet = {column: np.repeat(np.array([row[column] for row in sheets], object), counts) for column in sheets[0]}
    return _after_the_sheet(np.repeat(np.array(names, object), counts), sheet, ours)


def _after_the_sheet(names: np.ndarray, sheet: dict, ours: dict) -> dict[str, np.ndarray]:
    columns = {"sample": names}
    for heading, values in sheet.items():
        columns[unused_heading(heading, "sheet", {*columns, *ours})] = values
    return columns | {unused_heading(heading, "band", set(columns)): values for heading, values in ours.items()}
