"""The per-pixel loop of Azarfar's method. Spectra arrive screened, with unused points at zero."""

import numpy as np

from hyperfringe.algebra import add_rows, dot, peak_place, project_chosen, solve_cholesky
from hyperfringe.correction.published.sinusoids import Azarfar
from hyperfringe.jit import helper, jit

# A bin is a fringe when its power is this many times the noise's mean. Noise alone does that once in 160,000 bins.
SIGNIFICANT_POWER = 12.0


@jit
def fit_azarfar(spectra: np.ndarray, fixed: np.ndarray, modes: np.ndarray, method: Azarfar) -> tuple[np.ndarray, ...]:
    """What is removed, the frequency and the amplitude. All steps are linear, so the passes work on coefficients."""
    (used, _, columns, _), grid, _, waves, shares, gram, echoes, count, passes = method
    removed, figures = np.zeros(spectra.shape, np.float32), np.full((2, len(spectra)), np.nan)
    power, best, rest = np.empty(grid.size), np.empty(count, np.int64), np.empty(used.size, np.float32)
    rows, weights, system = np.empty(2 * count, np.uint32), np.empty(2 * count), np.empty((2 * count, 2 * count))
    (overlaps, totals, taken), seen = np.empty((3, len(waves))), np.empty(len(waves), np.bool_)
    visited, every, points = np.empty(len(waves), np.uint32), np.arange(len(columns)), dot(used, used)
    for pixel in range(len(spectra)):
        spectrum, fringe, known, rest[:], seen[:] = spectra[pixel], removed[pixel], 0, 0, False
        add_rows(rest, columns, every, fixed[pixel])
        for i in range(rest.size):
            rest[i] = (spectrum[i] - rest[i]) * used[i]
        for done in range(passes):
            for j in range(grid.size):
                power[j] = modes[pixel, 2 * j] ** 2 + modes[pixel, 2 * j + 1] ** 2
            _strongest(power, best)
            if not _stands_out(power, best[0], dot(spectrum, spectrum)):
                break
            if done == 0:
                figures[0, pixel] = peak_place(grid, power, best[0])
            earlier = known
            for j in range(rows.size):
                row = rows[j] = 2 * best[j // 2] + j % 2
                if not seen[row]:
                    seen[row], visited[known], totals[row] = True, row, 0.0
                    known += 1
            project_chosen(waves, visited[earlier:known], rest, overlaps)
            for j in range(rows.size):
                products, weights[j] = gram[rows[j]], overlaps[rows[j]]
                for m in range(earlier):
                    weights[j] -= products[visited[m]] * totals[visited[m]]
                for m in range(j + 1):
                    system[j, m] = products[rows[m]]
            solve_cholesky(system, weights, rows.size)
            for j in range(rows.size):
                totals[rows[j]] += weights[j]
                taken[rows[j]] = -weights[j]
            add_rows(modes[pixel], echoes, rows, taken)

        add_rows(fringe, waves, visited[:known], totals)
        energy = np.float32(0)
        for i in range(fringe.size):
            energy += used[i] * fringe[i] * fringe[i]
        figures[1, pixel] = np.sqrt(2 * energy / points)
        for row in visited[:known]:
            for j in range(len(columns)):
                fixed[pixel, j] -= totals[row] * shares[row, j]
        add_rows(fringe, columns, every[1:], fixed[pixel])
    return removed, figures[0], figures[1]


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
