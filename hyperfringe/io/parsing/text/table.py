"""Turn text of any usual separator and decimal mark into rows of cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hyperfringe.io.parsing.measurement import FormatError

SEPARATORS = ("\t", ";", ",", "|", " ", ":")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "?", "#num!", "#div/0!"}
PLAIN_NUMBERS = "numbers take one kind of decimal mark, no unit and no thousands separator"


class Dialect(NamedTuple):
    separator: str
    decimal: str


@dataclass(frozen=True, slots=True)
class Row:
    """Its cells are split off on demand: as strings they would take ten times the file's size."""

    line: int
    text: str
    separator: str
    first: str  # cell
    values: np.ndarray  # NaN where a cell is missing or is text
    is_text: np.ndarray
    numbers: int

    @property
    def cells(self) -> list[str]:
        return split(self.text, self.separator)

    @property
    def width(self) -> int:
        return self.values.size


def is_filled(line: str) -> bool:
    return bool(line.strip(" \t\r\n,;|\"'"))


def find_dialect(lines: Sequence[str], separators: Sequence[str] = SEPARATORS) -> Dialect:
    """The separator and decimal mark under which most cells are numbers."""
    probes = [line[:2000] for line in lines[:: max(1, len(lines) // 60)]]
    dialects = [Dialect(separator, decimal) for decimal in ".," for separator in separators]
    return max(dialects, key=lambda dialect: sum(_merit(make_row(0, line, dialect)) for line in probes))


def read_rows(lines: Sequence[str], separators: Sequence[str] = SEPARATORS) -> list[Row]:
    """The rows that hold anything. The lines have their ends."""
    filled = [(number, line) for number, line in enumerate(lines, start=1) if is_filled(line)]
    dialect = find_dialect([line for _, line in filled], separators)
    rows = [make_row(number, line, dialect) for number, line in filled]
    if dialect == (",", "."):
        _refuse_split_decimals(rows)
    if len(rows) > 8 and not lines[-1][-1].isspace() and rows[-1].numbers > 1:
        refuse_cut_number(rows)
    return rows


def refuse_cut_number(rows: list[Row]) -> None:
    """Where a program gave every number the same form, a shorter last one without a line end was cut."""
    forms = [re.sub(r"\d", "0", re.sub(r"^[^.,]*|[-+]", "", row.cells[-1])) for row in rows[-40:]]
    if len(set(forms[:-1])) == 1 and len(forms[-1]) < len(forms[0]):
        raise FormatError(f"its last number, '{rows[-1].cells[-1]}', is cut short. Copy it again, or remove that line.")


def _merit(row: Row) -> float:
    """The characters that a split explains as numbers, less one for each cell it leaves as text."""
    if row.numbers < 2:
        return 0
    return sum(-1 if text else len(cell) + 1 for cell, text in zip(row.cells, row.is_text, strict=True) if cell)


def split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n")
    if '"' in line:
        try:
            quoted = line.replace("\t", " ").strip() if separator == " " else line
            cells = next(csv.reader([quoted], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split() if separator == " " else line.split(separator)
    return list(map(str.strip, cells))


def as_number(cell: str, decimal: str) -> float | None:
    """NaN if it is missing, and None if it is text."""
    # Python reads 1_2 as a number. With decimal commas, "1.234,5" and "1.234" must not pass for 1.234.
    if "_" in cell or (decimal == "," and "." in cell):
        return None
    try:
        return float(cell.replace(",", ".") if decimal == "," else cell)
    except ValueError:
        return np.nan if cell.lower() in MISSING else None


def make_row(number: int, line: str, dialect: Dialect) -> Row:
    cells = split(line, dialect.separator)
    numbers = [as_number(cell, dialect.decimal) for cell in cells]
    values = np.array(numbers, float)
    unknown = np.flatnonzero(np.isnan(values)).tolist()
    is_text = _marks(len(cells), tuple(column for column in unknown if numbers[column] is None))
    return Row(number, line, dialect.separator, cells[0], values, is_text, len(cells) - len(unknown))


@lru_cache(maxsize=16)
def _marks(width: int, columns: tuple[int, ...]) -> np.ndarray:
    """Most rows have text in the same columns, and share one array."""
    return np.isin(np.arange(width), columns)


def _refuse_split_decimals(rows: list[Row]) -> None:
    """Commas as both separator and decimal mark split 400,5,0,12 into four whole numbers."""
    data = [row for row in rows if row.numbers >= 3 and not row.is_text.any()]
    if data and not any("." in row.text for row in data):
        zeros = sum(cell in ("0", "-0") for row in data for cell in row.cells)
        if zeros > sum(row.width for row in data) / 6 or any(re.search(r'(^|,)[ "]*0\d', row.text) for row in data):
            raise FormatError(
                f"line {data[0].line} seems to use commas both between columns and as the decimal mark. "
                "Export it with semicolons or tabs between the columns."
            )
