"""The page of a study, and the files beside its store."""

import base64
import io
import os
from pathlib import Path, PurePath
from urllib.parse import quote

import numpy as np
import xarray as xr

from hyperfringe.errors import printable
from hyperfringe.io.tables import table_text
from hyperfringe.report.groups import groupings, replicate_column, replicates_in, sheet_columns
from hyperfringe.report.methods import methods_of
from hyperfringe.report.study_charts import MOST_GROUPINGS, ending_for, study_panels
from hyperfringe.report.study_tables import difference_table, group_rows, group_table, sample_table
from hyperfringe.report.style import NOTHING, colour_of, shown_units, step_for, thinned
from hyperfringe.report.summary import recipe_in_words
from hyperfringe.store.locations import PathLike, absolute, is_url
from hyperfringe.store.results import open_store

DIFFERENCES = "differences.csv"
STUDY_FILES = ("report.html", "samples.csv", "groups.csv", DIFFERENCES, "cells.csv")
SAMPLES_GROUP = "samples"  # in the study's store: each one's scores and classes
MOST_MAPS, MAP_SIDE = 48, 150


def study_files(study: xr.Dataset, name: str) -> dict[str, str]:
    """But for the cells' table, which is made from the samples' own stores."""
    tables = zip(STUDY_FILES[1:], (sample_table(study), group_table(study), difference_table(study)), strict=False)
    texts = {ending: table_text(table) for ending, table in tables if ending != DIFFERENCES or table["group"].size}
    return {STUDY_FILES[0]: study_page(study, name)} | texts


def study_page(study: xr.Dataset, name: str, output: PathLike | None = None) -> str:
    """``name`` is where its store lies. The page is to lie beside that, or at ``output``."""
    from hyperfringe.report.html import render

    attrs, rows, shown = study.attrs, group_rows(study), list(groupings(study))[:MOST_GROUPINGS]
    return render(
        "study.html",
        study_panels(study),
        name=printable(PurePath(name).parent.name or PurePath(name).name),
        attrs=attrs,
        headline=study_headline(study),
        facts={"Recipe": recipe_in_words(attrs["recipe_choice"])} | study_facts(study) | _further_groupings(study),
        columns=list(sheet_columns(study)),
        samples=[
            record | {"link": _link(record["file"], name, output or name), "pixels": pixels, "cells": cells}
            for record, pixels, cells in zip(
                attrs["samples"], study["pixels"].values, study["cells"].values, strict=True
            )
        ],
        groups={
            ending_for(place, column): (column, _by_measure([row for row in rows if row["column"] == column]))
            for place, column in enumerate(shown)
        },
        class_maps=_class_maps(study),
        methods=methods_of(study),
    )


def _link(sample: str, store: str, page: PathLike) -> str:
    """To a sample's report, which lies beside the study's store."""
    folder, other = (os.path.dirname(absolute(place)) for place in (store, page))  # noqa: PTH120
    if folder == other:
        return "./" + quote(f"{sample}.report.html")
    if is_url(store):
        return f"{folder}/{quote(sample)}.report.html"
    try:
        return "./" + quote(Path(os.path.relpath(folder, other), f"{sample}.report.html").as_posix())
    except ValueError:  # on another drive
        return Path(folder, f"{sample}.report.html").as_uri()


def _further_groupings(study: xr.Dataset) -> dict[str, str]:
    further = list(groupings(study))[MOST_GROUPINGS:]
    return {"Not drawn": f"the groups by {', '.join(further)}, which are in the study's tables"} if further else {}


def study_headline(study: xr.Dataset) -> str:
    good, failed = study["good"].values, len(study.attrs["failed"])
    if good.size + failed == 1:
        return "The one sample is good." if good.all() else "Check the one sample."
    if good.all() and not failed:
        return f"All {good.size} samples are good."
    counts = {"good": good.sum(), "to check": (~good).sum(), "failed": failed}
    words = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    return f"Of {good.size + failed} samples: {words}."


def study_facts(study: xr.Dataset) -> dict[str, str]:
    """What counts as n, and how many comparisons were made."""
    column, count = replicate_column(study), len(replicates_in(study, np.arange(study.sizes["sample"])))
    if column:
        facts = {"Replicates": f"{count}, by the column {column}; the images of one are averaged within a group"}
    else:
        facts = {"Replicates": f"{count}, one for each sample; if some are of one animal, say so in the sheet"}
    tests = [row["interval"] for row in group_rows(study) if row["interval"]]
    if paired := tests.count("paired"):
        facts["Paired"] = (
            f"{paired} comparisons, since both groups have the same names under {column}. If those are different "
            "animals or cultures, give them different names."
        )
    if made := len(tests):
        facts["Comparisons"] = (
            f"{made}, each with a 95 % interval that is not widened for their number. If no groups differed, about "
            f"{made / 20:.2g} of them would miss zero."
        )
    return facts


def _by_measure(rows: list[dict]) -> dict[str, dict[str, list[str]]]:
    """The lines in the cells of the page's table, by measure and group."""
    table: dict[str, dict[str, list[str]]] = {}
    for row in rows:
        mean = f"{row['mean']:.{6 if row['units'] == 'cm-1' else 4}g}" + f" ± {row['std']:.2g}" * (row["samples"] > 1)
        lines = [f"{mean} (n = {row['samples']})"] if row["samples"] else []
        if np.isfinite(row["difference"]):
            change = f"{row['difference']:+.3g}"
            change += f" ({row['difference_percent']:+.1f} %)" * bool(np.isfinite(row["difference_percent"]))
            ends = f"{row['difference_low']:+.3g} to {row['difference_high']:+.3g}, {row['interval']}"
            lines += [change, ends if row["interval"] else "no interval"]
        table.setdefault(f"{row['measure']} ({shown_units(row['units'])})", {})[row["group"]] = lines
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
