"""Fit what a channel's pixels share: Gauss-Newton steps from which each pixel's own unknowns are eliminated."""

from dataclasses import replace
from typing import Any

import numpy as np

from hyperfringe.correction.fringes.adaptive.cavity.fitting import (
    WITH_SLOPES,
    WITH_VALUE,
    Channel,
    Pixels,
    fit_channel,
)
from hyperfringe.correction.fringes.adaptive.cavity.kernels import (
    AMOUNT,
    BLANK,
    GAP,
    HEIGHT,
    THINNEST,
    Problem,
    descend,
    weighted_slopes,
)
from hyperfringe.correction.fringes.adaptive.cavity.model import GEOMETRY_DEVIATIONS, Geometry, Model, Shared
from hyperfringe.correction.fringes.adaptive.cavity.optics import BY_DAMPING, BY_PHASE, VALUE
from hyperfringe.optics.beer_lambert import CM_PER_UM

SETTLED = 0.003  # of the log cost of each value
# For finite differences, which must stand out from single precision: the geometry's are in standard deviations
GEOMETRY_NUDGE, NUDGES = 0.03, {"medium": 4e-4, "window": 4e-3}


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
            trial = moved.channel()
            fitted = fit_channel(binned, starts, pixels.amounts, trial)
            if total_cost(moved, fitted) < before:
                model, channel, pixels, damping = moved, trial, fitted, damping / 4
                break
            damping = 10 * damping + 10
        if before - total_cost(model, pixels) < SETTLED * binned.size:
            break
    return model, pixels


def residuals(model: Model, binned: np.ndarray, pixels: Pixels) -> np.ndarray:
    channel = model.channel()
    problem = channel.problem(binned, 0 * pixels.amounts)
    rests = descend(channel.terms, problem, pixels.unknowns, 0, WITH_VALUE).rests
    return rests[:, : binned.shape[1]] * np.sqrt(channel.noise)


def _reduced_equations(shared: Shared, channel: Channel, binned: np.ndarray, pixels: Pixels) -> tuple[np.ndarray, ...]:
    """The normal equations of the shared unknowns, and how each pixel's own respond to a step of those."""
    problem, x, bins = channel.problem(binned, pixels.amounts), pixels.unknowns, slice(binned.shape[1])
    found = descend(channel.terms, problem, x, 0, WITH_SLOPES)
    own = weighted_slopes(channel.terms, problem.weights, found.sheets)[..., bins].astype(float)
    rests, priors = found.rests[:, bins, None].astype(float), _prior_precisions(problem)
    counts = np.sqrt(1 / (0.5 + pixels.cost / binned.shape[1]))[:, None, None]  # a pixel that fits poorly counts less
    slopes = _shared_slopes(
        shared, channel, problem, x, found.sheets[..., bins], problem.weights[:, bins] * counts[:, 0]
    )

    local, gradients = own @ own.mT + priors, own @ rests - priors @ (x - problem.means)[..., None]
    local[:, AMOUNT, AMOUNT] += 1  # in case there is no reference yet
    coupling = own @ slopes.transpose(1, 2, 0)
    responses, flat = np.linalg.solve(local, coupling), slopes.reshape(len(slopes), -1)
    system = np.eye(len(flat)) + flat @ flat.T - np.tensordot(coupling, responses, ([0, 1], [0, 1]))
    gradient = (
        flat @ (rests * counts).ravel() - (gradients.mT * counts @ responses).sum(axis=(0, 1)) - shared.departures
    )
    responses /= counts
    # More of a weaker reference would be the same, so the mean amount is held.
    held = responses.mean(axis=0)[AMOUNT]
    return system + 1e8 * np.outer(held, held), gradient, responses


def _prior_precisions(problem: Problem) -> np.ndarray:
    matrices = problem.precisions[..., None] * np.eye(problem.precisions.shape[1])
    matrices[:, BLANK, GAP] = matrices[:, GAP, BLANK] = problem.coupling
    return matrices


def _shared_slopes(
    shared: Shared, channel: Channel, problem: Problem, x: np.ndarray, sheets: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Shaped (shared unknowns, pixels, bins), and weighted."""

    def by_change(name: str, step: Any) -> np.ndarray:
        """The change over one step, by central differences: some slopes nearly cancel, and so must their errors."""
        values = []
        for moved in (np.add(getattr(shared, name), step), np.subtract(getattr(shared, name), step)):
            value: Any = Geometry(*moved) if name == "geometry" else moved
            optics = replace(shared, **{name: value}).optics()
            values.append(descend(channel.terms._replace(optics=optics), problem, x, 0, WITH_VALUE).sheets[:, VALUE])
        return np.subtract(*values)[:, : shared.nu.size] / 2

    def by_complex(name: str) -> np.ndarray:
        return (by_change(name, NUDGES[name]) - 1j * by_change(name, 1j * NUDGES[name])) / NUDGES[name]

    def along(rows: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The slope along a complex row is the real part of that row times the complex slope."""
        slope = slope * weights
        return rows.real[:, None] * slope.real - rows.imag[:, None] * slope.imag

    steps = GEOMETRY_NUDGE * np.diag(GEOMETRY_DEVIATIONS)[:-1]
    by_geometry = [by_change("geometry", step) / GEOMETRY_NUDGE for step in steps]
    by_matter = (sheets[:, BY_PHASE] - 1j * sheets[:, BY_DAMPING]) * x[:, AMOUNT, None]
    by_medium = by_complex("medium") - by_matter * shared.geometry.displaced * 2 * np.pi * CM_PER_UM * shared.nu
    return np.concatenate(
        [
            by_geometry * weights,
            along(shared.replacing[None] * GEOMETRY_DEVIATIONS[-1], by_matter),
            along(shared.medium_rows, by_medium),
            along(shared.window_rows, by_complex("window")),
            along(shared.matter_rows, by_matter),
        ]
    )
