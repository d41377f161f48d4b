"""Missing and packed values, by the conventions of NetCDF and CF."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hyperfringe.io.parsing.measurement import Slices

NETCDF_FILL = 9.969209968386869e36  # what a float that was never written holds


def decoded(read: Callable[[Slices], np.ndarray], attrs: Mapping[str, Any], slices: Slices) -> np.ndarray:
    values = np.asarray(read(slices))
    stored, is_float = values.dtype, values.dtype.kind == "f"
    if stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        values = values.view(stored.str.replace("i", "u"))

    def numbers(key: str) -> np.ndarray:
        """In the array's own type, in which alone they can be equal to its values."""
        given = np.ravel(attrs.get(key, []))
        given = given if given.dtype.kind in "fiu" else np.zeros(0)
        if stored.kind == "i" and values.dtype.kind == "u":
            return np.where(given < 0, given + 2.0 ** (8 * stored.itemsize), given)
        with np.errstate(over="ignore"):
            return given.astype(stored) if is_float else given

    missing = values == stored.type(NETCDF_FILL) if is_float and stored.itemsize >= 4 else np.zeros(values.shape, bool)
    for mark in (*numbers("_FillValue"), *numbers("missing_value")):
        if not np.isnan(mark):
            missing |= values == mark
    for low in (*numbers("valid_min"), *numbers("valid_range")[:1]):
        missing |= values < low
    for high in (*numbers("valid_max"), *numbers("valid_range")[1:]):
        missing |= values > high
    values = np.where(missing, np.nan, values) if missing.any() else values
    if "scale_factor" in attrs or "add_offset" in attrs:
        values = values * float(attrs.get("scale_factor", 1)) + float(attrs.get("add_offset", 0))
    return values
