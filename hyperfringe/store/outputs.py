"""Single files as outputs. --overwrite replaces only what hyperfringe wrote, which it knows by the content."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hyperfringe.errors import HyperfringeError
from hyperfringe.store.failures import explaining_write_errors
from hyperfringe.store.locations import PathLike, local_path, refuse_existing, refuse_url

SOFTWARE = "hyperfringe"  # as every format with room for it records
REPORT_SIGN = "· hyperfringe</title>".encode()
HEAD = 2**16  # bytes in which a sign is sought, at either end
_FIGURE = rb"Matplotlib"
_SIGNS = {
    ".hdr": rb"wavelength units = Wavenumber\s+z plot titles = \{Wavenumber \(cm-1\), ",
    ".csv": rb"[,\n]quantity=|software=hyperfringe|\A((frame,)?row,column|group,frame),",  # spectra; images and groups
    ".html": REPORT_SIGN,
    ".toml": rb"",  # a recipe is saved in order to change it
    **dict.fromkeys((".png", ".pdf", ".svg"), _FIGURE),
}


def is_own_file(path: Path) -> bool:
    """An ENVI file's header speaks for its data."""
    headers = [path.with_suffix(ending) for ending in (".hdr", ".HDR") if path.suffix == ".dat"]
    signed = next(filter(Path.exists, headers), path)
    if not signed.is_file():
        return False
    with signed.open("rb") as stream:
        head = stream.read(HEAD)
        stream.seek(max(signed.stat().st_size - HEAD, len(head)))
        ends = head + stream.read()
    return not ends or bool(re.search(_SIGNS.get(signed.suffix.lower(), SOFTWARE.encode()), ends))


def refuse_replacing(output: PathLike, overwrite: bool, by: Path | None = None) -> None:
    """Other tables have no room for a sign. They must begin as the one does ``by`` which they are replaced."""
    path = local_path(output)
    with explaining_write_errors(output):
        if path.is_file() and not is_own_file(path):
            is_table = path.suffix.lower() == ".csv"
            if is_table and by is None:
                return
            if not (is_table and by and _first_headings(path) == _first_headings(by)):
                raise HyperfringeError(
                    f"{output}: it exists, and does not seem to be from hyperfringe, so it is never replaced. "
                    "Choose another name."
                )
    refuse_existing(output, overwrite)


def _first_headings(table: Path) -> list[bytes]:
    with table.open("rb") as stream:
        return stream.readline(HEAD).split(b",")[:2]


@contextmanager
def new_file(output: PathLike, overwrite: bool) -> Iterator[Path]:
    """A scratch path to write to, which takes the output's place only once it is whole."""
    refuse_url(output)
    refuse_replacing(output, overwrite)
    target = local_path(output)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    with explaining_write_errors(output):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            refuse_replacing(output, overwrite, by=scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
