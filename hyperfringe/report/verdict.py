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
    corrected = sample["corrected"] * sample["scale"] if divided else sample["corrected"]
    removed, (rest, wave) = _ripple(sample["uncorrected"] - corrected, silent)[0], _ripple(corrected, silent)
    groups: list[slice | np.ndarray] = [slice(None), *([sample["mask"].values.ravel()] if "mask" in sample else [])]
    was, (left, *inside) = _median(removed), [_median(wave[group]) for group in groups]
    findings = {"Fringes": "not measured: no silent range is long enough, or no spectrum is complete there"}
    if np.isfinite(was + left):
        findings = {
            "Fringes": f"{was:.4f} absorbance RMS was removed from the median spectrum at {describe(silent)}",
            "Left": f"{left:.4f} in the strongest wave there"
            + "".join(f" ({value:.4f} inside the mask)" for value in inside if np.isfinite(value))
            + f", and {_median(rest):.4f} with noise and weak bands",
        }
    findings["Flagged"] = flags_in_words(result)
    remains = any(_median(wave[group]) > max(0.2 * was, FAINT, 0.6 * _median(rest[group])) for group in groups)
    many = flagged["any"] > 0.05 * result["status"].size
    advice = [cure for flag, cure in CURES.items() if flagged[flag]]
    if remains:
        advice.append(
            "A regular wave is left. If it is made of bands, narrow fringes.silent. "
            "If it is a fringe, use fringes.method = adaptive, and give fringes.medium or fringes.reference."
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
        "Hardly any fringes were found.": was < FAINT,
        "Fringes were removed, but noise or weak bands hide how completely.": left > max(0.2 * was, FAINT),
        "The fringes were removed.": True,
    }
    headline = next(text for text, applies in headlines.items() if applies)
    return Verdict(bool(np.isfinite(was + left) and not (many or remains)), headline, findings, advice)


def _ripple(spectra: xr.DataArray, silent: list) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's RMS about a parabola in each silent region, and that of the strongest wave in each."""
    nu = spectra["wavenumber"].values
    values = spectra.transpose(..., "wavenumber").values.reshape(-1, nu.size)
    total, strongest, count = np.zeros(len(values)), np.zeros(len(values)), 0
    with np.errstate(all="ignore"):
        for points in (in_regions(nu, [region]) for region in silent):
            if (size := int(points.sum())) >= 16:
                place = (nu[points] - nu[points][0]) / np.ptp(nu[points])
                smooth = np.linalg.qr(np.vander(place, 3))[0]
                rest = values[:, points] - values[:, points] @ smooth @ smooth.T
                waves = np.exp(2j * np.pi * np.outer(place, np.arange(2, min(size / 3, 150), 0.25)))
                total += (rest**2).sum(axis=1)
                strongest += 2 * np.abs(rest @ waves).max(axis=1) ** 2 / size
                count += size
        return np.sqrt(total / count), np.sqrt(np.minimum(strongest, total) / count)


def _median(values: np.ndarray) -> float:
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else np.nan
