"""The model of a spectrum: the sample's stack over the background's, with its slopes.

In a filler of index F, which is the medium or air, a sample whose share s is dry matter has the index

    N = F + s (dry index - F) + strength (bands + the pixel's modes)
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from hyperfringe.fitting.own import Prior
from hyperfringe.optics.beer_lambert import per_um
from hyperfringe.optics.stack import Side, Slopes, Stack, make_stack

DIM = 1.3  # absorbance; under 5 % of the light is left, and stray light begins to count
NOTHING = 0.04  # an amount that is within the noise of none
THINNEST = 1e-3  # um, which stands for no sample at all


class Shared(IntEnum):
    """The parameters that all pixels share. The weights of the medium's rows and of the bands' follow them."""

    SLANT = 0  # the rays' mean sin^2 of their angle in air
    CONE = 1  # by how much the outermost and innermost differ from that
    RIM = 2  # by how much more light the rays at both edges of the pupil have
    SKEW = 3  # and by how much those between lie further out
    SUPPORT = 4  # the index of substrate or windows, over the tabulated one
    MEMBRANE = 5  # um
    DEPTH = 6  # the share of the medium that lies beneath the cells
    DRY_INDEX = 7  # of the dry matter, apart from its bands
    SHARE = 8  # the log of the share of the sample's volume that is dry matter
    STRENGTH = 9  # the log of a factor on the bands


class Own(IntEnum):
    """Each pixel's parameters. The weights of the modes of its chemistry follow them."""

    HEIGHT = 0  # um of sample
    SHARE = 1  # adds to the shared one
    STRENGTH = 2  # the log of a further factor on its bands
    COVER = 3  # the share of the pixel that the sample covers
    BLANK = 4  # um between the windows when the background was taken
    WIDENING = 5  # um by which the pixel's gap is wider
    FACES = 6  # a factor on what a cell's faces reflect, since they slope


class Geometry(NamedTuple):
    """One set-up as the fit takes it."""

    name: str
    nu: np.ndarray
    support: np.ndarray  # the index of substrate or windows
    medium: np.ndarray | None  # that of what lies around cells
    is_enclosed: bool
    reflects: bool
    background: str  # "beside", "dry" or "air"
    thickness: float  # nominal um of the sample, or of the gap
    rays: int
    prior: Prior  # in the order of ``Shared``


class Light(NamedTuple):
    """The absorbance of some pixels, and its slopes."""

    value: np.ndarray
    by_own: np.ndarray  # (pixels, own unknowns, bins)
    by_matter: list[np.ndarray]  # in the shared parameters from DEPTH on
    by_n: np.ndarray  # in the real part of the bands' index
    by_k: np.ndarray


@dataclass(frozen=True)
class Optics:
    """For one value of the shared unknowns."""

    geometry: Geometry
    parameters: np.ndarray
    filler: np.ndarray
    matter: np.ndarray  # rows of complex index: the bands, and then the modes

    def absorbance(self, own: np.ndarray) -> np.ndarray:
        return self._trace(own, sloped=False)[0]

    def light(self, own: np.ndarray) -> Light:
        value, rows, empty, blank = self._trace(own, sloped=True)
        cover, depth = np.float32(own[:, Own.COVER, None]), np.float32(self.parameters[Shared.DEPTH])
        stack, shares, strengths = Slopes(*rows.swapaxes(0, 1) * cover), self.shares(own), self._strengths(own)

        def along(index: np.ndarray) -> np.ndarray:
            return stack.by_n * index.real + stack.by_k * index.imag

        by_modes = strengths * along(self.matter[1:, None].astype(np.complex64))
        by_strength, by_density = along(self._bands(own)), shares * along(self._contrast)
        by_gap = (1 - cover) * empty[:, 1]
        if self.geometry.medium is None:  # the gap is the layer's height
            by_height, by_gap = stack.by_height + by_gap, 0 * by_gap
        else:
            by_filler = (1 - depth) * stack.by_above + depth * stack.by_below
            by_height, by_gap = stack.by_height - by_filler, by_gap + by_filler
        by_cover, by_blank = rows[:, 0] - empty[:, 0], by_gap - blank[:, 1]
        by_own = [
            by_height,
            by_density + by_strength,
            by_strength,
            by_cover,
            by_blank,
            by_gap,
            stack.by_faces,
            *by_modes,
        ]
        by_depth = (self.gaps(own) - own[:, Own.HEIGHT])[:, None] * (stack.by_below - stack.by_above)
        by_matter = [by_depth, shares * stack.by_n, by_density, by_strength]
        return Light(value, np.stack(by_own, axis=1), by_matter, strengths * stack.by_n, strengths * stack.by_k)

    def chemistry(self, own: np.ndarray) -> np.ndarray:
        """The Beer-Lambert absorbance of the dry matter."""
        return self.paths(own)[:, None] * self._bands(own).imag * per_um(self.geometry.nu)

    def medium_absorbance(self, own: np.ndarray) -> np.ndarray:
        """The Beer-Lambert absorbance of the medium, less that in the background."""
        depths = own[:, Own.WIDENING] + own[:, Own.BLANK] * (self.geometry.background != "beside")
        return np.outer(depths - self.paths(own) * self.shares(own)[:, 0], per_um(self.geometry.nu) * self.filler.imag)

    def background(self, blanks: np.ndarray) -> np.ndarray:
        """Its absorbance against air and the slope of that in the gap, shaped (blanks, 2, bins)."""
        return self._blank_stack.empty(blanks) * (self.geometry.background != "air")

    def amounts(self, own: np.ndarray) -> np.ndarray:
        """Each pixel's multiple of one um of the bands."""
        return self.paths(own) * self._strengths(own)[:, 0]

    def paths(self, own: np.ndarray) -> np.ndarray:
        return (1 + self.geometry.reflects) * own[:, Own.HEIGHT] * own[:, Own.COVER]

    def gaps(self, own: np.ndarray) -> np.ndarray:
        return own[:, Own.HEIGHT] if self.geometry.medium is None else own[:, Own.BLANK] + own[:, Own.WIDENING]

    def shares(self, own: np.ndarray) -> np.ndarray:
        return np.exp(self.parameters[Shared.SHARE] + own[:, Own.SHARE, None], dtype=np.float32)

    @cached_property
    def stack(self) -> Stack:
        return self._stack_around(self.filler)

    @cached_property
    def _blank_stack(self) -> Stack:
        return self._stack_around(np.ones(self.filler.size)) if self.geometry.background == "dry" else self.stack

    @property
    def _contrast(self) -> np.ndarray:
        return (self.parameters[Shared.DRY_INDEX] - self.filler).astype(np.complex64)

    def _strengths(self, own: np.ndarray) -> np.ndarray:
        logs = self.parameters[Shared.STRENGTH] + own[:, Own.SHARE] + own[:, Own.STRENGTH]
        return np.exp(logs[:, None], dtype=np.float32)

    def _bands(self, own: np.ndarray) -> np.ndarray:
        weights = self._strengths(own) * np.c_[np.ones(len(own)), own[:, len(Own) :]].astype(np.float32)
        return (weights @ self.matter.astype(np.complex64).view(np.float32)).view(np.complex64)

    def _trace(self, own: np.ndarray, sloped: bool) -> tuple[np.ndarray, ...]:
        """The absorbance; and the stack's rows with the sample, without it, and for the background."""
        index = self.filler.astype(np.complex64) + self.shares(own) * self._contrast + self._bands(own)
        gaps, heights, depth = self.gaps(own), own[:, Own.HEIGHT], self.parameters[Shared.DEPTH]
        lengths = np.c_[(1 - depth) * (gaps - heights), heights, depth * (gaps - heights)]
        rows = self.stack.rows(index, lengths, own[:, Own.FACES], sloped)[..., : index.shape[1]]
        empty, blank = self.stack.empty(gaps * self.geometry.is_enclosed), self.background(own[:, Own.BLANK])
        value = np.float32(own[:, Own.COVER, None]) * (rows[:, 0] - empty[:, 0]) + empty[:, 0] - blank[:, 0]
        return value, rows, empty, blank

    def _stack_around(self, filler: np.ndarray) -> Stack:
        geometry, (slant, cone, rim, skew, factor, membrane) = self.geometry, self.parameters[: Shared.DEPTH]
        back = (
            Side(1, factor * geometry.support, membrane)
            if geometry.prior.mean[Shared.MEMBRANE]
            else Side(factor * geometry.support)
        )
        nodes, weights = _gauss_legendre(geometry.rays)
        nodes, weights = nodes + skew * (1 - nodes**2), weights * (1 + rim * (3 * nodes**2 - 1) / 2)
        front = back if geometry.is_enclosed else Side(1)
        return make_stack(geometry.nu, slant + cone * nodes, weights / 2, front, filler, back, geometry.reflects)


_gauss_legendre = cache(np.polynomial.legendre.leggauss)


def soft_clip(absorbance: np.ndarray) -> np.ndarray:
    """Levelled off within 0.5 above ``DIM``."""
    clipped, is_dark = absorbance.copy(), absorbance > DIM
    clipped[is_dark] = DIM + np.tanh(2 * (absorbance[is_dark] - DIM)) / 2
    return clipped


def soft_clip_slope(clipped: np.ndarray) -> np.ndarray:
    return 1 - 4 * np.maximum(clipped - DIM, 0) ** 2
