"""What a study's charts show."""

from dataclasses import replace

import numpy as np
import xarray as xr

from hyperfringe.report import charts
from hyperfringe.report.charts import Chart, Panel, Series
from hyperfringe.report.groups import (
    Groups,
    differences,
    groupings,
    mean_and_deviation,
    pooled,
    pooled_by_group,
    replicate_column,
    replicates_in,
)
from hyperfringe.report.study_tables import Measure, measures
from hyperfringe.report.style import WAVENUMBER_LABEL, colour_of, shown_units

MOST_GROUPINGS = 3
MOST_SPECTRA = 24  # samples, up to which each replicate is drawn
AXIS_LETTERS = 36  # that fit side by side under a small chart


def study_panels(study: xr.Dataset) -> dict[str, Panel]:
    found, divisions = {}, groupings(study)
    for place, (column, groups) in enumerate(list(divisions.items())[:MOST_GROUPINGS]):
        found[f"mean_spectra{ending_for(place, column)}"] = _mean_spectra(study, groups)
        if column != replicate_column(study) and (changes := _differences(study, groups)):
            found[f"differences{ending_for(place, column)}"] = changes
        if drawn := [_values(study, measure, groups) for measure in measures(study)]:
            caption = (
                f"A dot is {_one_replicate(study)}, and n counts those. A ring is one with a verdict of Check. "
                "The lines show each group's mean and standard deviation."
            )
            found[f"bands{ending_for(place, column)}"] = Panel(caption, drawn)
    if "loadings" in study:
        found["loadings"] = charts.loadings(study)
        found |= {"scores": _scores(study, next(iter(divisions.values())))} if study.sizes["component"] > 1 else {}
    if "class_spectrum" in study:
        caption = "All samples share these classes. One that only a single sample has may stem from its correction."
        found["class_spectra"] = replace(charts.class_spectra(study), caption=caption)
    return found | ({"pure_spectra": charts.pure_spectra(study)} if "unmixed_spectra" in study else {})


def _one_replicate(study: xr.Dataset) -> str:
    column = replicate_column(study)
    return f"the mean of the images of one {column}" if column else "the mean of one sample"


def ending_for(place: int, column: str) -> str:
    return f"_by_{column}" if place else ""


def _mean_spectra(study: xr.Dataset, groups: Groups) -> Panel:
    nu, errors, series = study["wavenumber"].values, charts.stored(study, "mean_spectrum_error"), []
    for number, (group, places) in enumerate(groups.items(), start=1):
        replicates = replicates_in(study, places)
        spectra, own = (
            pooled(study["mean_spectrum"].values, replicates),
            {} if errors is None else pooled(errors, replicates),
        )
        mean = np.mean(list(spectra.values()), axis=0) if spectra else np.nan * nu
        error = np.mean(list(own.values()), axis=0) if spectra and len(own) == len(spectra) else None
        series.append(whole := Series(nu, mean, colour_of(number), f"{group} (n = {len(spectra)})", spread=error))
        if len(spectra) > 1 and study.sizes["sample"] <= MOST_SPECTRA:
            series += [
                replace(whole, y=one, mark="faint line", spread=None, name=name) for name, one in spectra.items()
            ]
    chart = Chart("Mean spectra", WAVENUMBER_LABEL, "Absorbance", series, charts.ranges_in(study))
    caption = f"Each of a group's n replicates is {_one_replicate(study)}, and counts once."
    caption += " The faint lines are replicates." * (len(series) > len(groups))
    shading = " The shading is their mean standard error from the correction, and not their spread."
    return Panel(caption + shading * (errors is not None), [chart])


def _differences(study: xr.Dataset, groups: Groups) -> Panel | None:
    nu, spectra, (first, *names) = study["wavenumber"].values, study["mean_spectrum"].values, groups
    by_group = pooled_by_group(study, groups, spectra)
    counts = {name: len(replicates) for name, replicates in by_group.items()}
    drawn = [
        Chart(
            f"{name} (n = {counts[name]}) less {first} (n = {counts[first]})",
            WAVENUMBER_LABEL,
            "Absorbance",
            [
                Series(nu, change.value, colour_of(names.index(name) + 2), spread=change.margin, name=name),
                Series(nu, 0 * nu, "#000000", mark="faint line"),
            ],
            charts.ranges_in(study),
        )
        for name, change in differences(by_group).items()
        if counts[name] and counts[first]
    ]
    caption = (
        f"The difference of the groups' mean spectra. Each of the n replicates is {_one_replicate(study)}. The "
        "shading is the 95 % confidence interval at each wavenumber, which needs two replicates in each group. Even "
        "between like groups it misses zero along a twentieth of the axis."
    )
    return Panel(caption, drawn) if drawn else None


def _dots(study: xr.Dataset, x: np.ndarray, y: np.ndarray, places: np.ndarray, colour: str, label: str) -> list[Series]:
    good, names = study["good"].values, study["sample"].values
    return [
        Series(x[[at]], y[[at]], colour, label, "dot" if good[place] else "ring", name=str(names[place]))
        for at, place in enumerate(places)
    ]


def _values(study: xr.Dataset, measure: Measure, groups: Groups) -> Chart:
    """Groups whose names would overprint are numbered, and named in the key."""
    series, ticks, good = [], {}, study["good"].values
    has_room = len(groups) * max(len("(n = 10)"), *map(len, groups)) <= AXIS_LETTERS
    for at, (group, places) in enumerate(groups.items()):
        replicates, colour = replicates_in(study, places), colour_of(at + 1)
        values = pooled(measure.values, replicates)
        mean, deviation = mean_and_deviation(values)
        ticks[at] = f"{group}\n(n = {len(values)})" if has_room else str(at + 1)
        label = "" if has_room else f"{at + 1}: {group} (n = {len(replicates)})"
        across = at + np.array([-0.3, 0.3, np.nan, 0, 0])
        up = mean + np.array([0, 0, np.nan, -deviation, deviation])
        series += [Series(across, up, colour, name=group)] * (len(values) > 1)
        for beside, (name, value) in zip(np.linspace(-0.25, 0.25, len(values) + 2)[1:], values.items(), strict=False):
            is_good = good[replicates[name]].all()
            series.append(
                Series(np.r_[at + beside], np.r_[value], colour, label, "dot" if is_good else "ring", name=name)
            )
    return Chart(measure.name, "Group", shown_units(measure.units), series, ticks=ticks)


def _scores(study: xr.Dataset, groups: Groups) -> Panel:
    scores, drawn = study["mean_scores"].values, []
    for across in range(min(2, scores.shape[1] - 1)):
        series = [
            dot
            for number, (group, places) in enumerate(groups.items(), start=1)
            for dot in _dots(study, *scores[places, across : across + 2].T, places, colour_of(number), group)  # type: ignore[call-arg]
        ]
        first, second = f"PC{across + 1}", f"PC{across + 2}"
        drawn.append(Chart(f"{second} against {first}", f"{first} score", f"{second} score", series))
    return Panel("Each sample's mean score, from one PCA of the masked pixels of all samples.", drawn)
