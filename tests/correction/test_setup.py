"""A stated set-up. The spectra are simulated by the NumPy stack, which shares no code with the one that is fitted."""

import importlib
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_numbers, gaussian, spectra, tissue
from hypothesis import given
from hypothesis import strategies as st
from samples import CONE, FINE, chamber, matter, measured, section

import hyperfringe as hf
from hyperfringe.cube.sampling import sample_positions
from hyperfringe.optics import Layer, absorbance_from_k, kramers_kronig, refractive_index, transmittance_reflectance
from hyperfringe.pipeline.recipe import load_recipe


def error(found, truth, skipped=()):
    """In percent, over the spectra with sample."""
    nu, full = found["wavenumber"].values, truth.any(axis=1)
    kept = ~np.any([(nu > low - 60) & (nu < high + 60) for low, high in [(0, 1), *skipped]], axis=0)
    return 100 * np.linalg.norm((found.values - truth)[full][:, kept]) / np.linalg.norm(truth[full][:, kept])


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HyperfringeWarning)
        return function(*arguments, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("substrate", "top", "most"), [("ZnSe", 3900, 2), ("gold", 3900, 4), ("Si", 1800, 5)])
def test_a_section_gives_its_absorbance_and_its_thickness(substrate, top, most):
    cube, truth, heights = section(substrate, top=top)
    result = quietly(hf.remove_fringes, cube, setup=hf.Setup(substrate=substrate, thickness=4.3, aperture=0.5))
    assert error(cube - cube.min("wavenumber"), truth) > 5 * most > 5 * error(result["corrected"], truth)
    np.testing.assert_allclose(result["thickness"], heights, rtol=0.08 if top > 2000 else 0.15)
    assert not result["status"].any() and "setup_doubts" not in result.attrs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("windows", "medium", "background", "share", "empty"),
    [(2.4, "water", "beside", 0.15, 1), (1.4, "water", "dry", 0.3, 1), (2.2, "D2O", "beside", 0.3, 0)],
)
def test_cells_give_their_absorbance_their_height_and_the_gap(windows, medium, background, share, empty):
    cube, truth, heights, gaps = chamber(windows, medium, background, share, empty)
    setup = hf.Setup(windows=windows, thickness=8, aperture=0.5, medium=medium, ratioed_against=background)
    result = quietly(hf.remove_fringes, cube, setup=setup)
    assert error(result["corrected"], truth, result.attrs["skipped"]) < 8
    assert np.median(np.abs(result["cell_height"] - heights)) < 0.3
    assert np.diff(result["gap"].values.reshape(2, -1).mean(axis=1)) == pytest.approx(0.3, abs=0.03)
    np.testing.assert_allclose(result["gap"], gaps, rtol=0.04)
    fitted = {row["name"]: row["value"] for row in result.attrs["fitted_setup"]}
    assert fitted["Share of dry matter"] == pytest.approx(100 * share, rel=0.15)


def confluent_cells(seed, share, height, narrower):
    """They and their truth. The chamber was 7 um wide when the background was taken."""
    random, nu, count = np.random.default_rng(seed), np.arange(1000.0, 3000, 4), 96
    wet, own = refractive_index("water", nu), share * matter(nu, random, count)
    heights, gaps = random.normal(height, 0.06, count), random.normal(7, 0.1, count)
    optics = {"angle": tuple(np.degrees(np.arcsin(np.sin(np.radians(CONE)) / 2.4))), "before": 2.4, "after": 2.4}
    cells = [Layer(wet, gaps - narrower - heights), Layer((1 - share) * wet + share * 1.52 + own, heights)]
    light, bare = (transmittance_reflectance(nu, layers, **optics)[0] for layers in (cells, [Layer(wet, gaps)]))
    return measured(nu, light, bare, random), absorbance_from_k(nu, own.imag, heights)


def cancelling_cells():
    """The chamber has narrowed by about the path that the cells add."""
    return confluent_cells(3, 0.2, 4.2, 0.1)


@pytest.mark.slow
def test_watery_cells_are_not_taken_for_drier_ones():
    cube, truth = confluent_cells(6, 0.11, 2.5, -0.1)
    result = quietly(hf.remove_fringes, cube, setup=hf.Setup(windows=2.4, thickness=7.5, aperture=0.5, medium="water"))
    fitted = {row["name"]: row["value"] for row in result.attrs["fitted_setup"]}
    assert fitted["Share of dry matter"] == pytest.approx(11, rel=0.12)
    assert error(result["corrected"], truth, result.attrs["skipped"]) < 7


@pytest.mark.slow
def test_confluent_cells_are_not_fitted_one_fringe_too_low(shared, monkeypatch):
    """In this simulated image the pixels that teach fit the lower cells better, which are 12 % off."""
    monkeypatch.syspath_prepend(shared / "field")
    survey = importlib.import_module("survey")
    assert survey.run(survey.SETUPS["chamber-confluent"], 1001)["error"] < 5


@pytest.mark.slow
def test_a_channel_is_found_though_a_wide_cone_hides_its_own_wave():
    scene = hf.simulate.live_cell(shape=(24, 24), frames=1, cells=[hf.simulate.Cell(12, 12, radius=6)], angle=(17, 37))
    result = quietly(hf.remove_fringes, scene["measured"], silent=(1766, 2790), skip=(1580, 1700), medium="water")
    np.testing.assert_allclose(result["gap"][0], scene["gap"], rtol=0.04)


@pytest.mark.slow
def test_confluent_cells_show_their_gap_though_the_background_cancels_their_fringes():
    cube, truth = cancelling_cells()
    result = quietly(hf.remove_fringes, cube, setup=hf.Setup(windows=2.4, thickness=8, aperture=0.5, medium="water"))
    assert float(result["gap"].median()) == pytest.approx(6.9, abs=0.4)
    assert error(result["corrected"], truth, result.attrs["skipped"]) < 6


@pytest.mark.slow
def test_a_gap_that_confluent_cells_leave_open_is_not_called_good(tmp_path, blank_report):
    cube, truth = cancelling_cells()
    setup = {"windows": 2.4, "thickness": 6, "aperture": 0.5, "medium": "water"}
    recipe = {"setup": setup, "chemogram": {"bands": {"protein": [1480, 1720]}}, "mask": {"enabled": False}}
    result = quietly(hf.run, cube, tmp_path / "a.zarr", recipe=recipe)
    assert error(result["corrected"], truth, result.attrs["skipped"]) < 12 or not result.attrs["verdict"]["good"]


@pytest.mark.slow
def test_a_bubble_is_flagged_and_spoils_no_other_pixel():
    cube, truth, *_ = chamber(2.4, "water", "beside", 0.3, 1)
    nu, optics = cube["wavenumber"].values, {"before": 2.4, "after": 2.4, "angle": 9.0}
    air, water = (transmittance_reflectance(nu, [Layer(filler, 7.1)], **optics)[0] for filler in (1.0, "water"))
    cube, is_bubble = cube.copy(), np.arange(len(cube)) % 12 == 0
    cube[is_bubble] = -np.log10(air / water)
    result = quietly(hf.remove_fringes, cube, setup=hf.Setup(windows=2.4, thickness=8, medium="water"))
    np.testing.assert_array_equal(result["status"] & hf.Status.POOR_FIT > 0, is_bubble)
    assert error(result["corrected"][~is_bubble], truth[~is_bubble]) < 8 and result["gap"][is_bubble].isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stated", "said"),
    [
        ({"substrate": "ZnSe", "thickness": 10}, "setup.thickness is 10 um, but the spectra show 5."),
        ({"substrate": "low-e", "thickness": 5}, "does not explain the spectra"),
    ],
)
def test_a_set_up_that_contradicts_the_spectra_is_named_and_does_no_harm(stated, said, tmp_path, blank_report):
    cube, truth, _ = section("ZnSe")
    settings = {f"setup.{key}": value for key, value in stated.items()}
    result = quietly(hf.run, cube, tmp_path / "a.zarr", recipe="film", settings=settings)
    verdict = result.attrs["verdict"]
    assert not verdict["good"] and said in verdict["advice"][0] and error(result["corrected"], truth) < 6


@pytest.mark.slow
def test_the_command_stores_and_reports_what_was_fitted(command):
    cube, truth, _, gaps = chamber(2.4, "water", "beside", 0.3, 1)
    nu = cube["wavenumber"].values
    spectra(cube.values.reshape(2, 6, 8, -1), nu).assign_attrs(quantity="absorbance").to_netcdf("a.nc")
    water = refractive_index("water", FINE[150:1000])
    np.savetxt(
        "buffer.csv", np.c_[FINE[150:1000], water.real, water.imag], delimiter=",", header="cm-1,n,k", comments=""
    )
    Path("mine.toml").write_text('[setup]\nwindows = 2.4\nthickness = 8\nmedium = "buffer.csv"\n')
    assert not command("run", "a.nc", "-o", "a.zarr", "--recipe", "mine.toml").failed
    result = xr.open_zarr("a.zarr")
    assert error(spectra(result["corrected"].values.reshape(truth.shape), nu), truth) < 8
    np.testing.assert_allclose(result["gap"].values.ravel(), gaps, rtol=0.04)
    page = Path("a.report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Index of the windows", "Cell height", "Gap"))
    for name in ("gap", "optical_thickness"):
        assert not command("export", "a.zarr", "-o", f"{name}.pdf", "--variable", name).failed


@pytest.mark.slow
def test_pixels_outside_the_sample_are_as_right_even_if_they_are_like_none_in_it():
    cube, truth, heights = (values.copy() for values in section("ZnSe", count=2000))
    unseen = np.setdiff1d(np.arange(len(cube)), sample_positions(len(cube), 64))
    for odd, thickness in ((unseen[:8], 2.0), (unseen[-8:], 8.0)):
        cube.values[odd], truth[odd], heights[odd] = section("ZnSe", thickness, count=8)
    setup = hf.Setup(substrate="ZnSe", thickness=5, aperture=0.5)
    result, lazy = (hf.remove_fringes(given, setup=setup).load() for given in (cube, cube.chunk(spectrum=333)))
    assert_same_numbers(lazy, result)
    np.testing.assert_allclose(result["thickness"], heights, rtol=0.08)
    for pixels in (unseen, unseen[:8], unseen[-8:]):
        assert error(result["corrected"][pixels], truth[pixels]) < 2


@pytest.mark.slow
def test_a_store_keeps_parameters_and_no_tables(tmp_path):
    cube = hf.simulate.live_cell(shape=(12, 12), frames=1)["measured"]
    result = quietly(hf.run, cube, tmp_path / "a.zarr", recipe="live-cell")
    assert result.attrs["fringe_model"] == "channel"
    assert sum(file.stat().st_size for file in (tmp_path / "a.zarr/learnt").rglob("*")) < 4.5e6


@pytest.mark.slow
def test_chunks_and_bad_pixels_change_no_other_result():
    cube, setup = section("ZnSe")[0].copy(), hf.Setup(substrate="ZnSe", thickness=5)
    cube[3], cube[4] = np.nan, 0
    whole, lazy = (hf.remove_fringes(given, setup=setup).load() for given in (cube, cube.chunk(spectrum=7)))
    assert_same_numbers(lazy, whole)
    assert np.flatnonzero(whole["thickness"].isnull()).tolist() == [3, 4]


@pytest.mark.slow
@pytest.mark.parametrize(("substrate", "count"), [("ZnSe", 1), ("gold", 1), ("gold", 16)])
def test_a_few_spectra_are_right_and_a_single_one_on_a_mirror_is_doubted(substrate, count):
    cube, truth, _ = section(substrate)
    result = quietly(hf.remove_fringes, cube[:count], setup=hf.Setup(substrate=substrate, thickness=4.3))
    is_open = (substrate, count) == ("gold", 1)
    assert error(result["corrected"], truth[:count]) < (35 if is_open else 5)
    assert "setup_doubts" in result.attrs or not is_open


@pytest.mark.slow
@pytest.mark.parametrize(
    "setup",
    [{"substrate": "gold"}, {"thickness": 3}, {"windows": "CaF2"}, {"windows": "Si", "medium": 1.4}, {"membrane": 0.5}],
)
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_spectra_without_a_sample_gain_nothing(setup, noise):
    nu = np.arange(1000.0, 3000, 4)
    cube = spectra(1e-5 * nu + np.random.default_rng(0).normal(0, noise, (6, nu.size)), nu)
    assert np.abs(quietly(hf.remove_fringes, cube, setup=hf.Setup(**setup))["corrected"]).max() < 6 * noise + 1e-4


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"substrat": "CaF2"}, "setup.substrat: it is not a key. Did you mean 'substrate'"),
        ({"substrate": "CaF3"}, "setup.substrate: 'CaF3' is not known. Did you mean 'CaF2'"),
        ({"thickness": "thin"}, "setup.thickness: 'thin' is not valid. Give a number"),
        ({"thickness": 0}, "setup.thickness: 0.0 is not valid"),
        ({"aperture": 15}, "setup.aperture: 15.0 is not valid"),
        ({"windows": 0.3}, "setup.windows: 0.3 is not valid"),
        ({"medium": "PBS"}, "setup.medium: 'PBS' is not known"),
        ({"ratioed_against": "empty"}, "setup.ratioed_against: 'empty' is not known"),
        ({"substrate": "CaF2", "windows": "CaF2"}, "Take one out"),
        ({"windows": "gold"}, "no light passes a mirror"),
        ({"substrate": "CaF2", "ratioed_against": "dry"}, "no dry chamber"),
    ],
)
def test_mistakes_are_named_alike_in_python_and_in_a_recipe(keys, said, tmp_path):
    nu = np.arange(1000.0, 3000, 4)
    cube = spectra(tissue(nu), nu)
    with pytest.raises(hf.HyperfringeError, match=said):
        hf.remove_fringes(cube, setup=hf.Setup(**keys))
    with pytest.raises(hf.HyperfringeError, match=f"^setup.*{said.removeprefix('setup')}"):
        hf.run(cube, tmp_path / "a.zarr", recipe={"setup": keys})


def test_a_published_method_says_that_it_has_no_use_for_it():
    with pytest.warns(hf.HyperfringeWarning, match="setup is not used by the method azarfar"):
        hf.remove_fringes(section("ZnSe")[0], method="azarfar", setup=hf.Setup(substrate="ZnSe"))


@given(st.sampled_from(["low-e", "air", 2.4, None]), st.none() | st.floats(0.1, 100))
def test_a_recipe_holds_the_same_set_up(substrate, thickness):
    recipe = load_recipe("tissue", {"setup.substrate": substrate, "setup.thickness": thickness})
    assert recipe.setup == hf.Setup(substrate=substrate, thickness=thickness)
    assert load_recipe(recipe.model_dump(exclude_none=True)) == recipe


def test_heavy_water_absorbs_where_it_is_published_to():
    nu = np.arange(1100.0, 3000)
    absorbance = nu * refractive_index("D2O", nu).imag
    for published in (1209, 2504):
        assert nu[np.argmax(absorbance * (np.abs(nu - published) < 150))] == pytest.approx(published, abs=12)


@pytest.mark.slow
def test_a_rough_section_without_fringes_keeps_its_bands():
    cube, truth, _ = section("ZnSe")
    rough = cube.copy(data=truth + np.random.default_rng(0).normal(0, 5e-4, truth.shape))
    with pytest.warns(hf.HyperfringeWarning, match="was not used"):
        result = hf.remove_fringes(rough, setup=hf.Setup(substrate="CaF2"))
    assert error(result["corrected"], truth) < 1.5 and "thickness" not in result


@pytest.mark.slow
@pytest.mark.parametrize("substrate", ["gold", "CaF2"])
def test_a_mirror_does_not_pass_for_a_substrate_that_hardly_reflects(substrate):
    setup = hf.Setup(substrate="CaF2", thickness=5, aperture=0.5)
    doubts = quietly(hf.remove_fringes, section(substrate, count=200)[0], setup=setup).attrs.get("setup_doubts", [])
    assert any("was not used" in doubt for doubt in doubts) == (substrate == "gold")


@pytest.mark.slow
def test_a_skipped_range_keeps_no_bump():
    cube, truth, _ = section("ZnSe")
    result = hf.remove_fringes(cube, skip=(2290, 2390), setup=hf.Setup(substrate="ZnSe", thickness=5))
    assert np.abs(result["corrected"] - truth).sel(wavenumber=slice(2200, 2500)).max() < 0.01


@pytest.mark.slow
def test_a_background_that_was_misremembered_is_named_and_does_no_harm():
    cube, truth, *_ = chamber(2.4, "water", "dry", 0.3, 1)
    setup = hf.Setup(windows=2.4, thickness=8, aperture=0.5, medium="water", ratioed_against="air")
    result = quietly(hf.remove_fringes, cube, setup=setup)
    assert "the spectra show 'dry'" in result.attrs["setup_doubts"][0] and error(result["corrected"], truth) < 8


@pytest.mark.slow
def test_a_section_gives_its_thickness_though_nothing_is_stated():
    cube, truth, heights = section("ZnSe")
    result = hf.remove_fringes(cube)
    assert error(result["corrected"], truth) < 5 and "setup_doubts" not in result.attrs
    np.testing.assert_allclose(result["thickness"], heights, rtol=0.08)


@pytest.mark.slow
def test_a_section_on_a_mirror_is_found_at_half_the_stated_thickness():
    cube, truth, _ = section("gold")
    result = quietly(hf.remove_fringes, cube, setup=hf.Setup(substrate="gold", thickness=10))
    assert "is 10 um" in " ".join(result.attrs["setup_doubts"]) and error(result["corrected"], truth) < 15


@pytest.mark.slow
def test_a_bubble_enters_no_mask_and_no_mean(tmp_path, blank_report):
    cube, truth, *_ = chamber(2.4, "water", "beside", 0.3, 1)
    nu, values, is_bubble = cube["wavenumber"].values, cube.values.copy(), np.arange(len(cube)) < 12
    air, water = (
        transmittance_reflectance(nu, [Layer(index, 7.1)], before=2.4, after=2.4)[0]
        for index in (1.0, refractive_index("water", nu))
    )
    values[is_bubble] = values[is_bubble] - np.log10(air / water) / 2
    settings = {"setup.windows": 2.4, "setup.medium": "water", "setup.thickness": 8, "setup.aperture": 0.5}
    image = spectra(values.reshape(8, 12, -1), nu)
    result = quietly(hf.run, image, tmp_path / "a.zarr", recipe="chamber", settings=settings)
    np.testing.assert_array_equal(result["mask"].values.ravel(), truth.any(axis=1) & ~is_bubble)
    assert result.attrs["verdict"]["good"] and "bubble" in " ".join(result.attrs["verdict"]["advice"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_coating_on_a_mirror_is_not_given_a_wrong_thickness_and_modes_to_make_up_for_it(seed):
    random, nu = np.random.default_rng(seed), np.arange(950.0, 3900, 2)
    k = gaussian(FINE, 1730, 22, 0.45) + gaussian(FINE, 1150, 60, 0.25) + gaussian(FINE, 2950, 50, 0.03)
    own, heights = np.interp(nu, FINE, kramers_kronig(FINE, k) + 1j * k), random.normal(1, 0.1, 160)
    light, bare = (
        transmittance_reflectance(nu, layers, angle=CONE, after="gold")[1]
        for layers in ([Layer(1.47 + own, heights)], [])
    )
    setup = hf.Setup(substrate="gold", thickness=1.2, aperture=0.5)
    result = quietly(hf.remove_fringes, measured(nu, light, bare, random), setup=setup)
    assert error(result["corrected"], absorbance_from_k(nu, own.imag, 2 * heights)) < 18
    assert float(result["thickness"].median()) == pytest.approx(1, rel=0.15)
