"""A run's input as a lazy cube, and the record of it that tells whether it changed."""

import hashlib
import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe._version import __version__
from hyperfringe.cube import as_cube
from hyperfringe.cube.binning import EXTENT, bin_pixels
from hyperfringe.errors import HyperfringeError
from hyperfringe.io.open import Request, open_request
from hyperfringe.io.origins import files_behind, origin_attrs
from hyperfringe.io.parsing.siblings import listing_once
from hyperfringe.io.paths import Inputs, find_sources, given_folders, listed
from hyperfringe.io.sources import Source
from hyperfringe.pipeline.cluster import await_first_worker, require_ready
from hyperfringe.pipeline.recipe import RECIPES, Recipe, RecipeLike, file_settings, recipe_for_reading
from hyperfringe.report.commands import COMMAND, options_for
from hyperfringe.settings import as_paths
from hyperfringe.status import ARBITRARY
from hyperfringe.store.locations import PathLike, absolute, excerpt, fingerprint


@dataclass(frozen=True)
class Opened:
    cube: xr.DataArray
    files: list[tuple[str, list[PathLike]]]  # each measurement's name and its files
    records: list[dict[str, str]]
    origins: list[str]  # those files, and what any result among them came from
    folders: list[Path]  # that were given as inputs

    @property
    def protected(self) -> list[PathLike]:
        """What the output must keep clear of."""
        return [*self.origins, *self.folders]

    def record(self, store: PathLike) -> dict[str, Any]:
        return {"inputs": self.records} | origin_attrs(self.origins, store, self.folders)

    @property
    def geometry(self) -> dict[str, Any]:
        return geometry_of(self.cube)

    def job(self, settings: Any) -> str:
        """A name that changes with anything that could change the result."""
        return digest([self.records, self.protected, [excerpt(files) for _, files in self.files], settings])

    def require_unchanged(self) -> None:
        for (name, files), record in zip(self.files, self.records, strict=False):
            if fingerprint(files) != record["fingerprint"]:
                raise HyperfringeError(f"{name}: it changed during the run. Repeat the command when it is complete.")


def geometry_of(cube: xr.DataArray) -> dict[str, Any]:
    kept = ["pixel_size", "origin", "acquired", "description", EXTENT] + ["units"] * (
        cube.attrs.get("units") == ARBITRARY
    )
    return {key: cube.attrs[key] for key in kept if key in cube.attrs}


def digest(description: Any) -> str:
    """It also changes with the version."""
    return hashlib.sha256(json.dumps([__version__, description], default=str).encode()).hexdigest()[:16]


def named_files(recipe: Recipe) -> list[str]:
    """Its backgrounds, references and the like."""
    return [str(path) for paths in file_settings(recipe).values() for path in as_paths(paths)]


def command_record(
    given: list[PathLike], output: PathLike, recipe: RecipeLike | None, settings: Mapping[str, Any] | None
) -> dict[str, list[str]]:
    """The attribute by which advice becomes a whole command. ``given`` is how that begins, with whole paths.

    A recipe that is a mapping has no name by which a command could call it.
    """
    if isinstance(recipe, Mapping):
        return {}
    settings = dict(settings or {})
    for key, paths in file_settings(recipe_for_reading(recipe, settings)).items():
        if key in settings:
            settings[key] = list(map(absolute, paths)) if isinstance(paths, list) else absolute(paths)
    named = None if recipe is None else str(recipe) if recipe in RECIPES else absolute(recipe)
    return {COMMAND: [*map(str, given), *options_for(settings, named), absolute(output)]}


@listing_once()
def input_records(inputs: Inputs, recipe: Recipe) -> list[dict[str, str]]:
    """Of the inputs and of the files that the recipe names, without opening any."""
    return [{"name": one.name, "fingerprint": fingerprint(one.files())} for one in _all_sources(inputs, recipe)]


@listing_once()
def input_excerpts(inputs: Inputs, recipe: Recipe) -> list[str]:
    return [excerpt(source.files()) for source in _all_sources(inputs, recipe)]


def _all_sources(inputs: Inputs, recipe: Recipe) -> list[Source]:
    return list(dict.fromkeys(one for given in [*listed(inputs), *named_files(recipe)] for one in find_sources(given)))


@listing_once()
def open_inputs(inputs: Inputs | xr.DataArray, recipe: Recipe, client: Any = None) -> Opened:
    named = list(file_settings(recipe).values())
    in_memory = isinstance(inputs, xr.DataArray)
    inputs = inputs if isinstance(inputs, xr.DataArray) else listed(inputs)
    groups = [group for group in ([] if in_memory else [inputs]) + named if group]
    sources = list(dict.fromkeys(source for group in groups for source in find_sources(group)))
    files: list[tuple[str, list[PathLike]]] = [(source.name, list(source.files())) for source in sources]
    # A reference is read here and travels with the model; spectra and backgrounds are read by the workers.
    remote = [
        source
        for group in ([] if in_memory else [inputs]) + [recipe.input.background]
        if group
        for source in find_sources(group)
    ]
    await_first_worker(client)
    require_ready(client, [file for source in remote for file in source.files()], "input")
    records = [{"name": name, "fingerprint": fingerprint(paths)} for name, paths in files]
    origins, folders = files_behind(sources), [folder for group in groups for folder in given_folders(group)]
    if isinstance(inputs, xr.DataArray):
        if given := recipe.input.model_dump(exclude={"crop", "binning"}, exclude_defaults=True):
            raise HyperfringeError(
                f"input.{next(iter(given))}: it applies to files only. Pass it to open_cube instead."
            )
        cube = bin_pixels(as_cube(inputs, "inputs"), recipe.input.binning)
        records.append(
            {"name": str(cube.attrs.get("description", "an array")), "fingerprint": _array_fingerprint(cube)}
        )
        origins += inputs.encoding.get("files", [])
    else:
        cube = open_request(inputs, Request(**recipe.input.model_dump(exclude={"crop"})), lazy=True)
    return Opened(cube, files, records, origins, folders)


def _array_fingerprint(cube: xr.DataArray) -> str:
    """What a lazy array will give cannot be known without computing it, so its runs are never resumed."""
    if cube.chunks is not None:
        return uuid.uuid4().hex[:24]
    hashed = hashlib.sha256(str(dict(cube.sizes)).encode())
    for values in (cube["wavenumber"].values, cube.values):
        hashed.update(np.ascontiguousarray(values).data)
    return hashed.hexdigest()[:24]
