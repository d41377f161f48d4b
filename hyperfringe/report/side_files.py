"""The files that a run writes beside its store: the report, and the cells as tidy tables."""

from itertools import product

import numpy as np
import xarray as xr

from hyperfringe.analysis.chemogram import UNITS
from hyperfringe.analysis.mean_errors import ENDINGS
from hyperfringe.io.tables import table_text, unused_heading
from hyperfringe.report import page
from hyperfringe.report.sample import Sample

REPORT, CELLS, CELL_SPECTRA = SIDE_FILES = (page.REPORT, "cells.csv", "cell-spectra.csv")
MOST_ROWS = 1_000_000  # what a spreadsheet opens; beyond it the cells' spectra are in the store alone


def side_files(result: xr.Dataset, sample: Sample, name: str) -> dict[str, str]:
    files = {REPORT: page.page(result, sample, name)}
    if "cell" in result.dims:
        files[CELLS] = table_text(cell_columns(result))
        if np.count_nonzero(result["cell_pixels"].values) * result.sizes["wavenumber"] <= MOST_ROWS:
            files[CELL_SPECTRA] = table_text(_spectra(result, *_present(result)))
    return files


def cell_columns(result: xr.Dataset) -> dict[str, np.ndarray]:
    present, keys = _present(result)
    return _with_figures(keys, result, present)


def _present(result: xr.Dataset) -> tuple[tuple[np.ndarray, ...], dict[str, np.ndarray]]:
    """The frames and cells that have a row, by cell, and the columns that say which they are."""
    frames, cells = present = np.nonzero(result["cell_pixels"].values.T)[::-1]
    keys = {"cell": result["cell"].values[cells], "frame": frames}
    keys |= {_headed("time", result["time"]): result["time"].values[frames]} if "time" in result.coords else {}
    return present, keys


def _headed(name: str, variable: xr.DataArray) -> str:
    return f"{name}_{variable.attrs['units']}" if "units" in variable.attrs else name


def _with_figures(keys: dict, result: xr.Dataset, present: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
    plain = {name: result[f"cell_{name}"] for name in ("y", "x", "area", "pixels", "flagged", "at_edge")}
    columns = keys | {_headed(name, variable): variable.values[present] for name, variable in plain.items()}
    labels = {"cell_scores": [f"PC{number + 1}" for number in range(result.sizes.get("component", 0))]}
    taken = {*columns, *(f"{label}{ending}" for label in labels["cell_scores"] for ending in ("", "_std"))}
    for name, kind in {"cell_band_integral": "band", "cell_ratio": "ratio"}.items():
        if name in result:
            labels[name] = _unused(result[result[name].dims[-1]].values.tolist(), kind, taken)
    for name in ("cell_band_integral", "cell_ratio", "cell_scores"):
        if name in result:
            means, spreads = result[name].values[present].T, result[f"{name}_std"].values[present].T
            for heading, mean, spread in zip(labels[name], means, spreads, strict=True):
                columns |= {heading: mean, f"{heading}_std": spread}
    for name, ending in product(("cell_band_integral", "cell_ratio"), ENDINGS):
        if f"{name}_{ending}" in result:
            for heading, errors in zip(labels[name], result[f"{name}_{ending}"].values[present].T, strict=True):
                columns[unused_heading(f"{heading}_{ending}", "band", set(columns))] = errors
    if "cell_band_integral" in result:
        columns[unused_heading("band_units", "band", set(columns))] = np.full(present[0].size, UNITS, object)
    return columns


def _unused(labels: list[str], kind: str, taken: set[str]) -> list[str]:
    """The user's names as headings, which join ``taken``. One that another column has gets its kind put before it."""
    headings = {}
    for label in sorted(labels, key=len):  # so lipid keeps its name, and lipid_std yields
        heading = label
        while {heading, f"{heading}_std"} & taken:
            heading = f"{kind} {heading}"
        headings[label] = heading
        taken |= {heading, f"{heading}_std"}
    return [headings[label] for label in labels]


def _spectra(result: xr.Dataset, present: tuple[np.ndarray, ...], keys: dict) -> dict[str, np.ndarray]:
    nu = result["wavenumber"].values
    columns = {name: np.repeat(values, nu.size) for name, values in keys.items()}
    columns["wavenumber"] = np.tile(nu, present[0].size)
    for ending in ("", "_std", "_error"):
        columns[f"absorbance{ending}"] = result[f"cell_spectrum{ending}"].values[present].ravel()
    return columns
