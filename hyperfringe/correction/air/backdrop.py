"""All in a spectrum that is no air: smooth bumps of every width, each with a variance that is learnt, and noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.basis import bumps
from hyperfringe.correction.periodogram import noise_variance
from hyperfringe.regions import Region, in_regions

WIDTHS = (4.5, 11.0, 28.0, 80.0, 400.0)  # standard deviations in cm-1; few solids or liquids have a narrower band
NARROW, KINDS_APART = 30.0, 1e4
NOISE_REACH = 25.0  # cm-1 over which the noise is taken to be the same
RESOLVED = 1e-5  # of a spectrum's size: no noise is taken to be smaller


@dataclass(frozen=True)
class Backdrop:
    nu: np.ndarray
    rows: np.ndarray
    places: np.ndarray  # rows that are less than 1 apart learn their variances together
    variances: np.ndarray
    noise: np.ndarray  # the variance at each point
    hidden: list[tuple[np.ndarray, np.ndarray]]  # rows under a gas's band, and the rows beside it that they go by

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Of the rows' weights, in units of their deviations, once a spectrum is known."""
        scaled = self.rows * np.sqrt(self.variances)[:, None] / np.sqrt(self.noise)
        system = scaled @ scaled.T
        system[np.diag_indices_from(system)] += 1 + 1e-13 * system.diagonal()
        return cho_solve(cho_factor(system, check_finite=False), np.eye(len(system)), check_finite=False)

    @property
    def is_narrowest(self) -> np.ndarray:
        return self.places < KINDS_APART

    def weights(self, spectra: np.ndarray) -> np.ndarray:
        deviations = np.sqrt(self.variances)
        return (spectra / self.noise @ self.rows.T * deviations) @ self._covariance * deviations

    def precision(self, spectra: np.ndarray) -> np.ndarray:
        """The spectra times the inverse of the backdrop's covariance."""
        return (spectra - self.weights(spectra) @ self.rows) / self.noise

    def with_rows(self, rows: np.ndarray, variances: np.ndarray | float, together: bool = False) -> "Backdrop":
        places = self.places.max() + 10 + 10 * np.arange(len(rows)) * (not together)
        variances = np.r_[self.variances, np.broadcast_to(variances, len(rows))]
        return replace(self, rows=np.vstack([self.rows, rows]), places=np.r_[self.places, places], variances=variances)

    def first(self, count: int) -> "Backdrop":
        return replace(self, rows=self.rows[:count], places=self.places[:count], variances=self.variances[:count])

    def learnt(self, spectra: np.ndarray, steps: int, learns_noise: bool = True) -> "Backdrop":
        """MacKay's rule: a variance becomes its rows' squared weights over the number that the data determine."""
        backdrop, floor = self, _least_noise(spectra)
        near = np.maximum(0, 1 - np.abs(np.subtract.outer(self.places, self.places)))
        for _ in range(steps):
            weights, determined = backdrop.weights(spectra), 1 - backdrop._covariance.diagonal()
            found = np.mean(weights**2, axis=0) / backdrop.variances
            factors = np.clip((near @ found + 1e-3) / (near @ determined + 1e-3), 0.01, 100)
            left = np.mean((spectra - weights @ self.rows) ** 2, axis=0) / max(1 - determined.sum() / self.nu.size, 0.2)
            noise = self.averaged(left) + floor if learns_noise else self.noise
            variances = backdrop.variances * factors
            for under, beside in self.hidden:
                variances[under] = np.quantile(variances[beside], 0.6)
            backdrop = replace(backdrop, variances=variances, noise=noise)
        return backdrop

    def averaged(self, values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(values, max(NOISE_REACH / np.median(np.diff(self.nu)), 4) / 2, mode="mirror")


def first_backdrop(nu: np.ndarray, spectra: np.ndarray, unresolved: list[Region]) -> Backdrop:
    """Before learning, each bump is as large as the spectra's detail of its width."""
    step, noise = np.median(np.diff(nu)), np.median(noise_variance(spectra, axis=0)) + _least_noise(spectra)
    rows, places, variances, hidden = np.zeros((0, nu.size)), [], np.zeros(0), []
    for kind, width in enumerate(width for width in WIDTHS if width > step):
        shapes = bumps(nu, width)
        kept = np.flatnonzero(shapes.max(axis=1) > 0.1)
        shapes = shapes[kept]
        smooth = gaussian_filter1d(spectra[:16], 1.5 * width / step, mode="nearest") if width < NARROW else 0
        sizes = shapes @ np.mean((spectra[:16] - smooth) ** 2, axis=0) / shapes.sum(axis=1) + noise
        under = in_regions(nu[shapes.argmax(axis=1)], unresolved)
        if width < NARROW and under.any() and not under.all():
            hidden.append((len(rows) + np.flatnonzero(under), len(rows) + np.flatnonzero(~under)))
            sizes[under] = np.median(sizes[~under])
        rows, variances = np.vstack([rows, shapes]), np.r_[variances, sizes]
        places.append(kept / 3 + KINDS_APART * kind)
    return Backdrop(nu, rows, np.concatenate(places), variances, np.full(nu.size, noise), hidden)


def _least_noise(spectra: np.ndarray) -> float:
    return float(RESOLVED**2 * np.mean(spectra**2) + 1e-24)
