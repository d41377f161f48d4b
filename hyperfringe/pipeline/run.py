"""The whole job: open, crop, smooth, correct, mask, integrate, and PCA."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import xarray as xr

from hyperfringe.analysis import mask
from hyperfringe.cube import WAVENUMBER, learn
from hyperfringe.cube.sampling import sample_spectra
from hyperfringe.errors import HyperfringeWarning, warn
from hyperfringe.io.paths import Inputs
from hyperfringe.pipeline.arrays import arrays_for, chunked, fill
from hyperfringe.pipeline.choice import choose_recipe
from hyperfringe.pipeline.cluster import connect, require_ready
from hyperfringe.pipeline.frames import write_cells, write_masks
from hyperfringe.pipeline.inputs import open_inputs
from hyperfringe.pipeline.plan import Plan, chunk_kernel, cropped, learn_all, make_plan, within
from hyperfringe.pipeline.recipe import RECIPES, Recipe, RecipeLike, load_recipe
from hyperfringe.pipeline.statistics import write_statistics
from hyperfringe.pipeline.tasks import Runner, progress_bars
from hyperfringe.report.sample import take_sample
from hyperfringe.report.side_files import SIDE_FILES, side_files
from hyperfringe.report.verdict import verdict
from hyperfringe.store import results
from hyperfringe.store.learnt import GROUP, load_learnt, save_learnt
from hyperfringe.store.locations import PathLike, absolute
from hyperfringe.store.workspace import Workspace, workspace


def run(
    inputs: Inputs | xr.DataArray,
    output: PathLike,
    *,
    recipe: RecipeLike | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: PathLike | None = None,
) -> xr.Dataset:
    """Run a recipe on files or on a cube, write the Zarr store ``output``, and return it, opened lazily.

    recipe: "live-cell", "chamber", "tissue", "film", a TOML file, or the same as a mapping. By default one of the
        four is chosen from the data; ``attrs["recipe_choice"]`` says which, and why.
    settings: keys to lay over the recipe, such as ``{"fringes.method": "azarfar"}``.
    workers: start a local cluster of so many processes. scheduler: join the one at this address, or in this file.
        With neither, an active Client is used, or else local threads.

    Beside out.zarr go out.report.html and, if cells were followed, out.cells.csv and out.cell-spectra.csv.
    ``attrs["verdict"]`` says whether the result is ``good``, with a ``headline`` and ``advice``.
    An interrupted run resumes when it is called again with the same inputs and settings.
    """
    for_reading = load_recipe(RECIPES[0] if recipe is None else recipe, settings)  # the built-in ones read files alike
    with collected_notes() as notes, connect(workers, scheduler) as client, progress_bars() as progress:
        runner = Runner(client, progress)
        opened = open_inputs(inputs, for_reading, client)
        whole = cropped(opened.cube, [])
        sample = _sample_of(whole, client)
        resolved, choice = choose_recipe(whole, sample, recipe, settings)
        cube = chunked(cropped(whole, resolved.input.crop), opened.cube.sizes[WAVENUMBER])
        plan = make_plan(resolved, cube)
        described = resolved.model_dump(exclude_none=True)
        with workspace(output, opened.job([described, choice]), opened.protected, overwrite, SIDE_FILES) as space:
            if not space.ready and not results.is_ours(space.store):
                small, large = _run_stages(runner, space, resolved, plan, cube, within(sample, resolved.input.crop))
                opened.require_unchanged()
                record = {"recipe": described, "recipe_choice": choice, "inputs": opened.records, "notes": notes()}
                results.finish(space.store, small, {**opened.geometry, **small.attrs, **record}, large)
            if not space.ready:
                with runner.waiting("Writing the report"):
                    _write_report(space, str(output))
    return results.open_store(absolute(output))


def _sample_of(cube: xr.DataArray, client: Any) -> xr.DataArray:
    """Read once, for the choice of recipe and for learning. On a cluster it stays with the workers."""
    spectra = sample_spectra(cube)
    if cube.chunks is not None:
        spectra = client.persist(spectra) if client else spectra.persist()
    return xr.DataArray(spectra, {WAVENUMBER: cube[WAVENUMBER].values}, ("spectrum", WAVENUMBER))


def _run_stages(
    runner: Runner, space: Workspace, recipe: Recipe, plan: Plan, cube: xr.DataArray, sample: xr.DataArray
) -> tuple[xr.Dataset, list[str]]:
    """Fill the store's per-pixel arrays. Return the small results, and the names of the arrays to keep."""
    require_ready(runner.client, [space.marker], "output's folder")
    arrays = arrays_for(cube, space.store)
    space.require_space(2 * cube.size * 4)
    if (learnt := load_learnt(space.store)) is None:  # or else an interrupted run has learnt it
        with runner.waiting("Learning from a sample"):
            learnt = learn(partial(learn_all, plan), sample)
        save_learnt(space.store, learnt)
    kernel = chunk_kernel(plan, learnt)
    for note in kernel.notes:
        warn(note)
    space.require_space(int(1.02 * arrays.bytes_needed(kernel.outputs, {**cube.sizes, **kernel.constants.sizes})))
    reused = fill(runner, "Correcting", arrays, kernel, cube)
    if reused:
        warn(f"An interrupted run was resumed: {reused} of its {len(arrays.positions())} chunks were finished.")

    counts = write_masks(runner, arrays, recipe.mask.rim) if plan.masking else []
    if counts and not any(counts):
        warn("With no cell in any frame, the mean spectra and the PCA are those of all pixels.")
    skipped = kernel.constants.attrs["skipped"]
    statistics = write_statistics(runner, arrays, any(counts), recipe.pca, plan.wavenumber, skipped)
    small = kernel.constants.assign(statistics.data_vars).assign_coords(cube.coords).compute()
    large: list[str] = []
    if plan.tracking and any(counts):
        coords, large = write_cells(runner, arrays, plan.tracking, cube)
        small = small.assign_coords(coords)
    small.attrs |= statistics.attrs | ({"mask_pixels": counts} if counts else {})
    return small, [GROUP, *large, *(name for name in arrays.arrays if name not in mask.OUTPUTS)]


def _write_report(space: Workspace, name: str) -> None:
    result = results.open_store(space.store)
    sample = take_sample(result)
    result.attrs["verdict"] = asdict(verdict(result, sample.data))
    results.add_attributes(space.store, {"verdict": result.attrs["verdict"]})
    for ending, text in side_files(result, sample, name).items():
        space.write_extra(ending, text.encode("utf-8", "replace"))


@contextmanager
def collected_notes() -> Iterator[Any]:
    """Gather our warnings, for the store, and pass each on once when the block ends."""
    caught: list[warnings.WarningMessage] = []

    def notes() -> list[str]:
        return list(dict.fromkeys(str(item.message) for item in caught if item.category is HyperfringeWarning))

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HyperfringeWarning)
            yield notes
    finally:
        for item in caught:
            if item.category is not HyperfringeWarning:
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    for note in notes():
        warn(note)
