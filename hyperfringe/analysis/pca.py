"""Principal components, from sums that are gathered a chunk at a time."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.analysis.mask import checked_mask
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_cube, axis_of, map_spectra
from hyperfringe.cube.gathering import gathered
from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.regions import RegionsLike, as_regions, select

MAX_POINTS = 16_384  # their covariance takes 2 GB
SCORES = Output({"long_name": "principal component score"}, "component")


def pca(
    cube: xr.DataArray,
    *,
    mask: xr.DataArray | None = None,
    regions: RegionsLike = None,
    components: int = 3,
    center: bool = False,
) -> xr.Dataset:
    """PCA of the masked spectra of all frames, over the regions (by default, the whole axis).

    As in Azarfar et al. 2018 the mean is not subtracted unless ``center`` is set, so the first component is close to
    the mean spectrum. Each loading's largest value is positive. Spectra with missing values are left out. The result
    holds ``loadings``, ``scores`` (NaN outside the mask), ``explained_variance_ratio`` and ``mean``. A lazy cube is
    streamed once now, for the loadings; its scores stay lazy.

    >>> import hyperfringe as hf
    >>> scene = hf.simulate.live_cell(shape=(12, 12), frames=2)
    >>> pca(scene["truth"], mask=scene["mask"], regions=(950, 1581))["scores"].shape
    (2, 12, 12, 3)
    """
    cube = as_cube(cube)
    cube = cube.isel({WAVENUMBER: pca_points(axis_of(cube), regions, components)})
    if mask is not None:
        cube = cube.where(checked_mask(mask, cube)).transpose(*cube.dims)
    found = gathered(cube, lambda block, _: Moments.of(block), partial(decompose, components=components, center=center))
    if found is None:
        raise HyperfringeError("pca: no complete spectrum lies in the mask. Check the mask, and the regions for NaN.")
    return map_spectra(scores_kernel(found, center), cube)


def pca_points(nu: np.ndarray, regions: RegionsLike, components: int) -> np.ndarray:
    require_number("components", components, 1, 1000, whole=True)
    points = np.flatnonzero(select(nu, regions, "regions")) if as_regions(regions, "regions") else np.arange(nu.size)
    if points.size > MAX_POINTS:
        raise HyperfringeError(f"regions: {points.size} points is past the PCA's limit of {MAX_POINTS}. Narrow them.")
    return points


@dataclass(frozen=True)
class Moments:
    """All that PCA needs of some spectra. While they are fewer than their points, the spectra are the smaller form."""

    count: int
    total: np.ndarray
    rows: np.ndarray
    products: np.ndarray | None = None

    @classmethod
    def of(cls, block: np.ndarray) -> "Moments":
        spectra = block.reshape(-1, block.shape[-1])
        spectra = spectra[np.isfinite(spectra).all(axis=1)].astype(float)
        return cls._compact(len(spectra), spectra.sum(axis=0), spectra, None)

    def scatter(self, center: bool) -> np.ndarray:
        """The sums of the products of every two points, about their means or about zero."""
        products, mean = self.rows.T @ self.rows if self.products is None else self.products, self.total / self.count
        return products - self.count * np.outer(mean, mean) if center else products

    def __add__(self, other: "Moments") -> "Moments":
        products = [part.products for part in (self, other) if part.products is not None]
        rows = np.concatenate([self.rows, other.rows])
        return self._compact(
            self.count + other.count,
            self.total + other.total,
            rows,
            sum(products[1:], products[0]) if products else None,
        )

    @classmethod
    def _compact(cls, count: int, total: np.ndarray, rows: np.ndarray, products: np.ndarray | None) -> "Moments":
        if len(rows) == 0 or (products is None and len(rows) < total.size):
            return cls(count, total, rows, products)
        gram = rows.T @ rows
        return cls(count, total, rows[:0].copy(), gram if products is None else np.add(gram, products, out=gram))


def decompose(moments: Moments, components: int, center: bool) -> xr.Dataset | None:
    """Loadings and their shares of the variance; None if there are no spectra."""
    from scipy.linalg import eigh

    if moments.count == 0:
        return None
    mean, size = moments.total / moments.count, moments.total.size
    kept = min(components, size, moments.count)
    if moments.products is None:
        _, strengths, loadings = np.linalg.svd(moments.rows - center * mean, full_matrices=False)
        variances, total, loadings = strengths[:kept] ** 2, np.sum(strengths**2), loadings[:kept]
    else:
        scatter = moments.scatter(center)
        ascending, vectors = eigh(scatter, subset_by_index=(size - kept, size - 1))
        variances, total, loadings = np.maximum(ascending[::-1], 0), np.trace(scatter), vectors.T[::-1]
    signs = np.sign(loadings[np.arange(kept), np.abs(loadings).argmax(axis=1)])
    return xr.Dataset(
        {
            "loadings": (("component", WAVENUMBER), loadings * signs[:, None]),
            "explained_variance_ratio": ("component", variances / max(total, 1e-300)),
            "mean": (WAVENUMBER, mean),
        },
        {"component": np.arange(1, kept + 1)},
    )


def scores_kernel(found: xr.Dataset, center: bool) -> Kernel:
    return Kernel(partial(_scores, found["loadings"].values, center * found["mean"].values), {"scores": SCORES}, found)


def _scores(loadings: np.ndarray, origin: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    complete = np.isfinite(spectra).all(axis=1)
    scores = np.full((len(spectra), len(loadings)), np.nan)
    scores[complete] = (spectra[complete] - origin) @ loadings.T
    return {"scores": scores}
