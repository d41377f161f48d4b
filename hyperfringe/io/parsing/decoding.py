"""The one place where bytes become text."""

import unicodedata
from collections.abc import Iterator
from pathlib import Path

from charset_normalizer import from_bytes

from hyperfringe.io.parsing.measurement import FormatError

# Unicode, and the code pages of western Europe, China and Japan. Bytes are hardly ever UTF-8 by chance.
ENCODINGS = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "cp1252",
    "gb18030",
    "cp932",
    "latin_1",
    "mac_roman",
]
HEAD = 2**24  # bytes that tell the encoding
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": "", "，": ","})


def read_text(path: Path) -> str:
    """With every character as it was typed."""
    return path.read_bytes().decode(encoding_of(path), "replace").lstrip("\ufeff").rstrip("\0\x1a")


def read_lines(path: Path) -> Iterator[str]:
    """Of a table of numbers: each with its end, as one kind of it, and with digits and signs in their plain forms."""
    with path.open(encoding=encoding_of(path), errors="replace") as stream:
        for line in stream:
            if plain := (line if line.isascii() and line[-1] == "\n" and "\x1a" not in line else in_plain_forms(line)):
                yield plain


def in_plain_forms(line: str) -> str:
    return unicodedata.normalize("NFKC", line.rstrip("\0").translate(_LOOKALIKES))


def encoding_of(path: Path) -> str:
    with path.open("rb") as stream:
        found = from_bytes(stream.read(HEAD), cp_isolation=ENCODINGS, threshold=0.5)
    if not found:
        raise FormatError("it is not readable text: it is binary, or cut short. Check its ending, or export it again.")
    return min(
        found, key=lambda match: (match.encoding != "utf_8", match.chaos, ENCODINGS.index(match.encoding))
    ).encoding
