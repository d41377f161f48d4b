"""Spectra in text: in columns beside their axis, in rows under it, or a value a line, with any header and footer."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
import xarray as xr

from hyperfringe.io.parsing.measurement import FormatError
from hyperfringe.io.parsing.text.columns import column_layout, data_rows, from_columns
from hyperfringe.io.parsing.text.long import HEAD, from_long_table, long_layout
from hyperfringe.io.parsing.text.rows import from_rows, row_layout
from hyperfringe.io.parsing.text.table import PLAIN_NUMBERS, SEPARATORS, Row, read_rows
from hyperfringe.io.parsing.units import axis_unit_of

_GROUPED = re.compile(r"""(?<![\d.,])\d{1,3}(([,' ]\d{3})+\.\d+|([.' ]\d{3})+,\d+|[,.' ]\d{3}(?=["\t;]))""")
_NAMES_ROWS = r"id\b|name|label|sample|spectr|index|n[or]?\b|time|temp"


def from_lines(
    lines: Callable[[], Iterator[str]], variable: str | None, separators: Sequence[str] = SEPARATORS
) -> xr.DataArray:
    """``lines`` gives them anew each time. A long table has too many to be held as rows."""
    if layout := long_layout(list(islice(lines(), HEAD)), separators, variable):
        return from_long_table(lines(), layout)
    rows = read_rows(list(lines()), separators)
    in_columns, in_rows = column_layout(rows), row_layout(rows)
    if in_rows and (not in_columns or _rows_are_spectra(in_columns, *in_rows)):
        return from_rows(rows, *in_rows)
    if in_columns:
        return from_columns(rows, *in_columns, variable)
    raise FormatError(_why_no_spectra(rows))


def _rows_are_spectra(in_columns: tuple[list[Row], int], header: Row, span: slice) -> bool:
    """Both the first row and the first column rise steadily: which is the axis?"""
    data, column = in_columns
    down = np.array([row.values[column] for row in data])
    if column > 1 or header.line > data[0].line or max(row.numbers for row in data) < 3:
        return False
    if span.start == 0:
        return bool(header.values[span].min() > 100 and np.median(down[1:]) < 100)
    if span.start > 1 or axis_unit_of(header.first):
        return span.start > 1
    across_fits, down_fits = header.values[span].min() > 100, down.min() > 100
    if across_fits == down_fits and not re.match(_NAMES_ROWS, header.first.lower()):
        raise FormatError(
            f"both line {header.line} and the first column could be the axis. Write 'wavenumber' in the top left "
            "cell if the spectra are in columns, or 'name' if they are in rows."
        )
    return bool(across_fits or not down_fits)


def _why_no_spectra(rows: list[Row]) -> str:
    data = [row for row in data_rows(rows) if row.numbers > 1]
    if len(data) > 2:
        steps = np.sign(np.diff([row.values[0] for row in data]))
        turn = data[1 + int(np.argmax((steps != np.sign(steps.sum())) | (steps == 0)))]
        return (
            f"no row or column is a steadily rising or falling axis (see line {turn.line}). Put the wavenumbers in "
            "the first column or the first row; in a long table, head the other columns x, y, time or sample."
        )
    for row in rows:
        if grouped := _GROUPED.search(row.text):
            return f"line {row.line}: '{grouped[0]}' has a thousands separator. Export it without; {PLAIN_NUMBERS}."
    return "it holds no table of numbers. Export the spectra as text, with the wavenumbers in the first column."
