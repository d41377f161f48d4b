"""Learn how a sample's waves disperse and fade. What the pixels' envelopes have in common is moved into their path."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.rows import bumps
from hyperfringe.correction.sample import Sample
from hyperfringe.correction.water import water_index
from hyperfringe.correction.waves.family import Waves
from hyperfringe.correction.waves.fit import WaveFit
from hyperfringe.fitting.variances import Term, alike, gains, joined, posterior

MOST_INDEPENDENT = 3.0  # spectra of one sample share so much that they count as no more
IMPERFECTION = 0.025  # squared radians in each bin, by which pixels' paths differ
SMOOTHING = 4.0  # radians of the wave, over which its local phase is read
DARK = 2.7  # the damping of a round trip from which its phase is a radian in doubt
RESTATING = 3  # the first shapes only restate a pixel's own phase, frequency and size


def dispersion(nu: np.ndarray) -> np.ndarray:
    """How bands below the range shorten a path: the leading terms of Sellmeier's formula, kept finite at zero."""
    nearness = 1500 / np.hypot(nu, 400)
    return -np.array([nearness, 0.3 * nearness**2])


def in_medium(sample: Sample) -> np.ndarray:
    """What the medium adds to a path, or else water might: the phase follows its n, and its k damps the wave."""
    index = water_index(sample.nu) if sample.medium is None else sample.medium
    return sample.nu * (index / np.median(index.real) - 1)


def independent_spectra(fringes: np.ndarray) -> float:
    """How many spectra these waves are worth. The same wave in all might be one accident of the sample's bands."""
    units = fringes / np.maximum(np.linalg.norm(fringes, axis=1, keepdims=True), 1e-30)
    count = np.sum(units.any(axis=1) / np.maximum(np.sum((units @ units.T) ** 2, axis=1), 1))
    return float(np.clip(count, 1, MOST_INDEPENDENT))


def update_path(sample: Sample, fit: WaveFit, of_bands: np.ndarray) -> tuple[Waves, float]:
    """The waves with a new path of smooth shapes, and what those cost in log evidence. Bands add ``of_bands`` to it.

    Where the data leave the phase in doubt by a variance v, a wave's expected size is exp(-v / 2) of its own.
    """
    waves, nu = fit.waves, fit.waves.bins.nu
    width = SMOOTHING / waves.typical / waves.bins.width
    phase, precision = _common_phase(fit, width)
    darkness = gaussian_filter1d(of_bands.imag, width, mode="nearest") / DARK
    opacity = darkness**6 / 4  # whatever else holds, no echo comes back through an opaque band
    phase += (waves.path - nu) * waves.typical - 1j * opacity
    phase -= np.average(phase, weights=precision)

    first, fixed = _shapes(waves, of_bands, darkness, in_medium(sample))
    shapes, target, noise = first, np.r_[phase.real, phase.imag], np.tile(1 / precision, 2)
    for _ in range(6):
        found = posterior(shapes, noise)
        factors = gains(shapes.places, found.weights(target) ** 2, found.determined, 1e-3, cost=2)
        factors[:fixed] = 1
        shapes = shapes.with_variances(np.minimum(shapes.variances * factors, 1e5 * first.variances))
    found = posterior(shapes, noise)
    weights, of_phase = found.weights(target), shapes.scaled[:, : nu.size].T
    real, damping = np.split(weights @ shapes.scaled + np.r_[0 * nu, opacity], 2)
    least = damping[precision >= min(0.05 / IMPERFECTION, precision.max())].min()
    damping = least + np.logaddexp(0, 4 * (damping - least) + 2) / 4 - 0.5  # a wave grows no further where it is unseen
    damping += np.minimum(np.vecdot(of_phase @ found.covariance, of_phase) / 2, 3)
    path = nu + (real + 1j * (damping - np.average(damping, weights=precision))) / waves.typical
    cost = np.sum(weights[RESTATING:] ** 2) - np.linalg.slogdet(found.covariance[RESTATING:, RESTATING:])[1]
    return replace(waves, path=path).through(of_bands), float(cost / 2)


def _common_phase(fit: WaveFit, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The complex phase that the pixels' waves have beyond their path, and its precision in each bin.

    It is that of their fitted envelopes, plus a Newton step by what those have left in the residuals.
    """
    waves, matrix, roots = fit.waves, fit.process.whitening.matrix, np.sqrt(fit.factors[:, None])
    real, imaginary = np.hsplit(fit.weights / roots, 2)
    orders, trips = range(1, waves.harmonics.max() + 1), waves.trips(fit.frequencies)
    envelopes = [(real - 1j * imaginary) * (waves.harmonics == order) @ waves.envelopes.scaled for order in orders]
    slopes = np.sum(
        [order * envelope * trips**order for order, envelope in zip(orders, envelopes, strict=True)], axis=0
    )
    seen = sum(np.mean(part * (part @ matrix.T @ matrix), axis=0) for part in (slopes.real, slopes.imag)) / 2
    seen = np.maximum(gaussian_filter1d(seen, width, mode="nearest"), 1e-9)
    pull = np.mean(fit.residuals @ matrix / roots * slopes.conj(), axis=0)
    step = -1j * gaussian_filter1d(pull, width, mode="nearest") / seen
    # Bands can mimic a wave that is no stronger than they are, so it counts half at eight times their power.
    in_a_period = seen * 2 * np.pi * width / SMOOTHING
    precision = 1 / (IMPERFECTION + (1 + 8 / in_a_period) / (seen * independent_spectra(fit.fringes())))

    # Turns are counted on a smoothed envelope, since under a strong band its own may be anything.
    envelope = np.linalg.svd(envelopes[0], full_matrices=False)[2][0]
    smooth = gaussian_filter1d(precision * np.exp(1j * np.angle(envelope)), width, truncate=12)
    log_size = np.log(np.abs(envelope) + 1e-30)
    log_size = np.clip(log_size - np.average(log_size, weights=precision), -0.9, 1.6)
    phase = np.unwrap(np.angle(smooth)) + np.angle(envelope * smooth.conj())
    return phase - 1j * log_size + step / np.maximum(np.abs(step), 1), precision


def _shapes(waves: Waves, of_bands: np.ndarray, darkness: np.ndarray, of_medium: np.ndarray) -> tuple[Term, int]:
    """Complex phases in radians, as real parts beside imaginary ones; and how many have a fixed variance."""
    nu, along = waves.bins.nu, (waves.bins.nu - waves.bins.nu.mean()) / 1500
    wide, narrow = bumps(nu, max(700, np.ptp(nu) / 7)), bumps(nu, max(120, SMOOTHING / waves.typical))
    hidden = narrow * darkness**2  # a dark band may be far higher than it reads
    fixed = joined(
        alike(np.array([1 + 0 * along, along, 1j + 0 * along]), 30),
        alike(of_bands[None], 0.5),
        *(alike(unit * hidden[hidden.max(axis=1) > 0.1], 1) for unit in (1, 0.5j)),
    )
    shapes = joined(
        fixed,
        alike(waves.typical * of_medium[None], 0.1),
        alike(dispersion(nu), (50 * waves.typical) ** 2),
        alike(1j * np.array([along, 0.3 * along**2]), 0.3),
        *(alike(unit * rows, variance) for rows, variance in ((wide, 0.03), (narrow, 0.003)) for unit in (1, 1j)),
    )
    return replace(shapes, rows=np.hstack([shapes.rows.real, shapes.rows.imag])), len(fixed.rows)
