"""With a reference: sort the sample by its amount b, and learn how each level departs from b times the reference."""

from dataclasses import replace

import numpy as np

from hyperfringe.correction.fringes.adaptive.baseline import removed_rows
from hyperfringe.correction.fringes.adaptive.chemistry import curves, variation
from hyperfringe.correction.fringes.adaptive.corrector import Corrector, make_level
from hyperfringe.correction.fringes.adaptive.learning import Fitted, Model, fitted, learnt
from hyperfringe.correction.fringes.adaptive.path import refined_path
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.fringes.adaptive.waves import ABSORBED, REFLECTED, TILTED, CommonWaves, Waves, sample_phase
from hyperfringe.fitting.variances import apart, joined
from hyperfringe.fitting.whitening import whitening

MOST_LEVELS, FEWEST_PIXELS, MOST_PIXELS = 3, 12, 48
STEPS = 3
# The least variances of the bands over those before learning, since the silent ranges are then to decide the baseline
AFTER_OPTICS = 3.0
REFLECTION = 0.5  # before learning, the variance of what the sample's faces reflect beside its bands, over a wave's


def learn_levels(survey: Survey, reference: np.ndarray, air: np.ndarray) -> Corrector:
    """``air`` has binned rows that empty pixels show too."""
    space, bins = survey.space, survey.space.bins
    binned, free = bins.mean(survey.measured), bins.mean(np.vstack([reference, removed_rows(space)]))
    bends = curves(space, survey.noise)
    # A bend may be a broad band, unless the user says where the sample is silent.
    removed = removed_rows(space).copy()
    if space.basis.silent.any() and space.learns_baseline:
        removed = np.vstack([removed, bends.rows])
    if space.keeps_medium:
        removed[1 + space.basis.order] = 0

    # The amount is read before the fringes are known, so they count as noise.
    fringe_free = bins.mean(survey.spectra)
    fringes = binned - fringe_free
    typical = _first_model(survey, free, air, _size(free[0], fringe_free[:MOST_PIXELS], free[1:]))
    scale_reader = whitening(typical.covariance + fringes.T @ fringes / len(fringes), free).solver[0]
    amounts = binned @ scale_reader
    edges, levels = _edges(amounts), []
    for number in range(edges.size + 1):
        members = np.flatnonzero(np.searchsorted(edges, amounts) == number)[:MOST_PIXELS]
        amount = float(np.sqrt(np.mean(amounts[members] ** 2)))
        first, fit = _learnt_level(survey, free, air, binned[members], amount)
        model = fit.model
        least = (AFTER_OPTICS if survey.is_exact else 0) * first.shared.variances
        least[least.size - len(bends.rows) :] = 0
        model = replace(model, shared=model.shared.with_variances(np.maximum(model.shared.variances, least)))
        levels.append(make_level(space, model, survey.weighed.probability, len(removed) - len(free[1:])))
    return Corrector(
        bins,
        scale_reader.astype(np.float32),
        edges,
        levels,
        removed.astype(np.float32, "C"),
        reference.astype(np.float32),
        space.basis.used,
    )


def held_out_evidence(survey: Survey, reference: np.ndarray, pixels: np.ndarray) -> float:
    """The log likelihood of a typical one of these pixels, under what the others teach."""
    bins = survey.space.bins
    binned = bins.mean(survey.measured[pixels[:MOST_PIXELS]])
    free = bins.mean(np.vstack([reference, removed_rows(survey.space)]))
    fit = _learnt_level(survey, free, free[:0], binned[::2], _size(free[0], binned, free[1:]))[1]
    return float(np.median(fitted(fit.model, binned[1::2]).evidence))


def _first_model(survey: Survey, free: np.ndarray, air: np.ndarray, amount: float) -> Model:
    space, bends = survey.space, curves(survey.space, survey.noise)
    kept = variation(space, free[0], amount, survey.noise), apart(air, np.ones(len(air)))
    return Model(free, joined(*kept, replace(bends, rows=space.bins.mean(bends.rows))), survey.noise, survey.noise)


def _learnt_level(
    survey: Survey, free: np.ndarray, air: np.ndarray, binned: np.ndarray, amount: float
) -> tuple[Model, Fitted]:
    """Before and after. Now that the bands are known the waves show under them too, so their path is learnt anew."""
    sample = sample_phase(survey.space, amount * free[0])
    first = replace(_first_model(survey, free, air, amount), waves=_waves_of(survey, sample))
    first = first.with_common(CommonWaves(survey.space, survey.frequency, survey.power, sample))
    fit = learnt(fitted(first, binned), binned, STEPS)
    if fit.groups:
        waves = refined_path(fit, sample)[0]
        fit = max(fit, fitted(replace(fit.model, waves=waves), binned), key=lambda one: one.evidence.mean())
    return first, learnt(fit, binned, STEPS - 1)


def _size(reference: np.ndarray, binned: np.ndarray, others: np.ndarray) -> float:
    """The RMS multiple of the reference, by plain least squares."""
    return float(np.sqrt(np.mean(np.linalg.lstsq(np.vstack([reference, others]).T, binned.T)[0][0] ** 2)))


def _waves_of(survey: Survey, sample: np.ndarray) -> Waves | None:
    """The survey's waves. With a reference, what the bands do to them can be learnt."""
    if survey.waves is None:
        return None
    waves = survey.waves.through(sample)
    variances = waves.envelopes.variances.copy()
    variances[[TILTED, ABSORBED]], variances[REFLECTED] = np.maximum(variances[[TILTED, ABSORBED]], 0.02), REFLECTION
    return replace(waves, envelopes=waves.envelopes.with_variances(variances))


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
