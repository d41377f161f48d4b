"""What a fitted state says of the sample: its parameters, where they contradict the user, and what they leave open."""

from dataclasses import replace

import numpy as np

from hyperfringe.correction.flat.model import Own, Shared
from hyperfringe.correction.flat.state import State
from hyperfringe.correction.records import Chamber, Changes, Description, Finding, Kind
from hyperfringe.correction.rows import polynomials, without
from hyperfringe.correction.sample import EMPTY, is_full
from hyperfringe.correction.setup import Setup, in_words
from hyperfringe.fitting.own import evaluate, normal_equations
from hyperfringe.fitting.solver import equations

DRAWS = 24
THICKNESS_OFF = 1.5  # the factor by which a fitted thickness contradicts a stated one, as no microtome does
INDEX_OFF = 1.12  # and the same of an index
OPEN_ON_A_MIRROR = (
    "On a mirror the bands depend on the thickness, which these spectra tell only roughly. It shows in how pixels "
    "differ, so measure an image of some hundred pixels over which it varies."
)
NO_EMPTY_PIXEL = "No pixel is free of cells, so the spectra cannot tell the windows from the cells."


def describe(state: State, rivals: list[State], setup: Setup) -> Description:
    """``rivals`` are the last states that were weighed against each other, the best first."""
    geometry, chamber, is_wet = state.geometry, chamber_of(state), state.geometry.medium is not None
    errors, changes = _posterior(state, rivals)
    warnings = _contradictions(state, setup)
    # On a mirror only pixels that were held out tell a thickness.
    is_vague = np.linalg.norm(changes.shared) > 0.12 * np.linalg.norm(changes.bands) or len(rivals[0].held_out) < 12
    if geometry.reflects and is_vague:
        warnings.append(OPEN_ON_A_MIRROR)
    if is_wet and is_full(state.amounts).all() and setup.windows is None:
        warnings.append(NO_EMPTY_PIXEL)
    kind = Kind("channel" if is_wet else "layer", is_wet, chamber.support, chamber.membrane)
    sample = "cells in their medium" if is_wet else "a layer"
    assumed = in_words(sample, geometry.reflects, geometry.is_enclosed, chamber.support, chamber.membrane)
    lengths, is_checked = ("cell_height", "gap") if is_wet else ("thickness",), OPEN_ON_A_MIRROR not in warnings
    return Description(kind, lengths, _findings(state, errors), tuple(warnings), assumed, changes, is_checked)


def chamber_of(state: State) -> Chamber:
    slant, *_, factor, membrane = state.shared[: Shared.DEPTH].tolist()
    blank, widening = np.median(state.own[:, [Own.BLANK, Own.WIDENING]], axis=0).tolist()
    support, spread = float(np.median(state.geometry.support.real)), float(state.own[:, Own.WIDENING].std())
    return Chamber(factor * support, membrane, slant, state.geometry.background, blank, widening, spread)


def _findings(state: State, errors: np.ndarray) -> tuple[Finding, ...]:
    """Each with its standard error, which holds if the model does."""
    geometry, values, height = state.geometry, state.shared, np.median(state.own[is_full(state.amounts), Own.HEIGHT])
    # The bands fix the product of height and strength, so the strength's error is that of all heights together.
    rows = [
        (
            "Typical thickness" if geometry.medium is None else "Typical cell height",
            height,
            height * errors[Shared.STRENGTH],
            "um",
        )
    ]
    if Shared.SUPPORT in geometry.prior.free and not geometry.reflects:
        index = np.median(geometry.support.real) * np.array([values[Shared.SUPPORT], errors[Shared.SUPPORT]])
        rows.append((f"Index of the {'windows' if geometry.is_enclosed else 'substrate'}", index[0], index[1], ""))
    if values[Shared.MEMBRANE]:
        rows.append(("Membrane", values[Shared.MEMBRANE], errors[Shared.MEMBRANE], "um"))
    angle, steeper = np.degrees(np.arcsin(np.sqrt(values[Shared.SLANT] + np.array([0, errors[Shared.SLANT]]))))
    percent = 100 * np.exp(values[Shared.SHARE])
    rows += [
        ("Mean angle of the light", angle, steeper - angle, "degrees"),
        ("Index of the dry matter", values[Shared.DRY_INDEX], errors[Shared.DRY_INDEX], ""),
        ("Share of dry matter", percent, percent * errors[Shared.SHARE], "%"),
    ]
    return tuple(Finding(name, float(value), float(error), units) for name, value, error, units in rows)


def _contradictions(state: State, setup: Setup) -> list[str]:
    geometry, factor, said = state.geometry, state.shared[Shared.SUPPORT], []
    thickness, key = (
        np.median(state.optics.gaps(state.own)[is_full(state.amounts)]),
        "windows" if geometry.is_enclosed else "substrate",
    )
    # Windows that match the medium make no fringes, and so tell only how the gap changes.
    has_fringes = geometry.medium is None or np.median(np.abs(geometry.support - geometry.medium)) > 0.3
    if setup.thickness and has_fringes and abs(np.log(thickness / setup.thickness)) > np.log(THICKNESS_OFF):
        said.append(f"setup.thickness is {setup.thickness:g} um, but the spectra show {thickness:.3g} um.")
    if getattr(setup, key) and abs(np.log(factor)) > np.log(INDEX_OFF):
        index = np.median(geometry.support.real)
        said.append(f"setup.{key} has the index {index:.2f}, but the spectra draw it to {index * factor:.2f}.")
    if geometry.medium is not None and setup.ratioed_against not in (None, geometry.background):
        said.append(
            f"setup.ratioed_against is {setup.ratioed_against!r}, but the spectra show {geometry.background!r}."
        )
    return said


def _posterior(state: State, rivals: list[State]) -> tuple[np.ndarray, Changes]:
    """The shared unknowns' standard errors, and how else the corrected spectra might be.

    The fit's own changes are widened by the ratio of its residuals to the noise (Birge's ratio). At worst all pixels
    err alike, and so count as one. That is also how they weigh the rivals.
    """
    random, prior, full = np.random.default_rng(0), state.own_prior, np.flatnonzero(is_full(state.amounts))
    fit = evaluate(state.residuals(state.shared), prior, state.own, np.arange(len(state.own)))
    hessian, _, responses = equations(state, state.shared, fit)

    def draws(precision: np.ndarray) -> np.ndarray:
        return np.linalg.solve(np.linalg.cholesky(precision).mT, random.standard_normal((*precision.shape[:-1], DRAWS)))

    of_shared = draws(hessian)
    of_own, corrected = responses @ of_shared, state.corrected
    of_own[:, prior.free] += draws(normal_equations(fit, prior)[0])
    nudged = [  # a fiftieth of the way, so that no bound cuts them
        replace(state, shared=state.shared + shared / 50, own=state.own + own / 50).corrected
        for shared, own in zip(of_shared.T, np.moveaxis(of_own, -1, 0), strict=True)
    ]
    misfits = np.median(without(state.rest[full], polynomials(state.geometry.nu, 1)) ** 2, axis=0) / 0.455
    changes = (
        50
        * (nudged - corrected)
        * np.sqrt(np.clip(np.percentile(misfits / state.sample.noise, 75), 1, full.size) / DRAWS)
    )
    shared, offset = _in_common(changes, state.amounts)
    pixels = np.resize(full, DRAWS)
    own = changes[np.arange(DRAWS), pixels] - state.amounts[pixels, None] * shared - offset

    odds = np.exp([one.evidence - rivals[0].evidence for one in rivals])
    apart = np.sqrt(odds / odds.sum())[:, None, None] * ([one.corrected for one in rivals] - rivals[0].corrected)
    by_rivals = _in_common(apart, rivals[0].amounts)
    bands = state.amounts @ state.optics.chemistry(state.own) / (state.amounts @ state.amounts)
    found = Changes(state.geometry.nu, bands, own, np.r_[shared, by_rivals[0]], np.r_[offset, by_rivals[1]])
    return np.sqrt(np.linalg.inv(hessian).diagonal()), found


def _in_common(changes: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of changes shaped (draws, pixels, bins): what grows with the amount, and what empty pixels show too."""
    is_empty = amounts < min(EMPTY, amounts.max())
    offset = changes[:, is_empty].sum(axis=1) / max(is_empty.sum(), 1)
    return amounts @ (changes - offset[:, None]) / (amounts @ amounts), offset
