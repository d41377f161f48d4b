import numpy as np
import pytest
import xarray as xr
from helpers import gaussian, spectra, tissue, write_envi
from hypothesis import given
from hypothesis import strategies as st

import hyperfringe as hf
from hyperfringe.optics import Layer, transmittance_reflectance

NU = np.arange(900.0, 6000, 2)


def film(index, thickness, nu=NU, **beam):
    return -np.log10(transmittance_reflectance(nu, [Layer(index, thickness)], **beam)[0])


@given(st.floats(1.3, 3.5), st.floats(4, 200), st.floats(0, 50))
def test_expression_1_with_index_and_angle(index, thickness, angle):
    found = hf.thickness(
        spectra(film(index, thickness, angle=angle), NU), index=index, angle=angle, region=(2000, 6000)
    )
    assert float(found["thickness"]) == pytest.approx(thickness, rel=1e-3)
    period = 1e4 / (2 * thickness * np.sqrt(index**2 - np.sin(np.radians(angle)) ** 2))
    assert float(found["fringe_period"]) == pytest.approx(period, rel=1e-3)


def test_a_material_brings_its_dispersion_and_an_axis_may_be_uneven():
    nu = 1e4 / np.linspace(2, 8, 3000)
    assert float(hf.thickness(spectra(film("CaF2", 30, nu), nu), index="CaF2")["thickness"]) == pytest.approx(
        30, rel=2e-3
    )


def test_a_map_among_bands_with_an_honest_uncertainty():
    random = np.random.default_rng(0)
    true = random.uniform(8, 20, (9, 14))
    cube = spectra(film(1.4, true) + tissue(NU) + random.normal(0, 3e-3, (9, 14, NU.size)), NU)
    cube[0, 0], cube[0, 1] = np.nan, tissue(NU) + random.normal(0, 3e-3, NU.size)
    found = hf.thickness(cube.chunk(x=5), index=1.4).compute()
    assert np.argwhere(found["thickness"].isnull().values).tolist() == [[0, 0], [0, 1]] and found["status"][0, 0]
    assert np.nanmax(np.abs(found["thickness"] / true - 1)) < 3e-3
    assert 0.6 < np.nanstd((found["thickness"] - true) / found["uncertainty"]) < 1.5


@pytest.mark.parametrize("mirror", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("floor", [0, 0.02], ids=["dark", "stray light"])
def test_sharp_cavity_peaks_give_the_fundamental(mirror, floor):
    nu = np.arange(1000, 5000, 0.5)
    airy = 1 / (1 + 4 * mirror / (1 - mirror) ** 2 * np.sin(2 * np.pi * 25e-4 * nu) ** 2)
    assert float(hf.thickness(spectra(-np.log10(airy + floor), nu))["thickness"]) == pytest.approx(25, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("region", [None, (3800, 6000), (900, 1800)])
@pytest.mark.parametrize("shape", [0 * NU, tissue(NU), 1e-8 * (NU - 2000) ** 2, gaussian(NU, 4800, 700, 0.1)])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_no_fringe_gives_nan(region, shape, noise):
    cube = spectra(shape + noise * np.random.default_rng(1).normal(size=(30, NU.size)), NU)
    assert hf.thickness(hf.smooth(cube), region=region)["thickness"].isnull().all()


@pytest.mark.parametrize("region", [None, (1200, 4000), (1500, 4000), (1200, 3000)])
@pytest.mark.parametrize("thickness", [3.2, 9.0])
def test_fringes_that_fade_on_a_doped_substrate(region, thickness):
    nu = np.arange(400.0, 4000, 2)
    doped = np.sqrt(3.42**2 * (1 - 900**2 / (nu * (nu + 300j))))
    reflected = transmittance_reflectance(nu, [Layer(3.42, thickness)], after=doped)[1]
    noisy = -np.log10(reflected) + np.random.default_rng(0).normal(0, 5e-4, nu.size)
    found = hf.thickness(spectra(noisy, nu), index=3.42, region=region)
    assert float(found["thickness"]) == pytest.approx(thickness, rel=0.02) and not found["status"]


def test_where_there_is_no_thickness_there_is_a_flag_and_a_reason(command, tmp_path):
    noise = np.random.default_rng(0).normal(0, 1e-3, NU.size)
    cube = spectra([[film(1.5, 10), noise, gaussian(NU, 3500, 900), np.nan * NU]], NU)
    found = hf.thickness(cube, region=(2000, 5000))
    reasons = np.array(found["reason"].attrs["flag_meanings"].split())[found["reason"].values[0]]
    assert reasons.tolist() == ["none", "too_weak", "too_few_periods", "no_usable_spectrum"]
    assert (found["status"].values[0] > 0).tolist() == [False, True, True, True]
    said = command("thickness", write_envi(tmp_path / "a.hdr", cube), "--region", 2000, 5000, "-o", "a.csv").out
    assert "too weak (1 of 4)" in said and "too_weak" in (tmp_path / "a.csv").read_text()


def test_the_command(command, tmp_path):
    true = np.array([[10.0, 11, 12], [13, 14, 15]])
    image = write_envi(tmp_path / "a.hdr", spectra(film(1.5, true), NU))
    assert "median 12.5 um" in command("thickness", image, "--index", 1.5, "-o", "d.zarr").out
    np.testing.assert_allclose(xr.open_zarr("d.zarr")["thickness"], true, rtol=1e-3)
    assert not command("export", "d.zarr", "-o", "d.tif").failed
    command("thickness", image, "--index", 1.5, "-o", "d.csv")
    table = np.genfromtxt("d.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["thickness"], true[table["y"].astype(int), table["x"].astype(int)], rtol=1e-3)
    assert "index: it must exceed" in command("thickness", image, "--index", 0.5, "--angle", 60).error


def test_measured_files(shared):
    def measure(name, **options):
        return float(hf.thickness(hf.open_cube(shared / "real/fringes" / name), **options)["thickness"])

    assert measure("vacant_cavity.csv") == pytest.approx(26.58, rel=0.005)
    assert measure("Ft-ir.spc") == pytest.approx(85.2, rel=0.01)
    at_10, at_15 = measure("附件1.csv", index=2.55, angle=10), measure("附件2.csv", index=2.55, angle=15)
    assert at_10 == pytest.approx(at_15, rel=0.01) and at_10 == pytest.approx(7.7, rel=0.01)
    for region in (None, (1200, 4000), (1500, 4000), (1200, 3000)):
        assert measure("../../cases/fading_fringes.csv", index=3.42, region=region) == pytest.approx(3.8, rel=0.02)
    assert hf.thickness(hf.open_cube(shared / "real/maps/*.h5"))["thickness"].isnull().all()


def test_scenes(scoring):
    additive, clean = (scoring.load(name) for name in ("film-additive", "film-clean"))
    found = hf.thickness(spectra(additive["measured"], additive["wavenumber"]), index=1.33)
    np.testing.assert_allclose(found["thickness"], additive["thickness_um"], rtol=0.01)
    assert hf.thickness(spectra(clean["measured"], clean["wavenumber"]))["thickness"].isnull().all()
