"""The learnt set-up as a ready table, and its use on a batch of spectra."""

from dataclasses import dataclass, replace

import numpy as np

from hyperfringe.correction.algebra import product
from hyperfringe.correction.basis import polynomials
from hyperfringe.correction.bins import Bins, Spreading
from hyperfringe.correction.exact.arrangement import DENSE, Own, Shared
from hyperfringe.correction.exact.errors import Whitener
from hyperfringe.correction.exact.layers import Optics, dimmed
from hyperfringe.correction.exact.matter import per_um
from hyperfringe.correction.exact.starts import Table, search
from hyperfringe.correction.exact.state import NOTHING, State
from hyperfringe.correction.fringes.adaptive.after_optics import ExactFit
from hyperfringe.optics.beer_lambert import CM_PER_UM

FADING = 20.0  # cm-1; what is skipped is as a rule opaque, and has no fringes
OPAQUE = 2.0  # absorbance, from which the model of a band is a guess and is faded out
# A pixel is not described if it leaves so many times the expected variance, and so much of the highest band.
ODD_MISFIT, LARGE = 12.0, 0.08


@dataclass(frozen=True)
class Layered:
    bins: Bins
    to_points: Spreading
    table: Table
    whitener: Whitener
    keeps_medium: bool
    has_kinds: bool  # of matter, such as two polymers
    curves: np.ndarray | None  # reads what spheres leave of the scattering

    @property
    def lengths(self) -> tuple[str, ...]:
        arrangement = self.table.optics.arrangement
        if arrangement.medium is not None:
            return "cell_height", "gap"
        return ("thickness",) if arrangement.has_faces else ("cell_height",) if arrangement.spheres == DENSE else ()

    def __call__(self, spectra: np.ndarray) -> ExactFit:
        optics, binned = self.table.optics, dimmed(self.bins.quick_mean(spectra))[0]
        fit = search(self.table, self.whitener, binned)
        own, model, chemistry = fit.own, optics.absorbance(fit.own), optics.chemistry(fit.own)
        medium = optics.medium_absorbance(own)
        darkest = np.maximum(model - medium, chemistry)
        added = medium + (model - medium - chemistry) * np.exp(-(np.maximum(darkest - OPAQUE, 0) ** 2))
        if self.keeps_medium:
            added -= medium

        scattering = None
        if self.curves is not None:
            added += self._curves(binned - dimmed(model)[0], optics.amounts(own))
            scattering = added - _without_spheres(optics, own)

        line, highest = polynomials(optics.nu, 1), dimmed(optics.bands.imag * per_um(optics.nu))[0].max()
        is_poor = ~(fit.misfit < ODD_MISFIT) & (_rms_beside(binned - dimmed(model)[0], line) > LARGE * highest)
        amplitude = np.sqrt(2) * _rms_beside(
            added if scattering is None else added - scattering,
            np.array([line[0], optics.filler.imag * per_um(optics.nu)]),
        )
        heights = np.where(optics.amounts(own) > NOTHING, own[:, Own.HEIGHT], 0)
        gaps = heights if optics.arrangement.medium is None else own[:, Own.BLANK] + own[:, Own.WIDENING]
        if not optics.arrangement.has_faces:
            gaps, amplitude, heights = 0 * gaps, 0 * amplitude, (optics.amounts(own) > NOTHING) * 2 * optics.radii(own)
        lengths = np.where(is_poor[:, None], np.nan, np.c_[heights, gaps][:, : len(self.lengths)])
        frequency = np.where(is_poor | (gaps == 0), np.nan, _frequency(optics, own, gaps))
        exact = ExactFit(
            self.to_points(added),
            frequency,
            amplitude,
            lengths,
            is_poor,
            None if scattering is None else scattering.std(axis=1),
        )
        if not self.has_kinds:
            return exact
        # A second material differs so much from the typical one that it would tilt its pixels' baselines.
        typical = optics.chemistry(own * (np.arange(own.shape[1]) < len(Own)))
        return exact._replace(special=self.to_points(np.clip(chemistry - typical, -OPAQUE, OPAQUE)))

    def _curves(self, rest: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        assert self.curves is not None
        white = product((rest - rest.mean(axis=1, keepdims=True)).astype(np.float32), self.whitener.rows)
        return amounts[:, None] ** 2 * product(white * self.whitener.factors(amounts) ** 2, self.curves)


def layered(state: State, has_kinds: bool) -> Layered:
    space, arrangement = state.sample.space, state.layers.arrangement
    to_points = space.bins.to_points(space.basis.wavenumber, FADING)
    curves = state.errors.curves(state.whitener) if arrangement.scatters else None
    return Layered(
        space.bins,
        to_points,
        state.table(),
        state.whitener,
        space.keeps_medium,
        has_kinds and arrangement.has_faces,
        curves,
    )


def _without_spheres(optics: Optics, own: np.ndarray) -> np.ndarray:
    """What the layer alone adds."""
    flat, layer = (
        own * (np.arange(own.shape[1]) != Own.SPHERES),
        replace(optics, arrangement=optics.arrangement._replace(spheres="")),
    )
    return layer.absorbance(flat) - layer.chemistry(flat)


def _frequency(optics: Optics, own: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """4 pi n d of all between the outer faces."""
    filler, shares = np.median(optics.filler.real), np.exp(optics.parameters[Shared.SHARE] + own[:, Own.SHARE])
    further = own[:, Own.HEIGHT] * shares * (optics.parameters[Shared.DRY_INDEX] - filler)
    return 4 * np.pi * CM_PER_UM * (filler * gaps + further)


def _rms_beside(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of what the rows cannot fit."""
    weights = np.einsum("pb,br->pr", values.astype(float), np.linalg.pinv(rows))
    return (values - np.einsum("pr,rb->pb", weights, rows)).std(axis=1)
