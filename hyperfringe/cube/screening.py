"""Find the values no fit should see, so that one bad pixel never fails a cube."""

import numpy as np

from hyperfringe.jit import jit
from hyperfringe.status import Status

NOT_FINITE, CONSTANT, SATURATED = int(Status.NOT_FINITE), int(Status.CONSTANT), int(Status.SATURATED)
FLAT_TOP_POINTS = 6  # so many equal values in a row at the top of a strong band mean clipping
FLAT_TOP_HEIGHT = 1.0


@jit
def mark_bad(spectrum: np.ndarray, used: np.ndarray, saturation: float, bad: np.ndarray) -> int:
    """Mark a spectrum's unusable points among the used ones, and return its status."""
    low, high, status = np.inf, -np.inf, 0
    for i in range(spectrum.size):
        value = spectrum[i]
        bad[i] = used[i] and not -1e6 < value < np.inf
        if bad[i]:
            status = NOT_FINITE
        elif used[i]:
            low, high = min(low, value), max(high, value)
    ceiling = saturation
    if high > FLAT_TOP_HEIGHT:
        run = 0
        for i in range(spectrum.size):
            run = run + 1 if used[i] and spectrum[i] >= high * (1 - 3e-7) else 0
            if run == FLAT_TOP_POINTS:
                ceiling = min(ceiling, high * (1 - 1e-4))
    if high >= ceiling:
        status |= SATURATED
        for i in range(spectrum.size):
            bad[i] |= used[i] and spectrum[i] >= ceiling
    if low <= high and high - low <= 3e-7 * abs(high):
        status |= CONSTANT
    return status


@jit
def screen(
    spectra: np.ndarray, used: np.ndarray, template: np.ndarray, saturation: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the spectra with bad points bridged and unused ones zeroed, their status, and which are beyond repair."""
    count, points = spectra.shape
    clean = np.empty((count, points), np.float32)
    status, unusable = np.zeros(count, np.uint8), np.zeros(count, np.bool_)
    bad = np.empty(points, np.bool_)
    first = spectra[:, np.argmax(used)]
    for pixel in range(count):
        row, suspects, changes = clean[pixel], 0, 0
        for i in range(points):
            value = spectra[pixel, i] if used[i] else np.float32(0)
            row[i] = value
            suspects += not abs(value) < min(FLAT_TOP_HEIGHT, saturation)
            changes += used[i] & (abs(value - first[pixel]) > np.float32(1e-6))
        if suspects == 0 and changes > 0:  # the common case, settled in one vectorised sweep
            continue
        status[pixel] = mark_bad(row, used, saturation, bad)
        if status[pixel] & CONSTANT or 2 * bad.sum() > used.sum():
            unusable[pixel] = True
            row[:] = 0
        elif status[pixel]:
            _bridge(row, used & ~bad, bad, template)
    return clean, status, unusable


@jit
def _bridge(spectrum: np.ndarray, good: np.ndarray, bad: np.ndarray, template: np.ndarray) -> None:
    """Fill bad points with the template, scaled to the good ones and joined to them by straight lines."""
    shape = template[good] - template[good].mean()
    scale = (shape * spectrum[good]).sum() / max((shape * shape).sum(), 1e-30)
    rest = np.interp(np.flatnonzero(bad), np.flatnonzero(good), spectrum[good] - scale * template[good])
    spectrum[bad] = scale * template[bad] + rest


def mostly_bad(sample: np.ndarray, used: np.ndarray, saturation: float) -> np.ndarray:
    """The points that are missing or saturated in most of a sample's spectra, dead pixels aside."""
    bad = _mark_all(sample, used, saturation)
    alive = bad[2 * bad.sum(axis=1) <= used.sum()]
    return 2 * alive.sum(axis=0) > len(alive)


@jit
def _mark_all(spectra: np.ndarray, used: np.ndarray, saturation: float) -> np.ndarray:
    bad = np.empty(spectra.shape, np.bool_)
    for pixel in range(len(spectra)):
        if mark_bad(spectra[pixel], used, saturation, bad[pixel]) & CONSTANT:
            bad[pixel] = True
    return bad
