"""Find a file's companions, whatever their letter case."""

import os
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

Listing = list[tuple[str, str]]  # each file's name in lower case and as it is, sorted

_listings: ContextVar[dict[Path, Listing] | None] = ContextVar("listings", default=None)


@contextmanager
def listing_once() -> Iterator[None]:
    """Within the block each folder is listed once. Otherwise a series would cost the square of its length."""
    known = _listings.get()
    token = _listings.set({} if known is None else known)
    try:
        yield
    finally:
        _listings.reset(token)


def sibling(path: Path, name: str) -> Path | None:
    exact = path.parent / name
    return exact if exact.is_file() else files_beside(path, name).get(name.lower())


def files_beside(path: Path, start: str) -> dict[str, Path]:
    """The files in the same folder whose names begin so, by lower-case name."""
    known = _listings.get()
    known = {} if known is None else known
    if path.parent not in known:
        with os.scandir(path.parent) as entries:
            known[path.parent] = sorted((entry.name.lower(), entry.name) for entry in entries if entry.is_file())
    listing = known[path.parent]
    first, last = (bisect_left(listing, (start.lower() + end,)) for end in ("", "\U0010ffff"))
    return {lower: path.parent / name for lower, name in listing[first:last]}
