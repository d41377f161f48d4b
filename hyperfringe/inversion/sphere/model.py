"""What is known of a measurement of a sphere, and the spectrum that a guess at the rest would give."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.optics.spheres import mie_series, size_parameter


class Sphere(NamedTuple):
    radius: float
    n_infinity: float
    filled: float
    offset: float
    pull: float = 0.0  # how far bands that k does not hold lower n at 4000 cm-1; it falls as 1 / nu^2
    damping: float = 0.0  # a small k that blunts the sharpest ripples, as finite resolution does


@dataclass(frozen=True)
class Setting:
    wavenumber: np.ndarray
    silent: np.ndarray
    used: np.ndarray
    numerical_aperture: float
    n_infinity: float
    refine_index: bool
    limits: tuple[float, float]  # of the radius


def predict(sphere: Sphere, nu: np.ndarray, index: np.ndarray, aperture: float) -> tuple[np.ndarray, np.ndarray]:
    """The apparent absorbance, and G such that it changes by Re(G dN)."""
    extinction, collected, slope, _ = mie_series(index, size_parameter(nu, sphere.radius), aperture)
    passed = np.maximum(1 - sphere.filled * (extinction - collected), 1e-3)
    return sphere.offset - np.log10(passed), sphere.filled * slope / (np.log(10) * passed)


def silent_index(sphere: Sphere, nu: np.ndarray, dispersion: np.ndarray | float) -> np.ndarray:
    return sphere.n_infinity + dispersion - sphere.pull * (4000 / nu) ** 2 + 1j * sphere.damping


def noise_level(values: np.ndarray) -> float:
    """The standard deviation of white noise, from fourth differences; their median passes over narrow peaks."""
    return max(float(np.median(np.abs(np.diff(values, 4)))) / (0.6745 * 70**0.5), 1e-6)
