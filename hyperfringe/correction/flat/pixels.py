"""Each pixel's own unknowns. The misfit has a minimum for every fringe, so the steps start from a table."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from hyperfringe.correction.flat.model import THINNEST, Optics, Own, soft_clip, soft_clip_slope
from hyperfringe.fitting.own import OwnFit, Prior, evaluate, levenberg_marquardt
from hyperfringe.fitting.process import Process, inverse_factor
from hyperfringe.optics.beer_lambert import CM_PER_UM

PHASE_STEP = 0.5  # radians of a round trip between entries; a cell's faint faces may have 2.5 times that
HOPELESS = 30.0  # in cost, behind the best entry
RIVALS = 3  # minima that are followed up


def um_a_radian(nu: np.ndarray) -> float:
    """Of a round trip at the highest wavenumber, in water or dry matter."""
    return float(1 / (4 * np.pi * CM_PER_UM * nu[-1] * 1.45))


@dataclass(frozen=True)
class Pixels:
    """All that the fit of one pixel needs."""

    optics: Optics
    prior: Prior
    process: Process  # of what the optics leave

    def residuals(
        self, spectra: np.ndarray, own: np.ndarray, numbers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        light = self.optics.light(own)
        clipped = soft_clip(light.value)
        slopes = light.by_own[:, self.prior.free] * soft_clip_slope(clipped)[:, None]
        jacobian = (slopes.reshape(-1, clipped.shape[1]) @ self.process.whitener.T).reshape(slopes.shape)
        return light.value, _centred(spectra[numbers] - clipped) @ self.process.whitener.T, jacobian

    def search(self, spectra: np.ndarray, known: np.ndarray) -> OwnFit:
        """The best of the table's starts for each soft-clipped spectrum. The first have a ``known`` start too."""
        starts, numbers = self._starts(spectra)
        starts, numbers = np.vstack([known, starts]), np.r_[np.arange(len(known)), numbers]

        def residuals(own: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return self.residuals(spectra, own, numbers)

        rivals = levenberg_marquardt(
            residuals, self.prior, evaluate(residuals, self.prior, starts, numbers), numbers, 2
        )
        order = np.lexsort((rivals.cost, numbers))
        best = order[np.unique(numbers[order], return_index=True)[1]]
        return levenberg_marquardt(residuals, self.prior, rivals.of(best), numbers[best], 4)

    def _starts(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the lowest minima in height, with the numbers of their spectra."""
        entries, blanks, whitener, of_entries, of_blanks, constants = self._table
        white, (heights, others, _) = _centred(spectra) @ whitener, entries.shape
        by_entry, by_blank = 2 * white @ of_entries.T, 2 * white @ of_blanks.T
        costs = np.full(by_entry.shape, np.inf, np.float32)
        for constant, overlap in zip(constants.T, by_blank.T, strict=True):
            np.minimum(costs, constant + overlap[:, None], out=costs)
        costs = (costs - by_entry).reshape(-1, heights, others)
        lowest = costs.min(axis=2)
        beside = np.pad(lowest, ((0, 0), (1, 1)), constant_values=np.inf)
        behind = np.where(
            (lowest <= beside[:, :-2]) & (lowest <= beside[:, 2:]), lowest - lowest.min(axis=1, keepdims=True), np.inf
        )
        numbers, height = np.nonzero(
            behind <= np.minimum(np.sort(behind)[:, :RIVALS].max(axis=1, keepdims=True), HOPELESS)
        )
        other = costs[numbers, height].argmin(axis=1)
        own, blank = (
            entries[height, other],
            blanks[(constants[height * others + other] + by_blank[numbers]).argmin(axis=1)],
        )
        own[:, Own.WIDENING], own[:, Own.BLANK] = (
            (own[:, Own.BLANK] - blank) * (self.optics.geometry.medium is not None),
            blank,
        )
        return own, numbers

    @cached_property
    def _table(self) -> tuple[np.ndarray, ...]:
        """A spectrum is that of an entry less that of a background, so each is calculated once."""
        optics, prior, nodes = self.optics, self.prior, self._nodes()
        blanks = _around(prior.mean[Own.BLANK], prior.sd[Own.BLANK], optics.geometry.nu)
        entries = np.tile(prior.mean, (int(np.prod([len(values) for values in nodes.values()])), 1))
        entries[:, list(nodes)] = list(product(*nodes.values()))
        spectra = soft_clip(optics.absorbance(entries)) + optics.background(entries[:, Own.BLANK])[:, 0]
        backgrounds = optics.background(blanks)[:, 0]

        # What lies between the nodes, and the unknowns that the table lacks, count as errors.
        spreads, step = prior.sd.copy(), PHASE_STEP * um_a_radian(optics.geometry.nu)
        for name, values in nodes.items():
            spreads[name] = min(spreads[name], np.ptp(values) / max(values.size - 1, 1) / 3)
        spreads[[Own.BLANK, Own.WIDENING]] = np.minimum(prior.sd[[Own.BLANK, Own.WIDENING]], step / 3)
        some = np.random.default_rng(0).choice(
            entries[optics.amounts(entries) <= max(1.5, optics.amounts(entries).min())], 32
        )
        jacobian = self.residuals(spectra, some, np.zeros(32, int))[2] * spreads[prior.free, None]
        apart = jacobian.reshape(-1, spectra.shape[1])
        whitener = (inverse_factor(np.eye(spectra.shape[1]) + apart.T @ apart / 32) @ self.process.whitener).T.astype(
            np.float32
        )

        of_entries, of_blanks = (
            _centred(rows - backgrounds.mean(axis=0)) @ whitener for rows in (spectra, backgrounds)
        )
        constants = (
            np.vecdot(of_entries, of_entries)[:, None] + np.vecdot(of_blanks, of_blanks) - 2 * of_entries @ of_blanks.T
        )
        constants += ((blanks - prior.mean[Own.BLANK]) / prior.sd[Own.BLANK]) ** 2
        if optics.geometry.medium is not None:
            wider = entries[:, Own.BLANK, None] - blanks - prior.mean[Own.WIDENING]
            constants += (wider / max(prior.sd[Own.WIDENING], step)) ** 2
        return (
            entries.reshape(nodes[Own.HEIGHT].size, -1, prior.mean.size),
            blanks,
            whitener,
            of_entries,
            of_blanks,
            constants,
        )

    def _nodes(self) -> dict[int, np.ndarray]:
        """The values that are tried of some unknowns. In a chamber the gap stands in place of the blank."""
        prior, nu = self.prior, self.optics.geometry.nu
        step, others = PHASE_STEP * um_a_radian(nu), {int(Own.COVER): np.array([1, 0.5])}
        if self.optics.geometry.medium is not None:
            parts = [Own.BLANK, Own.WIDENING]
            others = {
                Own.BLANK: _around(prior.mean[parts].sum(), np.hypot(*prior.sd[parts]), nu),
                Own.WIDENING: np.zeros(1),
            }
            step = 2.5 * step if prior.mean[Own.FACES] else prior.high[Own.HEIGHT] / 10
        elif prior.mean.size > len(Own):
            others[len(Own)] = np.array([-0.8, 0, 0.8])  # the first mode may stand for another material
        most = max(4000 // int(np.prod([len(one) for one in others.values()])), 12)
        count = min(int(prior.high[Own.HEIGHT] / step) + 2, most)
        return {Own.HEIGHT: np.linspace(THINNEST, prior.high[Own.HEIGHT], count)} | others


def _around(mean: float, sd: float, nu: np.ndarray) -> np.ndarray:
    """Lengths within three standard deviations."""
    step = PHASE_STEP * um_a_radian(nu)
    half = min(round(3 * sd / step), 100)
    nodes = mean + step * np.arange(-half, half + 1)
    return nodes[nodes >= min(nodes[-1], THINNEST)]


def _centred(spectra: np.ndarray) -> np.ndarray:
    """Without their offsets, which are free and would cost single precision its digits."""
    return (spectra - spectra.mean(axis=1, keepdims=True)).astype(np.float32)
