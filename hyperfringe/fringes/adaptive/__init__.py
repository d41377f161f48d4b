"""The adaptive method: a model of chemistry, fringes and noise is learnt from a sample, then fitted to each pixel."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hyperfringe.errors import HyperfringeError
from hyperfringe.fringes.adaptive.bins import make_bins
from hyperfringe.fringes.adaptive.cavity import InCavity, learn_cavity
from hyperfringe.fringes.adaptive.corrector import make_corrector
from hyperfringe.fringes.adaptive.levels import MOSTLY_FRINGED, learn_levels
from hyperfringe.fringes.adaptive.model import Space
from hyperfringe.fringes.adaptive.survey import Survey, closer_look, first_look, silent_points
from hyperfringe.fringes.basis import Basis, Method
from hyperfringe.fringes.periodogram import clearest_window, dominant_sinusoid
from hyperfringe.optics import absorbance_from_k, refractive_index
from hyperfringe.regions import describe, runs

BIN_WIDTH, USUAL_BINS, MOST_BINS, FEWEST_BINS = 8.0, 420, 1000, 24
FEWEST_PERIODS, SURELY_A_FRINGE = 1.5, 8.0  # periods over the range
WATER_EVIDENCE = 15.0  # in -2 log likelihood, for each pixel
SHORTEST_SILENCE = 200.0  # cm-1 in all
ENOUGH_FOR_A_REFERENCE = 16  # spectra; the mean of fewer holds too much of each one's own fringes


class Learnt(NamedTuple):
    method: Method
    reference: np.ndarray
    silent: np.ndarray
    notes: tuple[str, ...]


def adaptive(
    basis: Basis, spectra: np.ndarray, has_reference: bool, min_frequency: float | None, max_frequency: float | None
) -> Learnt:
    """``spectra`` are the sample's sound ones. An empty ``basis.silent`` asks for the silent regions to be found."""
    spectra = spectra if len(spectra) else np.zeros((1, basis.wavenumber.size), np.float32)
    space, notes = _space(basis, spectra, min_frequency, max_frequency)
    first = first_look(space, spectra)
    if basis.medium is None and first.fringed > 0.1 and (wet := _in_water(space, spectra, first)):
        space, first = wet
        notes.append(
            "The fringes fade and shift as they do in water, and were fitted so. "
            "To remove the water's own spectrum too, set medium to water."
        )
    channel = learn_cavity(
        space, spectra, first, basis.silent if basis.silent.any() else silent_points(space, first.level)
    )
    if channel:
        spectra = channel[2]
        first = first_look(space, spectra)
    space = _doubting_slow_waves(space, first) if min_frequency is None else space
    if not (has_reference and basis.silent.any()):
        first = closer_look(space, spectra, first)
    silent = basis.silent if basis.silent.any() else silent_points(space, first.level)
    nu = basis.wavenumber
    doubtful = bool(sum(np.ptp(nu[run]) for run in runs(nu, silent)) < SHORTEST_SILENCE)
    if doubtful:
        notes.append(
            f"The range {describe([nu[[0, -1]].tolist()])} is too short to tell fringes from bands: less than "
            f"{SHORTEST_SILENCE:g} cm-1 of it is free of bands. Every spectrum is flagged. Use a wider range."
        )
    reference = basis.reference if has_reference else _straight_in(silent, nu, first.reference)
    if has_reference or len(spectra) >= ENOUGH_FOR_A_REFERENCE:
        method = learn_levels(space, spectra, reference, first)
    else:
        method = make_corrector(
            space, [first.level], space.basis.nuisance, reference, first.scale_reader, np.zeros(0), first.terms
        )
    method.nuisance[len(basis.nuisance) :] = 0  # water that was only guessed at stays in the spectra
    method = replace(method, doubtful=doubtful)
    return Learnt(InCavity(*channel[:2], method.used, method) if channel else method, reference, silent, tuple(notes))


def _in_water(space: Space, spectra: np.ndarray, dry: Survey) -> tuple[Space, Survey] | None:
    """The same look with water as the medium, if that explains the spectra far better."""
    basis = space.basis
    water = refractive_index("water", np.maximum(basis.wavenumber, 1))
    nuisance = np.vstack([basis.nuisance, absorbance_from_k(basis.wavenumber, water.imag, 1.0)])
    space = replace(space, basis=replace(basis, medium=water, nuisance=nuisance, medium_row=len(basis.nuisance)))
    wet = first_look(space, spectra)
    return (space, wet) if wet.shared and dry.unexplained - wet.unexplained > WATER_EVIDENCE else None


def _doubting_slow_waves(space: Space, first: Survey) -> Space:
    """A slow wave fits any curved baseline, so one far slower than those that stood out needs far more evidence."""
    seen = np.percentile(first.frequencies, 40) if first.fringed > MOSTLY_FRINGED else np.inf
    return replace(space, slow=min(0.4 * seen, SURELY_A_FRINGE * space.one_period))


def _straight_in(silent: np.ndarray, nu: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Or else what is left of a fringe that all pixels share would pass for chemistry."""
    straightened = reference.copy()
    for run in runs(nu, silent):
        if run.stop - run.start > 2:
            straightened[run] = np.polynomial.Polynomial.fit(nu[run], reference[run], 1)(nu[run])
    return straightened


def _space(basis: Basis, spectra: np.ndarray, lowest: float | None, highest: float | None) -> tuple[Space, list[str]]:
    """Bins narrow enough for the fastest fringe in sight, and the frequencies that they can show."""
    nu, notes = basis.wavenumber[basis.used], []
    covered = sum(np.ptp(basis.wavenumber[run]) for run in runs(basis.wavenumber, basis.used))
    fastest = highest or _fastest_fringe(nu, spectra[:6, basis.used])
    width = max(min(max(BIN_WIDTH, covered / USUAL_BINS), 1.2 / max(fastest, 1e-9)), covered / MOST_BINS)
    bins = make_bins(basis.wavenumber, basis.used, min(width, covered / (2 * FEWEST_BINS)))
    space = Space(basis, bins, (0, 0))
    if len(bins) >= FEWEST_BINS:
        limits = (lowest or FEWEST_PERIODS * space.one_period, min(highest or np.inf, 0.6 * np.pi / bins.width))
        space = replace(space, limits=limits)
    if space.limits[1] - space.limits[0] < 2 * space.one_period:
        raise HyperfringeError(
            f"The range {describe([nu[[0, -1]].tolist()])}, with {nu.size} points, is too short to tell fringes from "
            "bands. Use a wider range, or widen the one from min_frequency to max_frequency."
        )
    if fastest > space.limits[1]:
        notes.append(
            f"Fringes with a period under {2 * np.pi / space.limits[1]:.2g} cm-1 are too fast to be removed over this "
            f"range, and {2 * np.pi / fastest:.2g} cm-1 was seen or asked for. Crop the range, or smooth them away."
        )
    return space, notes


def _fastest_fringe(nu: np.ndarray, spectra: np.ndarray) -> float:
    window = clearest_window(nu, spectra, edges=5)
    if nu[window].size < 24:
        return 0.0
    found = dominant_sinusoid(nu[window], spectra[:, window])
    clear = found.is_fringe & (found.amplitude > np.diff(spectra[:, window], 4).std(axis=1) / np.sqrt(70))
    return float(found.frequency[clear].max(initial=0))
