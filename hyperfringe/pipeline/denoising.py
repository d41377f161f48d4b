"""A denoised copy of a store's corrected spectra. Those stay, since the errors and the verdict are theirs."""

from functools import partial
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from hyperfringe.analysis import chemogram, denoise
from hyperfringe.analysis.pca import Moments
from hyperfringe.cube import WAVENUMBER, Kernel, Output
from hyperfringe.cube.sampling import sample_positions
from hyperfringe.errors import warn
from hyperfringe.pipeline.arrays import Arrays, Position
from hyperfringe.pipeline.plan import Plan
from hyperfringe.pipeline.selection import Selection, finite_sums, mean_of
from hyperfringe.pipeline.tasks import Runner, Step
from hyperfringe.regions import in_regions

BANDS = "band_integral_denoised"


def write_denoised(runner: Runner, arrays: Arrays, plan: Plan, skipped: list, components: int | None) -> xr.Dataset:
    """Store the spectra, their bands and what they lost, and return the small results."""
    sound, positions = Selection(arrays, masked=False), arrays.positions()
    (usual,) = runner.run(Step("Sampling", _usual, arrays, [~in_regions(plan.wavenumber, skipped)]))
    conclude = partial(denoise.learn_denoiser, plan.wavenumber, usual, components)
    denoiser = runner.run(Step("Finding noise", _sum_chunk, (sound, usual), positions, combine=add, conclude=conclude))
    if denoiser is None:
        warn(f"Nothing was denoised: {denoise.TOO_FEW}")
        return xr.Dataset()
    bands = {BANDS: Output({"long_name": "band integral", "units": chemogram.UNITS}, "band")} if plan.bands else {}
    kernel = Kernel(partial(_with_bands, denoiser, plan.band_weights), denoise.OUTPUTS | bands)
    arrays.create(kernel.outputs, {WAVENUMBER: plan.wavenumber.size, "band": len(plan.bands)})
    squares = runner.run(Step("Denoising", _denoise_chunk, (sound, kernel), positions, combine=add))
    noise = WAVENUMBER, np.sqrt(mean_of(squares)), dict(denoise.OUTPUTS["noise"].attrs)
    return xr.Dataset({"noise_spectrum": noise}, attrs={"denoise_components": len(denoiser.shapes)})


def _usual(arrays: Arrays, used: np.ndarray) -> denoise.Usual:
    *shape, _ = arrays["corrected"].shape
    if not shape:
        return denoise.usual_in(used, np.asarray(arrays["corrected"])[None])
    places = np.unravel_index(sample_positions(int(np.prod(shape)), patches=16), shape)
    index: Any = (*(place[:, None] for place in places), np.arange(used.size))
    return denoise.usual_in(used, np.asarray(arrays["corrected"].vindex[index]))


def _sum_chunk(shared: tuple[Selection, denoise.Usual], position: Position) -> Moments:
    sound, usual = shared
    return denoise.moments_of(usual, sound.rows("corrected", position, sound.pixels(position)))


def _with_bands(denoiser: denoise.Denoiser, weights: np.ndarray, spectra: np.ndarray) -> dict[str, np.ndarray]:
    found = denoiser(spectra)
    return found | {BANDS: chemogram.weighted_sums(weights, found["denoised"])}


def _denoise_chunk(shared: tuple[Selection, Kernel], position: Position) -> np.ndarray:
    """Return the sums of the squares that sound pixels lose."""
    sound, kernel = shared
    spectra = sound.arrays.read("corrected", position)
    found = kernel(spectra)
    for name, values in found.items():
        sound.arrays.write(name, position, values)
    with np.errstate(invalid="ignore"):
        return finite_sums((spectra - found["denoised"])[sound.pixels(position)] ** 2)
