"""Classes of similar spectra, by k-means on a fixed sample of the pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import dask
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks
from threadpoolctl import threadpool_limits

from hyperfringe.analysis.compared import Compared, Comparison, compared
from hyperfringe.analysis.mask import checked_mask
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_cube, axis_of, leading_dims, map_spectra
from hyperfringe.errors import HyperfringeError, require_number, warn
from hyperfringe.regions import RegionsLike, as_regions

MOST_CLASSES = 50
DRAWN, MOST_VALUES = 5000, 8_000_000  # the pixels that the classes are fitted to; fewer if they would hold more values
STARTS = 10  # of k-means, which keeps the best
STRAYS, ROUNDS = 0.003, 8  # a class with less than this share is fitted without, up to so many times
LABEL = Output({"long_name": "the pixel's class; 0 outside the mask"}, dtype="int32")
SPECTRUM = {"long_name": "mean absorbance of the class"}
SHARE = {"long_name": "share of the classified pixels"}


def segment(
    cube: xr.DataArray,
    *,
    classes: int = 5,
    mask: xr.DataArray | None = None,
    regions: RegionsLike = None,
    normalize: bool = True,
) -> xr.Dataset:
    """Sort the masked spectra of all frames into classes of similar shape, by k-means over the regions.

    normalize: scale each spectrum to the same length first, so that the classes follow chemistry and not thickness.

    The result holds ``labels`` (from 1 for the largest class; 0 outside the mask and where values are missing), and
    by ``class`` the ``mean_spectra`` and their ``shares`` of the classified pixels. The classes are fitted to a fixed
    sample of up to 5000 pixels. A lazy cube is streamed once now, for that sample; its results stay lazy.

    >>> import hyperfringe as hf
    >>> scene = hf.simulate.tissue_section(shape=(12, 12))
    >>> segment(scene["truth"], classes=3, mask=scene["mask"], regions=(950, 1800))["mean_spectra"].shape
    (3, 1556)
    """
    cube = as_cube(cube)
    require_classes(classes)
    if not isinstance(normalize, bool):
        raise HyperfringeError(f"normalize: {normalize!r} is not valid. Give True or False.")
    settings = Comparison(regions=as_regions(regions, "regions"), normalize="vector" if normalize else None)
    by, ordered = compared(settings, axis_of(cube), []), cube.transpose(*leading_dims(cube), WAVENUMBER)
    if mask is not None:
        ordered = ordered.where(checked_mask(mask, cube)).transpose(*ordered.dims)
    centres = fit_centres(_draw_from(ordered, by).rows, classes)
    if centres is None:
        raise HyperfringeError(
            "segment: no complete spectrum lies in the mask. Check the mask, and the regions for NaN."
        )
    labels = map_spectra(Kernel(partial(_labels, by, centres), {"labels": LABEL}), ordered)["labels"]
    members = labels == xr.DataArray(numbers := np.arange(1, len(centres) + 1), {"class": numbers})
    finite, pixels = np.isfinite(cube), cube.dims[:-1]
    totals, counts = (
        xr.dot(members * 1.0, part, dim=pixels, optimize=True) for part in (cube.where(finite, 0), finite)
    )
    return xr.Dataset(
        {
            "labels": labels.transpose(*pixels),
            "mean_spectra": (totals / counts.where(counts > 0))
            .astype(np.float32)
            .drop_attrs(deep=False)
            .assign_attrs(SPECTRUM),
            "shares": (members.sum(pixels) / members.sum()).drop_attrs(deep=False).assign_attrs(SHARE),
        }
    )


def require_classes(classes: int) -> None:
    require_number("classes", classes, 2, MOST_CLASSES, whole=True)


@dataclass(frozen=True)
class Drawn:
    """The pixels with the lowest lots so far. A pixel's lot follows from its place, so chunks make no difference."""

    lots: np.ndarray
    rows: np.ndarray
    most: int

    @classmethod
    def of(cls, lots: np.ndarray, rows: np.ndarray, most: int) -> "Drawn":
        complete = np.flatnonzero(np.isfinite(rows).all(axis=1))
        kept = complete[np.argsort(lots[complete])[:most]]
        return cls(lots[kept], rows[kept], most)

    def __add__(self, other: "Drawn") -> "Drawn":
        return self.of(np.r_[self.lots, other.lots], np.r_[self.rows, other.rows], self.most)


def most_drawn(by: Compared) -> int:
    return min(DRAWN, MOST_VALUES // max(by.points.size, 1))


def lots_of(slices: Sequence[slice], shape: Sequence[int]) -> np.ndarray:
    """For a block of the pixels: each one's number times the golden ratio, modulo 1, which scatters evenly."""
    numbers = np.zeros((), np.uint64)
    for part, size in zip(slices, shape, strict=True):
        numbers = np.add.outer(numbers * np.uint64(size), np.arange(*part.indices(size), dtype=np.uint64))
    return np.multiply(numbers, 0x9E3779B97F4A7C15, dtype=np.uint64)


def fit_centres(rows: np.ndarray, classes: int) -> np.ndarray | None:
    """The largest class comes first. None if there are no spectra.

    A few odd spectra, as of dust, would each take a class from the tissue, so the fit is repeated without them.
    """
    from sklearn.cluster import KMeans

    if not rows.size:
        return None
    if (distinct := _count_distinct(rows)) < classes:
        warn(f"Only {distinct} of the spectra differ, so there are {distinct} classes and not {classes}.")
        classes = distinct
    fewest = STRAYS * len(rows)
    for _ in range(ROUNDS):
        with threadpool_limits(1):  # or else the sums would depend on the number of cores
            fitted = KMeans(classes, n_init=STARTS, random_state=0).fit(rows.astype(float))
        sizes = np.bincount(fitted.labels_, minlength=classes)
        rows = rows[sizes[fitted.labels_] >= fewest]
        if len(rows) == sizes.sum() or _count_distinct(rows) < classes:
            break
    return fitted.cluster_centers_[np.argsort(-sizes, kind="stable")]


def _count_distinct(rows: np.ndarray) -> int:
    return len({row.tobytes() for row in rows})


def nearest_class(centres: np.ndarray, rows: np.ndarray) -> np.ndarray:
    complete, labels = np.isfinite(rows).all(axis=1), np.zeros(len(rows), np.int32)
    labels[complete] = 1 + np.argmin(np.vecdot(centres, centres) - 2 * rows[complete] @ centres.T, axis=1)
    return labels


def _labels(by: Compared, centres: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    return {"labels": nearest_class(centres, by(spectra))}


def _draw_from(cube: xr.DataArray, by: Compared) -> Drawn:
    draw = partial(_draw_block, by, cube.shape[:-1])
    if cube.chunks is None:
        return draw([slice(None)] * cube.ndim, cube.values)
    blocks = zip(slices_from_chunks(cube.chunks), cube.data.to_delayed().ravel(), strict=True)
    parts = [dask.delayed(draw)(slices, block) for slices, block in blocks]
    while len(parts) > 1:
        parts = [dask.delayed(reduce)(add, parts[i : i + 4]) for i in range(0, len(parts), 4)]
    return parts[0].compute()


def _draw_block(by: Compared, shape: tuple[int, ...], slices: Sequence[slice], block: np.ndarray) -> Drawn:
    spectra = np.asarray(block, np.float32).reshape(-1, block.shape[-1])
    return Drawn.of(lots_of(slices[:-1], shape).ravel(), by(spectra), most_drawn(by))
