"""The learnt model as ready matrices, and its use on a batch of spectra."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import Fit
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.fringes.adaptive.fringe_fit import FringeFit, fringe_fit
from hyperfringe.correction.fringes.adaptive.learning import Model
from hyperfringe.correction.fringes.adaptive.lift import lift
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.correction.fringes.adaptive.term_kernels import add_baseline, likeness
from hyperfringe.products import product

NEGATIVE = 0.05  # of the highest band: where the reference is so far below zero, as a difference may be, pixels may too
FAINT_DOUBT = 0.1  # over the noise; a way in which the baseline is so sure is not worth moving it in
ODD_MISFIT = 12.0  # times the expected variance: a pixel that the model does not describe


class Level(NamedTuple):
    """For pixels with a similar amount of sample."""

    fringes: FringeFit
    reader: np.ndarray  # from a binned spectrum without fringes to the weights of baseline and interferents
    rows: np.ndarray  # (bins, weights): what those remove
    doubts: np.ndarray  # the ways in which the weights may be off, each by one standard deviation
    allowed: np.ndarray  # how far noise takes each bin below zero; infinite where nothing forbids a dip

    def weights(self, binned: np.ndarray, without_stray_band: np.ndarray) -> np.ndarray:
        """Lowered, as far as they are in doubt, where the corrected spectrum would dive below zero."""
        weights = product(without_stray_band, self.reader)
        if not np.isfinite(self.allowed).any():
            return weights
        moves = lift(binned - product(weights, self.rows), self.allowed, self.doubts @ self.rows.T.astype(float))
        return weights + product(moves.astype(np.float32), self.doubts.T.astype(np.float32, order="C"))


def make_level(space: Space, model: Model, probability: float, shapes: int) -> Level:
    """The first free row is the reference, and the shared term ends with so many ``shapes`` that are removed."""
    white, reference, first = model.whitening, model.free[0], len(model.shared.rows) - shapes
    rows, variances = model.shared.rows[first:], model.shared.variances[first:]
    # The covariance of the estimates' errors: what the reader passes on, less what it should
    own = np.vstack([0 * model.free[1:], variances[:, None] * rows])
    reader = np.vstack([white.solver[1:], variances[:, None] * rows @ white.matrix.T @ white.matrix])
    errors = reader @ model.covariance @ reader.T - reader @ own.T - own @ reader.T
    errors += np.diag(np.r_[np.zeros(len(model.free) - 1), variances])
    rows = np.vstack([model.free[1:], rows])
    strengths, directions = np.linalg.eigh(errors)
    doubts = (directions * np.sqrt(np.maximum(strengths, 0))).T
    noise = np.sqrt(model.noise)
    unbounded = ~space.bounded | (reference < -NEGATIVE * reference.max() - 3 * noise)
    return Level(
        fringe_fit(space, model, probability),
        reader.astype(np.float32),
        rows.T.astype(np.float32, order="C"),
        doubts[np.linalg.norm(doubts @ rows / noise, axis=1) > FAINT_DOUBT],
        np.where(unbounded, np.inf, noise),
    )


@dataclass(frozen=True)
class Corrector:
    bins: Bins
    scale_reader: np.ndarray  # from a binned spectrum to a first b
    edges: np.ndarray  # of b, between the levels
    levels: list[Level]
    rows: np.ndarray  # of baseline and interferents, at every point
    reference: np.ndarray
    used: np.ndarray

    def __call__(self, spectra: np.ndarray) -> Fit:
        binned, count = self.bins.quick_mean(spectra), len(spectra)
        numbers = np.searchsorted(self.edges, np.vecdot(binned, self.scale_reader))
        removed, frequency, misfit = np.empty_like(spectra), np.empty(count), np.empty(count)
        amplitude, used = np.empty(count, np.float32), self.used.astype(np.float32)
        for number in np.unique(numbers):
            level, pixels = self.levels[number], np.flatnonzero(numbers == number)
            given = binned[pixels]
            fringes, explained, frequency[pixels], misfit[pixels] = level.fringes(given)
            weights = level.weights(given - self.bins.quick_mean(fringes), given - explained)
            amplitude[pixels] = add_baseline(fringes, weights, self.rows, used, pixels, removed)
        scale, residual = likeness(spectra, removed, self.reference * used, used)
        return Fit(removed, frequency, amplitude, scale, residual, (misfit > ODD_MISFIT) & (amplitude > 0))
