"""The loops over pixels of ``own_terms.py`` and ``corrector.py``."""

import numpy as np

from hyperfringe.algebra import add_rows, add_scaled, dot, log_peak, project
from hyperfringe.elementary import F, exp, log
from hyperfringe.jit import helper, jit


@jit
def likeliest(scores: np.ndarray, noise: np.ndarray, log_odds: np.ndarray, peak: int, around: int) -> tuple:
    """Each pixel's probability of every place; and the likeliest one, the steps from there to its top, and its power.

    ``scores`` are those of the first probes, and then of the second. If ``around`` is not zero, a term must also stand
    above the mean power of so many places, less the ``peak`` in their middle.
    """
    count, size = len(scores), log_odds.size
    shares, places, figures = np.empty((count, size), np.float32), np.empty(count, np.int64), np.empty((2, count))
    power, chance, sums = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size + around + 1)
    mirrored = np.empty(size + around, np.int64)
    for i in range(mirrored.size):
        turn = (i - around // 2) % (2 * size)
        mirrored[i] = min(turn, 2 * size - 1 - turn)
    for pixel in range(count):
        first, second, evidence = scores[pixel, :size], scores[pixel, size:], shares[pixel]
        for i in range(size):
            power[i], chance[i] = (first[i] * first[i] + second[i] * second[i]) / F(2), noise[pixel]
        if around:
            _raise_to_neighbours(power, mirrored, peak, around, sums, chance)
        for i in range(size):
            ratio = max(power[i] / chance[i], F(1))
            evidence[i] = ratio - F(1) - log(ratio) + log_odds[i]
        near, highest = 0, evidence[0]
        for i in range(size):
            if evidence[i] > highest:
                near, highest = i, evidence[i]
        highest = max(highest, F(0))
        total = exp(-highest)
        for i in range(size):
            evidence[i] = exp(evidence[i] - highest)
            total += evidence[i]
        for i in range(size):
            evidence[i] /= total
        place = near
        for i in range(max(near - 1, 0), min(near + 2, size)):
            place = i if power[i] > power[place] else place
        places[pixel], figures[0, pixel], figures[1, pixel] = place, log_peak(power, place)[0], power[place]
    return shares, places, figures


@helper
def _raise_to_neighbours(
    power: np.ndarray, mirrored: np.ndarray, peak: int, around: int, sums: np.ndarray, chance: np.ndarray
) -> None:
    total = sums[0] = 0.0
    for i in range(mirrored.size):
        total += power[np.uint64(mirrored[i])]
        sums[i + 1] = total
    ends, before, behind = sums[around:], sums[(around - peak) // 2 :], sums[(around + peak) // 2 :]
    for i in range(power.size):
        chance[i] = max(chance[i], F((ends[i] - sums[i] - behind[i] + before[i]) * (1 / (around - peak))))


@jit
def ridge_fit(
    white: np.ndarray,
    pixels: np.ndarray,
    rows: np.ndarray,
    strengths: np.ndarray,
    noise: np.ndarray,
    sizes: np.ndarray,
    presence: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Of orthonormal rows to some pixels: the weights, and the share of each that the data determine."""
    weights, determined = np.empty((pixels.size, len(rows)), np.float32), np.empty((pixels.size, len(rows)))
    for number, pixel in enumerate(pixels):
        spectrum, along = white[pixel], weights[number]
        project(rows, spectrum, along)
        # A strong term is most of what seemed to be noise.
        left = (dot(spectrum, spectrum) - dot(along, along) + 4) / max(spectrum.size - len(rows), 4)
        size = sizes[pixel] / max(min(noise[pixel], left), 1e-3)
        for j in range(len(rows)):
            determined[number, j] = presence[pixel] * size * strengths[j] / (1 + size * strengths[j])
            along[j] *= determined[number, j]
    return weights, determined


@jit
def add_baseline(
    fringes: np.ndarray, weights: np.ndarray, rows: np.ndarray, used: np.ndarray, pixels: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """out[pixels] = fringes + weights @ rows. Return the fringes' amplitudes at the ``used`` points."""
    amplitudes, every, count = np.empty(pixels.size, np.float32), np.arange(len(rows)), dot(used, used)
    for number in range(pixels.size):
        source, target, energy = fringes[number], out[pixels[number]], F(0)
        for i in range(source.size):
            target[i] = source[i]
            energy += used[i] * source[i] * source[i]
        add_rows(target, rows, every, weights[number])
        amplitudes[number] = np.sqrt(2 * energy / count)
    return amplitudes


@jit
def likeness(spectra: np.ndarray, removed: np.ndarray, reference: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each corrected spectrum's multiple of the reference, and the RMS of the rest, at the ``used`` points."""
    found, rest = np.empty((2, len(spectra)), np.float32), np.empty(used.size, np.float32)
    norm, count = max(dot(reference, reference), F(1e-30)), dot(used, used)
    for pixel in range(len(spectra)):
        for i in range(rest.size):
            rest[i] = (spectra[pixel, i] - removed[pixel, i]) * used[i]
        scale = dot(rest, reference) / norm
        add_scaled(rest, -scale, reference)
        found[0, pixel], found[1, pixel] = scale, np.sqrt(dot(rest, rest) / count)
    return found
