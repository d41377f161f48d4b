"""The files that a result came from. No command may write over one, even if the result has been moved since."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from hyperfringe.errors import HyperfringeError, printable
from hyperfringe.io.parsing.siblings import listing_once
from hyperfringe.io.paths import entries_of
from hyperfringe.io.sources import ZARR, Source, identify, may_be_data
from hyperfringe.io.timing import pattern_of
from hyperfringe.store import results
from hyperfringe.store.failures import explaining_read_errors
from hyperfringe.store.locations import PathLike, absolute, fingerprint, is_url, local_path, refuse_overlap

FILES, FOLDERS, MADE_AT = "input_files", "input_folders", "made_at"  # attributes of a store
BATCH_JOB = "batch_job"  # that of a store that a batch made: a digest of all that went into it


def files_behind(sources: Iterable[Source]) -> list[str]:
    """Their own files and, for a result among them, those that it came from."""
    found = []
    for source in sources:
        found += [str(file) for file in source.files()]
        if source.format is ZARR:
            with explaining_read_errors(str(source.path)):
                found += origins_of(results.attributes(absolute(source.path)), source.path)
    return found


def origin_attrs(files: Iterable[PathLike], store: PathLike, folders: Iterable[PathLike] = ()) -> dict[str, Any]:
    """``folders`` were given as inputs."""
    return {
        FILES: list(dict.fromkeys(map(absolute, files))),
        FOLDERS: list(map(absolute, folders)),
        MADE_AT: absolute(store),
    }


def origins_of(attrs: Mapping[str, Any], store: PathLike) -> list[str]:
    """Where its files were, and where they are if they were moved along with the store."""
    files, then, now = list(attrs.get(FILES, [])), attrs.get(MADE_AT, ""), absolute(store)
    if then and then != now and not (is_url(then) or is_url(now)):
        for file in [file for file in files if not is_url(file)]:
            with suppress(ValueError):  # on another drive
                files.append(os.path.normpath(f"{now}/{os.path.relpath(file, then)}"))
    return files


def refuse_origins(outputs: Sequence[PathLike], attrs: Mapping[str, Any], inputs: Sequence[PathLike]) -> None:
    """``attrs`` are those of the first of the ``inputs``, if that is a result."""
    results_read = {str(inputs[0]): attrs} | _of_the_same_study(absolute(inputs[0])) if "inputs" in attrs else {}
    files = [file for store, made in results_read.items() for file in origins_of(made, store)]
    folders = [folder for made in results_read.values() for folder in made.get(FOLDERS, [])]
    refuse_overlap(outputs, [*inputs, *(file for file in files if is_url(file) or local_path(file).exists())])
    _refuse_moved(outputs, files, [record for made in results_read.values() for record in made.get("inputs", [])])
    _refuse_new_frames(outputs, [*files, *map(absolute, inputs)], folders)


def _of_the_same_study(store: str) -> dict[str, dict[str, Any]]:
    """Its samples share a model and their axes, so the result of each comes from the files of all."""
    if is_url(store):
        return {}
    outermost = next((one for one in reversed(Path(store).parents) if results.is_ours(str(one))), Path(store))
    if BATCH_JOB not in results.attributes(str(outermost)):
        return {}
    found = {str(one): results.attributes(str(one)) for one in outermost.parent.glob("*.zarr")}
    return {location: attrs for location, attrs in found.items() if BATCH_JOB in attrs}


@listing_once()
def _refuse_new_frames(outputs: Sequence[PathLike], files: list[str], given_folders: list[str]) -> None:
    """A folder or a pattern that stood for the inputs would take such an output in too."""
    paths = [Path(absolute(output)) for output in outputs if not is_url(output)]
    new = [path for path in paths if path.parent.is_dir() and not path.exists() and may_be_data(path)]
    for folder, beside in groupby(new, key=lambda path: path.parent):
        found = {identify(file) for file in map(Path, files) if file.parent == folder and file.exists()}
        if not (frames := [source for source in found if source]):
            continue
        is_series = len({pattern_of(frame.name) for frame in frames}) < len(frames)
        start = os.path.commonprefix([frame.name.lower() for frame in frames])
        others = {source for entry in entries_of(folder) if (source := identify(entry))} - {*frames}
        is_theirs = all(source.format.may_be_notes for source in others)
        for output in beside:
            is_note = output.suffix.lower() == ".csv" and not any(frame.format.may_be_notes for frame in frames)
            fits_a_pattern = start and output.name.lower().startswith(start) and frames[0].format.has_ending(output)
            if not is_note and (folder.as_posix() in given_folders or (is_series and (fits_a_pattern or is_theirs))):
                raise HyperfringeError(
                    f"{output}: it would pass for one of the inputs beside it. Choose another folder."
                )


def _refuse_moved(outputs: Sequence[PathLike], files: list[str], records: list[dict[str, str]]) -> None:
    """An input that was moved alone is known by its size and time, or else by its name."""
    located = {printable(local_path(file).name) for file in files if not is_url(file) and local_path(file).exists()}
    for output in outputs:
        if is_url(output) or not local_path(output).is_file():
            continue
        source = identify(local_path(output))
        name, found = (source.name, fingerprint(source.files())) if source else (local_path(output).name, "")
        for record in records:
            if record["fingerprint"] == found or (record["name"] == name and name not in located):
                raise HyperfringeError(
                    f"{output}: it seems to belong to the result's input {record['name']}, which is never replaced. "
                    "Choose another name."
                )
