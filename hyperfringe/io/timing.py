"""The times of a series' frames. A frame that is missing must not shift the later ones in silence."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from hyperfringe.errors import in_brief, warn
from hyperfringe.io.paths import natural

Stamp = dict[str, Any]
JITTER = 0.25  # of the interval, by which an instrument may be early or late
NOT_RISING = "The files' own times do not rise in the order of their names"
MISSING = "A frame is missing after {}. The later frames keep their times."
UNEVEN = (
    "The files' names skip after {}, but the frames were taken as evenly spaced. If one is missing there, the later "
    "times are too early."
)
_NUMBER = re.compile(r"[0-9]+")


def pattern_of(name: str) -> str:
    """The same for names that differ in their numbers alone."""
    return _NUMBER.sub("", name)


def is_counted(names: Sequence[str]) -> bool:
    """Whether a number in them counts by one, with few gaps."""
    return _steps_by_name(sorted(names, key=natural))[1]


def order_by_clock(stamps: Sequence[Stamp], interval: float | None) -> list[int]:
    """The frames' own times overrule their names, as past midnight, if they then bear the interval out."""
    seconds, as_named = own_times(stamps), list(range(len(stamps)))
    if seconds is None or interval is None or len(stamps) < 2 or (order := np.argsort(seconds).tolist()) == as_named:
        return as_named
    if not abs(np.diff(seconds[order]).min() / interval - 1) < JITTER:
        return as_named
    warn(f"{NOT_RISING}, so the frames were put in the order of their times.")
    return order


def timed(turns: np.ndarray, interval: float) -> tuple:
    return "time", interval * turns, {"units": "s"}


def frame_times(stamps: Sequence[Stamp], names: Sequence[str], interval: float | None, missing: Sequence[str]) -> tuple:
    """The files' clocks come first. ``missing`` are the names of frames that are known to be left out."""
    seconds = own_times(stamps)
    is_rising = seconds is not None and bool((np.diff(seconds) > 0).all())
    if interval is None and (is_rising or all("elapsed" in stamp for stamp in stamps)):
        return "time", seconds, {"units": "s"}
    everyone = sorted([*names, *missing], key=natural) if missing else list(names)
    places = np.flatnonzero([name not in missing for name in everyone])
    if interval is None:
        cause = "The files do not say when they were measured" if seconds is None else NOT_RISING
        warn(f"{cause}, so time counts frames. Set interval to the seconds between frames.")
        return "time", _turns_by_name(everyone, places), {"units": "frame"}
    if seconds is not None and is_rising and len(names) > 1:
        steps = np.diff(seconds) / interval
        if np.abs(np.array([steps.min(), np.median(steps), steps.min() / 2]) - 1).min() < JITTER:
            return timed(places[0] + _turns_by_clock(steps, names, np.diff(places)), interval)
        warn(
            f"The files' own times are {np.median(np.diff(seconds)):.4g} s apart, but interval is {interval:g} s, and "
            "was used. Leave it out if their times are those of the measurement."
        )
    elif seconds is not None and np.ptp(seconds):
        warn(f"{NOT_RISING}. The frames were put in the order of the names: check that it is right.")
    return timed(_turns_by_name(everyone, places), interval)


def own_times(stamps: Sequence[Stamp]) -> np.ndarray | None:
    if all("elapsed" in stamp for stamp in stamps):
        return np.array([stamp["elapsed"] for stamp in stamps], float)
    try:
        moments = [datetime.fromisoformat(stamp["acquired"]) for stamp in stamps]
    except (KeyError, ValueError):
        return None
    seconds = np.array([(moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() for moment in moments])
    return seconds - seconds[0]


def _turns_by_clock(steps: np.ndarray, names: Sequence[str], known: np.ndarray) -> np.ndarray:
    """In intervals, and whole if all nearly are."""
    turns = np.r_[0, np.cumsum(steps)]
    if np.abs(turns - np.round(turns)).max() > JITTER:
        warn("The files' own times do not keep to the interval, and were used in its place.")
        return turns
    if (skips := np.flatnonzero(np.diff(np.round(turns)) > known)).size:
        warn(MISSING.format(in_brief([names[place] for place in skips.tolist()])))
    return np.rint(turns)


def _turns_by_name(everyone: Sequence[str], places: np.ndarray) -> np.ndarray:
    """Where the frames at these ``places`` stood in the series. Only a number that counts by one tells of a gap."""
    steps, is_counter = _steps_by_name(everyone)
    if (skips := np.flatnonzero(steps > 1)).size:
        where = in_brief([everyone[place] for place in skips.tolist()])
        warn(MISSING.format(where) if is_counter else UNEVEN.format(where))
    return np.r_[0, np.cumsum(steps)][places] if is_counter else places.astype(float)


def _steps_by_name(names: Sequence[str]) -> tuple[np.ndarray, bool]:
    """By the number in them that rises most evenly, in units of its usual step; and whether that is a counter.

    Names of another pattern than most lie one step from their neighbours.
    """
    patterns = list(map(pattern_of, names))
    usual, _ = Counter(patterns).most_common(1)[0]
    alike = np.flatnonzero([pattern == usual for pattern in patterns])
    found = [list(map(float, _NUMBER.findall(names[place]))) for place in alike.tolist()]
    columns = list(np.array(found).T) if len(set(map(len, found))) == 1 else []
    if len(columns) == 1 and alike[0] == 1 and not _NUMBER.search(names[0]) and 0 < columns[0][0] <= len(names):
        alike, columns = np.r_[0, alike], [np.r_[min(columns[0][0] - 1, 1), columns[0]]]  # it is number 0 or 1
    readings = [(numbers, True) for numbers in columns] + [(_as_time_of_day(numbers), False) for numbers in columns]
    rising = [(np.diff(numbers), is_plain) for numbers, is_plain in readings if (np.diff(numbers) > 0).all()]
    steps = np.ones(len(names) - 1)
    if not rising or alike.size < 2:
        return steps, False
    rises, is_plain = min(rising, key=lambda reading: np.round(reading[0] / reading[0].min()).sum())
    steps[alike[1:] - 1] = np.maximum(np.round(rises / rises.min()) - np.diff(alike) + 1, 1)
    # With most frames missing, the numbers may mean something else.
    return steps, bool(is_plain and rises.min() == 1 and steps.sum() <= 2 * steps.size)


def _as_time_of_day(numbers: np.ndarray) -> np.ndarray:
    """Such as 1045 or 104500, in its smallest unit."""
    return numbers % 100 + 60 * (numbers // 100 % 100) + 3600 * (numbers // 10000)
