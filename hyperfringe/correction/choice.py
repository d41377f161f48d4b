"""Flat or shaped? Each source of examples is judged by what its optics leave where the sample is silent.

A likelihood over the whole range would not do: either source can move its errors into the bands, where nothing shows.
"""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import Sought, orthonormal, polynomials, without
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.checks import FAINT
from hyperfringe.correction.exact.steps import IN_A_LAYER, OVER_NOISE, THICK, Flat
from hyperfringe.correction.fringes.adaptive.baseline import STEEP_WINGS, wing_rows
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.matter import has_amide_bands, rough_bands
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.correction.setup import Setup
from hyperfringe.correction.shaped.steps import Clues, ShapedFit, fit_shaped
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.regions import in_regions

FEWEST_BINS = 25  # that must be silent
CURVE_ORDER = 4  # of the polynomials that count as curves
NOISE_ORDERS = (8, 21)  # of the cosines that measure noise and narrow bands, which are as strong in every order
HIGHEST = 4000.0  # cm-1; the overtones begin there
WITH_SAMPLE = 0.35  # of the largest amounts
EMPTY = 0.05
FEWEST_EMPTY = 16  # pixels, that show what the instrument adds to all
SIGNIFICANT = 4.0  # standard errors
AS_A_FILM = 0.3  # um of medium beyond the background's, from which it may be an open film

# Over the highest band. A curve in the silent ranges goes with an error of some times its size in the bands, and
# shaped examples are themselves good to 5 or 10 %.
CURVED = 0.01  # from which they can do better than flat ones
BENT = 0.003  # of that, what no straight line explains; an instrument drifts by such lines
VARYING = 0.0025  # by which cells in a medium must differ, whose faint contrast scatters far less
MANY_SHAPES = 0.12  # of the bends, by which the curves of a dry sample must differ
# What shaped examples may leave
OF_THE_CURVES = 0.6  # of those in the spectra
OF_A_LAYER = 0.85  # of what a plane layer leaves
IN_A_MEDIUM = 1.15  # of what flat cells leave. Real ones are not flat, so a tie goes against those.


class Leftover(NamedTuple):
    """RMS over the pixels with sample, as a share of their highest band. An offset does not count."""

    curves: float  # beyond noise
    bends: float  # what a line and the interferents leave of those
    varying: float  # what one shape for all pixels leaves of them
    total: float  # with ripple and noise
    tilt: float  # a line that goes with the amount of protein, and so is no drift; other matter may have broad bands

    @property
    def beside_a_line(self) -> float:
        """All that a line and the interferents leave."""
        return float(np.sqrt(max(self.total**2 - self.curves**2, 0) + self.bends**2))


class Witnesses(NamedTuple):
    """Where a leftover is measured."""

    silent: np.ndarray  # the points that are likely so
    is_full: np.ndarray  # of the pixels
    is_empty: np.ndarray
    amounts: np.ndarray  # of the full ones
    top: float  # the highest band
    has_protein: bool


def shaped_if_better(first: Survey, flat: Flat, setup: Setup, sought: Sought) -> ShapedFit | None:
    """Shaped examples are learnt only if the flat ones leave something that they might explain."""
    space, bins, is_wet = first.space, first.space.bins, first.space.basis.medium is not None
    rest = bins.mean(flat.exact.rest if flat.exact else first.spectra)
    interferents = bins.mean((flat.exact.space if flat.exact else space).interferents)
    witnesses = _witnesses(first, rest, interferents)
    if space.keeps_medium or not witnesses.top > max(FAINT, OVER_NOISE * np.sqrt(np.median(first.mean_noise))):
        return None
    if sought.kind or setup.shape == "round" or (is_wet and setup.substrate is not None):
        return _fit(first, flat, setup, sought)
    of_flat = leftover(bins, rest, witnesses, interferents)
    if of_flat is None or not (flat.is_strained or _may_scatter(of_flat, bool(flat.chamber), not sought.fringes)):
        return None
    if not sought.fringes:  # whoever seeks scattering alone says that there is some
        return _fit(first, flat, setup, sought)
    of_waves = leftover(bins, bins.mean(first.spectra), witnesses)
    if of_waves is None or not (flat.chamber or _has_many_shapes(of_flat if is_wet else of_waves, is_wet)):
        return None
    shaped = _fit(first, flat, setup, sought)
    of_shapes = leftover(shaped.method.bins, shaped.unexplained, witnesses)
    if of_shapes is None:
        return None
    if is_wet:
        return shaped if of_shapes.beside_a_line < IN_A_MEDIUM * of_flat.beside_a_line else None
    return shaped if _explains_curves(of_shapes, of_flat, of_waves) else None


def leftover(
    bins: Bins, binned: np.ndarray, witnesses: Witnesses, interferents: np.ndarray | None = None
) -> Leftover | None:
    """None if too little is silent to tell."""
    nu = bins.centres
    silent = bins.within(witnesses.silent) & ~in_regions(nu, CARBON_DIOXIDE) & (nu < HIGHEST)
    if (count := silent.sum()) < FEWEST_BINS:
        return None
    blank = np.median(binned[witnesses.is_empty], axis=0) if witnesses.is_empty.sum() >= FEWEST_EMPTY else 0
    known = np.vstack([np.ones(nu.size), wing_rows(nu, silent, 1.0, STEEP_WINGS)])[:, silent]
    values, legendre = (
        without((binned[witnesses.is_full] - blank)[:, silent], known),
        polynomials(nu[silent], CURVE_ORDER),
    )
    plain = np.vstack([known, legendre[1], *([] if interferents is None else interferents[:, silent])])
    curves, bends = orthonormal(without(legendre[1:], known)), orthonormal(without(legendre[2:], plain))

    weights = values @ curves.T
    cosines = orthonormal(np.cos(np.outer(np.arange(*NOISE_ORDERS), np.pi * (np.arange(count) + 0.5) / count)))
    noise = np.mean(((values - weights @ curves) @ cosines.T) ** 2)
    powers = np.linalg.eigvalsh(weights.T @ weights / len(weights)) - noise
    bent = np.sum(np.mean((values @ bends.T) ** 2, axis=0) - noise)
    line = orthonormal(without(legendre[1:2], np.delete(plain, len(known), axis=0)))
    tilt = _with_the_amount((values @ line.T).sum(axis=1), witnesses.amounts) if witnesses.has_protein else 0
    sums = np.array([powers.sum(), bent, powers[:-1].sum(), np.mean(np.vecdot(values, values)), tilt**2])
    return Leftover(*(np.sqrt(np.maximum(sums, 0) / count) / witnesses.top).tolist())


def _with_the_amount(values: np.ndarray, amounts: np.ndarray) -> float:
    """How much of the values a typical amount accounts for at the least, by regression."""
    if amounts.size < FEWEST_EMPTY or not np.ptp(amounts) > 0:
        return 0.0
    (slope, _), covariance = np.polyfit(amounts / np.median(amounts), values, 1, cov=True)
    return float(max(abs(slope) - SIGNIFICANT * np.sqrt(covariance[0, 0]), 0))


def _witnesses(first: Survey, binned: np.ndarray, interferents: np.ndarray) -> Witnesses:
    """Amounts go by the narrow bands, less so much of the interferents as the spectra's slopes show."""
    nu = first.space.bins.centres
    own = binned - np.diff(binned) @ np.linalg.pinv(np.diff(interferents)) @ interferents
    bands = rough_bands(nu, own) * ~in_regions(nu, CARBON_DIOXIDE)
    amounts = bands @ bands.mean(axis=0)
    largest, least = np.percentile(amounts, 95), np.percentile(amounts, 5)
    is_full = amounts >= WITH_SAMPLE * largest
    is_empty = ~is_full & (amounts < least + EMPTY * largest)  # noise too stands on a spectrum
    top = float(np.median(bands[is_full].max(axis=1)))
    has_protein = has_amide_bands(nu, binned[is_full].mean(axis=0))
    return Witnesses(first.space.likely_silent, is_full, is_empty, amounts[is_full], top, has_protein)


def _may_scatter(flat: Leftover, is_chamber: bool, is_sought: bool) -> bool:
    if is_chamber and flat.varying > VARYING:
        return True
    if flat.tilt > CURVED and not is_chamber:
        return True
    return flat.bends > BENT and (is_sought or flat.curves > CURVED)


def _has_many_shapes(left: Leftover, is_wet: bool) -> bool:
    """A band's flank or a warmer medium has one shape in all pixels. Scattering changes with the size of its cause."""
    if is_wet:
        return left.varying > VARYING
    return left.varying > MANY_SHAPES * left.bends or left.tilt > CURVED


def _explains_curves(shaped: Leftover, flat: Leftover, waves: Leftover) -> bool:
    allowed = min(OF_THE_CURVES * waves.curves, OF_A_LAYER * flat.curves)
    noise = flat.total**2 - flat.curves**2
    return allowed > 0 and shaped.total**2 - noise < allowed**2


def _fit(first: Survey, flat: Flat, setup: Setup, sought: Sought) -> ShapedFit:
    space, basis = first.space, first.space.basis
    shows_medium = basis.medium_absorbs and bool(first.anchored(first.mean).amounts(space)[0] > AS_A_FILM)
    is_thick = basis.medium is None and first.frequency > 4 * np.pi * CM_PER_UM * IN_A_LAYER * THICK
    known_k = sought.kind.k if sought.kind else None
    clues = Clues(space.likely_silent, first.spectra, flat.chamber, shows_medium, first.frequency * is_thick, known_k)
    return fit_shaped(basis, first.measured, setup, clues)
