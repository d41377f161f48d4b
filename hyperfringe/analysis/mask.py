"""Which pixels are cell: Otsu's threshold on a band's image (Azarfar et al. 2018, section 2.5)."""

from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.analysis.chemogram import integral_weights, point_weights, weighted_sums
from hyperfringe.cube import Kernel, Output, as_cube, axis_of, leading_dims, map_spectra
from hyperfringe.errors import HyperfringeError, require_number, warn
from hyperfringe.regions import RegionsLike

FAINTEST = 0.002  # absorbance; no cell differs less than this from its surroundings
GAP = 0.2  # of the range of an image's values: so much without a pixel clearly parts two classes
SMALLEST = 3  # connected pixels; fewer are hot pixels

OUTPUTS = {
    "mask_band": Output({"long_name": "the image that is thresholded, as mean absorbance"}),
    "mask_height": Output({"long_name": "the same, above the spectrum's lower quartile"}),
    "mask_ripple": Output({"long_name": "half the spectrum's interquartile range"}),
}


def cell_mask(
    cube: xr.DataArray, *, peak: float = 1074, band: RegionsLike = (1058, 1089), rim: float = 1
) -> xr.DataArray:
    """True where a frame's absorbance at ``peak`` plus its integral over ``band`` is above Otsu's threshold.

    With a ``rim`` below 1, the mask grows into its neighbours for as far as they reach that share of the threshold.
    A frame in which nothing stands out from the background gets an empty mask, with a warning.

    >>> import hyperfringe as hf
    >>> scene = hf.simulate.live_cell(shape=(16, 16), frames=1)
    >>> bool(cell_mask(scene["truth"])[0, 7, 7])
    True
    """
    cube = as_cube(cube)
    within_frame = [dim for dim in leading_dims(cube) if dim != "time"]
    if not within_frame:
        raise HyperfringeError("cell_mask: a single spectrum has no pixels to divide. Give an image.")
    images = map_spectra(mask_kernel(axis_of(cube), peak, band, rim), cube)
    if cube.chunks is not None:
        images = images.chunk(dict.fromkeys(within_frame, -1))
    times = images["time"] if "time" in images.coords else xr.DataArray(np.nan)
    mask = xr.apply_ufunc(
        partial(_mask_and_say, rim),
        times,
        *(images[name] for name in OUTPUTS),
        input_core_dims=[[], *[within_frame] * len(OUTPUTS)],
        output_core_dims=[within_frame],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[bool],
        keep_attrs=False,
    )
    return mask.transpose(*cube.dims[:-1]).assign_coords(images.coords).rename("mask")


def checked_mask(mask: xr.DataArray, cube: xr.DataArray) -> xr.DataArray:
    pixels = {dim: cube.sizes[dim] for dim in cube.dims[:-1]}
    if not isinstance(mask, xr.DataArray) or any(pixels.get(dim) != size for dim, size in mask.sizes.items()):
        raise HyperfringeError(f"mask: it must be a DataArray over the cube's pixels, {pixels}. Use hf.cell_mask.")
    try:
        return xr.align(mask, cube, join="exact", copy=False)[0].fillna(False).astype(bool)
    except ValueError:
        raise HyperfringeError("mask: its coordinates differ from the cube's. Use the mask of this cube.") from None


def mask_kernel(nu: np.ndarray, peak: float, band: RegionsLike, rim: float) -> Kernel:
    require_number("rim", rim, 0.1, 1)
    require_number("peak", peak, nu[0], nu[-1])
    weights = point_weights(nu, peak) + integral_weights(nu, band, False, "band")
    return Kernel(partial(_measure, weights[None] / weights.sum()), OUTPUTS)


def frame_mask(rim: float, image: np.ndarray, height: np.ndarray, ripple: np.ndarray) -> np.ndarray:
    """Otsu's upper class, if it is more than a few hot pixels and stands out from the lower one."""
    from scipy import ndimage
    from skimage.filters import threshold_otsu

    valid = np.isfinite(image)
    for _ in range(8):
        if valid.sum() < 2 or np.ptp(image[valid]) < FAINTEST:
            break
        threshold, span = threshold_otsu(image[valid]), np.ptp(image[valid])
        top_of_bin = threshold + span / 512  # the threshold is the middle of one of 256 bins
        beyond_bin = image > top_of_bin
        if not (beyond_bin & valid & (image < threshold + GAP * span)).any():  # then all of that bin is background
            threshold = top_of_bin
        strays = [part for part in (valid & beyond_bin, valid & ~beyond_bin) if _is_stray(ndimage.label(part)[0])]
        if not strays:
            upper, lower = valid & (image > threshold), valid & (image <= threshold)
            if not _stands_out(image[upper], image[lower], np.median(height[upper]), np.median(ripple[lower])):
                break
            lowest = rim * threshold + (1 - rim) * np.median(image[lower])
            return upper if rim == 1 else ndimage.binary_propagation(upper, mask=valid & (image > lowest))
        valid &= ~strays[0]
    return np.zeros(image.shape, bool)


def _is_stray(labels: np.ndarray) -> bool:
    sizes = np.bincount(labels.ravel(), minlength=2)[1:]
    return labels.ndim > 1 and sizes.max() < SMALLEST and sizes.sum() < 0.05 * labels.size


def _stands_out(cell: np.ndarray, background: np.ndarray, height: float, ripple: float) -> bool:
    """A cell's band rises above the wiggles of the background's spectra, where a wave's crest reaches 2.4 ripples.

    And it differs from the background: splitting noise or a slope leaves the classes about 3 deviations apart.
    """
    contrast, spread = cell.mean() - background.mean(), background.std()
    distinct = contrast > 8 * spread or contrast > 3 * max(spread, ripple)
    return bool(contrast > FAINTEST and height > 4 * ripple and distinct)


def _mask_and_say(rim: float, time: object, *images: np.ndarray) -> np.ndarray:
    mask = frame_mask(rim, *images)
    if not mask.any():
        where = "the image" if time != time else f"the frame at time {time}"
        warn(f"No cell stands out in {where}, so its mask is empty. If there is one, check the mask's peak and band.")
    return mask


def _measure(weights: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    ordered = np.sort(np.nan_to_num(spectra[:, :: max(1, spectra.shape[1] // 48)], posinf=0, neginf=0), axis=1)
    lower, upper = ordered[:, ordered.shape[1] // 4], ordered[:, -1 - ordered.shape[1] // 4]
    band = weighted_sums(weights, spectra)[:, 0]
    return {"mask_band": band, "mask_height": band - lower, "mask_ripple": (upper - lower) / 2}
