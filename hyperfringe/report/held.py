"""Which pixels' spectra a report holds. Most of its room goes to the mask, since that is where one clicks."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from hyperfringe.report.sample import MOST_VALUES, Sample, evenly

BESIDE_THE_MASK = 0.1  # of the room
MOST_FLAGGED = 200  # spectra that are held besides
MOST_FLAGGED_VALUES = 150_000
FLAGGED_FRAMES = 8  # besides those of the sample
SPECTRA = ("uncorrected", "corrected", "scale", "status")


class Held(NamedTuple):
    places: np.ndarray  # each one's frame, row and column
    patches: np.ndarray  # of the mask in which each lies, numbered within its frame; 0 beside the mask
    data: xr.Dataset


def patches_in(result: xr.Dataset, frames: np.ndarray) -> np.ndarray:
    """Shaped (frames, y, x)."""
    if "mask" not in result:
        return np.zeros((frames.size, result.sizes["y"], result.sizes["x"]), np.uint16)
    return np.array([ndimage.label(mask)[0].astype(np.uint16) for mask in result["mask"].isel(time=frames).values])


def held_pixels(result: xr.Dataset, sample: Sample) -> Held:
    flagged = _flagged(result, sample.frames)
    frames = np.union1d(sample.frames, flagged[:, 0])
    patches, room = patches_in(result, frames), MOST_VALUES // result.sizes["wavenumber"] // sample.frames.size
    of_frames = [
        np.insert(np.argwhere(_chosen(patches[np.searchsorted(frames, frame)], room)), 0, frame, axis=1)
        for frame in sample.frames
    ]
    places = np.unique(np.vstack([*of_frames, flagged]), axis=0)
    if len(places) == sample.data["status"].size == sample.frames.size * patches[0].size and sample.step == 1:
        data = sample.data
    else:
        where = {dim: xr.Variable("shown", index) for dim, index in zip(("time", "y", "x"), places.T, strict=True)}
        data = result[[name for name in SPECTRA if name in result]].isel(where).compute()
    return Held(places, patches[np.searchsorted(frames, places[:, 0]), places[:, 1], places[:, 2]], data)


def _chosen(patches: np.ndarray, room: int) -> np.ndarray:
    """Of one frame. Every patch of the mask gets a pixel first, and then come grids within it and beside it."""
    inside, chosen = patches > 0, np.zeros(patches.shape, bool)
    if patches.size <= room:
        return ~chosen
    if inside.any():
        largest = 1 + np.argsort(-np.bincount(patches.ravel())[1:], kind="stable")[: max(room // 2, 1)]
        depths = ndimage.distance_transform_cdt(np.pad(inside, 1))[1:-1, 1:-1]
        chosen[tuple(np.transpose(ndimage.maximum_position(depths, patches, largest)))] = True
        beside = min(int(np.sum(~inside)), math.ceil(BESIDE_THE_MASK * room))
        chosen |= _on_a_grid(inside, room - beside - int(chosen.sum()))
    return chosen | _on_a_grid(~inside, max(room - int(chosen.sum()), 1))


def _on_a_grid(allowed: np.ndarray, most: int) -> np.ndarray:
    """The allowed pixels on the finest square grid that has no more than so many. Its step need not be whole."""
    chosen, step = allowed & (most > 0), max(math.sqrt(np.count_nonzero(allowed) / max(most, 1)), 1)
    while np.count_nonzero(chosen) > max(most, 0):
        lines = np.ix_(*(np.arange(min(step, size) / 2, size, step).astype(int) for size in allowed.shape))
        chosen, step = np.zeros_like(allowed), 1.03 * step
        chosen[lines] = allowed[lines]
    if most > 0 and allowed.any() and not chosen.any():
        chosen.flat[allowed.argmax()] = True
    return chosen


def _flagged(result: xr.Dataset, shown: np.ndarray) -> np.ndarray:
    """The places of some, evenly chosen."""
    if not result.attrs["flagged"]["any"]:
        return np.zeros((0, 3), int)
    status, most = result["status"], min(MOST_FLAGGED, MOST_FLAGGED_VALUES // result.sizes["wavenumber"])
    with_flags = np.flatnonzero(status.any(["y", "x"]).values)
    others = np.setdiff1d(with_flags, shown)
    frames = np.union1d(np.intersect1d(with_flags, shown), others[evenly(others.size, FLAGGED_FRAMES)])
    places = np.argwhere(status.isel(time=frames).values)
    places[:, 0] = frames[places[:, 0]]
    return places[evenly(len(places), most)]
