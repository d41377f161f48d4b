"""Errors as a few dozen likely examples, from which that of any sum, mean or ratio follows.

With z a standard normal number for each draw, and the pixel's three factors a, n and f, its error is

    sum of z (offset + a shared)  +  sqrt(n) sum of z' noise  +  sqrt(f) sum of z'' fit

All pixels have the same z. Each has its own z', and neighbours have a like z''.
"""

from typing import NamedTuple

import numpy as np

FACTORS = ("amount", "noise", "fit")
NEIGHBOURS = 100  # pixels, about those of a cell, whose fits are taken to err alike


class Errors(NamedTuple):
    """Standard errors."""

    own: np.ndarray  # the part that averages out
    shared: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return np.hypot(self.own, self.shared)


class Draws(NamedTuple):
    """Each is shaped (..., values, draws), and its squares add up to a variance."""

    noise: np.ndarray
    fit: np.ndarray
    shared: np.ndarray
    offset: np.ndarray

    def of(self, values: np.ndarray | list[int]) -> "Draws":
        return Draws(*(part[values] for part in self))

    def through(self, weights: np.ndarray) -> "Draws":
        """Those of weighted sums of the values, such as band integrals."""
        return Draws(*(weights @ part for part in self))

    def of_ratios(self, means: np.ndarray, tops: np.ndarray, bottoms: np.ndarray) -> "Draws":
        """Those of one of the values over another, where they have these ``means``."""
        with np.errstate(all="ignore"):
            above, below = means[..., tops, None], means[..., bottoms, None]
            return Draws(*((part[tops] - above / below * part[bottoms]) / below for part in self))

    def errors(self, factors: np.ndarray, pixels: np.ndarray | int = 1, neighbours: int = NEIGHBOURS) -> Errors:
        """Of the mean of so many pixels, whose ``FACTORS`` have these means."""
        amount, noise, fit = np.moveaxis(factors, -1, 0)[..., None]
        count = np.maximum(pixels, 1)[..., None]
        with np.errstate(all="ignore"):
            own = noise * _variance(self.noise) / count + fit * _variance(self.fit) / (1 + (count - 1) / neighbours)
            shared = amount * (amount * _variance(self.shared) + 2 * np.vecdot(self.shared, self.offset))
            return Errors(np.sqrt(own), np.sqrt(np.maximum(shared + _variance(self.offset), 0)))


def _variance(part: np.ndarray) -> np.ndarray:
    return np.vecdot(part, part)
