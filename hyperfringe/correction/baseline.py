"""A typical spectrum's baseline and interferents, from one fact and one prior; and where it proves silent.

Absorbance is nowhere negative, and it is likely to be zero in the silent ranges, apart from the wings of the bands
beside them. So a straight line is pushed up in those ranges until it meets the spectrum from below. A band in them
resists with a fixed force however high it is, and so it is kept. The cost is convex: it has one minimum, which moves
little when the data move little.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_opening

from hyperfringe.correction.axis import CARBON_DIOXIDE
from hyperfringe.correction.rows import polynomials, without
from hyperfringe.correction.sample import Sample
from hyperfringe.correction.water import water_absorbance
from hyperfringe.regions import distance_to, in_regions, runs

# Over how many cm-1 a wing falls to 1/e, and its expected height at the range's end over the highest band's. They span
# the Lorentzian feet of narrow bands and the flank of bonded O-H.
WINGS = ((25.0, 0.03), (70.0, 0.03), (200.0, 0.016), (500.0, 0.004))
STEEP_WINGS = WINGS[:2]  # which are surely no ripple
ZERO = 0.001  # of the highest band: how exactly a silent range is zero, as overtones leave it
DIP = 0.005  # and by how much a spectrum may lie below zero among its bands
FAINT_BAND = 0.02  # of the highest; a range with none higher proves silent
RIPPLE_WIDTH = 60.0  # cm-1 over which what is left of fringes, air and faint bands stays alike


def nonnegative_baseline(sample: Sample, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The weights of the sample's free rows in a binned spectrum without fringes, whose bins have this variance."""
    nu, width, quiet, removed = sample.nu, sample.bins.width, sample.silent, sample.free_rows
    if not quiet.any():  # all that is known then is that the lowest point is zero or more
        quiet = np.arange(nu.size) == np.argmin(np.where(sample.is_air, np.inf, gaussian_filter1d(values, 2)))
    level = np.median(values[quiet])
    top = max(np.percentile(np.abs(values - level), 99.5), 1e-9)
    # Every row is scaled to its expected size. The sample's own water has a weak band amid the silence, which stays.
    sizes = (
        top * np.r_[100, 1, np.full(len(removed), 5)][: len(removed)] / np.maximum(np.abs(removed).max(axis=1), 1e-300)
    )
    water, wings = water_absorbance(nu) * (not len(sample.free["medium"])), wing_rows(nu, quiet, top)
    below = np.vstack([removed * sizes[:, None], 0.3 * top * water / max(water.max(), 1e-300)])
    design, below = np.vstack([below, wings]), np.vstack([below, 0 * wings])
    if_negative = np.where(np.arange(len(design)) < len(removed), 0, 1e5)

    ripple = np.abs(values[quiet] - gaussian_filter1d(values[quiet], RIPPLE_WIDTH / width, mode="nearest"))
    noise = np.maximum(noise, min(np.percentile(ripple, 30), DIP * top) ** 2)  # what is left of fringes counts too
    target, raised = values - level, values - level + 3 * np.sqrt(noise)
    sd, push = np.sqrt(noise + (ZERO * top) ** 2), quiet * min(width / RIPPLE_WIDTH, 1)
    floor = _is_bounded(sample) / (noise + (np.where(quiet, 2 * ZERO, DIP) * top) ** 2)

    def cost(weights: np.ndarray) -> float:
        pushed = 2 * push @ np.hypot(1, (target - weights @ design) / sd)
        dives = floor @ np.minimum(raised - weights @ below, 0) ** 2
        return float(pushed + dives + (1 + if_negative * (weights < 0)) @ weights**2)

    weights = np.zeros(len(design))
    for _ in range(60):  # of reweighted least squares
        pushing, touching = push / (sd * np.hypot(sd, target - weights @ design)), floor * (raised < weights @ below)
        system = design * pushing @ design.T + below * touching @ below.T + np.diag(1 + if_negative * (weights < 0))
        step = np.linalg.solve(system, design @ (pushing * target) + below @ (touching * raised)) - weights
        if np.abs(step @ design).max() < 0.01 * ZERO * top:
            break
        weights = min((weights + share * step for share in (2, 1, 0.3, 0.03, 0.003)), key=cost)
    return weights[: len(removed)] * sizes + level * (np.arange(len(removed)) == 0)


def chemistry_of(sample: Sample, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A binned spectrum without its baseline, its interferents and its medium."""
    return values - nonnegative_baseline(sample, values, noise) @ sample.free_rows


def wing_rows(nu: np.ndarray, silent: np.ndarray, top: float = 1.0, wings: tuple = WINGS) -> np.ndarray:
    """Exponentials of the expected size that fall into each silent range from either end, and are level behind it."""
    rows = []
    for run in runs(nu, silent | (in_regions(nu, CARBON_DIOXIDE) & silent.any()), across_gaps=True):
        for end, inwards in ((nu[run.start], 1), (nu[run.stop - 1], -1)):
            depth = inwards * (nu - end)
            if (beside := (depth < 0) & (depth > -700)).any():
                near = (depth >= 0) | (beside & ~silent)
                rows += [share * top * np.exp(-np.maximum(depth, 0) / length) * near for length, share in wings]
    return np.array(rows).reshape(-1, nu.size)


def silent_ripple(sample: Sample, spectra: np.ndarray) -> np.ndarray:
    """What a line, the interferents, the medium and steep wings leave of binned spectra in the silent bins."""
    rows = np.vstack([sample.free_rows, polynomials(sample.nu, 1), wing_rows(sample.nu, sample.silent, 1, STEEP_WINGS)])
    return without(spectra[:, sample.silent], rows[:, sample.silent])


def medium_left(nu: np.ndarray, silent: np.ndarray, spectrum: np.ndarray, medium: np.ndarray) -> np.ndarray:
    """So much of the medium's absorbance as a spectrum shows in silence. Water's band there is 400 cm-1 wide."""
    rows = np.vstack([medium, polynomials(nu, 1), wing_rows(nu, silent, 1, STEEP_WINGS)])
    if silent.sum() < 2 * len(rows) or np.ptp(nu[silent]) < 400:
        return 0 * medium
    return medium * np.linalg.lstsq(rows[:, silent].T, spectrum[silent])[0][0]


def silent_points(sample: Sample, chemistry: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The likely silent points at which a binned spectrum has neither a band nor a flank, and those that join them.

    A flat stretch among the bands may be a continuum, so there the spectrum must also be zero.
    """
    nu, given, smooth = sample.axis.wavenumber, sample.axis.silent, gaussian_filter1d(chemistry, 1.5)
    ground = grey_opening(smooth, max(round(400 / sample.bins.width), 3))
    heights = np.maximum(smooth - ground, 50 * np.abs(np.gradient(gaussian_filter1d(ground, 3), sample.nu)))
    heights = np.where(sample.silent, heights, np.abs(smooth) * (4 if sample.silent.any() else 1))
    silent = np.interp(nu, sample.nu, heights) < max(FAINT_BAND * chemistry.max(), 3 * np.sqrt(np.median(noise)))
    silent &= sample.axis.used & ~in_regions(nu, CARBON_DIOXIDE) & (given | ~given.any())
    is_likely = np.interp(nu, sample.nu, sample.silent) > 0
    for run in runs(nu, silent):
        silent[run] = np.ptp(nu[run]) >= RIPPLE_WIDTH and (is_likely[run].any() or not is_likely.any())
    return silent


def _is_bounded(sample: Sample) -> np.ndarray:
    """The bins that cannot be negative: all but the air's band and 50 cm-1 around a range that may be opaque."""
    nu, opaque = sample.axis.wavenumber, ~sample.axis.used
    for run in runs(nu, opaque):
        opaque[run] = np.ptp(nu[run]) > 50
    return ~sample.is_air & (sample.bins.mean(distance_to(nu, opaque).clip(0, 99)) > 50) & (sample.axis.order is None)
