"""Peaks, against closed forms and SciPy's fit."""

import numpy as np
import pytest
import xarray as xr
from helpers import gaussian, spectra
from hypothesis import given
from hypothesis import strategies as st
from samples import CELL_AXIS, QUICK_RECIPE, noisy
from scipy.optimize import curve_fit
from scipy.signal import savgol_filter

import hyperfringe as hf
from hyperfringe.report.summary import summary

NU, AMIDE = np.arange(1400.0, 1900, 4), (1600, 1700)
FWHM = 20 * np.sqrt(8 * np.log(2))


def noisy_bands(count=500):
    random = np.random.default_rng(0)
    centres = random.uniform(1640, 1660, count)
    return centres, spectra(gaussian(NU, centres[:, None], FWHM) + random.normal(0, 1 / 500, (count, NU.size)), NU)


@pytest.mark.parametrize("options", [{}, {"derivative": 2, "window": 15}])
def test_a_position_is_far_finer_than_the_axis(options):
    centres, cube = noisy_bands()
    np.testing.assert_allclose(hf.peak(cube, AMIDE, **options)["position"], centres, atol=0.3)


def test_height_and_width_are_those_of_scipys_fit():
    cube = noisy_bands(20)[1]
    fitted = np.array([curve_fit(gaussian, NU, row, (1650, 40, 1))[0] for row in cube.values])
    found = hf.peak(cube, AMIDE)
    np.testing.assert_allclose(found["width"], fitted[:, 1], rtol=0.01)
    np.testing.assert_allclose(found["height"], fitted[:, 2], rtol=0.005)


@given(st.floats(1635, 1665), st.floats(16, 60), st.floats(1e-3, 1e3), st.integers(0, 9))
def test_a_lorentzian_on_an_uneven_descending_axis(centre, width, height, seed):
    nu = (NU + np.random.default_rng(seed).uniform(-0.8, 0.8, NU.size))[::-1]
    found = hf.peak(spectra(height / (1 + (2 * (nu - centre) / width) ** 2), nu), (1720, 1580))
    assert float(found["position"]) == pytest.approx(centre, abs=0.25)
    assert [found["height"], found["width"]] == [pytest.approx(height, 0.02), pytest.approx(width, 0.07)]


@pytest.mark.parametrize("shoulder", [0.5, 0.7, 0.8, 0.9])
@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0.3), (0.002, 0.6)])
def test_a_shoulder_does_not_draw_the_top_towards_it(shoulder, noise, tolerance):
    def band(nu):
        return gaussian(nu, 1656, 26) + gaussian(nu, 1630, 26, shoulder)

    fine, rows = np.arange(1600, 1700, 0.01), np.random.default_rng(0).normal(band(NU), noise, (50, NU.size))
    found = hf.peak(spectra(rows, NU), AMIDE).mean()
    assert float(found["position"]) == pytest.approx(fine[band(fine).argmax()], abs=tolerance)
    assert float(found["height"]) == pytest.approx(band(fine).max(), 0.005)


def test_the_second_derivative_parts_a_shoulder_and_has_scipys_height():
    values = gaussian(NU, 1655, 50) + gaussian(NU, 1725, 20, 0.05) + 0.005 * (2000 - NU)
    assert hf.peak(spectra(values, NU), (1705, 1745))["position"].isnull()
    assert float(hf.peak(spectra(values, NU), (1705, 1745), derivative=2, window=5)["position"]) == pytest.approx(
        1725, abs=2
    )
    height = hf.peak(spectra(values, NU), AMIDE, derivative=2)["height"]
    assert float(height) == pytest.approx(-savgol_filter(values, 9, 2, deriv=2, delta=4).min(), 0.02)
    assert height.attrs["units"] == "absorbance cm2"


def test_a_baseline_is_taken_off_if_asked():
    found = hf.peak(spectra(gaussian(NU, 1651, 30, 0.2) + 0.002 * (NU - 1400), NU), (1580, 1720), baseline=True)
    np.testing.assert_allclose(found.to_array(), [1651, 0.2, 30], atol=0.1, rtol=1e-4)
    assert float(found["height"]) == pytest.approx(0.2, 0.01)


def test_what_is_not_there_is_missing():
    band, noise = gaussian(NU, 1650, 40), np.random.default_rng(0).normal(0, 0.01, (300, NU.size))
    rows = [NU / 1000, 0 * NU, np.nan * NU, -band, np.where(NU == 1640, np.inf, band), band + 2, band]
    found = hf.peak(spectra(np.vstack([rows, noise]), NU), AMIDE)
    assert found["position"][:7].notnull().values.tolist() == [False] * 5 + [True] * 2
    assert found["width"][5].isnull() and found["position"][7:].notnull().mean() < 0.02


def test_named_bands_of_a_lazy_cube():
    cube = noisy_bands(12)[1] + gaussian(NU, 1740, 20, 0.3)
    found = hf.peak(cube.chunk(spectrum=5, wavenumber=9), {"amide": AMIDE, "ester": (1715, 1770)})
    assert found["position"].chunks and found["position"].dims == ("spectrum", "peak")
    xr.testing.assert_allclose(found.sel(peak="amide", drop=True).compute(), hf.peak(cube, AMIDE))
    np.testing.assert_allclose(found["position"].sel(peak="ester"), 1740, atol=0.5)


@pytest.mark.parametrize(
    ("region", "options", "words"),
    [
        ((1640, 1650), {}, "5 points"),
        ((1600, 2500), {}, "outside the data"),
        ([AMIDE, (1720, 1760)], {}, "one region"),
        (AMIDE, {"derivative": 1}, "derivative"),
        (AMIDE, {"derivative": 2, "window": 8}, "even"),
    ],
)
def test_mistakes_are_named(region, options, words):
    with pytest.raises(hf.HyperfringeError, match=words):
        hf.peak(noisy_bands(1)[1], region, **options)


def test_a_mean_over_few_pixels_says_how_few(tmp_path, blank_report):
    widths = np.where(np.arange(50) < 6, 40, 160)[:, None]
    cube = noisy(np.exp(-4 * np.log(2) * ((CELL_AXIS - 1650) / widths) ** 2))
    result = hf.run(cube, tmp_path / "a.zarr", recipe=QUICK_RECIPE | {"peak": {"bands": {"amide": [1600, 1700]}}})
    assert "wide in 12% of the pixels" in summary(result)["Peaks"]


def test_a_top_that_is_cut_off_is_missing_and_a_rounded_one_is_not():
    nu = np.arange(1560.0, 1750, 2)
    band = gaussian(nu, 1653.3, 60, 1)
    found = hf.peak(spectra(np.array([np.minimum(8 * band, 6), (0.1 * band).round(3)]), nu), (1600, 1710))["position"]
    assert np.isnan(found[0]) and found[1] == pytest.approx(1653.3, abs=1)
