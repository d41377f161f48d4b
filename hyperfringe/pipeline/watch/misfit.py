"""Whether a frame still fits what was learnt. Only flags and silent ranges count, since its chemistry may change."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from hyperfringe.correction.axis import CARBON_DIOXIDE, VAPOUR
from hyperfringe.pipeline.arrays import Arrays
from hyperfringe.pipeline.selection import finite_sums, mean_of
from hyperfringe.pipeline.watch.ledger import Ledger
from hyperfringe.regions import in_regions
from hyperfringe.status import BAD_DATA

LINES_WITHIN = 30.0  # cm-1; the vapour's lines are what differs from a running mean over so much


class Growth(NamedTuple):
    """Over the frames that were learnt from. Both must be passed."""

    times: float
    plus: float


LIMITS = {
    "flagged": Growth(1, 0.1),  # the share of the spectra
    "left": Growth(2, 0.001),  # the RMS absorbance of the median spectrum where it is silent
    "vapour": Growth(3, 0.0003),  # and that of the lines in the mean spectrum
}


def misfit_of(arrays: Arrays, nu: np.ndarray, silent_ranges: list) -> dict[str, float]:
    """Of a frame: in its mask or in all its sound pixels, whichever is worse."""
    status, silent = np.asarray(arrays["status"][:]), in_regions(nu, silent_ranges) & ~in_regions(nu, CARBON_DIOXIDE)
    sound, left, sums = status & BAD_DATA == 0, np.zeros(status.shape), np.zeros((2, silent.sum()))
    for position in arrays.positions() if silent.any() else ():
        values = arrays.read("corrected", position)[..., silent]
        left[arrays.slices(position)] = values.std(axis=-1)
        sums += finite_sums(values[sound[arrays.slices(position)]])
    sound &= np.isfinite(left)
    parts = [sound, *([sound & np.asarray(arrays["mask"][:])] if "mask" in arrays.arrays else [])]
    mean = np.nan_to_num(mean_of(sums)[in_regions(nu[silent], VAPOUR)])
    lines = mean - uniform_filter1d(mean, max(3, round(LINES_WITHIN / np.median(np.diff(nu)))))
    return {
        "flagged": max((float(np.mean(status[part] > 0)) for part in parts if part.any()), default=0.0),
        "left": max((float(np.median(left[part])) for part in parts if part.any()), default=0.0),
        "vapour": float(lines.std()) if lines.size else 0.0,
    }


def unfitting(ledger: Ledger) -> list[int]:
    """The frames that the model describes clearly worse than those that it was learnt from."""
    teachers = set(ledger.learnt_from)
    if not (first := [frame.misfit for frame in ledger.frames if frame.name in teachers]):
        return []
    usual = {key: np.median([misfit[key] for misfit in first]) for key in LIMITS}
    highest = {key: max(growth.times * usual[key], usual[key] + growth.plus) for key, growth in LIMITS.items()}
    return [
        number
        for number, frame in enumerate(ledger.frames)
        if frame.name not in teachers and any(frame.misfit[key] > limit for key, limit in highest.items())
    ]
