"""The fringes of a batch of spectra, under a learnt model."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperfringe.algebra import add_products
from hyperfringe.correction.fringes.adaptive.learning import Model
from hyperfringe.correction.fringes.adaptive.own_terms import ABSENT, MOST_NODES, Group, Node, Table
from hyperfringe.correction.fringes.adaptive.space import Space
from hyperfringe.correction.fringes.adaptive.stray_bands import StrayBands
from hyperfringe.correction.fringes.adaptive.waves import CommonWaves, Waves, stray_waves
from hyperfringe.products import Matrix, dense

VISIBLE = 0.01  # of the noise: a mixture of the common waves that is weaker is left out
SWEEPS = 4  # over the terms of a pixel that has several, each fitted to what the others leave


class Fringes(NamedTuple):
    at_points: np.ndarray
    explained: np.ndarray  # binned: the fringes and any stray band
    frequency: np.ndarray  # of the strongest wave; NaN without one
    misfit: np.ndarray  # the whitened residual's variance, which the model expects to be 1


class Slot(NamedTuple):
    """One own term of every pixel in a batch."""

    table: Table
    places: np.ndarray
    groups: list[Group]


class Common(NamedTuple):
    """From a whitened spectrum to the weights of the common waves, and from those to the waves."""

    weights: Matrix
    binned: Matrix
    at_points: Matrix


@dataclass(frozen=True)
class FringeFit:
    """A pixel may have one of the sample's waves, one stray wave and one stray band."""

    space: Space
    whitener: np.ndarray
    waves: Waves | None
    probability: float  # that those are fringes
    common: CommonWaves | None
    mixing: np.ndarray  # of their rows, into those that can be seen

    @cached_property
    def _tables(self) -> list[Table]:
        whitener = self._whiten
        tables = [Table(self.waves, whitener)] if self.waves else []
        if self.space.seeks_waves:
            tables.append(Table(stray_waves(self.space), whitener, peaks_only=True))
        return [*tables, Table(StrayBands(self.space.bins), whitener)]

    @cached_property
    def _point_rows(self) -> dict[tuple[int, float], np.ndarray]:
        return {}

    @cached_property
    def _whiten(self) -> Matrix:
        return dense(self.whitener)

    @cached_property
    def _common(self) -> Common | None:
        if self.common is None:
            return None
        at_points = self.mixing @ self.common.at_points().rows
        binned = self.space.bins.mean(at_points)
        return Common(dense(binned @ self.whitener.T), dense(binned.T), dense(at_points.T))

    def __call__(self, binned: np.ndarray) -> Fringes:
        count = len(binned)
        rest, pixels = self._whiten(binned), np.arange(count)
        slots = [Slot(table, np.zeros(count), []) for table in self._tables]
        for _ in range(SWEEPS):
            terms = np.bincount(np.concatenate([_refit(slot, rest, pixels) for slot in slots]))
            if not (pixels := np.flatnonzero(terms > 1)).size:
                break

        if common := self._common:
            weights = common.weights(rest) * np.float32(self.probability)
            explained, at_points = common.binned(weights), common.at_points(weights)
        else:
            explained, at_points = np.zeros_like(binned), np.zeros((count, self.space.basis.used.size), np.float32)
        frequency, strongest = np.full(count, np.nan), np.zeros(count)
        for number, slot in enumerate(slots):
            family, part = slot.table.family, np.zeros_like(binned)
            share = np.float32(self.probability if family is self.waves else 1)
            for node, members, weights, _ in slot.groups:
                add_products(part, members, share * weights, node.binned)
                if isinstance(family, Waves):
                    add_products(at_points, members, share * weights, self._at_points(number, family, node))
            explained += part
            if isinstance(family, Waves):
                power = np.vecdot(part, part)
                frequency = np.where(power > strongest, slot.places * family.pace, frequency)
                strongest = np.maximum(strongest, power)
        return Fringes(at_points, explained, frequency, np.vecdot(rest, rest) / rest.shape[1])

    def _at_points(self, number: int, waves: Waves, node: Node) -> np.ndarray:
        if (rows := self._point_rows.get((number, node.place))) is None:
            rows = node.mixing.astype(np.float32) @ waves.point_rows(node.place)
            if len(self._point_rows) < MOST_NODES:
                self._point_rows[number, node.place] = rows
        return rows


def fringe_fit(space: Space, model: Model, probability: float) -> FringeFit:
    white = model.shared.scaled[: model.common_rows] @ model.whitening.matrix.T
    strengths, directions = np.linalg.eigh(white @ white.T)
    mixing = directions.T[strengths > VISIBLE] * np.sqrt(model.shared.variances[: model.common_rows])
    return FringeFit(space, model.whitener, model.waves, probability, model.common if len(mixing) else None, mixing)


def _refit(slot: Slot, rest: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Put the slot's term back into the pixels' whitened ``rest``, and take it out anew. Return those that have one."""
    is_chosen = np.bincount(pixels, minlength=len(rest)) > 0
    for number, (node, members, weights, determined) in enumerate(slot.groups):
        if (again := is_chosen[members]).any():
            add_products(rest, members[again], weights[again], node.white)
            slot.groups[number] = Group(node, members[~again], weights[~again], determined[~again])
    target = rest[pixels]
    noise = (np.vecdot(target, target).astype(float) + 4) / target.shape[1]
    choice = slot.table.choose(target, noise)
    slot.places[pixels] = choice.places
    for node, members, weights, determined in slot.table.fit(target, noise, choice):
        add_products(rest, pixels[members], -weights, node.white)
        slot.groups.append(Group(node, pixels[members], weights, determined))
    return pixels[choice.presence >= ABSENT]
