"""One step of learning: fit some pixels under a level's variances, then move the variances towards what they show.

The rule is MacKay's for the marginal likelihood. A variance is multiplied by how much of its band or wave the
residuals hold, over how much the model expected them to hold.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hyperfringe.correction.basis import padded
from hyperfringe.correction.fringes.adaptive import kernels
from hyperfringe.correction.fringes.adaptive.filters import make_search, padded_square, whitening
from hyperfringe.correction.fringes.adaptive.model import IS_BUMP, TERMS, Level, Space

# A term far larger than the wave that brought it in would be fitting chemistry.
_LARGEST = np.where(IS_BUMP, 10.0, np.where(TERMS.harmonic == 1, 3.0, 0.5))


@dataclass(frozen=True)
class Pixels:
    binned: np.ndarray
    scales: np.ndarray  # each one's multiple of the absorbance that ``shapes`` were made from
    fixed: np.ndarray  # the binned columns
    shapes: kernels.Shapes  # binned


class Update(NamedTuple):
    level: Level
    shares: np.ndarray  # for ``learnt_terms``
    found: kernels.Found | None


def learn_step(
    space: Space, level: Level, pixels: Pixels, terms: np.ndarray, wave_threshold: float, pooling: float | None
) -> Update:
    """``pooling`` is over how many neighbouring bands the chemistry's change is averaged; None keeps it as it is."""
    white = whitening(level.covariance(), pixels.fixed)
    matrix, count, size = white.matrix, len(pixels.binned), len(space.bins)
    rest, shares, found = padded(pixels.binned @ matrix.T), np.zeros((count, 2, IS_BUMP.size)), None
    fitted = None  # summed over the pixels: the projections on what their own waves took of the whitened spectrum
    if np.isfinite(wave_threshold):
        taken = np.zeros((count, kernels.most_columns(terms), rest.shape[1]), np.float32)
        search = make_search(space, matrix, wave_threshold, np.inf)
        shared = (padded_square(matrix), white.freedom, search, pixels.shapes, TERMS, terms)
        found = kernels.fit_pixels(padded(pixels.binned), rest, pixels.scales, *shared, taken, shares)
        taken = taken[taken[:, :, : size : max(1, size // 8)].any(axis=2)][:, :size]
        fitted = taken.T @ taken
    misfit = np.vecdot(rest, rest)
    # Huber's weights: odd pixels count less
    weights = 1 / np.sqrt(np.maximum(1, misfit / (1.5 * np.median(misfit) + 1e-30)))
    rest, whiten = (rest[:, :size] * weights[:, None]).astype(np.float32), matrix.T.astype(np.float32)

    def powers(white: np.ndarray) -> np.ndarray:
        """How much of each whitened row the residuals hold, and how much they are expected to."""
        expected = count * np.vecdot(white, white) - (0 if fitted is None else np.vecdot(white @ fitted, white))
        held = white @ rest.T
        return np.array([np.vecdot(held, held), np.maximum(expected, 0)], float)

    def gains(rows: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return powers((rows * np.sqrt(variances)[:, None]).astype(np.float32) @ whiten)

    per_bin = powers((matrix.T * np.sqrt(level.noise)[:, None]).astype(np.float32))
    level = replace(level, noise=level.noise * _factor(_pooled(per_bin, np.arange(size) / 12), 1.0))
    if pooling is not None:
        bands = level.bands
        places = bands.centres / (bands.widths * space.bins.width * 1.25 * pooling) + 1e6 * bands.kinds
        level = replace(
            level, chemistry=level.chemistry * _factor(_pooled(gains(bands.rows, level.chemistry), places), 0.01)
        )
    if level.fringes.size:
        both = gains(level.waves.binned, np.tile(level.fringes, 2)).reshape(2, 2, -1).sum(axis=1)
        level = replace(
            level, fringes=level.fringes * _factor(_pooled(both, np.arange(both.shape[1]) * count / 3), 1e-3)
        )
    if level.baseline.size:
        same_kind = np.equal.outer(level.curves.kinds, level.curves.kinds)
        level = replace(
            level, baseline=level.baseline * _factor(gains(level.curves.rows, level.baseline) @ same_kind, 0.01)
        )
    return Update(level, shares.sum(axis=0), found)


def learnt_terms(variances: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The variances of the main wave's terms, from how large they turned out where the data determined them."""
    determined, weights = shares
    main = np.clip((weights + 0.005 * variances[kernels.MAIN]) / (determined + 0.005), 1e-9, _LARGEST) * (
        variances[kernels.MAIN] > 0
    )
    return np.array([main, variances[kernels.FURTHER]])


def _pooled(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Sums along the rows under a triangle, over about one unit of the places."""
    return values @ _neighbours(places.astype(float).tobytes())


@lru_cache(8)
def _neighbours(places: bytes) -> csr_array:
    at = np.frombuffer(places)
    return csr_array(np.maximum(0, 1 - np.abs(np.subtract.outer(at, at)) / 2.5))


def _factor(observed_and_expected: np.ndarray, doubt: float) -> np.ndarray:
    observed, expected = observed_and_expected
    return np.clip((observed + doubt) / (expected + doubt), 0.05, 10)
