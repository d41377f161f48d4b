"""Recipes, the run and its store."""

import tomllib
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import CHANNEL, write_envi

import hyperfringe as hf
from hyperfringe.pipeline.recipe import RECIPES, load_recipe, parse_setting

QUICK = {"fringes.method": "azarfar"}


@pytest.fixture
def image(scene, tmp_path):
    return write_envi(tmp_path / "cell.hdr", scene["measured"][0])


@pytest.mark.slow
def test_a_run_equals_the_stages_one_by_one(scene, tmp_path, monkeypatch, blank_report):
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", 1037 * 128)
    result = hf.run(scene["measured"], tmp_path / "out.zarr")
    assert result["corrected"].dims == ("time", "y", "x", "wavenumber") and result["corrected"].data.npartitions > 6

    smoothed = hf.smooth(scene["measured"], skip=CHANNEL["skip"])
    fit = hf.remove_fringes(smoothed, **CHANNEL)
    mask = hf.cell_mask(fit["corrected"])
    for name in fit:
        np.testing.assert_allclose(result[name], fit[name], atol=5e-5, err_msg=name)
    assert (result["mask"] == mask).all()
    for ending, cube in (("", fit["corrected"]), ("_uncorrected", smoothed)):
        np.testing.assert_allclose(result[f"chemogram{ending}"], hf.chemogram(cube), atol=1e-3)
        lipid = hf.chemogram(cube, (2835, 2940))
        np.testing.assert_allclose(result[f"band_integral{ending}"].sel(band="lipid"), lipid, atol=1e-4)
        np.testing.assert_allclose(result[f"mean_spectrum{ending}"], cube.values[mask].mean(axis=0), atol=1e-5)
        found = hf.pca(cube, mask=mask, regions=[(950, 1580), (1702, 2219), (2489, 2946)])
        np.testing.assert_allclose(result[f"loadings{ending}"].dropna("wavenumber"), found["loadings"], atol=1e-4)
        np.testing.assert_allclose(result[f"scores{ending}"], found["scores"], atol=1e-4)


def test_the_store_opens_without_us_and_describes_itself(image, tmp_path, blank_report):
    hf.run(image, tmp_path / "out.zarr", settings=QUICK | {"fringes.passes": 3})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.open_zarr(tmp_path / "out.zarr")
    assert stored.attrs["hyperfringe_format"] == 1 and stored.attrs["hyperfringe_version"] == hf.__version__
    assert load_recipe(stored.attrs["recipe"]) == load_recipe("live-cell", QUICK | {"fringes.passes": 3})
    assert [entry["name"] for entry in stored.attrs["inputs"]] == ["cell.hdr"]
    assert stored["mask"].dtype == bool and stored["status"].dtype == np.uint8
    np.testing.assert_array_equal(hf.open_cube(tmp_path / "out.zarr"), stored["corrected"])


def test_a_newer_store_format_is_refused_by_name(image, tmp_path, blank_report):
    hf.run(image, tmp_path / "out.zarr", settings=QUICK)
    zarr.open_group(tmp_path / "out.zarr").attrs["hyperfringe_format"] = 2
    with pytest.raises(hf.HyperfringeError, match="store format 2.*Upgrade"):
        hf.open_cube(tmp_path / "out.zarr")


@pytest.mark.slow
def test_the_command_summarises_and_never_overwrites_unasked(command, image):
    first = command("run", image, "-o", "out.zarr", "--set", "fringes.method=azarfar")
    assert not first.failed and "1 frame of 18 x 24" in first.out and "out.zarr" in first.out
    assert "--overwrite" in command("run", image, "-o", "out.zarr").error
    assert not command("run", image, "-o", "out.zarr", "--overwrite", "--set", "fringes.method=konevskikh").failed
    assert xr.open_zarr("out.zarr").attrs["method"] == "konevskikh"


def test_a_single_spectrum_skips_the_image_stages(command, scene):
    spectrum = scene["measured"][0, 8, 10]
    np.savetxt("one.txt", np.c_[spectrum["wavenumber"], spectrum])
    assert "absorbance was assumed" in command("run", "one.txt", "-o", "out.zarr").err
    result = xr.open_zarr("out.zarr")
    assert result["corrected"].dims == ("wavenumber",) and not {"mask", "loadings"} & set(result)


@pytest.mark.slow
def test_frames_without_cells_are_reported(tmp_path):
    empty = hf.simulate.live_cell(shape=(10, 12), frames=2, cells=[])["measured"]
    with pytest.warns(hf.HyperfringeWarning, match="No cell stands out in any frame"):
        result = hf.run(empty, tmp_path / "out.zarr")
    assert not result["mask"].any() and any("all pixels" in note for note in result.attrs["notes"])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fringes.silnt=[1,2]", "fringes.silnt: it is not a recipe key. Did you mean 'fringes.silent'?"),
        ("method=azarfar", "Did you mean 'fringes.method'?"),
        ("smoth.window=5", "Did you mean 'smooth.window'?"),
        ("fringes.method=azarfa", "fringes.method: 'azarfa' is not known. Did you mean 'azarfar'?"),
        ("fringes.silent=3800,6000", "fringes.silent: 3800-6000 cm-1 is outside the data, which cover 948-2946 cm-1"),
        ("chemogram.bands.amide_a=[3200,3400]", "chemogram.bands.amide_a: 3200-3400 cm-1 is outside"),
        ("pca.regions=[100,200]", "pca.regions: 100-200 cm-1 is outside"),
        ("input.crop=[100,200]", "input.crop: 100-200 cm-1 is outside"),
        ("mask.peak=100", "mask.peak: 100.0 is not valid. Give a number from 948 to 2946"),
        ("smooth.window=8", "smooth.window: 8 is even"),
        ("smooth.window=wide", "smooth.window: 'wide' is not valid"),
        ("fringes.reference=gone.csv", "gone.csv: there is no such file"),
        ("fringes.scale", "KEY=VALUE"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_work(command, image, tmp_path, setting, message):
    assert message in command("run", image, "-o", "out.zarr", "--set", setting).error
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])  # the last is what PowerShell's > writes
def test_a_printed_recipe_is_that_recipe(command, tmp_path, name, encoding):
    text = command("recipe", name).out
    (tmp_path / "mine.toml").write_text(text, encoding=encoding)
    assert "#" in text and load_recipe("mine.toml") == load_recipe(name) == load_recipe(tomllib.loads(text))


def test_files_in_a_recipe_are_named_from_its_folder(tmp_path):
    (tmp_path / "mine.toml").write_text('[fringes]\nreference = "standard.csv"')
    assert load_recipe(tmp_path / "mine.toml").fringes.reference == str(tmp_path / "standard.csv")


def test_none_unsets_a_key():
    recipe = load_recipe("live-cell", dict(map(parse_setting, ["fringes.medium=none", "chemogram.bands.lipid=none"])))
    assert recipe.fringes.medium is None and "lipid" not in recipe.chemogram.bands


@pytest.mark.slow
def test_the_demo_finds_the_cell(command, tmp_path):
    assert float(command("demo", "here").out.split("IoU")[1].split()[0]) >= 0.85
    assert xr.open_zarr("here/result.zarr")["corrected"].shape == (8, 64, 64, 1037)
    assert (tmp_path / "here/overview.png").stat().st_size > 20_000
    assert "--overwrite" in command("demo", "here").error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "recipe"), [("maps/*.h5", "tissue"), ("maps/*.hdr", "tissue"), ("fringes/ND70*", "film")]
)
def test_measured_files_run(shared, tmp_path, pattern, recipe):
    result = hf.run(shared / "real" / pattern, tmp_path / "out.zarr", recipe=recipe)
    assert np.isfinite(result["corrected"]).all()
    if "mask" in result:
        assert 0.2 < result["mask"].mean() < 0.7
