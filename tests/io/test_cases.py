"""Small made-up files in the layouts of real ones, each of which a careless reader would get wrong."""

import numpy as np
import pandas as pd
import pytest
from helpers import lopsided_image, write_envi
from scipy.io import savemat

import hyperfringe as hf
from hyperfringe.io.index_table import open_index

pytestmark = pytest.mark.filterwarnings("ignore::hyperfringe.HyperfringeWarning")


@pytest.mark.parametrize(
    ("name", "shape", "measured_as", "first"),
    [
        ("laser_r_wn.mat", (4, 4, 213), "absorbance", 0.22),
        ("map_log_1_over_R.map", (2, 3, 213), "log(1/R)", 0.22),
        ("map_percent_R.map", (2, 3, 213), "%R", 0.22),
        ("octavvs_for_quasar.mat", (2, 3, 213), "absorbance", 0.22),
        ("ptir_unchecked.ptir", (2, 213), "absorbance", 0.22),
        ("ptir5_map.ptir", (2, 3, 213), "absorbance", 0.22),
        ("series_22_byte_table.srs", (5, 213), "absorbance", 0.1),
    ],
)
def test_a_file_is_read_as_it_was_meant(shared, name, shape, measured_as, first):
    cube = hf.open_cube(shared / "cases" / name)
    assert (cube.shape, cube.attrs["measured_as"]) == (shape, measured_as)
    assert cube.sel(wavenumber=1650).values.flat[0] == pytest.approx(first, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "cause"), [("group_logR_and_single_beam.spg", "6 holds another quantity"), ("group_two_axes.spg", "axes")]
)
def test_a_group_of_unlike_spectra_is_refused_for_that(shared, name, cause):
    with pytest.raises(hf.HyperfringeError, match=cause):
        hf.open_cube(shared / "cases" / name)


@pytest.mark.slow
def test_mice_under_any_heading_are_the_replicates(shared, tmp_path, blank_report):
    hf.batch([], tmp_path, samples=shared / "cases/study_mouse_nr/samples.csv", recipe="tissue")
    assert set(pd.read_csv(tmp_path / "study.groups.csv").query("column == 'treatment'")["samples"]) == {2}


def test_one_letter_names_a_quantity_only_if_the_values_agree(tmp_path):
    nu = np.arange(1000.0, 1800, 4)
    band = np.tile(0.02 + 0.2 * np.exp(-(((nu - 1652) / 20) ** 2)), (6, 1))
    savemat(tmp_path / "a.mat", {"r": band, "wn": nu, "dX": 3, "dY": 2})
    savemat(tmp_path / "b.mat", {"T": 10**-band, "wn": nu, "map_x": [0, 5, 10] * 2, "map_y": [0] * 3 + [5] * 3})
    for name in ("a.mat", "b.mat"):
        np.testing.assert_allclose(hf.open_cube(tmp_path / name), band.reshape(2, 3, -1), atol=1e-6)


def test_envi_data_may_end_in_envi_and_map_info_gives_the_pixel_size(tmp_path):
    header = write_envi(
        tmp_path / "a.hdr",
        image := lopsided_image((3, 4)),
        extra="map info = {Arbitrary, 1, 1, 0, 0, 5.5, 2.5, 0, units=Micrometers}",
    )
    (tmp_path / "a.dat").rename(tmp_path / "a.envi")
    for path in (header, tmp_path / "a.envi"):
        cube = hf.open_cube(path, quantity="absorbance")
        assert cube.attrs["pixel_size"] == [2.5, 5.5] and np.allclose(cube, image)


@pytest.mark.parametrize(
    "text",
    [
        "wavenumber,n,k\n1000,1.2,0.1\n2000,1.3,0.2\n4000,1.4,0\n",
        "wavenumber,n,k\n1000,1.2,-0.1\n2000,1.3,-0.2\n4000,1.4,0\n",
        "k;N;wl\n0,1;1,2;10\n0,2;1,3;5\n0;1,4;2,5\n",
        "wl,n\n2.5,1.4\n5,1.3\n10,1.2\n\nwl,k\n2.5,0\n5,0.2\n10,0.1\n",
        "Wavelength (nm)\tn\tk\n2500\t1.4\t0\n5000\t1.3\t0.2\n10000\t1.2\t0.1\n",
        "1000 1.2 0.1\n2000 1.3 0.2\n4000 1.4 0\n",
    ],
)
def test_a_table_of_n_and_k_in_any_usual_form(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    found = hf.optics.refractive_index(open_index(str(tmp_path / "a.csv")), [1000, 2000, 4000])
    np.testing.assert_allclose(found, [1.2 + 0.1j, 1.3 + 0.2j, 1.4], atol=1e-6)


@pytest.mark.parametrize(
    "rows", ["1000,1.2,0.1\n2000,1.3,-0.2", "1000,0.1,1.2\n2000,0.2,1.3", "1000,1.2,0.1\n2000,1.3,?\n3000,1.3,0"]
)
def test_a_table_that_cannot_be_n_and_k_is_refused_by_name(tmp_path, rows):
    (tmp_path / "a.csv").write_text(f"wavenumber,n,k\n{rows}\n")
    with pytest.raises(hf.HyperfringeError, match=r"a\.csv"):
        open_index(str(tmp_path / "a.csv"))
