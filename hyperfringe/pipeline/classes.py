"""The classes of a store's pixels: draw a sample, then label each chunk."""

from operator import add

import numpy as np
import xarray as xr

from hyperfringe.analysis import segment
from hyperfringe.analysis.compared import Compared
from hyperfringe.analysis.drawn import Drawn, lots_of, most_drawn
from hyperfringe.analysis.mean_errors import ERROR, MeanErrors
from hyperfringe.cube import WAVENUMBER
from hyperfringe.errors import warn
from hyperfringe.pipeline.arrays import Arrays, Position
from hyperfringe.pipeline.means import as_variable, band_means, spectrum_error
from hyperfringe.pipeline.selection import Selection, add_up, finite_sums, mean_of
from hyperfringe.pipeline.tasks import Runner, Step

NO_CLASSES = "No classes were made: no complete, unflagged spectrum is left in the mask and the classes' regions."


def write_classes(runner: Runner, selection: Selection, by: Compared, classes: int, errors: MeanErrors) -> xr.Dataset:
    """Store the labels, and return the small results."""
    centres = segment.fit_centres(draw_spectra(runner, selection, by, most_drawn(by)), classes)
    if centres is None:
        warn(NO_CLASSES)
        return xr.Dataset()
    sums = write_labels(runner, selection, by, centres, selection.arrays)
    bands = {f"class_{name}": as_variable(name, "class", values) for name, values in band_means(sums, errors).items()}
    found = class_results(sums, spectrum_error(sums, errors)).assign(bands)
    return found.assign_coords({"ratio": list(errors.ratios)} if errors.ratios else {})


def draw_spectra(runner: Runner, selection: Selection, by: Compared, most: int) -> np.ndarray:
    step = Step("Sampling", _draw_chunk, (selection, by, most), selection.arrays.positions(), combine=add)
    return runner.run(step).rows


def write_labels(runner: Runner, selection: Selection, by: Compared, centres: np.ndarray, target: Arrays) -> dict:
    """Return each class's sums, for ``class_results``."""
    target.create({"class_label": segment.LABEL}, {})
    return runner.run(
        Step("Classifying", _label_chunk, (selection, by, centres, target), target.positions(), combine=add_up)
    )


def class_results(sums: dict, errors: np.ndarray) -> xr.Dataset:
    return xr.Dataset(
        {
            "class_spectrum": (("class", WAVENUMBER), mean_of(sums["spectra"]), segment.SPECTRUM),
            "class_spectrum_error": (("class", WAVENUMBER), errors.astype(np.float32), {"long_name": ERROR}),
            "class_share": ("class", sums["pixels"] / sums["pixels"].sum(), segment.SHARE),
        },
        {"class": np.arange(1, sums["pixels"].size + 1)},
    )


def _draw_chunk(shared: tuple[Selection, Compared, int], position: Position) -> Drawn:
    selection, by, most = shared
    arrays, pixels = selection.arrays, selection.pixels(position)
    lots = lots_of(arrays.slices(position), list(arrays.sizes.values()))[pixels]
    return Drawn.of(lots, by(selection.spectra(selection.cleanest, position, pixels)), most)


def _label_chunk(shared: tuple[Selection, Compared, np.ndarray, Arrays], position: Position) -> dict:
    selection, by, centres, target = shared
    pixels = selection.pixels(position)
    spectra, labels = selection.spectra("corrected", position, pixels), np.zeros(pixels.shape, np.int32)
    compared = spectra if selection.cleanest == "corrected" else selection.spectra(selection.cleanest, position, pixels)
    labels[pixels] = found = segment.nearest_class(centres, by(compared))
    target.write("class_label", position, labels)
    members = [found == number for number in range(1, len(centres) + 1)]
    rows = {"spectra": spectra} | selection.figures(position, pixels)
    sums = {name: np.array([finite_sums(values[own]) for own in members]) for name, values in rows.items()}
    return sums | {"pixels": np.sum(members, axis=1)}
