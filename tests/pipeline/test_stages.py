"""Peaks, denoising and unmixing in a run, its report and its exports."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from analysis import NU, PURE, noise_of
from helpers import assert_same_result, spectra, write_envi
from PIL import Image
from samples import mixed_image

import hyperfringe as hf
from hyperfringe.pipeline.recipe import load_recipe

RECIPE = {
    "fringes": {"method": "konevskikh", "silent": [1900, 2700]},
    "chemogram": {"bands": {"lipid": [2800, 3000], "protein": [1500, 1710], "sugar": [980, 1140]}},
    "denoise": {},
    "peak": {"bands": {"amide": [1600, 1710]}},
    "unmix": {"components": 3},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("findings")
    np.savetxt(folder / "wax.csv", np.c_[NU, PURE[1]], delimiter=",")
    hf.run(mixed_image(), folder / "all.zarr", recipe=RECIPE, settings={"unmix.known": folder / "wax.csv"})
    return folder / "all.zarr"


def test_a_run_gives_what_the_functions_give(store):
    result = xr.open_zarr(store).load()
    denoised = hf.denoise(result["corrected"])
    np.testing.assert_allclose(result["denoised"], denoised, atol=1e-6)
    np.testing.assert_allclose(
        result["noise"],
        (denoised - result["corrected"]).reduce(lambda v, axis: np.sqrt(np.mean(v**2, axis)), "wavenumber"),
        rtol=1e-3,
    )
    np.testing.assert_allclose(
        result["band_integral_denoised"][..., 0], hf.chemogram(denoised, (2800, 3000)), atol=1e-4
    )
    for name, values in hf.peak(result["denoised"], (1600, 1710)).items():
        np.testing.assert_allclose(result[f"peak_{name}"].sel(peak="amide"), values)
    unmixed = hf.unmix(result["denoised"], known=spectra(PURE[1], NU))
    np.testing.assert_allclose(result["unmixed_amounts"], unmixed["amounts"], atol=1e-4)
    np.testing.assert_allclose(result["loadings"], hf.pca(result["denoised"])["loadings"], atol=1e-5)
    assert result["pure"].values.tolist() == ["wax", "component 2", "component 3"]
    page = store.with_name("all.report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("amide position", "wax amount", "Noise removed", "What it loses", "Tauler"))


def test_denoising_is_off_by_default_and_leaves_the_correction_alone(store, tmp_path, blank_report):
    plain = hf.run(
        mixed_image(), tmp_path / "plain.zarr", recipe={key: RECIPE[key] for key in ("fringes", "chemogram")}
    )
    assert "denoised" not in plain and not any(load_recipe(name).denoise.enabled for name in ("tissue", "live-cell"))
    names = ["corrected", "band_integral", "band_integral_error", "mean_spectrum"]
    xr.testing.assert_equal(xr.open_zarr(store)[names], plain[names])


@pytest.mark.slow
def test_small_chunks_on_a_cluster_give_the_same(store, tmp_path, monkeypatch, blank_report):
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", 16 * NU.size)
    settings = {"unmix.known": store.with_name("wax.csv")}
    found = hf.run(mixed_image(), tmp_path / "two.zarr", recipe=RECIPE, settings=settings, workers=2)
    assert found["denoised"].data.npartitions == 9
    xr.testing.assert_allclose(found.load(), xr.open_zarr(store).load(), atol=1e-4, rtol=1e-4)
    assert_same_result(
        tmp_path / "two.zarr", hf.run(mixed_image(), tmp_path / "one.zarr", recipe=RECIPE, settings=settings)
    )


def test_what_cannot_be_measured_is_noted(tmp_path):
    result = hf.run(mixed_image()[0, 0], tmp_path / "one.zarr", recipe=RECIPE, settings={"fringes.skip": [1640, 1660]})
    notes = " ".join(result.attrs["notes"])
    assert all(words in notes for words in ("Nothing was denoised", "Nothing was unmixed", "amide has no position"))
    assert result["peak_position"].isnull().all()


@pytest.mark.parametrize(
    "setting",
    ["peak.bands.far=4000,4100", "peak.derivative=1", "unmix.components=40", "denoise.components=0", "input.binning=0"],
)
def test_a_wrong_key_is_named_before_any_work(command, setting):
    write_envi(Path("in.hdr"), mixed_image())
    said = command("run", "in.hdr", "-o", "out.zarr", "--set", "peak.bands.amide=1600,1710", "--set", setting)
    assert setting.partition("=")[0].removeprefix("input.") in said.error and not list(Path().glob("out*"))


def test_tables_have_units(store, command):
    result = xr.open_zarr(store)
    for name, column, units in [
        ("amide position", "amide position", "cm-1"),
        ("peak_width", "amide_width", "cm-1"),
        ("band_integral", "lipid", "absorbance cm-1"),
    ]:
        assert not command("export", store, "-o", "t.csv", "--variable", name, "--overwrite").failed
        assert set((table := pd.read_csv("t.csv"))["units"]) == {units} and column in table
    np.testing.assert_allclose(table["lipid"], result["band_integral"][..., 0].values.ravel(), rtol=1e-6)
    assert not command("export", store, "-o", "noise.nc", "--variable", "removed_noise").failed
    np.testing.assert_array_equal(xr.load_dataarray("noise.nc"), result["corrected"] - result["denoised"])


def test_a_figure_has_the_width_the_text_and_the_colours_that_were_asked_for(store, command):
    look = ("--variable", "lipid", "--width", 8.5, "--font-size", 7, "--colormap", "gray", "--limits", 900, 1000)
    assert (
        not command("export", store, "-o", "a.png", *look).failed
        and not command("export", store, "-o", "a.svg", *look).failed
    )
    picture, text = Image.open("a.png"), Path("a.svg").read_text(encoding="utf-8")
    assert picture.width == pytest.approx(8.5 / 2.54 * 300, abs=1)
    assert picture.getpixel((picture.width // 3, picture.height // 2))[:3] == (0, 0, 0)  # all lies below the limits
    assert text.count("font-size: 7px") == text.count("<text") > 4 and ">1000<" in text


def test_a_composite_has_its_bands_in_red_green_and_blue(store):
    from hyperfringe.report.figures import composite_figure
    from hyperfringe.report.look import Look
    from hyperfringe.report.maps import band_maps

    shown = xr.open_zarr(store).isel(time=0)
    axes = composite_figure(list(map(Look(limits=(0, 50)).of, band_maps(shown).values())), shown).axes[0]
    np.testing.assert_allclose(
        axes.images[0].get_array(), (shown["band_integral"] / 50).clip(0, 1).fillna(217 / 255), atol=1e-6
    )
    assert "Green: protein, 0 to 50" in axes.get_title("left")


def test_figures_of_the_findings_and_mistakes_in_them(store, command):
    assert {"denoising", "pure_spectra", "peaks", "amounts"} <= set(hf.figures(store))
    assert not command("export", store, "-o", "c.pdf", "--composite", "lipid", "wax amount", "lipid/protein").failed
    for options, words in {
        ("--limits", 2, 1): "lower value",
        ("--colormap", "virids"): "'viridis'",
        ("--variable", "mean_spectra", "--limits", 0, 1): "are for maps",
        ("--variable", "bands", "--width", 2, "--font-size", 20): "no room",
        ("--composite", "lipid", "fat", "sugar"): "'fat' is not known",
        ("--composite", "lipid", "band_integral", "sugar"): "not one map",
    }.items():
        assert words in command("export", store, "-o", "x.pdf", *options).error
    assert "for a figure" in command("export", store, "-o", "x.csv", "--width", 8).error and not list(
        Path().glob("x.*")
    )


def test_a_single_frame_has_no_time_plots(tmp_path):
    cube = spectra(np.pad(np.ones((5, 5)), 3)[..., None] * PURE[0] + noise_of(np.random.default_rng(0), 1, 0.001), NU)
    cells = {"mask": {"enabled": True, "peak": 1655, "band": [1600, 1700]}, "cells": {"enabled": True}}
    result = hf.run(cube, tmp_path / "one.zarr", recipe={key: RECIPE[key] for key in ("fringes", "chemogram")} | cells)
    assert "Each cell" not in (tmp_path / "one.report.html").read_text(encoding="utf-8")
    assert hf.figures(result)["cells"].axes[0].get_xlabel() == "Cell"
    assert set(pd.read_csv(tmp_path / "one.cells.csv")["band_units"]) == {"absorbance cm-1"}
