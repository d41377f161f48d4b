"""Water vapour and carbon dioxide."""

import numpy as np
import pytest
import xarray as xr
from helpers import gaussian, rms, run_corrected, spectra, tissue
from scipy.ndimage import gaussian_filter1d

import hyperfringe as hf
from hyperfringe.optics.gases import carbon_dioxide_lines, vapour_lines

NU, FINE = np.arange(1000.0, 3000, 2), np.arange(800, 3200, 0.25)
AZIDE = gaussian(NU, 2100, 25, 0.05)


def gases(nu=NU, shift=0.0, deviation=2.0):
    """Rows of vapour and carbon dioxide, each 1 high. No line has quite the strength that is computed for it."""
    rows, random = [], np.random.default_rng(0)
    for lines in (vapour_lines(), carbon_dioxide_lines()):
        lines = lines._replace(areas=lines.areas * np.exp(0.3 * random.standard_normal(lines.areas.size)))
        row = gaussian_filter1d(lines.on_grid(FINE, 0.6), deviation / 0.25)
        rows.append(np.interp(nu - shift, FINE, row))
    return np.array(rows) / np.max(rows, axis=1, keepdims=True, initial=1e-30)


def sample(count=48, noise=2e-4):
    """Spectra without air, and amounts of the two gases."""
    random = np.random.default_rng(1)
    truth = random.uniform(0, 1, (count, 1)) * (tissue(NU) + AZIDE) + random.normal(0, noise, (count, NU.size))
    return truth + random.normal(0, 0.02, (count, 1)), random.normal(0.02, 0.03, (count, 2))


def test_strong_computed_lines_lie_at_their_tabulated_places():
    lines = vapour_lines()
    strong = lines.centres[lines.areas > 0.2 * lines.areas.max()]
    for measured in (1507.06, 1539.06, 1558.53, 1616.71, 1652.40, 1684.84, 1699.93, 3744.51, 3853.97):
        assert np.abs(strong - measured).min() < 1
    lines = carbon_dioxide_lines()
    assert lines.centres[lines.areas.argmax()] == pytest.approx(2361.47, abs=1.6)


@pytest.mark.parametrize("reference", ["none", "same", "other"])
def test_each_gas_goes_in_its_own_amount_and_an_azide_stays(reference):
    truth, amounts = sample()
    other = np.arange(900.0, 3100, 0.96)
    given = {
        "none": None,
        "same": spectra(gases().sum(axis=0), NU),
        "other": spectra(0.3 * gases(other, 0.7, 1.2).sum(axis=0) + 0.05, other)[::-1],
    }[reference]
    air = amounts @ gases()
    found = hf.remove_air(spectra(truth + air, NU), given)
    left = found["corrected"].values - truth
    assert left.std() < 0.06 * air.std()
    np.testing.assert_allclose(np.c_[found["vapour"], found["carbon_dioxide"]], amounts, atol=0.004)
    assert np.abs(left[:, abs(NU - 2100) < 40]).max() < 0.01 * AZIDE.max()


def test_sharp_bands_are_not_taken_for_air():
    centres = (1375, 1452, 1493, 1583, 1601, 1652, 1684, 1735, 1870, 1943, 2240)
    polymer = sum(gaussian(NU, centre, 9, 0.2) for centre in centres)
    values = sample()[0] + np.linspace(0.2, 1, 48)[:, None] * polymer
    with pytest.warns(hf.HyperfringeWarning, match="No water vapour and no carbon dioxide could be told"):
        found = hf.remove_air(spectra(values, NU))
    np.testing.assert_array_equal(found["corrected"], values.astype("f4"))


@pytest.mark.parametrize("axis", [(1000, 3000, 32), (2600, 3100, 2), (1200, 2000, 0.05), (4500, 7800, 4)], ids=str)
def test_an_axis_on_which_the_lines_cannot_be_fitted_is_left_alone(axis):
    nu = np.arange(*axis, dtype=float)
    values = tissue(nu) + np.outer(np.linspace(0, 0.03, 20), gases(nu, deviation=20)[0])
    with pytest.warns(hf.HyperfringeWarning, match="none was removed"):
        np.testing.assert_array_equal(hf.remove_air(spectra(values, nu))["corrected"], values.astype("f4"))


def test_bad_pixels_are_flagged_and_chunks_change_nothing():
    truth, amounts = sample()
    values = truth + amounts @ gases()
    values[0], values[1], values[2, 280], values[3, 320:330] = np.nan, 0.3, np.inf, 6
    found = hf.remove_air(spectra(values, NU))
    assert found["status"][:5].values.tolist() == [1, 2, 1, 4, 0]
    assert np.nanstd((found["corrected"].values - truth)[4:]) < 0.06 * (amounts @ gases()).std()
    np.testing.assert_allclose(found["vapour"][2:], amounts[2:, 0], atol=0.01)
    lazy = hf.remove_air(spectra(values, NU).chunk(spectrum=7))
    assert lazy["corrected"].chunks
    xr.testing.assert_equal(lazy.compute(), found)


def test_a_flat_reference_is_refused():
    with pytest.raises(hf.HyperfringeError, match="reference: one of its spectra is empty or flat"):
        hf.remove_air(spectra(sample()[0], NU), spectra(0 * NU, NU))


@pytest.mark.slow
def test_a_recipe_removes_air_only_if_it_asks(tmp_path, blank_report):
    truth, amounts = sample()
    cube = spectra(truth + amounts @ gases() + 0.02 * np.cos(0.05 * NU), NU)
    np.savetxt(
        tmp_path / "air.csv", np.c_[NU, gases().sum(axis=0)], delimiter=",", header="cm-1,Absorbance", comments=""
    )
    recipes = {"old": {"smooth": {"enabled": True}}}
    recipes["new"] = recipes["old"] | {"air": {"enabled": True, "reference": str(tmp_path / "air.csv")}}
    old, new = (hf.run(cube, tmp_path / f"{name}.zarr", recipe=recipe) for name, recipe in recipes.items())
    assert not {"vapour", "carbon_dioxide", "scattering"} & set(old)
    np.testing.assert_array_equal(old["corrected"], hf.remove_fringes(hf.smooth(cube))["corrected"])
    np.testing.assert_array_equal(new["uncorrected"], old["uncorrected"])
    np.testing.assert_allclose(new["vapour"], amounts[:, 0], atol=0.003)
    before, after = (
        result["corrected"].sel(wavenumber=slice(2300, 2380)).std("spectrum").max() for result in (old, new)
    )
    assert after < 0.05 * before


def test_measured_air_is_never_ignored_in_silence(tmp_path, blank_report):
    truth, amounts = sample(12)
    cube, air = spectra(truth + amounts @ gases(), NU), str(tmp_path / "air.npz")
    np.savez(air, wavenumber=NU, absorbance=gases().sum(axis=0))
    assert "vapour" in hf.run(cube, tmp_path / "a.zarr", recipe="film", settings={"air.reference": air})
    result = hf.run(cube, tmp_path / "b.zarr", recipe={"air": {"reference": air}})
    assert "vapour" not in result and "air.reference is not used" in result.attrs["notes"][0]


@pytest.mark.slow
@pytest.mark.parametrize(("with_air", "limit"), [(True, 0.05), (False, 0.2)])
def test_measured_vapour_goes(shared, with_air, limit):
    cube, air = (hf.open_cube(shared / f"real/air/{name}.npz").load() for name in ("betaine", "betaine-air"))
    corrected = hf.remove_air(cube, air if with_air else None)["corrected"]
    before, after = (np.diff(values.sel(wavenumber=slice(1750, 1950)), 2).std() for values in (cube, corrected))
    assert after < limit * before


@pytest.mark.parametrize("fringe", [0, 0.3])
def test_air_never_does_worse_than_subtracting_a_scaled_reference(fringe):
    """All spectra have about the same air, and the same narrow bands among its lines."""
    random, vapour = np.random.default_rng(2), gases()[0]
    bands = sum(0.2 / (1 + ((NU - centre) / 5) ** 2) for centre in (1452, 1493, 1540, 1601, 1700))
    truth = random.uniform(0.9, 1.1, (12, 1)) * bands + random.normal(0, 2e-4, (12, NU.size))
    air = np.outer(random.uniform(0.025, 0.04, 12), vapour)
    given = spectra(vapour + fringe * np.cos(2 * np.pi * NU / 170), NU)
    found = hf.remove_air(spectra(truth + air, NU), given)["corrected"].values
    lines = np.diff(vapour, 2)
    scaled = truth + air - np.outer(np.diff(truth + air, 2) @ lines / (lines @ lines), vapour)
    assert np.abs(found - truth).max() <= max(np.abs(scaled - truth).max(), 0.001)


def test_narrow_bands_beside_vapour_keep_their_height(shared, tmp_path, blank_report):
    found = run_corrected(
        shared / "cases/narrow_bands.csv", tmp_path, air_reference=str(shared / "cases/air_clean.csv")
    )
    truth = hf.open_cube(shared / "cases/narrow_bands_truth.csv").values
    assert np.abs(found.mean("spectrum").values - truth)[..., :-4].max() < 0.002


@pytest.mark.slow
def test_a_fringe_in_the_air_stays_out_of_the_result(shared, tmp_path, blank_report):
    clean, fringed = (
        run_corrected(
            shared / "cases/tissue_air.hdr", tmp_path, "tissue", air_reference=str(shared / f"cases/{name}.csv")
        )
        for name in ("air_clean", "air_with_fringes")
    )
    assert rms((fringed - clean).sel(wavenumber=slice(950, 2000))) < 0.001


@pytest.mark.slow
def test_skipping_carbon_dioxide_changes_nothing(shared, tmp_path, blank_report):
    path = shared / "cases/tissue.hdr"
    assert rms(run_corrected(path, tmp_path, fringes_skip=[2290, 2390]) - run_corrected(path, tmp_path)) < 0.0015


@pytest.mark.slow
def test_skipping_carbon_dioxide_leaves_measured_cells_their_lipid(shared):
    cube = hf.open_cube(shared / "real/mie/cells.npz").load()
    results = [hf.remove_scattering(cube, skip=skip)["corrected"] for skip in ((), (2280, 2400))]
    ratios = [
        hf.chemogram(one, (2800, 3000), baseline=True) / hf.chemogram(one, (1480, 1720), baseline=True)
        for one in results
    ]
    assert np.median(np.abs(ratios[1] / ratios[0] - 1)) < 0.03 and abs(ratios[1][0] / ratios[0][0] - 1) < 0.05


def test_a_weak_material_beside_a_strong_one_is_not_taken_for_air():
    nu, random = np.arange(1000.0, 3900, 4), np.random.default_rng(0)
    strong = gaussian(nu, 1100, 40, 1.2) + gaussian(nu, 1260, 40, 2.2) + gaussian(nu, 1720, 24, 2.5)
    weak = gaussian(nu, 1490, 12, 0.3) + gaussian(nu, 2920, 36, 0.4) + gaussian(nu, 3025, 16, 0.25)
    truth = np.array([strong, weak] * 40) * random.uniform(0.9, 1.1, (80, 1))
    found = hf.remove_fringes(spectra(truth + 0.02 + random.normal(0, 5e-4, truth.shape), nu))["corrected"]
    assert np.abs(found - truth).max() < 0.01
