"""Spectra in columns, one of which is the axis."""

import math
import re
from dataclasses import replace

import numpy as np
import xarray as xr

from hyperfringe.errors import suggest, warn
from hyperfringe.io.parsing.measurement import FormatError, measurement
from hyperfringe.io.parsing.text.margins import matrix, notes_around
from hyperfringe.io.parsing.text.table import PLAIN_NUMBERS, Row
from hyperfringe.io.parsing.units import (
    axis_unit_of,
    counts_points,
    is_axis,
    is_foreign_unit,
    quantity_named,
    quantity_of,
)

AXIS_HEADING = re.compile(r"\W*(wave|wellen|wn\b|波|[(\[]?(cm|1/cm|[uµμn]m\b))", re.IGNORECASE)


def data_rows(rows: list[Row]) -> list[Row]:
    """The rows that start with a number, or with an empty cell and a number."""
    wide = (row for row in rows if row.width > 1 and not row.is_text[0])
    return [row for row in wide if math.isfinite(row.values[0]) or math.isfinite(row.values[1])]


def column_layout(rows: list[Row]) -> tuple[list[Row], int] | None:
    """The data rows and the axis's column, if there is one."""
    data = data_rows(rows)
    if data and not data[0].first and sum(not row.first for row in data) == 1:
        above = [row for row in rows if row.line < data[0].line and row.width == data[0].width]
        is_headed = any(AXIS_HEADING.match(row.first) or row.is_text[:2].all() for row in above)
        is_like_the_next = len(data) > 1 and _decimals(data[0]) == _decimals(data[1]) > 1
        are_times = _is_whole(data[0]) and not any(map(_is_whole, data[1:3]))  # or doses
        if (is_headed or is_like_the_next) and not are_times:
            raise FormatError(
                f"line {data[0].line}: its wavenumber is missing. Complete it or, if it holds headings, remove it."
            )
        data = data[1:]  # numbered columns under an empty corner
    elif len(data) > 2 and list(filter(None, data[0].cells)) == list(map(str, range(max(2, data[0].numbers)))):
        rows[:] = [row for row in rows if row is not data[0]]  # as pandas heads columns that have no names
        data = data[1:]
    elif _starts_with_times(data):
        rows[:] = [replace(row, first="#") if row is data[0] else row for row in rows]  # a comment, to ``matrix``
        data = data[1:]
    if sum(row.numbers > 1 for row in data) < 2:
        return None
    named = [column for column, name in enumerate(_headings(rows, data)) if AXIS_HEADING.match(name)]
    if named and all(row.width > named[0] for row in data):
        return data, named[0]
    first, second = np.array([row.values[:2] for row in data]).T
    most = max(row.numbers for row in data)
    if is_axis(second) and (np.isnan(first).all() or (counts_points(first) and most > 2 and second.max() > 100)):
        return data, 1
    return (data, 0) if is_axis(first[np.isfinite(first)]) or most == 2 else None


def from_columns(rows: list[Row], data: list[Row], column: int, variable: str | None) -> xr.DataArray:
    width = max(column + 1, *(row.width if row.numbers == row.width else _last_number(row) + 1 for row in data))
    _refuse_lost_rows(rows, data, column)
    table = matrix(rows, data, slice(0, width)).T
    axis, names = np.array([row.values[column] for row in data]), (_headings(rows, data) + [""] * width)[:width]
    idle = [np.array_equal(values, table[column]) or np.isnan(values).all() for values in table]  # as in x, y, x, y
    idle[0] |= counts_points(table[0]) and width > 2
    chosen = [i for i in range(width) if not idle[i] and variable in (None, names[i])]
    if not chosen:
        raise FormatError(f"it has no column '{variable}' of spectra. {suggest(variable, names)}")
    # Among many columns, "A" and "T" are more likely samples than quantities.
    telling = [i for i in chosen if len(chosen) == 1 or len(names[i].partition(" ")[0]) > 2 or "%" in names[i]]
    kinds = {i: quantity_named(names[i]) for i in telling}
    labelled, titles = [i for i in chosen if kinds.get(i)], [names[i] for i in chosen]
    quantities = [str(kinds[i]) for i in labelled]
    is_mixed = len(set(map(quantity_of, set(quantities)))) > 1
    if is_mixed or any(AXIS_HEADING.match(names[i]) and is_axis(table[i]) for i in chosen):
        raise FormatError(
            f"its columns hold different quantities or axes. Set variable to one of: {', '.join(titles[:10])}."
        )

    if 0 < len(labelled) < len(chosen):
        others = ", ".join(names[i] for i in chosen if i not in labelled)[:100]
        warn(f"Only the columns headed as {kinds[labelled[0]]} were read, not {others}. Set variable to read another.")
        chosen, titles = labelled, [names[i] for i in labelled]
    notes = notes_around(rows, data)
    promised = notes.get("npoints", "")
    if promised.isdigit() and int(promised) != axis.size:
        raise FormatError(
            f"its header promises {promised} points, but it holds {axis.size}. It is cut short; copy it again."
        )
    label = notes.get("percent") or next(iter(quantities), None) or notes.get("yunits", "")
    own_unit = axis_unit_of(names[column]) or "wavelength" in names[column].lower() or is_foreign_unit(names[column])
    unit = names[column] if own_unit else notes.get("xunits", "")
    if len(chosen) == 1:
        return measurement(table[chosen[0]], axis, label=label, unit=unit)
    return measurement(
        table[chosen], axis, label=label, unit=unit, coords={"label": ("spectrum", titles)} if any(titles) else {}
    )


def _last_number(row: Row) -> int:
    return int(np.flatnonzero(~np.isnan(row.values))[-1])


def _starts_with_times(data: list[Row]) -> bool:
    """Whether the first row is numbers that head the columns, after a small one that is no part of the axis."""
    if len(data) < 4 or not data[0].values[0] < 100:
        return False
    heads = data[0].values[1 : data[0].numbers]
    if heads.size > 1 and is_axis(heads) and _is_whole(data[0]) and not any(map(_is_whole, data[1:4])):
        return True
    corner, first, second, third = (row.values[0] for row in data[:4])
    return bool(first > 100 and (second < first or first - corner > 2 * max(second - first, third - second)))


def _is_whole(row: Row) -> bool:
    return all(re.fullmatch(r"\d*(?:[.,]0)?", cell) for cell in row.cells[1:])


def _decimals(row: Row) -> int:
    return max(len(re.sub(r"^[^.,]*[.,]?", "", cell)) for cell in row.cells[1:])


def _headings(rows: list[Row], data: list[Row]) -> list[str]:
    """The heading of each column, joined with a row of units under it."""
    width = data[0].width
    above = [row for row in rows if row.line < data[0].line][-2:]
    if above and above[-1].width != width:  # "Wavenumber (cm-1)  Absorbance" between blanks
        words = re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(above[-1].cells).lstrip("#% "))
        return words if len(words) == sum(cell != "" for cell in data[0].cells) else []
    starts = ["wave" in row.first.lower() for row in above if row.width == width]
    if starts == [True, False] and above[0].cells[1]:
        return [" ".join(pair).strip() for pair in zip(above[0].cells, above[1].cells, strict=True)]
    return above[-1].cells if above else []


def _refuse_lost_rows(rows: list[Row], data: list[Row], column: int) -> None:
    """A first row whose wavenumber is spoilt would otherwise pass for a header."""
    above = [row for row in rows if row.line < data[0].line][-1:]
    lost = [row for row in data if not math.isfinite(row.values[column])]
    for row in above:
        numeric = row.width == data[0].width and row.numbers and not row.is_text[1:].any()
        spoilt = re.search(r"\d{3}|^#[A-Z]", row.first) or (not row.first and row.numbers == 1)
        if numeric and spoilt and not AXIS_HEADING.match(row.first):
            lost.append(row)
    if lost:
        cell = lost[0].cells[column][:30]
        raise FormatError(
            f"line {lost[0].line}: '{cell}' is not a wavenumber. Correct or remove the line; {PLAIN_NUMBERS}."
        )
