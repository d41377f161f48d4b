"""What a sample of a result shows, measured with no regard to how it was corrected."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.analysis.peak import valleys_of
from hyperfringe.correction.air.removal import GASES
from hyperfringe.correction.axis import CARBON_DIOXIDE, length_of
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.checks import highest_band, make_checks
from hyperfringe.correction.sample import medium_rows
from hyperfringe.errors import quietly
from hyperfringe.optics import refractive_index
from hyperfringe.regions import in_regions
from hyperfringe.report.sample import in_the_mask, judged_pixels, rows_of
from hyperfringe.settings import names_files
from hyperfringe.status import Status

CHECKED = (Status.RIPPLE_LEFT, Status.BELOW_ZERO, Status.BANDS_CHANGED)
NEGATIVE = 0.01  # of the highest band: a band's mean height below zero that counts


class Evidence(NamedTuple):
    """Sizes are in absorbance, and are those of the median spectrum in the mask, or of all without one."""

    top: float  # the highest band
    fringe: float  # the amplitude of the fringes in the silent ranges, in the upper quartile
    wave: float  # and of the strongest wave that is left there
    in_given_silence: float  # the mean spectrum's highest peak in what the recipe calls silent and the fit did not
    shares: dict[Status, float]  # of the spectra that fail each check
    negative_bands: list[str]  # that are negative beyond their own errors in a tenth of the mask


def gather_evidence(result: xr.Dataset, sample: xr.Dataset) -> Evidence | None:
    """None if there is no complete spectrum to judge by."""
    nu, settings = result["wavenumber"].values, fringe_settings(result.attrs["recipe"])
    used = ~in_regions(nu, result.attrs["skipped"])
    silent = used & in_regions(nu, result.attrs["silent"]) & ~in_regions(nu, CARBON_DIOXIDE)
    corrected = sample["corrected"] * sample["scale"] if is_divided(result) else sample["corrected"]
    before, after = (rows_of(spectra, sample) for spectra in (sample["uncorrected"], corrected))
    inside = judged_pixels(sample) & np.isfinite(after[:, silent]).all(axis=1) & np.isfinite(after).any(axis=1)
    if not inside.any():
        return None
    before, after, has_mask = before[inside], np.nan_to_num(after[inside]), not in_the_mask(sample).all()
    mean = after.mean(axis=0)
    top = highest_band(nu, used, mean if has_mask else np.percentile(after, 85, axis=0))
    gases = [result[name].values for name in (f"{gas}_spectrum" for gas in GASES) if name in result]
    medium = settings.get("medium")
    is_own_medium = names_files("medium", medium)
    # The user's own spectra are not in the store, so what they removed cannot be told from a change of the bands.
    changes_bands = result.attrs.get("changes_bands", True) or bool(settings["interferents"]) or is_own_medium
    interferents = np.vstack([_medium_rows(nu, None if is_own_medium else medium), *gases])
    covered = length_of(nu, used)
    bins = make_bins(nu, used, min(max(6.0, covered / 700), covered / 16))
    checks = make_checks(bins, silent, interferents, top, changes_bands)
    before, after = bins.mean(np.nan_to_num(before, posinf=0, neginf=0)), bins.mean(after)
    status = checks(before, after)
    # Bands in the silent ranges can hide a slow fringe, which what was removed still shows.
    fringes = [np.percentile(checks.amplitudes(rows, only_fringes=True), 75) for rows in (before, before - after)]
    return Evidence(
        top,
        float(max(fringes)),
        float(np.median(checks.amplitudes(after, only_fringes=False))),
        _highest_peak((mean * ~silent)[used & in_regions(nu, settings["silent"]) & ~in_regions(nu, CARBON_DIOXIDE)]),
        {flag: float(np.mean(status & flag > 0)) for flag in CHECKED},
        _negative_bands(result, sample, top) if "mask" in sample and sample["mask"].any() else [],
    )


def _highest_peak(values: np.ndarray) -> float:
    """Above the higher of its two feet. The flank of a band beyond either end is no peak."""
    return float((values - valleys_of(values)).max(initial=0))


def fringe_settings(recipe: dict) -> dict:
    """With the set-up's medium, if it names one."""
    medium = recipe.get("setup", {}).get("medium")
    return recipe["fringes"] | ({} if medium is None else {"medium": medium})


def is_divided(result: xr.Dataset) -> bool:
    return divides(result.attrs["recipe"])


def divides(recipe: dict) -> bool:
    """Whether each corrected spectrum is divided by its ``scale``."""
    scattering = recipe.get("scattering", {})
    by_scattering = scattering.get("enabled") and (scattering["scale"] or scattering["method"] == "solheim")
    return bool(recipe["fringes"]["scale"] or by_scattering)


def _medium_rows(nu: np.ndarray, medium: str | float | None) -> np.ndarray:
    with quietly():
        return medium_rows(nu, None if medium is None else refractive_index(medium, nu))


def _negative_bands(result: xr.Dataset, sample: xr.Dataset, top: float) -> list[str]:
    if "band_integral" not in sample:
        return []
    noise = sample.get("band_integral_own_error", 0)  # the first releases have none
    integrals = rows_of(sample["band_integral"] + 2 * noise, sample)[sample["mask"].values.ravel()]
    regions = result.attrs["recipe"]["chemogram"]["bands"]
    return [
        str(name)
        for name, values in zip(sample["band"].values, integrals.T, strict=True)
        if np.mean(values < -NEGATIVE * top * np.ptp(regions[name], axis=1).sum()) > 0.1
    ]
