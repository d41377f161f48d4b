"""Fringes are fitted on bins of a few cm-1, which is cheap and loses nothing of them, and removed at every point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from hyperfringe.correction.rows import step_of
from hyperfringe.regions import runs
from hyperfringe.splines import smooth_curve

BLOCK = 64  # points that are interpolated by one matrix product
NEGLIGIBLE = 1e-5  # of a bin's value in a point's: a hundredth of the least noise


@dataclass(frozen=True)
class Bins:
    """They cover the whole axis. Values are *binned* if there is one for each bin that is fitted."""

    wavenumber: np.ndarray
    edges: np.ndarray  # the first point of each, and the number of points
    is_fitted: np.ndarray

    @cached_property
    def nu(self) -> np.ndarray:
        """The centres of those that are fitted."""
        return self.mean(self.wavenumber)

    @cached_property
    def width(self) -> float:
        return step_of(self.nu)

    @cached_property
    def spans(self) -> np.ndarray:
        """The first point of each that is fitted, and the one after its last."""
        return np.c_[self.edges[:-1], self.edges[1:]][self.is_fitted].astype(np.uint32)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.mean_of_all(values)[..., self.is_fitted]

    def quick_mean(self, spectra: np.ndarray) -> np.ndarray:
        """The same in single precision, for many spectra."""
        from hyperfringe.correction.apply_kernel import bin_means

        return bin_means(np.ascontiguousarray(spectra, np.float32), self.spans)

    def mean_of_all(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.edges[:-1], -1, np.result_type(values, float)) / np.diff(self.edges)

    def within(self, chosen: np.ndarray) -> np.ndarray:
        """The fitted bins that hold only chosen points."""
        return self.mean(chosen) > 0.99

    def across(self, binned: np.ndarray) -> np.ndarray:
        """Binned values on all bins. They go straight across what is skipped."""
        if self.is_fitted.all():
            return binned
        filled = np.empty((*binned.shape[:-1], self.is_fitted.size), binned.dtype)
        filled[..., self.is_fitted], filled[..., ~self.is_fitted] = binned, binned @ self._bridges
        return filled

    def to_points(self, on_all: np.ndarray) -> np.ndarray:
        """Cubic splines whose means over the bins are these rows, in single precision."""
        on_all, curves = np.asarray(on_all, np.float32), np.empty((len(on_all), self.wavenumber.size), np.float32)
        for points, bins, weights in self._blocks:
            np.matmul(on_all[:, bins], weights, out=curves[:, points])
        return curves

    @cached_property
    def _bridges(self) -> np.ndarray:
        return smooth_curve(self.nu, np.eye(self.nu.size), self.mean_of_all(self.wavenumber)[~self.is_fitted])

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, np.ndarray]]:
        """A point depends on a few bins. The mean of a cubic is its value plus half the variance times its bend."""
        nu, centres, blocks = self.wavenumber, self.mean_of_all(self.wavenumber), []
        unit, variances = np.eye(centres.size), self.mean_of_all((nu - np.repeat(centres, np.diff(self.edges))) ** 2)
        means = unit + variances[:, None] / 2 * CubicSpline(centres, unit, bc_type="natural")(centres, 2)
        spline = CubicSpline(centres, np.linalg.inv(means), bc_type="natural")
        for start in range(0, nu.size, BLOCK):
            weights = spline(nu[start : start + BLOCK]).T
            first, last = np.flatnonzero(np.abs(weights).max(axis=1) > NEGLIGIBLE)[[0, -1]]
            kept = weights[first : last + 1] / weights[first : last + 1].sum(axis=0)
            blocks.append((slice(start, start + BLOCK), slice(first, last + 1), kept.astype(np.float32, "C")))
        return blocks


def make_bins(nu: np.ndarray, used: np.ndarray, width: float) -> Bins:
    """Whole numbers of points, about ``width`` wide. A skipped band cuts the bins at its edges, and moves no other."""
    is_first = np.r_[True, used[1:] != used[:-1]]
    for run in runs(nu, np.ones(nu.size, bool)):
        steps, start = np.gradient(nu[run]) if run.stop - run.start > 1 else [width], run.start
        while start < run.stop:
            is_first[start] = True
            start += max(1, round(width / steps[start - run.start]))
    return Bins(nu, np.flatnonzero(np.r_[is_first, True]), used[is_first])
