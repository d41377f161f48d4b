"""Elementary functions in single precision for the kernels. Unlike the library's, they let a loop vectorise."""

import numpy as np
from numba import types
from numba.extending import intrinsic

from hyperfringe.jit import inline

F = np.float32
_HALF, _ONE, _LN2, _PER_LN2 = F(0.5), F(1), F(np.log(2)), F(1 / np.log(2))
_PER_TURN, _TURN, _TURN_LEFT = F(1 / (2 * np.pi)), F(6.28125), F(2 * np.pi - 6.28125)
_MANTISSA, _BITS_OF_ROOT_HALF = 23, np.int32(0x3F3504F3)


@intrinsic
def _reinterpreted(context, value):  # type: ignore[no-untyped-def]
    """A float's bits as an integer, or the reverse."""
    result = types.int32 if value == types.float32 else types.float32
    return result(value), lambda context, builder, _, given: builder.bitcast(given[0], context.get_value_type(result))


@inline
def cos_sin(angle: np.float32) -> tuple[np.float32, np.float32]:
    """To 5e-7, besides the angle's own rounding: a series for half of it, once whole turns are taken off."""
    turns = np.floor(angle * _PER_TURN + _HALF)
    x = (angle - turns * _TURN - turns * _TURN_LEFT) * _HALF
    u = x * x
    sine = x * (
        _ONE + u * (F(-1 / 6) + u * (F(1 / 120) + u * (F(-1 / 5040) + u * (F(1 / 362880) + u * F(-2.4693e-8)))))
    )
    cosine = _ONE + u * (-_HALF + u * (F(1 / 24) + u * (F(-1 / 720) + u * (F(1 / 40320) + u * F(-2.7092e-7)))))
    return _ONE - F(2) * sine * sine, F(2) * sine * cosine


@inline
def exp(x: np.float32) -> np.float32:
    """For x from -60 to 60, to which it is limited: 2^n times Taylor's series of the rest."""
    x = min(max(x, F(-60)), F(60))
    n = np.floor(x * _PER_LN2 + _HALF)
    r = x - n * _LN2
    series = _ONE + r * (_ONE + r * (_HALF + r * (F(1 / 6) + r * (F(1 / 24) + r * (F(1 / 120) + r * F(1 / 720))))))
    return series * _reinterpreted(np.int32((np.int32(n) + 127) << _MANTISSA))  # type: ignore[call-arg]


@inline
def log(x: np.float32) -> np.float32:
    """For positive x = 2^n m, with m within a factor of root 2 from 1: n ln 2 + 2 artanh((m - 1) / (m + 1))."""
    bits: np.int32 = _reinterpreted(x)  # type: ignore[call-arg]
    n = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> _MANTISSA)
    m = _reinterpreted(np.int32(bits - (n << _MANTISSA)))  # type: ignore[call-arg]
    z = (m - _ONE) / (m + _ONE)
    u = z * z
    return F(n) * _LN2 + F(2) * z * (_ONE + u * (F(1 / 3) + u * (F(1 / 5) + u * F(1 / 7))))
