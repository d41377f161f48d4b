"""Where a pixel's fit starts: the best of a table of gaps and amounts. The misfit has a minimum for each fringe."""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.algebra import product
from hyperfringe.correction.fringes.adaptive.cavity.kernels import (
    AMOUNT,
    BLANK,
    GAP,
    THINNEST,
    Channel,
    Pixels,
    best_starts,
    fit_channel,
)
from hyperfringe.correction.fringes.adaptive.cavity.model import Model
from hyperfringe.correction.fringes.adaptive.cavity.optics import ROWS, VALUE, Optics, channel_absorbance
from hyperfringe.optics.beer_lambert import PER_DAMPING

AMOUNTS = np.array([0, 0.07, 0.15, 0.28, 0.45, 0.65, 0.85, 1.05, 1.3, 1.6])
TABLE_STEP, DEVIATIONS = 0.1, 3.5  # um; how far around the typical gaps the table reaches
COARSENESS = 0.08  # of the templates' RMS: how far the nearest one is from a pixel


class Table(NamedTuple):
    probes: np.ndarray
    costs: np.ndarray
    starts: np.ndarray

    def __call__(self, binned: np.ndarray) -> np.ndarray:
        return best_starts(product(binned.astype(np.float32), self.probes), self.costs, self.starts)


def fit_from_table(model: Model, binned: np.ndarray) -> Pixels:
    search = model.search()
    starts = make_table(search.faceless)(binned)
    return fit_channel(binned, starts, starts[:, AMOUNT].copy(), model.channel(), search if model.contrast else None)


def absorbance(optics: Optics, x: np.ndarray, sample: np.ndarray) -> np.ndarray:
    out = np.empty((ROWS, sample.shape[1]))
    channel_absorbance(optics, *x[:AMOUNT], sample, out)
    return out


def make_table(channel: Channel) -> Table:
    deviations = np.sqrt(np.linalg.inv(channel.gap_precision).diagonal())
    blanks, gaps = (
        middle + TABLE_STEP * np.arange(-(count := min(int(DEVIATIONS * deviation / TABLE_STEP) + 1, 30)), count + 1)
        for middle, deviation in zip(channel.gaps, deviations, strict=True)
    )
    weights = 1 / np.sqrt(channel.noise + channel.imperfection)
    typical = channel.gaps[BLANK]
    filled = np.array(
        [(typical, gap, np.clip(channel.height * b, THINNEST, gap), 0, b) for b in AMOUNTS for gap in gaps]
    )
    starts = np.vstack([filled, [(blank, typical, THINNEST, 0, 0) for blank in blanks]])
    templates = (
        np.array([absorbance(channel.optics, x, x[AMOUNT] * channel.reference)[VALUE] for x in starts]) * weights
    )
    rows = np.vstack([channel.nuisance, PER_DAMPING * channel.variation[:, 1]]) * weights
    probes = templates - np.linalg.solve(rows @ rows.T + np.eye(len(rows)), rows @ templates.T).T @ rows
    first, second = slice(len(filled)), slice(len(filled), None)
    energies = np.vecdot(probes, templates)
    costs = energies[first, None] + energies[second] + 2 * probes[first] @ templates[second].T
    offsets = np.stack(np.broadcast_arrays(blanks, filled[:, GAP, None]), axis=-1) - channel.gaps
    doubt = 1 + COARSENESS**2 * np.median(costs[: gaps.size]) / 4
    costs += doubt * np.vecdot(offsets @ channel.gap_precision, offsets)
    return Table((probes * weights).astype(np.float32), costs, starts)
