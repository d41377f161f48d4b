"""What pixels without any sample hold: mostly water vapour and carbon dioxide, as far as they were not removed before.

This leaves them in the spectra. But a fit that knows their shape does not take them for water or for a baseline.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.basis import polynomials
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.points import CARBON_DIOXIDE, VAPOUR
from hyperfringe.regions import in_regions

AIR = [*CARBON_DIOXIDE, *VAPOUR]
EMPTY = 0.05  # of the mean spectrum's amount
# Of the mean spectrum's sharp detail: a pixel with more of its own is not empty. In a medium, fringes leave some.
OWN_BANDS, IN_A_MEDIUM = 0.01, 0.25
FEWEST_PIXELS, MOST_SHAPES = 24, 3
SMOOTH_BINS, MOST_SMOOTH = 6.0, 0.8  # the share of a shape's power that may survive smoothing over so many bins
ABOVE_NOISE = 2.0  # times the strength that noise alone gives its strongest shape


class Blanks(NamedTuple):
    mean: np.ndarray  # at every point
    shapes: np.ndarray  # binned rows, each of its RMS size


def learn_blanks(survey: Survey) -> Blanks:
    space = survey.space
    bins, nu, noise = space.bins, space.basis.wavenumber, survey.noise
    # A second material has little of the mean spectrum too, but it has bands of its own.
    binned, beside_air = bins.mean(np.vstack([survey.mean, survey.spectra])), ~in_regions(bins.centres, AIR)
    sharp = (binned - gaussian_filter1d(binned, SMOOTH_BINS / 2, mode="nearest")) * beside_air / np.sqrt(noise)
    own = sharp[1:] - np.outer(survey.amounts, sharp[0])
    allowed = (OWN_BANDS if space.basis.medium is None else IN_A_MEDIUM) * np.sqrt(np.mean(sharp[0] ** 2)) + ABOVE_NOISE
    spectra = survey.spectra[(np.abs(survey.amounts) < EMPTY) & (np.sqrt(np.mean(own**2, axis=1)) < allowed)]
    if len(spectra) < FEWEST_PIXELS:
        return Blanks(np.zeros(nu.size), np.zeros((0, len(bins))))
    fitted = np.vstack([space.basis.nuisance, polynomials(nu, 1)[1:], survey.mean])
    weights = np.where(beside_air, 1, 0.01) / np.sqrt(noise)
    rest = spectra - bins.mean(spectra) * weights @ np.linalg.pinv(bins.mean(fitted) * weights) @ fitted
    return Blanks(rest.mean(axis=0) * space.basis.used, common_shapes(bins.mean(rest), noise))


def common_shapes(rest: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The principal components, not centred, that stand out from the noise and are sharp, unlike a fringe."""
    whitened = rest / np.sqrt(noise * len(rest))
    _, strengths, shapes = np.linalg.svd(whitened, full_matrices=False)
    of_noise = np.median(np.sqrt(np.mean(whitened**2, axis=0))) * np.sqrt(rest.shape).sum()
    count = min(MOST_SHAPES, np.count_nonzero(strengths > ABOVE_NOISE * of_noise))
    shapes = (strengths[:, None] * shapes * np.sqrt(noise))[:count]
    smooth = gaussian_filter1d(shapes, SMOOTH_BINS, mode="nearest")
    return shapes[np.vecdot(smooth, smooth) < MOST_SMOOTH * np.vecdot(shapes, shapes)]
