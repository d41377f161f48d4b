"""The two published methods: sinusoids picked in the silent region, then fitted over the whole range.

Konevskikh et al., Analyst 140, 3969 (2015); Azarfar et al., Analyst 143, 4674 (2018).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.axis import Axis
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.periodogram import peak_offsets, probes_for
from hyperfringe.correction.records import Fit, Method
from hyperfringe.correction.rows import polynomials, single, sinusoids, step_of, without
from hyperfringe.correction.sample import medium_rows
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import describe

AZARFAR_MIN_FREQUENCY = 0.0053  # cm, as published; slower sinusoids are hard to tell from the baseline
MAX_FREQUENCY = 0.25  # cm; an optical thickness of 200 um
RIDGE = 1e-8  # for each point; neighbouring padded bins are nearly the same column


class Fixed(NamedTuple):
    """The part of the fit that is the same for every pixel."""

    used: np.ndarray
    first: int  # silent point; rows for those reach to the last, and have zeros at the others between
    columns: np.ndarray  # the reference, and then what is removed: baseline, medium and interferents
    gls_operator: np.ndarray  # gives their weights


class Azarfar(NamedTuple):
    fixed: Fixed
    grid: np.ndarray  # of frequencies
    transform: np.ndarray  # from the silent points to a cosine and a sine for each
    waves: np.ndarray  # the same sinusoids at every point
    shares: np.ndarray  # what the fixed columns take of each
    gram: np.ndarray  # the products of what they leave
    echoes: np.ndarray  # how each shows in the transform
    strongest: int  # frequencies in each pass
    passes: int

    def __call__(self, spectra: np.ndarray, binned: np.ndarray) -> Fit:
        from hyperfringe.correction.published.azarfar_kernel import fit_azarfar

        modes = spectra[:, self.fixed.first :][:, : len(self.transform)] @ self.transform
        removed, frequency, amplitude = fit_azarfar(spectra, spectra @ self.fixed.gls_operator.T, modes, self)
        return Fit(
            removed, {"fringe_frequency": frequency, "fringe_amplitude": amplitude}, np.zeros(len(spectra), bool)
        )


class Konevskikh(NamedTuple):
    fixed: Fixed
    grid: np.ndarray
    probes: np.ndarray
    offsets: np.ndarray  # the wavenumbers less their mean

    def __call__(self, spectra: np.ndarray, binned: np.ndarray) -> Fit:
        used, first, columns, operator = self.fixed
        powers = np.square(spectra[:, first : first + self.probes.shape[-1]] @ self.probes.mT).sum(axis=0)
        best = powers.argmax(axis=1)
        frequency = self.grid[best] + (self.grid[1] - self.grid[0]) * peak_offsets(powers, best)[0]
        phases = np.outer(frequency.astype(np.float32), self.offsets)
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=1)
        free = (waves - np.tensordot(np.tensordot(waves, operator, (2, 1)), columns, 1)) * used
        weights = np.linalg.solve(free @ free.mT + single(RIDGE * used.size * np.eye(2)), free @ spectra[..., None])
        removed = (weights.mT @ waves)[:, 0]
        figures = {"fringe_frequency": frequency, "fringe_amplitude": np.sqrt(2 * removed**2 @ used / used.sum())}
        removed += (spectra - removed) @ operator[1:].T @ columns[1:]
        return Fit(removed, figures, np.zeros(len(spectra), bool))


@dataclass(frozen=True)
class OnBins:
    """A method for very long spectra, which was set up on their bins. Its tables grow with the number of points."""

    method: Method
    bins: Bins
    interferents: np.ndarray  # the detail that the bins lose of them goes by what is sharp in the removed

    def __call__(self, spectra: np.ndarray, binned: np.ndarray) -> Fit:
        fit, means = self.method(binned, binned), self.bins.mean(self.interferents)
        weights = np.diff(fit.removed, 2) @ np.linalg.pinv(np.diff(means, 2))
        smooth = self.bins.to_points(self.bins.across(fit.removed - weights @ means))
        return fit._replace(removed=smooth + single(weights) @ single(self.interferents))


def azarfar(axis: Axis, frequencies: int, passes: int, padding: float) -> Azarfar:
    """Each pass takes the strongest bins of the silent region's zero-padded transform, and fits them by Eq. 7."""
    nu, fixed, lowest = axis.wavenumber[axis.silent], _fixed(axis), axis.frequencies[0]
    grid = _grid(
        axis, 2 * np.pi / padding / (np.ptp(nu) + step_of(nu)), AZARFAR_MIN_FREQUENCY if lowest is None else lowest
    )
    transform = _in_silence(axis, without(sinusoids(grid, nu), polynomials(nu, 1))).T.copy()
    waves = sinusoids(grid, axis.wavenumber).astype(np.float32)
    shares = waves.astype(float) @ fixed.gls_operator.T
    free = (waves - shares @ fixed.columns) * axis.used
    gram = free @ free.T + RIDGE * axis.used.size * np.eye(len(free))
    return Azarfar(
        fixed,
        grid,
        transform,
        waves,
        shares,
        gram,
        waves[:, fixed.first :][:, : len(transform)] @ transform,
        int(min(frequencies, grid.size)),
        int(passes),
    )


def konevskikh(axis: Axis) -> Konevskikh:
    """One sinusoid (Eq. 9). Its frequency is the best least-squares one, since a bin can be several percent off."""
    nu, lowest = axis.wavenumber[axis.silent], axis.frequencies[0]
    grid = _grid(axis, 2 * np.pi / np.ptp(nu) / 6, 1.5 * np.pi / np.ptp(nu) if lowest is None else lowest)
    probes = _in_silence(axis, probes_for(nu, grid, polynomials(nu, 1)))
    return Konevskikh(_fixed(axis), grid, probes, single(axis.wavenumber - axis.wavenumber.mean()))


def _grid(axis: Axis, step: float, lowest: float) -> np.ndarray:
    nu, highest = axis.wavenumber[axis.silent], axis.frequencies[1]
    highest = min(MAX_FREQUENCY if highest is None else highest, 0.9 * np.pi / step_of(nu))
    grid = step * np.arange(int(lowest / step) + 1, int(highest / step) + 1)
    if grid.size < 3:
        raise HyperfringeError(
            f"silent: {describe([nu[[0, -1]].tolist()])} is too short to tell fringe frequencies between "
            f"{lowest:.3g} and {highest:.3g} cm apart. Widen it, or the range from min_frequency to max_frequency."
        )
    return grid


def _fixed(axis: Axis) -> Fixed:
    nu = axis.wavenumber
    baseline = polynomials(nu, 1 if axis.order is None else axis.order)
    columns = np.vstack([np.asarray(axis.reference), baseline, medium_rows(nu, axis.medium), axis.interferents])
    norms = np.maximum(np.linalg.norm(columns * axis.used, axis=1, keepdims=True), 1e-300)
    operator = np.linalg.pinv(columns * axis.used / norms, rcond=1e-6).T / norms * axis.used
    return Fixed(single(axis.used), int(axis.silent.argmax()), single(columns), operator.astype(np.float32, "C"))


def _in_silence(axis: Axis, rows: np.ndarray) -> np.ndarray:
    """Rows on the silent points, with zeros at the others between those."""
    points = np.flatnonzero(axis.silent)
    spread = np.zeros((*rows.shape[:-1], points[-1] - points[0] + 1), np.float32)
    spread[..., points - points[0]] = rows
    return spread
