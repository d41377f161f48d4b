"""A user's table of a refractive index, also as refractiveindex.info saves it: n and k in turn, by wavelength."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from hyperfringe.errors import HyperfringeError, quietly
from hyperfringe.io.open import open_cube
from hyperfringe.io.parsing.decoding import read_lines
from hyperfringe.io.parsing.measurement import FormatError
from hyperfringe.io.parsing.units import axis_unit_of
from hyperfringe.io.sources import TEXT

LONGEST = 100.0  # um; an axis that stays below it is no wavenumber
OTHER_SIGN = 0.1  # of the highest k, that noise may give it
HIGHEST_N = 10.0


def open_index(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Wavenumber, n and k. A table that is written as n - ik gives the same."""
    nu, n, k = _by_headings(path) or _by_order(path)
    k = k if k.max() >= -k.min() else -k
    if not (np.isfinite(nu + n + k).all() and 1 <= np.median(n) < HIGHEST_N and n.min() > 0):
        raise _refusal(path)
    if k.min() < -OTHER_SIGN * k.max():
        raise HyperfringeError(f"{path}: its k changes sign, which no absorption does. Check that column.")
    return nu, n, np.maximum(k, 0)


def _by_headings(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """None unless it is text with columns that are headed n and k."""
    headings: list[str] = []
    points: dict[str, list[tuple[float, float]]] = {"n": [], "k": []}
    axis = ""
    with suppress(FormatError, OSError):  # the other reading names the cause
        for line in read_lines(Path(path)) if TEXT.has_ending(Path(path)) else ():
            separator = next((sign for sign in ";\t," if sign in line), None)
            cells = [cell.strip(' "#\n').lower() for cell in line.split(separator)]
            if points.keys() & cells:
                headings, axis = cells, next((cell for cell in cells if cell and cell not in points), "")
            elif headings and cells and re.match(r"[-+.]?\d", cells[0]):
                row = dict(zip(headings, map(_number, cells), strict=False))
                for name in points.keys() & headings:
                    points[name].append((row.get(axis, np.nan), row.get(name, np.nan)))
    if not (points["n"] and points["k"]):
        return None
    n, k = (np.array(sorted(points[name])).T for name in "nk")
    if not (np.isfinite(n).all() and np.isfinite(k).all()):
        raise _refusal(path)
    places = np.union1d(n[0], k[0])
    is_length = bool(re.match("wl|wavel|lambda|λ", axis))
    unit = axis_unit_of(axis) or (
        "um" if places[-1] < LONGEST or (is_length and places[0] < LONGEST) else "nm" if is_length else "cm-1"
    )
    if places[-1] < LONGEST if unit == "cm-1" else places[0] <= 0:
        raise _refusal(path)
    nu = places if unit == "cm-1" else {"um": 1e4, "nm": 1e7}[unit] / places
    return nu, np.interp(places, *n), np.interp(places, *k)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _by_order(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        with quietly():
            table = open_cube(path, quantity="absorbance").load()
    except HyperfringeError as error:
        if "axis_unit" not in str(error):
            raise
        raise _refusal(path) from None
    if len(values := table.values.reshape(-1, table.shape[-1])) != 2:
        raise _refusal(path)
    return table["wavenumber"].values, values[0], values[1]


def _refusal(path: str) -> HyperfringeError:
    return HyperfringeError(
        f"{path}: it is no table of a refractive index. Give three columns without gaps, headed wavenumber (or wl, for "
        "micrometres), n and k."
    )
