"""How a chart and a map are drawn on paper, by matplotlib, so that all figures read alike."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hyperfringe.report.charts import Chart
from hyperfringe.report.maps import Map
from hyperfringe.report.style import (
    NOTHING,
    WAVENUMBER_LABEL,
    colour_scale,
    step_for,
    thinned,
)

WIDTH = 11  # inches
LARGEST_IMAGE = 1200  # pixels a side; larger images are thinned for drawing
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


def spectrum_axes(axes: Axes, wavenumber: np.ndarray, label: str, skipped: Sequence[Sequence[float]] = ()) -> None:
    plain_axes(axes, WAVENUMBER_LABEL, label)
    axes.set_xlim(wavenumber[-1], wavenumber[0])
    for low, high in skipped:
        axes.axvspan(low, high, color="0.92", linewidth=0, zorder=0)


def draw_chart(axes: Axes, chart: Chart) -> None:
    labelled = set()
    for one in chart.series:
        label = literal(one.label) if one.label not in labelled and one.mark != "faint line" else None
        labelled |= {one.label} if label else set()
        axes.plot(one.x, one.y, color=one.colour, label=label, **MARKS[one.mark])
        if one.spread is not None:
            axes.fill_between(one.x, one.y - one.spread, one.y + one.spread, color=one.colour, alpha=0.12, linewidth=0)
    if chart.is_spectrum:
        skipped = [(one.low, one.high) for one in chart.ranges if one.kind == "skipped"]
        spectrum_axes(axes, chart.series[0].x, chart.up, skipped)
    else:
        plain_axes(axes, chart.across, chart.up)
    if chart.ticks:
        axes.set_xticks(list(chart.ticks), map(literal, chart.ticks.values()))
        axes.set_xlim(min(chart.ticks) - 0.5, max(chart.ticks) + 0.5)
    axes.set_title(literal(chart.title), y=1)


def scale_bar(width: float, attrs: dict) -> tuple[float, str]:
    """A round length of about a quarter of the width, and its label."""
    decade = 10 ** math.floor(math.log10(width / 3))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3 * 1.001)
    return length, f"{length:g} {'µm' if 'pixel_size' in attrs else 'px'}"


def draw_map(axes: Axes, shown: Map, attrs: dict, outline: xr.DataArray | None = None) -> None:
    """Of one frame. ``attrs`` are the result's, with the pixel size and which edge row 0 is."""
    (dy, dx), step = attrs.get("pixel_size", (1, 1)), step_for(shown.image, LARGEST_IMAGE)
    width, height = dx * shown.image.sizes["x"], dy * shown.image.sizes["y"]
    values, origin = shown.values(step).transpose("y", "x").values.astype(float), attrs.get("origin", "upper")
    extent, is_counted = (0, width, 0, height), shown.kind in ("numbered", "flag")
    drawn = axes.imshow(values, origin=origin, extent=extent, interpolation="nearest", **_colours(shown.kind, values))
    axes.set(xticks=[], yticks=[], facecolor=NOTHING)
    axes.set_title(literal(shown.title), y=1)
    ticks = MaxNLocator(6, integer=True, min_n_ticks=1) if is_counted else MaxNLocator(4)
    axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.05, 1)), label=literal(shown.units), ticks=ticks)
    if outline is not None:
        inside = np.kron(thinned(outline, step).transpose("y", "x").values, np.ones((2, 2)))
        if 0 < inside.mean() < 1:
            axes.contour(inside, [0.5], colors="white", linewidths=1, origin=origin, extent=extent)
    length, caption = scale_bar(width, attrs)
    bar: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "color": "black"}
    axes.plot([0, length], [-0.06, -0.06], linewidth=3, solid_capstyle="butt", scalex=False, scaley=False, **bar)
    axes.text(length + 0.03 * width, -0.06, caption, va="center", **bar)


def _colours(kind: str, values: np.ndarray) -> dict[str, Any]:
    palette, low, high = colour_scale(kind, values)
    return {"cmap": palette if isinstance(palette, str) else ListedColormap(palette), "vmin": low, "vmax": high}
