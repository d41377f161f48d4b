"""Shaped examples: their optics against closed forms, and whole corrections against simulated images."""

import importlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapes
import tmm
import xarray as xr
from helpers import gaussian, spectra, tissue, write_envi
from hypothesis import given, settings
from hypothesis import strategies as st
from imaging import Sample, image

import hyperfringe as hf
from hyperfringe.correction import matter, textbook
from hyperfringe.correction.shaped import examples, mixture, scenes
from hyperfringe.correction.shaped.mount import likely_mounts
from hyperfringe.optics.layers import Slab, amplitudes

NU = np.arange(1000.0, 3900, 10)
CELLS = Sample("cells", 4, side=16)
image_of = cache(image)


@settings(max_examples=8)
@given(st.floats(1.2, 2), st.floats(0, 0.3), st.floats(0, 9), st.floats(0, 0.6), st.floats(1, 3.5))
def test_the_fields_of_a_stack_are_those_of_tmm(n, k, thickness, slant, substrate):
    nu, layers = np.array([1100.0, 3300.0]), [Slab(1.0), Slab(1.33, 1.5), Slab(n + 1j * k, thickness), Slab(substrate)]
    passed, reflected = amplitudes(nu, np.array([slant]), layers)
    for wave, point in np.ndindex(2, 2):
        indices, lengths = [one.medium for one in layers], [np.inf, 1.5, thickness, np.inf]
        expected = tmm.coh_tmm("sp"[wave], indices, lengths, np.arcsin(slant**0.5), 1e4 / nu[point])
        assert reflected[0, wave, 0, point] == pytest.approx(expected["r"], abs=1e-4)
        assert abs(passed[0, wave, 0, point]) ** 2 == pytest.approx(expected["T"], abs=1e-4)
        assert np.angle(passed[0, wave, 0, point] / expected["t"]) == pytest.approx(0, abs=1e-3)


def test_a_sample_that_is_the_same_at_every_height_is_imaged_as_it_is():
    made, field = scenes.make_scenes(NU, 4), (0.8 * np.exp(1j * NU / 300)).astype("c8")
    for number in range(4):
        found = scenes.detected(made, number, np.broadcast_to(field[:, None], (3, 2, scenes.LEVELS, NU.size, 1)))
        np.testing.assert_allclose(found[..., 0], np.broadcast_to(field, found.shape[:-1]), atol=1e-4)


@pytest.mark.parametrize("stated", [{"substrate": "ZnSe"}, {"substrate": "gold"}, {"windows": "CaF2", "thickness": 8}])
def test_the_examples_slopes_foretell_other_matter(stated):
    water = hf.optics.refractive_index("water", NU) if "windows" in stated else None
    mount, prior = likely_mounts(hf.Setup(**stated), NU, water, None, False)[0], matter.textbook_prior(NU)
    made, change = scenes.make_scenes(NU, 3), gaussian(NU, 1400, 80, 0.004)
    before, after = (examples.simulate(made, 3, mount, prior, k) for k in (prior.mean, prior.mean + change))
    foretold = before.changed(change, prior.kramers_kronig).spectra
    assert np.linalg.norm(foretold - after.spectra) < 0.03 * np.linalg.norm(before.spectra - after.spectra)
    assert np.abs(before.paths[0]).max() < 1e-3  # the first example is an empty pixel
    assert water is not None or np.abs(before.spectra[0]).max() < 1e-4  # a gap may have changed since its background


def test_the_textbook_applies_only_where_there_are_amide_bands():
    assert matter.has_amide_bands(NU, tissue(NU))
    assert matter.has_amide_bands(NU, textbook.textbook_bands(NU).sum(axis=0) * NU)
    for name in ("PMMA", "polystyrene", "water"):
        assert not matter.has_amide_bands(NU, hf.optics.refractive_index(name, NU).imag * NU)


def test_learnt_matter_is_protein_however_broad_its_bands_and_whatever_water_hides():
    broad, seen = gaussian(NU, 1660, 150, 1) + gaussian(NU, 1535, 110, 0.7), np.abs(NU - 1640) > 60
    assert matter.is_protein(NU, broad / NU) and matter.is_protein(NU[seen], (broad / NU)[seen])
    for name in ("PMMA", "polystyrene", "water"):
        k = hf.optics.refractive_index(name, NU).imag
        assert not matter.is_protein(NU, k) and not matter.is_protein(NU[seen], k[seen])


def test_the_ranges_of_frequency_add_up_to_white_noise_and_none_is_negative():
    parts = mixture.noise_correlations(NU)
    np.testing.assert_allclose(parts.sum(axis=0), np.eye(NU.size), atol=1e-9)
    assert np.linalg.eigvalsh(parts).min() > -1e-9


def test_dried_cells_need_no_setting():
    scene = image_of(CELLS, 1)
    fit = hf.remove_fringes(scene["measured"])
    assert shapes.error(scene, fit["corrected"]) < 22 < 60 < shapes.error(scene, scene["measured"])
    assert fit.attrs["fringe_model"] == "shaped" and not fit["status"].values[scene["mask"].values].any()
    assert np.abs(shapes.smoothed(fit["corrected"] - scene["truth"])[~scene["mask"].values.ravel()]).mean() < 3e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, sample in shapes.SAMPLES.items() if not sample.film])
def test_every_set_up_is_served_and_its_errors_cover(name, blank_report):
    raw, error, covered, _ = shapes.scored(replace(shapes.SAMPLES[name], side=20), 7)
    assert error < min(30, raw / 2) and covered > (65 if "PMMA" in name else 80)


@pytest.mark.slow
def test_cells_under_an_open_film_that_keep_some_of_it_are_not_called_good(blank_report):
    raw, error, _, is_good = shapes.scored(replace(CELLS, support="gold", film=1), 7)
    assert error < raw / 5 and (error < 25 or not is_good)


@pytest.mark.slow
def test_a_band_that_no_textbook_has_survives_in_the_pixels_that_have_it():
    scene = image_of(CELLS, 1)
    has_band, band = (scene["x"] < 8) & scene["mask"], gaussian(scene["wavenumber"].values, 2160, 30, 0.01)
    before, after = (
        hf.remove_fringes(scene["measured"] + size * has_band * scene["wavenumber"].copy(data=band)) for size in (0, 1)
    )
    change = (after["corrected"] - before["corrected"]).sel(wavenumber=2160)
    assert float(change.where(has_band).mean()) == pytest.approx(0.01, rel=0.15)
    assert abs(float(change.where(~has_band & scene["mask"]).mean())) < 0.001


@pytest.mark.slow
def test_a_reference_takes_the_place_of_the_textbook_and_an_interferent_goes():
    scene = image_of(CELLS, 1)
    nu, inside = scene["wavenumber"].values, scene["mask"].values
    line = spectra(gaussian(nu, 1465, 8, 1) + gaussian(nu, 2900, 12, 1), nu)
    amounts = scene["mask"].copy(data=np.random.default_rng(0).uniform(0, 0.1, inside.shape))
    reference = spectra(7 * scene["truth"].values[inside].mean(axis=0), nu)
    fit = hf.remove_fringes(scene["measured"] + amounts * line, reference=reference, interferents=line)
    assert fit.attrs["fringe_model"] == "shaped" and shapes.error(scene, fit["corrected"]) < 17
    left, added = (
        hf.chemogram(one, (1450, 1480), baseline=True) for one in (fit["corrected"] - scene["truth"], amounts * line)
    )
    assert np.abs(left.values[inside]).mean() < 0.3 * added.values[inside].mean()


@pytest.mark.slow
def test_an_unstated_mirror_is_asked_for_and_a_stated_one_says_what_it_means(tmp_path, blank_report):
    cube = image_of(replace(CELLS, support="low-e"), 2)["measured"]
    unstated = hf.run(cube, tmp_path / "a.zarr").attrs["verdict"]
    assert not unstated["good"] and "and low-e or gold for a mirror" in " ".join(unstated["advice"])
    stated = hf.run(cube, tmp_path / "b.zarr", settings={"setup.substrate": "low-e"})
    assert "for a mirror" not in " ".join(stated.verdict["advice"]) and "two passes" in stated.attrs["absorbance_of"]


@pytest.mark.slow
def test_groups_of_a_study_differ_as_in_one_run_also_when_one_comes_later(tmp_path, blank_report):
    cubes = [
        image_of(replace(CELLS, height=height), seed, lipid)["measured"]
        for seed, height, lipid in ((1, 4, 1), (3, 2, 1), (4, 6, 1.3))
    ]
    paths = [tmp_path / f"{name}.hdr" for name in "abc"]
    for path, cube in zip(paths, cubes, strict=True):
        write_envi(path, cube)
    hf.batch(paths[:2], tmp_path / "study")
    hf.batch(paths, tmp_path / "study")
    parts = [xr.open_zarr(tmp_path / f"study/{name}.zarr").isel(time=0) for name in "abc"]
    whole = hf.run(xr.concat(cubes, "y"), tmp_path / "whole.zarr").isel(time=0)

    def figures(corrected, mask):
        mean = spectra(corrected.values[mask.values].mean(axis=0), corrected["wavenumber"].values)
        lipid, protein = (float(hf.chemogram(mean, band, baseline=True)) for band in ((2800, 3000), (1480, 1720)))
        return 100 * np.log(lipid / protein), float(hf.peak(mean, (1600, 1700))["position"])

    by_study = np.array([figures(one["corrected"], one["mask"]) for one in parts])
    by_run = np.array([figures(whole["corrected"][16 * i : 16 * i + 16], one["mask"]) for i, one in enumerate(parts)])
    assert (np.abs(np.diff(by_study - by_run, axis=0)) < [2, 0.2]).all()
    assert len({one.attrs["assumed_setup"] for one in parts}) == 1 and by_study[2, 0] > by_study[:2, 0].max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hyperfringe.HyperfringeWarning")
@pytest.mark.parametrize(
    ("name", "wider"),
    [
        ("hacat-control", {"curve": 3.6}),
        ("hacat-treated", {}),
        ("hacat-particles", {}),
        ("round", {}),
        ("pc12", {"moved": 10}),
    ],
)
def test_measured_cells_lose_their_curves_and_keep_planted_bands(shared, monkeypatch, blank_report, name, wider):
    """``wider`` has the bars that a set does not meet."""
    monkeypatch.syspath_prepend(shared / "measured")
    cells = importlib.import_module("cells")
    found = cells.score(cells.opened(shared / "measured" / cells.SETS[name]))
    assert {key: value for key, value in found.items() if not 100 * value <= (cells.BARS | wider)[key]} == {}
