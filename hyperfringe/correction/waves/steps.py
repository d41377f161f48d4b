"""Free waves from top to bottom: found without a reference, learnt anew with one, and fitted to any spectrum."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.bands import first_process
from hyperfringe.correction.baseline import chemistry_of
from hyperfringe.correction.periodogram import STEPS_A_PERIOD
from hyperfringe.correction.records import Entry, Solved
from hyperfringe.correction.rows import polynomials, without
from hyperfringe.correction.sample import Sample, amounts_of, medium_rows, typical_spectrum
from hyperfringe.correction.waves.family import (
    ABSORBED,
    REFLECTED,
    TILTED,
    Waves,
    first_waves,
    stray_waves,
    window_waves,
)
from hyperfringe.correction.waves.fit import WaveFit, fit_waves, learn_waves
from hyperfringe.correction.waves.path import update_path
from hyperfringe.correction.waves.weighing import first_claim, phase_of_bands, weigh_waves
from hyperfringe.fitting.process import Process, maximize_evidence
from hyperfringe.fitting.variances import Term
from hyperfringe.regions import distance_to

WEIGHED = 12  # pixels by which waves are weighed
TEACHERS = 48  # pixels from which the variances are learnt beside a reference
UNLIKELY = 0.01  # the probability below which waves are dropped
ODD_MISFIT = 12.0  # times the expected variance: a pixel that the model does not describe


class Survey(NamedTuple):
    """What is found with no reference."""

    waves: Waves | None
    probability: float  # that they are fringes
    fringe_free: np.ndarray  # the binned spectra without them
    frequency: float  # that of the typical fringe; zero if there probably is none
    log: tuple[Entry, ...] = ()
    evidence: float = -np.inf  # the log likelihood of a typical pixel
    windows: Term | None = None  # further waves, in a medium


@dataclass(frozen=True)
class WaveModel:
    """A pixel may have one of the sample's waves, and a stray one."""

    sample: Sample  # without its spectra
    process: Process
    families: list[Waves]
    shares: list[float]  # the probability that each is of fringes

    def __call__(self, spectra: np.ndarray) -> Solved:
        fringes, frequencies, counts = self._fit(spectra, 1)
        fitted, is_several = self.sample.bins.is_fitted, counts > 1
        if (again := is_several | (counts > 0) & self.process.outliers(spectra - fringes[:, fitted]).any(axis=1)).any():
            fringes[again], frequencies[again], counts[again] = self._fit(spectra[again], 3)
        rest = spectra - fringes[:, fitted]
        rest -= self.process.outliers(rest)
        axis, bins, weights = self.sample.axis, self.sample.bins, self.process.weights(rest)
        baseline = sum(weights[name] @ self.process.free[name] for name in ("baseline", "interferents"))
        fringes += self.shares[0] * bins.across(self.process.expected("windows", rest)) if self.shares else 0
        if axis.silent.any() and axis.order is None:  # or else a curve may be a broad band
            baseline += self.process.expected("curves", rest)
        medium = weights["medium"] @ bins.mean_of_all(medium_rows(axis.wavenumber, axis.medium))
        medium *= not axis.keeps_medium
        is_poor = (counts > 0) & (self.process.misfits(self.process.whiten(rest)) > ODD_MISFIT)
        return Solved(
            fringes + bins.across(np.asarray(baseline)) + medium, weights["interferents"], frequencies[:, None], is_poor
        )

    def _fit(self, spectra: np.ndarray, sweeps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fringes on all bins, the strongest one's frequency, and how many there are.

        In each sweep, each family is fitted to what the other one and any odd band leave.
        """
        fitted, shares = self.sample.bins.is_fitted, [*self.shares, 0]
        fringes, frequencies = np.zeros((len(shares), len(spectra), fitted.size)), np.zeros((len(shares), len(spectra)))
        for sweep in range(sweeps):
            odd = self.process.outliers(spectra - fringes.sum(axis=0)[:, fitted]) if sweep else 0
            for number, waves in enumerate(self.families):
                fit = fit_waves(self.process, waves, spectra - odd - (fringes.sum(axis=0) - fringes[number])[:, fitted])
                fringes[number], frequencies[number] = fit.fringes(waves.on_all_bins()), fit.frequencies * waves.pace
        strongest = np.vecdot(fringes, fringes).argmax(axis=0), np.arange(len(spectra))
        return np.tensordot(shares, fringes, 1), frequencies[strongest], fringes.any(axis=2).sum(axis=0)


def frequencies_on(sample: Sample) -> np.ndarray:
    """Those that are tried. A wave of under 2.2 periods, or one of over 1300 cm-1, is any curve."""
    one_period, (lowest, highest) = 2 * np.pi / np.ptp(sample.nu), sample.axis.frequencies
    lowest, highest = lowest or max(2.2 * one_period, 2 * np.pi / 1300), min(highest or np.inf, 1.9 / sample.bins.width)
    return np.arange(lowest, highest, one_period / STEPS_A_PERIOD)


def survey_waves(sample: Sample) -> Survey:
    """They are weighed on a few spectra, spread over the half that has most to show. The very largest may be faults."""
    sizes = without(sample.spectra, polynomials(sample.nu, 1)).std(axis=1)
    upper = np.argsort(-sizes)[sizes.size // 200 : max(WEIGHED, sizes.size // 2)]
    few = upper[np.unique(np.linspace(0, upper.size - 1, WEIGHED).round().astype(int))]
    weigh = partial(weigh_waves, sample.part(few), frequencies_on(sample))
    weighed, evidence, probability = weigh()
    if probability < 1 - UNLIKELY and few.size > 3:
        found, *weights = weigh(by_differences=True)
        if weights[1] > max(probability, UNLIKELY):
            again = first_waves(
                sample.bins, found.waves.frequencies, found.waves.odds, found.waves.typical, found.waves.path
            )
            weighed, (evidence, probability) = (
                weigh(known=again.through(phase_of_bands(sample, sample.spectra[few].mean(axis=0))))[0],
                weights,
            )
    period = 2 * np.pi / weighed.waves.typical / abs(weighed.waves.pace)
    log = (Entry("waves", f"a period of {period:.3g} cm-1, against none", evidence, 0, f"{probability:.0%} likely"),)
    if probability < UNLIKELY:
        return Survey(None, 0.0, sample.spectra, 0.0, log)
    process = weighed.process if sample.medium is None else _with_windows(sample.part(few), weighed)
    fit = fit_waves(process, weighed.waves, sample.spectra)
    fringes = fit.fringes()
    frequency = np.quantile(fit.frequencies, 0.5, weights=fringes.std(axis=1) + 1e-30, method="inverted_cdf")
    frequency *= weighed.waves.pace * (probability > 0.5)
    fringes += process.expected("windows", sample.spectra - fringes)
    rest = maximize_evidence(weighed.process, (sample.spectra - fringes)[few], 4)  # bands win their room back
    stray = fit_waves(rest, stray_waves(sample.bins, frequencies_on(sample)), sample.spectra - fringes).fringes()
    fringe_free, windows = sample.spectra - probability * fringes - stray, process.terms.get("windows")
    return Survey(weighed.waves, probability, fringe_free, float(frequency), log, weighed.evidence.mean(), windows)


def _with_windows(sample: Sample, fit: WaveFit) -> Process:
    assert sample.medium is not None
    one_period, typical = 2 * np.pi / np.ptp(sample.nu), fit.waves.typical
    frequencies = np.arange(one_period, min(fit.waves.frequencies[-1], 5 * typical) + one_period, one_period / 2)
    variances = 0.04 * fit.fringes().var() * np.exp(-1.5 * np.abs(frequencies / typical - 1))
    windows = window_waves(sample.nu, sample.medium, frequencies, variances)
    process = first_claim(sample, fit.process, fit.waves).with_term("windows", windows)
    return learn_waves(process, fit.waves, sample.spectra, 6).process


def learn_wave_model(sample: Sample, survey: Survey, seeks_fringes: bool) -> WaveModel:
    process, fit = _learn_beside_reference(sample, survey, slice(TEACHERS))
    families = [] if fit is None else [fit.waves]
    shares = [survey.probability] * len(families)
    if seeks_fringes:
        families, shares = [*families, stray_waves(sample.bins, frequencies_on(sample))], [*shares, 1.0]
    return WaveModel(sample.part(slice(0)), process, families, shares)


def held_out_evidence(sample: Sample, survey: Survey, pixels: np.ndarray) -> float:
    """The log likelihood of a typical one of every second of these pixels, under what the others teach."""
    process, fit = _learn_beside_reference(sample, survey, pixels[:TEACHERS:2])
    held = sample.spectra[pixels[1:TEACHERS:2]]
    if fit is None:
        return float(np.median(process.log_likelihoods(process.misfits(process.whiten(held)))[0]))
    return float(np.median(fit_waves(process, fit.waves, held).evidence))


def _learn_beside_reference(
    sample: Sample, survey: Survey, pixels: np.ndarray | slice
) -> tuple[Process, WaveFit | None]:
    """Now that the bands are known the waves show under them too, so their path is learnt anew."""
    mean = typical_spectrum(survey.fringe_free, amounts_of(sample, survey.fringe_free))
    typical, given = (
        _smooth_where_silent(sample, chemistry_of(sample, mean, sample.noise / len(sample.spectra))),
        sample.axis.reference,
    )
    reference = typical if given is None else sample.bins.mean(given)
    process = first_process(sample, sample.free | {"reference": reference[None]}, survey.fringe_free[pixels], typical)
    process, spectra = (
        maximize_evidence(process, survey.fringe_free[pixels], 2 if survey.waves else 5),
        sample.spectra[pixels],
    )
    if survey.waves is None:
        return process, None
    if survey.windows is not None:
        process = process.with_term("windows", survey.windows)
    of_bands, variances = phase_of_bands(sample, mean), survey.waves.envelopes.variances.copy()
    variances[[TILTED, ABSORBED, REFLECTED]] = np.maximum(variances[[TILTED, ABSORBED, REFLECTED]], (0.02, 0.02, 0.5))
    waves = replace(survey.waves, envelopes=survey.waves.envelopes.with_variances(variances)).through(of_bands)
    fit = learn_waves(process, waves, spectra, 3)
    if fit.weights.any():
        rival = fit_waves(fit.process, update_path(sample, fit, of_bands)[0], spectra)
        fit = max(fit, rival, key=lambda one: one.evidence.mean())
    fit = learn_waves(fit.process, fit.waves, spectra, 2)
    return fit.process, fit


def _smooth_where_silent(sample: Sample, chemistry: np.ndarray) -> np.ndarray:
    """What is sharp in a range that was given as silent is rather a fringe that all pixels share."""
    if not sample.axis.silent.any() or sample.silent.sum() < 2:
        return chemistry
    smooth = chemistry.copy()
    smooth[sample.silent] = gaussian_filter1d(chemistry[sample.silent], 50 / sample.bins.width, mode="nearest")
    return smooth + (chemistry - smooth) * np.exp(-((distance_to(sample.nu, ~sample.silent) / 40) ** 2))
