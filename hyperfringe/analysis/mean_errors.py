"""The errors of means over pixels, such as those of cells, classes and samples, from what a run keeps of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hyperfringe.cube import WAVENUMBER, Output
from hyperfringe.fitting.draws import FACTORS, NEIGHBOURS, Draws

ENDINGS = ("error", "own_error")  # of the variables' names
ALIKE = "error_neighbours"  # the attribute that says how many spectra err alike
ERROR = "standard error"
OWN_ERROR = "the part of the standard error that other pixels and frames do not share"
ERROR_FACTORS = Output({"long_name": "factors on error_draws"}, "factor")


def as_variables(points: Draws, bands: Draws) -> xr.Dataset:
    attrs = {"long_name": f"likely errors, in the parts {', '.join(Draws._fields)}"}
    stored = xr.Dataset(
        {"error_draws": (("error_part", WAVENUMBER, "error_draw"), np.array(points), attrs)}, {"factor": list(FACTORS)}
    )
    if len(bands.noise):
        stored["band_error_draws"] = (("error_part", "band", "error_draw"), np.array(bands, np.float32), attrs)
    return stored


@dataclass(frozen=True)
class MeanErrors:
    points: Draws
    bands: Draws | None
    ratios: Mapping[str, tuple[int, int]]  # the numbers of their bands
    neighbours: int = NEIGHBOURS

    def of_spectra(self, factors: np.ndarray, pixels: np.ndarray | int) -> np.ndarray:
        """``factors`` are the means of those pixels' ``error_factors``."""
        return self.points.errors(factors, pixels, self.neighbours).total.astype(np.float32)

    def of_bands(self, integrals: np.ndarray, factors: np.ndarray, pixels: np.ndarray | int) -> dict[str, np.ndarray]:
        """Those of the mean integrals and of their ratios, by the endings of the variables' names."""
        found = {} if self.bands is None else {"band_integral": self.bands.errors(factors, pixels, self.neighbours)}
        if self.bands is not None and self.ratios:
            tops, bottoms = np.transpose(list(self.ratios.values()))
            found["ratio"] = self.bands.of_ratios(integrals, tops, bottoms).errors(factors, pixels, self.neighbours)
        return {
            f"{name}_{ending}": values.astype(np.float32)
            for name, errors in found.items()
            for ending, values in zip(ENDINGS, (errors.total, errors.own), strict=True)
        }


def mean_errors(result: xr.Dataset, ratios: Mapping[str, tuple[int, int]] | None = None) -> MeanErrors | None:
    """None for a result of a release that kept no errors."""
    if "error_draws" not in result:
        return None
    bands = Draws(*result["band_error_draws"].values) if "band_error_draws" in result else None
    return MeanErrors(Draws(*result["error_draws"].values), bands, ratios or {}, result.attrs.get(ALIKE, NEIGHBOURS))


def long_name(variable: str) -> dict[str, str]:
    """The attribute of one that holds errors."""
    return {"long_name": OWN_ERROR if variable.endswith("_own_error") else ERROR}
