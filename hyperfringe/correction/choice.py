"""Which source gives the examples? Each is judged by what its optics leave where the sample is silent.

A likelihood over the whole range would not do: any source can move its errors into the bands, where nothing shows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.baseline import ZERO, medium_left, nonnegative_baseline, silent_ripple
from hyperfringe.correction.checks import FAINT
from hyperfringe.correction.flat.steps import FlatFit, first_layers, fit_chamber, fit_layer, is_usual
from hyperfringe.correction.leftover import Leftover, leftover, witnesses_of
from hyperfringe.correction.matter import rough_bands
from hyperfringe.correction.records import Entry, Solved, Sought
from hyperfringe.correction.rows import polynomials, without
from hyperfringe.correction.sample import Sample, amounts_of, is_full, sharp_detail
from hyperfringe.correction.setup import Setup, is_stated, reflects
from hyperfringe.correction.shaped.steps import Clues, ShapedFit, fit_shaped
from hyperfringe.correction.water import STRETCH, evidence_of_water, water_index
from hyperfringe.correction.waves.steps import Survey, held_out_evidence, survey_waves
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.regions import in_regions

THICK = 17.0  # um, from which waves are too fast to take a band's wing with them, and so serve as well as a layer
LEFT = 0.5  # the share of the ripple, or of medium in the bands, that a stated set-up may leave
LEFT_IF_GUESSED = 0.2
CLEARLY = 0.85  # of what one source leaves, that the other must stay under to be clearly better
IN_WATER = 8.0  # the log evidence of a pixel, by which waves in water must beat those in none
OVERRULES = 15.0  # the log evidence of a pixel, by which a mirror contradicts a stated substrate
# Over the highest band. A curve in the silent ranges goes with an error of some times its size in the bands, and
# shaped examples are themselves good to 5 or 10 %.
NEGLIGIBLE = 0.005  # ripple
CURVED = 0.01  # from which shaped examples can do better than flat ones
BENT = 0.003  # of that, what no straight line explains; an instrument drifts by such lines
VARYING = 0.0025  # by which cells in a medium must differ, whose faint contrast scatters far less
ANY_CURVE = (
    "The curved baseline was removed as the fringe of a very thin layer, which also changes the bands a little. "
    "It may have another cause."
)
LIKE_A_MIRROR = (
    "The spectra are more like those of a layer on a mirror than on the stated substrate, so the set-up was not used."
)


class Choice(NamedTuple):
    """What plane layers and free waves came to."""

    sample: Sample  # with any medium that was guessed
    survey: Survey  # without waves if none were sought, or a chamber left them nothing to do
    flat: FlatFit | None = None  # the likeliest, even if it does not explain the spectra
    solved: Solved | None = None  # by that, if it does
    log: tuple[Entry, ...] = ()
    warnings: tuple[str, ...] = ()


def choose_flat(sample: Sample, spectra: np.ndarray, setup: Setup, sought: Sought) -> Choice:
    """``spectra`` are the sample's at every point."""
    plain = Choice(sample, Survey(None, 0.0, sample.spectra, 0.0))
    if not sought.fringes or (setup.shape == "round" and sought.scattering):
        return plain
    may_be_flat = _has_bands(sample) and setup.shape != "round" and not (sought.kind and sought.kind.model == "waves")
    if sample.medium is not None:
        is_shown = is_stated(setup) or (len(sample.free["medium"]) and _has_ripple(sample, 0))
        return (
            _choose_chamber(plain, setup) if may_be_flat and setup.substrate is None and is_shown else _by_waves(sample)
        )
    nu, has_ripple = sample.axis.wavenumber, setup.substrate is None and _has_ripple(sample, FAINT)
    shows_water = has_ripple and bool(evidence_of_water(nu, spectra[:256]))
    in_water = replace(sample, axis=sample.axis._replace(medium=water_index(nu), keeps_medium=True))
    if shows_water:
        wet = _choose_chamber(plain._replace(sample=in_water), setup) if may_be_flat else _by_waves(in_water)
        if wet.solved or wet.survey.probability > 0.5:
            return wet
    dry = _by_waves(sample)
    may_hide_water = has_ripple and not shows_water and not sample.axis.used[in_regions(nu, [STRETCH])].any()
    if may_hide_water and dry.survey.frequency:
        wet = _by_waves(in_water)
        if wet.survey.probability > 0.5 and wet.survey.evidence > dry.survey.evidence + IN_WATER:
            return wet
    return _choose_layer(dry, setup) if may_be_flat else dry


def _by_waves(sample: Sample) -> Choice:
    survey = survey_waves(sample)
    return Choice(sample, survey, log=survey.log)


def _choose_chamber(choice: Choice, setup: Setup) -> Choice:
    """Waves are sought only if it leaves ripple. That is blind to the medium, which a wrong chamber leaves in cells."""
    sample, flat = choice.sample, fit_chamber(choice.sample, setup)
    solved, share = flat.model(sample.spectra), LEFT if is_stated(setup) else LEFT_IF_GUESSED
    corrected = sample.less(solved.removed)
    full, survey = (
        is_full(amounts_of(sample, corrected) * ~solved.is_poor),
        choice.survey._replace(fringe_free=corrected),
    )
    mean = corrected[full].mean(axis=0)
    left = [medium_left(sample.nu, sample.silent, mean, row).std() for row in sample.free["medium"]]
    explains = sample.axis.keeps_medium or sum(left) < share * mean.std()
    if not (explains and _explains_ripple(sample, full, corrected, 0 * corrected, share, is_stated(setup))):
        survey = survey_waves(sample)
        explains = explains and _explains_ripple(sample, full, corrected, survey.fringe_free, share, is_stated(setup))
    return Choice(
        sample,
        survey,
        flat,
        solved if explains else None,
        survey.log + flat.log + _verdict("flat", explains),
    )


def _choose_layer(choice: Choice, setup: Setup) -> Choice:
    sample, survey, is_given = choice.sample, choice.survey, is_stated(setup)
    full, seen = is_full(amounts_of(sample, survey.fringe_free)), _thickness_seen(survey)
    before, top = _ripple(sample, sample.spectra[full]), _top(sample, full)
    if not (
        is_given or (seen < THICK and before > (0 if seen else BENT * top + np.sqrt(np.median(sample.noise))) ** 2)
    ):
        return choice
    starts = first_layers(sample, survey.fringe_free, setup, seen)
    left = _ripple(sample, starts[0].corrected[is_full(starts[0].amounts)])
    # A layer that shows no fringe can mimic a part of any curve, so it is guessed only if it leaves next to none.
    is_likely = seen or (is_usual(starts[0]) and left < (2 * CURVED * top) ** 2 + _negligible(sample, full))
    if not (is_given or (is_likely and left < LEFT**2 * before + _negligible(sample, full))):
        return choice
    flat = fit_layer(sample, setup, starts)
    choice = choice._replace(flat=flat, log=choice.log + flat.log)

    # A mirror makes hardly any fringes, like a substrate that matches the sample. Only how pixels differ tells.
    if setup.substrate is not None and not reflects(setup) and 0 < before < _negligible(sample, full):
        gold = setup.model_copy(update={"substrate": "gold", "membrane": None})
        mirror = fit_layer(sample, gold, first_layers(sample, survey.fringe_free, gold, 0)[:1])
        choice = choice._replace(log=choice.log + mirror.log[-1:])
        if mirror.evidence > flat.evidence + OVERRULES:
            return choice._replace(warnings=(LIKE_A_MIRROR,))

    solved, share = flat.model(sample.spectra), LEFT if is_given else LEFT_IF_GUESSED
    corrected = sample.less(solved.removed)
    if seen or reflects(setup) or not before:
        explains = _explains_ripple(sample, full, corrected, survey.fringe_free, share, is_given)
    else:  # a rough sample has no fringes. It would pass for a very thin layer, whose faces reflect far too much.
        noise, left = (
            np.median(np.diff(silent_ripple(sample, sample.spectra[full]), 2).var(axis=1)) / 4,
            _ripple(sample, corrected[full]),
        )
        explains = left - noise < share**2 * (before - noise) and (is_given or flat.is_usual)
        cubic = silent_ripple(sample, polynomials(sample.nu, 3)[2:])
        if not is_given and left > LEFT**2 * np.median(
            without(silent_ripple(sample, sample.spectra[full]), cubic).var(axis=1)
        ):
            choice = choice._replace(flat=flat._replace(description=flat.description._replace(warnings=(ANY_CURVE,))))
    explains = explains and (is_given or _beats_waves(sample, survey, corrected, np.flatnonzero(full)))
    return choice._replace(solved=solved if explains else None, log=choice.log + _verdict("flat", explains))


def _beats_waves(sample: Sample, survey: Survey, corrected: np.ndarray, full: np.ndarray) -> bool:
    """A guessed layer does not if the fringes pass through the bands unchanged, as those of a window would."""
    after = replace(sample, spectra=corrected), survey._replace(fringe_free=corrected)
    return full.size > 1 and held_out_evidence(*after, full) > held_out_evidence(sample, survey, full)


def _explains_ripple(
    sample: Sample, full: np.ndarray, corrected: np.ndarray, by_waves: np.ndarray, share: float, is_given: bool
) -> bool:
    """Bands in the silent ranges stay in any case, so free waves are the measure. Without such a range, the user is."""
    before, by_layer, least = (_ripple(sample, spectra[full]) for spectra in (sample.spectra, corrected, by_waves))
    return (
        bool(by_layer - least < share**2 * max(before - least, 0) + _negligible(sample, full)) if before else is_given
    )


def shaped_if_better(
    choice: Choice, spectra: np.ndarray, setup: Setup, sought: Sought
) -> tuple[ShapedFit | None, tuple[Entry, ...]]:
    """Shaped examples are learnt only if the others leave something that they might explain."""
    sample, flat, is_wet = choice.sample, choice.flat, choice.sample.medium is not None
    is_allowed = sought.scattering and (sought.kind is None or sought.kind.model == "shaped")
    unsolved = choice.survey.fringe_free if is_wet else sample.spectra  # dry waves would take scattering with them
    rest = sample.less(choice.solved.removed) if choice.solved else unsolved
    witnesses = witnesses_of(sample, rest, has_medium=not choice.solved)
    is_faint = not witnesses.top > max(FAINT, 10 * np.sqrt(np.median(sample.noise) / len(rest)))
    if not is_allowed or is_faint or sample.axis.keeps_medium:
        return None, ()
    is_certain = bool(sought.kind) or setup.shape == "round" or (is_wet and setup.substrate is not None)
    of_flat, of_waves = (leftover(sample, one, witnesses) for one in (rest, choice.survey.fringe_free))
    if not is_certain and not (
        of_flat and of_waves and _may_scatter(of_flat, of_waves, is_wet, flat if is_wet else None, sought)
    ):
        return None, ()

    depth = nonnegative_baseline(sample, sample.spectra.mean(axis=0), sample.noise)[-1] * len(sample.free["medium"])
    frequency = choice.survey.frequency * (not is_wet and _thickness_seen(choice.survey) > THICK)
    clues = Clues(
        choice.survey.fringe_free,
        flat.chamber if flat and is_wet and (choice.solved or choice.survey.frequency) else None,
        depth > 0.3,
        frequency,
        sought.kind and sought.kind.k,
    )
    shaped = fit_shaped(sample, spectra, setup, clues)
    if is_certain or not sought.fringes:  # whoever seeks scattering alone says that there is some
        return shaped, shaped.log
    of_shapes = leftover(shaped.sample, shaped.unexplained, witnesses)
    assert of_flat and of_waves
    # Real samples are not flat, so a tie goes against plane layers unless those have shown themselves.
    if is_wet:
        share = CLEARLY if flat and choice.solved and flat.is_usual else 1 / CLEARLY
        is_better = of_shapes is not None and of_shapes.beside_a_line < share * of_flat.beside_a_line
    else:  # and they must explain most of the curves
        share = CLEARLY if choice.survey.frequency or of_flat.bends < CURVED else 1 / CLEARLY
        allowed, noise = min(0.6 * of_waves.curves, share * of_flat.curves), of_flat.total**2 - of_flat.curves**2
        is_better = of_shapes is not None and allowed > 0 and of_shapes.total**2 - noise < allowed**2
    return shaped if is_better else None, shaped.log + _verdict("shaped", is_better)


def _may_scatter(flat: Leftover, waves: Leftover, is_wet: bool, chamber: FlatFit | None, sought: Sought) -> bool:
    """A band's flank or a warmer medium has one shape in all pixels. Scattering changes with the size of its cause."""
    is_curved = flat.bends > BENT and (flat.curves > CURVED or not sought.fringes)
    if chamber:
        return is_curved or flat.varying > VARYING or not chamber.is_usual
    is_tilted = flat.tilt > max(CURVED, flat.bends / 2)  # as cells are that scatter in nearly straight lines
    has_many_shapes = (
        flat.varying > VARYING if is_wet else min(waves.varying, flat.varying) > 0.12 * flat.bends or is_tilted
    )
    return (is_curved or is_tilted) and (has_many_shapes or not sought.fringes)


def _has_ripple(sample: Sample, least: float) -> bool:
    """Without any, nothing shows of windows that were not stated."""
    return _ripple(sample, sample.spectra) > max(least**2, 4 * np.median(sample.noise))


def _has_bands(sample: Sample) -> bool:
    """Whether the fullest spectra have narrow ones, several times as high as their noise."""
    return bool(np.percentile(np.abs(sharp_detail(sample, sample.spectra[:256])).max(axis=1), 95) > 6)


def _ripple(sample: Sample, spectra: np.ndarray) -> float:
    """The variance of a typical spectrum's silent ripple; 0 if too little is silent."""
    return float(np.median(silent_ripple(sample, spectra).var(axis=1))) if sample.silent.sum() > 16 else 0.0


def _negligible(sample: Sample, full: np.ndarray) -> float:
    return float((NEGLIGIBLE * _top(sample, full)) ** 2 + np.median(sample.noise))


def _top(sample: Sample, full: np.ndarray) -> float:
    return float(rough_bands(sample.nu, sample.spectra[full].mean(axis=0))[~sample.is_air].max() + ZERO * FAINT)


def _thickness_seen(survey: Survey) -> float:
    """In um, for an index of 1.45."""
    return survey.frequency / (4 * np.pi * CM_PER_UM * 1.45)


def _verdict(source: str, is_taken: bool) -> tuple[Entry, ...]:
    outcome = "it explains the silent ranges" if is_taken else "it does no better than the others; not used"
    return (Entry(source, "the best of these", np.nan, 0, outcome),)
