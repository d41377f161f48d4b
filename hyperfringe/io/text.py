"""Spectra in text: in columns beside their axis, or in rows under it, with any header and footer."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from hyperfringe.errors import suggest
from hyperfringe.io.measurement import FormatError, Options, from_points, measurement
from hyperfringe.io.table import Row, read_rows
from hyperfringe.io.units import axis_unit_of, is_axis, micrometres_per, quantity_of, seconds_per

_POSITION = (
    r"(?:\w+#)?(?:map|pos|position|stage)?[ _.]?{}(?:[ _]?pos(?:ition)?)?(?:[ _/]*[(\[]?(?P<unit>[a-zµμ]+)[)\]]?)?"
)
_COMMENT = ("#", ";", "%", "//", "!")


def read(path: Path, options: Options) -> xr.DataArray:
    rows = read_rows(path)
    in_columns, in_rows = _column_layout(rows), _row_layout(rows)
    if in_rows and (not in_columns or _rows_are_spectra(in_columns, *in_rows)):
        return _from_rows(rows, *in_rows)
    if in_columns:
        return _from_columns(rows, *in_columns, options.variable)
    raise FormatError(_why_no_spectra(rows))


def _data_rows(rows: list[Row]) -> list[Row]:
    """The rows that start with a number and are numbers mostly."""
    return [row for row in rows if np.isfinite(row.values[:2]).any() and not row.is_text[0] and len(row.cells) > 1]


def _column_layout(rows: list[Row]) -> tuple[list[Row], int] | None:
    """The data rows and the axis's column, if one of the first columns is an axis."""
    data = _data_rows(rows)
    if data and np.isnan(data[0].values[0]) and sum(np.isnan(row.values[0]) for row in data) == 1:
        data = data[1:]  # numbered columns under an empty corner
    if sum(row.numbers > 1 for row in data) < 2:
        return None
    first, second = np.array([row.values[:2] for row in data]).T
    counter = first[0] in (0, 1) and (np.diff(first) == 1).all() and max(row.numbers for row in data) > 2
    named = [axis_unit_of(cell) is not None for cell in _column_names(rows, data)[:2]] == [False, True]
    if is_axis(second) and (named or np.isnan(first).all() or (counter and second.max() > 100)):
        return data, 1
    two_columns = max(row.numbers for row in data) == 2
    return (data, 0) if is_axis(first) or (two_columns and np.isfinite(first).all()) else None


def _row_layout(rows: list[Row]) -> tuple[Row, slice] | None:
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


def _rows_are_spectra(in_columns: tuple[list[Row], int], header: Row, span: slice) -> bool:
    """Both the first row and the first column rise steadily: which is the axis?"""
    data, column = in_columns
    down = np.array([row.values[column] for row in data])
    if header.line > data[0].line or max(row.numbers for row in data) < 3:
        return False
    if span.start == 0:
        return bool(header.values[span].min() > 100 and np.median(down[1:]) < 100)
    if span.start > 1 or axis_unit_of(header.cells[0]):
        return span.start > 1
    across_fits, down_fits = header.values[span].min() > 100, down.min() > 100
    if across_fits == down_fits and not header.cells[0]:
        raise FormatError(
            f"both line {header.line} and the first column could be the axis. Write 'wavenumber' in the top left "
            "cell if the spectra are in columns, or 'name' if they are in rows."
        )
    return bool(across_fits or not down_fits)


def _column_names(rows: list[Row], data: list[Row]) -> list[str]:
    """The heading of each column, joined with a row of units under it."""
    width = len(data[0].cells)
    above = [row for row in rows if row.line < data[0].line][-2:]
    if above and len(above[-1].cells) != width:  # "Wavenumber (cm-1)  Absorbance" between blanks
        words = re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(above[-1].cells).lstrip("#% "))
        filled = int(np.count_nonzero([cell != "" for cell in data[0].cells]))
        return words if len(words) == filled else []
    if len(above) == 2 and len(above[0].cells) == width and all(above[0].cells) and all(above[1].cells):
        is_units = axis_unit_of(above[1].cells[0]) and "wave" not in above[1].cells[0].lower()
        if is_units and "wave" in above[0].cells[0].lower():
            return [" ".join(pair) for pair in zip(above[0].cells, above[1].cells, strict=True)]
    return above[-1].cells if above else []


def _from_columns(rows: list[Row], data: list[Row], column: int, variable: str | None) -> xr.DataArray:
    width = max(int(np.flatnonzero(~np.isnan(row.values))[-1]) + 1 for row in data)
    if all(np.isnan(row.values[column + 1 :]).all() for row in data) and column == 1:
        table = _matrix(rows, data, slice(0, 2))[:, ::-1]  # the values come first, then the axis
        names = _column_names(rows, data)[1::-1]
    else:
        table = _matrix(rows, data, slice(column, width))
        names = _column_names(rows, data)[column:width]
    names += [""] * (table.shape[1] - len(names))
    axis, spectra, titles = table[:, 0], table[:, 1:].T, names[1:]
    repeats = [np.array_equal(spectrum, axis) for spectrum in spectra]  # x, y, x, y, ...
    chosen = [i for i, title in enumerate(titles) if not repeats[i] and variable in (None, title)]
    if not chosen:
        raise FormatError(f"it has no column '{variable}' of spectra. {suggest(variable, titles)}")
    spectra, titles = spectra[chosen], [titles[i] for i in chosen]
    quantities = {quantity_of(title) for title in titles if len(title) > 2 or len(titles) == 1 or "%" in title}
    if len(quantities - {None}) > 1:
        raise FormatError(f"its columns hold different quantities. Set variable to one of: {', '.join(titles[:10])}.")

    notes = _notes(rows, data)
    promised = notes.get("npoints", "")
    if promised.isdigit() and int(promised) != axis.size:
        raise FormatError(
            f"its header promises {promised} points, but it holds {axis.size}. It is cut short; copy it again."
        )
    label = notes.get("percent") or next(iter(quantities - {None}), None) or notes.get("yunits", "")
    unit = names[0] if axis_unit_of(names[0]) or "wavelength" in names[0].lower() else notes.get("xunits", "")
    if len(spectra) == 1:
        return measurement(spectra[0], axis, label=label, unit=unit)
    return measurement(
        spectra, axis, label=label, unit=unit, coords={"label": ("spectrum", titles)} if any(titles) else {}
    )


def _from_rows(rows: list[Row], header: Row, span: slice) -> xr.DataArray:
    below = [row for row in rows if row.line > header.line]
    data = [row for row in below if row.numbers > 1 and not row.cells[0].startswith(_COMMENT[:1])]
    if not data:
        raise FormatError(f"no spectrum follows the axis in line {header.line}. Export it again.")
    blank = [row for row in below if data[0].line < row.line and not row.is_text[span].any()]
    data = sorted({row.line: row for row in data + [r for r in blank if len(r.cells) >= span.stop]}.values(), key=_line)
    names = list(header.cells)
    extra = Counter(row.numbers for row in data).most_common(1)[0][0] - header.numbers
    longer = len(data[0].cells) - len(header.cells)
    if longer > 0 and (extra >= longer or data[0].is_text[:longer].all()):  # blanks swallowed the empty headings
        names, axis_at = [""] * longer + names, slice(span.start + longer, span.stop + longer)
    else:
        axis_at = span
    spectra = _matrix(below, data, axis_at)
    if wider := [row for row in data if not np.isnan(row.values[len(names) :]).all()]:
        raise FormatError(
            f"line {wider[0].line} has more values than the axis in line {header.line}. Remove the extra."
        )

    notes = _notes(rows, [header, *data])
    corner = header.cells[0] if span.start == 1 else ""
    labels = {"label": notes.get("percent") or notes.get("yunits", ""), "unit": notes.get("xunits") or corner}
    others = {column: names[column] for column in range(len(names)) if not axis_at.start <= column < axis_at.stop}
    return _arrange(spectra, header.values[span], data, others, labels)


def _arrange(
    spectra: np.ndarray, axis: np.ndarray, data: list[Row], others: dict[int, str], labels: dict
) -> xr.DataArray:
    """Use the columns beside the spectra: x and y make a map, time a series, and text names the spectra."""

    def numbers(column: int) -> np.ndarray:
        return np.array([row.values[column] if column < row.values.size else np.nan for row in data])

    def find(word: str) -> tuple[np.ndarray, str] | None:
        for column, name in others.items():
            match = re.fullmatch(_POSITION.format(word), name.lower())
            if match and np.isfinite(numbers(column)).all():
                return numbers(column), match["unit"] or ""
        return None

    x, y, time = find("x"), find("y"), find("time")
    if not (x and y) and others.get(0) == others.get(1) == "" and np.isfinite([numbers(0), numbers(1)]).all():
        x, y = (numbers(0), ""), (numbers(1), "")
    texts = [c for c in others if any(c < row.is_text.size and row.is_text[c] for row in data)]
    titles = np.array([row.cells[texts[0]] if texts[0] < len(row.cells) else "" for row in data]) if texts else None

    def build(chosen: np.ndarray) -> xr.DataArray:
        coords = {} if titles is None else {"label": ("spectrum", titles[chosen])}
        if not (x and y):
            single = chosen.sum() == 1
            return measurement(
                spectra[chosen][0] if single else spectra[chosen], axis, coords={} if single else coords, **labels
            )
        scale = micrometres_per(x[1])
        at = [position[0][chosen] * (scale or 1) for position in (x, y)]
        return from_points(
            spectra[chosen], axis, *at, position_attrs={"units": "um"} if scale else {}, coords=coords, **labels
        )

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


def _line(row: Row) -> int:
    return row.line


def _matrix(rows: list[Row], data: list[Row], span: slice) -> np.ndarray:
    """The data's numbers. Nothing that might be data is passed over in silence."""
    lines = {row.line for row in data}
    for row in rows:
        if row.line in lines:
            if row.is_text[span].any():
                cell = row.cells[span][int(np.argmax(row.is_text[span]))]
                raise FormatError(f"line {row.line}: '{cell[:30]}' is not a number. Correct it, or leave it empty.")
            if len(row.cells) < span.stop:
                raise FormatError(
                    f"line {row.line} has {len(row.cells)} columns, not {span.stop}. Complete or remove it."
                )
        elif not row.cells[0].startswith(_COMMENT) and (
            data[0].line < row.line < data[-1].line or _resembles(row, data)
        ):
            raise FormatError(
                f"line {row.line}: '{' '.join(row.cells)[:40]}' is not a full row of plain numbers. Correct or remove "
                "it; numbers take one kind of decimal mark and no thousands separator."
            )
    return np.array([row.values[span] for row in data])


def _resembles(row: Row, data: list[Row]) -> bool:
    """Whether a row beside the data is a broken data row and not a header or footer."""
    digits = all(re.fullmatch(r"[-+]?\d[\d.,' eE+-]*|", cell) for cell in row.cells)
    dated = re.match(r"\d{1,4}[-.]\d\d?[-.]\d{2,4}\b", row.cells[0])
    return bool(
        digits and not dated and row.cells[0] and (row.line > data[-1].line or len(row.cells) == len(data[0].cells))
    )


def _notes(rows: list[Row], data: list[Row]) -> dict[str, str]:
    """What header and footer say about the data, under JCAMP's names."""
    keys = {
        "xunits": r"x ?-?(units?|axis|label)|abscissa",
        "yunits": r"y ?-?(units?|axis|label)|ordinate|quantity",
        "npoints": r"npoints",
    }
    lines = {row.line for row in data}
    notes: dict[str, str] = {}
    for row in (row for row in rows if row.line not in lines):
        text = " ".join(row.cells).lstrip("#; ")
        for name, pattern in keys.items():
            if match := re.match(rf"(?:{pattern})[\s:=,;]+(.+)", text, re.IGNORECASE):
                notes.setdefault(name, match[match.re.groups].strip(" ,;"))
        if match := re.search(r"(?:^|[\s,;:=])(%[TR])$", text.rstrip(" ,;")):
            notes["percent"] = match[1]
    if quantity_of(notes.get("yunits", "")) == "absorbance":
        notes.pop("percent", None)
    return notes


def _why_no_spectra(rows: list[Row]) -> str:
    data = [row for row in _data_rows(rows) if row.numbers > 1]
    if len(data) > 2:
        steps = np.sign(np.diff([row.values[0] for row in data]))
        turn = data[1 + int(np.argmax((steps != np.sign(steps.sum())) | (steps == 0)))]
        return (
            f"no row or column is a steadily rising or falling axis (see line {turn.line}). Put the wavenumbers in "
            "the first column, or in the first row."
        )
    return "it holds no table of numbers. Export the spectra as text, with the wavenumbers in the first column."
