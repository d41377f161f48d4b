"""What every method starts from: the points to fit, and the columns that are the same for all pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.optics import absorbance_from_k


@dataclass(frozen=True)
class Basis:
    wavenumber: np.ndarray
    used: np.ndarray  # the points that are fitted
    silent: np.ndarray  # those of them that hold no band
    reference: np.ndarray
    nuisance: np.ndarray  # rows to remove along with the fringes: baseline, then interferents
    medium: np.ndarray | None  # complex index around the sample
    medium_row: int  # which of the nuisance is its absorbance; 0 if none is

    @property
    def columns(self) -> np.ndarray:
        return np.ascontiguousarray(np.vstack([self.reference, self.nuisance]))

    def solver(self) -> np.ndarray:
        """Rows that give the least-squares coefficients of the columns from a spectrum."""
        columns = self.columns * self.used
        norms = np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-300)
        return np.ascontiguousarray(np.linalg.pinv(columns / norms, rcond=1e-7).T / norms * self.used)


class Fit(NamedTuple):
    """What a method finds in a batch of spectra."""

    removed: np.ndarray  # fringes, baseline and interferents
    figures: np.ndarray  # one column for each of FIGURES
    poor: np.ndarray


FIGURES = ("fringe_frequency", "fringe_amplitude", "scale", "residual")
Method = Callable[[np.ndarray], Fit]


def polynomials(wavenumber: np.ndarray, order: int) -> np.ndarray:
    """Legendre rows up to the given order."""
    position = 2 * (wavenumber - wavenumber[0]) / np.ptp(wavenumber) - 1
    return np.polynomial.legendre.legvander(position, order).T


def nuisance_rows(
    wavenumber: np.ndarray, baseline_order: int, medium: np.ndarray | None, interferents: list[np.ndarray]
) -> tuple[np.ndarray, int]:
    """The rows, and the ``medium_row`` among them."""
    own = [absorbance_from_k(wavenumber, medium.imag, 1.0)] if medium is not None and medium.imag.any() else []
    return np.vstack([polynomials(wavenumber, baseline_order), *own, *interferents]), (baseline_order + 1) * len(own)


def sinusoids(frequencies: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
    """Rows cos(x nu), sin(x nu) for each frequency x in turn."""
    phase = np.outer(frequencies, wavenumber)
    return np.stack([np.cos(phase), np.sin(phase)], axis=1).reshape(-1, wavenumber.size)


def without(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The rows, less what the columns (given as rows too) can fit."""
    norms = np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-300)
    _, strengths, directions = np.linalg.svd(columns / norms, full_matrices=False)
    directions = directions[strengths > 1e-7 * strengths[0]]
    return rows - rows @ directions.T @ directions


def highest_frequency(wavenumber: np.ndarray, wanted: float) -> float:
    """The wanted frequency, or what the spacing of the points can still show."""
    return min(wanted, 0.9 * np.pi / float(np.median(np.diff(wavenumber))))
