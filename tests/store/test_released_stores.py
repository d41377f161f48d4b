"""Stores as each release wrote them, from simulated data, still open, report and export."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hyperfringe as hf


def test_format_1(command, tmp_path):
    """Written by b1f1a08, before verdicts were stored."""
    shutil.unpack_archive(Path(__file__).parents[1] / "stores/format-1.zip", tmp_path / "old.zarr")
    stored = xr.open_zarr(tmp_path / "old.zarr")
    assert "verdict" not in stored.attrs and stored["corrected"].shape == (2, 8, 9, 130)
    np.testing.assert_array_equal(hf.open_cube("old.zarr"), stored["corrected"])
    assert not command("report", "old.zarr").failed
    assert "before the correction" in Path("old.report.html").read_text(encoding="utf-8")
    assert not command("export", "old.zarr", "-o", "old.nc").failed
    np.testing.assert_array_equal(hf.open_cube("old.nc"), stored["corrected"])


def test_format_1_of_a_study_and_of_a_watch(command, tmp_path):
    """Both have cells and classes."""
    shutil.unpack_archive(Path(__file__).parents[1] / "stores/format-1-study-and-watch.zip", tmp_path)
    for name, words in {"study": "By treatment", "live": "Mean spectrum of each class"}.items():
        assert not command("report", f"{name}.zarr").failed
        assert words in Path(f"{name}.report.html").read_text(encoding="utf-8")
    assert not command("export", "study.zarr", "-o", "means.nc", "--variable", "mean_spectrum").failed
    np.testing.assert_array_equal(xr.load_dataarray("means.nc"), xr.open_zarr("study.zarr")["mean_spectrum"])
    assert not command("export", "live.zarr", "-o", "live.nc").failed
    np.testing.assert_array_equal(hf.open_cube("live.nc"), xr.open_zarr("live.zarr")["corrected"])


@pytest.mark.parametrize(
    ("name", "variable"), [("run", "corrected"), ("study", "mean_spectrum"), ("live", "corrected")]
)
def test_format_1_as_c565e6f_wrote_it(command, tmp_path, name, variable):
    """The run's scattering was fitted as spheres."""
    shutil.unpack_archive(Path(__file__).parents[1] / "stores/format-1-c565e6f.zip", tmp_path)
    assert not command("report", f"{name}.zarr").failed and Path(f"{name}.report.html").stat().st_size
    assert not command("export", f"{name}.zarr", "-o", "out.nc", "--variable", variable).failed
    np.testing.assert_array_equal(xr.load_dataset("out.nc")[variable], xr.open_zarr(f"{name}.zarr")[variable])
