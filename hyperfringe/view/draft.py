"""The recipe that is being chosen: its ranges, changes to them, and its file."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.errors import HyperfringeError, in_brief
from hyperfringe.pipeline.inputs import input_records
from hyperfringe.pipeline.plan import cropped, make_plan
from hyperfringe.pipeline.recipe import Recipe, file_settings, load_recipe
from hyperfringe.regions import Region
from hyperfringe.report.methods import recipe_as_toml
from hyperfringe.settings import as_paths
from hyperfringe.store.locations import PathLike, absolute, local_path, refuse_overlap
from hyperfringe.store.outputs import new_file
from hyperfringe.view.viewed import Viewed

KEYS = {"silent": "silent", "skipped": "skip"}  # of the section on fringes, by the kind of range
CORRECTING = (
    "input",
    "setup",
    "smooth",
    "fringes",
    "film",
    "air",
    "scattering",
)  # the sections that shape corrected spectra


class Place(NamedTuple):
    """Of a range in the recipe."""

    kind: str
    name: str
    number: int  # among those of that name


def ranges(recipe: Recipe) -> dict[Place, Region]:
    lists = {("band", name): regions for name, regions in recipe.chemogram.bands.items()}
    lists |= {(kind, kind): getattr(recipe.fringes, key) for kind, key in KEYS.items()}
    return {Place(*key, number): region for key, regions in lists.items() for number, region in enumerate(regions)}


def with_range(recipe: Recipe, place: Place, region: Region | None) -> Recipe:
    """Moved, added if the place is new, or removed. A band's ratios and its peak go with it."""
    table = recipe.model_dump(exclude_none=True)
    holder, key = (
        (table["chemogram"]["bands"], place.name) if place.kind == "band" else (table["fringes"], KEYS[place.kind])
    )
    regions = holder.setdefault(key, [])
    regions[place.number : place.number + 1] = [region] if region else []
    if place.kind == "band" and recipe.peak.bands.get(key) == recipe.chemogram.bands.get(key, ()):
        table["peak"]["bands"] = {name: own for name, own in (table["peak"]["bands"] | {key: regions}).items() if own}
    if place.kind == "band" and not regions:
        del holder[key]
        if "ratios" in table["cells"]:
            possible = {f"{top}/{bottom}" for top in holder for bottom in holder}
            table["cells"]["ratios"] = [ratio for ratio in table["cells"]["ratios"] if ratio in possible]
    return load_recipe(table)


def with_peak(recipe: Recipe, band: str, is_wanted: bool, derivative: int) -> Recipe:
    """A run then also measures the peak within that band's limits, or no longer does.

    The first peak decides whether all are measured in the ``derivative``.
    """
    bands = {name: regions for name, regions in recipe.peak.bands.items() if name != band}
    if not is_wanted:
        return changed(recipe, {"peak.bands": bands})
    return changed(
        recipe,
        {
            "peak.bands": bands | {band: recipe.chemogram.bands[band]},
            "peak.derivative": recipe.peak.derivative if bands else derivative,
        },
    )


def changed(recipe: Recipe, settings: dict[str, Any]) -> Recipe:
    return load_recipe(recipe.model_dump(exclude_none=True), settings)


def corrects_alike(first: Recipe, second: Recipe) -> bool:
    return all(getattr(first, name) == getattr(second, name) for name in CORRECTING)


def is_stored(recipe: Recipe, result: xr.Dataset | None) -> bool:
    """Whether the result holds the spectra that this recipe gives."""
    return result is not None and corrects_alike(recipe, load_recipe(result.attrs["recipe"]))


def within_axis(limits: tuple[float, float], nu: np.ndarray) -> Region | None:
    """In whole cm-1, or None if no two points are left between them."""
    low, high = np.clip(np.round(sorted(limits)), np.ceil(nu[0]), np.floor(nu[-1])).tolist()
    return (low, high) if np.count_nonzero((nu >= low) & (nu <= high)) > 1 else None


def _require_same_files(result: xr.Dataset, named: dict[str, Any]) -> None:
    """A result names its background and references from the folder in which it was run, which may not be this one."""
    stored = file_settings(load_recipe(result.attrs["recipe"]))
    for key, value in named.items():
        if value == stored.get(key) and not _went_into(result, value):
            raise HyperfringeError(
                f"{key}: the result's {in_brief(as_paths(value))} is not here, or has changed. Start the viewer in the "
                f"folder where the run was made, or with --set {key}=FILE added."
            )


def _went_into(result: xr.Dataset, paths: Any) -> bool:
    try:
        return all(record in result.attrs["inputs"] for record in input_records(paths, Recipe()))
    except HyperfringeError:
        return False


def save_recipe(viewed: Viewed, recipe: Recipe, output: PathLike, overwrite: bool) -> None:
    """Only one that a run would take. It names files by their whole paths, so it may lie anywhere."""
    if not str(output).lower().endswith(".toml"):
        raise HyperfringeError(f"Recipe file: '{output}' does not end in .toml. Give a name such as mine.toml.")
    running = changed(recipe, viewed.run_settings(recipe))
    make_plan(running, cropped(viewed.cube, recipe.input.crop))
    named = file_settings(recipe)
    if viewed.result is not None:
        _require_same_files(viewed.result, named)
    anchored = {
        key: list(map(absolute, value)) if isinstance(value, list) else absolute(value) for key, value in named.items()
    }
    text = recipe_as_toml(changed(recipe, anchored).model_dump(exclude_none=True))
    refuse_overlap([output], [*viewed.protected, *(path for value in named.values() for path in as_paths(value))])
    path = local_path(output)
    if not (path.is_file() and path.read_bytes() == text.encode()):
        with new_file(output, overwrite) as scratch:
            scratch.write_bytes(text.encode())
