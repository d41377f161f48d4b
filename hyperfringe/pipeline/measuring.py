"""The peaks and the unmixing of a store's pixels. Both are missing outside the mask."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from hyperfringe.analysis import unmix
from hyperfringe.analysis.drawn import most_drawn
from hyperfringe.cube import Kernel
from hyperfringe.errors import warn
from hyperfringe.pipeline.arrays import Arrays, Position
from hyperfringe.pipeline.classes import draw_spectra
from hyperfringe.pipeline.selection import Selection, add_up, finite_sums, mean_of
from hyperfringe.pipeline.tasks import Runner, Step

MOSTLY = 0.9  # of the pixels: if fewer have a peak's figure, a note says so
NO_UNMIXING = f"Nothing was unmixed: {unmix.TOO_FEW}"
CURES = {
    "position": "The band does not stand out there, or its limits reach into a skipped range.",
    "width": "The band does not fall to half its height within its limits. Widen them, or set peak.baseline to true.",
}


def write_peaks(runner: Runner, selection: Selection, kernel: Kernel) -> xr.Dataset:
    """Store each pixel's, and return their means over the pixels that have them."""
    sums = _write(runner, "Measuring peaks", selection, kernel, "peak_{}", selection.arrays)
    shares = {figure: sums[figure][1] / max(sums["pixels"], 1) for figure in CURES}
    for place, name in enumerate(kernel.constants["peak"].values):
        if figure := next((figure for figure in CURES if shares[figure][place] < MOSTLY), None):
            warn(f"The peak {name} has no {figure} in {1 - shares[figure][place]:.0%} of the pixels. {CURES[figure]}")
    means = {
        f"mean_peak_{name}": ("peak", mean_of(sums[name]), dict(one.attrs)) for name, one in kernel.outputs.items()
    }
    for figure in CURES:
        attrs = {"long_name": f"share of the pixels that have a {figure}"}
        means[f"peak_{figure}_share"] = ("peak", shares[figure], attrs)
    return kernel.constants.assign(means)


def write_unmixed(runner: Runner, selection: Selection, asked: unmix.Unmixing) -> xr.Dataset:
    """Store each pixel's amounts and residual, and return the small results."""
    kernel = asked.learn(draw_spectra(runner, selection, asked.by, most_drawn(asked.by)))
    if kernel is None:
        warn(NO_UNMIXING)
        return xr.Dataset()
    means = write_amounts(runner, selection, kernel, selection.arrays)
    return small_results(kernel).assign(mean_unmixed_amounts=("pure", means))


def write_amounts(runner: Runner, selection: Selection, kernel: Kernel, target: Arrays) -> np.ndarray:
    """Return their means."""
    return mean_of(
        _write(runner, "Unmixing", selection, kernel, "unmixed_{}", target, {"component": "pure"})["amounts"]
    )


def small_results(kernel: Kernel) -> xr.Dataset:
    """Under the store's names, since its dimension ``component`` is the PCA's."""
    found = kernel.constants.swap_dims(component="name").drop_vars("component").rename(name="pure")
    return found.rename({name: f"unmixed_{name}" for name in found.data_vars})


def _write(
    runner: Runner,
    label: str,
    selection: Selection,
    kernel: Kernel,
    pattern: str,
    target: Arrays,
    dims: Mapping[str | None, str] | None = None,
) -> dict:
    """The kernel's outputs, named by the pattern and with their ``dims`` renamed. Return their sums."""
    dims = dims or {}
    outputs = {
        pattern.format(name): replace(one, dim=dims.get(one.dim, one.dim)) for name, one in kernel.outputs.items()
    }
    target.create(outputs, {dims.get(str(dim), dim): size for dim, size in kernel.constants.sizes.items()})
    return runner.run(
        Step(label, _measure_chunk, (selection, kernel, pattern, target), target.positions(), combine=add_up)
    )


def _measure_chunk(shared: tuple[Selection, Kernel, str, Arrays], position: Position) -> dict:
    selection, kernel, pattern, target = shared
    pixels = selection.pixels(position)
    found = kernel(selection.spectra(selection.cleanest, position, pixels))
    for name, rows in found.items():
        target.write_rows(pattern.format(name), position, pixels, rows)
    return {name: finite_sums(rows) for name, rows in found.items()} | {"pixels": int(pixels.sum())}
