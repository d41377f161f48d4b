"""The minimum noise fraction (MNF) of Green et al., IEEE Trans. Geosci. Remote Sens. 26, 65 (1988).

They take the noise from how neighbouring pixels differ, which makes noise of anything as small as a pixel. Here it is
what the components leave. Its size may change along the axis, but neighbouring points are alike in the same way all
along it, so that a band which varies cannot pass for noise.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, ndimage, sparse

from hyperfringe.analysis.pca import Moments
from hyperfringe.cube import WAVENUMBER, Kernel, Output, as_cube, axis_of, learn, map_spectra
from hyperfringe.cube.gathering import gathered
from hyperfringe.errors import HyperfringeError, require_number, warn

FEWEST_SPECTRA, FEWEST_POINTS, MOST_POINTS, MOST_COMPONENTS = 30, 16, 8192, 200
FIRST_COMPONENTS, ROUNDS = 20, 3  # the noise and the components are estimated in turn
LAGS = 24  # points over which noise may be alike, as after zero filling or smoothing
REACH = 96  # points beyond which it is not alike at all
QUIETEST = 0.01  # of its highest power, that it is taken to have at any frequency
ROUNDING = 1e-6  # of the values: the least noise, as of single precision
WIDTHS = (12.0, 36.0)  # cm-1, of the bands that are sought in what would be removed
NOISE, SIGNAL = 4.0, 5.5  # standard deviations: such a band is put back from the first on, and wholly from the second
WILD = 100.0  # times the size of the largest spectra, from which one is not learnt from
SPIKE, SPIKE_POINTS = 4.0, 16  # a factor on the second difference, and the points in which a few spikes show
TOO_FEW = f"it needs {FEWEST_SPECTRA} complete spectra of {FEWEST_POINTS} points or more. For fewer, use smoothing."
OUTPUTS = {
    "denoised": Output({"long_name": "absorbance with less noise", "quantity": "absorbance"}, WAVENUMBER),
    "noise": Output({"long_name": "RMS of what the denoising removed", "units": "absorbance"}),
}


def denoise(cube: xr.DataArray, components: int | None = None) -> xr.DataArray:
    """Keep of each spectrum the ``components`` that stand out most from the noise: the minimum noise fraction.

    By default the data decide how many those are, and ``attrs["components"]`` says so. A band that stands out in what
    a pixel would lose stays in it. Spectra with missing values or a spike stay as they are. Subtract the result from
    the cube to see what was removed. A lazy cube is streamed once now; the result stays lazy.

    >>> nu, random = np.arange(1000.0, 1400.0, 4), np.random.default_rng(0)
    >>> clean = random.random((300, 1)) * np.exp(-((nu - 1200) / 30) ** 2)
    >>> noisy = xr.DataArray(random.normal(clean, 0.01), {"wavenumber": nu}, ("spectrum", "wavenumber"))
    >>> denoise(noisy).attrs["components"]
    1
    """
    cube = as_cube(cube)
    require_denoisable(cube, components)
    usual = learn(partial(usual_in, np.ones(cube.shape[-1], bool)), cube)
    conclude = partial(learn_denoiser, axis_of(cube), usual, components)
    denoiser = gathered(cube, lambda block, _: moments_of(usual, block), conclude)
    if denoiser is None:
        raise HyperfringeError(f"denoise: {TOO_FEW}")
    if usual.complete < 0.9:
        warn(f"About {1 - usual.complete:.0%} of the spectra have missing values, and were not denoised.")
    denoised = map_spectra(Kernel(denoiser, OUTPUTS), cube)["denoised"].rename(cube.name)
    return denoised.drop_attrs(deep=False).assign_attrs(cube.attrs, components=len(denoiser.shapes))


def require_denoisable(cube: xr.DataArray, components: int | None) -> None:
    if components is not None:
        require_number("components", components, 1, MOST_COMPONENTS, whole=True)
    if (size := cube.sizes[WAVENUMBER]) > MOST_POINTS:
        raise HyperfringeError(f"denoise: {size} points is past its limit of {MOST_POINTS}. Crop the spectra.")


class Usual(NamedTuple):
    points: np.ndarray  # that nearly all spectra have
    limit: float  # on their values
    bend: float  # the sharpest that a usual spectrum has
    complete: float  # the share of the spectra that have them all, dead ones aside

    def chosen(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the spectra are usual, and their values at the points."""
        values = spectra.take(self.points, axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            is_usual = (np.abs(values).max(axis=1, initial=0) <= self.limit) & ~self._has_spike(values)
        return is_usual, values if is_usual.all() else values[is_usual]

    def _has_spike(self, values: np.ndarray) -> np.ndarray:
        """It bends far more than usual spectra do, and than all but a few points of its own."""
        bends = np.abs(np.diff(values, 2))
        is_sharp = (sharpest := bends.max(axis=1, initial=0)) > SPIKE * self.bend
        if bends.shape[1] > SPIKE_POINTS:
            is_sharp[is_sharp] = sharpest[is_sharp] > SPIKE * np.sort(bends[is_sharp])[:, -SPIKE_POINTS]
        return is_sharp


def usual_in(used: np.ndarray, sample: np.ndarray) -> Usual:
    finite = np.isfinite(sample[:, used])
    living = finite[2 * finite.sum(axis=1) > finite.shape[1]]
    is_common = living.sum(axis=0) > 0.98 * (len(living) - 1)
    points = np.flatnonzero(used)[is_common]
    values = np.nan_to_num(sample[:, points], posinf=0, neginf=0)
    sizes = np.abs(values).max(axis=1, initial=0)
    complete = living[:, is_common].all(axis=1).sum() / max(len(living), 1)
    bend = np.quantile(np.abs(np.diff(values, 2)).max(axis=1, initial=0), 0.75)
    return Usual(points, WILD * float(np.quantile(sizes, 0.99, method="lower")), float(bend), float(complete))


def moments_of(usual: Usual, block: np.ndarray) -> Moments:
    return Moments.of(usual.chosen(block.reshape(-1, block.shape[-1]))[1])


@dataclass(frozen=True)
class Denoiser:
    usual: Usual
    mean: np.ndarray
    readers: np.ndarray  # from a spectrum to its weights of the shapes
    shapes: np.ndarray
    spreads: dict[int, np.ndarray]  # of the noise, in running means over so many points

    def __call__(self, spectra: np.ndarray) -> dict[str, np.ndarray]:
        is_usual, values = self.usual.chosen(spectra)
        centred = values - self.mean
        removed = centred - centred @ self.readers.T @ self.shapes
        removed *= 1 - self._signal_share(removed)
        denoised, noise = spectra.copy(), np.full(len(spectra), np.nan)
        denoised[np.ix_(is_usual, self.usual.points)] = values - removed
        noise[is_usual] = np.sqrt(np.vecdot(removed, removed) / removed.shape[1])
        return {"denoised": denoised, "noise": noise}

    def _signal_share(self, removed: np.ndarray) -> np.ndarray:
        """Near 1 around any band, which too few pixels have for a component, and 0 elsewhere."""
        level = np.sqrt(np.median((removed / self.spreads[1]) ** 2, axis=1, keepdims=True) / 0.455)  # of a noisy pixel
        share = np.zeros_like(removed)
        for width in [width for width in self.spreads if width > 1]:
            sizes = np.abs(_running_mean(removed, width)) / (self.spreads[width] * np.maximum(level, 1))
            rows = np.flatnonzero(sizes.max(axis=1) > NOISE)
            found = ndimage.maximum_filter1d(np.clip((sizes[rows] - NOISE) / (SIGNAL - NOISE), 0, 1), 2 * width + 1)
            share[rows] = np.maximum(share[rows], _running_mean(found, width))
        return share


def learn_denoiser(nu: np.ndarray, usual: Usual, components: int | None, moments: Moments) -> Denoiser | None:
    """None if there are too few spectra or points."""
    count, size = moments.count, usual.points.size
    if count < FEWEST_SPECTRA or size < FEWEST_POINTS:
        return None
    mean = moments.total / count
    factor, most = _covariance_factor(moments), min(MOST_COMPONENTS, size // 2, count // 2)
    floor = (ROUNDING * np.abs(mean).max()) ** 2 + ROUNDING**2 * np.sum(factor**2, axis=0).max() + 1e-30

    white = _roughness(factor, factor[:0], floor)[None]
    variances, _, shapes = _fractions(factor, white, min(FIRST_COMPONENTS, most // 2))
    for _ in range(ROUNDS):
        noise = _noise(factor, shapes * np.sqrt(np.maximum(variances - 1, 0))[:, None], floor)
        variances, readers, shapes = found = _fractions(factor, noise, most)
        variances, readers, shapes = (part[: np.sum(variances > _threshold(count, size))] for part in found)
    readers, shapes = (part[: components or len(variances)] for part in found[1:])
    step = np.median(np.diff(nu))
    widths = sorted({1, *(max(round(width / step) // 2 * 2 + 1, 3) for width in WIDTHS)})
    spreads = {width: _spread(noise, width).astype(np.float32) for width in widths}
    return Denoiser(usual, mean.astype(np.float32), readers.astype(np.float32), shapes.astype(np.float32), spreads)


def _covariance_factor(moments: Moments) -> np.ndarray:
    """Rows F with F'F the covariance. They are no more than the spectra, so that few of those cost little."""
    if moments.products is None:
        return (moments.rows - moments.total / moments.count) / np.sqrt(moments.count - 1)
    factor, order, rank, _ = linalg.lapack.dpstrf(moments.scatter(center=True) / (moments.count - 1))
    factor[rank:] = 0
    return np.triu(factor)[:, np.argsort(order)]


def _fractions(factor: np.ndarray, noise: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best components: their variances over the noise's, the rows that read them, and their shapes.

    ``noise`` has the diagonals of its covariance, from the main one down.
    """
    weighted = linalg.solveh_banded(noise, factor.T, lower=True).T
    variances, mixing = linalg.eigh(weighted @ factor.T, subset_by_index=(len(factor) - count, len(factor) - 1))
    mixing = (mixing / np.sqrt(np.maximum(variances, 1e-6))).T[::-1]
    return variances[::-1], mixing @ weighted, mixing @ factor


def _lagged(factor: np.ndarray, signal: np.ndarray, lag: int) -> np.ndarray:
    """A diagonal of the covariance that the ``signal``, given as such rows too, leaves."""
    whole, explained = (
        np.einsum("ri,ri->i", rows[:, lag:], rows[:, : rows.shape[1] - lag]) for rows in (factor, signal)
    )
    return whole - explained


def _roughness(factor: np.ndarray, signal: np.ndarray, floor: float) -> np.ndarray:
    """At each point, the variance of the second difference. White noise has six times its own there, and bands none."""
    bends = _lagged(np.diff(factor, 2), np.diff(signal, 2), 0) / 6
    return np.maximum(_running_mean(np.pad(bends, 1, "edge"), 3), floor)


def _noise(factor: np.ndarray, signal: np.ndarray, floor: float) -> np.ndarray:
    """The diagonals of its covariance: the roughness of what the signal leaves, times one function of the lag."""
    sizes = np.sqrt(_roughness(factor, signal, floor))
    lags = np.arange(min(LAGS, sizes.size // 2))
    factor, signal = factor / sizes, signal / sizes
    found = [np.median(_lagged(factor, signal, lag)) for lag in lags]
    by_lag = np.pad(np.cos(np.pi / 2 * lags / lags.size) ** 2 * found, (0, 8 * REACH))
    power = np.fft.hfft(by_lag)  # which must be positive at every frequency
    least = QUIETEST * max(power.max(), 1)
    reach = min(REACH, sizes.size)
    by_lag = by_lag[:reach] + np.fft.ihfft(np.maximum(least - power, 0)).real[:reach]
    by_lag[0] += max(least - np.fft.hfft(np.pad(by_lag, (0, 8 * REACH))).min(), 0)  # since it was cut short
    return np.array([one * sizes * np.roll(sizes, -lag) for lag, one in enumerate(by_lag)])


def _spread(noise: np.ndarray, width: int) -> np.ndarray:
    """Of the noise in a running mean over so many points. At the ends that repeats the last one."""
    size, lags = noise.shape[1], np.arange(len(noise))
    lower = sparse.dia_array((noise * np.where(lags, 1, 0.5)[:, None], -lags), shape=(size, size)).tocsr()
    points = (np.arange(size)[:, None] + np.arange(width) - width // 2).clip(0, size - 1).ravel()
    means = sparse.csr_array((np.full(points.size, 1 / width), (np.repeat(np.arange(size), width), points)))
    return np.sqrt(2 * ((means @ lower) * means).sum(axis=1))


def _threshold(count: int, size: int) -> float:
    """From this variance over the noise's, keeping a component lowers the error (Gavish and Donoho 2014)."""
    ratio = min(count, size) / max(count, size)
    return (2 * (ratio + 1) + 8 * ratio / (ratio + 1 + np.sqrt(ratio**2 + 14 * ratio + 1))) * max(size / count, 1)


def _running_mean(rows: np.ndarray, width: int) -> np.ndarray:
    return ndimage.uniform_filter1d(rows, width, mode="nearest")
