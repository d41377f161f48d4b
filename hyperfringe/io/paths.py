"""From what the user typed to the measurements it names, in natural order."""

import filecmp
import glob
import os
import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.io.sources import FORMATS, INTERFEROGRAMS, SHEETS, TEXT, ZARR, Source, identify
from hyperfringe.store.locations import PathLike, absolute, is_url, local_path

Inputs = PathLike | Iterable[PathLike]


def find_sources(inputs: Inputs, besides: Sequence[Source] = ()) -> list[Source]:
    """Files, globs, folders and URLs. The companions of one measurement count once, and t2 comes before t10."""
    found = {absolute(source.path): source for source in without_interferograms(as_given(inputs))}
    for source in besides:  # a pattern or a folder may take in the backgrounds too
        if len(found) > 1:
            found.pop(absolute(source.path), None)
    if not found:
        raise HyperfringeError("No input was given. Name a file, several files or a folder.")
    return sorted(without_copies(list(found.values())), key=lambda source: natural(str(source.path)))


def without_copies(sources: list[Source]) -> list[Source]:
    """A file such as "t1 - Copy" or "t1 (2)" that equals t1 is no second measurement."""
    files = {source.path: source for source in sources if isinstance(source.path, Path) and source.path.is_file()}
    copies = set()
    for path, source in files.items():
        assert isinstance(path, Path)
        cuts = [blank.start() for blank in re.finditer(r"[ _(.-]|(?<=\d)(?=[a-z])", path.stem)]
        stems = [path.stem[:cut] for cut in cuts] + [path.stem[cut + 1 :] for cut in cuts]
        for original in filter(None, (files.get(path.with_name(stem + path.suffix)) for stem in stems if stem)):
            if not re.fullmatch(r"[_.-]\d+", path.stem.removeprefix(Path(original.path).stem)) and _are_equal(
                source, original
            ):
                warn(f"{source.name} is {original.name} under another name, and was left out.")
                copies.add(source)
    return [source for source in sources if source not in copies]


def _are_equal(first: Source, second: Source) -> bool:
    ours, theirs = first.files(), second.files()
    return len(ours) == len(theirs) and all(map(partial(filecmp.cmp, shallow=False), ours, theirs))


def without_interferograms(sources: list[Source]) -> list[Source]:
    """An image's interferograms are not a second frame beside its spectra."""
    if not any(source.format is INTERFEROGRAMS for source in sources):
        return sources
    spectra = {absolute(source.path) for source in sources if source.format is not INTERFEROGRAMS}
    return [one for one in sources if one.format is not INTERFEROGRAMS or absolute(one.files()[0]) not in spectra]


def as_given(inputs: Inputs) -> list[Source]:
    groups = ([Source(str(given), ZARR)] if is_url(given) else _sources(local_path(given)) for given in listed(inputs))
    return [source for group in groups for source in group]


def paired(samples: list[Source], inputs: Inputs, backgrounds: list[Source], background: Inputs) -> list[Source]:
    """Each sample's background. Two lists of single files pair up as they were typed, all else in natural order."""
    if len(backgrounds) == 1:
        return backgrounds * len(samples)
    if (
        len(listed(inputs))
        == len(listed(background))
        == len(samples)
        == len(as_given(inputs))
        == len(as_given(background))
    ):
        partner = dict(zip(as_given(inputs), as_given(background), strict=True))
        return [partner[sample] for sample in samples]
    if len(backgrounds) != len(samples):
        raise HyperfringeError(
            f"background: {len(backgrounds)} were given for {len(samples)} measurements. Give one, or one for each."
        )
    return backgrounds


def given_folders(inputs: Inputs) -> list[Path]:
    return [local_path(given) for given in listed(inputs) if not is_url(given) and local_path(given).is_dir()]


def listed(inputs: Inputs) -> list[PathLike]:
    items = list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    if not all(isinstance(given, str | os.PathLike) for given in items):
        raise HyperfringeError(f"Expected the name of a file, or a list of them, not a {type(inputs).__name__}.")
    return items


def matches(pattern: Path) -> list[Path]:
    root = next(folder for folder in pattern.absolute().parents if folder.is_dir())  # brackets in its name are plain
    found = [root / match for match in glob.glob(str(pattern.absolute().relative_to(root)), root_dir=root)]  # noqa: PTH207
    if not found:
        raise HyperfringeError(f"{pattern}: there is no such file. Check the name and the folder you are in.")
    return found


def entries_of(folder: Path) -> list[Path]:
    """Without hidden files, and those by which Excel locks a workbook."""
    return [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]


def without_notes(sources: list[Source], origin: Path) -> list[Source]:
    """Beside other measurements, workbooks and text are taken for notes."""
    for kind, what in ((SHEETS, "a workbook"), (TEXT, "text")):
        notes = sorted(source.name for source in sources if source.format is kind)
        if 0 < len(notes) < len(sources):
            sources = [source for source in sources if source.format is not kind]
            warn(f"{origin}: {what} beside other files was left out ({', '.join(notes[:5])}). Name it to read it.")
    return sources


def _sources(path: Path) -> list[Source]:
    if not path.exists():
        return _recognised(matches(path), path)
    if source := identify(path):
        return [source]
    if path.is_dir():
        return _recognised(entries_of(path), path)
    known = ", ".join(known.name for known in (*FORMATS, ZARR))
    raise HyperfringeError(
        f"{path}: its ending '{path.suffix}' is not one of a known format, or its header file is missing. "
        f"The formats are {known}."
    )


def _recognised(paths: list[Path], origin: Path) -> list[Source]:
    sources = without_notes([source for path in paths if (source := identify(path))], origin)
    kinds = sorted({source.format.name.split()[0] for source in sources})
    if len(kinds) != 1:
        cause = f"it mixes {' and '.join(kinds)}" if kinds else "it holds no file of a known format"
        raise HyperfringeError(f"{origin}: {cause}. Name the files you mean, or a pattern such as '*.hdr'.")
    return sources


def natural(name: str) -> list[str | float]:
    """Runs of digits count as numbers, and so do decimals before a letter, as in t0.25h."""
    parts = re.split(r"([0-9]+\.[0-9]+(?= ?[a-z])|[0-9]+)", name.lower())
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
