"""The per-point loop of the spheres' model."""

import numpy as np

from hyperfringe.jit import complex_exp, inline, jit

ALWAYS_LOST = 0.15  # what large spheres refract beyond any objective
SHALLOWEST = 0.01  # of Im rho; below it what a sphere absorbs is taken as linear, which also serves for negative ones


@inline
def _efficiency(w: complex, passed: complex) -> tuple[complex, complex]:
    """Van de Hulst's 4 K(w) and its slope, with exp(-w) given. Its real part is Q for w = -i rho."""
    inverse = w.conjugate() * (1 / (w.real * w.real + w.imag * w.imag))
    inner = inverse * (passed + inverse * (passed - 1))
    return 2 + 4 * inner, -4 * inverse * (passed + 2 * inner)


@jit
def sphere_optics(
    nu: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
    sizes: np.ndarray,
    depths: np.ndarray,
    rayleigh: float,
    aperture: float,
    out: np.ndarray,
) -> None:
    """For rho = size nu + depth (real + i imaginary): the distortion, and its slope's real and imaginary parts."""
    for pixel in range(sizes.size):
        size, depth = sizes[pixel], depths[pixel]
        distortion, real_slope, imaginary_slope = out[0, pixel], out[1, pixel], out[2, pixel]
        for i in range(nu.size):
            turn, damping, square = size * nu[i] + depth * real[i], depth * imaginary[i], (size * nu[i]) ** 2
            bounded, deep = max(damping, -1.0), max(damping, SHALLOWEST)
            extinction, slope = _efficiency(complex(bounded, -turn), complex_exp(-bounded, turn))
            absorbed, absorbing = _efficiency(complex(2 * deep), complex(complex_exp(-2 * deep, 0.0).real))
            kept = absorbed.real / 2 + absorbing.real * (damping - deep)
            missed = ALWAYS_LOST + (1 - ALWAYS_LOST) * complex_exp(-aperture * square, 0.0).real
            lost = missed * square / (square + rayleigh)
            distortion[i] = lost * extinction.real + (1 - lost) * kept - 4 / 3 * damping
            real_slope[i] = lost * slope.imag
            imaginary_slope[i] = 4 / 3 - lost * slope.real - (1 - lost) * absorbing.real
