"""A sample seen with no reference: where its bands are, which fringes it has, and its typical chemistry."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from hyperfringe.fringes.adaptive import kernels
from hyperfringe.fringes.adaptive.corrector import make_corrector
from hyperfringe.fringes.adaptive.filters import WAVE_THRESHOLD, whitening
from hyperfringe.fringes.adaptive.learning import Pixels, learn_step, learnt_terms
from hyperfringe.fringes.adaptive.model import BAND_WIDTHS, DEGREES, TERM_VARIANCES, TERMS, Level, Space
from hyperfringe.fringes.basis import without
from hyperfringe.regions import in_regions, runs

MOST_PIXELS = 96
MOSTLY_SILENT = [(1800, 2780), (3800, np.inf)]  # only a start: bands there are learnt in a step or two
CARBON_DIOXIDE = [(2290, 2390)]
NARROWEST_SILENCE = 90.0  # cm-1


class Survey(NamedTuple):
    level: Level
    terms: np.ndarray
    frequencies: np.ndarray  # of each pixel's main wave, where it has one
    fringed: float  # the share of pixels that have one
    main: float  # the typical frequency
    power: float  # its mean square
    unexplained: float  # the log of the chemistry and noise that are left, summed over the bins
    reference: np.ndarray
    scale_reader: np.ndarray

    @property
    def shared(self) -> bool:
        return bool(self.level.fringes.size)


def first_look(space: Space, spectra: np.ndarray) -> Survey:
    """At first all structure counts as chemistry. Waves are then let in, and take what they explain more simply."""
    few, nothing = spectra[:MOST_PIXELS], np.zeros(space.basis.wavenumber.size)
    pixels, noise = _pixels(space, few), _noise(space, few)
    chemistry, silent = _all_as_chemistry(space, pixels, noise)
    level = Level(noise, space.bands, chemistry, **space.no_shared_fringes())
    terms = TERM_VARIANCES * [np.where(TERMS[:, 2] < DEGREES, 1, 30), np.zeros(len(TERMS))]
    for step, threshold in enumerate((10.0, 12.0, 12.0, WAVE_THRESHOLD, WAVE_THRESHOLD)):
        level, shares, found = learn_step(space, level, pixels, terms, threshold, 4)
        terms = learnt_terms(terms, shares)
        if step < 3:  # the waves get the first claim on the silent regions
            level = replace(level, chemistry=np.where(silent, np.minimum(chemistry, level.chemistry), level.chemistry))
    assert found is not None
    power = kernels.add_waves(np.zeros(few.shape, np.float32), found, pixels.scales, space.shapes(nothing), TERMS)
    fringed = found.frequencies[:, 0] > 0
    frequencies = found.frequencies[fringed, 0]
    main = _weighted_median(frequencies, power[fringed]) if fringed.any() else space.limits[0]
    unexplained = whitening(level.covariance(), pixels.fixed).log_volume
    # Between windows, the sample's faces and the background add more waves than one pixel could pin down alone.
    if space.basis.medium is not None and fringed.mean() > 0.05:
        level = replace(level, **space.shared_fringes(nothing, main, float(power.mean())))
    terms = np.array([terms[0], TERM_VARIANCES[1]])
    figures = (frequencies, float(fringed.mean()), main, float(power.mean()), unexplained)
    return Survey(level, terms, *figures, nothing, np.zeros(len(space.bins)))


def closer_look(space: Space, spectra: np.ndarray, state: Survey) -> Survey:
    """Learn on, and estimate the reference, which in turn tells how the sample bends and damps the fringes."""
    few, restart = spectra[:MOST_PIXELS], TERM_VARIANCES * (TERMS[:, 1] != kernels.PLAIN)
    pixels = _pixels(space, few)
    for steps in (1, 3, 4):
        for _ in range(steps):
            level, shares, _ = learn_step(
                space, state.level, pixels, state.terms, np.inf if state.shared else WAVE_THRESHOLD, 1.5
            )
            state = state._replace(level=level, terms=learnt_terms(state.terms, shares))
        state = _with_reference(space, state, spectra if steps == 4 else few)
        state = state._replace(terms=np.maximum(state.terms, restart * (steps == 1)))
        shapes = space.binned(space.shapes(state.reference))
        pixels = replace(pixels, scales=pixels.binned @ state.scale_reader, shapes=shapes)
    return state


def _pixels(space: Space, spectra: np.ndarray) -> Pixels:
    shapes = space.binned(space.shapes(np.zeros(space.basis.wavenumber.size)))
    return Pixels(space.bins.mean(spectra), np.ones(len(spectra)), space.bins.mean(space.basis.nuisance), shapes)


def silent_points(space: Space, level: Level) -> np.ndarray:
    """Where the learnt chemistry is no more than noise, or faint beside both the bands and the other quiet places."""
    narrow = level.bands.kinds < 4
    strength = np.sqrt(level.chemistry[narrow] @ level.bands.rows[narrow] ** 2)
    limit = np.maximum(
        3 * np.sqrt(np.median(level.noise)), min(0.05 * strength.max(), 10 * np.percentile(strength, 25))
    )
    nu = space.basis.wavenumber
    silent = space.basis.used & (np.interp(nu, space.bins.centres, strength) < limit)
    for run in runs(nu, silent):
        silent[run] = np.ptp(nu[run]) >= NARROWEST_SILENCE
    return silent


def _noise(space: Space, spectra: np.ndarray) -> np.ndarray:
    """The variance of each bin's noise, from fourth differences, in which bands and fringes hardly show."""
    bins, used = space.bins, space.basis.used
    per_point = np.zeros(used.size)
    per_point[used] = np.pad(np.median(np.diff(spectra[:, used], 4) ** 2, axis=0) / (70 * 0.455), 2, "edge")
    floor = 1e-8 * np.median(spectra[:, used].var(axis=1)) + 1e-16  # what single precision can resolve
    return median_filter(bins.mean(per_point), 9, mode="nearest") / (bins.stops - bins.starts) + floor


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
    nu, stated = space.basis.wavenumber, space.basis.silent.any()
    silent = (space.basis.silent if stated else in_regions(nu, MOSTLY_SILENT)) & ~in_regions(nu, CARBON_DIOXIDE)
    share = bands.rows @ bins.mean(silent * 1.0) / bands.rows.sum(axis=1)
    quiet = share > np.where(bands.kinds < 3, 0.9, 0.8)
    return variances * np.where(quiet, 1e-3, 1), quiet & (bands.kinds < 3)


def _with_reference(space: Space, state: Survey, spectra: np.ndarray) -> Survey:
    """The mean of the corrected spectra, in which those with more of it count more."""
    basis, nu, used = space.basis, space.basis.wavenumber, space.basis.used
    corrector = make_corrector(
        space, [state.level], basis.nuisance, state.reference, state.scale_reader, np.zeros(0), state.terms
    )
    corrected = (spectra - corrector(spectra).removed)[:, used]
    weights = np.maximum(corrected @ corrected.mean(axis=0), 0) + 1e-30
    reference = np.interp(nu, nu[used], weights @ corrected / weights.sum())
    binned = without(space.bins.mean(reference)[None], space.bins.mean(basis.nuisance))[0]
    level = state.level
    if state.shared:
        typical = reference * np.mean(weights) * weights.sum() / (weights @ weights)
        shared: dict[str, Any] = {**space.shared_fringes(typical, state.main, 0), "fringes": level.fringes}
        level = replace(level, **shared)
    return state._replace(level=level, reference=reference, scale_reader=binned / max(binned @ binned, 1e-300))


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=np.sqrt(weights) + 1e-30, method="inverted_cdf"))
