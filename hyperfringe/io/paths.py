"""From what the user typed to the measurements it names, in natural order."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hyperfringe.errors import HyperfringeError
from hyperfringe.io import formats
from hyperfringe.io.formats import Source
from hyperfringe.io.locations import PathLike, absolute, is_url, local_path

Inputs = PathLike | Iterable[PathLike]


def find_sources(inputs: Inputs, besides: Sequence[Source] = ()) -> list[Source]:
    """Files, globs, folders and URLs. The companions of one measurement count once, and t2 comes before t10."""
    found = {}
    for given in _listed(inputs):
        for source in [Source(str(given), formats.ZARR)] if is_url(given) else _sources(local_path(given)):
            found[absolute(source.path)] = source
    for source in besides:  # a pattern or a folder may take in the backgrounds too
        if len(found) > 1:
            found.pop(absolute(source.path), None)
    if not found:
        raise HyperfringeError("No input was given. Name a file, several files or a folder.")
    return sorted(found.values(), key=lambda source: _natural(str(source.path)))


def given_folders(inputs: Inputs) -> list[Path]:
    return [local_path(given) for given in _listed(inputs) if not is_url(given) and local_path(given).is_dir()]


def _listed(inputs: Inputs) -> list[PathLike]:
    listed = list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    if not all(isinstance(given, str | os.PathLike) for given in listed):
        raise HyperfringeError(f"Expected the name of a file, or a list of them, not a {type(inputs).__name__}.")
    return listed


def _sources(path: Path) -> list[Source]:
    if not path.exists():
        matches = [Path(match) for match in glob.glob(str(path))]  # noqa: PTH207 (the pattern may be absolute)
        if not matches:
            raise HyperfringeError(f"{path}: there is no such file. Check the name and the folder you are in.")
        return _recognised(matches, path)
    if source := formats.identify(path):
        return [source]
    if path.is_dir():
        return _recognised([entry for entry in path.iterdir() if not entry.name.startswith(".")], path)
    known = ", ".join(known.name for known in (*formats.FORMATS, formats.ZARR))
    raise HyperfringeError(
        f"{path}: its ending '{path.suffix}' is not one of a known format, or its header file is missing. "
        f"The formats are {known}."
    )


def _recognised(paths: list[Path], origin: Path) -> list[Source]:
    """The measurements among some files. Beside an instrument's files, text is taken for notes."""
    sources = [source for path in paths if (source := formats.identify(path))]
    sources = [source for source in sources if source.format is not formats.TEXT] or sources
    kinds = sorted({source.format.name for source in sources})
    if len(kinds) != 1:
        cause = f"it mixes {' and '.join(kinds)}" if kinds else "it holds no file of a known format"
        raise HyperfringeError(f"{origin}: {cause}. Name the files you mean, or a pattern such as '*.hdr'.")
    return sources


def _natural(name: str) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name.lower()))]
