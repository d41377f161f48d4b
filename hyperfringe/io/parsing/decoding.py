"""The one place where bytes become text."""

import codecs
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from hyperfringe.io.parsing.measurement import FormatError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": "", "，": ","})
_PIECE = 2**20  # bytes


def read_text(path: Path) -> str:
    return path.read_bytes().decode(_encoding(path)).rstrip("\0").translate(_LOOKALIKES)


def read_lines(path: Path) -> Iterator[str]:
    """Each with its end, as one kind of it, and with digits and signs in their plain forms."""
    with path.open(encoding=_encoding(path)) as stream:
        for line in stream:
            if plain := (line if line.isascii() and line[-1] == "\n" and "\x1a" not in line else in_plain_forms(line)):
                yield plain


def is_unicode(path: Path) -> bool:
    """If not, which letters its bytes stand for is a guess."""
    return _encoding(path).startswith("utf")


def in_plain_forms(line: str) -> str:
    return unicodedata.normalize("NFKC", line.rstrip("\0").translate(_LOOKALIKES))


def _encoding(path: Path) -> str:
    """Numbers are the same in every legacy code page, so a wrong guess can only garble labels."""
    with path.open("rb") as stream:
        head = stream.read(_PIECE)
    encodings = [encoding for mark, encoding in _MARKS if head.startswith(mark)][:1]
    if not encodings and head[:400].count(0) > min(len(head), 400) / 3:
        encodings = ["utf-16-le" if head[1:400:2].count(0) > head[0:400:2].count(0) else "utf-16-be"]
    if not encodings:
        east_asian = [
            page for page in ("gb18030", "cp932") for word in ("波数", "吸光", "率") if word.encode(page) in head
        ]
        encodings = ["utf-8", *east_asian, "cp1252", "latin-1"]
    for encoding in encodings:
        if _is_text(path, encoding):
            return encoding
    raise FormatError("it is not readable text: it is binary, or cut short. Check its ending, or export it again.")


def _is_text(path: Path, encoding: str) -> bool:
    """Zeros may pad its end."""
    is_padding = False
    try:
        with path.open(encoding=encoding, newline="") as stream:
            while piece := stream.read(_PIECE):
                text = piece.rstrip("\0")
                if (is_padding and text) or any(chr(code) in text for code in range(9)):
                    return False
                is_padding = len(text) < len(piece)
    except UnicodeError:
        return False
    return True
