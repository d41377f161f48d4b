"""Shaped examples, from a sample's spectra to the method that corrects them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyperfringe.correction import matter
from hyperfringe.correction.axis import length_of
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.estimator import Estimator
from hyperfringe.correction.matter import MatterPrior
from hyperfringe.correction.records import Chamber, Description, Entry, Solved
from hyperfringe.correction.rows import bumps, polynomials
from hyperfringe.correction.sample import Sample, amounts_of, is_full, make_sample
from hyperfringe.correction.setup import Setup
from hyperfringe.correction.shaped.estimates import likely_changes, likely_curves, make_estimator
from hyperfringe.correction.shaped.findings import describe
from hyperfringe.correction.shaped.learning import Model, Task, first_model, held_out_costs, learn_round
from hyperfringe.correction.shaped.mixture import Amounts, noise_correlations
from hyperfringe.correction.shaped.mount import likely_mounts
from hyperfringe.correction.shaped.scenes import make_scenes
from hyperfringe.fitting.variances import Term, alike, apart, joined
from hyperfringe.optics.beer_lambert import CM_PER_UM, per_um

CELL_BIN = 12.0  # cm-1; half of the narrowest band of cells and tissue
DRY_BIN = 10.0  # for other matter
WET_BIN = 8.0  # a chamber's fringes are the faster
MOST_BINS = 420
SCENES = 48  # of each round of learning; the last has twice as many
HELD_OUT = 8  # one pixel of so many judges rival mounts
LARGEST_AMOUNT = 2.5  # of the fullest pixels'; no example shows what more does
LEFT_IN_SILENCE = 0.08  # of the highest band: the RMS from which a pixel is not described
# Before learning, in absorbance
OFFSET_SD = 0.05
SLOPE_SD = 0.0015
CURVE_SDS = {600.0: 0.001, 250.0: 0.0005}  # by their standard deviation in cm-1
WAVE_SD = 0.01
FREE_SD = 1.0  # of what the user asked to have removed


class Clues(NamedTuple):
    """What the other sources of examples have found."""

    fringe_free: np.ndarray  # the binned spectra without their waves or their chamber
    chamber: Chamber | None
    shows_medium: bool  # in full, since the background lacks it
    frequency: float  # of waves that are too fast for the sample itself, or zero
    k: np.ndarray | None = None  # at every point, if a study has learnt the matter


@dataclass(frozen=True)
class ShapedModel:
    sample: Sample  # without its spectra
    amounts: Amounts
    estimator: Estimator
    has_windows: bool  # only their fringes can be told from scattering
    tolerance: float  # of the RMS in the silent bins

    def __call__(self, spectra: np.ndarray) -> Solved:
        size, silent = self.sample.nu.size, self.sample.silent
        removed, lengths, weights = np.hsplit(self.estimator(spectra, self.amounts.shares(spectra)), [size, size + 2])
        squares = np.square(spectra - removed) @ silent.astype(np.float32) / max(silent.sum(), 1)
        is_poor = (squares > self.tolerance**2) | ~(np.abs(self.amounts(spectra)) < LARGEST_AMOUNT)
        frequency = 4 * np.pi * CM_PER_UM * 1.4 * lengths[:, 1] * self.has_windows  # at the index of cells in water
        return Solved(self.sample.bins.across(removed), weights, np.c_[frequency, lengths], is_poor)


class ShapedFit(NamedTuple):
    sample: Sample
    model: ShapedModel
    solved: Solved
    description: Description
    unexplained: np.ndarray  # the binned spectra without what the examples' optics add
    log: tuple[Entry, ...]


def fit_shaped(first: Sample, spectra: np.ndarray, setup: Setup, clues: Clues) -> ShapedFit:
    """The examples have bins of their own, so the sample's ``spectra`` are needed at every point."""
    axis, amounts = first.axis, amounts_of(first, clues.fringe_free)
    fullest = clues.fringe_free[amounts >= min(0.6 * np.percentile(amounts, 97), amounts.max())].mean(axis=0)
    is_protein = first.medium is not None or matter.has_amide_bands(
        first.nu, fullest
    )  # a medium nearly always holds cells
    width = min(
        WET_BIN if first.medium is not None else CELL_BIN if is_protein else DRY_BIN, 1.2 / max(clues.frequency, 1e-9)
    )
    bins = make_bins(axis.wavenumber, axis.used, max(width, length_of(axis.wavenumber, axis.used) / MOST_BINS))
    sample, nu = make_sample(axis, bins, spectra), bins.nu
    log: list[Entry] = []
    mounts = likely_mounts(setup, nu, sample.medium, clues.chamber, clues.shows_medium)
    is_held = (np.arange(len(spectra)) % HELD_OUT == 1) & (len(mounts) > 1)
    judged = sample.spectra[is_held] if is_held.any() else sample.spectra
    scenes, curves, noises = make_scenes(nu, 2 * SCENES), _curves(sample, clues.frequency), noise_correlations(nu)

    def search(prior: MatterPrior) -> tuple[Task, Model]:
        task, start = Task(sample.spectra[~is_held], prior, scenes, noises), matter.first_matter(prior, rough_k)
        rivals = [learn_round(task, first_model(task, mount, start, curves), SCENES) for mount in mounts]
        costs = [held_out_costs(*rival, judged).mean() if len(rivals) > 1 else np.nan for rival in rivals]
        of_matter = "a textbook or given spectrum" if prior.mean.any() else "narrow bands"
        log.extend(
            Entry("shaped", f"{mount.name}, from {of_matter}", -cost / 2, int(is_held.sum()), "weighed")
            for mount, cost in zip(mounts, costs, strict=True)
        )
        return task, learn_round(task, rivals[np.argmin(costs)][0], SCENES)[0]

    height, fullest = mounts[0].parameters["log_height"], np.interp(nu, first.nu, fullest)
    rough_k = np.maximum(matter.rough_bands(nu, fullest), 1e-9) / (per_um(nu) * np.exp(height.mean + height.sd))
    if clues.k is not None:
        task, model = search(matter.held_at(nu, bins.mean(clues.k)))
    elif axis.reference is not None and axis.reference.max() > 0:
        task, model = search(matter.reference_prior(nu, bins.mean(axis.reference), rough_k))
    else:
        task, model = _search_priors(search, nu, is_protein)
    before = learn_round(task, model, SCENES)[0]
    model, found = learn_round(task, before, 2 * SCENES, is_last=True)
    moved = np.linalg.norm((model.matter.k - before.matter.k) * nu) / np.linalg.norm(model.matter.k * nu)
    log.append(
        Entry("shaped", model.mount.name, np.nan, 0, f"the matter moved by {moved:.1%} in the last of four rounds")
    )

    estimator = make_estimator(task.prior, model, found, len(axis.interferents))
    amounts_in = found.amounts._replace(offset=float(found.amounts.offset - model.blank @ found.amounts.gls_operator))
    chemistry = sample.spectra - estimator(sample.spectra, amounts_in.shares(sample.spectra))[:, : nu.size]
    tolerance = LEFT_IN_SILENCE * np.percentile(chemistry.max(axis=1), 97) + 4 * np.median(found.gaussians[-1].noise_sd)
    shaped = ShapedModel(sample.part(slice(0)), amounts_in, estimator, model.mount.is_enclosed, float(tolerance))
    solved, changes = shaped(sample.spectra), likely_changes(task.prior, model, found, estimator)
    heights, k = (
        solved.figures[is_full(amounts_in(sample.spectra) / 0.6), 1],
        np.interp(axis.wavenumber, nu, model.matter.k),
    )
    description = describe(setup, model.mount, found, heights, k, changes)
    return ShapedFit(
        sample, shaped, solved, description, chemistry + likely_curves(model, found, sample.spectra), tuple(log)
    )


def _search_priors(
    search: Callable[[MatterPrior], tuple[Task, Model]], nu: np.ndarray, is_likely: bool
) -> tuple[Task, Model]:
    """The raw spectra give a guess, since optics skew amide bands and a medium hides them. The matter decides."""
    guess, other = matter.narrow_prior, matter.textbook_prior
    if is_likely:
        guess, other = other, guess
    task, model = search(guess(nu))
    return (task, model) if matter.is_protein(nu, model.matter.k) == is_likely else search(other(nu))


def _curves(sample: Sample, frequency: float) -> Term:
    """What is removed beside the examples' optics. The user's interferents are the first rows."""
    nu, asked = sample.nu, np.vstack([sample.free["interferents"], polynomials(sample.nu, sample.axis.order or 0)[1:]])
    terms = [
        apart(asked, (FREE_SD / np.maximum(np.abs(asked).max(axis=1), 1e-30)) ** 2),
        apart(polynomials(nu, 1), np.array([OFFSET_SD, SLOPE_SD]) ** 2),
    ]
    terms += [alike(bumps(nu, width), sd**2) for width, sd in CURVE_SDS.items()]
    if frequency:
        waves = bumps(nu, max(CURVE_SDS)) * np.exp(1j * frequency * nu)
        terms.append(alike(np.vstack([waves.real, waves.imag]), WAVE_SD**2))
    return joined(*terms)
