"""First guesses at a sample's waves. The likelihood has many peaks, so learning starts from each and keeps the best."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.special import logsumexp

from hyperfringe.correction.fringes.adaptive.learning import Model
from hyperfringe.correction.fringes.adaptive.own_terms import log_gain
from hyperfringe.correction.fringes.adaptive.path import dispersion
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.correction.fringes.adaptive.waves import Waves, first_waves, round_trips

DISPERSIONS = (0.0, 30.0, 90.0, 220.0)  # cm-1 by which the path is shorter at 1500 cm-1, for bands below the range
FADING = 1500.0  # cm-1 over which a wave that fades falls to 1/e
PRESENT = 1e3  # the odds of a wave in each pixel, at the start
EXACT_ENERGIES = 40  # frequencies at which a probe's energy is computed; it is smooth between them
RIDGE_PIXELS, RIDGE_PERIODS, RIDGE_STEP = 6, 5, 0.04  # the last is that of the log frequency
PURE, BEND = 1.2, 3.0  # what a period of the ridge must gain, and what a unit change of its log frequency costs


def steady_waves(space: Space, model: Model, binned: np.ndarray, sample: np.ndarray) -> Waves:
    """The plain shape and the frequencies that stand out most from what the model expects, in all pixels together."""
    nu, frequencies = space.bins.centres, space.frequencies
    white = binned @ model.whitening.matrix.T
    filtered = white @ model.whitening.matrix / np.sqrt(np.mean(white**2, axis=1, keepdims=True) + 1e-30)
    exact = np.unique(np.geomspace(1, frequencies.size, EXACT_ENERGIES).round().astype(int) - 1)
    candidates = []
    for shorter in DISPERSIONS:
        bent = shorter * dispersion(nu)[0]
        trips = round_trips(frequencies, space.binned_path + bent)
        for faded in (0 * nu, nu / FADING):
            for absorbed in (0 * sample, sample):
                extra = _centred(absorbed + 1j * faded)
                probes = trips * np.exp(1j * extra).astype(np.complex64)
                energies = sum(
                    np.square(part[exact] @ model.whitener.T).sum(axis=1) for part in (probes.real, probes.imag)
                )
                energies = np.exp(np.interp(frequencies, frequencies[exact], np.log(energies + 1e-30)))
                evidence, shares = _pooled(frequencies, log_gain(np.abs(filtered @ probes.T) ** 2 / energies))
                candidates.append((evidence - shorter / 200 - 0.5 * faded.any(), shares, bent, extra))
    _, shares, bent, extra = max(candidates, key=lambda candidate: candidate[0])
    typical = float(np.quantile(frequencies, 0.5, weights=shares, method="inverted_cdf"))
    shares = shares * (np.abs(np.log(frequencies / typical)) < 0.6)  # under an octave, so no harmonic takes over
    return first_waves(space, typical, bent + extra / typical, PRESENT * gaussian_filter1d(shares, 2), sample)


def _centred(phase: np.ndarray) -> np.ndarray:
    return phase - np.median(phase.real) - 1j * np.median(phase.imag)


def _pooled(frequencies: np.ndarray, gains: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean evidence for one wave in each pixel, and the share of the pixels at each frequency.

    A harmonic counts for its fundamental, as far as the one before it stands out too.
    """
    total, before, near = gains, gains, maximum_filter1d(gains, 3)
    for harmonic in (2, 3):
        found = np.array([np.interp(harmonic * frequencies, frequencies, row, right=0) for row in near])
        before = np.minimum(before, found)
        total = total + np.maximum(before - 2, 0)
    prior = first = 1 / frequencies / np.sum(1 / frequencies)
    for _ in range(4):
        evidence = logsumexp(total + np.log(prior), axis=1, keepdims=True)
        shares = np.mean(prior * np.exp(np.minimum(total - evidence, 100)), axis=0)
        prior = gaussian_filter1d(shares, 2, mode="nearest") + 1e-3 * first
    return float(evidence.mean()), shares


def wandering_waves(space: Space, binned: np.ndarray, sample: np.ndarray) -> Waves | None:
    """Along the ridge on which the spectra are most like a sinusoid, a few periods at a time. None without one."""
    nu, width = space.bins.centres, space.bins.width
    slowest = max(RIDGE_PERIODS * space.one_period, space.frequencies[0])
    frequencies, even = (
        np.exp(np.arange(np.log(slowest), np.log(space.frequencies[-1]), RIDGE_STEP)),
        np.arange(nu[0], nu[-1], width),
    )
    if not frequencies.size:
        return None
    known = np.abs(even[:, None] - nu).min(axis=1) < width
    spectra = np.array([np.interp(even, nu, row) for row in binned[:RIDGE_PIXELS]])
    gains, sizes = np.stack([_local_wave(spectra, known, x * width) for x in frequencies], axis=1)
    ridge = _best_ridge(gains, np.log(frequencies))
    gains, sizes = (values[ridge, np.arange(even.size)] for values in (gains, sizes))
    if gains.sum() < 1:
        return None
    typical, clear = float(np.exp(np.average(np.log(frequencies[ridge]), weights=gains))), gains > 0
    local, log_size = (
        gaussian_filter1d(np.interp(even, even[clear], values[clear]), 4 / typical / width, mode="nearest")
        for values in (frequencies[ridge], np.log(sizes + 1e-30))
    )
    path = np.interp(nu, even, np.cumsum(local) * width - 1j * log_size) / typical
    odds = np.exp(-0.5 * ((space.frequencies - typical) / (0.1 * typical + space.one_period)) ** 2)
    return first_waves(space, typical, path - space.binned_path, PRESENT * odds / odds.sum(), sample)


def _local_wave(spectra: np.ndarray, known: np.ndarray, step: float) -> np.ndarray:
    """For a wave of ``step`` radians a bin: what it gains in each bin, and its amplitude there."""
    period = 2 * np.pi / step

    def local_mean(values: np.ndarray, width: float) -> np.ndarray:
        """With a Gaussian window, whose transform is a Gaussian too."""
        length = fft.next_fast_len(known.size + round(5 * width))
        radians = 2 * np.pi * width * fft.fftfreq(length)
        window = np.sqrt(2 * np.pi) * width * np.exp(-0.5 * np.minimum(radians**2, 99))
        sums = fft.ifft(fft.fft(np.vstack([values, np.ones(known.size)]) * known, length) * window)[:, : known.size]
        return sums[:-1] / np.maximum(sums[-1].real, 1e-3)

    for _ in range(2):
        spectra = spectra - local_mean(spectra, 0.4 * period).real
    power = 2 * np.abs(local_mean(spectra * np.exp(-1j * step * np.arange(known.size)), period)) ** 2
    whole = np.maximum(local_mean(spectra**2, period).real, 1e-12 * np.mean(spectra**2) + 1e-30)
    purity = np.clip(power / whole, 0, 0.99)
    gain = np.maximum(-np.log(1 - purity).mean(axis=0) - PURE, 0) / period * known
    return np.array([gain, np.sqrt(2 * power).mean(axis=0)])


def _best_ridge(gains: np.ndarray, log_frequencies: np.ndarray) -> np.ndarray:
    """For each column the row on the best way through, by Viterbi's algorithm."""
    costs, totals, origins = BEND * np.abs(np.subtract.outer(log_frequencies, log_frequencies)), 0 * log_frequencies, []
    for column in gains.T:
        reached = totals - costs
        origins.append(reached.argmax(axis=1))
        totals = reached.max(axis=1) + column
    ridge = [totals.argmax()]
    for origin in origins[:0:-1]:
        ridge.append(origin[ridge[-1]])
    return np.array(ridge[::-1])
