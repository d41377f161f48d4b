"""Did the correction work? In plain words, with what to change if not."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hyperfringe.regions import describe, in_regions
from hyperfringe.report.summary import flags_in_words

FAINT = 0.002  # absorbance; a ripple this small is rarely told from noise
CURES = {
    "not_finite": "Spectra with missing values are left out of means and PCA. Dead pixels are the usual cause.",
    "constant": "Constant spectra hold no signal, and are left out. If many, check the input and background.",
    "saturated": "Some bands let no light through. Leave them out with fringes.skip, or measure a thinner sample.",
    "poor_fit": "Some spectra fit poorly. Look at them below, and check fringes.silent and fringes.medium.",
}


@dataclass(frozen=True)
class Verdict:
    good: bool
    headline: str
    findings: dict[str, str]
    advice: list[str]


def verdict(result: xr.Dataset, sample: xr.Dataset) -> Verdict:
    silent, flagged = result.attrs["silent"], result.attrs["flagged"]
    divided = result.attrs["recipe"]["fringes"]["scale"]
    before = _ripple(sample["uncorrected"], silent)
    after = _ripple(sample["corrected"] * sample["scale"] if divided else sample["corrected"], silent)
    inside = sample["mask"].values.ravel() if "mask" in sample else np.zeros(after.size, bool)
    was, left, left_inside = _median(before), _median(after), _median(after[inside])
    findings = {"Fringes": "not measured: no silent range is long enough, or no spectrum is complete there"}
    if np.isfinite(was + left):
        findings = {
            "Fringes": f"{was:.2g} absorbance RMS in the silent range, {describe(silent)}, in the median spectrum",
            "Left": f"{left:.2g} there, noise included"
            + (f": {100 * left / was:.2g} % of what there was" if was > 0 else "")
            + (f"; {left_inside:.2g} inside the mask" if np.isfinite(left_inside) else ""),
        }
    findings["Flagged"] = flags_in_words(result)
    remains = max(left, np.nan_to_num(left_inside)) > max(0.2 * was, FAINT)
    many = flagged["any"] > 0.05 * result["status"].size
    advice = [cure for flag, cure in CURES.items() if flagged[flag]]
    if remains:
        advice.append(
            "Much ripple is left. If it is noise, turn on smooth.enabled. If it is a band, narrow fringes.silent. "
            "If it is fringes, use fringes.method = adaptive, and give fringes.medium or fringes.reference."
        )
    if "mask" in result and not all(result.attrs["mask_pixels"]):
        advice.append("The mask is empty in some frames. Set mask.peak and mask.band to a band that your cells have.")
    if "mask" in result and was > 0.03:
        advice.append(
            "With fringes this strong, what is left under a cell's bands can exceed what is left in the silent range, "
            "and a weak band's integral can be off by tens of percent. Its changes are safer: compare them with a cell "
            "that you expect not to change."
        )
    headlines = {
        "The correction could not be checked.": not np.isfinite(was + left),
        "Many spectra are flagged: check them before you use the result.": many,
        "Ripple remains: check the spectra before you use the result.": remains,
        "There were hardly any fringes to remove.": was < FAINT,
        "The fringes were removed.": True,
    }
    headline = next(text for text, applies in headlines.items() if applies)
    return Verdict(bool(np.isfinite(was + left) and not (many or remains)), headline, findings, advice)


def _ripple(spectra: xr.DataArray, silent: list) -> np.ndarray:
    """Each spectrum's RMS about a straight line in each silent region."""
    nu = spectra["wavenumber"].values
    values, rests = spectra.transpose(..., "wavenumber").values.reshape(-1, nu.size), []
    for points in (in_regions(nu, [region]) for region in silent):
        if points.sum() >= 8:
            line = np.linalg.qr(np.vander(nu[points], 2))[0]
            with np.errstate(invalid="ignore", over="ignore"):
                rests.append(values[:, points] - values[:, points] @ line @ line.T)
    return np.sqrt(np.mean(np.hstack(rests) ** 2, axis=1)) if rests else np.full(len(values), np.nan)


def _median(values: np.ndarray) -> float:
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else np.nan
