"""The passes over every point of every spectrum, each of which reads it once."""

import numpy as np

from hyperfringe.jit import jit


@jit
def bin_means(spectra: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """``spans`` has each bin's first point and the one after its last."""
    binned = np.empty((len(spectra), len(spans)), np.float32)
    for pixel in range(len(spectra)):
        spectrum, means = spectra[pixel], binned[pixel]
        for number in range(len(spans)):
            point, stop, total = spans[number, 0], spans[number, 1], np.float32(0)
            count = np.float32(stop - point)
            while point < stop:
                total += spectrum[point]
                point += np.uint32(1)
            means[number] = total / count
    return binned


@jit
def likeness(spectra: np.ndarray, reference: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each spectrum's multiple of the reference, and the RMS of the rest. Both have 0 where ``used`` has."""
    found, norm, count = np.empty((2, len(spectra)), np.float32), max(np.sum(reference**2), 1e-30), np.sum(used)
    for pixel in range(len(spectra)):
        spectrum, overlap, squares = spectra[pixel], np.float32(0), np.float32(0)
        for i in range(used.size):
            overlap += spectrum[i] * reference[i]
        scale = np.float32(overlap / norm)
        for i in range(used.size):
            squares += used[i] * (spectrum[i] - scale * reference[i]) ** 2
        found[0, pixel], found[1, pixel] = scale, np.sqrt(squares / count)
    return found


@jit
def subtract_rows(
    spectra: np.ndarray, weights: np.ndarray, rows: np.ndarray, spans: np.ndarray, ceiling: float
) -> None:
    """spectra -= weights @ rows, within the spans. Values from the ceiling up stay, and so still show as saturated."""
    for pixel in range(len(spectra)):
        for start, stop in spans:
            for j in range(len(rows)):
                part, row, weight = spectra[pixel, start:stop], rows[j, start:stop], weights[pixel, j]
                for i in range(part.size):
                    part[i] -= weight * row[i] if part[i] < ceiling else np.float32(0)


@jit
def quiet_squares(
    spectra: np.ndarray, amounts: np.ndarray, spans: np.ndarray, typical: np.ndarray, block: int
) -> np.ndarray:
    """Of each spectrum in the spans, less its amount of the typical one there: the mean squares of their second
    differences, and of their means over blocks. Missing points count as zero."""
    squares, rest = np.empty((2, len(spectra))), np.empty(typical.size, np.float32)
    for pixel in range(len(spectra)):
        filled, sharp, slow, amount = 0, np.float32(0), np.float32(0), amounts[pixel]
        for start, stop in spans:
            source, target, usual = spectra[pixel, start:stop], rest[filled:], typical[filled:]
            for i in range(source.size):
                target[i] = source[i] - amount * usual[i] if abs(source[i]) < np.inf else np.float32(0)
            filled += source.size
        middle, last = rest[1:], rest[2:]
        for i in range(last.size):
            sharp += (rest[i] - np.float32(2) * middle[i] + last[i]) ** 2
        for first in range(0, rest.size - block + 1, block):
            slow += rest[first : first + block].sum() ** 2
        squares[0, pixel], squares[1, pixel] = sharp / max(last.size, 1), slow / block**2 / max(rest.size // block, 1)
    return squares
