"""The part of a result that the verdict looks at, and that a page can hold."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hyperfringe.status import BAD_DATA

MOST_VALUES = 2_000_000  # in each of the two kinds of spectra: 11 MB of text in all
MOST_FRAMES = 24
MOST_SPECTRA = 200  # of a result that is no image


@dataclass(frozen=True)
class Sample:
    frames: np.ndarray  # of a result that is no image: the spectra's numbers
    step: int  # pixels between spectra
    data: xr.Dataset  # in memory


def take_sample(result: xr.Dataset) -> Sample:
    names: tuple[str, ...] = ("uncorrected", "corrected", "scale", "mask", "status", "error_factors")
    names += ("band_integral", "band_integral_own_error")
    chosen = result[[name for name in names if name in result]]
    room, sizes = MOST_VALUES // result.sizes["wavenumber"], result["status"].sizes
    if set(sizes) != {"time", "y", "x"}:
        numbers = evenly(result["status"].size, min(room, MOST_SPECTRA))
        places = np.unravel_index(numbers, result["status"].shape) if sizes else ()
        chosen = chosen.isel({dim: xr.Variable("shown", place) for dim, place in zip(sizes, places, strict=True)})
        return Sample(numbers, 1, (chosen if sizes else chosen.expand_dims("shown")).compute())
    frames, step = evenly(sizes["time"], min(MOST_FRAMES, room)), 1
    while frames.size * math.ceil(sizes["y"] / step) * math.ceil(sizes["x"] / step) > room:
        step += 1
    grid = {dim: every(step, sizes[dim]) for dim in "yx"}
    return Sample(frames, step, chosen.isel(grid).isel(time=frames).compute())


def rows_of(values: xr.DataArray, sample: xr.Dataset) -> np.ndarray:
    """One for each of the sample's pixels."""
    return values.transpose(*sample["status"].dims, ...).values.reshape(sample["status"].size, -1)


def in_the_mask(sample: xr.Dataset) -> np.ndarray:
    """All pixels, if it has none or an empty one."""
    mask = sample["mask"].values.ravel() if "mask" in sample else np.zeros(sample["status"].size, bool)
    return mask if mask.any() else ~mask


def judged_pixels(sample: xr.Dataset) -> np.ndarray:
    """Those that enter the means; or, if all in the mask have bad data, those."""
    sound, inside = sample["status"].values.ravel() & BAD_DATA == 0, in_the_mask(sample)
    return inside & sound if (inside & sound).any() else inside


def every(step: int, size: int) -> slice:
    return slice(min(step, size) // 2, None, step)


def evenly(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
