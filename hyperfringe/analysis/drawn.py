"""Some thousand pixels to learn from, which are drawn by their places alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.analysis.compared import Compared
from hyperfringe.analysis.mask import checked_mask
from hyperfringe.cube import WAVENUMBER, leading_dims
from hyperfringe.cube.gathering import gathered

DRAWN, MOST_VALUES = 5000, 8_000_000  # fewer pixels are drawn if they would hold more values


@dataclass(frozen=True)
class Drawn:
    """The pixels with the lowest lots so far. A pixel's lot follows from its place, so chunks make no difference."""

    lots: np.ndarray
    rows: np.ndarray
    most: int

    @classmethod
    def of(cls, lots: np.ndarray, rows: np.ndarray, most: int) -> "Drawn":
        complete = np.flatnonzero(np.isfinite(rows).all(axis=1))
        kept = complete[np.argsort(lots[complete])[:most]]
        return cls(lots[kept], rows[kept], most)

    def __add__(self, other: "Drawn") -> "Drawn":
        return self.of(np.r_[self.lots, other.lots], np.r_[self.rows, other.rows], self.most)


def most_drawn(by: Compared) -> int:
    return min(DRAWN, MOST_VALUES // max(by.points.size, 1))


def lots_of(slices: Sequence[slice], shape: Sequence[int]) -> np.ndarray:
    """For a block of the pixels: each one's number times the golden ratio, modulo 1, which scatters evenly."""
    numbers = np.zeros((), np.uint64)
    for part, size in zip(slices, shape, strict=True):
        numbers = np.add.outer(numbers * np.uint64(size), np.arange(*part.indices(size), dtype=np.uint64))
    return np.multiply(numbers, 0x9E3779B97F4A7C15, dtype=np.uint64)


def in_mask(cube: xr.DataArray, mask: xr.DataArray | None) -> xr.DataArray:
    """Missing outside the mask, and in the order of dimensions by which lots are given."""
    masked = cube if mask is None else cube.where(checked_mask(mask, cube))
    return masked.transpose(*leading_dims(cube), WAVENUMBER)


def draw_from(cube: xr.DataArray, by: Compared) -> np.ndarray:
    return gathered(cube, partial(_draw_block, by, cube.shape[:-1]), lambda drawn: drawn.rows)


def _draw_block(by: Compared, shape: tuple[int, ...], block: np.ndarray, slices: Sequence[slice]) -> Drawn:
    spectra = np.asarray(block, np.float32).reshape(-1, block.shape[-1])
    return Drawn.of(lots_of(slices[:-1], shape).ravel(), by(spectra), most_drawn(by))
