"""A result or a study, from its store or as it was returned."""

import xarray as xr

from hyperfringe.errors import HyperfringeError
from hyperfringe.store.locations import PathLike, absolute
from hyperfringe.store.results import open_store


def as_result(result: xr.Dataset | PathLike) -> xr.Dataset:
    opened = result if isinstance(result, xr.Dataset) else open_store(absolute(result))
    if not (is_run(opened) or is_study(opened)):
        name = "result" if opened is result else result
        raise HyperfringeError(f"{name}: it is not the result of a run. Make one with 'hyperfringe run'.")
    return opened


def is_run(stored: xr.Dataset) -> bool:
    return "recipe" in stored.attrs and "uncorrected" in stored


def is_study(stored: xr.Dataset) -> bool:
    return "samples" in stored.attrs and "sample" in stored.dims
