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
# And of a pixel's: the absorbance and its slopes; then what one stage hands to the next. A round trip has three rows.
VALUE, BY_ABOVE, BY_HEIGHT, BY_BELOW, BY_N, BY_K, BY_FACES, _INDEX = range(8)
_PER_INDEX, _OF_S, _BY_PHASE, _S, _P, _BY_S, _BY_P = range(_INDEX + 2, _INDEX + 16, 2)
_UP, _TRIP, _DOWN, _ROWS = range(_BY_P + 2, _BY_P + 14, 3)
_ONE, _TWO, _TINY, _PER_LOG = np.complex64(1), F(2), F(1e-36), F(1 / np.log(10))


@jit
def stack_rows(
    rays: np.ndarray,
    index: np.ndarray,
    lengths: np.ndarray,
    faces: np.ndarray,
    reflects: bool,
    sloped: bool,
    delays: np.ndarray | None,
) -> np.ndarray:
    """``rays`` are (blocks, rays, sheet). Each pixel has a row of ``index``, and the ``lengths`` a, h and b.

    Only films have ``delays``, which add to phi. Their thick substrate is compiled only if they are given.
    """
    out = np.empty((len(index), _INDEX if sloped else 1, len(rays) * BLOCK), np.float32)
    sheet = np.empty(_ROWS * BLOCK, np.float32)
    for pixel in range(len(index)):
        above, height, below = lengths[pixel, 0], lengths[pixel, 1], lengths[pixel, 2]
        sharpness = faces[pixel]
        delay = F(0) if delays is None else delays[pixel]
        for block in range(len(rays)):
            first = block * BLOCK
            for i in range(_INDEX * BLOCK):
                sheet[i] = 0
            for i in range(BLOCK):
                _put(sheet, _INDEX, i, index[pixel, np.uint64(min(first + i, index.shape[1] - 1))])
            for i in range(BLOCK):
                _put(sheet, _PER_INDEX, i, _inverse(_at(sheet, _INDEX, i)))
            for number in range(rays.shape[1]):
                ray = rays[block, number]
                _enter(ray, height, delay, sheet)
                if reflects:
                    _add_reflected(ray, 0, _S, sheet)
                    _add_reflected(ray, NEXT, _P, sheet)
                elif delays is None:
                    _cross(ray, above, _UP, sheet)
                    _cross(ray, below, _DOWN, sheet)
                    if not sloped:
                        _add_passed(ray, 0, _S, sharpness, False, sheet)
                        _add_passed(ray, NEXT, _P, sharpness, False, sheet)
                        continue
                    _add_passed(ray, 0, _S, sharpness, True, sheet)
                    _add_passed(ray, NEXT, _P, sharpness, True, sheet)
                else:
                    _cross(ray, below, _DOWN, sheet)
                    _add_on_substrate(ray, 0, _S, sheet)
                    _add_on_substrate(ray, NEXT, _P, sheet)
                _add_sample(ray, height, sheet)
            for i in range(BLOCK):
                power = sheet[i] + _TINY
                out[pixel, VALUE, np.uint64(first + i)] = -_PER_LOG * log(power)
                sheet[i] = -_TWO * _PER_LOG / power
            for row in range(1, out.shape[1]):
                for i in range(BLOCK):
                    out[pixel, row, np.uint64(first + i)] = sheet[_place(row, i)] * sheet[i]
    return out


@jit
def empty_rows(rays: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The same without a sample, which is far quicker: the absorbance, and its slope in the gap."""
    out, sheet = np.empty((len(gaps), 2, len(rays) * BLOCK), np.float32), np.empty(_ROWS * BLOCK, np.float32)
    for pixel in range(len(gaps)):
        gap = gaps[pixel]
        for block in range(len(rays)):
            for i in range(2 * BLOCK):
                sheet[i] = 0
            for number in range(rays.shape[1]):
                ray = rays[block, number]
                _cross(ray, gap, _UP, sheet)
                for i in range(BLOCK):
                    _add_empty(ray, 0, sheet, i)
                    _add_empty(ray, NEXT, sheet, i)
            for i in range(BLOCK):
                power, at = sheet[i] + _TINY, np.uint64(block * BLOCK + i)
                out[pixel, VALUE, at] = -_PER_LOG * log(power)
                out[pixel, BY_ABOVE, at] = -_TWO * _PER_LOG * sheet[BLOCK + i] / power
    return out


@inline
def _add_empty(ray: np.ndarray, row: int, sheet: np.ndarray, i: int) -> None:
    per_d = _inverse(_ONE - _at(ray, row + FRONT, i) * _at(ray, row + BACK, i) * _at(sheet, _UP, i))
    power = ray[_place(row + PASSED, i)] * sheet[_place(_UP + 2, i)] * _power(per_d)
    sheet[_place(VALUE, i)] += power
    sheet[_place(BY_ABOVE, i)] -= power * (_at(ray, PHASE, i) * (per_d + per_d - _ONE)).imag


@inline
def _enter(ray: np.ndarray, height: float, delay: float, sheet: np.ndarray) -> None:
    """The sample's admittances, the slope of the log of N cos(theta) in N, and the round trip."""
    for i in range(BLOCK):
        index = _at(sheet, _INDEX, i)
        square = index * index - ray[_place(SLANT, i)]
        real = np.sqrt(max((np.sqrt(_power(square)) + square.real) / _TWO, F(1e-6)))
        _put(sheet, _S, i, complex(real, square.imag / (_TWO * real)))
        _put(sheet, _OF_S, i, index * _inverse(square))
    for i in range(BLOCK):
        normal, per_index = _at(sheet, _S, i), _at(sheet, _PER_INDEX, i)
        _put(sheet, _P, i, normal * per_index * per_index)
        _put(sheet, _BY_PHASE, i, np.complex64(0))
        _put_round_trip(sheet, _TRIP, i, _times(normal, ray[_place(WAVE, i)] * height) + delay)


@inline
def _cross(ray: np.ndarray, depth: float, row: int, sheet: np.ndarray) -> None:
    """The round trip in so much filler."""
    for i in range(BLOCK if depth else 0):
        _put_round_trip(sheet, row, i, _times(_at(ray, PHASE, i), depth))
    for i in range(0 if depth else BLOCK):
        sheet[_place(row, i)], sheet[_place(row + 1, i)], sheet[_place(row + 2, i)] = 1, 0, 1


@inline
def _add_passed(ray: np.ndarray, row: int, light: int, sharpness: float, sloped: bool, sheet: np.ndarray) -> None:
    for i in range(BLOCK):
        up, trip, down = _at(sheet, _UP, i), _at(sheet, _TRIP, i), _at(sheet, _DOWN, i)
        passed = sheet[_place(_UP + 2, i)] * sheet[_place(_TRIP + 2, i)] * sheet[_place(_DOWN + 2, i)]
        found = _passed(ray, row, _at(sheet, light, i), sharpness, up, trip, down, passed, i)
        if sloped:
            _add_light(found[0], found[1], found[2], light, sheet, i)
            sheet[_place(BY_ABOVE, i)] -= (_at(ray, PHASE, i) * found[3]).imag
            sheet[_place(BY_BELOW, i)] -= (_at(ray, PHASE, i) * found[4]).imag
            sheet[_place(BY_FACES, i)] += found[5]
        else:
            sheet[_place(VALUE, i)] += found[0]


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
def _add_on_substrate(ray: np.ndarray, row: int, light: int, sheet: np.ndarray) -> None:
    """A sample that touches the front of the stack, on a filler that is too thick to interfere."""
    for i in range(BLOCK):
        admittance, trip, survives = _at(sheet, light, i), _at(sheet, _TRIP, i), sheet[_place(_DOWN + 2, i)]
        passed = sheet[_place(_TRIP + 2, i)] * survives
        first = _passed(ray, row, admittance, F(1), _ONE, trip, np.complex64(0), passed, i)
        returned = _power(_times(_at(ray, row + BACK, i), survives))
        echo = _reflected(_face(ray, row, admittance, i), _at(ray, row + FRONT, i), trip, returned)
        gain = F(1) / (F(1) - echo[0])
        power = first[0] * gain
        by_phase, by_face = first[1] + _times(echo[1], power), first[2] + _times(echo[2], power)
        _add_light(power, _times(by_phase, gain), _times(by_face, gain), light, sheet, i)


@inline
def _add_reflected(ray: np.ndarray, row: int, light: int, sheet: np.ndarray) -> None:
    """An open sample that lies on the back of the stack."""
    for i in range(BLOCK):
        face, weight = _face(ray, row, _at(sheet, light, i), i), ray[_place(row + PASSED, i)]
        found = _reflected(face, _at(ray, row + BACK, i), _at(sheet, _TRIP, i), weight)
        _add_light(found[0], found[1], found[2], light, sheet, i)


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
def _add_light(power: float, by_phase: complex, by_face: complex, light: int, sheet: np.ndarray, i: int) -> None:
    sheet[_place(VALUE, i)] += power
    _put(sheet, _BY_PHASE, i, _at(sheet, _BY_PHASE, i) + by_phase)
    _put(sheet, light + _BY_S - _S, i, by_face)


@inline
def _add_sample(ray: np.ndarray, height: float, sheet: np.ndarray) -> None:
    """From the slopes in the phase and the admittances to those in the sample's height and index."""
    for i in range(BLOCK):
        phase, by_p = _times(_at(sheet, _S, i), ray[_place(WAVE, i)]), _at(sheet, _BY_P, i)
        by_height = _at(sheet, _BY_PHASE, i) * complex(-phase.imag, phase.real)
        by_index = (_times(by_height, height) + _at(sheet, _BY_S, i) + by_p) * _at(sheet, _OF_S, i)
        by_index -= _times(by_p * _at(sheet, _PER_INDEX, i), _TWO)
        sheet[_place(BY_HEIGHT, i)] += by_height.real
        sheet[_place(BY_N, i)] += by_index.real
        sheet[_place(BY_K, i)] -= by_index.imag


@inline
def _face(ray: np.ndarray, row: int, admittance: complex, i: int) -> complex:
    filler = _at(ray, row + ADMITTANCE, i)
    return (filler - admittance) * _inverse(filler + admittance)


@inline
def _put_round_trip(sheet: np.ndarray, row: int, i: int, phase: complex) -> None:
    """exp(2 i phase), and its size. No layer amplifies light by much, whatever a trial step says."""
    size, (cosine, sine) = exp(min(max(-_TWO * phase.imag, F(-25)), F(1))), cos_sin(_TWO * phase.real)
    sheet[_place(row, i)], sheet[_place(row + 1, i)], sheet[_place(row + 2, i)] = size * cosine, size * sine, size


@inline
def _place(row: int, i: int) -> np.uint64:
    """Unsigned, or each access would test whether it counts from the end."""
    return np.uint64(row * BLOCK + i)


@inline
def _at(sheet: np.ndarray, row: int, i: int) -> complex:
    return complex(sheet[_place(row, i)], sheet[_place(row + 1, i)])


@inline
def _put(sheet: np.ndarray, row: int, i: int, z: complex) -> None:
    sheet[_place(row, i)], sheet[_place(row + 1, i)] = z.real, z.imag


@inline
def _times(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inline
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _inverse(z: complex) -> complex:
    return _times(z.conjugate(), _ONE.real / _power(z))
