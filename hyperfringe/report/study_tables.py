"""A study's groups and tables. The sample is the unit of replication: no spread here comes from pixels."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.analysis.mean_errors import ENDINGS
from hyperfringe.io.tables import unused_heading
from hyperfringe.report.style import INTEGRAL

MOST_GROUPS, MOST_GROUPINGS = 14, 3
ALL, UNKNOWN = "all samples", "(not given)"
_GROUPING = re.compile("group|treatment|condition|genotype|dose", re.IGNORECASE)
_CONTROL = re.compile(r"(controls?|ctrl|untreated|vehicle|mock|sham|placebo|wt|wild.?type)$", re.IGNORECASE)

Groups = dict[str, np.ndarray]  # each one's samples, by their places


class Measure(NamedTuple):
    """One number for each sample."""

    name: str
    units: str
    values: np.ndarray
    errors: dict[str, np.ndarray]  # by the ending of their name


def measures(study: xr.Dataset) -> list[Measure]:
    found = []
    for name, units, title in (
        ("band_integral", INTEGRAL, "{}"),
        ("band_ratio", "Ratio", "{}"),
        ("sample_class_share", "Share of the pixels", "class {}"),
    ):
        if name in study:
            labels = study[study[name].dims[1]].values
            errors = {ending: study[f"{name}_{ending}"].values.T for ending in ENDINGS if f"{name}_{ending}" in study}
            found += [
                Measure(title.format(label), units, row, {ending: rows[place] for ending, rows in errors.items()})
                for place, (label, row) in enumerate(zip(labels, study[name].values.T, strict=True))
            ]
    return found


def sheet_columns(study: xr.Dataset) -> dict[str, np.ndarray]:
    records = study.attrs["samples"]
    return {column: np.array([record["sheet"][column] for record in records], object) for column in records[0]["sheet"]}


def groupings(study: xr.Dataset) -> dict[str, Groups]:
    """By the columns of the sheet that divide the samples into a few groups. A control comes first."""
    count, divisions = study.sizes["sample"], {}
    for column, cells in sheet_columns(study).items():
        names = sorted(dict.fromkeys(cells), key=lambda name: (not name, not _CONTROL.match(name)))
        if 1 < len(names) <= MOST_GROUPS:
            divisions[column] = {name or UNKNOWN: np.flatnonzero(cells == name) for name in names}
    repeated = [column for column, groups in divisions.items() if len(groups) < count or _GROUPING.search(column)]
    if chosen := sorted(repeated, key=lambda column: not _GROUPING.search(column)):
        return {column: divisions[column] for column in chosen}
    if count <= MOST_GROUPS:
        return {"sample": {str(name): np.array([place]) for place, name in enumerate(study["sample"].values)}}
    return {"": {ALL: np.arange(count)}}


def mean_and_deviation(values: np.ndarray) -> tuple[int, float, float]:
    """Of the samples that have a value, and how many those are. One sample has no deviation."""
    known = values[np.isfinite(values)].astype(float)
    return known.size, known.mean() if known.size else np.nan, known.std(ddof=1) if known.size > 1 else np.nan


def group_table(study: xr.Dataset) -> dict[str, np.ndarray]:
    """A row for each group and measure. The difference is from the first group's mean."""
    rows = []
    for column, groups in groupings(study).items():
        for measure in measures(study):
            found = {group: mean_and_deviation(measure.values[places]) for group, places in groups.items()}
            first, (_, base, _) = next(iter(found.items()))
            for group, (count, mean, deviation) in found.items():
                difference = 100 * (mean / base - 1) if base > 0 and group not in (first, UNKNOWN) else np.nan
                rows.append((column, group, measure.name, count, mean, deviation, difference))
    headings = ("column", "group", "measure", "samples", "mean", "std", "difference_percent")
    kinds = (object, object, object, int, np.float32, np.float32, np.float32)
    return {
        heading: np.array([row[place] for row in rows], kind)
        for place, (heading, kind) in enumerate(zip(headings, kinds, strict=True))
    }


def sample_table(study: xr.Dataset) -> dict[str, np.ndarray]:
    ours = {"verdict": np.where(study["good"].values, "good", "check")}
    ours |= {name: study[name].values for name in ("pixels", "cells")}
    scores: Any = study["mean_scores"].values.T if "mean_scores" in study else []
    components = {f"PC{number}": values for number, values in enumerate(scores, start=1)}
    errors: dict[str, np.ndarray] = {}
    for measure in measures(study):
        ours[heading := unused_heading(measure.name, "band", {"sample", *ours, *components})] = measure.values
        errors |= {f"{heading}_{ending}": values for ending, values in measure.errors.items()}
    ours |= components
    for heading, values in errors.items():
        ours[unused_heading(heading, "band", {"sample", *ours})] = values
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
