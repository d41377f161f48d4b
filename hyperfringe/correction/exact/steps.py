"""Exact optics, from a survey of the sample to what they add to its spectra."""

from dataclasses import replace

import numpy as np

from hyperfringe.correction.basis import CHECKED, PARTLY_CHECKED, UNCHECKED, Changes, SetupFit, Sought, Unsettled
from hyperfringe.correction.exact.arrangement import APPROXIMATE, DENSE, LOOSE
from hyperfringe.correction.exact.candidates import candidates
from hyperfringe.correction.exact.findings import assumed, doubts, findings
from hyperfringe.correction.exact.geometry import (
    TO_SEARCH,
    best_layer,
    best_with_own_modes,
    fit_chamber,
    layer_starts,
    round_starts,
    with_spheres,
)
from hyperfringe.correction.exact.judging import HELD_OUT_FULL, Judge, Trial, can_tell_spheres, is_close, make_judge
from hyperfringe.correction.exact.learning import polished, renewed
from hyperfringe.correction.exact.removal import layered
from hyperfringe.correction.exact.sample import Sample, first_sample
from hyperfringe.correction.exact.spread import likely_changes
from hyperfringe.correction.exact.state import State
from hyperfringe.correction.fringes.adaptive.after_optics import Exact
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.setup import Setup, is_stated, reflects
from hyperfringe.optics.beer_lambert import CM_PER_UM

UNEXPLAINED = "The stated set-up does not explain the spectra, so it was not used."
NO_FRINGES = (
    "The spectra show none of the fringes of a layer on the stated substrate, so the set-up was not used. The sample "
    "is rough, or it lies on a mirror. If it surely lies on no mirror, leave the set-up out."
)
ANY_CURVE = (
    "The curved baseline was removed as the fringe of a very thin layer, which also changes the bands a little. "
    "It may have another cause."
)
OPEN_ON_A_MIRROR = (
    "On a mirror the bands depend on the thickness, which these spectra tell only roughly. It shows in how pixels "
    "differ, so measure an image of some hundred pixels over which it varies."
)
OPEN = 0.12  # of the bands: an error from which that is said
OVERRULES = 30.0  # the gain in cost, for each pixel, by which a mirror contradicts a stated substrate
TO_LEARN = (40, 12)  # pixels with sample, and the emptiest
ROUNDS, ON_A_MIRROR = 2, 4  # there modes and thickness settle slowly
OVER_NOISE, FAINTEST = 10.0, 0.002  # how high a band must be; the latter in absorbance, to show what spheres do to it
IN_A_LAYER = 1.45  # the index by which waves give a first thickness
# What tells a set-up that is not stated: so many spectra of a chamber, or so many with a layer in them
FEWEST_IN_A_CHAMBER, FEWEST_IN_A_LAYER = 64, 12
THICK = 17.0  # um, from which waves are too fast to take a band's wing with them, and so serve as well


def fit_setup(survey: Survey, setup: Setup, sought: Sought) -> Exact | None:
    """None if the sample has no bands, or if no set-up explains it."""
    space, medium = survey.space, survey.space.basis.medium
    is_chamber = space.basis.medium_absorbs and len(survey.measured) >= FEWEST_IN_A_CHAMBER
    if medium is not None and not (space.seeks_waves and (is_stated(setup) or is_chamber)):
        return None
    whole = first_sample(survey, setup.ratioed_against)
    if not whole.bands.max() > OVER_NOISE * np.sqrt(np.median(whole.noise)):
        return None
    seen = survey.frequency / (4 * np.pi * CM_PER_UM * (IN_A_LAYER if medium is None else np.median(medium.real)))
    judge = make_judge(survey, whole)
    if medium is None:
        rivals = _dry_rivals(whole, judge, setup, sought, seen)
    else:
        chamber = fit_chamber(whole, candidates(setup, space, whole.shows_medium), setup.thickness, seen, judge)
        trial = judge.trial(_finished(chamber, whole))
        explains = judge.explains_fringes(trial, is_stated(setup)) and judge.explains_medium(trial, is_stated(setup))
        rivals = [trial] if explains else []
    if not rivals:
        return None
    best = judge.best(rivals)
    state, changes = best.state, likely_changes(best.state)
    said = (ANY_CURVE,) if not is_stated(setup) and judge.may_be_any_curve(best) else doubts(state, setup)
    is_open = state.layers.arrangement.reflects and _leaves_thickness_open(whole, changes)
    said += (OPEN_ON_A_MIRROR,) * is_open
    optics, exact = layered(state, setup.aperture is not None).taught(survey.measured)
    fitted, how_well = SetupFit(optics.lengths, findings(state), said, assumed(state)), _how_well(state)
    share = UNCHECKED if is_open or how_well == "roughly" else _unchecked_share(state, judge, setup)
    rest, unsettled = survey.measured - exact.fringes, Unsettled(share, changes)
    return Exact(_name(state), optics, _without_medium(space), rest, exact.special, fitted, how_well, unsettled)


def _unchecked_share(state: State, judge: Judge, setup: Setup) -> float:
    """Silent ranges check the optics, but not a mirror's. A chamber needs empty pixels too, or else known windows."""
    is_confluent = state.layers.arrangement.medium is not None and state.sample.is_full.all()
    if not judge.ripple.size or state.layers.arrangement.reflects or (is_confluent and setup.windows is None):
        return PARTLY_CHECKED
    return 2 * CHECKED if is_confluent else CHECKED


def _leaves_thickness_open(whole: Sample, changes: Changes) -> bool:
    """On a mirror only pixels that were held out tell a thickness, so there must be more than those that teach."""
    is_vague = np.linalg.norm(changes.shared) > OPEN * np.linalg.norm(changes.bands)
    return bool(is_vague or whole.is_full.sum() < TO_SEARCH[0] + HELD_OUT_FULL)


def _dry_rivals(whole: Sample, judge: Judge, setup: Setup, sought: Sought, seen: float) -> list[Trial]:
    """A plane layer; and where that leaves the baseline bent, spheres beside it or in its place."""
    space, layers = whole.space, []
    shows_layer = whole.is_full.sum() >= FEWEST_IN_A_LAYER and seen < THICK and judge.shows_layer()
    if space.seeks_waves and setup.shape != "round" and (is_stated(setup) or shows_layer):
        starts = layer_starts(whole, candidates(setup, space, False), setup.thickness, seen)
        if is_stated(setup) or judge.is_promising(starts[0]):
            layers.append(judge.trial(_finished(best_layer(starts, judge), whole)))
    may_scatter = sought.scattering and not reflects(setup) and whole.bands.max() > FAINTEST
    if may_scatter and layers and judge.has_fringes and (bent := judge.bent_pixels(layers[0])).size:
        # Few pixels may scatter, and the evidence hardly minds a few odd ones. So their bends decide.
        scattering = judge.trial(with_spheres(layers[0].state, judge.sample.part(bent), setup))
        layers = [scattering] if judge.explains_bends(scattering, bent, layers[0]) else layers
    rivals = [trial for trial in layers if judge.explains_fringes(trial, is_stated(setup))]
    if rivals and setup.substrate is not None and _mirror_does_better(rivals[0], whole, judge, setup):
        rivals = []
    if not may_scatter or (rivals and judge.has_fringes):
        return rivals
    if (bent := judge.bent_pixels(None)).size:
        trial = judge.trial(_round(whole, setup, judge))
        # Whoever seeks scattering alone, or has round cells, says that there is some.
        if not sought.fringes or setup.shape == "round" or judge.explains_bends(trial, bent, None):
            rivals.append(trial)
    return rivals


def _mirror_does_better(clear: Trial, whole: Sample, judge: Judge, setup: Setup) -> bool:
    """A mirror makes hardly any fringes, like a substrate that matches the sample. Only how pixels differ tells."""
    if reflects(setup) or not judge.is_flat():
        return False
    mirrors = candidates(Setup(substrate="gold", aperture=setup.aperture), whole.space, False)
    mirror = judge.trial(_finished(layer_starts(whole, mirrors, setup.thickness, None)[0], whole))
    return bool(clear.cost - mirror.cost > OVERRULES * judge.sample.is_full.sum())


def _round(whole: Sample, setup: Setup, judge: Judge) -> State:
    whole = whole.for_spheres()
    if can_tell_spheres(whole):
        inner = whole.without_edges()
        best = best_with_own_modes([*round_starts(inner, setup, DENSE), *round_starts(inner, setup, LOOSE)], judge, 1)
        if is_close(best) and is_close(best := _finished(best, inner)):
            return best
    return _finished(best_with_own_modes(round_starts(whole, setup, APPROXIMATE), judge, 1), whole)


def _finished(state: State, whole: Sample) -> State:
    return polished(renewed(state, whole, *TO_LEARN), ON_A_MIRROR if state.layers.arrangement.reflects else ROUNDS)


def _name(state: State) -> str:
    if state.layers.arrangement.medium is not None:
        return "channel"
    return "layer" if state.layers.arrangement.has_faces else "waves"


def _how_well(state: State) -> str:
    """Spheres describe the sample, if it has any."""
    if not state.layers.arrangement.scatters:
        return ""
    return "closely" if is_close(state) else "roughly"


def _without_medium(space: Space) -> Space:
    """For what is left. The optics tell how much medium there is far better than its band does."""
    basis = space.basis
    if basis.medium is None or not basis.medium_absorbs or space.keeps_medium:
        return space
    nuisance = np.delete(basis.nuisance, 1 + basis.order, axis=0)
    return replace(space, basis=replace(basis, medium=basis.medium.real + 0j, nuisance=nuisance))
