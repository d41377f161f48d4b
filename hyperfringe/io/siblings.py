"""Find a file's companions, whatever their letter case."""

from functools import lru_cache
from pathlib import Path


def sibling(path: Path, name: str) -> Path | None:
    exact = path.parent / name
    return exact if exact.is_file() else files_beside(path).get(name.lower())


def files_beside(path: Path) -> dict[str, Path]:
    """The files in the same folder, by lower-case name."""
    return _listing(path.parent, tuple(sorted(entry.name for entry in path.parent.iterdir())))


@lru_cache(maxsize=4)
def _listing(folder: Path, names: tuple[str, ...]) -> dict[str, Path]:
    return {name.lower(): folder / name for name in names if (folder / name).is_file()}
