"""Plane layers from top to bottom: the search, the last steps of the best state, and its fit of any spectrum."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.bins import Bins
from hyperfringe.correction.flat.findings import chamber_of, describe
from hyperfringe.correction.flat.learning import improve, renew
from hyperfringe.correction.flat.model import NOTHING, Own, Shared, soft_clip
from hyperfringe.correction.flat.pixels import Pixels
from hyperfringe.correction.flat.search import best_of, chamber_starts, evidence_for_faces, layer_starts
from hyperfringe.correction.flat.state import State
from hyperfringe.correction.records import Chamber, Description, Entry, Solved
from hyperfringe.correction.rows import polynomials, without
from hyperfringe.correction.sample import Sample, is_full, relative
from hyperfringe.correction.setup import Setup
from hyperfringe.fitting.own import Prior
from hyperfringe.optics.beer_lambert import CM_PER_UM, per_um

TO_LEARN = 40  # pixels with sample that teach the best state
OPAQUE = 2.0  # absorbance, from which the model of a band is a guess and is faded out
ODD_MISFIT = 12.0  # times the expected variance: a pixel that the model does not describe
LARGE = 0.08  # of the highest band; such a pixel is flagged if it also leaves so much
FACES_SHOW = 3.0  # the log evidence of a typical pixel: odds of twenty to one
DRIFT = 0.4  # um; the least standard deviation of a gap in frames to come


@dataclass(frozen=True)
class FlatModel:
    """What it removes is what the optics add, and the medium. The baseline is left to a later step."""

    bins: Bins
    pixels: Pixels
    slanting: float  # the factor on the bands that is left in them
    keeps_medium: bool  # since it was only guessed at

    def __call__(self, spectra: np.ndarray) -> Solved:
        optics, nu = self.pixels.optics, self.bins.nu
        clipped, is_wet = soft_clip(spectra), optics.geometry.medium is not None
        fit = self.pixels.search(clipped, np.zeros((0, self.pixels.prior.mean.size)))
        for _ in range(2):  # Huber's fit, so that a rare band bends no optics
            odd = self.pixels.process.outliers(clipped - soft_clip(fit.model))
            if (again := odd.any(axis=1)).any():
                for old, new in zip(fit, self.pixels.search((clipped - odd)[again], fit.own[again]), strict=True):
                    old[again] = new
        rest, own = clipped - soft_clip(fit.model), fit.own
        chemistry, medium = self.slanting * optics.chemistry(own), optics.medium_absorbance(own)
        fading = np.exp(-(np.maximum(np.maximum(fit.model - medium, chemistry) - OPAQUE, 0) ** 2))
        removed = (fit.model - medium - chemistry) * fading + medium * (not self.keeps_medium)

        highest = soft_clip(optics.matter[0].imag * per_um(nu)).max()
        is_poor = ~(fit.misfit < ODD_MISFIT) & ~(without(rest, polynomials(nu, 1)).std(axis=1) < LARGE * highest)
        heights, filler = own[:, Own.HEIGHT] * (optics.amounts(own) > NOTHING), np.median(optics.filler.real)
        further = heights * optics.shares(own)[:, 0] * (optics.parameters[Shared.DRY_INDEX] - filler)
        lengths = [heights, optics.gaps(own)] if is_wet else [heights]
        frequencies = 4 * np.pi * CM_PER_UM * (filler * lengths[-1] + further)
        figures = np.column_stack([frequencies, *lengths])
        return Solved(self.bins.across(removed), spectra[:, :0], figures, is_poor)


class FlatFit(NamedTuple):
    model: FlatModel
    description: Description
    chamber: Chamber
    evidence: float
    is_usual: bool  # its matter is like that of real layers, or its cells show plane faces
    log: tuple[Entry, ...]


def first_layers(sample: Sample, fringe_free: np.ndarray, setup: Setup, seen: float) -> list[State]:
    clipped = replace(sample, spectra=soft_clip(sample.spectra))
    return layer_starts(clipped, fringe_free, _coverage(sample), setup, seen)


def fit_layer(sample: Sample, setup: Setup, starts: list[State]) -> FlatFit:
    """On a mirror the right thickness shows in how few modes then explain the pixels, and those settle slowly."""
    counts = (len(starts), len(starts)) if starts[0].geometry.reflects else (3, 2)
    clipped = replace(sample, spectra=soft_clip(sample.spectra))
    return _finish(best_of(starts, counts), clipped, _coverage(sample), setup)


def fit_chamber(sample: Sample, setup: Setup) -> FlatFit:
    sample = replace(sample, spectra=soft_clip(sample.spectra))
    starts, amounts = chamber_starts(sample, setup)
    return _finish(best_of(starts, (4, 3)), sample, amounts, setup)


def is_usual(state: State) -> bool:
    """A layer under 0.7 um, or with a k over 0.45, can mimic any curve. Flat cells must show their faces."""
    if state.geometry.medium is not None:
        return evidence_for_faces(state) > FACES_SHOW
    own = np.median(state.own[is_full(state.amounts)], axis=0, keepdims=True)
    return bool(0.7 < own[0, Own.HEIGHT] > (state.optics.chemistry(own) / per_um(state.geometry.nu)).max() / 0.45)


def _coverage(sample: Sample) -> np.ndarray:
    """The amount of a dry layer. Fringes count too, and the root is taken, since some materials hardly absorb."""
    clear = ~sample.is_air
    sizes = np.sqrt(np.abs(without(soft_clip(sample.spectra)[:, clear], polynomials(sample.nu[clear], 1))).mean(axis=1))
    return relative(sizes * (sizes > 0.3 * np.percentile(sizes, 97)))


def _finish(rivals: list[State], sample: Sample, amounts: np.ndarray, setup: Setup) -> FlatFit:
    state = renew(rivals[0], sample, amounts, TO_LEARN, holds_out=len(sample.spectra) > 2 * TO_LEARN)
    for _ in range(3 if state.geometry.reflects else 1):
        state = improve(state)
    state = improve(state, steps=10)
    log = tuple(
        _entry(one, stage) for one, stage in [*((one, "weighed") for one in rivals), (state, "fitted to the end")]
    )

    # Pixels outside the sample may be thicker, and frames to come may have another gap.
    mean, sd, low, high = np.array(state.prior)
    high[Own.HEIGHT] *= 1.5 if state.geometry.medium is None and not state.geometry.reflects else 1
    if state.geometry.medium is not None:
        drifting = Own.WIDENING if Own.WIDENING in state.prior.free else Own.BLANK
        sd[drifting] = max(sd[drifting], DRIFT)
    # Slanted rays make all bands a little taller. A dry layer hardly tells by how much, so a guess is not removed.
    index = 1 + np.exp(state.shared[Shared.SHARE]) * (state.shared[Shared.DRY_INDEX] - 1)
    slanting = (
        (1 - state.shared[Shared.SLANT] / index**2) ** -0.5
        if state.geometry.medium is None and not setup.aperture
        else 1
    )
    is_flat = is_usual(state if state.geometry.medium is None else rivals[0])
    model = FlatModel(
        sample.bins,
        Pixels(state.optics, Prior(mean, sd, low, high), state.process),
        float(slanting),
        sample.axis.keeps_medium,
    )
    return FlatFit(model, describe(state, rivals, setup), chamber_of(state), state.evidence, is_flat, log)


def _entry(state: State, stage: str) -> Entry:
    assert state.solution is not None
    height, steps = np.median(state.own[is_full(state.amounts), Own.HEIGHT]), len(state.solution.costs) - 1
    outcome = f"{stage}; {'converged' if state.solution.converged else 'not converged'} after {steps} steps"
    return Entry("flat", f"{height:.2f} um, {state.geometry.name}", state.evidence, len(state.held_out), outcome)
