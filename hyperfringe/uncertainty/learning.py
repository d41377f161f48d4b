"""The errors of a correction, from a sample of spectra before and after it. docs/adaptive.md has each source."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.axis import CARBON_DIOXIDE, USUALLY_SILENT, VAPOUR
from hyperfringe.correction.baseline import STEEP_WINGS, medium_left, wing_rows
from hyperfringe.correction.records import UNCHECKED, Changes
from hyperfringe.correction.rows import bumps, polynomials, without
from hyperfringe.fitting.draws import Draws
from hyperfringe.regions import in_regions
from hyperfringe.splines import smooth_curve
from hyperfringe.uncertainty.gauge import Gauge
from hyperfringe.uncertainty.processes import (
    DRAWS,
    SHARP,
    SLOW,
    local_size,
    mixtures,
    power_in,
    sharp_detail,
    smooth_curves,
    with_power,
)
from hyperfringe.uncertainty.sample import Spectra, usual_spectra

SOURCES = ("fit", "baseline", "medium", "air", "resolution", "skipped")  # of the errors that pixels share
MOST_MODES = 8  # in which the pixels' chemistry varies
PIXELS_A_MODE = 12  # that it takes to learn one
EDGES = 2.0  # times the noise of the quiet points, that the ends of a range may have
UNDER_BANDS = 2.0  # a slow error is so much larger there than where the fit could see it
STANDS_OUT = 4.0  # times the median deviation; a sinusoid reaches 1.4
IN_COMMON = 0.5  # a model that errs in each pixel errs in their mean too, by this share of that variance
WING = 0.01  # of the highest band: the level, and the bend, of a baseline that no silent range shows
ALIKE = 150.0  # cm-1 over which such a bend, or the share that was wrongly removed, stays alike
BROAD = 200.0  # the same for a curve that the silent ranges show
DISTINCT = 0.2  # the singular value, over the largest, from which those ranges tell such curves apart
SHOWS_A_CURVE = 600.0  # cm-1 that the silent ranges must span
BROADEST_BLUR = 4.0  # cm-1; a longer step of the axis is no sign of a lower resolution
DARKEST = 2.0  # absorbance; a band's top beyond it is a guess
ABSORBANCE = 10.0  # a signal that is higher is none


class Unsettled(NamedTuple):
    """What a fit leaves open under the bands."""

    is_checked: bool = False  # or else all that it removes there, beside a line, is in doubt
    changes: Changes | None = None
    medium: np.ndarray | None = None  # the absorbance of one that is removed, at every point

    @property
    def share(self) -> float:
        """Of what it removes there, that may be wrong."""
        return 0.0 if self.is_checked else UNCHECKED


class Uncertainty(NamedTuple):
    draws: Draws
    gauge: Gauge
    sources: np.ndarray  # the error from each, at a unit amount: in every band, and last the RMS in the spectrum


def learn_uncertainty(
    nu: np.ndarray,
    used: np.ndarray,
    silent: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    unsettled: Unsettled,
    bands: np.ndarray,
) -> Uncertainty:
    """``before`` is in the units of ``after``, and both are complete in the ``used`` points. ``bands`` are weights."""
    random = np.random.default_rng(0)
    spectra, gauge = usual_spectra(nu, used, silent, before, after)
    noise, slow = _noise(spectra, gauge.quiet, random), _slow(spectra, spectra.rest, random)
    own, shared, offset = _left_open(spectra, unsettled, random)
    shared += _in_common(own, random)
    baseline = _baseline(spectra, random) + _in_common(slow, random)
    medium = mixtures(_medium(spectra, unsettled), random)
    air, resolution = _air(spectra, random), mixtures(_unresolved(spectra)[None], random)
    skipped = mixtures(UNCHECKED * _skipped(spectra, after)[None], random)

    parts = noise, own + slow, shared + baseline + medium + resolution, offset + air + skipped
    draws = Draws(*(np.array(part.T / np.sqrt(DRAWS), np.float32, order="C") for part in parts))
    sources = [
        np.r_[np.mean((rows @ bands.T) ** 2, axis=0), np.mean(rows[:, used] ** 2)]
        for rows in (shared + offset, baseline, medium, air, resolution, skipped)
    ]
    return Uncertainty(draws, gauge, np.sqrt(sources))


def _noise(spectra: Spectra, quiet: np.ndarray, random: Generator) -> np.ndarray:
    """As correlated as it is in the quiet points, and as large as it is at each."""
    rest, count = spectra.rest, min(MOST_MODES, len(spectra.rest) // PIXELS_A_MODE)
    scores = np.linalg.eigh(rest @ rest.T)[1][:, len(rest) - count :]
    rest = (rest - scores @ (scores.T @ rest)) * np.sqrt(len(rest) / (len(rest) - count))
    noise = with_power(power_in(rest, quiet, spectra.step).noise, spectra.nu.size, random)
    sizes = local_size(rest, spectra.step)
    if not count:  # sharp bands would pass for noise, which grows only as the light fades
        sizes = np.minimum(sizes, EDGES * np.median(sizes[quiet]) * 10 ** np.clip(spectra.typical, 0, DARKEST))
    return noise * sizes / (sharp_detail(noise, spectra.step).std() + 1e-300)


def _slow(spectra: Spectra, rows: np.ndarray, random: Generator) -> np.ndarray:
    """Everywhere like what the rows have beyond noise in the silent ranges."""
    if not spectra.silent.any():
        return np.zeros((DRAWS, spectra.nu.size))
    # What is broad would leak into every frequency from the ends of the ranges, so it is taken apart.
    nu, silent, narrow, rows = spectra.nu, spectra.silent, np.zeros_like(rows), rows.copy()
    rows[:, silent] = _without_weak_bands(rows[:, silent])
    narrow[:, silent] = _without_broad(rows[:, silent], nu[silent])
    curves = with_power(power_in(narrow, silent, spectra.step).slow, nu.size, random)
    curves += np.sqrt(np.mean((rows - narrow)[:, silent] ** 2)) * smooth_curves(nu.size, BROAD / spectra.step, random)
    return curves * (1 + (UNDER_BANDS - 1) * spectra.unchecked)


def _without_weak_bands(rows: np.ndarray) -> np.ndarray:
    """Such as a polymer's overtones. They stand out in a few points, whereas a ripple or a curve is in all."""
    middle = np.median(rows, axis=1, keepdims=True)
    reach = STANDS_OUT * np.median(np.abs(rows - middle), axis=1, keepdims=True)
    return np.clip(rows, middle - reach, middle + reach)


def _without_broad(rows: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """Less curves with a ``BROAD`` correlation, as far as the points tell those apart."""
    _, sizes, curves = np.linalg.svd(bumps(nu, BROAD), full_matrices=False)
    return without(rows, curves[sizes > DISTINCT * sizes[0]])


def _baseline(spectra: Spectra, random: Generator) -> np.ndarray:
    """Like what the typical spectrum has where it should be zero, less the feet of the bands beside those ranges."""
    nu, silent, typical = spectra.nu, spectra.silent, spectra.typical
    if not silent.any():
        curves = smooth_curves(nu.size, ALIKE / spectra.step, random) + mixtures(np.ones((1, 1)), random)
        return WING * np.abs(typical).max() * curves
    left, level = np.zeros(nu.size), np.median(typical[silent])
    left[silent] = level + without(typical[silent] - level, wing_rows(nu, silent, 1.0, STEEP_WINGS)[:, silent])
    return _slow(spectra, left[None], random) + mixtures(_continued(spectra)[None], random)


def _continued(spectra: Spectra) -> np.ndarray:
    """The parabola that the silent ranges show. It may go on under the bands, and grow as it does."""
    nu, silent = spectra.nu, spectra.silent
    if np.ptp(nu[silent]) < SHOWS_A_CURVE:
        return np.zeros(nu.size)
    parabola = polynomials(nu, 2)
    rows = np.vstack([parabola, wing_rows(nu, silent, 1.0, STEEP_WINGS)])
    values = _without_weak_bands(spectra.typical[None, silent])[0]
    return np.linalg.lstsq(rows[:, silent].T, values)[0][:3] @ parabola


def _in_common(own: np.ndarray, random: Generator) -> np.ndarray:
    return np.sqrt(IN_COMMON) * own * random.choice([-1, 1], (DRAWS, 1))


def _left_open(spectra: Spectra, unsettled: Unsettled, random: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By the fit, as it says itself: in each pixel, in all by their amount, and in all alike."""
    nu, amounts, changes = spectra.nu, spectra.amounts, unsettled.changes
    # Exact optics learn the medium from the empty pixels, so only what a sample adds to those is in doubt.
    removed = spectra.removed if changes is None else spectra.removed - spectra.blank
    usual = amounts @ removed / max(amounts @ amounts, 1e-30)
    apart = (removed - np.outer(amounts, usual))[np.arange(DRAWS) % amounts.size]
    own, shared = (
        unsettled.share * spectra.unchecked * smooth_curves(nu.size, ALIKE / spectra.step, random) * rows
        for rows in (apart, usual)
    )
    if changes is None:
        return own, shared, np.zeros_like(own)
    bands = np.minimum(np.interp(nu, changes.nu, changes.bands), DARKEST) * spectra.used
    size = np.minimum(spectra.typical, DARKEST) @ bands / max(bands @ bands, 1e-30)  # our unit amount in the fit's
    at_points = [smooth_curve(changes.nu, rows, nu) for rows in (changes.own, changes.shared, changes.offset)]
    by_amount, offset = np.hsplit(mixtures(np.hstack(at_points[1:]), random), 2)
    return own + size * mixtures(at_points[0], random), shared + size * by_amount, offset


def _medium(spectra: Spectra, unsettled: Unsettled) -> np.ndarray:
    """What its weak band still shows. Waves may have taken that band, so all that looks like it is in doubt too."""
    rows, (nu, used, silent, *_) = np.zeros((2, spectra.nu.size)), spectra
    if unsettled.medium is not None:
        likely_silent, medium, typical = (
            (silent | in_regions(nu, USUALLY_SILENT)) & ~in_regions(nu, CARBON_DIOXIDE),
            unsettled.medium[used],
            spectra.typical,
        )
        rows[0, used] = medium_left(nu[used], likely_silent[used], typical[used], medium)
        rows[1, used] = unsettled.share * medium * (medium @ typical[used]) / max(medium @ medium, 1e-30)
    return rows


def _air(spectra: Spectra, random: Generator) -> np.ndarray:
    """The vapour that all pixels still hold. Its lines point one way, so their mean is as large as their spread."""
    lines = smooth_curves(spectra.nu.size, SHARP / 2 / spectra.step, random) + mixtures(np.ones((1, 1)), random)
    in_vapour = gaussian_filter1d(in_regions(spectra.nu, VAPOUR) * 1.0, SLOW / spectra.step, mode="nearest")
    return lines * in_vapour * local_size(spectra.typical[None], spectra.step)


def _unresolved(spectra: Spectra) -> np.ndarray:
    """The instrument averages light and not absorbance. Over a width s, that lowers it by ln(10) (s slope)^2 / 2."""
    change = min(spectra.step, BROADEST_BLUR) * np.gradient(spectra.typical, spectra.nu)
    return np.minimum(np.log(10) / 2 * change**2, np.abs(spectra.typical)) * (
        np.abs(spectra.typical).max() < ABSORBANCE
    )


def _skipped(spectra: Spectra, after: np.ndarray) -> np.ndarray:
    """The size of the values that were not fitted."""
    return np.median(np.abs(np.nan_to_num(after, posinf=0, neginf=0)), axis=0) * ~spectra.used
