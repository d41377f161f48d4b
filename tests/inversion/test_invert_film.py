import numpy as np
import pytest
import tmm
import xarray as xr
from helpers import fringe_amplitude, gaussian, spectra, write_envi

import hyperfringe as hf
from hyperfringe.inversion.film.model import film_model
from hyperfringe.optics import Layer, absorbance_from_k, lorentz_index, transmittance_reflectance

NU = np.arange(700.0, 6500, 4)
INDEX = lorentz_index(NU, [(1730, 26, 2e4), (1150, 40, 1.5e4), (1440, 32, 6e3), (2950, 45, 1e4)], n_infinity=1.52)
PEAKS = np.searchsorted(NU, [1150, 1440, 1730, 2950])
KNOWN = {"n_infinity": 1.52, "silent": (3800, 6500)}


def measured(thickness, under=(), against_air=True, which=0, **beam):
    signal = transmittance_reflectance(NU, [Layer(INDEX, thickness), *under], **beam)[which]
    blank = 1 if against_air else transmittance_reflectance(NU, list(under), **beam)[which]
    return spectra(-np.log10(signal / blank), NU)


def assert_recovered(found, thickness, rtol=0.01):
    np.testing.assert_allclose(found["thickness"], thickness, rtol=rtol / 2)
    np.testing.assert_allclose(found["k"][..., PEAKS] / INDEX.imag[PEAKS], 1, rtol=rtol)
    assert found["converged"].all() and not found["status"].any()


def test_a_film_computed_by_tmm():
    depths, kinds = [np.inf, 2.3, 500, np.inf], ["i", "c", "i", "i"]
    t = [tmm.inc_tmm("s", [1, n, 3.42, 1], depths, kinds, 0, 1e4 / nu)["T"] for n, nu in zip(INDEX, NU, strict=True)]
    found = hf.invert_film(spectra(-np.log10(t), NU), substrate=3.42, **KNOWN)
    assert_recovered(found, 2.3)
    np.testing.assert_allclose(found["n"], INDEX.real, atol=3e-3)
    np.testing.assert_allclose(found["absorbance"], absorbance_from_k(NU, INDEX.imag, 2.3), atol=1e-3)


FEW = np.array([950.0, 1640, 3300])
SUBSTRATES = [1, 4, 2.4 + 3e-4j, 3 + 30j]


def model_on(substrate, angle):
    return film_model(FEW, np.full(FEW.size, substrate, complex), 500, substrate.imag > 1, False, angle, 3)


def light_by_tmm(substrate, angle, index, thickness, nu):
    stack = [1, index, substrate, 1], [np.inf, thickness, 500, np.inf], ["i", "c", "i", "i"]
    key = "R" if substrate.imag > 1 else "T"
    return np.mean([tmm.inc_tmm(wave, *stack, np.radians(angle), 1e4 / nu)[key] for wave in "sp"])


@pytest.mark.parametrize("angle", [0, 55])
@pytest.mark.parametrize("substrate", SUBSTRATES)
def test_the_model_and_its_slopes_are_tmms(substrate, angle):
    def expected(k, n, thickness):
        return -np.log10([light_by_tmm(substrate, angle, n + 1j * k, thickness, nu) for nu in FEW])

    x = np.array([0.05, 1.5, 2.3])
    found = model_on(substrate, angle).absorbance(2.3, 1.5 + 0.05j)
    slopes = [(expected(*x + step) - expected(*x)) / 1e-7 for step in 1e-7 * np.eye(3)]
    np.testing.assert_allclose(found.value, expected(*x), atol=2e-6)
    np.testing.assert_allclose(found[1:4], slopes, atol=2e-5)


@pytest.mark.parametrize("visibility", [0, 0.6])
@pytest.mark.parametrize("substrate", SUBSTRATES)
def test_an_uneven_film_is_a_mean_of_tmms_over_one_fringe(substrate, visibility):
    phases = np.arange(32) * np.pi / 16
    weights = (1 - visibility**2) / (1 - 2 * visibility * np.cos(phases) + visibility**2) / 32  # Poisson's kernel
    light = [[light_by_tmm(substrate, 0, 1.5, d, nu) for d in 2.3 + 1e4 * phases / (6 * np.pi * nu)] for nu in FEW]
    model = model_on(substrate, 0)

    def calculated(k, n, thickness, visible):
        return model.absorbance(thickness, n + 1j * k, np.full(FEW.size, visible))

    np.testing.assert_allclose(calculated(0, 1.5, 2.3, visibility).value, -np.log10(light @ weights), atol=3e-5)
    x = np.array([0.05, 1.5, 2.3, visibility])
    slopes = [(calculated(*x + step).value - calculated(*x - step).value) / 4e-3 for step in 2e-3 * np.eye(4)]
    np.testing.assert_allclose(calculated(*x)[1:], slopes, rtol=1e-3, atol=2e-4)


THICK = np.array([0.3, 1.1, 4.0, 13.0])
BAF2, GE = ([Layer(name, 1000, coherent=False)] for name in ("BaF2", "Ge"))
CASES = {
    "free-standing": (THICK, {}, {}),
    "against the substrate": (
        THICK,
        {"under": BAF2, "against_air": False},
        {"substrate": "BaF2", "ratioed_against": "substrate"},
    ),
    "tilted": (THICK, {"under": GE, "angle": 40}, {"substrate": "Ge", "angle": 40}),
    "in a cone": (
        THICK,
        {"under": GE, "angle": (15, 30)},
        {"substrate": "Ge", "angle": (15, 30), "thickness": (0.1, 20)},
    ),
    "on gold": (
        np.array([0.5, 0.9, 1.6]),
        {"which": 1, "after": "gold", "angle": 20, "against_air": False},
        {"substrate": "gold", "geometry": "transflection", "angle": 20, "ratioed_against": "substrate"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_geometry_with_no_starting_thickness(case):
    thickness, simulated, stated = CASES[case]
    assert_recovered(
        hf.invert_film(measured(thickness, **simulated), **KNOWN, **stated),
        thickness,
        0.02 if case == "on gold" else 0.01,
    )


def test_a_bare_spectrum_gives_the_substrates_own_k():
    wafer = [Layer(3.42 + 1j * gaussian(NU, 1130, 80, 3e-4), 500, coherent=False)]
    bare = spectra(-np.log10(transmittance_reflectance(NU, wafer)[0]), NU)
    stated = {"substrate": 3.42, "substrate_thickness": 500, **KNOWN}
    assert_recovered(hf.invert_film(measured(1.5, wafer), bare=bare, **stated), 1.5)
    assert hf.invert_film(measured(1.5, wafer), **stated)["k"][PEAKS[0]] > 1.3 * INDEX.imag[PEAKS[0]]


def test_an_uneven_film_and_an_instrument_offset_are_fitted():
    spread = 12 + 0.25 * np.sqrt(2) * np.polynomial.hermite.hermgauss(15)[0]
    weights = np.polynomial.hermite.hermgauss(15)[1] / np.sqrt(np.pi)
    found = hf.invert_film(spectra(-np.log10(weights @ 10 ** -measured(spread).values) - 0.02, NU), **KNOWN)
    assert_recovered(found, 12, rtol=0.02)
    assert float(found["offset"]) == pytest.approx(-0.02, abs=2e-3) and 0.02 < found["visibility"] < 0.1


def test_a_very_thick_film_converges_in_single_precision():
    nu = np.arange(700.0, 6500, 0.5)
    index = lorentz_index(nu, [(1730, 26, 300)], n_infinity=1.52)
    cube = spectra(-np.log10(transmittance_reflectance(nu, [Layer(index, 900), *GE])[0]), nu)
    found = hf.invert_film(cube, thickness=(880, 920), substrate="Ge", **KNOWN)
    assert found["converged"] and not found["status"]
    np.testing.assert_allclose(found["k"], index.imag, atol=1e-3 * index.imag.max())


def test_what_cannot_be_trusted_is_flagged():
    noise = np.random.default_rng(0).normal(0, 1e-3, NU.size)
    cube = spectra([measured(3.0), np.nan * NU, absorbance_from_k(NU, INDEX.imag, 3) + noise, 0.2 + 30 * noise], NU)
    found = hf.invert_film(cube.chunk(spectrum=2), **KNOWN).compute()
    assert found["status"].values.tolist() == [0, hf.Status.NOT_FINITE, hf.Status.POOR_FIT, hf.Status.POOR_FIT]
    dark = hf.invert_film(measured(6.0, which=1, after="gold"), substrate="gold", geometry="transflection", **KNOWN)
    assert dark["status"] & hf.Status.SATURATED


def test_a_fixed_thickness_a_skipped_band_and_an_uneven_axis():
    kept = np.flatnonzero(np.random.default_rng(1).random(NU.size) < np.where(NU < 3200, 1, 0.5))
    cube = (measured(3.0) + gaussian(NU, 2350, 20, 0.5))[kept]
    found = hf.invert_film(cube, thickness=(3, 3), skip=(2280, 2420), **KNOWN)
    assert_recovered(found, 3)
    assert found["k"].sel(wavenumber=slice(2280, 2420)).isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"substrate": "fused silica"}, "substrate_thickness: it is needed"),
        ({"substrate": "gold"}, "set geometry to transflection"),
        ({"geometry": "transflection"}, "substrate: the other settings need one"),
        ({"thickness": -1}, "thickness: -1 is not valid"),
        ({"silent": (7000, 8000)}, "outside the data"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(hf.HyperfringeError, match=message):
        hf.invert_film(measured(1.0), **(KNOWN | options))


def test_the_command_and_the_recipe_stage(command, tmp_path):
    true = np.array([[1.0, 2, 3], [4, 5, 6]])
    image = write_envi(tmp_path / "a.hdr", measured(true))
    assert "good" in command("invert", "film", image, "--n-infinity", 1.52, "-o", "n.zarr").out
    assert_recovered(xr.open_zarr("n.zarr").load(), true)
    command("invert", "film", image, "--n-infinity", 1.52, "-o", "n.csv", "--crop", 700, 6000)
    assert (tmp_path / "n.csv").read_text().startswith("y,x,wavenumber,thickness,uncertainty,n,k,absorbance,")

    settings = {"fringes.method": "film", "fringes.silent": (3800, 6500), "film.n_infinity": 1.52}
    result = hf.run(image, tmp_path / "out.zarr", recipe="film", settings=settings).isel(time=0).load()
    assert_recovered(result, true)
    np.testing.assert_allclose(result["corrected"], absorbance_from_k(NU, INDEX.imag, true), atol=2e-3)
    with pytest.raises(hf.HyperfringeError, match="film.n_infinity: None is not valid"):
        hf.run(image, tmp_path / "other.zarr", recipe="film", settings={"fringes.method": "film"})


def test_pmma_on_silicon(scoring):
    scene = scoring.load("pmma-on-silicon")
    nu, true_k = scene["wavenumber"], scene["film_index"].imag
    cube = spectra(-np.log10(scene["transmittance"]), nu)
    found = hf.invert_film(cube, n_infinity=1.47, substrate="Si", substrate_thickness=525, silent=(3500, 7500))
    np.testing.assert_allclose(found["thickness"], scene["thickness_um"], rtol=0.005)
    for band in (1150, 1440, 1730, 2952):
        np.testing.assert_allclose(found["k"].sel(wavenumber=band), true_k[nu == band][0], rtol=0.01)
        top = np.flatnonzero(np.abs(nu - band) <= 16)
        near = np.abs(nu - nu[top[true_k[top].argmax()]]) <= 4
        parabolas = np.polyfit(nu[near] - band, np.vstack([true_k[near], found["k"].values[:, near]]).T, 2)
        positions = -parabolas[1] / (2 * parabolas[0])
        assert np.abs(positions[1:] - positions[0]).max() < 1


def test_measured_polystyrene_loses_its_fringes(shared):
    cube = hf.open_cube(shared / "real/fringes/Ft-ir.spc")
    found = hf.invert_film(cube, n_infinity=1.56, silent=(2050, 2750), skip=(2300, 2390))
    assert float(found["thickness"]) == pytest.approx(54, rel=0.02) and not found["status"]
    for region in [(2050, 2290), (3200, 3550)]:
        before, after = (part.sel(wavenumber=slice(*region)) for part in (cube, found["absorbance"]))
        assert fringe_amplitude(after, 58.7) < 0.35 * fringe_amplitude(before, 58.7)
