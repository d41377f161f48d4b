"""Where a band has its top, and how high and wide it is, finer than the axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.analysis.derivative import derivative_kernel
from hyperfringe.cube import Kernel, Output, as_cube, axis_of, map_spectra
from hyperfringe.cube.bridging import bridged
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import RegionsLike, as_regions, describe, in_regions, require_within, runs

FIGURES = ("position", "height", "width")
FEWEST_POINTS = 5
NEARBY = 30  # points on either side of the region, that also show its noise
STANDS_OUT = 6.0  # times the noise, by which a top must rise above the valleys on both sides
NORMAL_MAD = 0.6745  # the median size of normal noise, in standard deviations
DEPTHS = (0.03, 0.08, 0.2, 0.5)  # shares of a band's rise, down to which its top is fitted
FITS, MISFITS = 2.0, 3.0  # RMS residuals over the noise, between which a fit loses its say
# A narrow band has too few points in its top. Its top then rests on its neighbours, and does not lean.
NEIGHBOURS, STIFFNESS = 0.1, 0.01


def peak(
    cube: xr.DataArray,
    region: RegionsLike | Mapping[str, RegionsLike],
    *,
    derivative: int = 0,
    window: int = 9,
    baseline: bool = False,
) -> xr.Dataset:
    """The ``position``, ``height`` and ``width`` of the most prominent band between two wavenumbers.

    derivative: 2 measures the band's dip in the second derivative, which is taken over ``window`` points.
    baseline: first subtract the line between the values at the region's ends.

    The width is the full one at half the height, and is missing (NaN) unless the band falls that far within the region.
    All three are missing where no top stands out from the noise, or the top is cut off. Smoothed noise can pass for a
    faint top, so use a mask or the height to leave empty pixels out.
    Named regions give one result for each ``peak``.

    >>> nu = np.arange(1580.0, 1720.0, 4)
    >>> found = peak(xr.DataArray(np.exp(-((nu - 1653.3) / 20) ** 2 / 2), {"wavenumber": nu}), (1600, 1700))
    >>> round(float(found["position"]), 1), round(float(found["width"]))
    (1653.3, 47)
    """
    cube = bridged(as_cube(cube))
    named = region if isinstance(region, Mapping) else {"region": region}
    if not named:
        raise HyperfringeError("region: no band is named. Give at least one, such as {'amide': (1600, 1700)}.")
    nu = axis_of(cube)
    found = map_spectra(peak_kernel(nu, named, np.ones(nu.size, bool), derivative, window, baseline), cube)
    return found if isinstance(region, Mapping) else found.isel(peak=0, drop=True)


@dataclass(frozen=True)
class Band:
    nu: np.ndarray
    points: slice  # of a spectrum, that are read
    reader: np.ndarray  # from those to the curve whose top is sought
    gain: float  # of that, on the noise
    nearby: np.ndarray  # the usable points, from which the noise is taken


def peak_kernel(
    nu: np.ndarray, named: Mapping[str, RegionsLike], usable: np.ndarray, derivative: int, window: int, baseline: bool
) -> Kernel:
    """A band that holds a point which is not ``usable`` is missing in every spectrum."""
    if isinstance(derivative, bool) or derivative not in (0, 2):
        raise HyperfringeError(f"derivative: {derivative!r} is not valid. Give 0 for the spectrum itself, or 2.")
    bands = [_band(nu, _points(nu, region, str(name)), usable, derivative, window) for name, region in named.items()]
    units = ("cm-1", "absorbance cm2" if derivative else "absorbance", "cm-1")
    titles = ("position of the top", "height", "full width at half the height")
    outputs = {
        name: Output({"long_name": title + " in the second derivative" * bool(derivative), "units": unit}, "peak")
        for name, title, unit in zip(FIGURES, titles, units, strict=True)
    }
    return Kernel(partial(_measure_all, bands, baseline), outputs, xr.Dataset(coords={"peak": list(named)}))


def _points(nu: np.ndarray, value: RegionsLike, name: str) -> slice:
    regions = as_regions(value, name)
    if len(regions) != 1:
        raise HyperfringeError(f"{name}: a peak lies in one region. Give two wavenumbers, such as [1600, 1700].")
    require_within(nu, regions[0], name)
    stretches = runs(nu, in_regions(nu, regions))
    if len(stretches) > 1:
        raise HyperfringeError(f"{name}: the axis has a gap within {describe(regions)}. Keep to one side of it.")
    if not stretches or nu[stretches[0]].size < FEWEST_POINTS:
        raise HyperfringeError(f"{name}: {describe(regions)} holds under {FEWEST_POINTS} points. Widen it.")
    return stretches[0]


def _band(nu: np.ndarray, inside: slice, usable: np.ndarray, derivative: int, window: int) -> Band:
    nearby = np.flatnonzero(usable)
    nearby = nearby[(nearby >= inside.start - NEARBY) & (nearby < inside.stop + NEARBY)]
    nearby = np.union1d(nearby, np.arange(nu.size)[inside])
    if not derivative:
        return Band(nu[inside], inside, np.diag(np.where(usable[inside], 1.0, np.nan)), 1.0, nearby)
    kernel = derivative_kernel(nu, usable, derivative, window, None)
    near = np.arange(max(inside.start - window, 0), min(inside.stop + window, nu.size))
    reader = -kernel(near[:, None] == np.arange(nu.size))["derivative"][:, inside].astype(float)
    read = np.flatnonzero(reader.any(axis=1))
    points = slice(near[read[0]], near[read[-1]] + 1)
    gain = float(np.median(np.linalg.norm(reader, axis=0)))
    return Band(nu[inside], points, reader[read[0] : read[-1] + 1], gain, nearby)


def _measure_all(bands: list[Band], baseline: bool, spectra: np.ndarray) -> dict[str, np.ndarray]:
    with np.errstate(all="ignore"):
        found = np.stack([_measure(band, baseline, spectra) for band in bands], axis=-1)
    return dict(zip(FIGURES, found, strict=True))


def _measure(band: Band, baseline: bool, spectra: np.ndarray) -> np.ndarray:
    nu, curves = band.nu, spectra[:, band.points] @ band.reader
    if baseline:
        curves -= curves[:, :1] + (curves[:, -1:] - curves[:, :1]) * (nu - nu[0]) / np.ptp(nu)
    valleys = valleys_of(curves)
    rows, tops = np.arange(len(curves)), np.argmax(curves - valleys, axis=1)
    rises = (curves - valleys)[rows, tops]
    noise = band.gain * _noise(spectra[:, band.nearby])
    is_band = (rises > STANDS_OUT * noise) & (curves[rows, tops] > 0) & ~_is_clipped(spectra[:, band.points])

    found = np.full((len(FIGURES), len(curves)), np.nan)
    curves, tops, floors = curves[is_band], tops[is_band], np.maximum(valleys[rows, tops], 0)[is_band]
    positions, heights = _summits(nu, curves, tops, floors, noise[is_band])
    found[:, is_band] = positions, heights, _widths(nu, curves, tops, heights / 2)
    return found


def valleys_of(curves: np.ndarray) -> np.ndarray:
    """At each point, the higher of the lowest values before it and after it. A peak is as prominent as it tops that."""
    before, after = np.minimum.accumulate(curves, axis=-1), np.minimum.accumulate(curves[..., ::-1], axis=-1)
    return np.maximum(before, after[..., ::-1])


def _is_clipped(values: np.ndarray) -> np.ndarray:
    """A level top with a steep side. One that is level by rounding falls away by the least that values differ."""
    is_top = values == values.max(axis=1, keepdims=True)
    is_level = is_top.sum(axis=1) > 2
    values, is_top = values[is_level], is_top[is_level]
    beside, gaps = np.abs(np.diff(values) * np.diff(is_top)).max(axis=1), np.diff(np.sort(values))
    is_level[is_level] = beside > 3 * np.where(gaps > 0, gaps, np.inf).min(axis=1)
    return is_level


def _noise(values: np.ndarray) -> np.ndarray:
    """From fourth differences, of which a band has next to none. Those of white noise have 70 times its variance."""
    sizes = np.sort(np.abs(np.diff(values, 4)))  # the missing ones come last
    medians = sizes[np.arange(len(sizes)), np.isfinite(sizes).sum(axis=1) // 2]
    return medians / (NORMAL_MAD * np.sqrt(70))


def _around(curves: np.ndarray, tops: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points before and after each top that do not exceed its level. They may lie off the curve."""
    points, is_low = np.arange(curves.shape[1]), curves <= levels[:, None]
    before = np.where(is_low & (points < tops[:, None]), points, -1).max(axis=1)
    return before, np.where(is_low & (points > tops[:, None]), points, points.size).min(axis=1)


def _summits(nu: np.ndarray, curves: np.ndarray, tops: np.ndarray, floors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Positions and heights. A deeper fit has less noise, and replaces a shallower one unless a shoulder spoils it."""
    found, highest = np.full((2, len(curves)), np.nan), curves[np.arange(len(curves)), tops]
    for depth in DEPTHS:
        deeper, residual = _fitted_tops(nu, curves, tops, highest - depth * (highest - floors))
        say = np.clip((MISFITS - residual / noise) / (MISFITS - FITS), 0, 1)
        blend = np.where(np.isnan(found), deeper, found + say * (deeper - found))
        found = np.where(np.isnan(blend), found, blend)
    return found


def _fitted_tops(
    nu: np.ndarray, curves: np.ndarray, tops: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The top of a cubic in the logarithm of what lies above the level, and its residual. It is exact for a Gaussian.

    Points count less the lower they are, so that nothing jumps when one of them passes the level.
    """
    points, highest = np.arange(nu.size), curves[np.arange(len(curves)), tops]
    before, after = _around(curves, tops, levels)
    is_upper = (points > before[:, None]) & (points < after[:, None])
    weights = is_upper * (curves - levels[:, None]) / (highest - levels)[:, None]
    weights = np.maximum(weights, NEIGHBOURS * (np.abs(points - tops[:, None]) == 1))
    reach = (nu[np.minimum(after, nu.size - 1)] - nu[np.maximum(before, 0)]) / 2
    powers = np.polynomial.polynomial.polyvander((nu - nu[tops, None]) / reach[:, None], 3)
    logs = np.log(np.where(weights > 0, curves, 1))
    system = powers.mT @ (weights[..., None] * powers) + np.diag([0, 0, 0, STIFFNESS])
    cubic = np.linalg.solve(system, powers.mT @ (weights * logs)[..., None])
    a, b, c, d = cubic[..., 0].T
    place = b / (np.sqrt(c * c - 3 * b * d) - c)  # where the slope b + 2 c u + 3 d u^2 falls through zero
    place[~(np.abs(place) < 1)] = np.nan
    squares = np.vecdot(weights, (curves * (logs - (powers @ cubic)[..., 0])) ** 2) / weights.sum(axis=1)
    return np.array([nu[tops] + reach * place, np.exp(a + place * (b + place * (c + place * d)))]), np.sqrt(squares)


def _widths(nu: np.ndarray, curves: np.ndarray, tops: np.ndarray, levels: np.ndarray) -> np.ndarray:
    before, after = _around(curves, tops, levels)
    rows, ends = np.arange(len(curves)), []
    for low, inwards in ((np.maximum(before, 0), 1), (np.minimum(after, nu.size - 1), -1)):
        share = (levels - curves[rows, low]) / (curves[rows, low + inwards] - curves[rows, low])
        ends.append(nu[low] + share * (nu[low + inwards] - nu[low]))
    return np.where((before >= 0) & (after < nu.size), ends[1] - ends[0], np.nan)
