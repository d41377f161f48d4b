"""Vendors' files, against the values listed with them."""

import shutil

import numpy as np
import pytest

import hyperfringe as hf

LISTED = {  # shape, first and last wavenumber, what the file holds
    "fringes/Ft-ir.spc": ((1776,), 450, 4000, "%T"),
    "fringes/ND70*": ((15764,), 400.174, 8000.099, "absorbance"),
    "fringes/vacant_cavity.csv": ((14521,), 999.910, 8000.245, "%T"),
    "fringes/附件1.csv": ((7469,), 399.675, 4000.122, "%R"),
    "fringes/附件2.csv": ((7469,), 399.675, 4000.122, "%R"),
    "maps/PC12-NGF-3h.h5": ((15, 13, 1738), 649.893, 3999.64, "absorbance"),
    "maps/CA small UF.hdr": ((13, 16, 427), 717.42, 4003.67, "absorbance"),
    "formats/agilent/4_noimage_agg256.dat": ((8, 8, 9), 1990.178, 2113.600, "absorbance"),
    "formats/agilent/background_agg256.bsp": ((8, 8, 9), 1990.178, 2113.600, "single-beam"),
    "formats/agilent/5_mosaic_agg1024.dmt": ((8, 4, 9), 1990.178, 2113.600, "absorbance"),
    "formats/small_Omnic.map": ((2, 2, 14), 1604.510, 1805.074, "single-beam"),
    "formats/sample1.spa": ((1738,), 649.904, 3999.703, "absorbance"),
    "formats/4x4_pixel_PE_image.fsm": ((4, 4, 1626), 750, 4000, "%T"),
    "formats/single_PE_spectrum.sp": ((1626,), 750, 4000, "%T"),
    "formats/Hyper_Sample.ptir": ((5, 7, 451), 900, 1800, "absorbance"),
    "formats/map_test.xyz": ((4, 4, 9), 1634.84, 1641.69, "absorbance"),
    "formats/collagen.csv": ((731, 234), 902.561, 1801.264, "absorbance"),
    "formats/peach_juice.dpt": ((1816,), 499.532, 4000.116, "absorbance"),
    "formats/IR.CSV": ((3736,), 399.193, 4000.605, "absorbance"),
    "formats/matrigel.mat": ((6315,), 500, 5000, "absorbance"),
    "interferograms/peach_juice.0": ((1816,), 499.532, 4000.116, "reflectance"),
    "interferograms/test.0000": ((2567,), 699.389, 3998.345, "absorbance"),
    "interferograms/background.0": ((4096,), 0, 5264.702, "single-beam"),
}


@pytest.fixture
def real(shared):
    return lambda name, **options: hf.open_cube(shared / "real" / name, **options)


@pytest.mark.parametrize("name", LISTED)
def test_shape_axis_and_quantity(real, name):
    cube, (shape, first, last, quantity) = real(name), LISTED[name]
    assert cube.shape == shape and cube.attrs["measured_as"] == quantity
    np.testing.assert_allclose(cube["wavenumber"][[0, -1]], [first, last], atol=2e-3)


def test_listed_values(real):
    assert float(real("maps/PC12-NGF-3h.h5")[2, 5, 0]) == pytest.approx(-0.00287057)
    assert float(real("maps/CA small UF.hdr")[2, 5, 0]) == pytest.approx(-0.4099849)
    assert float(real("formats/small_Omnic.map")[0, 0, 0]) == pytest.approx(3.98295, abs=1e-5)
    image = real("formats/4x4_pixel_PE_image.fsm")
    np.testing.assert_allclose([image["x"], image["y"]], np.add.outer([17480, 2749], 50 * np.arange(4)), atol=0.01)
    np.testing.assert_allclose(image[1, 1], real("formats/single_PE_spectrum.sp"), atol=1e-6)  # cut from that pixel
    exported = real("formats/peach_juice.dpt", quantity="reflectance")
    np.testing.assert_allclose(real("interferograms/peach_juice.0"), exported, atol=1e-5)
    with pytest.raises(hf.HyperfringeError, match="DEMO_3D.SPC: it is in the old SPC layout"):
        real("formats/DEMO_3D.SPC")


def test_opus_single_beams_give_its_own_absorbance(real, shared):
    ours = real("interferograms/test.0000", variable="sample", background=shared / "real/interferograms/background.0")
    theirs = real("interferograms/test.0000")
    np.testing.assert_allclose(ours[theirs < 4], theirs[theirs < 4], atol=1e-4)


@pytest.mark.parametrize(
    "companion", ["5_MOSAIC_agg1024.DMT", "5_mosaic_AGG1024_0000_0001.DMD", "5_Mosaic_agg1024.dms"]
)
def test_any_agilent_companion_in_any_case_gives_the_vendors_stitched_image(shared, tmp_path, companion):
    for file in (shared / "real/formats/agilent").glob("5_*"):
        shutil.copyfile(file, tmp_path / (companion if file.name.lower() == companion.lower() else file.name))
    stitched = np.fromfile(tmp_path / "5_Mosaic_agg1024.dat", "<f4")[255:].reshape(9, 8, 4).transpose(1, 2, 0)
    cube = hf.open_cube(tmp_path / companion)
    np.testing.assert_array_equal(cube, stitched)
    assert cube.attrs["pixel_size"] == [176, 176] and cube.attrs["acquired"] == "2018-01-02T14:09:36"


@pytest.mark.parametrize("name", [name for name in LISTED if name.endswith(("spa", "map", "sp", "fsm", "spc", "0"))])
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.9])
def test_a_vendors_file_cut_short_gets_one_line(shared, tmp_path, name, kept):
    source = shared / "real" / name
    (tmp_path / source.name).write_bytes(source.read_bytes()[: int(kept * source.stat().st_size)])
    with pytest.raises(hf.HyperfringeError, match=f"^{source.name}: [^\n]*$"):
        hf.open_cube(tmp_path / source.name)
