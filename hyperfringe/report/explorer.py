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
from hyperfringe.report.maps import all_maps, is_image
from hyperfringe.report.sample import Sample, evenly, every
from hyperfringe.report.style import step_for, thinned
from hyperfringe.status import flags_of

MAP_SIDE, MOST_MAP_VALUES = 160, 1_300_000  # 3.5 MB of text
MOST_FLAGGED, MOST_FLAGGED_VALUES, FLAGGED_FRAMES = 200, 150_000, 8  # that are held besides the sample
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
        places, parts = _held_pixels(result, sample)
        frames, shape = np.unique(places[:, 0]), (result.sizes["y"], result.sizes["x"])
        drawn |= {name: plots.map_plot(shape, result.attrs, SCREEN_SIDE, name).plot for name in MAPS}
        image, step = _pack_maps(result.isel(time=frames))
        data: dict[str, Any] = {"frames": frame_names(result, frames, first_frame), "image": image}
        places[:, 0] = np.searchsorted(frames, places[:, 0])
    else:
        places, parts, step = np.outer(np.arange(sample.frames.size), [1, 0, 0]), [sample.data], 1
        data = {"frames": [f"Spectrum {number}" for number in sample.frames]}

    def rows(name: str) -> np.ndarray:
        return np.concatenate([part[name].values.reshape(part["status"].size, -1) for part in parts])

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
    return Explorer(drawn, data, _remark(result, sample, int(np.count_nonzero(status)), step))


def frame_names(result: xr.Dataset | xr.DataArray, frames: np.ndarray, first: int = 0) -> list[str]:
    is_timed, times = result["time"].attrs.get("units") == "s", result["time"].values
    return [f"Frame {first + frame}" + f", {times[frame] / 60:.4g} min" * is_timed for frame in frames]


def _held_pixels(result: xr.Dataset, sample: Sample) -> tuple[np.ndarray, list[xr.Dataset]]:
    """The frame, row and column of the sample's pixels and of some flagged ones beside them, and their data."""
    grid = [sample.frames, *(np.arange(result.sizes[dim])[every(sample.step, result.sizes[dim])] for dim in "yx")]
    places = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(-1, 3)
    if not result.attrs["flagged"]["any"]:
        return places, [sample.data]
    with_flags = np.flatnonzero(result["status"].any(["y", "x"]).values)
    others = np.setdiff1d(with_flags, sample.frames)
    frames = np.union1d(np.intersect1d(with_flags, sample.frames), others[evenly(others.size, FLAGGED_FRAMES)])
    most, flagged = min(MOST_FLAGGED, MOST_FLAGGED_VALUES // result.sizes["wavenumber"]), []
    for frame in frames:
        is_new = result["status"].isel(time=frame).values > 0
        is_new[np.ix_(*grid[1:])] &= frame not in sample.frames
        found = np.argwhere(is_new)
        flagged.append(np.insert(found[evenly(len(found), most)], 0, frame, axis=1))
    extra = np.concatenate(flagged)
    if not len(extra := extra[evenly(len(extra), most)]):
        return places, [sample.data]
    where = {dim: xr.Variable("shown", index) for dim, index in zip(("time", "y", "x"), extra.T, strict=True)}
    return np.r_[places, extra], [sample.data, result[list(sample.data)].isel(where).compute()]


def _pack_maps(result: xr.Dataset) -> tuple[dict[str, Any], int]:
    found, size = all_maps(result), plots.pixel_size(result.attrs)
    step, room = step_for(result["status"], MAP_SIDE), MOST_MAP_VALUES / (len(found) * result.sizes["time"])
    while math.ceil(result.sizes["y"] / step) * math.ceil(result.sizes["x"] / step) > max(room, 1):
        step += 1
    masks: Any = thinned(result["mask"], step).values if "mask" in result else []
    images = dask.compute(*(one.values(step).data for one in found.values()))
    layers = [
        {"title": one.title, "units": one.units, "colours": plots.colouring(one.kind, values)}
        | {"ticks": plots.tick_settings(one.kind), "values": _half_floats(values)}
        for one, values in zip(found.values(), images, strict=True)
    ]
    outlines = [plots.outline_of(mask, np.multiply(size, step)) for mask in masks]
    first = "chemogram" if "band_integral" not in result else next(iter(found))
    return {
        "layers": layers,
        "first": dict(zip(MAPS, map(list(found).index, ("chemogram_uncorrected", first)), strict=True)),
        "outlines": [{axis: _text(values) for axis, values in outline.items()} for outline in outlines],
        "shape": images[0].shape[1:],
        "step": step,
        "size": size,
    }, step


def _remark(result: xr.Dataset, sample: Sample, flagged: int, step: int) -> str:
    held, total, words = sample.data["status"].size, result["status"].size, []
    if held < total and is_image(result):
        kept = [f"one pixel in {sample.step} each way"] * (sample.step > 1)
        kept += [f"{sample.frames.size} of {result.sizes['time']} frames"] * (sample.frames.size < result.sizes["time"])
        words.append(
            f"This page holds a sample of {held:,} of the {total:,} spectra: {', in '.join(kept)}. "
            "A click shows the nearest one."
        )
    elif held < total:
        words.append(f"This page holds a sample of {held:,} of the {total:,} spectra, evenly spaced.")
    if flagged < result.attrs["flagged"]["any"]:
        words.append(f"It holds {flagged:,} of the flagged spectra.")
    if step > 1:
        words.append(f"Its maps show one pixel in {step} each way.")
    return " ".join(words)


def _half_floats(values: np.ndarray) -> dict[str, Any]:
    """Sixteen bits a value, which keep three digits of it however far off the largest is."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    unit = 2.0 ** round(math.log2(np.median(sizes))) if sizes.size else 1.0
    return {"halves": _text(np.clip(values / unit, -65504, 65504).astype("<f2")), "unit": unit}


def _packed(spectra: np.ndarray) -> dict[str, str]:
    """Sixteen bits a value, scaled for each spectrum. The lowest code is a gap."""
    known = np.isfinite(spectra)
    unit = np.abs(spectra).max(axis=1, where=known, initial=1e-30)[:, None] / 32000
    codes = np.where(known, spectra / unit, -32768).round().astype("<i2")
    return {"codes": _text(codes), "units": _text(unit.astype("<f4"))}


def _text(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
