"""What was learnt of a shaped sample's mount, for the user."""

import numpy as np

from hyperfringe.correction.records import Changes, Description, Finding, Kind
from hyperfringe.correction.setup import Setup, in_words
from hyperfringe.correction.shaped.learning import Mixture, importances
from hyperfringe.correction.shaped.mount import Mount

THICKNESS_OFF = 1.8  # the factor by which a rough sample's height contradicts a stated one


def describe(
    setup: Setup, mount: Mount, found: Mixture, heights: np.ndarray, k: np.ndarray, changes: Changes
) -> Description:
    """``heights`` are those of the pixels with sample, and ``k`` is the matter's at every point."""
    is_section = mount.medium is None and setup.shape != "round"
    lengths = ("thickness",) if is_section else ("cell_height", "gap") if mount.is_enclosed else ("cell_height",)
    typical = float(np.median(heights)) if heights.size else 0.0
    name = "Typical thickness" if is_section else "Typical cell height"
    rows = [Finding(name, typical, typical * _height_error(found), "um")]
    if (support := mount.parameters["log_support"]).low < support.high:
        name = f"Index of the {'windows' if mount.is_enclosed else 'substrate'}"
        rows.append(Finding(name, mount.index, mount.index * support.sd, ""))
    warnings = []
    highest = float(np.percentile(heights, 90)) if heights.size else 0.0
    if is_section and setup.thickness and not highest / THICKNESS_OFF < setup.thickness < highest * THICKNESS_OFF:
        warnings.append(f"setup.thickness is {setup.thickness:g} um, but the spectra show {highest:.2g} um.")
    sample = "round cells" if setup.shape == "round" else "a rough or shaped sample"
    if mount.medium is not None:
        sample = "shaped cells in their medium" if mount.is_enclosed else "shaped cells under an open film of medium"
    membrane = mount.parameters["membrane"].mean if "membrane" in mount.parameters else 0.0
    assumed = in_words(sample, mount.reflects, mount.is_enclosed, mount.index, membrane)
    kind = Kind("shaped", mount.is_enclosed, mount.index, membrane, k)
    return Description(kind, lengths, tuple(rows), tuple(warnings), assumed, changes)


def _height_error(found: Mixture) -> float:
    """What a spectrum leaves open of an example's height, as a share. It may be off alike in all pixels."""
    squares = []
    for one in found.gaussians:
        heights = one.examples.lengths[:, 0].astype(float)
        mean, with_spectra = one.weights @ heights, heights * np.sqrt(one.weights) @ one.deviations
        squares.append([one.weights @ (heights - mean) ** 2 - with_spectra @ one.precision @ with_spectra, mean**2])
    variance, square = importances(found.groups) @ squares
    return float(np.sqrt(max(variance, 0) / max(square, 1e-30)))
