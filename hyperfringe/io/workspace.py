"""Where a store is built before it takes its name, so that a failure costs neither an earlier result nor done work.

OUT.zarr.partial/
    hyperfringe-unfinished     marks the folder as ours
    lock                       held by the running process, and released by the system if that dies
    <job>/store, <job>/...     the work of one set of inputs and settings
    <job>/ready                the store is whole, and is being moved into place
    previous/                  the earlier result, for the moment of the swap
"""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.io.locations import (
    PathLike,
    absolute,
    explaining_write_errors,
    filesystem,
    is_url,
    refuse_existing,
    refuse_overlap,
)
from hyperfringe.io.store import is_ours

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
    def folder(self) -> str:
        return f"{self.partial}/{self.job}"

    @property
    def store(self) -> str:
        return f"{self.folder}/store"

    @property
    def ready(self) -> bool:
        return _exists(f"{self.folder}/ready")

    def write_extra(self, ending: str, content: bytes) -> None:
        _write(f"{self.folder}/{ending}", content)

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
    for target in (output, space.partial, *(beside(space.output, ending) for ending in extras)):
        refuse_overlap(target, inputs)
    with explaining_write_errors(output):
        if _entries(space.partial) and not {MARKER, "lock"} & set(_entries(space.partial)):
            raise HyperfringeError(
                f"{space.partial}: this is in the way, and is not ours. Move it, or rename the output."
            )
        if not _entries(space.partial):
            _refuse_replacing(space, overwrite)
        _write(space.marker, b"Repeat the command to finish this run, or delete this folder.\n")
        with ExitStack() as after_unlocking, _locked(space):
            try:
                if not space.ready:
                    _recover(space)
                    _refuse_replacing(space, overwrite)
                    _discard_other_jobs(space)
                yield space
                _publish(space)
            finally:
                if set(_entries(space.partial)) <= {MARKER, "lock"}:
                    _remove(space.marker)
                    after_unlocking.enter_context(suppress(OSError))
                    after_unlocking.callback(_remove, space.partial)


def _refuse_replacing(space: Workspace, overwrite: bool) -> None:
    if _entries(space.output):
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


@contextmanager
def _locked(space: Workspace) -> Iterator[None]:
    name = f"hyperfringe-{hashlib.sha256(space.output.encode()).hexdigest()[:16]}.lock"
    lock = FileLock(Path(tempfile.gettempdir(), name) if is_url(space.output) else f"{space.partial}/lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise HyperfringeError(
            f"{space.output}: another run is writing it now. Wait, or choose another name."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _recover(space: Workspace) -> None:
    """Undo a swap that another job was killed in the middle of."""
    if _exists(f"{space.partial}/previous/zarr.json") and not is_ours(space.output):
        _move_store(f"{space.partial}/previous", space.output)


def _discard_other_jobs(space: Workspace) -> None:
    for entry in set(_entries(space.partial)) - {MARKER, "lock", space.job}:
        if entry != "previous":
            warn("An unfinished run with other inputs or settings was found. It was discarded, not resumed.")
        _remove(f"{space.partial}/{entry}")


def _publish(space: Workspace) -> None:
    """Every step can be repeated, so a run that is killed here finishes on the next call."""
    if not space.ready:
        _write(f"{space.folder}/ready", " ".join(set(space.extras) & set(_entries(space.folder))).encode())
    if _exists(f"{space.store}/zarr.json"):
        if is_ours(space.output):
            _move_store(space.output, f"{space.partial}/previous")
        _move_store(space.store, space.output)
    fs, folder = filesystem(space.folder)
    made = fs.cat_file(f"{folder}/ready").decode().split()
    for ending in space.extras:
        if ending not in made:
            _remove(beside(space.output, ending))  # it describes the result that was replaced
        elif fs.exists(f"{folder}/{ending}"):
            fs.mv(f"{folder}/{ending}", filesystem(beside(space.output, ending))[1])
    _remove(f"{space.partial}/previous")
    _remove(space.folder)


def _move_store(source: str, target: str) -> None:
    """A rename on disk. Object stores have none, so there the root is copied last and deleted first."""
    if not is_url(source):
        if Path(target).is_dir():
            Path(target).rmdir()  # only if empty
        Path(source).rename(target)
        return
    (fs, old), new = filesystem(source), filesystem(target)[1]
    files = [file for file in fs.find(old) if file != f"{old}/zarr.json"]
    _remove(target)
    fs.copy(files, [new + file[len(old) :] for file in files])
    fs.mv(f"{old}/zarr.json", f"{new}/zarr.json")
    _remove(source)


def _entries(location: str) -> list[str]:
    """The names in a folder. A file counts as its own entry."""
    fs, path = filesystem(location)
    fs.invalidate_cache()
    return [entry.rstrip("/").rsplit("/", 1)[-1] for entry in fs.ls(path, detail=False)] if fs.exists(path) else []


def _exists(location: str) -> bool:
    fs, path = filesystem(location)
    return bool(fs.exists(path))


def _write(location: str, content: bytes) -> None:
    fs, path = filesystem(location)
    fs.makedirs(path.rsplit("/", 1)[0], exist_ok=True)
    fs.pipe_file(path, content)


def _remove(location: str) -> None:
    fs, path = filesystem(location)
    if fs.exists(path):
        fs.rm(path, recursive=True)
