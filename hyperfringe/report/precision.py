"""How well a result's bands are known: the errors of their means over the sample, in figures and in words."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hyperfringe.analysis.mean_errors import mean_errors
from hyperfringe.correction.axis import CARBON_DIOXIDE
from hyperfringe.fitting.draws import Draws
from hyperfringe.regions import in_regions
from hyperfringe.report.sample import judged_pixels, rows_of

USABLE = 0.25  # the largest relative error of a usable band; the true value may then be half as large again
BRIGHT = 1.3  # absorbance; the top of a higher band does not count in the spectrum's error
SPECTRUM = "the spectrum as a whole"
MOST_NAMED = 6  # bands, in a headline


class Figure(NamedTuple):
    name: str  # of the band, or SPECTRUM
    error: float  # of the mean, over that mean
    in_a_pixel: float
    severity: float  # the error over the mean; for a weak band, over the spectrum's RMS in as wide a range
    source: str  # of most of the error

    @property
    def is_usable(self) -> bool:
        return self.severity <= USABLE


def figures_of(result: xr.Dataset, sample: xr.Dataset) -> list[Figure]:
    """The bands', and last the spectrum's. There are none without sound spectra, or in a result without errors."""
    errors, nu = mean_errors(result), result["wavenumber"].values
    if errors is None:
        return []
    factors = rows_of(sample["error_factors"], sample)
    if not (inside := judged_pixels(sample) & np.isfinite(factors).all(axis=1)).any():
        return []
    mean, usual = _mean(rows_of(sample["corrected"], sample)[inside]), np.median(factors[inside], axis=0)
    factors, count = factors[inside].mean(axis=0), int(inside.sum())
    kept = np.isfinite(mean) & ~in_regions(nu, [*result.attrs["skipped"], *CARBON_DIOXIDE])
    kept &= mean <= max(BRIGHT, np.percentile(mean[kept], 90)) if kept.any() else True

    def figure(name: str, draws: Draws, place: int, value: float, least: float = 0) -> Figure:
        """Of one band's draws, or of the RMS over many points."""
        error, single = _rms(draws.errors(factors, count, errors.neighbours).total), _rms(draws.errors(usual).total)
        sizes = {source: abs(factors[0]) * found[place] for source, found in result.attrs["error_sources"].items()}
        sizes["noise"] = _rms(draws.errors(factors * [1, 1, 0], count).own)
        shares = _share(error, abs(value)), _share(single, abs(value)), _share(error, np.fmax(abs(value), least))
        return Figure(name, *shares, max(sizes, key=sizes.__getitem__))

    found = []
    if errors.bands is not None:
        values = _mean(rows_of(sample["band_integral"], sample)[inside])
        for place, name in enumerate(map(str, result["band"].values)):
            width = np.ptp(result.attrs["recipe"]["chemogram"]["bands"][name], axis=1).sum()
            found.append(figure(name, errors.bands.of([place]), place, values[place], width * _rms(mean[kept])))
    return [*found, figure(SPECTRUM, errors.points.of(kept), -1, _rms(mean[kept]))]


def figures_in_words(figures: list[Figure], most: int | None = None) -> str:
    """Such as "protein ± 2 %, lipid ± 8 %", of the ``most`` bands that are worst. The spectrum is named if it is
    unusable or alone."""
    *bands, spectrum = figures
    named = sorted(bands, key=lambda one: -one.severity)[:most]
    further = f", and {len(bands) - len(named)} more that are better known" * (len(named) < len(bands))
    named += [spectrum] if not bands or not spectrum.is_usable else []
    return ", ".join(f"{one.name} ± {percent(one.error)}" for one in sorted(named, key=lambda one: one.error)) + further


def pixels_in_words(figures: list[Figure]) -> str:
    return ", ".join(f"{one.name} ± {percent(one.in_a_pixel)}" for one in figures[:-1] or figures)


def percent(share: float) -> str:
    """In whole numbers, and never less than 1."""
    return "over 100 %" if share >= 1 else f"{max(round(100 * share), 1)} %"


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.sum(values.astype(float) ** 2) / max(values.size, 1)))


def _share(error: float, value: float) -> float:
    return float(error / value) if value > 0 and error >= 0 else np.inf


def _mean(rows: np.ndarray) -> np.ndarray:
    known = np.isfinite(rows)
    with np.errstate(all="ignore"):
        return rows.sum(axis=0, where=known, dtype=float) / known.sum(axis=0)
