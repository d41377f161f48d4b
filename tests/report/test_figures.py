"""Maps and figures by name: on paper, as tables of pixels and as TIFF."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers import spectra, tissue
from PIL import Image

import hyperfringe as hf
from hyperfringe.report.charts import time_courses

NU = np.linspace(900, 3600, 200)
ODD = "=$a_1$ & <b>"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    amounts = np.pad(np.random.default_rng(0).uniform(0.8, 1.2, (2, 4, 6)), ((0, 0), (1, 2), (2, 1)))
    cube = spectra(amounts[..., None] * tissue(NU) + 0.01 * np.cos(0.03 * NU), NU)
    cube = cube.assign_coords({dim: (dim, 2.5 * np.arange(cube.sizes[dim]), {"units": "um"}) for dim in "yx"})
    bands = {"lipid": [2850, 3000], ODD: [1480, 1720], "row": [1000, 1100]}
    recipe = {"fringes": {"method": "konevskikh"}, "chemogram": {"bands": bands}, "segment": {"classes": 2}}
    recipe |= {"mask": {"enabled": True, "peak": 1655, "band": [1600, 1700]}, "cells": {"enabled": True}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hyperfringe.report.page.page", lambda *_: "")
        store = tmp_path_factory.mktemp("figures") / "a.zarr"
        return hf.run(cube.assign_attrs(pixel_size=[2.5, 2.5], origin="lower"), store, recipe=recipe)


@pytest.fixture
def export(result, command):
    return lambda output, name, *more: command(
        "export", result.encoding["source"], "-o", output, "--variable", name, *more
    )


def test_a_map_has_a_scale_bar_a_colour_bar_and_editable_text(export):
    for ending in ("svg", "pdf", "png"):
        assert "Frame    0;" in export(f"a.{ending}", ODD).out
    texts = [element.text for element in ElementTree.parse("a.svg").iter("{http://www.w3.org/2000/svg}text")]
    assert {ODD, "5 µm", "Absorbance × cm⁻¹"} <= set(texts)
    assert b"/FontFile2" in Path("a.pdf").read_bytes() and b"/Type3" not in Path("a.pdf").read_bytes()
    with Image.open("a.png") as picture:
        assert picture.info["dpi"] == pytest.approx((300, 300), abs=0.1) and picture.width > 900


@pytest.mark.slow
def test_a_figure_shows_the_frame_that_was_asked_for(export, result, monkeypatch):
    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: drawn.append(figure))
    export("a.png", "row/lipid", "--frame", 1)
    top, bottom = (result["band_integral"].sel(band=name)[1] for name in ("row", "lipid"))
    image = drawn[0].axes[0].images[0]
    np.testing.assert_allclose(image.get_array().filled(np.nan), (top / bottom).where(result["mask"][1]))
    assert image.origin == "lower"
    for name in [*hf.figures(result), *(name for name in result if {"y", "x"} == set(result[name].dims[1:3]))]:
        assert export("b.png", name, "--overwrite").failed == (name in ("corrected", "uncorrected")), name


@pytest.mark.parametrize("rows_at_once", [1000, 5])
def test_a_table_has_a_row_for_each_pixel(export, result, monkeypatch, rows_at_once):
    monkeypatch.setattr("hyperfringe.io.pixel_table.ROWS_AT_ONCE", rows_at_once)
    export("a.csv", "band_integral", "--frame", 1)
    table = pd.read_csv("a.csv")
    assert len(table) == 7 * 9 and set(table["frame"]) == {1} and (table["x_um"] == 2.5 * table["column"]).all()
    at = (1, table["row"], table["column"])
    np.testing.assert_allclose(table[["lipid", f"'{ODD}", "band row"]], result["band_integral"].values[at], rtol=1e-6)
    for heading, name in {"mask": "mask", "cell": "cell_label", "class": "class_label", "status": "status"}.items():
        np.testing.assert_array_equal(table[heading], result[name].values[at])


def test_scores_ratios_and_tiff_channels_have_their_names(export, result):
    export("scores.csv", "scores"), export("ratio.csv", "lipid/row"), export("a.tif", "band_integral")
    np.testing.assert_allclose(pd.read_csv("scores.csv")["PC2"], result["scores"].values[..., 1].ravel(), rtol=1e-6)
    assert pd.read_csv("ratio.csv")["lipid/row"].count() == 2 * 4 * 6
    with tifffile.TiffFile("a.tif") as file:
        assert file.imagej_metadata["Labels"] == ["lipid", ODD, "row"] * 2


def test_no_dot_hides_the_cross_of_a_cell_at_the_edge():
    inside, nu = np.zeros((2, 6, 8), bool), np.linspace(900, 3600, 200)
    inside[0, 1:5, 1:5] = inside[1, 1:5, :4] = True
    cube = spectra(inside[..., None] * tissue(nu), nu)
    cells = hf.track_cells(cube, cube.max("wavenumber") > 0).assign_coords(time=[0, 1])
    marks = {one.mark: one.x.tolist() for one in time_courses(cells).charts[0].series}
    assert marks == {"line": [0, 1], "dot": [0], "cross": [1]}


def test_mistakes_are_named(export):
    assert "Did you mean 'lipid'" in export("a.pdf", "lipids").error
    assert "Did you mean 'lipid'" in export("a.csv", "lipids").error
    assert re.search("no image.*mean_spectra", export("a.pdf", "mean_spectrum").error)
    assert "frame: 2 is not valid" in export("a.pdf", "lipid", "--frame", 2).error
    assert not export("a.svg", "lipid").failed and "--overwrite" in export("a.svg", "lipid").error
