"""How else the corrected spectra might be: under rival set-ups that fit alike, and within the fit's own errors."""

from dataclasses import replace

import numpy as np

from hyperfringe.correction.basis import Changes, polynomials, without
from hyperfringe.correction.exact.errors import EMPTY
from hyperfringe.correction.exact.layers import dimmed
from hyperfringe.correction.exact.sample import FULL
from hyperfringe.correction.exact.shared_slopes import shared_slopes
from hyperfringe.correction.exact.state import DRAWS, State

NUDGE = 0.02  # in standard deviations
IN_THE_BANDS = 75  # the percentile of the bins whose misfit counts; the worst are the tops of a few sharp bands


def with_rivals(leader: State, corrected: list[np.ndarray], costs: list[float], amounts: np.ndarray) -> State:
    """Each set-up has corrected the same pixels, at some cost for them all. The leader's is the lowest.

    What is wrong with a model is wrong in every pixel with sample, so those count as one in its probability.
    """
    behind = (np.array(costs) - min(costs)) / max(np.sum(amounts >= FULL), 1)
    shares = np.exp(-behind / 2) / np.exp(-behind / 2).sum()
    changes = np.sqrt(shares)[:, None, None] * (np.array(corrected) - corrected[behind.argmin()])
    return replace(leader, rivals=(*leader.rivals, *zip(*_shared_parts(changes, amounts), strict=True)))


def best_with_rivals(states: list[State]) -> State:
    """Of states of the same sample."""
    leader = min(states, key=lambda state: state.cost)
    corrected, costs = [state.corrected for state in states], [state.cost for state in states]
    return with_rivals(leader, corrected, costs, leader.sample.amounts)


def likely_changes(state: State) -> Changes:
    """The fit's own are widened by the ratio of its residuals to the noise (Birge's ratio).

    At worst all pixels err alike, and so count as one.
    """
    sample, amounts = state.sample, state.sample.amounts
    misfits = np.median(without(state.rest[sample.is_full], polynomials(state.layers.nu, 1)) ** 2, axis=0) / 0.455
    widening = np.clip(np.percentile(misfits / sample.noise, IN_THE_BANDS), 1, sample.is_full.sum())
    changes = _drawn(state) * np.sqrt(widening / DRAWS)
    shared, offset = _shared_parts(changes, amounts)
    pixels = np.resize(np.flatnonzero(sample.is_full), DRAWS)
    own = _level(changes[np.arange(DRAWS), pixels]) - amounts[pixels, None] * shared - offset
    others = np.reshape(state.rivals, (-1, 2, state.layers.nu.size))
    bands = amounts @ state.optics.chemistry(state.own) / (amounts @ amounts)
    return Changes(state.layers.nu, bands, own, np.r_[shared, others[:, 0]], np.r_[offset, others[:, 1]])


def _drawn(state: State) -> np.ndarray:
    """Changes of what the optics add, shaped (draws, pixels, bins). They are linear, so that no bound cuts them."""
    _, of_shared, of_own = state.posterior
    light, chemistry = state.optics.light(state.own), state.optics.chemistry(state.own)
    gain = dimmed(light.value)[1]
    slopes = shared_slopes(state.layers, state.optics, state.shared, state.own)
    model = np.stack([slopes.times(step) for step in of_shared], axis=1)
    model += of_own.swapaxes(0, 1) @ light.by_own * gain[:, None]
    moved = [
        state.layers.optics(state.shared + NUDGE * shared).chemistry(state.own + NUDGE * own)
        for shared, own in zip(of_shared, of_own, strict=True)
    ]
    return model.swapaxes(0, 1) - gain * (np.array(moved) - chemistry) / NUDGE


def _shared_parts(changes: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What grows with the amount, and what empty pixels show too."""
    is_empty = amounts < min(EMPTY, amounts.max())
    offset = _level(changes[:, is_empty].sum(axis=1) / max(is_empty.sum(), 1))
    return _level(amounts @ (changes - offset[:, None]) / (amounts @ amounts)), offset


def _level(rows: np.ndarray) -> np.ndarray:
    """Without their offset, which is removed afterwards anyway."""
    return rows - np.median(rows, axis=-1, keepdims=True)
