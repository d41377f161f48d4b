"""Fringes whose period and size drift along the axis, as in a thick liquid cell.

Their frequency is read off short windows, and its integral is a phase. Along that phase each stretch of a period or
so then gets a wave of its own.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hyperfringe.correction.fringes.adaptive.detection import detect_fringes
from hyperfringe.correction.fringes.adaptive.presence import MOST_PIXELS, agreed_frequency
from hyperfringe.correction.fringes.adaptive.survey import Survey, survey_sample
from hyperfringe.correction.ripple import Trial, window_tests

WINDOW_PERIODS, LONGEST_WINDOW = 4.2, 500.0  # of the typical fringe; cm-1
LEFT, FEWEST_WINDOWS = 0.25, 3  # a steady wave has failed if it leaves this share of the fringe in so many windows
SHARE_OF_WINDOWS = 0.2  # and in so many of them all, which a row of bands never fills
LOOSELY, BRIEFLY = Trial(3, 2.8, 0.55), Trial(1, 2.0, 0.3)
DRIFT = 0.15  # by which the frequency must change along the axis
FURTHEST = 2.0  # times the typical frequency, or its inverse


def follow_drift(survey: Survey) -> Survey:
    """The survey again with drifting waves, if steady ones leave fringes in it."""
    space, nu, seen = survey.space, survey.space.bins.centres, survey.space.seen
    if seen is None or (length := WINDOW_PERIODS * 2 * np.pi / seen) > LONGEST_WINDOW:
        return survey
    before, after = (space.bins.mean(spectra[:MOST_PIXELS]) for spectra in (survey.measured, survey.spectra))
    places, frequencies, failures = [], [], 0
    tests = window_tests(nu, length, space.limits.fastest, LOOSELY)
    for test in tests:
        ripple = test(before)
        frequency = agreed_frequency(ripple, 0.5)
        if frequency and max(seen / FURTHEST, space.limits.slowest) < frequency < FURTHEST * seen:
            left = test(after)
            failures += bool(agreed_frequency(left, 0.5) and left.amplitude.sum() > LEFT * ripple.amplitude.sum())
            places.append(nu[test.bins].mean())
            frequencies.append(frequency)
    if (
        failures < max(FEWEST_WINDOWS, SHARE_OF_WINDOWS * len(tests))
        or np.ptp(np.log(np.percentile(frequencies, [10, 90]))) < DRIFT
    ):
        return survey
    # Where the size changes too fast for those windows, as beside an opaque range, shorter ones may still see it.
    for test in window_tests(nu, 0.4 * length, space.limits.fastest, BRIEFLY):
        frequency, place = agreed_frequency(test(before), 0.5), nu[test.bins].mean()
        if frequency and frequency < FURTHEST * seen and np.abs(place - np.array(places)).min() > length / 3:
            places.append(place)
            frequencies.append(frequency)
    places, frequencies = map(list, zip(*sorted(zip(places, frequencies, strict=True)), strict=True))
    axis = space.basis.wavenumber
    local = np.interp(axis, nu, gaussian_filter1d(np.interp(nu, places, frequencies), length / 8 / space.bins.width))
    drifting = replace(space, drift=np.cumsum(local * np.gradient(axis)))
    return survey_sample(detect_fringes(drifting, survey.measured), survey.measured)
