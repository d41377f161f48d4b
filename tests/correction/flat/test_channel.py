"""The exact optics of cells in a flow channel."""

import re

import numpy as np
import pandas as pd
import pytest
import runs
import study
from helpers import CHANNEL, spectra

import hyperfringe as hf
from hyperfringe.correction.axis import Axis
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.sample import make_sample


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "recipe", "most"),
    [
        ("the same under an objective", "live-cell", 10),
        ("cells, 8 um, CaF2", "chamber", 12),
    ],
)
def test_cells_come_out_right_with_no_options(name, recipe, most, blank_report):
    scene = runs.EXPERIMENTS[name](7)
    result = runs.run(scene)
    assert (result.attrs["recipe_choice"]["name"], result.attrs["fringe_model"]) == (recipe, "channel")
    error = runs.error(scene, result["corrected"], result.attrs["skipped"])
    verdict = result.attrs["verdict"]
    stated = re.search(r"protein ± (\d+) %", verdict["headline"])
    assert error < most and (verdict["good"] or int(stated[1]) < 3.5 * error)


def test_smoothing_does_not_make_the_last_bins_seem_free_of_noise():
    nu = np.arange(950, 2950, 2.0)
    smoothed = hf.smooth(spectra(np.random.default_rng(0).normal(0, 1e-3, (64, nu.size)), nu)).values
    noise = make_sample(Axis(nu, nu > 0, nu < 0, smoothed[:0]), make_bins(nu, nu > 0, 8), smoothed).noise
    assert noise[[0, -1]].min() > 0.3 * np.median(noise)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_empty_pixel_is_needed(seed):
    scene = hf.simulate.live_cell(shape=(10, 10), frames=1, cells=[hf.simulate.Cell(5, 5, radius=9)], seed=seed)
    result = hf.remove_fringes(scene["measured"], **CHANNEL)
    assert result.attrs["fringe_model"] == "channel"
    assert runs.error(scene, result["corrected"], result.attrs["skipped"]) < 10


@pytest.mark.slow
def test_fringes_do_not_pass_for_water_that_the_background_lacks(tmp_path, blank_report):
    """In the second of these channels they mimic over 2 um of it."""
    sheet = study.write_samples(tmp_path, {"control": 1.0}, 2, seed=0)
    result = hf.run(tmp_path / "control2.nc", tmp_path / "a.zarr")
    lipid = hf.chemogram(result["corrected"], study.LIPID).where(result["mask"]).mean()
    assert float(lipid) == pytest.approx(pd.read_csv(sheet)["truth"][1], rel=0.06)
