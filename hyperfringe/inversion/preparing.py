"""What the inversions do to spectra and settings before they start."""

import numpy as np

from hyperfringe.errors import HyperfringeError, require_number
from hyperfringe.regions import RegionsLike, as_regions, select

ABOVE_THE_BANDS = 3700.0  # cm-1; few materials absorb beyond


def silent_points(nu: np.ndarray, silent: RegionsLike, used: np.ndarray) -> np.ndarray:
    if nu[0] <= 0:
        raise HyperfringeError("cube: its axis reaches down to 0 cm-1. Crop it to the measured range.")
    given = bool(as_regions(silent, "silent"))
    points = used & (select(nu, silent, "silent") if given else nu >= ABOVE_THE_BANDS)
    if points.sum() < 16 or (not given and nu[-1] < ABOVE_THE_BANDS + 800):
        raise HyperfringeError("silent: name a range of 16 points or more in which the sample does not absorb.")
    return points


def search_range(name: str, given: float | tuple[float, float], least: float, most: float) -> tuple[float, float]:
    """A pair is the range itself, and one number is a start that may be wrong by a quarter."""
    values = np.ravel(given).tolist()
    for value in values if len(values) in (1, 2) else [given]:
        require_number(name, value, least, most)
    return (min(values), max(values)) if len(values) == 2 else (0.75 * values[0], 1.25 * values[0])


def bridged(spectra: np.ndarray, nu: np.ndarray, used: np.ndarray, saturation: float) -> tuple[np.ndarray, ...]:
    """Screened spectra with straight lines across skipped bands, since Kramers-Kronig needs every point."""
    from hyperfringe.cube.screening import screen

    clean, status, unusable = screen(spectra, used, np.zeros(nu.size), saturation)
    kept = np.flatnonzero(used)
    place = np.interp(nu[~used], nu[kept], np.arange(kept.size))
    below, above = kept[np.floor(place).astype(int)], kept[np.ceil(place).astype(int)]
    clean[:, ~used] = clean[:, below] + place % 1 * (clean[:, above] - clean[:, below])
    return clean, status, unusable
