"""Wavenumber intervals."""

from collections.abc import Sequence

import numpy as np

from hyperfringe.errors import HyperfringeError

Region = tuple[float, float]
RegionsLike = Sequence[float] | Sequence[Sequence[float]] | np.ndarray | None


def as_regions(value: RegionsLike, name: str) -> list[Region]:
    """One pair or a list of pairs, in either order, as a list of (low, high)."""
    if value is None:
        return []
    try:
        pairs = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pairs = np.array(np.nan)
    if pairs.size == 0:
        return []
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or np.isnan(pairs).any() or (np.diff(pairs) == 0).any():
        raise HyperfringeError(
            f"{name}: {value!r} is not a region. Give two different wavenumbers, such as [1766, 2790], "
            "or a list of such pairs."
        )
    return [(float(low), float(high)) for low, high in np.sort(pairs.reshape(-1, 2))]


def in_regions(wavenumber: np.ndarray, regions: Sequence[Region]) -> np.ndarray:
    inside = np.zeros(wavenumber.shape, bool)
    for low, high in regions:
        inside |= (wavenumber >= low) & (wavenumber <= high)
    return inside


def describe(regions: Sequence[Sequence[float]]) -> str:
    if not len(regions):
        return "no wavenumber"
    return ", ".join(f"{low:.6g}-{high:.6g}" for low, high in np.round(regions, 1)) + " cm-1"


def outside_error(name: str, region: Region, wavenumber: np.ndarray) -> HyperfringeError:
    return HyperfringeError(
        f"{name}: {describe([region])} is outside the data, which cover {describe([wavenumber[[0, -1]].tolist()])}. "
        "Choose a region within that range."
    )


def select(wavenumber: np.ndarray, value: RegionsLike, name: str) -> np.ndarray:
    """Which points the regions hold. Each region must hold at least one."""
    regions = as_regions(value, name)
    for region in regions:
        if not in_regions(wavenumber, [region]).any():
            raise outside_error(name, region, wavenumber)
    return in_regions(wavenumber, regions)


def is_within(wavenumber: np.ndarray, region: Region) -> bool:
    """Whether a region overhangs the axis by no more than the step that cropping may have cost."""
    return bool(region[0] >= 2 * wavenumber[0] - wavenumber[1] and region[1] <= 2 * wavenumber[-1] - wavenumber[-2])


def require_within(wavenumber: np.ndarray, region: Region, name: str) -> None:
    if not is_within(wavenumber, region):
        raise outside_error(name, region, wavenumber)


def gaps(wavenumber: np.ndarray) -> np.ndarray:
    """For each step of the axis, whether it jumps over missing points."""
    steps = np.diff(wavenumber)
    around = np.delete(np.lib.stride_tricks.sliding_window_view(np.pad(steps, 5), 11), 5, axis=1)
    return (steps > 5 * around.max(axis=1)) & (steps.size > 5)


def runs(wavenumber: np.ndarray, chosen: np.ndarray, across_gaps: bool = False) -> list[slice]:
    """The unbroken stretches of chosen points. By default a gap in the axis breaks a stretch."""
    joined = chosen[:-1] & chosen[1:] & (across_gaps | ~gaps(wavenumber))
    starts = np.flatnonzero(chosen & ~np.r_[False, joined])
    ends = np.flatnonzero(chosen & ~np.r_[joined, False])
    return [slice(int(start), int(end) + 1) for start, end in zip(starts, ends, strict=True)]


def spans_in(chosen: np.ndarray) -> np.ndarray:
    """A row for each stretch of chosen points: its first one, and the one after its last."""
    return np.flatnonzero(np.concatenate([chosen, [False]]) != np.concatenate([[False], chosen])).reshape(-1, 2)


def distance_to(wavenumber: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """From each point to the nearest chosen one; infinite if there is none."""
    places = np.r_[-np.inf, wavenumber[chosen], np.inf]
    above = np.searchsorted(places, wavenumber)
    return np.minimum(places[above] - wavenumber, wavenumber - places[above - 1])


def regions_of(wavenumber: np.ndarray, chosen: np.ndarray) -> list[list[float]]:
    return [[float(wavenumber[run.start]), float(wavenumber[run.stop - 1])] for run in runs(wavenumber, chosen)]


def spans_of(wavenumber: np.ndarray, chosen: np.ndarray) -> list[list[float]]:
    """Those of ``regions_of`` that have a width, as an integral needs."""
    return [region for region in regions_of(wavenumber, chosen) if region[0] < region[1]]
