"""First guesses at a sample's waves. The likelihood has many peaks, so learning starts from each and keeps the best."""

from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.special import logsumexp

from hyperfringe.correction.sample import Sample
from hyperfringe.correction.waves.family import Waves, first_waves, round_trips
from hyperfringe.correction.waves.fit import log_gain
from hyperfringe.correction.waves.path import dispersion, in_medium
from hyperfringe.fitting.process import Process

DISPERSIONS = (0.0, 30.0, 90.0, 220.0)  # cm-1 by which the path is shorter at 1500 cm-1: from polymers to silica
FADING = 1500.0  # cm-1 over which a wave that fades falls to 1/e
PRESENT = 1e3  # the odds of a wave in each pixel, at the start


def steady_waves(sample: Sample, frequencies: np.ndarray, process: Process, of_bands: np.ndarray) -> Waves:
    """The plain shape and the frequencies that stand out most from what the process expects, in all pixels together."""
    white, nu, candidates = process.whiten(sample.spectra), sample.nu, []
    pulls = white @ process.whitener / np.sqrt(process.misfits(white), dtype=np.float32)[:, None]
    some = np.unique(np.geomspace(1, frequencies.size, 40).round().astype(int) - 1)  # energies are smooth between them
    for shorter, detour in [
        *((one, one * dispersion(nu)[0]) for one in DISPERSIONS),
        (200 * (sample.medium is None), in_medium(sample)),
    ]:
        path = nu + detour
        trips = round_trips(frequencies, path)
        for fades, absorbs in product((0, 1), (0, 1)):
            phase = absorbs * of_bands + 1j * fades * nu / FADING
            phase -= 1j * np.median(phase.imag)
            probes = trips * np.exp(1j * phase).astype(np.complex64)
            energies = sum(
                np.square(part[some] @ process.whitener.T).sum(axis=1) for part in (probes.real, probes.imag)
            )
            energies = np.exp(np.interp(frequencies, frequencies[some], np.log(energies + 1e-30)))
            evidence, shares = _pooled(frequencies, log_gain(np.abs(pulls @ probes.T) ** 2 / energies))
            candidates.append((evidence - shorter / 200 - fades / 2, shares, path, phase))
    _, shares, path, phase = max(candidates, key=lambda candidate: candidate[0])
    typical = float(np.quantile(frequencies, 0.5, weights=shares, method="inverted_cdf"))
    shares = shares * (np.abs(np.log(frequencies / typical)) < 0.6)  # under an octave, so no harmonic takes over
    odds = PRESENT * gaussian_filter1d(shares, 2)
    return first_waves(sample.bins, frequencies, odds, typical, path + phase / typical).through(of_bands)


def _pooled(frequencies: np.ndarray, gains: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean evidence for one wave in each pixel, and the share of the pixels at each frequency.

    A harmonic counts for its fundamental, as far as the one before it stands out too.
    """
    total, before, near = gains, gains, maximum_filter1d(gains, 3)
    for harmonic in (2, 3):
        before = np.minimum(before, [np.interp(harmonic * frequencies, frequencies, row, right=0) for row in near])
        total = total + np.maximum(before - 2, 0)
    prior = first = 1 / frequencies / np.sum(1 / frequencies)
    for _ in range(4):
        evidence = logsumexp(total + np.log(prior), axis=1, keepdims=True)
        shares = np.mean(prior * np.exp(np.minimum(total - evidence, 100)), axis=0)
        prior = gaussian_filter1d(shares, 2, mode="nearest") + 1e-3 * first
    return float(evidence.mean()), shares
