"""What kind of sample raw spectra show: whether it lies in water, and whether it holds protein or silica."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.basis import polynomials, water_absorbance, without
from hyperfringe.correction.matter import has_amide_bands
from hyperfringe.correction.opaque import dead_points
from hyperfringe.correction.periodogram import noise_variance
from hyperfringe.regions import Region, in_regions

WATER_BAND, BESIDE_WATER = (1625.0, 1660.0), [(1440.0, 1560.0), (1740.0, 1860.0)]
AROUND_WATER, FINGERPRINT, CALM = (1520.0, 1780.0), (1000.0, 1580.0), (2000.0, 2700.0)
THIN_WATER, THICK_WATER = 0.3, 1.15  # absorbance at water's band, over that beside it: 3 um, and 12 um
MID_BAND = 2960.0  # cm-1; only thick water is a reason to end a range within the C-H bands
DAMPED = 0.5  # the share of the fringes that is left at water's band
FAINTEST = 0.002  # absorbance, of a band or a fringe that counts
# A band's peak, and its feet
AMIDE_II = ((1530.0, 1560.0), 1485.0, 1590.0)
SILICA, C_H = ((1060.0, 1100.0), 965.0, 1270.0), ((2900.0, 2970.0), 2780.0, 3020.0)
O_H, H_O_H = ((3350.0, 3450.0), 2700.0, 3850.0), ((1625.0, 1660.0), 1480.0, 1800.0)


class Traits(NamedTuple):
    water: str  # the evidence for it, in words; empty if the sample is dry
    is_thick: bool  # whether the water hides amide I
    has_protein: bool
    has_silica: bool


def look_at(nu: np.ndarray, is_image: bool, sample: np.ndarray) -> Traits:
    spectra = np.where(np.isfinite(sample), sample, np.nan).astype(float)
    spectra = spectra[np.isnan(spectra).mean(axis=1) < 0.5]
    if not len(spectra) or nu.size < 16:
        return Traits("", False, False, False)
    spectra = np.array([np.interp(nu, nu[known], row[known]) for row in spectra for known in [~np.isnan(row)]])
    # A broad range, over which fringes average out
    order = np.argsort(np.nan_to_num(_mean(nu, spectra, FINGERPRINT)) - np.nan_to_num(_mean(nu, spectra, CALM)))
    empty, full = spectra[order[: -(-len(order) // 2)]], spectra[order[-max(1, len(order) // 16) :]].mean(axis=0)

    hidden = _hidden_absorbance(nu, empty)
    is_dead = bool(dead_points(nu, empty).any())
    if is_dead and not is_image:  # a liquid cell: its solutes may have bands anywhere that light passes
        return Traits("", True, False, False)
    may_be_wet = not _is_lit(nu, empty)
    evidence = {
        "the noise shows that little light passes at water's band": may_be_wet and hidden > THIN_WATER,
        "no light passes at water's bands": is_dead,
        "the fringes fade at water's band": may_be_wet and _fringes_fade(nu, empty),
        "the emptiest pixels differ by water's band": may_be_wet and len(empty) > 3 and _differ_by_water(nu, empty),
        "liquid water's bands outweigh all others": is_image and _is_mostly_water(nu, full),
    }
    water = next((words for words, holds in evidence.items() if holds), "")
    # Where a sample scatters, its pixels are higher in the calm range, and do not pass for the full ones.
    has_protein = any(has_amide_bands(nu, one, bool(water)) for one in (full, spectra.mean(axis=0)))
    second, silica = (_height(nu, full, band) for band in (AMIDE_II, SILICA))
    is_thick = bool(water) and (hidden > THICK_WATER or is_dead or nu[-1] < MID_BAND)
    # Thick water goes with strong fringes, which bend both bands, so there the doubt goes to the paper's diatoms.
    has_silica = silica > max(FAINTEST, np.nan_to_num(second) * (0.6 if is_thick else 1.3))
    return Traits(water, bool(is_thick), has_protein, bool(has_silica))


def _mean(nu: np.ndarray, spectra: np.ndarray, region: Region) -> np.ndarray:
    chosen = in_regions(nu, [region])
    return spectra[..., chosen].mean(axis=-1) if chosen.any() else np.full(spectra.shape[:-1], np.nan)


def _height(nu: np.ndarray, spectra: np.ndarray, band: tuple[Region, float, float]) -> np.ndarray:
    """Above the line between its feet; NaN if the axis lacks one."""
    peak, low, high = band
    share = (np.mean(peak) - low) / (high - low)
    feet = [_mean(nu, spectra, (foot - 12, foot + 12)) for foot in (low, high)]
    return _mean(nu, spectra, peak) - (1 - share) * feet[0] - share * feet[1]


def _hidden_absorbance(nu: np.ndarray, spectra: np.ndarray) -> float:
    """What the background absorbed at water's band. The ratio does not show it, but the noise grows tenfold for each 1.

    Neighbouring spectra are subtracted, so that the air's lines do not count as noise.
    """
    at, beside = in_regions(nu, [WATER_BAND])[2:-2], in_regions(nu, BESIDE_WATER)[2:-2]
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
    at, beside = (in_regions(nu, [region])[2:-2] for region in (O_H[0], CALM))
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
    sides = [_mean(nu, size, region) for region in BESIDE_WATER]
    return bool(min(sides) > FAINTEST / 2 and _mean(nu, size, WATER_BAND) < DAMPED * min(sides))


def _differ_by_water(nu: np.ndarray, spectra: np.ndarray) -> bool:
    chosen = in_regions(nu, [AROUND_WATER])
    if chosen.sum() < 16 or nu[0] > AROUND_WATER[0] or nu[-1] < AROUND_WATER[1]:
        return False
    line = polynomials(nu[chosen], 1)
    smoothed = gaussian_filter1d(spectra, 10 / np.median(np.diff(nu)))[:, chosen]
    rest, water = without(smoothed, line), without(water_absorbance(nu[chosen])[None], line)[0]
    amounts = rest @ water / (water @ water)
    shares = amounts**2 * (water @ water) / (np.vecdot(rest, rest) + 1e-30)
    return bool(np.mean((shares > 0.8) & (np.abs(amounts) * np.ptp(water) > FAINTEST)) > 0.5)


def _is_mostly_water(nu: np.ndarray, spectrum: np.ndarray) -> bool:
    """Water's O-H band is three times its other one, where a dry cell's is half its amide I."""
    stretch, bend, organic = (_height(nu, spectrum, band) for band in (O_H, H_O_H, C_H))
    return bool(stretch > 1.5 * bend > 0.2 * stretch and stretch > max(10 * organic, 50 * FAINTEST))
