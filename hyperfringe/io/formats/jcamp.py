"""JCAMP-DX. The ``jcamp`` package misreads the SQZ and DUP forms without raising, hence our own decoder."""

import re
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.cube.axes import MAX_POINTS
from hyperfringe.errors import suggest, warn
from hyperfringe.io.parsing.decoding import in_plain_forms, read_text
from hyperfringe.io.parsing.measurement import FormatError, Options, measurement

# A letter stands for a sign and a first digit: of a value (SQZ), a difference (DIF), or a count of repeats (DUP).
_VALUE = dict(zip("@ABCDEFGHIabcdefghi", [*"0123456789", *(f"-{d}" for d in "123456789")], strict=True))
_DIFFERENCE = dict(zip("%JKLMNOPQRjklmnopqr", _VALUE.values(), strict=True))
_REPEAT = dict(zip("STUVWXYZs", "123456789", strict=True))
_TABLES = ("XYDATA", "XYPOINTS", "PEAKTABLE")
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]\d+)?"
_TOKEN = re.compile(rf"{_PLAIN}|[@%A-Za-s]\d*\.?\d*|\S")


def read(path: Path, options: Options) -> xr.DataArray:
    blocks = [block for block in _blocks(in_plain_forms(read_text(path))) if block.keys() & _TABLES]
    # Beside a spectrum, a peak table lists its bands.
    blocks = [block for block in blocks if block.keys() & _TABLES[:2]] or blocks
    titles = [block.get("TITLE", "") for block in blocks]
    if options.variable is not None:
        if options.variable not in titles:
            raise FormatError(f"it has no block titled '{options.variable}'. {suggest(options.variable, titles)}")
        blocks, titles = [blocks[titles.index(options.variable)]], [options.variable]
    if not blocks:
        raise FormatError("it holds no complete ##XYDATA or ##XYPOINTS block up to an ##END. Export it again.")
    axes, spectra = zip(*(_spectrum(block, path.name) for block in blocks), strict=True)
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


def _spectrum(block: dict[str, str], name: str) -> tuple[np.ndarray, np.ndarray]:
    kind = next(kind for kind in _TABLES if kind in block)
    form, _, body = block[kind].partition("\n")
    if "++" in form:
        values, lines = _decode(body, name)
        axis = np.linspace(_number(block, "FIRSTX"), _number(block, "LASTX"), values.size)
    elif re.sub(r"[\s().]", "", form).upper() in ("XYXY", "XY"):
        pairs = np.array(re.sub(r"[,;]", " ", body).replace("?", "nan").split(), dtype=float).reshape(-1, 2)
        axis, values, lines = pairs[:, 0] * _number(block, "XFACTOR", "1"), pairs[:, 1], []
    else:
        raise FormatError(f"its table of the form {form[:20]} is no spectrum. Export the spectrum itself.")
    if values.size != _number(block, "NPOINTS", "" if "++" in form else str(values.size)):
        raise FormatError(f"it holds {values.size} points, not its ##NPOINTS. Copy it again.")
    if kind == "PEAKTABLE" and not _is_dense(axis):
        raise FormatError("it lists peaks, and holds no whole spectrum. Export the spectrum itself.")
    if lines and axis.size > 1:
        _check_x(lines, axis, _number(block, "XFACTOR", "1"), name)
    return axis, values * _number(block, "YFACTOR", "1")


def _is_dense(axis: np.ndarray) -> bool:
    """Whether the points are evenly spaced, allowing for rounding only if they are many."""
    steps = np.abs(np.diff(axis))
    return steps.size > 1 and bool((np.abs(np.diff(steps)) <= (0.25 if steps.size > 50 else 0.02) * steps[1:]).all())


class Line(NamedTuple):
    x: str  # as written
    point: int  # the number of the point that it is of
    repeats: bool  # whether that point is the previous line's last


def _check_x(lines: list[Line], axis: np.ndarray, factor: float, name: str) -> None:
    """Each line begins with the X of its first value. Writers round it, and some count one point on."""
    written, step = np.array([line.x for line in lines], dtype=float), abs(axis[1] - axis[0])
    expected = axis[np.minimum([line.point for line in lines], axis.size - 1)]
    scale = min((factor, 1.0), key=lambda scale: np.abs(written * scale - expected).max())  # some leave X unscaled
    rounding = abs(scale) * 10.0 ** np.array([Decimal(line.x).as_tuple().exponent for line in lines], dtype=float)
    errors = (np.abs(written * scale - expected) - rounding) / step
    worst = int(errors.argmax())
    said = f"the line that starts with {lines[worst].x} should be at {expected[worst]:.6g}, by ##FIRSTX and ##LASTX"
    if errors[worst] > 1.1:
        raise FormatError(f"{said}. Lines are lost or swapped, or the header is wrong; export it again.")
    if (errors > [1.1 if line.repeats else 0.25 for line in lines]).any():
        warn(f"{name}: {said}. Those were believed, so its axis may be one point off.")


def _decode(body: str, name: str) -> tuple[np.ndarray, list[Line]]:
    """The values of an (X++(Y..Y)) table. After a line that ends in a difference, the next repeats its last one."""
    if re.search(r"\d\.\d+[Ee]\d", body) and not re.search(r"[@%A-DF-Za-df-s]", body):
        body = re.sub(r"(?<=\d)[Ee](?=\d)", "E+", body)  # an exponent without a sign, and no SQZ letter
    values: list[float] = []
    step, lines, texts = None, [], list(filter(str.strip, body.split("\n")))
    for number, line in enumerate(texts, 1):
        x, *tokens = _TOKEN.findall(re.sub("[,;]", " ", line))
        lines.append(Line(x, len(values) - (step is not None), step is not None))
        for place, token in enumerate(tokens):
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
                if place or not lines[-1].repeats:
                    values.append(value)
                elif abs(value - values[-1]) > 1e-6 * abs(value) + 1e-9:
                    if value != 0 or number < len(texts) or len(tokens) > 1:
                        raise FormatError(
                            f"its check value fails in the line '{line[:20]}'. It is damaged; export it again."
                        )
                    warn(f"{name}: its closing check value is 0, as from some programs, so the end is unchecked.")
    return np.array(values), lines


def _acquired(block: dict[str, str]) -> datetime | None:
    stamp = re.match(
        r"(\d{4})/(\d\d)/(\d\d)\s+(\d\d):(\d\d):(\d\d)", f"{block.get('LONGDATE', '')} {block.get('TIME', '')}"
    )
    try:
        return datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*stamp.groups())) if stamp else None
    except ValueError:
        return None
