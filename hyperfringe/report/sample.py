"""The part of a result that a page can hold, and its packing for the viewer."""

import base64
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from hyperfringe.regions import in_regions
from hyperfringe.report.drawing import COLOURS, colour_limits, scale_bar, thinned
from hyperfringe.report.evidence import is_divided
from hyperfringe.report.figures import maps

MOST_VALUES = 2_000_000  # in each of the two kinds of spectra: 11 MB of text in all
MOST_FRAMES = 24
MOST_SPECTRA = 200  # of a result that is no image
MAP_SIDE = 128


@dataclass(frozen=True)
class Sample:
    frames: np.ndarray  # of a result that is no image: the spectra's numbers
    step: int  # pixels between spectra
    data: xr.Dataset  # in memory


def take_sample(result: xr.Dataset) -> Sample:
    chosen = result[
        [name for name in ("uncorrected", "corrected", "scale", "mask", "status", "band_integral") if name in result]
    ]
    room, sizes = MOST_VALUES // result.sizes["wavenumber"], result["status"].sizes
    if set(sizes) != {"time", "y", "x"}:
        numbers = _evenly(result["status"].size, min(room, MOST_SPECTRA))
        places = np.unravel_index(numbers, result["status"].shape) if sizes else ()
        chosen = chosen.isel({dim: xr.Variable("shown", place) for dim, place in zip(sizes, places, strict=True)})
        return Sample(numbers, 1, (chosen if sizes else chosen.expand_dims("shown")).compute())
    frames, step = _evenly(sizes["time"], min(MOST_FRAMES, room)), 1
    while frames.size * math.ceil(sizes["y"] / step) * math.ceil(sizes["x"] / step) > room:
        step += 1
    grid = {dim: _every(step, sizes[dim]) for dim in "yx"}
    return Sample(frames, step, chosen.isel(grid).isel(time=frames).compute())


def _every(step: int, size: int) -> slice:
    return slice(min(step, size) // 2, None, step)


def _evenly(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def for_viewer(result: xr.Dataset, sample: Sample) -> dict[str, Any]:
    data, nu = sample.data, result["wavenumber"].values
    hidden = in_regions(nu, result.attrs["skipped"])
    packed: dict[str, Any] = {
        "wavenumber": nu.round(3).tolist(),
        "raw": _pack_spectra(data["uncorrected"], hidden),
        "corrected": _pack_spectra(data["corrected"], hidden),
        "reference": _floats(result["reference"].values) if "reference" in result else None,
        "scale": _floats(data["scale"].values) if "scale" in data else None,
        "divided": is_divided(result),
        "colours": COLOURS,
        "frames": [f"Spectrum {number}" for number in sample.frames],
    }
    return packed if "shown" in data.dims else packed | _pack_maps(result.isel(time=sample.frames), sample)


def _pack_maps(result: xr.Dataset, sample: Sample) -> dict[str, Any]:
    images = xr.Dataset({title: thinned(image, MAP_SIDE) for title, image in maps(result).items()})
    outline = thinned(result["mask"], MAP_SIDE).values if "mask" in result else None
    layers = []
    for title, image in images.compute().items():
        low, high = colour_limits(image.values)
        levels = np.nan_to_num(1 + np.clip((image.values - low) / (high - low), 0, 1) * 254).round().astype(np.uint8)
        limits = {"low": float(f"{low:.3g}"), "high": float(f"{high:.3g}")}
        layers.append({"title": title, "units": image.attrs["units"], "levels": _text(levels), **limits})
    (dy, dx), rows, columns = result.attrs.get("pixel_size", (1, 1)), result.sizes["y"], result.sizes["x"]
    (bar, caption), timed = scale_bar(dx * columns, result.attrs), result["time"].attrs.get("units") == "s"
    times = [f", {float(time) / 60:.4g} min" if timed else "" for time in result["time"].values]
    return {
        "frames": [f"Frame {number}{time}" for number, time in zip(sample.frames, times, strict=True)],
        "image": {
            "layers": layers,
            "mask": None if outline is None else _text(outline),
            "palette": colormaps["viridis"](np.linspace(0, 1, 255), bytes=True)[:, :3].tolist(),
            "shape": [images.sizes["y"], images.sizes["x"]],
            "size": [rows, columns],
            "grid": [list(range(size)[_every(sample.step, size)]) for size in (rows, columns)],
            "aspect": dx * columns / (dy * rows),
            "flipped": result.attrs.get("origin") == "lower",
            "bar": [bar / (dx * columns), caption],
        },
    }


def _pack_spectra(spectra: xr.DataArray, hidden: np.ndarray) -> dict[str, str]:
    """Sixteen bits a value, scaled for each spectrum. The lowest code is a gap."""
    values = spectra.transpose(..., "wavenumber").values.reshape(-1, hidden.size)
    known = np.isfinite(values) & ~hidden
    unit = np.abs(values).max(axis=1, where=known, initial=1e-30)[:, None] / 32000
    return {"codes": _text(np.where(known, values / unit, -32768).round().astype("<i2")), "units": _floats(unit)}


def _floats(values: np.ndarray) -> str:
    return _text(values.astype("<f4"))


def _text(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
