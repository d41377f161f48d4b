"""The best linear estimate of what is removed, under each of a few Gaussians over the examples.

The flat and the waves' examples are solved pixels. Maps that are learnt from them stand in for the slow fit wherever
they describe a spectrum as well as they did those that were held out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.vq import kmeans

from hyperfringe.correction.baseline import ZERO, silent_ripple
from hyperfringe.correction.records import Entry, Solved
from hyperfringe.correction.rows import correlation, single
from hyperfringe.correction.sample import Sample
from hyperfringe.fitting.process import inverse_factor

SIZES = ((32, 3), (64, 6), (128, 12))  # principal components and Gaussians, which are tried in turn
RARE = 192  # further examples: the spectra that first maps describe worst
UNSEEN_BANDS = 0.005  # of the bands nearby: chemistry that no example has, and that the maps must leave alone
HARMLESS = 0.02  # of them, that the maps may leave unexplained
# What the maps may differ by from the slow fit, over the highest band. Most of it is that fit's own scatter.
TOLERANCE = 0.02
MORE_RIPPLE = 1.2  # the factor on the variance that they may leave in the silent ranges
SHARPNESS = 4.0  # a spectrum is shared by two Gaussians in the middle quarter of the way between them


@dataclass(frozen=True)
class Estimator:
    """Each Gaussian estimates the targets as ``intercept + values @ gain``."""

    intercepts: np.ndarray  # (Gaussians, targets)
    gains: np.ndarray  # (Gaussians, values, targets)

    def __call__(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """``shares`` are shaped (Gaussians, spectra)."""
        found = shares.T @ self.intercepts
        for gain, share in zip(self.gains, shares, strict=True):
            pixels = np.flatnonzero(share)
            found[pixels] += (values[pixels] * share[pixels, None]) @ gain
        return found


def blend(places: np.ndarray, centres: np.ndarray, sharpness: float = 1) -> np.ndarray:
    """Each Gaussian's share in each place. It falls evenly on the way to a nearer centre, so no result jumps."""
    distances = np.vecdot(centres, centres)[:, None] - 2 * centres @ places.T  # squared, less the place's own square
    apart = np.sum((centres[:, None] - centres) ** 2, axis=-1) / sharpness + 1e-30
    shares = np.array(
        [
            ((distances - own) / (2 * gaps[:, None]))[gaps > 1e-30].min(axis=0, initial=0.5)
            for own, gaps in zip(distances, apart, strict=True)
        ]
    )
    shares = np.maximum(shares + 0.5, 0, dtype=np.float32)
    return shares / shares.sum(axis=0)


@dataclass(frozen=True)
class Maps:
    """They work on the principal components of spectra, and leave each one's mean to be removed as it is."""

    mean: np.ndarray
    to_scores: np.ndarray  # (bins, components)
    centres: np.ndarray
    estimator: Estimator  # of the scores without noise, those of what is removed, the interferents and the figures
    of_spectra: np.ndarray  # (components, bins)
    of_removed: np.ndarray
    interferents: int
    trust: np.ndarray  # one over the standard deviation of what they leave in each bin
    limit: float = np.inf  # of the misfit

    def __call__(self, spectra: np.ndarray) -> Solved:
        """A spectrum is poor if they do not describe it."""
        solved, rest = self.estimate(spectra)
        rest *= self.trust
        return solved._replace(is_poor=~(np.vecdot(rest, rest) <= self.limit))

    def estimate(self, spectra: np.ndarray) -> tuple[Solved, np.ndarray]:
        """With what they leave of the spectra."""
        levels = np.float32(spectra @ np.full((self.mean.size, 1), 1 / self.mean.size, np.float32))
        rest = np.float32(spectra) - levels - self.mean
        scores, ends = rest @ self.to_scores, np.cumsum([len(self.of_spectra), len(self.of_removed), self.interferents])
        clean, removed, weights, figures = np.hsplit(
            self.estimator(scores, blend(scores, self.centres, SHARPNESS)), ends
        )
        rest -= clean @ self.of_spectra
        return Solved(removed @ self.of_removed + levels, weights, figures, np.zeros(len(spectra), bool)), rest


@dataclass(frozen=True)
class Quick:
    """A source's slow fit, behind the maps that stand in for it."""

    maps: Maps | None
    slow: Callable[[np.ndarray], Solved]

    def __call__(self, spectra: np.ndarray) -> Solved:
        if self.maps is None:
            return self.slow(spectra.astype(float))
        solved = self.maps(spectra)
        if (others := np.flatnonzero(solved.is_poor)).size:
            for quick, slow in zip(solved, self.slow(spectra[others].astype(float)), strict=True):
                quick[others] = slow
        return solved


def learn_quick(
    sample: Sample, slow: Callable[[np.ndarray], Solved], solved: Solved, others: np.ndarray
) -> tuple[Quick, tuple[Entry, ...]]:
    """The smallest maps that correct the pixels which are held out as well as the slow fit does.

    The sample is ``solved``. Those of the ``others`` that are least like it are solved too.
    """
    if len(others):
        rest = _learn_maps(sample, solved, min(SIZES[0][0], sample.nu.size // 2), 1).estimate(others)[1]
        rare = others[np.argsort(-np.square(rest) @ (~sample.is_air / sample.noise))[:RARE]].astype(float)
        sample, solved = (
            replace(sample, spectra=np.vstack([sample.spectra, rare])),
            Solved._make(map(np.concatenate, zip(solved, slow(rare), strict=True))),
        )
    sound, log = np.flatnonzero(~solved.is_poor), []
    held, taught = sound[::4], np.delete(sound, np.s_[::4])
    judge, chemistry = sample.part(held), sample.part(held).less(solved.removed[held])
    top = np.percentile(chemistry.max(axis=1), 97) if held.size else 0
    for components, count in (size for size in SIZES if 2 * size[0] <= min(taught.size, 2 * sample.nu.size)):
        maps = _learn_maps(sample.part(taught), Solved(*(part[taught] for part in solved)), components, count)
        found, rest = maps.estimate(sample.spectra[held])
        error = np.percentile((judge.less(found.removed) - chemistry).std(axis=1), 95)
        by_maps, by_fit = (
            np.percentile(np.square(silent_ripple(judge, one)).sum(axis=1), 95)
            for one in (judge.less(found.removed), chemistry)
        )
        allowed = MORE_RIPPLE * by_fit + sample.silent.sum() * (ZERO / 2 * top) ** 2
        is_good = error < max(np.sqrt(np.median(sample.noise)), TOLERANCE * top) and by_maps <= allowed
        outcome = f"{error:.2g} absorbance off the slow fit; {'used' if is_good else 'not used'}"
        log.append(Entry("maps", f"{count} Gaussians in {components} components", np.nan, held.size, outcome))
        if is_good:
            harmless = HARMLESS * np.percentile(np.abs(chemistry), 99, axis=0) + ZERO * top
            trust = ~sample.is_air / np.sqrt(np.mean(rest**2, axis=0) + harmless**2 + 1e-30)
            limit = max(3 * np.percentile(np.sum((rest * trust) ** 2, axis=1), 99), trust.size)
            return Quick(replace(maps, trust=trust.astype(np.float32), limit=float(limit)), slow), tuple(log)
    return Quick(None, slow), tuple(log)


def _learn_maps(sample: Sample, solved: Solved, components: int, count: int) -> Maps:
    levels = sample.spectra.mean(axis=1, keepdims=True)
    spectra, removed = sample.spectra - levels, solved.removed - levels
    bands = UNSEEN_BANDS * np.sqrt(np.mean((spectra - removed[:, sample.bins.is_fitted]) ** 2, axis=0))
    unseen = np.outer(bands, bands) * (correlation(sample.nu, 12.0) + correlation(sample.nu, 40.0)) / 2
    whitener, mean = inverse_factor(unseen + np.diag(sample.noise)), spectra.mean(axis=0)
    to_scores = whitener.T @ _principal_axes((spectra - mean) @ whitener.T, components).T
    scores, of_removed = (spectra - mean) @ to_scores, _principal_axes(removed, components)
    targets = np.c_[scores, removed @ of_removed.T, solved.interferents, solved.figures]

    centres, intercepts, gains = kmeans(scores, count, iter=2, seed=0)[0], [], []
    for centre in centres:
        distances = np.sum((scores - centre) ** 2, axis=1)
        weights = np.exp(-distances / (np.quantile(distances, min(2 / count, 1)) + 1e-30))
        weights = 0.99 * weights / weights.sum() + 0.01 / weights.size  # so that no direction is without examples
        deviations = (scores - weights @ scores).T * weights
        gains.append(np.linalg.solve(deviations @ scores + np.eye(components), deviations @ targets))
        intercepts.append(weights @ targets - weights @ scores @ gains[-1])
    return Maps(
        single(mean),
        single(to_scores),
        single(centres),
        Estimator(single(intercepts), single(gains)),
        single(np.linalg.lstsq(scores, spectra - mean)[0]),
        single(of_removed),
        solved.interferents.shape[1],
        np.ones(0),
    )


def _principal_axes(rows: np.ndarray, count: int) -> np.ndarray:
    return np.linalg.eigh(rows.T @ rows)[1].T[::-1][:count]
