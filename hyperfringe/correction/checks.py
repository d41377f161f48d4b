"""Checks of corrected spectra that know nothing of how they were corrected."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from hyperfringe.correction import check_kernels
from hyperfringe.correction.basis import bumps, orthonormal
from hyperfringe.correction.bins import Bins, make_bins
from hyperfringe.correction.periodogram import noise_variance
from hyperfringe.correction.points import CARBON_DIOXIDE, USUALLY_SILENT
from hyperfringe.correction.ripple import SinusoidTest, silent_tests, window_tests
from hyperfringe.products import beside
from hyperfringe.regions import in_regions, runs
from hyperfringe.status import Status

BIN_WIDTH, MOST_BINS = 6.0, 700
FASTEST = 0.8 * np.pi  # radians a bin, of a sinusoid that is sought
FAINT = 0.002  # absorbance; a ripple this small is rarely told from noise
KEPT = 1 / 3  # of its ripple, that a spectrum may not keep
NEGLIGIBLE, GLARING = 0.003, 0.1  # ripple over the sample's highest band: never flagged, and always
ANY_SHAPE = 0.02  # the least for ripple that is no sinusoid, since weak overtones may come in an even row too
ALWAYS_GLARING = 0.05  # absorbance
DIVE, SAMPLE_DIVE = 0.1, 0.05  # below zero, over the spectrum's own highest band and over the sample's
CHANGE = 0.03  # of the sample's highest band, where there was no fringe to remove
SMOOTH = 200.0  # cm-1; the standard deviation of the narrowest bump in a baseline
PERIODS = np.geomspace(24, 400, 8)  # cm-1, of the repeating shapes that are sought anywhere
SHORTEST_STRETCH = 250.0  # cm-1 over which a shape must repeat


@dataclass(frozen=True)
class Checks:
    bins: Bins
    silent: np.ndarray  # of the bins
    interferents: np.ndarray  # binned
    top: float  # the sample's highest band
    judges_bands: bool

    def __getstate__(self) -> dict:
        """Without the cached matrices, which a worker makes more quickly than it receives them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def tests(self) -> list[SinusoidTest]:
        """Of the silent ranges."""
        return silent_tests(self.bins.centres, self.silent, FASTEST / self.bins.width)

    @cached_property
    def windows(self) -> list[SinusoidTest]:
        return window_tests(self.bins.centres, FASTEST / self.bins.width)

    def __call__(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Each spectrum's flags. A costly test is made only on those that a quick one leaves in doubt."""
        before, after = self._binned(before), self._binned(after)
        floor, glaring = max(FAINT, NEGLIGIBLE * self.top), min(GLARING * self.top, ALWAYS_GLARING)
        ripple = self._repeats(before, after, glaring)
        for test in self.tests + self.windows:
            left = test(after, floor)
            if (wavy := np.flatnonzero(left.is_fringe & ~ripple)).size:
                ripple[wavy] = left.amplitude[wavy] > np.minimum(KEPT * test(before[wavy]).amplitude, glaring)
        changed = self._changed(before, after) if self.judges_bands else np.zeros(len(after), bool)
        changed[changed] = self._strongest(before[changed], only_fringes=False) < FAINT
        flags = {Status.RIPPLE_LEFT: ripple, Status.BELOW_ZERO: self._dives(after), Status.BANDS_CHANGED: changed}
        return np.sum([int(flag) * found for flag, found in flags.items()], axis=0).astype(np.uint8)

    def amplitudes(self, spectra: np.ndarray, only_fringes: bool) -> np.ndarray:
        """Of each one's strongest sinusoid in the silent ranges, or its strongest fringe anywhere."""
        return self._strongest(self._binned(spectra), only_fringes)

    def _repeats(self, before: np.ndarray, after: np.ndarray, glaring: float) -> np.ndarray:
        floor, found = max(2 * FAINT, ANY_SHAPE * self.top), np.zeros(len(after), bool)
        limits = check_kernels.Limits(round(SHORTEST_STRETCH / self.bins.width), floor, KEPT, glaring)
        scales = np.unique(np.maximum(PERIODS / self.bins.width // 2 * 2 + 1, 3).astype(np.int64))
        for start, stop in self.bins.stretches():
            pixels = np.flatnonzero(np.ptp(after[:, start:stop], axis=1) >= 2 * floor)
            found[pixels] |= check_kernels.repeats(
                before[pixels, start:stop], after[pixels, start:stop], scales, limits
            )
        return found

    def _binned(self, spectra: np.ndarray) -> np.ndarray:
        binned = self.bins.quick_mean(spectra)
        return binned if np.isfinite(binned).all() else self.bins.quick_mean(np.nan_to_num(spectra, posinf=0, neginf=0))

    def _strongest(self, binned: np.ndarray, only_fringes: bool) -> np.ndarray:
        found = [test(binned) for test in (self.tests + self.windows if only_fringes else self.tests)]
        return np.max(
            [0 * binned[:, 0], *(one.amplitude * (one.is_fringe | (not only_fringes)) for one in found)], axis=0
        )

    def _dives(self, after: np.ndarray) -> np.ndarray:
        """Judged on the upper of neighbouring bins, since noise and the air's lines may point down."""
        least = max(SAMPLE_DIVE * self.top, 3 * FAINT)
        bounded = ~in_regions(self.bins.centres, CARBON_DIOXIDE)
        dives = (after * bounded).min(axis=1) < -least
        values = after[dives][:, bounded]
        upper = np.lib.stride_tricks.sliding_window_view(values, min(4, values.shape[1]), axis=1).max(axis=-1)
        limit = np.maximum(DIVE * values.max(axis=1), least) + 2 * np.sqrt(noise_variance(values))
        dives[dives] = -upper.min(axis=1) > limit
        return dives

    def _changed(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Whether more than a baseline and interferents was removed, though none of it shows in the silent ranges."""
        removed = np.array(before - after, np.float32, order="C")
        detail = np.abs(beside(removed, self._smooth))
        silent = detail[:, self.tests[0].bins].max(axis=1) if self.tests else 0
        return detail.max(axis=1) > np.maximum(max(CHANGE * self.top, 3 * FAINT), 5 * silent)

    @cached_property
    def _smooth(self) -> np.ndarray:
        """Orthonormal rows of baseline and interferents."""
        centres = self.bins.centres
        return orthonormal(np.vstack([bumps(centres, SMOOTH * max(1, np.ptp(centres) / 8000)), self.interferents]))


def make_checks(
    nu: np.ndarray,
    used: np.ndarray,
    silent: np.ndarray,
    interferents: np.ndarray,
    top: float,
    changes_bands: bool,
) -> Checks:
    """``changes_bands`` if the correction is meant to, even where there is no fringe."""
    covered = sum(np.ptp(nu[run]) for run in runs(nu, used))
    bins = make_bins(nu, used, min(max(BIN_WIDTH, covered / MOST_BINS), covered / 16))
    # Ripple that was left may be the very reason why a range was not found silent.
    quiet = bins.within(silent | in_regions(nu, USUALLY_SILENT))
    return Checks(bins, quiet, bins.mean(interferents), top, not changes_bands)


def highest_band(nu: np.ndarray, used: np.ndarray, spectrum: np.ndarray) -> float:
    return float(np.nan_to_num(spectrum[used & ~in_regions(nu, CARBON_DIOXIDE)]).max(initial=0))
