"""Thickness from the period of the fringes."""

from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.correction.axis import FEWEST_POINTS
from hyperfringe.correction.periodogram import MANY_PERIODS, Doubt, clearest_window, quiet_amplitude, steady_or_fading
from hyperfringe.cube import Kernel, Output, as_cube, axis_of, learn, map_spectra
from hyperfringe.errors import HyperfringeError, named, require_number
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.optics.materials import Material, refractive_index
from hyperfringe.regions import RegionsLike, as_regions, regions_of, select
from hyperfringe.status import NO_SATURATION, STATUS_ATTRS, Status

OUTPUTS = {
    "thickness": Output({"long_name": "thickness", "units": "um"}),
    "uncertainty": Output({"long_name": "standard error of the thickness", "units": "um"}),
    "fringe_period": Output({"long_name": "mean fringe period", "units": "cm-1"}),
    "fringe_amplitude": Output({"long_name": "fringe amplitude", "units": "absorbance"}),
    "status": Output(STATUS_ATTRS, dtype="uint8"),
    "reason": Output(
        {
            "long_name": "why no thickness was found",
            "flag_values": [int(reason) for reason in Doubt],
            "flag_meanings": " ".join(reason.name.lower() for reason in Doubt),
        },
        dtype="uint8",
    ),
}
# Somewhere among many bands, a few are evenly spaced by chance. So a region that was searched for needs many periods,
# or else a wave of the size that the calm stretches have, in several periods or in a good part of the axis.
OVER_CALM = 2.5  # the largest amplitude, over that of the calm stretches
SEVERAL_PERIODS = 4.0
GOOD_PART = 0.2  # of the axis


def thickness(cube: xr.DataArray, index: Material = 1.0, *, region: RegionsLike = None, angle: float = 0) -> xr.Dataset:
    """d = 1 / (2 period sqrt(n^2 - sin^2 angle)), with the period fitted by least squares. NaN where no fringe shows.

    index: of the layer; 1 gives an empty cell's gap, or a film's n d. A material's name brings in its dispersion.
    region: where to look; by default the stretch with the clearest fringes, reported in ``attrs["region"]``.
    angle: of incidence in air, in degrees.

    The result holds ``thickness``, its standard error ``uncertainty`` (of the fit alone, not of the index),
    ``fringe_period``, ``fringe_amplitude`` and ``status``. Without a thickness ``status`` is set, and
    ``reason`` says why.

    >>> nu = np.arange(1000.0, 3000.0, 2)
    >>> cell = xr.DataArray(0.02 * np.cos(2 * np.pi * nu / 200), {"wavenumber": nu})
    >>> round(float(thickness(cell)["thickness"]), 2)
    25.0
    """
    cube = as_cube(cube)
    return map_spectra(thickness_kernel(cube, index, region, angle), cube)


def thickness_kernel(cube: xr.DataArray, index: Material, region: RegionsLike, angle: float) -> Kernel:
    nu = axis_of(cube)
    require_number("angle", angle, 0, 89.9)
    given = bool(as_regions(region, "region"))
    used = (select(nu, region, "region") if given else True) & (nu > 0)
    if used.sum() < FEWEST_POINTS:
        raise HyperfringeError(f"region: it holds {used.sum()} points; {FEWEST_POINTS} are needed. Widen it.")
    if not given:
        used = learn(partial(_clearest_points, nu, used), cube, patches=2)
    with named("index", "material"):
        is_array = isinstance(index, np.ndarray | xr.DataArray)
        normal = refractive_index(index, nu)[used] if is_array else refractive_index(index, nu[used])
    squared = normal.real**2 - np.sin(np.radians(angle)) ** 2
    path = nu[used] * np.sqrt(np.maximum(squared, 0))  # the fringes are evenly spaced along this
    if normal.ndim > 1 or not (normal.real > 0).all() or not (np.diff(path) > 0).all():
        raise HyperfringeError("index: it must exceed the sine of the angle, and be smooth in the region. Check both.")
    attrs = {"region": regions_of(nu, used), "angle": angle}
    return Kernel(partial(_measure, nu, used, path, not given), OUTPUTS, xr.Dataset(attrs=attrs))


def _clearest_points(nu: np.ndarray, used: np.ndarray, sample: np.ndarray) -> np.ndarray:
    from hyperfringe.cube.screening import screen

    clean, _, unusable = screen(sample, used, np.zeros(nu.size), NO_SATURATION)
    points = np.flatnonzero(used)
    window = clearest_window(nu[points], clean[~unusable][:, points]) if not unusable.all() else slice(None)
    return np.isin(np.arange(nu.size), points[window])


def _measure(
    nu: np.ndarray, used: np.ndarray, path: np.ndarray, searched: bool, spectra: np.ndarray
) -> dict[str, np.ndarray]:
    from hyperfringe.cube.screening import screen

    # A cavity is opaque between its peaks, and that is its fringe.
    clean, status, unusable = screen(spectra, used, np.zeros(used.size), NO_SATURATION)
    batches = np.array_split(clean[:, used], 1 + len(clean) * path.size // 50_000 if len(clean) > 1 else 1)
    found = [steady_or_fading(path, batch) for batch in batches if len(batch)]
    frequency, uncertainty, amplitude, reason = map(np.concatenate, zip(*found, strict=True))
    span = np.ptp(nu[used])
    if searched:
        calm = quiet_amplitude(nu, np.nan_to_num(spectra, posinf=0, neginf=0), span / 2)
        periods = frequency * np.ptp(path) / (2 * np.pi)
        is_long = (periods > SEVERAL_PERIODS) | (span > GOOD_PART * np.ptp(nu))
        is_credible = (periods > MANY_PERIODS) | ((amplitude < OVER_CALM * calm) & is_long)
        reason[(reason == Doubt.NONE) & ~is_credible] = Doubt.LIKE_A_ROW_OF_BANDS
    reason[unusable] = Doubt.NO_USABLE_SPECTRUM
    frequency = np.where(reason == Doubt.NONE, frequency, np.nan)
    per_frequency = 1 / (4 * np.pi * CM_PER_UM)
    return {
        "thickness": frequency * per_frequency,
        "uncertainty": (uncertainty + 0 * frequency) * per_frequency,
        "fringe_period": 2 * np.pi / frequency * span / np.ptp(path),
        "fringe_amplitude": amplitude + 0 * frequency,
        "status": status | int(Status.POOR_FIT) * (np.isnan(frequency) & ~unusable),
        "reason": reason,
    }
