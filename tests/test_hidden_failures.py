"""What went wrong, or rests on few pixels, says so."""

import numpy as np
import pytest
import xarray as xr
from helpers import gaussian, spectra, tissue
from test_scattering import BANDS, NU, round_cells

import hyperfringe as hf
from hyperfringe.analysis.mean_errors import mean_errors
from hyperfringe.cube.binning import bin_pixels
from hyperfringe.io.visible import open_picture
from hyperfringe.pipeline.recipe import load_recipe
from hyperfringe.report.methods import recipe_as_toml
from hyperfringe.report.summary import summary

pytestmark = pytest.mark.filterwarnings("ignore::hyperfringe.HyperfringeWarning")
QUICK = {"fringes": {"method": "konevskikh"}, "chemogram": {"bands": {"protein": [1480, 1720]}}}


def noisy(values):
    return spectra(values + np.random.default_rng(0).normal(0, 1e-3, np.shape(values)), NU)


@pytest.mark.parametrize("method", ["adaptive", "azarfar", "konevskikh", "solheim"])
def test_every_method_flags_a_dive(method):
    cube, reference = noisy(np.tile(BANDS, (8, 1))), spectra(BANDS, NU)
    cube[3] -= gaussian(NU, 3700, 40, 0.3 * BANDS.max())
    correct = hf.remove_scattering if method == "solheim" else hf.remove_fringes
    status = correct(cube, reference=reference, method=method, silent=(1800, 2700))["status"].values
    assert np.flatnonzero(status & hf.Status.BELOW_ZERO).tolist() == [3]


def test_solheim_scales_its_reference_and_calls_missing_what_it_leaves_so():
    cube, unit = round_cells(3)[0], spectra(BANDS / BANDS.max(), NU)
    cube[0] *= -1
    first, second = (hf.remove_scattering(cube, size * unit, method="solheim") for size in (1, 64))
    np.testing.assert_allclose(second["corrected"] / 64, first["corrected"], atol=1e-4)
    assert first["corrected"][0].isnull().all() and first["status"][0] & hf.Status.NOT_FINITE


def test_separate_spectra_average_out(tmp_path, blank_report):
    waves = 0.02 * np.cos(NU / 20 + np.random.default_rng(1).uniform(0, 6, (57, 1)))
    result = hf.run(noisy(tissue(NU) + waves), tmp_path / "a.zarr", recipe=QUICK).load()
    means = result[["band_integral", "error_factors"]].mean("spectrum")
    own = mean_errors(result).of_bands(means["band_integral"].values, means["error_factors"].values, 57)
    assert own["band_integral_own_error"][0] < np.median(result["band_integral_own_error"]) / 5


@pytest.mark.slow
def test_an_unchanging_cell_stays_within_its_own_errors(tmp_path, blank_report):
    result = hf.run(hf.simulate.live_cell(frames=5)["measured"], tmp_path / "a.zarr", recipe="live-cell")
    silica = result.sel(band="silica").isel(cell=0)
    assert 0.2 < (silica["cell_band_integral"].std() / silica["cell_band_integral_own_error"].mean()).values < 2


def test_a_mean_over_few_pixels_says_how_few(tmp_path, blank_report):
    widths = np.where(np.arange(50) < 6, 40, 160)[:, None]
    cube = noisy(np.exp(-4 * np.log(2) * ((NU - 1650) / widths) ** 2))
    result = hf.run(cube, tmp_path / "a.zarr", recipe=QUICK | {"peak": {"bands": {"amide": [1600, 1700]}}})
    assert "wide in 12% of the pixels" in summary(result)["Peaks"]


def test_a_top_that_is_cut_off_is_missing_and_a_rounded_one_is_not():
    nu = np.arange(1560.0, 1750, 2)
    band = gaussian(nu, 1653.3, 60, 1)
    found = hf.peak(spectra(np.array([np.minimum(8 * band, 6), (0.1 * band).round(3)]), nu), (1600, 1710))["position"]
    assert np.isnan(found[0]) and found[1] == pytest.approx(1653.3, abs=1)


def test_unmixing_names_what_it_cannot_use():
    cube = noisy(np.random.default_rng(0).random((40, 2)) @ [tissue(NU), gaussian(NU, 1100, 80, 1)])
    with pytest.warns(hf.HyperfringeWarning, match="lie below zero"):
        hf.unmix(cube - 0.05, 2)
    with pytest.raises(hf.HyperfringeError, match="has no values"):
        hf.unmix(cube, 2, known=cube[0] * np.nan)


def test_one_file_may_hold_several_known_spectra(tmp_path, blank_report):
    pure = np.array([tissue(NU), gaussian(NU, 1100, 80, 1)])
    np.savetxt(tmp_path / "two.csv", np.c_[NU, pure.T], delimiter=",", header="wavenumber,wax,glue", comments="")
    recipe = QUICK | {"unmix": {"components": 2, "known": str(tmp_path / "two.csv")}}
    result = hf.run(noisy(np.random.default_rng(0).random((20, 2)) @ pure), tmp_path / "a.zarr", recipe=recipe)
    assert result["pure"].values.tolist() == ["wax", "glue"]


@pytest.mark.parametrize("chunks", [{"y": (0, 2, 0, 2)}, {"x": (3, 0)}])
def test_an_empty_chunk_changes_nothing(tmp_path, blank_report, chunks):
    cube = noisy(np.linspace(0.5, 1, 12).reshape(4, 3, 1) * tissue(NU))
    lazy, eager = (hf.remove_fringes(one, method="azarfar").compute() for one in (cube.chunk(chunks), cube))
    xr.testing.assert_allclose(lazy, eager, atol=1e-5)
    assert hf.run(cube.chunk(chunks), tmp_path / "a.zarr", recipe=QUICK)["corrected"].notnull().all()


def test_a_photograph_keeps_its_place_under_a_binning_that_does_not_divide(tmp_path):
    from PIL import Image

    Image.new("RGB", (50, 70)).save(tmp_path / "a.png")
    picture = open_picture(tmp_path / "a.png", bin_pixels(noisy(np.zeros((7, 5, NU.size))), 2))
    assert (picture.rows, picture.columns) == ((0, 3.5), (0, 2.5))


def test_a_recipe_keeps_every_character_of_a_name(tmp_path):
    name = str(tmp_path / "样品，1\xa0😀.csv")
    text = recipe_as_toml(load_recipe({"fringes": {"reference": name}}).model_dump(exclude_none=True))
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    assert load_recipe(tmp_path / "a.toml").fringes.reference == name
