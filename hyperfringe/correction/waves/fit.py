"""Each pixel's wave, and one step of learning the variances from those.

A whitened spectrum is compared with the family's wave at every frequency. That gives the likeliest frequency, the size
of the wave, and the probability that the pixel has one at all. The rows at that frequency are then fitted by ridge
regression, and count by that probability.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.special import softmax

from hyperfringe.correction.periodogram import STEPS_A_PERIOD, orthonormal_pairs, peak_offsets
from hyperfringe.correction.waves.family import FAINTEST_HARMONIC, PLAIN, REFLECTED, Waves
from hyperfringe.fitting.process import Process, update_variances
from hyperfringe.fitting.variances import gains

ABSENT = 1e-3  # a wave that is less probable is not fitted
NODES_A_STEP = 5  # frequencies at which rows are made, for each one that is tried; the tilted envelope does the rest


class WaveFit(NamedTuple):
    """Some pixels under a process and a family, a row for each."""

    process: Process
    waves: Waves
    frequencies: np.ndarray
    shares: np.ndarray  # the probability of each of the family's frequencies
    sizes: np.ndarray  # the variance of the wave's first weight
    weights: np.ndarray  # of its rows
    residuals: np.ndarray  # whitened
    factors: np.ndarray  # on all variances
    evidence: np.ndarray  # the log of each one's likelihood
    determined: np.ndarray  # the share of each row's weight that the data determine, summed over the pixels
    taken: np.ndarray  # rows whose covariance is what the waves take of whitened noise

    def fringes(self, waves: Waves | None = None) -> np.ndarray:
        """Binned; or as other ``waves`` have them."""
        waves = waves or self.waves
        fringes, has_wave = np.zeros((len(self.weights), waves.path.size)), self.weights.any(axis=1)
        for frequency in np.unique(self.frequencies[has_wave]):
            pixels = has_wave & (self.frequencies == frequency)
            fringes[pixels] = self.weights[pixels] @ waves.rows(frequency)
        return fringes


def fit_waves(process: Process, waves: Waves, spectra: np.ndarray) -> WaveFit:
    white = process.whiten(spectra)
    frequencies, shares, sizes, evidence = _likeliest(process, waves, white)
    presence, noise, residuals = shares.sum(axis=1), process.misfits(white), white.copy()
    used = np.flatnonzero(np.tile(waves.envelopes.variances, 2))
    weights, determined = np.zeros((len(white), 2 * waves.harmonics.size)), np.zeros(2 * waves.harmonics.size)
    taken = [white[:0]]
    for frequency in np.unique(frequencies[presence >= ABSENT]):
        pixels = np.flatnonzero((frequencies == frequency) & (presence >= ABSENT))
        rows = (waves.rows(frequency)[used] @ process.whitener.T).astype(float)
        strengths, mixing = np.linalg.eigh(rows @ rows.T)
        kept = strengths > max(1e-10 * strengths[-1], 1e-30)
        strengths, mixing = strengths[kept], mixing.T[kept]
        directions = mixing @ rows / np.sqrt(strengths[:, None])
        along = white[pixels] @ directions.T
        left = process.misfits(white[pixels] - along @ directions)  # a strong wave is most of what seemed to be noise
        ratios = np.outer(sizes[pixels] / np.maximum(np.minimum(noise[pixels], left), 1e-3), strengths)
        seen = presence[pixels, None] * ratios / (1 + ratios)
        residuals[pixels] -= along * seen @ directions
        weights[np.ix_(pixels, used)] = along * seen / np.sqrt(strengths) @ mixing
        evidence[pixels] += np.log(np.maximum(1 - seen, 1e-12)).sum(axis=1) / 2
        determined[used] += seen.sum(axis=0) @ mixing**2
        taken.append((directions * np.sqrt(seen.sum(axis=0))[:, None])[seen.sum(axis=0) > 0.01].astype(np.float32))
    with_prior = np.maximum(np.vecdot(white - residuals, residuals), 0) / (process.whitening.freedom + 4)
    likelihoods, factors = process.log_likelihoods(process.misfits(residuals) + with_prior)
    found = frequencies, shares, sizes, weights, residuals, factors, evidence + likelihoods
    return WaveFit(process, waves, *found, determined, np.vstack(taken))


def learn_waves(process: Process, waves: Waves, spectra: np.ndarray, steps: int) -> WaveFit:
    """With the variances of the process and the envelopes, and the odds of the frequencies, that the spectra show."""
    fit = fit_waves(process, waves, spectra)
    for _ in range(steps):
        white = fit.residuals / np.sqrt(fit.factors[:, None], dtype=np.float32)
        fit = fit_waves(update_variances(fit.process, white, fit.taken), _update_family(fit), spectra)
    return fit


def log_gain(ratio: np.ndarray) -> np.ndarray:
    """The log evidence for two rows of the best variance, whose power is this many times that of chance."""
    ratio = np.maximum(ratio, 1)
    return ratio - 1 - np.log(ratio)


def _likeliest(process: Process, waves: Waves, white: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each pixel's frequency, the probabilities of all, its wave's variance, and the log prior of that choice."""
    first, last = np.flatnonzero(waves.odds >= 1e-3 * waves.odds.max())[[0, -1]]
    tried, pixels = slice(max(first - 2, 0), last + 3), np.arange(len(white))
    probes, odds, noise = waves.trips(waves.frequencies[tried]), waves.odds[tried], process.misfits(white)
    pairs, energies = orthonormal_pairs(*(part @ process.whitener.T for part in (probes.real, probes.imag)))
    power = chance = np.square(white @ pairs.mT).mean(axis=0)
    if not waves.typical:  # a stray wave counts only as far as it stands above its neighbours
        around, peak = (count * uniform_filter1d(power, count * STEPS_A_PERIOD, mode="reflect") for count in (25, 3))
        chance = (around - peak) / 22
    scores = log_gain(power / np.maximum(noise[:, None], chance * (not waves.typical))) + np.log(odds + 1e-30)
    shares = np.zeros((len(white), waves.odds.size))
    shares[:, tried] = softmax(np.c_[scores, np.zeros(len(white))], axis=1)[:, :-1]
    near = np.clip(scores.argmax(axis=1)[:, None] + [-1, 0, 1], 0, odds.size - 1)
    best = near[pixels, power[pixels[:, None], near].argmax(axis=1)]

    nodes = NODES_A_STEP * max(1, waves.harmonics[waves.envelopes.variances > FAINTEST_HARMONIC].max() // 2)
    step = (waves.frequencies[1] - waves.frequencies[0]) / nodes
    frequencies = waves.frequencies[tried][0] + step * np.round(nodes * (best + peak_offsets(power, best)[0]))
    sizes = np.maximum(power[pixels, best] - noise, 0.1 * noise) / energies[best]
    log_prior = shares.sum(axis=1) * np.log(STEPS_A_PERIOD * odds[best] + 1e-30) - np.log1p(odds.sum())
    return frequencies, shares, sizes, np.minimum(log_prior, 0)


def _update_family(fit: WaveFit) -> Waves:
    """MacKay's rule for the envelopes, which drops idle ones. Other pixels may have frequencies near these pixels'."""
    waves, envelopes, count = fit.waves, fit.waves.envelopes, len(fit.weights)
    squares = np.sum(fit.weights**2 / fit.sizes[:, None], axis=0)
    squares, determined = (values.reshape(2, -1).sum(axis=0) for values in (squares, fit.determined))
    factors = gains(envelopes.places, squares, determined, 1e-3, cost=0.5)
    variances = envelopes.variances * factors * ((determined > 0.0025 * count) | (factors >= 1))
    variances[REFLECTED + 1 :] = np.minimum(variances[REFLECTED + 1 :], 0.3)
    variances[PLAIN] = 1

    seen, width = fit.shares.sum(axis=0), waves.typical / (waves.frequencies[1] - waves.frequencies[0])
    spreads = {0.0: 0.45, 0.1: 0.45, 0.25: 0.1}  # as a share of the frequency, and the share of the pixels with each
    spread = sum(share * gaussian_filter1d(seen, 1 + off * width, mode="nearest") for off, share in spreads.items())
    odds = (spread * (waves.frequencies > waves.typical / 2.5) + 1e-9) / (count - seen.sum() + 0.3)
    return replace(waves, envelopes=envelopes.with_variances(variances), odds=odds)
