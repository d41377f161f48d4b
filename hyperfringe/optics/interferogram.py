"""From interferograms to single-beam spectra: apodization, zero filling and Mertz's phase correction."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hyperfringe.errors import HyperfringeError, require_choice, require_number


def _cosines(*weights: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda u: np.cos(np.pi * np.multiply.outer(u, np.arange(len(weights)))) @ weights


def _norton_beer(*weights: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda u: np.polynomial.polynomial.polyval(1 - u**2, weights)


# Functions of u = |x| / L
APODIZATIONS: Mapping[str, Callable[[np.ndarray], np.ndarray]] = MappingProxyType(
    {
        "boxcar": np.ones_like,
        "triangular": lambda u: 1 - u,
        "happ-genzel": _cosines(0.54, 0.46),
        "cosine": lambda u: np.cos(np.pi * u / 2),
        "lorentz": lambda u: np.exp(-u),
        "gaussian": lambda u: np.exp(-((2.24 * u) ** 2)),
        "norton-beer-weak": _norton_beer(0.384093, -0.087577, 0.703484),
        "norton-beer-medium": _norton_beer(0.152442, -0.136176, 0.983734),
        "norton-beer-strong": _norton_beer(0.045335, 0, 0.554883, 0, 0.399782),
        "blackman-harris-3": _cosines(0.42323, 0.49755, 0.07922),
        "blackman-harris-4": _cosines(0.35875, 0.48829, 0.14128, 0.01168),
    }
)
SCANS = ("auto", "single-sided", "double-sided", "forward-backward")


def interferogram_to_spectrum(
    interferogram: ArrayLike,
    step: float,
    *,
    apodization: str = "happ-genzel",
    zero_filling: int = 2,
    scan: str = "auto",
    phase_resolution: float | None = 32.0,
    burst: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The wavenumbers and the spectra of interferograms (last axis), sampled every ``step`` micrometres of path.

    zero_filling: the transform's length, as a multiple of the next power of two above one scan's.
    scan: "single-sided" or "double-sided", which "auto" tells from the burst's place; or "forward-backward", two scans
        end to end, whose spectra are averaged.
    phase_resolution: in cm-1, of the Mertz phase; None for an interferogram that is symmetric already.
    burst: the point of zero path difference in the (first) scan; by default where the signal is largest.

    A line of unit amplitude has the height of the apodization's integral, with the path in cm.

    >>> path = np.arange(-512, 513) * 1e-4
    >>> nu, spectrum = interferogram_to_spectrum(np.cos(2 * np.pi * 1250 * path), 1.0, burst=512)
    >>> float(nu[spectrum.argmax()])
    1250.0
    """
    require_choice("apodization", apodization, APODIZATIONS)
    require_choice("scan", scan, SCANS)
    require_number("zero_filling", zero_filling, 1, 256, whole=True)
    require_number("step", step, 1e-6)
    if phase_resolution is not None:
        require_number("phase_resolution", phase_resolution, 1e-6)
    values = np.atleast_1d(np.asarray(interferogram, dtype=float))
    if values.shape[-1] < 8 or (scan == "forward-backward" and values.shape[-1] % 2):
        raise HyperfringeError("interferogram: it needs 8 points or more, and an even number if forward-backward.")
    scans = np.split(values, 2, axis=-1) if scan == "forward-backward" else [values]
    wavenumber = spectrum_axis(scans[0].shape[-1], step, zero_filling)
    phase_points = None if phase_resolution is None else round(0.9e4 / (phase_resolution * step))
    spectra = [
        _transform(one, None if number else burst, apodization, scan, phase_points, 2 * (wavenumber.size - 1))
        for number, one in enumerate(scans)
    ]
    return wavenumber, np.mean(spectra, axis=0) * (2e-4 * step)


def spectrum_axis(points: int, step: float, zero_filling: int) -> np.ndarray:
    return fft.rfftfreq(zero_filling * 2 ** (points - 1).bit_length(), step * 1e-4)


def _transform(
    values: np.ndarray, burst: int | None, apodization: str, scan: str, phase_points: int | None, length: int
) -> np.ndarray:
    size = values.shape[-1]
    with np.errstate(invalid="ignore"):
        values = values - values.mean(axis=-1, keepdims=True)
    if burst is None:
        burst = int(np.nan_to_num(values**2, posinf=0).reshape(-1, size).sum(axis=0).argmax())
    require_number("burst", burst, 0, size - 1, whole=True)
    offset = np.arange(size) - burst
    short, long = sorted([burst, size - 1 - burst])
    if short < 2 and phase_points is not None:
        raise HyperfringeError("interferogram: its burst is at its very end, so no phase can be found. Check the scan.")

    window = APODIZATIONS[apodization]
    weights = window(np.abs(offset) / long)
    if scan == "single-sided" or (scan != "double-sided" and short < 0.9 * long):
        # Mertz's ramp: each path difference counts twice in all, whether it was measured once or on both sides.
        weights = weights * (1 + np.clip(offset / max(short, 0.5), -1, 1) * (1 if burst == short else -1))
    spectrum = _centred_transform(values * weights, burst, length)
    if phase_points is None:
        return spectrum.real
    near = np.abs(offset) / max(2, min(short, phase_points))
    taper = APODIZATIONS["triangular"] if apodization == "boxcar" else window
    coarse = _centred_transform(values * np.where(near <= 1, taper(np.minimum(near, 1)), 0), burst, length)
    with np.errstate(invalid="ignore"):
        return (spectrum * coarse.conj()).real / np.maximum(np.abs(coarse), 1e-300)


def _centred_transform(values: np.ndarray, burst: int, length: int) -> np.ndarray:
    return fft.rfft(values, length) * np.exp(2j * np.pi * burst * np.arange(length // 2 + 1) / length)
