"""The fit of many pixels in a channel, and the search that brings each to the right one of its misfit's minima."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from hyperfringe.correction.basis import padded
from hyperfringe.correction.fringes.adaptive.cavity import kernels
from hyperfringe.correction.fringes.adaptive.cavity.kernels import (
    AMOUNT,
    BLANK,
    CONTRAST,
    FIRST_LINEAR,
    GAP,
    GAP_STEP,
    HEIGHT,
    HEIGHT_STEP,
    THINNEST,
    Descent,
    Problem,
    Terms,
)
from hyperfringe.correction.fringes.adaptive.cavity.optics import BY_DAMPING, DAMPING, VALUE
from hyperfringe.optics.beer_lambert import PER_DAMPING

MOST_STEPS = 6
WITH_VALUE, WITH_SLOPES = VALUE + 1, BY_DAMPING + 1  # rows of a sheet
OUTLIER, AROUND_OUTLIER, DISTRUST = 6.0, 7, 0.01  # times the mean absolute residual; bins; the weight left to them
THIN_CHANNEL = 12.0  # um
EMPTY = 0.04  # of the reference; so little has no chemistry of its own, and reflects next to nothing
HEIGHT_DEVIATIONS = 2.5  # around the expected height, that are scanned


@dataclass(frozen=True)
class Channel:
    """What all pixels share."""

    terms: Terms
    wet: np.ndarray  # the absorbance of one um of medium
    noise: np.ndarray  # the variance of each bin
    imperfection: np.ndarray  # and that of the model's error for a unit amount
    gaps: np.ndarray  # the typical (blank, gap)
    gap_precision: np.ndarray  # the inverse of their covariance
    height: float  # of a cell with a unit amount
    height_spread: float  # its relative deviation
    contrast: float
    contrast_spread: float

    def unknowns(self, leading: np.ndarray) -> np.ndarray:
        """The others start at zero."""
        width = AMOUNT + len(self.terms.nuisance) + len(self.terms.matter)
        return np.hstack([leading, np.zeros((len(leading), width - leading.shape[1]))])

    def heights(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the deviation that are expected."""
        expected = self.height * np.maximum(amounts, 0)
        return expected, self.height_spread * expected + THINNEST

    def problem(self, binned: np.ndarray, amounts: np.ndarray, trust: np.ndarray | float = 1.0) -> Problem:
        """The priors and the errors are those of pixels with about these amounts."""
        means, precisions = (self.unknowns(np.zeros((len(binned), 0))) for _ in range(2))
        (expected, spread), own = self.heights(amounts), FIRST_LINEAR + len(self.terms.nuisance)
        means[:, :HEIGHT], precisions[:, :HEIGHT] = self.gaps, self.gap_precision.diagonal()
        means[:, HEIGHT], precisions[:, HEIGHT] = expected, spread**-2
        means[:, CONTRAST], precisions[:, CONTRAST] = self.contrast, self.contrast_spread**-2
        precisions[:, FIRST_LINEAR:own], precisions[:, own:] = 1, np.maximum(amounts[:, None], EMPTY) ** -2
        noise, imperfection, squares = (
            np.asarray(part, np.float32) for part in (self.noise, self.imperfection, amounts**2)
        )
        weights = padded(trust / np.sqrt(noise + squares[:, None] * imperfection))
        free = np.where(amounts > EMPTY, means.shape[1], own)
        return Problem(padded(binned), weights, means, precisions, float(self.gap_precision[BLANK, GAP]), free)

    def absorbances(self, unknowns: np.ndarray) -> np.ndarray:
        """Without the nuisance."""
        problem = self.problem(np.zeros((len(unknowns), self.noise.size)), np.zeros(len(unknowns)))
        return kernels.descend(self.terms, problem, self.unknowns(unknowns), 0, WITH_VALUE).sheets[
            :, VALUE, : self.noise.size
        ]


class Search(NamedTuple):
    """The same channel with larger errors expected, so that the misfit has fewer minima."""

    faceless: Channel
    coarse: Channel


class Pixels(NamedTuple):
    unknowns: np.ndarray
    fringes: np.ndarray
    cost: np.ndarray  # -2 log posterior
    amounts: np.ndarray  # for which the priors and errors were set


class _Batch(NamedTuple):
    """Pixels on their way. The arrays change in place."""

    binned: np.ndarray
    x: np.ndarray
    trust: np.ndarray  # 1, but next to nothing at a band that only this pixel has

    def descend(self, channel: Channel, chosen: np.ndarray, amounts: np.ndarray, steps: int) -> Descent:
        x = self.x[chosen]
        problem = channel.problem(self.binned[chosen], amounts[chosen], self.trust[chosen])
        found = kernels.descend(channel.terms, problem, x, steps, WITH_VALUE)
        self.x[chosen] = x
        return found

    def distrust_outliers(self, chosen: np.ndarray, found: Descent) -> np.ndarray:
        """Take the bins around any narrow excess out of the fit, and return the pixels that had one."""
        rests = found.rests[:, : self.trust.shape[1]]
        outliers = rests > OUTLIER * np.maximum(np.abs(rests).mean(axis=1, keepdims=True), 0.4)
        odd = outliers.any(axis=1)
        self.trust[chosen[odd]] = np.where(
            maximum_filter1d(outliers[odd], AROUND_OUTLIER), DISTRUST, self.trust[chosen[odd]]
        )
        return chosen[odd]


def fit_channel(binned: np.ndarray, starts: np.ndarray, amounts: np.ndarray, channel: Channel) -> Pixels:
    """From starts that lie in the right minimum, or in the one that is to be followed up."""
    x = channel.unknowns(starts)
    found = kernels.descend(channel.terms, channel.problem(binned, amounts), x, MOST_STEPS, WITH_VALUE)
    return _pixels(channel, x, found, amounts)


def search_channel(binned: np.ndarray, starts: np.ndarray, channel: Channel, search: Search) -> Pixels:
    """From a table's starts: fit the cells without faces, put those in, and fit all."""
    batch = _Batch(binned, channel.unknowns(starts), np.ones(binned.shape, np.float32))
    amounts, everyone = batch.x[:, AMOUNT], np.arange(len(binned))  # a view, which follows the fit
    doubtful = everyone[(amounts > 0) & (amounts < 5 * EMPTY)]  # the table cannot tell so little from nothing
    batch.descend(search.faceless, doubtful, np.full(len(binned), EMPTY), 2)
    cells = everyone[amounts > EMPTY]
    odd = batch.distrust_outliers(cells, batch.descend(search.faceless, cells, amounts, 3))
    batch.descend(search.faceless, odd, np.maximum(amounts, EMPTY), 2)
    _find_faces(search.coarse, batch, everyone[amounts > EMPTY])

    settled = amounts.copy()
    found = batch.descend(channel, everyone, settled, MOST_STEPS)
    odd = batch.distrust_outliers(everyone, found)
    for whole, part in zip(found, batch.descend(channel, odd, settled, MOST_STEPS), strict=True):
        whole[odd] = part
    return _pixels(channel, batch.x, found, settled)


def scan_heights(
    channel: Channel, problem: Problem, x: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost and the contrast of faces at each height, for pixels that were fitted without."""
    faceless = kernels.descend(channel.terms, problem, x, 0, WITH_SLOPES)
    contrast = channel.contrast, channel.contrast_spread
    return kernels.height_costs(channel.terms, problem, x, faceless, np.ascontiguousarray(heights), *contrast)


def _find_faces(channel: Channel, batch: _Batch, cells: np.ndarray) -> None:
    """Follow up the height that a scan favours, the usual one for this amount, and the usual gaps; keep the best."""
    amounts, usual = batch.x[:, AMOUNT].copy(), batch.x.copy()
    expected, spread = channel.heights(amounts)
    usual[:, HEIGHT], usual[:, CONTRAST] = np.clip(expected, THINNEST, usual[:, GAP]), channel.contrast
    lowest = np.maximum(expected - HEIGHT_DEVIATIONS * spread, THINNEST)[cells, None]
    highest = np.minimum(expected + HEIGHT_DEVIATIONS * spread, usual[:, GAP])[cells, None]
    heights = lowest + np.arange(0, (highest - lowest).max(initial=HEIGHT_STEP), HEIGHT_STEP)
    problem = channel.problem(batch.binned[cells], amounts[cells], batch.trust[cells])
    costs, contrasts = scan_heights(channel, problem, batch.x[cells], heights * (heights < highest))
    best = (
        np.arange(cells.size),
        np.argmin(costs + ((heights - expected[cells, None]) / spread[cells, None]) ** 2, axis=1),
    )
    scanned = np.isfinite(costs[best])
    batch.x[cells[scanned], HEIGHT], batch.x[cells[scanned], CONTRAST] = (
        heights[best][scanned],
        contrasts[best][scanned],
    )

    # In a thin channel the faceless fit may have moved the gaps to mimic the faces.
    typical = usual.copy()
    typical[:, :HEIGHT], typical[:, FIRST_LINEAR:] = channel.gaps, 0
    has_moved = (np.abs(usual[:, BLANK] - channel.gaps[BLANK]) > GAP_STEP) & (usual[:, GAP] < THIN_CHANNEL)
    rivals = [(usual, np.abs(batch.x[:, HEIGHT] - usual[:, HEIGHT]) > HEIGHT_STEP / 2), (typical, has_moved)]
    cost = np.zeros(len(amounts))
    cost[cells] = batch.descend(channel, cells, amounts, 4).costs
    for x, is_worth in rivals:
        tried = cells[is_worth[cells]]
        rival = batch._replace(x=x).descend(channel, tried, amounts, 4).costs
        better = tried[rival < cost[tried]]
        batch.x[better], cost[tried] = x[better], np.minimum(rival, cost[tried])


def _pixels(channel: Channel, x: np.ndarray, found: Descent, amounts: np.ndarray) -> Pixels:
    """A fringe is what the exact absorbance has over Beer and Lambert's."""
    sheets, wider = found.sheets[..., : channel.wet.size], (x[:, GAP] - x[:, BLANK]).astype(np.float32)
    fringes = sheets[:, VALUE] - np.float32(PER_DAMPING) * sheets[:, DAMPING] - wider[:, None] * channel.wet
    return Pixels(x, fringes, found.costs, amounts.copy())
