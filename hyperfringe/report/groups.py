"""A study's groups and replicates, and the intervals of their differences. No spread here comes from pixels."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

MOST_GROUPS = 14
ALL, UNKNOWN = "all samples", "(not given)"
LEVEL = 0.95
_GROUPING = re.compile("group|treatment|condition|genotype|dose", re.IGNORECASE)
_CONTROL = re.compile(r"(controls?|ctrl|untreated|vehicle|mock|sham|placebo|wt|wild.?type)$", re.IGNORECASE)

Groups = dict[str, np.ndarray]  # each one's samples, by their places
Replicates = dict[str, np.ndarray]  # the same, within one group


def replicate_column(study: xr.Dataset) -> str:
    """Empty if each sample is a replicate, as in the studies of earlier releases."""
    return study.attrs.get("replicate", "")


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
    if chosen := sorted(repeated, key=lambda column: (column == replicate_column(study), not _GROUPING.search(column))):
        return {column: divisions[column] for column in chosen}
    if count <= MOST_GROUPS:
        return {"sample": {str(name): np.array([place]) for place, name in enumerate(study["sample"].values)}}
    return {"": {ALL: np.arange(count)}}


def replicates_in(study: xr.Dataset, places: np.ndarray) -> Replicates:
    """A sample that names none is a replicate by itself."""
    column, records = replicate_column(study), study.attrs["samples"]
    found: dict[str, list[int]] = {}
    for place in places:
        given = records[place]["sheet"].get(column)
        found.setdefault(f"{column}: {given}" if given else records[place]["file"], []).append(place)
    return {name: np.array(members) for name, members in found.items()}


def pooled(values: np.ndarray, replicates: Replicates) -> dict[str, np.ndarray]:
    """Each replicate's mean of its samples' values or spectra. Samples and replicates that have none are left out."""
    has_value = np.isfinite(values).reshape(len(values), -1).any(axis=1)
    known = {name: places[has_value[places]] for name, places in replicates.items()}
    return {name: values[places].astype(float).mean(axis=0) for name, places in known.items() if places.size}


def mean_and_deviation(values: dict[str, np.ndarray]) -> tuple[float, float]:
    """Of the replicates. One has no deviation."""
    rows = np.array(list(values.values()))
    return rows.mean() if rows.size else np.nan, rows.std(ddof=1) if rows.size > 1 else np.nan


class Difference(NamedTuple):
    value: np.ndarray
    margin: np.ndarray  # half the width of its interval
    test: str  # "paired" or "Welch"; empty without an interval


def difference(group: dict[str, np.ndarray], control: dict[str, np.ndarray]) -> Difference:
    """Of the replicates' means. They are paired if both groups have the very same ones."""
    from scipy import stats

    if not (group and control):
        return Difference(np.array(np.nan), np.array(np.nan), "")
    ours, theirs = (np.array([one[name] for name in sorted(one)]) for one in (group, control))
    value = ours.mean(axis=0) - theirs.mean(axis=0)
    if min(len(ours), len(theirs)) < 2:
        return Difference(value, np.nan * value, "")
    is_paired = group.keys() == control.keys()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about values that are all alike
        test = stats.ttest_rel(ours, theirs) if is_paired else stats.ttest_ind(ours, theirs, equal_var=False)
        low, high = test.confidence_interval(LEVEL)
    margin = np.where(high > low, (high - low) / 2, np.nan)
    return Difference(value, margin, ("paired" if is_paired else "Welch") if np.isfinite(margin).any() else "")


def pooled_by_group(study: xr.Dataset, groups: Groups, values: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    return {name: pooled(values, replicates_in(study, places)) for name, places in groups.items()}


def differences(by_group: dict[str, dict[str, np.ndarray]]) -> dict[str, Difference]:
    """Of each later group from the first."""
    (_, control), *others = by_group.items()
    return {name: difference(own, control) for name, own in others if name != UNKNOWN}
