"""The one test for water, and the ranges that it darkens.

Where the background is as dark as the sample, their ratio is no absorbance, however low it reads.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d

from hyperfringe.correction.rows import noise_variance, polynomials, without
from hyperfringe.errors import quietly
from hyperfringe.optics import absorbance_from_k, refractive_index
from hyperfringe.regions import Region, distance_to, in_regions, runs

# The centres of liquid water's two bands, and between which wavenumbers each starts and stops being opaque
WATER_BANDS = {1640.0: ((1480, 1625), (1660, 1780)), 3400.0: ((2850, 3250), (3550, 3760))}
BEND = (1625.0, 1660.0)  # the top of the first
STRETCH = (3350.0, 3450.0)  # and of the second
BESIDE_BEND = [(1440.0, 1560.0), (1740.0, 1860.0)]
CALM = (2000.0, 2700.0)
THIN_WATER = 0.3  # absorbance at the bend, over that beside it: 3 um
WILD = 0.1  # absorbance, of noise where no light passes
FLAT = 0.01  # absorbance, within a dead range; its edges have five times that
EDGE = 35.0  # cm-1 over which the light returns


def water_index(nu: np.ndarray) -> np.ndarray:
    with quietly():
        return refractive_index("water", np.maximum(nu, 1))


def water_absorbance(nu: np.ndarray) -> np.ndarray:
    """Of one um."""
    return absorbance_from_k(nu, water_index(nu).imag, 1.0)


def evidence_of_water(nu: np.ndarray, spectra: np.ndarray) -> str:
    """In words; empty if the spectra are dry. It lies in the emptier half of them."""
    empty = by_amount(nu, spectra)[: -(-len(spectra) // 2)]
    may_be_wet = not _is_lit(nu, empty)
    evidence = {
        "the noise shows that little light passes at water's band": may_be_wet
        and hidden_absorbance(nu, empty) > THIN_WATER,
        "no light passes at water's bands": dead_points(nu, empty).any(),
        "the fringes fade at water's band": may_be_wet and _fringes_fade(nu, empty),
        "the emptiest pixels differ by water's band": may_be_wet and len(empty) > 3 and _differ_by_water(nu, empty),
    }
    return next((words for words, holds in evidence.items() if holds), "")


def by_amount(nu: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The emptiest first, by the fingerprint region. It is so broad that fringes average out."""
    return spectra[
        np.argsort(np.nan_to_num(mean_in(nu, spectra, (1000, 1580))) - np.nan_to_num(mean_in(nu, spectra, CALM)))
    ]


def mean_in(nu: np.ndarray, spectra: np.ndarray, region: Region) -> np.ndarray:
    chosen = in_regions(nu, [region])
    return spectra[..., chosen].mean(axis=-1) if chosen.any() else np.full(spectra.shape[:-1], np.nan)


def opaque_points(nu: np.ndarray, sample: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Two dark signals give wild noise or, if stray light or an offset outweighs them, a dead flat line."""
    spectra, dark = sample[np.isfinite(sample[:, used]).all(axis=1)][:64, used], np.zeros(nu.size, bool)
    if len(spectra):
        noise = np.sqrt(median_filter(np.pad(noise_variance(spectra, axis=0), 2, "edge"), 21, mode="nearest"))
        wild = noise > max(WILD, 10 * np.percentile(noise, 25))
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
                np.median(apart[edge]) > 5 * FLAT for edge in edges if edge.any()
            )
    return flat


def hidden_absorbance(nu: np.ndarray, spectra: np.ndarray) -> float:
    """What the background absorbed at water's band. The ratio does not show it, but the noise grows tenfold for each 1.

    Neighbouring spectra are subtracted, so that the air's lines do not count as noise.
    """
    at, beside = in_regions(nu, [BEND])[2:-2], in_regions(nu, BESIDE_BEND)[2:-2]
    if min(at.sum(), beside.sum()) < 3:
        return 0.0
    noise = noise_variance(np.diff(spectra, axis=0) if len(spectra) > 3 else spectra, axis=0)
    typical = np.median(spectra, axis=0)[2:-2]
    apparent = max(0, np.median(typical[at]) - np.median(typical[beside]))
    calm = np.median(noise[beside])
    # A sharp band would pass for noise in a spectrum that has none.
    is_noise = calm > 0.1 * np.median(noise) and calm > 1e-12
    return float(np.log10(np.median(noise[at]) / calm + 1e-30) / 2 - apparent) if is_noise else 0.0


def _is_lit(nu: np.ndarray, spectra: np.ndarray) -> bool:
    """Whether the noise shows that light passes at the O-H band, as it never does through a filled chamber."""
    at, beside = (in_regions(nu, [region])[2:-2] for region in (STRETCH, CALM))
    if min(at.sum(), beside.sum()) < 3:
        return False
    noise = noise_variance(spectra, axis=0)
    calm, apparent = (
        np.median(noise[beside]),
        np.median(spectra[:, 2:-2][:, at]) - np.median(spectra[:, 2:-2][:, beside]),
    )
    return bool(calm > 1e-12 and np.median(noise[at]) < calm * 10 ** (2 * (1 + np.clip(apparent, 0, 1))))


def _fringes_fade(nu: np.ndarray, spectra: np.ndarray) -> bool:
    """Whether the spectra differ from each other on both sides of water's band, but not on it."""
    step = np.median(np.diff(nu))
    ripple = gaussian_filter1d(spectra, 8 / step) - gaussian_filter1d(spectra, 30 / step)
    size = np.sqrt(np.median((ripple - np.median(ripple, axis=0)) ** 2, axis=0))
    sides = [mean_in(nu, size, region) for region in BESIDE_BEND]
    return bool(min(sides) > 0.001 and mean_in(nu, size, BEND) < min(sides) / 2)


def _differ_by_water(nu: np.ndarray, spectra: np.ndarray) -> bool:
    chosen = in_regions(nu, [(1520, 1780)])
    if chosen.sum() < 16 or nu[0] > 1520 or nu[-1] < 1780:
        return False
    line = polynomials(nu[chosen], 1)
    smoothed = gaussian_filter1d(spectra, 10 / np.median(np.diff(nu)))[:, chosen]
    rest, water = without(smoothed, line), without(water_absorbance(nu[chosen])[None], line)[0]
    amounts = rest @ water / (water @ water)
    shares = amounts**2 * (water @ water) / (np.vecdot(rest, rest) + 1e-30)
    return bool(np.mean((shares > 0.8) & (np.abs(amounts) * np.ptp(water) > 0.002)) > 0.5)
