"""How a spectrum and an image are drawn, so that all figures read alike."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hyperfringe.regions import in_regions

# Okabe and Ito's colours, which stay apart in every kind of colour blindness
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
AFTER, BEFORE = COLOURS[:2]
WAVENUMBER_LABEL = "Wavenumber (cm⁻¹)"
WIDTH = 11  # inches
LARGEST_IMAGE = 400  # pixels a side; larger images are thinned for drawing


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


def draw_spectrum(axes: Axes, spectrum: xr.DataArray, skipped: Sequence[Any] = (), **style: Any) -> None:
    nu = spectrum["wavenumber"].values
    axes.plot(nu, np.where(in_regions(nu, skipped), np.nan, spectrum.values), **{"linewidth": 1, **style})


def thinned(image: xr.DataArray, side: int = LARGEST_IMAGE) -> xr.DataArray:
    step = math.ceil(max(image.sizes["y"], image.sizes["x"]) / side)
    return image.isel(y=slice(None, None, step), x=slice(None, None, step))


def colour_limits(values: np.ndarray, signed: bool = False) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 1.0)
    reach = max(abs(low), abs(high)) or 1.0
    return (-reach, reach) if signed and low < 0 < high else (low, high if high > low else low + 1e-3 * reach)


def scale_bar(width: float, attrs: dict) -> tuple[float, str]:
    """A round length of about a quarter of the width, and its label."""
    decade = 10 ** math.floor(math.log10(width / 3))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3 * 1.001)
    return length, f"{length:g} {'µm' if 'pixel_size' in attrs else 'px'}"


def draw_image(
    axes: Axes, image: xr.DataArray, attrs: dict, label: str, outline: xr.DataArray | None = None, signed: bool = False
) -> None:
    """``attrs`` are the result's, with the pixel size and which edge row 0 is."""
    dy, dx = attrs.get("pixel_size", (1, 1))
    width, height = dx * image.sizes["x"], dy * image.sizes["y"]
    values, origin = thinned(image).transpose("y", "x").values, attrs.get("origin", "upper")
    low, high = colour_limits(values, signed)
    extent = (0, width, 0, height)
    colours = "RdBu_r" if signed and low == -high else "viridis"
    shown = axes.imshow(values, colours, vmin=low, vmax=high, origin=origin, extent=extent, interpolation="nearest")
    axes.set(xticks=[], yticks=[], facecolor="0.85")
    axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.05, 1)), label=label, ticks=MaxNLocator(4))
    if outline is not None:
        inside = np.kron(thinned(outline).transpose("y", "x").values, np.ones((2, 2)))
        if 0 < inside.mean() < 1:
            axes.contour(inside, [0.5], colors="white", linewidths=1, origin=origin, extent=extent)
    length, caption = scale_bar(width, attrs)
    bar: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "color": "black"}
    axes.plot([0, length], [-0.06, -0.06], linewidth=3, solid_capstyle="butt", scalex=False, scaley=False, **bar)
    axes.text(length + 0.03 * width, -0.06, caption, va="center", **bar)
