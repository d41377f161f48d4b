"""What the pixels of a channel share, and what is expected of each."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from hyperfringe.correction.basis import padded
from hyperfringe.correction.fringes.adaptive.cavity.fitting import Channel, Search
from hyperfringe.correction.fringes.adaptive.cavity.kernels import Terms
from hyperfringe.correction.fringes.adaptive.cavity.optics import Optics, make_optics
from hyperfringe.correction.fringes.adaptive.cavity.windows import Cone, rays
from hyperfringe.optics.beer_lambert import CM_PER_UM, PER_DAMPING

DRY_INDEX = 1.5
BAND_ERROR = 0.06  # of the model, over the height of the bands nearby
FACELESS_ERROR, COARSE_ERROR = 0.05, 0.012  # over the highest band: without the cell's faces, and while they are sought
HELD = 1e-4  # a deviation that holds an unknown where it is


class Geometry(NamedTuple):
    """A ``Cone``'s angles, and two of the cells."""

    tilt: float
    spread: float
    skew: float
    hollow: float
    depth: float  # as in ``Optics``
    displaced: float  # um of medium, by a unit amount of cell


GEOMETRY_DEVIATIONS = np.array(Geometry(tilt=0.05, spread=0.03, skew=0.01, hollow=0.5, depth=0.03, displaced=3.0))


@dataclass(frozen=True)
class Shared:
    """Each spectrum is a first guess plus rows of expected size. ``departures`` are the weights so far."""

    nu: np.ndarray
    rays: int
    geometry: Geometry
    medium: np.ndarray
    window: np.ndarray
    matter: np.ndarray  # the S of a unit amount's bands
    medium_rows: np.ndarray
    window_rows: np.ndarray
    matter_rows: np.ndarray
    departures: np.ndarray

    @property
    def replacing(self) -> np.ndarray:
        """The S of one um of dry matter without bands, in place of the medium."""
        return 2 * np.pi * CM_PER_UM * self.nu * (DRY_INDEX - self.medium)

    @property
    def reference(self) -> np.ndarray:
        return self.matter + self.geometry.displaced * self.replacing

    @property
    def band_heights(self) -> np.ndarray:
        return maximum_filter1d(PER_DAMPING * np.abs(self.matter.imag), 3)

    def cone(self) -> tuple[np.ndarray, np.ndarray]:
        return rays(self.nu, self.medium, Cone(self.rays, *self.geometry[: len(Cone._fields) - 1]))

    def optics(self) -> Optics:
        return make_optics(*self.cone(), self.window, self.geometry.depth)

    def parts(self, weights: np.ndarray) -> list[np.ndarray]:
        """Weights for geometry, medium, window and matter."""
        return np.split(weights, np.cumsum([len(self.geometry), len(self.medium_rows), len(self.window_rows)]))

    def moved(self, step: np.ndarray) -> "Shared":
        of_geometry, of_medium, of_window, of_matter = self.parts(step)
        return replace(
            self,
            geometry=Geometry(*(self.geometry + of_geometry * GEOMETRY_DEVIATIONS)),
            medium=self.medium + of_medium @ self.medium_rows,
            window=self.window + of_window @ self.window_rows,
            matter=self.matter + of_matter @ self.matter_rows,
            departures=self.departures + step,
        )

    def with_matter(self, rows: np.ndarray, weights: np.ndarray, displaced: float) -> "Shared":
        departures = np.concatenate([*self.parts(self.departures)[:-1], weights])
        geometry = self.geometry._replace(displaced=displaced)
        return replace(self, geometry=geometry, matter=weights @ rows, matter_rows=rows, departures=departures)


@dataclass(frozen=True)
class Model:
    """The shared optics, and the priors of a pixel's unknowns. The fields are explained in ``Channel``."""

    shared: Shared
    nuisance: np.ndarray
    noise: np.ndarray
    gaps: np.ndarray
    gap_covariance: np.ndarray
    variation: np.ndarray
    band_heights: np.ndarray  # of a unit amount, to which the errors of the model are in proportion
    error: float = 0.002  # of the model at every bin, over the highest band
    height: float = 1.0
    height_spread: float = 0.5
    contrast: float = 0.0
    contrast_spread: float = HELD

    @property
    def imperfection(self) -> np.ndarray:
        return (BAND_ERROR * self.band_heights) ** 2 + (self.error * self.band_heights.max()) ** 2

    def faceless(self) -> "Model":
        """With the waves from a cell's faces taken as noise, the misfit has far fewer minima."""
        return replace(self, contrast=0.0, contrast_spread=HELD, error=max(self.error, FACELESS_ERROR))

    def coarse(self) -> "Model":
        return replace(self, error=max(self.error, COARSE_ERROR))

    def search(self) -> Search:
        return Search(self.faceless().channel(), self.coarse().channel())

    def channel(self) -> Channel:
        matter, (wet, weights) = np.vstack([self.shared.reference, self.variation]), self.shared.cone()
        return Channel(
            Terms(self.shared.optics(), padded(np.stack([matter.real, matter.imag], axis=1)), padded(self.nuisance)),
            (PER_DAMPING * weights @ wet.imag).astype(np.float32),
            self.noise,
            self.imperfection,
            self.gaps,
            np.linalg.inv(self.gap_covariance),
            *map(float, (self.height, self.height_spread, self.contrast, self.contrast_spread)),
        )
