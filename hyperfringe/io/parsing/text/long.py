"""Long tables, with a line for each value: where it was measured, its wavenumber, and the value itself."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.errors import suggest, warn
from hyperfringe.io.parsing.measurement import FormatError
from hyperfringe.io.parsing.text.columns import AXIS_HEADING
from hyperfringe.io.parsing.text.rows import POSITION, arrange
from hyperfringe.io.parsing.text.table import (
    PLAIN_NUMBERS,
    Dialect,
    Row,
    as_number,
    find_dialect,
    is_filled,
    make_row,
    refuse_cut_number,
    split,
)
from hyperfringe.io.parsing.units import quantity_named

HEAD = 200  # lines, among which the headings must be
MOST_COLUMNS = 16
BATCH = 50_000  # lines
_COMMENT = re.compile(r"#(?![A-Z]+[/!?])")  # and no spreadsheet's error, such as #DIV/0!
_NAMES = r"(sample|spectrum|cell|pixel|file)?[ _]?(id|name|label|number|no)?"
_VALUES = r"values?|intensity|signal"


class Layout(NamedTuple):
    dialect: Dialect
    header: Row
    axis: int
    value: int
    keys: list[int]  # the columns that tell the spectra apart


def long_layout(lines: list[str], separators: Sequence[str], variable: str | None) -> Layout | None:
    """None unless the headings name an axis, and positions, times or names that repeat or hold for all."""
    dialect = find_dialect([line for line in lines if is_filled(line)], separators)
    rows = [make_row(number, line, dialect) for number, line in enumerate(lines, start=1) if is_filled(line)]
    first = next((place for place, row in enumerate(rows) if row.numbers > 1), 0)
    if first == 0 or not rows[first - 1].width == rows[first].width <= MOST_COLUMNS:
        return None
    header, data = rows[first - 1], [row for row in rows[first:] if row.width == rows[first].width]
    if first > 1 and rows[first - 2].width == header.width and any(map(AXIS_HEADING.match, rows[first - 2].cells)):
        joined = (
            f"{name} ({unit.strip('([])')})" if unit else name
            for name, unit in zip(rows[first - 2].cells, header.cells, strict=True)
        )
        header = make_row(header.line, "\t".join(joined), Dialect("\t", "."))  # a row of units under the headings
    names = [name.lower().lstrip("#% ") for name in header.cells]
    axes = [column for column, name in enumerate(names) if AXIS_HEADING.match(name) or name == "nu"]
    pattern = "|".join(
        [_NAMES, *(POSITION.format(word).replace("?P<unit>", "") for word in ("x", "y", "time", "frame"))]
    )
    keys = [column for column, name in enumerate(names) if name and re.fullmatch(pattern, name)]
    keys = [column for column in keys if 2 * len({row.cells[column] for row in data}) <= len(data) or _is_place(names)]
    others = [column for column, name in enumerate(names) if name and column not in axes + keys]
    others = [column for column in others if not data[0].is_text[column]]
    if len(axes) != 1 or not keys or not others:
        return None
    titles = [header.cells[column] for column in others]
    if variable is not None:
        values = [column for column in others if header.cells[column] == variable]
    else:
        telling = [column for column in others if len(names[column]) > 2]  # "a" beside "b" is no absorbance
        values = [c for c in telling if quantity_named(names[c]) or re.fullmatch(_VALUES, names[c])] or others
    repeats = len({row.values[axes[0]] for row in data}) < len(data)
    if len(values) != 1 and not (repeats or _is_place(names)):  # spectra in columns, beside a column that is constant
        return None
    if not values:
        raise FormatError(f"it has no column '{variable}' of values. {suggest(variable, titles)}")
    if len(values) > 1:
        raise FormatError(f"several of its columns could be the values. Set variable to one of: {', '.join(titles)}.")
    return Layout(dialect, header, axes[0], values[0], keys)


def _is_place(names: list[str]) -> bool:
    return all(any(re.fullmatch(POSITION.format(word), name) for name in names) for word in "xy")


def from_long_table(lines: Iterator[str], layout: Layout) -> xr.DataArray:
    spectra: dict[tuple[str, ...], tuple[int, int]] = {}  # by their keys: number and first line
    points: dict[float, int] = {}
    batches = [_numbered(batch, layout, spectra, points) for batch in _batches(lines, layout)]
    count = sum(len(values) for _, _, values in batches)
    if len(spectra) * len(points) > 2 * count:
        raise FormatError("its spectra do not share their wavenumbers. Export them on one axis.")
    table, seen = np.full((len(spectra), len(points)), np.nan, np.float32), np.zeros(len(spectra) * len(points), bool)
    for spectrum, point, values in batches:
        table[spectrum, point], seen[spectrum * np.int64(len(points)) + point] = values, True
    titles = [layout.header.cells[column].lstrip("#% ") for column in layout.keys]
    if seen.sum() < count:
        raise FormatError(
            f"some lines have the same {', '.join(titles)} and wavenumber. Remove them, or add a column 'time' or "
            "'name' that tells them apart."
        )
    if not seen.all():
        warn(f"{np.sum(~seen):,} values of the table have no line, and are kept as missing. Check that it is whole.")
    dialect = Dialect("\t", layout.dialect.decimal)
    beside = [make_row(line, "\t".join(key), dialect) for key, (_, line) in spectra.items()]
    has_time = any(title.lower().startswith("time") for title in titles)
    titles = ["time" if title.lower() == "frame" and not has_time else title for title in titles]
    names = layout.header.cells
    labels = {"label": quantity_named(names[layout.value]) or "", "unit": names[layout.axis]}
    return arrange(table, np.array(list(points)), beside, dict(enumerate(titles)), labels)


def _batches(lines: Iterator[str], layout: Layout) -> Iterator[list[tuple[int, str]]]:
    numbered = (pair for pair in islice(enumerate(lines, start=1), layout.header.line, None) if is_filled(pair[1]))
    while batch := list(islice((pair for pair in numbered if not _COMMENT.match(pair[1])), BATCH)):
        if len(batch) < BATCH:  # the last, whose end may be a footer in words
            while batch and not make_row(*batch[-1], layout.dialect).numbers:
                batch.pop()
        if len(batch) > 8 and not batch[-1][1][-1].isspace():
            refuse_cut_number([make_row(*pair, layout.dialect) for pair in batch[-40:]])
        yield batch


def _numbered(
    batch: list[tuple[int, str]],
    layout: Layout,
    spectra: dict[tuple[str, ...], tuple[int, int]],
    points: dict[float, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's spectrum, point and value. New spectra and points get the next number."""
    which, where, values = [], [], []
    for number, line in batch:
        cells = split(line, layout.dialect.separator)
        if len(cells) != layout.header.width:
            raise FormatError(
                f"line {number} has {len(cells)} columns, not {layout.header.width}. Complete or remove it."
            )
        nu, value = (as_number(cells[column], layout.dialect.decimal) for column in (layout.axis, layout.value))
        if nu is None or value is None or not math.isfinite(nu):
            cell = cells[layout.value if value is None else layout.axis][:30]
            raise FormatError(f"line {number}: '{cell}' is not a number. Correct it; {PLAIN_NUMBERS}.")
        which.append(spectra.setdefault(tuple([cells[column] for column in layout.keys]), (len(spectra), number))[0])
        where.append(points.setdefault(nu, len(points)))
        values.append(value)
    with np.errstate(over="ignore"):
        return np.array(which, np.int32), np.array(where, np.int32), np.array(values, np.float32)
