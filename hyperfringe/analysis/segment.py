"""Classes of similar spectra, by k-means on a fixed sample of the pixels."""

from functools import partial

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hyperfringe.analysis.compared import Compared, Comparison, compared
from hyperfringe.analysis.drawn import draw_from, in_mask
from hyperfringe.cube import Kernel, Output, as_cube, axis_of, map_spectra
from hyperfringe.errors import HyperfringeError, require_number, warn
from hyperfringe.regions import RegionsLike, as_regions

MOST_CLASSES = 50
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
    by, ordered = compared(settings, axis_of(cube), []), in_mask(cube, mask)
    centres = fit_centres(draw_from(ordered, by), classes)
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
