"""The report: one HTML file that needs nothing else."""

import base64
import io
import json
from pathlib import PurePath

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from hyperfringe.errors import printable
from hyperfringe.report.figures import as_result, drawn_frame, figures
from hyperfringe.report.sample import Sample, for_viewer, take_sample
from hyperfringe.report.summary import summary
from hyperfringe.report.verdict import verdict
from hyperfringe.store.locations import PathLike, new_file, refuse_other_ending, refuse_overlap
from hyperfringe.store.workspace import beside

REPORT = "report.html"
CAPTIONS = {
    "chemograms": "Total absorbance before and after{frame}. A white line is the mask's outline.",
    "mean_spectra": "Before and after. Grey ranges were left out of the fit.",
    "fringes": "What the fit found, and what it left{frame}.",
    "scattering_and_air": "How much scattering and air was removed from each pixel{frame}.",
    "loadings": "PCA loadings. Fringes show as regular waves, and chemistry as bands.",
    "scores": "PCA scores{frame}. Grey pixels were not part of the PCA.",
    "cells": "Each cell's mean, shaded by the standard deviation of its pixels. Crosses: cut by the image's edge.",
}
AZARFAR = "Azarfar et al., Analyst 143, 4674 (2018)"
KONEVSKIKH = "Konevskikh et al., Analyst 140, 3969 (2015)"

SAVITZKY = "Savitzky and Golay, Anal. Chem. 36, 1627 (1964)"


def write_report(result: xr.Dataset | PathLike, output: PathLike | None = None, *, overwrite: bool = False) -> str:
    """Write the report of a run, from its store or what ``run`` returned. By default it goes beside the store."""
    opened = as_result(result)
    location = str(opened.encoding.get("source", "result") if isinstance(result, xr.Dataset) else result)
    output = output or beside(location, REPORT)
    refuse_overlap([output], [location, *(record["name"] for record in opened.attrs["inputs"])])
    refuse_other_ending(output, "the report is a web page, and", ".html")
    with new_file(output, overwrite) as scratch:
        scratch.write_text(page(opened, take_sample(opened), location), encoding="utf-8", errors="replace")
    return str(output)


def page(result: xr.Dataset, sample: Sample, name: str) -> str:
    drawn = figures(result)
    frame = f", in frame {drawn_frame(result)}" if result.sizes.get("time", 1) > 1 else ""
    environment = jinja2.Environment(loader=jinja2.PackageLoader("hyperfringe.report"), autoescape=True)
    return environment.get_template("page.html").render(
        name=printable(PurePath(name).name),
        attrs=result.attrs,
        verdict=result.attrs.get("verdict") or verdict(result, sample.data),
        summary=summary(result),
        figures=[(CAPTIONS[key].format(frame=frame), _embedded(figure)) for key, figure in drawn.items()],
        viewer=for_viewer(result, sample),
        sampled=_sample_in_words(result, sample),
        recipe=_recipe_text(result.attrs["recipe"]),
        citations=_citations(result),
    )


def _embedded(figure: Figure) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return base64.b64encode(stream.getvalue()).decode()


def _sample_in_words(result: xr.Dataset, sample: Sample) -> str:
    held, total = sample.data["corrected"].size // result.sizes["wavenumber"], result["status"].size
    if held == total:
        return ""
    words = f"This page holds a sample of {held:,} of the {total:,} spectra"
    if "shown" in sample.data.dims:
        return f"{words}, evenly spaced."
    return f"{words}: one pixel in {sample.step} each way, in {sample.frames.size} of {result.sizes['time']} frames."


def _recipe_text(recipe: dict) -> str:
    """As TOML, which takes JSON's numbers, strings and lists."""

    def value_text(value: object) -> str:
        if not isinstance(value, dict):
            return json.dumps(value, ensure_ascii=False)
        return "{" + ", ".join(f"{value_text(key)} = {value_text(item)}" for key, item in value.items()) + "}"

    unused = set() if recipe["fringes"]["method"] == "film" else {"film"}
    return "\n\n".join(
        "\n".join([f"[{section}]", *(f"{key} = {value_text(value)}" for key, value in keys.items())])
        for section, keys in recipe.items()
        if section not in unused
    )


def _citations(result: xr.Dataset) -> dict[str, str]:
    recipe, method = result.attrs["recipe"], result.attrs["method"]
    correction = {
        "adaptive": f"hyperfringe's adaptive method, which extends the EMSC of {KONEVSKIKH} and {AZARFAR}",
        "azarfar": AZARFAR,
        "konevskikh": KONEVSKIKH,
        "solheim": "Solheim et al., J. Biophotonics 12, e201800415 (2019)",
        "film": "Mayerhöfer et al., Analyst 145, 3385 (2020)",
    }
    cited = {
        "Correction": correction[method],
        "Scattering": "scattering" in result and "van de Hulst, Light Scattering by Small Particles (Wiley, 1957)",
        "Smoothing": recipe["smooth"]["enabled"] and SAVITZKY,
        "Derivative": "loadings" in result and recipe["pca"].get("derivative") and SAVITZKY,
        "Water": recipe["fringes"].get("medium") == "water" and "Segelstein, MS thesis, Univ. of Missouri (1981)",
        "Water's temperature": result.attrs.get("fringe_model") == "channel"
        and "Rowe, Fergoda and Neshyba, J. Geophys. Res. Atmos. 125, e2020JD032624 (2020)",
        "Mask": "mask" in result and f"Otsu, IEEE Trans. Syst. Man Cybern. 9, 62 (1979), as applied by {AZARFAR}",
    }
    return {topic: source for topic, source in cited.items() if source}
