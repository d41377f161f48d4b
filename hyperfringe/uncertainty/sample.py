"""The corrected spectra from which errors are learnt: the usual ones with sample in them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.axis import CARBON_DIOXIDE
from hyperfringe.correction.rows import polynomials, without
from hyperfringe.regions import distance_to, in_regions
from hyperfringe.uncertainty.gauge import Gauge
from hyperfringe.uncertainty.processes import SHARP, SLOW

FEWEST = 8  # points; and spectra, since the mean of fewer holds too much of their noise to be taken from them
EMPTY = 0.15  # of the typical amount, below which a pixel holds no sample
USUAL = 90  # the percentile of slow errors beyond which a pixel is odd
SHORTEST_SILENCE = 100.0  # cm-1 that show slow errors
CHECKED_WITHIN = 200.0  # cm-1 of a silent range


class Spectra(NamedTuple):
    """They go straight across what was not fitted."""

    nu: np.ndarray
    used: np.ndarray
    silent: np.ndarray  # none if there are too few
    amounts: np.ndarray
    typical: np.ndarray  # that of a unit amount
    rest: np.ndarray  # beside their amount of that
    removed: np.ndarray  # beside a line and a common factor on the bands
    blank: np.ndarray  # the same of a usual empty pixel

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.nu)))

    @property
    def unchecked(self) -> np.ndarray:
        """From 0 where the sample is silent to 1 under its bands."""
        return -np.expm1(-((distance_to(self.nu, self.silent) / CHECKED_WITHIN) ** 2))


def usual_spectra(
    nu: np.ndarray, used: np.ndarray, silent: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[Spectra, Gauge]:
    """And the gauge by which their factors are about 1."""
    step, clear = float(np.median(np.diff(nu))), used & ~in_regions(nu, CARBON_DIOXIDE)
    clear = clear if clear.sum() >= FEWEST else used
    before, after = (np.array([np.interp(nu, nu[clear], row[clear]) for row in rows]) for rows in (before, after))
    amounts = np.abs(after[:, clear]).mean(axis=1)
    for _ in range(2):  # at first the noise of empty pixels passes for sample
        sizes, fullest = np.abs(amounts), np.percentile(np.abs(amounts), 97)
        typical = np.average(after, axis=0, weights=np.minimum(sizes, fullest) * (sizes >= EMPTY * fullest) + 1e-30)
        is_low = np.abs(typical) <= np.median(np.abs(typical[clear]))
        signs = np.sign(typical) * (clear & ~is_low)  # by area, so that a second material has an amount too
        to_amount = signs / max(signs @ typical, 1e-30)
        amounts = after @ to_amount
    silent = silent & clear
    silent &= silent.sum() >= max(SHORTEST_SILENCE / step, FEWEST)
    quiet = silent if silent.any() else clear & is_low

    subtracted = typical if len(after) >= FEWEST else gaussian_filter1d(typical, max(2 * SHARP / step, 2))
    block = int(np.clip(SLOW / 2 / step, 1, silent.sum() // 2)) if silent.any() else 0
    gauge = Gauge(to_amount.astype(np.float32), quiet, subtracted[quiet].astype(np.float32), block, np.ones(2))
    squares = gauge.squares(after, amounts)
    has_sample = np.abs(amounts) >= min(EMPTY, np.abs(amounts).max())
    kept = has_sample & (squares[1] <= np.percentile(squares[1, has_sample], USUAL, method="higher"))
    rest = after - np.outer(amounts, subtracted)
    removed = without(before - after, np.vstack([polynomials(nu, 1), typical]))
    blank = np.median(removed[~has_sample], axis=0) if np.sum(~has_sample) >= FEWEST else np.zeros(nu.size)
    spectra = Spectra(nu, used, silent, amounts[kept], typical, rest[kept], removed[kept], blank)
    return spectra, replace(gauge, usual=np.maximum(squares[:, kept].mean(axis=1), 1e-30))
