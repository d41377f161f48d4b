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

# The rows that ``channel_absorbance`` fills: the value, its slopes, and the two transmittances
VALUE, BY_BLANK, BY_GAP, BY_HEIGHT, BY_CONTRAST, BY_PHASE, BY_DAMPING, _POWER, _BLANK_POWER, ROWS = range(10)
PER_DAMPING = 2 / np.log(10)  # absorbance for each unit of Im S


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


@jit
def _round_trips(wet: np.ndarray, length: float, sample: np.ndarray, share: float, out: np.ndarray) -> None:
    """exp(2 i (q length + share S)). No layer amplifies light by much, whatever a trial step says."""
    for i in range(wet.shape[1]):
        damping, phase = wet[1, i] * length + share * sample[1, i], wet[0, i] * length + share * sample[0, i]
        z = complex_exp(min(-2 * damping, 1.0), 2 * phase)
        out[0, i], out[1, i] = z.real, z.imag


@jit
def channel_absorbance(
    optics: Optics, blank: float, gap: float, height: float, contrast: float, sample: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out`` for a pixel whose background was measured at the gap ``blank``. ``sample`` is S."""
    size, around, depth = sample.shape[1], gap - height, optics.depth
    trips, window = np.empty((4, 2, size)), optics.window
    out[:] = 0
    for ray in range(optics.weights.size):
        wet, weight = optics.wet[ray], optics.weights[ray]
        _round_trips(wet, around * depth, sample, 0.0, trips[0])
        _round_trips(wet, around * (1 - depth), sample, 0.0, trips[1])
        _round_trips(wet, height, sample, 1.0, trips[2])
        _round_trips(wet, blank, sample, 0.0, trips[3])
        terms = np.empty(ROWS * size)
        for i in range(size):
            q, s = complex(wet[0, i], wet[1, i]), complex(sample[0, i], sample[1, i])
            w, inside = complex(window[0, i], window[1, i]), complex(trips[2, 0, i], trips[2, 1, i])
            above, below = complex(trips[0, 0, i], trips[0, 1, i]), complex(trips[1, 0, i], trips[1, 1, i])
            za, zb, per_sum = w * above, w * below, _inverse(q * (2 * height) + s)
            r = -contrast * s * per_sum
            front, back, echo = 1 - r * za, 1 - r * zb, (za - r) * (zb - r) * inside
            per_d = _inverse(front * back - echo)
            # The slopes of ln t
            by_around = (r * back + inside * (zb - r)) * za * depth + (r * front + inside * (za - r)) * zb * (1 - depth)
            by_around *= 2j * per_d
            by_inside = 2j * echo * per_d
            by_r = (za * back + zb * front - inside * (za + zb - 2 * r)) * per_d - 2 * r
            by_contrast = -by_r * s * per_sum
            by_r *= 2 * contrast * q * per_sum * per_sum
            by_sample = 1j + by_inside - by_r * height
            passed, through = (1 - r * r) * per_d, above * below * inside
            power = weight * (passed.real**2 + passed.imag**2) * np.sqrt(through.real**2 + through.imag**2)
            empty = complex(trips[3, 0, i], trips[3, 1, i])
            per_empty = _inverse(1 - w * w * empty)
            blank_power = weight * (per_empty.real**2 + per_empty.imag**2) * np.sqrt(empty.real**2 + empty.imag**2)
            terms[ROWS * i + VALUE] = 0
            terms[ROWS * i + BY_BLANK] = blank_power * (1j * q * (2 * per_empty - 1)).real
            terms[ROWS * i + BY_GAP] = power * (q * (1j + by_around)).real
            terms[ROWS * i + BY_HEIGHT] = power * (q * (by_inside - by_around) + by_r * s).real
            terms[ROWS * i + BY_CONTRAST] = power * by_contrast.real
            terms[ROWS * i + BY_PHASE] = power * by_sample.real
            terms[ROWS * i + BY_DAMPING] = -power * by_sample.imag
            terms[ROWS * i + _POWER] = power
            terms[ROWS * i + _BLANK_POWER] = blank_power
        for row in range(1, ROWS):
            for i in range(size):
                out[row, i] += terms[ROWS * i + row]
    for i in range(size):
        power, blank_power = out[_POWER, i] + 1e-300, out[_BLANK_POWER, i] + 1e-300
        out[VALUE, i] = np.log(blank_power / power) / np.log(10)
        out[BY_BLANK, i] *= PER_DAMPING / blank_power
        for row in (BY_GAP, BY_HEIGHT, BY_CONTRAST, BY_PHASE, BY_DAMPING):
            out[row, i] *= -PER_DAMPING / power
