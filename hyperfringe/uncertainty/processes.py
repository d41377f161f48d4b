"""Random curves: ones that look like what a silent range holds, and plain smooth ones. A row is a draw."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, median_filter

DRAWS = 64
TAPER = 40.0  # cm-1 over which a range fades at its ends, where its neighbours' wings are
SLOW = 50.0  # cm-1; at half this period noise is still white, and what else a fit leaves is slower
SHARP = 4.0  # cm-1: the step at which lines and noise show, but bands hardly do
NEARBY = 100.0  # cm-1 of one spectrum that tell how large those are


class Power(NamedTuple):
    """Over the frequencies of a Fourier transform."""

    noise: np.ndarray
    slow: np.ndarray  # beyond the noise


def power_in(rows: np.ndarray, chosen: np.ndarray, step: float) -> Power:
    """The rows' mean periodogram in the chosen points."""
    window = chosen * np.maximum(2 * gaussian_filter1d(chosen * 1.0, TAPER / step, mode="constant") - 0.8, 0.05)
    length = 2 * fft.next_fast_len(chosen.size, real=True)
    power = np.mean(np.abs(fft.rfft(rows * window, length)) ** 2, axis=0) / (window @ window)
    edge = int(np.clip(length * step / SLOW, 1, power.size // 2))
    noise = np.r_[np.full(edge, np.median(power[edge : 2 * edge])), power[edge:]]
    return Power(noise, np.maximum(power - noise, 0))


def with_power(power: np.ndarray, points: int, random: np.random.Generator) -> np.ndarray:
    """Of random phases, so that the draws' mean square is exact."""
    length = 2 * (power.size - 1)
    phases = np.exp(2j * np.pi * random.random((DRAWS, power.size)))
    return fft.irfft(np.sqrt(power * length) * phases, length)[:, :points]


def smooth_curves(points: int, width: float, random: np.random.Generator) -> np.ndarray:
    """Of unit variance. Points ``width`` apart are alike."""
    frequencies = fft.rfftfreq(2 * fft.next_fast_len(points, real=True))
    power = np.exp(-2 * (np.pi * width * frequencies) ** 2)
    return with_power(power / power.mean(), points, random)


def mixtures(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each row times a random sign, added up."""
    return random.choice([-1.0, 1.0], (DRAWS, len(rows))) @ rows


def sharp_detail(rows: np.ndarray, step: float) -> np.ndarray:
    """Fourth differences, scaled to keep the variance of white noise."""
    lag = max(1, min(round(SHARP / step), rows.shape[-1] // 8))
    for _ in range(4):
        rows = rows[..., lag:] - rows[..., :-lag]
    return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(2 * lag, 2 * lag)], mode="reflect") / np.sqrt(70)


def local_size(rows: np.ndarray, step: float) -> np.ndarray:
    """The standard deviation of their sharp detail around each point, which a few bands do not change."""
    typical = np.median(np.abs(sharp_detail(rows, step)), axis=0)
    window = max(round(NEARBY / step / np.sqrt(len(rows))), 5)
    return gaussian_filter1d(median_filter(typical, window, mode="mirror"), window / 6, mode="nearest") / 0.6745
