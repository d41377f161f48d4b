"""Which points of the axis a fit may use, and which of those are silent."""

from typing import NamedTuple

import numpy as np

from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import RegionsLike, as_regions, describe, in_regions, regions_of, select

FEWEST_POINTS = 16


class Points(NamedTuple):
    used: np.ndarray
    silent: np.ndarray
    notes: tuple[str, ...]


def choose_points(
    nu: np.ndarray,
    silent: RegionsLike,
    skip: RegionsLike,
    sample: np.ndarray,
    saturation: float,
    finds_silent: bool = False,
) -> Points:
    """Without ``silent``, a method that finds it gets none, and the others the region of Azarfar et al. 2018."""
    from hyperfringe.cube.screening import mostly_bad

    used = ~select(nu, skip, "skip")
    if used.sum() < FEWEST_POINTS:
        raise HyperfringeError(
            f"Only {used.sum()} points are left to fit; {FEWEST_POINTS} are needed. Skip or crop less."
        )
    notes = []
    bad = mostly_bad(sample, used, saturation)
    if bad.any():
        used = used & ~bad
        regions = regions_of(nu, bad)
        where = describe(regions) if len(regions) < 6 else f"parts of {describe([(regions[0][0], regions[-1][1])])}"
        notes.append(f"Left out of the fit, being saturated or missing in most spectra: {where}.")
    given = bool(as_regions(silent, "silent"))
    if finds_silent and not given:
        return Points(used, np.zeros(nu.size, bool), tuple(notes))
    quiet = used & (select(nu, silent, "silent") if given else in_regions(nu, [(1766, 2790)]))
    if quiet.sum() < FEWEST_POINTS // 2:
        raise HyperfringeError(
            f"silent: only {quiet.sum()} usable points lie in it. Give a wider region without bands, outside 'skip'."
        )
    return Points(used, quiet, tuple(notes))


def sound_spectra(sample: np.ndarray, used: np.ndarray, saturation: float) -> np.ndarray:
    """The sample's unflagged spectra or, if there are none, the ones that could be repaired.

    They are shuffled in a fixed way first, so the leading few stand for all, and losing one changes the rest little.
    """
    from hyperfringe.cube.screening import screen

    clean, status, hopeless = screen(
        sample[np.argsort(np.arange(len(sample)) * 0.6180339887 % 1)], used, np.zeros(used.size), saturation
    )
    return clean[status == 0] if (status == 0).any() else clean[~hopeless]
