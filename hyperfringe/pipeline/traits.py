"""What kind of sample raw spectra show: whether it lies in water, and whether it holds protein or silica."""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.matter import has_amide_bands
from hyperfringe.correction.water import by_amount, dead_points, evidence_of_water, hidden_absorbance, mean_in
from hyperfringe.regions import Region

THICK_WATER = 1.15  # absorbance at water's band, over that beside it: 12 um
MID_BAND = 2960.0  # cm-1; only thick water is a reason to end a range within the C-H bands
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
    sample = sample[:: -(-len(sample) // 1024)]
    spectra = np.where(np.isfinite(sample), sample, np.nan).astype(float)
    spectra = spectra[np.isnan(spectra).mean(axis=1) < 0.5]
    if not len(spectra) or nu.size < 16:
        return Traits("", False, False, False)
    spectra = np.array([np.interp(nu, nu[known], row[known]) for row in spectra for known in [~np.isnan(row)]])
    ordered = by_amount(nu, spectra)
    empty, full = ordered[: -(-len(ordered) // 2)], ordered[-max(1, len(ordered) // 16) :].mean(axis=0)
    is_dead = bool(dead_points(nu, empty).any())
    if is_dead and not is_image:  # a liquid cell: its solutes may have bands anywhere that light passes
        return Traits("", True, False, False)
    water = evidence_of_water(nu, spectra)
    if not water and is_image and _is_mostly_water(nu, full):
        water = "liquid water's bands outweigh all others"
    # Where a sample scatters, its pixels are higher in the calm range, and do not pass for the full ones.
    has_protein = any(has_amide_bands(nu, one, bool(water)) for one in (full, spectra.mean(axis=0)))
    second, silica = (_height(nu, full, band) for band in (AMIDE_II, SILICA))
    is_thick = bool(water) and (hidden_absorbance(nu, empty) > THICK_WATER or is_dead or nu[-1] < MID_BAND)
    # Thick water goes with strong fringes, which bend both bands, so there the doubt goes to the paper's diatoms.
    has_silica = silica > max(FAINTEST, np.nan_to_num(second) * (0.6 if is_thick else 1.3))
    return Traits(water, bool(is_thick), has_protein, bool(has_silica))


def _height(nu: np.ndarray, spectra: np.ndarray, band: tuple[Region, float, float]) -> np.ndarray:
    """Above the line between its feet; NaN if the axis lacks one."""
    peak, low, high = band
    share = (np.mean(peak) - low) / (high - low)
    feet = [mean_in(nu, spectra, (foot - 12, foot + 12)) for foot in (low, high)]
    return mean_in(nu, spectra, peak) - (1 - share) * feet[0] - share * feet[1]


def _is_mostly_water(nu: np.ndarray, spectrum: np.ndarray) -> bool:
    """Water's O-H band is three times its other one, where a dry cell's is half its amide I."""
    stretch, bend, organic = (_height(nu, spectrum, band) for band in (O_H, H_O_H, C_H))
    return bool(stretch > 1.5 * bend > 0.2 * stretch and stretch > max(10 * organic, 50 * FAINTEST))
