"""How a chart and a map are drawn on paper, by matplotlib, so that all figures read alike."""

import math
from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from hyperfringe.report.charts import Chart
from hyperfringe.report.maps import Map
from hyperfringe.report.style import (
    NOTHING,
    SHADING,
    WAVENUMBER_LABEL,
    colour_scale,
    step_for,
    thinned,
)

WIDTH = 11  # inches
LARGEST_IMAGE = 1200  # pixels a side; larger images are thinned for drawing
KEY_LETTERS = 32  # in a line
TITLE_LETTERS = 40
MARKS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1},
    "faint line": {"linewidth": 0.5, "alpha": 0.35},
    "dot": {"linestyle": "none", "marker": "o", "markersize": 3.5},
    "ring": {"linestyle": "none", "marker": "o", "markersize": 4.5, "markerfacecolor": "none"},
    "cross": {"linestyle": "none", "marker": "x"},
}


def literal(text: object) -> str:
    """A user's words, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(rows: int, columns: int, height: float, gap: float = 0.85) -> np.ndarray:
    """A figure's axes. ``height`` is that of a row and ``gap`` the room between columns, in inches."""
    left, right, above, below = 0.85, gap - 0.3 if gap > 1 else 0.25, 0.35, 0.55
    across, tall = (WIDTH - left - right - (columns - 1) * gap) / columns, rows * height
    edges = {"left": left / WIDTH, "right": 1 - right / WIDTH, "top": 1 - above / tall, "bottom": below / tall}
    spaces = {"wspace": gap / across, "hspace": (above + below) / (height - above - below)}
    return Figure(figsize=(WIDTH, tall)).subplots(rows, columns, squeeze=False, gridspec_kw=edges | spaces)


def plain_axes(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.ticklabel_format(axis="y", useOffset=False)


def spectrum_axes(axes: Axes, wavenumber: np.ndarray, label: str, skipped: Sequence[Sequence[float]] = ()) -> None:
    plain_axes(axes, WAVENUMBER_LABEL, label)
    axes.set_xlim(wavenumber[-1], wavenumber[0])
    for low, high in skipped:
        axes.axvspan(low, high, color="0.92", linewidth=0, zorder=0)


def draw_chart(axes: Axes, chart: Chart) -> None:
    labelled = set()
    for one in chart.series:
        label = (
            literal(fill(one.label, KEY_LETTERS)) if one.label not in labelled and one.mark != "faint line" else None
        )
        labelled |= {one.label} if label else set()
        axes.plot(one.x, one.y, color=one.colour, label=label, **MARKS[one.mark])
        if one.spread is not None:
            axes.fill_between(
                one.x, one.y - one.spread, one.y + one.spread, color=one.colour, alpha=SHADING, linewidth=0
            )
    if chart.is_spectrum:
        skipped = [(one.low, one.high) for one in chart.ranges if one.kind == "skipped"]
        spectrum_axes(axes, chart.series[0].x, chart.up, skipped)
    else:
        plain_axes(axes, chart.across, chart.up)
    if chart.ticks:
        axes.set_xticks(list(chart.ticks), map(literal, chart.ticks.values()))
        axes.set_xlim(min(chart.ticks) - 0.5, max(chart.ticks) + 0.5)
    axes.set_title(literal(fill(chart.title, TITLE_LETTERS)), y=1)


def scale_bar(width: float, attrs: dict) -> tuple[float, str]:
    """A round length of about a quarter of the width, and its label."""
    decade = 10 ** math.floor(math.log10(width / 3))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3 * 1.001)
    return length, f"{length:g} {'µm' if 'pixel_size' in attrs else 'px'}"


def draw_map(axes: Axes, shown: Map, attrs: dict, outline: xr.DataArray | None = None) -> None:
    """Of one frame. ``attrs`` are the result's, with the pixel size and which edge row 0 is."""
    values, (palette, low, high) = _values_and_scale(shown)
    colours = shown.colormap or (palette if isinstance(palette, str) else ListedColormap(palette))
    drawn = _draw_image(axes, values, shown, attrs, cmap=colours, vmin=low, vmax=high)
    axes.set_title(literal(shown.title), y=1)
    ticks = MaxNLocator(6, integer=True, min_n_ticks=1) if shown.kind in ("numbered", "flag") else MaxNLocator(4)
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.05, 1)), label=literal(shown.units), ticks=ticks)
    bar.ax.ticklabel_format(axis="y", useOffset=False)  # or a position would read 0.5 + 1654
    if outline is not None:
        inside = np.kron(thinned(outline, step_for(outline, LARGEST_IMAGE)).transpose("y", "x").values, np.ones((2, 2)))
        if 0 < inside.mean() < 1:
            axes.contour(inside, [0.5], colors="white", linewidths=1, origin=drawn.origin, extent=drawn.get_extent())


def draw_composite(axes: Axes, channels: Sequence[Map], attrs: dict) -> None:
    """Three maps as red, green and blue. Its title gives the values at which each is dark and at which it is full."""
    shares, lines = [], []
    for colour, shown in zip(("Red", "Green", "Blue"), channels, strict=True):
        values, (_, low, high) = _values_and_scale(shown)
        shares.append(np.clip((values - low) / (high - low), 0, 1))
        digits = 3 + max(0, math.floor(math.log10(max(abs(low), abs(high)) / (high - low))))
        lines.append(f"{colour}: {literal(shown.title)}, {low:.{digits}g} to {high:.{digits}g}")
    colours = np.dstack(shares)
    colours[np.isnan(colours).any(axis=-1)] = to_rgb(NOTHING)
    _draw_image(axes, colours, channels[0], attrs)
    if len(units := {shown.units for shown in channels}) == 1:
        lines.append(f"({literal(units.pop())})")
    axes.set_title("\n".join(lines), y=1, loc="left", fontsize="medium")


def _values_and_scale(shown: Map) -> tuple[np.ndarray, tuple[str | list[str], float, float]]:
    values = shown.values(step_for(shown.image, LARGEST_IMAGE)).transpose("y", "x").values.astype(float)
    palette, low, high = colour_scale(shown.kind, values)
    return values, (palette, *(shown.limits or (low, high)))


def _draw_image(axes: Axes, values: np.ndarray, shown: Map, attrs: dict, **colours: Any) -> AxesImage:
    """With its scale bar."""
    dy, dx = attrs.get("pixel_size", (1, 1))
    width, height = dx * shown.image.sizes["x"], dy * shown.image.sizes["y"]
    place = {"origin": attrs.get("origin", "upper"), "extent": (0, width, 0, height)}
    drawn = axes.imshow(values, interpolation="nearest", **place, **colours)
    axes.set(xticks=[], yticks=[], facecolor=NOTHING)
    length, caption = scale_bar(width, attrs)
    below = offset_copy(axes.get_xaxis_transform(), axes.get_figure(root=True), y=-9, units="points")
    bar: dict[str, Any] = {"transform": below, "clip_on": False, "color": "black"}
    axes.plot([0, length], [0, 0], linewidth=3, solid_capstyle="butt", scalex=False, scaley=False, **bar)
    axes.text(length + 0.03 * width, 0, caption, va="center", **bar)
    return drawn
