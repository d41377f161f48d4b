"""The reference, the baseline and the silent ranges of the adaptive method."""

from itertools import product

import numpy as np
import pytest
import runs
from helpers import fringe_amplitude, gaussian, spectra, tissue
from hypothesis import given, settings
from hypothesis import strategies as st

import hyperfringe as hf
from hyperfringe.regions import in_regions

NU = np.linspace(900, 3900, 780)
CLEAN = tissue(NU) + gaussian(NU, 1300, 450, 0.1)  # with a flat continuum among the bands
WATER = 4e-4 * np.pi / np.log(10) * NU * hf.optics.refractive_index("water", NU).imag


def noise(count=None, level=5e-4):
    return np.random.default_rng(0).normal(0, level, NU.size if count is None else (count, NU.size))


@settings(max_examples=6)
@given(st.floats(-1, 1), st.floats(-0.1, 0.1), st.floats(-1.5, 1.5))
def test_a_line_and_water_go_and_the_continuum_stays(offset, slope, water):
    measured = CLEAN + offset + slope * NU / 1000 + water * WATER + noise()
    fit = hf.remove_fringes(spectra(measured, NU), medium="water", skip=(3000, 3700))
    assert np.abs(fit["corrected"] - CLEAN)[NU < 3000].max() < 0.015 and not fit["status"]


def test_silent_ranges_hold_no_band_continuum_or_air_and_the_reference_has_no_step():
    clean = CLEAN + gaussian(NU, 2100, 40, 0.08)
    fit = hf.remove_fringes(spectra(np.outer(np.linspace(0.5, 1.5, 24), clean) + noise(24) + 0.2, NU))
    silent = in_regions(NU, fit.attrs["silent"])
    assert silent.sum() > 150 and clean[silent].max() < 0.02 and not silent[(NU > 2290) & (NU < 2390)].any()
    reference = fit["reference"].values * clean.max() / fit["reference"].values.max()
    assert np.abs(np.diff(reference - clean)).max() < 1.5e-3 and np.abs(reference - clean).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 24])
def test_a_curved_baseline_is_no_fringe_and_is_named_and_goes_on_request(count):
    sizes = np.linspace(0.8, 1.2, count)[:, None]
    measured = spectra(CLEAN + 0.3 * np.sin(sizes * NU / 1500) ** 2 + noise(count), NU)
    with pytest.warns(hf.HyperfringeWarning, match="A curve of about .* only a straight line"):
        fit = hf.remove_fringes(measured)
    assert fit["fringe_amplitude"].max() < 1e-4 and fit["corrected"].min() > (-0.03 if count == 1 else -0.1)
    assert np.abs(np.diff(measured - fit["corrected"], 2)).max() < 1e-5
    fits = fit, hf.remove_fringes(measured, baseline_order=2)
    by_line, by_parabola = (np.abs(one["corrected"].sel(wavenumber=slice(2100, 2600))).mean() for one in fits)
    assert by_parabola < 0.2 * by_line


def test_a_broad_band_of_some_pixels_is_not_taken_for_baseline():
    aged = np.outer(np.linspace(0, 0.1, 32), gaussian(NU, 3400, 450))
    clean = gaussian(NU, 1450, 30, 1) + gaussian(NU, 2900, 60, 1) + aged
    assert np.abs(hf.remove_fringes(spectra(clean + noise(32) + 0.1, NU))["corrected"] - clean).max() < 0.01


def test_a_named_order_removes_that_polynomial_and_keeps_negative_bands():
    measured = gaussian(NU, 1650, 50, 0.1) - gaussian(NU, 1250, 50, 0.1) + 0.3 + noise()
    removed = measured - hf.remove_fringes(spectra(measured, NU), baseline_order=0)["corrected"].values
    np.testing.assert_allclose(removed, 0.3, atol=1e-3)


@pytest.mark.slow
def test_a_section_comes_out_right_with_no_options(blank_report):
    scene = runs.EXPERIMENTS["section on ZnSe"](7)
    result = runs.run(scene)
    assert result.attrs["recipe_choice"]["name"] == "tissue" and result.attrs["verdict"]["good"]
    assert runs.error(scene, result["corrected"], []) < runs.error(scene, result["uncorrected"], []) / 2


@pytest.mark.slow
@pytest.mark.parametrize("substrate", [1.0, "ZnSe"])
def test_a_sections_mean_keeps_its_wings_and_loses_what_its_faces_reflect(substrate):
    scene = hf.simulate.tissue_section(shape=(12, 12), substrate=substrate, wavenumber=NU, seed=5).isel(time=0)
    found, true = (
        values.values[scene["thickness"].values > 0].mean(axis=0)
        for values in (hf.remove_fringes(scene["measured"])["corrected"], scene["truth"])
    )
    assert np.abs(found - true)[NU > 1000].max() < 0.005 * true.max()
    assert np.abs(found - true).max() < 0.02 * true.max()  # the bands below the range are not known


def test_drifting_fringes_go_beside_opaque_water():
    nu, random = np.arange(1100, 4000, 2.0), np.random.default_rng(1)
    phase = np.cumsum(2 * np.pi / (80 + 22 * np.sin(nu / 400))) * 2
    size = 0.03 + gaussian(nu, 1350, 300, 0.3) + gaussian(nu, 2000, 400, 0.06)
    clean = gaussian(nu, 2110, 14, 0.05) + gaussian(nu, 2880, 30, 0.3)
    measured = 0.3 + clean + size * np.cos(phase + random.uniform(0, 2, (8, 1)))
    dark = in_regions(nu, [(1600, 1690), (3060, 3660)])
    measured = np.where(dark, 0, measured) + random.normal(0, 1e-3, measured.shape)
    with pytest.warns(hf.HyperfringeWarning, match="no light passes there"):
        fit = hf.remove_fringes(spectra(measured, nu))
    lit = ~in_regions(nu, fit.attrs["skipped"])
    assert not (lit & dark).any()
    assert np.std((fit["corrected"].values - clean)[:, lit]) < 0.1 * size[lit].mean()
    assert fit["corrected"].sel(wavenumber=2110).mean() == pytest.approx(0.05, rel=0.15)


def test_the_thick_cell(shared):
    before = hf.open_cube(shared / "cases/thick_cell.csv").load()
    fit = hf.remove_fringes(before)
    assert in_regions(np.array([1640.0, 3100, 3600]), fit.attrs["skipped"]).all()
    for region, period in {(1300, 1500): 58, (2000, 2500): 96, (3750, 4000): 80}.items():
        was, left = (
            np.mean([fringe_amplitude(one, period) for one in cube.sel(wavenumber=slice(*region))])
            for cube in (before, fit["corrected"])
        )
        assert left < was / 3
    sharp = [
        -np.diff(cube.sel(wavenumber=slice(1930, 1970)).mean("spectrum"), 2) for cube in (before, fit["corrected"])
    ]
    assert sharp[1].max() == pytest.approx(sharp[0].max(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lowest"), [("air/betaine.npz", 0), ("mie/cells.npz", 0), *product(["maps/*.h5", "maps/*.hdr"], [0, 900])]
)
def test_measured_spectra_without_fringes_get_none_and_stay_above_zero(shared, name, lowest):
    fit = hf.remove_fringes(hf.open_cube(shared / "real" / name).sel(wavenumber=slice(lowest, None)).load())
    assert fit["fringe_amplitude"].max() < 3e-3 and (fit["fringe_amplitude"] > 1e-3).mean() < 0.005
    smooth = (
        fit["corrected"]
        .sel(wavenumber=slice(900, None))
        .rolling(wavenumber=15, center=True)
        .mean()
        .where(abs(fit["wavenumber"] - 2340) > 70)
    )
    highest = smooth.max("wavenumber")
    assert (smooth.min("wavenumber") > -0.2 * np.maximum(highest, 0.2 * highest.max())).all()


@pytest.mark.slow
@pytest.mark.parametrize(("thickness", "substrate"), [(2.3, 1.0), (2.8, 2.43)])
def test_a_section_with_less_than_one_period_is_no_scatterer(tmp_path, blank_report, thickness, substrate):
    scene = hf.simulate.tissue_section(shape=(12, 12), thickness=thickness, substrate=substrate, seed=3)
    result, mask = hf.run(scene["measured"], tmp_path / "a.zarr"), scene["mask"].values
    found, truth = result["corrected"].values[mask], scene["truth"].values[mask]
    assert np.linalg.norm(found - truth) < 0.045 * np.linalg.norm(truth)
    assert "scattering" not in result and (result.verdict["good"] or "on a mirror?" in result.verdict["headline"])
    found = result["fringe_frequency"].values[mask] / (4e-4 * np.pi * 1.48)
    assert np.median(found / scene["thickness"].values[mask[0]]) == pytest.approx(1, abs=0.05)


def with_parabola(scene):
    return scene["truth"] + 0.05 * scene["mask"] * ((scene["wavenumber"] - 2400) / 1500) ** 2


@pytest.mark.slow
def test_a_curved_baseline_that_a_thin_section_could_mimic_is_not_called_good(tmp_path, blank_report):
    scene = hf.simulate.tissue_section(shape=(10, 10), thickness=3)
    assert not hf.run(with_parabola(scene), tmp_path / "a.zarr", recipe="tissue").attrs["verdict"]["good"]


@pytest.mark.slow
def test_a_curve_that_all_pixels_share_is_not_taken_for_scattering(tmp_path, blank_report):
    scene = hf.simulate.tissue_section(shape=(10, 10), thickness=3, seed=2)
    result, mask = hf.run(with_parabola(scene), tmp_path / "a.zarr", recipe="tissue"), scene["mask"].values
    assert "scattering" not in result and "A curve of about" in " ".join(result.attrs["notes"])
    for name, limits in result.attrs["recipe"]["chemogram"]["bands"].items():
        true = hf.chemogram(scene["truth"], limits, baseline=True).values[mask].mean()
        assert result["band_integral"].sel(band=name).values[mask].mean() == pytest.approx(true, rel=0.02)


def test_a_noisy_opaque_range_raises_no_hump(shared):
    before = hf.open_cube(shared / "cases/thick_cell_noisy_opaque.csv").load()
    raw, found = (cube.sel(wavenumber=slice(2000, 2800)) for cube in (before, hf.remove_fringes(before)["corrected"]))
    assert found.max() < 1.05 * raw.max()


def test_the_flank_of_a_broad_band_and_bands_where_most_samples_are_silent_stay():
    nu, random = np.arange(900.0, 4000, 8), np.random.default_rng(0)
    flank = gaussian(nu, 3150, 1000, 0.6) / (1 + np.exp((nu - 3550) / 50))
    lattice = gaussian(nu, 2020, 160, 0.8) + gaussian(nu, 2170, 110, 0.7) + gaussian(nu, 2480, 260, 0.35)
    for bands in (tissue(nu) + flank, lattice):
        truth = np.outer(random.uniform(0.8, 1.2, 6), bands)
        fit = hf.remove_fringes(spectra(truth + 0.1 + 2e-5 * nu + random.normal(0, 3e-4, truth.shape), nu))
        assert np.abs(fit["corrected"] - truth).max() < 0.03 * truth.max() and not fit["status"].any()


@pytest.mark.slow
def test_the_flank_of_a_band_is_not_removed_as_scattering(shared, tmp_path, blank_report):
    """In these measured bacteria the O-H band reaches down to 2400 cm-1."""
    result = hf.run(shared / "measured/bacteria.npz", tmp_path / "a.zarr")
    removed = (result["uncorrected"] - result["corrected"]).sel(wavenumber=[2200, 2750, 3300], method="nearest")
    assert np.abs(removed.diff("wavenumber", 2)).max() < 0.01  # a straight line, under a flank of 0.3


def test_noise_on_a_nearly_opaque_band_does_not_lift_the_baseline():
    nu, random = np.arange(950.0, 3900, 2), np.random.default_rng(0)
    clean = random.uniform(0.7, 1.3, (256, 1)) * (tissue(nu) + gaussian(nu, 1735, 26, 2.6))
    light = 10 ** -(clean + 0.04 * np.cos(random.uniform(0.017, 0.02, (256, 1)) * nu))
    values = -np.log10(np.maximum(light + random.normal(0, 1.5e-3, clean.shape), 1e-4))
    found = hf.remove_fringes(spectra(values, nu), saturation=9)["corrected"].values
    assert np.abs((found - clean)[:, (nu > 2000) & (nu < 2700)].mean(axis=1)).max() < 0.03
