"""Measured air has passed windows too. Its own fringes must not be subtracted from the sample along with the gas."""

from functools import lru_cache

import numpy as np

from hyperfringe.correction.air.patterns import CO2, VAPOUR
from hyperfringe.correction.axis import Axis
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.sample import make_sample
from hyperfringe.correction.waves.steps import frequencies_on, survey_waves
from hyperfringe.regions import in_regions

FASTEST = 2 * np.pi / 70  # cm; the lines of vapour come every 15 to 50 cm-1, and must not pass for a fringe


def without_fringes(measured: list[tuple[np.ndarray, np.ndarray]]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each spectrum comes with its axis. Those on one axis are fitted together."""
    by_axis: dict[bytes, list[np.ndarray]] = {}
    for axis, values in measured:
        by_axis.setdefault(axis.astype(float).tobytes(), []).append(values)
    return [
        (np.frombuffer(axis), values)
        for axis, spectra in by_axis.items()
        for values in _fringe_free(axis, np.array(spectra, np.float32).tobytes())
    ]


@lru_cache(4)  # both gases ask for the same
def _fringe_free(axis: bytes, values: bytes) -> np.ndarray:
    nu = np.frombuffer(axis).copy()
    spectra, everywhere = np.frombuffer(values, np.float32).reshape(-1, nu.size).copy(), np.ones(nu.size, bool)
    silent, bins = ~in_regions(nu, VAPOUR.absorbs + CO2.absorbs), make_bins(nu, everywhere, max(8.0, np.ptp(nu) / 420))
    sample = make_sample(Axis(nu, everywhere, silent, spectra[:0], frequencies=(None, FASTEST)), bins, spectra)
    if bins.nu.size < 24 or frequencies_on(sample).size < 6:  # too short a range to show a fringe
        return spectra.astype(float)
    return spectra.astype(float) - bins.to_points(sample.spectra - survey_waves(sample).fringe_free)
