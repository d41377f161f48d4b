"""Error bars. The spectra are simulated, so their true errors are known."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import gaussian, spectra, tissue, write_envi
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import (
    CELL_AXIS,
    QUICK_RECIPE,
    chamber,
    section,
)
from scipy.ndimage import gaussian_filter1d

import hyperfringe as hf
from hyperfringe.analysis.mean_errors import mean_errors
from hyperfringe.fitting.draws import NEIGHBOURS, Draws
from hyperfringe.pipeline.recipe import load_recipe
from hyperfringe.report.charts import panels_of
from hyperfringe.report.precision import figures_of
from hyperfringe.report.sample import take_sample
from hyperfringe.view.spectra import bands_in_words, error_of, mean_curves, stored_spectra

pytestmark = pytest.mark.usefixtures("blank_report")

NU = np.arange(950.0, 3600, 2)
BANDS = {"lipid": [2850, 3000], "protein": [1480, 1720], "sugar": [1000, 1160]}
PLAIN = {"chemogram": {"baseline": True, "bands": BANDS}, "mask": {"enabled": False}, "pca": {"enabled": False}}
CELLS = PLAIN | {
    "mask": {"enabled": True, "peak": 1655, "band": [1600, 1700]},
    "cells": {"enabled": True},
    "segment": {"classes": 2},
}


def run(cube, recipe=PLAIN, name="a", **keys):
    return hf.run(cube, f"{name}.zarr", recipe=recipe, settings=keys, overwrite=True).load()


def integrals(values, nu=NU, bands=BANDS, baseline=True):
    return hf.chemogram(spectra(values, nu), bands, baseline=baseline).values


def noisy(truth, size=1e-3, blur=0.0, seed=0):
    noise = np.random.default_rng(seed).standard_normal(truth.shape)
    noise = gaussian_filter1d(noise, blur) if blur else noise
    return truth + size * noise / noise.std()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def series():
    """Two cells under one bent baseline. The second one's lipid rises by 3 % in the second frame."""
    y, x = np.indices((12, 24))
    amounts = 1.0 * (np.hypot(y - 5.5, x - 5.5) < 4.5) + 0.8 * (np.hypot(y - 5.5, x - 17.5) < 4.5)
    rise = np.array([0 * x, x > 11])[..., None] * gaussian(NU, 2925, 50, 0.006)
    truth = amounts[..., None] * (tissue(NU) + gaussian(NU, 1080, 70, 0.1) * (x > 11)[..., None] + rise)
    return spectra(noisy(truth + amounts[..., None] * 0.006 * np.cos(NU / 330)), NU), truth


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(1, 300))
def test_errors_of_means_and_ratios_are_those_of_pixels_drawn_at_random(seed, pixels):
    random = np.random.default_rng(seed)
    draws, (amount, noise, fit) = Draws(*random.normal(0, 0.01, (4, 2, 5))), random.uniform(0.5, 2, 3)
    z, of_noise, of_fit = random.standard_normal((3, 20_000, 5))
    own = (noise / pixels) ** 0.5 * of_noise @ draws.noise.T
    own += (fit / (1 + (pixels - 1) / NEIGHBOURS)) ** 0.5 * of_fit @ draws.fit.T
    true, factors = np.array([3.0, 7.0]), np.array([amount, noise, fit])
    found = true + own + z @ (draws.offset + amount * draws.shared).T
    errors = draws.errors(factors, pixels)
    np.testing.assert_allclose([errors.own, errors.total], [own.std(axis=0), found.std(axis=0)], rtol=0.03)
    of_ratio = draws.of_ratios(true, np.array([0]), np.array([1])).errors(factors, pixels)
    assert of_ratio.total[0] == pytest.approx(np.std(found[:, 0] / found[:, 1]), rel=0.03)


@pytest.mark.parametrize(("blur", "smooth"), [(0, False), (1.5, False), (0, True)])
def test_noise_gives_its_true_error_however_correlated_it_is(blur, smooth):
    truth = np.outer(np.linspace(0.6, 1.2, 300), tissue(NU))
    sizes = np.where(np.arange(300) % 15 == 0, 4e-3, 1e-3)[:, None]
    result = run(spectra(truth + sizes * noisy(0 * truth, 1, blur), NU), **{"smooth.enabled": smooth})
    off, stated = result["band_integral"].values - integrals(truth), result["band_integral_own_error"].values
    is_noisy = sizes[:, 0] > 1e-3
    np.testing.assert_allclose(np.median(stated[~is_noisy], axis=0), off[~is_noisy].std(axis=0), rtol=0.3)
    np.testing.assert_allclose(np.median(stated[is_noisy], axis=0) / np.median(stated[~is_noisy], axis=0), 4, rtol=0.2)


@pytest.mark.slow
def test_a_weak_band_in_a_silent_range_is_taken_for_no_ripple():
    plain = np.outer(np.random.default_rng(0).uniform(0.8, 1.2, 64), tissue(NU))
    errors = [
        run(spectra(noisy(plain + gaussian(NU, 2000, 15, height), 2e-4), NU))["band_integral_error"].mean("spectrum")
        for height in (0, 0.02)
    ]
    np.testing.assert_allclose(errors[1], errors[0], rtol=0.5)


def test_a_shared_error_stays_in_means_and_leaves_changes_alone(series):
    cube, truth = series
    result = run(cube, CELLS, **{"chemogram.baseline": False})
    labels, pixelwise = result["cell_label"].values, integrals(truth, baseline=False)
    true = np.array(
        [[one[mine == cell].mean(axis=0) for cell in (1, 2)] for one, mine in zip(pixelwise, labels, strict=True)]
    )
    found, error, own = (result[f"cell_band_integral{ending}"].values for ending in ("", "_error", "_own_error"))
    in_a_pixel = np.median(result["band_integral_error"].values[labels > 0], axis=0)
    assert (np.abs(found - true) < 2.5 * error).all() and (np.abs(found - true) > 5 * own).any()
    assert (error > 0.7 * in_a_pixel).all() and (own < 0.25 * error).all()

    rise, doubt = np.diff(found[:, 1, 0])[0], np.hypot(*own[:, 1, 0])
    assert abs(rise - np.diff(true[:, 1, 0])[0]) < 3 * doubt < rise < 2 * error[0, 1, 0]
    ratio = result.sel(ratio="lipid/protein")
    assert (np.abs(ratio["cell_ratio"] - true[..., 0] / true[..., 1]) < 2.5 * ratio["cell_ratio_error"]).all()
    assert (result["class_band_integral_error"] > 0.7 * in_a_pixel).all()
    off = result["mean_spectrum"].values - truth[result["mask"].values].mean(axis=0)
    assert np.mean(np.abs(off) < 2 * result["mean_spectrum_error"]) > 0.8 and result["mean_spectrum_error"].max() < 0.04


def test_tables_charts_and_the_viewer_have_them(series, command):
    result = run(series[0], CELLS, **{"fringes.method": "azarfar"})
    cells, second = pd.read_csv("a.cells.csv"), result.sel(cell=2, band="sugar", ratio="lipid/sugar")
    for heading, name in {"sugar": "cell_band_integral", "lipid/sugar": "cell_ratio"}.items():
        for ending in ("_error", "_own_error"):
            np.testing.assert_allclose(cells[cells["cell"] == 2][heading + ending], second[name + ending], rtol=1e-5)
    assert pd.read_csv("a.cell-spectra.csv")["absorbance_error"].gt(0).all()
    for variable in ("band_integral", "sugar"):
        assert not command("export", "a.zarr", "-o", f"{variable}.csv", "--variable", variable).failed
        written = pd.read_csv(f"{variable}.csv")["sugar_error"]
        np.testing.assert_allclose(written, second["band_integral_error"].values.ravel(), rtol=1e-5)
    assert not command("export", "a.zarr", "-o", "classes.csv", "--variable", "class_ratio").failed
    np.testing.assert_allclose(pd.read_csv("classes.csv")["lipid/sugar_error"], second["class_ratio_error"], rtol=1e-5)

    panels = panels_of(result)
    np.testing.assert_array_equal(panels["mean_spectra"].charts[0].series[1].spread, result["mean_spectrum_error"])
    course = next(chart for chart in panels["cells"].charts if chart.title == "sugar")
    np.testing.assert_array_equal(course.series[3].spread, second["cell_band_integral_own_error"])

    recipe = load_recipe(result.attrs["recipe"])
    shown = stored_spectra(xr.open_zarr("a.zarr"), recipe)
    mean, pixel = mean_curves(shown, 1, np.array([[5, 6]]))[1], second.isel(time=1, y=5, x=6)
    words = f"sugar {float(pixel['band_integral']):.1f} ± {float(pixel['band_integral_error']):.1f}"
    assert words in bands_in_words(shown, mean, recipe) and (error_of(shown, mean) > 5e-4).all()


@pytest.mark.slow
def test_a_study_has_each_samples_errors(series):
    for name, frame in zip("ab", series[0], strict=True):
        write_envi(Path(f"{name}.hdr"), frame)
    study = hf.batch(["a.hdr", "b.hdr"], "study", recipe=CELLS, settings={"fringes.method": "azarfar"})
    own, table = xr.open_zarr("study/b.zarr"), pd.read_csv("study/study.samples.csv")
    shared = np.sqrt(own["band_integral_error"] ** 2 - own["band_integral_own_error"] ** 2).values[own["mask"].values]
    found = np.sqrt(study["band_integral_error"] ** 2 - study["band_integral_own_error"] ** 2)
    np.testing.assert_allclose(found[1], shared.mean(axis=0), rtol=0.02)
    np.testing.assert_allclose(table["lipid/protein_error"], study["band_ratio_error"][:, 0], rtol=1e-5)
    np.testing.assert_array_equal(study["mean_spectrum_error"][1], own["mean_spectrum_error"])
    assert (study["class_spectrum_error"] > 0).all()


def test_bad_pixels_have_none_and_chunks_change_none():
    cube = spectra(noisy(np.outer(np.linspace(0.6, 1.2, 40), tissue(NU)) + 0.02 * np.cos(NU / 14)), NU)
    cube[3] = np.nan
    whole, lazy = run(cube), run(cube.chunk(spectrum=7), name="b")
    np.testing.assert_array_equal(whole["band_integral_error"], lazy["band_integral_error"])
    assert np.flatnonzero(whole["band_integral_error"].isnull().any("band")).tolist() == [3]


def test_the_store_of_one_spectrum_opens_as_that_spectrum():
    result = run(spectra(noisy(tissue(NU)), NU))
    np.testing.assert_array_equal(hf.open_cube("a.zarr"), result["corrected"])


def test_the_verdict_gives_the_figures_and_the_set_up(series):
    result = run(series[0], CELLS, **{"setup.substrate": "air"})
    verdict, inside = result.attrs["verdict"], result["mask"].values
    assert verdict["good"] and not verdict["advice"] and "transmission" in verdict["findings"]["Set-up"]
    shared = np.sqrt(result["band_integral_error"] ** 2 - result["band_integral_own_error"] ** 2).values[inside]
    for band, share in zip(
        BANDS, shared.mean(axis=0) / result["band_integral"].values[inside].mean(axis=0), strict=True
    ):
        assert int(re.search(rf"{band} ± (\d+) %", verdict["headline"])[1]) == pytest.approx(100 * share, abs=1)


def curved():
    return spectra(noisy(np.outer(np.linspace(0.6, 1.2, 30), tissue(NU) + 0.06 * np.cos(NU / 420))), NU)


def fringed():
    phases = np.random.default_rng(0).uniform(0, 6, (30, 1))
    return spectra(noisy(tissue(NU) + 0.15 * np.cos(NU / 14 + phases)), NU)


@pytest.mark.parametrize(
    ("make", "keys", "band"),
    [
        (fringed, {"fringes.method": "konevskikh"}, None),
        (curved, {"chemogram.baseline": False, "scattering.enabled": False}, "lipid"),
    ],
)
def test_the_advice_makes_the_error_smaller(make, keys, band):
    before = run(make(), **keys)
    advised = dict(re.findall(r"--set ([\w.]+)=([a-z]+)", " ".join(before.attrs["verdict"]["advice"])))
    assert "errors are large" in before.attrs["verdict"]["headline"] and len(advised) == 1
    errors = [
        figures_of(one, take_sample(one).data)[0 if band else -1].error
        for one in (before, run(make(), **keys | advised))
    ]
    assert errors[1] < errors[0] / 2


@pytest.mark.slow
def test_a_short_range_is_asked_for_its_set_up_and_is_then_good():
    cube, truth, _ = section("Si", top=1800)
    recipe = PLAIN | {"chemogram": {"baseline": True, "bands": {"protein": [1480, 1720]}}}
    before, after = run(cube, recipe), run(cube, recipe, **{"setup.substrate": "Si", "setup.thickness": 4.3})
    assert not before.attrs["verdict"]["good"] and "setup.substrate" in " ".join(before.attrs["verdict"]["advice"])
    assert (
        after.attrs["verdict"]["good"] and "on a substrate of index 3." in after.attrs["verdict"]["findings"]["Set-up"]
    )
    assert np.std(after["corrected"] - truth) < np.std(before["corrected"] - truth) / 2


@pytest.mark.slow
def test_a_chamber_without_empty_pixels_is_asked_for_its_windows_and_is_then_good():
    cube, recipe = chamber(2.4, "water", "beside", 0.3, 0)[0], PLAIN | {"setup": {"medium": "water"}}
    before, after = run(cube, recipe), run(cube, recipe, **{"setup.windows": 2.4, "setup.thickness": 8})
    assert not before.attrs["verdict"]["good"] and "setup.windows" in " ".join(before.attrs["verdict"]["advice"])
    assert after.attrs["verdict"]["good"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ZnSe", "gold", "chamber"])
def test_the_errors_of_exact_optics_cover_the_truth_and_are_not_far_wider(kind):
    if kind == "chamber":
        (cube, truth, *_), setup = chamber(2.4, "water", "beside", 0.3, 1), {"windows": 2.4, "medium": "water"}
    else:
        (cube, truth, _), setup = section(kind), {"substrate": kind}
    setup |= {"thickness": 8 if kind == "chamber" else 4.3, "aperture": 0.5}
    bands, full = BANDS | {"lipid": [2850, 2990]}, truth.any(axis=1)
    result = run(cube, PLAIN | {"setup": setup, "chemogram": {"baseline": True, "bands": bands}})
    true, stated = integrals(truth, cube["wavenumber"].values, bands)[full], result["band_integral_error"].values[full]
    off = result["band_integral"].values[full] - true
    assert np.mean(np.abs(off) < 2 * stated) > 0.8 and result.attrs["verdict"]["good"]
    width = np.median(np.median(stated, axis=0) / np.maximum(np.sqrt(np.mean(off**2, axis=0)), 0.01 * true.mean(0)))
    assert width < (4 if kind == "gold" else 3)  # no silent range checks a mirror, so its errors allow for more


@pytest.mark.slow
def test_measured_cells_lose_their_scattering_and_are_good_once_their_substrate_is_stated(shared):
    result = hf.run(shared / "real/mie/cells.npz", "a.zarr")
    silent = result["mean_spectrum"].sel(wavenumber=slice(1900, 2700))
    assert np.abs(silent).max() < 0.03 * result["mean_spectrum"].max() and "mirror" in result.verdict["headline"]
    assert hf.run(shared / "real/mie/cells.npz", "b.zarr", settings={"setup.substrate": "CaF2"}).verdict["good"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "said"),
    [({}, "lie on a mirror"), ({"setup.windows": "CaF2", "setup.ratioed_against": "air"}, "stated set-up")],
)
def test_measured_cells_in_water_of_unknown_set_up_are_doubted(shared, keys, said):
    result = hf.run(shared / "real/maps/*.h5", "a.zarr", settings=keys)
    verdict = result.attrs["verdict"]
    if not keys:  # a stated chamber may be used and doubted, but none is to be guessed
        assert "gap" not in result
    assert not verdict["good"] and said in " ".join([verdict["headline"], *verdict["advice"]])


def test_separate_spectra_average_out(tmp_path, blank_report):
    waves = 0.02 * np.cos(CELL_AXIS / 20 + np.random.default_rng(1).uniform(0, 6, (57, 1)))
    result = hf.run(
        spectra(noisy(tissue(CELL_AXIS) + waves), CELL_AXIS), tmp_path / "a.zarr", recipe=QUICK_RECIPE
    ).load()
    means = result[["band_integral", "error_factors"]].mean("spectrum")
    own = mean_errors(result).of_bands(means["band_integral"].values, means["error_factors"].values, 57)
    assert own["band_integral_own_error"][0] < np.median(result["band_integral_own_error"]) / 5


@pytest.mark.slow
def test_an_unchanging_cell_stays_within_its_own_errors(tmp_path, blank_report):
    result = hf.run(hf.simulate.live_cell(frames=5)["measured"], tmp_path / "a.zarr", recipe="live-cell")
    silica = result.sel(band="silica").isel(cell=0)
    assert 0.2 < (silica["cell_band_integral"].std() / silica["cell_band_integral_own_error"].mean()).values < 2
