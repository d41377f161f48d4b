"""Find the values no fit should see, so that one bad pixel never fails a cube."""

import numpy as np

from hyperfringe.jit import helper, jit
from hyperfringe.regions import runs
from hyperfringe.status import Status

NOT_FINITE, CONSTANT, SATURATED = int(Status.NOT_FINITE), int(Status.CONSTANT), int(Status.SATURATED)
FLAT_TOP_POINTS = 6  # so many equal values in a row at the top of a strong band mean clipping
FLAT_TOP_HEIGHT = 1.0
OPAQUE, FEATURE, PARTS = 0.4, 0.02, 32  # of the saturation; absorbance; of the axis
NOTABLE, FEWEST_SPECTRA = 0.05, 3  # a band that saturates in a smaller share or number of spectra flags those instead
FLANK = 0.7  # of the way from the baseline to saturation: above this, noise and stray light distort a band already


@helper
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


def screen(
    spectra: np.ndarray, used: np.ndarray, template: np.ndarray, saturation: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the spectra with bad points bridged and unused ones zeroed, their status, and which are beyond repair."""
    clean, status, unusable, bad = _screen(np.ascontiguousarray(spectra, np.float32), used, float(saturation))
    for pixel in np.flatnonzero((status > 0) & ~unusable):
        _bridge(clean[pixel], used & ~bad[pixel], bad[pixel], template)
    status[_opaque(clean, used, saturation) & ~unusable] |= SATURATED
    return clean, status, unusable


def _opaque(clean: np.ndarray, used: np.ndarray, saturation: float) -> np.ndarray:
    """Dark everywhere, and with little but noise: the means of its parts show no band."""
    points = np.flatnonzero(used)
    opaque = (clean[:, points[:: points.size // 7 + 1]] > OPAQUE * saturation).mean(axis=1) > 0.5
    if points.size >= 4 * PARTS and opaque.any():
        parts = clean[opaque][:, points[: points.size // PARTS * PARTS]].reshape(opaque.sum(), PARTS, -1)
        means, noise = parts.mean(axis=2), np.median(np.diff(parts).std(axis=2), axis=1)
        is_flat = np.abs(np.diff(means, 2)).max(axis=1) < np.maximum(5 * noise, FEATURE)
        opaque[opaque] = is_flat & (means.min(axis=1) > OPAQUE * saturation)
        return opaque
    return np.zeros(len(clean), bool)


@jit
def _screen(spectra: np.ndarray, used: np.ndarray, saturation: float) -> tuple[np.ndarray, ...]:
    count, points = spectra.shape
    clean = np.empty((count, points), np.float32)
    status, unusable = np.zeros(count, np.uint8), np.zeros(count, np.bool_)
    bad, first, fitted = np.zeros((count, points), np.bool_), 0, 0
    for i in range(points):
        first, fitted = first if used[first] else i, fitted + used[i]
    ceiling = np.float32(min(FLAT_TOP_HEIGHT, saturation))
    for pixel in range(count):
        spectrum, row, start = spectra[pixel], clean[pixel], spectra[pixel, first]
        is_suspect = changes = False
        for i in range(points):
            value = spectrum[i] if used[i] else np.float32(0)
            row[i] = value
            is_suspect |= not abs(value) < ceiling
            changes |= used[i] & (abs(value - start) > np.float32(1e-6))
        if changes and not is_suspect:  # the common case, settled in one vectorised sweep
            continue
        status[pixel], lost = mark_bad(row, used, saturation, bad[pixel]), 0
        for i in range(points):
            lost += bad[pixel, i]
        if status[pixel] & CONSTANT or 2 * lost > fitted:
            unusable[pixel] = True
            row[:] = 0
    return clean, status, unusable, bad


def _bridge(spectrum: np.ndarray, good: np.ndarray, bad: np.ndarray, template: np.ndarray) -> None:
    """Fill bad points with the template, scaled to the good ones and joined to them by straight lines."""
    shape = template[good] - template[good].mean()
    scale = (shape * spectrum[good]).sum() / max((shape * shape).sum(), 1e-30)
    rest = np.interp(np.flatnonzero(bad), np.flatnonzero(good), spectrum[good] - scale * template[good])
    spectrum[bad] = scale * template[bad] + rest


def mostly_bad(sample: np.ndarray, used: np.ndarray, saturation: float) -> np.ndarray:
    """The points that are missing or saturated in most of a sample's spectra, dead pixels aside."""
    _, status, _, bad = _screen(np.ascontiguousarray(sample, np.float32), used, float(saturation))
    bad = bad | (status & CONSTANT > 0)[:, None]
    alive = bad[2 * bad.sum(axis=1) <= used.sum()]
    return 2 * alive.sum(axis=0) > len(alive)


def saturated_bands(nu: np.ndarray, sample: np.ndarray, used: np.ndarray, saturation: float) -> np.ndarray:
    """The points of the bands that saturate in a notable share of a sample's spectra, with their upper flanks."""
    _, _, unusable, bad = _screen(np.ascontiguousarray(sample, np.float32), used, float(saturation))
    found = np.zeros(nu.size, bool)
    if not bad[~unusable].any():
        return found
    spectra, bad = np.nan_to_num(sample[~unusable], posinf=saturation, neginf=0), bad[~unusable]
    tops = spectra[bad & (spectra > 0)]  # below the saturation where an instrument clips them
    levels = np.median(spectra[:, used], axis=1)
    ground = max(np.median(levels), 0)
    flank = ground + FLANK * (min(saturation, np.median(tops) if tops.size else np.inf) - ground)
    is_lit = levels < flank  # a pixel that is dark all over says nothing of bands
    if not is_lit.any():
        return found
    spectra, bad = spectra[is_lit], bad[is_lit]
    enough = max(NOTABLE * len(spectra), min(FEWEST_SPECTRA, len(spectra) // 2 + 1))
    for band in runs(nu, used & ((spectra > flank).sum(axis=0) >= enough)):
        found[band] = bad[:, band].any(axis=1).sum() >= enough
    return found
