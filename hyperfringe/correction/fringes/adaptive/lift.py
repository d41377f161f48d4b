"""Lower a pixel's baseline where its corrected spectrum would dive below zero, as far as the fit leaves it in doubt."""

import numpy as np

from hyperfringe.algebra import add_scaled, copy, dot, solve_cholesky
from hyperfringe.jit import jit

ROUNDS, SETTLED = 8, 0.01  # standard deviations
BEYOND_NOISE = 2.5  # deviations more, by which some bin must dive; noise alone takes one of hundreds nearly so far
DIP = 0.01  # of the pixel's highest band: so far below zero, noise aside, nothing is done


@jit
def lift(chemistry: np.ndarray, allowed: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """For each binned spectrum, the z that minimises |z|^2 + |min(0, chemistry - z doubts + dip) / dip|^2.

    ``doubts`` are the ways in which the baseline may be off, each by one standard deviation. ``allowed`` is how far
    noise alone takes a bin below zero; it is infinite where nothing forbids a dip.
    """
    count, size = len(doubts), allowed.size
    moves, system, target = np.zeros((len(chemistry), count)), np.empty((count, count)), np.empty(count)
    dip, above, rest = np.empty(size), np.empty(size), np.empty(size)
    touching, rows = np.empty(size, np.int64), np.empty((count + 1, size))
    for pixel in range(len(chemistry)):
        spectrum, move, top, dives = chemistry[pixel], moves[pixel], np.float32(0), 0
        for i in range(size):
            top = spectrum[i] if spectrum[i] > top else top
        for i in range(size):
            dip[i] = allowed[i] + DIP * top
            above[i] = spectrum[i] + dip[i]
            dives += above[i] < -BEYOND_NOISE * allowed[i]
        for _ in range(ROUNDS if dives else 0):
            copy(above, rest)
            for j in range(count):
                add_scaled(rest, -move[j], doubts[j])
            below = 0
            for i in range(size):
                touching[below] = i
                below += rest[i] < 0
            for j in range(count + 1):
                row = doubts[j] if j < count else above
                for m in range(below):
                    rows[j, m] = row[touching[m]] / dip[touching[m]]
            for j in range(count):
                target[j] = dot(rows[j, :below], rows[count, :below])
                for m in range(j + 1):
                    system[j, m] = dot(rows[j, :below], rows[m, :below]) + (j == m)
            solve_cholesky(system, target, count)
            unsettled = 0
            for j in range(count):
                unsettled += abs(target[j] - move[j]) > SETTLED
                move[j] = target[j]
            if not unsettled:
                break
    return moves
