"""Plots that zoom, by Bokeh. The reports and the viewer are made of the same ones.

A user's words go into no title, which Bokeh would search for mathematics; pages put them in headings.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bokeh import models, palettes
from bokeh.plotting import figure

from hyperfringe.report.charts import Chart, Series
from hyperfringe.report.style import (
    AFTER,
    BEFORE,
    DENOISED,
    FLAGGED,
    NOTHING,
    RANGE_COLOURS,
    SHADING,
    WAVENUMBER_LABEL,
    Range,
    colour_scale,
    decimals_for,
)

CURVES = {"raw": (BEFORE, 1.5), "removed": ("#000000", 0.8), "corrected": (AFTER, 1.8)}  # colour and width
WITH_DENOISED = CURVES | {"denoised": (DENOISED, 1.8)}
MOST_OUTLINE_POINTS = 3000
_PALETTES = {"viridis": palettes.viridis(64), "RdBu_r": palettes.interp_palette(palettes.RdBu11, 64)}
_MARKERS = {"dot": "circle", "ring": "circle", "cross": "x"}


def _figure(across: str, up: str, **options: Any) -> Any:
    options = {"tools": "box_zoom,pan,wheel_zoom,reset,save", "toolbar_location": "right"} | options
    plot: Any = figure(x_axis_label=across, y_axis_label=up, **options)
    plot.toolbar.update(logo=None, active_drag=plot.select_one(models.BoxZoomTool))
    plot.axis.axis_label_text_font_style = "normal"
    plot.grid.grid_line_alpha = 0.4
    return plot


def plain_text(name: str) -> Any:
    """For a line that may hold a user's words."""
    return models.Div(name=name, render_as_text=True, disable_math=True, sizing_mode="stretch_width")


def _wavenumber_range(nu: np.ndarray) -> Any:
    return models.Range1d(float(nu.max()), float(nu.min()))


def range_data(ranges: Sequence[Range]) -> dict[str, list]:
    columns = {field: [getattr(one, field) for one in ranges] for field in ("name", "low", "high")}
    middles = [(one.low + one.high) / 2 for one in ranges]
    return columns | {"middle": middles, "colour": [RANGE_COLOURS[one.kind] for one in ranges]}


def _shade(plot: Any, ranges: Sequence[Range]) -> Any:
    source = models.ColumnDataSource(range_data(ranges))
    plot.vstrip("low", "high", source=source, color="colour", fill_alpha=0.12, line_alpha=0, level="underlay")
    words: dict[str, Any] = {"text_font_size": "11px", "text_color": "#444444", "text_baseline": "middle"}
    names = models.LabelSet(x="middle", y=4, y_units="screen", text="name", angle=math.pi / 2, source=source, **words)
    plot.add_layout(names)
    return source


def chart_plot(chart: Chart, height: int, most_points: int) -> Any:
    """All series of one kind are one glyph, since each glyph takes milliseconds to make and to draw."""
    step = math.ceil(max(1, sum(one.x.size for one in chart.series if one.mark not in _MARKERS)) / most_points)
    lines = [_every(step, one) for one in chart.series if one.mark not in _MARKERS]
    plot = _figure(chart.across, chart.up, height=height, sizing_mode="stretch_width")
    if chart.is_spectrum:
        plot.x_range = _wavenumber_range(chart.series[0].x)
    if chart.ranges:
        _shade(plot, chart.ranges)
    if chart.ticks:
        plot.x_range = models.Range1d(min(chart.ticks) - 0.5, max(chart.ticks) + 0.5)
        plot.xaxis.ticker = list(chart.ticks)
        plot.xaxis.major_label_overrides = {at: models.PlainText(text=name) for at, name in chart.ticks.items()}
    if shaded := [one for one in lines if one.spread is not None]:
        xs, ys = zip(*map(_shaded_outline, shaded), strict=True)
        plot.patches(list(xs), list(ys), color=[one.colour for one in shaded], fill_alpha=SHADING, line_alpha=0)
    faint = np.array([one.mark == "faint line" for one in lines])
    data = {"x": [one.x for one in lines], "y": [one.y for one in lines], **_looks(lines)}
    data |= {"alpha": np.where(faint, 0.35, 1), "width": np.where(faint, 0.7, 1.6)}
    source = models.ColumnDataSource(data)
    drawn = [plot.multi_line("x", "y", color="colour", line_alpha="alpha", line_width="width", source=source)]
    if marked := [one for one in chart.series if one.mark in _MARKERS and one.x.size]:
        source = models.ColumnDataSource(_marker_data(marked))
        drawn.append(plot.scatter("x", "y", marker="marker", size=7, color="colour", fill_alpha="fill", source=source))
    tips = "@name ($snap_x{0.[000]}, $snap_y{%.6g})"
    plot.add_tools(models.HoverTool(renderers=drawn, tooltips=tips, formatters={"$snap_y": "printf"}, visible=False))
    return plot


def _every(step: int, one: Series) -> Series:
    x, y, spread = (None if v is None else np.asarray(v, np.float32)[::step] for v in (one.x, one.y, one.spread))
    return replace(one, x=x, y=y, spread=spread)  # type: ignore[arg-type]


def _looks(series: Sequence[Series]) -> dict[str, Any]:
    return {"colour": [one.colour for one in series], "name": [one.name or one.label for one in series]}


def _shaded_outline(one: Series) -> tuple[np.ndarray, np.ndarray]:
    """A closed one for each unbroken stretch, with NaN between them."""
    assert one.spread is not None
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(one.y + one.spread), False])).reshape(-1, 2)
    outlines = [np.empty((2, 0))]
    for start, stop in edges:
        x, y, spread = (values[start:stop] for values in (one.x, one.y, one.spread))
        outlines.append(np.array([np.r_[np.nan, x, x[::-1]], np.r_[np.nan, y - spread, (y + spread)[::-1]]]))
    x, y = np.hstack(outlines)[:, 1:].astype(np.float32)
    return x, y


def _marker_data(series: Sequence[Series]) -> dict[str, Any]:
    looks = _looks(series) | {"marker": [_MARKERS[one.mark] for one in series]}
    looks["fill"] = [float(one.mark != "ring") for one in series]
    places = {axis: np.concatenate([getattr(one, axis) for one in series]).astype(np.float32) for axis in "xy"}
    return places | {key: np.repeat(values, [one.x.size for one in series]).tolist() for key, values in looks.items()}


@dataclass(frozen=True)
class SpectrumPlot:
    plot: Any
    curves: Any  # wavenumber, each of CURVES, and the raw values that are skipped
    ranges: Any


def spectrum_plot(nu: np.ndarray, ranges: Sequence[Range], height: int, looks: Mapping = CURVES) -> SpectrumPlot:
    """Empty at first. The noise of a skipped range does not set the scale."""
    plot = _figure(WAVENUMBER_LABEL, "Absorbance", height=height, sizing_mode="stretch_width", name="spectrum")
    plot.x_range = _wavenumber_range(nu)
    curves = models.ColumnDataSource({name: [0.0] for name in ("wavenumber", *looks, "skipped")}, name="curves")
    shaded = _shade(plot, ranges)
    plot.line("wavenumber", "skipped", source=curves, color=BEFORE, alpha=0.3)
    lines = [
        plot.line("wavenumber", name, source=curves, color=colour, line_width=width)
        for name, (colour, width) in looks.items()
    ]
    plot.y_range.update(renderers=lines, only_visible=True, range_padding=0.25)
    items = [(name, [line]) for name, line in zip(looks, lines, strict=True)]
    legend = models.Legend(items=items, orientation="horizontal", click_policy="hide", border_line_alpha=0, padding=0)
    plot.add_layout(legend, "above")
    tips = [("cm⁻¹", "@wavenumber{0.0}"), *((name, f"@{name}{{0.0000}}") for name in looks)]
    plot.add_tools(models.HoverTool(renderers=lines[:1], tooltips=tips, mode="vline"))
    return SpectrumPlot(plot, curves, shaded)


def error_band(spectrum: SpectrumPlot) -> Any:
    """Empty at first, and filled with ``band_data``."""
    source = models.ColumnDataSource({"x": [], "y": []}, name="error")
    spectrum.plot.patch("x", "y", source=source, color=AFTER, fill_alpha=0.25, line_alpha=0, level="underlay")
    return source


def band_data(nu: np.ndarray, values: np.ndarray, error: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip("xy", _shaded_outline(Series(nu, values, AFTER, spread=error)), strict=True))


@dataclass(frozen=True)
class MapPlot:
    plot: Any
    image: Any  # one image, with its errors, its width and its height
    glyph: Any  # that draws it
    colours: Any
    bar: Any
    tips: Any
    outline: Any  # these four hold x and y
    flagged: Any
    area: Any  # that is chosen
    pixel: Any  # or the one pixel


def pixel_size(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    return tuple(attrs.get("pixel_size", (1, 1)))


def map_plot(shape: tuple[int, int], attrs: Mapping[Any, Any], side: int, name: str) -> MapPlot:
    """Empty at first. Its axes are in micrometres from the corner, or in pixels. The longer is ``side`` on screen."""
    height, width = np.multiply(shape, pixel_size(attrs)).tolist()
    rows = (0, height) if attrs.get("origin") == "lower" else (height, 0)
    frame = [max(60, round(side * length / max(width, height))) for length in (width, height)]
    unit = "µm" if "pixel_size" in attrs else "Pixels"
    plot = _figure(
        unit,
        "",
        tools=[models.BoxZoomTool(match_aspect=True), "pan", "wheel_zoom", "reset", "save"],
        x_range=(0, width),
        y_range=rows,
        frame_width=frame[0],
        frame_height=frame[1],
        background_fill_color=NOTHING,
        toolbar_location="above",
        name=name,
    )
    plot.grid.visible = False
    image = models.ColumnDataSource(dict.fromkeys(("image", "error", "width", "height"), []), name=f"{name} image")
    colours = models.LinearColorMapper(palette=palettes.Viridis256, low=0, high=1, nan_color=NOTHING)
    drawn = plot.image("image", x=0, y=0, dw="width", dh="height", color_mapper=colours, source=image)
    look: dict[str, Any] = {"height": 10, "padding": 2, "title_text_font_style": "normal", "title": "Value"}
    bar = models.ColorBar(color_mapper=colours, ticker=models.BasicTicker(), name=f"{name} bar", **look)
    plot.add_layout(bar, "below")
    outline, flagged, area, pixel = marks = [
        models.ColumnDataSource({"x": [], "y": []}, name=f"{name} {part}")
        for part in ("outline", "flagged", "area", "pixel")
    ]
    plot.line("x", "y", source=outline, color="white")
    plot.scatter("x", "y", source=flagged, marker="square", size=7, fill_alpha=0, line_color=FLAGGED, line_width=2)
    for colour, line_width in (("white", 4.5), ("black", 1.8)):  # one or the other shows on any map
        plot.line("x", "y", source=area, color=colour, line_width=line_width)
        plot.scatter("x", "y", source=pixel, size=17, fill_alpha=0, line_color=colour, line_width=line_width)
    formats = dict.fromkeys(("@image", "@error"), "printf")
    tips = models.HoverTool(renderers=[drawn], visible=False, tooltips="", formatters=formats, name=f"{name} tips")
    plot.add_tools(tips)
    return MapPlot(plot, image, drawn.glyph, colours, bar, tips, *marks)


def tooltip(kind: str, values: np.ndarray, units: str, has_errors: bool) -> str:
    """Of a map, to better than a 300th of the range of its colours."""
    if kind in ("flag", "numbered"):
        return f"{units} @image{{%.0f}}"
    _, low, high = colour_scale(kind, values)
    number = f"{{%.{decimals_for((high - low) / 300)}f}}"
    return f"@image{number}" + f" ± @error{number}" * has_errors + f" ({units})" * bool(units)


def colouring(kind: str, values: np.ndarray) -> dict[str, Any]:
    """The settings of a map's colours."""
    palette, low, high = colour_scale(kind, values)
    return {"palette": list(_PALETTES[palette]) if isinstance(palette, str) else palette, "low": low, "high": high}


def tick_settings(kind: str) -> dict[str, Any]:
    """Of the colour bar: whole numbers for what is counted."""
    return {"min_interval": 1 if kind in ("flag", "numbered") else 0, "desired_num_ticks": 4}


def outline_of(mask: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
    """The mask's edges as one broken line, for pixels of this size. A mask that is all edges gets none."""
    from skimage.measure import find_contours

    edges = [part for edge in find_contours(np.pad(mask, 1) * 1.0, 0.5) for part in (edge - 0.5, [[np.nan] * 2])]
    points = np.concatenate([np.empty((0, 2)), *edges])
    y, x = (points * size)[: len(points) * (len(points) <= MOST_OUTLINE_POINTS)].T.astype(np.float32)
    return {"x": x, "y": y}
