"""Which waves a sample has, found with no reference."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from hyperfringe.correction.basis import without
from hyperfringe.correction.fringes.adaptive import kernels
from hyperfringe.correction.fringes.adaptive.filters import WAVE_THRESHOLD, whitening
from hyperfringe.correction.fringes.adaptive.learning import Pixels, learn_step, learnt_terms
from hyperfringe.correction.fringes.adaptive.model import BAND_WIDTHS, IS_BUMP, TERM_VARIANCES, TERMS, Level, Space
from hyperfringe.correction.periodogram import noise_variance
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.optics import refractive_index
from hyperfringe.regions import in_regions

MOST_PIXELS = 96
THRESHOLDS = (10.0, 12.0, 12.0, WAVE_THRESHOLD, WAVE_THRESHOLD)  # low at first, or the chemistry would learn the waves
SHARED_FROM = 0.05  # the share of pixels in a medium that must have a wave, for all to share some
DARK_IN_WATER = [(3300.0, 3450.0)]  # in any layer that is thick enough to have fringes
WATER_EVIDENCE = 15.0  # in -2 log likelihood, for each pixel


class Detection(NamedTuple):
    space: Space
    level: Level
    terms: np.ndarray
    fringed: float  # the share of pixels that have a wave
    main: float  # the typical frequency
    power: float  # its mean square
    unexplained: float  # the log of the chemistry and noise that are left, summed over the bins

    @property
    def shared(self) -> bool:
        return bool(self.level.fringes.size)


def detect_fringes(space: Space, spectra: np.ndarray, further_steps: int = 0) -> Detection:
    """At first all structure counts as chemistry. Waves are then let in, and take what they explain more simply."""
    few, nothing = spectra[:MOST_PIXELS], np.zeros(space.basis.wavenumber.size)
    pixels, noise = as_pixels(space, few), _noise(space, few)
    chemistry, silent = _all_as_chemistry(space, pixels, noise)
    level = space.level(noise, space.bands, chemistry, _baseline(space, pixels, noise))
    if space.seen is None:
        for _ in THRESHOLDS:
            level = learn_step(space, level, pixels, TERM_VARIANCES, np.inf, 4).level
        return Detection(space, level, TERM_VARIANCES, 0.0, space.limits.slowest, 0.0, 0.0)
    if space.drift is not None:
        power = float(np.var(pixels.binned - gaussian_filter1d(pixels.binned, 3 / space.seen / space.bins.width)))
        level = space.with_shared_fringes(level, nothing, space.seen, power)
        for pooling in (None, 4, 4, 4):
            level = learn_step(space, level, pixels, TERM_VARIANCES, np.inf, pooling).level
        return Detection(space, level, TERM_VARIANCES, 1.0, space.seen, power, 0.0)

    terms = space.term_variances * [np.where(IS_BUMP, 30, 1), np.zeros(IS_BUMP.size)]
    for threshold in (*THRESHOLDS, *[WAVE_THRESHOLD] * further_steps):
        level, shares, found = learn_step(space, level, pixels, terms, threshold, 4)
        terms = learnt_terms(terms, shares)
        if threshold < WAVE_THRESHOLD:  # the waves get the first claim on the silent regions
            level = replace(level, chemistry=np.where(silent, np.minimum(chemistry, level.chemistry), level.chemistry))
    assert found is not None
    powers = kernels.add_waves(np.zeros(few.shape, np.float32), found, pixels.scales, space.shapes(nothing), TERMS)
    frequencies = found.frequencies[:, kernels.MAIN]
    fringed, power = frequencies > 0, float(powers.mean())
    main = _weighted_median(frequencies[fringed], powers[fringed]) if fringed.any() else space.seen
    unexplained = whitening(level.covariance(), pixels.fixed).log_volume
    # Between windows, the sample's faces and the background add more waves than one pixel could pin down alone.
    if space.basis.medium is not None and fringed.mean() > SHARED_FROM:
        level = space.with_shared_fringes(level, nothing, main, power)
    terms = np.array([terms[kernels.MAIN], TERM_VARIANCES[kernels.FURTHER]])
    return Detection(space, level, terms, float(fringed.mean()), main, power, unexplained)


def with_likely_medium(dry: Detection, spectra: np.ndarray) -> Detection:
    """With no medium given: the same in water, if that explains the fringes far better."""
    space = dry.space
    is_lit = (space.basis.used & in_regions(space.basis.wavenumber, DARK_IN_WATER)).any()
    if space.basis.medium is not None or is_lit or dry.fringed < 2 * SHARED_FROM:
        return dry
    water = refractive_index("water", np.maximum(space.basis.wavenumber, 1))
    wet = detect_fringes(replace(space, basis=space.basis.in_medium(water), keeps_medium=True), spectra)
    if not (wet.shared and dry.unexplained - wet.unexplained > WATER_EVIDENCE):
        return dry
    # A band in a range that is presumed silent, such as an azide's, takes longer to learn. Until then freer waves win.
    left_dry, left_wet = (detect_fringes(one.space, spectra, len(THRESHOLDS)).unexplained for one in (dry, wet))
    return wet if left_dry - left_wet > WATER_EVIDENCE else dry


def as_pixels(space: Space, spectra: np.ndarray) -> Pixels:
    shapes = space.binned(space.shapes(np.zeros(space.basis.wavenumber.size)))
    return Pixels(space.bins.mean(spectra), np.ones(len(spectra)), space.bins.mean(space.basis.nuisance), shapes)


def _noise(space: Space, spectra: np.ndarray) -> np.ndarray:
    """The variance of each bin's noise."""
    bins, used = space.bins, space.basis.used
    per_point = np.zeros(used.size)
    per_point[used] = np.pad(noise_variance(spectra[:, used], axis=0), 2, "edge")
    floor = 1e-8 * np.median(spectra[:, used].var(axis=1)) + 1e-16  # what single precision can resolve
    # Mirrored, since smoothing leaves the last points on a polynomial, where they would seem free of noise
    return median_filter(bins.mean(per_point), 9, mode="mirror") / (bins.stops - bins.starts) + floor


def _baseline(space: Space, pixels: Pixels, noise: np.ndarray) -> np.ndarray:
    """Each curve's variance before learning, from how far the silent ranges are from level."""
    silent = space.bins.mean(space.presumed_silent * 1.0) > 0.5
    spread = pixels.binned[:, silent].var(axis=1).mean() if silent.any() else 0
    return spread * 0.1**space.curves.kinds + np.median(noise)


def _all_as_chemistry(space: Space, pixels: Pixels, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's variance, from the detail at its place and width but far less if it is silent; and which are."""
    bands, bins, detail = space.bands, space.bins, without(pixels.binned, pixels.fixed)
    variances = np.full(len(bands.rows), 0.01 * np.median(noise))
    for kind, width in enumerate(BAND_WIDTHS):
        part = gaussian_filter1d(detail, width / 2, mode="nearest") - gaussian_filter1d(
            detail, 1.5 * width, mode="nearest"
        )
        local = gaussian_filter1d(np.mean(part**2, axis=0), 2 * width + 2)
        variances[bands.kinds == kind] += 3 * np.interp(bands.centres[bands.kinds == kind], bins.centres, local)
    silent = space.presumed_silent & ~in_regions(space.basis.wavenumber, CARBON_DIOXIDE)
    share = bands.rows @ bins.mean(silent * 1.0) / bands.rows.sum(axis=1)
    quiet = share > np.where(bands.kinds < 3, 0.9, 0.8)
    return variances * np.where(quiet, 1e-3, 1), quiet & (bands.kinds < 3)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=np.sqrt(weights) + 1e-30, method="inverted_cdf"))
