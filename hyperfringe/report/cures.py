"""The one step that would help a result most. No cure names a setting that is in force."""

from typing import Any, NamedTuple

import xarray as xr

from hyperfringe.report.commands import with_options
from hyperfringe.report.evidence import fringe_settings

CAUSES = {
    "fit": "what was removed under the bands is uncertain",
    "baseline": "a curve or a ripple remains where the sample should absorb nothing",
    "medium": "some of the medium's own spectrum may remain",
    "air": "lines of water vapour remain",
    "resolution": "the bands are too sharp and strong for the resolution",
    "skipped": "it reaches into a range that was left out of the fit",
    "noise": "the spectra are noisy",
}
NAME_BANDS = with_options(
    "Narrow bands above a local linear baseline are known far better. Name those that you need, such as a carbonyl.",
    {"chemogram.bands.carbonyl": [1680, 1780], "chemogram.baseline": True},
)
SHARED_BANDS = "Do not use a band that the medium shares, such as amide I in water."
OWN_FEET = with_options("Measure each band above a local linear baseline.", {"chemogram.baseline": True})
NARROWER = "Rely on the bands with small errors, and on differences beyond their errors."


class Settings(NamedTuple):
    """What was in force."""

    method: str
    fringes: dict[str, Any]  # with a reference that the section on scattering gives
    recipe: dict[str, Any]
    has_setup: bool
    fits_chamber: bool
    has_film: bool  # of medium, that is open

    @property
    def is_dry(self) -> bool:
        return self.fringes.get("medium") is None

    @property
    def is_open(self) -> bool:
        return self.is_dry or self.has_film

    @property
    def names_support(self) -> bool:
        return bool({"substrate", "windows"} & set(self.recipe.get("setup", {})))

    def is_on(self, step: str) -> bool:
        return bool(self.recipe.get(step, {}).get("enabled"))


def settings_of(result: xr.Dataset) -> Settings:
    recipe, scattering = result.attrs["recipe"], result.attrs["recipe"].get("scattering", {})
    fringes = fringe_settings(recipe)
    if scattering.get("enabled") and "reference" in scattering:
        fringes["reference"] = scattering["reference"]
    has_setup = bool(set(recipe.get("setup", {})) - {"medium"})
    has_film = "open film" in result.attrs.get("assumed_setup", "")
    return Settings(result.attrs["method"], fringes, recipe, has_setup, "gap" in result, has_film)


def cure_of_the_fit(settings: Settings) -> str:
    if cure := _default_fit(settings):
        return cure
    if not settings.has_setup:
        return _state_the_setup(settings)
    if "reference" not in settings.fringes:
        return "If you have a spectrum of the same material without fringes, give it as fringes.reference."
    return "Check that the reference is the same material, or crop the spectra to where they are right."


def cure_of_an_error(source: str, settings: Settings, has_fringes: bool) -> str:
    """For one that stems mostly from this source."""
    if source == "noise":
        return "Measure more scans or more pixels."
    if source == "resolution":
        return "Measure at a finer resolution, or a thinner sample."
    if source == "skipped":
        return "Move its limits."
    if source == "air":
        remove = with_options("Have the air removed.", {"air.enabled": True})
        return "Purge the instrument better." if settings.is_on("air") else remove
    if cure := _default_fit(settings):
        return cure
    if settings.fits_chamber and not settings.has_setup:
        return _state_the_setup(settings)
    if source == "medium":
        return SHARED_BANDS + ("" if settings.recipe["chemogram"]["baseline"] else f" {OWN_FEET}")
    if has_fringes and not settings.has_setup:
        return _state_the_setup(settings)
    if not settings.recipe["chemogram"]["bands"]:
        return NAME_BANDS
    if not settings.recipe["chemogram"]["baseline"]:
        return OWN_FEET
    if not settings.is_on("scattering"):
        return with_options(
            "If the sample has edges, round cells or grains, have scattering removed.", {"scattering.enabled": True}
        )
    return NARROWER


def _default_fit(settings: Settings) -> str:
    """Nothing, if that was used."""
    if settings.method != "adaptive":
        section = "scattering" if settings.method == "solheim" else "fringes"
        return with_options("Try the adaptive method instead.", {f"{section}.method": "adaptive"})
    if settings.fringes.get("baseline_order", 0) > 2:
        return with_options("Leave fringes.baseline_order out.", {"fringes.baseline_order": None})
    if limits := [f"fringes.{key}" for key in ("min_frequency", "max_frequency") if key in settings.fringes]:
        return with_options("Try it without the limits that you set on the frequencies.", dict.fromkeys(limits))
    return ""


def state_the_substrate(settings: Settings) -> str:
    medium = {} if settings.is_dry else {"setup.medium": settings.fringes["medium"]}
    words = "In place of NAME, put CaF2, BaF2, ZnSe, Si or air for transmission, and low-e or gold for a mirror."
    return with_options(words, {"setup.substrate": "NAME"} | medium)


def _state_the_setup(settings: Settings) -> str:
    """With no example to paste, since a set-up that is made up gives numbers that are."""
    support = "substrate" if settings.is_open else "windows"
    words = (
        f"State how you measured. In place of NAME, put the material of the {support}; and of UM, the thickness in um."
    )
    return with_options(words, {f"setup.{support}": "NAME", "setup.thickness": "UM"})
