"""A band that saturates in a part of the pixels is flagged by its range, and the spectra stay usable elsewhere."""

from pathlib import Path

import numpy as np
import pytest
from helpers import gaussian, spectra
from samples import SMALL_AXIS, small_image

import hyperfringe as hf
from hyperfringe.regions import in_regions

NU = np.arange(900.0, 3600, 4)
PEAKS = [(1150, 50, 0.2), (1450, 40, 0.1), (1730, 40, 1), (2950, 60, 0.1), (3430, 60, 0.03)]
POLYMER = sum(gaussian(NU, *band) for band in PEAKS)
BANDS = {"chemogram.bands.bend": [1380, 1520]}


def foil(thick=0.3, clipped=np.inf, stray=2e-4, fringe=0.02):
    """The carbonyl band is 1 to 1.5 high, and 4 to 5 in the share ``thick`` of 10 x 10 pixels, which come first."""
    random = np.random.default_rng(0)
    heights = np.where(np.arange(100) < 100 * thick, random.uniform(4, 5, 100), random.uniform(1, 1.5, 100))
    truth = heights.reshape(10, 10, 1) * POLYMER
    light = 10 ** -(truth + fringe * np.cos(0.03 * NU)) + stray + random.normal(0, 5e-5, truth.shape)
    return spectra(np.minimum(-np.log10(np.where(light > 0, light, np.nan)), clipped), NU), truth


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit"), [("adaptive", 0.005), ("konevskikh", 0.02)])
@pytest.mark.parametrize("instrument", [{}, {"clipped": 2.0}, {"stray": 0}], ids=["stray light", "clipped", "no light"])
def test_the_range_is_named_and_no_spectrum_is_flagged(instrument, method, limit):
    cube, truth = foil(**instrument)
    with pytest.warns(hf.HyperfringeWarning, match="Saturated in many spectra"):
        fit = hf.remove_fringes(cube, method=method)
    ((low, high),) = fit.attrs["saturated"]
    assert 1700 <= low <= 1720 and 1740 <= high <= 1760
    assert not (fit["status"] & 7).any()
    elsewhere = ~in_regions(NU, [(low, high)])
    assert np.sqrt(np.mean((fit["corrected"].values - truth)[..., elsewhere] ** 2)) < limit


def test_rare_saturated_spectra_and_dark_pixels_keep_their_flags():
    cube = foil(thick=0.03)[0]
    cube[-2:] = np.random.default_rng(1).normal(3.3, 0.3, (2, 10, NU.size))  # a fifth lies under the holder
    fit = hf.remove_fringes(cube, method="konevskikh")
    assert fit.attrs["saturated"] == []
    assert np.flatnonzero(fit["status"] & hf.Status.SATURATED).tolist() == [0, 1, 2, *range(80, 100)]


def test_one_saturated_spectrum_of_a_few_keeps_its_flag():
    fit = hf.remove_fringes(foil(thick=0.01)[0][0], method="konevskikh")
    assert np.flatnonzero(fit["status"] & hf.Status.SATURATED).tolist() == [0]


def test_a_reference_takes_the_band_from_the_other_spectra():
    reference = hf.reference_spectrum(foil()[0], silent=(1850, 2750), normalize_at=1150)
    assert float(reference.max()) == pytest.approx(5, rel=0.1)


def test_a_saturated_band_cannot_set_the_scale(tmp_path):
    with pytest.raises(hf.HyperfringeError, match="normalize_at: 1730 cm-1 is saturated"):
        hf.run(foil()[0], tmp_path / "out.zarr", recipe="film", settings={"fringes.normalize_at": 1730})


def test_a_run_names_the_range_and_compares_all_spectra_without_it(tmp_path):
    cube, truth = foil(fringe=0)
    result = hf.run(cube.assign_attrs(measured_as="%T"), tmp_path / "out.zarr", recipe="film", settings=BANDS)
    verdict, saturated = result.attrs["verdict"], in_regions(NU, result.attrs["saturated"])
    assert verdict["good"] and "do not use the values there" in verdict["findings"]["Saturated"]
    assert verdict["findings"]["Saturated"] in Path(tmp_path, "out.report.html").read_text(encoding="utf-8")
    assert any("Saturated in many spectra" in note for note in result.attrs["notes"])
    assert np.isfinite(result["scores"]).all() and result["loadings"][:, saturated].isnull().all()
    at = np.searchsorted(NU, 1150)
    assert float(result["mean_spectrum"][at]) == pytest.approx(truth[..., at].mean(), rel=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_report")
@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"chemogram.bands.carbonyl": [1680, 1780]}, "the band carbonyl"),
        ({"mask.peak": 1730, "mask.band": [1700, 1760]}, "the mask"),
        ({"chemogram.total": [1000, 1800]}, "the total absorbance"),
    ],
)
def test_what_reaches_into_the_range_is_called_out(tmp_path, settings, name):
    verdict = hf.run(foil()[0], tmp_path / "out.zarr", recipe="film", settings=BANDS | settings).attrs["verdict"]
    assert not verdict["good"] and verdict["headline"] == f"A saturated range spoils {name}."
    assert verdict["advice"][0].startswith(f"Do not use {name}: it reaches into 17")


@pytest.mark.slow
@pytest.mark.usefixtures("blank_report")
def test_fringes_beside_a_saturated_band_ask_for_the_setup(tmp_path):
    verdict = hf.run(foil()[0], tmp_path / "out.zarr", recipe="film").attrs["verdict"]
    assert not verdict["good"] and "beside a saturated band" in verdict["headline"]
    assert "--set setup.substrate" in verdict["advice"][0]


@pytest.mark.parametrize("level", [1.6, 3.0])
def test_an_opaque_pixel_is_flagged_and_a_raised_one_is_not(level):
    cube = small_image()
    cube[0, 0], cube[0, 1] = np.random.default_rng(1).normal(level, 0.05, SMALL_AXIS.size), cube[0, 1] + level - 0.3
    saturated = hf.remove_fringes(cube, method="konevskikh")["status"].values & hf.Status.SATURATED
    assert np.argwhere(saturated).tolist() == [[0, 0]]
