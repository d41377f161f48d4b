"""Where a store is built before it takes its name, so that a failure costs neither an earlier result nor done work.

OUT.zarr.partial/
    hyperfringe-unfinished     marks the folder as ours
    lock                       held by the running process, and released by the system if that dies
    <job>/store, <job>/...     the work of one set of inputs and settings
    <job>/ready                the store is whole, and is being moved into place with the files that this lists
    previous/                  the earlier result, for the moment of the swap
"""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.store import files
from hyperfringe.store.failures import (
    UNTOUCHED,
    explaining_write_errors,
    finishing_writes,
    ignoring_failures,
    is_failure,
)
from hyperfringe.store.locations import (
    PathLike,
    absolute,
    filesystem,
    is_url,
    refuse_existing,
    refuse_other_ending,
    refuse_overlap,
)
from hyperfringe.store.locking import LOCK, locked
from hyperfringe.store.results import is_ours

MARKER = "hyperfringe-unfinished"


@dataclass(frozen=True)
class Workspace:
    output: str
    job: str
    extras: tuple[str, ...]  # endings of the files that may be published beside the store

    @property
    def partial(self) -> str:
        return f"{self.output}.partial"

    @property
    def marker(self) -> str:
        return f"{self.partial}/{MARKER}"

    @property
    def previous(self) -> str:
        return f"{self.partial}/previous"

    @property
    def folder(self) -> str:
        return f"{self.partial}/{self.job}"

    @property
    def store(self) -> str:
        return f"{self.folder}/store"

    @property
    def ready(self) -> bool:
        return self.made is not None

    @property
    def made(self) -> list[str] | None:
        """The extras that go with the store, once all is whole."""
        try:
            return json.loads(files.read(f"{self.folder}/ready") or "")
        except ValueError:
            return None

    def write_extra(self, ending: str, content: bytes) -> None:
        files.write(f"{self.folder}/{ending}", content)

    def require_space(self, needed: int) -> None:
        if not is_url(self.output):
            fs, path = filesystem(self.folder)
            needed, free = needed - (fs.du(path) if fs.exists(path) else 0), shutil.disk_usage(self.partial).free
            if needed > free:
                raise HyperfringeError(
                    f"{self.output}: the result needs {needed / 1e6:,.0f} MB, but only {free / 1e6:,.0f} MB are free "
                    "there. Free some space, crop the spectra, or choose another disk."
                )


def beside(output: PathLike, ending: str) -> str:
    """The file that goes with a store: out.zarr has out.report.html."""
    return str(output).rstrip("/\\").removesuffix(".zarr") + f".{ending}"


@contextmanager
def workspace(
    output: PathLike, job: str, inputs: Sequence[PathLike], overwrite: bool, extras: Sequence[str] = ()
) -> Iterator[Workspace]:
    """Guard the output, and publish what the block builds. If the block fails, what it built stays for the next run."""
    space = Workspace(absolute(output), job, tuple(extras))
    refuse_overlap([output, space.partial, *(beside(space.output, ending) for ending in extras)], inputs)
    refuse_other_ending(output, "a result is a Zarr store, and", ".zarr")
    with explaining_write_errors(output):
        if (found := files.entries(space.partial)) and not {MARKER, f"{MARKER}.new", LOCK} & set(found):
            raise HyperfringeError(
                f"{space.partial}: this is in the way, and is not ours. Move it, or rename the output."
            )
        if not found:
            _refuse_replacing(space, overwrite)
        is_spent = False
        if MARKER not in found:
            files.write(space.marker, b"Repeat the command to finish this run, or delete this folder.\n")
        try:
            with locked(space.output, space.partial), finishing_writes():
                try:
                    _prepare(space, overwrite)
                    yield space
                    _publish(space)
                finally:
                    with ignoring_failures():
                        is_spent = set(files.entries(space.partial)) <= {MARKER, LOCK}
        finally:
            if is_spent:
                _tidy(space)


def _prepare(space: Workspace, overwrite: bool) -> None:
    is_placed = is_ours(space.output) and _root(space.store) in (None, _root(space.output))
    if space.ready and is_placed:  # by an earlier call, which has the rest to finish
        return
    _put_back(space)
    if space.ready and not is_ours(space.store):  # the result was deleted since
        files.remove(space.folder)
    if not space.ready or is_ours(space.output):  # or else it holds the part that was copied so far
        _refuse_replacing(space, overwrite)
    for entry in set(files.entries(space.partial)) - {MARKER, LOCK, space.job}:
        if entry not in ("previous", f"{MARKER}.new"):
            warn("An unfinished run with other inputs or settings was found. It was discarded, not resumed.")
        files.remove(f"{space.partial}/{entry}")


def _root(store: str) -> bytes | None:
    return files.read(f"{store}/{files.ROOT}")


def _refuse_replacing(space: Workspace, overwrite: bool) -> None:
    if files.entries(space.output):
        if not is_ours(space.output):
            raise HyperfringeError(
                f"{space.output}: it is not a hyperfringe store, so it is never replaced. Choose another name."
            )
        if not overwrite:
            raise HyperfringeError(
                f"{space.output}: it holds a finished result. Choose another name, or replace it with --overwrite."
            )
    for ending in space.extras:
        refuse_existing(beside(space.output, ending), overwrite)


def _put_back(space: Workspace) -> None:
    """Undo a swap that stopped in the middle."""
    if is_ours(space.previous) and not is_ours(space.output):
        files.move_store(space.previous, space.output)


def _publish(space: Workspace) -> None:
    """Every step can be repeated, so a run that is killed here finishes on the next call."""
    if (made := space.made) is None:
        if not is_ours(space.store):
            raise HyperfringeError(f"{space.store}: it was written but is not there. Repeat the command. {UNTOUCHED}")
        made = [ending for ending in space.extras if files.exists(f"{space.folder}/{ending}")]
        files.write(f"{space.folder}/ready", json.dumps(made).encode())
    if is_ours(space.store):
        _swap(space)
    with explaining_write_errors(space.output, "The new store is in place. Repeat the command to finish."):
        for ending in space.extras:
            if ending not in made:
                files.remove(beside(space.output, ending))  # it describes the result that was replaced
            elif files.exists(f"{space.folder}/{ending}"):
                files.move_file(f"{space.folder}/{ending}", beside(space.output, ending))
        files.remove(space.previous)
        files.remove(space.store)
        files.remove(space.folder)


def _swap(space: Workspace) -> None:
    earlier = _root(space.output)
    try:
        if is_ours(space.output):
            files.move_store(space.output, space.previous)
        files.move_store(space.store, space.output)
    except Exception as error:
        if not is_failure(error):
            raise
        state = f"The new result is whole, and an earlier one is kept in {space.previous}. Repeat the command."
        with explaining_write_errors(space.output, state):
            _put_back(space)
            state = UNTOUCHED if _root(space.output) == earlier else state
        with explaining_write_errors(space.output, state):
            raise


def _tidy(space: Workspace) -> None:
    """Only our two files and an empty folder go, since another run may have begun."""
    with ignoring_failures():
        files.remove(f"{space.partial}/{LOCK}")
        files.remove(space.marker)
        if is_url(space.output):
            files.remove(space.partial)
        else:
            Path(space.partial).rmdir()
