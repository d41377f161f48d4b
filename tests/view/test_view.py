"""The viewer, in a process of its own and in headless Chromium."""

import http.client
import re
import shlex
import shutil
import socket
import tomllib
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from bokeh.util.token import get_token_payload
from browsing import MODEL, viewing
from helpers import assert_same_result, gaussian, spectra, tissue, write_envi
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import hyperfringe as hf
from hyperfringe.pipeline.recipe import load_recipe
from hyperfringe.report.maps import Map
from hyperfringe.view import draft
from hyperfringe.view.exporting import export_shown
from hyperfringe.view.spectra import mean_curves, previewed_spectra, stored_spectra
from hyperfringe.view.viewed import open_viewed, thinned_blocks

NU = np.linspace(900, 3600, 400)
QUICK = {"fringes.method": "konevskikh", "fringes.silent": [1900, 2700], "scattering.enabled": False}
FLAGS = ("--set", "fringes.method=konevskikh", "--set", "fringes.silent=1900,2700", "--set", "scattering.enabled=false")


def write_frames(folder):
    random = np.random.default_rng(0)
    folder.mkdir()
    for number in range(2):
        inside = np.pad(random.uniform(0.7, 1.3, (6, 9)), 2)[..., None]
        values = inside * tissue(NU) + gaussian(NU, 1740, 40) * inside**3 / 9 + 0.03 * np.cos(0.03 * NU + number)
        write_envi(folder / f"t{number}.hdr", spectra(values + random.normal(0, 0.001, values.shape), NU))


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("view")
    write_frames(folder / "<i>in")
    with viewing(folder, "<i>in", *FLAGS) as started:
        yield started


def shows(pages, source, column, expected, inner=""):
    def is_close():
        found = pages.column(source, column, inner)
        return found.size == np.size(expected) and np.allclose(found, np.ravel(expected), atol=1e-4, equal_nan=True)

    pages.until(is_close, 30)


@pytest.mark.slow
def test_choose_by_eye_save_and_run_as_the_command_line_does(viewer, pages, command, blank_report):
    pages.visit(viewer.link)
    pages.wait_for_words("state", "preview")
    assert pages.browser.find_element("tag name", "h1").text == "<i>in"
    first = hf.run(viewer.folder / "<i>in", "first.zarr", settings=QUICK).isel(time=1).load()
    pages.script(f"{MODEL}.value = 1", "frame")
    pages.drag("map", (3.5, 6.5))
    pages.wait_for_words("where", "Frame 1: row 6, column 3")
    shows(pages, "curves", "corrected", first["corrected"][6, 3])
    pages.drag("map", (2, 2), (3.5, 2), (5, 2), (5, 4), (2, 4), (2, 2.2))
    pages.wait_for_words("where", "the mean of 6 pixels")
    shows(pages, "curves", "removed", (first["uncorrected"] - first["corrected"])[2:4, 2:5].mean(["y", "x"]))

    pages.pick("ranges", "Band: protein")
    pages.wait_for_words("map caption", "protein, corrected")
    pages.drag("spectrum", (1720, 0.3), (1760, 0.3), (1800, 0.3))  # its upper edge
    pages.until(lambda: float(pages.typed("To")) > 1780)
    limits = [float(pages.typed(end)) for end in ("From", "To")]
    assert limits == [1480, pytest.approx(1800, abs=8)]
    shows(pages, "map image", "image", hf.chemogram(first["corrected"], limits, baseline=True), "[0]")
    pages.enter("band name", "<b>ester")
    pages.press("Add a band")
    pages.wait_for_words("map caption", "<b>ester")
    pages.enter("From", "2800")  # past the other limit, which is typed next
    pages.until(lambda: 2800 in (pages.property("box", "left"), pages.property("box", "right")))
    pages.enter("To", "3000")
    pages.until(lambda: (pages.property("box", "right"), pages.property("box", "left")) == (2800, 3000))
    pages.press("Add a skipped range")
    pages.until(lambda: pages.property("ranges", "value") == "Skipped range")
    pages.drag("spectrum", (2250, 0.3), (2290, 0.3), (2340, 0.3))  # all of it
    pages.until(lambda: float(pages.typed("From")) > 2190)
    skip = [float(pages.typed(end)) for end in ("From", "To")]
    pages.until(lambda: np.isnan(pages.column("curves", "raw")[(skip[0] < NU) & (skip[1] > NU)]).all())

    for name, words in {"<i>in/t0.hdr": "does not end in .toml", "<i>in/a.toml": "lies inside, the input"}.items():
        pages.enter("recipe file", name)
        pages.press("Save")
        pages.wait_for_words("message", words)
    pages.pick("windows", "silicon")
    pages.until(lambda: pages.property("windows", "value") == "Si")
    pages.pick("substrate", "a low-e slide")
    pages.until(lambda: pages.property("windows", "value") == "")
    pages.enter("thickness", "4.5")
    pages.enter("recipe file", "mine.toml")
    pages.enter("output", "mine.zarr")
    pages.press("Run")
    pages.wait_for_words("verdict", "Running")
    pages.wait_for_words("verdict", "mine.report.html")
    saved = tomllib.loads((viewer.folder / "mine.toml").read_text())
    assert saved["chemogram"]["bands"]["protein"] == [limits] and saved["fringes"]["skip"] == [skip]
    assert saved["chemogram"]["bands"]["<b>ester"] == [[2800, 3000]]
    assert saved["setup"] == {"substrate": "low-e", "thickness": 4.5}
    assert not command(
        "run", viewer.folder / "<i>in", "-o", "same.zarr", "--recipe", viewer.folder / "mine.toml"
    ).failed
    assert_same_result(viewer.folder / "mine.zarr", xr.open_zarr("same.zarr"))
    assert {path.name for path in viewer.folder.iterdir()} == {"<i>in", "mine.toml", "mine.zarr", "mine.report.html"}

    pages.pick("maps", "Result: <b>ester")
    shows(pages, "map image", "image", xr.open_zarr("same.zarr")["band_integral"].sel(band="<b>ester")[1], "[0]")
    pages.control("smooth", "input").click()
    pages.press("Save")
    pages.wait_for_words("message", "exists already. Choose another name, or tick Replace")
    pages.assert_quiet(viewer.link.split("?")[0])


@pytest.mark.slow
def test_derivatives_groups_a_picture_exports_and_the_report(pages, command, blank_report):
    write_frames(Path("in"))
    Image.fromarray(np.arange(120, dtype=np.uint8).reshape(10, 12)).save("photo.png")
    first = hf.run("in", "first.zarr", settings=QUICK)["corrected"][0].load()
    with viewing(Path.cwd(), "in", *FLAGS, "--visible", "photo.png") as started:
        pages.visit(started.link)
        pages.wait_for_words("state", "preview")
        pages.until(lambda: pages.property("opacity", "visible"))
        assert [pages.column("visible", key).tolist() for key in ("x", "y", "dw", "dh")] == [[0], [0], [13], [10]]
        pages.drag("map", (2, 2), (3.5, 2), (5, 2), (5, 4), (2, 4), (2, 2.2))
        pages.wait_for_words("where", "the mean of 6 pixels")
        pages.enter("group name", "=<i>rim")
        pages.press("Keep")
        pages.wait_for_words("groups", "=&lt;i&gt;rim")
        pages.drag("map", (3.5, 6.5))
        pages.pick("kind", "Second derivative")
        pages.pick("norm", "Normalized: SNV")
        rim, regions = first[2:4, 2:5].mean(["y", "x"]), load_recipe("tissue").pca.regions
        for source, column, inner, spectrum in (("curves", "corrected", "", first[6, 3]), ("kept", "y", "[0]", rim)):
            shows(pages, source, column, hf.normalize(hf.derivative(spectrum), method="snv", regions=regions), inner)

        pages.pick("ranges", "Band: protein")
        pages.pick("maps", "The chosen band's position")
        pages.wait_for_words("map caption", "protein position in the second derivative")
        pages.control("peak", "input").click()
        for file, button in {
            "groups.csv": "Save the groups",
            "position.csv": "Export",
            "position.svg": "Export",
        }.items():
            pages.enter("file", file)
            pages.press(button)
            pages.wait_for_words("message", file)
        means, pixels, positions = (pd.read_csv(f"{name}.csv") for name in ("groups", "groups.pixels", "position"))
        np.testing.assert_allclose(means["absorbance"], rim, atol=1e-6)
        assert set(means["group"]) == {"'=<i>rim"} and pixels[["row", "column"]].values.tolist()[:2] == [[2, 2], [2, 3]]
        expected = hf.peak(first[6, 3], (1480, 1720), derivative=2)["position"]
        assert positions.iloc[6 * 13 + 3, -2] == pytest.approx(float(expected), abs=0.01)
        for file, words in {"position.csv": "tick Replace", "photo.png": "the input", "all.nc": "Run first"}.items():
            pages.enter("file", file)
            pages.press("Export")
            pages.wait_for_words("message", words)

        pages.control("denoise", "input").click()
        pages.enter("From", "1490")  # which must undo nothing that was ticked
        pages.until(lambda: 1490 in (pages.property("box", "left"), pages.property("box", "right")))
        pages.enter("recipe file", "mine.toml")
        pages.enter("output", "mine.zarr")
        pages.press("Run")
        pages.wait_for_words("verdict", "mine.report.html")
        result = xr.open_zarr("mine.zarr")
        assert result.attrs["recipe"]["peak"]["derivative"] == 2 and {"denoised", "peak_position"} <= set(result)
        assert result.attrs["recipe"]["peak"]["bands"] == {"protein": [[1490, 1720]]}
        pages.press("Export")
        pages.wait_for_words("message", "all.nc")
        np.testing.assert_array_equal(xr.load_dataarray("all.nc"), result["corrected"])
        pages.assert_quiet(started.link.split("?")[0])
        pages.visit(pages.control("verdict", "a").get_attribute("href"))
        assert pages.browser.title == "mine.zarr · hyperfringe"


@pytest.mark.slow
def test_a_field_shows_what_is_in_force_and_refuses_the_rest_in_words(pages, command):
    write_frames(Path("in"))
    with viewing(Path.cwd(), "in", *FLAGS) as started:
        pages.visit(started.link)
        pages.wait_for_words("state", "preview")
        pages.enter("band name", "ester")
        pages.press("Add a band", twice=True)
        pages.wait_for_words("map caption", "ester")
        pages.enter("From", "1715")
        pages.keys("1765", "\t")
        pages.enter("thickness", "7,5")
        pages.until(lambda: pages.typed("thickness") == "7.5")
        for field, text, words, stays in [
            ("From", "1765", "fewer than two points", "1715"),
            ("To", "5000", "from 900 to 3600", "1765"),
            ("thickness", "7 um", "one number", "7.5"),
            ("aperture", "7", "0.95", ""),
            ("pure", "2.5", "whole number", "3"),
        ]:
            pages.enter(field, text)
            pages.wait_for_words("problems", words)
            pages.until(lambda field=field, stays=stays: pages.typed(field) == stays)
        pages.enter("aperture", "0,5")
        pages.until(lambda: "0.95" not in pages.property("problems", "text"))
        pages.press("Add a skipped range")
        pages.until(lambda: pages.property("ranges", "value") == "Skipped range")
        pages.enter("From", "1750")
        pages.wait_for_words("problems", "The band ester lies in a skipped range")
        pages.press("Remove", twice=True)
        pages.until(lambda: "skipped" not in pages.property("problems", "text"))
        pages.enter("recipe file", "mine.toml")
        pages.press("Save")
        pages.wait_for_words("message", "mine.toml")
        saved = load_recipe("mine.toml")
        assert saved.chemogram.bands == load_recipe("tissue").chemogram.bands | {"ester": [(1715, 1765)]}
        assert (saved.setup.thickness, saved.setup.aperture) == (7.5, 0.5)

        pages.enter("recipe file", "film.toml")
        pages.pick("recipe", "film")
        pages.press("Save")
        pages.wait_for_words("message", "film.toml")
        assert load_recipe("film.toml").chemogram.bands == load_recipe("film").chemogram.bands


@pytest.mark.slow
def test_a_reload_and_a_second_tab_lose_nothing_and_a_laptop_shows_it_all(pages, command):
    write_frames(Path("in"))
    with viewing(Path.cwd(), "in", *FLAGS) as started, pages.screen(1366, 650):  # what a browser leaves of 768
        browser = pages.visit(started.link)
        pages.wait_for_words("state", "preview")
        first = browser.current_window_handle
        browser.switch_to.new_window()
        browser.get(started.link)
        pages.until(lambda: pages.script("return window.Bokeh?.documents[0]?.is_idle"))
        pages.enter("band name", "second")
        pages.press("Add a band")
        pages.wait_for_words("map caption", "second")
        browser.close()
        browser.switch_to.window(first)
        pages.enter("band name", "first")
        pages.press("Add a band")
        pages.wait_for_words("map caption", "first")

        pages.script(f"{MODEL}.value = 1", "frame")
        pages.drag("map", (2, 2), (3.5, 2), (5, 2), (5, 4), (2, 4), (2, 2.2))
        pages.wait_for_words("where", "Frame 1: the mean of 6 pixels")
        for name in ("one", "two"):
            pages.enter("group name", name)
            pages.press("Keep", twice=True)
            pages.wait_for_words("groups", f">{name}<")
        pages.pick("kept groups", "one")
        pages.press("Remove this group", twice=True)
        pages.until(lambda: pages.property("kept groups", "options") == ["two"])
        pages.drag("spectrum", (1900, 0.5), (1500, 0.3), (1200, 0.1))
        pages.pick("kind", "Second derivative")
        pages.enter("output", "mine.zarr")
        pages.press("Run", twice=True)
        pages.wait_for_words("verdict", "Running")
        pages.reload()
        pages.wait_for_words("verdict", "mine.report.html")
        pages.reload()
        pages.wait_for_words("state", "the result's spectra")
        pages.wait_for_words("where", "Frame 1: the mean of 6 pixels")
        kept = [pages.property(name, "value") for name in ("kind", "ranges", "output", "recipe file")]
        assert kept == ["2", "Band: first", "mine.zarr", "mine.toml"]
        assert pages.script(f"return {MODEL}.x_range.start", "spectrum") == pytest.approx(1900, abs=20)
        result, shown = xr.open_zarr("mine.zarr"), pages.control("verdict", ".bk-clearfix").text
        assert {"first", "second"} <= set(result["band"].values) and result.attrs["verdict"]["headline"] in shown
        assert shown.startswith("Check.") and '"Method" under Correction' in shown and "--set" not in shown
        for name in ("map", "spectrum", "Run", "verdict"):
            box = pages.script(f"return Bokeh.index.get_one({MODEL}).el.getBoundingClientRect().toJSON()", name)
            assert box["top"] >= 0 and box["bottom"] <= 650 and box["right"] <= 1366, name

        pages.pick("kind", "Absorbance")
        pages.pick("ranges", "Band: lipid")
        pages.wait_for_words("map caption", "lipid, corrected.")
        pixel = result.isel(time=1, y=3, x=4).sel(band="lipid")
        found = [float(one) for one in re.findall(r"[\d.]+", pages.tooltip("map", 4.5, 3.5))]
        assert found == pytest.approx([float(pixel["band_integral"]), float(pixel["band_integral_error"])], rel=0.02)
        pages.control("smooth", "input").click()
        pages.wait_for_words("verdict", "changed the settings")
        pages.enter("recipe file", "other.toml")
        pages.press("Run")
        pages.wait_for_words("verdict", "tick Replace")
        assert "The run failed" in pages.property("verdict", "text")


@pytest.mark.slow
def test_single_beams_can_be_looked_at(pages, command):
    beams = spectra(np.linspace(1, 2, 6).reshape(2, 3, 1) * 50 * gaussian(NU, 2000, 1500), NU)
    write_envi(Path("a.hdr"), beams)
    with viewing(Path.cwd(), "a.hdr", "--quantity", "single-beam") as started:
        pages.visit(started.link)
        pages.wait_for_words("state", "single beams")
        shows(pages, "curves", "raw", beams[1, 1])
        assert pages.script(f"return {MODEL}.left[0].axis_label", "spectrum") == "Intensity"
        assert not pages.control("Run", "button").is_enabled() and not pages.property("problems", "text")


def test_only_a_whole_map_is_exported_as_a_table(command):
    thinned = Map("lipid", "", xr.DataArray(np.ones((2, 2)), dims=("y", "x"), attrs={"step": 3}))
    for shown, words in ((None, "Wait for it"), (thinned, "only some of the pixels")):
        with pytest.raises(hf.HyperfringeError, match=words):
            export_shown(shown, xr.Dataset(), 0, "map.csv", [], False)


def test_another_recipe_reads_the_files_as_the_first_did(command):
    write_frames(Path("in"))
    assert open_viewed(["in"], {"input": {"binning": 2}}, {}).fitted("tissue")[0].input.binning == 2


def test_an_omnic_maps_picture_lies_where_the_stage_was(shared):
    viewed = open_viewed([str(shared / "real/formats/small_Omnic.map")], None, {"input.quantity": "absorbance"})
    (picture,) = viewed.pictures("")
    assert picture.colours.shape == (687, 833, 4)  # of 107 x 130 um, around four pixels of 10 um
    np.testing.assert_allclose([picture.rows, picture.columns], [(-4.35, 6.35), (-5.5, 7.5)], atol=1e-3)


def test_a_picture_beside_an_agilent_mosaic_is_upright(shared, tmp_path):
    shutil.copytree(shared / "real/formats/agilent", tmp_path / "a", copy_function=shutil.copyfile)
    (tmp_path / "a").chmod(0o755)
    Image.fromarray(np.array([[255], [0]], np.uint8)).save(tmp_path / "a/IrCutout.bmp")
    viewed = open_viewed([str(tmp_path / "a/5_mosaic_agg1024.dmt")], None, {})
    for (picture,) in (viewed.pictures(""), viewed.pictures(str(tmp_path / "a/IrCutout.bmp"))):
        assert viewed.cube.attrs["origin"] == "lower" and picture.colours[:, 0, 0].tolist() == [0, 255]
        np.testing.assert_allclose(
            [picture.rows, picture.columns], [(0, viewed.cube.sizes[dim]) for dim in "yx"], atol=1e-9
        )


@pytest.mark.slow
def test_only_the_link_opens_it_and_only_on_this_computer(viewer):
    link = urlsplit(viewer.link)

    def ask(path, **headers):
        with closing(http.client.HTTPConnection(link.netloc, timeout=60)) as connection:
            connection.request("GET", path, headers={name.replace("_", "-"): text for name, text in headers.items()})
            answer = connection.getresponse()
            return answer.status, answer.read().decode() if answer.status == 200 else ""

    status, page = ask(f"/?{link.query}")
    assert status == 200 and len(link.query) > 30
    assert ask(f"/?{link.query}", Host="localhost:9000", Origin="http://localhost:9000")[0] == 200  # through a tunnel
    for path in (
        "/",
        "/report",
        "/?token=",
        f"/?{link.query[:-1]}",
        "/?token=%FF",
        "/autoload.js",
        "/static/js/bokeh.min.js",
    ):
        assert ask(path)[0] == 403, path
    assert ask(f"/autoload.js?{link.query}")[0] == ask(f"/?{link.query}", Host="other.example")[0] == 403

    page = ask(f"/?{link.query}", Cookie="other=secret", Authorization="secret")[1]
    signed = re.search(r'"token":"([^"]+)"', page)[1]
    assert "secret" not in str(get_token_payload(signed))
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec_WebSocket_Version": "13"}
    upgrade |= {"Sec_WebSocket_Key": "MDEyMzQ1Njc4OWFiY2RlZg=="}
    for token, origin, expected in [
        (signed, f"http://{link.netloc}", 101),
        (signed, "http://other.example", 403),
        (signed, "http://127.0.0.1:1", 403),
        (signed[:-3], f"http://{link.netloc}", 403),
        ("", f"http://{link.netloc}", 403),
    ]:
        assert ask("/ws", Origin=origin, Sec_WebSocket_Protocol=f"bokeh, {token}", **upgrade)[0] == expected
    listening = [one.laddr.ip for one in psutil.Process(viewer.pid).net_connections() if one.status == "LISTEN"]
    assert listening == ["127.0.0.1"]


@pytest.mark.slow
def test_a_result_shows_its_own_spectra_and_runs_again_from_its_input(pages, command, blank_report):
    write_frames(Path("in"))
    old = hf.run("in", "old.zarr", settings=QUICK | {"smooth.enabled": True, "input.interval": 60}).load()
    with viewing(Path.cwd(), "old.zarr") as started:
        pages.visit(started.link)
        pages.wait_for_words("state", "the result's spectra")
        shows(pages, "curves", "corrected", old["corrected"][0, 5, 6])
        pages.enter("recipe file", "again.toml")
        for output, words in {"old.zarr": "the input", "new.zarr": "new.report.html"}.items():
            pages.enter("output", output)
            pages.press("Run")
            pages.wait_for_words("verdict", words)
        assert shlex.split(pages.property("command", "text"))[-1] == "smooth.enabled=false"
    assert_same_result("old.zarr", old)
    assert_same_result("new.zarr", old.drop_vars("file"))
    assert load_recipe("again.toml") == load_recipe(old.attrs["recipe"])  # it is for the measured files


def test_a_preview_is_what_a_run_gives(command, blank_report):
    write_frames(Path("in"))
    settings = QUICK | {"input.crop": [950, 3100], "smooth.enabled": True, "fringes.scale": True}
    viewed, result = open_viewed(["in"], None, settings), hf.run("in", "out.zarr", settings=settings).isel(time=1)
    curves, _ = mean_curves(previewed_spectra(viewed, viewed.first_recipe()[0]), 1, np.array([[4, 7]]))
    pixel = result.isel(y=4, x=7)
    np.testing.assert_allclose(curves["corrected"], pixel["corrected"], atol=1e-6)
    np.testing.assert_allclose(curves["removed"], pixel["uncorrected"] - pixel["scale"] * pixel["corrected"], atol=1e-6)


def test_a_results_recipe_is_not_saved_once_its_reference_has_changed(command, blank_report):
    np.savetxt("reference.csv", np.c_[NU, tissue(NU)], delimiter=",")
    cube = spectra(tissue(NU) + 0.03 * np.cos(0.03 * NU), NU)
    hf.run(cube, "one.zarr", settings=QUICK | {"fringes.reference": "reference.csv"})
    viewed = open_viewed(["one.zarr"], None, {})
    draft.save_recipe(viewed, viewed.first_recipe()[0], "same.toml", False)
    np.savetxt("reference.csv", np.c_[NU, 2 * tissue(NU)], delimiter=",")
    with pytest.raises(hf.HyperfringeError, match="reference.csv is not here, or has changed"):
        draft.save_recipe(viewed, viewed.first_recipe()[0], "other.toml", False)
    assert [path.name for path in Path().glob("*.toml")] == ["same.toml"]


def test_the_result_of_one_spectrum_is_shown(command, blank_report):
    result = hf.run(spectra(tissue(NU) + 0.03 * np.cos(0.03 * NU), NU), "one.zarr", settings=QUICK)
    curves, _ = mean_curves(stored_spectra(result, load_recipe(result.attrs["recipe"])), 0, np.zeros((1, 2), int))
    np.testing.assert_array_equal(curves["corrected"], result["corrected"])


@given(st.integers(1, 7), st.integers(1, 11), st.integers(1, 6))
def test_a_frame_is_thinned_alike_in_any_chunks(rows, columns, step):
    cube = spectra(np.arange(2 * 7 * 11 * 2).reshape(2, 7, 11, 2), [1.0, 2.0])
    thinned = np.full_like(expected := cube.values[1, ::step, ::step], -1)
    for places, block in thinned_blocks(cube.chunk(time=1, y=rows, x=columns), 1, step):
        thinned[places] = block
    np.testing.assert_array_equal(thinned, expected)


def test_a_band_that_is_removed_takes_its_ratios_along():
    recipe = draft.with_range(load_recipe("live-cell"), draft.Place("band", "lipid", 0), None)
    assert "lipid" not in recipe.chemogram.bands and recipe.cells.ratios == ["carbohydrate/protein", "silica/protein"]


def test_mistakes_are_named(command):
    write_frames(Path("in"))
    assert "no such file" in command("view", "nothing.hdr").error
    assert "cannot be read as a picture" in command("view", "in", "--visible", "in/t0.hdr").error
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot be used" in command("view", "in", "--port", taken.getsockname()[1]).error
