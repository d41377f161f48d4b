"""The maps and the spectrum that answer a click in a report, and their data, packed for templates/explorer.js."""

import base64
import math
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from hyperfringe.regions import in_regions
from hyperfringe.report import plots
from hyperfringe.report.charts import ranges_in
from hyperfringe.report.evidence import is_divided
from hyperfringe.report.held import held_pixels, patches_in
from hyperfringe.report.maps import all_maps, error_images, is_image
from hyperfringe.report.sample import Sample
from hyperfringe.report.style import step_for, thinned
from hyperfringe.status import flags_of

MAP_SIDE, MOST_MAP_VALUES = 160, 1_300_000  # 3.5 MB of text
SCREEN_SIDE, SCREEN_HEIGHT = 270, 380  # pixels of a map and of the spectrum
MAPS = ("left", "right")


@dataclass(frozen=True)
class Explorer:
    plots: dict[str, Any]
    data: dict[str, Any]
    remark: str  # on what the page does not hold


def explorer(result: xr.Dataset, sample: Sample, first_frame: int = 0) -> Explorer:
    nu = result["wavenumber"].values
    drawn = {"spectrum": plots.spectrum_plot(nu, ranges_in(result), SCREEN_HEIGHT).plot}
    if is_image(result):
        places, patches, held = held_pixels(result, sample)
        frames, shape = np.unique(places[:, 0]), (result.sizes["y"], result.sizes["x"])
        drawn |= {name: plots.map_plot(shape, result.attrs, SCREEN_SIDE, name).plot for name in MAPS}
        image, step = _pack_maps(result.isel(time=frames))
        data: dict[str, Any] = {"frames": frame_names(result, frames, first_frame), "image": image}
        places = np.c_[np.searchsorted(frames, places[:, 0]), places[:, 1:], patches]
    else:
        places, held, step = np.outer(np.arange(sample.frames.size), [1, 0, 0, 0]), sample.data, 1
        data = {"frames": [f"Spectrum {number}" for number in sample.frames]}

    def rows(name: str) -> np.ndarray:
        return held[name].values.reshape(len(places), -1)

    status, hidden = rows("status").ravel(), in_regions(nu, result.attrs["skipped"])
    data |= {
        "wavenumber": _text(nu.astype("<f4")),
        "places": _text(places.astype("<i4")),
        "raw": _packed(np.where(hidden, np.nan, rows("uncorrected"))),
        "corrected": _packed(np.where(hidden, np.nan, rows("corrected"))),
        "scale": _text(rows("scale").astype("<f4")) if is_divided(result) and "scale" in result else None,
        "status": _text(status),
        "flags": {str(code): flags_of(int(code)) for code in np.unique(status[status > 0])},
    }
    return Explorer(drawn, data, _remark(result, sample.frames.size, status, step))


def frame_names(result: xr.Dataset | xr.DataArray, frames: np.ndarray, first: int = 0) -> list[str]:
    is_timed, times = result["time"].attrs.get("units") == "s", result["time"].values
    return [f"Frame {first + frame}" + f", {times[frame] / 60:.4g} min" * is_timed for frame in frames]


def _pack_maps(result: xr.Dataset) -> tuple[dict[str, Any], int]:
    found, size = all_maps(result), plots.pixel_size(result.attrs)
    step, room = step_for(result["status"], MAP_SIDE), MOST_MAP_VALUES / (len(found) * result.sizes["time"])
    while math.ceil(result.sizes["y"] / step) * math.ceil(result.sizes["x"] / step) > max(room, 1):
        step += 1
    patches = patches_in(result, np.arange(result.sizes["time"]))[:, ::step, ::step]
    images = dask.compute(*(one.values(step).data for one in found.values()))
    errors = error_images(thinned(result, step))
    layers = [
        {"title": one.title, "units": one.units, "colours": plots.colouring(one.kind, values)}
        | {
            "ticks": plots.tick_settings(one.kind),
            "tooltip": plots.tooltip(one.kind, values, one.units, name in errors),
        }
        | {"values": _half_floats(values), "errors": _half_floats(errors[name]) if name in errors else None}
        for (name, one), values in zip(found.items(), images, strict=True)
    ]
    outlines = [plots.outline_of(frame > 0, np.multiply(size, step)) for frame in patches]
    first = "chemogram" if "band_integral" not in result else next(iter(found))
    return {
        "layers": layers,
        "first": dict(zip(MAPS, map(list(found).index, ("chemogram_uncorrected", first)), strict=True)),
        "outlines": [{axis: _text(values) for axis, values in outline.items()} for outline in outlines],
        "patches": _text(patches.astype("<u2")),
        "shape": images[0].shape[1:],
        "step": step,
        "size": size,
    }, step


def _remark(result: xr.Dataset, frames: int, status: np.ndarray, step: int) -> str:
    held, flagged, total, words = status.size, np.count_nonzero(status), result["status"].size, []
    if held < total and is_image(result):
        where = f", in {frames} of {result.sizes['time']} frames" * (frames < result.sizes["time"])
        where += ", mostly in the mask" * any(result.attrs.get("mask_pixels", ()))
        words.append(f"This page holds {held:,} of the {total:,} spectra{where}. A click shows the nearest one.")
    elif held < total:
        words.append(f"This page holds a sample of {held:,} of the {total:,} spectra, evenly spaced.")
    if flagged < result.attrs["flagged"]["any"]:
        words.append(f"It holds {flagged:,} of the flagged spectra.")
    if step > 1:
        words.append(f"Its maps show one pixel in {step} each way.")
    return " ".join(words)


def _half_floats(values: np.ndarray) -> dict[str, Any]:
    """Sixteen bits a value. They keep three digits of its distance from the end of the range that is nearest zero."""
    finite = values[np.isfinite(values)].astype(float)
    origin = float(np.clip(0, *np.percentile(finite, [0.5, 99.5], method="nearest"))) if finite.size else 0.0
    sizes = np.abs(finite[finite != origin] - origin)
    unit = 2.0 ** round(math.log2(np.median(sizes))) if sizes.size else 1.0
    halves = np.clip((values - origin) / unit, -65504, 65504).astype("<f2")
    return {"halves": _text(halves), "unit": unit, "origin": origin}


def _packed(spectra: np.ndarray) -> dict[str, str]:
    """Sixteen bits a value, scaled for each spectrum. The lowest code is a gap."""
    known = np.isfinite(spectra)
    unit = np.abs(spectra).max(axis=1, where=known, initial=1e-30)[:, None] / 32000
    codes = np.where(known, spectra / unit, -32768).round().astype("<i2")
    return {"codes": _text(codes), "units": _text(unit.astype("<f4"))}


def _text(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
