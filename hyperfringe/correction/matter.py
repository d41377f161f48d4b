"""The sample's typical matter, as its absorption index k on the bins: what is expected of it, and what the data add.

    k = exp(g) (expected k + departure + narrow bands)

The smooth factor exp(g) lets whole regions be higher or lower at no cost to their shape. The narrow bands each have a
variance that is learnt, so a band that nobody expected is free once the data show it.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_opening

from hyperfringe.correction.rows import bumps, correlation, step_of
from hyperfringe.correction.textbook import AMIDE_I, AMIDE_II, BANDS, absorbs, textbook_bands
from hyperfringe.fitting.variances import Term, apart, gains
from hyperfringe.optics.dispersion import kramers_kronig_operator

# Standard deviations of the prior. They are wide conventions, and the narrow bands go beyond them where they must.
HEIGHT_SD = 0.3  # of each of the textbook's bands, as a share
STORE_SD = 1.5  # the same of glycogen's and of the esters'
POSITION_SD = 4.0  # cm-1
SHAPE_SD = 0.15  # of the local height, in detail of any width
CONTINUUM_SD = 0.03  # of the highest band
REGION_SD = 0.3  # of g
REFERENCE_SD = 1 / 3  # over the textbook's: a user's reference is known so much better
REGION_WIDTH = 500.0  # cm-1 over which g stays alike
EXPECTED_BAND_K = 0.001  # the first size of a narrow band beside an expected spectrum
UNEXPECTED_BAND_K = 0.02  # and without one
LARGEST_BAND_K = 0.15
NEGATIVE_SD = 0.003  # of the highest k, by which it may lie below zero
SCALE_SD = 0.01  # the size of k is held, since the examples' strength does the same
FADING = 60.0  # cm-1
DAMPING = 0.8  # of a Gauss-Newton step
ACTIVE_SET_STEPS = 3
BAND_BASE = 150.0  # cm-1; what is broader does not count as a band in a first guess
AMIDES = (1480.0, 1720.0)
FINGERPRINT = (900.0, 1800.0)
# The outer limits of each band's feet, and of its top: sheets lie at 1620 and 1515 cm-1, helices at 1655 and 1545
AROUND_AMIDE_I = (1570.0, 1615.0, 1675.0, 1790.0)
AROUND_AMIDE_II = (1465.0, 1510.0, 1565.0, 1610.0)
AMIDE_BLUR = 8.0  # cm-1; it lowers the sharp bands of aromatic rings, and leaves the amides'
FAINTEST = 0.002  # absorbance
AMONG_THE_HIGHEST = 0.1  # of the highest band, which may be that of wax or glycogen


class MatterPrior(NamedTuple):
    nu: np.ndarray
    mean: np.ndarray  # zero if only narrow bands are expected
    covariance: np.ndarray
    region_covariance: np.ndarray  # of g
    kramers_kronig: np.ndarray  # the matrix from k to the n that it adds
    n_beyond: np.ndarray  # what the expected bands outside the bins add to n


class Matter(NamedTuple):
    k: np.ndarray
    g: np.ndarray
    bands: Term
    covariance: np.ndarray  # of k, as the data leave it


def has_amide_bands(nu: np.ndarray, spectrum: np.ndarray, is_wet: bool = False) -> bool:
    """Whether a raw spectrum has both, wherever folding and optics put them. Beside water only amide II is trusted."""
    smooth = gaussian_filter1d(spectrum, AMIDE_BLUR / step_of(nu), mode="nearest")
    first, second = (_height(nu, smooth, ranges) for ranges in (AROUND_AMIDE_I, AROUND_AMIDE_II))
    others = rough_bands(nu, smooth)[(nu > FINGERPRINT[0]) & (nu < FINGERPRINT[1])].max(initial=0)
    return bool(second > max(FAINTEST, AMONG_THE_HIGHEST * others) and (is_wet or first > 0.8 * second))


def _height(nu: np.ndarray, spectrum: np.ndarray, limits: tuple[float, ...]) -> float:
    """Of the band between the inner limits, above a line between the lowest points beside it, or else 0."""
    left, middle, right = (np.flatnonzero((nu >= low) & (nu < high)) for low, high in pairwise(limits))
    if not (left.size and middle.size and right.size):
        return 0.0
    feet = [side[spectrum[side].argmin()] for side in (left, right)]
    return float((spectrum - np.interp(nu, nu[feet], spectrum[feet]))[middle].max())


def is_protein(nu: np.ndarray, k: np.ndarray) -> bool:
    """Whether matter absorbs strongly all over both amide bands, as far as they were measured."""
    bands = [(k * nu)[np.abs(nu - centre) < 20] for centre in (AMIDE_II, AMIDE_I)]
    return bands[0].size > 0 and bool(np.concatenate(bands).min() > AMONG_THE_HIGHEST * (k * nu).max())


def rough_bands(nu: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """What stands on each spectrum with a base of under ``BAND_BASE``."""
    return spectra - grey_opening(spectra, max(round(BAND_BASE / step_of(nu)), 3), mode="nearest", axes=-1)


def textbook_prior(nu: np.ndarray) -> MatterPrior:
    bands, grid = textbook_bands(nu), _grid(nu)
    k, shifts = bands.sum(axis=0), POSITION_SD * np.gradient(bands, nu, axis=1)
    changes = bands * np.array([STORE_SD if band.is_store else HEIGHT_SD for band in BANDS])[:, None]
    covariance = changes.T @ changes + shifts.T @ shifts + _shape_covariance(nu, k)
    transform = kramers_kronig_matrix(nu)
    whole = np.interp(nu, grid, kramers_kronig_operator(grid)(textbook_bands(grid).sum(axis=0)))
    return MatterPrior(nu, k, covariance, _region_covariance(nu), transform, whole - transform @ k)


def reference_prior(nu: np.ndarray, reference: np.ndarray, rough_k: np.ndarray) -> MatterPrior:
    """The reference is an absorbance of any size. A protein takes the textbook's k, and else the data give it."""
    k = np.maximum(reference, 0) / nu
    if is_protein(nu, k):
        prior = textbook_prior(nu)
        k *= prior.mean @ prior.mean / (prior.mean @ k)
    else:
        prior = narrow_prior(nu)
        k *= rough_k.max() / k.max()
    covariance, of_regions = (REFERENCE_SD**2 * one for one in (_shape_covariance(nu, k), _region_covariance(nu)))
    return prior._replace(mean=k, covariance=covariance, region_covariance=of_regions)


def narrow_prior(nu: np.ndarray) -> MatterPrior:
    """Few and narrow bands, as a polymer has."""
    nothing = np.zeros((nu.size, nu.size))
    return MatterPrior(nu, 0 * nu, nothing, nothing, kramers_kronig_matrix(nu), 0 * nu)


def held_at(nu: np.ndarray, k: np.ndarray) -> MatterPrior:
    """Only narrow bands may then depart from this matter."""
    prior = textbook_prior(nu) if is_protein(nu, k) else narrow_prior(nu)
    return prior._replace(mean=k, covariance=0 * prior.covariance, region_covariance=0 * prior.covariance)


def first_matter(prior: MatterPrior, rough_k: np.ndarray) -> Matter:
    nu, is_expected = prior.nu, prior.mean.any()
    rows = np.vstack([bumps(nu, 0.6 * step_of(nu)), bumps(nu, 20.0)]) * AMIDE_I / nu
    bands = apart(rows, np.full(len(rows), (EXPECTED_BAND_K if is_expected else UNEXPECTED_BAND_K) ** 2))
    return Matter(prior.mean if is_expected else rough_k, 0 * nu, bands, prior.covariance)


def update_matter(prior: MatterPrior, matter: Matter, hessian: np.ndarray, gradient: np.ndarray) -> Matter:
    """One Gauss-Newton step, given the data's normal equations for a change in k."""
    k, g, bands, _ = matter
    if is_expected := prior.mean.any():
        scale = prior.mean / (prior.mean @ prior.mean) / SCALE_SD
        hessian, gradient = hessian + np.outer(scale, scale), gradient + scale * (scale @ (prior.mean - k))
    mean, factor, is_negative = np.exp(g) * prior.mean - k * g, np.exp(g), k < 0
    target = gradient + hessian @ (k - mean)
    for step in range(ACTIVE_SET_STEPS):
        covariance = (prior.covariance + bands.scaled.T @ bands.scaled) * np.outer(factor, factor)
        covariance += prior.region_covariance * np.outer(k, k)
        floor = is_negative / (NEGATIVE_SD * k.max()) ** 2
        precision = hessian + np.diag(floor)
        shrinkage = np.linalg.inv(np.eye(k.size) + precision @ covariance)
        pull = shrinkage @ (target - floor * mean)
        best = mean + covariance @ pull
        is_negative = best < 0
        if step == ACTIVE_SET_STEPS - 1 or not is_expected:
            bands = _update_bands(bands, factor, pull, shrinkage @ precision)
    new = k + DAMPING * (best - k)
    if not is_expected:
        new *= np.linalg.norm(k * prior.nu) / (np.linalg.norm(new * prior.nu) + 1e-300)
    return Matter(new, g + DAMPING * (prior.region_covariance @ (k * pull) - g), bands, covariance @ shrinkage)


def _update_bands(bands: Term, factor: np.ndarray, pull: np.ndarray, precision: np.ndarray) -> Term:
    rows = bands.scaled * factor
    factors = gains(bands.places, (rows @ pull) ** 2, np.vecdot(rows @ precision, rows), 1e-12)
    return bands.with_variances(np.clip(bands.variances * factors, 1e-10, LARGEST_BAND_K**2))


def _shape_covariance(nu: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Detail in proportion to the bands nearby, and a continuum beneath them."""
    height = gaussian_filter1d(k * nu, 30 / step_of(nu))
    sd = SHAPE_SD * (height + np.sqrt(height * height.max())) / 2 * absorbs(nu) / nu
    alike = correlation(nu, 0.7 * step_of(nu)) / 4 + correlation(nu, 25.0) / 2 + correlation(nu, 80.0) / 4
    continuum = CONTINUUM_SD * (k * nu).max() * bumps(nu, 200.0) * absorbs(nu) / nu
    return np.outer(sd, sd) * alike + continuum.T @ continuum


def _region_covariance(nu: np.ndarray) -> np.ndarray:
    """g is zero between the amide bands."""
    alike, anchor = correlation(nu, REGION_WIDTH), np.abs(nu - np.mean(AMIDES)).argmin()
    return REGION_SD**2 * (alike - np.outer(alike[anchor], alike[anchor]))


def kramers_kronig_matrix(nu: np.ndarray) -> np.ndarray:
    """From k to the n that it adds. At the ends and in the gaps of the axis, k fades within ``FADING`` cm-1."""
    return _kramers_kronig(nu.tobytes())


@lru_cache(2)
def _kramers_kronig(axis: bytes) -> np.ndarray:
    nu = np.frombuffer(axis)
    grid, places = _grid(nu), np.arange(nu.size)
    fading = np.clip(1 - np.maximum(np.abs(grid[:, None] - nu).min(axis=1) - step_of(nu) / 2, 0) / FADING, 0, 1)
    triangles = np.maximum(1 - np.abs(np.interp(grid, nu, places) - places[:, None]), 0)
    return np.array([np.interp(nu, grid, n) for n in kramers_kronig_operator(grid)(triangles * fading)]).T


def _grid(nu: np.ndarray) -> np.ndarray:
    """Even, and wide enough for every band of the textbook."""
    return np.arange(max(min(nu[0] - 400, 600), step_of(nu)), max(nu[-1] + 400, 3900), step_of(nu) / 2)
