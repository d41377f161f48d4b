"""Derivatives and normalization, alone and before the PCA of a run."""

import numpy as np
import pytest
import xarray as xr
from helpers import gaussian, spectra, tissue
from hypothesis import given
from hypothesis import strategies as st
from samples import mixed_image
from scipy.signal import savgol_filter
from scipy.stats import zscore

import hyperfringe as hf

NU = np.arange(1000.0, 1800, 1.93)
ROWS = np.array([tissue(NU), 2 * tissue(NU) + gaussian(NU, 1740, 20, 0.2), 0.5 * tissue(NU) + 0.3])


@pytest.mark.parametrize(("order", "degree", "window"), [(1, None, 9), (2, None, 9), (2, 4, 13), (3, None, 7)])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_derivative_is_scipys_in_true_units_on_either_direction(order, degree, window, direction):
    found = hf.derivative(spectra(ROWS, NU)[:, ::direction], order=order, window=window, degree=degree)
    expected = savgol_filter(ROWS, window, degree or max(order, 2), order, delta=1.93)
    np.testing.assert_allclose(found.sel(wavenumber=NU), expected, atol=3e-4 * np.abs(expected).max())


@given(st.integers(0, 1000), st.floats(-3, 3), st.floats(-3, 3))
def test_a_parabolas_derivatives_are_exact_on_an_uneven_axis(seed, slope, curvature):
    nu = 1000 + np.cumsum(np.random.default_rng(seed).uniform(1, 3, 40))
    u = (nu - 1040) / 40
    parabola = spectra(1 + slope * u + curvature * u**2, nu)
    np.testing.assert_allclose(40 * hf.derivative(parabola, order=1), slope + 2 * curvature * u, atol=1e-3)
    np.testing.assert_allclose(1600 * hf.derivative(parabola), 2 * curvature, atol=1e-3)


def test_no_window_crosses_a_gap_a_skipped_band_or_a_missing_value():
    nu = np.r_[np.arange(1000.0, 1100, 2), np.arange(1500.0, 1600, 2), 2000, 2002, 2004]
    steps = np.tile(0.01 * nu + 5 * (nu > 1200) + 3 * (nu > 1550), (2, 1))
    steps[1, 20] = np.inf
    found = hf.derivative(spectra(steps, nu), order=1, window=5, skip=(1548, 1552)).values
    missing = np.tile((abs(nu - 1550) <= 2) | (nu >= 2000), (2, 1))
    missing[1, 18:23] = True
    np.testing.assert_array_equal(np.isnan(found), missing)
    np.testing.assert_allclose(found[~missing], 0.01, rtol=1e-3)


@pytest.mark.parametrize(
    ("method", "regions", "sizes"),
    [
        ("vector", None, np.linalg.norm(ROWS, axis=1)),
        ("vector", (1500, 1700), np.linalg.norm(ROWS[:, abs(NU - 1600) <= 100], axis=1)),
        ("area", None, np.trapezoid(ROWS, NU)),
        ("band", (1575, 1500), ROWS[:, (NU >= 1500) & (NU <= 1575)].max(axis=1)),
    ],
)
def test_normalizing_divides_by_the_size_and_keeps_the_sign(method, regions, sizes):
    for sign in (1, -1):
        found = hf.normalize(spectra(sign * ROWS, NU)[:, ::-1], method=method, regions=regions)
        np.testing.assert_allclose(found, sign * ROWS / sizes[:, None], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("method", ["vector", "area", "band"])
def test_a_spectrum_without_a_size_is_missing_and_spoils_no_other(method):
    values = ROWS.copy()
    values[0], values[1, 300], values[2, 0] = 0, np.nan, np.nan
    found = hf.normalize(spectra(values, NU).chunk(spectrum=1), method=method, regions=(1500, 1700))
    assert found.chunks and np.isnan(found.values).sum(axis=1).tolist() == [NU.size, NU.size, 1]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (hf.derivative, {"order": 0}, "order: 0 is not valid"),
        (hf.derivative, {"window": 8}, "window: 8 is even"),
        (hf.derivative, {"order": 4, "window": 3}, "window: 3 is not valid"),
        (hf.derivative, {"degree": 1}, "degree: 1 is not valid"),
        (hf.normalize, {"method": "vectr"}, "Did you mean 'vector'"),
        (hf.normalize, {"method": "band"}, "needs a band"),
        (hf.normalize, {"regions": (3000, 3100)}, "outside the data"),
    ],
)
def test_mistakes_are_named(function, options, message):
    with pytest.raises(hf.HyperfringeError, match=message):
        function(spectra(ROWS, NU), **options)


def varied_image():
    nu, random = np.arange(1000.0, 3000, 4), np.random.default_rng(0)
    amounts, esters = random.uniform(0.3, 1, (2, 5, 6, 1))
    values = amounts * (tissue(nu) + esters * gaussian(nu, 1740, 25, 0.1))
    return spectra(np.where(nu == 2000, np.nan, values), nu)  # the fit skips a point that no spectrum has


@pytest.mark.parametrize("normalize", [{"normalize": "vector"}, {"normalize": "band", "band": [1500, 1575]}])
def test_a_runs_pca_is_that_of_the_normalized_derivatives(tmp_path, blank_report, normalize):
    regions = [(1100, 1300), (1480, 1780)]
    recipe = {
        "fringes": {"method": "adaptive"},
        "pca": {"regions": regions, "derivative": 2, "center": True, **normalize},
    }
    result = hf.run(varied_image(), tmp_path / "a.zarr", recipe=recipe).load()
    curvature = hf.derivative(result["corrected"])
    compared = hf.normalize(curvature, method=normalize["normalize"], regions=normalize.get("band", regions))
    expected = hf.pca(compared, regions=regions, center=True).isel(component=0)
    xr.testing.assert_allclose(result["scores"].isel(component=0), expected["scores"], atol=1e-5)
    assert abs(result["loadings_uncorrected"][0].idxmax() - 1740) < 30  # the ester, and not the thickness
    assert result["corrected"].max() > 0.5  # the stored spectra stay absorbance


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"derivative": 7}, "pca.derivative: 7"),
        ({"derivative": 2, "window": 4}, "pca.window: 4"),
        ({"normalize": "sum"}, "pca.normalize: 'sum'"),
        ({"normalize": "band"}, "pca.band: it goes with"),
        ({"normalize": "band", "band": [5000, 5100]}, "pca.band: 5000-5100 cm-1 is outside"),
    ],
)
def test_a_recipes_mistakes_are_refused_before_any_work(tmp_path, settings, message):
    with pytest.raises(hf.HyperfringeError, match=message):
        hf.run(varied_image(), tmp_path / "a.zarr", recipe={"pca": settings})
    assert not list(tmp_path.iterdir())


def test_snv_is_scipys_z_score():
    cube = mixed_image()[1]
    np.testing.assert_allclose(hf.normalize(cube, method="snv"), zscore(cube.values, axis=1), atol=1e-5)
    part = hf.normalize(cube, method="snv", regions=(1000, 1800)).sel(wavenumber=slice(1000, 1800))
    np.testing.assert_allclose(part, zscore(part.values, axis=1), atol=1e-5)
    assert hf.normalize(0 * cube + 0.5, method="snv").isnull().all()
