"""How fitted set-ups do on pixels that they were not learnt from: their evidence, and what they leave where the sample
is silent. The evidence cannot see an error that all pixels share, since the bands would take it up. The silence can."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.basis import polynomials, without
from hyperfringe.correction.exact.arrangement import APPROXIMATE, Own
from hyperfringe.correction.exact.matter import per_um
from hyperfringe.correction.exact.sample import Sample
from hyperfringe.correction.exact.starts import search
from hyperfringe.correction.exact.state import State
from hyperfringe.correction.fringes.adaptive.baseline import WINGS, silent_ripple, wing_rows
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.fitting.solver import log_narrowing
from hyperfringe.regions import in_regions

HELD_OUT, FEWEST_BINS = 192, 24  # the former are the sample's last pixels, and learning takes its first
# The silent ripple that may be left: of what there was, if the set-up is expected and if not; or of the highest band
LEFT, LEFT_IF_GUESSED, NEGLIGIBLE = 0.5, 0.2, 0.005
BENT, BENT_SHARE = (
    0.003,
    0.03,
)  # a silent range is bent from this RMS over the highest band; in so many pixels it counts
LEFT_OF_FRINGES = 0.1  # the share that their removal may leave without that counting as a bend
FASTEST_SPHERE = 5e-3  # cm; a slower wave may be that of spheres, whose frequency is 4 pi radius (n - 1)
CLOSE = 0.008  # of the highest band
CORRELATED = 1.5  # times what steps between bins show of the noise
THINNEST, HIGHEST_K = 0.7, 0.45  # um, and k: a layer that is thinner or absorbs more can mimic any curve
STEEP = 2  # so many kinds of the bands' wings are no ripple
AS_A_BAND, FEWEST_TO_TELL = 0.2, 4  # of what spheres leave: if one shape leaves less in so many pixels, it is chemistry


class Trial(NamedTuple):
    state: State
    own: np.ndarray
    left: np.ndarray  # each pixel's silent ripple without what the optics add
    cost: float  # -2 ln of the evidence


@dataclass(frozen=True)
class Judge:
    sample: Sample
    ripple: np.ndarray  # from the bins to what a line and the interferents leave of the silent ones
    before: np.ndarray  # that of each pixel
    by_waves: np.ndarray  # and that without its free waves
    frequency: float  # of those

    def trial(self, state: State) -> Trial:
        fit = search(state.table(), state.whitener, self.sample.binned)
        held = replace(state, sample=self.sample._replace(bands=state.sample.bands), own=fit.own)
        held = replace(held, sample=held.sample._replace(amounts=held.optics.amounts(fit.own)))
        left = held.corrected @ self.ripple.T
        return Trial(state, fit.own, left, held.cost + log_narrowing(fit, state.prior).sum())

    def shows_layer(self) -> bool:
        """By fringes, or by a baseline that bends in most pixels."""
        return bool(self.ripple.size) and bool(self.frequency or self._typical(self.before) > self._least_bend**2)

    def is_promising(self, start: State) -> bool:
        """Whether a first fit takes away at least some of the ripple."""
        before, left = (
            values[start.sample.is_full] @ self.ripple.T for values in (start.sample.binned, start.corrected)
        )
        is_less = np.median(left.var(axis=1)) < LEFT**2 * np.median(before.var(axis=1)) + self._negligible
        return bool(is_less and (self.frequency or _is_usual(start)))

    def explains_fringes(self, trial: Trial, is_stated: bool) -> bool:
        """Bands in the silent ranges stay in any case, so free waves are the measure."""
        if not self.ripple.size:
            return is_stated
        before, by_waves, left = map(self._typical, (self.before, self.by_waves, trial.left))
        arrangement, share = trial.state.layers.arrangement, LEFT if is_stated else LEFT_IF_GUESSED
        if arrangement.medium is None and not self.frequency and not arrangement.reflects:
            # A rough sample has no fringes. It would pass for a very thin layer, whose faces reflect far too much.
            noise = self._noise
            return left - noise < share**2 * (before - noise) and (is_stated or _is_usual(trial.state))
        return left - by_waves < share**2 * max(before - by_waves, 0) + self._negligible

    def bent_pixels(self, layer: Trial | None) -> np.ndarray:
        """Those whose baseline is bent beyond what fringes explain, the worst first; or none if they are few."""
        if self.ripple.shape[0] < FEWEST_BINS:
            return np.zeros(0, int)
        left = self._fringe_free if layer is None else layer.left
        bends = _bends(left)
        bent = np.flatnonzero(bends > self._least_bend + LEFT_OF_FRINGES * self._typical(self.before - left) ** 0.5)
        return bent[np.argsort(-bends[bent])] if bent.size >= BENT_SHARE * bends.size else bent[:0]

    def explains_bends(self, trial: Trial, bent: np.ndarray) -> bool:
        """A band's flank has one shape in all pixels, whereas scattering changes with the size of what scatters."""
        before = self._fringe_free[bent]
        left = np.median(_bends((trial.left - self.before + self._fringe_free)[bent]))
        left = min(left, np.median(_bends(trial.left[bent])))
        by_band = np.median(without(before, before.mean(axis=0)[None]).std(axis=1))
        return bool(
            left < LEFT * np.median(_bends(before)) and (bent.size < FEWEST_TO_TELL or by_band > AS_A_BAND * left)
        )

    @property
    def has_fringes(self) -> bool:
        return self.frequency > FASTEST_SPHERE

    @property
    def _fringe_free(self) -> np.ndarray:
        return self.by_waves if self.has_fringes else self.before

    @property
    def _noise(self) -> float:
        """Its variance in the silent bins."""
        return float(np.median(np.diff(self.before[self.sample.is_full], 2).var(axis=1)) / 6) * CORRELATED

    @property
    def _least_bend(self) -> float:
        return float(BENT * self.sample.bands.max() + np.sqrt(np.median(self.sample.noise)))

    @property
    def _negligible(self) -> float:
        return float((NEGLIGIBLE * self.sample.bands.max()) ** 2 + np.median(self.sample.noise))

    def _typical(self, ripples: np.ndarray) -> float:
        """The variance of a pixel with sample."""
        return float(np.median(ripples[self.sample.is_full].var(axis=1)))


def make_judge(survey: Survey, whole: Sample) -> Judge:
    bins, held = survey.space.bins, np.arange(len(whole.binned))[-HELD_OUT:]
    held = np.union1d(held, np.flatnonzero(whole.is_full)[-HELD_OUT // 8 :])
    silent = whole.silent & ~in_regions(bins.centres, CARBON_DIOXIDE)
    ripple = np.zeros((0, len(bins)))
    if silent.any():
        ripple = silent_ripple(survey.space, silent)
        ripple = without(ripple.T, wing_rows(bins.centres, silent, 1.0, WINGS[:STEEP]) @ ripple.T).T
    before, by_waves = (bins.mean(spectra[held]) @ ripple.T for spectra in (survey.measured, survey.spectra))
    return Judge(whole.part(held), ripple, before, by_waves, survey.frequency)


def can_tell_spheres(sample: Sample) -> bool:
    """In very few spectra, wrong bands and wrong spheres make up for each other."""
    return bool(sample.is_full.sum() >= FEWEST_TO_TELL or sample.space.basis.reference.any())


def is_close(state: State) -> bool:
    """Whether its spheres leave next to no curve anywhere in the spectra."""
    sample, beside_air = state.sample, ~in_regions(state.layers.nu, CARBON_DIOXIDE)
    rest = without(state.rest[sample.is_full][:, beside_air], polynomials(state.layers.nu, 1)[:, beside_air])
    left = np.median(_bends(rest) / sample.amounts[sample.is_full])
    allowed = CLOSE * sample.bands.max() + np.sqrt(np.median(sample.noise))
    return bool(state.layers.arrangement.spheres != APPROXIMATE and left < allowed)


def _is_usual(state: State) -> bool:
    own = np.median(state.own[state.sample.is_full], axis=0, keepdims=True)
    highest = (state.optics.chemistry(own) / per_um(state.layers.nu)).max() / own[0, Own.HEIGHT]
    return bool(own[0, Own.HEIGHT] > THINNEST and highest < HIGHEST_K)


def _bends(ripples: np.ndarray) -> np.ndarray:
    """Their RMS, apart from noise."""
    return gaussian_filter1d(ripples, 2.0, mode="nearest").std(axis=1)
