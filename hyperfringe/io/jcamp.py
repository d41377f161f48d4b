"""JCAMP-DX. The ``jcamp`` package misreads the SQZ and DUP forms without raising, hence our own decoder."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.cube.axes import MAX_POINTS
from hyperfringe.errors import suggest
from hyperfringe.io.decoding import read_text
from hyperfringe.io.measurement import FormatError, Options, measurement

# A letter stands for a sign and a first digit: of a value (SQZ), a difference (DIF), or a count of repeats (DUP).
_VALUE = dict(zip("@ABCDEFGHIabcdefghi", [*"0123456789", *(f"-{d}" for d in "123456789")], strict=True))
_DIFFERENCE = dict(zip("%JKLMNOPQRjklmnopqr", _VALUE.values(), strict=True))
_REPEAT = dict(zip("STUVWXYZs", "123456789", strict=True))
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]\d+)?"
_TOKEN = re.compile(rf"{_PLAIN}|[@%A-Za-s]\d*\.?\d*|\S")


def read(path: Path, options: Options) -> xr.DataArray:
    blocks = [block for block in _blocks(read_text(path)) if "XYDATA" in block or "XYPOINTS" in block]
    titles = [block.get("TITLE", "") for block in blocks]
    if options.variable is not None:
        if options.variable not in titles:
            raise FormatError(f"it has no block titled '{options.variable}'. {suggest(options.variable, titles)}")
        blocks, titles = [blocks[titles.index(options.variable)]], [options.variable]
    if not blocks:
        raise FormatError("it holds no complete ##XYDATA or ##XYPOINTS block up to an ##END. Export it again.")
    axes, spectra = zip(*map(_spectrum, blocks), strict=True)
    labels: dict = {"label": blocks[0].get("YUNITS", ""), "unit": blocks[0].get("XUNITS", ""), "variables": titles}
    if not all(np.array_equal(axis, axes[0]) for axis in axes) or len({block.get("YUNITS") for block in blocks}) > 1:
        raise FormatError(f"its blocks differ in axis or quantity. Set variable to one of: {', '.join(titles[:10])}.")
    if re.search("NMR|MASS|RAMAN", blocks[0].get("DATATYPE", "").upper()):
        raise FormatError(f"it holds a {blocks[0]['DATATYPE']}, not an infrared spectrum. Check the file.")
    if len(blocks) > 1:
        return measurement(np.array(spectra), axes[0], coords={"label": ("spectrum", titles)}, **labels)
    return measurement(spectra[0], axes[0], acquired=_acquired(blocks[0]), **labels)


def _blocks(text: str) -> list[dict[str, str]]:
    """The labelled records of each block that ends properly. Blocks may nest."""
    finished, open_blocks = [], list[dict[str, str]]()
    for record in re.split(r"^\s*##", re.sub(r"\$\$.*", "", text.replace("\r", "\n")), flags=re.MULTILINE)[1:]:
        label, _, value = record.partition("=")
        label = re.sub(r"[\s_/-]", "", label).upper()
        if label == "TITLE":
            open_blocks.append({})
        if open_blocks:
            open_blocks[-1][label] = value.strip()
            if label == "END":
                finished.append(open_blocks.pop())
    if open_blocks:
        raise FormatError("a block has no ##END. It is cut short; copy it again.")
    return finished


def _number(block: dict[str, str], label: str, default: str = "") -> float:
    text = block.get(label, default).replace(",", ".")
    try:
        return float(text)
    except ValueError:
        raise FormatError(f"its ##{label} is missing or not a number. Export it again.") from None


def _spectrum(block: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    form, _, body = (block.get("XYDATA") or block.get("XYPOINTS", "")).partition("\n")
    if "++" in form:
        values = np.array(_decode(body))
        axis = np.linspace(_number(block, "FIRSTX"), _number(block, "LASTX"), values.size)
    else:
        pairs = np.array(re.sub(r"[,;]", " ", body).replace("?", "nan").split(), dtype=float).reshape(-1, 2)
        axis, values = pairs[:, 0] * _number(block, "XFACTOR", "1"), pairs[:, 1]
    if values.size != _number(block, "NPOINTS", "" if "++" in form else str(values.size)):
        raise FormatError(f"it holds {values.size} points, not its ##NPOINTS. Copy it again.")
    return axis, values * _number(block, "YFACTOR", "1")


def _decode(body: str) -> list[float]:
    """The values of an (X++(Y..Y)) table. After a line that ends in a difference, the next repeats its last one."""
    if re.search(r"\d\.\d+[Ee]\d", body) and not re.search(r"[@%A-DF-Za-df-s]", body):
        body = re.sub(r"(?<=\d)[Ee](?=\d)", "E+", body)  # an exponent without a sign, and no SQZ letter
    values: list[float] = []
    step = None
    for line in filter(str.strip, body.split("\n")):
        repeats_last = step is not None
        for place, token in enumerate(_TOKEN.findall(re.sub("[,;]", " ", line))[1:]):
            lead, rest = token[0], token[1:]
            if lead in _REPEAT and place:
                if len(values) + int(_REPEAT[lead] + rest) > MAX_POINTS:
                    raise FormatError(f"it claims more than the limit of {MAX_POINTS} points. Export it again.")
                values.extend(values[-1] + (step or 0) * np.arange(1, int(_REPEAT[lead] + rest)))
            elif lead in _DIFFERENCE and place:
                step = float(_DIFFERENCE[lead] + rest)
                values.append(values[-1] + step)
            else:
                step, value = None, np.nan if token == "?" else float(_VALUE.get(lead, lead) + rest)
                if place or not repeats_last:
                    values.append(value)
                elif abs(value - values[-1]) > 1e-6 * abs(value) + 1e-9:
                    raise FormatError(
                        f"its check value fails in the line '{line[:20]}'. It is damaged; export it again."
                    )
    return values


def _acquired(block: dict[str, str]) -> datetime | None:
    stamp = re.match(
        r"(\d{4})/(\d\d)/(\d\d)\s+(\d\d):(\d\d):(\d\d)", f"{block.get('LONGDATE', '')} {block.get('TIME', '')}"
    )
    try:
        return datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*stamp.groups())) if stamp else None
    except ValueError:
        return None
