"""Unmixing, against the simulated truth, SciPy and pyMCR."""

import numpy as np
import pytest
import xarray as xr
from analysis import NU, PURE, amounts_of, by_pymcr, cube_of, noise_of, worst_error
from helpers import gaussian, spectra, tissue
from hypothesis import given
from hypothesis import strategies as st
from samples import (
    CELL_AXIS,
    QUICK_RECIPE,
    noisy,
)
from scipy.optimize import nnls

import hyperfringe as hf
from hyperfringe.analysis.unmix_kernel import non_negative


def mixtures(purest=1.0, count=400):
    random = np.random.default_rng(2)
    amounts = amounts_of(random, count, purest)
    return amounts, cube_of(amounts @ PURE + noise_of(random, count, 0.002))


@given(st.integers(0, 1000), st.integers(1, 12))
def test_the_amounts_are_scipys(seed, count):
    random = np.random.default_rng(seed)
    matrix, rows = random.normal(seed % 3, 1, (20, count)), random.normal(size=(5, 20))
    expected = [nnls(matrix, row)[0] for row in rows]
    np.testing.assert_allclose(non_negative(matrix.T @ matrix, rows @ matrix), expected, atol=1e-8)


def test_pure_pixels_give_the_truth_as_pymcr_does(recwarn):
    amounts, cube = mixtures()
    found = hf.unmix(cube)
    assert not [note for note in recwarn if note.category is hf.HyperfringeWarning] and found["ambiguity"].max() < 0.1
    assert worst_error(found["spectra"].values) < max(0.01, 1.5 * worst_error(by_pymcr(cube.values)))
    order = (PURE @ found["spectra"].values.T).argmax(axis=1)
    np.testing.assert_allclose(found["amounts"][:, order], amounts * PURE.max(axis=1), atol=0.02)
    assert min(found["spectra"].min(), found["amounts"].min()) >= 0
    assert float(found["residual"].mean()) == pytest.approx(0.00225, 0.05)


def test_without_pure_pixels_it_says_that_the_answer_is_not_unique():
    with pytest.warns(hf.HyperfringeWarning, match="not unique"):
        found = hf.unmix(mixtures(0.7)[1])
    assert 0.5 < found["ambiguity"].max() / worst_error(found["spectra"].values) < 2


def test_known_spectra_stay_as_they_are_on_any_axis():
    amounts, cube = mixtures(0.7)
    fine = np.arange(3200.0, 900, -1)
    known = {name: spectra(2 * np.interp(fine, NU, row), fine) for name, row in zip("abc", PURE, strict=True)}
    found = hf.unmix(cube, 3, known=known)
    np.testing.assert_allclose(found["amounts"], amounts / 2, atol=0.005)
    assert found["name"].values.tolist() == ["a", "b", "c"] and not found["ambiguity"].any()
    np.testing.assert_allclose(hf.unmix(cube[0], known=known)["amounts"], amounts[0] / 2, atol=0.005)
    amounts, cube = mixtures()
    found = hf.unmix(cube, 3, known=known["b"])
    np.testing.assert_allclose(found["spectra"][0], 2 * PURE[1], atol=1e-5)
    np.testing.assert_allclose(found["amounts"][:, 0], amounts[:, 1] / 2, atol=0.01)


def test_too_many_components_are_remarked_on():
    with pytest.warns(hf.HyperfringeWarning, match="Ask for 3"):
        hf.unmix(mixtures()[1], 5)


def test_mask_regions_and_bad_pixels_in_any_chunks():
    image = spectra(mixtures()[1].values.reshape(16, 25, -1), NU)
    image[0, 1], image[0, 2] = np.nan, 1e3 * np.sin(NU)
    mask = xr.DataArray(np.where(np.arange(16) < 15, 1, np.nan), dims="y")
    found = hf.unmix(image, mask=mask, regions=(950, 1800))
    lazy = hf.unmix(image.T.chunk(y=5, x=7), mask=mask, regions=(950, 1800))
    assert lazy["amounts"].chunks and found["amounts"][..., 0].isnull().sum() == 26
    xr.testing.assert_allclose(lazy.transpose("y", "x", ...).compute(), found, atol=1e-5)
    assert found["spectra"].notnull().all("component").values.tolist() == (NU <= 1800).tolist()
    assert found["residual"][1:15].max() < 0.004


@pytest.mark.parametrize("value", [0.0, -1.0, 1.0])
def test_spectra_that_are_all_alike(value):
    found = hf.unmix(cube_of(np.full((40, NU.size), value)), 2)
    np.testing.assert_allclose(found["amounts"].values @ found["spectra"].values, max(value, 0), atol=1e-4)


def test_mistakes_are_named():
    cube, one = mixtures()[1], spectra(PURE[0], NU)
    for options, words in [
        ({"components": 13}, "from 1 to 12"),
        ({"components": 1, "known": [one, one]}, "include the 2 known"),
        ({"known": [one, 2 * one]}, "mixture of the others"),
        ({"known": one.where(abs(NU - 1650) > 30)}, "no values at 1618-1682"),
        ({"known": one[:100]}, "known: it covers"),
        ({"mask": xr.DataArray(np.arange(400) < 2, dims="spectrum")}, "more complete spectra"),
    ]:
        with pytest.raises(hf.HyperfringeError, match=words):
            hf.unmix(cube, **options)


def test_unmixing_names_what_it_cannot_use():
    cube = noisy(np.random.default_rng(0).random((40, 2)) @ [tissue(CELL_AXIS), gaussian(CELL_AXIS, 1100, 80, 1)])
    with pytest.warns(hf.HyperfringeWarning, match="lie below zero"):
        hf.unmix(cube - 0.05, 2)
    with pytest.raises(hf.HyperfringeError, match="has no values"):
        hf.unmix(cube, 2, known=cube[0] * np.nan)


def test_one_file_may_hold_several_known_spectra(tmp_path, blank_report):
    pure = np.array([tissue(CELL_AXIS), gaussian(CELL_AXIS, 1100, 80, 1)])
    np.savetxt(tmp_path / "two.csv", np.c_[CELL_AXIS, pure.T], delimiter=",", header="wavenumber,wax,glue", comments="")
    recipe = QUICK_RECIPE | {"unmix": {"components": 2, "known": str(tmp_path / "two.csv")}}
    result = hf.run(noisy(np.random.default_rng(0).random((20, 2)) @ pure), tmp_path / "a.zarr", recipe=recipe)
    assert result["pure"].values.tolist() == ["wax", "glue"]
