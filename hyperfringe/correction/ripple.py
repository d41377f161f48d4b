"""Whether ripple is a fringe, by the plainest test there is: one sinusoid over a smooth baseline.

Over one or two periods a sinusoid fits many a curve, and over three many a row of bands. So the fewer its periods, the
more of the ripple it must explain.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import polynomials, sinusoids, water_absorbance, without
from hyperfringe.correction.check_kernels import levelled, strongest_waves
from hyperfringe.correction.periodogram import noise_variance
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.products import Matrix, beside, dense
from hyperfringe.regions import in_regions, runs

MARGIN = 0.06  # of a silent range at either end, where wings reach
FEWEST_BINS = 16
SIGNIFICANT = 30.0  # times the variance of a bin's noise, that a sinusoid must explain
# (periods / these)^2 of the ripple's variance may be left: where bands are unlikely, and among them
IN_SILENCE, AMONG_BANDS = 6.5, 16.0
MOST_LEFT = 0.4
SHORTEST_WINDOW, NEXT_WINDOW = 360.0, 1.4  # cm-1, and the factor from one length to the next
WINDOW_PERIODS = (3.8, 6.5)
STEPS_IN_SILENCE, STEPS_AMONG_BANDS = 8, 3  # frequencies that are tried for each further period


class Ripple(NamedTuple):
    """Of each spectrum."""

    amplitude: np.ndarray  # of the sinusoid
    is_fringe: np.ndarray


@dataclass(frozen=True)
class SinusoidTest:
    bins: np.ndarray  # those that are looked at
    runs: np.ndarray  # the same as starts and stops
    most_left: np.ndarray  # of the ripple's variance, at each frequency
    in_silence: bool  # only there is noise not counted as left: among bands, narrow ones would pass for it
    baseline: np.ndarray  # orthonormal rows
    scores: Matrix  # along those, and along an orthonormal pair for each frequency

    def __call__(self, binned: np.ndarray, floor: float = 0) -> Ripple:
        """A spectrum that is too flat for a sinusoid above the ``floor`` is passed over."""
        found = Ripple(np.zeros(len(binned)), np.zeros(len(binned), bool))
        pixels, values = levelled(binned, self.runs, floor**2 / 2)
        place, explained, power = strongest_waves(values, self.scores(values), len(self.baseline))
        found.amplitude[pixels] = np.sqrt(2 * explained / self.bins.size)
        least = 1 - np.interp(place, np.arange(self.most_left.size), self.most_left)
        # The slowest frequency stands for all that are slower still.
        is_wave = (place > 0) & (explained > (0.2 if self.in_silence else least) * power)
        if (waves := np.flatnonzero(is_wave & (found.amplitude[pixels] > floor))).size:
            noise = noise_variance(beside(values[waves], self.baseline))
            ripple = power[waves] - self.bins.size * noise if self.in_silence else power[waves]
            is_regular = explained[waves] > least[waves] * ripple
            found.is_fringe[pixels[waves]] = is_regular & (explained[waves] > SIGNIFICANT * noise + 1e-12)
        return found


def silent_tests(centres: np.ndarray, silent: np.ndarray, highest: float) -> list[SinusoidTest]:
    """Of the silent bins as a whole, over a line and over a cubic. Only there can a slow fringe be seen."""
    stretches = runs(centres, silent | (in_regions(centres, CARBON_DIOXIDE) & silent.any()), across_gaps=True)
    chosen = silent & ~in_regions(centres, CARBON_DIOXIDE)
    for run in stretches:
        margin = round(MARGIN * (run.stop - run.start))
        chosen[run.start : run.start + margin] = chosen[run.stop - margin : run.stop] = False
    if chosen.sum() < FEWEST_BINS:
        return []
    bins, length = np.flatnonzero(chosen), max(np.ptp(centres[run]) for run in stretches)
    most = max(highest * length / (2 * np.pi), 3)
    return [
        _test(centres, bins, length, (0.8, 4), 1, in_silence=True),
        _test(centres, bins, length, (2.4, most), 3, in_silence=True),
    ]


def window_tests(centres: np.ndarray, highest: float) -> list[SinusoidTest]:
    """Of overlapping windows all along the axis, each for the waves of which it holds a few periods."""
    tests, length, width = [], SHORTEST_WINDOW, np.median(np.diff(centres))
    periods = (WINDOW_PERIODS[0], max(highest * length / (2 * np.pi), WINDOW_PERIODS[1]))
    while length <= np.ptp(centres):
        for start in np.linspace(centres[0], centres[-1] - length, int(3 * np.ptp(centres) / length) - 1):
            bins = np.flatnonzero(in_regions(centres, [(start, start + length)]) & ~in_regions(centres, CARBON_DIOXIDE))
            if bins.size >= max(FEWEST_BINS, 0.75 * length / width):
                tests.append(_test(centres, bins, length, periods, 4, in_silence=False))
        length, periods = length * NEXT_WINDOW, WINDOW_PERIODS
    return tests


def _test(
    centres: np.ndarray, bins: np.ndarray, length: float, limits: tuple[float, float], degree: int, in_silence: bool
) -> SinusoidTest:
    nu = centres[bins]
    baseline = np.linalg.qr(np.vstack([polynomials(nu, degree), water_absorbance(nu)]).T)[0].T
    strictness, steps = (IN_SILENCE, STEPS_IN_SILENCE) if in_silence else (AMONG_BANDS, STEPS_AMONG_BANDS)
    step = length / np.ptp(nu) / steps
    periods = np.arange(limits[0] - step / 2 * (not in_silence), limits[1], step)
    waves = without(sinusoids(2 * np.pi * periods / length, nu), baseline)
    pairs = np.linalg.qr(waves.reshape(periods.size, 2, -1).mT)[0]
    most_left = np.minimum((np.minimum(periods, WINDOW_PERIODS[1]) / strictness) ** 2, MOST_LEFT)
    breaks = np.flatnonzero(np.diff(bins) > 1)
    edges = np.c_[bins[np.r_[0, breaks + 1]], bins[np.r_[breaks, -1]] + 1]
    scores = dense(np.vstack([baseline, pairs[..., 0], pairs[..., 1]]))
    return SinusoidTest(bins, edges, most_left, in_silence, baseline, scores)
