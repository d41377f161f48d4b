"""What a run has learnt, kept in its store as plain arrays, so that it can be applied to further frames.

The group ``learnt`` has one flat array for each type of number. Its attribute ``tree`` says in JSON how those are cut
up and put into records. Only records of this package are made from it, and no function is ever named or called.
"""

import dataclasses
import hashlib
import json
from collections import defaultdict
from importlib import import_module
from typing import Any

import numpy as np
import zarr

from hyperfringe._version import __version__
from hyperfringe.store import files
from hyperfringe.store.locations import storage_options

GROUP = "learnt"
_HOMES = ("hyperfringe.correction.", "hyperfringe.fitting.", "hyperfringe.uncertainty.")  # of the records


def save_learnt(store: str, learnt: Any) -> None:
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    tree = json.dumps(_described(learnt, parts, {}))
    arrays = {kind: np.concatenate(pieces) for kind, pieces in parts.items()}
    location = f"{store}/{GROUP}"
    files.remove(location)
    for kind, values in arrays.items():
        zarr.create_array(
            f"{location}/{kind}",
            data=values,
            chunks=(max(values.size, 1),),
            dimension_names=[f"{kind}_values"],
            compressors=None,
            config={"write_empty_chunks": True},
            storage_options=storage_options(location),
        )
    attrs = {"version": __version__, "tree": tree, "kinds": list(arrays), "digest": _digest(tree, arrays)}
    zarr.create_group(location, attributes=attrs, storage_options=storage_options(location))


def load_learnt(store: str) -> Any:
    """None unless it is there, whole, and from this version. Records may differ in any other, which must learn anew."""
    location = f"{store}/{GROUP}"
    try:
        attrs = json.loads(files.read(f"{location}/{files.ROOT}") or "")["attributes"]
        arrays = {
            kind: np.asarray(zarr.open_array(f"{location}/{kind}", mode="r", storage_options=storage_options(location)))
            for kind in attrs["kinds"]
            if b"pickle" not in (files.read(f"{location}/{kind}/{files.ROOT}") or b"pickle")
        }
        is_sound = (attrs["version"], attrs["digest"]) == (__version__, _digest(attrs["tree"], arrays))
        return _built(json.loads(attrs["tree"]), arrays) if is_sound else None
    except (ValueError, KeyError, TypeError, AttributeError, ImportError):
        return None


def _digest(tree: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(tree.encode())
    for values in arrays.values():
        digest.update(values.data)
    return digest.hexdigest()


def _fields(kind: type) -> tuple[str, ...]:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return kind._fields if issubclass(kind, tuple) else ()  # type: ignore[attr-defined]


def _described(value: Any, parts: dict[str, list[np.ndarray]], kept: dict[int, Any]) -> Any:
    """``kept`` are the arrays so far, by their identity, since many records hold the same one."""
    kind = type(value)
    if id(value) in kept:
        return kept[id(value)]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        pieces, order = parts[value.dtype.name], "F" if np.isfortran(np.asarray(value)) else "C"
        pieces.append(np.ravel(value, order))  # type: ignore[call-overload]
        end = sum(piece.size for piece in pieces)
        span = [end - value.size, end]
        kept[id(value)] = {"array": value.dtype.name, "span": span, "shape": value.shape, "order": order}
        return kept[id(value)]
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in (list, tuple):
        return {kind.__name__: [_described(item, parts, kept) for item in value]}
    if kind is dict:
        return {"dict": {name: _described(item, parts, kept) for name, item in value.items()}}
    if not (kind.__module__.startswith(_HOMES) and _fields(kind)):
        raise TypeError(f"What is learnt must be records of arrays and numbers, not a {kind.__name__}.")
    fields = {name: _described(getattr(value, name), parts, kept) for name in _fields(kind)}
    return {"record": [kind.__module__, kind.__name__], "fields": fields}


def _built(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return arrays[tree["array"]][slice(*tree["span"])].copy().reshape(tree["shape"], order=tree["order"])[()]
    if "dict" in tree:
        return {name: _built(item, arrays) for name, item in tree["dict"].items()}
    if "record" not in tree:
        items = [_built(item, arrays) for item in tree["list" if "list" in tree else "tuple"]]
        return items if "list" in tree else tuple(items)
    module, name = tree["record"]
    kind = getattr(import_module(module), name) if module.startswith(_HOMES) else object
    if not (kind.__module__.startswith(_HOMES) and isinstance(kind, type) and _fields(kind) == tuple(tree["fields"])):
        raise TypeError("not a record of ours")
    return kind(**{name: _built(item, arrays) for name, item in tree["fields"].items()})
