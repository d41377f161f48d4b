"""With a reference: sort the sample by its amount b, and learn how each level departs from b times the reference."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from hyperfringe.correction.basis import polynomials, without
from hyperfringe.correction.fringes.adaptive.blanks import Blanks
from hyperfringe.correction.fringes.adaptive.corrector import Corrector, make_corrector
from hyperfringe.correction.fringes.adaptive.filters import WAVE_THRESHOLD, whitening
from hyperfringe.correction.fringes.adaptive.kernels import FURTHER
from hyperfringe.correction.fringes.adaptive.learning import Pixels, learn_step, learnt_terms
from hyperfringe.correction.fringes.adaptive.model import MODULATED, SCATTERED, TERM_VARIANCES, Bands, Level, Space
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.scattering.shapes import Scattering

MOST_LEVELS, FEWEST_PIXELS, MOST_PIXELS = 4, 6, 96
STEPS = 7
MOSTLY_FRINGED = 0.15
VARIATION = 0.15  # by which bands are expected to differ from the reference's, before learning
SEEN_OF_A_CURVE = 140.0  # cm-1; a bump this wide bends a silent range by about its own size, a wider one by less
LEAST_VARIATION = 3.0  # times the variance that goes with that
SLOPE_OVER_BUMPS = 30.0  # in variance, at the least
_FREE = 0.05 * np.array([0.05, 0.5, 0.2, 0.03, 0.003, 0.0003])  # shares of that variance, for each width of band
_MODULATED = {1: 0.25, 2: 0.4, 3: 0.1}


def learn_levels(
    survey: Survey,
    reference: np.ndarray,
    silent: np.ndarray,
    blanks: Blanks,
    spectra: np.ndarray,
    scattering: Scattering | None,
) -> Corrector:
    """``spectra`` are the survey's measured ones, with their scattering if it was made without."""
    space = replace(survey.space, scattered=scattering.at_points(scattering.shapes)) if scattering else survey.space
    bins, detection, columns = space.bins, survey.detection, np.vstack([reference, space.basis.nuisance])
    binned, fixed = bins.mean(spectra), bins.mean(columns)
    bands, variation = _expected_variation(space, bins.mean(reference))
    floor = 0.01 * np.median(survey.level.noise) * (bands.kinds < MODULATED)
    plain = space.level(
        survey.level.noise,
        bands,
        variation + floor,
        np.r_[survey.level.baseline, np.ones(np.sum(space.curves.kinds == SCATTERED))],
    )
    plain = replace(plain, blanks=blanks.shapes)
    rough = space.with_shared_fringes(plain, 0 * reference, detection.main, detection.power)
    solver = whitening(rough.covariance(), fixed).solver
    amounts = binned @ solver[0]
    edges = _edges(amounts)

    shapes, groups, levels, ceilings = space.binned(space.shapes(reference)), [], [], []
    for number in range(edges.size + 1):
        members = np.flatnonzero(np.searchsorted(edges, amounts) == number)[:MOST_PIXELS]
        level = replace(plain, chemistry=variation * np.mean(amounts[members] ** 2) + floor)
        if detection.shared:
            # What a round trip passes: the sample, and more or less of the medium than the background had
            passed = amounts[members].mean() * reference
            if space.basis.medium_absorbs:
                passed += np.mean(binned[members] @ solver[-len(space.interferents)]) * space.interferents[0]
            level = space.with_shared_fringes(level, passed, detection.main, detection.power)
        surveyed = members[members < len(survey.spectra)]
        rest = survey.spectra[surveyed] - np.outer(amounts[surveyed], reference)
        ceilings.append(_most_curvature(space, rest, silent))
        levels.append(replace(level, baseline=np.minimum(level.baseline, ceilings[-1])))
        groups.append(Pixels(binned[members], amounts[members], fixed, shapes))

    terms = space.term_variances
    floors = [LEAST_VARIATION * (level.chemistry - floor) for level in levels]
    for step in range(STEPS):
        # The fringes go first, or the chemistry would learn them.
        threshold, pooling = (
            np.inf if detection.shared else WAVE_THRESHOLD,
            3.0 if step >= 2 + detection.shared else None,
        )
        if not space.seeks_waves:
            threshold, pooling = np.inf, 3.0
        elif detection.fringed < MOSTLY_FRINGED:  # then the other way round, or the waves would learn the chemistry
            threshold, pooling = threshold if step > 4 else np.inf, 3.0
        updates = [learn_step(space, *pair, terms, threshold, pooling) for pair in zip(levels, groups, strict=True)]
        levels = [
            replace(update.level, baseline=np.minimum(update.level.baseline, ceiling))
            for update, ceiling in zip(updates, ceilings, strict=True)
        ]
        terms = learnt_terms(terms, np.sum([update.shares for update in updates], axis=0))
    if (
        detection.shared or scattering
    ):  # many waves or shapes could mimic a change that the sample did not happen to hold
        levels = [
            replace(level, chemistry=np.maximum(level.chemistry, least))
            for level, least in zip(levels, floors, strict=True)
        ]
    levels = [replace(level, baseline=_slope_first(level)) for level in levels]
    terms = TERM_VARIANCES[[FURTHER, FURTHER]] if detection.shared else terms
    return make_corrector(space, levels, columns, reference, solver[0], edges, terms, scattering)


def _slope_first(level: Level) -> np.ndarray:
    """In the silent ranges bumps can mimic a slope, and learn it in its place. Under the bands they would level off."""
    is_slope = level.curves.kinds == 0
    return np.maximum(
        level.baseline, is_slope * SLOPE_OVER_BUMPS * level.baseline[level.curves.kinds > 0].max(initial=0)
    )


def _most_curvature(space: Space, rest: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """The largest variance of each curve. Under the bands a baseline may bend no more than it does in the silence."""
    bins, quiet, bend = space.bins, space.bins.within(silent), 0.0
    if quiet.sum() > 8 and len(rest):
        straight = bins.mean(np.vstack([space.basis.nuisance, polynomials(space.basis.wavenumber, 1)]))
        crooked = gaussian_filter1d(
            without(bins.mean(rest)[:, quiet], straight[:, quiet]), 80 / bins.width, mode="nearest"
        )
        bend = float(np.mean(crooked**2))
    widths = np.array([np.inf, *space.curve_widths, np.inf])[space.curves.kinds]
    return (widths / SEEN_OF_A_CURVE) ** 4 * (bend + 1e-14)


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
