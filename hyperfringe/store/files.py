"""Files on a disk or in an object store, always by their literal names.

fsspec's own ``rm``, ``mv`` and ``copy`` take brackets and stars for patterns, and its ``makedirs`` creates buckets.
"""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fsspec import AbstractFileSystem

from hyperfringe.store.locations import filesystem, is_url

ROOT = "zarr.json"  # without it a store does not open, so it comes last and goes first
COPIES_AT_ONCE = 16


def exists(location: str) -> bool:
    """A failure to look is an error, and never a no."""
    fs, path = filesystem(location)
    try:
        fs.info(path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def entries(location: str) -> list[str]:
    """The names in a folder. A file counts as its own entry."""
    fs, path = filesystem(location)
    return [entry.rstrip("/").rsplit("/", 1)[-1] for entry in fs.ls(path, detail=False)] if exists(location) else []


def read(location: str) -> bytes | None:
    fs, path = filesystem(location)
    try:
        return fs.cat_file(path)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def write(location: str, content: bytes) -> None:
    """Whole or not at all."""
    fs, path = filesystem(location)
    _make_parent(fs, path)
    if is_url(location):
        fs.pipe_file(path, content)
        return
    scratch = Path(f"{path}.new")
    try:
        scratch.write_bytes(content)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def remove(location: str) -> None:
    """A file, or a folder with all in it."""
    if not exists(location):
        return
    fs, path = filesystem(location)
    if exists(f"{location}/{ROOT}"):
        fs.rm_file(f"{path}/{ROOT}")
    if not is_url(location):
        (shutil.rmtree if Path(path).is_dir() and not Path(path).is_symlink() else Path.unlink)(Path(path))
        return
    with ThreadPoolExecutor(COPIES_AT_ONCE) as pool:
        list(pool.map(fs.rm_file, fs.find(path)))
    if not _has_buckets(fs) and exists(location):
        for folder in sorted({path, *fs.find(path, withdirs=True)}, reverse=True):
            fs.rmdir(folder)


def move_file(source: str, target: str) -> None:
    (fs, old), new = filesystem(source), filesystem(target)[1]
    if is_url(source):
        _copy(fs, old, new)
        fs.rm_file(old)
    else:
        Path(old).replace(new)


def move_store(source: str, target: str) -> None:
    """A rename on disk. Object stores have none, so there it is copied, and one of the two is whole at any time."""
    if not is_url(source):
        if Path(target).is_dir():
            Path(target).rmdir()  # only if empty
        Path(source).rename(target)
        return
    (fs, old), new = filesystem(source), filesystem(target)[1]
    remove(target)
    with ThreadPoolExecutor(COPIES_AT_ONCE) as pool:
        parts = [file for file in fs.find(old) if file != f"{old}/{ROOT}"]
        list(pool.map(lambda file: _copy(fs, file, new + file[len(old) :]), parts))
    _copy(fs, f"{old}/{ROOT}", f"{new}/{ROOT}")
    remove(source)


def _copy(fs: AbstractFileSystem, old: str, new: str) -> None:
    _make_parent(fs, new)
    try:
        fs.cp_file(old, new)
    except (OSError, NotImplementedError):  # not every server copies by itself
        fs.pipe_file(new, fs.cat_file(old))


def _make_parent(fs: AbstractFileSystem, path: str) -> None:
    if not _has_buckets(fs):
        fs.makedirs(path.rsplit("/", 1)[0], exist_ok=True)


def _has_buckets(fs: AbstractFileSystem) -> bool:
    """S3, Google's and Azure's stores have keys in buckets, and no folders."""
    return hasattr(fs, "split_path")
