"""The verdict and its advice."""

import numpy as np
import pytest
import runs
from helpers import fringe_amplitude, gaussian, tissue, write_envi
from samples import (
    image_of,
)

import hyperfringe as hf

pytestmark = pytest.mark.usefixtures("blank_report")

NU = np.linspace(900, 3900, 1000)
CLEAN = tissue(NU) + np.random.default_rng(0).normal(0, 1e-3, NU.size)
WAVE = np.cos(0.07 * NU)
QUICK = {"fringes.method": "azarfar"}


def image(spectrum, nu=NU):
    return image_of(spectrum, nu)


def test_the_command_says_which_recipe_and_why_and_the_verdict(command, tmp_path):
    polymer = gaussian(NU, 1730, 30, 1) + gaussian(NU, 1150, 40, 0.6) + gaussian(NU, 2950, 50, 0.3)
    said = command("run", write_envi(tmp_path / "a.hdr", image(polymer + 0.03 * WAVE)), "-o", "a.zarr").out
    assert "film, chosen because" in said and "Good. The fringes were removed: " in said.splitlines()[-1]


def test_a_recipe_that_does_not_fit_names_a_better_one(tmp_path):
    verdict = hf.run(image(CLEAN), tmp_path / "a.zarr", recipe="live-cell", settings=QUICK).attrs["verdict"]
    assert not verdict["good"] and "tissue" in verdict["headline"]


@pytest.mark.parametrize("recipe", [None, "live-cell", "chamber", "tissue"])
def test_a_built_in_recipe_drops_what_the_data_lack(tmp_path, recipe):
    nu = NU[NU < 1800]
    result = hf.run(image(tissue(nu), nu), tmp_path / "a.zarr", recipe=recipe)
    assert "lipid" not in result["band"].values and "protein" in result["band"].values
    assert any("goes without" in note and "lipid" in note for note in result.attrs["notes"])


def test_a_cure_that_several_problems_share_is_said_once(tmp_path, blank_report):
    ripples = 0.05 * np.cos(0.11 * NU + 2e-5 * NU**2) + 0.05 * WAVE
    advice = hf.run(image(CLEAN + 3 * ripples), tmp_path / "a.zarr", settings=QUICK).attrs["verdict"]["advice"]
    assert len(advice) > 1 and " ".join(advice).count("--set fringes.method=adaptive") == 1


@pytest.mark.slow
def test_a_flank_that_reaches_into_a_given_silent_range_is_no_fault(tmp_path):
    cube, settings = image(CLEAN + gaussian(NU, 1700, 150, 0.5) + 0.03 * WAVE), {"fringes.silent": [1766, 2790]}
    assert "proved silent" not in " ".join(hf.run(cube, tmp_path / "a.zarr", settings=settings).verdict["advice"])


def test_a_silent_range_on_bands_is_not_called_good(tmp_path):
    result = hf.run(image(CLEAN + 0.03 * WAVE), tmp_path / "a.zarr", settings={"fringes.silent": [1200, 1750]})
    assert not result.attrs["verdict"]["good"]


def test_negative_integrals_in_cells_are_named(tmp_path):
    cube = image(CLEAN).where(lambda cube: cube["x"] > 1, image(0 * NU))
    verdict = hf.run(cube, tmp_path / "a.zarr", settings={"chemogram.bands.dip": [1545, 1655]}).attrs["verdict"]
    assert not verdict["good"] and "Do not use dip" in verdict["advice"][0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "konevskikh"])
def test_advice_names_no_setting_in_force(tmp_path, method):
    settings = {"fringes.method": method, "fringes.min_frequency": 0.15}
    verdict = hf.run(image(CLEAN + 0.05 * WAVE), tmp_path / "a.zarr", settings=settings).attrs["verdict"]
    assert "Ripple remains" in verdict["headline"]
    assert ("--set fringes.method=adaptive" in " ".join(verdict["advice"])) == (method != "adaptive")


@pytest.mark.slow
def test_measured_cells_have_positive_lipid(shared, tmp_path):
    result = hf.run(shared / "real/maps/*.h5", tmp_path / "a.zarr")
    lipid = result["band_integral"].sel(band="lipid").values[result["mask"].values]
    assert lipid.size > 30 and np.mean(lipid > 0) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [None, "film"])
def test_a_measured_polymer_keeps_its_c_h_band(shared, tmp_path, recipe):
    result = hf.run(shared / "real/maps/*.hdr", tmp_path / "a.zarr", recipe=recipe)
    means = [result[name].sel(wavenumber=slice(2700, 3100)) for name in ("mean_spectrum_uncorrected", "mean_spectrum")]
    assert np.ptp(means[1].values) == pytest.approx(np.ptp(means[0].values), rel=0.2)


@pytest.mark.slow
def test_a_measured_cavity_loses_its_spikes_and_its_mirrors_curve_is_named(shared, tmp_path):
    result = hf.run(shared / "real/fringes/vacant_cavity.csv", tmp_path / "a.zarr").sel(wavenumber=slice(4000, 7000))
    before, after = (fringe_amplitude(result[name].squeeze(), 188.1) for name in ("uncorrected", "corrected"))
    assert after < 0.02 * before and "a curve or a ripple remains" in result.attrs["verdict"]["advice"][0]


@pytest.mark.slow
def test_water_that_a_published_method_removed_is_not_called_good(tmp_path):
    """Its waves take the weak band by which water is told from protein, and it is over 100 % off."""
    scene = runs.EXPERIMENTS["cells, 8 um, CaF2"](7)
    verdict = hf.run(scene["measured"], tmp_path / "a.zarr", settings={"fringes.method": "azarfar"}).attrs["verdict"]
    assert not verdict["good"] and "--set fringes.method=adaptive" in " ".join(verdict["advice"])
