"""From the learnt Gaussians to the estimator of what is removed, and to the errors that it leaves."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.estimator import Estimator
from hyperfringe.correction.matter import MatterPrior
from hyperfringe.correction.records import UNCHECKED, Changes
from hyperfringe.correction.rows import correlation, principal_rows, single
from hyperfringe.correction.shaped.learning import Mixture, Model, importances, mean_jacobian
from hyperfringe.correction.shaped.mixture import Gaussian, chemistry_covariance, inverse, local_height
from hyperfringe.correction.shaped.mount import Mount
from hyperfringe.correction.textbook import absorbs

# The likeliest estimate would take a part of every real change for optics, and so shrink the differences that users
# measure. So the estimator allows the chemistry far more than it was found to vary.
DETAIL_SD = 0.2  # of the local height, in any narrow band
DETAIL_WIDTH = 12.0  # cm-1
FREEDOM = 100.0  # times the standard deviation of narrow bands that vary far beyond the noise
FREEST_SD = 2.0  # of the highest band; what is freer no longer holds the baseline under it
BROAD = 60.0  # cm-1 of area over height; such a band may as well be a fault of the examples
ERROR_ROWS = 48


def make_estimator(prior: MatterPrior, model: Model, found: Mixture, interferents: int) -> Estimator:
    """Its targets are the bins of what is removed, the examples' lengths, and the interferents' weights."""
    curves, allowed = model.variances.curves, _allowed_bands(prior.nu, model, found)
    of_curves = curves.variances[:interferents, None] * curves.rows[:interferents]
    intercepts, gains = [], []
    for one in found.gaussians:
        lengths, true = one.examples.lengths, one.weights @ one.examples.paths * model.matter.k
        with_lengths = lengths.T * np.sqrt(one.weights) @ one.deviations
        with_removed = one.optics + one.chemistry - _true_with_spectra(prior, model.matter.k, one)
        precision = inverse(one.covariance + one.size**2 * allowed)
        gains.append(precision @ np.vstack([with_removed, with_lengths, of_curves]).T)
        mean = one.mean + model.blank
        intercepts.append(np.r_[mean - true, one.weights @ lengths, np.zeros(interferents)] - mean @ gains[-1])
    return Estimator(single(intercepts), single(gains))


def likely_changes(prior: MatterPrior, model: Model, found: Mixture, estimator: Estimator) -> Changes:
    """What the estimator leaves of the examples, and what the data leave open of the matter and the blank."""
    k, size, shares = model.matter.k, prior.nu.size, importances(found.groups)
    trues = np.array([one.weights @ one.examples.paths * k for one in found.gaussians])
    own, shared, blank = np.zeros((3, size, size))
    for group, gain, share in zip(found.groups, estimator.gains.mT[:, :size].astype(float), shares, strict=True):
        if not share:
            continue
        one, kept = group.gaussian, np.eye(size) - gain
        paths, true_with_spectra = one.weights @ one.examples.paths, _true_with_spectra(prior, k, one)
        # corrected - true = kept @ (example + chemistry + curves) - true - gain @ (bands + noise)
        mixed = kept @ true_with_spectra.T
        own += share * (kept @ (one.optics + one.chemistry) @ kept.T - mixed - mixed.T + _of_true(prior.nu, k, one))
        own += share * gain @ (one.bands + one.noise) @ gain.T
        shared += share * (np.diag(paths) - kept @ mean_jacobian(group, prior.kramers_kronig))
        blank += share * kept
    of_matter, of_blank = shared @ model.matter.covariance @ shared.T, blank @ model.blank_covariance @ blank.T
    of_matter += _of_a_film(prior.nu, model.mount, shares @ trues)
    nothing = np.zeros((ERROR_ROWS, size))
    in_common = np.vstack([_rows(of_matter), nothing]), np.vstack([nothing, _rows(of_blank)])
    return Changes(prior.nu, shares @ trues, _rows(own), *in_common)


def likely_curves(model: Model, found: Mixture, binned: np.ndarray) -> np.ndarray:
    """What is removed from each spectrum, though no example's optics explain it."""
    rows, spectra = model.variances.curves.scaled, binned - model.blank
    weights = np.array([(spectra - one.mean) @ (one.precision @ rows.T) for one in found.gaussians])
    return model.blank + np.einsum("gp,gpr->pr", found.amounts.shares(spectra), weights) @ rows


def _allowed_bands(nu: np.ndarray, model: Model, found: Mixture) -> np.ndarray:
    """The further covariance, for a highest band of 1: narrow detail, and most of it where bands vary beyond noise."""
    bands, step = model.variances.bands, np.median(np.diff(nu))
    narrow = bands.scaled[bands.rows.sum(axis=1) * step < BROAD]
    varying = gaussian_filter1d(np.sum(narrow**2, axis=0), DETAIL_WIDTH / step)
    noise = 1 / (importances(found.groups) @ [one.size**2 / one.noise.diagonal() for one in found.gaussians])
    shown = np.minimum(FREEDOM * np.sqrt(varying) * (varying / (varying + noise)) ** 2, FREEST_SD)
    sd = np.hypot(shown * (1 + absorbs(nu)) / 2, DETAIL_SD * local_height(nu, model.matter.k))
    return np.outer(sd, sd) * correlation(nu, DETAIL_WIDTH)


def _of_a_film(nu: np.ndarray, mount: Mount, bands: np.ndarray) -> np.ndarray | float:
    """An open film clings to cells, and so grows with them as their matter does. All that looks like it is in doubt."""
    if mount.medium is None or mount.is_enclosed:
        return 0.0
    medium = mount.medium.imag * nu
    row = UNCHECKED * medium * (medium @ bands) / max(medium @ medium, 1e-30)
    return np.outer(row, row)


def _true_with_spectra(prior: MatterPrior, k: np.ndarray, one: Gaussian) -> np.ndarray:
    """The covariance of the examples' true absorbance with their spectra, through their shapes and their chemistry."""
    roots, of_k = np.sqrt(one.weights, dtype=np.float32)[:, None], chemistry_covariance(prior.nu, k)
    paths, by_k, by_n = (values * roots for values in (one.examples.paths, one.examples.by_k, one.examples.by_n))
    return (paths * k).T @ one.deviations + paths.T @ by_k * of_k + paths.T @ by_n * (of_k @ prior.kramers_kronig.T)


def _of_true(nu: np.ndarray, k: np.ndarray, one: Gaussian) -> np.ndarray:
    """The covariance of the true absorbance."""
    paths = one.examples.paths.astype(float)
    products, mean = paths.T * one.weights @ paths, one.weights @ paths
    return (products - np.outer(mean, mean)) * np.outer(k, k) + products * chemistry_covariance(nu, k)


def _rows(covariance: np.ndarray) -> np.ndarray:
    """Its main directions, each of its size."""
    rows = principal_rows((covariance + covariance.T) / 2)[:ERROR_ROWS]
    return np.pad(rows, ((0, ERROR_ROWS - len(rows)), (0, 0)))
