"""Every image of a result that is worth a look, by the name under which it is exported."""

from dataclasses import dataclass
from itertools import combinations, islice
from typing import Literal

import numpy as np
import xarray as xr

from hyperfringe.analysis.mean_errors import MeanErrors, mean_errors
from hyperfringe.analysis.peak import FIGURES
from hyperfringe.optics.beer_lambert import CM_PER_UM
from hyperfringe.report.style import AMOUNT, INTEGRAL, thinned, units_of
from hyperfringe.status import MEANINGS

STAGES = {"_uncorrected": "before", "": "after"}
OTHER_TERMS = {"scattering": "Scattering", "vapour": "Water vapour", "carbon_dioxide": "Carbon dioxide"}
LENGTHS = {"thickness": "Thickness", "cell_height": "Cell height", "gap": "Gap"}
MOST_SCORES, MOST_RATIOS = 3, 15


@dataclass(frozen=True)
class Map:
    title: str
    units: str
    image: xr.DataArray
    kind: Literal["amount", "signed", "numbered", "flag"] = "amount"
    limits: tuple[float, float] | None = None  # these two if the user chose them
    colormap: str | None = None

    def values(self, step: int) -> xr.DataArray:
        """One pixel in ``step`` each way, NaN where there is nothing to show. No flagged pixel is thinned away."""
        if self.kind == "flag" and step > 1:
            return self.image.drop_vars(["y", "x"], errors="ignore").coarsen(y=step, x=step, boundary="pad").max()  # type: ignore[attr-defined]
        shown = thinned(self.image, step)
        return shown.where(shown > 0) if self.kind == "numbered" else shown


def is_image(result: xr.Dataset) -> bool:
    return set(result["status"].dims) - {"time"} == {"y", "x"}


def all_maps(result: xr.Dataset) -> dict[str, Map]:
    """The user's own bands come first, and keep their names against any of ours."""
    ours = chemogram_maps(result) | label_maps(result) | score_maps(result) | flag_maps(result)
    ours |= (
        peak_maps(result) | unmixed_maps(result) | denoised_maps(result) | fit_maps(result) | other_term_maps(result)
    )
    own = band_maps(result) | ratio_maps(result)
    return own | {f"{name} map" if name in own else name: found for name, found in ours.items()}


def band_maps(result: xr.Dataset) -> dict[str, Map]:
    names = result["band"].values.tolist() if "band_integral" in result else []
    return {name: Map(name, INTEGRAL, result["band_integral"].sel(band=name, drop=True)) for name in names}


def ratio_pairs(bands: list[str], named: list[str] | None) -> dict[str, tuple[str, str]]:
    """The ratios that a recipe names, or else the first few pairs of bands."""
    if named is None:
        return {f"{top}/{bottom}": (top, bottom) for top, bottom in islice(combinations(bands, 2), MOST_RATIOS)}
    every = {f"{top}/{bottom}": (top, bottom) for top in bands for bottom in bands}
    return {name: every[name] for name in named if name in every}


def named_ratios(result: xr.Dataset) -> list[str] | None:
    return result.attrs.get("recipe", {}).get("cells", {}).get("ratios")


def ratio_maps(result: xr.Dataset) -> dict[str, Map]:
    pairs = ratio_pairs(list(band_maps(result)), named_ratios(result))
    return {name: ratio_map(result, *pair) for name, pair in pairs.items()}


def ratio_map(result: xr.Dataset, top: str, bottom: str) -> Map:
    """Within the mask, if there is one, since beside the sample a ratio is noise over noise."""
    above, below = (result["band_integral"].sel(band=name, drop=True) for name in (top, bottom))
    ratio = above / below.where(below != 0)
    has_mask = any(result.attrs.get("mask_pixels", ()))
    return Map(f"{top}/{bottom}", "Ratio", ratio.where(result["mask"]) if has_mask else ratio)


def errors_in(result: xr.Dataset, ratios: list[str] | None) -> MeanErrors | None:
    """With the ratios that a recipe names, or else the usual ones."""
    bands = labels_of(result, "band")
    pairs = ratio_pairs(bands, ratios)
    return mean_errors(result, {name: (bands.index(top), bands.index(bottom)) for name, (top, bottom) in pairs.items()})


def error_images(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The standard errors of the maps of bands and ratios, by their names. Thin a large result first."""
    if "band_integral_error" not in result:
        return {}
    known = result[["band_integral", "band_integral_error", "error_factors"]].compute()
    found = dict(zip(labels_of(result, "band"), np.moveaxis(known["band_integral_error"].values, -1, 0), strict=True))
    if (errors := errors_in(result, named_ratios(result))) and (pairs := errors.ratios):
        rows = (known[name].values.reshape(-1, known[name].shape[-1]) for name in ("band_integral", "error_factors"))
        blocks = zip(*(np.array_split(one, len(one) // 4096 + 1) for one in rows), strict=True)
        with np.errstate(all="ignore"):
            of_ratios = np.concatenate([errors.of_bands(one, factors, 1)["ratio_error"] for one, factors in blocks])
        found |= dict(zip(pairs, of_ratios.T.reshape(len(pairs), *known["band_integral"].shape[:-1]), strict=True))
    return found


def peak_maps(result: xr.Dataset) -> dict[str, Map]:
    """Named as in "amide position"."""
    return {
        f"{name} {figure}": Map(f"{name} {figure}", units_of(stored), stored.sel(peak=name, drop=True))
        for name in labels_of(result, "peak")
        for figure in FIGURES
        if (stored := result.get(f"peak_{figure}")) is not None
    }


def unmixed_maps(result: xr.Dataset) -> dict[str, Map]:
    """Named as in "paraffin amount"."""
    if "unmixed_amounts" not in result:
        return {}
    return {
        f"{name} amount": Map(f"{name} amount", AMOUNT, result["unmixed_amounts"].sel(pure=name, drop=True))
        for name in labels_of(result, "pure")
    } | {"unmixed_residual": Map("Residual of the unmixing", "Absorbance", result["unmixed_residual"])}


def denoised_maps(result: xr.Dataset) -> dict[str, Map]:
    """Named as in "lipid denoised"."""
    if "noise" not in result:
        return {}
    return {
        f"{name} denoised": Map(
            f"{name} denoised", INTEGRAL, result["band_integral_denoised"].sel(band=name, drop=True)
        )
        for name in labels_of(result, "band")
    } | {"noise": Map("Noise removed", "Absorbance", result["noise"])}


def labels_of(result: xr.Dataset, dim: str) -> list[str]:
    return result[dim].values.tolist() if dim in result.coords else []


def chemogram_maps(result: xr.Dataset) -> dict[str, Map]:
    names = {f"chemogram{ending}": f"Chemogram {stage}" for ending, stage in STAGES.items()}
    return {name: Map(title, INTEGRAL, result[name]) for name, title in names.items() if name in result}


def label_maps(result: xr.Dataset) -> dict[str, Map]:
    titles = {"class_label": ("Classes", "Class"), "cell_label": ("Cells", "Cell number")}
    return {name: Map(*words, result[name], "numbered") for name, words in titles.items() if name in result}


def score_maps(result: xr.Dataset, most: int = MOST_SCORES) -> dict[str, Map]:
    return {
        f"PC{index + 1}{ending}": Map(
            f"PC{index + 1} {stage}", "Score", result[f"scores{ending}"].isel(component=index, drop=True), "signed"
        )
        for ending, stage in STAGES.items()
        if f"scores{ending}" in result
        for index in range(min(most, result.sizes["component"]))
    }


def flag_maps(result: xr.Dataset) -> dict[str, Map]:
    """All flagged pixels, and those of each flag that occurs."""
    if "flagged" not in result.attrs:
        return {}
    found = {"flagged": ("Flagged for any reason", 255)} | {
        name: (f"Flagged for {words}", int(flag))
        for flag, words in MEANINGS.items()
        if result.attrs["flagged"].get(name := str(flag.name).lower())
    }
    return {
        name: Map(title, "Flagged", (result["status"] & bits != 0).astype(np.float32), "flag")
        for name, (title, bits) in found.items()
    }


def fit_maps(result: xr.Dataset) -> dict[str, Map]:
    """The images that show how the correction went."""
    found = {name: Map(title, "µm", result[name]) for name, title in LENGTHS.items() if name in result}
    if "fringe_frequency" in result:
        optical = result["fringe_frequency"] / (4 * np.pi * CM_PER_UM)
        found["fringe_amplitude"] = Map("Fringe amplitude", "Absorbance", result["fringe_amplitude"])
        found["optical_thickness"] = Map("Optical thickness n d", "µm", optical)
    elif "scale" in result and not found:
        found["scale"] = Map("Scale", "Multiple of the reference", result["scale"])
    return found | ({"residual": Map("Residual", "Absorbance", result["residual"])} if "residual" in result else {})


def other_term_maps(result: xr.Dataset) -> dict[str, Map]:
    return {name: Map(title, "Absorbance", result[name]) for name, title in OTHER_TERMS.items() if name in result}
