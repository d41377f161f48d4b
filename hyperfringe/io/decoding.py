"""The one place where bytes become text."""

import codecs
import re
from pathlib import Path

from hyperfringe.io.measurement import FormatError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": "", "，": ","})


def read_text(path: Path) -> str:
    """The file's text. Numbers are the same in every legacy code page, so a wrong guess can only garble labels."""
    data = path.read_bytes()
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:400].count(0) > min(len(data), 400) / 3:
        encodings = ["utf-16-le" if data[1:400:2].count(0) > data[0:400:2].count(0) else "utf-16-be"]
    if not encodings:
        east_asian = [
            page for page in ("gb18030", "cp932") for word in ("波数", "吸光", "率") if word.encode(page) in data
        ]
        encodings = ["utf-8", *east_asian, "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = data.decode(encoding).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\x00-\x08]", text):
            return text.translate(_LOOKALIKES)
    raise FormatError("it is not readable text: it is binary, or cut short. Check its ending, or export it again.")
