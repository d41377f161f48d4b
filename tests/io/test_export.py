"""The commands info, convert and export."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
import writers
import xarray as xr
from helpers import lopsided_image
from scipy.io import loadmat

import hyperfringe as hf

IMAGE = lopsided_image((4, 6)) / 3


@pytest.fixture
def image(tmp_path):
    return writers.write_fsm(tmp_path / "in.fsm", IMAGE)


@pytest.fixture
def result(scene, tmp_path, blank_report):
    return hf.run(
        scene["measured"][:2].assign_attrs(origin="lower"),
        tmp_path / "result.zarr",
        settings={"fringes.method": "azarfar"},
    )


def test_info(command, image):
    said = command("info", image).out
    assert all(part in said for part in ("PerkinElmer", "4 x 6 pixels", "40 points, 1000-1312 cm-1", "50 x 25 um"))


@pytest.mark.parametrize("ending", ["zarr", "hdr", "nc", "mat", "csv"])
def test_an_image_reads_back_equal(command, image, ending):
    arguments = ("convert" if ending == "zarr" else "export", image, "-o", f"out.{ending}")
    assert not command(*arguments).failed
    xr.testing.assert_equal(hf.open_cube(f"out.{ending}"), hf.open_cube(image))
    assert all(
        hf.open_cube(f"out.{ending}").attrs[key] == hf.open_cube(image).attrs[key] for key in ("origin", "pixel_size")
    )
    assert "--overwrite" in command(*arguments).error and not command(*arguments, "--overwrite").failed


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["hdr", "nc", "mat", "csv"])
def test_a_result_reads_back_equal(command, result, ending):
    assert not command("export", "result.zarr", "-o", f"out.{ending}").failed
    np.testing.assert_array_equal(hf.open_cube(f"out*.{ending}"), result["corrected"])
    assert hf.open_cube(f"out*.{ending}")["time"].values.tolist() == [0, 900]
    assert "2 frames" in command("info", "result.zarr").out


@pytest.mark.parametrize("ending", ["hdr", "nc", "mat", "csv"])
@pytest.mark.parametrize("count", [1, 3])
def test_plain_spectra_read_back_equal(command, ending, count):
    np.savetxt("in.txt", np.c_[IMAGE["wavenumber"], IMAGE[0, :count].T])
    assert not command("export", "in.txt", "-o", f"out.{ending}").failed
    np.testing.assert_array_equal(hf.open_cube(f"out.{ending}").squeeze(), hf.open_cube("in.txt"))


def test_other_tools_read_the_exports(command, image):
    for ending in ("mat", "nc", "csv"):
        command("export", image, "-o", f"out.{ending}")
    np.testing.assert_array_equal(loadmat("out.mat")["absorbance"], IMAGE)
    np.testing.assert_array_equal(xr.load_dataarray("out.nc"), IMAGE)
    names, kinds, roles, first, second, *_ = csv.reader(Path("out.csv").read_text().splitlines())
    assert (
        names[:3] == ["map_x", "map_y", "1000.0"]
        and set(kinds) == {"continuous"}
        and roles[:2] == ["meta units=um"] * 2
    )
    assert first[:2] == ["100.0", "200.0"] and second[:2] == ["125.0", "200.0"]


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["chemogram", "mask", "band_integral"])
def test_images_go_to_tiff_with_the_top_row_first(command, result, variable):
    assert not command("export", "result.zarr", "-o", "out.tif", "--variable", variable).failed
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_array_equal(file.asarray(), result[variable].transpose(..., "y", "x")[..., ::-1, :])
        assert file.pages[0].resolution[0] == pytest.approx(1 / 0.54) and file.imagej_metadata["unit"] == "um"


def test_labels_stay_text_in_csv(command):
    Path("in.csv").write_text('name,1000,1002,1004\n=1+1,0.1,0.2,0.3\n"a,b",0.3,0.2,0.5\n')
    command("export", "in.csv", "-o", "out.csv")
    assert [row[0] for row in csv.reader(Path("out.csv").read_text().splitlines())][3:] == ["'=1+1", "a,b"]


def test_an_export_never_replaces_its_input(command, image):
    command("export", image, "-o", "a.hdr")
    assert "the input" in command("export", "a.dat", "-o", "a.hdr", "--overwrite").error
    assert "Spectra go to .hdr" in command("export", image, "-o", "a.xlsx").error


def test_matlab_gets_the_labels_and_a_matrix_for_quasar(command, image):
    IMAGE[0].rename(x="spectrum").drop_vars(["y", "spectrum"], errors="ignore").to_pandas().set_axis(
        [f"cell {'x' * number}".strip() for number in range(6)]
    ).to_csv("list.csv")
    assert not command("export", "list.csv", "-o", "list.mat", "--quantity", "absorbance").failed
    assert hf.open_cube("list.mat")["label"].values.tolist()[:2] == ["cell", "cell x"]
    command("export", image, "-o", "map.mat")
    found, cube = loadmat("map.mat"), hf.open_cube(image)
    np.testing.assert_array_equal(found["spectra"], cube.values.reshape(24, -1))
    assert (
        found["map_x"].ravel().tolist() == cube["x"].values.tolist() * 4 and hf.open_cube("map.mat").shape == cube.shape
    )
