"""The per-pixel loop of the smoothing."""

import numpy as np

from hyperfringe.jit import jit


@jit
def smooth_rows(
    spectra: np.ndarray, weights: np.ndarray, starts: np.ndarray, off_centre: np.ndarray, ceiling: float
) -> np.ndarray:
    """Point i becomes x[i] + sum_j weights[j, i] (x[starts[i] + j] - x[i]), so zero weights leave it as it is."""
    window, points = weights.shape
    half, inner = window // 2, points - window + 1
    smoothed, values, change = np.empty_like(spectra), np.empty(points, np.float32), np.empty(points, np.float32)
    for pixel in range(len(spectra)):
        for i in range(points):
            values[i] = spectra[pixel, i] if spectra[pixel, i] < ceiling else np.float32(np.nan)
            change[i] = 0
        centre, target = values[half:], change[half:]
        for j in range(window):
            weight, neighbour = weights[j, half:], values[j:]
            for i in range(inner):
                target[i] += weight[i] * (neighbour[i] - centre[i])
        for i in off_centre:
            change[i] = 0
            for j in range(window):
                change[i] += weights[j, i] * (values[starts[i] + j] - values[i])
        for i in range(points):
            smoothed[pixel, i] = spectra[pixel, i] + (change[i] if abs(change[i]) < np.inf else np.float32(0))
    return smoothed
