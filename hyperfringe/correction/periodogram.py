"""The one finder of sinusoids: least-squares probes, the top of a peak, and the dominant period of many spectra."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from hyperfringe.correction.rows import polynomials, sinusoids, step_of, without

STEPS_A_PERIOD = 3  # frequencies that are tried for each further period over a range
OVERSAMPLING = 4
HARMONICS = 4
FEWEST_PERIODS = 2.0  # a band over a parabola makes 1.75
FEWEST_IF_STRAIGHT = 1.4  # periods
STRAIGHT = 0.2  # the baseline's largest bend then, over the wave's amplitude
SIGNIFICANT = 30.0  # times the spectrum's own power near that frequency; noise reaches about 10 somewhere
WEAKER_HALF = 0.2  # of the stronger half's wave; a group of bands lies in one half
MANY_PERIODS = 6.0  # more than any row of bands has
PERIODS_FOR_ANY_SHAPE = 8.0  # a wave of not so many may leave (periods / this)^3 unexplained
FADES = (3.0, 9.0, 27.0, 1 / 3, 1 / 9)  # by which a wave may weaken from one end of the region to the other
FEWEST_IF_FADING = 3.0  # periods


class Doubt(IntEnum):
    """Why a wave is not taken for a fringe."""

    NONE = 0
    TOO_FEW_PERIODS = 1
    TOO_WEAK = 2
    ONLY_IN_PART_OF_THE_REGION = 3
    IRREGULAR = 4
    LIKE_A_ROW_OF_BANDS = 5
    NO_USABLE_SPECTRUM = 6


class Sinusoid(NamedTuple):
    frequency: np.ndarray
    uncertainty: np.ndarray
    amplitude: np.ndarray
    reason: np.ndarray  # a Doubt for each

    @property
    def is_fringe(self) -> np.ndarray:
        return self.reason == Doubt.NONE


def probes_for(nu: np.ndarray, frequencies: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Shaped (2, frequencies, points). The squares of a spectrum's products with a pair add up to what it explains."""
    waves = without(sinusoids(frequencies, nu), baseline)
    return orthonormal_pairs(waves[::2], waves[1::2])[0]


def orthonormal_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row of the first with the same of the second; and the mean of their squared norms before."""
    energies = (np.vecdot(first, first) + np.vecdot(second, second)) / 2 + 1e-30
    first = first / np.sqrt(np.vecdot(first, first) + 1e-6 * energies)[:, None]
    second = second - np.vecdot(second, first)[:, None] * first
    return np.array([first, second / np.sqrt(np.vecdot(second, second) + 1e-6 * energies)[:, None]]), energies


def peak_offsets(powers: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps from each row's peak to the top of the Gaussian through it and its neighbours, and the height there."""
    near = np.take_along_axis(powers, np.clip(peaks[:, None] + [-1, 0, 1], 0, powers.shape[1] - 1), axis=1)
    left, top, right = np.log(near.T.astype(float) + 1e-300)
    offsets = np.clip((left - right) / np.minimum(2 * (left + right - 2 * top), -1e-9), -0.5, 0.5)
    offsets *= (peaks > 0) & (peaks < powers.shape[1] - 1)
    return offsets, np.exp(top + (right - left) * offsets / 4)


def fastest_fringe(nu: np.ndarray, spectra: np.ndarray) -> float:
    """The highest frequency at which one spectrum in fifty has a peak that stands out and exceeds its noise; or 0."""
    steps = np.diff(spectra) * np.hanning(nu.size - 1).astype(np.float32)
    frequencies, power = _power(nu[1:], steps, oversampling=2)
    ground = np.exp(uniform_filter1d(np.log(power + 1e-30), 81, mode="reflect") + np.euler_gamma)
    noise = np.median(power, axis=1, keepdims=True) / np.log(2)
    is_peak = (power > SIGNIFICANT * ground) & (power > nu.size / 16 * noise * (frequencies * step_of(nu)) ** 2)
    return float(np.quantile((frequencies * is_peak).max(axis=1), 0.98))


def clearest_window(axis: np.ndarray, spectra: np.ndarray, edges: int = 16) -> slice:
    """The stretch of the axis in which one sinusoid explains the spectra best, over the most periods."""
    places = np.unique(np.searchsorted(axis, np.linspace(axis[0], axis[-1], edges + 1), "right") - 1)
    windows = [slice(start, stop + 1) for start in places for stop in places if stop - start >= 24]

    def clarity(window: slice) -> float:
        frequencies, shares = _scan(axis[window], spectra[:, window])
        best = shares[:, : max(1, shares.shape[1] // 2)].argmax(axis=1)  # faster ripples are mostly the instrument's
        periods = frequencies[best] * np.ptp(axis[window]) / (2 * np.pi)
        explained = np.minimum(shares[np.arange(len(best)), best], 0.98)
        return float(np.sum((periods - 1) ** 1.5 * -np.log(1 - explained) * explained))

    return max(windows, key=clarity, default=slice(None))


def dominant_sinusoid(axis: np.ndarray, spectra: np.ndarray) -> Sinusoid:
    """The least-squares frequency of a wave and its harmonics over a parabola."""
    frequencies, shares = _scan(axis, spectra)
    frequency, one_period = frequencies[_fundamental(frequencies, shares)], 2 * np.pi / np.ptp(axis)
    centred, baseline = axis - axis.mean(), polynomials(axis, 2)
    target, orders = without(spectra.astype(float), baseline), np.arange(1, HARMONICS + 1)
    # Harmonics past the sampling limit would fold back and could pose as the fundamental.
    sampled = (orders * frequency[:, None] * np.median(np.diff(axis)) < 3.0) | (orders == 1)
    for _ in range(6):
        waves = np.exp(1j * np.outer(frequency, centred))[:, None].repeat(HARMONICS, 1).cumprod(1) * sampled[..., None]
        columns = without(np.concatenate([waves.real, waves.imag], axis=1), baseline)
        inverse = np.linalg.inv(columns @ columns.mT + 1e-9 * axis.size * np.eye(2 * HARMONICS))
        weights = _weights(inverse, columns, target)
        rest = target - (weights[:, None] @ columns)[:, 0]
        phasors = weights[:, :HARMONICS] - 1j * weights[:, HARMONICS:]
        slope = without(((1j * orders * phasors)[:, None] @ waves)[:, 0].real * centred, baseline)
        slope -= (_weights(inverse, columns, slope)[:, None] @ columns)[:, 0]
        leverage = np.maximum(np.vecdot(slope, slope), 1e-300)
        frequency = frequency + np.clip(np.vecdot(slope, rest) / leverage, -one_period / 4, one_period / 4)

    amplitude, periods = np.abs(phasors[:, 0]), frequency / one_period
    noise = _noise_near(axis, rest, frequency) + (1e-7 * np.abs(spectra).max(axis=1)) ** 2
    halves = [np.abs(np.vecdot(waves[:, 0, half], target[:, half])) for half in (centred < 0, centred >= 0)]
    overtones = 0.5 * np.sum(np.abs(phasors[:, 1:]) ** 2, axis=1) / 2  # they can mimic a band, so they count a little
    wave = (phasors[:, :1, None] * waves[:, :1]).real[:, 0]
    bend = np.abs(np.linalg.lstsq(baseline.T, (spectra - wave).T)[0][2])
    power, unexplained = amplitude**2 / 2, _smooth_power(rest) + overtones
    passes = {
        Doubt.TOO_FEW_PERIODS: periods >= np.where(bend < STRAIGHT * amplitude, FEWEST_IF_STRAIGHT, FEWEST_PERIODS),
        Doubt.TOO_WEAK: power * axis.size / 2 > SIGNIFICANT * noise,
        Doubt.ONLY_IN_PART_OF_THE_REGION: np.minimum(*halves) > WEAKER_HALF * np.maximum(*halves),
        Doubt.IRREGULAR: (periods > MANY_PERIODS) | (unexplained < power * (periods / PERIODS_FOR_ANY_SHAPE) ** 3),
    }
    reason = np.select([~passed for passed in passes.values()], list(passes), Doubt.NONE)
    return Sinusoid(frequency, np.sqrt(noise / leverage), amplitude, reason)


def steady_or_fading(axis: np.ndarray, spectra: np.ndarray) -> Sinusoid:
    """Where no steady wave is a fringe, the best that is one once a fade is divided out.

    On a doped substrate, or in a rough layer, a fringe can lose nine tenths of its size along the region.
    """
    found = dominant_sinusoid(axis, spectra)
    doubted = np.flatnonzero(~found.is_fringe)
    for fade in FADES if doubted.size else ():
        gain = fade ** ((axis - axis.mean()) / np.ptp(axis))
        trial = dominant_sinusoid(axis, without(spectra[doubted] * gain, polynomials(axis, 2) * gain))
        is_better = ~found.is_fringe[doubted] | (trial.uncertainty < found.uncertainty[doubted])
        chosen = trial.is_fringe & is_better & (trial.frequency * np.ptp(axis) > 2 * np.pi * FEWEST_IF_FADING)
        for known, new in zip(found, trial, strict=True):
            known[doubted[chosen]] = new[chosen]
    return found


def quiet_amplitude(axis: np.ndarray, spectra: np.ndarray, length: float) -> np.ndarray:
    """How much each spectrum wiggles in its calmer stretches of a given length, which hold fringes but no bands."""
    starts = np.arange(axis[0], axis[-1] - 0.99 * length, length / 2)
    windows = [slice(*np.searchsorted(axis, [start, start + length])) for start in starts]
    wiggles = [without(spectra[:, w], polynomials(axis[w], 1)).std(axis=1) for w in windows if w.stop - w.start > 4]
    return np.sqrt(2) * np.percentile(wiggles, 20, axis=0) if wiggles else np.full(len(spectra), np.inf)


def _weights(inverse: np.ndarray, columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    return (inverse @ (columns @ target[..., None]))[..., 0]


def _power(axis: np.ndarray, spectra: np.ndarray, oversampling: int = OVERSAMPLING) -> tuple[np.ndarray, np.ndarray]:
    """The periodogram, in which white noise has its variance for a mean. Points go to the nearest of a fine grid."""
    step = np.median(np.diff(axis))
    place = (axis - axis[0]) / step
    fine = 1 if np.abs(place - place.round()).max() < 0.15 else 4
    length = fft.next_fast_len(oversampling * fine * int(place[-1] + 1), real=True)
    gridded = np.zeros((len(spectra), round(fine * place[-1]) + 1), np.float32)
    gridded[:, np.round(fine * place).astype(int)] = spectra
    modes = fft.rfft(gridded, length)[:, : length // (2 * fine)]
    return 2 * np.pi * fine / (length * step) * np.arange(modes.shape[1]), np.abs(modes) ** 2 / axis.size


def _scan(axis: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and about which share of each spectrum's variance a sinusoid of each explains."""
    detrended = without(spectra.astype(float), polynomials(axis, 2))
    frequencies, power = _power(axis, detrended)
    allowed = (frequencies * np.ptp(axis) > 2 * np.pi * 1.2) & (frequencies < 0.85 * frequencies[-1])
    return frequencies[allowed], 2 * power[:, allowed] / np.maximum(np.vecdot(detrended, detrended), 1e-300)[:, None]


def _fundamental(frequencies: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The highest peak, or the whole fraction of its frequency that is a strong peak too, as in a comb of lines."""
    pixels, best = np.arange(len(shares)), shares.argmax(axis=1)
    chosen, step = best, frequencies[1] - frequencies[0]
    for harmonic in range(2, 13):
        near = np.round((frequencies[best] / harmonic - frequencies[0]) / step).astype(int)
        apart = frequencies[best] * (1 - 1 / harmonic) > 3 * OVERSAMPLING * step
        strong = shares[pixels, np.maximum(near, 0)] > 0.4 * shares[pixels, best]
        chosen = np.where((near > 0) & apart & strong, near, chosen)
    return chosen


def _noise_near(axis: np.ndarray, rest: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The residual's power around the fringe's frequency: bands and smoothing make it anything but white."""
    frequencies, power = _power(axis, rest)
    distance = np.abs(frequencies - frequency[:, None]) * np.ptp(axis) / (2 * np.pi)
    near = (distance < 8) & (frequencies * np.ptp(axis) > np.pi)
    # The fit has taken a bin's worth of noise for each wave in reach, and another for its frequency and the baseline.
    fitted = np.minimum(1 + 8 * 2 * np.pi / (frequency * np.ptp(axis)), HARMONICS) + 1
    bins = near.sum(axis=1) * frequencies[1] * np.ptp(axis) / (2 * np.pi)
    return (power * near).sum(axis=1) / np.maximum(near.sum(axis=1), 1) * bins / np.maximum(bins - fitted, 1)


def _smooth_power(rest: np.ndarray) -> np.ndarray:
    """The variance that is not point-to-point noise."""
    return np.mean(rest[:, 2:] * rest[:, :-2], axis=1)
