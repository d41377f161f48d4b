"""The stages that need a whole frame. They read images of one number a pixel, never the spectra."""

import numpy as np

from hyperfringe.analysis.mask import OUTPUTS, frame_mask
from hyperfringe.cube import Output
from hyperfringe.errors import warn
from hyperfringe.pipeline.arrays import Arrays
from hyperfringe.pipeline.tasks import Runner, Step

MASK = {"mask": Output({"long_name": "cell mask"}, dtype="bool")}


def write_masks(runner: Runner, arrays: Arrays) -> list[int]:
    """Store each frame's mask, and return how many pixels it holds."""
    arrays.create(MASK, {})
    counts = runner.run(Step("Masking", _mask_frame, arrays, range(arrays.sizes["time"])))
    empty = [str(frame) for frame, count in enumerate(counts) if count == 0]
    if empty:
        where = (
            "any frame" if len(empty) == len(counts) else f"frame {', '.join(empty[:12])}{' ...' * (len(empty) > 12)}"
        )
        warn(f"No cell stands out in {where}, so the mask is empty. If there is one, check mask.peak and mask.band.")
    return counts


def _mask_frame(arrays: Arrays, frame: int) -> int:
    mask = frame_mask(*(np.asarray(arrays[name][frame]) for name in OUTPUTS))
    arrays["mask"][frame] = mask
    return int(mask.sum())
