"""The report of a run."""

from dataclasses import asdict
from pathlib import PurePath

import xarray as xr

from hyperfringe.errors import printable
from hyperfringe.io.origins import refuse_origins
from hyperfringe.report.charts import panels_of
from hyperfringe.report.methods import methods_of
from hyperfringe.report.opening import as_result, is_study
from hyperfringe.report.sample import Sample, take_sample
from hyperfringe.report.study import study_page
from hyperfringe.report.summary import classes_in_words, setup_in_words, summary
from hyperfringe.report.verdict import verdict
from hyperfringe.store.locations import PathLike, refuse_other_ending
from hyperfringe.store.outputs import new_file
from hyperfringe.store.workspace import beside

REPORT = "report.html"


def write_report(result: xr.Dataset | PathLike, output: PathLike | None = None, *, overwrite: bool = False) -> str:
    """Write the report of a run or a study, from its store or what ``run`` or ``batch`` returned.

    By default it goes beside the store. The function returns the name of the file.
    """
    opened = as_result(result)
    location = str(opened.encoding.get("source", "result") if isinstance(result, xr.Dataset) else result)
    output = output or beside(location, REPORT)
    refuse_origins([output], opened.attrs, [location])
    refuse_other_ending(output, "the report is a web page, and", ".html")
    with new_file(output, overwrite) as scratch:
        text = study_page(opened, location, output) if is_study(opened) else page(opened, take_sample(opened), location)
        scratch.write_text(text, encoding="utf-8", errors="replace")
    return str(output)


def page(result: xr.Dataset, sample: Sample, name: str) -> str:
    from hyperfringe.report.explorer import explorer
    from hyperfringe.report.html import render

    judged = result.attrs.get("verdict") or asdict(verdict(result, sample.data))
    return render(
        "page.html",
        panels_of(result) if result["status"].size > 1 else {},  # one spectrum is its own mean
        explorer(result, sample),
        name=printable(PurePath(name).name),
        attrs=result.attrs,
        verdict=judged,
        facts=facts(result, judged),
        methods=methods_of(result),
    )


def facts(result: xr.Dataset, judged: dict) -> dict[str, str]:
    """The verdict's findings name the silent ranges, and the methods section the method."""
    lines = {"Recipe": "its settings are at the end of this page"} | summary(result) | judged["findings"]
    lines |= setup_in_words(result) | classes_in_words(result)
    return {key: text for key, text in lines.items() if key != "Method"}
