"""The figures of a result."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from hyperfringe.report import drawing
from hyperfringe.report.drawing import draw_image, draw_spectrum, spectrum_axes

STAGES = {"_uncorrected": "before", "": "after"}
COLOUR = {"_uncorrected": drawing.BEFORE, "": drawing.AFTER}


def overview(result: xr.Dataset, frame: int = 0) -> Figure:
    """Chemograms, mean spectra and loadings before and after, like Figs. 4 and 5 of Azarfar et al. 2018."""
    image, components = "x" in result.dims, "loadings" in result
    figure = Figure(figsize=(12, 3.2 + 4.2 * components), layout="constrained")
    top, *rest = figure.subfigures(1 + components, squeeze=False, height_ratios=[3.2, 4.2][: 1 + components])[:, 0]
    *images, spectra = np.atleast_1d(top.subplots(1, 1 + 2 * image, width_ratios=[1, 1, 2][-1 - 2 * image :]))
    if image:
        _chemograms(images, result, frame)
    _mean_spectra(spectra, result)
    if components:
        _loadings(rest[0], result)
    return figure


def _chemograms(panels: list[Axes], result: xr.Dataset, frame: int) -> None:
    shown = result.isel(time=frame)
    for axes, (ending, stage) in zip(panels, STAGES.items(), strict=True):
        draw_image(axes, shown[f"chemogram{ending}"], result.attrs, "Absorbance × cm⁻¹", shown.get("mask"))
        axes.set_title(f"Chemogram {stage}")


def _mean_spectra(axes: Axes, result: xr.Dataset) -> None:
    for ending, stage in STAGES.items():
        draw_spectrum(
            axes, result[f"mean_spectrum{ending}"], result.attrs["skipped"], color=COLOUR[ending], label=stage
        )
    spectrum_axes(axes, result["wavenumber"].values, "Absorbance", result.attrs["skipped"])
    of_what = "the masked pixels" if any(result.attrs.get("mask_pixels", ())) else "all pixels"
    axes.set_title(f"Mean spectrum of {of_what}" if result["status"].size > 1 else "Spectrum")
    axes.legend(frameon=False)


def _loadings(figure: FigureBase, result: xr.Dataset) -> None:
    shown = min(3, result.sizes["component"])
    for row, (ending, stage) in zip(figure.subplots(2, shown, squeeze=False), STAGES.items(), strict=True):
        for index, axes in enumerate(row):
            draw_spectrum(axes, result[f"loadings{ending}"][index], color=COLOUR[ending])
            spectrum_axes(axes, result["wavenumber"].values, "Loading")
            share = float(result[f"explained_variance_ratio{ending}"][index])
            axes.set_title(f"PC{index + 1} {stage} ({100 * share:.3g} %)")
