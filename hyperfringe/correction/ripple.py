"""Whether ripple is a fringe, by the plainest test there is: one sinusoid over a smooth baseline.

Over one or two periods a sinusoid fits many a curve, such as the one that scattering adds. So the fewer its periods,
the more of the ripple it must explain.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.algebra import product
from hyperfringe.correction.basis import bumps, polynomials, sinusoids, water_absorbance, without
from hyperfringe.correction.periodogram import noise_variance
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.regions import in_regions, runs

MARGIN = 0.06  # of a silent range at either end, where wings reach
FEWEST_BINS = 16
SIGNIFICANT = 30.0  # times the variance of a bin's noise, that a sinusoid must explain


class Trial(NamedTuple):
    """A baseline to look over, and what a fringe must do there."""

    degree: int | None  # of a polynomial; None for bumps that follow all slow ripple
    fewest_periods: float
    most_left: float  # of the ripple's variance


OVER_A_LINE, OVER_A_CUBIC, OVER_ANY_CURVE = Trial(1, 0.9, 0.6), Trial(3, 2.5, 0.4), Trial(None, 6.5, 0.6)
IN_A_WINDOW = Trial(3, 3.0, 0.25)  # a few bands in a row are no sinusoid to within a quarter


class Ripple(NamedTuple):
    """Of each spectrum."""

    frequency: np.ndarray
    amplitude: np.ndarray  # of the sinusoid
    size: np.ndarray  # the RMS of all the ripple, without noise
    is_fringe: np.ndarray


@dataclass(frozen=True)
class SinusoidTest:
    trial: Trial
    bins: np.ndarray  # those that are looked at
    one_period: float
    frequencies: np.ndarray
    detrend: np.ndarray
    probes: np.ndarray  # an orthonormal pair for each frequency

    def __call__(self, binned: np.ndarray) -> Ripple:
        values = np.ascontiguousarray(binned[:, self.bins], np.float32)
        ripple = product(values - values[:, :1], self.detrend)
        powers = np.square(product(ripple, self.probes))
        powers = powers[:, ::2] + powers[:, 1::2]
        frequency, explained, noise = (
            self.frequencies[powers.argmax(axis=1)],
            powers.max(axis=1),
            noise_variance(ripple),
        )
        power = np.maximum(np.vecdot(ripple, ripple) - self.bins.size * noise, explained) + 1e-30
        periods = frequency / self.one_period
        is_regular = 1 - explained / power < np.minimum((periods / 4) ** 2, self.trial.most_left)
        is_fringe = (periods >= self.trial.fewest_periods) & (explained > SIGNIFICANT * noise + 1e-12) & is_regular
        return Ripple(frequency, np.sqrt(2 * explained / self.bins.size), np.sqrt(power / self.bins.size), is_fringe)


def silent_tests(
    centres: np.ndarray, silent: np.ndarray, highest: float, trials: tuple[Trial, ...]
) -> list[SinusoidTest]:
    """Tests of the silent bins as a whole, with periods counted in the longest range; none if those are too few."""
    stretches, chosen = runs(centres, silent | (in_regions(centres, CARBON_DIOXIDE) & silent.any())), silent.copy()
    for run in stretches:
        margin = round(MARGIN * (run.stop - run.start))
        chosen[run.start : run.start + margin] = chosen[run.stop - margin : run.stop] = False
    chosen &= ~in_regions(centres, CARBON_DIOXIDE)
    if chosen.sum() < FEWEST_BINS:
        return []
    length = max(np.ptp(centres[run]) for run in stretches)
    return [sinusoid_test(centres, np.flatnonzero(chosen), length, highest, trial) for trial in trials]


def window_tests(centres: np.ndarray, length: float, highest: float, trial: Trial = IN_A_WINDOW) -> list[SinusoidTest]:
    """Tests of overlapping windows all along the axis."""
    tests = []
    for run in runs(centres, np.ones(centres.size, bool)):
        first, last = centres[run][[0, -1]]
        for start in np.linspace(first, last - length, max(0, int(np.ceil(4 * (last - first) / length)) - 3)):
            bins = np.flatnonzero((centres >= start) & (centres <= start + length))
            if bins.size >= FEWEST_BINS:
                tests.append(sinusoid_test(centres, bins, length, highest, trial))
    return tests


def sinusoid_test(centres: np.ndarray, bins: np.ndarray, length: float, highest: float, trial: Trial) -> SinusoidTest:
    nu, one_period = centres[bins], 2 * np.pi / length
    smooth = bumps(nu, 1 / one_period) if trial.degree is None else polynomials(nu, trial.degree)
    baseline = np.vstack([smooth, water_absorbance(nu)])
    frequencies = np.arange(0.4 * one_period, max(highest, one_period), np.pi / 4 / np.ptp(nu))
    pairs = np.linalg.qr(without(sinusoids(frequencies, nu), baseline).reshape(frequencies.size, 2, -1).mT)[0].mT
    matrices = (
        np.array(rows, np.float32, order="C")
        for rows in (without(np.eye(nu.size), baseline), pairs.reshape(-1, nu.size))
    )
    return SinusoidTest(trial, bins, one_period, frequencies, *matrices)
