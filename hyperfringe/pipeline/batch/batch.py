"""Run one recipe on each sample that needs it, then compare them."""

import gc
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from hyperfringe.errors import HyperfringeError, collected_notes, quietly, tell, warn
from hyperfringe.io.origins import BATCH_JOB, files_behind, origin_attrs, origins_of
from hyperfringe.io.paths import Inputs, find_sources, listed
from hyperfringe.pipeline.batch.model import StudyModel
from hyperfringe.pipeline.batch.replicates import choose_replicates
from hyperfringe.pipeline.batch.samples import STUDY, Sample, find_samples
from hyperfringe.pipeline.batch.study import Member, write_study
from hyperfringe.pipeline.choice import choose_recipe
from hyperfringe.pipeline.cluster import connect
from hyperfringe.pipeline.inputs import command_record, digest, input_excerpts, input_records, named_files, open_inputs
from hyperfringe.pipeline.plan import cropped, make_plan
from hyperfringe.pipeline.recipe import RECIPES, RecipeLike, load_recipe, recipe_for_reading
from hyperfringe.pipeline.run import run_on, sample_of
from hyperfringe.pipeline.tasks import Runner, progress_bars
from hyperfringe.report.sample import take_sample
from hyperfringe.report.side_files import CELLS, REPORT, SIDE_FILES, side_files
from hyperfringe.report.study import STUDY_FILES
from hyperfringe.report.summary import judged
from hyperfringe.store import files, results
from hyperfringe.store.failures import explaining_write_errors, ignoring_failures
from hyperfringe.store.locations import PathLike, absolute, is_url, local_path, refuse_overlap
from hyperfringe.store.locking import locked
from hyperfringe.store.outputs import REPORT_SIGN
from hyperfringe.store.workspace import beside, workspace

LOCK = ".batch.lock"
MODEL = "study_model"  # an attribute: the model's name, and a digest of the samples that it was chosen on


def batch(
    inputs: Inputs,
    output: PathLike,
    *,
    samples: PathLike | None = None,
    replicate: str | None = None,
    recipe: RecipeLike | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: PathLike | None = None,
) -> xr.Dataset:
    """Run one recipe on many samples, compare them, and return the study's store, opened lazily.

    inputs: for each sample an image or a folder of frames; a pattern stands for all that it matches.
    output: a folder. Each sample gets NAME.zarr and its report there, and the study gets study.zarr,
        study.report.html and its tables.
    samples: a sheet (CSV or Excel) with the columns file, name and background, and any others, such as treatment.
    replicate: the sheet's column that says which images are of one animal or culture, and so count once. By default
        it is one headed like mouse, patient or replicate, or that of the names if some repeat. "file" counts every
        image.
    overwrite: do all samples again, and replace even results that no batch made.
    recipe, settings, workers, scheduler: as for ``run``. All samples get the same recipe and one model.

    A second call does only what is missing or changed, or all if that changes their model. A sample that fails is left
    out with a warning, and ``attrs["failed"]`` gives the reason by its name.
    """
    settings, reading = dict(settings or {}), recipe_for_reading(recipe, settings)
    options = {"--samples": samples and absolute(samples), "--replicate": replicate}
    given = [
        "batch",
        *map(absolute, listed(inputs) if inputs else []),
        *(w for pair in options.items() if pair[1] for w in pair),
    ]
    command = command_record(given, output, recipe, settings)  # type: ignore[arg-type]
    with collected_notes() as notes_on_the_sheet:
        found = find_samples(inputs, samples, named_files(reading))
        replicate = choose_replicates(found, replicate)
    folder = _output_folder(output, found, [*named_files(reading), *([samples] if samples else [])])
    with _alone_in(folder), collected_notes() as notes, connect(workers, scheduler) as client:
        recipe, settings, choice = _common_recipe(found, recipe, settings, client)
        study = StudyModel([partial(_spectra_of, sample, recipe, settings, client) for sample in found])
        model = _name_model(study, found, folder, recipe, settings, client)
        members, failed = [], {}
        for number, sample in enumerate(found, start=1):
            try:
                member = _bring_up_to_date(
                    sample, folder, recipe, settings, overwrite, client, study, model["name"], command
                )
                members.append(member)
                tell(f"{number} of {len(found)}, {sample.name}: {member.state}")
            except HyperfringeError as error:
                failed[sample.name] = str(error)
                tell(f"{number} of {len(found)}, {sample.name}: it failed.")
            gc.collect()  # what a run leaves in cycles would add up
        if not members:
            raise HyperfringeError(f"No sample could be run. {next(iter(failed.values()))}")
        store, protected = f"{folder}/{STUDY}.zarr", [sample.path for sample in found] + ([samples] if samples else [])
        job = digest([[member.record for member in members], failed, replicate, model])
        if overwrite or results.attributes(store).get(BATCH_JOB) != job or _lacks_files(store):
            replacing = overwrite or _is_replaceable(store)
            with workspace(store, job, protected, replacing, STUDY_FILES) as space, progress_bars() as progress:
                if not space.ready:
                    attrs = {
                        BATCH_JOB: job,
                        MODEL: model,
                        "failed": failed,
                        "recipe_choice": choice,
                        "replicate": replicate,
                    }
                    attrs |= _origins(members, samples, store) | command
                    write_study(Runner(client, progress), space, members, attrs, lambda: notes_on_the_sheet() + notes())
    for name, reason in failed.items():
        warn(f"{name} is left out of the study. {reason}")
    return results.open_store(store)


def _origins(members: list[Member], sheet: PathLike | None, store: str) -> dict[str, Any]:
    made = {member.store: results.attributes(member.store) for member in members}
    found = [file for location, attrs in made.items() for file in origins_of(attrs, location)]
    records = [record for attrs in made.values() for record in attrs["inputs"]]
    return {"inputs": records} | origin_attrs([*found, *([sheet] if sheet else [])], store)


def _output_folder(output: PathLike, samples: list[Sample], others: list[PathLike]) -> str:
    """No sample's result may take the place of any sample's input, or of the ``others``."""
    if not is_url(output) and local_path(output).is_file():
        raise HyperfringeError(f"{output}: it is a file. Name a folder for the study.")
    if results.is_ours(absolute(output)):
        raise HyperfringeError(f"{output}: it is a store. Name a folder for the study.")
    inputs = [*others, *(path for sample in samples for path in (sample.path, sample.background) if path)]
    for given in list(inputs):
        with quietly(), suppress(HyperfringeError):  # it is reported in its turn
            inputs += files_behind(find_sources(given))
    stores = {f"{output}/{sample.file_name}.zarr": SIDE_FILES for sample in samples} | {
        f"{output}/{STUDY}.zarr": STUDY_FILES
    }
    refuse_overlap(
        [*stores, *(beside(store, ending) for store, endings in stores.items() for ending in endings)], inputs
    )
    return absolute(output)


@contextmanager
def _alone_in(folder: str) -> Iterator[None]:
    """Two batches at once would each take the other's results for their own."""
    is_new = not is_url(folder) and not Path(folder).exists()
    with ExitStack() as stack:
        with explaining_write_errors(folder):
            if is_new:
                Path(folder).mkdir(parents=True, exist_ok=True)
                stack.callback(_remove_if_empty, Path(folder))
            stack.enter_context(locked(folder, folder, LOCK))
        try:
            yield
        finally:
            with ignoring_failures():
                files.remove(f"{folder}/{LOCK}")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _own_settings(sample: Sample, settings: dict[str, Any]) -> dict[str, Any]:
    return settings | ({"input.background": sample.background} if sample.background else {})


def _common_recipe(
    samples: list[Sample], recipe: RecipeLike | None, settings: dict[str, Any], client: Any
) -> tuple[RecipeLike, dict[str, Any], dict[str, Any]]:
    """The built-in recipe and the mask that most of the samples would choose. Left to itself each might choose
    another, and their values could not be compared."""
    if recipe is not None and not (isinstance(recipe, str) and recipe in RECIPES):
        return recipe, settings, {"name": "your own" if isinstance(recipe, Mapping) else str(recipe)}
    votes: list[tuple[tuple, dict[str, Any]]] = []
    for sample in samples:
        own = _own_settings(sample, settings)
        try:
            with quietly():
                cube = _cube_of(sample, recipe, settings, client)
                chosen, record = choose_recipe(cube, sample_of(cube, client), recipe, own)
        except HyperfringeError:  # it is reported in its turn
            continue
        votes.append(((record["name"], chosen.mask.enabled, chosen.mask.peak, tuple(chosen.mask.band)), record))
    if not votes:
        return recipe or RECIPES[0], settings, {}
    name, has_mask, peak, band = winner = Counter(vote for vote, _ in votes).most_common(1)[0][0]
    asked = load_recipe(name, settings).mask
    if asked.enabled and not has_mask:
        warn("The data do not cover the mask's band, so the recipe goes without the mask.")
    elif peak != asked.peak:
        warn(f"The mask looks for protein, at amide II, since the band of the recipe {name} does not stand out.")
    reason = {"reason": dict(votes)[winner]["reason"]} if recipe is None else {}
    mask = {"mask.peak": peak, "mask.band": list(band)} if has_mask else {"mask.enabled": False}
    return name, settings | mask, {"name": name, **reason}


def _cube_of(sample: Sample, recipe: RecipeLike | None, settings: dict[str, Any], client: Any) -> xr.DataArray:
    reading = recipe_for_reading(recipe, _own_settings(sample, settings))
    return cropped(open_inputs(sample.path, reading, client).cube, [])


def _spectra_of(sample: Sample, recipe: RecipeLike, settings: dict[str, Any], client: Any) -> xr.DataArray:
    return sample_of(_cube_of(sample, recipe, settings, client), client)


def _name_model(
    study: StudyModel, samples: list[Sample], folder: str, recipe: RecipeLike, settings: dict[str, Any], client: Any
) -> dict[str, str]:
    """The model is learnt here only if the samples are not those of the last call."""
    jobs = []
    for sample in samples:
        with quietly(), suppress(HyperfringeError):  # it is reported in its turn
            jobs.append(_job_of(sample, folder, recipe, settings))
    last, chosen_on = results.attributes(f"{folder}/{STUDY}.zarr").get(MODEL, {}), digest(sorted(jobs))
    if last.get("chosen_on") == chosen_on:
        return last
    for sample in samples:
        with quietly(), suppress(HyperfringeError):
            cube = _cube_of(sample, recipe, settings, client)
            resolved = choose_recipe(cube, sample_of(cube, client), recipe, _own_settings(sample, settings)).recipe
            plan = make_plan(resolved, cropped(cube, resolved.input.crop))
            with progress_bars() as progress, Runner(client, progress).waiting("Learning from all samples"):
                return {"name": study.name(plan, chosen_on), "chosen_on": chosen_on}
    return {"name": "", "chosen_on": chosen_on}


def _job_of(sample: Sample, folder: str, recipe: RecipeLike, settings: dict[str, Any]) -> str:
    asked = load_recipe(recipe, _own_settings(sample, settings))
    places = [_seen_from(folder, path) for path in (sample.path, *asked.input.background)]
    contents = input_records(sample.path, asked), input_excerpts(sample.path, asked)
    return digest([places, contents, asked.model_dump(exclude={"input": {"background"}})])


def _bring_up_to_date(
    sample: Sample,
    folder: str,
    recipe: RecipeLike,
    settings: dict[str, Any],
    overwrite: bool,
    client: Any,
    study: StudyModel,
    model: str,
    command: dict[str, list[str]],
) -> Member:
    store, own = f"{folder}/{sample.file_name}.zarr", _own_settings(sample, settings)
    with quietly():  # the study says each note once, with the samples that it is about
        job = digest([_job_of(sample, folder, recipe, settings), model])
        is_current = not overwrite and results.attributes(store).get(BATCH_JOB) == job and results.is_whole(store)
        if is_current and not files.exists(f"{store}.partial"):
            _restore_side_files(store)
        else:
            with collected_notes() as notes, progress_bars() as progress:
                replacing = overwrite or _is_replaceable(store)
                runner, attrs = Runner(client, progress), {BATCH_JOB: job}
                run_on(runner, notes, sample.path, store, recipe, own, replacing, attrs, study, command)
    verdict = results.attributes(store)["verdict"]
    state = "unchanged. " * is_current + judged(verdict["good"], verdict["headline"])
    return Member(sample, store, job, state)


def _seen_from(folder: str, path: str) -> str:
    """The same after the study and its inputs were moved together."""
    with suppress(ValueError):  # on another drive
        return path if is_url(path) or is_url(folder) else os.path.relpath(absolute(path), folder)
    return path


def _is_replaceable(store: str) -> bool:
    """A batch renews its own results, and the files beside one that was deleted."""
    if files.exists(store):
        return BATCH_JOB in results.attributes(store)
    return REPORT_SIGN in (files.read(beside(store, REPORT)) or b"")


def _restore_side_files(store: str) -> None:
    wanted = [REPORT] + [CELLS] * files.exists(f"{store}/cell_label")
    if not all(files.exists(beside(store, ending)) for ending in wanted):
        result = results.open_store(store)
        with explaining_write_errors(store):
            for ending, text in side_files(result, take_sample(result), store).items():
                if not files.exists(beside(store, ending)):
                    files.write(beside(store, ending), text.encode("utf-8", "replace"))


def _lacks_files(store: str) -> bool:
    has_all = all(files.exists(beside(store, ending)) for ending in results.attributes(store)["files"])
    return not (has_all and results.is_whole(store)) or files.exists(f"{store}.partial")
