"""From sums over some pixels to their mean bands and ratios, and the errors of those and of their mean spectrum."""

import numpy as np
import xarray as xr

from hyperfringe.analysis.mean_errors import MeanErrors, long_name
from hyperfringe.pipeline.selection import mean_of


def spectrum_error(sums: dict, errors: MeanErrors) -> np.ndarray:
    """``sums`` has the ``finite_sums`` of ``Selection.figures``."""
    return errors.of_spectra(mean_of(sums["error_factors"]), sums["error_factors"][..., 1, 0])


def band_means(sums: dict, errors: MeanErrors) -> dict[str, np.ndarray]:
    """``band_integral`` and ``ratio``, each with its errors."""
    if "band_integral" not in sums:
        return {}
    found = {"band_integral": (means := mean_of(sums["band_integral"]))}
    if errors.ratios:
        above, below = (means[..., side] for side in np.transpose(list(errors.ratios.values())))
        found["ratio"] = above / np.where(below != 0, below, np.nan)
    return found | errors.of_bands(means, mean_of(sums["error_factors"]), sums["error_factors"][..., 1, 0])


def as_variable(name: str, leading: str, values: np.ndarray) -> xr.Variable:
    """One of ``band_means``."""
    attrs = long_name(name) if name.endswith("_error") else {}
    return xr.Variable((leading, "ratio" if name.startswith("ratio") else "band"), values, attrs)
