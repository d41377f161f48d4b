"""Find a shape that repeats, be it a sinusoid or a row of spikes, anywhere along a spectrum."""

from typing import NamedTuple

import numpy as np

from hyperfringe.algebra import dot, log_peak
from hyperfringe.elementary import F
from hyperfringe.jit import helper, jit

PERIODS = 3  # that must each be like the next two
ALIKE = 0.9  # the correlation between them; four evenly spaced bands reach 0.85
LANES = 32  # spectra that lie side by side in the columns of an array, so that running sums vectorise


class Limits(NamedTuple):
    shortest: int  # the bins over which a shape must repeat, however fast it is
    floor: float  # the amplitude below which it never counts
    kept: float  # it counts from this share of the ripple that was there before,
    glaring: float  # or from this amplitude


@jit
def repeats(before: np.ndarray, after: np.ndarray, scales: np.ndarray, limits: Limits) -> np.ndarray:
    """Whether each of ``after`` repeats. Periods are tried in groups, from one of the odd ``scales`` to the next."""
    count, size = after.shape
    found, work = np.zeros(count + LANES, np.bool_), np.zeros((6, (size + 1) * LANES), np.float32)
    for first in range(0, count, LANES):
        for lane in range(min(LANES, count - first)):
            for i in range(size):
                work[0, i * LANES + lane], work[1, i * LANES + lane] = before[first + lane, i], after[first + lane, i]
        for group in range(1, scales.size):
            if size > (PERIODS + 3) * scales[group - 1]:
                _mark_repeats(work, size, scales[group - 1], scales[group], limits, found[first:])
    return found[:count]


@helper
def _mark_repeats(work: np.ndarray, size: int, low: int, high: int, limits: Limits, found: np.ndarray) -> None:
    before, after, old, detail, energies, sums = work[0], work[1], work[2], work[3], work[4], work[5]
    kept, length, has_old = _detail(after, size, high, sums, detail), max(PERIODS * high, limits.shortest), False
    _running_products(detail, 0, kept, energies)
    least, span = F(limits.floor**2 * length / 2), length * LANES
    for lag in range(low, min(high, (kept - length) // 2)):
        _running_products(detail, lag, kept - lag, sums)
        for start in range(0, kept - length - 2 * lag - 1, length // 4):
            at, on, hits = start * LANES, (start + lag) * LANES, 0
            for lane in range(LANES):
                hits += _is_alike(sums, energies, at + lane, on + lane, span, least)
            for lane in range(LANES if hits else 0):
                if found[lane] or not _is_alike(sums, energies, at + lane, on + lane, span, least):
                    continue
                if not has_old:
                    has_old = _detail(before, size, high, work[5], old) > 0
                    _running_products(detail, lag, kept - lag, sums)
                first, third = at + lane, at + lane + 2 * lag * LANES
                energy, shared = _product(detail, first, first, length), _product(detail, first, third, length)
                if shared > max(0.3 * energy, ALIKE**2 * np.sqrt(energy * _product(detail, third, third, length))):
                    was = _product(old, first, first, length)
                    found[lane] = 2 * energy > limits.glaring**2 * length or energy > limits.kept**2 * was


@helper
def _is_alike(sums: np.ndarray, energies: np.ndarray, at: int, on: int, span: int, least: float) -> bool:
    here, there, end, far = np.uint64(at), np.uint64(on), np.uint64(at + span), np.uint64(on + span)
    energy, shared, other = energies[end] - energies[here], sums[end] - sums[here], energies[far] - energies[there]
    return (energy >= least) & (shared > F(0.3) * energy) & (shared * shared > F(ALIKE**2) * energy * other)


@helper
def _product(values: np.ndarray, first: int, second: int, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += values[first + i * LANES] * values[second + i * LANES]
    return total


@helper
def _running_products(values: np.ndarray, lag: int, size: int, sums: np.ndarray) -> None:
    later = values[lag * LANES :]
    for i in range(size * LANES):
        sums[np.uint64(i + LANES)] = sums[i] + values[i] * later[i]


@helper
def _detail(values: np.ndarray, size: int, width: int, sums: np.ndarray, out: np.ndarray) -> int:
    """The values less their running mean, taken twice, which leaves nothing of a broad band; and how many remain."""
    for source in (values, out):
        for i in range(size * LANES):
            sums[np.uint64(i + LANES)] = sums[i] + source[i]
        size, ends, middles = max(size - width + 1, 0), sums[width * LANES :], source[width // 2 * LANES :]
        for i in range(size * LANES):
            out[i] = middles[i] - (ends[i] - sums[i]) * F(1 / width)
    return size


@jit
def levelled(binned: np.ndarray, runs: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The spectra with at least so much variance in these runs of bins: their numbers, and those bins centred."""
    size = 0
    for run in range(len(runs)):
        size += runs[run, 1] - runs[run, 0]
    numbers, values, count = np.empty(len(binned), np.int64), np.empty((len(binned), size), np.float32), 0
    for pixel in range(len(binned)):
        row, filled, total = values[count], 0, F(0)
        for run in range(len(runs)):
            source, target = binned[pixel, runs[run, 0] : runs[run, 1]], row[filled:]
            for i in range(source.size):
                target[i] = source[i]
                total += source[i]
            filled += source.size
        for i in range(size):
            row[i] -= total / F(size)
        numbers[count] = pixel
        count += dot(row, row) >= least * size
    return numbers[:count], values[:count]


@jit
def strongest_waves(values: np.ndarray, scores: np.ndarray, baseline: int) -> np.ndarray:
    """``scores`` are along so many rows of baseline, then the first probe of each frequency, then the second.

    For each spectrum: the number of the strongest frequency, with a fraction; what it explains; and what there is to.
    """
    size = (scores.shape[1] - baseline) // 2
    found, powers = np.empty((3, len(values))), np.empty(size, np.float32)
    for pixel in range(len(values)):
        smooth, first, second = scores[pixel, :baseline], scores[pixel, baseline:], scores[pixel, baseline + size :]
        for i in range(size):
            powers[i] = first[i] * first[i] + second[i] * second[i]
        best, highest = 0, powers[0]
        for i in range(size):
            if powers[i] > highest:
                best, highest = i, powers[i]
        offset, top = log_peak(powers, best)
        found[0, pixel], found[1, pixel] = best + offset, top
        found[2, pixel] = dot(values[pixel], values[pixel]) - dot(smooth, smooth)
    return found
