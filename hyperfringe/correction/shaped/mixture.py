"""A few Gaussians over the examples, each for pixels with a similar amount of sample.

    spectrum = an example + a change in its chemistry + bands + curves + noise

The change in chemistry passes through the example's optics. Bands add to the spectrum as they are, and stay in it.
Curves are whatever else an instrument adds, and are removed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.axis import CARBON_DIOXIDE
from hyperfringe.correction.estimator import blend
from hyperfringe.correction.matter import MatterPrior
from hyperfringe.correction.rows import correlation
from hyperfringe.correction.shaped.examples import Examples
from hyperfringe.fitting.variances import Term
from hyperfringe.regions import in_regions

GAUSSIANS = 4
OVERLAP = 0.6  # of the step between them, within which an example counts
NEGLIGIBLE_WEIGHT = 1e-3  # of the largest
CHEMISTRY_SD = 0.05  # of the local height, before the bands' variances are learnt
IMPERFECTION = 0.002  # of the highest band, in each bin
AIR_SD = 0.01  # absorbance, in the band of carbon dioxide
DARK = 1.5  # absorbance, beyond which stray light counts
DARK_SD = 0.3  # of the absorbance beyond that
NOISE_RANGES = 6
TAILS = 200.0  # degrees of freedom of the Student distribution by which an odd pixel counts less


class Amounts(NamedTuple):
    """How much sample a spectrum holds, where 1 is that of the fullest pixels."""

    gls_operator: np.ndarray
    offset: float
    places: np.ndarray  # of the Gaussians

    def __call__(self, binned: np.ndarray) -> np.ndarray:
        return binned @ self.gls_operator.astype(binned.dtype) + self.offset

    def place(self, amounts: np.ndarray) -> np.ndarray:
        """The Gaussians lie evenly in the root of the amount, since thin pixels differ most."""
        return np.sqrt(np.maximum(amounts, 0) + 0.1)

    def shares(self, binned: np.ndarray) -> np.ndarray:
        """Shaped (Gaussians, spectra)."""
        return blend(self.place(self(binned))[:, None], self.places[:, None])


class Variances(NamedTuple):
    bands: Term  # for a highest band of 1
    curves: Term
    noise: np.ndarray  # of each of ``noise_correlations``, over the measured variance
    examples: np.ndarray  # their weights


class Moments(NamedTuple):
    """The mean products of changes in k and n, or of slopes in them, between all pairs of bins."""

    k_k: np.ndarray
    n_k: np.ndarray
    n_n: np.ndarray


class Covariances(NamedTuple):
    """What all Gaussians have in common."""

    chemistry: Moments
    bands: np.ndarray  # for a highest band of 1
    curves: np.ndarray
    noise: np.ndarray  # for a measured variance of 1
    air: np.ndarray  # a diagonal


@dataclass(frozen=True)
class Gaussian:
    chosen: np.ndarray  # the numbers of its examples
    examples: Examples
    weights: np.ndarray
    mean: np.ndarray
    deviations: np.ndarray  # of the examples' spectra, times the roots of their weights
    size: float  # the RMS of their highest bands
    noise_sd: np.ndarray  # as measured
    # The parts of the covariance
    optics: np.ndarray  # with the curves
    chemistry: np.ndarray
    bands: np.ndarray
    noise: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.optics + self.chemistry + self.bands + self.noise

    @cached_property
    def precision(self) -> np.ndarray:
        return inverse(self.covariance)

    def expected(self, values: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """How far the examples' ``values`` lie from their mean, for spectra with precision @ residual = ``pulls``."""
        return pulls @ (self.deviations.T.astype(values.dtype) * np.sqrt(self.weights, dtype=values.dtype) @ values)


class Pixels(NamedTuple):
    """The sample under one Gaussian."""

    gaussian: Gaussian
    residuals: np.ndarray
    pulls: np.ndarray  # precision @ residual
    shares: np.ndarray  # how far each belongs to it
    weights: np.ndarray  # the same, and less for an odd pixel
    likeness: float  # of their mean to the matter: 1 if it is within the noise, and less if it needs further bands

    @property
    def mean_residual(self) -> np.ndarray:
        return self.weights @ self.residuals / self.weights.sum()


def make_covariances(prior: MatterPrior, k: np.ndarray, variances: Variances, noises: np.ndarray) -> Covariances:
    """``noises`` are the ``noise_correlations``."""
    nu, kramers_kronig = prior.nu, prior.kramers_kronig
    of_k, bands, curves = chemistry_covariance(nu, k), variances.bands.scaled, variances.curves.scaled
    n_with_k = kramers_kronig @ of_k
    chemistry = Moments(of_k, n_with_k, n_with_k @ kramers_kronig.T)
    noise = np.tensordot(variances.noise, noises, 1)
    return Covariances(chemistry, bands.T @ bands, curves.T @ curves, noise, AIR_SD**2 * in_regions(nu, CARBON_DIOXIDE))


def make_gaussian(
    examples: Examples, weights: np.ndarray, k: np.ndarray, common: Covariances, noise_sd: np.ndarray
) -> Gaussian:
    chosen = np.flatnonzero(weights > NEGLIGIBLE_WEIGHT * weights.max())
    examples, weights = examples.of(chosen), weights[chosen] / weights[chosen].sum()
    mean, roots = weights @ examples.spectra, np.sqrt(weights)[:, None]
    deviations = (examples.spectra - mean) * roots
    size = float(np.sqrt(weights @ (examples.paths * k.astype(np.float32)).max(axis=1) ** 2))

    slopes = moments(*(values * roots.astype(np.float32) for values in (examples.by_k, examples.by_n)))
    k_k, n_k, n_n = (ours * theirs for ours, theirs in zip(slopes, common.chemistry, strict=True))
    noise = np.outer(noise_sd, noise_sd) * common.noise + np.diag((IMPERFECTION * size) ** 2 + common.air)
    parts = deviations.T @ deviations + common.curves, k_k + n_k + n_k.T + n_n, size**2 * common.bands, noise
    return Gaussian(chosen, examples, weights, mean, deviations, size, noise_sd, *parts)


def moments(by_k: np.ndarray, by_n: np.ndarray) -> Moments:
    return Moments(by_k.T @ by_k, by_n.T @ by_k, by_n.T @ by_n)


def local_height(nu: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Of the absorbance around each bin, over the highest. Weak bands vary by a larger share than strong ones."""
    height = gaussian_filter1d(np.abs(k) * nu, 20 / np.median(np.diff(nu)))
    height /= max(height.max(), 1e-300)
    return 0.4 * height + 0.6 * np.sqrt(height) * np.minimum(height / 0.03, 1)


def chemistry_covariance(nu: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Of k, from pixel to pixel."""
    sd = CHEMISTRY_SD * local_height(nu, k) * 0.75 * (k * nu).max() / nu
    return np.outer(sd, sd) * (correlation(nu, 12.0) + correlation(nu, 40.0) + 0.3 * correlation(nu, 150.0)) / 2.3


def noise_correlations(nu: np.ndarray) -> np.ndarray:
    """Of noise in each of some even ranges of frequency. They add up to white noise, which smoothing then colours."""
    steps, width = np.abs(nu[:, None] - nu) / np.median(np.diff(nu)), 0.5 / (NOISE_RANGES - 1)
    middles, shares = width * np.arange(NOISE_RANGES), width * np.r_[1, [2] * (NOISE_RANGES - 2), 1]
    return shares[:, None, None] * np.sinc(width * steps) ** 2 * np.cos(2 * np.pi * np.multiply.outer(middles, steps))


def measured_noise(spectra: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The standard deviation of each bin in each column of ``shares``. Neighbouring spectra should be alike."""
    steps = np.diff(np.diff(spectra, axis=0) / np.sqrt(2) if len(spectra) > 1 else spectra, 2) / np.sqrt(6)
    weights = shares[: len(steps)].T + 0.02
    weights /= weights.sum(axis=1, keepdims=True)
    sd = 1.89 * np.exp(weights @ np.log(np.abs(steps) + 3e-6))  # a normal number's geometric mean is 1 / 1.89
    sd = np.pad(gaussian_filter1d(sd, 2), ((0, 0), (1, 1)), "edge")
    return np.sqrt(sd**2 + 1e-8 + DARK_SD**2 * weights @ np.maximum(spectra[: len(steps)] - DARK, 0) ** 2)


def learn_amounts(whole: Gaussian, true_amounts: np.ndarray, spectra: np.ndarray) -> Amounts:
    """The best linear estimate under one Gaussian over all examples, with places that span the sample's."""
    values = true_amounts[whole.chosen]
    gls_operator = whole.expected(values[:, None], whole.precision)[:, 0]
    offset = whole.weights @ values - whole.mean @ gls_operator
    low, high = np.percentile(spectra @ gls_operator + offset, [3, 99])
    high = max(high, 0.02 * whole.weights @ values)
    amounts = Amounts(gls_operator / high, float(offset / high), np.zeros(0))
    first, last = amounts.place(np.array([min(low / high, 0.6), 1]))
    return amounts._replace(places=np.linspace(first, last, GAUSSIANS))


def example_shares(amounts: Amounts, examples: Examples) -> np.ndarray:
    """Shaped (Gaussians, examples). They go by the amount as it is read, just as the pixels do."""
    distances = (amounts.place(amounts(examples.spectra)) - amounts.places[:, None]) / np.diff(amounts.places)[0]
    return (1 + (distances / OVERLAP) ** 2 / 3) ** -4


def under(gaussian: Gaussian, spectra: np.ndarray, shares: np.ndarray) -> Pixels:
    residuals = spectra[shares > 0] - gaussian.mean
    pulls, shares, size = residuals @ gaussian.precision, shares[shares > 0], gaussian.mean.size
    weights = shares * (size + TAILS) / (np.vecdot(pulls, residuals) + TAILS)
    mean = weights @ residuals / max(weights.sum(), 1e-30)
    misfit = mean @ np.linalg.solve(gaussian.optics + gaussian.chemistry + gaussian.noise, mean)
    return Pixels(gaussian, residuals, pulls, shares, weights, size / (size + float(misfit)))


def costs(covariance: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """-2 ln of each one's likelihood."""
    squares = np.vecdot(residuals @ inverse(covariance), residuals)
    return (len(covariance) + TAILS) * np.log1p(squares / TAILS) + np.linalg.slogdet(covariance)[1]


def inverse(covariance: np.ndarray) -> np.ndarray:
    factor, has_failed = dpotrf(covariance, lower=True)
    if has_failed:  # by rounding, in a covariance whose parts differ by many orders
        return np.linalg.pinv(covariance, hermitian=True)
    lower = dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T
