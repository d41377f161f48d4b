"""Denoising, on simulated mixtures whose clean spectra are known."""

import numpy as np
import pytest
import xarray as xr
from analysis import NU, PURE, amounts_of, band, cube_of, noise_of, rms

import hyperfringe as hf

SOME = slice(0, 240)  # of the points, for speed


def mixtures(count=1000, smoothing=0):
    random = np.random.default_rng(1)
    return cube_of(amounts_of(random, count) @ PURE)[:, SOME], noise_of(random, count, 0.005, smoothing)[:, SOME]


@pytest.mark.parametrize("smoothing", [0, 0.8])
def test_the_data_choose_the_components_and_most_noise_goes(smoothing):
    clean, noise = mixtures(smoothing=smoothing)
    found = hf.denoise(clean + noise)
    assert found.attrs["components"] == 3 and rms((found - clean).values) < 0.25 * rms(noise)
    assert hf.denoise(clean + noise, components=5).attrs["components"] == 5


@pytest.mark.parametrize("count", [200, 2000])
@pytest.mark.parametrize(("centre", "noises"), [(1820, 5), (1655, 10)], ids=["alone", "under amide I"])
@pytest.mark.parametrize("is_scattered", [True, False])
def test_a_band_in_a_hundredth_of_the_pixels_survives(count, centre, noises, is_scattered):
    (clean, noise), numbers = mixtures(count), np.arange(count)
    rare, has_it = (
        0.005 * noises * band(centre, 20)[SOME],
        numbers % 100 == 7 if is_scattered else numbers < count / 100,
    )
    heights = (hf.denoise(clean + noise + np.outer(has_it, rare)) - clean).values @ rare / (rare @ rare)
    assert heights[has_it].mean() == pytest.approx(1, abs=0.2) and abs(heights[~has_it].mean()) < 0.01


def test_a_band_in_one_pixel_is_put_back():
    clean, noise = mixtures(3000)
    rare = 0.04 * band(1820, 20)[SOME]
    found = hf.denoise(clean + noise + np.outer(np.arange(3000) == 5, rare))
    assert found.attrs["components"] == 3
    assert (found - clean).values[5] @ rare / (rare @ rare) == pytest.approx(1, abs=0.2)


def test_bad_pixels_stay_as_they_are_in_any_chunks():
    clean, noise = mixtures(400)
    cube = (clean + noise).astype(np.float32)
    cube[3], cube[4, 7], cube[5], cube[:, 30:36] = np.nan, np.inf, 1e20 * noise[5], np.nan
    found, lazy = hf.denoise(cube), hf.denoise(cube.chunk(spectrum=70, wavenumber=50))
    xr.testing.assert_equal(found[3:6], cube[3:6])
    assert lazy.chunks and rms(np.nan_to_num((found - clean)[6:])) < 0.3 * rms(noise)
    np.testing.assert_allclose(lazy, found, atol=1e-6)


@pytest.mark.parametrize("scale", [0, 1])
def test_spectra_without_noise_are_kept(scale):
    clean = scale * mixtures(100)[0]
    np.testing.assert_allclose(hf.denoise(clean), clean, atol=1e-5)


@pytest.mark.parametrize("count", [64, 1000])
def test_a_spike_stays_in_its_pixel(count):
    noisy = sum(mixtures(count))
    spiked = noisy.copy()
    spiked[5, 100] += 50
    found = hf.denoise(spiked)
    assert np.abs(found - hf.denoise(noisy))[6:].max() < 0.01 and (found[5] == spiked[5].astype("f4")).all()


def test_mistakes_are_named():
    cube = sum(mixtures())
    with pytest.warns(hf.HyperfringeWarning, match="were not denoised"):
        hf.denoise(cube.where(np.random.default_rng(0).random(cube.shape) > 0.005))
    with pytest.raises(hf.HyperfringeError, match="30 complete spectra"):
        hf.denoise(cube_of(np.ones((5, NU.size))))
    with pytest.raises(hf.HyperfringeError, match="components"):
        hf.denoise(mixtures(50)[0], components=0)
