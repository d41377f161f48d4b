"""What a watch has done so far. It is one file, replaced whole, so a kill at any moment leaves a true account.

<job>/ledger.json      what was learnt from which frames, and where each corrected frame lies
<job>/parts/<id>/      what was learnt, or the arrays of one frame

A finished store has the ledger among its attributes. Its frames are then used where they lie.
"""

import json
import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hyperfringe.io.paths import natural
from hyperfringe.io.timing import pattern_of
from hyperfringe.store import files, results
from hyperfringe.store.workspace import Workspace

KEY, FILE = "watch", "ledger.json"
FINISHED = ""  # in place of a part's id: it lies in the finished store


@dataclass(frozen=True)
class Frame:
    name: str
    fingerprint: str
    stamp: dict[str, Any]  # its time and the stage's position
    part: str
    index: int  # along the part's time
    mask_pixels: int
    misfit: dict[str, float]
    notes: list[str]
    content: str = ""  # a digest of some of its values


@dataclass(frozen=True)
class Ledger:
    job: str
    revision: int
    base: int | None  # the revision of the finished store that it continues
    recipe: dict[str, Any]
    choice: dict[str, Any]
    notes: list[str]
    template: dict[str, Any]  # a frame without its values
    blank: float  # the share of the first frames' values that are missing or zero
    learnt_part: str
    learnt_from: list[str]
    may_learn_again: bool  # since no sample has been in view yet
    frames: list[Frame] = field(default_factory=list)  # in natural order
    gaps: list[str] = field(default_factory=list)  # the names of frames that are missing among them
    source: dict[str, Any] | None = None  # the folder, its pattern, and the records of the files that the recipe names

    def with_frames(self, frames: list[Frame]) -> "Ledger":
        return replace(self, frames=sorted(frames, key=lambda frame: natural(frame.name)))

    def with_gaps(self, others: Iterable[str]) -> "Ledger":
        """Of the ``others`` in the folder, those count that are named like the frames but for their numbers."""
        taken = {frame.name for frame in self.frames}
        patterns = {pattern_of(name) for name in taken}
        return replace(
            self, gaps=sorted(name for name in {*self.gaps, *others} - taken if pattern_of(name) in patterns)
        )

    def as_finished(self) -> dict[str, Any]:
        frames = [replace(frame, part=FINISHED, index=index) for index, frame in enumerate(self.frames)]
        return asdict(replace(self, frames=frames, learnt_part=FINISHED, base=self.revision))


def new_part() -> str:
    return uuid.uuid4().hex[:12]


def location_of(space: Workspace, part: str) -> str:
    return space.output if part == FINISHED else f"{space.folder}/parts/{part}"


def template_of(frame: xr.DataArray) -> dict[str, Any]:
    described = {"sizes": dict(frame.sizes), "attrs": frame.attrs, "coords": frame.coords.to_dataset().to_dict()}
    return results.jsonable(described)


def blank_frame(template: dict[str, Any]) -> xr.DataArray:
    values = da.zeros(tuple(template["sizes"].values()), dtype=np.float32)
    coords = xr.Dataset.from_dict(template["coords"]).coords
    return xr.DataArray(values, coords, list(template["sizes"]), attrs=template["attrs"])


def commit(space: Workspace, ledger: Ledger) -> Ledger:
    """Parts that it no longer names go."""
    ledger = replace(ledger, revision=ledger.revision + 1)
    files.write(f"{space.folder}/{FILE}", json.dumps(results.jsonable(asdict(ledger))).encode())
    kept = {ledger.learnt_part, *(frame.part for frame in ledger.frames)}
    for part in set(files.entries(f"{space.folder}/parts")) - kept:
        files.remove(location_of(space, part))
    return ledger


def earlier_ledgers(output: str) -> list[Ledger]:
    """Of any job: those of unfinished work first."""
    found = [_unfinished(f"{output}.partial/{entry}") for entry in files.entries(f"{output}.partial")]
    return [ledger for ledger in (*found, _ledger(results.attributes(output).get(KEY))) if ledger]


def finished_ledger(output: str, job: str) -> Ledger | None:
    ledger = _ledger(results.attributes(output).get(KEY))
    return ledger if ledger and ledger.job == job else None


def latest_ledger(space: Workspace, finished: Ledger | None) -> Ledger | None:
    unfinished = _unfinished(space.folder)
    if unfinished is None or (finished and finished.revision >= unfinished.revision):
        return finished
    in_place = finished_ledger(space.output, space.job)
    return unfinished if unfinished.base in (None, in_place and in_place.revision) else finished


def _unfinished(folder: str) -> Ledger | None:
    try:
        return _ledger(json.loads(files.read(f"{folder}/{FILE}") or "null"))
    except ValueError:
        return None


def _ledger(described: Any) -> Ledger | None:
    if not isinstance(described, dict) or "job" not in described:
        return None
    return replace(Ledger(**described), frames=[Frame(**frame) for frame in described["frames"]])
