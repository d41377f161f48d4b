"""Multivariate curve resolution by alternating least squares: Tauler, Chemometr. Intell. Lab. Syst. 30, 133 (1995).

rows = amounts @ spectra + residual,    amounts >= 0,    spectra >= 0
"""

from typing import NamedTuple

import numpy as np

from hyperfringe.errors import warn

SPARE = 20  # directions beyond the components, that are kept of the rows while they are fitted
MOST_STEPS, SETTLED = 3000, 1e-5  # the latter is the share by which a step lowers the squared residual
FAINT = 0.2  # of the large spectra: smaller ones are mostly noise once they are scaled, and give no first guess
ALONE = 0.5  # the share of a direction that one spectrum must hold to be a stray
NEARLY_ZERO = 0.01  # of its highest value, by which a spectrum or an amount may be negative in a rival answer


class Resolved(NamedTuple):
    spectra: np.ndarray
    amounts: np.ndarray
    distinct: int  # the components for which there is more than noise


def resolve(rows: np.ndarray, known: np.ndarray, count: int) -> Resolved:
    """The ``known`` spectra come first, and then the others by their size in the rows."""
    from hyperfringe.analysis.unmix_kernel import non_negative

    if len(known) == count:
        return Resolved(known, non_negative(known @ known.T, rows @ known.T), count)
    rows, scores, directions = _compressed(rows, count)
    unknown, distinct = _purest(scores, directions, known, count)
    spectra, total, before, given = np.vstack([known, unknown]), np.sum(rows**2), np.inf, len(known)
    for _ in range(MOST_STEPS):
        gram, targets = spectra @ spectra.T, scores @ (directions @ spectra.T)
        amounts = non_negative(gram, targets)
        left = total - np.sum(amounts * (2 * targets - amounts @ gram))
        if before - left < SETTLED * left + 1e-12 * total:
            break
        free, before = amounts[:, given:], left
        targets = free.T @ scores @ directions - free.T @ amounts[:, :given] @ known
        unknown = non_negative(free.T @ free, np.ascontiguousarray(targets.T)).T
        spectra = np.vstack([known, _of_height_one(unknown)])
    else:
        warn("The unmixing was still changing when it stopped. Ask for fewer components.")
    sizes = amounts.sum(axis=0) * np.linalg.norm(spectra, axis=1)
    order = np.r_[np.arange(given), given + np.argsort(-sizes[given:], kind="stable")]
    return Resolved(spectra[order], amounts[:, order], distinct)


def _compressed(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows without strays, their scores on the strongest directions, and those.

    A single wild spectrum, as of dust, would take a component for itself. But among few spectra, any may be rare.
    """
    from sklearn.utils.extmath import randomized_svd

    while True:
        left, sizes, directions = randomized_svd(rows, min(count + SPARE, *rows.shape), n_iter=1, random_state=0)
        is_stray = (left[:, :count] ** 2 * (sizes > 1e-5 * sizes[0])[:count] > ALONE).any(axis=1)
        if len(rows) < 30 * count or not is_stray.any():
            return rows, left * sizes, directions
        rows = rows[~is_stray]


def _purest(scores: np.ndarray, directions: np.ndarray, known: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """First guesses: each in turn is the spectrum of unit area that is least like those before it.

    With them, how many components there are before the rest is noise.
    """
    beside_known = np.linalg.qr((directions - directions @ np.linalg.pinv(known) @ known).T).R.T
    strengths = np.linalg.svd(scores @ beside_known, compute_uv=False)
    noise = strengths[-1 - len(known)] if len(strengths) == count + SPARE else 0
    distinct = len(known) + int(np.sum(strengths > max(2 * noise, 1e-5 * np.linalg.norm(scores))))

    scores = scores[:, :count]
    areas = np.abs(scores @ directions[:count]).sum(axis=1)
    is_large = areas >= max(FAINT * np.quantile(areas, 0.98), 1e-300)
    scores = scores[is_large] / areas[is_large, None] if is_large.any() else scores
    rest, chosen = scores @ beside_known[:count], []
    for _ in range(count - len(known)):
        chosen.append(int(np.argmax(sizes := np.vecdot(rest, rest))))
        rest = rest - np.outer(rest @ rest[chosen[-1]], rest[chosen[-1]]) / max(sizes[chosen[-1]], 1e-300)
    guesses = np.maximum(scores[chosen] @ directions[:count], 0)
    return _of_height_one(guesses), distinct


def _of_height_one(spectra: np.ndarray) -> np.ndarray:
    return spectra / np.maximum(spectra.max(axis=1, keepdims=True), 1e-300)


def ambiguity(spectra: np.ndarray, amounts: np.ndarray, known: int) -> np.ndarray:
    """The largest share by which each spectrum or its amounts can change in an exchange with one other component.

    Spectrum i may gain t times spectrum j, if the amount of j loses t times that of i. All sums then stay as they are,
    and t can go either way until something turns negative.
    """
    sizes, totals, shares = np.linalg.norm(spectra, axis=1), np.linalg.norm(amounts, axis=0), np.zeros(len(spectra))
    is_there = sizes * totals > 0
    for i in np.flatnonzero(is_there[known:]) + known:
        for j in np.flatnonzero(is_there & (np.arange(len(spectra)) != i)):
            t = max(_room(spectra[i], spectra[j]), _room(amounts[:, j], amounts[:, i]))
            shares[i], shares[j] = max(shares[i], t * sizes[j] / sizes[i]), max(shares[j], t * totals[i] / totals[j])
    return np.where(is_there, np.minimum(shares, 1), 1)


def _room(values: np.ndarray, other: np.ndarray) -> float:
    """How many times the other can be taken from the values."""
    is_there = other > 1e-9 * other.max()
    return float(np.min((values + NEARLY_ZERO * values.max())[is_there] / other[is_there], initial=np.inf))
