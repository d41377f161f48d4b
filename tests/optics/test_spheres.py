import miepython
import numpy as np
import pytest
import xarray as xr
from helpers import spectra, tissue
from hypothesis import given
from hypothesis import strategies as st
from spheres import KNOWN, NU, by_miepython, random_sphere

import hyperfringe as hf
from hyperfringe import optics
from hyperfringe.optics.spheres import mie_series


def error_of(k, truth):
    return np.linalg.norm(k - truth, axis=-1) / np.linalg.norm(truth)


@given(st.floats(0.5, 2.5), st.sampled_from([0, 1e-4, 0.05, 1.2]), st.floats(0.5, 20), st.floats(0.05, 1))
def test_mie_agrees_with_miepython(n, k, radius, aperture):
    nu, index = np.array([800.0, 3000, 7000]), np.full(3, n + 1j * k)
    ours = optics.mie_efficiencies(nu, index, radius, numerical_aperture=aperture)
    np.testing.assert_allclose(ours, by_miepython(nu, index, radius, aperture, nodes=120), rtol=1e-8, atol=1e-8)


@given(st.floats(1.1, 1.8), st.floats(0.01, 0.5), st.floats(0.3, 30), st.sampled_from([1, 1j]))
def test_the_slopes_are_those_of_a_small_step(n, k, x, direction):
    steps, m, sizes = 1e-6 * np.array([-1, 0, 1]), np.full(3, n + 1j * k), np.full(3, x)
    in_index, in_size = mie_series(m + direction * steps, sizes, 0.65), mie_series(m, sizes + steps, 0.65)
    assert (in_index.by_index[1] * direction).real == pytest.approx(np.gradient(in_index.lost, 1e-6)[1], abs=1e-5)
    assert in_size.by_size[1] == pytest.approx(np.gradient(in_size.lost, 1e-6)[1], abs=1e-5)


def test_a_tiny_sphere_beside_a_huge_one_keeps_its_own_result():
    sizes, index = np.array([0.01, 400, 3]), np.full(3, 1.5 + 0.01j)
    expected = [miepython.efficiencies_mx(1.5 - 0.01j, x)[0] for x in sizes]
    np.testing.assert_allclose(mie_series(index, sizes, 0.5).extinction, expected, rtol=1e-4)


def test_van_de_hulst_is_the_papers_formula_and_the_limit_of_mie():
    rho = 4e-4 * np.pi * 4 * NU * 0.3
    real = 2 - 4 / rho * np.sin(rho) + 4 / rho**2 * (1 - np.cos(rho))
    np.testing.assert_allclose(optics.van_de_hulst(NU, 1.3, 4), real, atol=1e-12)
    beta = np.arctan(0.1 / 0.3)
    fading, c = np.exp(-rho * np.tan(beta)), np.cos(beta) / rho
    full = 2 - 4 * fading * c * (np.sin(rho - beta) + c * np.cos(rho - 2 * beta)) + 4 * c**2 * np.cos(2 * beta)
    np.testing.assert_allclose(optics.van_de_hulst(NU, 1.3 + 0.1j, 4), full, atol=1e-12)
    soft = (NU[::200], 1.01 + 0.002j, 100)
    np.testing.assert_allclose(optics.van_de_hulst(*soft), optics.mie_efficiencies(*soft)[0], rtol=0.02)
    assert optics.van_de_hulst(1000, [1, 1 + 1e-9j], 3) == pytest.approx([0, 8 / 3 * 0.6 * np.pi * 1e-9])


def test_a_band_appears_shifted_and_more_so_with_a_real_index():
    nu = np.arange(1550.0, 1750, 0.25)
    index = optics.lorentz_index(nu, [(1654, 30, 1e4)], n_infinity=1.2)
    full, real = (nu[optics.van_de_hulst(nu, m, 2.5).argmax()] for m in (index, index.real))
    assert [nu[index.imag.argmax()], full, real] == pytest.approx([1654, 1648, 1641], abs=1)  # the paper's Fig. 3


@pytest.mark.slow
def test_the_scene(scoring):
    scene = scoring.load("pmma-spheres")
    nu, truth, cube = scene["wavenumber"], scene["sphere_index"].imag, spectra(scene["measured"], scene["wavenumber"])
    found = hf.invert_sphere(cube, silent=(3700, 7200), **KNOWN)
    np.testing.assert_allclose(found["radius"], scene["radius_um"], rtol=0.01)
    errors = error_of(found["k"].values[:, nu < 3500], truth[nu < 3500])
    assert (errors[:3] <= [0.05, 0.05, 0.1]).all() and not found["status"][:3].any()
    assert found["status"][3] == hf.Status.POOR_FIT  # the largest sphere is beyond the method
    band = np.abs(nu - 1730) < 22
    for k in found["k"].values[:3]:
        assert np.average(nu[band], weights=k[band] ** 4) == pytest.approx(
            np.average(nu[band], weights=truth[band] ** 4), abs=2
        )
    papers = hf.invert_sphere(cube[0], method="lukacs", **KNOWN)
    assert error_of(papers["k"].values, truth) == pytest.approx(0.22, abs=0.02) and papers["status"]


def test_a_sphere_simulated_by_miepython_from_the_command_line(command):
    nu = NU[:1300:2]
    index = optics.lorentz_index(nu, [(1240, 50, 2e4), (1654, 40, 4e4)], n_infinity=1.55)
    measured = -np.log10(1 + 0.1 * np.diff(by_miepython(nu, index, 3.3, 0.5, nodes=16), axis=0)[0])
    np.savetxt("bead.csv", np.c_[nu, measured + np.random.default_rng(0).normal(0, 1e-4, nu.size)], delimiter=",")
    call = ("invert", "sphere", "bead.csv", "--n-infinity", 1.52, "--numerical-aperture", 0.5, "--skip", 2300, 2380)
    assert "good" in command(*call, "-o", "bead.zarr").out
    found = xr.open_zarr("bead.zarr").load().squeeze()
    for name, value in {"radius": 3.3, "n_infinity": 1.55, "filled": 0.1}.items():
        assert found[name] == pytest.approx(value, rel=0.005)
    kept = np.isfinite(found["k"].values)
    film = 4 * np.pi * nu * index.imag * 4.4e-4 / np.log(10)
    assert (~kept).sum() == 10 and error_of(found["absorbance"].values[kept], film[kept]) < 0.05
    assert np.abs(found["n"] - index.real).max() < 0.02 and np.abs(found["fitted"] - measured).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "is_good", "error"), [(0, True, 0.02), (1, True, 0.03), (2, False, 0.1), (3, False, 1)]
)
def test_small_spheres_are_good_and_large_ones_are_flagged(seed, is_good, error):
    spectrum, k, radius = random_sphere(seed, (2 + 2 * seed, 3 + 2 * seed))
    found = hf.invert_sphere(spectrum, **KNOWN)
    assert found["radius"] == pytest.approx(radius, rel=0.01)
    assert (found["status"] == 0) == is_good and error_of(found["k"].values, k) < error


def test_the_scan_finds_the_size_factor_and_its_rivals():
    wiggles = spectra(0.02 + 0.03 * optics.van_de_hulst(NU, 1.48, 4.4), NU)
    found = hf.sphere_size(wiggles, silent=(3200, 7200), refine_index=False, **KNOWN)
    assert found["minima"][0] == pytest.approx(4.4 * 0.48, abs=0.02) == found["error"].idxmin()
    assert (np.diff(found["error"].sel(size_factor=found["minima"], method="nearest")) > 0).all()


@pytest.mark.slow
def test_what_is_no_sphere_is_flagged_and_fails_no_cube():
    film = -np.log10(optics.transmittance_reflectance(NU, [optics.Layer(1.48, 4.0)])[0]) + 0.1 * tissue(NU)
    noise, good = np.random.default_rng(1).normal(0, 1e-3, NU.size), random_sphere(0, (3, 3))[0].values
    rows = [good, film, tissue(NU) + noise, noise, NU / 1e4, 0 * NU, NU * np.nan, -50 * good, good + tissue(NU)]
    cube = spectra(rows, NU).chunk(spectrum=3)
    found = hf.invert_sphere(cube, **KNOWN)
    assert found["k"].chunks and (found["status"].values != 0).tolist() == [False] + [True] * 8


@pytest.mark.parametrize(
    "wrong",
    [{"numerical_aperture": 1.4}, {"radius": -1}, {"method": "mie"}, {"silent": (800, 7200)}, {"n_infinity": 1}],
)
def test_bad_settings_are_named(wrong):
    with pytest.raises(hf.HyperfringeError, match=next(iter(wrong))):
        hf.invert_sphere(spectra(tissue(NU), NU), **KNOWN | wrong)
