"""The model of a spectrum: the sample's stack over the background's, with the slopes in every unknown.

In a filler of index F, which is the medium or air, a sample whose share s is dry matter has the index

    N = F + s (dry index - F) + strength (bands + the pixel's modes)

A dry sample may also have some of that matter in spheres.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hyperfringe.correction.exact.arrangement import DENSE, PUPIL, Arrangement, Own, Shared, prior_of
from hyperfringe.correction.exact.spheres import Spheres, make_spheres
from hyperfringe.fitting.solver import Prior
from hyperfringe.optics.beer_lambert import CM_PER_UM, per_um
from hyperfringe.optics.stack import Side, Slopes, Stack, make_stack

NUDGE, INDEX_NUDGE = 0.01, 2e-4  # for finite differences in single precision; the first is in standard deviations
DIM, DARKER = 1.3, 0.5  # absorbance
THINNEST = 1e-3  # um
FIXED = 1e-5  # a parameter with a smaller spread is not fitted


class Light(NamedTuple):
    """The absorbance of some pixels, and its slopes."""

    value: np.ndarray
    by_own: np.ndarray  # (pixels, own unknowns, bins)
    by_matter: np.ndarray  # the same for the shared parameters from OFF_CENTRE on
    by_bands: np.ndarray  # complex: the slope along a row of index is the real part of this times that row


class Traced(NamedTuple):
    value: np.ndarray
    filled: Slopes  # where the sample is
    empty: tuple[np.ndarray, np.ndarray]  # beside it, with the slope in the gap
    by_blank: np.ndarray
    contrast: np.ndarray  # the sample's index less the filler's
    spheres: Spheres | None


@dataclass(frozen=True)
class Optics:
    """For one value of the shared unknowns."""

    arrangement: Arrangement
    nu: np.ndarray
    parameters: np.ndarray
    filler: np.ndarray
    bands: np.ndarray
    modes: np.ndarray
    is_faceless: bool  # cells are then spread over the whole gap

    @cached_property
    def stack(self) -> Stack:
        return self._stack_around(self.filler)

    @cached_property
    def blank_stack(self) -> Stack:
        is_dry = self.arrangement.background == "dry" and self.arrangement.medium is not None
        return self._stack_around(np.ones(self.nu.size)) if is_dry else self.stack

    def background(self, blanks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its absorbance against air, and the slope of that in the gap."""
        if self.arrangement.background == "air":
            return (np.zeros((len(blanks), self.nu.size), np.float32),) * 2
        return self.blank_stack.empty(blanks)

    def amounts(self, own: np.ndarray) -> np.ndarray:
        """Each pixel's multiple of the absorbance that the bands' rows were made from."""
        return self._paths(own) * self._strengths(own)

    def chemistry(self, own: np.ndarray) -> np.ndarray:
        """The Beer-Lambert absorbance of the dry matter."""
        damping = self.amounts(own)[:, None] * self._blur(own) * self._matter(own).imag
        return per_um(self.nu) * damping

    def medium_absorbance(self, own: np.ndarray) -> np.ndarray:
        """The same of the medium, less that in the background."""
        displaced = self._paths(own) * self._shares(own)[:, 0]
        depths = own[:, Own.WIDENING] + own[:, Own.BLANK] * (self.arrangement.background != "beside") - displaced
        return np.outer(depths, per_um(self.nu) * self.filler.imag)

    def frequencies(self, own: np.ndarray) -> np.ndarray:
        """4 pi n d of all between the outer faces."""
        filler = np.median(self.filler.real)
        further = own[:, Own.HEIGHT] * self._shares(own)[:, 0] * (self.parameters[Shared.DRY_INDEX] - filler)
        return 4 * np.pi * CM_PER_UM * (filler * self._lengths(own)[0] + further)

    def radii(self, own: np.ndarray) -> np.ndarray:
        return np.exp(own[:, Own.SIZE]) / self._packing

    def absorbance(self, own: np.ndarray) -> np.ndarray:
        return self._traced(own).value

    def light(self, own: np.ndarray) -> Light:
        value, filled, (empty, empty_by_gap), by_blank, contrast, spheres = self._traced(own)
        gaps, extents, thinning = self._lengths(own)
        shares, strengths = self._shares(own), self._strengths(own)[:, None].astype(np.float32)
        blur, depth = self._blur(own), self._depth
        cover = own[:, Own.COVER, None].astype(np.float32) * blur
        by_index = cover * (filled.by_n - 1j * filled.by_k)
        if spheres:
            of_spheres = spheres.slopes
            by_index += self._packing * of_spheres.by_index
        by_contrast, by_bands = (by_index * contrast).real, by_index * (thinning * strengths)
        by_filler = cover * (np.float32(1 - depth) * filled.by_above + np.float32(depth) * filled.by_below)

        by_own = np.zeros((len(own), own.shape[1], self.nu.size), np.float32)
        by_gap = (1 - cover) * empty_by_gap
        if self.is_faceless:
            by_own[:, Own.HEIGHT] = by_contrast / gaps[:, None]
            by_gap += cover * filled.by_height - thinning * by_own[:, Own.HEIGHT]
        elif self.arrangement.medium is not None:
            by_own[:, Own.HEIGHT] = cover * filled.by_height - by_filler
            by_gap += by_filler
        else:
            by_own[:, Own.HEIGHT] = cover * filled.by_height + by_gap
            by_gap = 0 * by_gap
        by_own[:, Own.SHARE], by_own[:, Own.COVER] = thinning * by_contrast, (filled.value - empty) * blur
        by_own[:, Own.BLUR] = own[:, Own.COVER, None] * (filled.value - empty) * self._wavelengths
        by_own[:, Own.BLANK], by_own[:, Own.WIDENING] = by_gap - by_blank, by_gap
        by_own[:, Own.FACES] = cover * filled.by_faces
        if spheres:
            by_own[:, Own.SIZE], by_own[:, Own.SPHERES] = of_spheres.by_radius, of_spheres.by_cover * blur
            by_own[:, Own.BLUR] += own[:, Own.SPHERES, None] * of_spheres.by_cover * self._wavelengths
        by_place = (
            cover
            * (filled.by_below - filled.by_above)
            * ((gaps - extents) / (8 * depth - 4))[:, None].astype(np.float32)
        )
        by_share = thinning * shares * (by_index * self._dry_contrast).real
        by_own[:, Own.STRENGTH], by_own[:, len(Own) :] = by_own[:, Own.SHARE] - by_share, along(self.modes, by_bands)
        by_matter = np.stack([by_place, thinning * shares * by_index.real, by_share, by_own[:, Own.STRENGTH]], 1)
        return Light(value, by_own, by_matter, by_bands)

    def _traced(self, own: np.ndarray) -> Traced:
        (gaps, extents, thinning), depth = self._lengths(own), self._depth
        matter = self._strengths(own)[:, None].astype(np.float32) * self._matter(own)
        contrast = self._shares(own) * self._dry_contrast + matter
        lengths = np.c_[(1 - depth) * (gaps - extents), extents, depth * (gaps - extents)]
        filled = self.stack.filled(self.filler.astype(np.complex64) + thinning * contrast, lengths, own[:, Own.FACES])
        empty, (blank, by_blank) = self.stack.empty(gaps), self.background(own[:, Own.BLANK])
        blur = self._blur(own)
        value = empty[0] + own[:, Own.COVER, None].astype(np.float32) * blur * (filled.value - empty[0]) - blank
        if not self.arrangement.scatters:
            return Traced(value, filled, empty, by_blank, contrast, None)
        radii, aperture = self.radii(own), np.sqrt(self.parameters[Shared.COLLECTED])
        index, lumping = 1 + self._packing * contrast, self.parameters[Shared.LUMPING]
        spheres = make_spheres(
            self.nu,
            index,
            radii,
            own[:, Own.SPHERES, None] * blur,
            aperture if self.arrangement.spheres == DENSE else None,
            lumping,
        )
        return Traced(value + spheres.absorbance, filled, empty, by_blank, contrast, spheres)

    def _lengths(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gap, the depth over which the sample extends, and by how much that thins it."""
        heights = own[:, Own.HEIGHT]
        gaps = heights if self.arrangement.medium is None else own[:, Own.BLANK] + own[:, Own.WIDENING]
        extents = gaps if self.is_faceless else heights
        return gaps, extents, (heights / extents)[:, None].astype(np.float32)

    @property
    def _depth(self) -> float:
        """The share of the medium that lies below a cell."""
        return float(1 - np.sqrt(self.parameters[Shared.OFF_CENTRE])) / 2

    @cached_property
    def _wavelengths(self) -> np.ndarray:
        """Less their mean, and over their range."""
        return (1 / self.nu - np.mean(1 / self.nu)) / np.ptp(1 / self.nu)

    def _blur(self, own: np.ndarray) -> np.ndarray:
        return (1 + own[:, Own.BLUR, None] * self._wavelengths).astype(np.float32)

    @property
    def _packing(self) -> float:
        return float(np.exp(self.parameters[Shared.PACKING]))

    @property
    def _dry_contrast(self) -> np.ndarray:
        return (self.parameters[Shared.DRY_INDEX] - self.filler).astype(np.complex64)

    def _shares(self, own: np.ndarray) -> np.ndarray:
        return np.exp(self.parameters[Shared.SHARE] + own[:, Own.SHARE, None]).astype(np.float32)

    def _paths(self, own: np.ndarray) -> np.ndarray:
        in_spheres = 4 / 3 * np.exp(own[:, Own.SIZE]) * own[:, Own.SPHERES]
        return self.arrangement.passes * own[:, Own.HEIGHT] * own[:, Own.COVER] + in_spheres

    def _strengths(self, own: np.ndarray) -> np.ndarray:
        return np.exp(self.parameters[Shared.STRENGTH] + own[:, Own.SHARE] + own[:, Own.STRENGTH])

    def _matter(self, own: np.ndarray) -> np.ndarray:
        matter = self.bands + np.einsum("pm,mb->pb", own[:, len(Own) :], self.modes)
        return matter.astype(np.complex64)

    def _stack_around(self, filler: np.ndarray) -> Stack:
        arrangement, parameters = self.arrangement, self.parameters
        support, membrane = arrangement.support * parameters[Shared.SUPPORT], parameters[Shared.MEMBRANE]
        back = Side(1, support, membrane) if arrangement.shared[Shared.MEMBRANE].value else Side(support)
        nodes, weights = _rays(arrangement, parameters[list(PUPIL)])
        slants = parameters[Shared.SLANT] + parameters[Shared.CONE] * nodes
        front = back if arrangement.is_enclosed else Side(1)
        return make_stack(self.nu, slants, weights / 2, front, filler, back, arrangement.reflects)


@dataclass(frozen=True)
class Layers:
    """Rows are of complex index, each of its expected size. Those of the bands are for one um."""

    arrangement: Arrangement
    nu: np.ndarray
    medium_rows: np.ndarray
    band_rows: np.ndarray
    modes: np.ndarray
    is_faceless: bool = False

    @property
    def prior(self) -> Prior:
        return prior_of(self.arrangement.shared, len(self.medium_rows) + len(self.band_rows))

    @property
    def of_medium(self) -> slice:
        return slice(len(Shared), len(Shared) + len(self.medium_rows))

    @property
    def of_bands(self) -> slice:
        return slice(self.of_medium.stop, None)

    def optics(self, shared: np.ndarray, nudge: complex = 0) -> Optics:
        medium = 1 if self.arrangement.medium is None else self.arrangement.medium
        filler, bands = (
            medium + shared[self.of_medium] @ self.medium_rows + nudge,
            shared[self.of_bands] @ self.band_rows,
        )
        return Optics(self.arrangement, self.nu, shared[: len(Shared)], filler, bands, self.modes, self.is_faceless)

    def by_shared(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The slopes of the dimmed absorbance, shaped (pixels, shared unknowns, bins)."""
        light, slopes = self.optics(shared).light(own), np.zeros((len(own), shared.size, self.nu.size), np.float32)
        for name in range(Shared.OFF_CENTRE):
            if (spread := self.arrangement.shared[name].spread) > FIXED:
                step = NUDGE * spread * (np.arange(shared.size) == name)
                slopes[:, name] = (self.optics(shared + step).absorbance(own) - light.value) / step[name]
        slopes[:, Shared.OFF_CENTRE :][:, : light.by_matter.shape[1]] = light.by_matter
        if len(self.medium_rows):
            by_n, by_k = (self.optics(shared, INDEX_NUDGE * z).absorbance(own) - light.value for z in (1, 1j))
            slopes[:, self.of_medium] = along(self.medium_rows, (by_n - 1j * by_k) / INDEX_NUDGE)
        slopes[:, self.of_bands] = along(self.band_rows, light.by_bands)
        return slopes * dimmed(light.value)[1][:, None]


def _rays(arrangement: Arrangement, pupil: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their places from -1 to 1, and their weights. SLANT and CONE do what lower polynomials would."""
    nodes, weights = legendre.leggauss(arrangement.rays)
    if arrangement.is_filled:
        return nodes, weights * legendre.legval(nodes, np.r_[1, 0, 0, pupil])
    return nodes + np.array([0, pupil[2], 0]), weights * legendre.legval(nodes, np.r_[1, pupil[:2]])


def along(rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Each pixel's slope along each complex row."""
    rows, slopes = rows.astype(np.complex64, copy=False), slopes.astype(np.complex64, copy=False)[:, None]
    return rows.real * slopes.real - rows.imag * slopes.imag


def dimmed(absorbance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Levelled off where so little light passes that noise and stray light rule; and the slope of that."""
    beyond = np.tanh(np.maximum(absorbance - DIM, 0) / DARKER)
    return np.minimum(absorbance, DIM) + DARKER * beyond, 1 - beyond**2
