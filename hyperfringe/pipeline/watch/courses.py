"""The cells and bands of all frames so far. Each frame is measured once; only the linking is repeated."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hyperfringe.analysis import cells
from hyperfringe.analysis.linking import link, patches_of, split_mask
from hyperfringe.analysis.mean_errors import MeanErrors
from hyperfringe.cube import WAVENUMBER
from hyperfringe.pipeline.arrays import Arrays
from hyperfringe.pipeline.means import band_means
from hyperfringe.pipeline.selection import finite_sums
from hyperfringe.status import BAD_DATA


@dataclass(frozen=True)
class Measured:
    """Of one frame. Its cells have the frame's own numbers."""

    bands: np.ndarray  # their means over the mask, or over all pixels if none is sought
    errors: np.ndarray  # the part of theirs that other frames do not share
    patches: np.ndarray
    cells: dict[str, np.ndarray]


def measure_frame(
    arrays: Arrays, index: int, tracking: cells.Tracking | None, cube: xr.DataArray, errors: MeanErrors
) -> Measured:
    names = [name for name in ("status", "band_integral", "error_factors") if name in arrays.arrays]
    images = {name: np.asarray(arrays[name][index]) for name in names}
    is_sound = images["status"] & BAD_DATA == 0
    mask = np.asarray(arrays["mask"][index]) if "mask" in arrays.arrays else np.ones(is_sound.shape, bool)
    means = band_means({name: finite_sums(images[name][mask & is_sound]) for name in names[1:]}, errors)
    bands = [means.get(name, np.empty(0)) for name in ("band_integral", "band_integral_own_error")]
    if tracking is None or not (labels := split_mask(mask, tracking.min_pixels)).any():
        return Measured(bands[0], bands[1], np.empty((0, 3)), {})
    layout = _layout(tracking, cube, int(labels.max()), errors)
    of_cells = cells.measure(layout, labels, labels * is_sound, [], **images)
    return Measured(bands[0], bands[1], patches_of(labels), of_cells)


def courses(
    measured: list[Measured], bands: list[str], tracking: cells.Tracking | None, cube: xr.DataArray, errors: MeanErrors
) -> tuple[xr.Dataset, list[np.ndarray]]:
    """As a store has them by time and cell, and each frame's table from its own numbers to the cells'."""
    found = xr.Dataset(
        {
            "band_mean": (("time", "band"), [one.bands for one in measured]),
            "band_mean_own_error": (("time", "band"), [one.errors for one in measured]),
        },
        {"time": cube["time"].variable, "band": bands},
    )
    numbers = link([one.patches for one in measured], tracking.max_shift) if tracking else []
    if tracking is None or not (count := max(int(table.max()) for table in numbers)):
        return found, []
    layout = _layout(tracking, cube, count, errors)
    for name, output in layout.outputs.items():
        sizes = {"time": len(measured), "cell": count} | ({output.dim: layout.sizes[output.dim]} if output.dim else {})
        values = np.full(list(sizes.values()), np.nan if output.dtype == "float32" else 0, output.dtype)
        for frame, (one, table) in enumerate(zip(measured, numbers, strict=True)):
            values[frame, table[1:] - 1] = one.cells.get(name, 0)
        found[name] = (list(sizes), values, dict(output.attrs))
    return found.assign_coords(layout.coords), numbers


def _layout(tracking: cells.Tracking, cube: xr.DataArray, count: int, errors: MeanErrors) -> cells.Layout:
    """Without spectra and scores, which wait for the end."""
    return cells.layout(tracking, cube.isel({WAVENUMBER: slice(0)}), count, 0, errors)
