"""The Mie series, with the light inside a cone and the exact slopes, which a fit needs at every step.

Notation follows Bohren and Huffman (1983), chapter 4. S1 + S2 is a sum over a_n + b_n, and S1 - S2 one over a_n - b_n,
so the light in the cone is a quadratic form in each of those. benchmarks/spheres.py times it beside miepython.

The loops vectorise over a block of points: the rows of a *sheet* lie at a fixed distance in one flat array, with a
complex row as two of them.
"""

import numpy as np

from hyperfringe.jit import inline, jit

BLOCK = 32
EXTINCTION, COLLECTED, BY_N, BY_K, BY_SIZE = range(5)  # the results; the slopes are those of the first less the second
# The further rows of the block's sheet
_X, _LAST, _M, _OVER_M, _LOG_SLOPE, _XI, _XI_BEFORE, _ROWS = 5, 6, 7, 9, 11, 13, 15, 17
# And those of each term's: D_n(m x), and the slopes of a_n and b_n in m and in x
_D, _A_BY_M, _A_BY_X, _TERM_ROWS = 0, 2, 6, 10
_OF_B = 2


@jit
def terms(x: float) -> int:
    return int(x + 4.05 * x ** (1 / 3) + 2)


@jit
def series(m: np.ndarray, x: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """Shaped (results, spheres, points). A row's result does not depend on the other rows."""
    out, sheet, most = np.empty((_X, *x.shape)), np.empty(_ROWS * BLOCK), terms(x.max())
    of_terms, sums = np.empty((most, _TERM_ROWS * BLOCK)), np.empty((2, most, 2 * BLOCK))
    for row in range(len(x)):
        for first in range(0, x.shape[1], BLOCK):
            last, start = _begin(m[row, first : first + BLOCK], x[row, first : first + BLOCK], sheet)
            for n in range(start, 0, -1):
                _step_down(n, sheet, of_terms[min(n, last) - 1])
            for n in range(1, last + 1):
                _step_up(n, sheet, of_terms[n - 1], sums[0, n - 1], sums[1, n - 1])
            of_plus = np.ascontiguousarray(forms[0, :last, :last]) @ sums[0, :last]
            of_minus = np.ascontiguousarray(forms[1, :last, :last]) @ sums[1, :last]
            for n in range(1, last + 1):
                _add_term(n, sheet, of_terms[n - 1], sums[0, n - 1], sums[1, n - 1], of_plus[n - 1], of_minus[n - 1])
            for i in range(min(BLOCK, x.shape[1] - first)):
                size = x[row, first + i]
                for result in range(_X):
                    out[result, row, first + i] = sheet[_place(result, i)] / size**2
    out[BY_SIZE] -= 2 * (out[EXTINCTION] - out[COLLECTED]) / x
    return out


@jit
def _begin(m: np.ndarray, x: np.ndarray, sheet: np.ndarray) -> tuple[int, int]:
    """The last term of the block, and the one from which D_n is stable downwards."""
    sheet[:], last, largest = 0, 1, 0.0
    for i in range(BLOCK):
        index, size = m[min(i, m.size - 1)], x[min(i, m.size - 1)]
        sheet[_place(_X, i)], sheet[_place(_LAST, i)] = size, terms(size)
        _put(sheet, _M, i, index)
        _put(sheet, _OVER_M, i, _inverse(index))
        _put(sheet, _XI_BEFORE, i, complex(np.cos(size), np.sin(size)))
        _put(sheet, _XI, i, _at(sheet, _XI_BEFORE, i) * -1j)
        last, largest = max(last, int(sheet[_place(_LAST, i)])), max(largest, _power(index) * size**2)
    return last, max(last, int(largest**0.5 + 8 * largest ** (1 / 6))) + 16


@inline
def _step_down(n: int, sheet: np.ndarray, term: np.ndarray) -> None:
    for i in range(BLOCK):
        d, n_over_z = _at(sheet, _LOG_SLOPE, i), _times(_at(sheet, _OVER_M, i), n / sheet[_place(_X, i)])
        _put(term, _D, i, d)
        _put(sheet, _LOG_SLOPE, i, n_over_z - _inverse(d + n_over_z))


@inline
def _step_up(n: int, sheet: np.ndarray, term: np.ndarray, plus: np.ndarray, minus: np.ndarray) -> None:
    """Beyond a point's own last term xi_n would overflow, so it is held and the term is zero."""
    for i in range(BLOCK):
        x, m, over_m, d = sheet[_place(_X, i)], _at(sheet, _M, i), _at(sheet, _OVER_M, i), _at(term, _D, i)
        counts, over_x = 1.0 if n <= sheet[_place(_LAST, i)] else 0.0, 1 / x
        before = _at(sheet, _XI, i)
        xi = _times(_times(before, (2 * n - 1) * over_x) - _at(sheet, _XI_BEFORE, i), counts) + _times(
            before, 1 - counts
        )
        _put(sheet, _XI_BEFORE, i, before)
        _put(sheet, _XI, i, xi)
        barrier = n * (n + 1) * over_x * over_x
        bend = _times(over_m * over_m, barrier) - 1 - d * d  # the slope of D_n
        u, v = d * over_m, d * m
        a, by_u = _coefficient(u + n * over_x, xi, before, counts)
        b, by_v = _coefficient(v + n * over_x, xi, before, counts)
        _put(plus, 0, i, a + b)
        _put(minus, 0, i, a - b)
        _put(term, _A_BY_M, i, by_u * (_times(bend, x) - u) * over_m)
        _put(term, _A_BY_M + _OF_B, i, by_v * (_times(bend, x) * m + d))
        # A u that obeyed Riccati's equation outside the sphere would leave the coefficient as it is.
        _put(term, _A_BY_X, i, by_u * (bend + u * u + (1 - barrier)))
        _put(term, _A_BY_X + _OF_B, i, by_v * (bend * m * m + v * v + (1 - barrier)))


@inline
def _coefficient(w: complex, xi: complex, before: complex, counts: float) -> tuple[complex, complex]:
    """a_n or b_n, and its slope in w by the Wronskian of the Riccati-Bessel functions."""
    below = _times(_inverse(w * xi - before), counts)
    return (_times(w, xi.real) - before.real) * below, below * complex(below.imag, -below.real)


@inline
def _add_term(
    n: int,
    sheet: np.ndarray,
    term: np.ndarray,
    plus: np.ndarray,
    minus: np.ndarray,
    of_plus: np.ndarray,
    of_minus: np.ndarray,
) -> None:
    for i in range(BLOCK):
        up, down = _at(of_plus, 0, i).conjugate(), _at(of_minus, 0, i).conjugate()
        of_a, of_b = _times(2 * n + 1 - up - down, 2.0), _times(2 * n + 1 - up + down, 2.0)
        by_m = of_a * _at(term, _A_BY_M, i) + of_b * _at(term, _A_BY_M + _OF_B, i)
        sheet[_place(EXTINCTION, i)] += 2 * (2 * n + 1) * plus[_place(0, i)]
        sheet[_place(COLLECTED, i)] += (up * _at(plus, 0, i) + down * _at(minus, 0, i)).real
        sheet[_place(BY_N, i)] += by_m.real
        sheet[_place(BY_K, i)] -= by_m.imag
        sheet[_place(BY_SIZE, i)] += (of_a * _at(term, _A_BY_X, i) + of_b * _at(term, _A_BY_X + _OF_B, i)).real


@inline
def _place(row: int, i: int) -> np.uint64:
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
    return _times(z.conjugate(), 1 / _power(z))
