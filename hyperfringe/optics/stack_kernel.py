"""The light that a sample passes or reflects in its stack, with its slopes, for many pixels.

A sample of height h lies in a filler, of which the depth a is above it and b below. Beyond those, the front and the
back of the stack reflect w. With the phase q that a ray gains in one um of filler, phi in the whole sample, and the
reflection r of the sample's faces,

    t = (1 - r^2) exp(i (q a + phi + q b)) / D,    D = (1 - r za)(1 - r zb) - (za - r)(zb - r) exp(2 i phi),
    za = w_front exp(2 i q a),    zb = w_back exp(2 i q b).

Faces that slope or are rough reflect less, so r has a factor from 0 to 1.

In a substrate that is too thick to interfere, echoes add in power: T = |t|^2 / (1 - R |zb|^2), where t is taken at
zb = 0 and R is the sample's reflectance from below.

Rays and polarisations add in power. The loops vectorise because all is in single precision, and the rows of a *sheet*
of a few bins lie at a fixed distance in one flat array, with a complex spectrum as two of them.
"""

import numpy as np

from hyperfringe.elementary import F, cos_sin, exp, log
from hyperfringe.jit import inline, jit

BLOCK = 32  # bins in a sheet
# The rows of a ray's sheet. The last four come again for p light.
WAVE, SLANT, PHASE, ADMITTANCE, FRONT, BACK, PASSED, RAY_ROWS = 0, 1, 2, 4, 6, 8, 10, 18
NEXT = PASSED + 1 - ADMITTANCE
# And of a pixel's: the absorbance, its slopes, and the sample's index
VALUE, BY_ABOVE, BY_HEIGHT, BY_BELOW, BY_N, BY_K, BY_FACES, _INDEX = range(8)
_ONE, _TWO, _TINY, _PER_LOG = np.complex64(1), F(2), F(1e-36), F(1 / np.log(10))


@jit
def stack_rows(
    rays: np.ndarray,
    index: np.ndarray,
    lengths: np.ndarray,
    faces: np.ndarray,
    reflects: bool,
    delays: np.ndarray | None,
) -> np.ndarray:
    """``rays`` are (blocks, rays, sheet). Each pixel has a row of ``index``, and the ``lengths`` a, h and b.

    Only films have ``delays``, which add to phi. Their thick substrate is compiled only if they are given.
    """
    out, sheet = np.empty((len(index), _INDEX, len(rays) * BLOCK), np.float32), np.empty(9 * BLOCK, np.float32)
    for pixel in range(len(index)):
        above, height, below = lengths[pixel, 0], lengths[pixel, 1], lengths[pixel, 2]
        sharpness = faces[pixel]
        delay = F(0) if delays is None else delays[pixel]
        for block in range(len(rays)):
            for i in range(_INDEX * BLOCK):
                sheet[i] = 0
            for i in range(BLOCK):
                own = index[pixel, min(block * BLOCK + i, index.shape[1] - 1)]
                sheet[_place(_INDEX, i)], sheet[_place(_INDEX + 1, i)] = own.real, own.imag
            for number in range(rays.shape[1]):
                ray = rays[block, number]
                if reflects:
                    for i in range(BLOCK):
                        _add_reflected(ray, height, delay, sheet, i)
                elif delays is None:
                    for i in range(BLOCK):
                        _add_passed(ray, above, height, below, sharpness, sheet, i)
                else:
                    for i in range(BLOCK):
                        _add_on_substrate(ray, height, below, delay, sheet, i)
            for i in range(BLOCK):
                power = sheet[i] + _TINY
                sheet[i], sheet[_place(_INDEX, i)] = -_PER_LOG * log(power), -_TWO * _PER_LOG / power
            for row in range(_INDEX):
                for i in range(BLOCK):
                    out[pixel, row, block * BLOCK + i] = sheet[_place(row, i)] * (
                        sheet[_place(_INDEX, i)] if row else 1
                    )
    return out


@jit
def empty_rows(rays: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The same without a sample, which is far quicker: the absorbance, and its slope in the gap."""
    out, sheet = np.empty((len(gaps), 2, len(rays) * BLOCK), np.float32), np.empty(2 * BLOCK, np.float32)
    for pixel in range(len(gaps)):
        gap = gaps[pixel]
        for block in range(len(rays)):
            for i in range(2 * BLOCK):
                sheet[i] = 0
            for number in range(rays.shape[1]):
                ray = rays[block, number]
                for i in range(BLOCK):
                    q = _at(ray, PHASE, i)
                    trip, passed = _round_trip(_times(q, gap))
                    _add_empty(ray, 0, q, trip, passed, sheet, i)
                    _add_empty(ray, NEXT, q, trip, passed, sheet, i)
            for i in range(BLOCK):
                power = sheet[i] + _TINY
                out[pixel, VALUE, block * BLOCK + i] = -_PER_LOG * log(power)
                out[pixel, BY_ABOVE, block * BLOCK + i] = -_TWO * _PER_LOG * sheet[BLOCK + i] / power
    return out


@inline
def _add_empty(ray: np.ndarray, row: int, q: complex, trip: complex, passed: float, sheet: np.ndarray, i: int) -> None:
    per_d = _inverse(_ONE - _at(ray, row + FRONT, i) * _at(ray, row + BACK, i) * trip)
    power = ray[_place(row + PASSED, i)] * passed * _power(per_d)
    sheet[_place(VALUE, i)] += power
    sheet[_place(BY_ABOVE, i)] -= power * (q * (per_d + per_d - _ONE)).imag


@inline
def _add_passed(
    ray: np.ndarray, above: float, height: float, below: float, sharpness: float, sheet: np.ndarray, i: int
) -> None:
    index, wave, q = _at(sheet, _INDEX, i), ray[_place(WAVE, i)], _at(ray, PHASE, i)
    normal, per_index, of_s = _refracted(index, ray[_place(SLANT, i)])
    up, passed_above = _round_trip(_times(q, above))
    down, passed_below = _round_trip(_times(q, below))
    trip, passed = _round_trip(_times(normal, wave * height))
    passed *= passed_above * passed_below
    s = _passed(ray, 0, normal, sharpness, up, trip, down, passed, i)
    p = _passed(ray, NEXT, normal * per_index * per_index, sharpness, up, trip, down, passed, i)
    sheet[_place(BY_ABOVE, i)] -= (q * (s[3] + p[3])).imag
    sheet[_place(BY_BELOW, i)] -= (q * (s[4] + p[4])).imag
    sheet[_place(BY_FACES, i)] += s[5] + p[5]
    _add_sample(s[0] + p[0], s[1] + p[1], s[2], p[2], _times(normal, wave), of_s, per_index, height, sheet, i)


@inline
def _passed(
    ray: np.ndarray,
    row: int,
    admittance: complex,
    sharpness: float,
    up: complex,
    trip: complex,
    down: complex,
    passed: float,
    i: int,
) -> tuple[float, complex, complex, complex, complex, float]:
    """The power; and it times the slopes of ln t in i phi, the log admittance, i q a, i q b and r's factor."""
    sharp = _face(ray, row, admittance, i)
    r, za, zb = _times(sharp, sharpness), _at(ray, row + FRONT, i) * up, _at(ray, row + BACK, i) * down
    front, back, inner_a, inner_b = _ONE - r * za, _ONE - r * zb, (za - r) * trip, (zb - r) * trip
    echo, through = inner_a * (zb - r), _ONE - r * r
    per_d = _inverse(front * back - echo)
    power = ray[_place(row + PASSED, i)] * passed * _power(through * per_d)
    twice = _times(per_d, _TWO * power)
    falling = (inner_a + inner_b - za * back - zb * front) * _times(twice, F(0.25)) + _times(
        r * _inverse(through), power
    )
    by_face = falling * _times(_ONE - sharp * sharp, sharpness)
    by_above, by_below = (r * back + inner_b) * za * twice, (r * front + inner_a) * zb * twice
    return power, echo * twice + power, by_face, by_above + power, by_below + power, -_TWO * (falling * sharp).real


@inline
def _add_on_substrate(ray: np.ndarray, height: float, below: float, delay: float, sheet: np.ndarray, i: int) -> None:
    """A sample that touches the front of the stack, on a filler that is too thick to interfere."""
    index, wave = _at(sheet, _INDEX, i), ray[_place(WAVE, i)]
    normal, per_index, of_s = _refracted(index, ray[_place(SLANT, i)])
    trip, passed = _round_trip(_times(normal, wave * height) + delay)
    survives = _round_trip(_times(_at(ray, PHASE, i), below))[1]
    s = _with_echoes(ray, 0, normal, trip, passed, survives, i)
    p = _with_echoes(ray, NEXT, normal * per_index * per_index, trip, passed, survives, i)
    _add_sample(s[0] + p[0], s[1] + p[1], s[2], p[2], _times(normal, wave), of_s, per_index, height, sheet, i)


@inline
def _with_echoes(
    ray: np.ndarray, row: int, admittance: complex, trip: complex, passed: float, survives: float, i: int
) -> tuple[float, complex, complex]:
    first = _passed(ray, row, admittance, F(1), _ONE, trip, np.complex64(0), passed * survives, i)
    returned = _power(_times(_at(ray, row + BACK, i), survives))
    echo = _reflected(_face(ray, row, admittance, i), _at(ray, row + FRONT, i), trip, returned)
    gain = F(1) / (F(1) - echo[0])
    power = first[0] * gain
    return power, _times(first[1] + _times(echo[1], power), gain), _times(first[2] + _times(echo[2], power), gain)


@inline
def _add_reflected(ray: np.ndarray, height: float, delay: float, sheet: np.ndarray, i: int) -> None:
    """An open sample that lies on the back of the stack."""
    index, wave = _at(sheet, _INDEX, i), ray[_place(WAVE, i)]
    normal, per_index, of_s = _refracted(index, ray[_place(SLANT, i)])
    trip = _round_trip(_times(normal, wave * height) + delay)[0]
    s, p = _mirrored(ray, 0, normal, trip, i), _mirrored(ray, NEXT, normal * per_index * per_index, trip, i)
    _add_sample(s[0] + p[0], s[1] + p[1], s[2], p[2], _times(normal, wave), of_s, per_index, height, sheet, i)


@inline
def _mirrored(ray: np.ndarray, row: int, admittance: complex, trip: complex, i: int) -> tuple[float, complex, complex]:
    return _reflected(_face(ray, row, admittance, i), _at(ray, row + BACK, i), trip, ray[_place(row + PASSED, i)])


@inline
def _reflected(r: complex, w: complex, trip: complex, weight: float) -> tuple[float, complex, complex]:
    per_back = _inverse(_ONE - r * w)
    inner = (w - r) * per_back * trip
    per_d, through = _inverse(_ONE + r * inner), _ONE - r * r
    whole = (r + inner) * per_d
    pull = _times(whole.conjugate() * per_d * per_d * through, weight)
    by_face = pull * (inner * inner - _ONE + through * trip * (_ONE - w * w) * per_back * per_back)
    return weight * _power(whole), _times(pull * inner, _TWO), _times(by_face, F(0.5))


@inline
def _add_sample(
    power: float,
    by_phase: complex,
    by_s: complex,
    by_p: complex,
    phase: complex,
    of_s: complex,
    per_index: complex,
    height: float,
    sheet: np.ndarray,
    i: int,
) -> None:
    """``phase`` is that of one um, and ``of_s`` the slope of its log in the index."""
    by_height = by_phase * complex(-phase.imag, phase.real)
    by_index = (_times(by_height, height) + by_s + by_p) * of_s - _times(by_p * per_index, _TWO)
    sheet[_place(VALUE, i)] += power
    sheet[_place(BY_HEIGHT, i)] += by_height.real
    sheet[_place(BY_N, i)] += by_index.real
    sheet[_place(BY_K, i)] -= by_index.imag


@inline
def _refracted(index: complex, slant: float) -> tuple[complex, complex, complex]:
    """N cos(theta), 1 / N, and the slope of the former's log in N."""
    square = index * index - slant
    real = np.sqrt(max((np.sqrt(_power(square)) + square.real) / _TWO, F(1e-6)))
    return complex(real, square.imag / (_TWO * real)), _inverse(index), index * _inverse(square)


@inline
def _face(ray: np.ndarray, row: int, admittance: complex, i: int) -> complex:
    filler = _at(ray, row + ADMITTANCE, i)
    return (filler - admittance) * _inverse(filler + admittance)


@inline
def _round_trip(phase: complex) -> tuple[complex, float]:
    """exp(2 i phase), and its size. No layer amplifies light by much, whatever a trial step says."""
    size, (cosine, sine) = exp(min(max(-_TWO * phase.imag, F(-25)), F(1))), cos_sin(_TWO * phase.real)
    return complex(size * cosine, size * sine), size


@inline
def _place(row: int, i: int) -> np.uint64:
    """Unsigned, or each access would test whether it counts from the end."""
    return np.uint64(row * BLOCK + i)


@inline
def _at(sheet: np.ndarray, row: int, i: int) -> complex:
    return complex(sheet[_place(row, i)], sheet[_place(row + 1, i)])


@inline
def _times(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inline
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _inverse(z: complex) -> complex:
    return _times(z.conjugate(), _ONE.real / _power(z))
