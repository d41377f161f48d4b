"""Which points of the axis a fit may use, which of those are silent, and what the user has given on them."""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.water import opaque_points
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import RegionsLike, as_regions, describe, in_regions, regions_of, runs, select

FEWEST_POINTS = 16
SOLVED = 1024  # spectra of the sample that are learnt from; the others only add what is rare
USUALLY_SILENT = [(1800.0, 2780.0), (3750.0, np.inf)]  # few solids or liquids have a strong band here
VAPOUR = [(1300.0, 2050.0), (3450.0, 3950.0)]  # the lines of water in the air
CARBON_DIOXIDE = [(2280.0, 2395.0)]  # the air's band, which may point up or down


class Axis(NamedTuple):
    """What every method starts from. Rows have a value at every point."""

    wavenumber: np.ndarray
    used: np.ndarray  # the points that are fitted
    silent: np.ndarray  # those of them that were given as free of bands
    interferents: np.ndarray
    reference: np.ndarray | None = None
    medium: np.ndarray | None = None  # the complex index around the sample
    order: int | None = None  # of a free polynomial baseline, if one was asked for
    frequencies: tuple[float | None, float | None] = (None, None)  # the limits of a fringe's
    keeps_medium: bool = False  # in the spectra, since it was only guessed at


class Points(NamedTuple):
    used: np.ndarray
    silent: np.ndarray
    saturated: np.ndarray  # in a notable share of the spectra, with their flanks
    notes: tuple[str, ...]


def choose_points(
    nu: np.ndarray,
    silent: RegionsLike,
    skip: RegionsLike,
    sample: np.ndarray,
    saturation: float,
    adaptive: bool = False,
    hidden: np.ndarray | bool = False,
) -> Points:
    """Without ``silent``, the adaptive method gets none, and the others the region of Azarfar et al. 2018.

    ``hidden`` points are known to pass next to no light.
    """
    from hyperfringe.cube.screening import mostly_bad, saturated_bands

    used = ~select(nu, skip, "skip")
    if used.sum() < FEWEST_POINTS:
        raise HyperfringeError(
            f"Only {used.sum()} points are left to fit; {FEWEST_POINTS} are needed. Skip or crop less."
        )
    bad, dark = mostly_bad(sample, used, saturation), np.zeros(nu.size, bool)
    saturated = _if_spared(saturated_bands(nu, sample, used, saturation), used & ~bad)
    # The flanks still show the fringes, so they go only where they too saturate in some spectra.
    unfit = saturated & (bad | saturated_bands(nu, sample, used & ~bad, saturation))
    if adaptive:
        dark = _if_spared(opaque_points(nu, sample, used & ~bad) | (hidden & used & ~bad), used & ~bad & ~unfit)
    used = used & ~(unfit | bad | dark)
    reasons = {
        "Saturated in many spectra: {}. Do not use the values there.": saturated,
        "Left out of the fit, being saturated or missing in most spectra: {}.": bad & ~saturated,
        "Left out of the fit, since no light passes there: {}.": dark & ~saturated,
    }
    notes = tuple(note.format(_in_words(nu, points)) for note, points in reasons.items() if points.any())
    given = bool(as_regions(silent, "silent"))
    if adaptive and not given:
        return Points(used, np.zeros(nu.size, bool), saturated, notes)
    quiet = used & (select(nu, silent, "silent") if given else in_regions(nu, [(1766, 2790)]))
    if quiet.sum() < FEWEST_POINTS // 2:
        raise HyperfringeError(
            f"silent: only {quiet.sum()} usable points lie in it. Give a wider region without bands, outside 'skip'."
        )
    return Points(used, quiet, saturated, notes)


def length_of(nu: np.ndarray, chosen: np.ndarray) -> float:
    """In cm-1."""
    return float(sum(np.ptp(nu[run]) for run in runs(nu, chosen)))


def _if_spared(points: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """None of the points, if too few would be left without them."""
    return points & ((usable & ~points).sum() >= FEWEST_POINTS)


def _in_words(nu: np.ndarray, chosen: np.ndarray) -> str:
    regions = regions_of(nu, chosen)
    return describe(regions) if len(regions) < 6 else f"parts of {describe([(regions[0][0], regions[-1][1])])}"


def sound_spectra(sample: np.ndarray, used: np.ndarray, saturation: float, enough: float = 0) -> np.ndarray:
    """The sample's unflagged spectra; or all that could be repaired, if the unflagged share is not over ``enough``.

    They come in an order of their own, whatever the cube's was, in which the leading few stand for all.
    """
    from hyperfringe.cube.screening import screen

    clean, status, unusable = screen(sample, used, np.zeros(used.size), saturation)
    ranks = np.argsort(np.argsort((np.arange(len(clean)) * 0.6180339887 + 0.5) % 1))  # golden steps scatter evenly
    order = np.argsort(clean.var(axis=1), kind="stable")[ranks]
    clean, status, unusable = clean[order], status[order], unusable[order]
    return clean[status == 0] if np.sum(status == 0) > enough * np.sum(~unusable) else clean[~unusable]
