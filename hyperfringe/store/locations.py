"""Paths and URLs: where things are, whether they changed, and whether writing there is safe."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs

from hyperfringe.errors import HyperfringeError, one_line
from hyperfringe.store.failures import explaining_read_errors

PathLike = str | os.PathLike
PIECES, PIECE = 32, 8192  # of an excerpt, and the bytes of each
_ENDINGS = {
    *(".zarr", ".csv", ".tsv", ".txt", ".xls", ".xlsx", ".json", ".toml", ".zip", ".npy", ".npz", ".mat"),
    *(".nc", ".h5", ".hdf5", ".hdr", ".dat", ".img", ".spc", ".jdx", ".dx"),
    *(".html", ".htm", ".pdf", ".doc", ".docx", ".md", ".svg", ".eps", ".png", ".jpg", ".jpeg", ".tif", ".tiff"),
}


def is_url(location: PathLike) -> bool:
    return isinstance(location, str) and "://" in location and not location.startswith("file://")


def local_path(location: PathLike) -> Path:
    return Path(url_to_fs(location)[1] if str(location).startswith("file://") else location).expanduser()


def absolute(location: PathLike) -> str:
    """A spelling that means the same to every process."""
    return str(location).rstrip("/") if is_url(location) else local_path(location).resolve().as_posix()


def storage_options(location: str) -> dict[str, Any] | None:
    """A remembered listing would hide what others wrote since, and Zarr reads a chunk it misses as empty."""
    return {"use_listings_cache": False} if is_url(location) else None


def filesystem(location: str) -> tuple[AbstractFileSystem, str]:
    try:
        return url_to_fs(location, **(storage_options(location) or {}))
    except (ImportError, ValueError) as error:
        raise HyperfringeError(
            f"{location}: this kind of URL cannot be opened ({one_line(error)}). Check it."
        ) from None


def fingerprint(files: Sequence[PathLike]) -> str:
    """A digest of the names, sizes and modification times of files and of all that lies in folders."""
    digest = hashlib.sha256()
    for location in files:
        fs, path = filesystem(absolute(location))
        with explaining_read_errors(str(location)):
            found = fs.find(path, detail=True)
        for name, details in sorted(found.items()):
            stamps = [details.get(key) for key in ("size", "mtime", "ETag", "LastModified", "updated")]
            stamp = stamps if any(stamps[1:]) else [*stamps, details.get("created")]
            digest.update(f"{name[len(path) :]} {stamp}\n".encode(errors="replace"))
    return digest.hexdigest()[:24]


def excerpt(files: Sequence[PathLike]) -> str:
    """A digest of pieces from all over the files. It tells two apart that have the same size and time.

    An object store's own tags do that already.
    """
    digest = hashlib.sha256()
    for location in (location for location in files if not is_url(location)):
        with explaining_read_errors(str(location)):
            path = local_path(location)
            found = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
            for file in found[:: len(found) // PIECES + 1]:
                with file.open("rb") as stream:
                    size = file.stat().st_size
                    for start in range(0, size, max(size // PIECES, PIECE)):
                        stream.seek(start)
                        digest.update(stream.read(PIECE))
    return digest.hexdigest()[:24]


def refuse_overlap(outputs: Sequence[PathLike], inputs: Sequence[PathLike]) -> None:
    """No output may be an input, under whatever name, or hold one, or lie in one."""
    sources = {key: given for given in inputs for key in (_comparable(given), file_identity(given)) if key}
    holders = {folder: given for given in inputs for folder in _folders(_comparable(given))}
    for output in outputs:
        target = _comparable(output)
        inside = [sources[key] for key in (target, file_identity(output), *_folders(target)) if key in sources]
        if inside or target in holders:
            relation = f"is, or lies inside, the input {inside[0]}" if inside else f"holds the input {holders[target]}"
            raise HyperfringeError(f"{output}: it {relation}. Choose an output somewhere else.")


def refuse_existing(output: PathLike, overwrite: bool) -> None:
    fs, path = filesystem(absolute(output))
    if fs.isdir(path):
        raise HyperfringeError(f"{output}: it is a folder. Name a file to write.")
    if fs.exists(path) and not overwrite:
        raise HyperfringeError(f"{output}: it exists already. Choose another name, or replace it with --overwrite.")


def refuse_url(output: PathLike) -> None:
    if is_url(output):
        raise HyperfringeError(f"{output}: only Zarr stores can be written to a URL. Name a local file.")


def refuse_other_ending(output: PathLike, what: str, ending: str) -> None:
    """A name may end in anything but another format's ending."""
    suffix = Path(output).suffix.lower()
    if suffix in _ENDINGS and not suffix.startswith(ending[:4]):
        cure = "'hyperfringe export' turns it into other formats" if ending == ".zarr" else "A browser can print it"
        raise HyperfringeError(f"{output}: {what} no {suffix} file. End its name in {ending}. {cure}.")


def _comparable(location: PathLike) -> str:
    return os.path.normcase(absolute(location)).replace("\\", "/").rstrip("/")


def _folders(location: str) -> list[str]:
    return [location[:end] for end, letter in enumerate(location) if letter == "/"]


def file_identity(location: PathLike) -> tuple[int, int] | None:
    """The same for all hard links to a file."""
    if is_url(location) or not local_path(location).exists():
        return None
    status = local_path(location).stat()
    return (status.st_dev, status.st_ino) if status.st_ino else None
