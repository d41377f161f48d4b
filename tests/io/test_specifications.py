"""The corners of each format's specification, where a file could be misread in silence or refused though sound."""

import gzip
import os
import platform
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import writers
import xarray as xr
from helpers import gaussian, lopsided_image, spectra, write_envi
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file, savemat
from scipy.io.matlab import MatlabObject
from spc_io.low_level.spc_raw import SpcRaw

import hyperfringe as hf
from hyperfringe.io.parsing import text

IMAGE = lopsided_image((3, 4), 6)
NU, ROWS = IMAGE["wavenumber"].values, IMAGE.values.reshape(12, 6)
PADDING = st.tuples(st.integers(0, 9), st.integers(0, 9))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_opens_as(path, expected=IMAGE, **options):
    np.testing.assert_allclose(hf.open_cube(path, **options), expected, rtol=1e-6)


@given(st.sampled_from(["bip", "bil", "bsq"]), PADDING, PADDING)
def test_envi_frame_offsets(interleave, major, minor):
    def framed(content, padding):
        return b"\xff" * padding[0] + content + b"\xff" * padding[1]

    extra = "major frame offsets = {{{}, {}}}\nminor frame offsets = {{{}, {}}}".format(*major, *minor)
    write_envi(Path("a.hdr"), IMAGE, interleave, extra=extra)
    stored = IMAGE.values.transpose({"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}[interleave])
    frames = (framed(b"".join(framed(row.tobytes(), minor) for row in frame), major) for frame in stored)
    Path("a.dat").write_bytes(b"".join(frames))
    assert_opens_as("a.hdr")


def test_envi_bad_bands_are_missing():
    with pytest.warns(hf.HyperfringeWarning, match="2 bands as bad"):
        path = write_envi(Path("a.hdr"), IMAGE, extra="bbl = {1, 0, 1, 1, 1.0, 0}")
        assert_opens_as(path, IMAGE * [1, np.nan, 1, 1, 1, np.nan])


@pytest.mark.parametrize("name", ["a.dat", "a.dat.gz"])
def test_envi_in_gzip(name):
    write_envi(Path("a.hdr"), IMAGE, "bil", extra="file compression = 1")
    packed = gzip.compress(Path("a.dat").read_bytes())
    Path("a.dat").unlink()
    Path(name).write_bytes(packed)
    assert_opens_as("a.hdr")
    assert_opens_as(name)
    Path(name).write_bytes(packed[:-20])
    with pytest.raises(hf.HyperfringeError, match="cut short"):
        hf.open_cube("a.hdr")


@pytest.mark.parametrize(("kind", "fill"), [("f", 9.969209968386869e36), ("d", 9.969209968386869e36), ("h", -32767)])
def test_netcdfs_default_fill_and_valid_range_are_missing(kind, fill):
    values = np.round(ROWS * 1024)
    expected = np.where((values == 7) | (values > 69), np.nan, values) / 1024
    values[values == 7] = fill
    attrs = {"scale_factor": np.float64(1 / 1024), "valid_max": np.array(69, kind)}
    with netcdf_file("classic.nc", "w") as file:
        for name, size in {"spectrum": 12, "wavenumber": 6}.items():
            file.createDimension(name, size)
        file.createVariable("wavenumber", "d", ["wavenumber"])[:] = NU
        variable = file.createVariable("absorbance", kind, ["spectrum", "wavenumber"])
        variable[:], variable.scale_factor, variable.valid_max = values, *attrs.values()
    with h5py.File("new.nc", "w") as file:
        file["wavenumber"] = NU
        file.create_dataset("absorbance", data=values.astype(kind), fillvalue=fill).attrs.update(attrs)
    assert_opens_as("classic.nc", expected)
    assert_opens_as("new.nc", expected)


def test_a_virtual_dataset_needs_all_its_sources(tmp_path):
    Path("scan").mkdir()
    layout = h5py.VirtualLayout(IMAGE.shape, "f4")
    for row, values in enumerate(IMAGE.values):
        with h5py.File(f"scan/row{row}.h5", "w") as file:
            file["data"] = values
        layout[row] = h5py.VirtualSource(f"row{row}.h5", "data", values.shape)
    with h5py.File("scan/all.h5", "w") as file:
        file["wavenumber"] = NU
        file.create_virtual_dataset("absorbance", layout)
    assert_opens_as("scan/all.h5")
    assert str(tmp_path / "scan/row2.h5") in hf.open_cube("scan/all.h5").encoding["files"]
    h5py.File("scan/row1.h5", "w").close()
    with pytest.raises(hf.HyperfringeError, match="'data' in row1.h5, which is not there"):
        hf.open_cube("scan/all.h5")
    Path("scan/row0.h5").unlink()
    with pytest.raises(hf.HyperfringeError, match="row0.h5, which is missing"):
        hf.open_cube("scan/all.h5")


@pytest.mark.parametrize(("side", "message"), [(100_000, "past the limit of 2,000,000"), (50_000, "next to none")])
def test_an_array_that_is_only_claimed_is_refused(side, message):
    with h5py.File("a.h5", "w") as file:
        file["wavenumber"] = np.arange(1000.0, 2000)
        file.create_dataset("absorbance", (side, side, 1000), "f4", chunks=(8, 8, 1000))[0, 0] = 1
    with pytest.raises(hf.HyperfringeError, match=message):
        hf.open_cube("a.h5")


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_this_process_has_open(mode, locking):
    IMAGE.rename("absorbance").to_netcdf("a.nc", engine="h5netcdf")
    with h5py.File("a.nc", mode, locking=locking):
        assert_opens_as("a.nc")
    with xr.open_dataset("a.nc", engine="h5netcdf"):
        assert_opens_as("a.nc")


def test_jcamp_x_values_are_checked():
    def opened(table):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return hf.open_cube(writers.write_jcamp(Path("a.jdx"), table, 9))

    np.testing.assert_allclose(opened("1000 1 2 3\n1003 4 5 6\n1006 7 8 9"), np.arange(1, 10) / 100)
    for wrong in ("1000 1 2 3\n1006 7 8 9\n1003 4 5 6", "1008 1 2 3\n1005 4 5 6\n1002 7 8 9", "2000 1 2 3 4 5 6 7 8 9"):
        with pytest.raises(hf.HyperfringeError, match="should be at"):
            opened(wrong)
    with pytest.warns(hf.HyperfringeWarning, match="one point off"):
        hf.open_cube(writers.write_jcamp(Path("a.jdx"), "1001.0 1 2 3\n1004.0 4 5 6", 6))


def test_jcamp_peak_tables_and_closing_checks():
    whole = writers.write_jcamp(Path("a.jdx"), "1000,1 1001,2 1002,4", 3, "PEAK TABLE=(XY..XY)")
    assert_opens_as(whole, [0.01, 0.02, 0.04])
    with pytest.raises(hf.HyperfringeError, match="lists peaks"):
        hf.open_cube(writers.write_jcamp(Path("a.jdx"), "1455,1 1545,2 1650,4", 3, "PEAK TABLE=(XY..XY)"))
    with pytest.warns(hf.HyperfringeWarning, match="closing check value is 0"):
        assert_opens_as(writers.write_jcamp(Path("a.jdx"), "1000AJJ\n1002@", 3), [0.01, 0.02, 0.03])
    with pytest.raises(hf.HyperfringeError, match="check value fails"):
        hf.open_cube(writers.write_jcamp(Path("a.jdx"), "1000AJJ\n1002E", 3))


@pytest.mark.parametrize(("flags", "times"), [(0x04, [0, 5, 10]), (0x14, [0, 1, 9]), (0x0C, [9, 0, 1])])
@pytest.mark.parametrize("gap", [0, 12])
def test_spc_times_in_any_order_and_unused_bytes(flags, times, gap):
    cube = hf.open_cube(writers.write_spc_series(Path("a.spc"), NU, ROWS[:3], times, flags, gap))
    np.testing.assert_array_equal(cube.sel(time=times), ROWS[:3])
    assert cube["time"].values.tolist() == sorted(times)


def test_spc_agrees_with_spc_io():
    path = writers.write_spc_series(Path("a.spc"), NU, ROWS[:3], [0, 1, 9], 0x14)
    with path.open("rb") as stream:
        theirs = SpcRaw.from_bytes_io(stream)
    np.testing.assert_array_equal(hf.open_cube(path), [one.yarray for one in theirs.subs])
    assert hf.open_cube(path)["time"].values.tolist() == [one.z for one in theirs.subs]


def test_opus_times_follow_the_clock_change():
    for number, time in enumerate([b"01:50:00.000 (GMT+1)", b"03:10:00.000 (GMT+2)", b"00:30:00.000 (GMT-1)"]):
        writers.write_opus(Path(f"t.{number}"), NU, ROWS[0], DAT=b"29/03/2020", TIM=time)
    assert hf.open_cube("t.*")["time"].values.tolist() == [0, 1200, 2400]


def test_an_agilent_mosaic_without_its_last_tile():
    image = lopsided_image((4, 8), 6)
    header = writers.write_agilent_mosaic(Path(), image, 4, key=b"MosaicExtentX")
    Path("Scan_0001_0000.DMD").unlink()
    with pytest.warns(hf.HyperfringeWarning, match="1 of its 2 tiles are missing"):
        assert_opens_as(header, image.where(image["x"] < 4))


def test_spectra_named_x_and_the_toolboxes_structures():
    np.savez("a.npz", X=ROWS, wavenumber=NU, Y=np.arange(12))
    savemat("b.mat", {"X": ROWS, "wavenumber": NU})
    names = [f"s{number:<2}" for number in range(12)]
    savemat("c.mat", {"Spectra": {"d": ROWS, "v": [f"{value:8.2f}" for value in NU], "i": names}})
    scales = np.array([[np.arange(12.0), "sample"], [NU, "cm-1"]], object)
    savemat("d.mat", {"spec": {"data": ROWS, "axisscale": scales}})
    record = np.array([[(ROWS, scales)]], [("data", object), ("axisscale", object)])
    savemat("e.mat", {"spec": MatlabObject(record, "dataset")})
    for name in ("a.npz", "b.mat", "c.mat", "d.mat", "e.mat"):
        assert_opens_as(name, ROWS)
        np.testing.assert_array_equal(hf.open_cube(name)["wavenumber"], NU)
    assert hf.open_cube("c.mat")["label"].values.tolist() == [name.strip() for name in names]


def test_a_photothermal_signal_is_never_saturated(command, blank_report):
    nu = np.arange(900.0, 2700, 10)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 3, nu.size))
    writers.write_ptir(Path("a.ptir"), spectra(gaussian(nu, 1650, 60, 40) + noise, nu))
    copies = ["a.hdr", "a.nc", "a.mat", "a.csv"]
    for name in copies:
        command("export", "a.ptir", "-o", name)
    command("convert", "a.ptir", "-o", "a.zarr")
    for name in ["a.ptir", "a.zarr", *copies]:
        fit = hf.remove_fringes(hf.open_cube(name).load(), method="konevskikh")
        assert not fit["status"].any() and not fit.attrs["skipped"], name
    assert hf.reference_spectrum(hf.open_cube("a.ptir")).max() == pytest.approx(40, rel=0.01)
    result = hf.run("a.ptir", "out.zarr", recipe="tissue")
    assert not result.attrs["skipped"] and result["corrected"].max() == pytest.approx(40, rel=0.01)


def test_a_series_lists_its_folder_once_and_a_table_is_parsed_once(command, monkeypatch):
    for number in range(5):
        write_envi(Path(f"t{number}.hdr"), IMAGE)
    command("export", "t0.hdr", "-o", "a.csv")
    calls, scan, parse = [], os.scandir, text.read_rows
    monkeypatch.setattr(os, "scandir", lambda folder: calls.append("list") or scan(folder))
    monkeypatch.setattr(text, "read_rows", lambda *arguments: calls.append("parse") or parse(*arguments))
    hf.open_cube([f"t{number}.hdr" for number in range(5)])
    assert calls == ["list"]
    assert not command("convert", "a.csv", "-o", "a.zarr").failed and calls.count("parse") == 1


def test_messages_name_what_the_user_can_type(command, scene, blank_report):
    write_envi(Path("a.hdr"), scene["measured"][0], extra="")
    run = ("run", "a.hdr", "-o", "a.zarr", "--recipe", "live-cell", "--set")
    assert command(*run, "fringes.medium=PBS").error.startswith("Error: fringes.medium: 'PBS' is not known")
    assert "index: 'PBS'" in command("thickness", "a.hdr", "--index", "PBS").error
    assert (
        "substrate: 'PBS'"
        in command("invert", "film", "a.hdr", "--n-infinity", 1.5, "--substrate", "PBS", "--silent", 1900, 2700).error
    )
    assert command("info", "a.hdr", "--axis-unit", "m").error.startswith("Error: --axis-unit: 'm'")
    said = command(*run, "chemogram.bands.amide=1600,1690", "--set", "fringes.method=azarfar").err
    assert "set --quantity." in said and "The band amide reaches into" in said and said.count("reaches into") == 1


@pytest.mark.parametrize(
    ("name", "options", "sizes"),
    [
        ("spectra_named_X.mat", {}, (3, 13)),
        ("spectra_named_X_percent.npz", {"quantity": "%T"}, (3, 13)),
        ("columns_headed_by_time.csv", {}, (3, 13)),
        ("saisir.mat", {}, (2, 13)),
        ("jcamp_zero_end_check.dx", {}, (4,)),
        ("jcamp_peak_table.jdx", {}, (4,)),
    ],
)
def test_the_shared_cases(shared, name, options, sizes):
    cube = hf.open_cube(shared / "cases" / name, **options)
    assert cube.shape == sizes and cube["wavenumber"][0] == 1000


def test_the_shared_vendor_cases(shared):
    assert hf.open_cube(shared / "cases/opus_clock_change")["time"].values.tolist() == [0, 1200, 2400]
    assert np.isfinite(hf.open_cube(shared / "cases/spc_gap_before_log.spc")).all()
    for file in (shared / "real/formats/agilent").glob("5_*"):
        if not file.name.endswith("0001.dmd"):
            Path(file.name).write_bytes(file.read_bytes())
    mosaic = hf.open_cube("5_mosaic_agg1024.dmt")
    assert mosaic.shape[:2] == (8, 4) and mosaic[:4].isnull().all() and mosaic[4:].notnull().all()


@pytest.mark.skipif(platform.machine() == "aarch64", reason="opusfc has no build for it")
def test_an_opus_image(shared):
    image = hf.open_cube(shared / "cases/opus_image_3x2.0")
    assert image.shape[:2] == (2, 3) and image["x"].values == pytest.approx([100, 102.6, 105.2])


def test_other_variables_neither_hide_the_spectra_nor_pass_for_them():
    savemat("a.mat", {"X": ROWS, "wn": NU, "P": ROWS[:2], "d": 3.8, "v": 2.0})
    with pytest.raises(hf.HyperfringeError, match="several arrays of spectra: X .*, P"):
        hf.open_cube("a.mat")
    assert_opens_as("a.mat", ROWS, variable="X")
    np.savez("b.npz", AB=np.c_[NU, ROWS[:3].T], bands=[1650, 1550, 2920, 1080, 1240])
    assert_opens_as("b.npz", ROWS[:3])


def test_hdf5_links_are_followed_and_a_fill_value_is_data_where_all_was_written():
    with h5py.File("data.h5", "w") as file:
        file.create_dataset("values", data=ROWS, fillvalue=ROWS[1, 1])
    with h5py.File("a.nxs", "w") as file:
        file["wavenumber"], file["sample"], file["background"] = NU, h5py.ExternalLink("data.h5", "values"), ROWS[0]
    assert_opens_as("a.nxs", ROWS)
    Path("data.h5").unlink()
    with pytest.raises(hf.HyperfringeError, match="'sample' lies in data.h5"):
        hf.open_cube("a.nxs")
