"""A band that one pixel has and the others lack. It is fitted beside the fringes, so that they do not take it."""

import numpy as np

from hyperfringe.correction.algebra import add_scaled, copy, dot, project
from hyperfringe.jit import complex_exp, helper

BAND_COLUMNS = 3
CENTRE, LOG_WIDTH, MIX = range(3)  # a shape; the last is the Lorentzian's share
ROUNDS = 9
NEAR = 48  # bins, beyond which a band is zero


@helper
def _draw(centres: np.ndarray, shape: np.ndarray, out: np.ndarray) -> None:
    """A Gaussian mixed with a Lorentzian, lowered to end at zero."""
    centre, narrowness, mix = shape[CENTRE], np.exp(-2 * shape[LOG_WIDTH]), shape[MIX]
    foot = mix / (1 + narrowness * max(centre - centres[0], centres[-1] - centre) ** 2 / 1.386)
    for i in range(centres.size):
        square = narrowness * (centres[i] - centre) * (centres[i] - centre)
        out[i] = mix / (1 + square / 1.386) - foot + (1 - mix) * complex_exp(-0.5 * square, 0.0).real


@helper
def draw_band(
    centres: np.ndarray,
    centre: float,
    width: float,
    whitener: np.ndarray,
    precision: np.ndarray,
    rest: np.ndarray,
    refine: bool,
    out: np.ndarray,
) -> None:
    """Fill three rows: the band, and what shifts and widens it a little.

    Shared fringes can mimic any part of a band but its exact shape, so with ``refine`` that shape is searched for.
    """
    size, middle = min(centres.size, NEAR), 0
    for other in centres:
        middle += other < centre
    low = min(max(0, middle - size // 2), centres.size - size)
    near, best = centres[low : low + size], np.zeros(3)
    best[CENTRE], best[LOG_WIDTH] = centre, np.log(width)
    if refine:
        pull, block = np.zeros(size, np.float32), np.empty((size, size), np.float32)
        for j in range(size):
            copy(precision[low + j][low : low + size], block[j])
        for j in range(centres.size):
            add_scaled(pull, rest[j], whitener[j][low : low + size])
        _climb(near, best, pull, block)
    out[:] = 0
    _draw(near, best, out[0][low : low + size])
    for i in range(low, low + size):
        offset = min(4.0, max(-4.0, (centres[i] - best[CENTRE]) / np.exp(best[LOG_WIDTH])))
        out[1, i], out[2, i] = out[0, i] * offset, out[0, i] * offset**2


@helper
def _climb(centres: np.ndarray, best: np.ndarray, pull: np.ndarray, precision: np.ndarray) -> None:
    """Move the shape, one coordinate at a time, to where it explains most of the residual."""
    step, deviation, widest = 0.3, np.exp(best[LOG_WIDTH]), best[LOG_WIDTH] + np.log(1.6)
    band, weighted, shape, gain = np.empty(pull.size, np.float32), np.empty(pull.size, np.float32), np.empty(3), -1.0
    for _ in range(ROUNDS):
        moved = False
        for trial in range(6 + (gain < 0)):
            copy(best, shape)
            if gain >= 0:
                coordinate = trial % 6 // 2
                shape[coordinate] += (
                    step * (5 / 3 * deviation if coordinate == CENTRE else 1) * (1 if trial % 2 else -1)
                )
            if shape[LOG_WIDTH] > widest or not 0 <= shape[MIX] <= 1:
                continue
            _draw(centres, shape, band)
            project(precision, band, weighted)
            found = dot(band, pull) ** 2 / max(dot(band, weighted), 1e-30)
            if found > gain + 0.5:  # more than noise would gain
                copy(shape, best)
                gain, moved = found, True
        if not moved:
            step *= 0.5
            if step < 0.04:
                return
