"""The per-pixel loop that takes a channel's own fringe out exactly. See cavity.py for the model."""

from typing import NamedTuple

import numpy as np

from hyperfringe.fringes.algebra import dot, project
from hyperfringe.jit import complex_exp, inline, jit

ROUNDS, SETTLED, RELAXATION = 6, 2e-3, 0.8
EMPTY = 0.012  # absorbance; a pixel with no band above this bends no fringe


class Trip(NamedTuple):
    """The round trip at some points: z = background exp(i (gap wet + matter dry) + sample)."""

    background: np.ndarray
    wet: np.ndarray
    dry: np.ndarray
    echo: np.ndarray  # the background's own fringe, which every spectrum was divided by


class Cavity(NamedTuple):
    everywhere: Trip
    at_nodes: Trip
    nodes: np.ndarray  # a thinned axis, with its silent points first
    quiet: int  # how many are silent
    flat: np.ndarray  # offset and medium at the nodes, orthonormal over the silent ones
    starts: np.ndarray  # (gap, matter) to try
    templates: np.ndarray  # their silent fringes, without what is flat
    dispersion: np.ndarray  # from the absorbance at the other nodes to the phase at all
    between: np.ndarray  # for each point, the two nodes around it
    share: np.ndarray  # and the weight of the second


@jit
def fit_cavity(spectra: np.ndarray, cavity: Cavity) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each spectrum's fringe, its (gap, matter), and the share of its silent ripple that is left."""
    size, quiet = cavity.nodes.size, cavity.quiet
    fringes, paths, left = np.zeros_like(spectra), np.empty((len(spectra), 2)), np.empty(len(spectra))
    values, rest, own, phase = [np.zeros(size, np.float32) for _ in range(4)]
    slopes, overlaps = np.zeros((2, size), np.float32), np.empty(len(cavity.templates), np.float32)
    sample, fine = np.empty(size, np.complex128), np.empty(spectra.shape[1], np.complex128)
    energies = (cavity.templates**2).sum(axis=1)
    for pixel, spectrum in enumerate(spectra):
        for i in range(size):
            values[i] = spectrum[cavity.nodes[i]]
        _flatten(values, cavity.flat, quiet)
        project(cavity.templates, values[:quiet], overlaps)
        gap, matter = cavity.starts[np.argmin(energies - 2 * overlaps)]
        own[:], sample[:] = 0, 0
        for _ in range(ROUNDS):
            for _ in range(2):
                _misfit(cavity.at_nodes, gap, matter, sample, values, rest[:quiet], slopes)
                for row in (rest, slopes[0], slopes[1]):
                    _flatten(row[:quiet], cavity.flat, quiet)
                wider, denser = _step(slopes[0, :quiet], slopes[1, :quiet], rest[:quiet])
                gap, matter = gap + wider, matter + denser
            _misfit(cavity.at_nodes, gap, matter, sample, values, rest, slopes)
            _flatten(rest, cavity.flat, quiet)
            change = rest[quiet:] - own[quiet:]
            if np.abs(rest[quiet:]).max() < EMPTY or dot(change, change) < SETTLED**2 * change.size:
                break
            own[quiet:] += RELAXATION * change
            project(cavity.dispersion, own[quiet:], phase)
            for i in range(size):
                sample[i] = complex(-np.log(10) * max(own[i], -0.1), phase[i])
        paths[pixel] = gap, matter
        left[pixel] = np.sqrt(dot(rest[:quiet], rest[:quiet]) / dot(values[:quiet], values[:quiet]))
        if left[pixel] < 1:
            for i in range(fine.size):
                first, second = sample[cavity.between[i, 0]], sample[cavity.between[i, 1]]
                fine[i] = first + cavity.share[i] * (second - first)
            _fringe(cavity.everywhere, gap, matter, fine, fringes[pixel])
    return fringes, paths, left


@inline
def _round_trip(trip: Trip, i: int, gap: float, matter: float, sample: complex) -> complex:
    exponent = sample + 1j * (gap * trip.wet[i] + matter * trip.dry[i])
    return trip.background[i] * complex_exp(min(exponent.real, 1.0), exponent.imag)


@jit
def _fringe(trip: Trip, gap: float, matter: float, sample: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        z = _round_trip(trip, i, gap, matter, sample[i])
        out[i] = (1 - z.real) ** 2 + z.imag**2 + 1e-9
    for i in range(out.size):
        out[i] = np.log(out[i]) / np.log(10) - trip.echo[i]


@jit
def _misfit(
    trip: Trip, gap: float, matter: float, sample: np.ndarray, values: np.ndarray, rest: np.ndarray, slopes: np.ndarray
) -> None:
    """What the fringe leaves of the first ``rest.size`` values, and the fringe's slopes in gap and matter."""
    for i in range(rest.size):
        z = _round_trip(trip, i, gap, matter, sample[i])
        rest[i] = (1 - z.real) ** 2 + z.imag**2 + 1e-9
        slope = -1j * z * complex(1 - z.real, z.imag) * (2 / np.log(10) / rest[i])
        slopes[0, i], slopes[1, i] = (slope * trip.wet[i]).real, slope.real * trip.dry[i]
    for i in range(rest.size):
        rest[i] = values[i] + trip.echo[i] - np.log(rest[i]) / np.log(10)


@jit
def _flatten(values: np.ndarray, flat: np.ndarray, quiet: int) -> None:
    for row in flat:
        amount = dot(row[:quiet], values[:quiet])
        for i in range(values.size):
            values[i] -= amount * row[i]


@jit
def _step(first: np.ndarray, second: np.ndarray, rest: np.ndarray) -> tuple[float, float]:
    """Least squares in two columns, damped since they are much alike."""
    a, b, c = 1.00003 * dot(first, first), np.float64(dot(first, second)), 1.00003 * dot(second, second)
    p, q, determinant = np.float64(dot(first, rest)), np.float64(dot(second, rest)), a * c - b * b + 1e-30
    return (c * p - b * q) / determinant, (a * q - b * p) / determinant
