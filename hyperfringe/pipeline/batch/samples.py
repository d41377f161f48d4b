"""From what the user typed, and the sample sheet, to the samples of a study."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from hyperfringe.errors import HyperfringeError, in_brief, printable, quietly, suggest, warn
from hyperfringe.io.paths import (
    Inputs,
    entries_of,
    find_sources,
    listed,
    matches,
    natural,
    without_copies,
    without_notes,
)
from hyperfringe.io.sheet import Row, read_sheet
from hyperfringe.io.sources import ZARR, Source, identify, may_be_data
from hyperfringe.report.side_files import REPORT, SIDE_FILES
from hyperfringe.report.study import STUDY_FILES
from hyperfringe.store import results
from hyperfringe.store.locations import PathLike, absolute, is_url, local_path

STUDY = "study"  # the name of the study's own files
LONGEST_NAME = 120  # bytes, of a file's


@dataclass(frozen=True)
class Sample:
    path: str  # an image's leading file, a folder of frames, or a URL
    name: str = ""
    background: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    shared_names: str = ""  # as its row of the sheet has it

    @property
    def file_name(self) -> str:
        """Its name without what some system forbids in a file's."""
        safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]|^[. ]|[. ]$', "_", self.name)
        return safe.encode()[:LONGEST_NAME].decode(errors="ignore")


def find_samples(inputs: Inputs, sheet: PathLike | None, besides: list[str]) -> list[Sample]:
    """``besides`` are files that are no samples, such as a background that a pattern takes in."""
    sheet = None if sheet is None else local_path(sheet)
    rows = read_sheet(sheet) if sheet else []
    folder = sheet.parent if sheet else Path()
    backgrounds = {row.line: _located(row.background, folder) for row in rows if row.background}
    given = listed(inputs) or [_located(row.file, folder) for row in rows]
    others = {_key(file) for other in [*besides, *backgrounds.values()] for file in _files_of(other)}
    others |= {absolute(sheet)} if sheet else set()
    paths = _sample_paths(given, others, {_located(row.file, folder) for row in rows})
    if not paths:
        raise HyperfringeError("No sample was found. Name each sample's file or folder, or a pattern such as 'data/*'.")
    samples = [Sample(path) for path in paths]
    if sheet:
        samples = _described(samples, rows, backgrounds, sheet)
    elif len(paths) == 1 and _is_plain_folder(Path(paths[0])):
        warn(f"{paths[0]}: a folder is one sample, with its files as frames. If they are samples, give '{paths[0]}/*'.")
    return _named(samples)


def _sample_paths(given: list[PathLike], others: set[str], in_sheet: set[str]) -> list[str]:
    """Each once, in the order given. A folder stands for what it holds if that is folders, or files of the sheet."""
    found: dict[str, None] = {}
    pending = list(given)
    while pending:
        item = pending.pop(0)
        path = Path() if is_url(item) else local_path(item)
        if is_url(item):
            found[absolute(item)] = None
        elif not path.exists():
            pending[:0] = _measurements(matches(path), path, others)
        elif _key(path) in others or _is_result(path):
            continue
        elif _is_plain_folder(path) and _holds_samples(path, in_sheet):
            pending[:0] = _measurements(entries_of(path), path, others)
        elif _holds_data(path):  # one that is damaged is a sample too, and is reported in its turn
            found[_key(path)] = None
        elif not (path.is_dir() and any(map(_is_result, entries_of(path)))):
            warn(f"{item}: it holds no measurement of a known format, and was left out.")
    return _without_companions(list(found))


def _measurements(paths: list[Path], origin: Path, others: set[str]) -> list[Path]:
    """Beside other measurements, text and workbooks are notes, as they are in a series."""
    paths = [path for path in paths if _key(path) not in others and not _is_result(path)]
    sources = {path: identify(path) for path in paths}
    folders = [Source(path, ZARR) for path in paths if _is_plain_folder(path) and _holds_data(path)]
    kept = without_copies(without_notes(list(dict.fromkeys([*filter(None, sources.values()), *folders])), origin))
    wanted = [
        path for path, source in sources.items() if (source in kept if source else path.is_dir() or may_be_data(path))
    ]
    return sorted(wanted, key=lambda path: natural(str(path)))


def _without_companions(paths: list[str]) -> list[str]:
    """An image's interferograms, or the files that it draws on, are no samples beside it."""
    sources = {path: None if is_url(path) else identify(Path(path)) for path in paths}
    drawn_on = {absolute(file): path for path, source in sources.items() if source for file in source.files()[1:]}
    return [
        path
        for path, source in sources.items()
        if drawn_on.get(path, path) == path and not (source and path != absolute(source.files()[0]) in sources)
    ]


def _key(path: PathLike) -> str:
    """The same for all files of one measurement."""
    source = None if is_url(path) or not local_path(path).exists() else identify(local_path(path))
    return absolute(source.path if source else path)


def _files_of(given: str) -> list[PathLike]:
    try:
        with quietly():
            sources: list[Source] = find_sources(given)
    except HyperfringeError:  # the sample that needs it will say so
        return []
    return [given, *(source.path for source in sources)]


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and identify(path) is None


def _holds_data(path: Path, depth: int = 2) -> bool:
    if _is_result(path):
        return False
    if not _is_plain_folder(path):
        return may_be_data(path)
    return depth > 0 and any(_holds_data(entry, depth - 1) for entry in entries_of(path))


def _holds_samples(folder: Path, in_sheet: set[str]) -> bool:
    entries = list(filter(_holds_data, entries_of(folder)))
    if _key(folder) in in_sheet:
        return False
    names = {_last_part(path) for path in in_sheet}
    if any(_last_part(name) in names for entry in entries for name in (entry.name, entry.stem)):
        return _last_part(folder.name) not in names
    sources = [source for entry in entries if (source := identify(entry))]
    return any(map(_is_plain_folder, entries)) and all(source.format.may_be_notes for source in sources)


def _is_result(path: Path) -> bool:
    """Of a run or a study, or a file that goes with one. They often lie among the inputs, and are no samples."""
    for ending in (*SIDE_FILES, *STUDY_FILES):
        if path.name.endswith(f".{ending}"):
            return path.with_name(path.name.removesuffix(ending) + REPORT).exists()
    return path.is_dir() and (path.name.endswith(".zarr.partial") or "recipe" in results.attributes(absolute(path)))


def _located(file: str, folder: Path) -> str:
    """A file of the sheet is named from the sheet's folder, or else from the current one."""
    if is_url(file):
        return file
    spellings = [base / name for base in (folder, Path()) for name in (file, file.replace("\\", "/"))]
    return _key(next((path for path in spellings if path.exists()), spellings[0]))


def _last_part(path: str) -> str:
    return unicodedata.normalize("NFC", PurePosixPath(path.replace("\\", "/")).name).lower()


def _described(samples: list[Sample], rows: list[Row], backgrounds: dict[int, str], sheet: Path) -> list[Sample]:
    """In the sheet's order."""
    lines: dict[str, int] = {}
    described = []
    for row in rows:
        path = _path_of(row, [sample.path for sample in samples], sheet)
        if path in lines:
            raise HyperfringeError(f"{sheet}: lines {lines[path]} and {row.line} both name {row.file}. Remove one.")
        if path:
            lines[path] = row.line
            name = row.name if row.name != row.file or _last_part(row.file) != _last_part(path) else ""
            described.append(Sample(path, name, backgrounds.get(row.line, ""), row.columns, row.shared_names))
    if unlisted := [sample for sample in samples if sample.path not in lines]:
        names = in_brief([Path(sample.path).name for sample in unlisted])
        warn(f"{sheet.name}: it has no row for {names}, so its columns are empty.")
    return described + [replace(sample, columns=dict.fromkeys(rows[0].columns, "")) for sample in unlisted]


def _path_of(row: Row, paths: list[str], sheet: Path) -> str | None:
    """The input that a row means: by its path, or by as much of the end of that as the row gives."""
    if (located := _located(row.file, sheet.parent)) in paths:
        return located
    if is_url(located) or Path(located).exists():
        warn(f"{sheet.name}: {row.file} is not among the inputs, and was left out.")
        return None
    spelt = row.file.replace("\\", "/")
    parts, is_from_afar = list(map(_last_part, PurePosixPath(spelt).parts)), re.match("/|[A-Za-z]:/", spelt)
    for count in range(len(parts), 0, -1) if is_from_afar else [len(parts)]:  # a path of another computer, or of here
        found = [path for path in paths if parts[-count:] in _endings(path, count)]
        if len(found) == 1:
            if count == 1 < len(parts):
                warn(f"{sheet.name}: {row.file} is taken to be {found[0]}, though the folders differ.")
            return found[0]
        if found:
            raise HyperfringeError(
                f"{sheet}: line {row.line}: '{row.file}' could be {found[0]} or {found[1]}. Give its folder too."
            )
    raise HyperfringeError(
        f"{sheet}: line {row.line}: no input is called '{row.file}'. "
        + suggest(row.file, [Path(path).name for path in paths[:200]])
    )


def _endings(path: str, count: int) -> list[list[str]]:
    """The last parts of the path, under the names of all its files and without an ending."""
    source = None if is_url(path) else identify(Path(path))
    folders = list(map(_last_part, PurePosixPath(path).parts[-count:-1]))
    names = [PurePosixPath(path).stem, *map(str, source.files() if source else [path])]
    return [[*folders, _last_part(name)] for name in names]


def _named(samples: list[Sample]) -> list[Sample]:
    """A sample without a name takes its file's. If others would too, it keeps the ending or gains its folder's."""
    choices = [
        [sample.name] if sample.name else _default_names(PurePosixPath(printable(sample.path))) for sample in samples
    ]
    counts = Counter(name.lower() for names in choices for name in set(names)) + Counter([STUDY])
    named = [
        replace(sample, name=next((name for name in names if counts[name.lower()] == 1), names[-1]))
        for sample, names in zip(samples, choices, strict=True)
    ]
    taken = {STUDY: "the study itself"}
    for sample in named:
        if (other := taken.setdefault(sample.file_name.lower(), sample.path)) != sample.path:
            raise HyperfringeError(
                f"{sample.path} and {other} would both be called '{sample.file_name}'. Name them in a sample sheet."
            )
    return named


def _default_names(path: PurePosixPath) -> list[str]:
    is_plain = _is_plain_folder(Path(path))
    stem = path.name if is_plain else path.stem
    numbered = [path.name] if path.suffix[1:].isdigit() else []  # OPUS counts in the ending
    return [stem, *numbered, f"{path.parent.name}-{stem}", f"{path.parent.name}-{path.name}"]
