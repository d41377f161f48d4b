"""The page of a study, and the files beside its store."""

import base64
import io
from dataclasses import replace
from pathlib import PurePath
from urllib.parse import quote

import numpy as np
import xarray as xr

from hyperfringe.errors import printable
from hyperfringe.io.tables import table_text
from hyperfringe.report import charts
from hyperfringe.report.charts import Chart, Panel, Series
from hyperfringe.report.methods import citations, recipe_as_toml
from hyperfringe.report.study_tables import (
    MOST_GROUPINGS,
    Groups,
    Measure,
    group_table,
    groupings,
    mean_and_deviation,
    measures,
    sample_table,
    sheet_columns,
)
from hyperfringe.report.style import NOTHING, WAVENUMBER_LABEL, colour_of, step_for, thinned
from hyperfringe.report.summary import recipe_in_words
from hyperfringe.store.results import open_store

STUDY_FILES = ("report.html", "samples.csv", "groups.csv", "cells.csv")
SAMPLES_GROUP = "samples"  # in the study's store: each one's scores and classes
MOST_SPECTRA, MOST_MEASURES, MOST_MAPS, MAP_SIDE = 24, 15, 48, 150


def study_files(study: xr.Dataset, name: str) -> dict[str, str]:
    """But for the cells' table, which is made from the samples' own stores."""
    texts = (study_page(study, name), table_text(sample_table(study)), table_text(group_table(study)))
    return dict(zip(STUDY_FILES, texts, strict=False))


def study_page(study: xr.Dataset, name: str) -> str:
    from hyperfringe.report.html import render

    attrs, table, shown = study.attrs, group_table(study), list(groupings(study))[:MOST_GROUPINGS]
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return render(
        "study.html",
        study_panels(study),
        name=printable(PurePath(name).parent.name or PurePath(name).name),
        attrs=attrs,
        headline=study_headline(study),
        facts={"Recipe": recipe_in_words(attrs["recipe_choice"])},
        columns=list(sheet_columns(study)),
        samples=[
            record | {"link": "./" + quote(f"{record['file']}.report.html"), "pixels": pixels, "cells": cells}
            for record, pixels, cells in zip(
                attrs["samples"], study["pixels"].values, study["cells"].values, strict=True
            )
        ],
        groups={
            _ending(place, column): (column, _by_measure([row for row in rows if row["column"] == column]))
            for place, column in enumerate(shown)
        },
        class_maps=_class_maps(study),
        recipe=recipe_as_toml(attrs["recipe"]),
        citations=citations(study),
    )


def study_headline(study: xr.Dataset) -> str:
    good, failed = study["good"].values, len(study.attrs["failed"])
    if good.size + failed == 1:
        return "The one sample is good." if good.all() else "Check the one sample."
    if good.all() and not failed:
        return f"All {good.size} samples are good."
    counts = {"good": good.sum(), "to check": (~good).sum(), "failed": failed}
    words = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    return f"Of {good.size + failed} samples: {words}."


def study_panels(study: xr.Dataset) -> dict[str, Panel]:
    found, divisions = {}, groupings(study)
    for place, (column, groups) in enumerate(list(divisions.items())[:MOST_GROUPINGS]):
        found[f"mean_spectra{_ending(place, column)}"] = _mean_spectra(study, groups)
        if drawn := [_values(study, measure, groups) for measure in measures(study)[:MOST_MEASURES]]:
            caption = (
                "A dot is one sample's mean over its mask, and a ring that of a sample to check. The lines show each "
                "group's mean and the standard deviation of its samples."
            )
            found[f"bands{_ending(place, column)}"] = Panel(caption, drawn)
    if "loadings" in study:
        found["loadings"] = charts.loadings(study)
        found |= {"scores": _scores(study, next(iter(divisions.values())))} if study.sizes["component"] > 1 else {}
    if "class_spectrum" in study:
        caption = "All samples share these classes. One that only a single sample has may stem from its correction."
        found["class_spectra"] = replace(charts.class_spectra(study), caption=caption)
    return found


def _ending(place: int, column: str) -> str:
    return f"_by_{column}" if place else ""


def _mean_spectra(study: xr.Dataset, groups: Groups) -> Panel:
    nu, spectra, names, series = study["wavenumber"].values, study["mean_spectrum"].values, study["sample"].values, []
    errors = charts.stored(study, "mean_spectrum_error")
    for number, (group, places) in enumerate(groups.items(), start=1):
        known = places[np.isfinite(spectra[places]).any(axis=1)]
        mean = spectra[known].mean(axis=0) if known.size else np.nan * nu
        error = errors[known].mean(axis=0) if errors is not None and known.size else None
        series.append(Series(nu, mean, colour_of(number), f"{group} (n = {known.size})", spread=error))
        if known.size > 1 and len(spectra) <= MOST_SPECTRA:
            series += [
                replace(series[-1], y=spectra[one], mark="faint line", spread=None, name=str(names[one]))
                for one in known
            ]
    chart = Chart("Mean spectra", WAVENUMBER_LABEL, "Absorbance", series, charts.ranges_in(study))
    has_samples = len(series) > len(groups)
    caption = "Each sample counts once in its group's mean." + " The faint lines are samples." * has_samples
    shading = " The shading is the samples' mean standard error from the correction, and not their spread."
    return Panel(caption + shading * (errors is not None), [chart])


def _dots(study: xr.Dataset, x: np.ndarray, y: np.ndarray, places: np.ndarray, colour: str, label: str) -> list[Series]:
    good, names = study["good"].values, study["sample"].values
    return [
        Series(x[[at]], y[[at]], colour, label, "dot" if good[place] else "ring", name=str(names[place]))
        for at, place in enumerate(places)
    ]


def _values(study: xr.Dataset, measure: Measure, groups: Groups) -> Chart:
    series = []
    for at, (group, places) in enumerate(groups.items()):
        values, colour = measure.values[places], colour_of(at + 1)
        beside = at + np.linspace(-0.25, 0.25, places.size + 2)[1:-1]
        _, mean, deviation = mean_and_deviation(values)
        across = at + np.array([-0.3, 0.3, np.nan, 0, 0])
        up = mean + np.array([0, 0, np.nan, -deviation, deviation])
        series += [Series(across, up, colour, name=group)] * (places.size > 1)
        series += _dots(study, beside, values, places, colour, "")
    return Chart(measure.name, "", measure.units, series, ticks=dict(enumerate(groups)))


def _scores(study: xr.Dataset, groups: Groups) -> Panel:
    scores, drawn = study["mean_scores"].values, []
    for across in range(min(2, scores.shape[1] - 1)):
        series = [
            dot
            for number, (group, places) in enumerate(groups.items(), start=1)
            for dot in _dots(study, *scores[places, across : across + 2].T, places, colour_of(number), group)  # type: ignore[call-arg]
        ]
        drawn.append(Chart(f"PC{across + 2} against PC{across + 1}", f"PC{across + 1}", f"PC{across + 2}", series))
    return Panel("Each sample's mean score, from one PCA of the masked pixels of all samples.", drawn)


def _by_measure(rows: list[dict]) -> dict[str, dict[str, str]]:
    """The cells of the page's table, by measure and group."""
    table: dict[str, dict[str, str]] = {}
    for row in rows:
        text = f"{row['mean']:.4g}" if row["samples"] else ""
        text += f" ± {row['std']:.2g}" if row["samples"] > 1 else ""
        text += f" ({row['difference_percent']:+.1f} %)" if np.isfinite(row["difference_percent"]) else ""
        table.setdefault(row["measure"], {})[row["group"]] = text
    return table


def _class_maps(study: xr.Dataset) -> dict[str, str]:
    """Each sample's first frame with a class in it, as a picture."""
    from matplotlib.colors import to_rgba_array
    from matplotlib.image import imsave

    if "class_share" not in study or "source" not in study.encoding:
        return {}
    pictures, colours = {}, to_rgba_array([NOTHING, *map(colour_of, study["class"].values)])
    counted = [record for record, pixels in zip(study.attrs["samples"], study["pixels"].values, strict=True) if pixels]
    for record in counted[:MOST_MAPS]:
        own = open_store(f"{study.encoding['source']}/{SAMPLES_GROUP}/{record['file']}")
        if set(own["class_label"].dims) == {"time", "y", "x"}:
            frames = (frame.values for frame in thinned(own["class_label"], step_for(own["class_label"], MAP_SIDE)))
            if (labels := next(filter(np.any, frames), None)) is not None:
                imsave(stream := io.BytesIO(), colours[labels], format="png", origin=own.attrs.get("origin", "upper"))
                pictures[record["name"]] = base64.b64encode(stream.getvalue()).decode()
    return pictures
