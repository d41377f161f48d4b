"""Shaped examples, from a sample's spectra to the method that corrects them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyperfringe.correction import matter
from hyperfringe.correction.basis import Basis, Chamber, Changes, Kind, SetupFit, bumps, polynomials, water_absorbance
from hyperfringe.correction.bins import Bins, make_bins
from hyperfringe.correction.matter import MatterPrior
from hyperfringe.correction.setup import Setup
from hyperfringe.correction.shaped.estimates import likely_changes, likely_curves, make_estimator
from hyperfringe.correction.shaped.findings import setup_fit
from hyperfringe.correction.shaped.learning import Model, Task, first_model, held_out_costs, learn_round
from hyperfringe.correction.shaped.mixture import noise_correlations
from hyperfringe.correction.shaped.mount import likely_mounts
from hyperfringe.correction.shaped.removal import LEFT_IN_SILENCE, OVER_NOISE, Shaped
from hyperfringe.correction.shaped.scenes import make_scenes
from hyperfringe.correction.textbook import AMIDE_II
from hyperfringe.fitting.variances import Term, alike, apart, joined
from hyperfringe.optics.beer_lambert import per_um
from hyperfringe.regions import runs

DRY_BIN, WET_BIN = 10.0, 8.0  # cm-1; a chamber's fringes are the faster
MOST_BINS = 420
SCENES, LAST_SCENES = 48, 96  # of each round of learning
HELD_OUT = 8  # one pixel of so many, if there are ``PLENTY``
PLENTY = 128
# Before learning, in absorbance
OFFSET_SD = 0.05
SLOPE_SD = 0.0015
CURVE_SDS = {600.0: 0.001, 250.0: 0.0005}  # by their standard deviation in cm-1
WAVE_SD = 0.01
FREE_SD = 1.0  # of what the user asked to have removed


class Clues(NamedTuple):
    """What the other sources of examples have found."""

    silent: np.ndarray  # the points that are likely so
    fringe_free: np.ndarray  # the spectra without their free waves
    chamber: Chamber | None
    shows_medium: bool  # in full, since the background lacks it
    frequency: float  # of waves that are too fast for the sample itself, or zero
    k: np.ndarray | None = None  # at every point, if a study has learnt the matter


class ShapedFit(NamedTuple):
    method: Shaped
    kind: Kind
    setup: SetupFit
    changes: Changes
    unexplained: np.ndarray  # the binned spectra without what the examples' optics add


def fit_shaped(basis: Basis, spectra: np.ndarray, setup: Setup, clues: Clues) -> ShapedFit:
    bins = _bins(basis, clues.frequency)
    nu, binned = bins.centres, bins.mean(spectra)
    is_held = (np.arange(len(binned)) % HELD_OUT == 0) & (len(binned) >= PLENTY)
    medium = None if basis.medium is None else bins.mean(basis.medium)
    mounts = likely_mounts(setup, nu, medium, clues.chamber, clues.shows_medium)

    judged = binned[is_held] if is_held.any() else binned
    scenes, (curves, interferents) = make_scenes(nu, LAST_SCENES), _curves(basis, bins, clues)
    noises = noise_correlations(nu)

    def search(prior: MatterPrior) -> tuple[Task, Model]:
        task, first = Task(binned[~is_held], prior, scenes, noises), matter.first_matter(prior, rough_k)
        rivals = [learn_round(task, first_model(task, mount, first, curves), SCENES) for mount in mounts]
        best, _ = min(rivals, key=lambda rival: held_out_costs(rival[0], rival[1], judged).mean())
        return task, learn_round(task, best, SCENES)[0]

    is_wet, height = medium is not None, mounts[0].parameters["log_height"]
    fullest = _fullest(nu, bins.mean(clues.fringe_free), is_wet)
    rough_k = np.maximum(matter.rough_bands(nu, fullest), 1e-9) / (per_um(nu) * np.exp(height.mean + height.sd))
    if clues.k is not None:
        task, model = search(matter.held_at(nu, bins.mean(clues.k)))
    elif basis.reference.max() > 0:
        task, model = search(matter.reference_prior(nu, bins.mean(basis.reference), rough_k))
    else:
        task, model = _search_priors(search, nu, fullest, is_wet)
    prior = task.prior
    model, found = learn_round(task, learn_round(task, model, SCENES)[0], LAST_SCENES, is_last=True)

    estimator = make_estimator(prior, model, found, interferents)
    targets, amounts = estimator(binned), estimator.amounts(binned)
    is_full = amounts >= min(0.3, amounts.max())
    fitted = setup_fit(setup, model.mount, found, targets[is_full, nu.size])
    top, silent = np.percentile((binned - targets[:, : nu.size]).max(axis=1), 97), bins.within(clues.silent)
    method = Shaped(
        bins,
        basis.wavenumber,
        basis.used,
        estimator,
        _interferents(basis).astype(np.float32),
        np.zeros((0, nu.size)) if medium is None else (medium.imag * per_um(nu))[None],
        len(fitted.lengths),
        model.mount.is_enclosed,
        np.zeros(basis.wavenumber.size, np.float32),
        silent,
        float(LEFT_IN_SILENCE * top + OVER_NOISE * np.median(found.gaussians[-1].noise_sd)),
    )
    unexplained = binned - targets[:, : nu.size] + likely_curves(model, found, binned)
    kind, changes = _kind(model, nu, basis.wavenumber), likely_changes(prior, model, found, estimator)
    return ShapedFit(method, kind, fitted, changes, unexplained)


def _kind(model: Model, nu: np.ndarray, points: np.ndarray) -> Kind:
    mount = model.mount
    membrane = mount.parameters["membrane"].mean if "membrane" in mount.parameters else 0.0
    return Kind("shaped", mount.is_enclosed, mount.index, membrane, np.interp(points, nu, model.matter.k))


def _bins(basis: Basis, frequency: float) -> Bins:
    covered = sum(np.ptp(basis.wavenumber[run]) for run in runs(basis.wavenumber, basis.used))
    width = min(DRY_BIN if basis.medium is None else WET_BIN, 1.2 / max(frequency, 1e-9))
    return make_bins(basis.wavenumber, basis.used, max(width, covered / MOST_BINS))


def _fullest(nu: np.ndarray, binned: np.ndarray, is_wet: bool) -> np.ndarray:
    """The mean of the pixels with the highest bands. In a medium that is amide II, if they have it."""
    if is_wet:
        rows = np.vstack([matter.amide_shape(nu, AMIDE_II), water_absorbance(nu), polynomials(nu, 2)])
        near = np.abs(nu - 1520) < 90
        sizes = np.linalg.lstsq(rows[:, near].T, binned[:, near].T)[0][0]
    else:
        sizes = np.linalg.norm(matter.rough_bands(nu, binned), axis=1)
    return binned[sizes >= min(0.6 * np.percentile(sizes, 97), sizes.max())].mean(axis=0)


def _search_priors(
    search: Callable[[MatterPrior], tuple[Task, Model]], nu: np.ndarray, fullest: np.ndarray, is_wet: bool
) -> tuple[Task, Model]:
    """The raw spectra give a guess, since optics skew amide bands and a medium hides them. The matter decides."""
    is_likely = is_wet or matter.has_amide_bands(nu, fullest)  # a medium nearly always holds cells
    guess, other = matter.narrow_prior, matter.textbook_prior
    if is_likely:
        guess, other = other, guess
    task, model = search(guess(nu))
    return (task, model) if matter.is_protein(nu, model.matter.k) == is_likely else search(other(nu))


def _interferents(basis: Basis) -> np.ndarray:
    """The user's own, each with a highest value of 1. The examples hold the medium."""
    rows = basis.nuisance[1 + basis.order + basis.medium_absorbs :]
    return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)


def _curves(basis: Basis, bins: Bins, clues: Clues) -> tuple[Term, np.ndarray]:
    """What is removed beside the examples' optics; and the numbers of the interferents among its rows."""
    nu, interferents = bins.centres, bins.mean(_interferents(basis))
    asked = np.vstack([interferents, polynomials(nu, basis.order)[1:]])
    terms = [
        apart(asked, np.full(len(asked), FREE_SD**2)),
        apart(polynomials(nu, 1), np.array([OFFSET_SD, SLOPE_SD]) ** 2),
    ]
    terms += [alike(bumps(nu, width), sd**2) for width, sd in CURVE_SDS.items()]
    if clues.frequency:
        waves = bumps(nu, max(CURVE_SDS)) * np.exp(1j * clues.frequency * nu)
        terms.append(alike(np.vstack([waves.real, waves.imag]), WAVE_SD**2))
    return joined(*terms), np.arange(len(interferents))
