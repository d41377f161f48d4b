"""The two published methods against plain NumPy and closed forms."""

import numpy as np
import pytest
from helpers import CHANNEL, gaussian, spectra, tissue

import hyperfringe as hf


def plain_azarfar(spectrum, nu, columns, used, silent, count=10, passes=2):
    """The paper's steps d.1 to d.5, one spectrum at a time."""
    length = 2 * silent.sum()
    x = 2 * np.pi * np.fft.rfftfreq(length, nu[1] - nu[0])
    allowed = np.flatnonzero((x > 0.0053) & (x <= 0.25))
    for _ in range(passes):
        window = spectrum[silent] - np.polyval(np.polyfit(nu[silent], spectrum[silent], 1), nu[silent])
        chosen = x[allowed[np.argsort(-np.abs(np.fft.rfft(window, length))[allowed])[:count]]]
        waves = np.vstack([np.cos(np.outer(chosen, nu)), np.sin(np.outer(chosen, nu))])
        weights = np.linalg.lstsq(np.vstack([columns, waves]).T[used], spectrum[used], rcond=None)[0]
        spectrum = spectrum - weights[len(columns) :] @ waves
    return spectrum - weights[1 : len(columns)] @ columns[1:], weights[0]


@pytest.mark.parametrize(("count", "passes"), [(10, 2), (3, 1), (5, 3)])
def test_azarfar_equals_plain_least_squares(scene, count, passes):
    cube, reference = scene["measured"][0, ::3, ::4], scene["truth"][0, 8, 10]
    nu = cube["wavenumber"].values
    water = nu * hf.optics.refractive_index("water", nu).imag / 100
    columns = np.array([reference, nu**0, nu / 1000, water])
    used, silent = (nu < 1580) | (nu > 1700), (nu >= 1766) & (nu <= 2790)
    fit = hf.remove_fringes(cube, method="azarfar", reference=reference, frequencies=count, passes=passes, **CHANNEL)
    for index in np.ndindex(cube.shape[:2]):
        expected, scale = plain_azarfar(cube.values[index].astype(float), nu, columns, used, silent, count, passes)
        np.testing.assert_allclose(fit["corrected"].values[index][used], expected[used], atol=5e-5)
        assert fit["scale"].values[index] == pytest.approx(scale, abs=1e-4)


def test_azarfar_stops_when_no_fringe_is_left():
    nu = np.linspace(900, 4000, 1600)
    clean = tissue(nu) + np.random.default_rng(0).normal(0, 1e-3, (20, nu.size))
    fit = hf.remove_fringes(
        spectra(clean, nu), method="azarfar", silent=(1850, 2750), reference=spectra(tissue(nu), nu)
    )
    assert (fit["fringe_amplitude"] == 0).all() and fit["fringe_frequency"].isnull().all()


def konevskikh_film(nu, n=1.33, length=4.3e-4):
    phase = 2 * np.pi * n * nu * length
    t = 2j * n / ((1 + n**2) * np.sin(phase) + 2j * n * np.cos(phase))  # Eq. 6
    return -np.log10(np.abs(t) ** 2)


def test_konevskikh_finds_the_papers_frequency():
    nu = np.arange(800, 6000, 3.857)
    film = spectra(tissue(nu) + konevskikh_film(nu), nu)
    fit = hf.remove_fringes(film, method="konevskikh", silent=(3800, 6000), reference=spectra(tissue(nu), nu))
    assert float(fit["fringe_frequency"]) == pytest.approx(0.0071867, rel=0.01)
    assert np.abs(fit["corrected"] - tissue(nu)).max() < 0.002


@pytest.mark.parametrize("method", ["azarfar", "konevskikh"])
def test_scaling_baseline_and_interferents(method):
    nu = np.linspace(900, 4000, 1500)
    wax, u = gaussian(nu, 1465, 20), (nu - 2450) / 1550
    x = 9 * np.pi / (((nu >= 1850) & (nu <= 2750)).sum() * (nu[1] - nu[0]))  # on a bin, so both can be exact
    mixed = 0.5 * tissue(nu) + 0.3 * wax + 0.1 - 0.05 * u + 0.08 * u**2 + 0.02 * np.cos(x * nu + 1)
    coarse = np.linspace(4100, 800, 3301)
    fit = hf.remove_fringes(
        spectra(mixed, nu),
        method=method,
        silent=(2750, 1850),
        reference=spectra(tissue(coarse), coarse),
        interferents=spectra(wax, nu),
        baseline_order=2,
        frequencies=1,
        scale=True,
    )
    assert float(fit["scale"]) == pytest.approx(0.5, rel=0.005)
    assert float(fit["fringe_frequency"]) == pytest.approx(x, rel=0.02)
    assert np.sqrt(np.mean((fit["corrected"].values - tissue(nu)) ** 2)) < 0.004


PADDING_2 = {"film-clean": 4.94, "film-additive": 6.52, "film-dispersive": 7.61, "polymer": 18.45}
PADDING_2 |= {"channel-weak": 5.25, "channel-strong": 16.14, "channel-focused": 7.69}


@pytest.mark.parametrize("name", PADDING_2)
def test_azarfar_scores_as_published(scoring, name):
    scene = scoring.load(name)
    assert scoring.error(scene, scoring.correct(scene, method="azarfar")) < 1.1 * PADDING_2[name]


def test_standard_spectrum_follows_appendix_a():
    nu = np.linspace(948, 2946, 1037)
    random = np.random.default_rng(2)
    fringes = 0.02 * np.cos(np.outer(random.uniform(0.02, 0.05, 900), nu))
    cube = spectra(tissue(nu) + fringes + 0.3 + 1e-5 * nu, nu)
    reference = hf.reference_spectrum(cube, silent=(1766, 2790), skip=(1580, 1700), normalize_at=1080)
    assert float(reference.interp(wavenumber=1080)) == pytest.approx(1)
    assert (
        not reference.sel(wavenumber=slice(1580, 1700)).any() and not reference.sel(wavenumber=slice(1770, 2780)).any()
    )
    assert float(reference.interp(wavenumber=1545)) == pytest.approx(4, rel=0.08)
    bump = spectra(tissue(nu) + gaussian(nu, 2200, 100, 0.05), nu)
    filled = hf.reference_spectrum(cube, silent=(1766, 2790), fill=bump)
    assert float(filled.interp(wavenumber=2200)) == pytest.approx(0.05, rel=0.1)
