"""Fit what a channel's pixels share: Gauss-Newton steps from which each pixel's own unknowns are eliminated."""

from dataclasses import replace
from typing import Any

import numpy as np

from hyperfringe.correction.fringes.adaptive.cavity.kernels import (
    AMOUNT,
    GAP,
    HEIGHT,
    THINNEST,
    Channel,
    Pixels,
    Work,
    differentiate,
    evaluate,
    fit_channel,
    make_work,
    normal_equations,
    weigh,
)
from hyperfringe.correction.fringes.adaptive.cavity.model import GEOMETRY_DEVIATIONS, Geometry, Model, Shared
from hyperfringe.correction.fringes.adaptive.cavity.optics import (
    BY_DAMPING,
    BY_PHASE,
    VALUE,
    Optics,
    split,
)
from hyperfringe.correction.fringes.adaptive.cavity.starts import absorbance
from hyperfringe.optics.beer_lambert import CM_PER_UM

SETTLED = 0.003  # of the log cost of each value
NUDGE = 1e-4  # for finite differences


def total_cost(model: Model, pixels: Pixels) -> float:
    """A pixel counts by the log of its cost, so one that fits poorly counts less."""
    size, departures = model.noise.size, model.shared.departures
    return float(size * np.log(size / 2 + pixels.cost).sum() + departures @ departures)


def refine(model: Model, binned: np.ndarray, pixels: Pixels, steps: int) -> tuple[Model, Pixels]:
    """By Levenberg and Marquardt's rule. The errors that are expected of the model stay as they were at the start."""
    channel, damping = model.channel(), 1.0
    for _ in range(steps):
        system, gradient, responses = _reduced_equations(model.shared, channel, binned, pixels)
        before = total_cost(model, pixels)
        for _ in range(4):
            step = np.linalg.solve(system + damping * np.eye(gradient.size), gradient)
            moved, starts = replace(model, shared=model.shared.moved(step)), pixels.unknowns - responses @ step
            starts[:, HEIGHT] = np.clip(starts[:, HEIGHT], THINNEST, starts[:, GAP])
            trial = channel._replace(optics=moved.shared.optics(), reference=split(moved.shared.reference))
            fitted = fit_channel(binned, starts, pixels.amounts, trial, None)
            if total_cost(moved, fitted) < before:
                model, channel, pixels, damping = moved, trial, fitted, damping / 4
                break
            damping = 10 * damping + 10
        if before - total_cost(model, pixels) < SETTLED * binned.size:
            break
    return model, pixels


def _reduced_equations(shared: Shared, channel: Channel, binned: np.ndarray, pixels: Pixels) -> tuple[np.ndarray, ...]:
    """The normal equations of the shared unknowns, and how each pixel's own respond to a step of those."""
    system, gradient = np.eye(shared.departures.size), -shared.departures
    nudged, work, responses = _nudged(shared), make_work(channel), []
    for values, x, amount, weight in zip(
        binned, pixels.unknowns, pixels.amounts, 1 / (0.5 + pixels.cost / binned.shape[1]), strict=True
    ):
        weigh(channel, amount, work)
        evaluate(channel, values, x, work)
        differentiate(channel, x.size, work)
        local, pull = normal_equations(channel, x, amount, work.slopes, work.rest)
        slopes = _shared_slopes(shared, nudged, x, work) * work.weights
        coupling = work.slopes @ slopes.T
        responses.append(np.linalg.solve(local, coupling))
        system += weight * (slopes @ slopes.T - coupling.T @ responses[-1])
        gradient = gradient + weight * (slopes @ work.rest - pull @ responses[-1])
    # More of a weaker reference would be the same, so the mean amount is held.
    held = np.mean(responses, axis=0)[AMOUNT]
    return system + 1e8 * np.outer(held, held), gradient, np.array(responses)


def residuals(model: Model, binned: np.ndarray, pixels: Pixels) -> np.ndarray:
    channel = model.channel()
    work, rests = make_work(channel), np.empty_like(binned)
    weigh(channel, 0.0, work)
    for rest, values, x in zip(rests, binned, pixels.unknowns, strict=True):
        evaluate(channel, values, x, work)
        rest[:] = work.rest / work.weights
    return rests


def _nudged(shared: Shared) -> list[Optics]:
    """The optics with each part of the geometry a little changed, then the medium's n and k, then the window's."""
    changes: list[dict[str, Any]] = [
        {"geometry": Geometry(*(shared.geometry + step))} for step in NUDGE * np.diag(GEOMETRY_DEVIATIONS)[:-1]
    ]
    changes += [{name: getattr(shared, name) + NUDGE * unit} for name in ("medium", "window") for unit in (1, 1j)]
    return [replace(shared, **change).optics() for change in changes]


def _shared_slopes(shared: Shared, nudged: list[Optics], x: np.ndarray, work: Work) -> np.ndarray:
    sample, model = work.sample, work.model
    slopes = (np.array([absorbance(optics, x, sample)[VALUE] for optics in nudged]) - model[VALUE]) / NUDGE
    # The slope along a complex row is the real part of that row times these.
    by_sample = model[BY_PHASE] - 1j * model[BY_DAMPING]
    by_medium, by_window = slopes[-4::2] - 1j * slopes[-3::2]
    by_medium -= by_sample * x[AMOUNT] * shared.geometry.displaced * 2 * np.pi * CM_PER_UM * shared.nu
    return np.vstack(
        [
            slopes[:-4],
            (by_sample * shared.replacing).real * x[AMOUNT] * GEOMETRY_DEVIATIONS[-1],
            (by_medium * shared.medium_rows).real,
            (by_window * shared.window_rows).real,
            (by_sample * x[AMOUNT] * shared.matter_rows).real,
        ]
    )
