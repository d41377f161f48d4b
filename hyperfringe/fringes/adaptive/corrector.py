"""The learnt model as ready matrices, and its use on a batch of spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.fringes.adaptive import kernels
from hyperfringe.fringes.adaptive.filters import (
    BAND_THRESHOLD,
    WAVE_THRESHOLD,
    make_search,
    padded,
    padded_square,
    whitening,
)
from hyperfringe.fringes.adaptive.model import TERMS, Level, Space
from hyperfringe.fringes.algebra import multiply
from hyperfringe.fringes.basis import Fit

SHARED_EVIDENCE = 6.0  # in -2 log likelihood, that a pixel must show for the shared fringes
PLAIN_SIGHT = 6.0
ODD_MISFIT = 12.0  # times the expected variance: a pixel that the model does not describe


class Filter(NamedTuple):
    whitener: np.ndarray
    freedom: int
    log_volume: float
    search: kernels.Search
    reader: np.ndarray  # from a binned spectrum to the weights of the shared fringes, then of baseline and interferents
    fringes: np.ndarray  # (points, weights)
    powers: np.ndarray  # from the same weights to a cosine and a sine for each frequency


def make_filter(space: Space, level: Level, columns: np.ndarray, with_fringes: bool) -> Filter:
    white = whitening(level.covariance(with_fringes), space.bins.mean(columns))
    nuisance = white.solver[-len(space.basis.nuisance) :]
    reader, rows = np.zeros((0, len(space.bins))), np.zeros((0, space.basis.wavenumber.size))
    if with_fringes:
        # The posterior mean is waves' variances waves precision spectrum; only the directions that matter are kept.
        deviations = np.sqrt(np.tile(level.fringes, 2))[:, None]
        seen = (deviations * level.binned_waves) @ white.matrix.T
        visible = np.vecdot(seen, seen) > 1e-3
        strengths, directions = np.linalg.eigh(seen[visible] @ seen[visible].T)
        directions = directions[:, strengths > 0.01].T
        reader = directions @ seen[visible] @ white.matrix
        rows = directions @ (deviations * np.vstack([level.waves.real, level.waves.imag]))[visible]
    spectrum = space.probe_waves @ space.bins.mean(rows).T
    return Filter(
        padded_square(white.matrix),
        white.freedom,
        white.log_volume,
        make_search(space, white.matrix, WAVE_THRESHOLD, BAND_THRESHOLD)._replace(
            has_shared_fringes=with_fringes, plain_sight=PLAIN_SIGHT
        ),
        padded(np.vstack([reader, nuisance])),
        np.ascontiguousarray(rows.T, np.float32),
        np.stack([spectrum.real, spectrum.imag], axis=1).reshape(2 * len(spectrum), -1).astype(np.float32),
    )


@dataclass(frozen=True)
class Corrector:
    starts: np.ndarray
    stops: np.ndarray
    scale_reader: np.ndarray  # from a binned spectrum to a first b
    edges: np.ndarray  # of b, between the levels
    filters: list[list[Filter]]  # for each level: without the shared fringes and, if it has any, with them
    terms: np.ndarray
    shapes: kernels.Shapes
    binned_shapes: kernels.Shapes
    nuisance: np.ndarray
    reference: np.ndarray
    used: np.ndarray
    doubtful: bool = False  # whether no pixel can be trusted

    def __call__(self, spectra: np.ndarray) -> Fit:
        binned = kernels.bin_spectra(spectra, self.starts, self.stops, self.scale_reader.shape[1])
        scales = _product(binned, self.scale_reader)[:, 0].astype(float)
        levels = np.searchsorted(self.edges, scales)
        fit = Fit(np.empty_like(spectra), np.empty((len(spectra), 4)), np.empty(len(spectra), bool))
        for level in np.unique(levels):
            pixels = np.flatnonzero(levels == level)
            whitened = [_product(binned[pixels], option.whitener) for option in self.filters[level]]
            costs = [
                option.freedom * np.log(np.vecdot(white, white) / option.freedom + 1e-3) + option.log_volume
                for option, white in zip(self.filters[level], whitened, strict=True)
            ]
            choices = (costs[-1] + SHARED_EVIDENCE < costs[0]).astype(int)
            for choice in np.unique(choices):
                chosen = pixels[choices == choice]
                white = whitened[choice][choices == choice]
                self._correct(self.filters[level][choice], spectra, chosen, binned[chosen], white, scales[chosen], fit)
        return fit

    def _correct(
        self,
        option: Filter,
        spectra: np.ndarray,
        pixels: np.ndarray,
        binned: np.ndarray,
        whitened: np.ndarray,
        scales: np.ndarray,
        fit: Fit,
    ) -> None:
        unrecorded = np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0))
        shared = (option.whitener, option.freedom, option.search, self.binned_shapes, TERMS, self.terms)
        found = kernels.fit_pixels(binned, whitened, scales, *shared, *unrecorded)
        weights, rank = _product(binned, option.reader), option.fringes.shape[1]
        frequency = np.where(found.frequencies[:, 0] > 0, found.frequencies[:, 0], np.nan)
        if rank:
            of_fringes = np.ascontiguousarray(weights[:, :rank])
            fringes = _product(of_fringes, option.fringes)
            dominant = kernels.peak_frequencies(_product(of_fringes, option.powers), option.search.frequencies)
            shared_power = np.vecdot(fringes, fringes) / fringes.shape[1]
        else:
            fringes, dominant, shared_power = np.zeros((len(pixels), spectra.shape[1]), np.float32), frequency, 0
        own_power = kernels.add_waves(fringes, found, scales, self.shapes, TERMS)
        fit.figures[pixels, 0] = np.where(own_power > shared_power, frequency, dominant)
        baseline = np.ascontiguousarray(weights[:, rank:])
        kernels.finish(
            spectra, pixels, fringes, baseline, self.nuisance, self.reference, self.used, fit.removed, fit.figures
        )
        odd = (found.misfit > ODD_MISFIT) & (fit.figures[pixels, 1] > 0)
        fit.poor[pixels] = found.left | odd | self.doubtful


def make_corrector(
    space: Space,
    levels: Sequence[Level],
    columns: np.ndarray,
    reference: np.ndarray,
    scale_reader: np.ndarray,
    edges: np.ndarray,
    terms: np.ndarray,
) -> Corrector:
    shapes = space.shapes(reference)
    return Corrector(
        space.bins.starts.astype(np.uint32),
        space.bins.stops.astype(np.uint32),
        padded(scale_reader[None]),
        edges,
        [
            [make_filter(space, level, columns, shared) for shared in (False, True)[: 1 + bool(level.fringes.size)]]
            for level in levels
        ],
        terms * (terms > 3e-5 * terms.max()),
        shapes,
        space.binned(shapes),
        np.array(space.basis.nuisance, np.float32, order="C"),
        (reference * space.basis.used).astype(np.float32),
        space.basis.used.astype(np.float32),
    )


def _product(vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    out = np.empty((len(vectors), len(rows)), np.float32)
    multiply(vectors, rows, out)
    return out
