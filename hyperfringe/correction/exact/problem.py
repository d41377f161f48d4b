"""Some spectra under the model, as the solver takes them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hyperfringe.correction.algebra import product
from hyperfringe.correction.basis import without
from hyperfringe.correction.exact.arrangement import APPROXIMATE, Shared
from hyperfringe.correction.exact.errors import Whitener
from hyperfringe.correction.exact.layers import DIM, FIXED, Layers, Optics, dimmed
from hyperfringe.correction.fringes.adaptive.baseline import IMPERFECTION, RIPPLE_WIDTH
from hyperfringe.fitting.solver import Prior, Residuals
from hyperfringe.optics.beer_lambert import per_um

DIPS = (0.001, 0.005)  # of the highest band: by which the mean chemistry may lie below zero, where silent and elsewhere
HIGHEST_K, K_DOUBT, K_IF_APPROXIMATE = 0.2, 0.1, 0.01  # of dry biological matter, and the doubt of its log
HELD = 0.002  # the share by which the size of the bands may change, since their strength does that
LIKE_THE_REFERENCE = 0.02  # of the highest band, in each bin

Penalty = tuple[np.ndarray, np.ndarray]  # values whose squares add to the cost, and their slopes


@dataclass(frozen=True)
class Spectra:
    layers: Layers
    own_prior: Prior
    whitener: Whitener
    binned: np.ndarray
    amounts: np.ndarray
    rough: np.ndarray  # the first guess of the bands' absorbance
    silent: np.ndarray
    reference: np.ndarray  # that the user gave, or zero

    @property
    def shared_prior(self) -> Prior:
        return self.layers.prior

    def residuals(self, shared: np.ndarray) -> Residuals:
        factors = self.whitener.factors(self.amounts)
        return partial(whitened, self.layers.optics(shared), self.own_prior, self.whitener.rows, factors, self.binned)

    def shared_slopes(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        return self.layers.by_shared(shared, own) @ self.whitener.rows.T * self.whitener.factors(self.amounts)[:, None]

    def penalties(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is known of the bands besides their rows' sizes."""
        rows = np.zeros((shared.size, self.rough.size))
        rows[self.layers.of_bands] = self.layers.band_rows.imag * per_um(self.layers.nu) / self.rough.max()
        parts = [self._dives(shared, rows), self._size(shared, rows)]
        if not self.layers.arrangement.has_faces:  # without fringes, the spectra tell far less of the bands
            parts += [self._density(shared), self._floor(shared, rows), self._likeness(shared, rows)]
        values, slopes = zip(*parts, strict=True)
        return np.hstack(values), np.column_stack(slopes)

    def _dives(self, shared: np.ndarray, rows: np.ndarray) -> Penalty:
        dives = (rows / np.where(self.silent, *DIPS))[:, shared @ rows < 0]
        return shared @ dives, dives

    def _size(self, shared: np.ndarray, rows: np.ndarray) -> Penalty:
        seen = np.where(self.rough < DIM, self.rough, 0) / self.rough.max()
        size = rows @ seen / (seen @ seen)
        return (shared @ size - 1) / HELD, size / HELD

    def _density(self, shared: np.ndarray) -> Penalty:
        doubt = K_IF_APPROXIMATE if self.layers.arrangement.spheres == APPROXIMATE else K_DOUBT
        slopes = (np.arange(shared.size) == Shared.STRENGTH) / doubt
        return shared @ slopes + np.log((self.rough / per_um(self.layers.nu)).max() / HIGHEST_K) / doubt, slopes

    def _floor(self, shared: np.ndarray, rows: np.ndarray) -> Penalty:
        """A height z in the silent bins costs 2 (sqrt(1 + z^2) - 1), as it does in the baseline's own fit."""
        quiet = rows[:, self.silent] / IMPERFECTION
        z, share = shared @ quiet, np.median(np.diff(self.layers.nu)) / RIPPLE_WIDTH
        root = np.sqrt(2 * share / (1 + np.hypot(1, z)))
        return z * root, quiet * share / (root * np.hypot(1, z))

    def _likeness(self, shared: np.ndarray, rows: np.ndarray) -> Penalty:
        unlike = without(rows, self.reference[None]) / LIKE_THE_REFERENCE if self.reference.any() else rows[:, :0]
        return shared @ unlike, unlike


def whitened(
    optics: Optics,
    prior: Prior,
    rows: np.ndarray,
    factors: np.ndarray,
    binned: np.ndarray,
    own: np.ndarray,
    spectra: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    light = optics.light(own)
    value, gain = dimmed(light.value)
    rest = (binned[spectra] - value).astype(np.float32)
    rest -= rest.mean(axis=1, keepdims=True)  # which is free, and would cost single precision its digits
    free, slopes = prior.spread > FIXED, np.zeros_like(light.by_own)
    by_free = (light.by_own[:, free] * gain[:, None]).reshape(-1, rest.shape[1])
    slopes[:, free] = product(by_free, rows).reshape(len(own), -1, rest.shape[1]) * factors[spectra, None]
    return product(rest, rows) * factors[spectra], slopes
