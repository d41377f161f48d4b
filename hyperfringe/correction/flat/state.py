"""What is known of a sample under one geometry, as the solver takes it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hyperfringe.correction.baseline import DIP, ZERO
from hyperfringe.correction.flat.model import (
    DIM,
    NOTHING,
    THINNEST,
    Geometry,
    Optics,
    Own,
    Shared,
    soft_clip,
    soft_clip_slope,
)
from hyperfringe.correction.flat.pixels import Pixels
from hyperfringe.correction.flat.priors import prior_of
from hyperfringe.correction.sample import Sample
from hyperfringe.fitting.own import Prior, Residuals
from hyperfringe.fitting.process import Process
from hyperfringe.fitting.solver import Field, Solution
from hyperfringe.optics.beer_lambert import per_um

INDEX_NUDGE = 2e-4  # for a finite difference in single precision


@dataclass(frozen=True)
class State:
    sample: Sample  # of the pixels that teach, soft-clipped
    amounts: np.ndarray  # of sample in those
    held_out: np.ndarray  # other such spectra, which judge
    bands: np.ndarray  # the rough absorbance of a unit amount
    geometry: Geometry
    medium_rows: np.ndarray
    band_rows: np.ndarray
    modes: np.ndarray
    shared: np.ndarray
    own: np.ndarray
    prior: Prior  # of those
    process: Process  # of what the optics leave
    solution: Solution | None = None  # the last one
    evidence: float = -np.inf  # of a typical pixel that judges

    @cached_property
    def shared_prior(self) -> Prior:
        return prior_of(list(np.transpose(self.geometry.prior)), len(self.medium_rows) + len(self.band_rows))

    @cached_property
    def own_prior(self) -> Prior:
        """Empty pixels are held so, or else some cell in each could stand in for what is dissolved in the medium."""
        high = np.tile(self.prior.high, (len(self.own), 1))
        high[self.amounts < NOTHING, Own.HEIGHT] = THINNEST
        return self.prior._replace(high=high)

    @property
    def of_medium(self) -> slice:
        return slice(len(Shared), len(Shared) + len(self.medium_rows))

    @property
    def of_bands(self) -> slice:
        return slice(self.of_medium.stop, None)

    @property
    def whitener(self) -> np.ndarray:
        return self.process.whitener

    @cached_property
    def optics(self) -> Optics:
        return self.optics_at(self.shared)

    @cached_property
    def rest(self) -> np.ndarray:
        return self.sample.spectra - soft_clip(self.optics.absorbance(self.own))

    @property
    def corrected(self) -> np.ndarray:
        return self.rest - self.process.free_part(self.rest) + soft_clip(self.optics.chemistry(self.own))

    def optics_at(self, shared: np.ndarray, nudge: complex = 0) -> Optics:
        medium = 1 if self.geometry.medium is None else self.geometry.medium
        filler, bands = (
            medium + shared[self.of_medium] @ self.medium_rows + nudge,
            shared[self.of_bands] @ self.band_rows,
        )
        return Optics(self.geometry, shared[: len(Shared)], filler, np.vstack([bands, self.modes]))

    def residuals(self, shared: np.ndarray) -> Residuals:
        return partial(Pixels(self.optics_at(shared), self.prior, self.process).residuals, self.sample.spectra)

    def jacobian(self, shared: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, list[Field]]:
        light = self.optics_at(shared).light(own)
        gain, columns = soft_clip_slope(soft_clip(light.value)).astype(float), []
        for name in range(Shared.DEPTH):
            step = 0.01 * self.shared_prior.sd[name] * (np.arange(shared.size) == name)
            moved = self.optics_at(shared + step).absorbance(own) if name in self.shared_prior.free else light.value
            columns.append((moved - light.value) / step[name])
        fields = [
            Field(self.of_bands, self.band_rows.real, gain * light.by_n),
            Field(self.of_bands, self.band_rows.imag, gain * light.by_k),
        ]
        for unit in (1, 1j) if len(self.medium_rows) else ():
            slopes = (self.optics_at(shared, unit * INDEX_NUDGE).absorbance(own) - light.value) / INDEX_NUDGE
            fields.append(Field(self.of_medium, (self.medium_rows / unit).real, gain * slopes))
        return gain[:, None] * np.stack(columns + light.by_matter, axis=1), [
            one._replace(rows=one.rows.copy()) for one in fields
        ]

    def penalties(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bands are not negative. They keep their size too, since their strength does the same."""
        rows = np.zeros((shared.size, self.bands.size))
        rows[self.of_bands] = self.band_rows.imag * per_um(self.geometry.nu) / self.bands.max()
        is_below, seen = shared @ rows < 0, np.where(self.bands < DIM, self.bands, 0) / self.bands.max()
        dives = rows[:, is_below] / np.where(self.sample.silent[is_below], ZERO, DIP)
        size = rows @ seen / (seen @ seen)
        return np.r_[shared @ dives, (shared @ size - 1) / ZERO], np.c_[dives, size / ZERO]
