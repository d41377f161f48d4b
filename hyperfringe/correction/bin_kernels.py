"""From points to bins and back."""

import numpy as np

from hyperfringe.correction.algebra import add_scaled
from hyperfringe.jit import jit

INTERLEAVED = 32


@jit
def bin_spectra(spectra: np.ndarray, starts: np.ndarray, stops: np.ndarray, length: int) -> np.ndarray:
    binned = np.zeros((len(spectra), length), np.float32)
    for pixel in range(len(spectra)):
        for j in range(starts.size):
            total = np.float32(0)
            for i in range(starts[j], stops[j]):
                total += spectra[pixel, i]
            binned[pixel, j] = total / np.float32(stops[j] - starts[j])
    return binned


@jit
def spread(binned: np.ndarray, shapes: np.ndarray, firsts: np.ndarray, points: int) -> np.ndarray:
    spectra, (bins, width) = np.zeros((len(binned), points), np.float32), shapes.shape
    for pixel in range(len(binned)):
        for start in range(INTERLEAVED):  # neighbours overlap, and one's sum would wait for the other's
            for j in range(start, bins, INTERLEAVED):
                add_scaled(spectra[pixel, firsts[j] : firsts[j] + width], binned[pixel, j], shapes[j])
    return spectra
