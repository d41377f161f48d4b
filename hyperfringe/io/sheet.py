"""A sample sheet: a row for each sample, as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from itertools import filterfalse
from pathlib import Path

from hyperfringe.errors import HyperfringeError, one_line, warn
from hyperfringe.io.parsing.decoding import encoding_of, read_text
from hyperfringe.io.parsing.measurement import FormatError

# The headings that mean something to us, the likeliest first. All others are the user's own columns.
ROLES = {
    "file": ("file", "filename", "filepath", "files", "path", "input", "folder"),
    "name": ("name", "samplename", "sample", "sampleid"),
    "background": ("background", "backgroundfile"),
}
SEPARATORS = ",;\t|，"
TITLE_LINES = 20  # that may stand above the headings

Table = list[tuple[int, list[str]]]  # each row's line and cells


@dataclass(frozen=True)
class Row:
    line: int
    file: str  # without a column of files, the name stands for the file
    name: str
    background: str
    columns: dict[str, str]
    shared_names: str = ""  # the heading of the names, if several files have one. They are then among the columns.


def read_sheet(path: Path) -> list[Row]:
    try:
        is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
        rows = _rows(*_headed(_workbook(path) if is_workbook else _readings(read_text(path))))
        if not (is_workbook or (encoding := encoding_of(path)).startswith("utf")):
            warn(f"{path.name}: it was read as {encoding}. If its names look wrong, save it as 'CSV UTF-8'.")
    except FormatError as error:
        raise HyperfringeError(f"{path}: {error}") from None
    except OSError as error:
        raise HyperfringeError(f"{path}: it cannot be read ({one_line(error)}). Check the sheet's name.") from None
    for column in rows[0].columns:
        first: dict[str, str] = {}  # spelling of each value
        for row in rows:
            spelling = unicodedata.normalize("NFC", row.columns[column])
            row.columns[column] = first.setdefault(re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", spelling), spelling)
        likenesses = Counter(map(_likeness, first.values()))
        if alike := sorted(one for one in first.values() if likenesses[_likeness(one)] > 1):
            warn(f"{path.name}: in the column {column}, {' and '.join(alike)} count as different groups.")
    return rows


def _likeness(value: str) -> str:
    """The same for values that may be one, spelt in two ways."""
    letters = "".join(filterfalse(unicodedata.combining, unicodedata.normalize("NFKD", value).casefold()))
    numbers = re.sub(r"\d+([.,]\d+)?", lambda number: f"<{float(number[0].replace(',', '.'))}>", letters)
    return re.sub(r"[ _]|(?<=\w)-(?=\w)|[.,;:]+$", "", numbers)


def _readings(text: str) -> list[Table]:
    """The table under each separator."""
    tables = []
    for separator in SEPARATORS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=False)
        try:
            tables.append([(reader.line_num, cells) for cells in reader])
        except csv.Error:
            continue
    return tables


def _workbook(path: Path) -> list[Table]:
    from openpyxl import load_workbook

    try:
        sheets = load_workbook(path, data_only=True).worksheets
    except OSError:
        raise
    except Exception as error:
        raise FormatError(f"it is not a sound workbook ({one_line(error)}). Save it again, or as CSV.") from None
    for sheet in sheets:
        for merged in list(sheet.merged_cells.ranges):  # one word beside several rows is meant for each
            sheet.unmerge_cells(str(merged))
            for row in range(merged.min_row, merged.max_row + 1):
                sheet.cell(row, merged.min_col, sheet.cell(merged.min_row, merged.min_col).value)
    return [
        list(enumerate((["" if cell is None else str(cell) for cell in row] for row in sheet.values), start=1))
        for sheet in sheets
    ]


def _headed(tables: list[Table]) -> tuple[list[str], Table]:
    """The headings and the rows under them: of all rows that name the files or samples, the one with most headings."""
    found = []
    for table in tables:
        filled = [
            (line, [" ".join(cell.replace("\u200b", "").split()) for cell in cells])
            for line, cells in table
            if "".join(cells).strip()
        ]
        for index, (_, cells) in enumerate(filled[:TITLE_LINES]):
            if {"file", "name"} & set(_roles(cells)):
                found.append((cells, filled[index + 1 :]))
    if not found:
        raise FormatError(
            "it has no column headed 'file' or 'name'. Begin it with a row of headings such as file,name,treatment."
        )
    return max(found, key=lambda headed: sum(map(bool, headed[0])))


def _roles(headings: list[str]) -> dict[str, int]:
    plain = [re.sub(r"[ _#-]", "", heading.lower()) for heading in headings]
    places = {role: [plain.index(word) for word in words if word in plain] for role, words in ROLES.items()}
    return {role: found[0] for role, found in places.items() if found}


def _rows(headings: list[str], table: Table) -> list[Row]:
    roles, named = _roles(headings), [heading.lower() for heading in headings if heading]
    if twice := [heading for heading in named if named.count(heading) > 1]:
        raise FormatError(f"two of its columns are headed '{twice[0]}'. Rename one.")
    rows = []
    for line, cells in table:
        if cells == headings or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[len(headings) :]):
            raise FormatError(
                f"line {line} has more cells than there are headings. Put quotes around text with commas."
            )
        cells = cells + [""] * (len(headings) - len(cells))
        file, name, background = (cells[roles[role]] if role in roles else "" for role in ROLES)
        if not (file or name):
            raise FormatError(f"line {line} names no file. Fill that in, or remove the line.")
        own = {heading: cells[i] for i, heading in enumerate(headings) if heading and i not in roles.values()}
        rows.append(Row(line, file or name, name, background, own))
    if not rows:
        raise FormatError("it has headings but no samples. Add a row for each.")
    names = [row.name for row in rows if row.name]
    if "file" in roles and len(set(names)) < len(names):
        return _with_shared_names(rows, headings[roles["name"]])
    return rows


def _with_shared_names(rows: list[Row], heading: str) -> list[Row]:
    """Files of one name are of one replicate. Each of those is named after its file instead."""
    counts = Counter(row.name for row in rows)
    return [
        replace(
            row,
            name=row.name if counts[row.name] == 1 else "",
            columns={heading: row.name} | row.columns,
            shared_names=heading,
        )
        for row in rows
    ]
