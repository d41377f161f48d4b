"""A sample without its fringes, as far as they can be told from chemistry with no reference."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import polynomials, without
from hyperfringe.correction.fringes.adaptive import kernels
from hyperfringe.correction.fringes.adaptive.baseline import anchor
from hyperfringe.correction.fringes.adaptive.corrector import Corrector, make_corrector
from hyperfringe.correction.fringes.adaptive.detection import MOST_PIXELS, Detection, as_pixels
from hyperfringe.correction.fringes.adaptive.filters import WAVE_THRESHOLD
from hyperfringe.correction.fringes.adaptive.learning import learn_step, learnt_terms
from hyperfringe.correction.fringes.adaptive.model import TERM_VARIANCES, TERMS, Level, Space
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.regions import in_regions


class Survey(NamedTuple):
    space: Space
    detection: Detection
    level: Level
    corrector: Corrector
    measured: np.ndarray
    spectra: np.ndarray  # without their fringes; baseline and interferents are still in them
    mean: np.ndarray  # in which spectra with more chemistry count more
    noise: np.ndarray  # the variance of the mean's bins
    amounts: np.ndarray  # each spectrum's multiple of the mean's bands


def survey_sample(detection: Detection, spectra: np.ndarray) -> Survey:
    """Learn on, and estimate the mean bands, which in turn tell how the sample bends and damps the fringes."""
    space, level, terms, few = detection.space, detection.level, detection.terms, spectra[:MOST_PIXELS]
    nu, pixels = space.basis.wavenumber, as_pixels(space, few)
    threshold = WAVE_THRESHOLD if detection.fringed and not detection.shared else np.inf
    silent = space.presumed_silent & space.basis.used & ~in_regions(nu, CARBON_DIOXIDE)
    bands, reader = np.zeros(nu.size), np.zeros(len(space.bins))
    for steps, chosen in ((1, few), (3, few), (4, spectra)) if space.seeks_waves else ((2, spectra),):
        for _ in range(steps):
            level, shares, _ = learn_step(space, level, pixels, terms, threshold, 1.5)
            terms = learnt_terms(terms, shares)
        corrector = make_corrector(space, [level], space.basis.nuisance, bands, reader, np.zeros(0), terms)
        fringe_free = chosen - corrector.without_baseline()(chosen).removed
        mean, weights, reader = _weighted_mean(space, fringe_free, level.noise)
        bands = anchor(space, mean, silent, level.noise * (weights @ weights)).chemistry
        if detection.shared:
            level = replace(level, waves=space.shared_waves(bands / (weights.size * weights @ weights), detection.main))
        if steps == 1:  # the terms that need the bands had nothing to learn from so far
            terms = np.maximum(terms, TERM_VARIANCES * (TERMS.family != kernels.PLAIN))
        pixels = replace(pixels, scales=pixels.binned @ reader, shapes=space.binned(space.shapes(bands)))
    amounts, noise = space.bins.mean(fringe_free) @ reader, level.noise * (weights @ weights)
    return Survey(space, detection, level, corrector, spectra, fringe_free, mean, noise, amounts)


def _weighted_mean(space: Space, spectra: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the spectra's weights in it, and the row that reads a binned spectrum's multiple of its bands."""
    basis, bins, nu = space.basis, space.bins, space.basis.wavenumber
    trust = ~in_regions(bins.centres, CARBON_DIOXIDE) / np.sqrt(np.maximum(noise, np.median(noise)))
    bands = without(bins.mean(spectra) * trust, bins.mean(np.vstack([basis.nuisance, polynomials(nu, 2)])) * trust)
    weights = np.maximum(bands @ bands.mean(axis=0), 0) + 1e-30
    weights /= weights.sum()
    mean, detail = np.interp(nu, nu[basis.used], weights @ spectra[:, basis.used]), weights @ bands
    return mean, weights, trust * detail / max(detail @ detail, 1e-300)
