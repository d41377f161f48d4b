"""How curved the silent ranges of some spectra are, in the ways that tell scattering from other causes."""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.baseline import STEEP_WINGS, wing_rows
from hyperfringe.correction.matter import has_amide_bands, rough_bands
from hyperfringe.correction.rows import orthonormal, polynomials, without
from hyperfringe.correction.sample import Sample, amounts_of, is_full

FEWEST_BINS = 25  # that must be silent
FEWEST_PIXELS = 16  # for a median or a regression
OVERTONES = 4000.0  # cm-1, where they begin


class Leftover(NamedTuple):
    """RMS over the pixels with sample, as a share of their highest band. An offset does not count."""

    curves: float  # polynomials up to the fourth order, beyond noise
    bends: float  # what a line and the interferents leave of those
    varying: float  # what one shape for all pixels leaves of them
    total: float  # with ripple and noise
    tilt: float  # a line that goes with the amount of protein, and so is no drift; other matter may have broad bands

    @property
    def beside_a_line(self) -> float:
        """All that a line and the interferents leave."""
        return float(np.sqrt(max(self.total**2 - self.curves**2, 0) + self.bends**2))


class Witnesses(NamedTuple):
    """The pixels in which a leftover is measured."""

    is_full: np.ndarray
    is_empty: np.ndarray  # they show what the instrument adds to all
    amounts: np.ndarray  # of the full ones
    top: float  # their highest band
    has_protein: bool
    has_medium: bool  # still, in any amount


def witnesses_of(sample: Sample, spectra: np.ndarray, has_medium: bool) -> Witnesses:
    amounts, others = amounts_of(sample, spectra), _others(sample, has_medium)
    full = is_full(amounts)
    own = spectra[full] - np.diff(spectra[full]) @ np.linalg.pinv(np.diff(others)) @ others
    top = float(np.median(rough_bands(sample.nu, own)[:, ~sample.is_air].max(axis=1)))
    is_empty = ~full & (amounts < np.percentile(amounts, 5) + 0.07)
    return Witnesses(
        full, is_empty, amounts[full], top, has_amide_bands(sample.nu, spectra[full].mean(axis=0)), has_medium
    )


def leftover(sample: Sample, spectra: np.ndarray, witnesses: Witnesses) -> Leftover | None:
    """None if too little is silent to tell."""
    nu, silent = sample.nu, sample.silent & (sample.nu < OVERTONES)
    if (count := silent.sum()) < FEWEST_BINS:
        return None
    blank = np.median(spectra[witnesses.is_empty], axis=0) if witnesses.is_empty.sum() >= FEWEST_PIXELS else 0
    known = np.vstack([np.ones(nu.size), wing_rows(nu, silent, 1.0, STEEP_WINGS)])[:, silent]
    values, legendre = without((spectra[witnesses.is_full] - blank)[:, silent], known), polynomials(nu[silent], 4)
    plain = np.vstack([known, _others(sample, witnesses.has_medium)[:, silent]])
    curves, line = orthonormal(without(legendre[1:], known)), orthonormal(without(legendre[1:2], plain))
    bends, weights = orthonormal(without(legendre[2:], np.vstack([plain, line]))), values @ curves.T

    # Noise and narrow bands are as strong in cosines of every order.
    cosines = orthonormal(np.cos(np.outer(np.arange(8, 21), np.pi * (np.arange(count) + 0.5) / count)))
    noise = np.mean(((values - weights @ curves) @ cosines.T) ** 2)
    powers = np.linalg.eigvalsh(weights.T @ weights / len(weights)) - noise
    bent = np.sum(np.mean((values @ bends.T) ** 2, axis=0) - noise)
    tilt = _with_the_amount((values @ line.T).sum(axis=1), witnesses.amounts) * witnesses.has_protein
    sums = np.array([powers.sum(), bent, powers[:-1].sum(), np.mean(np.vecdot(values, values)), tilt**2])
    return Leftover(*(np.sqrt(np.maximum(sums, 0) / count) / max(witnesses.top, 1e-30)).tolist())


def _others(sample: Sample, has_medium: bool) -> np.ndarray:
    return np.vstack([sample.free["interferents"], sample.free["medium"][: int(has_medium)]])


def _with_the_amount(values: np.ndarray, amounts: np.ndarray) -> float:
    """How much of the values a typical amount accounts for at the least: a regression less four standard errors."""
    if amounts.size < FEWEST_PIXELS or not np.ptp(amounts) > 0:
        return 0.0
    (slope, _), covariance = np.polyfit(amounts / np.median(amounts), values, 1, cov=True)
    return float(max(abs(slope) - 4 * np.sqrt(covariance[0, 0]), 0))
