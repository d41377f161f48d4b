"""Where a pixel's fit starts: the best of a table of gaps and amounts. The misfit has a minimum for each fringe."""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.algebra import product
from hyperfringe.correction.basis import padded
from hyperfringe.correction.fringes.adaptive.cavity.fitting import Channel, Pixels, fit_channel, search_channel
from hyperfringe.correction.fringes.adaptive.cavity.kernels import AMOUNT, BLANK, GAP, THINNEST, best_pairs
from hyperfringe.correction.fringes.adaptive.cavity.model import Model
from hyperfringe.correction.fringes.adaptive.cavity.optics import DAMPING
from hyperfringe.optics.beer_lambert import PER_DAMPING

AMOUNTS = np.array([0, 0.07, 0.15, 0.28, 0.45, 0.65, 0.85, 1.05, 1.3, 1.6])
TABLE_STEP, DEVIATIONS = 0.1, 3.5  # um; how far around the typical gaps the table reaches
COARSENESS = 0.08  # of the templates' RMS: how far the nearest one is from a pixel


class Table(NamedTuple):
    probes: np.ndarray  # of the filled channels, then of the blanks
    costs: np.ndarray  # of each pair, before a spectrum's overlaps with its two probes are taken off
    starts: np.ndarray  # the leading unknowns of each probe

    def __call__(self, binned: np.ndarray) -> np.ndarray:
        filled, blank = best_pairs(product(padded(binned), self.probes), self.costs).T
        chosen = self.starts[filled]
        chosen[:, BLANK] = self.starts[self.costs.shape[1] + blank, BLANK]
        return chosen


def fit_from_table(model: Model, binned: np.ndarray) -> Pixels:
    search = model.search()
    starts = make_table(search.faceless)(binned)
    if model.contrast:
        return search_channel(binned, starts, model.channel(), search)
    return fit_channel(binned, starts, starts[:, AMOUNT], model.channel())


def make_table(channel: Channel) -> Table:
    deviations = np.sqrt(np.linalg.inv(channel.gap_precision).diagonal())
    blanks, gaps = (
        middle + TABLE_STEP * np.arange(-(count := min(int(DEVIATIONS * deviation / TABLE_STEP) + 1, 30)), count + 1)
        for middle, deviation in zip(channel.gaps, deviations, strict=True)
    )
    weights, terms = 1 / np.sqrt(channel.noise + channel.imperfection), channel.terms
    typical, amounts = channel.gaps[BLANK], AMOUNTS if terms.matter[0].any() else AMOUNTS[:1]
    filled = np.array(
        [(typical, gap, min(max(channel.height * b, THINNEST), gap), 0, b) for b in amounts for gap in gaps]
    )
    starts = np.vstack([filled, [(blank, typical, THINNEST, 0, 0) for blank in blanks]])
    templates = channel.absorbances(starts) * weights
    rows = np.vstack([terms.nuisance, PER_DAMPING * terms.matter[1:, DAMPING]])[:, : weights.size] * weights
    probes = templates - np.linalg.solve(rows @ rows.T + np.eye(len(rows)), rows @ templates.T).T @ rows
    first, second = slice(len(filled)), slice(len(filled), None)
    energies = np.vecdot(probes, templates)
    costs = energies[first, None] + energies[second] + 2 * probes[first] @ templates[second].T
    offsets = np.stack(np.broadcast_arrays(blanks, filled[:, GAP, None]), axis=-1) - channel.gaps
    doubt = 1 + COARSENESS**2 * np.median(costs[: gaps.size]) / 4
    costs += doubt * np.vecdot(offsets @ channel.gap_precision, offsets)
    return Table(padded(2 * probes * weights), np.ascontiguousarray(costs.T, np.float32), starts)
