"""The fringes of a sample, as a family of waves of which each pixel has at most one:

    fringe = Re sum over harmonics h of envelope_h z^h,      z = exp(i x path)

The frequency x and the complex envelopes are the pixel's own. The path is shared. Its real part is the wavenumber,
bent by dispersion, and its imaginary part makes the wave fade.
"""

from dataclasses import dataclass, replace

import numpy as np

from hyperfringe.correction.bins import Bins
from hyperfringe.correction.rows import bumps, polynomials
from hyperfringe.fitting.variances import Term, alike, apart, joined

PLAIN, TILTED, ABSORBED, REFLECTED = range(4)  # the first rows of the envelopes
NEXT_HARMONIC = 0.3  # before learning, its variance over the one before; between mirrors the h-th is r^h / h
FAINTEST_HARMONIC = 1e-5  # the variance, over the fundamental's, from which the next ones are tried
MOST_HARMONICS = 11


@dataclass(frozen=True)
class Waves:
    bins: Bins
    frequencies: np.ndarray  # that are tried, evenly spaced
    odds: np.ndarray  # of each, against no wave at all
    typical: float  # frequency
    path: np.ndarray  # binned
    envelopes: Term  # binned; their variances are over the pixel's squared amplitude
    harmonics: np.ndarray  # of each envelope; 0 for a shape that does not oscillate

    @property
    def pace(self) -> float:
        """The path's mean slope, by which a frequency must be multiplied to give 4 pi n d."""
        return float(np.polyfit(self.bins.nu, self.path.real, 1)[0])

    def trips(self, frequencies: np.ndarray) -> np.ndarray:
        return round_trips(frequencies, self.path - self.bins.nu.mean())

    def rows(self, frequency: float) -> np.ndarray:
        """A wave's rows, each of its expected size. Harmonics that are too fast for the bins are zero."""
        orders = np.arange(self.harmonics.max() + 1)[:, None]
        powers = np.ones((orders.size, self.path.size), np.complex64)
        powers[1:] = self.trips(np.array([frequency]))
        powers = np.cumprod(powers, axis=0) * (orders * frequency * self.bins.width < np.pi)
        rows = powers[self.harmonics] * self.envelopes.scaled.astype(np.complex64)
        return np.vstack([rows.real, rows.imag])

    def on_all_bins(self) -> "Waves":
        """The same waves, which go on through what is skipped."""
        nu = self.bins.mean_of_all(self.bins.wavenumber)
        envelopes = replace(self.envelopes, rows=self.bins.across(self.envelopes.rows))
        return replace(self, path=nu + self.bins.across(self.path - self.bins.nu), envelopes=envelopes)

    def through(self, phase: np.ndarray) -> "Waves":
        """For pixels whose bands add this complex phase to a round trip. Its effect levels off where it is large."""
        rows, change_in_n = self.envelopes.rows.copy(), phase.real / np.maximum(self.bins.nu, 100)
        rows[ABSORBED] = phase / np.hypot(1, phase.imag / 1.5)
        rows[REFLECTED] = change_in_n / max(np.abs(change_in_n).max(), 1e-30)
        return replace(self, envelopes=replace(self.envelopes, rows=rows))

    def with_harmonics(self, variance: float) -> "Waves":
        """With the next two, which follow from the variance of the last one."""
        last, line, wide = int(self.harmonics.max()), polynomials(self.bins.nu, 1), _wide_bumps(self.bins, self.typical)
        sizes = variance * NEXT_HARMONIC ** np.arange(1, 3)
        added = [joined(alike(line, size), alike(wide, size / 5, together=3)) for size in sizes]
        harmonics = np.r_[self.harmonics, np.repeat([last + 1, last + 2], len(line) + len(wide))]
        return replace(self, envelopes=joined(self.envelopes, *added), harmonics=harmonics)

    def with_more_harmonics(self) -> "Waves":
        """If the last one shows."""
        variance = self.envelopes.variances[self.harmonics == self.harmonics.max()].max()
        is_enough = variance < FAINTEST_HARMONIC or self.harmonics.max() >= MOST_HARMONICS
        return self if is_enough else self.with_harmonics(variance)


def round_trips(frequencies: np.ndarray, path: np.ndarray) -> np.ndarray:
    """exp(i x path), a row for each frequency. None grows beyond e^4."""
    phases = np.outer(frequencies, path.real).astype(np.float32)
    sizes = np.exp(np.clip(-np.outer(frequencies, path.imag), -30, 4).astype(np.float32))
    return sizes * np.cos(phases) + 1j * (sizes * np.sin(phases))


def first_waves(bins: Bins, frequencies: np.ndarray, odds: np.ndarray, typical: float, path: np.ndarray) -> Waves:
    """A family before learning, with envelopes so free that they make up for a rough path."""
    plain = apart(polynomials(bins.nu, 1)[[0, 1, 0, 0]].astype(complex), np.array([1, 0.1, 0.02, 0]))
    narrow = bumps(bins.nu, max(150, 5 / typical))
    envelopes = joined(plain, alike(_wide_bumps(bins, typical), 0.1, together=3), alike(narrow, 0.1, together=3))
    harmonics = np.where(np.arange(len(envelopes.rows)) == REFLECTED, 0, 1)
    return Waves(bins, frequencies, odds, typical, path - 1j * path.imag.mean(), envelopes, harmonics).with_harmonics(
        0.17
    )


def stray_waves(bins: Bins, frequencies: np.ndarray) -> Waves:
    """Plain waves, for the one pixel in a million with a fringe that was not learnt. They have six periods or more."""
    is_fast = frequencies >= min(6 * 2 * np.pi / np.ptp(bins.nu), frequencies[-2])
    envelopes = apart(polynomials(bins.nu, 2).astype(complex), np.array([1, 0.1, 0.01]))
    odds = 1e-6 * is_fast / frequencies / np.sum(is_fast / frequencies)
    return Waves(bins, frequencies, odds, 0.0, bins.nu + 0j, envelopes, np.ones(3, int))


def window_waves(nu: np.ndarray, medium: np.ndarray, frequencies: np.ndarray, variances: np.ndarray) -> Term:
    """Waves of every frequency through a medium. Windows and their background add more than one family holds."""
    waves = round_trips(frequencies, nu * medium / np.median(medium.real))
    return Term(
        np.vstack([waves.real, waves.imag]).astype(float), np.tile(variances, 2), np.tile(np.arange(len(waves)) / 2, 2)
    )


def _wide_bumps(bins: Bins, typical: float) -> np.ndarray:
    """Each spans a good part of the mid-infrared, and at least a period."""
    return bumps(bins.nu, max(700, np.ptp(bins.nu) / 7, 6 / typical))
