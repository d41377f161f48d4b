import os
import re
import shutil
import tomllib
from html import unescape

import numpy as np
import pytest
import xarray as xr
from helpers import write_envi

import hyperfringe as hf

HOSTILE = "<img src=x onerror=alert(1)>$\\oops$"
QUICK = {"fringes.method": "azarfar"}


@pytest.fixture(scope="module")
def folder(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    cube = scene["measured"].assign_attrs(description=f"</script>{HOSTILE}", origin="lower")
    hf.run(cube, folder / "<b>&.zarr", settings={"chemogram.bands": {HOSTILE: [1200, 1300]}, "cells.ratios": None})
    hf.run(scene["measured"][0, 8, 10].drop_vars(["time", "y", "x"]), folder / "one.zarr")
    hf.run(scene["measured"][:, 8, 10].drop_vars(["y", "x"]), folder / "three.zarr", settings=QUICK)
    return folder


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*flags.split(), "disable-sync", "window-size=1200,1600", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def visit(browser, path):
    browser.get_log("performance")
    browser.get(path.as_uri())


def assert_quiet(browser):
    sent = [entry["message"] for entry in browser.get_log("performance") if "requestWillBeSent" in entry["message"]]
    assert sent and not [message for message in sent if re.search(r'"url":"(?!data:|file:|chrome)', message)]
    assert browser.get_log("browser") == []


def drawn_heights(browser, curve):
    steps = browser.find_element("id", curve).get_attribute("d")
    return -np.array(re.findall(r" (-?[\d.]+)", steps), float)


@pytest.mark.slow
def test_the_slider_and_a_click_show_the_stored_spectra(browser, folder):
    from selenium.webdriver import ActionChains, Keys

    visit(browser, folder / "<b>&.report.html")
    canvas = browser.find_elements("tag name", "canvas")[1]
    first = canvas.screenshot_as_png
    browser.find_element("id", "frame").send_keys(Keys.END)
    assert browser.find_element("id", "when").text == "Frame 2, 30 min" and canvas.screenshot_as_png != first
    right, down = canvas.size["width"] * (9.5 / 24 - 0.5), canvas.size["height"] * (0.5 - 7.5 / 18)  # row 0 is below
    ActionChains(browser).move_to_element_with_offset(canvas, round(right), round(down)).click().perform()
    assert browser.find_element("id", "where").text.endswith("row 7, column 9")

    pixel = xr.open_zarr(folder / "<b>&.zarr").isel(time=2, y=7, x=9)
    pixel = pixel.isel(wavenumber=(pixel["wavenumber"] < 1580) | (pixel["wavenumber"] > 1700))
    for curve, name, least in [
        ("raw", "uncorrected", 0.9999),
        ("corrected", "corrected", 0.9999),
        ("fitted", "uncorrected", 0.99),
    ]:
        assert np.corrcoef(drawn_heights(browser, curve), pixel[name])[0, 1] > least
    assert (
        browser.find_element("tag name", "h1").text == "<b>&.zarr"
        and HOSTILE in browser.find_element("tag name", "body").text
    )
    assert len(browser.find_elements("tag name", "img")) == 6
    assert_quiet(browser)


@pytest.mark.parametrize(("name", "slider"), [("one", False), ("three", True)])
def test_spectra_get_a_shorter_page(browser, folder, name, slider):
    visit(browser, folder / f"{name}.report.html")
    assert browser.find_element("id", "frame").is_displayed() == slider and drawn_heights(browser, "corrected").size
    assert not browser.find_elements("tag name", "canvas")
    assert_quiet(browser)


def test_the_command_rebuilds_the_page_and_overwrites_nothing(command, folder):
    store, written = folder / "one.zarr", (folder / "one.report.html").read_text(encoding="utf-8")
    assert "--overwrite" in command("report", store).error
    assert not command("report", store, "--overwrite").failed
    assert (folder / "one.report.html").read_text(encoding="utf-8") == written
    assert "inside" in command("report", store, "-o", store / "zarr.json", "--overwrite").error
    command("convert", store, "-o", "plain.zarr")
    assert "not the result of a run" in command("report", "plain.zarr").error


def test_the_printed_recipe_is_the_one_that_ran(folder):
    text = re.search('id="recipe">(.*?)</pre>', (folder / "<b>&.report.html").read_text(encoding="utf-8"), re.S)[1]
    stored = xr.open_zarr(folder / "<b>&.zarr").attrs["recipe"]
    assert tomllib.loads(unescape(text)) | {"film": stored["film"]} == stored


def test_figures_follow_the_conventions(folder):
    drawn = hf.figures(folder / "<b>&.zarr", frame=1)
    assert list(drawn) == ["chemograms", "mean_spectra", "loadings", "fringes", "scores", "cells"]
    for axes in drawn["mean_spectra"].axes + drawn["loadings"].axes:
        assert axes.xaxis_inverted() and "cm⁻¹" in axes.get_xlabel()
    for axes in drawn["chemograms"].axes + drawn["fringes"].axes + drawn["scores"].axes:
        assert axes.texts[0].get_text().endswith("µm")
    thickness = drawn["fringes"].axes[1].images[0].get_array()
    assert np.ma.median(thickness) == pytest.approx(19.4 * 1.33, rel=0.08)


@pytest.mark.slow
def test_the_verdict_follows_the_data(scene, folder, tmp_path):
    def page(cube, **settings):
        hf.run(write_envi(tmp_path / "in.hdr", cube), tmp_path / "out.zarr", settings=settings, overwrite=True)
        return (tmp_path / "out.report.html").read_text(encoding="utf-8")

    assert "The fringes were removed" in (folder / "<b>&.report.html").read_text(encoding="utf-8")
    assert "water was removed by plain least squares" in page(scene["truth"][0], **QUICK)
    rough = scene["truth"][0] + np.random.default_rng(0).normal(0, 0.01, scene["truth"][0].shape)
    assert "Hardly any fringes" in page(rough, **{"smooth.enabled": False})  # noise is no fringe
    assert "Ripple remains" in page(scene["measured"][0], **QUICK, **{"fringes.min_frequency": 0.12})
    assert "Many spectra are flagged" in page(scene["measured"][0].where(scene["x"] > 2), **QUICK)


@pytest.mark.slow
def test_a_large_result_is_sampled_and_says_so(folder, tmp_path):
    result = xr.open_zarr(folder / "<b>&.zarr")
    large = result.isel(time=np.arange(30) % 3, y=np.arange(130) % 18, x=np.arange(128) % 24)
    hf.write_report(large, tmp_path / "large.html")
    text = (tmp_path / "large.html").read_text(encoding="utf-8")
    assert len(text) < 20e6 and "of the 499,200 spectra" in text and "in 24 of 30 frames" in text
