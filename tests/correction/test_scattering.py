"""Scattering: the published ME-EMSC, and the term of the adaptive fit."""

from functools import cache

import numpy as np
import pytest
from biospectools import MeEMSC
from helpers import assert_same_numbers, gaussian, spectra
from samples import (
    CELL_AXIS,
    CELL_BANDS,
    round_cells,
)
from scipy.signal import detrend
from spheres import by_miepython

import hyperfringe as hf
from hyperfringe import optics
from hyperfringe.correction.published import solheim


def error(found, truth):
    return np.linalg.norm(np.asarray(found) - truth) / np.linalg.norm(truth)


def area(values, low, high):
    return hf.chemogram(spectra(values, CELL_AXIS), (low, high), baseline=True).values


def test_the_kernels_curves_are_van_de_hulsts():
    reference, hilbert = CELL_BANDS / CELL_BANDS.max(), solheim.hilbert_for(CELL_AXIS)
    rho = solheim.SIZES[:, None] * CELL_AXIS + solheim.DEPTHS[:, None] * (
        CELL_AXIS * hilbert.real_index(reference) + 1j * reference
    )
    angle, size = np.arctan2(rho.imag, rho.real), rho.real
    damped, share = np.exp(-rho.imag), np.cos(angle) / size
    expected = 2 - 4 * damped * share * (np.sin(size - angle) + share * np.cos(size - 2 * angle))
    np.testing.assert_allclose(
        solheim._curves(hilbert, reference), expected + 4 * share**2 * np.cos(2 * angle), atol=2e-4
    )


@pytest.mark.parametrize(("row", "options"), [(0, {}), (1, {"components": 14}), (2, {"iterations": 1})])
def test_solheim_gives_what_the_authors_code_gives(shared, row, options):
    raw, reference, expected, iterations = (
        np.genfromtxt(shared / f"real/mie/MieStd{name}.csv", delimiter=",")[:, 1:]
        for name in ("1_rawSpec", "2_refSpec", "3_corr", "6_niter")
    )
    found = hf.remove_scattering(spectra(*raw[::-1]), spectra(*reference[::-1]), method="solheim", **options)
    np.testing.assert_allclose(found["corrected"][::20], expected[row], atol=1e-3)
    assert found["iterations"] == iterations[row, 0]


def test_solheim_is_biospectools_after_as_many_iterations():
    peer = MeEMSC(CELL_BANDS / CELL_BANDS.max(), CELL_AXIS)
    cube = round_cells(3)[0]
    expected, details = peer.transform(cube.values, details=True)
    for one, theirs, count in zip(cube, expected, details.n_iterations, strict=True):
        found = hf.remove_scattering(
            one, spectra(CELL_BANDS / CELL_BANDS.max(), CELL_AXIS), method="solheim", iterations=int(count)
        )
        assert error(found["corrected"], theirs) < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "solheim"])
def test_bad_pixels_are_flagged_and_chunks_change_nothing(method):
    cube, reference = round_cells(24)[0], spectra(CELL_BANDS / CELL_BANDS.max(), CELL_AXIS)
    cube[0], cube[1], cube[2, 300] = np.nan, 0.2, np.inf
    found = hf.remove_scattering(cube, reference, method=method)
    assert (found["status"][:4] & 7).values.tolist() == [1, 2, 1, 0] and np.isfinite(found["corrected"][3:]).all()
    lazy = hf.remove_scattering(cube[:, ::-1].chunk(spectrum=5), reference, method=method)
    assert_same_numbers(lazy, found)


@pytest.mark.slow
def test_without_a_reference_the_amounts_and_a_change_of_a_tenth_survive():
    ester = np.tile([0, 0.1], 32)
    (cube, truth), (_, unchanged) = round_cells(ester=ester), round_cells()
    found = hf.remove_scattering(cube)
    assert found.attrs["scattering_model"] == "shaped" and not found["status"].any()
    assert error(found["corrected"], truth) < 0.5 < 2 < error(cube, truth)  # the textbook adds a continuum
    assert np.corrcoef(area(found["corrected"].values, 1480, 1710), area(truth, 1480, 1710))[0, 1] > 0.97
    ratios = area(found["corrected"].values, 1712, 1768) / area(unchanged, 1712, 1768)
    assert ratios[1::2].mean() / ratios[::2].mean() == pytest.approx(1.1, abs=0.02)


@pytest.mark.slow
def test_scale_divides_out_the_amount():
    found = hf.remove_scattering(round_cells(24)[0], scale=True)
    heights = found["corrected"].sel(wavenumber=1656)
    assert heights.std() < 0.03 * heights.mean() and found["scale"].std() > 0.15 * found["scale"].mean()


@pytest.mark.slow
@pytest.mark.parametrize(("substrate", "radii"), [("air", (2.3, 3.2)), ("CaF2", (1, 1.5))])
def test_a_slope_that_grows_with_the_sample_is_scattering_and_no_drift(tmp_path, blank_report, substrate, radii):
    cube = round_cells(42, radii=radii)[0]
    result = hf.run(cube, tmp_path / "a.zarr", recipe="tissue", settings={"setup.substrate": substrate})
    assert result.attrs["fringe_model"] == "shaped"


def test_one_spectrum_is_enough():
    cube, truth = round_cells(1)
    assert error(hf.remove_scattering(cube[0])["corrected"], truth[0]) < error(cube, truth) / 6


def test_a_signal_too_faint_to_judge_is_left_to_the_baseline():
    assert "scattering" not in hf.remove_scattering(1e-9 * round_cells(8)[0])


def test_a_published_method_for_fringes_goes_without_scattering(tmp_path, blank_report):
    recipe = {"fringes": {"method": "konevskikh"}, "scattering": {"enabled": True}}
    result = hf.run(round_cells(4)[0], tmp_path / "a.zarr", recipe=recipe)
    assert "goes without it" in result.attrs["notes"][0] and not result.attrs["recipe"]["scattering"]["enabled"]


def test_spectra_that_do_not_scatter_lose_only_their_baseline():
    truth = round_cells(24)[1]
    with pytest.warns(hf.HyperfringeWarning, match="No scattering was found"):
        found = hf.remove_scattering(spectra(truth + 0.1 + 2e-5 * CELL_AXIS, CELL_AXIS))
    assert "scattering" not in found and error(found["corrected"], truth) < 0.02


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scattering.method": "mie"}, "scattering.method: 'mie' is not known"),
        ({"scattering.iterations": 0}, "scattering.iterations: 0"),
        ({"scattering.enabled": True, "fringes.method": "azarfar"}, "scattering.enabled: .* adaptive"),
    ],
)
def test_a_recipes_mistakes_are_named(tmp_path, settings, message):
    with pytest.raises(hf.HyperfringeError, match=message):
        hf.run(round_cells(4)[0], tmp_path / "a.zarr", recipe="tissue", settings=settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "good", "said"),
    [
        ({}, True, "The scattering was removed: protein ±"),
        ({"scattering.method": "solheim"}, True, "J. H. Solheim"),
        ({"scattering.enabled": False}, False, "--set scattering.enabled=true<"),
    ],
)
def test_the_report_says_what_became_of_the_scattering(tmp_path, settings, good, said):
    cube = spectra(round_cells(42)[0].values.reshape(6, 7, -1), CELL_AXIS)
    result = hf.run(cube, tmp_path / "a.zarr", recipe="tissue", settings=settings | {"setup.substrate": "CaF2"})
    assert result.attrs["verdict"]["good"] == good and said in (tmp_path / "a.report.html").read_text(encoding="utf-8")
    assert ("scattering_and_air" in hf.figures(result)) == (not settings)


@pytest.mark.slow
def test_cells_that_lie_partly_flat_need_no_settings():
    scene = hf.simulate.dried_cells(shape=(16, 16))
    found, mask = hf.remove_scattering(scene["measured"]), scene["mask"].values
    assert error(found["corrected"].values[mask], scene["truth"].values[mask]) < 0.25


@pytest.mark.slow
def test_scattering_that_stays_at_the_edges_of_a_flat_section_is_not_called_good(tmp_path, blank_report):
    scene = hf.simulate.tissue_section(scattering=0.18, shape=(24, 24), seed=11)
    result, mask = hf.run(scene["measured"], tmp_path / "a.zarr", recipe="tissue"), scene["mask"].values
    off = error(result["corrected"].values[mask], scene["truth"].values[mask])
    assert off < 0.05 or (off < 0.2 and not result.verdict["good"])


@cache
def mie_cells(diameters=(6.5, 7.5, 9.0), count=36):
    """Single cells by miepython, each with its own lipid, that cover a part of each pixel. Also their diameters."""
    random, nu, lost, per_cover = np.random.default_rng(3), CELL_AXIS[::3], [], []
    for diameter in diameters:
        k = (
            0.22
            * (CELL_BANDS + gaussian(CELL_AXIS, 1740, 25, random.uniform(0, 0.1)))
            / CELL_AXIS
            / (CELL_BANDS / CELL_AXIS).max()
        )
        index = (random.uniform(1.38, 1.46) + optics.kramers_kronig(CELL_AXIS, k) + 1j * k)[::3]
        lost.append(np.subtract(*by_miepython(nu, index, diameter / 2, 0.5, nodes=8)))
        per_cover.append(optics.absorbance_from_k(nu, index.imag, 2 / 3 * diameter))
    cell, covers = np.arange(count) % len(diameters), random.uniform(0.12, 0.25, (count, 1))
    noise = random.normal(0, 3e-4, (count, nu.size))
    measured = -np.log10(1 - covers * np.array(lost)[cell]) + noise + random.normal(0, 0.01, (count, 1))
    return spectra(measured, nu), covers * np.array(per_cover)[cell] + noise, np.array(diameters)[cell]


@pytest.mark.slow
def test_perfect_spheres_lose_their_baseline_and_their_bands_errors_cover(tmp_path, blank_report):
    cube, truth, diameters = mie_cells()
    setup = {"shape": "round", "substrate": "air", "thickness": 8.5, "aperture": 0.5}
    found = hf.run(cube, tmp_path / "a.zarr", settings={f"setup.{key}": value for key, value in setup.items()})
    assert error(found["corrected"], truth) < 0.5
    true = hf.chemogram(cube.copy(data=truth), found.attrs["recipe"]["chemogram"]["bands"], baseline=True)
    assert (np.abs(found["band_integral"] - true) < 2 * found["band_integral_error"]).mean() > 0.8
    assert np.abs(found["corrected"].sel(wavenumber=slice(1900, 2600))).mean() < 0.02 * truth.max()
    assert np.corrcoef(found["cell_height"], diameters)[0, 1] > 0.7


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hyperfringe.HyperfringeWarning")
def test_measured_cells_hold_still(shared):
    cube = hf.open_cube(shared / "real/mie/cells.npz").load()
    others = cube.sel(wavenumber=slice(1060, 3940)), cube[:10]
    first, *moved = (hf.remove_scattering(one)["corrected"] for one in (cube, *others))
    for other in moved:
        apart = detrend((other - first[: len(other)]).values)
        assert np.median(apart.std(axis=1) / first[: len(other)].std("wavenumber").values) < 0.1


def test_solheim_scales_its_reference_and_calls_missing_what_it_leaves_so():
    cube, unit = round_cells(3)[0], spectra(CELL_BANDS / CELL_BANDS.max(), CELL_AXIS)
    cube[0] *= -1
    first, second = (hf.remove_scattering(cube, size * unit, method="solheim") for size in (1, 64))
    np.testing.assert_allclose(second["corrected"] / 64, first["corrected"], atol=1e-4)
    assert first["corrected"][0].isnull().all() and first["status"][0] & hf.Status.NOT_FINITE
