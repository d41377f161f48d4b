"""Pixels are alike. So each starts where the solved example that is most like it has ended, and with its slopes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hyperfringe.correction.exact.errors import Whitener
from hyperfringe.correction.exact.layers import Optics, dimmed
from hyperfringe.correction.exact.problem import whitened
from hyperfringe.fitting.own import OwnFit, Prior, as_fit, evaluated, go_on
from hyperfringe.products import Matrix, dense

DIRECTIONS = 32  # of the examples' spectra, in which they are compared with a pixel's
STEPS, SETTLED, SMALL = 6, 2.0, 0.8  # the latter two are gains in cost: in all, and for each bin
CHANCE = 3.0  # standard deviations by which noise may make a pixel's misfit exceed its example's


@dataclass(frozen=True)
class Examples:
    optics: Optics
    prior: Prior
    whitener: Whitener
    solved: OwnFit  # as if their spectra were zero
    factors: np.ndarray
    misfits: np.ndarray
    directions: Matrix
    nearness: Matrix  # from those and a one, to half of minus each example's squared distance, less a constant

    def fit(self, binned: np.ndarray) -> tuple[OwnFit, np.ndarray]:
        """With the pixels that then fit worse than their examples do. These may lie in a wrong minimum."""
        white = self.whitener.levelled(binned)
        nearest = self.nearness(np.c_[self.directions(white), np.ones(len(white), np.float32)]).argmax(axis=1)
        example, factors = self.solved.of(nearest), self.factors[nearest]
        start = as_fit(self.prior, example.own, example.model, white * factors + example.rest, example.slopes)
        residuals = partial(whitened, self.optics, self.prior, self.whitener, factors, binned)
        fit = go_on(residuals, self.prior, start, np.arange(len(binned)), STEPS, SETTLED, SMALL * binned.shape[1])
        usual = self.misfits[nearest] * np.exp(CHANCE * 2 / np.sqrt(binned.shape[1]))
        return fit, np.flatnonzero(~(fit.misfit <= usual))


def make_examples(optics: Optics, prior: Prior, whitener: Whitener, own: np.ndarray, misfits: np.ndarray) -> Examples:
    factors, nothing = whitener.factors(optics.amounts(own)), np.zeros((len(own), optics.nu.size), np.float32)
    solved = evaluated(partial(whitened, optics, prior, whitener, factors, nothing), prior, own, np.arange(len(own)))
    typical = whitener.factors(np.ones(1))
    white = (whitener.levelled(dimmed(solved.model)[0]) * typical).astype(float)
    directions = np.linalg.eigh(white.T @ white)[1].T[-DIRECTIONS:]
    places = white @ directions.T
    nearness = dense(np.c_[places, -np.vecdot(places, places) / 2])
    return Examples(optics, prior, whitener, solved, factors, misfits, dense(directions * typical), nearness)
