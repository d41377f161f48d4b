"""The stages that need a whole frame. They hold images of a few numbers a pixel, and one chunk of spectra."""

from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis import cells
from hyperfringe.analysis.linking import link, patches_of, split_mask
from hyperfringe.analysis.mask import OUTPUTS, frame_mask
from hyperfringe.analysis.mean_errors import MeanErrors
from hyperfringe.cube import WAVENUMBER, Output
from hyperfringe.errors import warn
from hyperfringe.pipeline.arrays import Arrays
from hyperfringe.pipeline.tasks import Runner, Step
from hyperfringe.status import BAD_DATA, FOREIGN

MASK = {"mask": Output({"long_name": "cell mask"}, dtype="bool")}


def write_masks(runner: Runner, arrays: Arrays, rim: float) -> list[int]:
    """Store each frame's mask, and return how many pixels it holds."""
    arrays.create(MASK, {})
    return runner.run(Step("Masking", _mask_frame, (arrays, rim), range(arrays.sizes["time"])))


def say_if_empty(counts: list[int]) -> None:
    empty = [str(frame) for frame, count in enumerate(counts) if count == 0]
    if empty:
        where = (
            "any frame" if len(empty) == len(counts) else f"frame {', '.join(empty[:12])}{' ...' * (len(empty) > 12)}"
        )
        warn(f"No cell stands out in {where}, so the mask is empty. If there is one, check mask.peak and mask.band.")
    if counts and not any(counts):
        warn("With no cell in any frame, the mean spectra and the PCA are those of all pixels.")


def _mask_frame(shared: tuple[Arrays, float], frame: int) -> int:
    arrays, rim = shared
    is_foreign = np.asarray(arrays["status"][frame]) & FOREIGN == FOREIGN
    mask = frame_mask(rim, *(np.where(is_foreign, np.nan, arrays[name][frame]) for name in OUTPUTS))
    arrays["mask"][frame] = mask
    return int(mask.sum())


def write_cells(
    runner: Runner, arrays: Arrays, tracking: cells.Tracking, cube: xr.DataArray, errors: MeanErrors | None
) -> tuple[dict[str, Any], list[str]]:
    """Store the cells' labels and figures. Return the new coordinates, and the names of the arrays by cell."""
    frames = range(arrays.sizes["time"])
    patches = runner.run(Step("Finding cells", _find_in_frame, (arrays, tracking), frames))
    numbers = link(patches, tracking.max_shift)
    count = max(int(found.max()) for found in numbers)
    if not count:
        warn("No patch of the mask is as large as cells.min_pixels, so no cell is followed.")
        return {}, []
    components = arrays["scores"].shape[-1] if "scores" in arrays.arrays else 0
    layout = cells.layout(tracking, cube, count, components, errors)
    arrays.create({"cell_label": cells.LABEL}, {})
    # Spectra are stored frame by frame. The other figures are few, and each is far quicker to read as one chunk.
    sizes = {"time": len(frames), "cell": count}
    spectra, figures = Arrays(arrays.location, sizes, sizes | {"time": 1}), Arrays(arrays.location, sizes, sizes)
    for name, output in layout.outputs.items():
        (spectra if output.dim == WAVENUMBER else figures).create({name: output}, layout.sizes)
    found = runner.run(Step("Measuring cells", _measure_frame, (arrays, spectra, layout), list(enumerate(numbers))))
    for name, array in figures.arrays.items():
        array[...] = np.stack([of_frame[name] for of_frame in found])
    return layout.coords, [*spectra.arrays, *figures.arrays]


def _find_in_frame(shared: tuple[Arrays, cells.Tracking], frame: int) -> np.ndarray:
    arrays, tracking = shared
    return patches_of(split_mask(np.asarray(arrays["mask"][frame]), tracking.min_pixels))


def _measure_frame(shared: tuple[Arrays, Arrays, cells.Layout], item: tuple[int, np.ndarray]) -> dict[str, np.ndarray]:
    """Store the cells' spectra, and return their other figures."""
    (arrays, spectra, layout), (frame, numbers) = shared, item
    names = ("mask", "status", "band_integral", "scores", "error_factors")
    images = {name: np.asarray(arrays[name][frame]) for name in names if name in arrays.arrays}
    labels = arrays["cell_label"][frame] = numbers[split_mask(images.pop("mask"), layout.tracking.min_pixels)]
    sound = labels * (images["status"] & BAD_DATA == 0)
    places = (arrays.slices((frame, *position)) for position in arrays.positions(within_frame=True))
    blocks = (
        (sound[place[1:]], np.asarray(arrays["corrected"][place])[0]) for place in places if sound[place[1:]].any()
    )
    found = cells.measure(layout, labels, sound, blocks, **images)
    for name, array in spectra.arrays.items():
        array[frame] = found.pop(name)
    return found
