"""Quantities, backgrounds and time series."""

import numpy as np
import pytest
import writers
from helpers import lopsided_image, write_envi

import hyperfringe as hf

IMAGE = lopsided_image((4, 6))
SOURCE = 3 + IMAGE[::-1].values


def labelled(path, cube, label, extra=""):
    return write_envi(path, cube, extra=f"z plot titles = {{cm-1, {label}}}\n{extra}")


@pytest.mark.parametrize(
    ("label", "full"), [("Transmittance", 1), ("%T", 100), ("Reflectance", 1), ("Transmittance", 100)]
)
def test_ratios_become_absorbance(tmp_path, label, full):
    np.testing.assert_allclose(hf.open_cube(labelled(tmp_path / "a.hdr", full * 10**-IMAGE, label)), IMAGE, atol=1e-6)


def test_quantity_overrides_the_label_and_no_label_is_said(tmp_path):
    path = labelled(tmp_path / "a.hdr", 10**-IMAGE, "Absorbance")
    np.testing.assert_allclose(hf.open_cube(path, quantity="transmittance"), IMAGE, atol=1e-6)
    with pytest.warns(hf.HyperfringeWarning, match="absorbance was assumed"):
        hf.open_cube(labelled(path, IMAGE, ""))
    with pytest.raises(hf.HyperfringeError, match="Did you mean 'absorbance'"):
        hf.open_cube(path, quantity="absrbnce")


def test_no_light_is_flagged_not_fatal(tmp_path, scene):
    ratio = 10 ** -scene["measured"][0]
    ratio[2, 3, 100:102] = [0, -0.01]
    status = hf.remove_fringes(hf.open_cube(labelled(tmp_path / "a.hdr", ratio, "T")), method="azarfar")["status"]
    assert np.argwhere(status.values & 7).tolist() == [[2, 3]]


def test_micrometres_become_wavenumbers(tmp_path):
    (tmp_path / "a.csv").write_text("Wavelength (µm),A\n2.5,0.25\n5,0.5\n10,1\n", encoding="cp1252")
    cube = hf.open_cube(tmp_path / "a.csv")
    assert cube["wavenumber"].values.tolist() == [1000, 2000, 4000] and cube.values.tolist() == [1, 0.5, 0.25]


def test_single_beams_need_a_background(tmp_path):
    sample = labelled(tmp_path / "a.hdr", SOURCE * 10**-IMAGE, "Single Beam")
    background = labelled(tmp_path / "b.hdr", IMAGE.copy(data=SOURCE), "Single Beam")
    np.testing.assert_allclose(hf.open_cube(sample, background=background), IMAGE, atol=1e-6)
    with pytest.raises(hf.HyperfringeError, match="single-beam intensities, not absorbance. Give a background"):
        hf.run(sample, tmp_path / "out.zarr")
    with pytest.raises(hf.HyperfringeError, match="ratioed already"):
        hf.open_cube(labelled(tmp_path / "c.hdr", IMAGE, "Absorbance"), background=background)


def test_one_spectrum_or_one_tile_can_be_the_background(tmp_path):
    np.savetxt(tmp_path / "b.txt", np.c_[IMAGE["wavenumber"], SOURCE[0, 0]])
    sample = labelled(tmp_path / "a.hdr", SOURCE[0, 0] * 10**-IMAGE, "Single Beam")
    np.testing.assert_allclose(hf.open_cube(sample, background=tmp_path / "b.txt"), IMAGE, atol=1e-6)
    tile = IMAGE[:2, :2].copy(data=SOURCE[:2, :2])
    mosaic = writers.write_agilent_mosaic(tmp_path, np.tile(tile, (2, 3, 1)) * 10**-IMAGE, 2, label=b"Response")
    background = writers.write_agilent_mosaic(tmp_path, tile, 2, stem="Empty", label=b"Response")
    np.testing.assert_allclose(hf.open_cube(mosaic, background=background), IMAGE, atol=1e-6)


@pytest.fixture
def frames(tmp_path):
    for step in (10, 1, 2):
        shifted = (IMAGE + step / 8).assign_coords(wavenumber=IMAGE["wavenumber"] + 1e-6 * step)
        labelled(tmp_path / f"t{step}.hdr", shifted, "Absorbance", f"acquisition time = 2026-01-01T12:{step:02d}:00")
    (tmp_path / "notes.txt").write_text("three frames")
    return tmp_path


@pytest.mark.parametrize("given", ["folder", "pattern", "list"])
def test_several_images_become_a_series_in_natural_order(frames, given):
    series = hf.open_cube({"folder": frames, "pattern": str(frames / "t*"), "list": sorted(frames.glob("t*"))}[given])
    assert series.dims == ("time", "y", "x", "wavenumber") and series["time"].values.tolist() == [0, 60, 540]
    assert (8 * series[:, 0, 0, 0]).values.tolist() == [1, 2, 10]
    assert series["file"].values.tolist() == ["t1.hdr", "t2.hdr", "t10.hdr"]


def test_an_interval_or_the_frame_number_times_a_series(frames):
    assert hf.open_cube(frames, interval=900)["time"].values.tolist() == [0, 900, 1800]
    labelled(frames / "t11.hdr", IMAGE, "Absorbance")
    with pytest.warns(hf.HyperfringeWarning, match="time counts frames"):
        assert hf.open_cube(frames)["time"].attrs["units"] == "frame"


def test_one_background_for_each_frame(frames):
    for step in (1, 2, 10):
        labelled(frames / f"b{step}.hdr", IMAGE * 0 + step / 8, "Absorbance")
    np.testing.assert_allclose(hf.open_cube(frames, background=frames / "b*"), [IMAGE] * 3, atol=1e-6)
    with pytest.raises(hf.HyperfringeError, match="2 were given for 3"):
        hf.open_cube(frames / "t*", background=frames / "b1*")


@pytest.mark.parametrize("odd", [IMAGE[:3], IMAGE[..., 1:], IMAGE.assign_coords(wavenumber=IMAGE["wavenumber"] + 2)])
def test_a_real_mismatch_names_both_files(frames, odd):
    labelled(frames / "t3.hdr", odd, "Absorbance")
    with pytest.raises(hf.HyperfringeError, match=r"t1.hdr \(.*\) and t3.hdr \(.*\) have different"):
        hf.open_cube(frames)


def test_typed_lists_pair_as_typed_and_decimals_sort_as_numbers(tmp_path):
    for name, level in {"t0.25h": 1, "t0.5h": 2, "water": 0.25, "dmso": 0.5}.items():
        labelled(tmp_path / f"{name}.hdr", IMAGE * 0 + level, "Absorbance")
    samples, backgrounds = (
        [tmp_path / f"{name}.hdr" for name in names] for names in (("t0.5h", "t0.25h"), ("dmso", "water"))
    )
    assert hf.open_cube(samples, background=backgrounds)[:, 0, 0, 0].values.tolist() == [0.75, 1.5]


def test_a_dark_sample_is_in_percent_like_its_background(tmp_path):
    sample, background = (labelled(tmp_path / f"{level}.hdr", IMAGE * 0 + level, "Transmittance") for level in (1, 100))
    np.testing.assert_allclose(hf.open_cube(sample, background=background), 2)


def test_frames_of_another_pixel_size_are_refused(tmp_path):
    for step in (1, 4):
        labelled(tmp_path / f"t{step}.hdr", IMAGE, "Absorbance", f"pixel size = {{{step}, 1, units=um}}")
    with pytest.raises(hf.HyperfringeError, match="different pixel steps"):
        hf.open_cube(tmp_path)


def test_brackets_in_a_folders_name_are_no_pattern(tmp_path):
    (tmp_path / "day[1]").mkdir()
    labelled(tmp_path / "day[1]/a.hdr", IMAGE, "Absorbance")
    assert hf.open_cube(tmp_path / "day[1]/*.hdr").shape == IMAGE.shape
