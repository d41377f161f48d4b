import numpy as np
import pytest
import xarray as xr
from helpers import CHANNEL, gaussian, spectra
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import savgol_filter
from skimage.filters import threshold_otsu
from sklearn.decomposition import PCA, TruncatedSVD

import hyperfringe as hf
from hyperfringe.correction.joint import METHODS

NU = np.arange(1000.0, 1200, 2)
NOISE = np.random.default_rng(0).normal(size=(4, NU.size)).astype(np.float32)
RANGES = [(950, 1581), (1702, 2219), (2489, 2946)]


@pytest.mark.parametrize(("window", "order"), [(9, 2), (5, 3), (15, 4)])
def test_smoothing_equals_scipy(window, order):
    smoothed = hf.smooth(spectra(NOISE, NU), window=window, order=order)
    np.testing.assert_allclose(smoothed, savgol_filter(np.asarray(NOISE, float), window, order), atol=1e-5)


def test_smoothing_keeps_skipped_bands_gaps_and_nan_to_themselves():
    spoilt = NOISE.copy()
    spoilt[:, 40:51], spoilt[0, 45] = 1e6, np.nan
    smoothed = hf.smooth(spectra(spoilt, NU), skip=(1080, 1100)).values
    expected = np.hstack([savgol_filter(NOISE[:, :40], 9, 2), spoilt[:, 40:51], savgol_filter(NOISE[:, 51:], 9, 2)])
    np.testing.assert_allclose(smoothed, expected, atol=1e-5)
    kept = np.r_[:40, 51:100]
    np.testing.assert_allclose(hf.smooth(spectra(NOISE[:, kept], NU[kept])), expected[:, kept], atol=1e-5)
    assert np.isnan(hf.smooth(spectra(spoilt, NU))).sum() == 1


def test_smoothing_keeps_a_parabola_on_an_uneven_axis():
    nu = 1000 + np.cumsum(np.random.default_rng(1).uniform(0.5, 3, 60))
    parabola = spectra(((nu - 1040) / 50) ** 2, nu)
    np.testing.assert_allclose(hf.smooth(parabola), parabola, atol=1e-6)


@given(st.floats(1000, 1090), st.floats(1090.1, 1198), st.booleans())
def test_integrals_are_exact_between_grid_points(low, high, descending):
    cube = spectra(NOISE, NU).isel(wavenumber=slice(None, None, -1 if descending else 1))
    nodes = np.r_[low, NU[(low < NU) & (high > NU)], high]
    curves = np.array([np.interp(nodes, NU, row) for row in NOISE])
    area = np.trapezoid(curves, nodes)
    np.testing.assert_allclose(hf.chemogram(cube, (high, low)), area, atol=1e-4)
    under_line = (curves[:, 0] + curves[:, -1]) / 2 * (high - low)
    np.testing.assert_allclose(hf.chemogram(cube, (low, high), baseline=True), area - under_line, atol=2e-4)


def test_named_bands_and_missing_values():
    values = gaussian(NU, 1050, 15)
    values[-5] = np.nan
    images = hf.chemogram(spectra(values, NU).chunk(), {"band": (1000, 1100), "spoilt": [(1000, 1010), (1150, 1198)]})
    assert float(images.sel(band="band")) == pytest.approx(15 * np.sqrt(np.pi / np.log(16)), rel=1e-5)
    assert images.sel(band="spoilt").isnull()
    with pytest.raises(hf.HyperfringeError, match="outside the data, which cover 1000-1198"):
        hf.chemogram(spectra(values, NU), (1100, 1300))


def test_a_gap_in_the_axis_is_not_integrated():
    kept = np.r_[:40, 60:100]
    with pytest.warns(hf.HyperfringeWarning, match="gap"):
        assert float(hf.chemogram(spectra(np.ones(80), NU[kept]), (1000, 1198))) == pytest.approx(156)


@pytest.mark.slow
def test_mask_is_otsus_threshold_of_peak_plus_integral(scene):
    corrected = hf.remove_fringes(scene["measured"], **CHANNEL)["corrected"]
    score = (corrected.interp(wavenumber=1074) + hf.chemogram(corrected, (1058, 1089))).values
    mask = hf.cell_mask(corrected)
    assert (mask.values == [frame > threshold_otsu(frame) for frame in score]).all()
    assert (mask & scene["mask"]).sum() / (mask | scene["mask"]).sum() >= 0.85
    turned = corrected.transpose("x", "wavenumber", "y", "time").chunk(x=5, time=2)
    xr.testing.assert_equal(hf.cell_mask(turned).compute().transpose(*mask.dims), mask)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [0, 1e-3, 2e-2])
def test_a_frame_without_a_cell_has_an_empty_mask(method, noise):
    cells = [hf.simulate.Cell(10, 12, radius=6, frames=[0])]
    cube = hf.simulate.live_cell(shape=(24, 28), frames=2, cells=cells, noise=noise)["measured"]
    corrected = hf.remove_fringes(cube, method=method, **CHANNEL)["corrected"]
    corrected[1, 3, 3] += 2  # a hot pixel is no cell either
    with pytest.warns(hf.HyperfringeWarning, match="No cell stands out in the frame at time 900"):
        assert not hf.cell_mask(corrected)[1].any()


def test_a_hot_pixel_does_not_hide_the_cell(scene):
    cube = scene["truth"][0].copy()
    cube[0, 0], cube[0, 5] = 50, np.nan
    assert (hf.cell_mask(cube) == hf.cell_mask(scene["truth"][0])).all()


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("regions", [RANGES, (1000, 1100)], ids=["few spectra", "many spectra"])
def test_pca_equals_scikit_learn(scene, center, regions):
    cube = scene["measured"].copy()
    cube[0, 8, 10, 40] = np.nan
    found = hf.pca(cube.chunk(y=5, time=1), mask=scene["mask"], regions=regions, center=center)
    chosen = scene["mask"].values.copy()
    chosen[0, 8, 10] = False
    rows = cube.sel(wavenumber=found["wavenumber"]).values[chosen].astype(float)
    peer = PCA(3, svd_solver="full") if center else TruncatedSVD(3, algorithm="arpack")
    scores = peer.fit_transform(rows)
    np.testing.assert_allclose(found["loadings"], peer.components_, atol=1e-6)  # the same rule for signs
    np.testing.assert_allclose(found["scores"].values[chosen], scores, atol=1e-5)
    assert np.isnan(found["scores"].values[~chosen]).all()
    shares = peer.explained_variance_ratio_ if center else peer.singular_values_**2 / np.sum(rows**2)
    np.testing.assert_allclose(found["explained_variance_ratio"], shares, rtol=1e-6)


def test_pca_refuses_an_empty_or_foreign_mask(scene):
    with pytest.raises(hf.HyperfringeError, match="no complete spectrum"):
        hf.pca(scene["truth"], mask=scene["mask"] & False)
    with pytest.raises(hf.HyperfringeError, match="mask: it must be"):
        hf.pca(scene["truth"], mask=scene["mask"][:, :4])


@pytest.mark.parametrize("seed", range(4))
def test_holes_with_little_noise_stay_out_of_the_mask(seed):
    """All of them fall into one or two bins of Otsu's histogram, whose threshold is a bin's middle."""
    random, nu = np.random.default_rng(seed), np.arange(1000.0, 1400, 4)
    inside = np.pad(random.uniform(0.8, 1.2, (12, 12)), 4)
    values = inside[..., None] * gaussian(nu, 1074, 40) + random.normal(0, 0.002, (20, 20, nu.size))
    np.testing.assert_array_equal(hf.cell_mask(spectra(values, nu)), inside > 0)
