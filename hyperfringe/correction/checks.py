"""Checks of corrected spectra that know nothing of how they were corrected.

Ripple is told by the plainest test there is: one sinusoid over a smooth baseline. Over one or two periods a sinusoid
fits many a curve, and over three many a row of bands. So the fewer its periods, the more of the ripple it must explain.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.axis import CARBON_DIOXIDE, USUALLY_SILENT
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.periodogram import SIGNIFICANT, STEPS_A_PERIOD, peak_offsets, probes_for
from hyperfringe.correction.rows import bumps, orthonormal, polynomials
from hyperfringe.correction.water import water_absorbance
from hyperfringe.regions import in_regions, runs
from hyperfringe.status import Status

FAINT = 0.002  # absorbance; a ripple this small is rarely told from noise
KEPT = 1 / 3  # of its ripple, that a spectrum may not keep
NEGLIGIBLE = 0.003  # of the sample's highest band: ripple that is never flagged
GLARING = 0.1  # and ripple that always is, as is any of over 0.05 absorbance
DIVE = 0.1  # below zero, over the spectrum's own highest band; and half that of the sample's
CHANGE = 0.03  # of the sample's highest band, where there was no fringe to remove
SHORTEST_WINDOW = 360.0  # cm-1
FEWEST_BINS = 16


class Window(NamedTuple):
    bins: np.ndarray
    periods: np.ndarray  # of the sinusoids that are tried
    baseline: np.ndarray  # orthonormal rows
    probes: np.ndarray  # shaped (2, bins, periods)
    in_silence: bool  # only there is noise not counted as left: among bands, narrow ones would pass for it

    def ripple(self, binned: np.ndarray, floor: float = 0, may_be_fringe: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The amplitude of each spectrum's strongest sinusoid, and whether it is a fringe; 0 below the floor."""
        values, least = binned.take(self.bins, axis=1).astype(np.float32, copy=False), self.bins.size * floor**2 / 2
        values -= values @ self.baseline.T @ self.baseline
        amplitudes, is_fringe, total = np.zeros(len(values)), np.zeros(len(values), bool), np.vecdot(values, values)
        pixels = np.flatnonzero(total > least)
        powers = np.square(values[pixels] @ self.probes).sum(axis=0)
        best = powers.argmax(axis=1)
        offsets, top = peak_offsets(powers, best)
        amplitudes[pixels] = np.sqrt(2 * top / self.bins.size)
        # The slowest sinusoid stands for all that are slower still.
        waves = np.flatnonzero((top > np.maximum(least, 0.2 * total[pixels])) & (best > 0) & may_be_fringe)
        periods, step, explained = self.periods[best[waves]], self.periods[1] - self.periods[0], top[waves]
        for harmonic in (2, 3, 4):  # as a row of spikes has; six bands are hardly ever so even
            places = np.rint((harmonic * (periods + offsets[waves] * step) - self.periods[0]) / step).astype(int)
            explained += np.where(
                (periods >= 6) & (places < self.periods.size), powers[waves, places % self.periods.size], 0
            )
        noise = _noise(values[pixels[waves]])
        most_left = np.minimum((np.minimum(periods, 6.5) / (6.5 if self.in_silence else 16)) ** 2, 0.4)
        is_regular = explained > (1 - most_left) * (total[pixels[waves]] - self.in_silence * self.bins.size * noise)
        is_fringe[pixels[waves]] = is_regular & (top[waves] > SIGNIFICANT * noise)
        return amplitudes, is_fringe


@dataclass(frozen=True)
class Checks:
    bins: Bins
    windows: list[Window]
    smooth: (
        np.ndarray | None
    )  # orthonormal rows of what may be removed without a fringe, unless bands are meant to change
    top: float  # the sample's highest band

    @property
    def floor(self) -> float:
        return max(FAINT, NEGLIGIBLE * self.top)

    def __call__(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The flags of binned spectra."""
        has_ripple = np.zeros(len(after), bool)
        for window in self.windows:
            has_ripple |= self._keeps_ripple(window, before, after, ~has_ripple)
        flags = {
            Status.RIPPLE_LEFT: has_ripple,
            Status.BELOW_ZERO: self._dives(after),
            Status.BANDS_CHANGED: self._changed(before, after),
        }
        return np.sum([int(flag) * found for flag, found in flags.items()], axis=0).astype(np.uint8)

    def needed_by(self, before: np.ndarray, after: np.ndarray) -> "Checks":
        """Without the windows among bands that flag no further one of these spectra, if a silent range watches them."""
        if not any(window.in_silence for window in self.windows):
            return self
        has_ripple, needed = np.zeros(len(after), bool), []
        for window in self.windows:
            further = self._keeps_ripple(window, before, after, ~has_ripple)
            has_ripple |= further
            if window.in_silence or further.any():
                needed.append(window)
        return replace(self, windows=needed)

    def amplitudes(self, binned: np.ndarray, only_fringes: bool) -> np.ndarray:
        """Of each one's strongest sinusoid in the silent ranges, or its strongest fringe anywhere."""
        found = [one.ripple(binned, 0, only_fringes) for one in self.windows if only_fringes or one.in_silence]
        return np.max(
            [0 * binned[:, 0], *(size * (is_fringe | (not only_fringes)) for size, is_fringe in found)], axis=0
        )

    def _keeps_ripple(self, window: Window, before: np.ndarray, after: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Which of the chosen spectra keep too much of a fringe in this window."""
        amplitudes, is_fringe = window.ripple(after if chosen.all() else after[chosen], self.floor)
        keeps, pixels = np.zeros(len(after), bool), np.flatnonzero(chosen)[is_fringe]
        if pixels.size:
            was = window.ripple(before[pixels], may_be_fringe=False)[0]
            keeps[pixels] = amplitudes[is_fringe] > np.minimum(KEPT * was, min(GLARING * self.top, 0.05))
        return keeps

    def _dives(self, after: np.ndarray) -> np.ndarray:
        """Judged on the upper of neighbouring bins, since noise and the air's lines may point down."""
        least, bounded = max(DIVE / 2 * self.top, 3 * FAINT), ~in_regions(self.bins.nu, CARBON_DIOXIDE)
        dives = ((after < -least) & bounded).any(axis=1)
        values = after[dives][:, bounded]
        upper = np.maximum.reduce([values[:, shift : values.shape[1] - 3 + shift] for shift in range(4)])
        limit = np.maximum(DIVE * values.max(axis=1), least) + 2 * np.sqrt(_noise(values))
        dives[dives] = -upper.min(axis=1) > limit
        return dives

    def _changed(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Whether more than a baseline and interferents was removed, though none of it shows in the silent ranges."""
        if self.smooth is None:
            return np.zeros(len(after), bool)
        detail = np.asarray(before - after, np.float32)
        detail = np.abs(detail - detail @ self.smooth.T @ self.smooth)
        in_silence = (
            detail.take(self.windows[0].bins, 1).max(axis=1) if self.windows and self.windows[0].in_silence else 0
        )
        changed = detail.max(axis=1) > np.maximum(max(CHANGE * self.top, 3 * FAINT), 5 * in_silence)
        changed[changed] = self.amplitudes(before[changed], only_fringes=False) < FAINT
        return changed


def make_checks(bins: Bins, silent: np.ndarray, interferents: np.ndarray, top: float, changes_bands: bool) -> Checks:
    """Ripple may be the very reason why a range was not found silent. No baseline has a bump narrower than 200 cm-1."""
    windows = _windows(bins, bins.within(silent | in_regions(bins.wavenumber, USUALLY_SILENT)))
    smooth = orthonormal(np.vstack([bumps(bins.nu, max(200, np.ptp(bins.nu) / 40)), bins.mean(interferents)]))
    return Checks(bins, windows, None if changes_bands else smooth.astype(np.float32), top)


def _windows(bins: Bins, silent: np.ndarray) -> list[Window]:
    """The silent bins as a whole, over a line and over a cubic; and overlapping stretches all along the axis."""
    nu, is_air, water, windows = bins.nu, in_regions(bins.nu, CARBON_DIOXIDE), water_absorbance(bins.nu), []

    def add(chosen: np.ndarray, length: float, fewest: float, most: float, degree: int) -> None:
        """For so many periods in the length. The fastest sinusoid has two and a half bins a period."""
        step = length / np.ptp(nu[chosen]) / (STEPS_A_PERIOD if degree > 1 else 8)
        periods = np.arange(fewest, min(most, max(0.4 * length / bins.width, fewest + 2)), step)
        baseline = orthonormal(np.vstack([polynomials(nu[chosen], degree), water[chosen]]))
        probes = probes_for(nu[chosen], 2 * np.pi * periods / length, baseline).mT.astype(np.float32, "C")
        windows.append(Window(np.flatnonzero(chosen), periods, baseline.astype(np.float32), probes, degree < 4))

    stretches, quiet = runs(nu, silent | (is_air & silent.any()), across_gaps=True), silent & ~is_air
    for run in stretches:  # wings reach into their ends
        margin = round(0.06 * (run.stop - run.start))
        quiet[run.start : run.start + margin] = quiet[run.stop - margin : run.stop] = False
    if quiet.sum() >= FEWEST_BINS:
        length = max(np.ptp(nu[run]) for run in stretches)
        add(quiet, length, 0.8, 4, 1)
        add(quiet, length, 2.4, np.inf, 3)
    length, most = SHORTEST_WINDOW, np.inf
    while length <= np.ptp(nu):
        for start in np.linspace(nu[0], nu[-1] - length, int(3 * np.ptp(nu) / length) - 1):
            if (chosen := in_regions(nu, [(start, start + length)]) & ~is_air).sum() >= max(
                FEWEST_BINS, 0.7 * length / bins.width
            ):
                add(chosen, length, 3.6, most, 4)
        length, most = 1.5 * length, 7
    return windows


def highest_band(nu: np.ndarray, used: np.ndarray, spectrum: np.ndarray) -> float:
    return float(np.nan_to_num(spectrum[used & ~in_regions(nu, CARBON_DIOXIDE)]).max(initial=0))


def _noise(values: np.ndarray) -> np.ndarray:
    """Each row's variance, by a geometric mean, which narrow lines hardly raise. That of a normal square is 0.28."""
    return np.exp(np.log(np.diff(values, 4) ** 2 + 1e-20).mean(axis=1)) / (70 * 0.28)
