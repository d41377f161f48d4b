"""The fringes of a sample, as a family of waves of which each pixel has at most one:

    fringe = Re sum over harmonics h of envelope_h z^h,      z = exp(i x path)

The frequency x and the complex envelopes are the pixel's own. The path is shared. Its real part is the wavenumber,
bent by dispersion, and its imaginary part makes the wave fade.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import bumps, polynomials
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.fitting.variances import Term, alike, apart, joined
from hyperfringe.optics import kramers_kronig
from hyperfringe.splines import smooth_curve

FIRST_HARMONICS, MOST_HARMONICS = 3, 11  # between mirrors the h-th is r^h / h
FAINTEST_HARMONIC = 1e-5  # the variance, over the fundamental's, from which the next ones are tried
NEXT_HARMONIC = 0.3  # before learning, its variance over the one before
# The standard deviations of an envelope's bumps: in cm-1, and at the least in radians of the wave
WIDE, NARROW = (700.0, 6.0), (150.0, 5.0)
PLAIN, TILTED, ABSORBED, REFLECTED = range(4)  # the first rows of the envelopes
MOST_GROWTH = 4.0  # the log of the factor by which a wave can exceed its typical size
DARKEST = 1.8  # absorbance; beyond it a band's height says little of what it does to a wave
LINEAR = 1.5  # the damping up to which more of the sample changes a wave in proportion
NODES_A_STEP = 5  # frequencies at which waves are tabulated, for each one that is tried
STRAY_PERIODS = 6  # over the range; with fewer, one pixel's wave may be its curved baseline
STRAY_ODDS = 1e-6  # of a fringe that one pixel has, and the sample that was learnt from lacks


@dataclass(frozen=True)
class Waves:
    space: Space
    typical: float  # frequency
    detour: np.ndarray  # on the bins: what the path has beyond that of the medium
    envelopes: Term  # on the bins; their variances are over the pixel's squared amplitude
    harmonics: np.ndarray  # of each envelope; 0 for a shape that does not oscillate
    tried: np.ndarray  # of the space's frequencies
    odds: np.ndarray  # of each of those, against no wave at all

    @property
    def nodes_a_step(self) -> int:
        return NODES_A_STEP * max(1, int(self.harmonics[self.envelopes.variances > FAINTEST_HARMONIC].max()) // 2)

    @property
    def places(self) -> np.ndarray:
        return self.space.frequencies[self.tried]

    @property
    def all_odds(self) -> np.ndarray:
        """For each of the space's frequencies."""
        return np.bincount(self.tried, self.odds, self.space.frequencies.size)

    @cached_property
    def path(self) -> np.ndarray:
        return self.space.binned_path + self.detour

    @cached_property
    def pace(self) -> float:
        """The path's mean slope, by which a frequency must be multiplied to give 4 pi n d."""
        return float(np.polyfit(self.space.binned_path.real, self.path.real, 1)[0])

    def probes(self) -> np.ndarray:
        return round_trips(self.places, self.path)

    def binned_rows(self, frequency: float) -> np.ndarray:
        """A wave's rows, each of its expected size. The mean over a bin weakens a fast one."""
        bins = self.space.bins
        turns, counts = np.arange(self.harmonics.max() + 1)[:, None] * frequency / (2 * np.pi), bins.stops - bins.starts
        of_bins, of_points = np.float32(turns * self._steps * counts), np.float32(np.minimum(turns * self._steps, 0.5))
        kept = np.sinc(of_bins) / np.sinc(of_points) * (turns * bins.width < 0.8)
        return self._rows(frequency, self.path, self._envelopes, kept)

    def point_rows(self, frequency: float) -> np.ndarray:
        return self._rows(frequency, *self._at_points, np.ones((1, 1)))

    def _rows(self, frequency: float, path: np.ndarray, envelopes: np.ndarray, kept: np.ndarray) -> np.ndarray:
        powers = np.ones((self.harmonics.max() + 1, path.size), np.complex64)
        powers[1:] = round_trips(np.array([frequency]), path)
        powers = np.cumprod(powers, axis=0) * kept.astype(np.float32)
        rows = powers[self.harmonics] * envelopes
        return np.vstack([rows.real, rows.imag])

    @cached_property
    def _envelopes(self) -> np.ndarray:
        return self.envelopes.scaled.astype(np.complex64)

    @cached_property
    def _steps(self) -> np.ndarray:
        """From point to point, within each bin."""
        counts = self.space.bins.stops - self.space.bins.starts
        return np.sqrt(12 * self.space.bins.spreads / np.maximum(counts**2 - 1, 1))

    @cached_property
    def _at_points(self) -> tuple[np.ndarray, np.ndarray]:
        on_bins = np.vstack([self.detour, self.envelopes.scaled])
        curves = smooth_curve(self.space.bins.centres, on_bins, self.space.basis.wavenumber)
        return self.space.path + curves[0], curves[1:].astype(np.complex64)

    def with_odds(self, odds: np.ndarray) -> "Waves":
        """Given for all the space's frequencies. Those that are next to impossible are no longer tried."""
        likely = np.flatnonzero(odds > 1e-3 * odds.max())
        tried = np.arange(max(likely[0] - 2, 0), min(likely[-1] + 3, odds.size))
        return replace(self, tried=tried, odds=odds[tried] + 1e-30)

    def with_more_harmonics(self) -> "Waves":
        """Two more, if the last one shows."""
        last = int(self.harmonics.max())
        variance = self.envelopes.variances[self.harmonics == last].max()
        if variance < FAINTEST_HARMONIC or last >= MOST_HARMONICS:
            return self
        return _with_harmonics(self, {last + step: variance * NEXT_HARMONIC**step for step in (1, 2)})

    def through(self, sample: np.ndarray) -> "Waves":
        """For pixels that add this complex phase to a round trip."""
        rows = self.envelopes.rows.copy()
        change_in_n = sample.real / np.maximum(self.space.bins.centres, 100)
        rows[ABSORBED] = sample / np.hypot(1, sample.imag / LINEAR)
        rows[REFLECTED] = change_in_n / max(np.abs(change_in_n).max(), 1e-30)
        return replace(self, envelopes=replace(self.envelopes, rows=rows))


def round_trips(frequencies: np.ndarray, path: np.ndarray) -> np.ndarray:
    phases = np.outer(frequencies, path.real).astype(np.float32)
    sizes = np.exp(np.clip(-np.outer(frequencies, path.imag), -30, MOST_GROWTH).astype(np.float32))
    return sizes * np.cos(phases) + 1j * (sizes * np.sin(phases))


def sample_phase(space: Space, absorbance: np.ndarray) -> np.ndarray:
    """What this binned absorbance adds to a round trip: a delay by Kramers-Kronig, and i times its damping."""
    nu, step = space.bins.centres, space.bins.width / 2
    absorbance = absorbance / (1 + (absorbance / DARKEST) ** 4) ** 0.25
    even = np.arange(max(nu[0] - 60 * step, step), nu[-1] + 60 * step, step)
    beyond = np.maximum(nu[0] - even, 0) + np.maximum(even - nu[-1], 0)
    k = smooth_curve(nu, absorbance, even) * np.exp(-0.5 * (beyond / (15 * step)) ** 2) / np.maximum(even, 100)
    return np.log(10) * (nu * np.interp(nu, even, kramers_kronig(even, k)) + 1j * absorbance)


def first_waves(space: Space, typical: float, detour: np.ndarray, odds: np.ndarray, sample: np.ndarray) -> Waves:
    """A family before learning, with envelopes so free that they make up for a rough path."""
    line, wide = polynomials(space.bins.centres, 1), _wide_bumps(space, typical)
    narrow = bumps(space.bins.centres, max(NARROW[0], NARROW[1] / typical))
    plain = apart(line[[0, 1, 0, 0]].astype(complex), np.array([1, 0.1, 0.02, 0]))
    envelopes = joined(plain, alike(wide, 0.1, together=3), alike(narrow, 0.1, together=3))
    harmonics = np.where(np.arange(len(envelopes.rows)) == REFLECTED, 0, 1)
    waves = Waves(space, typical, detour - detour.mean(), envelopes, harmonics, np.arange(0), np.zeros(0))
    waves = _with_harmonics(waves, {h: 0.05 * NEXT_HARMONIC ** (h - 2) for h in range(2, FIRST_HARMONICS + 1)})
    return waves.with_odds(odds).through(sample)


def _with_harmonics(waves: Waves, variances: dict[int, float]) -> Waves:
    line, wide = polynomials(waves.space.bins.centres, 1), _wide_bumps(waves.space, waves.typical)
    added = [joined(alike(line, variance), alike(wide, variance / 5, together=3)) for variance in variances.values()]
    harmonics = np.r_[waves.harmonics, np.repeat(list(variances), len(line) + len(wide))]
    return replace(waves, envelopes=joined(waves.envelopes, *added), harmonics=harmonics)


def _wide_bumps(space: Space, typical: float) -> np.ndarray:
    nu = space.bins.centres
    return bumps(nu, max(WIDE[0] * max(1, np.ptp(nu) / 5000), WIDE[1] / typical))


class CommonWaves(NamedTuple):
    """Waves of every frequency, through the medium alone and through the sample too.

    Between windows, the background and a cell's faces add more waves than one pixel could pin down by itself. Without a
    medium there are none.
    """

    space: Space
    typical: float  # the frequency of the main ones
    power: float  # their mean square
    sample: np.ndarray  # the complex phase that it adds

    @property
    def exist(self) -> bool:
        return self.space.basis.medium is not None and bool(self.power and self._frequencies.size)

    def at_points(self) -> Term:
        space, frequencies = self.space, self._frequencies
        crossings = np.minimum(frequencies / self.typical, 4)[:, None]
        plain = round_trips(frequencies, space.path)
        sample = smooth_curve(space.bins.centres, self.sample, space.basis.wavenumber)
        absorbed = plain * round_trips(crossings, sample)
        variances = np.tile(0.02 * self.power * np.exp(-1.5 * np.abs(crossings[:, 0] - 1)), 2)
        places = np.tile(np.arange(frequencies.size) / 2, 2)
        return joined(*(Term(np.vstack([z.real, z.imag]), variances, places) for z in (plain, absorbed)))

    @property
    def _frequencies(self) -> np.ndarray:
        fastest = min(self.space.frequencies.max(initial=0), 5 * self.typical)
        return np.arange(self.space.one_period, fastest, self.space.one_period / 2)


def stray_waves(space: Space) -> Waves:
    """Plain waves of any frequency, for a pixel with a fringe that was not learnt. They need strong evidence."""
    nu, frequencies = space.bins.centres, space.frequencies
    tried = np.flatnonzero(frequencies >= min(STRAY_PERIODS * space.one_period, frequencies[-2]))
    odds = 1 / frequencies[tried]
    envelopes = apart(polynomials(nu, 2).astype(complex), np.array([1, 0.1, 0.01]))
    return Waves(space, 0.0, 0j * nu, envelopes, np.ones(3, int), tried, STRAY_ODDS * odds / odds.sum())
