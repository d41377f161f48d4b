"""The per-pixel loops of the published methods. Spectra arrive screened, with unused points at zero."""

import numpy as np

from hyperfringe.algebra import (
    add_rows,
    add_scaled,
    copy,
    dot,
    largest,
    peak_place,
    project,
    project_chosen,
    solve_cholesky,
)
from hyperfringe.correction.basis import AMPLITUDE, FIGURES, FREQUENCY, RESIDUAL, SCALE
from hyperfringe.correction.fringes.published import Azarfar, Konevskikh
from hyperfringe.elementary import cos_sin
from hyperfringe.jit import helper, jit

# A bin is a fringe when its power is this many times the noise's mean. Noise alone does that once in 160,000 bins.
SIGNIFICANT_POWER = 12.0
RIDGE = 1e-8  # neighbouring padded bins are nearly the same column


@jit
def azarfar(
    spectra: np.ndarray, windows: np.ndarray, transformed: np.ndarray, method: Azarfar, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All steps are linear, so the passes work on coefficients, and each spectrum is touched at the start and end."""
    (used, _, columns, solver), bins, _, waves, shares, gram, echoes, count, passes = method
    points, size = spectra.shape[1], 2 * count
    removed, figures = np.empty(spectra.shape, np.float32), np.empty((len(spectra), len(FIGURES)))
    power, best = np.empty(bins.size), np.empty(count, np.int64)
    spectrum, fringe, rest, fixed = work[0], work[1], work[2], np.empty(len(columns))
    rows, weights, system = np.empty(size, np.uint32), np.empty(size), np.empty((size, size))
    overlaps, totals, seen = np.empty(len(waves)), np.empty(len(waves)), np.empty(len(waves), np.bool_)
    visited, taken, every = np.empty(len(waves), np.uint32), np.empty(len(waves)), np.arange(len(columns))

    for pixel in range(len(spectra)):
        copy(spectra[pixel], spectrum)
        fringe[:], frequency, known = 0, np.nan, 0
        project(solver, spectrum, fixed)
        _leftover(spectrum, fixed, columns, every, used, rest)
        modes, energy = transformed[pixel], dot(windows[pixel], windows[pixel])
        seen[:] = False
        for done in range(passes):
            for j in range(bins.size):
                power[j] = modes[2 * j] ** 2 + modes[2 * j + 1] ** 2
            _strongest(power, best)
            if not _stands_out(power, best[0], energy):
                break
            if done == 0:
                frequency = peak_place(bins, power, best[0])

            earlier = known
            for j in range(size):
                row = rows[j] = 2 * best[j // 2] + j % 2
                if not seen[row]:
                    seen[row], visited[known], totals[row] = True, row, 0.0
                    known += 1
            project_chosen(waves, visited[earlier:known], rest, overlaps)
            for j in range(size):
                products, weight = gram[rows[j]], overlaps[rows[j]]
                for m in range(earlier):
                    weight -= products[visited[m]] * totals[visited[m]]
                weights[j] = weight
                for m in range(j + 1):
                    system[j, m] = products[rows[m]]
                system[j, j] += RIDGE * points
            solve_cholesky(system, weights, size)
            for j in range(size):
                totals[rows[j]] += weights[j]
                taken[rows[j]] = -weights[j]
            if done + 1 < passes:
                add_rows(modes, echoes, rows, taken)

        add_rows(fringe, waves, visited[:known], totals)
        for row in visited[:known]:
            for j in range(fixed.size):
                fixed[j] -= totals[row] * shares[row, j]
        _finish(frequency, spectrum, fringe, fixed, columns, every, used, figures[pixel])
        copy(fringe[:points], removed[pixel])
    return removed, figures


@jit
def konevskikh(
    spectra: np.ndarray, modes: np.ndarray, method: Konevskikh, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    (used, _, columns, solver), grid, _, _, offsets = method
    count, points = spectra.shape
    removed, figures = np.empty(spectra.shape, np.float32), np.empty((count, len(FIGURES)))
    power, every = np.empty(grid.size), np.arange(len(columns))
    spectrum, fringe, waves, free, fixed = work[0], work[1], work[3:5], work[5:7], np.empty(len(columns))
    shares, system, weights = np.empty((2, len(columns))), np.empty((2, 2)), np.empty(2)

    for pixel in range(count):
        copy(spectra[pixel], spectrum)
        fringe[:] = 0
        for j in range(grid.size):
            power[j] = modes[pixel, 2 * j] ** 2 + modes[pixel, 2 * j + 1] ** 2
        frequency = peak_place(grid, power, largest(power))
        cosine, sine, rate = waves[0], waves[1], np.float32(frequency)
        for i in range(offsets.size):
            cosine[i], sine[i] = cos_sin(rate * offsets[i])

        project(solver, spectrum, fixed)
        for j in range(2):
            project(solver, waves[j], shares[j])
            _leftover(waves[j], shares[j], columns, every, used, free[j])
            weights[j] = dot(free[j], spectrum)
            for m in range(j + 1):
                system[j, m] = dot(free[j], free[m]) + (j == m) * RIDGE * points
        solve_cholesky(system, weights, 2)
        for j in range(2):
            add_scaled(fringe, np.float32(weights[j]), waves[j])
            add_scaled(fixed, -weights[j], shares[j])
        _finish(frequency, spectrum, fringe, fixed, columns, every, used, figures[pixel])
        copy(fringe[:points], removed[pixel])
    return removed, figures


@helper
def _strongest(power: np.ndarray, best: np.ndarray) -> None:
    """The positions of the largest values, largest first."""
    filled = 0
    for j in range(power.size):
        if filled == best.size and power[j] <= power[best[-1]]:
            continue
        filled = min(filled + 1, best.size)
        place = filled - 1
        while place > 0 and power[best[place - 1]] < power[j]:
            best[place] = best[place - 1]
            place -= 1
        best[place] = j


@helper
def _stands_out(power: np.ndarray, peak: int, energy: float) -> bool:
    """Whether the peak is above rounding and above the noise, whose mean power is its median over ln 2."""
    ceiling, below = power[peak] * np.log(2) / SIGNIFICANT_POWER, 0
    for j in range(power.size):
        below += power[j] < ceiling
    return power[peak] > 1e-10 * energy and (2 * below >= power.size or power.size < 24)


@helper
def _leftover(
    spectrum: np.ndarray, fixed: np.ndarray, columns: np.ndarray, every: np.ndarray, used: np.ndarray, out: np.ndarray
) -> None:
    """What the fixed columns do not explain, at the used points. ``every`` holds the columns' numbers."""
    out[:] = 0
    add_rows(out, columns, every, fixed)
    for i in range(out.size):
        out[i] = (spectrum[i] - out[i]) * used[i]


@helper
def _finish(
    frequency: float,
    spectrum: np.ndarray,
    fringe: np.ndarray,
    fixed: np.ndarray,
    columns: np.ndarray,
    every: np.ndarray,
    used: np.ndarray,
    figures: np.ndarray,
) -> None:
    """Record the figures, and add baseline and interferents to the fringe: all that is to be removed."""
    energy = fitted = left = np.float32(0)
    for i in range(fringe.size):
        energy += used[i] * fringe[i] * fringe[i]
        fitted += used[i]
    scale, reference, fixed[0] = np.float32(fixed[0]), columns[0], 0
    add_rows(fringe, columns, every, fixed)
    for i in range(fringe.size):
        rest = spectrum[i] - fringe[i] - scale * reference[i]
        left += used[i] * rest * rest
    figures[FREQUENCY], figures[AMPLITUDE] = frequency, np.sqrt(2 * energy / fitted)
    figures[SCALE], figures[RESIDUAL] = scale, np.sqrt(left / fitted)
