"""The one model of what stays in a spectrum: Gaussian bands of every width at every place, with learnt variances."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from hyperfringe.correction.rows import bumps, gaussians, polynomials, without
from hyperfringe.correction.sample import Sample
from hyperfringe.fitting.process import Process
from hyperfringe.fitting.variances import Term, alike, joined
from hyperfringe.regions import distance_to

WIDTHS = 1.3 * 2.25 ** np.arange(5)  # standard deviations in bins; narrower detail counts as noise
VARIATION = 0.02  # of the reference nearby, by which pixels are at first expected to differ in bands of each width
TAPER = 40.0  # cm-1 within which a continuum falls to 1/e, where a silent range begins
CURVE_WIDTHS = (600.0, 250.0)  # cm-1, of the bends in an instrument's baseline


def likely_bands(sample: Sample, detail: np.ndarray, reference: np.ndarray) -> Term:
    """Each variance starts from the binned ``detail`` at its band's place and width, and from the reference there.

    Broad bands come twice: whole, and ending at the silent ranges. The data decide between them.
    """
    nu, terms = sample.nu, []
    taper = gaussian_filter1d(np.exp(-distance_to(nu, ~(sample.silent | sample.is_air)) / TAPER), 2, mode="nearest")
    for number, width in enumerate(WIDTHS):
        narrow, broad = (gaussian_filter1d(detail, share * width, mode="nearest") for share in (0.5, 1.5))
        power = 3 * gaussian_filter1d(np.mean((narrow - broad) ** 2, axis=0), width + 2) + 0.01 * np.median(
            sample.noise
        )
        power += (VARIATION * maximum_filter1d(np.abs(reference), 3)) ** 2 * (number < 3)
        step = 1.25 * width * sample.bins.width  # the places are whole multiples of it, so a crop moves none
        places = np.arange(nu[0] // step - 1, nu[-1] / step + 2)
        rows = gaussians(nu, places * step, width * sample.bins.width)
        for envelope in (1, taper) if number >= 2 else (1,):
            kept = (rows.max(axis=1) > 0.3) & ((rows * envelope).max(axis=1) > 0.01)
            terms.append(Term(rows[kept] * envelope, rows[kept] @ power / rows[kept].sum(axis=1), places[kept] / 2))
    return joined(*terms)


def first_process(sample: Sample, free: dict[str, np.ndarray], spectra: np.ndarray, reference: np.ndarray) -> Process:
    """For binned spectra like these, beside the ``free`` rows. The air's band is left to a later step."""
    detail = without(spectra, np.vstack(list(free.values())))
    shapes = [polynomials(sample.nu, 1)[1:], *(bumps(sample.nu, width) for width in CURVE_WIDTHS)]
    curves = joined(*(alike(rows, 100 * np.median(sample.noise)) for rows in shapes))
    terms = {"bands": likely_bands(sample, detail, reference), "curves": curves}
    return Process(free, terms, sample.noise, sample.noise)
