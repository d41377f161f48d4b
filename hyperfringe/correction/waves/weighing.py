"""Whether a sample has fringes, and which: a model with waves and one without are both learnt, and weighed."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from hyperfringe.correction.bands import likely_bands
from hyperfringe.correction.baseline import chemistry_of
from hyperfringe.correction.matter import kramers_kronig_matrix
from hyperfringe.correction.periodogram import probes_for
from hyperfringe.correction.rows import orthonormal, polynomials, without
from hyperfringe.correction.sample import RESOLVED, Sample
from hyperfringe.correction.waves.family import Waves
from hyperfringe.correction.waves.fit import WaveFit, fit_waves, learn_waves
from hyperfringe.correction.waves.path import independent_spectra, update_path
from hyperfringe.correction.waves.ridge import wandering_waves
from hyperfringe.correction.waves.starts import steady_waves
from hyperfringe.fitting.process import Process, maximize_evidence

# In log evidence. Bands are not the Gaussian process that they are taken for, so chance gains more than it should.
EVEN = 14.0  # at which waves are as likely as not: the most that measured spectra without fringes gained
SEARCH_COST = 2.0  # for each pixel, whose frequency and size were chosen to fit
SLOW_COST = 50.0  # over the squared number of periods, since a wave of few fits many a curve
# The factors on the variances of bands that give the waves first claim. Real bands win theirs back.
IN_SILENCE = 1e-3
ELSEWHERE = 0.03


def weigh_waves(
    sample: Sample, frequencies: np.ndarray, by_differences: bool = False, known: Waves | None = None
) -> tuple[WaveFit, float, float]:
    """The best waves of a few spectra, the log evidence for them, and the probability that they are fringes.

    ``by_differences`` only how the spectra differ counts, in which the bands cancel. ``known`` waves are the one start.
    """
    spectra, free = sample.spectra, sample.free | {"baseline": polynomials(sample.nu, max(sample.axis.order or 0, 1))}
    free |= {"mean": spectra.mean(axis=0, keepdims=True)} if by_differences else {}
    bands = likely_bands(sample, without(spectra, np.vstack(list(free.values()))), 0 * sample.nu)
    least = np.minimum(sample.noise, (RESOLVED * np.ptp(spectra, axis=1).mean()) ** 2 + 1e-24)
    plain = maximize_evidence(Process(free, {"bands": bands}, sample.noise, least), spectra, 4)
    settled = maximize_evidence(plain, spectra, 8)
    without_waves = settled.log_likelihoods(settled.misfits(settled.whiten(spectra)))[0]

    def gain(fit: WaveFit, cost: float = 0) -> float:
        periods = fit.waves.typical * np.ptp(fit.waves.path.real) / (2 * np.pi)
        each = np.mean(fit.evidence - without_waves) - SEARCH_COST
        known = _odds_in_silence(sample, fit.waves.typical) - SLOW_COST / max(periods, 1) ** 2
        return float(each * independent_spectra(fit.fringes()) - cost + known)

    def started(waves: Waves) -> WaveFit:
        return learn_waves(first_claim(sample, plain, waves), waves, spectra, 4)

    def refined(fit: WaveFit) -> tuple[WaveFit, float]:
        """In turn the path and the variances, and for longer if the waves are in doubt."""
        rounds: list[tuple[WaveFit, float]] = []
        is_hopeless = not known and gain(fit) < -EVEN  # which no path mends
        while len(rounds) < (5 if 0 < gain(fit) < 3 * EVEN else 3) and fit.weights.any() and not is_hopeless:
            waves, cost = update_path(sample, fit, phase_of_bands(sample, np.mean(spectra - fit.fringes(), axis=0)))
            process = first_claim(sample, fit.process, waves, 0.1, 0.1) if len(rounds) < 2 else fit.process
            fit = learn_waves(process, waves.with_more_harmonics(), spectra, 2)
            rounds.append((fit, gain(fit, cost)))
        return max(rounds or [(fit, gain(fit))], key=lambda one: one[1])

    of_bands = phase_of_bands(sample, spectra.mean(axis=0))
    steady = max(map(started, [known] if known else _starts(sample, frequencies, plain, of_bands)), key=gain)
    drifting = [] if known else map(started, wandering_waves(sample, frequencies, of_bands))
    rivals = [steady, *(one for one in drifting if gain(one) > gain(steady))]
    fit, evidence = max(map(refined, rivals), key=lambda one: one[1])
    # If only the silent ranges show the waves, bands there would win back a part of them, and so are held down.
    for _ in range(3 if evidence - _odds_in_silence(sample, fit.waves.typical) < EVEN < evidence else 0):
        fit = fit_waves(first_claim(sample, fit.process, fit.waves), fit.waves, spectra)
        fit = fit_waves(fit.process, update_path(sample, fit, of_bands)[0], spectra)
    return fit, evidence, float(expit((evidence - EVEN) / 2))


def phase_of_bands(sample: Sample, spectrum: np.ndarray) -> np.ndarray:
    """What a binned spectrum's bands add to a round trip: a delay by Kramers-Kronig, and i times their damping."""
    absorbance, nu = chemistry_of(sample, spectrum, sample.noise), np.maximum(sample.nu, 100)
    absorbance /= (1 + (absorbance / 1.8) ** 4) ** 0.25  # beyond that a band's height says little of its damping
    return np.log(10) * (nu * (kramers_kronig_matrix(sample.nu) @ (absorbance / nu)) + 1j * absorbance)


def _starts(sample: Sample, frequencies: np.ndarray, plain: Process, of_bands: np.ndarray) -> list[Waves]:
    """What stands out from the learnt bands, and the largest wave in the silent ranges."""
    first, second = (steady_waves(sample, frequencies, one, of_bands) for one in (plain, _as_if_silent(sample, plain)))
    return [first, second] if abs(np.log(first.typical / second.typical)) > 0.1 else [first]


def _odds_in_silence(sample: Sample, frequency: float) -> float:
    """The log odds against bands that by chance lie in so even a row through a range that is likely silent.

    The learnt bands cost nothing, so without this they would outweigh a fringe that shows nowhere else. Each period
    takes six numbers: the place, width and height of a band and of the valley beside it.
    """
    silent = sample.silent & (sample.nu < 3000)
    periods = frequency * np.ptp(sample.nu[silent]) / (2 * np.pi) if silent.any() else 0
    if periods < 4 or silent.sum() < 4 * periods:
        return 0.0
    smooth = orthonormal(polynomials(sample.nu[silent], 4))
    rest = without(sample.spectra[:, silent], smooth)
    probes = probes_for(sample.nu[silent], frequency * (1 + np.linspace(-0.5, 0.5, 11) / periods), smooth)
    left = 1 - np.median(np.square(rest @ probes.mT).sum(axis=0).max(axis=1) / (np.vecdot(rest, rest) + 1e-300))
    return float(6 * periods * np.log(np.clip(0.5 / (left + 1e-9), 1, 10)))  # a sinusoid leaves half of a few bands


def _as_if_silent(sample: Sample, plain: Process) -> Process:
    """With white noise in place of bands in the likely silent ranges, so that the largest wave there stands out."""
    if sample.silent.sum() <= len(sample.free_rows):
        return plain
    bands = plain.terms["bands"]
    ripple = np.median(without(sample.spectra[:, sample.silent], sample.free_rows[:, sample.silent]).var(axis=1))
    quiet = plain.with_term("bands", bands.with_variances(bands.variances * ~_reach_silence(sample, bands.rows)))
    return replace(quiet, noise=plain.noise + 0.1 * ripple * sample.silent)


def first_claim(
    sample: Sample, process: Process, waves: Waves, elsewhere: float = ELSEWHERE, in_silence: float = IN_SILENCE
) -> Process:
    """With little room for the bands that could mimic these waves: those of 0.2 to 4 of their radians."""
    bands = process.terms["bands"]
    radians = bands.rows.sum(axis=1) / bands.rows.max(axis=1) * sample.bins.width / np.sqrt(2 * np.pi) * waves.typical
    factors = np.where(_reach_silence(sample, bands.rows), in_silence, elsewhere)
    return process.with_term(
        "bands", bands.with_variances(bands.variances * np.where((radians > 0.2) & (radians < 4), factors, 1))
    )


def _reach_silence(sample: Sample, rows: np.ndarray) -> np.ndarray:
    """Narrow bands that lie mostly in the silent ranges, and broad ones that reach into them."""
    return rows**2 @ sample.silent / np.vecdot(rows, rows) > np.where(rows.sum(axis=1) < 10, 0.7, 0.1)
