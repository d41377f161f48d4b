"""The maps that stand in for the slow fit: what the sample hardly holds, the limits of learning, and its log."""

import numpy as np
import pytest
from helpers import CHANNEL, gaussian, spectra

import hyperfringe as hf
from hyperfringe.correction.joint import FringeRemoval, JointFit
from hyperfringe.correction.records import Sought

pytestmark = pytest.mark.slow
NU = np.arange(950.0, 3900, 6)


def rows(scene, name):
    return scene[name].values.reshape(-1, scene["wavenumber"].size)


def error(found, truth, nu=NU):
    """In percent, beside water's band."""
    kept = np.abs(nu - 1640) > 120
    return 100 * np.linalg.norm((found - truth)[:, kept]) / np.linalg.norm(truth[:, kept])


def uses_maps(fit):
    return any(row["source"] == "maps" and row["outcome"].endswith("; used") for row in fit.attrs["learning_log"])


@pytest.fixture(scope="module")
def tissue():
    """The spectra with tissue, and their truth."""
    scene = hf.simulate.tissue_section(shape=(100, 100), wavenumber=NU, seed=3)
    return tuple(rows(scene, name)[scene["mask"].values.ravel()] for name in ("measured", "truth"))


@pytest.fixture(scope="module")
def cells():
    scene = hf.simulate.live_cell(shape=(24, 24), frames=1, seed=3)
    order = np.random.default_rng(0).permutation(scene["mask"].size)
    return scene["wavenumber"].values, *(rows(scene, name)[order] for name in ("measured", "truth"))


def test_a_band_and_a_material_in_one_pixel_of_a_thousand_are_kept(tissue):
    measured, truth = (values.copy() for values in tissue)
    with_band, of_polymer = np.arange(17, len(truth), 1000), np.arange(511, len(truth), 1000)
    band, polymer = gaussian(NU, 2230, 20, 0.06), gaussian(NU, 1730, 30, 0.5) + gaussian(NU, 1150, 50, 0.3)
    measured[with_band] += band
    measured[of_polymer] = polymer + 0.1 + np.random.default_rng(0).normal(0, 1e-3, (of_polymer.size, NU.size))
    fit = hf.remove_fringes(spectra(measured, NU))
    found = fit["corrected"].values
    assert uses_maps(fit)
    np.testing.assert_allclose((found - truth)[with_band] @ band / (band @ band), 1, atol=0.1)
    assert error(found[of_polymer], np.tile(polymer, (of_polymer.size, 1))) < 15


def test_the_far_corner_of_a_mosaic_may_be_thicker(tissue):
    corner = hf.simulate.tissue_section(shape=(6, 6), thickness=9.0, wavenumber=NU, seed=3)
    measured, truth = (rows(corner, name)[corner["mask"].values.ravel()] for name in ("measured", "truth"))
    fit = hf.remove_fringes(spectra(np.vstack([tissue[0], measured]), NU))
    assert uses_maps(fit) and error(fit["corrected"].values[-len(truth) :], truth) < 6


def test_a_gap_may_drift_after_the_frames_that_taught():
    first, later = (hf.simulate.live_cell(shape=(24, 24), frames=1, gap=gap, seed=3) for gap in (19.0, 19.4))
    nu, correction = first["wavenumber"].values, JointFit(FringeRemoval(**CHANNEL), Sought())
    kernel = correction.kernel(nu, correction.learn(nu, rows(first, "measured")))
    full = later["mask"].values.ravel()
    found = kernel(rows(later, "measured"))["corrected"]
    assert error(found[full], rows(later, "truth")[full], nu) < 10


@pytest.mark.parametrize("count", [40, 63, 64, 84, 90])
def test_a_channel_has_no_cliff_in_the_number_of_spectra(cells, count):
    """Maps are tried from 86 spectra on."""
    nu, measured, truth = cells
    found = hf.remove_fringes(spectra(measured[:count], nu), **CHANNEL)["corrected"].values
    assert error(found[:40], truth[:40], nu) < 12


@pytest.mark.parametrize("count", [4, 11, 12, 84, 90])
def test_a_section_has_none(tissue, count):
    measured, truth = (values[::70][:count] for values in tissue)
    assert error(hf.remove_fringes(spectra(measured, NU))["corrected"].values, truth) < 6


def test_the_order_of_pixels_does_not_matter(tissue):
    measured = tissue[0][::60]
    forwards, backwards = (
        hf.remove_fringes(spectra(one, NU))["corrected"].values for one in (measured, measured[::-1])
    )
    np.testing.assert_allclose(forwards, backwards[::-1], atol=1e-4)


def test_a_fast_fringe_is_seen_whichever_spectra_come_first(tissue):
    clean = tissue[1][::100]
    fringed = clean + 0.02 * np.cos(0.3 * NU) * (np.arange(len(clean)) >= 20)[:, None]
    assert np.std(hf.remove_fringes(spectra(fringed, NU))["corrected"].values - clean) < 0.004


def test_the_report_shows_what_was_tried(tissue, tmp_path):
    result = hf.run(spectra(tissue[0][::50], NU), tmp_path / "a.zarr", recipe="tissue")
    log, page = result.attrs["learning_log"], (tmp_path / "a.report.html").read_text()
    assert {"waves", "flat", "maps"} <= {row["source"] for row in log}
    assert all(row["outcome"] in page for row in log) and any("converged" in row["outcome"] for row in log)
    assert all(0 < row["held_out"] < len(result["status"]) for row in log if row["outcome"].startswith("weighed"))
