"""What holds for every method."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from helpers import CHANNEL, gaussian, spectra, tissue
from samples import (
    CELL_AXIS,
    CELL_BANDS,
    QUICK_RECIPE,
    noisy,
)

import hyperfringe as hf
from hyperfringe.correction.joint import METHODS
from hyperfringe.cube.sampling import sample_positions


@pytest.fixture(params=METHODS)
def correct(request):
    return lambda cube, **more: hf.remove_fringes(cube, method=request.param, **(CHANNEL | more))


@pytest.mark.slow
def test_order_direction_and_chunks_change_nothing(scene, correct):
    cube = scene["measured"]
    expected = correct(cube)
    shuffled = cube.transpose("x", "wavenumber", "time", "y").isel(wavenumber=slice(None, None, -1))
    lazy = correct(shuffled.chunk(x=7, wavenumber=300, time=2))
    assert isinstance(lazy["corrected"].data, dask.array.Array) and isinstance(expected["corrected"].data, np.ndarray)
    xr.testing.assert_allclose(lazy.compute().transpose(*cube.dims), expected, atol=5e-5)


@pytest.mark.slow
def test_bad_pixels_are_flagged_and_harm_no_others(scene, correct):
    cube, reference = scene["measured"][0].copy(), scene["truth"][0, 8, 10]
    expected = correct(cube, reference=reference)
    cube[0, 0], cube[0, 1], cube[0, 2], cube[0, 3] = np.nan, np.inf, 0.25, 0.0
    cube[0, 4, 50], cube[0, 5, 60:90], cube[0, 6, 60:90], cube[0, 7, 10] = np.nan, 6.0, 2.0, -np.inf
    cube[0, 8, 350] = np.nan  # in the skipped band, where it does not matter
    before = cube.copy()
    fit = correct(cube, reference=reference)

    s = hf.Status
    flags = [
        s.NOT_FINITE,
        s.NOT_FINITE,
        s.CONSTANT,
        s.CONSTANT,
        s.NOT_FINITE,
        s.SATURATED,
        s.SATURATED,
        s.NOT_FINITE,
        0,
    ]
    assert (fit["status"].values[0, :9] & 7).tolist() == flags
    assert fit["corrected"][0, :4].isnull().all()
    assert np.flatnonzero(fit["corrected"][0, 4].isnull()).tolist() == [50]
    np.testing.assert_allclose(fit["corrected"][0, 4, 60:], expected["corrected"][0, 4, 60:], atol=5e-3)
    change = (fit["corrected"] - expected["corrected"])[1:]
    if fit.attrs["method"] == "adaptive":  # it learns from a sample, which has lost the bad pixels
        assert np.sqrt((change**2).mean()) < 1e-3
    else:
        assert not change.any()
    xr.testing.assert_identical(cube, before)


def test_a_cube_of_nothing_but_bad_pixels_is_flagged(scene, correct):
    fit = correct(scene["measured"][0, :2, :2] * np.nan)
    assert (fit["status"] == hf.Status.NOT_FINITE).all()


@pytest.mark.slow
def test_a_band_saturated_everywhere_is_stepped_around(scene, correct):
    cube = scene["measured"][0].copy()
    cube[..., :30] = 6
    with pytest.warns(hf.HyperfringeWarning, match="Saturated in many spectra.*: 948-1003.9"):
        fit = correct(cube)
    assert not (fit["status"] & hf.Status.SATURATED).any()


@pytest.mark.parametrize("lazy", [False, True])
def test_any_leading_dimensions_serve(scene, correct, lazy):
    for cube in (scene["measured"][0, 8, 10], scene["measured"][0, 8].rename(x="replicate")):
        fit = correct(cube.chunk() if lazy else cube).compute()
        assert fit["corrected"].dims == cube.dims and fit["status"].dims == cube.dims[:-1]
        assert fit["corrected"].dtype == np.float32


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "azarfa"}, "Did you mean 'azarfar'"),
        ({"silent": (3800, 6000)}, "silent: 3800-6000 cm-1 is outside the data, which cover 948-2946"),
        ({"silent": (1800,)}, "silent: .* is not a region"),
        ({"skip": (900, 3000)}, "Only 0 points"),
        ({"passes": 0}, "passes: 0 is not valid"),
        ({"medium": "watr"}, "Did you mean 'water'"),
        ({"reference": np.zeros(1037)}, "reference: expected an xarray.DataArray"),
    ],
)
def test_mistakes_are_named(scene, options, message):
    with pytest.raises(hf.HyperfringeError, match=message):
        hf.remove_fringes(scene["measured"], **options)


def test_a_short_reference_is_refused(scene):
    with pytest.raises(hf.HyperfringeError, match="reference: it covers 948-1910"):
        hf.remove_fringes(scene["measured"], reference=scene["truth"][0, 8, 10, :500], **CHANNEL)


@pytest.mark.parametrize("count", [1, 1024, 1025, 32768, 10**10])
def test_the_sample_spreads_over_the_cube(count):
    positions = sample_positions(count, 64)
    assert positions.min() >= 0 and positions.max() < count and positions.size >= 0.9 * min(count, 1024)
    assert np.diff(positions).max(initial=0) <= max(1, count / 32)


@pytest.mark.parametrize("method", ["adaptive", "azarfar", "konevskikh"])
def test_very_long_spectra_keep_their_lines_and_lose_an_interferents(method):
    nu = np.linspace(1000, 3000, 40_000)
    own, air = gaussian(nu, 1400, 0.2, 0.3), sum(gaussian(nu, centre, 0.2) for centre in np.arange(1500, 1900, 17.3))
    clean = spectra(tissue(nu) + own, nu)
    measured = clean + 0.1 + 0.03 * np.cos(0.06 * nu) + 0.2 * air + np.random.default_rng(0).normal(0, 1e-3, nu.size)
    fit = hf.remove_fringes(
        measured, reference=clean, interferents=spectra(air, nu), silent=(1900, 2700), method=method
    )
    error = (fit["corrected"] - clean).values
    assert np.abs(np.diff(error)).max() < 0.01 and error.std() < 0.012 and fit["residual"] > 9e-4


@pytest.mark.parametrize("method", ["adaptive", "azarfar", "konevskikh", "solheim"])
def test_every_method_flags_a_dive(method):
    cube, reference = noisy(np.tile(CELL_BANDS, (8, 1))), spectra(CELL_BANDS, CELL_AXIS)
    cube[3] -= gaussian(CELL_AXIS, 3700, 40, 0.3 * CELL_BANDS.max())
    correct = hf.remove_scattering if method == "solheim" else hf.remove_fringes
    status = correct(cube, reference=reference, method=method, silent=(1800, 2700))["status"].values
    assert np.flatnonzero(status & hf.Status.BELOW_ZERO).tolist() == [3]


@pytest.mark.parametrize("chunks", [{"y": (0, 2, 0, 2)}, {"x": (3, 0)}])
def test_an_empty_chunk_changes_nothing(tmp_path, blank_report, chunks):
    cube = noisy(np.linspace(0.5, 1, 12).reshape(4, 3, 1) * tissue(CELL_AXIS))
    lazy, eager = (hf.remove_fringes(one, method="azarfar").compute() for one in (cube.chunk(chunks), cube))
    xr.testing.assert_allclose(lazy, eager, atol=1e-5)
    assert hf.run(cube.chunk(chunks), tmp_path / "a.zarr", recipe=QUICK_RECIPE)["corrected"].notnull().all()
