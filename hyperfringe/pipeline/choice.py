"""Choose the built-in recipe that fits a sample, and fit a built-in recipe to the data's range."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.correction.setup import (
    LIKELY_MIRROR,
    OWN_MIRROR,
    Setup,
    differs_in_medium,
    is_stated,
    names_support,
    require_one_medium,
)
from hyperfringe.cube import axis_of, learn
from hyperfringe.cube.axes import is_reflected
from hyperfringe.errors import warn
from hyperfringe.pipeline.plan import is_image, within
from hyperfringe.pipeline.recipe import RECIPES, SECTIONS, Peak, Recipe, RecipeLike, load_recipe, recipe_for_reading
from hyperfringe.pipeline.traits import Traits, look_at
from hyperfringe.regions import Region, describe, in_regions, is_within
from hyperfringe.report.commands import with_options

SPECTRA = 256  # of the sample, that are looked at
ON_PROTEIN = {"mask.peak": 1545.0, "mask.band": [(1500.0, 1575.0)]}
STEPS = [name for name, section in SECTIONS.items() if "enabled" in section.model_fields]
OF_AZARFAR = ("fringes.frequencies", "fringes.passes", "fringes.padding")
THICK_WATER = 12.0  # um, that hide amide I
SHORTEST_REGION = 100.0  # cm-1 of a silent range, a crop or a region of the PCA that must lie within the data


class Choice(NamedTuple):
    recipe: Recipe
    record: dict[str, Any]  # for the store: the recipe's name, why it was chosen, and what does not fit


def choose_recipe(
    cube: xr.DataArray, sample: xr.DataArray, named: RecipeLike | None, settings: Mapping[str, Any] | None
) -> Choice:
    """What the user has set is never changed."""
    settings, few = _with_implied(settings or {}), sample[:: max(1, len(sample) // SPECTRA)]
    traits = learn(partial(look_at, axis_of(cube), is_image(cube)), few)
    traits = _as_stated(traits, recipe_for_reading(named, settings).setup)
    best, reason = _best_recipe(traits)
    given = best if named is None else named
    recipe, is_built_in = load_recipe(given, settings), isinstance(given, str) and given in RECIPES
    if "fringes.medium" in settings:
        require_one_medium(recipe.fringes.medium, recipe.setup, "fringes.medium")
    elif not is_built_in and differs_in_medium(recipe.fringes.medium, recipe.setup):
        warn(f"fringes.medium is {recipe.fringes.medium}, but setup.medium is {recipe.setup.medium}, and was used.")
    record: dict[str, Any] = {"name": "your own" if isinstance(given, Mapping) else str(given)}
    if named is None:
        record["reason"] = reason
    elif _misfits(recipe, record["name"], traits) and best != given:
        record |= {"better": best, "reason": reason}
    if is_reflected(cube.attrs) and (cure := _stating_a_mirror(recipe)):
        record["mirror"] = f"{LIKELY_MIRROR} {cure}"
        warn(record["mirror"])
    if cube.attrs.get("measured_as") in ("transmittance", "%T"):
        record["label"] = "transmission"
    changes = _fitted(recipe, cube, traits, settings) if is_built_in else {}
    _name_unused_keys(recipe, settings)
    lacks_its_fit = recipe.scattering.method == "adaptive" != recipe.fringes.method
    if recipe.scattering.enabled and lacks_its_fit and not {"scattering", "scattering.enabled"} & set(settings):
        changes["scattering.enabled"] = False
        warn(f"Scattering is a term of the adaptive fit, so the method {recipe.fringes.method} goes without it.")
    if recipe.fringes.method == "adaptive" and "enabled" not in recipe.scattering.model_fields_set:
        changes["scattering.enabled"] = True
    return Choice(load_recipe(given, settings | changes) if changes else recipe, record)


def _as_stated(traits: Traits, setup: Setup) -> Traits:
    if setup.substrate is not None and setup.medium is None:
        return traits._replace(water="", is_thick=False)
    if setup.medium is not None and not (traits.water and setup.medium == "water"):
        is_thick = setup.medium == "water" and (setup.thickness or 0) > THICK_WATER
        return traits._replace(water="setup.medium names a medium", is_thick=is_thick)
    return traits


def _stating_a_mirror(recipe: Recipe) -> str | None:
    """How to do that, unless the recipe says what the sample lies on."""
    if recipe.fringes.method == "film":
        film = {"film.geometry": "transflection", "film.substrate": "low-e"}
        return None if recipe.film.substrate else with_options("Put gold for low-e if the mirror is gold.", film)
    if names_support(recipe.setup):
        return None
    settings: dict[str, Any] = {"setup.substrate": "low-e", "setup.thickness": 4}
    if recipe.fringes.method != "adaptive":
        settings["fringes.method"] = "adaptive"
    if recipe.scattering.enabled and recipe.scattering.method != "adaptive":
        settings["scattering.method"] = "adaptive"
    if recipe.fringes.medium is not None and recipe.setup.medium is None:
        settings["setup.medium"] = recipe.fringes.medium
    return with_options(OWN_MIRROR, settings)


def _with_implied(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Whoever sets a key of a step wants that step."""
    named = {key.partition(".")[0] for key, value in settings.items() if "." in key and value is not None}
    return {f"{name}.enabled": True for name in STEPS if name in named} | dict(settings)


def _name_unused_keys(recipe: Recipe, settings: Mapping[str, Any]) -> None:
    for name in STEPS:
        step = getattr(recipe, name)
        keys = [key for key in step.model_dump(exclude_defaults=True) if key != "enabled"]
        is_off_by_choice = name not in ("air", "scattering", "smooth") and "enabled" in step.model_fields_set
        if keys and not (step.enabled or is_off_by_choice or f"{name}.enabled" in settings):
            warn(f"{name}.{keys[0]} is not used, since {name}.enabled is false. Set that to true to use it.")
    for key in (key for key, value in settings.items() if value is not None):
        method = "film" if key.startswith("film.") else "azarfar" if key in OF_AZARFAR else recipe.fringes.method
        if method != recipe.fringes.method:
            warn(f"{key} is not used by this method. Add --set fringes.method={method} to use it.")
    is_published = recipe.scattering.enabled and recipe.scattering.method != "adaptive"
    if is_stated(recipe.setup) and (recipe.fringes.method != "adaptive" or is_published):
        warn("The section setup is not used by this method. The adaptive method uses it.")
    if recipe.peak != Peak() and not recipe.peak.bands:
        warn(
            "The section peak names no band, so nothing is measured. Add --set peak.bands.amide=1600,1700 or the like."
        )
    if settings.get("cells.enabled") and not recipe.mask.enabled:
        warn("No cells are followed, since they need the mask. Add --set mask.enabled=true to follow them.")


def _best_recipe(traits: Traits) -> tuple[str, str]:
    if traits.water and traits.is_thick:
        return "live-cell", f"the sample lies in water, since {traits.water}"
    if traits.water:
        return "chamber", f"the sample lies in a thin layer of water, since {traits.water}"
    if traits.has_protein:
        return "tissue", "the sample shows no sign of water, and has protein's amide bands"
    return "film", "the sample shows neither cells in water nor protein's amide bands"


def _misfits(recipe: Recipe, name: str, traits: Traits) -> bool:
    medium = recipe.setup.medium or recipe.fringes.medium
    if traits.is_thick and not traits.water:
        return False
    if traits.water:
        return medium is None and not recipe.fringes.interferents and recipe.fringes.method != "film"
    return medium == "water" or (name == "tissue" and not traits.has_protein)


def _fitted(recipe: Recipe, cube: xr.DataArray, traits: Traits, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that take out of a recipe what the data do not cover."""
    changes: dict[str, Any] = {}
    dropped: list[str] = []

    def is_ours(key: str) -> bool:
        return not any(f"{key}.".startswith(f"{given}.") for given in settings)

    def keep(key: str, regions: list[Region], nu: np.ndarray, shortest: float) -> list[Region]:
        kept = [region for region in regions if _overlaps(nu, region, shortest)] if is_ours(key) else regions
        if kept != regions:
            changes[key] = kept
            dropped.append(f"{describe([region for region in regions if region not in kept])} of {key}")
        return kept

    nu = axis_of(within(cube, keep("input.crop", recipe.input.crop, axis_of(cube), SHORTEST_REGION)))
    keep("fringes.silent", recipe.fringes.silent, nu, SHORTEST_REGION)
    keep("fringes.skip", recipe.fringes.skip, nu, 0)
    keep("pca.regions", recipe.pca.regions, nu, SHORTEST_REGION)
    total = keep("chemogram.total", recipe.chemogram.total, nu, 0)
    if is_ours("chemogram.total") and not all(is_within(nu, region) for region in total):
        changes["chemogram.total"] = np.clip(total, nu[0], nu[-1]).tolist()
    bands = dict(recipe.chemogram.bands)
    for name, regions in recipe.chemogram.bands.items():
        if is_ours(f"chemogram.bands.{name}") and not all(is_within(nu, region) for region in regions):
            changes[f"chemogram.bands.{name}"] = None
            dropped.append(f"the band {name}")
            del bands[name]
    if recipe.cells.ratios and is_ours("cells.ratios"):
        changes["cells.ratios"] = [ratio for ratio in recipe.cells.ratios if set(ratio.split("/")) <= set(bands)]

    if recipe.mask.enabled and is_image(cube) and is_ours("mask.peak") and is_ours("mask.band"):
        on_silica, has_band = recipe.mask.peak == Recipe().mask.peak, is_within(nu, recipe.mask.band[0])
        if has_band and (traits.has_silica or not on_silica):
            pass
        elif is_within(nu, ON_PROTEIN["mask.band"][0]):  # type: ignore[index]
            changes |= ON_PROTEIN
            missing = "silica" if on_silica else "amide I"
            warn(f"The mask looks for protein, at amide II, since no {missing} stands out.")
        elif not has_band and is_ours("mask.enabled"):
            changes["mask.enabled"] = False
            dropped.append("the mask")
    if dropped:
        warn(f"The data cover {describe([nu[[0, -1]].tolist()])}, so the recipe goes without {'; '.join(dropped)}.")
    return changes


def _overlaps(nu: np.ndarray, region: Region, shortest: float) -> bool:
    inside = nu[in_regions(nu, [region])]
    return inside.size > 1 and bool(np.ptp(inside) >= shortest)
