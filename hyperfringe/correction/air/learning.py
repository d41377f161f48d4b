"""Learn from a sample whether it holds a gas, what exactly the gas looks like there, and how to read its amount."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.optimize import minimize

from hyperfringe.correction.air.backdrop import Backdrop, first_backdrop
from hyperfringe.correction.air.patterns import Gas, Patterns, computed_patterns, measured_patterns
from hyperfringe.correction.rows import bumps
from hyperfringe.fitting.variances import alike, apart
from hyperfringe.regions import in_regions

FEWEST_POINTS = 24  # within a gas's ranges
MOST_SPECTRA = 64  # from which it is learnt
MOST_POINTS = 8192  # within a gas's ranges; an axis that is finer still would take gigabytes
FAINTEST = 0.01  # of a gas's strongest line: an axis must hold one as strong
MOST_SHIFT = 2.0  # cm-1
BLURS = np.array([0.25, 0.5, 0.75, 1.1, 1.6, 2.4])  # that are tried, in steps of the axis
EVIDENCE = 20.0  # how many times better, in power, a pattern must match at its own place than at the decoys
UNEVEN = 0.3  # the share by which the gas may differ smoothly in height from its pattern
UNEVEN_OVER = 30.0  # cm-1 over which that stays alike
ON_A_LINE = 0.3  # and the share by which one point may, on a line
BESIDE = 0.1  # and beside one
MOST_DEPARTURE = 3.0  # standard deviations
ROUNDS = 2
VARIATION = 0.1  # of the amount, by which one spectrum's gas is at first expected to differ in shape


class Match(NamedTuple):
    shift: float
    blur: float


def learn_gas(
    gas: Gas, nu: np.ndarray, used: np.ndarray, sample: np.ndarray, measured: list[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The gas's shapes and the operator that gives their weights; None unless the sample shows it beyond doubt."""
    covered, lines = in_regions(nu, gas.fitted), gas.lines()
    fitted = covered & used
    if not FEWEST_POINTS <= fitted.sum() <= MOST_POINTS or not len(sample):
        return None
    axis, spectra = nu[fitted], sample[:, fitted].astype(float)
    step, computed = np.median(np.diff(axis)), computed_patterns(gas, nu[covered])
    patterns = measured_patterns(gas, nu[covered], measured) if measured else computed
    first = patterns.at(axis, 0, step * (not measured), 1)
    if step > 20 or not first.any() or not in_regions(lines.centres[lines.areas > FAINTEST], [axis[[0, -1]]]).any():
        return None

    few = spectra[:MOST_SPECTRA]
    backdrop = _beside(first_backdrop(axis, few, gas.unresolved), first, few, 3)
    match = _best_match(patterns, backdrop, few)
    rows = patterns.at(axis, *match)
    backdrop = _beside(backdrop, rows, few, 2)
    amounts = spectra @ _gls_operator(backdrop, rows[:1])[0]
    decoys = np.vstack([patterns.at(axis, shift, match.blur, 1) for shift in gas.decoys])
    if not _is_evident(backdrop, spectra, amounts, rows[0], decoys):
        return None

    whole = patterns.at(nu, *match) * covered
    likely = computed.at(nu, 0, step if measured else match.blur, 1)[0] * covered
    likely *= np.abs(whole[0]).max() / max(likely.max(), 1e-300)
    shape = whole[0]
    for _ in range(ROUNDS):  # lines that the pattern lacks passed for noise and bands so far
        shape = _refined(backdrop, spectra, amounts, nu, fitted, whole, np.maximum(np.abs(shape), likely))
        backdrop = _beside(backdrop, shape[None, fitted], few, 2)
        amounts = spectra @ _gls_operator(backdrop, shape[None, fitted])[0]
    top = np.abs(shape).max()
    slope = np.gradient(shape, nu) * covered * step
    shapes = np.vstack([shape, whole[1:], slope, np.gradient(slope, nu) * covered * step]) / top
    gls_operator = np.zeros(shapes.shape)
    gls_operator[:, fitted] = _final_gls_operator(backdrop, shapes[:, fitted], few, np.mean(amounts**2) * top**2)
    return shapes.astype(np.float32), gls_operator.astype(np.float32)


def _beside(backdrop: Backdrop, rows: np.ndarray, spectra: np.ndarray, steps: int) -> Backdrop:
    """The backdrop, learnt while the rows may take what they can."""
    sizes = np.mean(spectra**2) / np.maximum(np.mean(rows**2, axis=1), 1e-300) + 1e-30
    return backdrop.with_term(apart(rows, sizes)).learnt(spectra, steps).first(len(backdrop))


def _gls_operator(backdrop: Backdrop, rows: np.ndarray) -> np.ndarray:
    """For each row by itself, the generalised least-squares operator that gives its amount."""
    filtered = backdrop.precision(rows)
    return filtered / np.maximum(np.vecdot(filtered, rows), 1e-300)[:, None]


def _best_match(patterns: Patterns, backdrop: Backdrop, spectra: np.ndarray) -> Match:
    """The shift and the resolution at which the pattern explains most."""
    step, filtered = np.median(np.diff(backdrop.nu)), backdrop.precision(spectra)

    def loss(trial: np.ndarray) -> float:
        row = patterns.at(backdrop.nu, trial[0], trial[1], 1)
        power = np.vdot(backdrop.precision(row), row)  # without noise in the spectra, rounding can leave none
        return -float(np.log((np.sum((filtered @ row.T) ** 2) / power if power > 0 else 0) + 1e-30))

    blurs = step * (np.r_[-BLURS[3::-1], 0, BLURS] if patterns.is_measured else BLURS)
    blur = min(blurs, key=lambda blur: loss(np.array([0, blur])))
    shift = min(MOST_SHIFT * np.linspace(-0.75, 0.75, 7), key=lambda shift: loss(np.array([shift, blur])))
    start = np.array([shift, blur]) + np.array([[0, 0], [0.15, 0], [0, 0.15]]) * min(step, MOST_SHIFT)
    bounds = [(-MOST_SHIFT, MOST_SHIFT), (blurs[0], 1.5 * blurs[-1])]
    options = {"initial_simplex": start, "xatol": 0.02 * step, "fatol": 1e-3, "maxfev": 30}
    return Match(*minimize(loss, start[0], method="Nelder-Mead", bounds=bounds, options=options).x)


def _is_evident(
    backdrop: Backdrop, spectra: np.ndarray, amounts: np.ndarray, pattern: np.ndarray, decoys: np.ndarray
) -> bool:
    """Whether the amounts stand out from those that the pattern finds where no gas is, singly or in their mean."""

    def strengths(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        filtered = backdrop.precision(rows)
        scores = values @ filtered.T / np.sqrt(np.maximum(np.vecdot(filtered, rows), 1e-300))
        return np.array([np.mean(scores**2, axis=0), np.mean(scores, axis=0) ** 2])

    by_chance = strengths(decoys, spectra - np.outer(amounts, pattern)).mean(axis=1)
    return bool((strengths(pattern[None], spectra)[:, 0] > EVIDENCE * by_chance + [1, 9 / len(spectra)]).any())


def _refined(
    backdrop: Backdrop,
    spectra: np.ndarray,
    amounts: np.ndarray,
    nu: np.ndarray,
    fitted: np.ndarray,
    patterns: np.ndarray,
    lines: np.ndarray,
) -> np.ndarray:
    """The gas as this instrument shows it, from a mean in which spectra with much gas and little else count most."""
    pattern = patterns[0]
    rest = spectra - np.outer(amounts, pattern[fitted])
    detail = (rest - gaussian_filter1d(rest, 2.0, mode="nearest")) / np.sqrt(backdrop.noise)
    weights = amounts / (np.mean(detail**2, axis=1) + 0.1)
    weights /= weights @ amounts
    mean, noise = weights @ rest, backdrop.noise * (weights @ weights)

    missing = np.maximum(lines - 4 * pattern, 0)
    rows = np.vstack([patterns, *(row * bumps(nu, UNEVEN_OVER) for row in (pattern, missing))])
    rows = rows[np.abs(rows).max(axis=1) > 1e-3 * np.abs(pattern).max()]
    unlike = _unlikeness(mean, pattern[fitted], noise)
    departures = unlike**2 * ((ON_A_LINE * lines[fitted]) ** 2 + (BESIDE * maximum_filter1d(lines[fitted], 7)) ** 2)
    # A gas that is unlike its pattern gets the first claim on narrow detail. A real band of the sample wins it back.
    variances = backdrop.term.variances * np.abs(weights).sum() ** 2
    variances[: backdrop.narrowest] *= 1e-3**unlike
    # Sharp detail far beyond what the gas could differ by is the sample's, however narrow.
    sharp = gaussian_filter1d(np.pad(np.diff(mean, 2), 1) ** 2 / 6, 3.0)
    noise = np.maximum(noise, 10 * (sharp - MOST_DEPARTURE * gaussian_filter1d(noise + departures, 3.0)))
    model = replace(backdrop, term=backdrop.term.with_variances(variances), noise=noise + departures)
    model = model.with_term(alike(rows[:, fitted], (unlike * UNEVEN) ** 2))
    most = np.r_[np.full(len(backdrop), np.inf), np.full(len(rows), unlike**2)]
    model = model.learnt(mean[None], 3, learns_noise=False, most=most)
    shape, limit = pattern + model.weights(mean)[len(backdrop) :] @ rows, MOST_DEPARTURE * np.sqrt(departures)
    shape[fitted] += np.clip(departures * model.precision(mean), -limit, limit)
    return shape


def _unlikeness(rest: np.ndarray, pattern: np.ndarray, noise: np.ndarray) -> float:
    """From 0 for a pattern that leaves nothing of most lines, to 1 for one that is as far off as may be expected.

    The median counts, since what is left at a few lines may be narrow bands of the sample.
    """
    left, lines = np.diff(rest, 2), np.diff(pattern, 2)
    power = gaussian_filter1d(lines**2, 3.0) + 1e-300

    def median(values: np.ndarray) -> float:
        return float(
            np.quantile(gaussian_filter1d(values, 3.0) / power, 0.5, weights=power**0.5, method="inverted_cdf")
        )

    left = left - median(left * lines) * lines  # an error in the amount is none in the shape
    typical = np.sqrt(max(median(left**2 - 6 * noise[1:-1]), 0))  # 6 for the second difference
    return float(np.clip(2 * typical / ON_A_LINE, 1e-3, 1))


def _final_gls_operator(backdrop: Backdrop, shapes: np.ndarray, spectra: np.ndarray, power: float) -> np.ndarray:
    """The amount is free. Each variation has the variance that the sample shows."""
    count = len(backdrop)
    model = backdrop.with_term(apart(shapes, power * np.r_[1, np.full(len(shapes) - 1, VARIATION**2)])).learnt(
        spectra, 2
    )
    filtered = model.first(count).precision(shapes)
    return np.linalg.solve(filtered @ shapes.T + np.diag(np.r_[0, 1 / model.term.variances[count + 1 :]]), filtered)
