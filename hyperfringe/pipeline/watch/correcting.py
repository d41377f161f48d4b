"""Learn from the first frames, and correct one frame at a time with that."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from hyperfringe.analysis import mask
from hyperfringe.analysis.mean_errors import MeanErrors
from hyperfringe.cube import WAVENUMBER, Kernel, as_absorbance, learn, sample_spectra
from hyperfringe.errors import HyperfringeError, collected_notes, quietly, warn
from hyperfringe.io import series
from hyperfringe.io.open import OF_A_FRAME, Request, open_request
from hyperfringe.io.sources import Source
from hyperfringe.pipeline.arrays import Arrays, arrays_for, chunked, fill, open_arrays
from hyperfringe.pipeline.choice import Choice, choose_recipe
from hyperfringe.pipeline.frames import write_masks
from hyperfringe.pipeline.plan import Plan, chunk_kernel, cropped, learn_all, make_plan, within
from hyperfringe.pipeline.recipe import Recipe, RecipeLike, file_settings, load_recipe
from hyperfringe.pipeline.run import sample_of
from hyperfringe.pipeline.stages import plan_errors
from hyperfringe.pipeline.tasks import Runner
from hyperfringe.pipeline.watch.ledger import Frame, Ledger, blank_frame, location_of, new_part, template_of
from hyperfringe.pipeline.watch.misfit import misfit_of
from hyperfringe.store.learnt import load_learnt, save_learnt
from hyperfringe.store.locations import fingerprint
from hyperfringe.store.workspace import Workspace


@dataclass(frozen=True)
class Opened:
    source: Source
    fingerprint: str
    cube: xr.DataArray  # lazy, and without a time
    blank: float  # the share of its values that are missing or zero, as in a file that is sized first and filled later
    notes: list[str]
    content: str  # a digest of some of its values


@dataclass(frozen=True)
class Model:
    """What a ledger's settings and learnt arrays come to."""

    recipe: Recipe
    plan: Plan
    learnt: Any
    kernel: Kernel
    template: xr.DataArray

    @property
    def names(self) -> list[str]:
        """Of the arrays that a frame keeps."""
        own = [name for name in self.kernel.outputs if name not in mask.OUTPUTS]
        return ["status", *(name for name in own if name != "status"), *["mask"] * bool(self.plan.masking)]

    @property
    def errors(self) -> MeanErrors:
        return plan_errors(self.plan, self.kernel, self.recipe)

    def prepared(self, frame: xr.DataArray) -> xr.DataArray:
        """As a run has it: on the first frame's axis, cropped and chunked, with a time."""
        frame = frame.assign_coords({WAVENUMBER: self.template[WAVENUMBER]}).expand_dims("time")
        return chunked(cropped(frame, self.recipe.input.crop), self.template.sizes[WAVENUMBER])


def open_frame(source: Source, reading: Recipe) -> Opened:
    """Every value is read once, so what is damaged anywhere fails here."""
    found = fingerprint(source.files())
    with quietly(), collected_notes() as notes:
        cube = open_request(source.path, Request(**reading.input.model_dump(exclude={"crop"})), lazy=True)
    if cube.sizes.get("time", 1) > 1:
        raise HyperfringeError(f"{source.name}: it is a time series already. Give it to 'hyperfringe run'.")
    cube = as_absorbance(cube, source.name).assign_attrs(
        {key: cube.encoding[key] for key in set(cube.encoding) & set(OF_A_FRAME)}
    )
    cube = cube.squeeze("time", drop=True) if "time" in cube.dims else cube
    blank, sample = dask.compute((~np.isfinite(cube) | (cube == 0)).mean(), sample_spectra(cube, patches=4))
    return Opened(source, found, cube, float(blank), notes(), hashlib.sha256(sample.tobytes()).hexdigest()[:24])


def most_alike(frames: list[Opened]) -> list[Opened]:
    """Those of the commonest shape and axis."""
    shapes = [frame.cube.shape for frame in frames]
    first = frames[shapes.index(Counter(shapes).most_common(1)[0][0])]
    return [frame for frame in frames if not unlike(frame, first.cube, first.source.name)]


def unlike(frame: Opened, template: xr.DataArray, name: str) -> str | None:
    """Why it cannot join the series, if it cannot."""
    try:
        series.require_alike([template, frame.cube], [name, frame.source.name])
    except HyperfringeError as error:
        return str(error)
    return None


def choose_for(
    frames: list[Opened], recipe: RecipeLike | None, settings: Mapping[str, Any]
) -> tuple[Choice, xr.DataArray, xr.DataArray]:
    """The recipe that a run on these frames would choose, their series, and its sample."""
    with quietly():
        stacked = series.stack([frame.cube for frame in frames], [frame.source.name for frame in frames], None)
    sample = sample_of(whole := cropped(stacked, []))
    return choose_recipe(whole, sample, recipe, settings), whole, sample


def learn_from(
    space: Workspace, frames: list[Opened], recipe: RecipeLike | None, settings: Mapping[str, Any]
) -> Ledger:
    """A ledger without frames."""
    with collected_notes() as notes:
        (resolved, choice), whole, sample = choose_for(frames, recipe, settings)
        plan = make_plan(resolved, cropped(whole, resolved.input.crop))
        learnt = learn(partial(learn_all, plan), within(sample, resolved.input.crop))
        for note in chunk_kernel(plan, learnt).notes:
            warn(note)
    save_learnt(location_of(space, part := new_part()), learnt)
    return Ledger(
        job=space.job,
        revision=0,
        base=None,
        recipe=resolved.model_dump(exclude_none=True),
        choice=choice,
        notes=notes(),
        template=template_of(frames[0].cube),
        blank=max(frame.blank for frame in frames),
        learnt_part=part,
        learnt_from=[frame.source.name for frame in frames],
        may_learn_again=True,
    )


def model_of(space: Workspace, ledger: Ledger, reading: Recipe) -> Model | None:
    """None if what was learnt is damaged or from another version. ``reading`` has the files' present names."""
    if (learnt := load_learnt(location_of(space, ledger.learnt_part))) is None:
        return None
    recipe, template = load_recipe(ledger.recipe, file_settings(reading)), blank_frame(ledger.template)
    with quietly():  # the ledger has the notes
        plan = make_plan(recipe, cropped(template.expand_dims("time"), recipe.input.crop))
        return Model(recipe, plan, learnt, chunk_kernel(plan, learnt), template)


def correct_frame(runner: Runner, space: Workspace, model: Model, opened: Opened) -> Frame:
    cube, part = model.prepared(opened.cube), new_part()
    arrays = arrays_for(cube, location_of(space, part))
    fill(runner, "Correcting", arrays, model.kernel, cube)
    counts = write_masks(runner, arrays, model.recipe.mask.rim) if model.plan.masking else [0]
    stamp, misfit = (
        series.stamp_of(opened.cube),
        misfit_of(arrays, model.plan.wavenumber, model.kernel.constants.attrs["silent"]),
    )
    return Frame(
        opened.source.name, opened.fingerprint, stamp, part, 0, counts[0], misfit, opened.notes, opened.content
    )


def arrays_of(space: Workspace, model: Model, frame: Frame) -> Arrays:
    return open_arrays(location_of(space, frame.part), model.names)
