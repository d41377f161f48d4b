"""Lower a pixel's baseline where its corrected spectrum would dive below zero, as far as the fit leaves it in doubt."""

import numpy as np

from hyperfringe.correction.algebra import add_scaled, dot, solve_cholesky
from hyperfringe.jit import jit

ROUNDS = 8
DIP = 0.01  # of the pixel's highest band: so far below zero, noise aside, nothing is done


@jit
def lift(chemistry: np.ndarray, allowed: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """For each binned spectrum, the z that minimises |z|^2 + |min(0, chemistry - z doubts + dip) / dip|^2.

    ``doubts`` are the ways in which the baseline may be off, each by one standard deviation. ``allowed`` is how far
    noise alone takes a bin below zero; it is infinite where nothing forbids a dip.
    """
    count, size = len(doubts), allowed.size
    moves, system, columns = np.zeros((len(chemistry), count)), np.empty((count, count)), doubts.T.copy()
    dip, above = np.empty(size), np.empty(size)
    for pixel, spectrum in enumerate(chemistry):
        dip[:] = allowed + DIP * max(spectrum[:size].max(), 0)
        above[:] = spectrum[:size] + dip
        if above.min() >= 0:
            continue
        for _ in range(ROUNDS):
            system[:], target = np.eye(count), np.zeros(count)
            for i in range(size):
                if above[i] < dot(moves[pixel], columns[i]):
                    add_scaled(target, above[i] / dip[i] ** 2, columns[i])
                    for j in range(count):
                        add_scaled(system[j], columns[i, j] / dip[i] ** 2, columns[i])
            solve_cholesky(system, target, count)
            settled = np.abs(target - moves[pixel]).max() < 0.01
            moves[pixel] = target
            if settled:
                break
    return moves
