"""A study's samples in brief, and the one axis on which they are compared."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.correction.checks import highest_band
from hyperfringe.cube import axis_of
from hyperfringe.errors import in_brief, warn
from hyperfringe.io.series import same_axis
from hyperfringe.pipeline.arrays import open_arrays
from hyperfringe.pipeline.batch.samples import Sample
from hyperfringe.pipeline.selection import Selection, interpolated
from hyperfringe.regions import in_regions
from hyperfringe.store import results

FILLED = 0.5  # of the others' highest band: an image whose mean reaches this is all sample, and not all background


@dataclass(frozen=True)
class Member:
    sample: Sample
    store: str
    job: str
    state: str  # in words

    @property
    def record(self) -> dict[str, Any]:
        return {"name": self.sample.name, "file": self.sample.file_name, "job": self.job, "sheet": self.sample.columns}


@dataclass(frozen=True)
class Outline:
    """The little that is kept of a sample while the others are read."""

    member: Member
    nu: np.ndarray
    skipped: list
    mean: np.ndarray
    error: np.ndarray  # of that
    bands: list[str]
    cells: int
    has_mask: bool | None  # None if none was sought
    verdict: dict[str, Any]
    notes: list[str]
    peaks: xr.Dataset  # the means of their figures


def outline_of(member: Member) -> Outline:
    result = results.open_store(member.store)
    attrs, bands = result.attrs, result["band"].values.tolist() if "band_integral" in result else []
    has_mask = any(attrs["mask_pixels"]) if "mask_pixels" in attrs else None
    verdict = {key: attrs["verdict"][key] for key in ("good", "headline")}
    mean, cells = result["mean_spectrum"].values, result.sizes.get("cell", 0)
    error = result["mean_spectrum_error"].values if "mean_spectrum_error" in result else np.nan * mean
    peaks = result[[name for name in result if str(name).startswith("mean_peak_")]].drop_attrs(deep=False).compute()
    return Outline(
        member, axis_of(result), attrs["skipped"], mean, error, bands, cells, has_mask, verdict, attrs["notes"], peaks
    )


def names_of(outlines: list[Outline]) -> str:
    return in_brief([one.member.sample.name for one in outlines])


def pass_on_notes(outlines: list[Outline]) -> None:
    about = defaultdict(list)
    for one in outlines:
        for note in one.notes:
            about[note].append(one)
    for note, some in about.items():
        warn(f"{'All samples' if len(some) == len(outlines) > 1 else names_of(some)}: {note}")


def common_axis(outlines: list[Outline]) -> np.ndarray:
    """The one that most samples have."""
    kinds = [(one.nu.size, round(one.nu[0]), round(one.nu[-1])) for one in outlines]
    nu = outlines[kinds.index(Counter(kinds).most_common(1)[0][0])].nu
    if others := [one for one in outlines if not same_axis(nu, one.nu)]:
        warn(
            f"{names_of(others)}: the wavenumbers differ from those of the other samples, and are interpolated to "
            "them. A different resolution changes the shapes of bands, and can show in the PCA and the classes."
        )
    return nu


def counted_of(outlines: list[Outline]) -> list[Outline]:
    """An empty mask means that nothing stands out: the image is either all background or all sample."""
    tops = [highest_band(one.nu, ~in_regions(one.nu, one.skipped), one.mean) for one in outlines]
    masked = [top for one, top in zip(outlines, tops, strict=True) if one.has_mask]
    is_blank = [
        one.has_mask is False and bool(masked) and top < FILLED * np.median(masked)
        for one, top in zip(outlines, tops, strict=True)
    ]
    if blanks := [one for one, blank in zip(outlines, is_blank, strict=True) if blank]:
        warn(f"{names_of(blanks)}: no sample stands out from the background, so there are no values for the study.")
    return [one for one, blank in zip(outlines, is_blank, strict=True) if not blank]


def places_on(one: Outline, nu: np.ndarray) -> np.ndarray:
    return np.arange(nu.size, dtype=float) if same_axis(nu, one.nu) else np.interp(nu, one.nu, np.arange(one.nu.size))


def usable_on(one: Outline, nu: np.ndarray) -> np.ndarray:
    """The common points that the sample covers and has not skipped."""
    is_covered = same_axis(nu, one.nu) | in_regions(nu, [(one.nu[0], one.nu[-1])])
    return is_covered & (interpolated(1.0 * in_regions(one.nu, one.skipped), places_on(one, nu)) == 0)


def selection_of(one: Outline, nu: np.ndarray) -> Selection:
    arrays = open_arrays(
        one.member.store, ["status", "corrected", "denoised", "mask", "band_integral", "error_factors"]
    )
    return Selection(arrays, bool(one.has_mask), None if same_axis(nu, one.nu) else places_on(one, nu))


def resampled(one: Outline, nu: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(usable_on(one, nu), interpolated(values, places_on(one, nu)), np.nan)


def rows_by_sample(outlines: list[Outline], found: dict[str, Any], size: int) -> np.ndarray:
    """By sample; NaN for one that does not count."""
    return np.array([found.get(one.member.store, np.full(size, np.nan)) for one in outlines], np.float32)
