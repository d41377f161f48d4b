"""The cells and bands of all frames so far. Each frame is measured once; only the linking is repeated."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hyperfringe.analysis import cells
from hyperfringe.analysis.linking import link, patches_of, split_mask
from hyperfringe.cube import WAVENUMBER
from hyperfringe.pipeline.arrays import Arrays
from hyperfringe.pipeline.selection import finite_sums, mean_of
from hyperfringe.status import BAD_DATA


@dataclass(frozen=True)
class Measured:
    """Of one frame. Its cells have the frame's own numbers."""

    bands: np.ndarray  # their means over the mask, or over all pixels if none is sought
    patches: np.ndarray
    cells: dict[str, np.ndarray]


def measure_frame(arrays: Arrays, index: int, tracking: cells.Tracking | None, cube: xr.DataArray) -> Measured:
    images = {name: np.asarray(arrays[name][index]) for name in ("status", "band_integral") if name in arrays.arrays}
    is_sound = images["status"] & BAD_DATA == 0
    mask = np.asarray(arrays["mask"][index]) if "mask" in arrays.arrays else np.ones(is_sound.shape, bool)
    bands = mean_of(finite_sums(images["band_integral"][mask & is_sound])) if "band_integral" in images else np.empty(0)
    if tracking is None or not (labels := split_mask(mask, tracking.min_pixels)).any():
        return Measured(bands, np.empty((0, 3)), {})
    layout = _layout(tracking, cube, int(labels.max()))
    return Measured(bands, patches_of(labels), cells.measure(layout, labels, labels * is_sound, [], **images))


def courses(
    measured: list[Measured], bands: list[str], tracking: cells.Tracking | None, cube: xr.DataArray
) -> tuple[xr.Dataset, list[np.ndarray]]:
    """As a store has them by time and cell, and each frame's table from its own numbers to the cells'."""
    found = xr.Dataset(
        {"band_mean": (("time", "band"), [one.bands for one in measured])},
        {"time": cube["time"].variable, "band": bands},
    )
    numbers = link([one.patches for one in measured], tracking.max_shift) if tracking else []
    if tracking is None or not (count := max(int(table.max()) for table in numbers)):
        return found, []
    layout = _layout(tracking, cube, count)
    for name, output in layout.outputs.items():
        sizes = {"time": len(measured), "cell": count} | ({output.dim: layout.sizes[output.dim]} if output.dim else {})
        values = np.full(list(sizes.values()), np.nan if output.dtype == "float32" else 0, output.dtype)
        for frame, (one, table) in enumerate(zip(measured, numbers, strict=True)):
            values[frame, table[1:] - 1] = one.cells.get(name, 0)
        found[name] = (list(sizes), values, dict(output.attrs))
    return found.assign_coords(layout.coords), numbers


def _layout(tracking: cells.Tracking, cube: xr.DataArray, count: int) -> cells.Layout:
    """Without spectra and scores, which wait for the end."""
    return cells.layout(tracking, cube.isel({WAVENUMBER: slice(0)}), count, 0)
