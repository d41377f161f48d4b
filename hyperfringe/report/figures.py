"""The figures of a result. Their layout is fixed in inches, since fitting it would take longer than the correction."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hyperfringe.errors import require_number
from hyperfringe.report import charts, maps
from hyperfringe.report.charts import Panel
from hyperfringe.report.drawing import draw_chart, draw_composite, draw_map, literal, panels
from hyperfringe.report.look import IN_A_ROW, Look
from hyperfringe.report.maps import Map
from hyperfringe.report.opening import as_result, is_study
from hyperfringe.report.study_charts import study_panels
from hyperfringe.store.locations import PathLike

MAP_WIDTH, CHART_WIDTH = 15, 20  # the least, in sizes of the text


def figures(result: xr.Dataset | PathLike, *, frame: int | None = None) -> dict[str, Figure]:
    """The report's figures for matplotlib, by name.

    A run has those that apply of chemograms, mean_spectra, class_spectra, loadings, denoising, pure_spectra,
    fringes, scattering_and_air, scores, bands, peaks, amounts, denoised_bands and cells. A study has those of its page.
    Images show ``frame``, by default the first with a cell.
    """
    return {name: draw() for name, draw in figure_makers(as_result(result), frame, Look()).items()}


def figure_makers(result: xr.Dataset, frame: int | None, look: Look) -> dict[str, Callable[[], Figure]]:
    if is_study(result):
        return {name: partial(_captioned, panel, look) for name, panel in study_panels(result).items()}
    makers: dict = {name: partial(_panel, panel, look) for name, panel in charts.panels_of(result).items()}
    if "cell" in result.dims and "cells" not in makers:  # the report of a single frame goes without them
        makers["cells"] = partial(_panel, charts.time_courses(result), look)
    if maps.is_image(result):
        shown = result.isel(time=chosen_frame(result, frame))
        groups = {
            "chemograms": maps.chemogram_maps(shown),
            "fringes": maps.fit_maps(shown),
            "scattering_and_air": maps.other_term_maps(shown),
            "scores": maps.score_maps(shown),
            "bands": maps.band_maps(shown) | maps.ratio_maps(shown),
            "peaks": maps.peak_maps(shown),
            "amounts": maps.unmixed_maps(shown),
            "denoised_bands": maps.denoised_maps(shown),
        }
        images = {
            name: partial(_images, list(map(look.of, found.values())), shown, look)
            for name, found in groups.items()
            if found
        }
        cells = {"cells": makers.pop("cells")} if "cells" in makers else {}
        makers = {"chemograms": images["chemograms"], **makers, **images, **cells}
    return makers


def maps_figure(found: list[Map], shown: xr.Dataset, look: Look) -> Figure:
    """A single map is as wide as a journal's column, and has no outline."""
    if len(found) > 1:
        return _images(found, shown, look)
    figure = Figure(figsize=(3.3, 3.3))
    draw_map(figure.subplots(), found[0], shown.attrs)
    return figure


def composite_figure(channels: list[Map], shown: xr.Dataset) -> Figure:
    figure = Figure(figsize=(3.3, 4))
    draw_composite(figure.subplots(), channels, shown.attrs)
    return figure


def overview(result: xr.Dataset) -> Figure:
    """Chemograms, mean spectra and loadings before and after, like Figs. 4 and 5 of Azarfar et al. 2018."""
    axes, shown = panels(3, 3, height=2.6, gap=1.3).ravel(), result.isel(time=chosen_frame(result, None))
    for panel, image in zip(axes, maps.chemogram_maps(shown).values(), strict=False):
        draw_map(panel, image, shown.attrs, shown.get("mask"))
    for panel, chart in zip(axes[2:], charts.mean_spectra(result).charts + charts.loadings(result).charts, strict=True):
        draw_chart(panel, chart)
    axes[2].set_title("Mean spectrum", y=1)
    axes[2].legend(frameon=False, loc="upper left")
    return axes[0].figure


def chosen_frame(result: xr.Dataset, frame: int | None) -> int:
    """By default the first with a cell."""
    if frame is None:
        return int(np.argmax(np.array(result.attrs.get("mask_pixels", [0])) > 0))
    require_number("frame", frame, 0, result.sizes.get("time", 1) - 1, whole=True)
    return frame


def _grid(count: int, most: int, height: float, gap: float = 0.85) -> np.ndarray:
    columns = min(2 if count == 4 else count, most)
    axes = panels(math.ceil(count / columns), columns, height, gap).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _images(found: Iterable[Map], shown: xr.Dataset, look: Look) -> Figure:
    images = list(found)
    axes = _grid(len(images), look.columns(MAP_WIDTH), 3.6 if len(images) < IN_A_ROW else 2.8, gap=1.3)
    for panel, image in zip(axes, images, strict=True):
        draw_map(panel, image, shown.attrs, shown.get("mask") if image.kind == "amount" else None)
    return axes[0].figure


def _captioned(panel: Panel, look: Look) -> Figure:
    """A study's figure says what its bars and its shading are."""
    figure = _panel(panel, look)
    figure.set_layout_engine("constrained")
    figure.axes[0].get_gridspec().update(wspace=None, hspace=None)  # type: ignore[union-attr]
    figure.set_figheight(figure.get_figheight() + 0.4)
    figure.supxlabel(literal(panel.caption), wrap=True, fontsize="medium")
    return figure


def _panel(panel: Panel, look: Look) -> Figure:
    """The key lies in a single chart, and beside several."""
    count = len(panel.charts)
    has_own_place = count > 1 and bool(panel.key)
    axes = _grid(count + has_own_place, look.columns(CHART_WIDTH), 3.4 if count == 1 else 2.3)
    for place, chart in zip(axes, panel.charts, strict=False):
        draw_chart(place, chart)
    if has_own_place:
        axes[-1].legend(
            *axes[0].get_legend_handles_labels(), ncols=1 + len(panel.key) // 8, frameon=False, loc="center"
        )
        axes[-1].set_axis_off()
    elif panel.key:
        axes[0].legend(frameon=False, ncols=1 + len(panel.key) // 8)
    return axes[0].figure
