"""Terms that differ in place from pixel to pixel: a wave at its own frequency, or a band at its own wavenumber.

A pixel's whitened spectrum is compared with the family's probe at every place. That gives the likeliest place, the
size of the term, and the probability that the pixel has one at all. The rows at that place are then fitted by ridge
regression, and count by that probability. Rows are tabulated at nodes, which many pixels share.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from hyperfringe.correction.fringes.adaptive.space import STEPS_A_PERIOD
from hyperfringe.correction.fringes.adaptive.term_kernels import likeliest, ridge_fit
from hyperfringe.products import Matrix, dense

ABSENT = 1e-3  # a term that is less probable is not fitted
UNSEEN = 1e-10  # of the strongest direction of a node's rows: what single precision cannot resolve
PEAK, AROUND = 3 * STEPS_A_PERIOD, 25 * STEPS_A_PERIOD  # places that a peak covers, and that it is compared with
MOST_NODES = 256  # that are remembered


class Family(Protocol):
    @property
    def nodes_a_step(self) -> int: ...

    @property
    def places(self) -> np.ndarray:
        """Evenly spaced."""

    @property
    def odds(self) -> np.ndarray:
        """For each place, against no term at all."""

    def probes(self) -> np.ndarray:
        """For each place, two rows as the parts of a complex one."""

    def binned_rows(self, place: float, /) -> np.ndarray: ...


class Node(NamedTuple):
    """The rows at one place, mixed such that they are orthonormal when whitened."""

    place: float
    strengths: np.ndarray  # the whitened variance along each, for a term of unit size
    mixing: np.ndarray  # from the family's rows
    white: np.ndarray
    binned: np.ndarray


class Choice(NamedTuple):
    """For each pixel."""

    places: np.ndarray
    sizes: np.ndarray  # the variance of the term's first weight
    shares: np.ndarray  # the probability of each of the family's places
    presence: np.ndarray  # their sum
    log_prior: np.ndarray  # of what was chosen


class Group(NamedTuple):
    """The fit of the pixels at one node."""

    node: Node
    pixels: np.ndarray
    weights: np.ndarray  # of the node's rows
    determined: np.ndarray  # the share of each weight that the data determine


class Table:
    """A family under one whitener. With ``peaks_only`` a term counts only as far as it stands above its neighbours."""

    def __init__(self, family: Family, whitener: Matrix, peaks_only: bool = False) -> None:
        self.family, self.whitener, self.peaks_only = family, whitener, peaks_only
        self.places, self.odds = family.places, family.odds
        self.step = self.places[1] - self.places[0]
        probes = family.probes()
        first, second = (whitener(part) for part in (probes.real, probes.imag))
        self.energies = (np.vecdot(first, first) + np.vecdot(second, second)).astype(float) / 2 + 1e-30
        first = _unit(first, self.energies)
        second = _unit(second - np.vecdot(second, first)[:, None] * first, self.energies)
        self.probes, self.nodes_a_step = dense(np.vstack([first, second])), family.nodes_a_step
        self.nodes: dict[int, Node] = {}

    def choose(self, white: np.ndarray, noise: np.ndarray) -> Choice:
        """``noise`` is each pixel's variance in a whitened bin."""
        odds, neighbours = np.log(self.odds).astype(np.float32), (PEAK, AROUND * self.peaks_only)
        shares, peak, (offset, top) = likeliest(self.probes(white), noise, odds, *neighbours)
        presence = shares.sum(axis=1)
        sizes = np.maximum(top - noise, 0.1 * noise) / self.energies[peak]
        log_prior = presence * np.log(STEPS_A_PERIOD * self.odds[peak]) - np.log1p(self.odds.sum())
        return Choice(self.places[peak] + offset * self.step, sizes, shares, presence, np.minimum(log_prior, 0))

    def fit(self, white: np.ndarray, noise: np.ndarray, choice: Choice) -> Iterator[Group]:
        present = np.flatnonzero(choice.presence >= ABSENT)
        numbers = np.round((choice.places[present] - self.places[0]) / self.step * self.nodes_a_step).astype(int)
        order = np.argsort(numbers, kind="stable")
        used, firsts = np.unique(numbers[order], return_index=True)
        for number, pixels in zip(used.tolist(), np.split(present[order], firsts)[1:], strict=True):
            node = self._node(number)
            yield Group(
                node,
                pixels,
                *ridge_fit(white, pixels, node.white, node.strengths, noise, choice.sizes, choice.presence),
            )

    def _node(self, number: int) -> Node:
        if (node := self.nodes.get(number)) is None:
            place = self.places[0] + number * self.step / self.nodes_a_step
            rows = self.family.binned_rows(place)
            used = np.flatnonzero(rows.any(axis=1))
            white = self.whitener(rows[used]).astype(float)
            strengths, directions = np.linalg.eigh(white @ white.T)
            kept = strengths > max(UNSEEN * strengths[-1], 1e-30)
            mixing = np.zeros((kept.sum(), len(rows)))
            mixing[:, used] = directions.T[kept] / np.sqrt(strengths[kept, None])
            white = (mixing[:, used] @ white).astype(np.float32)
            node = Node(place, strengths[kept], mixing, white, (mixing @ rows).astype(np.float32))
            if len(self.nodes) < MOST_NODES:
                self.nodes[number] = node
        return node


def log_gain(ratio: np.ndarray) -> np.ndarray:
    """The log evidence for two rows of the best variance, whose power is this many times that of chance."""
    ratio = np.maximum(ratio, 1)
    return ratio - 1 - np.log(ratio)


def _unit(rows: np.ndarray, energies: np.ndarray) -> np.ndarray:
    return (rows / np.sqrt(np.vecdot(rows, rows) + 1e-3 * energies)[:, None]).astype(np.float32)
