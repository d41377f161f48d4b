"""Excel workbooks. A sheet is read as the text table that it would be saved as."""

import warnings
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
            if any(line.strip() for line in _lines(sheet)):
                try:
                    found[title] = from_lines(partial(_lines, sheet), column, separators=["\t"])
                except FormatError as error:
                    refusals[title] = f"in the sheet '{title}', {error}"
    if not found:
        raise FormatError(next(iter(refusals.values()), "its sheets are empty. Save it again."))
    if len(found) > 1:
        raise FormatError(f"several of its sheets hold spectra. Set variable to one of: {', '.join(found)}.")
    title, cube = found.popitem()
    if refusals:
        warn(f"{path.name}: only the sheet '{title}' was read. Set variable to {' or '.join(refusals)} to see why.")
    return cube.assign_attrs(variable=title)


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state a smaller range than they fill
    width = 0
    for row in sheet.iter_rows(values_only=True):
        width = max(width, len(row))
        cells = ["" if cell is None else " ".join(str(cell).replace('"', "'").split()) for cell in row]
        yield in_plain_forms("\t".join(cells + [""] * (width - len(row)))) + "\n"
