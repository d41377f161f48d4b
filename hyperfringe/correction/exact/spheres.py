"""What spheres add to a pixel's absorbance, by Mie's theory.

They cover the share c of the pixel, and each loses Q = Q_ext - Q_cone of the light that falls on it:

    absorbance = -log10(1 - g c Q) / g

This is exact for 1 / g spheres that are placed independently. One cell in a pixel has g = 1, and many grains have 0.
"""

from dataclasses import dataclass

import numpy as np

from hyperfringe.optics.spheres import Mie, anomalous_diffraction, mie_series, size_parameter

LARGEST_SIZE, LEAST_LIGHT = 100.0, 0.02  # a size parameter; and a share, below which a trial step cannot darken a pixel


@dataclass(frozen=True)
class Spheres:
    """Those of some pixels."""

    mie: Mie  # a row for each different sphere
    sizes: np.ndarray
    rows: np.ndarray  # each pixel's
    covers: np.ndarray
    lumping: float  # g

    @property
    def absorbance(self) -> np.ndarray:
        return np.log1p(-self._taken) / np.float32(-np.log(10) * self.lumping)

    def slopes(self, packing: float) -> np.ndarray:
        """In the n and k of matter that is packed so densely, in the log of the radius, and in the cover."""
        gain, by_index = 1 / (np.float32(np.log(10)) * (1 - self._taken)), packing * self.mie.by_index
        of_each = np.stack([by_index.real, -by_index.imag, self.mie.by_size * self.sizes, self.mie.lost], axis=1)
        slopes = of_each.astype(np.float32)[self.rows] * gain[:, None]
        slopes[:, :3] *= self.covers[:, None]
        return slopes

    @property
    def _lost(self) -> np.ndarray:
        return self.mie.lost.astype(np.float32)[self.rows]

    @property
    def _taken(self) -> np.ndarray:
        return np.minimum(np.float32(self.lumping) * self.covers * self._lost, 1 - LEAST_LIGHT)


def make_spheres(
    nu: np.ndarray, index: np.ndarray, radii: np.ndarray, covers: np.ndarray, aperture: float | None, lumping: float
) -> Spheres:
    """Without an ``aperture`` they are loose. Neighbours with the same spheres, as in a table, share one series."""
    is_new = np.r_[True, (radii[1:] != radii[:-1]) | (index[1:] != index[:-1]).any(axis=1)]
    sizes = np.minimum(size_parameter(nu, radii[is_new, None]), LARGEST_SIZE)
    passive = np.maximum(index[is_new].real, 0.3) + 1j * np.maximum(index[is_new].imag, -0.1 / sizes)
    mie = anomalous_diffraction(passive, sizes) if aperture is None else mie_series(passive, sizes, aperture)
    return Spheres(mie, sizes, np.cumsum(is_new) - 1, covers.astype(np.float32), lumping)
