"""Fringes are fitted on bins of a few cm-1, which is cheap and loses nothing of them, and removed at every point."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from hyperfringe.regions import distance_to, runs
from hyperfringe.splines import smooth_curve

if TYPE_CHECKING:
    from hyperfringe.products import Matrix

NEGLIGIBLE = 1e-5  # of a bin's value


@dataclass(frozen=True)
class Bins:
    starts: np.ndarray
    stops: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray  # the variance of each bin's wavenumbers, by which averaging weakens a wave
    width: float

    def __len__(self) -> int:
        return self.starts.size

    def mean(self, values: np.ndarray) -> np.ndarray:
        return _means(values, self.starts, self.stops)

    def quick_mean(self, spectra: np.ndarray) -> np.ndarray:
        """In single precision. A value that is not finite spoils the neighbouring bins too."""
        return self._averaging(spectra)

    @cached_property
    def _averaging(self) -> "Matrix":
        from hyperfringe.products import banded

        counts = self.stops - self.starts
        points = np.concatenate(list(map(np.arange, self.starts, self.stops)))
        return banded(csr_array((np.repeat(1 / counts, counts), points, np.r_[0, np.cumsum(counts)])))

    def within(self, chosen: np.ndarray) -> np.ndarray:
        """The bins that hold only chosen points."""
        return self.mean(chosen * 1.0) > 0.99

    def stretches(self) -> np.ndarray:
        """The first bin of each unbroken range, and the one after its last."""
        breaks = np.flatnonzero(self.starts[1:] != self.stops[:-1]) + 1
        return np.c_[np.r_[0, breaks], np.r_[breaks, len(self)]]

    def to_points(self, nu: np.ndarray, fading: np.ndarray | float = np.inf) -> "Matrix":
        """To a smooth curve with the bins' values as its means.

        It goes straight across what is skipped, or dies away there within ``fading`` cm-1.
        """
        from hyperfringe.products import banded

        rows = smooth_curve(self.centres, np.eye(len(self)), nu)
        binned = np.zeros(nu.size + 1, int)
        np.add.at(binned, np.r_[self.starts, self.stops], np.repeat([1, -1], len(self)))
        rows *= np.exp(-np.minimum((distance_to(nu, np.cumsum(binned)[:-1] > 0) / fading) ** 2, 60))
        rows = np.linalg.solve(self.mean(rows), rows)
        return banded(csr_array(np.where(np.abs(rows) > NEGLIGIBLE, rows, 0).T))


def make_bins(nu: np.ndarray, used: np.ndarray, width: float) -> Bins:
    """Whole numbers of points, about ``width`` wide. A skipped band cuts the bins at its edges, and moves no other."""
    steps, numbers = np.ones(nu.size), np.zeros(nu.size, int)
    for run in runs(nu, np.ones(nu.size, bool)):
        steps[run], start = np.gradient(nu[run]) if run.stop - run.start > 1 else 1, run.start
        while start < run.stop:
            numbers[start:] += 1
            start += max(1, round(width / steps[start]))
    joined = used[:-1] & used[1:] & (np.diff(numbers) == 0)
    edges = np.flatnonzero(used & ~np.r_[False, joined]), np.flatnonzero(used & ~np.r_[joined, False]) + 1
    centres, offsets = _means(nu, *edges), nu - nu.mean()
    spreads = np.maximum(_means(offsets**2, *edges) - _means(offsets, *edges) ** 2, 0)
    return Bins(*edges, centres, spreads, float(np.median(np.diff(centres))))


def _means(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    sums = np.cumsum(values, axis=-1, dtype=np.result_type(values, float))
    return (sums.take(stops - 1, -1) - sums.take(starts, -1) + values.take(starts, -1)) / (stops - starts)
