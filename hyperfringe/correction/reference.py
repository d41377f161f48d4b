"""The standard spectrum, estimated from the data (Azarfar et al. 2018, Appendix A)."""

from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.correction.axis import choose_points, sound_spectra
from hyperfringe.cube import WAVENUMBER, as_absorbance, axis_of, learn, on_axis
from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.regions import RegionsLike, runs
from hyperfringe.status import saturation_of


def reference_spectrum(
    cube: xr.DataArray,
    *,
    silent: RegionsLike = None,
    skip: RegionsLike = (),
    fill: xr.DataArray | None = None,
    normalize_at: float | None = None,
) -> xr.DataArray:
    """The mean of a fixed sample of pixels, with the baseline taken off each group of bands.

    Skipped bands are zero. The silent regions are flat, or follow the spectrum ``fill``, scaled to the bands. With
    ``normalize_at`` the result is 1 at that wavenumber.

    >>> import hyperfringe as hf
    >>> cube = hf.simulate.live_cell(shape=(12, 12), frames=1)["truth"]
    >>> reference = reference_spectrum(cube, silent=(1800, 2790), normalize_at=1076)
    >>> round(float(reference.interp(wavenumber=1076)), 3)
    1.0
    """
    cube = as_absorbance(cube)
    values = learn(
        partial(_from_sample, axis_of(cube), silent, skip, fill, normalize_at, saturation_of(cube.attrs)), cube
    )
    return xr.DataArray(values.astype(np.float32), {WAVENUMBER: cube[WAVENUMBER].variable}, name="reference")


def _from_sample(
    nu: np.ndarray,
    silent: RegionsLike,
    skip: RegionsLike,
    fill: xr.DataArray | None,
    normalize_at: float | None,
    saturation: float,
    sample: np.ndarray,
) -> np.ndarray:
    from hyperfringe.cube.screening import mostly_bad

    points = choose_points(nu, silent, skip, sample, saturation)
    used = points.used | points.saturated  # the spectra in which a band is not saturated still give its shape
    used &= ~mostly_bad(sample, used, saturation)
    reference = standard_spectrum(nu, sound_spectra(sample, used, saturation), used, points.silent)
    if fill is not None:
        reference = _filled(nu, reference, on_axis(fill, nu, points.silent, "fill"), used, points.silent)
    return reference if normalize_at is None else reference / height_at(nu, reference, normalize_at)


def standard_spectrum(nu: np.ndarray, spectra: np.ndarray, used: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """Steps 1 to 4. Fringes of different thickness largely cancel in the mean."""
    reference = np.zeros(nu.size)
    if len(spectra):
        mean = spectra.mean(axis=0, dtype=float)
        for group in runs(nu, ~silent):
            kept = np.arange(max(group.start - 1, 0), min(group.stop + 1, nu.size))
            kept = kept[used[kept]]
            if kept.size > 2:
                reference[kept] = mean[kept] - _rubber_band(nu[kept], mean[kept], silent[kept[0]], silent[kept[-1]])
    return reference


def height_at(nu: np.ndarray, reference: np.ndarray, at: float) -> float:
    require_number("normalize_at", at, nu[0], nu[-1])
    height = np.interp(at, nu, reference)
    if not height > 1e-3 * reference.max():
        raise HyperfringeError(f"normalize_at: the reference has no band at {at:g} cm-1. Name a band's wavenumber.")
    return float(height)


def _rubber_band(nu: np.ndarray, values: np.ndarray, closed_below: bool, closed_above: bool) -> np.ndarray:
    """The lower convex hull. An end that no silent region closes may lie on a band, so the hull stays level there."""
    hull: list[int] = []
    for i in range(nu.size):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (values[b] - values[a]) * (nu[i] - nu[a]) < (values[i] - values[a]) * (nu[b] - nu[a]):
                break
            hull.pop()
        hull.append(i)
    lowest = int(np.argmin(values[hull]))
    hull = hull[0 if closed_below else lowest : None if closed_above else lowest + 1]
    return np.interp(nu, nu[hull], values[hull])


def _filled(
    nu: np.ndarray, reference: np.ndarray, fill: np.ndarray, used: np.ndarray, silent: np.ndarray
) -> np.ndarray:
    bands = used & ~silent
    spread = fill[bands].std() if bands.any() else 0
    scale = reference[bands].std() / spread if spread > 0 else 1.0
    filled = reference.copy()
    for run in runs(nu, silent):
        ends = [run.start, run.stop - 1]
        filled[run] += scale * (fill[run] - np.interp(nu[run], nu[ends], fill[ends]))
    return filled
