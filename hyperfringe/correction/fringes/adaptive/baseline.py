"""A spectrum's baseline, from two facts: absorbance is zero where the sample is silent, and nowhere negative.

    spectrum without fringes = offset + interferents + curves + wings + noise      in the silent ranges
    spectrum without fringes > offset + interferents + curves                      elsewhere

The curves are a slope, and bumps only if that leaves the silent ranges crooked or lets the spectrum dive below zero.
Each kind gets the variance that the data support (MacKay's rule), and bumps slow down beyond the silent ranges.
Wings are the feet of the bands next to a silent range, which fade into it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.basis import bumps, water_absorbance
from hyperfringe.correction.fringes.adaptive.model import Curves, Space
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.regions import distance_to, in_regions, runs

# Over how many cm-1 a wing falls to 1/e, and its expected height at the range's end over that of the highest band
WINGS = ((25.0, 0.03), (70.0, 0.03), (200.0, 0.005))
FEET = (
    (200.0, 0.015),
    (500.0, 0.004),
)  # the same for Lorentzian feet, which a curved baseline would hide
REACH = 700.0  # cm-1 behind its end for which a wing stays level
RIPPLE_WIDTH = 60.0  # cm-1, of the bumps that stand for what is left of fringes, air and faint bands
IMPERFECTION, DIP = 0.001, 0.005  # of the highest band: how exact zero is where silent, and as a floor elsewhere
CROOKED, DIVE = 0.004, 0.02  # of the highest band: what calls for more freedom, in the silent ranges and below zero
SLOWING, SLOWEST = 80.0, 0.3  # beyond a silent range curves slow down within so many cm-1, to this share
ROUNDS = 12


class Anchored(NamedTuple):
    baseline: np.ndarray  # offset and curves
    amounts: np.ndarray  # of the interferents
    wings: np.ndarray  # all that the sample absorbs in the silent ranges
    chemistry: np.ndarray  # the spectrum, less baseline and interferents


def anchor(space: Space, spectrum: np.ndarray, silent: np.ndarray, noise: np.ndarray) -> Anchored:
    """The stiffest baseline that does justice to the data. ``noise`` is the variance of each of the spectrum's bins."""
    if not space.learns_baseline:
        order = space.basis.order
        return _fit(space, Curves(space.basis.nuisance[1 : 1 + order], np.arange(order)), spectrum, silent, noise)[0]
    nu = space.basis.wavenumber
    pace = np.maximum(np.exp(-distance_to(nu, silent) / SLOWING), SLOWEST)
    curves = space.curves_along(np.cumsum(np.gradient(nu) * pace))
    for kind in range(curves.kinds.max() + 1) if silent.any() else [-1]:
        chosen = curves.kinds <= kind
        anchored, misfit = _fit(space, Curves(curves.rows[chosen], curves.kinds[chosen]), spectrum, silent, noise)
        if misfit < 1:
            break
    return anchored


def _fit(
    space: Space, curves: Curves, spectrum: np.ndarray, silent: np.ndarray, noise: np.ndarray
) -> tuple[Anchored, float]:
    """The fit, and what it leaves in the silent ranges or below zero, over what can be tolerated."""
    bins, nu = space.bins, space.basis.wavenumber
    values, quiet = bins.mean(spectrum), bins.within(silent)
    bounded = ~quiet & ~in_regions(bins.centres, CARBON_DIOXIDE)
    if not quiet.any():  # all that is known then is that the lowest point is zero or more
        quiet = np.arange(quiet.size) == np.argmin(np.where(bounded, gaussian_filter1d(values, 2), np.inf))
    bounded &= ~quiet & space.learns_baseline
    level = np.median(values[quiet])
    top = max(np.abs(values - level).max(), 1e-9)
    wings = wing_rows(nu, silent, np.abs(spectrum - level) * space.basis.used, with_feet=not curves.kinds.any())
    if not space.basis.medium_absorbs:  # water in the sample has a weak band amid the silence, which is to stay
        water = water_absorbance(nu)
        wings = np.vstack([wings, water * top / water.max()])

    # Every row is scaled to its expected size. Interferents may be several times the highest band.
    sizes = 5 * top / np.maximum(np.abs(bins.mean(space.interferents)).max(axis=1), 1e-300)
    free = np.vstack([np.full(nu.size, 100 * top), space.interferents * sizes[:, None]])
    ripples = bumps(nu, RIPPLE_WIDTH) * silent
    ripples = ripples[ripples.max(axis=1) > 0.1]
    rows = np.vstack([free, top * curves.rows, wings * silent, IMPERFECTION * top * ripples])
    of_curves = slice(len(free), len(free) + len(curves.rows))
    of_wings = slice(of_curves.stop, of_curves.stop + len(wings))
    design, same_kind = bins.mean(rows), np.equal.outer(curves.kinds, curves.kinds)
    variances, touching = np.ones(len(rows)), np.zeros(len(bins), bool)
    variances[of_curves] = 0.01
    target = np.where(quiet, values, values + 3 * np.sqrt(noise)) - level
    inflation = 1.0
    for _ in range(ROUNDS):
        precision = quiet / (inflation * (noise + (IMPERFECTION * top) ** 2)) + touching / (noise + (DIP * top) ** 2)
        covariance = np.linalg.inv(design * precision @ design.T + np.diag(1 / variances))
        weights = covariance @ (design @ (precision * target))
        rest, determined = target - weights @ design, 1 - covariance.diagonal() / variances
        touching = bounded & (rest < 0)
        squares, counts = same_kind @ weights[of_curves] ** 2, same_kind @ determined[of_curves]
        variances[of_curves] = np.clip(squares / np.maximum(counts, 1e-6), 1e-7, 1)
        variances[of_wings.stop :] = max(
            1, np.sum(weights[of_wings.stop :] ** 2) / max(determined[of_wings.stop :].sum(), 1e-6)
        )
        inflation = max(1.0, inflation * (precision * rest**2)[quiet].sum() / max(quiet.sum() - determined.sum(), 1))
    baseline = level + weights[0] * free[0] + weights[of_curves] @ rows[of_curves]
    amounts = weights[1 : len(free)] * sizes
    chemistry = spectrum - baseline - amounts @ space.interferents
    left = bins.mean(chemistry - weights[of_wings] @ rows[of_wings])
    smooth = gaussian_filter1d(left[quiet], 50 / bins.width, mode="nearest")
    dive = -gaussian_filter1d(np.where(bounded, rest, 0), 2).min()
    misfit = max(np.sqrt(np.mean(smooth**2)) / (CROOKED * top), dive / (DIVE * top))
    return Anchored(baseline, amounts, weights[of_wings] @ wings, chemistry), float(misfit)


def wing_rows(nu: np.ndarray, silent: np.ndarray, heights: np.ndarray, with_feet: bool) -> np.ndarray:
    """Exponentials of their expected size that fall into each silent range from either end."""
    rows, kinds = [], WINGS + FEET * with_feet
    for run in runs(nu, silent | (in_regions(nu, CARBON_DIOXIDE) & silent.any())):
        for end, inwards, outside in (
            (nu[run.start], 1, nu < nu[run.start]),
            (nu[run.stop - 1], -1, nu > nu[run.stop - 1]),
        ):
            beside = outside & (np.abs(nu - end) < REACH)
            if beside.any():
                distance, near = np.maximum(inwards * (nu - end), 0), ~outside | (beside & ~silent)
                rows += [share * heights.max() * np.exp(-distance / length) * near for length, share in kinds]
    return np.array(rows).reshape(-1, nu.size)
