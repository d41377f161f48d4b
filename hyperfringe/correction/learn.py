"""The adaptive method, top to bottom: plane layers or free waves, and shaped examples where those leave curves.

docs/adaptive.md gives the model in equations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hyperfringe.correction.apply import Adaptive
from hyperfringe.correction.axis import SOLVED, Axis, length_of
from hyperfringe.correction.baseline import silent_points
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.choice import Choice, choose_flat, shaped_if_better
from hyperfringe.correction.estimator import learn_quick
from hyperfringe.correction.flat.gaps import USUAL_GAP
from hyperfringe.correction.flat.steps import FlatModel
from hyperfringe.correction.periodogram import fastest_fringe
from hyperfringe.correction.records import Description, Entry, Kind, Learnt, Solved, Sought
from hyperfringe.correction.rows import orthonormal, polynomials, single
from hyperfringe.correction.sample import Sample, amounts_of, holds_bubble, make_sample, typical_spectrum
from hyperfringe.correction.setup import Setup, is_stated, names_support, reflects
from hyperfringe.correction.waves.steps import Survey, WaveModel, frequencies_on, learn_wave_model
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import describe

BIN_WIDTH = 8.0  # cm-1, the usual resolution of an image
USUAL_BINS = 420  # from which the bins grow wider, since learning takes the cube of their number
MOST_BINS = 1000  # for the fastest fringes
FEWEST_BINS = 24
SHORTEST_SILENCE = 200.0  # cm-1 in all, that tell a baseline
CURVED = 0.025  # of the highest band: what may remain in the silent ranges without a note
UNEXPLAINED = "The stated set-up does not explain the spectra, so it was not used."
GUESSED_WATER = (
    "The fringes fade and shift as they do in water, and were fitted so. To remove the water's own spectrum too, set "
    "medium to water."
)


@dataclass(frozen=True)
class AfterOptics:
    optics: FlatModel
    baseline: WaveModel  # with no waves but stray ones

    def __call__(self, spectra: np.ndarray) -> Solved:
        return self.finish(spectra, self.optics(spectra))

    def finish(self, spectra: np.ndarray, by_optics: Solved) -> Solved:
        rest = self.baseline(spectra - by_optics.removed[:, self.optics.bins.is_fitted])
        return by_optics._replace(
            removed=by_optics.removed + rest.removed,
            interferents=rest.interferents,
            is_poor=by_optics.is_poor | rest.is_poor,
        )


def learn_adaptive(axis: Axis, spectra: np.ndarray, sought: Sought, setup: Setup) -> Learnt:
    """``spectra`` are the sample's sound ones."""
    spectra, others = (
        spectra[:SOLVED] if len(spectra) else np.zeros((1, axis.wavenumber.size), np.float32),
        spectra[SOLVED:],
    )
    sample, notes = _binned_sample(axis, spectra, sought.fringes)
    is_filled = ~holds_bubble(sample, setup.thickness or USUAL_GAP)
    sample, spectra = sample.part(is_filled), spectra[is_filled]
    given = _with_kind(setup, sought.kind)
    choice = choose_flat(sample, spectra, given, sought)
    shaped, of_shapes = shaped_if_better(choice, spectra, given, sought)
    log = choice.log + of_shapes
    if shaped:
        return _learnt(shaped.sample, spectra, shaped.model, shaped.solved, shaped.description, notes, log)

    slow: AfterOptics | WaveModel
    sample, notes = choice.sample, notes + (GUESSED_WATER,) * choice.sample.axis.keeps_medium
    if choice.flat and choice.solved:
        description = choice.flat.description
        slow = _with_baseline(sample, choice.flat.model, choice.solved)
        solved = slow.finish(sample.spectra, choice.solved)
    else:
        slow = learn_wave_model(sample, choice.survey, sought.fringes)
        solved, description = slow(sample.spectra), _of_waves(sample, choice, setup, sought)
        notes += (UNEXPLAINED,) * (is_stated(setup) and not description.warnings)
    quick, of_maps = learn_quick(sample, slow, solved, sample.bins.quick_mean(others))
    return _learnt(sample, spectra, quick, solved, description, notes, log + of_maps)


def _binned_sample(axis: Axis, spectra: np.ndarray, seeks_fringes: bool) -> tuple[Sample, tuple[str, ...]]:
    """On bins narrow enough for the fastest fringe in sight; and a note if there are none such."""
    nu, covered = axis.wavenumber[axis.used], length_of(axis.wavenumber, axis.used)
    fastest = axis.frequencies[1] or (fastest_fringe(nu, spectra[:256, axis.used]) if seeks_fringes else 0.0)
    width = max(min(max(BIN_WIDTH, covered / USUAL_BINS), 1.3 / max(fastest, 1e-9)), covered / MOST_BINS)
    bins = make_bins(axis.wavenumber, axis.used, min(width, covered / (2 * FEWEST_BINS)))
    # Smoothed noise passes for a wave of under four bins, so such a one is sought only if it is in sight.
    highest = axis.frequencies[1] or max(1.5 / bins.width, 1.2 * fastest)
    sample = make_sample(axis._replace(frequencies=(axis.frequencies[0], highest)), bins, spectra)
    if bins.nu.size < FEWEST_BINS or frequencies_on(sample).size < 6:
        raise HyperfringeError(
            f"The range {describe([nu[[0, -1]].tolist()])}, with {nu.size} points, is too short to tell fringes from "
            "bands. Use a wider range, or widen the one from min_frequency to max_frequency."
        )
    if fastest <= 1.9 / bins.width:
        return sample, ()
    return sample, (
        f"Fringes with a period under {2 * np.pi * bins.width / 1.9:.2g} cm-1 are too fast to be removed over this "
        f"range, and {2 * np.pi / fastest:.2g} cm-1 was seen or asked for. Crop the range, or smooth them away.",
    )


def _with_kind(setup: Setup, kind: Kind | None) -> Setup:
    """With the support that a study has found, unless the user has named one."""
    if kind is None or not kind.support or names_support(setup):
        return setup
    found = {"windows" if kind.is_enclosed else "substrate": max(kind.support, 1.0)}
    return setup.model_copy(update=found | {"membrane": setup.membrane or kind.membrane or None})


def _with_baseline(sample: Sample, optics: FlatModel, solved: Solved) -> AfterOptics:
    """The optics tell how much medium there is far better than its band does, so none is left to the baseline."""
    rest = sample.less(solved.removed)[~solved.is_poor | solved.is_poor.all()]
    axis = sample.axis if sample.axis.keeps_medium else sample.axis._replace(medium=None)
    return AfterOptics(
        optics,
        learn_wave_model(replace(sample, axis=axis, spectra=rest), Survey(None, 0.0, rest, 0.0), seeks_fringes=True),
    )


def _of_waves(sample: Sample, choice: Choice, setup: Setup, sought: Sought) -> Description:
    """A stated set-up that was not used is in doubt, unless the sample needs no optics."""
    needs_optics = choice.survey.frequency or reflects(setup) or (setup.windows is not None and sought.fringes)
    warnings = choice.warnings or (UNEXPLAINED,) * bool(is_stated(setup) and needs_optics)
    return Description(Kind("waves", sample.medium is not None and not sample.axis.keeps_medium), warnings=warnings)


def _learnt(
    sample: Sample,
    spectra: np.ndarray,
    solve: Callable[[np.ndarray], Solved],
    solved: Solved,
    description: Description,
    notes: tuple[str, ...],
    log: tuple[Entry, ...],
) -> Learnt:
    """With what the solved sample shows: its typical chemistry, where that is silent, and what is to be said of it."""
    axis, bins, is_shaped = sample.axis, sample.bins, description.kind.model == "shaped"
    chemistry = sample.less(solved.removed)
    amounts = amounts_of(sample, chemistry) * ~(solved.is_poor & ~solved.is_poor.all())
    mean, binned = typical_spectrum(spectra, amounts), typical_spectrum(chemistry, amounts)
    silent = silent_points(sample, binned, sample.noise / len(spectra))
    is_short = length_of(axis.wavenumber, silent) < SHORTEST_SILENCE and not description.findings
    if not is_shaped:
        notes += _notes_on_baseline(sample, silent, binned, is_short)
        description = description._replace(
            is_checked=description.is_checked and not is_short and (axis.order or 0) <= 2
        )

    sizes = {"fringe_amplitude": _size(sample, sample.free_rows, np.sqrt(2))}
    if is_shaped:  # only the fringes of windows can be told from scattering
        curves, factor = (
            np.vstack([sample.free_rows, polynomials(sample.nu, 2)]),
            np.sqrt(2) * description.kind.is_enclosed,
        )
        sizes = {
            "fringe_amplitude": _size(sample, curves, factor, sample.silent),
            "scattering": _size(sample, sample.free_rows, 1),
        }
    faintest = float(np.sqrt(np.median(sample.noise))) / 3
    method = Adaptive(bins, solve, axis.interferents, description.lengths, sizes, faintest, is_short)
    typical = Solved._make([*(typical_spectrum(part, amounts)[None] for part in solved[:3]), np.zeros(1, bool)])
    mean -= replace(method, solve=lambda _: typical)(mean, binned).removed[0]
    reference = np.interp(axis.wavenumber, axis.wavenumber[axis.used], mean[axis.used])
    return Learnt(
        method,
        bins,
        description,
        reference if axis.reference is None else axis.reference,
        silent,
        notes + description.warnings,
        log,
    )


def _size(
    sample: Sample, rows: np.ndarray, factor: float, chosen: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """What gives a factor times the RMS in the chosen bins beside these rows, as ``Adaptive`` takes it."""
    counts = np.zeros(sample.bins.is_fitted.size)
    counts[sample.bins.is_fitted] = chosen
    return single(factor * counts / np.sqrt(max(counts.sum(), 1))), single(
        orthonormal(sample.bins.across(rows) * counts)
    )


def _notes_on_baseline(sample: Sample, silent: np.ndarray, chemistry: np.ndarray, is_short: bool) -> tuple[str, ...]:
    nu, least = sample.axis.wavenumber, f"{SHORTEST_SILENCE:g} cm-1"
    if length_of(nu, silent) >= SHORTEST_SILENCE:
        left = np.sqrt(np.mean(chemistry[sample.bins.within(silent)] ** 2))
        if left <= max(CURVED * chemistry.max(), 3 * np.sqrt(np.median(sample.noise))) or sample.axis.order is not None:
            return ()
        return (
            f"A curve of about {left:.2g} absorbance remains where the spectra have no bands. It may be a baseline or "
            "a broad band, so only a straight line was removed. The error bars count it.",
        )
    if not is_short:
        return ("No range is free of bands, so the baseline was laid through the lowest points of the spectra.",)
    if sample.silent.sum() * sample.bins.width > 2 * SHORTEST_SILENCE:
        return (
            f"Less than {least} proved free of bands, so the baseline is a guess. Every spectrum is flagged. Measure "
            "bands above a local linear baseline.",
        )
    return (
        f"The range {describe([nu[[0, -1]].tolist()])} is too short to tell fringes from bands: less than {least} of "
        f"{'the given silent range' if sample.axis.silent.any() else 'it'} is free of bands. "
        "Every spectrum is flagged. Use a wider range.",
    )
