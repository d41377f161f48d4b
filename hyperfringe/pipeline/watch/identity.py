"""Whether a watch goes on with earlier work, and whether a file is a known frame or part of another experiment."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hyperfringe.errors import HyperfringeError, in_brief, quietly
from hyperfringe.io.origins import origins_of
from hyperfringe.io.series import stamp_of
from hyperfringe.io.timing import is_counted, own_times, pattern_of
from hyperfringe.pipeline.choice import choose_recipe
from hyperfringe.pipeline.plan import cropped
from hyperfringe.pipeline.recipe import RECIPES, RecipeLike, file_settings, load_recipe
from hyperfringe.pipeline.run import sample_of
from hyperfringe.pipeline.watch.arrivals import Arrivals
from hyperfringe.pipeline.watch.correcting import Opened
from hyperfringe.pipeline.watch.ledger import Frame, Ledger, blank_frame
from hyperfringe.store import results

NEW = "so this seems to be a new experiment. Choose another name for its result, or begin anew with --overwrite."
LONG_PAUSE = 6 * 3600.0  # seconds
USUAL_STEPS = 3  # such a pause is also longer than so many of the longest so far
BY_THE_SPECTRA = (("mask", "peak"), ("mask", "band"), ("scattering", "enabled"))  # keys that the data may choose


def goes_on(ledger: Ledger, source: dict[str, Any], recipe: RecipeLike | None, settings: Mapping[str, Any]) -> bool:
    """Whether this call would have come to the ledger's recipe, from the same files."""
    name = ledger.choice["name"] if recipe is None else recipe
    if ledger.source not in (None, source) or (recipe is None and name not in RECIPES):
        return False
    stored, frame = load_recipe(ledger.recipe), cropped(blank_frame(ledger.template).expand_dims("time"), [])
    try:
        with quietly():
            asked = choose_recipe(frame, sample_of(frame), name, settings).recipe
    except HyperfringeError:
        return False
    ours, theirs = (one.model_dump() for one in (asked, stored))
    for section, key in BY_THE_SPECTRA if isinstance(name, str) and name in RECIPES else BY_THE_SPECTRA[-1:]:
        if f"{section}.{key}" not in settings:
            ours[section][key] = theirs[section][key]
    for section, key in (name.split(".") for name in file_settings(asked).keys() & file_settings(stored).keys()):
        ours[section][key] = theirs[section][key]  # they may be spelt otherwise, and the source tells
    return ours == theirs


def was_made_from(store: str, folder: Path) -> bool:
    """Or may have been. The ledgers of the first releases do not name their folder, but most stores list its files."""
    found = origins_of(results.attributes(store), store)
    return not found or any(Path(file).parent == folder for file in found)


def of_another_experiment(
    opened: Opened, frames: Sequence[Frame], present: Collection[str], is_resumed: bool
) -> str | None:
    """Why a new file seems to be, if it does."""
    name, patterns = opened.source.name, [pattern_of(frame.name) for frame in frames]
    is_akin = pattern_of(name) in patterns or any(_start(name) == _start(frame.name) for frame in frames)
    if is_resumed and len(set(patterns)) < len(patterns) and not is_akin:
        return f"{name}: it is not named like the frames so far, {NEW} If it is a stray file, move it."
    stamps = [*(frame.stamp for frame in frames), stamp_of(opened.cube)]
    seconds = own_times([{key: stamp[key] for key in stamp.keys() & {"acquired"}} for stamp in stamps])
    if seconds is None or not frames or patterns == [pattern_of(name)]:
        return None
    longest = max(LONG_PAUSE, USUAL_STEPS * np.abs(np.diff(seconds[:-1])).max(initial=0))
    alike = [one for one in {*present, *(frame.name for frame in frames)} if pattern_of(one) == pattern_of(name)]
    goes_on_by_name = pattern_of(name) in patterns and is_counted(alike)
    if goes_on_by_name or np.abs(seconds[:-1] - seconds[-1]).min() <= longest:
        return None
    return f"{name}: neither its name nor its time go on from the frames so far, {NEW}"


def _start(name: str) -> str:
    """Up to its first digit."""
    return re.split(r"[0-9]", name)[0]


def has_other_values(frame: Frame, opened: Opened) -> bool:
    """A copy has another fingerprint, but the same content. Ledgers of version 0.1.0 do not record that."""
    return frame.content != opened.content if frame.content else frame.fingerprint != opened.fingerprint


def original_of(opened: Opened, frames: Iterable[Frame], present: Collection[str]) -> Frame | None:
    """The frame of which this file is a copy, or which was renamed to it."""
    name = opened.source.name
    for frame in frames:
        is_renamed = frame.name not in present and frame.fingerprint == opened.fingerprint
        if (is_renamed or pattern_of(frame.name) != pattern_of(name)) and not has_other_values(frame, opened):
            return frame
    return None


def refuse_new_experiment(
    changed: Sequence[tuple[Frame, Opened]],
    replaced: Collection[str],
    frames: Sequence[Frame],
    present: Collection[str],
) -> None:
    """``changed`` frames have other values now. ``replaced`` are all that changed after they were complete."""
    causes = {
        "the files of other frames are gone": any(frame.name not in present for frame in frames),
        "so has the time of measurement": any(
            frame.stamp.get("acquired") != opened.cube.attrs.get("acquired")
            for frame, opened in changed
            if frame.name in replaced
        ),
        "that holds for most of the frames": 2 * len(replaced) > len(frames),
    }
    if changed and (cause := next((words for words, holds in causes.items() if holds), None)):
        raise HyperfringeError(
            f"{in_brief([frame.name for frame, _ in changed])}: the values have changed, and {cause}, {NEW}"
        )


def is_same_experiment(frames: Sequence[Frame], arrivals: Arrivals) -> bool:
    """Whether the folder goes on with these frames, of which some may have been archived."""
    arrivals.poll({frame.name: frame.fingerprint for frame in frames})
    patterns = {pattern_of(frame.name) for frame in frames}
    is_alike = not arrivals.sources or any(pattern_of(name) in patterns for name in arrivals.sources)
    return is_alike and not any(frame.name in arrivals.pending for frame in frames)
