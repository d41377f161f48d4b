"""A band that one pixel has and the others lack. It is fitted beside the fringes, so that they do not take it."""

import numpy as np

from hyperfringe.fringes.algebra import dot, multiply
from hyperfringe.jit import jit

BAND_COLUMNS = 3
ROUNDS = 9


@jit
def _draw(centres: np.ndarray, centre: float, width: float, lorentzian: float, out: np.ndarray) -> None:
    """A Gaussian of this standard deviation, mixed with a Lorentzian of the same half width."""
    for i in range(centres.size):
        square = ((centres[i] - centre) / width) ** 2
        out[i] = lorentzian / (1 + square / 1.386) + ((1 - lorentzian) * np.exp(-0.5 * square) if square < 40 else 0.0)


@jit
def draw_band(
    centres: np.ndarray, centre: float, width: float, whitener: np.ndarray, rest: np.ndarray, refine: bool, out: np.ndarray
) -> None:
    """Fill three rows: the band, and what shifts and widens it a little.

    Shared fringes can mimic any part of a band but its exact shape, so with ``refine`` that shape is searched for.
    """
    best, steps = np.array([centre, np.log(width), 0.0]), np.array([0.5 * width, 0.3, 0.3])
    trials, white = np.zeros((7, rest.size), np.float32), np.empty((7, rest.size), np.float32)
    shapes = np.empty((7, 3))
    for _ in range(ROUNDS if refine else 0):
        for trial in range(7):
            shapes[trial] = best
            if trial:
                shapes[trial, (trial - 1) // 2] += steps[(trial - 1) // 2] * (1 if trial % 2 else -1)
            shapes[trial, 1] = min(shapes[trial, 1], np.log(3 * width))
            shapes[trial, 2] = min(1.0, max(0.0, shapes[trial, 2]))
            _draw(centres, shapes[trial, 0], np.exp(shapes[trial, 1]), shapes[trial, 2], trials[trial])
        multiply(trials, whitener, white)
        gains = np.array([dot(row, rest) ** 2 / (dot(row, row) + 1e-30) for row in white])
        winner = np.argmax(gains)
        if winner == 0 or gains[winner] < gains[0] + 0.5:  # no better than noise would be
            steps *= 0.5
        else:
            best[:] = shapes[winner]
    out[:] = 0
    _draw(centres, best[0], np.exp(best[1]), best[2], out[0])
    for i in range(centres.size):
        offset = min(4.0, max(-4.0, (centres[i] - best[0]) / np.exp(best[1])))
        out[1, i], out[2, i] = out[0, i] * offset, out[0, i] * offset**2
