"""The pixels of a store that enter means, principal components and classes."""

from dataclasses import dataclass

import numpy as np

from hyperfringe.pipeline.arrays import Arrays, Position
from hyperfringe.status import BAD_DATA


@dataclass(frozen=True)
class Selection:
    """Those with sound data and, if ``masked``, in the mask."""

    arrays: Arrays
    masked: bool
    places: np.ndarray | None = None  # of another axis, in points of the store's, on which to give the spectra

    def pixels(self, position: Position) -> np.ndarray:
        sound = self.arrays.read("status", position) & BAD_DATA == 0
        return sound & self.arrays.read("mask", position) if self.masked else sound

    def rows(self, name: str, position: Position, pixels: np.ndarray) -> np.ndarray:
        if not pixels.any():
            return np.empty((0, self.arrays[name].shape[-1]), np.float32)
        return self.arrays.read(name, position)[pixels]

    def spectra(self, name: str, position: Position, pixels: np.ndarray) -> np.ndarray:
        spectra = self.rows(name, position, pixels)
        return spectra if self.places is None else interpolated(spectra, self.places)

    @property
    def cleanest(self) -> str:
        """The spectra that are compared with each other, or whose peaks are measured."""
        return "denoised" if "denoised" in self.arrays.arrays else "corrected"

    def figures(self, position: Position, pixels: np.ndarray) -> dict[str, np.ndarray]:
        """The rows from which the pixels' mean bands and the errors of their means follow."""
        names = [name for name in ("band_integral", "error_factors") if name in self.arrays.arrays]
        return {name: self.rows(name, position, pixels) for name in names}


def interpolated(spectra: np.ndarray, places: np.ndarray) -> np.ndarray:
    below, above = (spectra.take(rounded(places).astype(int), axis=-1) for rounded in (np.floor, np.ceil))
    return below + (above - below) * (places % 1).astype(spectra.dtype)


def finite_sums(rows: np.ndarray) -> np.ndarray:
    """Each column's total and count, which add up over chunks. ``mean_of`` divides them."""
    finite = np.isfinite(rows)
    return np.array([rows.sum(0, float, where=finite), finite.sum(axis=0)])


def mean_of(sums: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (sums[..., 0, :] / sums[..., 1, :]).astype(np.float32)


def add_up(first: dict, second: dict) -> dict:
    return {
        name: add_up(value, second[name]) if isinstance(value, dict) else value + second[name]
        for name, value in first.items()
    }
