"""What each gas is expected to look like: from measured air, or else from its computed lines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from hyperfringe.correction.axis import CARBON_DIOXIDE
from hyperfringe.optics.gases import Lines, carbon_dioxide_lines, vapour_lines
from hyperfringe.regions import Region, distance_to, in_regions, runs
from hyperfringe.splines import smooth_curve

MARGIN = 60.0  # cm-1 of the grid beyond the axis, for shifts and blur
MOST_SHARPENING = 4.0  # the factor by which a measured pattern's finest detail may be raised
SATURATIONS = (0.7, 0.5, 1.0)  # in a long path a line's area grows with the root of its strength; the usual one first
MOST_PATTERNS = 4
BEYOND = 6.0  # cm-1
FLANK = 50.0  # cm-1 beside a gas's range, where measured air shows its own baseline


class Gas(NamedTuple):
    name: str  # of its variable in a result
    words: str
    lines: Callable[[], Lines]
    absorbs: list[Region]
    fitted: list[Region]  # wider, so that the sample is seen on both sides
    unresolved: list[Region]  # where its lines merge into a band, which would hide what the sample has there
    decoys: np.ndarray  # shifts in cm-1 at which its pattern can match by chance only


VAPOUR = Gas(
    "vapour",
    "water vapour",
    vapour_lines,
    [(0, 615), (1220, 2185), (3380, 4050), (5050, 5620), (6900, 7500)],
    [(0, 615), (1200, 2200), (3360, 4070), (5030, 5640), (6880, 7520)],
    [],
    np.r_[-49:-8:4, 9:50:4],
)
CO2 = Gas(
    "carbon_dioxide",
    "carbon dioxide",
    carbon_dioxide_lines,
    [(615, 730), (2230, 2410)],
    [(600, 760), (2050, 2600)],
    CARBON_DIOXIDE,
    np.r_[-230:-80:15, 95:220:15],
)


@dataclass(frozen=True)
class Patterns:
    """Spectra of one gas as Fourier modes on a fine grid. The first is typical, and the others are variations."""

    grid: np.ndarray
    modes: np.ndarray
    is_measured: bool

    def at(self, nu: np.ndarray, shift: float, blur: float, count: int | None = None) -> np.ndarray:
        """``blur`` is the standard deviation of a Gaussian, in cm-1. A negative one sharpens."""
        turns = 2 * np.pi * fft.rfftfreq(self.grid.size, self.grid[1] - self.grid[0])
        kept = np.exp(-0.5 * np.minimum((blur * turns) ** 2, 80))
        floor = (2 * MOST_SHARPENING) ** -2
        response = kept if blur >= 0 else (1 + floor) * kept / (kept**2 + floor)
        rows = fft.irfft(self.modes[:count] * response, self.grid.size)
        return np.array([np.interp(nu - shift, self.grid, row) for row in rows])  # the grid is far finer than any axis


def computed_patterns(gas: Gas, nu: np.ndarray) -> Patterns:
    grid = _grid(nu, np.inf)
    rows = np.array([gas.lines().on_grid(grid, saturation) for saturation in SATURATIONS])
    rows /= np.maximum(rows.sum(axis=1, keepdims=True), 1e-300)
    return Patterns(grid, fft.rfft(np.vstack([rows[0], rows[1] - rows[2]])), False)


def measured_patterns(gas: Gas, nu: np.ndarray, measured: list[tuple[np.ndarray, np.ndarray]]) -> Patterns:
    """``measured`` has the axis and the values of each spectrum of air."""
    grid = _grid(nu, min(np.median(np.diff(axis)) for axis, _ in measured))
    rows = np.array([_on_grid(grid, axis, values - _baseline(axis, values)) for axis, values in measured])
    _, strengths, shapes = np.linalg.svd(rows * in_regions(grid, gas.absorbs), full_matrices=False)
    rows = (strengths[:, None] * shapes)[:MOST_PATTERNS]
    return Patterns(grid, fft.rfft(rows * np.sign(rows[0].sum())), True)


def _grid(nu: np.ndarray, own_step: float) -> np.ndarray:
    step = max(min(np.median(np.diff(nu)), own_step, 2.0) / 6, np.ptp(nu) / 2**18)
    return nu[0] - MARGIN + step * np.arange(fft.next_fast_len(int((np.ptp(nu) + 2 * MARGIN) / step), real=True))


def _baseline(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Through the middle of each flank."""
    absorbs = in_regions(axis, VAPOUR.absorbs + CO2.absorbs)
    flanks = runs(axis, ~absorbs & (distance_to(axis, absorbs) < FLANK))
    if not flanks:
        return np.zeros(axis.size)
    return smooth_curve(
        np.array([axis[run].mean() for run in flanks]), np.array([np.median(values[run]) for run in flanks]), axis
    )


def _on_grid(grid: np.ndarray, axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Zero where nothing was measured."""
    result = np.zeros(grid.size)
    for run in runs(axis, np.ones(axis.size, bool)):
        if run.stop - run.start > 1:
            # A little further, or a blur would carry the zeros into its last points
            covered = in_regions(grid, [(axis[run.start] - BEYOND, axis[run.stop - 1] + BEYOND)])
            result[covered] = smooth_curve(axis[run], values[run], grid[covered])
    return result
