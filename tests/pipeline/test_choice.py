"""The spectra choose the model, and a material is the same under each of its names."""

import numpy as np
import pytest
import tmm
from helpers import gaussian, spectra, tissue
from samples import image_of

import hyperfringe as hf
from hyperfringe.pipeline.choice import choose_recipe
from hyperfringe.pipeline.recipe import load_recipe

NU = np.arange(950.0, 3900, 4)


def chosen(cube, named, settings):
    return choose_recipe(
        cube, spectra(cube.values.reshape(-1, cube.shape[-1]), cube["wavenumber"].values), named, settings
    )


@pytest.mark.filterwarnings("ignore::hyperfringe.HyperfringeWarning")
@pytest.mark.parametrize("end", [2930, 3000])
def test_a_dry_section_is_dry_wherever_its_range_ends(end):
    cube = image_of(tissue(NU[end > NU]), NU[end > NU])
    assert chosen(cube, None, {}).record["name"] == "tissue" and "better" not in chosen(cube, "tissue", {}).record


@pytest.mark.parametrize(("first", "second", "height"), [(1622, 1515, 0.8), (1660, 1550, 0.25), (1640, 1530, 0.6)])
def test_protein_is_known_however_it_is_folded(first, second, height):
    cube = image_of(gaussian(NU, first, 45, 1) + gaussian(NU, second, 50, height) + gaussian(NU, 1230, 60, 0.3), NU)
    assert chosen(cube, None, {}).record["name"] == "tissue"


@pytest.mark.parametrize("name", ["PMMA", "polystyrene"])
def test_a_plastic_is_no_protein(name):
    absorbance = hf.optics.absorbance_from_k(NU, hf.optics.refractive_index(name, NU).imag, 3)
    assert chosen(image_of(absorbance, NU), None, {}).record["name"] == "film"


@pytest.mark.filterwarnings("ignore::hyperfringe.HyperfringeWarning")
def test_a_medium_is_one_under_any_name_and_two_are_refused():
    cube = image_of(tissue(NU), NU)
    first, *others = (
        chosen(cube, None, {"setup.medium": name, "setup.thickness": 19}) for name in ("water", "H2O", "Water")
    )
    assert first.record["name"] == "live-cell" and others == [first, first]
    with pytest.raises(hf.HyperfringeError, match="setup.medium names another"):
        chosen(cube, None, {"setup.medium": "D2O", "fringes.medium": "water"})
    with pytest.raises(hf.HyperfringeError, match="setup.medium names another"):
        hf.remove_fringes(cube, medium="water", setup=hf.Setup(medium="D2O"))


@pytest.mark.parametrize(("name", "usual"), [("MirrIR", "low-e"), ("Kevley", "low-e"), ("SiN", "Si3N4")])
def test_trade_names(name, usual):
    assert hf.optics.refractive_index(name, [2000]) == hf.optics.refractive_index(usual, [2000])


def test_heavy_waters_stretch_is_as_wide_as_it_is_measured_in_atr():
    nu = np.arange(2100.0, 2900)
    indices = hf.optics.refractive_index("D2O", nu)
    band = -np.log10([tmm.unpolarized_RT([2.4, n], [np.inf, np.inf], np.pi / 4, 4)["R"] for n in indices])
    np.testing.assert_allclose(nu[band > band.max() / 2][[0, -1]], [2316, 2627], atol=5)


@pytest.mark.slow
@pytest.mark.parametrize("is_sputtered", [False, True])
def test_the_index_of_a_nitride_membrane_is_learnt(is_sputtered):
    nu, random = NU[NU > 1400][::2], np.random.default_rng(0)
    squares = (1e4 / nu) ** 2
    by_luke = np.sqrt(1 + 3.0249 * squares / (squares - 0.1353**2) + 40314 * squares / (squares - 1239.84**2))
    index = hf.optics.refractive_index("Si3N4", nu) if is_sputtered else by_luke
    k = 0.2 * tissue(nu) / nu / (tissue(nu) / nu).max()
    matter, heights = 1.5 + hf.optics.kramers_kronig(nu, k) + 1j * k, random.uniform(4, 5.5, 16)

    def light(height):
        stacks = (([1, *pair, 1], [np.inf, height, 0.5, np.inf]) for pair in zip(matter, index, strict=True))
        return np.array([tmm.coh_tmm("s", *stack, 0, 1e4 / at)["T"] for stack, at in zip(stacks, nu, strict=True)])

    measured = -np.log10([light(height) for height in heights] / light(0)) + random.normal(0, 5e-4, (16, nu.size))
    setup = hf.Setup(substrate="SiN", membrane=0.5, thickness=5, aperture=0.05)
    fit = hf.remove_fringes(spectra(measured, nu), setup=setup)
    found = {row["name"]: row["value"] for row in fit.attrs["fitted_setup"]}
    assert (
        found["Index of the substrate"] == pytest.approx(np.median(index.real), abs=0.1)
        and "setup_doubts" not in fit.attrs
    )


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "live-cell"),
        ({"noise": 0}, "live-cell"),
        ({"gap": 7, "window": 1.4, "wavenumber": np.arange(900, 3030, 3.0)}, "chamber"),
    ],
)
def test_water_is_recognised(options, name):
    cube = hf.simulate.live_cell(shape=(12, 12), frames=1, **options)["measured"]
    assert chosen(cube, None, None).record["name"] == name
    assert chosen(cube, "tissue", None).record["better"] == name


def test_a_wet_series_keeps_the_whole_recipe_and_the_mask_follows_the_cells(scene):
    assert chosen(scene["measured"], None, None).recipe == load_recipe("live-cell", {"scattering.enabled": True})
    cells = [hf.simulate.Cell(6, 6, radius=4, silica=0)]
    soft = hf.simulate.live_cell(shape=(12, 12), frames=1, cells=cells)["measured"]
    with pytest.warns(hf.HyperfringeWarning, match="no silica"):
        assert chosen(soft, "live-cell", None).recipe.mask.peak == 1545
    assert chosen(soft, "live-cell", {"mask.peak": 1080}).recipe.mask.peak == 1080
