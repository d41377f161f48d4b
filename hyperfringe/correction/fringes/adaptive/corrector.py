"""The learnt model as ready matrices, and its use on a batch of spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.algebra import product
from hyperfringe.correction.basis import AMPLITUDE, FIGURES, FREQUENCY, Fit, make_fit, padded
from hyperfringe.correction.bins import Bins
from hyperfringe.correction.fringes.adaptive import kernels
from hyperfringe.correction.fringes.adaptive.filters import (
    BAND_THRESHOLD,
    WAVE_THRESHOLD,
    make_search,
    padded_square,
    whitening,
)
from hyperfringe.correction.fringes.adaptive.lift import DIP, lift
from hyperfringe.correction.fringes.adaptive.model import TERMS, Level, Space
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.correction.scattering.shapes import Scattering
from hyperfringe.regions import in_regions

SHARED_EVIDENCE = 6.0  # in -2 log likelihood, that a pixel must show for the shared fringes
PLAIN_SIGHT = 6.0
FAINT_DOUBT = 0.1  # over the noise; a way in which the baseline is so sure is not worth moving it in
ODD_MISFIT = 12.0  # times the expected variance: a pixel that the model does not describe


class Filter(NamedTuple):
    whitener: np.ndarray
    freedom: int
    log_volume: float
    search: kernels.Search
    reader: np.ndarray  # from a binned spectrum to the weights of the shared fringes, then of baseline and interferents
    fringes: np.ndarray  # (points, weights)
    powers: np.ndarray  # from the same weights to a cosine and a sine for each frequency
    floor: "Floor | None"


class Floor(NamedTuple):
    """What is needed to keep a pixel's corrected spectrum from diving below zero."""

    fitted: np.ndarray  # (bins, weights): from the reader's weights to all that they remove
    allowed: np.ndarray  # how far noise takes each bin below zero
    doubts: np.ndarray  # rows by which the weights of baseline and interferents may be off
    binned_doubts: np.ndarray


def make_filter(space: Space, level: Level, columns: np.ndarray, with_fringes: bool) -> Filter:
    free = len(space.basis.nuisance)
    white = whitening(level.covariance(with_fringes), space.bins.mean(columns))
    curves = level.baseline[:, None] * level.curves.rows
    nuisance = np.vstack([white.solver[-free:], curves @ white.matrix.T @ white.matrix])
    reader, rows = np.zeros((0, len(space.bins))), np.zeros((0, space.basis.wavenumber.size))
    if with_fringes:
        # The posterior mean is waves' variances waves precision spectrum; only the directions that matter are kept.
        deviations = np.sqrt(np.tile(level.fringes, 2))[:, None]
        seen = (deviations * level.waves.binned) @ white.matrix.T
        visible = np.vecdot(seen, seen) > 1e-3
        strengths, directions = np.linalg.eigh(seen[visible] @ seen[visible].T)
        directions = directions[:, strengths > 0.01].T
        reader = directions @ seen[visible] @ white.matrix
        rows = directions @ (deviations * np.vstack([level.waves.rows.real, level.waves.rows.imag]))[visible]
    spectrum = space.probe_waves @ space.bins.mean(rows).T
    floor = None
    if level.baseline.size and len(columns) > free:
        # The covariance of the estimates' errors: what the reader passes on, less what it should
        own = np.vstack([np.zeros((free, len(space.bins))), curves])
        shared = nuisance @ own.T
        errors = nuisance @ level.covariance(with_fringes) @ nuisance.T - shared - shared.T
        floor = _floor(space, level, errors + np.diag(np.r_[np.zeros(free), level.baseline]), columns, free, rows)
    return Filter(
        padded_square(white.matrix),
        white.freedom,
        white.log_volume,
        make_search(space, white.matrix, WAVE_THRESHOLD if space.seeks_waves else np.inf, BAND_THRESHOLD)._replace(
            has_shared_fringes=with_fringes, plain_sight=PLAIN_SIGHT if space.seen else np.inf
        ),
        padded(np.vstack([reader, nuisance])),
        np.ascontiguousarray(rows.T, np.float32),
        np.stack([spectrum.real, spectrum.imag], axis=1).reshape(2 * len(spectrum), -1).astype(np.float32),
        floor,
    )


def _floor(space: Space, level: Level, errors: np.ndarray, columns: np.ndarray, free: int, waves: np.ndarray) -> Floor:
    rows, reference = np.vstack([space.bins.mean(columns[-free:]), level.curves.rows]), space.bins.mean(columns[0])
    variances, directions = np.linalg.eigh(errors)
    doubts = (directions * np.sqrt(np.maximum(variances, 0))).T
    doubts = doubts[np.linalg.norm(doubts @ rows / np.sqrt(level.noise), axis=1) > FAINT_DOUBT]
    unbounded = in_regions(space.bins.centres, CARBON_DIOXIDE) | (reference < -DIP * reference.max())
    fitted = np.ascontiguousarray(np.vstack([space.bins.mean(waves), rows]).T, np.float32)
    return Floor(fitted, np.where(unbounded, np.inf, np.sqrt(level.noise)), doubts, np.ascontiguousarray(doubts @ rows))


@dataclass(frozen=True)
class Corrector:
    bins: Bins
    scale_reader: np.ndarray  # from a binned spectrum to a first b
    edges: np.ndarray  # of b, between the levels
    filters: list[list[Filter]]  # for each level: without the shared fringes and, if it has any, with them
    terms: np.ndarray
    shapes: kernels.Shapes
    binned_shapes: kernels.Shapes
    nuisance: np.ndarray
    reference: np.ndarray
    used: np.ndarray
    scattering: Scattering | None  # its shapes are the last of the nuisance

    def without_baseline(self) -> "Corrector":
        """The same fit, of which only the fringes are removed."""
        return replace(self, nuisance=self.nuisance[:0])

    def __call__(self, spectra: np.ndarray) -> Fit:
        binned = self.bins.quick_mean(spectra, self.scale_reader.shape[1])
        scales = product(binned, self.scale_reader)[:, 0].astype(float)
        levels = np.searchsorted(self.edges, scales)
        removed, figures = np.empty_like(spectra), np.empty((len(spectra), len(FIGURES)))
        poor, weights = np.empty(len(spectra), bool), np.empty((len(spectra), len(self.nuisance)), np.float32)
        for level in np.unique(levels):
            pixels = np.flatnonzero(levels == level)
            whitened = [product(binned[pixels], option.whitener) for option in self.filters[level]]
            costs = [
                option.freedom * np.log(np.vecdot(white, white) / option.freedom + 1e-3) + option.log_volume
                for option, white in zip(self.filters[level], whitened, strict=True)
            ]
            choices = (costs[-1] + SHARED_EVIDENCE < costs[0]).astype(int)
            for choice in np.unique(choices):
                chosen = pixels[choices == choice]
                white = whitened[choice][choices == choice]
                poor[chosen], weights[chosen] = self._correct(
                    self.filters[level][choice],
                    spectra,
                    chosen,
                    binned[chosen],
                    white,
                    scales[chosen],
                    removed,
                    figures,
                )
        if self.scattering is None:
            return make_fit(removed, figures, poor)
        weights = np.ascontiguousarray(weights[:, -len(self.scattering.shapes) :])
        removed -= self.scattering.lost(spectra - removed, weights)
        return make_fit(removed, figures, poor)._replace(scattering=self.scattering.amplitudes(weights))

    def _correct(
        self,
        option: Filter,
        spectra: np.ndarray,
        pixels: np.ndarray,
        binned: np.ndarray,
        whitened: np.ndarray,
        scales: np.ndarray,
        removed: np.ndarray,
        figures: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill the pixels' rows of ``removed`` and ``figures``. Return which fit poorly, and the nuisance's weights."""
        unrecorded = np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0))
        shared = (option.whitener, option.freedom, option.search, self.binned_shapes, TERMS, self.terms)
        found = kernels.fit_pixels(binned, whitened, scales, *shared, *unrecorded)
        weights, rank = product(binned, option.reader), option.fringes.shape[1]
        frequency = np.where(found.frequencies[:, kernels.MAIN] > 0, found.frequencies[:, kernels.MAIN], np.nan)
        if rank:
            of_fringes = np.ascontiguousarray(weights[:, :rank])
            fringes = product(of_fringes, option.fringes)
            dominant = kernels.peak_frequencies(product(of_fringes, option.powers), option.search.frequencies)
            shared_power = np.vecdot(fringes, fringes) / fringes.shape[1]
        else:
            fringes, dominant, shared_power = np.zeros((len(pixels), spectra.shape[1]), np.float32), frequency, 0
        own_power = kernels.add_waves(fringes, found, scales, self.shapes, TERMS)
        figures[pixels, FREQUENCY] = np.where(own_power > shared_power, frequency, dominant)
        baseline = np.ascontiguousarray(weights[:, rank:])
        if floor := option.floor:
            chemistry = binned[:, : len(floor.fitted)] - product(weights, floor.fitted)
            baseline += product(
                lift(chemistry, floor.allowed, floor.binned_doubts).astype(np.float32),
                floor.doubts.T.astype(np.float32, order="C"),
            )
        kernels.finish(spectra, pixels, fringes, baseline, self.nuisance, self.reference, self.used, removed, figures)
        odd = (found.misfit > ODD_MISFIT) & (figures[pixels, AMPLITUDE] > 0)
        return found.left | odd, baseline[:, : len(self.nuisance)]


def make_corrector(
    space: Space,
    levels: Sequence[Level],
    columns: np.ndarray,
    reference: np.ndarray,
    scale_reader: np.ndarray,
    edges: np.ndarray,
    terms: np.ndarray,
    scattering: Scattering | None = None,
) -> Corrector:
    """``columns`` are free in every fit: the nuisance, after the reference if there is one yet."""
    shapes, removed = (
        space.shapes(reference),
        np.array(np.vstack([space.basis.nuisance, space.curves.rows]), np.float32),
    )
    if space.keeps_medium:
        removed[1 + space.basis.order] = 0
    return Corrector(
        space.bins,
        padded(scale_reader[None]),
        edges,
        [
            [make_filter(space, level, columns, shared) for shared in (False, True)[: 1 + bool(level.fringes.size)]]
            for level in levels
        ],
        terms * (terms > 3e-5 * terms.max()),
        shapes,
        space.binned(shapes),
        np.ascontiguousarray(removed),
        (reference * space.basis.used).astype(np.float32),
        space.basis.used.astype(np.float32),
        scattering,
    )
