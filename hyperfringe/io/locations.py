"""Paths and URLs: where things are, whether they changed, and whether writing there is safe."""

import errno
import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs

from hyperfringe.errors import HyperfringeError, one_line

PathLike = str | os.PathLike


def is_url(location: PathLike) -> bool:
    return isinstance(location, str) and "://" in location and not location.startswith("file://")


def local_path(location: PathLike) -> Path:
    return Path(url_to_fs(location)[1] if str(location).startswith("file://") else location).expanduser()


def absolute(location: PathLike) -> str:
    """A spelling that means the same to every process."""
    return str(location).rstrip("/") if is_url(location) else local_path(location).resolve().as_posix()


def filesystem(location: str) -> tuple[AbstractFileSystem, str]:
    try:
        return url_to_fs(location)
    except (ImportError, ValueError) as error:
        raise HyperfringeError(
            f"{location}: this kind of URL cannot be opened ({one_line(error)}). Check it."
        ) from None


def fingerprint(files: Sequence[PathLike]) -> str:
    """A digest of the names, sizes and modification times of files and of all that lies in folders."""
    digest = hashlib.sha256()
    for location in files:
        fs, path = filesystem(absolute(location))
        fs.invalidate_cache()
        for name, details in sorted(fs.find(path, detail=True).items()):
            stamps = [details.get(key) for key in ("size", "mtime", "ETag", "LastModified", "updated")]
            stamp = stamps if any(stamps[1:]) else [*stamps, details.get("created")]
            digest.update(f"{name[len(path) :]} {stamp}\n".encode(errors="replace"))
    return digest.hexdigest()[:24]


def refuse_overlap(output: PathLike, inputs: Sequence[PathLike]) -> None:
    target = os.path.normcase(absolute(output)).replace("\\", "/") + "/"
    for given in inputs:
        source = os.path.normcase(absolute(given)).replace("\\", "/") + "/"
        if target.startswith(source) or source.startswith(target) or _same_file(output, given):
            relation = "holds" if len(source) > len(target) else "is, or lies inside,"
            raise HyperfringeError(f"{output}: it {relation} the input {given}. Choose an output somewhere else.")


def refuse_existing(output: PathLike, overwrite: bool) -> None:
    fs, path = filesystem(absolute(output))
    if fs.isdir(path):
        raise HyperfringeError(f"{output}: it is a folder. Name a file to write.")
    if fs.exists(path) and not overwrite:
        raise HyperfringeError(f"{output}: it exists already. Choose another name, or replace it with --overwrite.")


@contextmanager
def explaining_write_errors(output: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = f"the disk is full or a quota is reached ({error.strerror}). Free some space and repeat the command"
        else:
            cause = f"it cannot be written ({error.strerror or one_line(error)}). Choose a folder you may write to"
        raise HyperfringeError(f"{output}: {cause}. Inputs and earlier results are untouched.") from None


@contextmanager
def new_file(output: PathLike, overwrite: bool) -> Iterator[Path]:
    """A scratch path to write to, which takes the output's place only once it is whole."""
    if is_url(output):
        raise HyperfringeError(f"{output}: only Zarr stores can be written to a URL. Name a local file.")
    refuse_existing(output, overwrite)
    target = local_path(output)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    with explaining_write_errors(output):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def _same_file(first: PathLike, second: PathLike) -> bool:
    paths = [local_path(location) for location in (first, second) if not is_url(location)]
    return len(paths) == 2 and all(path.exists() for path in paths) and paths[0].samefile(paths[1])
