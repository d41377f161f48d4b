"""The slopes of some pixels' spectra in the unknowns that they share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.exact.arrangement import Shared
from hyperfringe.correction.exact.errors import Whitener
from hyperfringe.correction.exact.layers import Layers, Optics, dimmed
from hyperfringe.fitting.own import FIXED

NUDGE, INDEX_NUDGE = 0.01, 2e-4  # for finite differences in single precision; the first is in standard deviations


class Slopes(NamedTuple):
    """Of the dimmed absorbance. Those along the many rows of index follow from the two in n and in k."""

    by_parameters: np.ndarray  # (pixels, parameters, bins)
    by_index: np.ndarray  # (pixels, medium and bands, n and k, bins)
    rows: tuple[np.ndarray, ...]  # of the medium and of the bands, each shaped (rows, n and k, bins)

    def of(self, pixel: int) -> np.ndarray:
        return np.vstack([self.by_parameters[pixel], *map(along, self.rows, self.by_index[pixel])])

    def times(self, step: np.ndarray) -> np.ndarray:
        parameters, *weights = np.split(step.astype(np.float32), np.cumsum([len(Shared), len(self.rows[0])]))
        index = np.array([np.tensordot(part, rows, 1) for part, rows in zip(weights, self.rows, strict=True)])
        return parameters @ self.by_parameters + np.einsum("pmcb,mcb->pb", self.by_index, index)

    def against(self, values: np.ndarray) -> np.ndarray:
        by_index = np.einsum("pmcb,pb->mcb", self.by_index, values)
        of_rows = (np.tensordot(rows, part) for rows, part in zip(self.rows, by_index, strict=True))
        return np.concatenate([np.vecdot(self.by_parameters, values[:, None]).sum(axis=0), *of_rows], dtype=float)


class Whitened:
    """As the solver takes them."""

    def __init__(self, slopes: Slopes, whitener: Whitener, factors: np.ndarray) -> None:
        self.slopes, self.whitener, self.factors = slopes, whitener, factors

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self.whitener(self.slopes.of(pixel)) * factors for pixel, factors in enumerate(self.factors))

    def times(self, step: np.ndarray) -> np.ndarray:
        return self.whitener(self.slopes.times(step)) * self.factors

    def against(self, values: np.ndarray) -> np.ndarray:
        return self.slopes.against(self.whitener.transposed(values * self.factors))


def shared_slopes(layers: Layers, optics: Optics, shared: np.ndarray, own: np.ndarray) -> Slopes:
    """``optics`` are those of the ``shared`` unknowns."""
    light = optics.light(own)
    by_parameters = np.zeros((len(own), len(Shared), layers.nu.size), np.float32)
    for name in range(Shared.OFF_CENTRE):
        if (spread := layers.arrangement.shared[name].spread) > FIXED:
            step = NUDGE * spread * (np.arange(shared.size) == name)
            by_parameters[:, name] = (layers.optics(shared + step).absorbance(own) - light.value) / step[name]
    by_parameters[:, Shared.OFF_CENTRE :] = light.by_matter
    by_index = np.stack([0 * light.by_bands, light.by_bands], axis=1)
    for part, nudge in enumerate((INDEX_NUDGE, 1j * INDEX_NUDGE) if len(layers.medium_rows) else ()):
        by_index[:, 0, part] = (layers.optics(shared, nudge).absorbance(own) - light.value) / INDEX_NUDGE
    gain = dimmed(light.value)[1][:, None]
    return Slopes(gain * by_parameters, gain[:, None] * by_index, layers.row_parts)


def along(rows: np.ndarray, by_index: np.ndarray) -> np.ndarray:
    """A pixel's slope along each row. Both have their n and k on the last axis but one."""
    return rows[:, 0] * by_index[0] + rows[:, 1] * by_index[1]
