"""From what a file holds to absorbance on a wavenumber axis."""

import re
from functools import partial

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, as_cube, axis_of, learn
from hyperfringe.errors import HyperfringeError, warn
from hyperfringe.io.parsing.units import axis_unit_of, counts_points, is_foreign_unit, may_be_micrometres, quantity_of
from hyperfringe.status import ARBITRARY

AXIS_UNITS = ("cm-1", "um", "nm")
FRACTIONS = {"transmittance": "%T", "reflectance": "%R"}
HIGHEST_ABSORBANCE = 8.0  # no spectrometer measures more, so larger values are something else
HIGHEST_FRACTION = 2.0  # a ratio against a substrate can pass 1, but not this
LOWEST_END = 20.0  # cm-1, of an axis
NO_AXIS = "Save the spectra with their wavenumbers: as text in the first column or row, or else as 'wavenumber'."


def in_wavenumbers(cube: xr.DataArray, axis_unit: str | None, name: str) -> xr.DataArray:
    axis, label = axis_of(cube), cube.attrs.get("axis_unit", "")
    unit = axis_unit or axis_unit_of(label)
    span = f"{np.nanmin(axis):g} to {np.nanmax(axis):g}" if np.isfinite(axis).any() else "nothing"
    if unit is None:
        if is_foreign_unit(label) or re.search("wavelength|lambda", label.lower()):
            raise HyperfringeError(f"{name}: its axis, '{label}', is not in cm-1, um or nm. If it is, set axis_unit.")
        if counts_points(np.sort(axis)) or not 100 < np.nanmax(axis, initial=0) <= 50_000:
            cure = "If they are micrometres, set axis_unit to um." if may_be_micrometres(np.unique(axis)) else NO_AXIS
            raise HyperfringeError(f"{name}: its axis has no unit, and {span} does not look like wavenumbers. {cure}")
    elif unit == "cm-1" and axis_unit is None and np.nanmax(axis, initial=0) < LOWEST_END:
        raise HyperfringeError(
            f"{name}: its axis of {span} cm-1 is not in the infrared. If it was written with a thousands separator, as "
            "in 1,250 or 1.250, export it without."
        )
    elif unit != "cm-1":
        if not (axis > 0).all():
            raise HyperfringeError(f"{name}: its wavelengths in {unit} are not all positive. Check axis_unit.")
        axis = (1e4 if unit == "um" else 1e7) / axis
    return as_cube(cube.assign_coords({WAVENUMBER: (WAVENUMBER, axis, {"units": "cm-1"})}), name)


def find_quantity(cube: xr.DataArray, chosen: str | None, fallback: str | None, name: str) -> str:
    """The user's word, or else the file's, or else ``fallback``; with none of these, absorbance if it looks like it."""
    quantity = chosen or quantity_of(cube.attrs.get("label", "")) or fallback
    if quantity in ("interferogram", "kubelka-munk"):
        raise HyperfringeError(
            f"{name}: it holds {quantity} data. Export absorbance, or set quantity if that is wrong."
        )
    if quantity == "single-beam" or (chosen and chosen not in FRACTIONS) or cube.attrs.get("units") == ARBITRARY:
        return str(quantity)
    low, middle, high, top = learn(partial(_percentiles, (2, 50, 80, 98)), cube, patches=4)
    is_like_a_ratio = middle > 0.3 and top - middle <= 2 * (middle - low)
    is_a_letter = "variable" in cube.attrs and len(cube.attrs.get("label", "")) == 1
    if quantity in FRACTIONS and is_a_letter and not (chosen or is_like_a_ratio):
        quantity = None  # an array's name of one letter may mean anything
    if quantity in FRACTIONS and high > HIGHEST_FRACTION:
        warn(f"{name}: its {quantity} reaches {high:.3g}, so it was read as a percentage.")
        return FRACTIONS[quantity]
    fraction_as_percent = quantity in FRACTIONS.values() and middle > 0.3 and top < 1.05
    if fraction_as_percent or (quantity == "absorbance" and high > HIGHEST_ABSORBANCE):
        warn(f"{name}: it says {quantity}, and was read so, but {high:.3g} is an odd value for that. Check quantity.")
    if quantity is not None:
        return quantity
    if high > HIGHEST_ABSORBANCE:
        raise HyperfringeError(
            f"{name}: it has no label, and values around {high:.3g} look like %T, not absorbance. "
            "Set quantity to %T, %R, single-beam or absorbance."
        )
    hanging = low >= 0 and 0.3 < middle < 1.1 and high < 1.2 and middle - low > 2 * (top - middle)
    doubt = "Its bands point down, so it may be transmittance: if so," if hanging else "If that is wrong,"
    warn(f"{name}: it does not say what its values are, so absorbance was assumed. {doubt} set quantity.")
    return "absorbance"


def to_absorbance(cube: xr.DataArray, quantity: str, name: str) -> xr.DataArray:
    """-log10 of the light that is left. Where none is, the result is NaN, which flags the pixel later."""
    if quantity == "absorbance":
        return cube
    full = 100.0 if quantity.startswith("%") else 1.0
    if cube.chunks is not None:
        return cube.copy(data=cube.data.map_blocks(_negative_log, full, meta=cube.data._meta))
    if dark := int((cube.values <= 0).sum()):
        warn(f"{name}: {dark} of its values are zero or negative and have no absorbance. They are kept as missing.")
    return cube.copy(data=_negative_log(cube.values, full))


def _negative_log(values: np.ndarray, full: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(values > 0, -np.log10(values.astype(float) / full), np.nan).astype(np.float32)


def _percentiles(levels: tuple[float, ...], sample: np.ndarray) -> np.ndarray:
    values = sample[np.isfinite(sample) & (sample != 0)]
    return np.percentile(values.astype(float), levels) if values.size else np.zeros(len(levels))
