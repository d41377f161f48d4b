"""The bins, and the fringe frequencies that are sought on them."""

from dataclasses import replace

import numpy as np

from hyperfringe.correction.basis import Basis
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.fringes.adaptive.model import CURVE_WIDTHS, Limits, Space
from hyperfringe.correction.fringes.adaptive.presence import fringe_frequency
from hyperfringe.correction.periodogram import clearest_window, dominant_sinusoid
from hyperfringe.errors import HyperfringeError
from hyperfringe.regions import describe, runs

BIN_WIDTH, USUAL_BINS, MOST_BINS, FEWEST_BINS = 8.0, 420, 1000, 24
FEWEST_PERIODS = 1.5  # over the whole range
NO_BASELINE = 2 * np.pi / 200  # cm; no baseline mimics a wave of this frequency
CURVE_APART = 5.0  # radians of the fringe within one standard deviation of a baseline's bump


def make_space(
    basis: Basis,
    spectra: np.ndarray,
    learns_baseline: bool,
    lowest: float | None,
    highest: float | None,
    seeks_waves: bool,
) -> tuple[Space, tuple[str, ...]]:
    """Bins narrow enough for the fastest fringe in sight. Slow waves and tight curves never compete."""
    nu = basis.wavenumber[basis.used]
    covered = sum(np.ptp(basis.wavenumber[run]) for run in runs(basis.wavenumber, basis.used))
    fastest = highest or (_fastest_fringe(nu, spectra[:6, basis.used]) if seeks_waves else 0.0)
    width = max(min(max(BIN_WIDTH, covered / USUAL_BINS), 1.2 / max(fastest, 1e-9)), covered / MOST_BINS)
    bins = make_bins(basis.wavenumber, basis.used, min(width, covered / (2 * FEWEST_BINS)))
    space = Space(basis, bins, Limits(0, 0), learns_baseline, seeks_waves=seeks_waves)
    if len(bins) >= FEWEST_BINS:
        limits = Limits(lowest or FEWEST_PERIODS * space.one_period, min(highest or np.inf, 0.6 * np.pi / bins.width))
        space = replace(space, limits=limits)
    slowest, limit = space.limits
    if limit - slowest < 2 * space.one_period:
        raise HyperfringeError(
            f"The range {describe([nu[[0, -1]].tolist()])}, with {nu.size} points, is too short to tell fringes from "
            "bands. Use a wider range, or widen the one from min_frequency to max_frequency."
        )
    too_fast = (
        f"Fringes with a period under {2 * np.pi / limit:.2g} cm-1 are too fast to be removed over this range, and "
        f"{2 * np.pi / max(fastest, limit):.2g} cm-1 was seen or asked for. Crop the range, or smooth them away."
    )
    return with_fringes_of(space, spectra, lowest), (too_fast,) * (fastest > limit)


def with_fringes_of(space: Space, spectra: np.ndarray, lowest: float | None) -> Space:
    """The space for the fringes that these spectra show. Whoever names a lowest frequency says that there are some."""
    slowest, limit = lowest or FEWEST_PERIODS * space.one_period, space.limits.fastest
    seen = (space.seeks_waves and fringe_frequency(space, spectra)) or (lowest and 2 * slowest) or None
    slowest = lowest or max(slowest, min(NO_BASELINE, limit / 2, (seen or np.inf) / 2))
    widths = tuple(width for width in CURVE_WIDTHS if seen is None or width * seen > CURVE_APART)
    return replace(space, limits=Limits(slowest, limit), seen=seen, curve_widths=widths)


def _fastest_fringe(nu: np.ndarray, spectra: np.ndarray) -> float:
    window = clearest_window(nu, spectra, edges=5)
    if nu[window].size < 24:
        return 0.0
    found = dominant_sinusoid(nu[window], spectra[:, window])
    clear = found.is_fringe & (found.amplitude > np.diff(spectra[:, window], 4).std(axis=1) / np.sqrt(70))
    return float(found.frequency[clear].max(initial=0))
