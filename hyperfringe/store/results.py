"""The Zarr store of results. Arrays are filled a chunk at a time; the root, without which nothing opens, comes last."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr

from hyperfringe._version import __version__
from hyperfringe.errors import HyperfringeError, in_brief, one_line, printable
from hyperfringe.store import files
from hyperfringe.store.failures import explaining_read_errors
from hyperfringe.store.locations import absolute, filesystem, storage_options

FORMAT = 1
FORMAT_KEY = "hyperfringe_format"
_FILL = {"f": np.nan, "u": 1, "i": 0, "b": False}  # a lost chunk of ``status`` reads as flagged


def open_group(location: str) -> zarr.Group:
    filesystem(location)  # says so if the kind of URL is not known
    with explaining_read_errors(location):
        try:
            group = zarr.open_group(location, mode="r", storage_options=storage_options(location))
        except (FileNotFoundError, NotADirectoryError, ValueError) as error:
            raise HyperfringeError(
                f"{location}: no finished Zarr store is there ({type(error).__name__}). Check the name; if a run was "
                "interrupted, repeat its command to finish it."
            ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)  # about stray files beside the arrays
        for name, member in group.members(max_depth=None):
            codecs = {key: value for key, value in member.metadata.to_dict().items() if key != "attributes"}
            if isinstance(member, zarr.Array) and "pickle" in str(codecs).lower():
                raise HyperfringeError(
                    f"{location}: '{name}' is pickled, and could run code. Save it as plain numbers."
                )
    return group


def require_known_format(attrs: Mapping[str, Any], location: str) -> None:
    if attrs.get(FORMAT_KEY, FORMAT) != FORMAT:
        raise HyperfringeError(
            f"{location}: it has store format {attrs[FORMAT_KEY]}, from a later hyperfringe; "
            f"this version reads format {FORMAT}. Upgrade hyperfringe."
        )


def attributes(location: str) -> dict[str, Any]:
    """Empty if no store is there."""
    try:
        return dict(json.loads(files.read(f"{location}/{files.ROOT}") or "")["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}


def is_ours(location: str) -> bool:
    return FORMAT_KEY in attributes(location)


def open_store(location: str) -> xr.Dataset:
    group = open_group(location)
    require_known_format(group.attrs, location)
    require_whole(location, group)
    with explaining_read_errors(location):
        try:
            return xr.open_zarr(location, storage_options=storage_options(location))
        except (FileNotFoundError, ValueError, KeyError) as error:
            message = f"{location}: it is damaged ({one_line(error)}). Restore it, or run again."
            raise HyperfringeError(message) from None


def require_whole(location: str, group: zarr.Group) -> None:
    if FORMAT_KEY in group.attrs and (damaged := _damaged_arrays(location, group)):
        raise HyperfringeError(
            f"{location}: it is damaged: parts of {in_brief(damaged)} are missing. Copy it again, or run again."
        )


def _damaged_arrays(location: str, group: zarr.Group) -> list[str]:
    """Those of a store of ours that lack a chunk, which Zarr would read as missing values without a word."""
    fs, path = filesystem(location)
    with explaining_read_errors(location), warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        sizes = {file[len(path) + 1 :]: details["size"] for file, details in fs.find(path, detail=True).items()}
        members = group.members(max_depth=None)
    damaged = []
    for name, array in members:
        if isinstance(array, zarr.Array) and not name.startswith("learnt/"):  # that can be learnt anew
            # The first release left out the empty chunks of small variables.
            packed = int("verdict" in group.attrs or "samples" in group.attrs)
            least = packed if array.compressors else math.prod(array.chunks) * array.dtype.itemsize
            keys = (f"{name}/{array.metadata.encode_chunk_key(place)}" for place in np.ndindex(array.cdata_shape))
            if array.size and (any(sizes.get(key, 0) < least for key in keys) or not _unpacks(array)):
                damaged.append(name)
    return damaged


def _unpacks(array: zarr.Array) -> bool:
    """Only small arrays are compressed, and only reading shows that one is cut short."""
    try:
        return not array.compressors or array[...] is not None
    except (RuntimeError, ValueError):
        return False


def is_whole(location: str) -> bool:
    try:
        return not _damaged_arrays(location, open_group(location))
    except HyperfringeError:
        return False


def stored_at(inputs: Sequence[str]) -> xr.Dataset | None:
    """The store of ours that the inputs name, if they do."""
    location = absolute(inputs[0])
    with explaining_read_errors(inputs[0]):
        return open_store(location) if len(inputs) == 1 and is_ours(location) else None


def create_array(
    location: str, sizes: Mapping[str, int], chunks: Mapping[str, int], dtype: str, attrs: Mapping[str, Any]
) -> zarr.Array:
    """An array that keeps any chunks already there. Compression would save 7 % and cost most of the speed."""
    files.remove(f"{location}/{files.ROOT}")
    return zarr.create_array(
        location,
        shape=tuple(sizes.values()),
        chunks=tuple(chunks.get(dim, size) for dim, size in sizes.items()),
        dimension_names=list(sizes),
        dtype=dtype,
        fill_value=_FILL[np.dtype(dtype).kind],
        compressors=None,
        attributes=jsonable(attrs),
        storage_options=storage_options(location),
        config={"write_empty_chunks": True},  # so that a chunk's file proves it was written
    )


def whole_chunks(location: str, array: zarr.Array, leading: int) -> set[tuple[int, ...]]:
    """Which chunks are there in full, by their position in the leading dimensions. Broken ones are deleted."""
    fs, path = filesystem(location)
    size, found = math.prod(array.chunks) * array.dtype.itemsize, set()
    for file, details in fs.find(path, detail=True).items():
        key = file[len(path) + 1 :].split("/")
        if key[0] == "c" and all(part.isdigit() for part in key[1:]) and details["size"] == size:
            found.add(tuple(int(part) for part in key[1 : 1 + leading]))
        elif key != ["zarr.json"]:
            fs.rm_file(file)
    return found


def finish(location: str, small: xr.Dataset, attrs: Mapping[str, Any], large: Sequence[str]) -> None:
    """Add the small variables and the root to the ``large`` arrays. Whatever else an earlier attempt left goes."""
    for entry in set(files.entries(location)) - set(large):
        files.remove(f"{location}/{entry}")
    small = small.drop_attrs(deep=False).drop_encoding().compute()
    for name, variable in small.variables.items():
        variable.attrs = jsonable(variable.attrs)
        if variable.dtype.kind == "U":  # Zarr 3 specifies variable-length text only
            small = small.assign_coords({name: variable.astype(object)})
    small.to_zarr(
        location,
        mode="a",
        consolidated=False,
        zarr_format=3,
        write_empty_chunks=True,
        storage_options=storage_options(location),
    )
    add_attributes(location, {FORMAT_KEY: FORMAT, "hyperfringe_version": __version__, **attrs})


def create_group(location: str) -> None:
    zarr.open_group(location, mode="a", zarr_format=3, storage_options=storage_options(location))


def add_attributes(location: str, attrs: Mapping[str, Any]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)  # consolidation is not in the Zarr 3 standard
        root = zarr.open_group(location, mode="r+", use_consolidated=False, storage_options=storage_options(location))
        root.update_attributes(jsonable(attrs))
        zarr.consolidate_metadata(root.store_path)


def jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float) else printable(str(value))
