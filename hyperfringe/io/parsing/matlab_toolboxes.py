"""The structures in which MATLAB's chemometrics toolboxes keep spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hyperfringe.io.parsing.measurement import FormatError
from hyperfringe.io.parsing.units import is_axis


def in_plain_terms(fields: Mapping[str, Any], prefix: str = "") -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The fields with each such structure's axis as numbers beside its spectra; and the labels of those, by path."""
    plain, labels = _as_fields(fields), {}
    if _is_saisir(plain):
        labels[f"{prefix}d"] = [str(label).strip() for label in np.ravel(plain.pop("i", ()))]
        plain["axis"] = _as_numbers(plain.pop("v"), f"{prefix}v")
    elif {"data", "axisscale"} <= plain.keys():  # PLS_Toolbox's DataSet: a row for each mode, the variables' last
        scales = [scale for scale in _cells(plain["axisscale"]) if isinstance(scale, np.ndarray) and scale.ndim == 1]
        fitting = [scale for scale in scales if scale.size == np.shape(plain["data"])[-1] and scale.dtype.kind in "fiu"]
        plain = {"data": plain["data"]} | ({"axis": fitting[-1]} if fitting and is_axis(fitting[-1]) else {})
    for name, value in plain.items():
        if isinstance(value, Mapping) or getattr(getattr(value, "dtype", None), "names", None):
            plain[name], more = in_plain_terms(value, f"{prefix}{name}/")
            labels |= more
    return plain, labels


def _is_saisir(fields: Mapping[str, Any]) -> bool:
    """Data, and a name for each of their variables: the layout of the ME-EMSC and RMieS toolboxes."""
    data, names = fields.get("d"), fields.get("v")
    return isinstance(data, np.ndarray) and isinstance(names, np.ndarray) and data.shape[-1:] == (names.size,)


def _as_fields(value: Any) -> dict[str, Any]:
    """SciPy gives a structure as a mapping, but an object as an array of one record."""
    if isinstance(value, Mapping):
        return dict(value)
    return {name: value[name].item() for name in value.dtype.names} if value.size == 1 else {}


def _cells(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = list(value.flat)
    return [cell for item in value for cell in _cells(item)] if isinstance(value, list) else [value]


def _as_numbers(texts: Any, name: str) -> np.ndarray:
    try:
        return np.array([str(text) for text in np.ravel(texts)], dtype=float)
    except ValueError:
        raise FormatError(f"'{name}' should list the wavenumbers, but holds other text. Correct it.") from None
