"""A spectrum's baseline and interferents, from one fact and one prior.

Absorbance is nowhere negative, and it is likely to be zero in the silent ranges, apart from the wings of the bands
beside them. So a straight line is pushed up in those ranges until it meets the spectrum from below. A band in them
resists with a fixed force however high it is, and so it is kept. The cost is convex: it has one minimum, which moves
little when the data move little.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_opening

from hyperfringe.correction.basis import polynomials, water_absorbance, without
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.regions import in_regions, runs

# Over how many cm-1 a wing falls to 1/e, and its expected height at the range's end over that of the highest band
WINGS = ((25.0, 0.03), (70.0, 0.03), (200.0, 0.005), (200.0, 0.015), (500.0, 0.004))
STEEP_WINGS = WINGS[:2]  # which are surely no ripple
REACH = 700.0  # cm-1 behind its end for which a wing stays level
RIPPLE_WIDTH = 60.0  # cm-1 over which what is left of fringes, air and faint bands stays alike
IMPERFECTION = 0.001  # of the highest band: how exact zero is where the sample is silent
DIPS = (0.002, 0.005)  # and as a floor: there, and among the bands
POSITIVE = 1e5  # times as unlikely, in precision, is a negative wing or amount of water
OWN_WATER = 0.3  # of the highest band: the expected height of water that the sample holds
FAINT, NARROWEST = 0.02, 60.0  # of the highest band, and cm-1: a range that proves silent
BROADEST, FLANK = 400.0, 50.0  # cm-1: the base of what counts as a band there, and over which a flank's rise is taken
SHOWS_MEDIUM = 400.0  # cm-1 of silence, in which its band can be told from a line and wings
ROUNDS, SETTLED = 60, 0.01


class Anchored(NamedTuple):
    """On the bins."""

    weights: np.ndarray  # of the rows of ``removed_rows``
    chemistry: np.ndarray  # the spectrum without those

    def amounts(self, space: Space) -> np.ndarray:
        """Of the interferents."""
        return self.weights[1 + space.basis.order : len(space.basis.nuisance)]


def removed_rows(space: Space) -> np.ndarray:
    """The offset, any polynomial that was asked for, the interferents, and otherwise a slope."""
    slope = polynomials(space.basis.wavenumber, 1)[1:]
    return np.vstack([space.basis.nuisance, slope]) if space.learns_baseline else space.basis.nuisance


def anchor(space: Space, values: np.ndarray, noise: np.ndarray) -> Anchored:
    """For a binned spectrum without fringes, and the variance of its bins."""
    bins, nu = space.bins, space.bins.centres
    is_air = in_regions(nu, CARBON_DIOXIDE)
    quiet = bins.within(space.likely_silent) & ~is_air
    if not quiet.any():  # all that is known then is that the lowest point is zero or more
        quiet = np.arange(nu.size) == np.argmin(np.where(is_air, np.inf, gaussian_filter1d(values, 2)))
    level = np.median(values[quiet])
    top = max(np.percentile(np.abs(values - level), 99.5), 1e-9)
    wings = wing_rows(nu, quiet, top)

    # Every row is scaled to its expected size.
    removed = bins.mean(removed_rows(space))
    sizes = 5 * top / np.maximum(np.abs(removed).max(axis=1), 1e-300)
    sizes[0] *= 20
    if space.learns_baseline:
        sizes[-1] *= 0.2 if quiet.sum() > 1 else 1e-6
    # Water in the sample itself has a weak band amid the silence, which is to stay.
    water = water_absorbance(nu) * (not space.basis.medium_absorbs)
    below = np.vstack([removed * sizes[:, None], OWN_WATER * top * water / max(water.max(), 1e-300)])
    design, below = np.vstack([below, wings]), np.vstack([below, 0 * wings])
    ripple = np.abs(values[quiet] - gaussian_filter1d(values[quiet], RIPPLE_WIDTH / bins.width, mode="nearest"))
    noise = np.maximum(noise, min(np.percentile(ripple, 30), DIPS[1] * top) ** 2)  # what is left of fringes counts too
    target, raised = values - level, values - level + 3 * np.sqrt(noise)
    deviation, push = np.sqrt(noise + (IMPERFECTION * top) ** 2), quiet * min(bins.width / RIPPLE_WIDTH, 1)
    floor = space.bounded / (noise + (np.where(quiet, *DIPS) * top) ** 2)

    positive = np.where(np.arange(len(design)) < len(removed), 0, POSITIVE)

    def cost(weights: np.ndarray) -> float:
        pushed = 2 * push @ np.hypot(1, (target - weights @ design) / deviation)
        return float(
            pushed + floor @ np.minimum(raised - weights @ below, 0) ** 2 + (1 + positive * (weights < 0)) @ weights**2
        )

    weights = np.zeros(len(design))
    for _ in range(ROUNDS):  # of reweighted least squares
        pushing = push / (deviation * np.hypot(deviation, target - weights @ design))
        touching = floor * (raised < weights @ below)
        system = design * pushing @ design.T + below * touching @ below.T + np.diag(1 + positive * (weights < 0))
        step = np.linalg.solve(system, design @ (pushing * target) + below @ (touching * raised)) - weights
        if np.abs(step @ design).max() < SETTLED * IMPERFECTION * top:
            break
        weights = min((weights + share * step for share in (2, 1, 0.3, 0.03, 0.003)), key=cost)
    of_removed = weights[: len(removed)] * sizes + level * (np.arange(len(removed)) == 0)
    return Anchored(of_removed, values - of_removed @ removed)


def wing_rows(nu: np.ndarray, silent: np.ndarray, top: float, wings: tuple = WINGS) -> np.ndarray:
    """Exponentials of their expected size that fall into each silent range from either end."""
    rows = []
    for run in runs(nu, silent | (in_regions(nu, CARBON_DIOXIDE) & silent.any()), across_gaps=True):
        for end, inwards, outside in (
            (nu[run.start], 1, nu < nu[run.start]),
            (nu[run.stop - 1], -1, nu > nu[run.stop - 1]),
        ):
            beside = outside & (np.abs(nu - end) < REACH)
            if beside.any():
                distance, near = np.maximum(inwards * (nu - end), 0), ~outside | (beside & ~silent)
                rows += [share * top * np.exp(-distance / length) * near for length, share in wings]
    return np.array(rows).reshape(-1, nu.size)


def medium_left(nu: np.ndarray, silent: np.ndarray, spectrum: np.ndarray, medium: np.ndarray) -> np.ndarray:
    """So much of the medium's absorbance as a spectrum shows where it is likely silent. Water has a weak band there."""
    silent = silent & ~in_regions(nu, CARBON_DIOXIDE)
    rows = np.vstack([medium, polynomials(nu, 1), wing_rows(nu, silent, 1.0, STEEP_WINGS)])
    if silent.sum() < 2 * len(rows) or np.ptp(nu[silent]) < SHOWS_MEDIUM:
        return 0 * medium
    return medium * np.linalg.lstsq(rows[:, silent].T, spectrum[silent])[0][0]


def silent_points(space: Space, chemistry: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The likely silent points at which an anchored spectrum has neither a band nor a flank, and those that join them.

    A flat stretch among the bands may be a continuum, so there the spectrum must also be zero.
    """
    basis, bins, nu, likely = space.basis, space.bins, space.basis.wavenumber, space.likely_silent
    smooth, top = gaussian_filter1d(chemistry, 1.5), chemistry.max()
    ground = grey_opening(smooth, max(round(BROADEST / bins.width), 3))
    slopes = np.abs(np.gradient(gaussian_filter1d(ground, 3), bins.centres))
    heights = np.maximum(smooth - ground, FLANK * slopes)
    heights = np.where(bins.within(likely), heights, np.abs(smooth) * (4 if likely.any() else 1))
    allowed = basis.used & ~in_regions(nu, CARBON_DIOXIDE) & (basis.silent | ~basis.silent.any())
    silent = allowed & (np.interp(nu, bins.centres, heights) < max(FAINT * top, 3 * np.sqrt(np.median(noise))))
    for run in runs(nu, silent):
        silent[run] = np.ptp(nu[run]) >= NARROWEST and (likely[run].any() or not likely.any())
    return silent


def silent_ripple(space: Space, silent: np.ndarray) -> np.ndarray:
    """Rows that give, from the bins, what a line and the interferents leave of the silent ones."""
    smooth = np.vstack([polynomials(space.bins.centres, 1), space.bins.mean(space.interferents)])
    return without(np.eye(silent.sum()), smooth[:, silent]) @ np.eye(silent.size)[silent]
