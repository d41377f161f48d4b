"""Whether a sample has fringes at all. Waves with a free envelope would find some in any curved baseline."""

import numpy as np

from hyperfringe.correction.fringes.adaptive.model import Space
from hyperfringe.correction.ripple import (
    OVER_A_CUBIC,
    OVER_A_LINE,
    OVER_ANY_CURVE,
    Ripple,
    Trial,
    silent_tests,
    window_tests,
)

# The share of the spectra that must show one, each counted by the size of its ripple
MAJORITIES = {OVER_A_LINE: 0.6, OVER_A_CUBIC: 0.6, OVER_ANY_CURVE: 0.3}
# A channel's fringe swells, fades and has harmonics. It passes a laxer test if it is this share of the spectrum's span.
UNEVEN, STRONG = Trial(3, 4.0, 0.8), 0.04
WINDOW, WINDOW_PERIODS, FEWEST_WINDOWS = 350.0, 4.0, 2  # cm-1, for fringes that the silent ranges as a whole hide
MOST_PIXELS = 128


def fringe_frequency(space: Space, spectra: np.ndarray) -> float | None:
    """The typical frequency of the sample's fringes; None if it has none."""
    nu, binned, highest = space.bins.centres, space.bins.mean(spectra[:MOST_PIXELS]), space.limits.fastest
    for test in silent_tests(nu, space.bins.within(space.presumed_silent), highest, tuple(MAJORITIES)):
        if frequency := agreed_frequency(test(binned), MAJORITIES[test.trial]):
            return frequency
    for test in silent_tests(nu, space.bins.within(space.presumed_silent), highest, (UNEVEN,)):
        ripple = test(binned)
        is_strong = ripple.amplitude > STRONG * np.ptp(binned, axis=1)
        if frequency := agreed_frequency(ripple._replace(is_fringe=ripple.is_fringe & is_strong), 0.4):
            return frequency
    found = [agreed_frequency(test(binned), 0.5) or 0 for test in window_tests(nu, WINDOW, highest)]
    found = [frequency for frequency in found if frequency * WINDOW > 2 * np.pi * WINDOW_PERIODS]
    return float(np.median(found)) if len(found) >= FEWEST_WINDOWS else None


def agreed_frequency(ripple: Ripple, majority: float) -> float | None:
    sizes = ripple.size[ripple.is_fringe].astype(float)
    if not sizes.sum() > majority * ripple.size.sum():
        return None
    return float(np.quantile(ripple.frequency[ripple.is_fringe], 0.5, weights=sizes, method="inverted_cdf"))
