"""A first look at a chamber: how well its windows and some gap explain the spectra, as if cells were just more gap."""

from dataclasses import replace

import numpy as np

from hyperfringe.correction.flat.model import Geometry, Optics, soft_clip
from hyperfringe.correction.flat.pixels import PHASE_STEP, um_a_radian
from hyperfringe.correction.flat.priors import WEDGE, with_thickness
from hyperfringe.correction.flat.state import State
from hyperfringe.correction.rows import bumps, without
from hyperfringe.correction.sample import EMPTY, Sample
from hyperfringe.correction.waves.family import window_waves
from hyperfringe.fitting.process import Process, maximize_evidence
from hyperfringe.fitting.variances import alike, joined
from hyperfringe.optics.beer_lambert import CM_PER_UM

SPACERS = (3.0, 28.0)  # um; thicker water passes no light at most bands
USUAL_GAP = 9.0  # um
WIDEST = 3.0  # um by which a pixel's gap may differ from its background's
SIZES = (0.7, 1.35)  # the geometries are coarse, so the fringes may be so much smaller or larger
SAY = 10.0  # what a pixel counts in cost, for each e-fold of its misfit


def without_windows(sample: Sample) -> np.ndarray:
    """The spectra roughly without fringes, as waves of every frequency through the medium. Bands avoid silence."""
    assert sample.medium is not None
    nu, size = sample.nu, np.median(without(sample.spectra[:48], sample.free_rows).std(axis=1))
    frequencies = np.arange(4 * np.pi * CM_PER_UM * SPACERS[0], 1.5 / sample.bins.width, np.pi / np.ptp(nu))
    fringes = window_waves(nu, sample.medium, frequencies, np.full(frequencies.size, size**2 / 10))
    bands = joined(
        *(alike(bumps(nu, width) * ~sample.silent, size**2 / 4, together=2) for width in (12.0, 40.0, 120.0))
    )
    process = maximize_evidence(
        Process(sample.free, {"fringes": fringes, "bands": bands}, sample.noise, sample.noise), sample.spectra[:48], 4
    )
    return sample.spectra - process.expected("fringes", sample.spectra)


def likely_chambers(first: State, geometries: list[Geometry], stated: float | None) -> list[Geometry]:
    """Each with its best gap, and the best first. Other gaps that are as good for that one follow it."""
    low, high = (0.65 * stated, 1.45 * stated + 1) if stated else SPACERS
    gaps, usual = np.arange(low, high, PHASE_STEP * um_a_radian(first.geometry.nu)), stated or USUAL_GAP
    looks = _looks(first)
    costs = np.array([_gap_costs(with_thickness(one, usual), looks, gaps) for one in geometries])
    costs += (np.log(gaps / usual) / (0.12 if stated else 1)) ** 2
    best, *others = np.argsort(costs.min(axis=1), kind="stable")
    rivals = [gaps[costs[best].argmin()]]
    for gap in gaps[np.argsort(costs[best])[: np.sum(costs[best] < costs.min() + SAY)]]:
        rivals += [gap] if np.abs(gap - rivals).min() > 2 * WEDGE * gap + 0.3 else []
    pairs = [*((best, gap) for gap in rivals[:3]), *((number, gaps[costs[number].argmin()]) for number in others)]
    return [with_thickness(geometries[number], gap) for number, gap in pairs]


def _looks(first: State) -> list[tuple[Process, np.ndarray]]:
    """At the empty pixels and at the others, without their rough bands. No geometry's cone is quite right."""
    sample, process, nu = first.sample, first.process, first.geometry.nu
    rest = sample.spectra - np.outer(first.amounts, first.bands)
    noise = process.noise + (np.median(without(rest, sample.free_rows).std(axis=1)) * (nu / nu[-1]) ** 3) ** 2
    bands, looks = process.terms["bands"], []
    for factor, free, pixels in ((0.01, process.free, first.amounts < EMPTY), (4, sample.free, first.amounts >= EMPTY)):
        loose = replace(process, free=free, noise=noise).with_term(
            "bands", bands.with_variances(factor * bands.variances)
        )
        looks.append((loose, loose.whiten(rest[pixels])))
    return looks


def _bare(geometry: Geometry) -> Optics:
    assert geometry.medium is not None
    return Optics(geometry, geometry.prior.mean, geometry.medium, 0j * geometry.nu[None])


def _gap_costs(geometry: Geometry, looks: list[tuple[Process, np.ndarray]], gaps: np.ndarray) -> np.ndarray:
    """Of each of some evenly spaced gaps as the background's."""
    optics, reach = _bare(geometry), round(WIDEST / (gaps[1] - gaps[0])) * (geometry.background != "air")
    filled, blank = soft_clip(optics.stack.empty(gaps)[:, 0]), optics.background(gaps)[:, 0]
    steps, blanks = np.arange(-reach, reach + 1), np.arange(gaps.size)[:, None]
    others, costs = np.clip(blanks + steps, 0, gaps.size - 1), []
    smallest = np.where((np.abs(steps) <= 1) & (geometry.background == "beside"), 0, SIZES[0]).astype(np.float32)
    for process, white in looks:
        of_gaps, of_blanks = filled @ process.whitener.T, blank @ process.whitener.T
        powers = np.vecdot(of_gaps, of_gaps)[others] + np.vecdot(of_blanks, of_blanks)[:, None]
        powers = np.maximum(powers - 2 * (of_blanks @ of_gaps.T)[blanks, others], 1e-6)
        overlaps = (white @ of_gaps.T)[:, others] - (white @ of_blanks.T)[..., None]
        sizes = np.minimum(np.maximum(overlaps / powers, smallest), SIZES[1])
        misfits = np.vecdot(white, white)[:, None] + (sizes * (sizes * powers - 2 * overlaps)).min(axis=-1)
        costs.extend(SAY * np.log(np.maximum(misfits, 1)))
    apart = ((gaps / gaps[:, None] - 1) / WEDGE).astype(np.float32) ** 2
    return np.sum([(cost + apart).min(axis=1) for cost in costs], axis=0)
