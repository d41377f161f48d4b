"""Colours and labels that figures on paper and plots on a page share."""

import math
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

# Okabe and Ito's colours, which stay apart in every kind of colour blindness
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
AFTER, BEFORE = COLOURS[:2]
DENOISED = COLOURS[5]
_FURTHER = ("#DDCC77", "#882255", "#44AA99", "#999933", "#AA4499", "#332288", "#117733")  # from Tol's muted set
RANGE_COLOURS = {"silent": "#009E73", "skipped": "#555555", "band": "#E69F00"}
NOTHING, FLAGGED = "#d9d9d9", "#e8000b"  # a pixel without a value, and one with a flag
SHADING = 0.2  # the opacity of an error's or an interval's band
WAVENUMBER_LABEL = "Wavenumber (cm⁻¹)"
INTEGRAL = "Absorbance × cm⁻¹"
AMOUNT = "× the pure spectrum"
RATIO, SHARE, MULTIPLE = "ratio", "share of the pixels", "multiple of the pure spectrum"  # units, as tables give them
_UNITS = {
    "absorbance": "Absorbance",
    "absorbance cm-1": INTEGRAL,
    "absorbance cm2": "Absorbance × cm²",
    "cm-1": "cm⁻¹",
    "um": "µm",
    RATIO: "Ratio",
    SHARE: "Share of the pixels",
    MULTIPLE: AMOUNT,
}

Pixels = TypeVar("Pixels", xr.DataArray, xr.Dataset)


class Range(NamedTuple):
    kind: str  # one of RANGE_COLOURS
    name: str
    low: float
    high: float


def shown_units(units: str) -> str:
    """As an axis shows them."""
    return _UNITS.get(units, units)


def units_of(variable: xr.DataArray) -> str:
    return shown_units(variable.attrs.get("units", ""))


def colour_of(number: int) -> str:
    """Of a class, a cell or a group, counted from 1."""
    colours = COLOURS + _FURTHER
    return colours[(number - 1) % len(colours)]


def ranges_of(silent: list, skipped: list, bands: dict[str, list]) -> list[Range]:
    plain = [Range(kind, kind, *region) for kind, own in (("silent", silent), ("skipped", skipped)) for region in own]
    return plain + [Range("band", name, *region) for name, own in bands.items() for region in own]


def colour_scale(kind: str, values: np.ndarray) -> tuple[str | list[str], float, float]:
    """A map's colours, as a list or by their name in matplotlib, and the values at their two ends."""
    finite = values[np.isfinite(values)]
    if kind == "flag":
        return [NOTHING, FLAGGED], -0.5, 1.5
    if kind == "numbered":
        count = int(finite.max(initial=1))
        return [colour_of(number + 1) for number in range(count)], 0.5, count + 0.5
    low, high = map(float, np.percentile(finite, [0.5, 99.5])) if finite.size else (0.0, 1.0)
    reach = max(abs(low), abs(high)) or 1.0
    if kind == "signed" and low < 0 < high:
        return "RdBu_r", -reach, reach
    return "viridis", low, high if high > low else low + 1e-3 * reach


def decimals_for(step: float) -> int:
    """So many show a difference of this size by its first digit."""
    return int(np.clip(-np.floor(np.log10(step)), 0, 12)) if 0 < step < np.inf else 3


def with_error(value: float, error: float) -> str:
    """Both rounded to the error's second digit."""
    decimals = decimals_for(error / 10)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def step_for(image: xr.DataArray, side: int) -> int:
    """Every so many pixels are taken, for an image of at most ``side`` each way."""
    return math.ceil(max(image.sizes["y"], image.sizes["x"]) / side)


def thinned(image: Pixels, step: int) -> Pixels:
    return image.isel(y=slice(None, None, step), x=slice(None, None, step))
