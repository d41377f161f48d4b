"""Means over squares of pixels, against xarray."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import write_envi
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from samples import CELL_AXIS, mixed_image, noisy

import hyperfringe as hf
from hyperfringe.cube.binning import bin_pixels
from hyperfringe.io.visible import open_picture


@given(st.integers(1, 5), st.integers(1, 7), st.integers(1, 9))
def test_binning_is_xarrays_mean_in_any_chunks(binning, rows, columns):
    cube = mixed_image()[:7, :9, :6]
    expected = cube.coarsen(y=binning, x=binning, boundary="pad").mean()
    np.testing.assert_allclose(bin_pixels(cube.chunk(y=rows, x=columns), binning), expected, atol=1e-6)


def test_binning_leaves_out_dead_pixels_and_hides_no_saturation():
    cube = mixed_image()[:2, :2, :8].copy()
    cube[0, 0], cube[1, 1, 3] = 0, 6
    expected = cube.values.reshape(4, 8)[1:].mean(axis=0)
    np.testing.assert_allclose(bin_pixels(cube, 2)[0, 0], np.where(np.arange(8) == 3, 6, expected), atol=1e-6)


def test_binning_in_a_run(command, blank_report):
    write_envi(Path("in.hdr"), mixed_image(), extra="pixel size = {3, 2, units=Micrometers}")
    settings = ("--set", "fringes.method=konevskikh", "--set", "fringes.silent=1900,2700", "--recipe", "film")
    assert not command("run", "in.hdr", "-o", "out.zarr", "--binning", 4, *settings).failed
    result = xr.open_zarr("out.zarr")
    np.testing.assert_allclose(
        result["uncorrected"][0], mixed_image().coarsen(y=4, x=4, boundary="pad").mean(), atol=1e-6
    )
    assert result.attrs["pixel_size"] == [8, 12] and result["y"].values.tolist() == [3, 11, 19]
    with pytest.raises(hf.HyperfringeError, match="form no image"):
        hf.run(mixed_image()[0, 0], "line.zarr", settings={"input.binning": 2})


def test_a_photograph_keeps_its_place_under_a_binning_that_does_not_divide(tmp_path):

    Image.new("RGB", (50, 70)).save(tmp_path / "a.png")
    picture = open_picture(tmp_path / "a.png", bin_pixels(noisy(np.zeros((7, 5, CELL_AXIS.size))), 2))
    assert (picture.rows, picture.columns) == ((0, 3.5), (0, 2.5))
