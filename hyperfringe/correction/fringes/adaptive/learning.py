"""The linear model of a spectrum, and one step of learning it from some pixels.

    spectrum = free rows + shared term + the pixel's own wave + noise

Each pixel has a factor of its own on all variances, so that an odd one counts little.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.fringes.adaptive.own_terms import Choice, Group, Table
from hyperfringe.correction.fringes.adaptive.waves import PLAIN, REFLECTED, CommonWaves, Waves
from hyperfringe.fitting.variances import Term, evened, gains, joined
from hyperfringe.fitting.whitening import Whitening, whitening
from hyperfringe.products import dense

HASTE = 1.4  # the power to which a step is raised, since MacKay's rule creeps
NOISE_TOGETHER = 3  # bins
USUAL_PIXEL = 4.0  # as so many bins counts the expectation that a pixel's factor is 1
ENVELOPE_COST, LARGEST_ENVELOPE, IDLE = 0.5, 0.3, 0.01  # the last is the determined share below which one is dropped
SPREADS = {0.0: 0.45, 0.1: 0.45, 0.25: 0.1}  # by how much of it other pixels' frequency may differ, and how many do
EXACT_GROUPS = 4  # whose waves are allowed for exactly in what the residuals are expected to hold


@dataclass(frozen=True)
class Model:
    free: np.ndarray  # binned rows
    shared: Term
    noise: np.ndarray  # the variance of each bin
    least_noise: np.ndarray
    waves: Waves | None = None
    common: CommonWaves | None = None  # the shared term begins with them
    common_rows: int = 0

    def with_common(self, common: CommonWaves) -> "Model":
        if not common.exist:
            return self
        waves = common.at_points()
        shared = joined(replace(waves, rows=common.space.bins.mean(waves.rows)), self.shared)
        return replace(self, shared=shared, common=common, common_rows=len(waves.rows))

    @cached_property
    def covariance(self) -> np.ndarray:
        scaled = self.shared.scaled
        covariance = scaled.T @ scaled
        covariance[np.diag_indices_from(covariance)] += self.noise
        return covariance

    @cached_property
    def whitening(self) -> Whitening:
        return whitening(self.covariance, self.free)

    @cached_property
    def whitener(self) -> np.ndarray:
        return np.ascontiguousarray(self.whitening.matrix, np.float32)


class Fitted(NamedTuple):
    """Some pixels under a model."""

    model: Model
    rest: np.ndarray  # whitened, without their waves
    factors: np.ndarray
    evidence: np.ndarray  # the log of each one's likelihood
    fringes: np.ndarray  # binned
    choice: Choice | None
    groups: list[Group]


def fitted(model: Model, binned: np.ndarray) -> Fitted:
    white = (binned @ model.whitening.matrix.T).astype(np.float32)
    freedom, rest, fringes = model.whitening.freedom, white.copy(), np.zeros(binned.shape)
    evidence, choice, groups = np.zeros(len(binned)), None, []
    if model.waves:
        table, noise = Table(model.waves, dense(model.whitener)), pixel_factors(white, white, freedom)
        choice = table.choose(white, noise)
        groups = list(table.fit(white, noise, choice))
        evidence += choice.log_prior
        for node, pixels, weights, determined in groups:
            rest[pixels] -= weights @ node.white
            fringes[pixels] = weights @ node.binned
            evidence[pixels] += np.log(np.maximum(1 - determined, 1e-12)).sum(axis=1) / 2
    misfits = pixel_factors(white, rest, freedom)
    factors = misfits / np.exp(np.log(misfits).mean())  # what all have in common is for the variances to learn
    evidence -= (model.whitening.log_volume + freedom * (np.log(factors) + misfits / factors)) / 2
    return Fitted(model, rest, factors, evidence, fringes, choice, groups)


def pixel_factors(white: np.ndarray, rest: np.ndarray, freedom: int) -> np.ndarray:
    return (np.maximum(np.vecdot(white.astype(float), rest), np.vecdot(rest, rest)) + USUAL_PIXEL) / (
        freedom + USUAL_PIXEL
    )


def learnt(fit: Fitted, binned: np.ndarray, steps: int) -> Fitted:
    for _ in range(steps):
        fit = fitted(_updated(fit), binned)
    return fit


def _updated(fit: Fitted) -> Model:
    model, count = fit.model, len(fit.rest)
    rest = fit.rest / np.sqrt(fit.factors[:, None]).astype(np.float32)
    taken = _taken_by_waves(fit.groups, rest.shape[1])

    def factors(white_rows: np.ndarray, places: np.ndarray, inertia: float) -> np.ndarray:
        held, lost = white_rows @ rest.T, white_rows @ taken.T
        determined = count * np.vecdot(white_rows, white_rows) - np.vecdot(lost, lost)
        return gains(places, np.vecdot(held, held), determined, inertia * count) ** HASTE

    shared, bins = model.shared, np.arange(model.noise.size)
    variances = shared.variances * factors(shared.scaled.astype(np.float32) @ model.whitener.T, shared.places, 0.003)
    noise = model.noise * factors(
        (model.whitener * np.sqrt(model.noise).astype(np.float32)).T, bins / NOISE_TOGETHER, 0.05
    )
    variances, noise = evened(shared.places, variances), evened(bins / NOISE_TOGETHER, noise)
    return replace(
        model,
        shared=shared.with_variances(np.maximum(variances, 0.01 * model.least_noise.min())),
        noise=np.maximum(noise, model.least_noise),
        waves=_updated_waves(fit),
    )


def _taken_by_waves(groups: list[Group], size: int) -> np.ndarray:
    """Rows whose covariance is what the waves take of whitened noise, summed over the pixels. A few stand for all."""
    few = groups[:: max(1, len(groups) // EXACT_GROUPS)]
    rows = [group.node.white * np.sqrt(group.determined.sum(axis=0))[:, None] for group in few]
    share = sum(group.pixels.size for group in few) / max(sum(group.pixels.size for group in groups), 1)
    taken = np.vstack([np.zeros((0, size)), *rows]).astype(np.float32) / np.float32(np.sqrt(share or 1))
    return taken[np.vecdot(taken, taken) > 0.01]


def _updated_waves(fit: Fitted) -> Waves | None:
    waves, choice, count = fit.model.waves, fit.choice, len(fit.rest)
    if waves is None or choice is None:
        return None
    envelopes = waves.envelopes
    squares, determined = np.zeros((2, 2 * len(envelopes.rows)))
    for node, pixels, weights, shares in fit.groups:
        squares += np.sum((weights @ node.mixing) ** 2 / choice.sizes[pixels, None], axis=0)
        determined += shares.sum(axis=0) * node.strengths @ node.mixing**2
    squares, determined = (values.reshape(2, -1).sum(axis=0) for values in (squares, determined))
    factors = gains(envelopes.places, squares, determined, 1e-3, ENVELOPE_COST)
    variances = envelopes.variances * factors
    variances[REFLECTED + 1 :] = np.minimum(variances[REFLECTED + 1 :], LARGEST_ENVELOPE)
    variances[(determined < IDLE / 4 * count) & (factors < 1)] = 0
    variances[PLAIN] = 1

    frequencies = waves.space.frequencies
    seen = np.bincount(waves.tried, choice.shares.sum(axis=0), frequencies.size)
    width = waves.typical / (frequencies[1] - frequencies[0])
    spread = sum(share * gaussian_filter1d(seen, 1 + off * width, mode="nearest") for off, share in SPREADS.items())
    odds = (spread + 1e-9) / (count - seen.sum() + 0.3)
    return replace(waves, envelopes=envelopes.with_variances(variances)).with_odds(odds)
