"""Turn a text file of any usual separator and decimal mark into rows of cells."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hyperfringe.io.decoding import read_text
from hyperfringe.io.measurement import FormatError

_SEPARATORS = ("\t", ";", ",", "|", " ", ":")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "?", "#num!", "#div/0!"}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    values: np.ndarray  # NaN where a cell is missing or is text
    is_text: np.ndarray

    @property
    def numbers(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))


def read_rows(path: Path) -> list[Row]:
    """The rows that hold anything, split by the separator and decimal mark under which most cells are numbers."""
    text = unicodedata.normalize("NFKC", read_text(path))
    lines = enumerate(re.split(r"\r\n|\r|\n", text), start=1)
    filled = [(number, line) for number, line in lines if line.strip(" \t,;|\"'")]
    probes = [line[:2000] for _, line in filled[:: max(1, len(filled) // 60)]]
    dialects = [(separator, decimal) for decimal in ".," for separator in _SEPARATORS]
    separator, decimal = max(dialects, key=lambda dialect: sum(_merit(_row(0, line, *dialect)) for line in probes))
    rows = [_row(number, line, separator, decimal) for number, line in filled]
    if separator == "," and decimal == ".":
        _refuse_split_decimals(rows)
    if len(rows) > 8 and not text[-1].isspace() and rows[-1].numbers > 1:
        _refuse_cut_number(rows)
    return rows


def _refuse_cut_number(rows: list[Row]) -> None:
    """Where a program gave every number the same form, a shorter last one without a line end was cut."""
    forms = [re.sub(r"\d", "0", re.sub(r"^[^.,]*|[-+]", "", row.cells[-1])) for row in rows[-40:]]
    if len(set(forms[:-1])) == 1 and len(forms[-1]) < len(forms[0]):
        raise FormatError(f"its last number, '{rows[-1].cells[-1]}', is cut short. Copy it again, or remove that line.")


def _merit(row: Row) -> float:
    """The characters that a split explains as numbers, less one for each cell it leaves as text."""
    if row.numbers < 2:
        return 0
    return sum(-1 if text else len(cell) + 1 for cell, text in zip(row.cells, row.is_text, strict=True) if cell)


def _row(number: int, line: str, separator: str, decimal: str) -> Row:
    if '"' in line:
        try:
            quoted = line.replace("\t", " ").strip() if separator == " " else line
            cells = next(csv.reader([quoted], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split() if separator == " " else line.split(separator)
    cells = [cell.strip() for cell in cells]
    # With decimal commas a point is not part of a number: "1.234,5" and "1.234" must not pass for 1.234.
    plain = [cell.replace(".", "p").replace(",", ".") for cell in cells] if decimal == "," else cells
    values, is_text = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for column, cell in enumerate(plain):
        try:
            values[column] = float(cell)
            is_text[column] = "_" in cell  # Python reads 1_2 as a number
        except ValueError:
            is_text[column] = cell.lower() not in _MISSING
    values[is_text] = np.nan
    return Row(number, cells, values, is_text)


def _refuse_split_decimals(rows: list[Row]) -> None:
    """Commas as both separator and decimal mark split 400,5,0,12 into four whole numbers."""
    data = [row for row in rows if row.numbers >= 3 and not row.is_text.any()]
    if data and not any("." in cell for row in data for cell in row.cells):
        cells = [cell for row in data for cell in row.cells]
        if any(re.fullmatch(r"0\d.*", cell) for cell in cells) or sum(c in ("0", "-0") for c in cells) > len(cells) / 6:
            raise FormatError(
                f"line {data[0].line} seems to use commas both between columns and as the decimal mark. "
                "Export it with semicolons or tabs between the columns."
            )
