import re
import time
import tomllib
from html import unescape
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from browsing import MODEL, SCREEN, TOOLTIP, assert_unclipped
from helpers import write_envi
from scipy.ndimage import binary_erosion
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select

import hyperfringe as hf
from hyperfringe.report.sources import SOURCES

HOSTILE = "<img src=x onerror=alert(1)>$\\oops$"
QUICK = {"fringes.method": "azarfar"}


@pytest.fixture(scope="module")
def folder(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    cube = scene["measured"].assign_attrs(description=f"</script>{HOSTILE}", origin="lower")
    settings = {f"chemogram.bands.{HOSTILE}": [1200, 1300], "cells.ratios": [f"lipid/{HOSTILE}"], "segment.classes": 2}
    settings |= {"peak.bands.amide": [1500, 1575]} | {
        f"chemogram.bands.b{n}": [n, n + 20] for n in range(1000, 1200, 25)
    }
    hf.run(cube.where(scene["x"] + scene["y"] > 0), folder / "<b>&.zarr", settings=settings)
    hf.run(scene["measured"][0, 8, 10].drop_vars(["time", "y", "x"]), folder / "one.zarr")
    hf.run(scene["measured"][:, 8, 10].drop_vars(["y", "x"]), folder / "three.zarr", settings=QUICK)
    return folder


def shown_map(pages, name, title):
    Select(pages.browser.find_element("id", name)).select_by_visible_text(title)
    return pages.column(f"{name} image", "image", "[0]").reshape(18, 24)


def test_the_slider_and_a_click_show_the_stored_spectra(pages, folder):
    browser, result = pages.visit(folder / "<b>&.report.html"), xr.open_zarr(folder / "<b>&.zarr")
    browser.find_element("id", "frame").send_keys(Keys.END)
    assert browser.find_element("id", "when").text == "Frame 2, 30 min"
    pages.drag("right", (9.5 * 0.54, 7.5 * 0.54))
    pages.until(lambda: browser.find_element("id", "where").text.startswith("Row 7, column 9."))
    pixel = result.isel(time=2, y=7, x=9)
    pixel = pixel.where((pixel["wavenumber"] < 1580) | (pixel["wavenumber"] > 1700))
    curves = {"raw": pixel["uncorrected"], "corrected": pixel["corrected"]}
    for name, expected in (curves | {"removed": curves["raw"] - curves["corrected"]}).items():
        np.testing.assert_allclose(pages.column("curves", name), expected, atol=1e-4)

    pages.drag("spectrum", (1800, 0.1), (1500, 0.05), (1200, 0))
    pages.until(lambda: pages.script(f"return {MODEL}.x_range.start", "spectrum") < 1820)
    assert pages.script("return document.getElementById('explorer').getBoundingClientRect().bottom") < SCREEN["height"]
    text = browser.find_element("tag name", "body").text
    assert browser.find_element("tag name", "h1").text == "<b>&.zarr" and HOSTILE in text
    sentences = [line for line in text.split("All settings")[0].splitlines() if len(line) > 50]
    assert len(sentences) == len(set(sentences)) and "live-cell, chosen because" in text
    pages.assert_quiet()


def test_every_band_ratio_class_cell_and_flag_has_a_map(pages, folder):
    pages.visit(folder / "<b>&.report.html")
    result = xr.open_zarr(folder / "<b>&.zarr").isel(time=0).load()
    lipid, other = (result["band_integral"].sel(band=name) for name in ("lipid", HOSTILE))
    expected = {"lipid": lipid, f"lipid/{HOSTILE}": (lipid / other).where(result["mask"])}
    expected |= {"Classes": result["class_label"].where(result["mask"] & (result["class_label"] > 0))}
    expected |= {"Cells": result["cell_label"].where(result["cell_label"] > 0)}
    expected |= {"Flagged for missing or infinite values": result["status"] & 1}
    for title, image in expected.items():
        np.testing.assert_allclose(shown_map(pages, "left", title), image, rtol=1e-3, atol=1e-6, err_msg=title)


def test_maps_and_tooltips_keep_their_precision_with_unit_and_error(pages, folder):
    pages.visit(folder / "<b>&.report.html")
    result = xr.open_zarr(folder / "<b>&.zarr").isel(time=0).load()
    position, pixel = result["peak_position"].sel(peak="amide"), result.isel(y=8, x=10).sel(band="lipid", peak="amide")
    np.testing.assert_allclose(shown_map(pages, "left", "amide position"), position, atol=0.02)
    number, units = pages.tooltip("left", 10.5 * 0.54, 8.5 * 0.54).split()
    assert float(number) == pytest.approx(float(pixel["peak_position"]), abs=0.02) and units == "(cm⁻¹)"
    shown_map(pages, "right", "lipid")
    pages.tooltip("right", 10.5 * 0.54, 8.5 * 0.54)
    found = re.findall(r"[\d.]+", pages.until(lambda: "±" in (tip := pages.script(TOOLTIP)) and tip))
    stored = [float(pixel[name]) for name in ("band_integral", "band_integral_error")]
    assert list(map(float, found)) == pytest.approx(stored, abs=0.005)


def test_no_course_and_no_error_is_dropped(pages, folder):
    browser, result = pages.visit(folder / "<b>&.report.html"), xr.open_zarr(folder / "<b>&.zarr")
    titles, bands = {one.text for one in browser.find_elements("css selector", ".charts h3")}, result["band"].values
    assert len(bands) > 12 and set(bands) <= titles
    assert all(f"{band} ± " in result.attrs["verdict"]["findings"]["Errors"] for band in bands)


def test_the_methods_are_a_paragraph_with_full_citations(pages, folder):
    browser = pages.visit(folder / "<b>&.report.html")
    text, sources = browser.find_element("id", "methods").text, browser.find_elements("css selector", "#references li")
    for words in (hf.__version__, "between membranes", "Savitzky-Golay", "lipid (2835-2940 cm⁻¹)", "standard errors"):
        assert words in text
    assert list(dict.fromkeys(map(int, re.findall(r"\[(\d+)\]", text)))) == list(range(1, len(sources) + 1))
    manual = (Path(__file__).parents[2] / "docs/citations.md").read_text(encoding="utf-8").replace("*", "")
    assert all(source in manual for source in SOURCES.values())


@pytest.mark.slow
def test_nothing_is_clipped_on_a_phone_or_on_paper(pages, folder):
    assert_unclipped(pages, folder / "<b>&.report.html")


@pytest.mark.slow
def test_a_large_result_is_sampled_and_still_shows_a_lone_flagged_pixel(pages, folder, tmp_path):
    result = xr.open_zarr(folder / "<b>&.zarr").drop_dims("cell").load()
    large = result.chunk(time=1).isel(time=np.arange(30) % 3, y=np.arange(130) % 18, x=np.arange(128) % 24)
    large["status"] = xr.zeros_like(large["status"]).compute()
    large["status"][2, 77, 101] = hf.Status.POOR_FIT  # in no frame, row or column of the sample
    large.attrs["flagged"] = dict.fromkeys(large.attrs["flagged"], 0) | {"any": 1, "poor_fit": 1}
    hf.write_report(large, tmp_path / "large.html")
    text = (tmp_path / "large.html").read_text(encoding="utf-8")
    assert len(text) < 20e6 and "of the 499,200 spectra" in text and "in 24 of 30 frames" in text
    browser = pages.visit(tmp_path / "large.html")
    mask = large["mask"][0].values
    for row, column in [*np.argwhere(mask & ~binary_erosion(mask))[::199], *np.argwhere(~mask)[::4999]]:
        pages.drag("right", ((column + 0.5) * 0.54, (row + 0.5) * 0.54))
        time.sleep(0.4)  # or else two clicks are a double one
        shown = tuple(map(int, re.findall(r"\d+", browser.find_element("id", "where").text)))
        aim = pages.script("return history.state.explorer.aim")
        step = pages.script("return data.explorer.image.step")
        seen = mask[aim["row"] // step * step, aim["column"] // step * step]
        assert mask[shown] == seen or shown == (aim["row"], aim["column"])
        assert pages.column("right pixel", "x") == pytest.approx([(shown[1] + 0.5) * 0.54])
    pages.drag("spectrum", (1800, 0.03), (1500, 0.02), (1200, 0))
    browser.find_element("id", "next-flagged").click()
    pages.until(lambda: pages.script(f"return {MODEL}.x_range.start", "spectrum") > 2900)
    assert browser.find_element("id", "where").text == "Row 77, column 101. Flagged for a poor fit (1 of 1)."
    assert browser.find_element("id", "when").text.startswith("Frame 2,")
    assert pages.column("left flagged", "x") == pytest.approx([101.5 * 0.54])
    np.testing.assert_allclose(pages.column("curves", "raw")[:99], large["uncorrected"][2, 77, 101, :99], atol=1e-4)


@pytest.mark.parametrize(("name", "slider"), [("one", False), ("three", True)])
def test_spectra_get_a_shorter_page(pages, folder, name, slider):
    browser = pages.visit(folder / f"{name}.report.html")
    assert browser.find_element("id", "frame").is_displayed() == slider
    assert np.nanmax(pages.column("curves", "corrected")) > 0.1 and not browser.find_elements("tag name", "select")
    pages.assert_quiet()


def test_the_command_rebuilds_the_page_and_overwrites_nothing(command, folder):
    def without_ids():
        return re.sub(r'"(p\d+|[0-9a-f-]{36})"', "", (folder / "one.report.html").read_text(encoding="utf-8"))

    store, written = folder / "one.zarr", without_ids()
    assert "--overwrite" in command("report", store).error
    assert not command("report", store, "--overwrite").failed
    assert hash(without_ids()) == hash(written)
    assert "inside" in command("report", store, "-o", store / "zarr.json", "--overwrite").error
    command("convert", store, "-o", "plain.zarr")
    assert "not the result of a run" in command("report", "plain.zarr").error


def test_the_printed_recipe_is_the_one_that_ran(folder):
    text = re.search('id="recipe">(.*?)</pre>', (folder / "<b>&.report.html").read_text(encoding="utf-8"), re.S)[1]
    stored = xr.open_zarr(folder / "<b>&.zarr").attrs["recipe"]
    assert tomllib.loads(unescape(text)) | {"film": stored["film"]} == stored


def test_figures_follow_the_conventions(folder):
    drawn = hf.figures(folder / "<b>&.zarr", frame=1)
    assert list(drawn) == [
        "chemograms",
        "mean_spectra",
        "class_spectra",
        "loadings",
        "fringes",
        "scores",
        "bands",
        "peaks",
        "cells",
    ]
    for axes in drawn["mean_spectra"].axes + drawn["loadings"].axes:
        assert axes.xaxis_inverted() and "cm⁻¹" in axes.get_xlabel()
    for axes in drawn["chemograms"].axes + drawn["fringes"].axes + drawn["scores"].axes:
        assert axes.texts[0].get_text().endswith("µm")
    gap = drawn["fringes"].axes[1].images[0].get_array()
    assert np.ma.median(gap) == pytest.approx(19.4, rel=0.04)


@pytest.mark.slow
def test_the_verdict_follows_the_data(scene, folder, tmp_path):
    def page(cube, **settings):
        hf.run(write_envi(tmp_path / "in.hdr", cube), tmp_path / "out.zarr", settings=settings, overwrite=True)
        return (tmp_path / "out.report.html").read_text(encoding="utf-8")

    assert "The fringes were removed" in (folder / "<b>&.report.html").read_text(encoding="utf-8")
    assert "own spectrum may remain" in page(scene["truth"][0], **QUICK)
    rough = scene["truth"][0] + np.random.default_rng(0).normal(0, 0.01, scene["truth"][0].shape)
    of_noise = page(rough, **{"smooth.enabled": False})  # which is no fringe
    assert "Ripple remains" not in of_noise and "The fringes were removed" not in of_noise
    assert "Ripple remains" in page(scene["measured"][0], **QUICK, **{"fringes.min_frequency": 0.12})
    assert "Many spectra are flagged" in page(scene["measured"][0].where(scene["x"] > 2))
