"""What a result's charts show, apart from how: ``drawing`` puts them on paper, and ``plots`` on a page."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import xarray as xr

from hyperfringe.regions import in_regions
from hyperfringe.report.maps import MOST_SCORES, STAGES
from hyperfringe.report.sample import in_the_mask
from hyperfringe.report.style import AFTER, BEFORE, DENOISED, INTEGRAL, WAVENUMBER_LABEL, Range, colour_of, ranges_of

COLOUR = {"_uncorrected": BEFORE, "": AFTER}
MOST_CELLS = 14  # as many as there are colours
FEW_FRAMES = 50  # then each gets a dot
WHOLE_ERROR = "The shading is one standard error."
OWN_ERROR = (
    "The shading is one standard error, without the part that all frames share and that a change does not suffer from."
)


@dataclass(frozen=True)
class Series:
    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""  # in the key; series may share one
    mark: Literal["line", "faint line", "dot", "ring", "cross"] = "line"
    spread: np.ndarray | None = None  # shaded above and below
    name: str = ""  # for the read-out, if it differs from the label


@dataclass(frozen=True)
class Chart:
    title: str
    across: str
    up: str
    series: list[Series]
    ranges: Sequence[Range] = ()
    ticks: dict[int, str] = field(default_factory=dict)  # names in place of numbers

    @property
    def is_spectrum(self) -> bool:
        return self.across == WAVENUMBER_LABEL


@dataclass(frozen=True)
class Panel:
    """Charts that belong together, under one caption and with one key."""

    caption: str
    charts: list[Chart]

    @property
    def key(self) -> dict[str, str]:
        return {one.label: one.colour for chart in self.charts for one in chart.series if one.label}


def panels_of(result: xr.Dataset) -> dict[str, Panel]:
    found = {"mean_spectra": mean_spectra(result)}
    found |= {"class_spectra": class_spectra(result)} if "class_spectrum" in result else {}
    found |= {"loadings": loadings(result)} if "loadings" in result else {}
    found |= {"denoising": denoising(result)} if "denoised" in result else {}
    found |= {"pure_spectra": pure_spectra(result)} if "unmixed_spectra" in result else {}
    return found | ({"cells": time_courses(result)} if "cell" in result.dims and result.sizes["time"] > 1 else {})


def ranges_in(result: xr.Dataset) -> list[Range]:
    attrs = result.attrs
    return ranges_of(attrs.get("silent", []), attrs["skipped"], attrs["recipe"]["chemogram"]["bands"])


def spectrum(
    result: xr.Dataset, values: np.ndarray, colour: str, label: str = "", error: np.ndarray | None = None
) -> Series:
    """With a gap where the fit skipped it."""
    nu = result["wavenumber"].values
    return Series(nu, np.where(in_regions(nu, result.attrs["skipped"]), np.nan, values), colour, label, spread=error)


def stored(result: xr.Dataset, name: str) -> np.ndarray | None:
    """None if a result lacks the variable, as those of earlier releases lack errors."""
    return result[name].values if name in result else None


def mean_spectra(result: xr.Dataset) -> Panel:
    series = [
        spectrum(
            result,
            result[f"mean_spectrum{ending}"].values,
            COLOUR[ending],
            stage,
            stored(result, f"mean_spectrum{ending}_error"),
        )
        for ending, stage in STAGES.items()
    ]
    of_what = "the masked pixels" if any(result.attrs.get("mask_pixels", ())) else "all spectra"
    title = f"Mean spectrum of {of_what}" if result["status"].size > 1 else "Spectrum"
    return Panel(
        WHOLE_ERROR * ("mean_spectrum_error" in result),
        [Chart(title, WAVENUMBER_LABEL, "Absorbance", series, ranges_in(result))],
    )


def class_spectra(result: xr.Dataset) -> Panel:
    classes = zip(result["class"].values, result["class_spectrum"].values, result["class_share"].values, strict=True)
    errors = stored(result, "class_spectrum_error")
    series = [
        spectrum(
            result,
            values,
            colour_of(number),
            f"Class {number} ({share:.0%})",
            None if errors is None else errors[place],
        )
        for place, (number, values, share) in enumerate(classes)
    ]
    chart = Chart("Mean spectrum of each class", WAVENUMBER_LABEL, "Absorbance", series, ranges_in(result))
    caption = "A class holds the pixels whose spectra have a similar shape."
    return Panel(caption + f" {WHOLE_ERROR}" * (errors is not None), [chart])


def loadings(result: xr.Dataset) -> Panel:
    charts = []
    for ending, stage in STAGES.items():
        if f"loadings{ending}" in result:
            rows, shares = (result[f"{name}{ending}"].values for name in ("loadings", "explained_variance_ratio"))
            for index, row in enumerate(rows[:MOST_SCORES]):
                title = f"PC{index + 1} {stage} ({100 * shares[index]:.3g} %)"
                charts.append(Chart(title, WAVENUMBER_LABEL, "Loading", [spectrum(result, row, COLOUR[ending])]))
    return Panel("PCA loadings. Fringes show as regular waves, and chemistry as bands.", charts)


def denoising(result: xr.Dataset) -> Panel:
    """The spectrum that is shown is the middle one in what it loses, among some pixels of the mask."""
    pixels = result[[name for name in ("noise", "mask", "status") if name in result]]
    steps = {dim: slice(None, None, size // 64 + 1) for dim, size in result["noise"].sizes.items()}
    pixels = pixels.isel(steps).compute()
    losses = np.where(in_the_mask(pixels), pixels["noise"].values.ravel(), np.nan)
    middle = np.argsort(losses)[np.isfinite(losses).sum() // 2]
    place = dict(zip(steps, np.unravel_index(middle, pixels["noise"].shape), strict=True))
    before, after = (result[name].isel(steps).isel(place).values for name in ("corrected", "denoised"))
    drawn = {
        "A typical pixel": [
            spectrum(result, before, AFTER, "corrected"),
            spectrum(result, after, DENOISED, "denoised"),
        ],
        "What it loses": [spectrum(result, before - after, "#000000")],
        "What all pixels lose, as an RMS": [spectrum(result, result["noise_spectrum"].values, "#000000")],
    }
    caption = (
        f"The denoising keeps {result.attrs['denoise_components']} components. What it removes should look like noise, "
        "here and in the map Noise removed. It is larger in strong bands, where little light is left."
    )
    return Panel(caption, [Chart(title, WAVENUMBER_LABEL, "Absorbance", series) for title, series in drawn.items()])


def pure_spectra(result: xr.Dataset) -> Panel:
    rows = zip(*(result[name].values for name in ("pure", "unmixed_spectra", "unmixed_ambiguity")), strict=True)
    charts = [
        Chart(
            f"{name} (ambiguity {share:.0%})", WAVENUMBER_LABEL, "Absorbance", [spectrum(result, row, colour_of(place))]
        )
        for place, (name, row, share) in enumerate(rows, start=1)
    ]
    caption = (
        "The pure spectra of the unmixing. The ambiguity is the least share by which a spectrum or its amounts could "
        "differ in another answer that fits as well."
    )
    return Panel(caption, charts)


def time_axis(time: xr.DataArray) -> tuple[np.ndarray, str]:
    return (time.values / 60, "Time (min)") if time.attrs.get("units") == "s" else (np.arange(time.size), "Frame")


def time_courses(result: xr.Dataset) -> Panel:
    """The cells of a single frame stand side by side instead."""
    kept = np.sort(np.argsort(-result["cell_pixels"].values.sum(axis=0), kind="stable")[:MOST_CELLS])
    names = [name for name in result if "cell" in result[name].dims and "wavenumber" not in result[name].dims]
    cells = result[names].isel(cell=kept).compute()
    area, (times, across), cut = cells["cell_area"], time_axis(cells["time"]), cells["cell_at_edge"].values

    def chart(title: str, units: str, means: np.ndarray, spreads: np.ndarray | None) -> Chart:
        series = []
        for index, number in enumerate(cells["cell"].values):
            values, look = means[:, index], (colour_of(number), f"Cell {number}")
            if times.size == 1:
                series.append(Series(np.array([number]), values, *look, "cross" if cut[0, index] else "dot"))
                continue
            series.append(Series(times, values, *look, spread=None if spreads is None else spreads[:, index]))
            at_edge = cut[:, index]
            series += [Series(times[~at_edge], values[~at_edge], *look, "dot")] * (times.size < FEW_FRAMES)
            series.append(Series(times[at_edge], values[at_edge], *look, "cross"))
        if times.size == 1:
            return Chart(title, "Cell", units, series, ticks={number: str(number) for number in cells["cell"].values})
        return Chart(title, across, units, series)

    charts = [chart("Area", "µm²" if area.attrs["units"] == "um2" else "Pixels", area.values, None)]
    has_errors = "cell_band_integral_own_error" in cells
    for name, units in {"cell_band_integral": INTEGRAL, "cell_ratio": "Ratio"}.items():
        for index, label in enumerate(cells[cells[name].dims[-1]].values if name in cells else ()):
            spreads = cells[f"{name}_own_error" if has_errors else f"{name}_std"]
            charts.append(chart(str(label), units, cells[name].values[..., index], spreads.values[..., index]))
    shading = OWN_ERROR if has_errors else "The shading is the standard deviation of its pixels."
    caption = f"Each cell's mean. {shading} A cross marks a frame in which the cell touches the image's edge."
    if kept.size < result.sizes["cell"]:
        caption += f" These are the largest {kept.size} of {result.sizes['cell']} cells."
    return Panel(caption, charts)
