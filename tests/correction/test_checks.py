"""The flags of corrected spectra."""

import numpy as np
import pytest
from helpers import gaussian, tissue

import hyperfringe as hf
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.checks import make_checks

NU = np.linspace(900, 3900, 1000)
CLEAN = tissue(NU) + np.random.default_rng(0).normal(0, 1e-3, NU.size)


WAVE = np.cos(0.07 * NU)


def checks_with(silent):
    bins = make_bins(NU, NU > 0, 8)
    checks = make_checks(bins, silent, np.zeros((0, NU.size)), 0.7, False)
    return lambda before, after: checks(bins.mean(before), bins.mean(after))


@pytest.mark.parametrize(
    ("before", "after", "flag"),
    [
        (0.05 * WAVE, 0.005 * WAVE, hf.Status.OK),
        (0.05 * WAVE, 0.02 * WAVE, hf.Status.RIPPLE_LEFT),
        (0.05 * np.cos(0.01 * NU), 0.025 * np.cos(0.01 * NU), hf.Status.RIPPLE_LEFT),
        (0.1 * WAVE, 0.06 * WAVE * (NU > 2900), hf.Status.RIPPLE_LEFT),  # away from the silent ranges
        (0.9 * WAVE, 0.3 * np.maximum(WAVE, 0) ** 8, hf.Status.RIPPLE_LEFT),  # spikes
        (0.0, -gaussian(NU, 950, 200, 0.15), hf.Status.BELOW_ZERO | hf.Status.BANDS_CHANGED),
        (0.0, gaussian(NU, 1545, 50, -0.1), hf.Status.BANDS_CHANGED),
        (gaussian(NU, 2340, 40, -0.3), gaussian(NU, 2340, 40, -0.3), hf.Status.OK),  # carbon dioxide
    ],
)
def test_the_checks(before, after, flag):
    checks = checks_with((NU > 1850) & (NU < 2750))
    assert checks((CLEAN + before)[None], (CLEAN + after)[None]) == flag
    is_odd = np.isin(np.arange(70), [0, 31, 32, 69])  # spectra are checked side by side
    among_others = checks(CLEAN + is_odd[:, None] * before, CLEAN + is_odd[:, None] * after)
    np.testing.assert_array_equal(among_others, is_odd * int(flag))


@pytest.mark.parametrize("period", [60, 130, 260])
def test_a_fringe_that_stays_is_flagged_wherever_it_lies_and_a_row_of_bands_is_not(period):
    checks = checks_with(NU < 0)
    noise = CLEAN - tissue(NU)
    waves = [0.01 * np.cos(2 * np.pi * NU / period) * gaussian(NU, at, 6 * period) for at in (1500, 2600, 3300)]
    row = sum(
        gaussian(NU, 1700 + step * period, period / 4, height) for step, height in enumerate((0.02, 0.05, 0.03, 0.06))
    )
    unchanged = noise + np.array([*waves, row])
    assert (checks(unchanged, unchanged) & hf.Status.RIPPLE_LEFT > 0).tolist() == [True, True, True, False]
