"""The sample's typical chemistry, as true absorbance: no fringe, no baseline, no interferent, no air."""

import numpy as np

from hyperfringe.correction.fringes.adaptive.baseline import anchor
from hyperfringe.correction.fringes.adaptive.blanks import Blanks
from hyperfringe.correction.fringes.adaptive.survey import Survey
from hyperfringe.correction.points import CARBON_DIOXIDE
from hyperfringe.regions import distance_to, in_regions

BLEND = 25.0  # cm-1 over which the measured mean gives way to the wings, so that there is no step


def as_reference(survey: Survey, blanks: Blanks, silent: np.ndarray) -> np.ndarray:
    """In the silent ranges only the wings are kept, or a fringe that all pixels share would pass for chemistry."""
    nu, anchored = survey.space.basis.wavenumber, anchor(survey.space, survey.mean - blanks.mean, silent, survey.noise)
    chemistry = np.where(in_regions(nu, CARBON_DIOXIDE), anchored.chemistry, np.maximum(anchored.chemistry, 0))
    inside = np.minimum(distance_to(nu, ~silent) / BLEND, 1)
    return chemistry + inside * (np.maximum(anchored.wings, 0) - chemistry)
