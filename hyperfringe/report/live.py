"""The report of a series that is still growing: its last frame, and the time courses so far."""

from dataclasses import asdict
from datetime import datetime
from pathlib import PurePath
from urllib.parse import quote

import numpy as np
import xarray as xr

from hyperfringe.errors import printable
from hyperfringe.report import charts
from hyperfringe.report.charts import Chart, Panel, Series
from hyperfringe.report.sample import take_sample
from hyperfringe.report.style import AFTER, INTEGRAL
from hyperfringe.report.summary import recipe_in_words
from hyperfringe.report.verdict import verdict

SILENCE = 10.0  # seconds without a sign of life, after which the watch is taken for dead


def live_page(last: xr.Dataset, courses: xr.Dataset, file: str, name: str, shown: str, pulse: str) -> str:
    """``pulse`` is the way from the page to the watch's sign of life, in which this page is called ``shown``."""
    from hyperfringe.report.explorer import explorer
    from hyperfringe.report.html import render

    sample, count = take_sample(last), courses.sizes["time"]
    judged = asdict(verdict(last, sample.data))
    panels = {"cells": charts.time_courses(courses)} if "cell" in courses.dims else _band_courses(courses)
    return render(
        "live.html",
        panels if count > 1 else {},
        explorer(last, sample, first_frame=count - 1),
        name=printable(PurePath(name).name),
        verdict=judged,
        status=f"{count} frame{'s' * (count > 1)} so far. The last is {file}, shown at {datetime.now():%H:%M:%S}.",
        facts={"Recipe": recipe_in_words(last.attrs["recipe_choice"])} | judged["findings"],
        attrs=last.attrs,
        following={"shown": shown, "pulse": f"./{quote(printable(pulse))}", "silence": SILENCE},
    )


def _band_courses(courses: xr.Dataset) -> dict[str, Panel]:
    times, across = charts.time_axis(courses["time"])

    def dots(values: np.ndarray) -> list[Series]:
        return [Series(times, values, AFTER, mark="dot")] if times.size < charts.FEW_FRAMES else []

    drawn = [
        Chart(str(band), across, INTEGRAL, [Series(times, values, AFTER, spread=errors), *dots(values)])
        for band, values, errors in zip(
            courses["band"].values, courses["band_mean"].values.T, courses["band_mean_own_error"].values.T, strict=True
        )
    ]
    caption = f"Each frame's mean over its mask, or over all its pixels if the recipe makes no mask. {charts.OWN_ERROR}"
    return {"bands": Panel(caption, drawn)} if drawn else {}
