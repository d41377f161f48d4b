import numpy as np
import pytest
from helpers import CHANNEL, fringe_amplitude, gaussian, spectra, tissue
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import SCENES
from scipy.signal import detrend

import hyperfringe as hf

NU = np.linspace(900, 3700, 900)


def noisy(values, count=None, level=1e-3):
    return values + np.random.default_rng(0).normal(0, level, np.shape(values) if count is None else (count, NU.size))


def corrected(scene, measured=None, with_reference=True, **options):
    settings = {"silent": scene.silent, "skip": scene.skip, "medium": None if scene.water is None else "water"}
    reference = spectra(scene.reference, scene.wavenumber) if with_reference else None
    cube = spectra(scene.measured if measured is None else measured, scene.wavenumber)
    return hf.remove_fringes(cube, reference=reference, **(settings | options))["corrected"].values


@settings(max_examples=5)
@given(st.floats(0.02, 0.2), st.floats(0.005, 0.2), st.floats(0, 6))
def test_one_spectrum_and_no_settings(frequency, amplitude, phase):
    clean = noisy(tissue(NU))
    fit = hf.remove_fringes(spectra(clean + amplitude * np.cos(frequency * NU + phase), NU))
    assert float(fit["fringe_frequency"]) == pytest.approx(frequency, rel=0.02)
    assert float(fit["fringe_amplitude"]) == pytest.approx(amplitude, rel=0.15) and not fit["status"]
    assert np.std(fit["corrected"].values - clean) < 0.1 * amplitude + 1e-3


@pytest.mark.slow
def test_each_pixel_gets_as_many_fringes_as_it_has():
    clean = noisy(np.outer(np.linspace(0.5, 1.5, 48), tissue(NU)))
    first, second = 0.03 * np.cos(np.outer(np.linspace(0.02, 0.04, 48), NU)), 0.01 * np.sin(0.09 * NU)
    counts = np.arange(48) % 3
    fit = hf.remove_fringes(spectra(clean + first * (counts > 0)[:, None] + second * (counts > 1)[:, None], NU))
    assert ((fit["fringe_amplitude"] < 5e-4) == (counts == 0)).all()
    miss = fit["corrected"].values - clean
    assert detrend(miss).std(axis=1).max() < 1.5e-3 and np.abs(miss).max() < 0.01 and not fit["status"].any()


def test_a_fading_fringe_that_all_pixels_share_and_the_silent_regions_found():
    clean = noisy(tissue(NU) + gaussian(NU, 2350, 30, 0.05), 40)
    fit = hf.remove_fringes(spectra(clean + 0.05 * np.exp(-(NU - 900) / 1500) * np.cos(0.06 * NU), NU))
    assert np.std(fit["corrected"].values - clean) < 2e-3
    assert np.abs(fit["reference"] - clean.mean(axis=0)).max() < 0.01  # with its carbon dioxide
    silent = np.any([(low <= NU) & (high >= NU) for low, high in fit.attrs["silent"]], axis=0)
    assert silent[(NU > 1950) & (NU < 2200)].all() and clean.mean(axis=0)[silent].max() < 0.04


def test_too_short_a_range_is_said_plainly():
    nu = np.linspace(1000, 1750, 380)
    bands = sum(gaussian(nu, centre, 60, 0.1 + centre % 7 / 20) for centre in range(1020, 1750, 73))
    with pytest.warns(hf.HyperfringeWarning, match="too short to tell fringes from bands"):
        assert hf.remove_fringes(spectra(noisy(bands), nu))["status"] & hf.Status.POOR_FIT
    with pytest.raises(hf.HyperfringeError, match="too short to tell fringes from bands"):
        hf.remove_fringes(spectra(bands[:20], nu[:20]))


@pytest.mark.slow
def test_a_pixel_with_more_fringes_than_can_be_fitted_is_flagged():
    cube = noisy(tissue(NU) + 0.02 * np.cos(0.03 * NU), 40)
    cube[5] += sum(0.03 * np.cos(frequency * NU) for frequency in (0.051, 0.073, 0.102, 0.127, 0.16))
    assert np.flatnonzero(hf.remove_fringes(spectra(cube, NU))["status"]).tolist() == [5]


@pytest.mark.slow
def test_water_is_recognised_but_removed_only_on_request(scene):
    cube = scene["measured"][0]
    with pytest.warns(hf.HyperfringeWarning, match="as they do in water"):
        guessed = hf.remove_fringes(cube, skip=CHANNEL["skip"])["corrected"].sel(wavenumber=slice(1800, 2750))
    water = (guessed["wavenumber"] * hf.optics.refractive_index("water", guessed["wavenumber"]).imag).values
    amount = guessed[0, -1].values @ water / (water @ water)
    assert amount == pytest.approx(4e-4 * np.pi / np.log(10) * (float(scene["gap"][0, -1]) - 18.6), rel=0.2)
    assert np.std(guessed[0, -1].values - amount * water) < 3e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tissue 3-8 um on ZnSe", "polymer, uneven axis", "channel 60 um, ZnSe"])
def test_half_the_error_of_the_published_methods(name):
    scene = SCENES[name]()
    options = [{"method": "konevskikh"}, *({"method": "azarfar", "frequencies": count} for count in (2, 4, 10))]
    published = min(scene.error(corrected(scene, **option)) for option in options)
    assert scene.error(corrected(scene)) < published / 2
    assert scene.error(corrected(scene, with_reference=False)) < published


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tissue 5-12 um, free", "channel 30 um, own backgrounds"])
def test_pixels_far_from_the_typical_one_lose_their_fringes_too(name):
    scene = SCENES[name]()
    assert scene.error(corrected(scene, with_reference=False)) < (2.6 if scene.water is None else 4.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tissue 5-12 um, free", "channel 22 um, cone, noisy"])
def test_a_rare_band_keeps_its_height(name):
    scene = SCENES[name]()
    nu, changed, rare = scene.wavenumber, scene.measured.copy(), {2230: [3, 40, 90], 1320: [5, 60, 100]}
    if (
        scene.water is not None
    ):  # a channel scales the bands among the others, so the next test puts that one in the cell
        del rare[1320]
    for centre, pixels in rare.items():
        changed[pixels] += gaussian(nu, centre, 14 if centre > 2000 else 25, 0.08)
    difference = corrected(scene, changed) - corrected(scene)
    for centre, pixels in rare.items():
        at = np.abs(nu - centre).argmin()
        # In a channel, the fit takes a band that was simply added to have passed the windows' optics.
        most = 0.05 if scene.water is None else 0.12
        assert difference[pixels, at].mean() == pytest.approx((changed - scene.measured)[pixels[0], at], rel=most)


@pytest.mark.slow
def test_a_rare_band_of_a_cell_between_strong_windows_keeps_its_height():
    make = SCENES["channel 15 um, other water"]
    plain = make()
    nu, pixels = plain.wavenumber, np.argsort(plain.truth.sum(axis=1))[-40::10]
    more_k = np.zeros(plain.truth.shape)
    more_k[pixels] = gaussian(nu, 1320, 25, 0.015)
    scene, at = make(more_k=more_k), np.abs(nu - 1320).argmin()
    found, true = corrected(scene) - corrected(plain), scene.truth - plain.truth
    assert found[pixels, at].mean() == pytest.approx(true[pixels, at].mean(), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["film-clean", "film-additive", "film-dispersive", "polymer", "channel-weak", "channel-strong", "channel-focused"],
)
def test_the_shared_scenes(scoring, name):
    scene, (published, bar) = scoring.load(name), scoring.LIMITS[name]
    assert scoring.error(scene, scoring.correct(scene)) <= bar
    assert scoring.error(scene, scoring.correct(scene, with_reference=False)) <= published


@pytest.mark.parametrize(
    ("name", "regions"),
    [("Ft-ir.spc", {(2050, 2750): (58.7, 0.85), (3200, 4000): (58.7, 0.7)}), ("ND70*", {(1750, 2750): (234, 0.8)})],
)
def test_measured_fringes_fall_and_bands_and_noise_stay(shared, name, regions):
    before = hf.open_cube(shared / "real/fringes" / name)
    after = hf.remove_fringes(before)["corrected"]
    for region, (period, fall) in regions.items():
        parts = [spectrum.sel(wavenumber=slice(*region)) for spectrum in (before, after)]
        assert fringe_amplitude(parts[1], period) <= (1 - fall) * fringe_amplitude(parts[0], period)
        assert np.diff(parts[1], 4).std() == pytest.approx(np.diff(parts[0], 4).std(), rel=0.05)
    bands = [spectrum.sel(wavenumber=slice(2800, 3800)) for spectrum in (before, after)]
    assert np.ptp(bands[1].values) == pytest.approx(np.ptp(bands[0].values), rel=0.04)


def test_a_band_in_the_usual_silence_is_no_sign_of_water():
    nu, random = np.arange(1000.0, 3000, 2), np.random.default_rng(1)
    truth = random.uniform(0, 1, (48, 1)) * (tissue(nu) + gaussian(nu, 2100, 25, 0.05))
    truth = hf.smooth(spectra(truth + random.normal(0, 2e-4, truth.shape), nu))
    assert (hf.remove_fringes(truth + 0.02 * np.cos(0.05 * nu))["corrected"] - truth).std() < 5e-4
