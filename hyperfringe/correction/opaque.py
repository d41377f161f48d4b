"""Ranges where the background is as dark as the sample. Their ratio is no absorbance, however low it reads."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from hyperfringe.correction.periodogram import noise_variance
from hyperfringe.regions import Region, distance_to, runs

NOISE, NOISE_CONTRAST = 0.1, 10.0  # absorbance; and times that of the calm points
# The centres of liquid water's two bands, and between which wavenumbers each starts and stops being opaque
WATER_BANDS = {1640.0: ((1480, 1625), (1660, 1780)), 3400.0: ((2850, 3250), (3550, 3760))}
FLAT, STEP = 0.01, 0.05  # absorbance: within a dead range, and at its edges
EDGE = 35.0  # cm-1 over which the light returns


def opaque_points(nu: np.ndarray, sample: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Two dark signals give wild noise or, if stray light or an offset outweighs them, a dead flat line."""
    spectra, dark = sample[np.isfinite(sample[:, used]).all(axis=1)][:64, used], np.zeros(nu.size, bool)
    if len(spectra):
        noise = np.sqrt(median_filter(np.pad(noise_variance(spectra, axis=0), 2, "edge"), 21, mode="nearest"))
        wild = noise > max(NOISE, NOISE_CONTRAST * np.percentile(noise, 25))
        dark[used] = (distance_to(nu[used], wild) < EDGE / 4) | (
            distance_to(nu[used], dead_points(nu[used], spectra)) < EDGE
        )
    return dark


def dead_points(nu: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Only if both of water's bands are dead, as far as the axis reaches: a flat stretch may lie between any two."""
    smoothed = uniform_filter1d(spectra, 5, mode="nearest")
    found = [
        _flat_stretch(nu, smoothed, centre, starts, stops)
        for centre, (starts, stops) in WATER_BANDS.items()
        if nu[0] < starts[0] and nu[-1] > stops[0]
    ]
    return np.any([np.zeros(nu.size, bool), *found], axis=0) & all(stretch.any() for stretch in found)


def _flat_stretch(nu: np.ndarray, spectra: np.ndarray, centre: float, starts: Region, stops: Region) -> np.ndarray:
    apart, flat = (
        np.median(np.abs(spectra - spectra[:, [np.abs(nu - centre).argmin()]]), axis=0),
        np.zeros(nu.size, bool),
    )
    for run in runs(nu, apart < FLAT):
        low, high = nu[run][[0, -1]]
        if starts[0] < low < starts[1] and stops[0] < high < stops[1]:
            edges = [(nu < low) & (nu > low - 2 * EDGE), (nu > high) & (nu < high + 2 * EDGE)]
            flat[run] = np.median(apart[run]) < FLAT / 2 and all(
                np.median(apart[edge]) > STEP for edge in edges if edge.any()
            )
    return flat
