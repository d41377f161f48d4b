"""The per-point loop of ME-EMSC."""

import numpy as np

from hyperfringe.elementary import F, cos_sin, exp
from hyperfringe.jit import jit

SMALL = F(0.05)  # below this |rho|^2, the closed form loses its digits in single precision and a series serves


@jit
def extinction_curves(
    nu: np.ndarray, real: np.ndarray, imaginary: np.ndarray, sizes: np.ndarray, depths: np.ndarray, curves: np.ndarray
) -> None:
    """Van de Hulst's Q for rho = size nu + depth (real + i imaginary), with a row for each size and its depth."""
    for row in range(len(curves)):
        size, depth, curve = sizes[row], depths[row], curves[row]
        for i in range(nu.size):
            a, b = depth * imaginary[i], size * nu[i] + depth * real[i]  # w = -i rho = a - i b
            cosine, sine = cos_sin(b)
            square, passed = a * a + b * b, exp(-a)
            c, d = a / square, b / square  # 1 / w
            e, f = passed * cosine, passed * sine  # exp(-w)
            closed = F(2) + F(4) * (e * c - f * d + (e - F(1)) * (c * c - d * d) - F(2) * f * c * d)
            even, odd = a * a - b * b, a * (a * a - F(3) * b * b)
            series = F(4 / 3) * a - F(0.5) * even + F(2 / 15) * odd - F(1 / 36) * (even * even - F(4) * a * a * b * b)
            curve[i] = closed if square > SMALL else series
