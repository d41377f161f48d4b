"""The per-pixel loop that fits a channel's exact optics, by Gauss-Newton steps.

A pixel's unknowns are the gap at which its background was measured, its own gap, the cell's height, its amount of the
reference, the weights of baseline and interferents, and those of the ways in which its chemistry may differ.
"""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.algebra import add_scaled, dot, factorise
from hyperfringe.correction.fringes.adaptive.cavity.optics import (
    BY_BLANK,
    BY_CONTRAST,
    BY_DAMPING,
    BY_GAP,
    BY_HEIGHT,
    BY_PHASE,
    ROWS,
    VALUE,
    Optics,
    channel_absorbance,
    face_waves,
)
from hyperfringe.jit import jit
from hyperfringe.optics.beer_lambert import PER_DAMPING

BLANK, GAP, HEIGHT, CONTRAST, AMOUNT, FIRST_LINEAR = range(6)
MOST_STEPS = 6
SETTLED = 0.05  # a step that gains less than this share of the cost is the last
GAP_STEP = 0.2  # um, the longest: an eighth of a fringe
HEIGHT_STEP = 0.4  # um between the heights that are tried
OUTLIER = 6.0  # times the mean absolute residual
THIN_CHANNEL = 12.0  # um
THINNEST = 0.05  # um
EMPTY = 0.04  # of the reference; so little has no chemistry of its own, and reflects next to nothing


class Channel(NamedTuple):
    """What all pixels share."""

    optics: Optics
    reference: np.ndarray  # the S of a unit amount
    variation: np.ndarray  # rows by which that may differ, each by one standard deviation
    nuisance: np.ndarray  # rows of baseline, interferents and air, each of its expected size
    noise: np.ndarray  # the variance of each bin
    imperfection: np.ndarray  # and that of the model's error for a unit amount
    gaps: np.ndarray  # the typical (blank, gap)
    gap_precision: np.ndarray  # the inverse of their covariance
    height: float  # of a cell with a unit amount
    height_spread: float  # its relative deviation
    contrast: float
    contrast_spread: float


class Search(NamedTuple):
    """The same channel with larger errors expected, so that the misfit has fewer minima."""

    faceless: Channel
    coarse: Channel


class Pixels(NamedTuple):
    unknowns: np.ndarray
    fringes: np.ndarray
    cost: np.ndarray  # -2 log posterior
    amounts: np.ndarray  # for which the priors and errors were set


class Work(NamedTuple):
    """One pixel's model at its present unknowns."""

    trust: np.ndarray  # 1, but next to nothing at a band that only this pixel has
    weights: np.ndarray  # that, over each bin's expected error
    sample: np.ndarray  # S
    model: np.ndarray  # as ``channel_absorbance`` fills it
    rest: np.ndarray  # weighted
    slopes: np.ndarray  # weighted, a row for each unknown


@jit
def unknown_count(channel: Channel) -> int:
    return FIRST_LINEAR + len(channel.nuisance) + len(channel.variation)


@jit
def make_work(channel: Channel) -> Work:
    size = channel.noise.size
    return Work(
        np.ones(size),
        np.empty(size),
        np.empty((2, size)),
        np.empty((ROWS, size)),
        np.empty(size),
        np.empty((unknown_count(channel), size)),
    )


@jit
def fit_channel(
    binned: np.ndarray, starts: np.ndarray, amounts: np.ndarray, channel: Channel, search: Search | None
) -> Pixels:
    """``starts`` gives each pixel's leading unknowns; the others start at zero."""
    count, size = binned.shape
    fitted = Pixels(
        np.zeros((count, unknown_count(channel))),
        np.empty((count, size)),
        np.empty(count),
        amounts.copy(),
    )
    work, wet = make_work(channel), np.zeros(size)
    for ray in range(channel.optics.weights.size):
        add_scaled(wet, channel.optics.weights[ray], channel.optics.wet[ray, 1])
    for pixel in range(count):
        x, values = fitted.unknowns[pixel], binned[pixel]
        x[: starts.shape[1]], work.trust[:] = starts[pixel], 1
        if search is not None:
            _search(search, values, x, work)
            fitted.amounts[pixel] = x[AMOUNT]
        fitted.cost[pixel] = _descend(channel, values, x, fitted.amounts[pixel], work, MOST_STEPS)
        if search is not None and _distrust_outliers(work):
            fitted.cost[pixel] = _descend(channel, values, x, fitted.amounts[pixel], work, MOST_STEPS)
        fitted.fringes[pixel] = work.model[VALUE] - PER_DAMPING * (wet * (x[GAP] - x[BLANK]) + work.sample[1])
    return fitted


@jit
def _search(search: Search, values: np.ndarray, x: np.ndarray, work: Work) -> None:
    """From a table's start to the right minimum."""
    if 0 < x[AMOUNT] < 5 * EMPTY:  # the table cannot tell so little from nothing
        _descend(search.faceless, values, x, EMPTY, work, 2)
    if x[AMOUNT] > EMPTY:
        _descend(search.faceless, values, x, x[AMOUNT], work, 3)
        if _distrust_outliers(work):
            _descend(search.faceless, values, x, max(x[AMOUNT], EMPTY), work, 2)
    if x[AMOUNT] > EMPTY:
        _find_faces(search.coarse, values, x, work)


@jit
def _distrust_outliers(work: Work) -> bool:
    """Take the bins around any narrow excess out of the fit, and return whether there was one."""
    limit = OUTLIER * max(np.abs(work.rest).mean(), 0.4)
    outliers = np.flatnonzero(work.rest > limit)
    for i in outliers:
        work.trust[max(i - 3, 0) : i + 4] = 0.01
    return outliers.size > 0


@jit
def _descend(channel: Channel, values: np.ndarray, x: np.ndarray, amount: float, work: Work, steps: int) -> float:
    """Improve ``x`` by Levenberg and Marquardt's rule. Return the cost."""
    weigh(channel, amount, work)
    evaluate(channel, values, x, work)
    cost, damping = dot(work.rest, work.rest) + _strain(channel, x, amount), 0.0
    for _ in range(steps):
        free = x.size if amount > EMPTY else x.size - len(channel.variation)
        differentiate(channel, free, work)
        system, gradient = normal_equations(channel, x, amount, work.slopes[:free], work.rest)
        start, before = x.copy(), cost
        for _ in range(3):
            move = _bounded_step(system, gradient, x, damping)
            if dot(move, gradient) < SETTLED * max(before, values.size / 2) / 4 and damping == 0:
                return before
            x[:free] += move
            evaluate(channel, values, x, work)
            cost = dot(work.rest, work.rest) + _strain(channel, x, amount)
            if cost < before:
                break
            x[:], damping = start, 100 * damping + 1e-4
        if not cost < before:
            evaluate(channel, values, x, work)
            return before
        if before - cost < SETTLED * max(before, values.size / 2):
            break
        damping /= 100
    return cost


@jit
def _bounded_step(system: np.ndarray, gradient: np.ndarray, x: np.ndarray, damping: float) -> np.ndarray:
    """Lengths move by a fraction of a fringe at most, and the other unknowns make the best of that."""
    count = gradient.size
    factor, move = system[::-1, ::-1].copy(), gradient[::-1].copy()
    for j in range(count - FIRST_LINEAR, count):
        factor[j, j] *= 1 + damping
    factorise(factor, move, count)
    for j in range(count - 1, -1, -1):  # back substitution, which meets the lengths first
        unknown, value = count - 1 - j, move[j] * factor[j, j]
        if unknown == CONTRAST and x[CONTRAST] == 0:  # faces stay out until they are put in
            value = 0.0
        elif unknown in (BLANK, GAP):
            value = min(max(value, -GAP_STEP), GAP_STEP)
        elif unknown == HEIGHT:
            value = min(max(value, -HEIGHT_STEP, THINNEST - x[HEIGHT]), HEIGHT_STEP, x[GAP] - x[HEIGHT])
        move[j] = value
        for m in range(j):
            move[m] -= factor[j, m] * value
    return move[::-1].copy()


@jit
def _find_faces(channel: Channel, values: np.ndarray, x: np.ndarray, work: Work) -> None:
    """Follow up the height that a scan favours, the usual one for this amount, and the usual gaps; keep the best."""
    amount, usual = x[AMOUNT], x.copy()
    expected, spread = _expected_height(channel, amount)
    usual[HEIGHT], usual[CONTRAST] = min(max(expected, THINNEST), x[GAP]), channel.contrast
    heights = np.arange(max(expected - 2.5 * spread, THINNEST), min(expected + 2.5 * spread, x[GAP]), HEIGHT_STEP)
    if heights.size:
        costs, contrasts = height_costs(channel, values, x, work, heights, np.array([channel.optics.depth]))
        best = np.argmin(costs[0] + ((heights - expected) / spread) ** 2)
        x[HEIGHT], x[CONTRAST] = heights[best], contrasts[0, best]
    # In a thin channel the faceless fit may have moved the gaps to mimic the faces.
    typical, shift = usual.copy(), abs(x[BLANK] - channel.gaps[BLANK])
    typical[: GAP + 1], typical[FIRST_LINEAR:] = channel.gaps, 0
    is_worth = (abs(x[HEIGHT] - usual[HEIGHT]) > HEIGHT_STEP / 2, shift > GAP_STEP and x[GAP] < THIN_CHANNEL)
    lowest = _descend(channel, values, x, amount, work, 4)
    for number, other in enumerate((usual, typical)):
        if is_worth[number]:
            cost = _descend(channel, values, other, amount, work, 4)
            if cost < lowest:
                x[:], lowest = other, cost


@jit
def weigh(channel: Channel, amount: float, work: Work) -> None:
    for i in range(work.weights.size):
        work.weights[i] = work.trust[i] / np.sqrt(channel.noise[i] + amount**2 * channel.imperfection[i])


@jit
def evaluate(channel: Channel, values: np.ndarray, x: np.ndarray, work: Work) -> None:
    sample, first = work.sample.reshape(-1), FIRST_LINEAR + len(channel.nuisance)
    sample[:] = 0
    add_scaled(sample, x[AMOUNT], channel.reference.reshape(-1))
    for row in range(len(channel.variation)):
        if x[first + row] != 0:
            add_scaled(sample, x[first + row], channel.variation[row].reshape(-1))
    channel_absorbance(channel.optics, x[BLANK], x[GAP], x[HEIGHT], x[CONTRAST], work.sample, work.model)
    for i in range(values.size):
        work.rest[i] = values[i] - work.model[VALUE, i]
    for row in range(len(channel.nuisance)):
        add_scaled(work.rest, -x[FIRST_LINEAR + row], channel.nuisance[row])
    for i in range(values.size):
        work.rest[i] *= work.weights[i]


@jit
def differentiate(channel: Channel, count: int, work: Work) -> None:
    """The slopes in the first ``count`` unknowns."""
    weights, model, slopes = work.weights, work.model, work.slopes
    first = FIRST_LINEAR + len(channel.nuisance)
    for unknown in range(count):
        row = slopes[unknown]
        if unknown == AMOUNT or unknown >= first:
            change = channel.reference if unknown == AMOUNT else channel.variation[unknown - first]
            for i in range(weights.size):
                row[i] = weights[i] * (model[BY_PHASE, i] * change[0, i] + model[BY_DAMPING, i] * change[1, i])
        else:
            plain = (
                model[(BY_BLANK, BY_GAP, BY_HEIGHT, BY_CONTRAST)[unknown]]
                if unknown < AMOUNT
                else channel.nuisance[unknown - FIRST_LINEAR]
            )
            for i in range(weights.size):
                row[i] = weights[i] * plain[i]


@jit
def _expected_height(channel: Channel, amount: float) -> tuple[float, float]:
    expected = channel.height * max(amount, 0)
    return expected, channel.height_spread * expected + THINNEST


@jit
def _strain(channel: Channel, x: np.ndarray, amount: float) -> float:
    """The priors' part of the cost, for a pixel of about this amount."""
    (expected, spread), gaps, own = (
        _expected_height(channel, amount),
        x[:2] - channel.gaps,
        x[x.size - len(channel.variation) :],
    )
    return (
        ((x[CONTRAST] - channel.contrast) / channel.contrast_spread) ** 2
        + dot(gaps, channel.gap_precision @ gaps)
        + ((x[HEIGHT] - expected) / spread) ** 2
        + dot(own, own) / max(amount, EMPTY) ** 2
        + np.sum(x[FIRST_LINEAR : x.size - own.size] ** 2)
    )


@jit
def normal_equations(
    channel: Channel, x: np.ndarray, amount: float, slopes: np.ndarray, rest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    system, gradient = slopes @ slopes.T, slopes @ rest
    for row in (BLANK, GAP):
        for column in (BLANK, GAP):
            system[row, column] += channel.gap_precision[row, column]
            gradient[row] -= channel.gap_precision[row, column] * (x[column] - channel.gaps[column])
    expected, spread = _expected_height(channel, amount)
    system[HEIGHT, HEIGHT] += 1 / spread**2
    gradient[HEIGHT] -= (x[HEIGHT] - expected) / spread**2
    system[CONTRAST, CONTRAST] += 1 / channel.contrast_spread**2
    gradient[CONTRAST] -= (x[CONTRAST] - channel.contrast) / channel.contrast_spread**2
    system[AMOUNT, AMOUNT] += 1  # in case there is no reference yet
    for row in range(FIRST_LINEAR, FIRST_LINEAR + len(channel.nuisance)):
        system[row, row] += 1
        gradient[row] -= x[row]
    for row in range(FIRST_LINEAR + len(channel.nuisance), gradient.size):
        system[row, row] += 1 / max(amount, EMPTY) ** 2
        gradient[row] -= x[row] / max(amount, EMPTY) ** 2
    return system, gradient


@jit
def height_costs(
    channel: Channel, values: np.ndarray, x: np.ndarray, work: Work, heights: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a pixel fitted without faces: the cost after one step that adds them, at each depth and height."""
    weigh(channel, x[AMOUNT], work)
    evaluate(channel, values, x, work)
    differentiate(channel, x.size, work)
    factor, pull = normal_equations(channel, x, x[AMOUNT], work.slopes, work.rest)
    factorise(factor, pull, x.size)
    left = dot(work.rest, work.rest) + _strain(channel, x, x[AMOUNT]) - dot(pull, pull)
    costs, contrasts = np.empty((depths.size, heights.size)), np.empty((depths.size, heights.size))
    for row, depth in enumerate(depths):
        optics = Optics(channel.optics.wet, channel.optics.weights, channel.optics.window, depth)
        waves = face_waves(optics, x[GAP], heights, work.sample) * work.weights
        overlaps = waves @ work.slopes.T
        for column in range(heights.size):
            faces, shared = waves[column], overlaps[column]
            for j in range(x.size):
                shared[j] = (shared[j] - dot(factor[j, :j], shared[:j])) * factor[j, j]
            overlap, energy = dot(faces, work.rest) - dot(shared, pull), dot(faces, faces) - dot(shared, shared)
            precision = max(left / values.size, 1) / channel.contrast_spread**2
            contrast = min(max((overlap + precision * channel.contrast) / (energy + precision), 0.05), 1.2)
            costs[row, column] = (
                left + contrast * (contrast * energy - 2 * overlap) + precision * (contrast - channel.contrast) ** 2
            )
            contrasts[row, column] = contrast
    return costs, contrasts


@jit
def best_starts(scores: np.ndarray, costs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A template is a filled channel's less a blank's, so its overlap with a spectrum is a sum of two ``scores``."""
    chosen, filled = np.empty((len(scores), FIRST_LINEAR)), len(costs)
    for pixel, score in enumerate(scores):
        lowest, best = np.inf, (0, 0)
        for first in range(filled):
            for second in range(costs.shape[1]):
                cost = costs[first, second] - 2 * (score[first] + score[filled + second])
                if cost < lowest:
                    lowest, best = cost, (first, second)
        chosen[pixel] = starts[best[0]]
        chosen[pixel, BLANK] = starts[filled + best[1], BLANK]
    return chosen
