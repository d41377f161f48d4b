"""A first look at a chamber: how well its windows and some gap explain the spectra, as if cells were just more gap."""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.basis import polynomials, without
from hyperfringe.correction.exact.errors import EMPTY, Errors
from hyperfringe.correction.exact.layers import Optics, dimmed
from hyperfringe.correction.exact.sample import Sample
from hyperfringe.fitting.whitening import whitening
from hyperfringe.optics.beer_lambert import per_um
from hyperfringe.products import product

WEDGE = 0.025  # by which share the gap may at first differ over the image
WIDEST = 3.0  # um by which a pixel's gap may differ from its background's
CONE_DOUBT = 1.0  # of the fringes, at the highest wavenumber
SIZES = (0.7, 1.35)  # the candidates are coarse, so the fringes may be so much smaller or larger
SAY = 10.0  # what a pixel counts in cost, for each e-fold of its misfit
MOST_GAPS, APART = 9, 4  # the latter in steps; gaps that are nearer lead to the same fit


class Look(NamedTuple):
    """At the empty pixels, or at those with cells."""

    whitener: np.ndarray
    spectra: np.ndarray  # whitened, without their rough bands


def first_looks(sample: Sample, errors: Errors, medium: np.ndarray) -> list[Look]:
    """No candidate's cone is quite right, and that tells more and more towards high wavenumbers."""
    nu, rest = sample.space.bins.centres, sample.binned - np.outer(sample.amounts, sample.bands)
    smooth = np.vstack([polynomials(nu, 1), medium.imag * per_um(nu)])
    of_cone = np.diag((CONE_DOUBT * np.median(without(rest, smooth).std(axis=1)) * (nu / nu[-1]) ** 3) ** 2)
    looks = []
    for amount, pixels in ((0, sample.amounts < EMPTY), (2, sample.amounts >= EMPTY)):
        free = smooth if amount else smooth[:1]  # cells displace the medium
        whitener = whitening(errors.constant + amount**2 * errors.growing + of_cone, free).matrix.T
        looks.append(Look(whitener, (rest[pixels] @ whitener).astype(np.float32)))
    return looks


def gap_costs(optics: Optics, looks: list[Look], gaps: np.ndarray) -> np.ndarray:
    """Of each as the background's gap. They are evenly spaced."""
    filled, blank = dimmed(optics.stack.empty(gaps)[:, 0])[0], optics.background(gaps)[:, 0]
    reach = round(WIDEST / (gaps[1] - gaps[0])) * (optics.arrangement.background != "air")
    steps, blanks = np.arange(-reach, reach + 1), np.arange(gaps.size)[:, None]
    others = np.clip(blanks + steps, 0, gaps.size - 1)
    smallest = np.where((np.abs(steps) <= 1) & (optics.arrangement.background == "beside"), 0, SIZES[0]).astype(
        np.float32
    )
    misfits = []
    for whitener, spectra in looks:
        of_gaps, of_blanks = product(filled, whitener.T), product(blank, whitener.T)
        powers = np.vecdot(of_gaps, of_gaps)[others] + np.vecdot(of_blanks, of_blanks)[:, None]
        powers = np.maximum(powers - 2 * (of_blanks @ of_gaps.T)[blanks, others], 1e-6)
        overlaps = (spectra @ of_gaps.T)[:, others] - (spectra @ of_blanks.T)[..., None]
        sizes = np.minimum(np.maximum(overlaps / powers, smallest), SIZES[1])
        misfits.append(np.vecdot(spectra, spectra)[:, None] + (sizes * (sizes * powers - 2 * overlaps)).min(axis=-1))
    costs = SAY * np.log(np.maximum(np.vstack(misfits), 1))
    apart = ((gaps / gaps[:, None] - 1) / WEDGE).astype(np.float32) ** 2
    return np.sum([(cost + apart).min(axis=1) for cost in costs], axis=0)


def likely_gaps(gaps: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """There are several if the sample's fringes nearly cancel those of the background."""
    best = np.argsort(costs)[: MOST_GAPS * APART]
    return np.sort(gaps[best[costs[best] < costs.min() + SAY]])[::APART]
