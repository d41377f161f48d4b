"""The infrared lines of water vapour and carbon dioxide, from the molecules' rotation.

The strong lines lie within about 1 cm-1 of their measured places. Their strengths are those of a rigid molecule in a
short path, and can be off by a factor of two.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

THERMAL = 205.7  # kT at 296 K, in cm-1
MOST_WATER_J, MOST_CARBON_DIOXIDE_J = 12, 70
FAINTEST = 1e-3  # of the strongest line


class Lines(NamedTuple):
    centres: np.ndarray
    areas: np.ndarray

    def on_grid(self, grid: np.ndarray, saturation: float = 1.0) -> np.ndarray:
        """Each line shared between its two nearest points of an even grid. Its area is raised to ``saturation``."""
        place = (self.centres - grid[0]) / (grid[1] - grid[0])
        inside = (place >= 0) & (place < grid.size - 1)
        (share, below), areas = np.modf(place[inside]), self.areas[inside] ** saturation / (grid[1] - grid[0])
        points, shares = np.r_[below, below + 1].astype(int), np.r_[1 - share, share] * np.tile(areas, 2)
        return np.bincount(points, shares, grid.size).astype(float)


class Rotor(NamedTuple):
    """A vibrational state of water, with the constants of Watson's A-reduced Hamiltonian in cm-1."""

    origin: float
    a: float
    b: float
    c: float
    delta_j: float
    delta_jk: float
    delta_k: float
    small_delta_j: float
    small_delta_k: float
    h_k: float
    l_k: float


GROUND = Rotor(0.0, 27.8806, 14.5216, 9.2777, 1.254e-3, -5.767e-3, 3.247e-2, 5.07e-4, 1.37e-3, 1.25e-4, -8.4e-7)
BEND = Rotor(1594.746, 31.1284, 14.6875, 9.1291, 1.395e-3, -7.605e-3, 5.756e-2, 5.79e-4, 3.77e-3, 3.66e-4, -3.6e-6)
SYMMETRIC = Rotor(3657.053, 27.122, 14.3048, 9.1046, 1.233e-3, -5.39e-3, 3.02e-2, 5.0e-4, 1.24e-3, 1.1e-4, -7e-7)
ANTISYMMETRIC = Rotor(3755.929, 26.648, 14.4313, 9.1382, 1.305e-3, -5.66e-3, 2.86e-2, 5.4e-4, 1.33e-3, 1e-4, -6e-7)
# The upper state, the band's strength, and whether its dipole lies along the a axis or else along the b axis
WATER_BANDS = ((BEND, 1.0, False), (SYMMETRIC, 0.046, False), (ANTISYMMETRIC, 0.68, True))
CARBON_DIOXIDE_B = 0.39022  # its rotational constant
# Origin, strength, the upper state's rotational constant, and whether it is the bending band, which has a Q branch
CARBON_DIOXIDE_BANDS = (
    (2349.14, 1.0, 0.38714, False),
    (2336.63, 0.078, 0.3872, False),  # from the bent molecule
    (2283.49, 0.01, 0.38727, False),  # with carbon-13
    (667.38, 0.087, 0.3909, True),
)


@cache
def vapour_lines() -> Lines:
    centres, areas = [], []
    for upper, strength, along_a in WATER_BANDS:
        places, shares = _water_band(upper, along_a)
        centres.append(places)
        areas.append(strength * shares / shares.sum())
    return _strong(np.concatenate(centres), np.concatenate(areas))


@cache
def carbon_dioxide_lines() -> Lines:
    """A linear molecule with even J only. The lines' shares are the Hönl-London factors."""
    j, centres, areas = np.arange(0, MOST_CARBON_DIOXIDE_J, 2), [], []
    energies = CARBON_DIOXIDE_B * j * (j + 1)
    for origin, strength, above, bends in CARBON_DIOXIDE_BANDS:
        shares = {1: (j + 2) / 2, 0: j + 0.5, -1: (j - 1) / 2} if bends else {1: j + 1, -1: j}
        for step, share in shares.items():
            centres.append(origin + above * (j + step) * (j + step + 1) - energies)
            areas.append(strength * share * np.exp(-energies / THERMAL))
    return _strong(np.concatenate(centres), np.concatenate(areas))


def _strong(centres: np.ndarray, areas: np.ndarray) -> Lines:
    kept = areas > FAINTEST * areas.max()
    return Lines(centres[kept], areas[kept] / areas.max())


def _water_band(upper: Rotor, along_a: bool) -> Lines:
    centres, areas = [], []
    for j in range(MOST_WATER_J + 1):
        energies, states = _levels(GROUND, j)
        # In order of energy the levels have Ka - Kc = -J, ..., J. Those where it is odd have three spin states.
        populations = np.where(np.arange(-j, j + 1) % 2, 3, 1) * np.exp(-energies / THERMAL)
        for reached in range(abs(j - 1), j + 2):
            upper_energies, upper_states = _levels(upper, reached)
            dipole = _coupling(j, reached, 0) if along_a else _coupling(j, reached, -1) - _coupling(j, reached, 1)
            places = upper_energies[:, None] - energies
            centres.append(places.ravel())
            areas.append((places * (2 * j + 1) * populations * (upper_states.T @ dipole @ states) ** 2).ravel())
    return Lines(np.concatenate(centres), np.concatenate(areas))


def _levels(state: Rotor, j: int) -> tuple[np.ndarray, np.ndarray]:
    """The energies of one J, and their states as columns over the symmetric top's K = -J, ..., J."""
    k, total = np.arange(-j, j + 1.0), j * (j + 1)
    diagonal = (state.b + state.c) / 2 * (total - k**2) + state.a * k**2
    diagonal -= state.delta_j * total**2 + state.delta_jk * total * k**2 + state.delta_k * k**4
    diagonal += state.h_k * k**6 / (1 - state.l_k / state.h_k * k**2)  # summed as a geometric series, which converges
    k = k[:-2]
    asymmetry = (state.b - state.c) / 4 - state.small_delta_j * total - state.small_delta_k * (k**2 + (k + 2) ** 2) / 2
    matrix = np.diag(state.origin + diagonal)
    matrix[np.arange(2, 2 * j + 1), np.arange(k.size)] = asymmetry * np.sqrt(
        (total - k * (k + 1)) * (total - (k + 1) * (k + 2))
    )
    return np.linalg.eigh(matrix)


def _coupling(j: int, reached: int, q: int) -> np.ndarray:
    """The Clebsch-Gordan coefficients <j, K; 1, q | reached, K + q>, with a row for each K + q."""
    m = np.arange(-reached, reached + 1.0)
    s = q * m
    if reached == j + 1:
        squares = ((j + s) * (j + s + 1) / 2 if q else (j - m + 1) * (j + m + 1)) / ((2 * j + 1) * (j + 1))
        values = np.sqrt(squares)
    elif reached == j:
        values = (-q * np.sqrt((j + s) * (j - s + 1) / 2) if q else m) / np.sqrt(j * (j + 1))
    else:
        squares = ((j - s) * (j - s + 1) / 2 if q else (j - m) * (j + m)) / (j * (2 * j + 1))
        values = np.sqrt(squares) * (1 if q else -1)
    return values[:, None] * (m[:, None] == np.arange(-j, j + 1) + q)
