"""Small inputs on which a result was once wrong in silence."""

import numpy as np
import pytest
from helpers import gaussian, spectra, tissue

import hyperfringe as hf


def corrected(path, tmp_path, recipe=None, **settings):
    settings = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return hf.run(path, tmp_path / "a.zarr", recipe=recipe, settings=settings, overwrite=True)["corrected"].load()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_narrow_bands_beside_vapour_keep_their_height(shared, tmp_path, blank_report):
    found = corrected(shared / "cases/narrow_bands.csv", tmp_path, air_reference=str(shared / "cases/air_clean.csv"))
    truth = hf.open_cube(shared / "cases/narrow_bands_truth.csv").values
    assert np.abs(found.mean("spectrum").values - truth)[..., :-4].max() < 0.002


@pytest.mark.slow
def test_a_fringe_in_the_air_stays_out_of_the_result(shared, tmp_path, blank_report):
    clean, fringed = (
        corrected(shared / "cases/tissue_air.hdr", tmp_path, "tissue", air_reference=str(shared / f"cases/{name}.csv"))
        for name in ("air_clean", "air_with_fringes")
    )
    assert rms((fringed - clean).sel(wavenumber=slice(950, 2000))) < 0.001


@pytest.mark.slow
def test_skipping_carbon_dioxide_changes_nothing(shared, tmp_path, blank_report):
    path = shared / "cases/tissue.hdr"
    assert rms(corrected(path, tmp_path, fringes_skip=[2290, 2390]) - corrected(path, tmp_path)) < 0.0015


def test_a_noisy_opaque_range_raises_no_hump(shared):
    before = hf.open_cube(shared / "cases/thick_cell_noisy_opaque.csv").load()
    raw, found = (cube.sel(wavenumber=slice(2000, 2800)) for cube in (before, hf.remove_fringes(before)["corrected"]))
    assert found.max() < 1.05 * raw.max()


@pytest.mark.slow
def test_skipping_carbon_dioxide_leaves_measured_cells_their_lipid(shared):
    cube = hf.open_cube(shared / "real/mie/cells.npz").load()
    results = [hf.remove_scattering(cube, skip=skip)["corrected"] for skip in ((), (2280, 2400))]
    ratios = [
        hf.chemogram(one, (2800, 3000), baseline=True) / hf.chemogram(one, (1480, 1720), baseline=True)
        for one in results
    ]
    assert np.median(np.abs(ratios[1] / ratios[0] - 1)) < 0.03 and abs(ratios[1][0] / ratios[0][0] - 1) < 0.05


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


def test_a_weak_material_beside_a_strong_one_is_not_taken_for_air():
    nu, random = np.arange(1000.0, 3900, 4), np.random.default_rng(0)
    strong = gaussian(nu, 1100, 40, 1.2) + gaussian(nu, 1260, 40, 2.2) + gaussian(nu, 1720, 24, 2.5)
    weak = gaussian(nu, 1490, 12, 0.3) + gaussian(nu, 2920, 36, 0.4) + gaussian(nu, 3025, 16, 0.25)
    truth = np.array([strong, weak] * 40) * random.uniform(0.9, 1.1, (80, 1))
    found = hf.remove_fringes(spectra(truth + 0.02 + random.normal(0, 5e-4, truth.shape), nu))["corrected"]
    assert np.abs(found - truth).max() < 0.01
