"""Every format, on files made here."""

import pickle
import sys

import h5py
import jcamp
import numcodecs
import numpy as np
import pytest
import writers
import xarray as xr
import zarr
from helpers import lopsided_image, write_envi
from scipy.io import savemat

import hyperfringe as hf

IMAGE = lopsided_image((4, 6))
NU, SPECTRUM = IMAGE["wavenumber"].values, IMAGE[1, 2]


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def saved(save):
    def write(path):
        save(path)
        return path

    return write


IMAGES = {
    "a.hdr": lambda path: write_envi(path, IMAGE),
    "scan.dmt": lambda path: writers.write_agilent_mosaic(path.parent, IMAGE, 2),
    "a.fsm": lambda path: writers.write_fsm(path, IMAGE),
    "a.ptir": lambda path: writers.write_ptir(path, IMAGE),
    "a.h5": lambda path: write_hdf5(path, **{"run/cube": IMAGE.values.transpose(2, 0, 1), "run/wavenumbers": NU}),
    "v5.mat": saved(lambda path: savemat(path, {"scan": {"data": IMAGE.values, "wn": NU}, "note": "text"})),
    "v73.mat": lambda path: writers.write_matlab_73(path, data=IMAGE.values, wavenumber=NU),
    "opus.mat": saved(
        lambda path: savemat(path, {"AB": np.c_[NU, IMAGE.values.reshape(24, -1).T][::-1], "wh": [6, 4]})
    ),
    "a.npz": saved(lambda path: np.savez(path, spectra=IMAGE.values, wavenumber=NU, notes=np.array({}, object))),
    "v4.nc": saved(lambda path: IMAGE.transpose("x", "wavenumber", "y").to_netcdf(path, engine="h5netcdf")),
    "v3.nc": saved(lambda path: IMAGE.to_netcdf(path, engine="scipy")),
    "v2.zarr": saved(lambda path: IMAGE.T.chunk(wavenumber=7).to_zarr(path, zarr_format=2)),
    "v3.zarr": saved(lambda path: IMAGE.to_zarr(path, zarr_format=3, consolidated=False)),
}
SPECTRA = {
    "a.spc": lambda path: writers.write_spc(path, NU, SPECTRUM.values),
    "a.0": lambda path: writers.write_opus(path, NU[::-1], SPECTRUM.values[::-1]),
    "a.jdx": saved(
        lambda path: jcamp.writefile(str(path), {"title": "t", "x": NU, "y": SPECTRUM.values.astype(float)})
    ),
    "a.csv": saved(lambda path: np.savetxt(path, np.c_[NU, SPECTRUM], delimiter=",")),
}
FILES = {name: write for name, write in (IMAGES | SPECTRA).items() if "zarr" not in name}


@pytest.mark.parametrize("name", IMAGES)
def test_an_image_keeps_every_pixel_in_its_place(tmp_path, name, monkeypatch):
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", 40 * 3)
    cube = hf.open_cube(IMAGES[name](tmp_path / name))
    assert cube.dims == IMAGE.dims and cube.dtype == np.float32
    assert (cube.chunks is not None) == name.endswith(("hdr", "dmt", "h5", "v4.nc", "zarr"))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube)), IMAGE)  # as a worker would get it
    np.testing.assert_allclose(cube["wavenumber"], NU)


@pytest.mark.parametrize("name", SPECTRA)
def test_a_spectrum_reads_back(tmp_path, name):
    xr.testing.assert_allclose(hf.open_cube(SPECTRA[name](tmp_path / name)), SPECTRUM, atol=1e-4)


@pytest.mark.parametrize("interleave", ["bip", "bil", "bsq"])
@pytest.mark.parametrize("kind", ["u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
@pytest.mark.parametrize("order", "<>")
def test_envi_in_every_layout(tmp_path, interleave, kind, order):
    counts = IMAGE * 1024 % 251
    np.testing.assert_array_equal(
        hf.open_cube(write_envi(tmp_path / "a.hdr", counts, interleave, order + kind)), counts
    )


def test_envi_metadata(tmp_path):
    extra = "Wavelength Units = Nanometers\npixel size = {2, 3, units=Micrometers}\ndata ignore value = 0"
    write_envi(tmp_path / "a.hdr", IMAGE, extra=extra).rename(tmp_path / "A.HDR")
    cube = hf.open_cube(tmp_path / "a.dat")
    np.testing.assert_allclose(cube["wavenumber"], 1e7 / NU[::-1])
    assert cube.attrs["pixel_size"] == [3, 2] and cube["x"][1] == 2 and cube["y"][1] == 3
    assert int(cube.isnull().sum()) == 1 and cube[0, 0, -1].isnull()


def test_stage_positions_are_kept(tmp_path):
    cube = hf.open_cube(writers.write_fsm(tmp_path / "a.fsm", IMAGE))
    assert cube["x"].values[:2].tolist() == [100, 125] and cube["y"].values[:2].tolist() == [200, 250]
    assert cube.attrs["pixel_size"] == [50, 25] and cube.attrs["origin"] == "lower"


def test_a_missing_tile_is_reported(tmp_path):
    writers.write_agilent_mosaic(tmp_path, IMAGE, 2, columns=4)
    (tmp_path / "Scan_0000_0000.DMD").unlink()
    with pytest.warns(hf.HyperfringeWarning, match=r"3 of its 8 tiles are missing \(0000_0000, 0003_0000, 0003_0001\)"):
        cube = hf.open_cube(tmp_path / "Scan_0001_0001.DMD")
    assert cube[2:, :2].isnull().all() and cube[:, 6:].isnull().all() and (cube[:2, :6] == IMAGE[:2]).all()


@pytest.mark.parametrize(
    "table",
    [
        "1000 0 0 0 2 4 6 -12 -12\n1008 125 125",
        "1000+0+0+0+2+4+6-12-12\n1008+125+125",
        "1000@@@BDFa2a2\n1008A25A25",
        "1000@UBDFa2T\n1008A25T",
        "1000@%%KKKj8\n1006a2%J37%\n1009A25",
        "1000@%TKUj8\n1006a2%J37%\n1009A25",
        "1000, 0.0E+00, 0.0, 0, 2.0E0, 4, 6, -1.2E+01, -12\n1008, 1.25E2, 125",
    ],
    ids=["AFFN", "PAC", "SQZ", "SQZ DUP", "DIF", "DIF DUP", "exponents"],
)
def test_jcamp_compression(tmp_path, table):
    cube = hf.open_cube(writers.write_jcamp(tmp_path / "a.jdx", table, 10))
    np.testing.assert_allclose(cube * 100, [0, 0, 0, 2, 4, 6, -12, -12, 125, 125], rtol=1e-6)


def test_jcamp_check_values_are_checked(tmp_path):
    with pytest.raises(hf.HyperfringeError, match="check value"):
        hf.open_cube(writers.write_jcamp(tmp_path / "a.jdx", "1000@%TKUj8\n1006a3%J37%", 10))


def test_an_opus_series(tmp_path):
    cube = hf.open_cube(writers.write_opus(tmp_path / "a.0", NU, IMAGE.values[0, :3], 1.6e9 + np.array([0, 2, 5])))
    assert cube.dims == ("time", "wavenumber") and cube["time"].values.tolist() == [0, 2, 5]
    np.testing.assert_array_equal(cube, IMAGE[0, :3])


def test_an_opus_image_without_opusfc_names_the_extra(tmp_path, monkeypatch):
    path = writers.write_opus(tmp_path / "a.0", NU, IMAGE.values.reshape(24, -1), np.arange(24.0), NPX=6, NPY=4)
    monkeypatch.setitem(sys.modules, "opusFC", None)
    with pytest.raises(hf.HyperfringeError, match="extra 'opus'.*pip install opusfc.*ENVI or MATLAB"):
        hf.open_cube(path)


@pytest.mark.parametrize("name", ["v", "WN_Raw", "xaxis"])
def test_a_matlab_axis_is_known_by_its_name_or_its_values(tmp_path, name):
    rows = IMAGE.values.reshape(24, -1)  # whose first column rises too
    savemat(tmp_path / "a.mat", {"X": rows, name: NU[None], "classes": np.arange(24)})
    cube = hf.open_cube(tmp_path / "a.mat")
    assert (cube == rows).all() and (cube["wavenumber"] == NU).all()


def test_scipys_warnings_become_notes(tmp_path):
    for name, fields in {"a": {"X": IMAGE.values[0], "wn": NU}, "b": {"X": IMAGE.values[1]}}.items():
        savemat(tmp_path / f"{name}.mat", fields)
    (tmp_path / "c.mat").write_bytes((tmp_path / "a.mat").read_bytes() + (tmp_path / "b.mat").read_bytes()[128:])
    with pytest.warns(hf.HyperfringeWarning, match="'X' twice") as caught:
        assert (hf.open_cube(tmp_path / "c.mat", quantity="absorbance") == IMAGE.values[1]).all()
    assert len(caught) == 1


def test_an_omnic_group_and_series(tmp_path):
    rows = IMAGE.values[0, :3]
    group = hf.open_cube(writers.write_omnic_group(tmp_path / "a.spg", NU, rows))
    assert (group == rows).all() and group["label"].values.tolist() == ["spectrum 0", "spectrum 1", "spectrum 2"]
    series = hf.open_cube(path := writers.write_omnic_series(tmp_path / "a.srs", NU, rows, start=2.0, step=0.5))
    assert (series == rows).all() and series["time"].values.tolist() == [120, 150, 180]
    for whole in (path, tmp_path / "a.spg"):
        for length in range(100, whole.stat().st_size - 20, 150):
            whole.with_stem("cut").write_bytes(whole.read_bytes()[:length])
            with pytest.raises(hf.HyperfringeError, match="cut"):
                hf.open_cube(whole.with_stem("cut"))


def test_several_candidates_are_listed_for_a_choice(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", first=IMAGE.values, second=IMAGE.values + 1, wavenumber=NU)
    with pytest.raises(hf.HyperfringeError, match=r"first \(4, 6, 40\), second .* Set variable"):
        hf.open_cube(path)
    assert (hf.open_cube(path, variable="second") == IMAGE + 1).all()
    with pytest.raises(hf.HyperfringeError, match="Did you mean 'second'"):
        hf.open_cube(path, variable="secnd")


def test_packed_netcdf_is_unpacked(tmp_path):
    packing = {"a": {"dtype": "int16", "scale_factor": 1 / 1024, "_FillValue": -1}}
    IMAGE.where(IMAGE > 0).rename("a").to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=packing)
    np.testing.assert_array_equal(hf.open_cube(tmp_path / "a.nc"), IMAGE.where(IMAGE > 0))


def test_a_list_of_spectra_folds_into_an_image(tmp_path):
    savemat(tmp_path / "a.mat", {"AB": np.c_[NU, IMAGE.values.reshape(24, -1).T]})
    assert hf.open_cube(tmp_path / "a.mat").dims == ("spectrum", "wavenumber")
    assert (hf.open_cube(tmp_path / "a.mat", shape=(4, 6)) == IMAGE).all()
    with pytest.raises(hf.HyperfringeError, match="24 spectra"):
        hf.open_cube(tmp_path / "a.mat", shape=(5, 5))


def test_pickles_are_never_loaded(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=2)
    group.create_array("label", shape=(1,), dtype=str, filters=[numcodecs.VLenUTF8(), numcodecs.Pickle()])
    with pytest.raises(hf.HyperfringeError, match="pickled"):
        hf.open_cube(tmp_path / "a.zarr")


def refused_in_one_line(path):
    with pytest.raises(hf.HyperfringeError) as refusal:
        hf.open_cube(path).load()
    assert "\n" not in str(refusal.value) and path.stem in str(refusal.value).lower()


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("damage", ["empty", "cut", "noise", "prose"])
def test_a_broken_file_gets_one_line(tmp_path, name, damage):
    path = FILES[name](tmp_path / name)
    content = path.read_bytes()
    cut = content[: content.index(b"\n", 300) + 9] if name == "a.csv" else content[: len(content) * 2 // 3]
    noise = np.random.default_rng(0).bytes(5000)
    path.write_bytes({"empty": b"", "cut": cut, "noise": noise, "prose": b"Dear colleague,\nsee you.\n" * 99}[damage])
    refused_in_one_line(path)


def test_a_header_that_claims_too_much_is_refused_at_once(tmp_path):
    header = write_envi(tmp_path / "a.hdr", IMAGE)
    header.write_text(header.read_text().replace("lines = 4", "lines = 4000000000000"))
    with pytest.raises(hf.HyperfringeError, match="describes 3840000000000000 bytes, but a.dat holds 3840"):
        hf.open_cube(header)
    with pytest.raises(hf.HyperfringeError, match="more than the limit"):
        hf.open_cube(writers.write_jcamp(tmp_path / "a.jdx", "1000@s99999999999", 10))
    spc = bytearray(SPECTRA["a.spc"](tmp_path / "a.spc").read_bytes())
    spc[4:8] = b"\xff\xff\xff\x7f"
    (tmp_path / "a.spc").write_bytes(spc)
    with pytest.raises(hf.HyperfringeError, match="2147483647 points"):
        hf.open_cube(tmp_path / "a.spc")


@pytest.mark.parametrize("name", ["a.hdr", "scan.dmt", "a.fsm", "a.jdx", "a.csv", "a.spc", "a.npz"])
def test_fuzzed_files_open_or_are_refused(tmp_path, name):
    path = FILES[name](tmp_path / name)
    content, random, refused = path.read_bytes(), np.random.default_rng(1), 0
    start = 2200 if name == "scan.dmt" else 0
    for _ in range(80):
        mutated = np.frombuffer(content, np.uint8).copy()
        places = start + random.integers(0, min(300, mutated.size), random.integers(1, 6))
        mutated[places] = random.choice(list(b"\0\xff\x7f09-.,;e \n{}=#"), places.size)
        path.write_bytes(mutated.tobytes())
        try:
            assert hf.open_cube(path).load().nbytes < 10**6
        except hf.HyperfringeError as error:
            refused += 1
            assert "\n" not in str(error)
    assert refused


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_fill_values_are_missing_values(tmp_path, version):
    holed = IMAGE.where(IMAGE > 0).rename("a")
    holed.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding={"a": {"_FillValue": -9999.0}}, consolidated=False)
    np.testing.assert_array_equal(hf.open_cube(tmp_path / "a.zarr"), holed)


def test_dimensions_are_known_by_name_or_by_their_vectors(tmp_path):
    series = xr.concat([IMAGE, IMAGE + 1], "timepoint").rename(x="X_um", y="Y_um")
    series.transpose("X_um", "Y_um", ...).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    np.testing.assert_array_equal(hf.open_cube(tmp_path / "a.nc"), series)
    savemat(tmp_path / "a.mat", {"data": IMAGE.values.swapaxes(0, 1), "wn": NU, "x": np.arange(6), "y": np.arange(4)})
    np.testing.assert_array_equal(hf.open_cube(tmp_path / "a.mat"), IMAGE)
    with pytest.raises(hf.HyperfringeError, match="shape of its own"):
        hf.open_cube(tmp_path / "a.mat", shape=(6, 4))


@pytest.mark.parametrize(
    ("name", "units", "expected"), [("transmittance", "%", 2), ("T", "", 0), ("neurotransmitter", "", 1)]
)
def test_an_arrays_name_and_unit_give_the_quantity(tmp_path, name, units, expected):
    (IMAGE * 0 + 1).rename(name).assign_attrs(units=units).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    np.testing.assert_allclose(hf.open_cube(tmp_path / "a.nc"), expected)
