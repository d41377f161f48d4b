"""The Mie series, with the light inside a cone and the exact slope in the index, which a fit needs at every step.

Notation follows Bohren and Huffman (1983), chapter 4. benchmarks/spheres.py times it beside miepython.
"""

import numpy as np

from hyperfringe.jit import jit


@jit
def terms(x: float) -> int:
    return int(x + 4.05 * x ** (1 / 3) + 2)


@jit
def series(m: np.ndarray, x: np.ndarray, cosines: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Q_ext, the Q scattered into the quadrature's cone, and G with d(Q_ext - Q_cone) = Re(G dm)."""
    angular = _angular(cosines, terms(x.max()))
    extinction, collected, slope = np.empty(x.size), np.empty(x.size), np.empty(x.size, np.complex128)
    # S1 + S2 and S1 - S2, each as its real and imaginary part and those of its derivative.
    sums = np.empty((2, 4, cosines.size))
    for i in range(x.size):
        coefficients = _coefficients(m[i], x[i])
        forward = forward_slope = cone_slope = 0j
        sums[:] = 0
        for n in range(1, len(coefficients)):
            a, b, da, db = coefficients[n]
            forward += (2 * n + 1) * (a + b)
            forward_slope += (2 * n + 1) * (da + db)
            for side in range(2):
                c, dc = (a + b, da + db) if side == 0 else (a - b, da - db)
                for part, factor in enumerate((c.real, c.imag, dc.real, dc.imag)):
                    for j in range(cosines.size):
                        sums[side, part, j] += factor * angular[n, side, j]
        cone = 0.0
        for side in range(2):
            for j in range(cosines.size):
                conjugate = complex(sums[side, 0, j], -sums[side, 1, j])
                cone += weights[j] * (conjugate.real**2 + conjugate.imag**2) / 2
                cone_slope += weights[j] * conjugate * complex(sums[side, 2, j], sums[side, 3, j])
        extinction[i], collected[i] = 2 * forward.real / x[i] ** 2, cone / x[i] ** 2
        slope[i] = (2 * forward_slope - cone_slope) / x[i] ** 2
    return extinction, collected, slope


@jit
def _angular(cosines: np.ndarray, last: int) -> np.ndarray:
    """(2n + 1) / (n (n + 1)) times pi_n + tau_n and pi_n - tau_n."""
    table = np.zeros((last + 1, 2, cosines.size))
    for j, mu in enumerate(cosines):
        before, pi = 0.0, 1.0
        for n in range(1, last + 1):
            tau, factor = n * mu * pi - (n + 1) * before, (2 * n + 1) / (n * (n + 1))
            table[n, 0, j], table[n, 1, j] = factor * (pi + tau), factor * (pi - tau)
            before, pi = pi, ((2 * n + 1) * mu * pi - (n + 1) * before) / n
    return table


@jit
def _coefficients(m: complex, x: float) -> np.ndarray:
    """Row n holds a_n, b_n and their derivatives in m."""
    last, z = terms(x), m * x
    over_z, over_m, rows = 1 / z, 1 / m, np.empty((last + 1, 4), np.complex128)
    log_slope = 0j  # D_n(z), stable downwards
    for n in range(max(last, int(abs(z) + 8 * abs(z) ** (1 / 3))) + 16, 0, -1):
        if n <= last:
            rows[n, 0] = log_slope
        log_slope = n * over_z - _inverse(log_slope + n * over_z)
    before, xi = complex(np.cos(x), np.sin(x)), complex(np.sin(x), -np.cos(x))
    for n in range(1, last + 1):
        before, xi, d = xi, (2 * n - 1) / x * xi - before, rows[n, 0]
        bend = x * (n * (n + 1) * over_z**2 - 1 - d * d)
        for j, (u, du) in enumerate(((d * over_m, (bend - d * over_m) * over_m), (d * m, bend * m + d))):
            below = _inverse((u + n / x) * xi - before)
            rows[n, j] = ((u + n / x) * xi.real - before.real) * below
            rows[n, j + 2] = -1j * du * below * below  # by the Wronskian of the Riccati-Bessel functions
    return rows


@jit
def _inverse(z: complex) -> complex:
    size = z.real * z.real + z.imag * z.imag
    return complex(z.real / size, -z.imag / size)
