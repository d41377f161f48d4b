"""What a methods section needs: a paragraph on what was done, the works that it cites, and every setting."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import tomli_w
import xarray as xr

from hyperfringe.analysis.compared import AS_THEY_ARE
from hyperfringe.correction.air.removal import GASES
from hyperfringe.report.evidence import divides, fringe_settings
from hyperfringe.report.groups import LEVEL, replicate_column
from hyperfringe.report.sources import SOURCES

CORRECTIONS = {
    "adaptive": "hyperfringe's adaptive method, which extends the extended multiplicative signal correction "
    "(EMSC) of fringes \0konevskikh\0\0azarfar\0 and learns its variances from the spectra \0mackay\0",
    "azarfar": "the iterative extended multiplicative signal correction (EMSC) of Azarfar et al. \0azarfar\0",
    "konevskikh": "the extended multiplicative signal correction (EMSC) of Konevskikh et al. \0konevskikh\0",
    "solheim": "Mie extinction extended multiplicative signal correction (ME-EMSC) \0solheim\0",
    "film": "inverting the wave optics of a plane film \0film\0",
}
STATED = {
    "substrate": "a substrate of {}",
    "windows": "windows of {}",
    "membrane": "a membrane of {} µm",
    "medium": "{} as the medium",
    "thickness": "a thickness of {} µm",
    "aperture": "a numerical aperture of {}",
    "shape": "the shape '{}'",
    "ratioed_against": "the background '{}'",
}
NORMS = {"vector": "vector-normalized", "area": "area-normalized", "snv": "SNV-normalized", "band": "band-normalized"}


class Methods(NamedTuple):
    paragraph: str
    references: list[str]  # in the order of their numbers in it
    recipe: str


def recipe_as_toml(recipe: dict) -> str:
    is_film = recipe["fringes"]["method"] == "film"
    return tomli_w.dumps({section: keys for section, keys in recipe.items() if is_film or section != "film"})


def methods_of(result: xr.Dataset) -> Methods:
    """Of a run or a study. In the sentences, a source's key stands between two NUL characters, which no name holds."""
    parts = _preparation, _correction, _measures, _analyses, _statistics
    text = " ".join(sentence for part in parts for sentence in part(result, result.attrs["recipe"]))
    cited = list(dict.fromkeys(re.findall("\0(.*?)\0", text)))
    paragraph = re.sub("\0(.*?)\0", lambda key: f"[{cited.index(key[1]) + 1}]", text)
    return Methods(paragraph, [SOURCES[key] for key in cited], recipe_as_toml(result.attrs["recipe"]))


def _preparation(result: xr.Dataset, recipe: dict) -> Iterator[str]:
    nu = result["wavenumber"].values
    yield f"Spectra were processed with hyperfringe {result.attrs['hyperfringe_version']} at {_ranges([nu[[0, -1]]])}."
    if (binning := recipe["input"].get("binning", 1)) > 1:
        yield f"Pixels were averaged in squares of {binning} × {binning}."
    if gases := [gas.words for name, gas in GASES.items() if name in result]:
        yield f"The lines of {_listed(gases)} were fitted and subtracted."
    elif "sample" in result.dims and recipe.get("air", {}).get("enabled"):
        yield "Water vapour and carbon dioxide were subtracted where they could be detected."
    if (smooth := recipe["smooth"])["enabled"]:
        shape = f"{smooth['window']} points, order {smooth['order']}"
        yield f"The spectra were smoothed with a Savitzky-Golay filter ({shape}) \0savitzky\0."


def _correction(result: xr.Dataset, recipe: dict) -> Iterator[str]:
    attrs, medium, scattering = result.attrs, fringe_settings(recipe).get("medium"), recipe.get("scattering", {})
    removed = ["fringes"] * (attrs["method"] != "solheim")
    if attrs.get("scattering_model") or attrs["method"] == "solheim":
        removed.append("scattering")
    elif "sample" in result.dims and scattering.get("enabled"):
        removed.append("any scattering")
    yield f"The baseline and {_listed(removed)} were removed from each spectrum by {CORRECTIONS[attrs['method']]}."
    if attrs.get("scattering_model") in ("closely", "roughly"):  # in the stores of earlier releases
        yield "The scattering was modelled as that of spheres \0hulst\0."
    stated = [words.format(recipe["setup"][key]) for key, words in STATED.items() if key in recipe.get("setup", {})]
    if stated and attrs["method"] == "adaptive":
        yield f"The set-up was stated as {_listed(stated)}."
    if assumed := attrs.get("assumed_setup"):
        yield f"The sample was modelled as {assumed}."
    if medium in ("water", "D2O") and attrs["method"] != "solheim":
        tables = "\0water\0" + ("\0D2O\0" if medium == "D2O" else "\0rowe\0" * (attrs.get("fringe_model") == "channel"))
        yield f"The spectrum of {medium} was fitted from its optical constants {tables}, and removed."
    if skipped := attrs.get("skipped"):
        yield f"The fit left out {_ranges(skipped)}."
    if divides(recipe):
        yield "Each spectrum was divided by its multiple of the reference."


def _measures(result: xr.Dataset, recipe: dict) -> Iterator[str]:
    if "mask" in result or ("sample" in result.dims and recipe["mask"]["enabled"]):
        band = _ranges(recipe["mask"]["band"])
        yield f"The sample was masked by Otsu's threshold \0otsu\0 on its band at {band}, after \0azarfar\0."
    if bands := recipe["chemogram"]["bands"]:
        above = "above a local linear baseline" if recipe["chemogram"]["baseline"] else "with no local baseline"
        yield f"Bands were integrated {above}: {_named_ranges(bands)}."
    if (peak := recipe.get("peak", {})).get("bands"):
        source = "the second derivative \0savitzky\0" if peak["derivative"] else "the absorbance"
        yield f"The position, height and width of {_named_ranges(peak['bands'])} were measured in {source}."


def _analyses(result: xr.Dataset, recipe: dict) -> Iterator[str]:
    if recipe.get("denoise", {}).get("enabled"):
        yield "For peaks, PCA, classes and unmixing the spectra were denoised by minimum noise fractions \0green\0."
    if "loadings" in result:
        centred = "mean-centred" if recipe["pca"]["center"] else "not mean-centred"
        yield f"Principal component analysis ({centred}) was applied to {_compared(recipe['pca'], [])}."
    if "class_share" in result:
        compared = _compared(recipe["segment"], recipe["pca"]["regions"])
        yield f"Pixels were grouped into {result.sizes['class']} classes by k-means \0sklearn\0 on {compared}."
    if "unmixed_spectra" in result:
        count = result.sizes["pure"]
        yield f"The spectra were resolved into {count} components by multivariate curve resolution \0tauler\0."


def _statistics(result: xr.Dataset, recipe: dict) -> Iterator[str]:
    yield "Spectra with missing, constant or saturated values were left out of all means."
    if "mean_spectrum_error" in result:
        yield "The errors of spectra and bands are standard errors, which include the uncertainty of the correction."
    if "sample" in result.dims:
        column = replicate_column(result)
        unit = f"The images of one {column} were averaged, and counted" if column else "Each sample counted"
        yield (
            f"{unit} as one replicate. Groups are given as the mean ± the standard deviation of their replicates. "
            f"Differences have {100 * LEVEL:.0f} % confidence intervals from Welch's t-test, or from the paired t-test "
            "where both groups had the same replicates, without adjustment for multiple comparisons."
        )


def _compared(settings: dict, otherwise: list) -> str:
    order, regions = settings.get("derivative"), settings.get("regions") or otherwise
    what = f"derivatives of order {order} ({settings['window']} points) \0savitzky\0" if order else "spectra"
    if (norm := settings.get("normalize") or AS_THEY_ARE) != AS_THEY_ARE:
        what = f"{NORMS[norm]} {what}"
    return f"the {what}" + (f" at {_ranges(regions)}" if regions else "")


def _named_ranges(bands: dict[str, list]) -> str:
    return _listed([f"{name.replace(chr(0), '')} ({_ranges(regions)})" for name, regions in bands.items()])


def _ranges(regions: list) -> str:
    return f"{_listed([f'{min(region):.0f}-{max(region):.0f}' for region in regions])} cm⁻¹"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
