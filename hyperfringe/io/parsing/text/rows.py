"""Spectra in rows under the axis, with positions, times or names beside them."""

import re
from collections import Counter
from operator import attrgetter

import numpy as np
import xarray as xr

from hyperfringe.errors import warn
from hyperfringe.io.parsing.measurement import FormatError, from_points, measurement
from hyperfringe.io.parsing.text.margins import matrix, notes_around
from hyperfringe.io.parsing.text.table import PLAIN_NUMBERS, Row
from hyperfringe.io.parsing.units import is_axis, micrometres_per, seconds_per

POSITION = (
    r"(?:\w+#)?(?:map|pos|position|stage)?[ _.]?{}(?:[ _]?pos(?:ition)?)?(?:[ _/]*[(\[]?(?P<unit>[a-zµμ]+)[)\]]?)?"
)


def row_layout(rows: list[Row]) -> tuple[Row, slice] | None:
    """The first row with several numbers and its span of them, if they are an axis."""
    for row in rows[:-1]:
        if row.numbers >= 3:
            known = np.flatnonzero(~np.isnan(row.values))
            span = slice(known[0], known[-1] + 1)
            if is_axis(row.values[span]):
                return row, span
            if not row.is_text.any():
                break
    return None


def from_rows(rows: list[Row], header: Row, span: slice) -> xr.DataArray:
    below = [row for row in rows if row.line > header.line]
    data = [row for row in below if row.numbers > 1 and not row.first.startswith("#")]
    if not data:
        raise FormatError(f"no spectrum follows the axis in line {header.line}. Export it again.")
    blank = [row for row in below if data[0].line < row.line and not row.is_text[span].any()]
    data = sorted(
        {row.line: row for row in data + [r for r in blank if r.width >= span.stop]}.values(),
        key=attrgetter("line"),
    )
    if len(data) > 1 and data[-1].first.lower() in ("total", "sum"):
        warn(f"Line {data[-1].line}, '{data[-1].first}', is a spreadsheet's sum and no spectrum, so it was left out.")
        data.pop()
        below = [row for row in below if row.line <= data[-1].line]
    names = list(header.cells)
    extra = Counter(row.numbers for row in data).most_common(1)[0][0] - header.numbers
    longer = data[0].width - header.width
    if longer > 0 and (extra >= longer or data[0].is_text[:longer].all()):  # blanks swallowed the empty headings
        names, axis_at = [""] * longer + names, slice(span.start + longer, span.stop + longer)
    else:
        axis_at = span
    spectra = matrix(below, data, axis_at)
    if wider := [row for row in data if not np.isnan(row.values[len(names) :]).all()]:
        raise FormatError(
            f"line {wider[0].line} has more values than the axis in line {header.line}. Remove the extra."
        )

    notes = notes_around(rows, [header, *data])
    corner = header.first if span.start == 1 and re.match(r"wave|[nuμ]m$", header.first.lower()) else ""
    roles = next((row.cells for row in below[:2] if any(re.match(r"meta\b|\w+=", cell) for cell in row.cells)), [])
    about = dict(
        re.findall(r"(quantity|origin|units(?==arbitrary))=(\S+)", " ".join(roles))
    )  # as our own export writes them
    for column, role in enumerate(roles[: len(names)]):
        names[column] += "".join(f" ({unit})" for unit in re.findall(r"units=(\w+)", role))
    notes["yunits"] = about.pop("quantity", notes.get("yunits", ""))
    labels = about | {"label": notes.get("percent") or notes.get("yunits", ""), "unit": notes.get("xunits") or corner}
    others = {column: names[column] for column in range(len(names)) if not axis_at.start <= column < axis_at.stop}
    for column, name in others.items():
        unnamed = not name and (column >= axis_at.stop or any(names[:column]))
        spoilt = unnamed or re.search(r"\d{3}|^#[A-Z]|^(nan|n/a)$", name, re.IGNORECASE)
        if (
            spoilt
            and column in (axis_at.start - 1, axis_at.stop)
            and np.isfinite(data[0].values[column : column + 1]).any()
        ):
            raise FormatError(f"line {header.line}: '{name[:30]}' is not a wavenumber. Correct it; {PLAIN_NUMBERS}.")
    return arrange(spectra, header.values[span], data, others, labels)


def arrange(
    spectra: np.ndarray, axis: np.ndarray, data: list[Row], others: dict[int, str], labels: dict
) -> xr.DataArray:
    """Use the columns beside the spectra: x and y make a map, time a series, and text names the spectra."""

    def numbers(column: int) -> np.ndarray:
        return np.array([row.values[column] if column < row.values.size else np.nan for row in data])

    def find(word: str) -> tuple[np.ndarray, str] | None:
        for column, name in others.items():
            if match := re.fullmatch(POSITION.format(word), name.lower()):
                broken = ~np.isfinite(numbers(column))
                if broken.any() and word != "time":
                    raise FormatError(
                        f"line {data[int(broken.argmax())].line}: its {name} is no number. Correct it; {PLAIN_NUMBERS}."
                    )
                return None if broken.any() else (numbers(column), match["unit"] or "")
        return None

    x, y, time = find("x"), find("y"), find("time")
    if not (x and y) and others.get(0) == others.get(1) == "" and np.isfinite([numbers(0), numbers(1)]).all():
        x, y = (numbers(0), ""), (numbers(1), "")
    texts = [c for c in others if any(c < row.is_text.size and row.is_text[c] for row in data)]
    titles = np.array([row.cells[texts[0]] if texts[0] < row.width else "" for row in data]) if texts else None

    def build(chosen: np.ndarray) -> xr.DataArray:
        part = spectra if chosen.all() else spectra[chosen]
        coords = {} if titles is None else {"label": ("spectrum", titles[chosen])}
        if not (x and y):
            single = chosen.sum() == 1
            return measurement(part[0] if single else part, axis, coords={} if single else coords, **labels)
        scale = micrometres_per(x[1])
        at = [position[0][chosen] * (scale or 1) for position in (x, y)]
        return from_points(part, axis, *at, position_attrs={"units": "um"} if scale else {}, coords=coords, **labels)

    if time is None or np.ptp(time[0]) == 0:
        return build(np.ones(len(data), bool))
    moments, counts = np.unique(time[0], return_counts=True)
    if np.ptp(counts) or (x and y and counts[0] == 1):  # each point has its own time: one frame
        return build(np.ones(len(data), bool))
    scale = seconds_per(time[1])
    frames = xr.concat(
        [build(time[0] == moment) for moment in moments], "time", join="override", coords="minimal", compat="override"
    )
    return frames.assign_coords(time=("time", moments * (scale or 1), {"units": "s"} if scale else {}))
