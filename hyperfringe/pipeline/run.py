"""The whole job: open, crop, smooth, correct, mask, integrate, and PCA."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import xarray as xr

from hyperfringe.cube import WAVENUMBER, Kernel, learn
from hyperfringe.cube.sampling import sample_spectra
from hyperfringe.errors import collected_notes, warn
from hyperfringe.io.paths import Inputs, listed
from hyperfringe.pipeline.arrays import Arrays, arrays_for, chunked, fill
from hyperfringe.pipeline.choice import choose_recipe
from hyperfringe.pipeline.cluster import connect, require_ready
from hyperfringe.pipeline.frames import write_masks
from hyperfringe.pipeline.inputs import command_record, open_inputs
from hyperfringe.pipeline.plan import Plan, chunk_kernel, cropped, learn_all, make_plan, within
from hyperfringe.pipeline.recipe import RecipeLike, recipe_for_reading
from hyperfringe.pipeline.stages import analyse, recipe_record, write_side_files
from hyperfringe.pipeline.tasks import Runner, progress_bars
from hyperfringe.report.side_files import SIDE_FILES
from hyperfringe.store import results
from hyperfringe.store.learnt import load_learnt, save_learnt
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
    recipe_for_reading(recipe, settings)  # a mistake in it shows before a cluster is started
    with collected_notes() as notes, connect(workers, scheduler) as client, progress_bars() as progress:
        run_on(Runner(client, progress), notes, inputs, output, recipe, settings, overwrite)
    return results.open_store(absolute(output))


def run_on(
    runner: Runner,
    notes: Callable[[], list[str]],
    inputs: Inputs | xr.DataArray,
    output: PathLike,
    recipe: RecipeLike | None,
    settings: Mapping[str, Any] | None,
    overwrite: bool,
    attrs: Mapping[str, Any] | None = None,
    study: Callable[[Plan], Any] | None = None,
    command: Mapping[str, Any] | None = None,
) -> None:
    """``attrs`` are added to the store's. ``study`` gives what this sample's model is to share with others.

    ``command`` is the record of the call, if that was no plain run.
    """
    opened = open_inputs(inputs, recipe_for_reading(recipe, settings), runner.client)
    whole = cropped(opened.cube, [])
    sample = sample_of(whole, runner.client)
    resolved, choice = choose_recipe(whole, sample, recipe, settings)
    cube = chunked(cropped(whole, resolved.input.crop), opened.cube.sizes[WAVENUMBER])
    plan, record = make_plan(resolved, cube), recipe_record(resolved, choice) | dict(attrs or {})
    with workspace(output, opened.job(record), opened.protected, overwrite, SIDE_FILES) as space:
        if not space.ready and not results.is_ours(space.store):
            space.require_space((3 if resolved.denoise.enabled else 2) * cube.size * 4)
            plan = plan.sharing(study(plan)) if study else plan
            arrays, kernel = _correct(runner, space, plan, cube, within(sample, resolved.input.crop))
            counts = write_masks(runner, arrays, resolved.mask.rim) if plan.masking else []
            small, large = analyse(runner, arrays, resolved, plan, kernel, cube, counts)
            opened.require_unchanged()
            if command is None and not isinstance(inputs, xr.DataArray):
                command = command_record(["run", *map(absolute, listed(inputs))], output, recipe, settings)
            record |= opened.record(output) | {"notes": notes()} | dict(command or {})
            results.finish(space.store, small, {**opened.geometry, **small.attrs, **record}, large)
        if not space.ready:
            write_side_files(runner, space, str(output))


def sample_of(cube: xr.DataArray, client: Any = None) -> xr.DataArray:
    """Read once, for the choice of recipe and for learning. On a cluster it stays with the workers."""
    spectra = sample_spectra(cube)
    if cube.chunks is not None:
        spectra = client.persist(spectra) if client else spectra.persist()
    return xr.DataArray(spectra, {WAVENUMBER: cube[WAVENUMBER].values}, ("spectrum", WAVENUMBER))


def _correct(
    runner: Runner, space: Workspace, plan: Plan, cube: xr.DataArray, sample: xr.DataArray
) -> tuple[Arrays, Kernel]:
    require_ready(runner.client, [space.marker], "output's folder")
    arrays = arrays_for(cube, space.store)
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
    return arrays, kernel
