"""A result in a few plain lines."""

import numpy as np
import xarray as xr

from hyperfringe.analysis.compared import AS_THEY_ARE
from hyperfringe.correction.air.removal import GASES
from hyperfringe.regions import describe
from hyperfringe.report.commands import as_advice
from hyperfringe.report.style import with_error
from hyperfringe.status import MEANINGS


def shape_in_words(cube: xr.DataArray) -> str:
    sizes, nu = cube.sizes, cube["wavenumber"].values
    count = cube.size // nu.size
    if "x" in sizes and "y" in sizes:
        frames = sizes.get("time", 1)
        what = f"{frames} frame{'s' * (frames != 1)} of {sizes['y']} x {sizes['x']} pixels (y, x)"
    else:
        what = "1 spectrum" if count == 1 else f"{count:,} spectra"
    return f"{what}, {nu.size} points, {describe([nu[[0, -1]].tolist()])}"


def flags_in_words(result: xr.Dataset) -> str:
    flagged, total = result.attrs["flagged"], result["status"].size
    causes = [
        f"{count:,} with {text}" for flag, text in MEANINGS.items() if (count := flagged.get(str(flag.name).lower()))
    ]
    return f"{flagged['any']:,} of {total:,} spectra" + (f" ({', '.join(causes)})" if causes else "")


def recipe_in_words(choice: dict[str, str]) -> str:
    is_chosen = "reason" in choice and "better" not in choice
    return choice["name"] + (f", chosen because {choice['reason']}" if is_chosen else "")


def judged(good: bool, headline: str) -> str:
    return f"{'Good' if good else 'Check'}. {headline}"


def verdict_in_words(result: xr.Dataset) -> dict[str, str]:
    verdict = result.attrs["verdict"]
    lines = {key: text for key, text in verdict["findings"].items() if key == "Set-up"}
    if (errors := verdict["findings"].get("Errors", "")) not in verdict["headline"]:
        lines["Errors"] = errors
    lines["Verdict"] = judged(verdict["good"], verdict["headline"])
    advice = [part for line in verdict["advice"] for part in as_advice(line, result.attrs) if part]
    return lines | ({"Advice": "\n".join(advice)} if advice else {})


def _other_terms_in_words(result: xr.Dataset) -> dict[str, str]:
    recipe, lines = result.attrs["recipe"], {}
    if recipe.get("air", {}).get("enabled"):
        found = " and ".join(gas.words for name, gas in GASES.items() if name in result)
        lines["Air"] = f"{found} removed" if found else "none could be told from bands and noise, so none was removed"
    if "scattering" in result:
        lines["Scattering"] = "removed"
    elif recipe.get("scattering", {}).get("enabled") and result.attrs["method"] == "adaptive":
        lines["Scattering"] = "none found"
    return lines


def setup_in_words(result: xr.Dataset) -> dict[str, str]:
    """Each fitted parameter with its standard error, rounded to that error's first digit."""
    lines = {}
    for row in result.attrs.get("fitted_setup", []):
        digits = int(np.clip(-np.floor(np.log10(max(row["error"], 1e-3))), 0, 3))
        error = max(row["error"], 10.0**-digits)
        lines[row["name"]] = f"{row['value']:.{digits}f} ± {error:.{digits}f} {row['units']}".strip()
    return lines


def classes_in_words(result: xr.Dataset) -> dict[str, str]:
    """Each one's mean bands and ratios, with their standard errors."""
    names = [name for name in ("class_band_integral", "class_ratio") if name in result]
    return {
        f"Class {number}": ", ".join(
            f"{label} {with_error(value, error)}"
            for name in names
            for label, value, error in zip(
                result[result[name].dims[-1]].values,
                result[name].values[place],
                result[f"{name}_error"].values[place],
                strict=True,
            )
        )
        for place, number in enumerate(result["class"].values if names else ())
    }


def summary(result: xr.Dataset) -> dict[str, str]:
    lines = {
        **({"Recipe": recipe_in_words(result.attrs["recipe_choice"])} if "recipe_choice" in result.attrs else {}),
        "Data": shape_in_words(result["corrected"]),
        "Method": f"{result.attrs['method']}, silent at {describe(result.attrs['silent'])}",
        **_other_terms_in_words(result),
        "Flagged": flags_in_words(result),
    }
    if counts := result.attrs.get("mask_pixels"):
        lines["Mask"] = f"{sum(counts) / result['mask'].size:.0%} of the pixels"
    if "cell" in result.dims:
        lines["Cells"] = f"{result.sizes['cell']} followed"
    if "loadings" in result:
        shares = result["explained_variance_ratio"].values[:5]
        lines["PCA"] = ", ".join(f"PC{number} {100 * share:.3g} %" for number, share in enumerate(shares, start=1))
        settings = result.attrs["recipe"]["pca"]
        lines["PCA"] += f"; of derivatives of order {settings['derivative']}" if settings.get("derivative") else ""
        if settings.get("normalize", AS_THEY_ARE) != AS_THEY_ARE:
            lines["PCA"] += f"; normalized by {settings['normalize']}"
    if "class_share" in result:
        lines["Classes"] = ", ".join(f"{share:.0%}" for share in result["class_share"].values) + " of the pixels"
    return lines | _further_analyses_in_words(result)


def _peak_in_words(peak: xr.Dataset) -> str:
    """With the share of the pixels that have each figure, unless all do."""
    position, width = (float(peak[f"mean_peak_{figure}"]) for figure in ("position", "width"))
    shares = (float(peak.get(f"peak_{figure}_share", 1)) for figure in ("position", "width"))
    at, wide = (f" in {share:.0%} of the pixels" * (share < 0.995) for share in shares)
    if not position > 0:
        return f"{peak['peak'].item()} was not found"
    return f"{peak['peak'].item()} at {position:.1f} cm-1{at}" + f", {width:.1f} wide{wide}" * (width > 0)


def _further_analyses_in_words(result: xr.Dataset) -> dict[str, str]:
    lines = {"Denoised": f"{result.attrs['denoise_components']} components kept"} if "denoised" in result else {}
    if "mean_peak_position" in result:
        lines["Peaks"] = "; ".join(_peak_in_words(result.isel(peak=place)) for place in range(result.sizes["peak"]))
        lines["Peaks"] += " (means)" + " in the second derivative" * bool(result.attrs["recipe"]["peak"]["derivative"])
    if "unmixed_ambiguity" in result:
        shares = zip(result["pure"].values, result["unmixed_ambiguity"].values, strict=True)
        lines["Unmixed"] = ", ".join(f"{name} (ambiguity {share:.0%})" for name, share in shares)
    return lines
