"""Excel workbooks. A sheet is read as the text table that it would be saved as."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from hyperfringe.errors import warn
from hyperfringe.io.parsing.decoding import in_plain_forms
from hyperfringe.io.parsing.measurement import FormatError, Options
from hyperfringe.io.parsing.text import from_lines


def read(path: Path, options: Options) -> xr.DataArray:
    """``variable`` names a sheet, a column, or both as sheet/column."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(), closing(load_workbook(path, read_only=True, data_only=True)) as book:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts
        sheets, column = {sheet.title: sheet for sheet in book.worksheets}, options.variable
        if (title := (column or "").partition("/")[0]) in sheets:
            sheets, column = {title: sheets[title]}, (column or "")[len(title) + 1 :] or None
        found, refusals = {}, {}
        for title, sheet in sheets.items():
            if (columns := _table_columns(sheet)).stop:
                try:
                    found[title] = from_lines(partial(_lines, sheet, columns), column, separators=["\t"])
                except FormatError as error:
                    refusals[title] = f"in the sheet '{title}', {error}"
        if any(_has_unsaved_formulas(path, title, sheets[title]) for title in found):
            warn(f"{path.name}: some formulas have no saved result, and count as empty. Open it in Excel, and save it.")
    if not found:
        raise FormatError(next(iter(refusals.values()), "its sheets are empty. Save it again."))
    if len(found) > 1:
        raise FormatError(f"several of its sheets hold spectra. Set variable to one of: {', '.join(found)}.")
    title, cube = found.popitem()
    if refusals:
        warn(f"{path.name}: only the sheet '{title}' was read. Set variable to {' or '.join(refusals)} to see why.")
    return cube.assign_attrs(variable=title)


def _lines(sheet: Any, columns: slice) -> Iterator[str]:
    for row in sheet.iter_rows(values_only=True):
        cells = ["" if cell is None else " ".join(str(cell).replace('"', "'").split()) for cell in row[columns]]
        yield in_plain_forms("\t".join(cells + [""] * (columns.stop - columns.start - len(cells)))) + "\n"


def _table_columns(sheet: Any) -> slice:
    """From the first to the last column that holds several cells. What stands alone beside them is a note."""
    sheet.reset_dimensions()  # some programs state a smaller range than they fill
    rows = sheet.iter_rows(values_only=True)
    counts = Counter(column for row in rows for column, cell in enumerate(row) if cell is not None)
    filled = [column for column, count in counts.items() if count > 1]
    first, last = min(filled, default=0), max(filled, default=0)
    while first - 1 in counts:
        first -= 1
    while last + 1 in counts:
        last += 1
    return slice(first, last + 1) if counts else slice(0, 0)


def _has_unsaved_formulas(path: Path, title: str, saved: Any) -> bool:
    """A program that only writes formulas leaves them without results, and they read as empty."""
    from openpyxl import load_workbook

    with closing(load_workbook(path, read_only=True)) as book:
        book[title].reset_dimensions()
        pairs = zip(book[title].iter_rows(values_only=True), saved.iter_rows(values_only=True), strict=True)
        return any(a is not None and b is None for typed, results in pairs for a, b in zip(typed, results, strict=True))
