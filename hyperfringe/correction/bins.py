"""Fringes are fitted on bins of a few cm-1, which is cheap and loses nothing of them, and removed at every point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from hyperfringe.correction.basis import VECTOR
from hyperfringe.regions import runs

NEGLIGIBLE = 1e-5  # of a bin's value


class Spreading(NamedTuple):
    """From the bins' values to the points. Each bin reaches a few of its neighbours."""

    shapes: np.ndarray
    firsts: np.ndarray  # the point at which each bin's shape begins
    points: int

    def __call__(self, binned: np.ndarray) -> np.ndarray:
        from hyperfringe.correction.bin_kernels import spread

        return spread(np.ascontiguousarray(binned, np.float32), self.shapes, self.firsts, self.points)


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

    def quick_mean(self, spectra: np.ndarray, length: int = 0) -> np.ndarray:
        """In single precision, and filled up with zeros to the length."""
        from hyperfringe.correction.bin_kernels import bin_spectra

        edges = self.starts.astype(np.uint32), self.stops.astype(np.uint32)
        return bin_spectra(np.ascontiguousarray(spectra, np.float32), *edges, max(length, len(self)))

    def within(self, chosen: np.ndarray) -> np.ndarray:
        """The bins that hold only chosen points."""
        return self.mean(chosen * 1.0) > 0.99

    def stretches(self) -> np.ndarray:
        """The first bin of each unbroken range, and the one after its last."""
        breaks = np.flatnonzero(self.starts[1:] != self.stops[:-1]) + 1
        return np.c_[np.r_[0, breaks], np.r_[breaks, len(self)]]

    def to_points(self, nu: np.ndarray) -> Spreading:
        """To a smooth curve with the bins' values as its means. It is zero outside the bins."""
        rows = np.zeros((len(self), nu.size))
        for first, stop in self.stretches():
            run = np.arange(first, stop)
            points = slice(self.starts[run[0]], self.stops[run[-1]])
            spline = make_interp_spline(self.centres[run], np.eye(run.size), min(3, run.size - 1))
            rows[run, points] = spline(nu[points]).T
        rows = np.linalg.solve(self.mean(rows), rows)
        reached = np.abs(rows) > NEGLIGIBLE
        firsts, lasts = reached.argmax(axis=1), nu.size - reached[:, ::-1].argmax(axis=1)
        width = min(-((firsts - lasts).min() // VECTOR) * VECTOR, nu.size)
        firsts = np.minimum(firsts, nu.size - width)
        shapes = np.take_along_axis(rows, firsts[:, None] + np.arange(width), axis=1)
        return Spreading(shapes.astype(np.float32), firsts, nu.size)


def make_bins(nu: np.ndarray, used: np.ndarray, width: float) -> Bins:
    """Whole numbers of points, about ``width`` wide, that never reach across a skipped band."""
    starts, stops = [], []
    for run in runs(nu, used):
        steps = np.gradient(nu[run]) if run.stop - run.start > 1 else np.ones(1)
        start = run.start
        while start < run.stop:
            stop = min(run.stop, start + max(1, round(width / steps[start - run.start])))
            starts.append(start)
            stops.append(stop)
            start = stop
    edges = np.array(starts), np.array(stops)
    centres, offsets = _means(nu, *edges), nu - nu.mean()
    spreads = np.maximum(_means(offsets**2, *edges) - _means(offsets, *edges) ** 2, 0)
    return Bins(*edges, centres, spreads, float(np.median(np.diff(centres))))


def _means(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    sums = np.cumsum(values, axis=-1, dtype=np.result_type(values, float))
    return (sums[..., stops - 1] - sums[..., starts] + values[..., starts]) / (stops - starts)
