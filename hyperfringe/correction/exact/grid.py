"""From rows of absorbance to the complex phase S that such bands add, by the Kramers-Kronig relation."""

import numpy as np

from hyperfringe.optics.beer_lambert import PER_DAMPING
from hyperfringe.optics.dispersion import kramers_kronig_operator

BEYOND = (350.0, 800.0)  # cm-1 below and above the range, within which bands still bend its fringes


class Grid:
    """An even axis that reaches beyond the bins and across their gaps, as the Kramers-Kronig transform needs."""

    def __init__(self, nu: np.ndarray, width: float) -> None:
        self.nu, self.width = nu, width
        self.points = np.arange(max(nu[0] - BEYOND[0], width), nu[-1] + BEYOND[1], max(width, 8.0) / 2)
        self.measured = np.abs(self.points[:, None] - nu).min(axis=1) <= width
        self._kramers_kronig = kramers_kronig_operator(self.points)

    def spread(self, binned: np.ndarray) -> np.ndarray:
        return np.interp(self.points, self.nu, binned)

    def phases(self, absorbance: np.ndarray) -> np.ndarray:
        """The S, on the bins, of rows of absorbance on the grid."""
        damping = absorbance / PER_DAMPING
        shifts = self._kramers_kronig((damping / self.points).astype(np.float32))
        return self._at_bins(self.points * shifts) + 1j * self._at_bins(damping)

    def _at_bins(self, rows: np.ndarray) -> np.ndarray:
        place = np.interp(self.nu, self.points, np.arange(self.points.size))
        below = np.minimum(place.astype(int), self.points.size - 2)
        return rows.take(below, axis=1) * (1 - place + below) + rows.take(below + 1, axis=1) * (place - below)


def principal_rows(rows: np.ndarray, least: float) -> np.ndarray:
    """Complex rows with the same covariance, the largest first, down to the norm ``least``."""
    parts = np.ascontiguousarray(rows, complex).view(float)
    strengths, directions = np.linalg.eigh(parts @ parts.T)
    return (directions.T[strengths > least**2][::-1] @ parts).view(complex)
