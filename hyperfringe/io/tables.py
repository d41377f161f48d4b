"""Results as tidy CSV tables."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import xarray as xr


def as_text(cell: object) -> str:
    """A user's words for a CSV cell. A spreadsheet would run those that start like a formula."""
    text = str(cell)
    if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", text):
        return text
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def unused_heading(heading: str, kind: str, taken: set[str]) -> str:
    """A user's word, with its kind put before it if another column has it."""
    while heading in taken:
        heading = f"{kind} {heading}"
    return heading


def table_text(columns: dict[str, np.ndarray], with_headings: bool = True) -> str:
    """A missing number is an empty cell."""
    cells = []
    for values in columns.values():
        if values.dtype.kind == "f":
            cells.append(np.where(np.isnan(values), "", values.astype(str)).tolist())
        else:
            cells.append([as_text(value) if isinstance(value, str) else value for value in values.tolist()])
    stream = io.StringIO()
    csv.writer(stream).writerows([*[list(map(as_text, columns))] * with_headings, *zip(*cells, strict=True)])
    return stream.getvalue()


def write_results(found: xr.Dataset, path: Path) -> None:
    """One row for each spectrum, or for each point of each spectrum if the results include spectra."""
    sizes = found["k" if "k" in found else "status"].sizes
    fitting = [name for name in (*found.coords, *found.data_vars) if set(found[name].dims) <= set(sizes)]
    numbered = {str(dim): xr.Variable(dim, np.arange(size)) for dim, size in sizes.items() if dim not in found.coords}
    variables = numbered | {str(name): found[name].variable for name in fitting}
    columns = {name: variable.set_dims(dict(sizes)).values.ravel() for name, variable in variables.items()}
    for name, variable in variables.items():
        if "flag_values" in variable.attrs:  # one of several causes, which a table gives in words
            columns[name] = np.array(variable.attrs["flag_meanings"].split())[columns[name]]
    path.write_text(table_text(columns), encoding="utf-8", newline="")
