"""What the viewer has opened: a measurement or a result. It is read only where it is looked at."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks

from hyperfringe.cube import WAVENUMBER
from hyperfringe.cube.axes import SINGLE_BEAM
from hyperfringe.errors import HyperfringeError
from hyperfringe.io.origins import FILES
from hyperfringe.io.visible import Visible, open_picture, pictures_in
from hyperfringe.pipeline.arrays import chunked
from hyperfringe.pipeline.choice import choose_recipe
from hyperfringe.pipeline.inputs import open_inputs
from hyperfringe.pipeline.plan import cropped, is_image
from hyperfringe.pipeline.recipe import Recipe, RecipeLike, load_recipe, recipe_for_reading
from hyperfringe.pipeline.run import sample_of
from hyperfringe.report.opening import is_run, is_study
from hyperfringe.store import results
from hyperfringe.store.locations import PathLike


@dataclass(frozen=True)
class Viewed:
    inputs: list[str]
    recipe: RecipeLike | None  # these two as they were given
    settings: dict[str, Any]
    cube: xr.DataArray  # as a run would get it
    protected: list[PathLike]
    result: xr.Dataset | None  # if that is what was opened
    picture: str = ""  # in visible light, that the user gave
    is_single_beam: bool = False  # then it is only looked at, and the cube goes without that label

    @property
    def quantity(self) -> str:
        return "Intensity" if self.is_single_beam else "Absorbance"

    @cached_property
    def sample(self) -> xr.DataArray:
        return sample_of(self.cube).compute()

    def pictures(self, given: str) -> list[Visible]:
        """The one that is given, or else the measurement's own."""
        if not is_image(self.cube):
            if given:
                raise HyperfringeError(f"{given}: the spectra form no image to lay it under. Leave it out.")
            return []
        files = self.protected if self.result is None else self.result.attrs.get(FILES, [])
        return [open_picture(given, self.cube)] if given else pictures_in(files, self.cube)

    def first_recipe(self) -> tuple[Recipe, str]:
        """And its name."""
        if self.is_single_beam:
            return load_recipe({}), ""
        if self.result is None or self.recipe is not None:
            return self.fitted(self.recipe)
        name = self.result.attrs.get("recipe_choice", {}).get("name", "the result's own")
        return load_recipe(self.result.attrs["recipe"], self.settings), name

    def fitted(self, recipe: RecipeLike | None) -> tuple[Recipe, str]:
        """The files are still to be read as they were."""
        was = self.recipe if self.result is None else self.result.attrs["recipe"]
        reading = _reading(recipe_for_reading(was, None))
        chosen, record = choose_recipe(self.cube, self.sample, recipe, reading | self.settings)
        return chosen, record["name"]

    def run_settings(self, recipe: Recipe) -> dict[str, Any]:
        """A result holds its input as absorbance, and smoothed already."""
        if self.result is None:
            return {}
        was_smoothed = self.result.attrs["recipe"]["smooth"]["enabled"]
        unsmoothed = {"smooth.enabled": False} if was_smoothed and recipe.smooth.enabled else {}
        return dict.fromkeys(_reading(recipe)) | {"input.variable": "uncorrected"} | unsmoothed


def open_viewed(inputs: list[str], recipe: RecipeLike | None, settings: dict[str, Any], picture: str = "") -> Viewed:
    reading, stored = recipe_for_reading(recipe, settings), results.stored_at(inputs)
    if stored is not None and is_study(stored):
        raise HyperfringeError(f"{inputs[0]}: it is a study. Open its report, or view the store of one of its samples.")
    result = stored if stored is not None and is_run(stored) and "input.variable" not in settings else None
    opened = open_inputs(inputs, reading if result is None else load_recipe({"input": {"variable": "uncorrected"}}))
    is_single_beam = opened.cube.attrs.get("quantity") == SINGLE_BEAM
    cube = cropped(opened.cube.assign_attrs(quantity="") if is_single_beam else opened.cube, [])
    cube = chunked(cube, cube.sizes[WAVENUMBER])
    viewed = Viewed(inputs, recipe, settings, cube, opened.protected, result, picture, is_single_beam)
    if picture:
        viewed.pictures(picture)  # a mistake in it shows at once
    return viewed


def _reading(recipe: Recipe) -> dict[str, Any]:
    given = recipe.input.model_dump(exclude={"crop"}, exclude_defaults=True)
    return {f"input.{key}": value for key, value in given.items()}


def as_frames(cube: xr.DataArray) -> da.Array:
    """By frame, row, column and maybe point. Spectra that form no image are each a frame of one pixel."""
    row = [dim for dim in cube.dims if dim in (WAVENUMBER, "factor")]
    if set(cube.dims) - {"time", *row} == {"y", "x"}:
        return cube.data
    return da.asarray(cube.data).reshape(-1, 1, 1, *(cube.sizes[dim] for dim in row))


def read_pixels(cube: xr.DataArray, frame: int, pixels: np.ndarray) -> np.ndarray:
    """``pixels`` has a row and a column for each."""
    image = as_frames(cube)[frame]
    return np.asarray(image.vindex[(*pixels.T, *[slice(None)] * (image.ndim - 2))])


def thinned_blocks(cube: xr.DataArray, frame: int, step: int) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """A frame, one chunk at a time: one pixel in ``step`` each way, and where those lie in the thinned image."""
    image = as_frames(cube)[frame]
    for parts, block in zip(slices_from_chunks(image.chunks), image.to_delayed().ravel(), strict=True):
        places = tuple(slice(-(-part.start // step), -(-part.stop // step)) for part in parts[:2])
        if all(place.start < place.stop for place in places):
            within = tuple(slice(-part.start % step, None, step) for part in parts[:2])
            yield places, block.compute(scheduler="synchronous")[within]
