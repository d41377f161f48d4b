import csv

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL_CHUNKS, spectra
from hypothesis import given
from hypothesis import strategies as st
from tracking import CELLS, lipid_courses, rise_and_variation

import hyperfringe as hf
from hyperfringe.analysis.linking import split_mask

Y, X = np.indices((40, 60))


def disc(y, x, radius=6):
    return np.hypot(Y - y, X - x) < radius


def tracked(masks, **settings):
    masks = np.array(masks)
    cube = spectra(np.ones((*masks.shape, 2)), [1000.0, 1002])
    return hf.track_cells(cube, xr.DataArray(masks, dims=("time", "y", "x")), bands={}, **settings)


@given(st.floats(0, 6.28), st.floats(5, 8), st.floats(5, 8))
def test_touching_cells_are_split_and_a_long_one_is_not(angle, first, second):
    dy, dx = 0.85 * (first + second) * np.array([np.sin(angle), np.cos(angle)])
    labels = split_mask(disc(20, 30, first) | disc(20 + dy, 30 + dx, second), 9)
    assert labels.max() == 2 and {labels[20, 30], labels[round(20 + dy), round(30 + dx)]} == {1, 2}
    along, across = ((Y - 20) * np.sin(a) + (X - 30) * np.cos(a) for a in (angle, angle + np.pi / 2))
    assert split_mask((np.hypot(along / 18, across / first) < 1) & ~disc(20, 30, 2), 9).max() == 1


def test_cells_keep_their_numbers_while_others_come_go_and_blink():
    masks = [disc(12, 8 + 8 * t) | disc(23, 50 - 8 * t) & (t != 1) | disc(34, 6, 4) & (t > 2) for t in range(8)]
    masks[0][0, 0] = True  # a hot pixel
    found = tracked(masks)
    assert found.sizes["cell"] == 3
    np.testing.assert_allclose(found["cell_x"].sel(cell=1)[:6], 8 + 8 * np.arange(6), atol=0.3)
    np.testing.assert_allclose(found["cell_x"].sel(cell=2)[:6], [50, np.nan, 34, 26, 18, 10], atol=0.3)
    assert (found["cell_pixels"].sel(cell=3) > 0).values.tolist() == [False] * 3 + [True] * 5
    assert found["cell_at_edge"].sel(cell=1).values.tolist() == [False] * 6 + [True, False]


def test_a_far_patch_is_a_new_cell_unless_allowed():
    masks = [disc(20, 10), disc(20, 45)]
    assert (tracked(masks).sizes["cell"], tracked(masks, max_shift=40).sizes["cell"]) == (2, 1)
    assert tracked([disc(0, 0, 0)]).sizes["cell"] == 0


def test_figures_are_those_of_plain_numpy(scene):
    cube = scene["truth"].copy()
    cube[1, 8, 10, 5] = np.nan
    scores = hf.pca(scene["truth"], mask=scene["mask"])["scores"]
    found = hf.track_cells(cube.chunk(y=5).transpose("x", "wavenumber", "time", "y"), scene["mask"], scores=scores)
    inside, here = scene["mask"].values[1], found.isel(time=1, cell=0)
    own = cube.values[1, inside]
    np.testing.assert_allclose(here["cell_spectrum"], np.nanmean(own, axis=0), atol=1e-6)
    np.testing.assert_allclose(here["cell_spectrum_std"], np.nanstd(own, axis=0, ddof=1), rtol=1e-4)
    np.testing.assert_allclose(here["cell_scores"], scores.values[1, inside].mean(axis=0), atol=1e-5)
    lipid, protein = (hf.chemogram(cube, band).values[1, inside] for band in [(2835, 2940), (1500, 1575)])
    assert here["cell_ratio"].sel(ratio="lipid/protein") == pytest.approx(lipid.mean() / protein.mean(), rel=1e-5)
    assert here["cell_ratio_std"].sel(ratio="lipid/protein") == pytest.approx(np.std(lipid / protein), rel=0.2)
    assert here["cell_area"] == pytest.approx(inside.sum() * 0.54**2)
    assert [here["cell_y"], here["cell_x"]] == pytest.approx(0.54 * np.argwhere(inside).mean(axis=0))


@pytest.mark.slow
def test_a_run_stores_and_tabulates_the_same(scene, tmp_path, monkeypatch, blank_report):
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", 4 * SMALL_CHUNKS)
    settings = {"fringes.method": "azarfar", "chemogram.bands.=odd": [1200, 1300]}
    result = hf.run(scene["measured"], tmp_path / "out.zarr", settings=settings).load()
    bands, ratios = result.attrs["recipe"]["chemogram"]["bands"], result["ratio"].values.tolist()
    alone = hf.track_cells(result["corrected"], result["mask"], bands=bands, ratios=ratios, scores=result["scores"])
    for name in set(alone) - {"cell_flagged"}:
        np.testing.assert_allclose(result[name], alone[name], rtol=1e-4, atol=1e-6, err_msg=name)
    rows = list(csv.DictReader((tmp_path / "out.cells.csv").read_text().splitlines()))
    assert [(row["cell"], row["time_s"]) for row in rows] == [("1", "0.0"), ("1", "900.0"), ("1", "1800.0")]
    assert np.float32(rows[2]["'=odd"]) == result["cell_band_integral"].sel(band="=odd")[2, 0]
    table = np.loadtxt(tmp_path / "out.cell-spectra.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 4], result["cell_spectrum"].values.ravel(), rtol=1e-6)
    hf.run(scene["measured"], tmp_path / "out.zarr", settings=settings | {"cells.enabled": False}, overwrite=True)
    assert not list(tmp_path.glob("*.csv"))  # they described the result that was replaced


@pytest.mark.parametrize("wrong", [{"ratios": ["lipid/protien"]}, {"min_pixels": 0}, {"max_shift": -1}, {"mask": 3}])
def test_bad_settings_are_named(scene, wrong):
    with pytest.raises(hf.HyperfringeError, match=next(iter(wrong))):
        hf.track_cells(scene["truth"], **{"mask": scene["mask"]} | wrong)


@pytest.mark.slow
def test_a_rise_in_lipid_is_measured_under_strong_fringes(tmp_path, blank_report):
    scene = hf.simulate.live_cell(cells=CELLS, seed=5)
    assert scene["measured"].sel(wavenumber=slice(1800, 2700)).std() > 0.15
    result = hf.run(scene["measured"], tmp_path / "out.zarr")
    rise, variation = rise_and_variation(lipid_courses(scene, result))
    ideal = hf.track_cells(scene["truth"], result["mask"], bands=result.attrs["recipe"]["chemogram"]["bands"])
    # Pixels that enter and leave the mask's rim vary even the true spectra's means by up to 2 %.
    assert (rise, variation) == pytest.approx(rise_and_variation(lipid_courses(scene, ideal)), abs=0.4)
    assert rise == pytest.approx(10, abs=1) and variation < 2.5
    empty = ~scene["mask"].values[0]
    optical = result["fringe_frequency"].values[0] / (4e-4 * np.pi)
    assert np.corrcoef(optical[empty], scene["gap"].values[empty])[0, 1] > 0.98
