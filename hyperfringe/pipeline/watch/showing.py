"""The series so far: as a report while it grows, and as an ordinary store at the end."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hyperfringe.analysis.linking import split_mask
from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.io import series
from hyperfringe.io.tables import table_text
from hyperfringe.pipeline.arrays import Arrays
from hyperfringe.pipeline.frames import MASK
from hyperfringe.pipeline.inputs import geometry_of
from hyperfringe.pipeline.stages import analyse, recipe_record, write_side_files
from hyperfringe.pipeline.tasks import Runner
from hyperfringe.pipeline.watch.correcting import Model, arrays_of
from hyperfringe.pipeline.watch.courses import Measured, courses
from hyperfringe.pipeline.watch.ledger import KEY, Ledger, location_of
from hyperfringe.pipeline.watch.misfit import unfitting
from hyperfringe.pipeline.watch.pulse import PULSE
from hyperfringe.report.live import live_page
from hyperfringe.report.side_files import CELLS, REPORT, cell_columns
from hyperfringe.status import count_flags
from hyperfringe.store import files, results
from hyperfringe.store.learnt import save_learnt
from hyperfringe.store.workspace import Workspace, beside

EARLIER, ALL_KEPT = "earlier", "all-kept"


def series_of(ledger: Ledger, model: Model) -> xr.DataArray:
    """With the coordinates that a run would give it, and no values."""
    one, names = model.prepared(model.template), [frame.name for frame in ledger.frames]
    coords = series.frame_coords(
        [frame.stamp for frame in ledger.frames], names, model.recipe.input.interval, one, ledger.gaps
    )
    values = da.zeros((len(names), *one.shape[1:]), dtype=np.float32, chunks=-1)
    return xr.DataArray(values, {**one.coords, **coords}, one.dims, attrs=one.attrs)


def refresh(space: Workspace, ledger: Ledger, model: Model, measured: list[Measured], attrs: dict, page: str) -> None:
    """Write the report, of the last frame and all time courses, and the table of cells. ``page`` names this report."""
    cube, tracking, frame = series_of(ledger, model), model.plan.tracking, ledger.frames[-1]
    found, numbers = courses(measured, list(model.plan.bands), tracking, cube, model.errors)
    arrays = arrays_of(space, model, frame)
    last = model.kernel.constants.assign_coords(cube.isel(time=[-1]).coords)
    for name, array in arrays.arrays.items():
        last[name] = (array.metadata.dimension_names, da.from_zarr(array)[[frame.index]], dict(array.attrs))  # type: ignore[union-attr]
    if tracking and numbers:
        labels = numbers[-1][split_mask(last["mask"].values[0], tracking.min_pixels)]
        last["cell_label"] = (last["mask"].dims, labels[None])
    last.attrs = {**geometry_of(cube), **last.attrs, **recipe_record(model.recipe, ledger.choice)}
    last.attrs |= {"flagged": count_flags(last["status"].values)} | attrs
    last.attrs |= {"mask_pixels": [frame.mask_pixels]} if model.plan.masking else {}
    last.attrs |= {"unfitting_frames": unfitting(ledger)}
    texts = {CELLS: table_text(cell_columns(found))} if "cell" in found.dims else {}
    pulse = Path(space.folder, PULSE).relative_to(Path(space.output).parent).as_posix()
    texts[REPORT] = live_page(last, found, frame.name, space.output, page, pulse)
    for ending, text in texts.items():
        try:
            files.write(beside(space.output, ending), text.encode("utf-8", "replace"))
        except PermissionError:  # on Windows a spreadsheet locks the file that it shows
            warn(f"{beside(space.output, ending)}: it cannot be renewed. Close the program that has it open.")


def keep_side_files(space: Workspace) -> None:
    """Those of an earlier result, which the live ones replace."""
    if results.is_ours(space.output):
        Path(space.folder, EARLIER).mkdir(parents=True, exist_ok=True)
        for ending in (CELLS, REPORT):
            if files.exists(beside(space.output, ending)):
                _link(beside(space.output, ending), Path(space.folder, EARLIER, ending))
        Path(space.folder, EARLIER, ALL_KEPT).touch()


def restore_side_files(space: Workspace) -> None:
    """For a watch that has left the earlier result in place. It needs no room on the disk."""
    kept = Path(space.folder, EARLIER)
    if (kept / ALL_KEPT).exists() and results.is_ours(space.output) and not space.ready:
        (kept / ALL_KEPT).unlink()
        for ending in (CELLS, REPORT):
            if (kept / ending).exists():
                (kept / ending).replace(beside(space.output, ending))
            else:
                files.remove(beside(space.output, ending))
    files.remove(str(kept))


def finish(
    runner: Runner,
    space: Workspace,
    ledger: Ledger,
    model: Model,
    named: dict[str, Any],
    notes: Callable[[], list[str]],
) -> None:
    """``named`` has the records of the files that the recipe names, and where all inputs lie."""
    files.remove(space.store)
    cube, counts = series_of(ledger, model), [frame.mask_pixels for frame in ledger.frames]
    with runner.waiting("Joining the frames"):
        arrays = _joined(space, ledger, model, cube)
    save_learnt(space.store, model.learnt)
    counts = counts if model.plan.masking else []
    small, large = analyse(runner, arrays, model.recipe, model.plan, model.kernel, cube, counts)
    said = [*(note for frame in ledger.frames for note in frame.notes), *ledger.notes, *notes()]
    attrs = {**geometry_of(cube), **small.attrs, **recipe_record(model.recipe, ledger.choice)}
    records = [{"name": frame.name, "fingerprint": frame.fingerprint} for frame in ledger.frames]
    attrs |= named | {"inputs": records + named["inputs"]}
    attrs |= {"notes": list(dict.fromkeys(said)), "unfitting_frames": unfitting(ledger), KEY: ledger.as_finished()}
    results.finish(space.store, small, attrs, large)
    write_side_files(runner, space, space.output)


def _joined(space: Workspace, ledger: Ledger, model: Model, cube: xr.DataArray) -> Arrays:
    """The frames' chunks stay where they are too, until the store has taken its name."""
    sizes, chunks = arrays_of(space, model, ledger.frames[0]).layout
    arrays, outputs = (
        Arrays(space.store, sizes | {"time": len(ledger.frames)}, chunks),
        {**model.kernel.outputs, **MASK},
    )
    arrays.create({name: outputs[name] for name in model.names}, {**cube.sizes, **model.kernel.constants.sizes})
    for name in model.names:
        Path(space.store, name, "c").mkdir()
        for number, frame in enumerate(ledger.frames):
            source = Path(location_of(space, frame.part), name, "c", str(frame.index))
            target = Path(space.store, name, "c", str(number))
            if source.is_dir():
                shutil.copytree(source, target, copy_function=_link)
            elif source.exists():
                _link(source, target)
    if lost := arrays.unfinished(model.names):
        raise HyperfringeError(
            f"{space.output}: the corrected frame {ledger.frames[lost[0][0]].name} is damaged. Repeat the command with "
            "--overwrite, to correct the frames anew."
        )
    return arrays


def _link(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # some shares and memory sticks have no hard links
        shutil.copyfile(source, target)
