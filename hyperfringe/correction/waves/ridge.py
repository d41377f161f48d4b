"""A first guess at waves whose period drifts: the ridge of a wavelet transform, found by Viterbi's algorithm."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.sample import Sample
from hyperfringe.correction.waves.family import Waves, first_waves
from hyperfringe.correction.waves.starts import PRESENT

STEP = 0.04  # of the log frequency
PURE = 1.2  # what a period of the ridge must gain: a sinusoid then holds 70 % of the local variance
BEND = 3.0  # what a unit change of its log frequency costs


def wandering_waves(sample: Sample, frequencies: np.ndarray, of_bands: np.ndarray) -> list[Waves]:
    """Along the ridge on which the spectra are most like a sinusoid, a few periods at a time; if they have one."""
    nu, width, one_period = sample.nu, sample.bins.width, 2 * np.pi / np.ptp(sample.nu)
    logs = np.arange(np.log(max(5 * one_period, frequencies[0])), np.log(frequencies[-1]), STEP)
    if not logs.size:
        return []
    even = np.arange(nu[0], nu[-1], width)
    known = np.abs(even[:, None] - nu).min(axis=1) < width
    spectra = np.array([np.interp(even, nu, row) for row in sample.spectra[:6]])
    gains, sizes = np.stack([_local_wave(spectra, known, radians) for radians in np.exp(logs) * width], axis=1)
    ridge = _best_ridge(gains, logs)
    gains, sizes = (values[ridge, np.arange(even.size)] for values in (gains, sizes))
    if gains.sum() < 1:
        return []
    typical, clear = float(np.exp(np.average(logs[ridge], weights=gains))), gains > 0
    local, log_size = (
        gaussian_filter1d(np.interp(even, even[clear], values[clear]), 4 / typical / width, mode="nearest")
        for values in (np.exp(logs[ridge]), np.log(sizes + 1e-30))
    )
    path = np.interp(nu, even, np.cumsum(local) * width - 1j * log_size) / typical
    odds = np.exp(-0.5 * ((frequencies - typical) / (0.1 * typical + one_period)) ** 2)
    return [first_waves(sample.bins, frequencies, PRESENT * odds / odds.sum(), typical, path + nu[0]).through(of_bands)]


def _local_wave(spectra: np.ndarray, known: np.ndarray, radians: float) -> np.ndarray:
    """For a wave of so many radians a bin: what it gains in each bin, and its amplitude there."""
    period = 2 * np.pi / radians

    def local_mean(values: np.ndarray, width: float) -> np.ndarray:
        """With a Gaussian window, whose transform is a Gaussian too."""
        length = fft.next_fast_len(known.size + round(5 * width))
        window = np.exp(-0.5 * np.minimum((2 * np.pi * width * fft.fftfreq(length)) ** 2, 99))
        sums = fft.ifft(fft.fft(np.vstack([values, np.ones(known.size)]) * known, length) * window)[:, : known.size]
        return sums[:-1] / np.maximum(sums[-1].real, 1e-4)

    for _ in range(2):
        spectra = spectra - local_mean(spectra, 0.4 * period).real
    power = 2 * np.abs(local_mean(spectra * np.exp(-1j * radians * np.arange(known.size)), period)) ** 2
    whole = np.maximum(local_mean(spectra**2, period).real, 1e-12 * np.mean(spectra**2) + 1e-30)
    gain = np.maximum(-np.log(1 - np.clip(power / whole, 0, 0.99)).mean(axis=0) - PURE, 0) / period * known
    return np.array([gain, np.sqrt(2 * power).mean(axis=0)])


def _best_ridge(gains: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """For each column, the row on the best way through."""
    costs, totals, origins = BEND * np.abs(np.subtract.outer(logs, logs)), 0 * logs, []
    for column in gains.T:
        reached = totals - costs
        origins.append(reached.argmax(axis=1))
        totals = reached.max(axis=1) + column
    ridge = [totals.argmax()]
    for origin in origins[:0:-1]:
        ridge.append(origin[ridge[-1]])
    return np.array(ridge[::-1])
