"""Classes, against scikit-learn on all pixels and against simulated kinds of tissue."""

import numpy as np
import pytest
import xarray as xr
from helpers import gaussian, spectra, tissue
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from study import rand_indices, three_tissues

import hyperfringe as hf
from hyperfringe.pipeline.recipe import load_recipe

NU = np.linspace(900, 3600, 300)
REGIONS = [(950, 1800), (2800, 3000)]


def kinds_of_tissue(shape=(2, 9, 11), seed=0):
    """Three kinds in shares of 5 to 3 to 2, each from thin to thick."""
    random = np.random.default_rng(seed)
    kinds = random.choice(3, shape, p=[0.5, 0.3, 0.2])
    shapes = tissue(NU) + np.array([0 * NU, gaussian(NU, 1740, 40, 0.15), gaussian(NU, 1030, 60, 0.15)])
    values = shapes[kinds] * random.uniform(0.4, 1.6, (*shape, 1)) + random.normal(0, 0.002, (*shape, NU.size))
    return spectra(values.astype(np.float32), NU), kinds + 1


def test_classes_follow_chemistry_and_the_largest_comes_first():
    cube, kinds = kinds_of_tissue()
    mask = xr.DataArray(np.arange(11) > 1, dims="x")
    found = hf.segment(cube, classes=3, mask=mask, regions=REGIONS)
    np.testing.assert_array_equal(found["labels"], kinds * mask.values)
    for number in (1, 2, 3):
        members = found["labels"].values == number
        np.testing.assert_allclose(found["mean_spectra"][number - 1], cube.values[members].mean(axis=0), atol=1e-6)
        assert found["shares"].sel({"class": number}) == pytest.approx(members.sum() / (2 * 9 * 9))


def test_without_normalizing_it_is_plain_k_means():
    cube, _ = kinds_of_tissue()
    expected = KMeans(2, n_init=20, random_state=1).fit_predict(cube.values.reshape(-1, NU.size))
    found = hf.segment(cube, classes=2, normalize=False)["labels"]
    assert adjusted_rand_score(expected, found.values.ravel()) > 0.95


@given(
    st.tuples(st.integers(1, 2), st.integers(5, 9), st.integers(6, 11)),
    st.permutations(["time", "y", "x", "wavenumber"]),
)
def test_chunks_and_order_change_nothing(chunks, order):
    cube = kinds_of_tissue()[0][..., ::6]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hyperfringe.analysis.drawn.DRAWN", 40)  # so that it matters which pixels are drawn
        expected = hf.segment(cube, classes=6)
        found = hf.segment(cube.chunk(dict(zip(cube.dims, chunks, strict=False))).transpose(*order), classes=6)
    assert found["labels"].chunks and found["labels"].dims == tuple(dim for dim in order if dim != "wavenumber")
    xr.testing.assert_allclose(found.compute().transpose(*expected.dims), expected)


def test_a_few_odd_pixels_take_no_class():
    cube, kinds = kinds_of_tissue((1, 40, 40))
    cube[0, 0, 0], cube[0, 0, 1], cube[0, 0, 2, 50] = np.nan, np.cos(NU), 90
    labels = hf.segment(cube, classes=3)["labels"].values
    assert labels[0, 0, 0] == 0 and (labels == kinds)[0, 1:].all()


def test_mistakes_are_named():
    cube, _ = kinds_of_tissue()
    for options, words in [
        ({"classes": 1}, "classes: 1 is not valid"),
        ({"regions": (5000, 6000)}, "regions: .* outside the data"),
        ({"mask": xr.zeros_like(cube[..., 0], bool)}, "no complete spectrum"),
        ({"normalize": "area"}, "True or False"),
    ]:
        with pytest.raises(hf.HyperfringeError, match=words):
            hf.segment(cube, **options)
    with pytest.warns(hf.HyperfringeWarning, match="2 classes and not 5"):
        assert hf.segment(cube[0, 0, [0, 1, 1]])["shares"].values.tolist() == [2 / 3, 1 / 3]


def test_a_section_in_a_recipe_turns_it_on():
    assert not load_recipe("tissue").segment.enabled and load_recipe({"segment": {"classes": 3}}).segment.enabled
    assert load_recipe("tissue", {"segment.normalize": None}).segment.normalize == "none"
    assert not load_recipe({"segment": {"classes": 3, "enabled": False}}).segment.enabled


def test_a_run_has_the_functions_classes_whatever_its_chunks(tmp_path, monkeypatch, blank_report):
    monkeypatch.setattr("hyperfringe.cube.axes.CHUNK_VALUES", NU.size * 16)
    monkeypatch.setattr("hyperfringe.analysis.drawn.DRAWN", 60)
    recipe = {"fringes": {"method": "konevskikh"}, "segment": {"classes": 5, "regions": REGIONS}}
    result = hf.run(kinds_of_tissue()[0], tmp_path / "out.zarr", recipe=recipe)
    expected = hf.segment(result["corrected"].compute(), classes=5, regions=REGIONS)
    assert result["class_label"].data.npartitions > 8
    for ours, theirs in {"class_label": "labels", "class_spectrum": "mean_spectra", "class_share": "shares"}.items():
        np.testing.assert_allclose(result[ours], expected[theirs], atol=1e-6)


@pytest.mark.slow
def test_three_simulated_tissues_are_found_under_their_fringes(tmp_path, blank_report):
    cube, kinds = three_tissues(7)
    after, before = rand_indices(hf.run(cube, tmp_path / "out.zarr", settings={"segment.classes": 3}), kinds)
    assert after > 0.9 > before
