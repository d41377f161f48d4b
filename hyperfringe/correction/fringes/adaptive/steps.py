"""The adaptive method: a model of chemistry, fringes and noise is learnt from a sample, then fitted to each pixel.

docs/adaptive.md gives the model in equations, in the order of the steps below.
"""

from dataclasses import dataclass

import numpy as np

from hyperfringe.correction.basis import Basis, Fit, Learnt, Method, Sought
from hyperfringe.correction.fringes.adaptive.after_optics import AfterOptics
from hyperfringe.correction.fringes.adaptive.blanks import learn_blanks
from hyperfringe.correction.fringes.adaptive.cavity import learn_cavity
from hyperfringe.correction.fringes.adaptive.detection import detect_fringes, with_likely_medium
from hyperfringe.correction.fringes.adaptive.drift import follow_drift
from hyperfringe.correction.fringes.adaptive.levels import learn_levels
from hyperfringe.correction.fringes.adaptive.reference import as_reference
from hyperfringe.correction.fringes.adaptive.silence import find_silent
from hyperfringe.correction.fringes.adaptive.slab import fit_slab, with_exact_mean
from hyperfringe.correction.fringes.adaptive.space import make_space, with_fringes_of
from hyperfringe.correction.fringes.adaptive.survey import Survey, survey_sample
from hyperfringe.correction.fringes.adaptive.thin import learn_thin
from hyperfringe.correction.fringes.adaptive.unreferenced import Unreferenced
from hyperfringe.correction.scattering.learning import learn_scattering
from hyperfringe.regions import describe, runs

SHORTEST_SILENCE = 200.0  # cm-1 in all
ENOUGH_FOR_A_REFERENCE = 16  # spectra; the mean of fewer holds too much of each one's own fringes


def adaptive(
    basis: Basis,
    spectra: np.ndarray,
    sought: Sought,
    has_reference: bool,
    learns_baseline: bool,
    min_frequency: float | None,
    max_frequency: float | None,
) -> Learnt:
    """``spectra`` are the sample's sound ones. An empty ``basis.silent`` asks for the silent regions to be found."""
    spectra = spectra if len(spectra) else np.zeros((1, basis.wavenumber.size), np.float32)
    space, notes = make_space(basis, spectra, learns_baseline, min_frequency, max_frequency, sought.fringes)
    detection = with_likely_medium(detect_fringes(space, spectra), spectra)
    survey = follow_drift(survey_sample(detection, spectra))
    silent = find_silent(survey)
    exact = learn_cavity(survey, silent) or learn_thin(survey, silent)
    slab = fit_slab(survey, silent) if sought.scattering or not has_reference else None
    scattered = learn_scattering(survey, slab, has_reference) if sought.scattering and not exact else None
    scattering = scattered.scattering if scattered else None
    if found := exact or scattered:  # the same steps again, on what it leaves
        space = exact.space if exact else with_fringes_of(space, found.rest, min_frequency)
        survey = survey_sample(detect_fringes(space, found.rest), found.rest)
        silent = find_silent(survey)
        slab = None if has_reference else fit_slab(survey, silent)
    blanks = learn_blanks(survey)
    reference = basis.reference if has_reference else as_reference(with_exact_mean(survey, slab), blanks, silent)
    method: Method
    if has_reference or scattering or len(spectra) >= ENOUGH_FOR_A_REFERENCE:
        method = learn_levels(survey, reference, silent, blanks, spectra if scattering else survey.measured, scattering)
    else:
        method = Unreferenced(survey.space, survey.corrector, silent, survey.level.noise, reference)

    method = AfterOptics(exact.fringes, method) if exact else method
    model = exact.name if exact else "waves" if survey.space.drift is None else "drifting waves"
    is_short = _length(basis.wavenumber, silent) < SHORTEST_SILENCE
    described = scattered.how_well if scattered else ""
    notes += _notes(survey, is_short)
    return Learnt(_Doubted(method) if is_short else method, reference, silent, model, notes, described)


@dataclass(frozen=True)
class _Doubted:
    method: Method

    def __call__(self, spectra: np.ndarray) -> Fit:
        return self.method(spectra)._replace(poor=np.ones(len(spectra), bool))


def _notes(survey: Survey, is_short: bool) -> tuple[str, ...]:
    basis = survey.space.basis
    where = "the given silent range" if basis.silent.any() else "it"
    has_room = _length(basis.wavenumber, survey.space.presumed_silent & basis.used) > 2 * SHORTEST_SILENCE
    notes = {
        "The fringes fade and shift as they do in water, and were fitted so. "
        "To remove the water's own spectrum too, set medium to water.": survey.space.keeps_medium,
        f"The range {describe([basis.wavenumber[[0, -1]].tolist()])} is too short to tell fringes from bands: less "
        f"than {SHORTEST_SILENCE:g} cm-1 of {where} is free of bands. Every spectrum is flagged. "
        "Use a wider range.": is_short and not has_room,
        f"Less than {SHORTEST_SILENCE:g} cm-1 proved free of bands, so the baseline is a guess. Every spectrum is "
        "flagged. Measure bands above their own feet.": is_short and has_room,
    }
    return tuple(note for note, applies in notes.items() if applies)


def _length(nu: np.ndarray, chosen: np.ndarray) -> float:
    return float(sum(np.ptp(nu[run]) for run in runs(nu, chosen)))
