"""Where a sample is silent: it has no band there, and stands on no continuum."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.basis import polynomials, without
from hyperfringe.correction.fringes.adaptive.baseline import anchor
from hyperfringe.correction.fringes.adaptive.model import Space
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.points import CARBON_DIOXIDE, USUALLY_SILENT
from hyperfringe.regions import in_regions, runs

NARROWEST = 60.0  # cm-1
FAINT, NEVER_FAINT = 0.02, 0.05  # of the highest band; between them it depends on what ripple is left
# The share of the silent points that each round keeps in any case, while bands still bend the fit
KEPT = (0.75, 0.75, 0, 0)


def find_silent(survey: Survey) -> np.ndarray:
    """The part of the given ranges that is silent. With none given, the usual ones grow for as far as all is faint.

    A flat stretch among the bands looks just like a silent one, so only one that joins a usual range is believed.
    """
    space = survey.space
    basis, bins, nu = space.basis, space.bins, space.basis.wavenumber
    allowed = basis.used & ~in_regions(nu, CARBON_DIOXIDE) & (basis.silent | ~basis.silent.any())
    seeds = silent = _long(nu, allowed if basis.silent.any() else allowed & in_regions(nu, USUALLY_SILENT))
    for kept in KEPT:
        chemistry = gaussian_filter1d(bins.mean(anchor(space, survey.mean, silent, survey.noise).chemistry), 1.5)
        heights = np.interp(nu, bins.centres, np.abs(chemistry))
        ripple, lenient = np.quantile(heights[silent], [0.5, kept]) if silent.any() else (0, 0)
        limit = np.where(
            seeds | ~seeds.any(),
            max(FAINT * chemistry.max(), min(4 * ripple, NEVER_FAINT * chemistry.max())),
            FAINT / 4 * chemistry.max(),
        )
        limit = np.maximum(np.maximum(limit, lenient * seeds), 3 * np.sqrt(np.median(survey.noise)))
        silent = _long(nu, allowed & (heights < limit))
        for run in runs(nu, silent):
            silent[run] = seeds[run].any() or not seeds.any()
    return silent


def silent_ripple(space: Space, silent: np.ndarray) -> np.ndarray:
    """Rows that give, from the bins, what a line and the interferents leave of the silent ones."""
    smooth = np.vstack([polynomials(space.bins.centres, 1), space.bins.mean(space.interferents)])
    return without(np.eye(silent.sum()), smooth[:, silent]) @ np.eye(silent.size)[silent]


def _long(nu: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    kept = chosen.copy()
    for run in runs(nu, chosen):
        kept[run] = np.ptp(nu[run]) >= NARROWEST
    return kept
