"""The exact absorbance of window, medium, cell, medium, window against the same channel without the cell.

A ray gains the complex phase q = 2 pi nu N in one um of medium, and the cell adds S. With a window's reflection w,
a cell face's r, and the medium's depths a and b on either side of a cell of height h,

    t = (1 - r^2) exp(i (q gap + S)) / D,    D = (1 - r za)(1 - r zb) - (za - r)(zb - r) exp(2 i (q h + S)),
    za = w exp(2 i q a),    zb = w exp(2 i q b),    r = -S / (2 q h + S).

The rays of a cone add in power. Complex spectra are held as two rows, real and imaginary, so that the loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from hyperfringe.jit import complex_exp, inline, jit
from hyperfringe.optics.beer_lambert import PER_DAMPING

# The rows that ``channel_absorbance`` fills: the value, its slopes, and the two transmittances
VALUE, BY_BLANK, BY_GAP, BY_HEIGHT, BY_CONTRAST, BY_PHASE, BY_DAMPING, _POWER, _BLANK_POWER, ROWS = range(10)
MOST_BINS = 504


class Optics(NamedTuple):
    wet: np.ndarray  # q, for each ray
    weights: np.ndarray  # of the rays
    window: np.ndarray  # w
    depth: float  # a / (a + b): 0 for a cell on a window, 0.5 for one in the middle


def split(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-2)


@inline
def _inverse(z: complex) -> complex:
    size = 1 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * size, -z.imag * size)


@inline
def _at(rows: np.ndarray, i: int) -> complex:
    return complex(rows[0, i], rows[1, i])


@inline
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _round_trip(phase: complex) -> complex:
    """exp(2 i phase). No layer amplifies light by much, whatever a trial step says."""
    return complex_exp(min(-2 * phase.imag, 1.0), 2 * phase.real)


@jit
def channel_absorbance(
    optics: Optics, blank: float, gap: float, height: float, contrast: float, sample: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out`` for a pixel whose background was measured at the gap ``blank``. ``sample`` is S.

    ``contrast`` is a factor on r, since a rounded cell's faces reflect less than plane ones. At zero there are none,
    and no slopes in height and contrast.
    """
    sums = np.zeros(ROWS * MOST_BINS)  # rows at a fixed distance, or the loops would not vectorise
    for ray in range(optics.weights.size):
        wet, weight = optics.wet[ray], optics.weights[ray]
        _add_blank(wet, optics.window, weight, blank, sums)
        if contrast == 0:
            _add_faceless(wet, optics.window, weight, gap, sample, sums)
        else:
            _add_cell(wet, optics.window, weight, gap, height, optics.depth, contrast, sample, sums)
    for i in range(sample.shape[1]):
        power, blank_power = sums[_POWER * MOST_BINS + i] + 1e-300, sums[_BLANK_POWER * MOST_BINS + i] + 1e-300
        out[VALUE, i] = np.log(blank_power / power) / np.log(10)
        out[BY_BLANK, i] = sums[BY_BLANK * MOST_BINS + i] * (PER_DAMPING / blank_power)
        for row in range(BY_GAP, _POWER):
            out[row, i] = sums[row * MOST_BINS + i] * (-PER_DAMPING / power)


@jit
def _add_blank(wet: np.ndarray, window: np.ndarray, weight: float, blank: float, sums: np.ndarray) -> None:
    for i in range(wet.shape[1]):
        q, w = _at(wet, i), _at(window, i)
        trip = _round_trip(q * blank)
        per_d = _inverse(1 - w * w * trip)
        power = weight * _power(per_d) * np.sqrt(_power(trip))
        sums[_BLANK_POWER * MOST_BINS + i] += power
        sums[BY_BLANK * MOST_BINS + i] -= power * (q * (2 * per_d - 1)).imag


@jit
def _add_faceless(
    wet: np.ndarray, window: np.ndarray, weight: float, gap: float, sample: np.ndarray, sums: np.ndarray
) -> None:
    for i in range(wet.shape[1]):
        q, w = _at(wet, i), _at(window, i)
        trip = _round_trip(q * gap + _at(sample, i))
        per_d = _inverse(1 - w * w * trip)
        power, by_sample = weight * _power(per_d) * np.sqrt(_power(trip)), 1j * (2 * per_d - 1)
        sums[_POWER * MOST_BINS + i] += power
        sums[BY_GAP * MOST_BINS + i] += power * (q * by_sample).real
        sums[BY_PHASE * MOST_BINS + i] += power * by_sample.real
        sums[BY_DAMPING * MOST_BINS + i] -= power * by_sample.imag


@jit
def _round_trips(wet: np.ndarray, length: float, sample: np.ndarray, share: float, out: np.ndarray) -> None:
    for i in range(wet.shape[1]):
        trip = _round_trip(_at(wet, i) * length + _at(sample, i) * share)
        out[0, i], out[1, i] = trip.real, trip.imag


@jit
def _add_cell(
    wet: np.ndarray,
    window: np.ndarray,
    weight: float,
    gap: float,
    height: float,
    depth: float,
    contrast: float,
    sample: np.ndarray,
    sums: np.ndarray,
) -> None:
    trips, terms = np.empty((3, 2, wet.shape[1])), np.empty(ROWS * MOST_BINS)
    _round_trips(wet, (gap - height) * depth, sample, 0.0, trips[0])
    _round_trips(wet, (gap - height) * (1 - depth), sample, 0.0, trips[1])
    _round_trips(wet, height, sample, 1.0, trips[2])
    first, second, third = trips[0], trips[1], trips[2]
    for i in range(wet.shape[1]):
        q, w, s = _at(wet, i), _at(window, i), _at(sample, i)
        above, below, inside = _at(first, i), _at(second, i), _at(third, i)
        za, zb, per_sum = w * above, w * below, _inverse(q * (2 * height) + s)
        r = -contrast * s * per_sum
        front, back, echo = 1 - r * za, 1 - r * zb, (za - r) * (zb - r) * inside
        per_d = _inverse(front * back - echo)
        # The slopes of ln t
        by_around = (r * back + inside * (zb - r)) * za * depth + (r * front + inside * (za - r)) * zb * (1 - depth)
        by_around *= 2j * per_d
        by_inside = 2j * echo * per_d
        by_r = (za * back + zb * front - inside * (za + zb - 2 * r)) * per_d - 2 * r
        by_ratio = by_r * (2 * contrast) * q * per_sum * per_sum
        by_sample = 1j + by_inside - by_ratio * height
        power = weight * _power((1 - r * r) * per_d) * np.sqrt(_power(above * below * inside))
        terms[ROWS * i + _POWER] = power
        terms[ROWS * i + BY_GAP] = power * (q * (1j + by_around)).real
        terms[ROWS * i + BY_HEIGHT] = power * (q * (by_inside - by_around) + by_ratio * s).real
        terms[ROWS * i + BY_CONTRAST] = -power * (by_r * s * per_sum).real
        terms[ROWS * i + BY_PHASE] = power * by_sample.real
        terms[ROWS * i + BY_DAMPING] = -power * by_sample.imag
    for row in range(BY_GAP, _BLANK_POWER):
        for i in range(wet.shape[1]):
            sums[row * MOST_BINS + i] += terms[ROWS * i + row]


@jit
def face_waves(optics: Optics, gap: float, heights: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """For each height, what faces of full contrast add to the absorbance, to first order in r."""
    size, depth, window = sample.shape[1], optics.depth, optics.window
    waves, powers = np.zeros((heights.size, size)), np.zeros(size)
    shares, trips = np.empty((2, size)), np.empty((2, size))
    for ray in range(optics.weights.size):
        wet = optics.wet[ray]
        for i in range(size):
            w, trip = _at(window, i), _round_trip(_at(wet, i) * gap + _at(sample, i))
            per_d = _inverse(1 - w * w * trip)
            power = optics.weights[ray] * _power(per_d) * np.sqrt(_power(trip))
            share = per_d * w * _at(sample, i) * power
            powers[i] += power
            shares[0, i], shares[1, i], trips[0, i], trips[1, i] = share.real, share.imag, trip.real, trip.imag
        for row in range(heights.size):
            height, out = heights[row], waves[row]
            for i in range(size):
                q = _at(wet, i)
                above, below = (
                    _round_trip(q * ((gap - height) * depth)),
                    _round_trip(q * ((gap - height) * (1 - depth))),
                )
                by_r = (above + below) * (1 - _at(trips, i) * _inverse(above * below))
                out[i] += (by_r * _at(shares, i) * _inverse(q * (2 * height) + _at(sample, i))).real
    return waves * (PER_DAMPING / (powers + 1e-300))
