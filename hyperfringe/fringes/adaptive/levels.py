"""With a reference: sort the sample by its amount b, and learn how each level departs from b times the reference."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from hyperfringe.fringes.adaptive.corrector import Corrector, make_corrector
from hyperfringe.fringes.adaptive.filters import WAVE_THRESHOLD, whitening
from hyperfringe.fringes.adaptive.learning import Pixels, learn_step, learnt_terms
from hyperfringe.fringes.adaptive.model import MODULATED, TERM_VARIANCES, Bands, Level, Space
from hyperfringe.fringes.adaptive.survey import Survey

MOST_LEVELS, FEWEST_PIXELS, MOST_PIXELS = 4, 6, 96
STEPS = 7
MOSTLY_FRINGED = 0.15
VARIATION = 0.15  # by which bands are expected to differ from the reference's, before learning
_FREE = 0.05 * np.array([0.05, 0.5, 0.2, 0.03, 0.003, 0.0003])  # shares of that variance, for each width of band
_MODULATED = {1: 0.25, 2: 0.4, 3: 0.1}


def learn_levels(space: Space, spectra: np.ndarray, reference: np.ndarray, first: Survey) -> Corrector:
    basis, bins = space.basis, space.bins
    columns = np.vstack([reference, basis.nuisance])
    binned, fixed = bins.mean(spectra), bins.mean(columns)
    bands, variation = _expected_variation(space, fixed[0])
    floor = 0.01 * np.median(first.level.noise) * (bands.kinds < MODULATED)
    rough = Level(
        first.level.noise, bands, variation + floor, **space.shared_fringes(0 * reference, first.main, first.power)
    )
    solver = whitening(rough.covariance(), fixed).solver
    amounts = binned @ solver.T
    edges = _edges(amounts[:, 0])

    shapes, groups, levels = space.binned(space.shapes(reference)), [], []
    for number in range(edges.size + 1):
        members = np.flatnonzero(np.searchsorted(edges, amounts[:, 0]) == number)[:MOST_PIXELS]
        typical = amounts[members].mean(axis=0)
        # What a round trip passes: the sample, and more or less of the medium than the background had
        passed = typical[0] * reference + (
            typical[basis.medium_row + 1] * columns[basis.medium_row + 1] if basis.medium_row else 0
        )
        fringes = space.shared_fringes(passed, first.main, first.power) if first.shared else space.no_shared_fringes()
        levels.append(replace(rough, chemistry=variation * np.mean(amounts[members, 0] ** 2) + floor, **fringes))
        groups.append(Pixels(binned[members], amounts[members, 0], fixed, shapes))

    terms = TERM_VARIANCES
    for step in range(STEPS):
        # The fringes go first, or the chemistry would learn them.
        threshold, pooling = np.inf if first.shared else WAVE_THRESHOLD, 3.0 if step >= 2 + first.shared else None
        if first.fringed < MOSTLY_FRINGED:  # then the other way round, or the waves would learn the chemistry
            threshold, pooling = threshold if step > 4 else np.inf, 3.0
        lessons = [learn_step(space, *pair, terms, threshold, pooling) for pair in zip(levels, groups, strict=True)]
        levels, terms = (
            [lesson.level for lesson in lessons],
            learnt_terms(terms, np.sum([lesson.shares for lesson in lessons], axis=0)),
        )
    terms = TERM_VARIANCES[[1, 1]] if first.shared else terms
    return make_corrector(space, levels, columns, reference, solver[0], edges, terms)


def _expected_variation(space: Space, reference: np.ndarray) -> tuple[Bands, np.ndarray]:
    """Mostly the reference's own bands, a little higher or lower; and a few free ones, for shifts and new bands."""
    free = space.bands
    chosen = np.isin(free.kinds, list(_MODULATED))
    bands = Bands(
        np.vstack([free.rows, free.rows[chosen] * reference]),
        np.r_[free.centres, free.centres[chosen]],
        np.r_[free.kinds, free.kinds[chosen] + MODULATED],
    )
    heights = np.interp(free.centres, space.bins.centres, maximum_filter1d(np.abs(reference), 3))
    return bands, VARIATION**2 * np.r_[
        heights**2 * _FREE[free.kinds], [_MODULATED[kind] for kind in free.kinds[chosen]]
    ]


def _edges(scales: np.ndarray) -> np.ndarray:
    """Equal steps of b, as far as b varies and each level has some pixels."""
    ordered = np.sort(scales)
    low, high = ordered[min(2, ordered.size - 1)], ordered[max(-3, -ordered.size)]
    count = int(np.clip(np.ceil(MOST_LEVELS * (high - low) / max(abs(low), abs(high), 1e-30)), 1, MOST_LEVELS))
    edges: list[float] = []
    for edge in np.linspace(low, high, count + 1)[1:-1]:
        below = np.count_nonzero((scales <= edge) & (scales > (edges[-1] if edges else -np.inf)))
        if min(below, np.count_nonzero(scales > edge)) >= FEWEST_PIXELS:
            edges.append(edge)
    return np.array(edges)
