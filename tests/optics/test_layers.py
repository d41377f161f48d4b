import numpy as np
import pytest
import tmm
from hypothesis import given
from hypothesis import strategies as st

import hyperfringe as hf
from hyperfringe.optics import Layer, transmittance_reflectance

NU = np.array([700.0, 1654.0, 3999.0])
films = st.lists(st.tuples(st.floats(1, 4), st.floats(0, 0.2), st.floats(0, 12)), max_size=5)


@given(films, st.floats(0, 80), st.sampled_from("sp"), st.sampled_from([1.0, 1.5, 3 + 20j]))
def test_coherent_stacks_equal_tmm(stack, angle, polarization, after):
    layers = [Layer(complex(n, k), d) for n, k, d in stack]
    t, r = transmittance_reflectance(NU, layers, angle=angle, polarization=polarization, after=after)
    indices, depths = [1, *(layer.material for layer in layers), after], [np.inf, *(d for *_, d in stack), np.inf]
    expected = [tmm.coh_tmm(polarization, indices, depths, np.radians(angle), 1e4 / nu) for nu in NU]
    np.testing.assert_allclose([t, r], [[each[key] for each in expected] for key in "TR"], atol=1e-9, rtol=0)


@given(films, films, st.floats(0, 70), st.sampled_from("sp"), st.floats(0, 1e-3))
def test_stacks_with_thick_substrates_equal_tmm(front, middle, angle, polarization, k):
    layers = [Layer(complex(n, k), d) for n, k, d in front] + [Layer(3.4 + 1j * k, 500, coherent=False)]
    layers += [Layer(complex(n, k), d) for n, k, d in middle] + [Layer(1.4, 1000, coherent=False)]
    t, r = transmittance_reflectance(NU, layers, angle=angle, polarization=polarization)
    indices, depths = [1, *(x.material for x in layers), 1], [np.inf, *(x.thickness for x in layers), np.inf]
    kinds = ["i", *("c" if layer.coherent else "i" for layer in layers), "i"]
    expected = [tmm.inc_tmm(polarization, indices, depths, kinds, np.radians(angle), 1e4 / nu) for nu in NU]
    np.testing.assert_allclose([t, r], [[each[key] for each in expected] for key in "TR"], atol=1e-9, rtol=0)


def test_frustrated_total_reflection_equals_tmm():
    t, _ = transmittance_reflectance(NU, [Layer(1.0, 1.5)], angle=50, polarization="p", before=2.4, after=2.4)
    expected = [tmm.coh_tmm("p", [2.4, 1, 2.4], [np.inf, 1.5, np.inf], np.radians(50), 1e4 / nu)["T"] for nu in NU]
    np.testing.assert_allclose(t, expected, atol=1e-9)


def test_a_cone_is_the_mean_over_its_pupil():
    edges = np.linspace(np.sin(np.radians(17)) ** 2, np.sin(np.radians(37)) ** 2, 801)
    angles = np.arcsin(np.sqrt((edges[1:] + edges[:-1]) / 2))
    stack = ([1, 1.5, 1], [np.inf, 30, np.inf])
    expected = np.mean([tmm.unpolarized_RT(*stack, angle, 2.5)["T"] for angle in angles])
    assert transmittance_reflectance([4000], [Layer(1.5, 30)], angle=(17, 37))[0] == pytest.approx(expected, abs=1e-6)


def test_thicknesses_give_one_spectrum_each():
    thickness = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
    together = transmittance_reflectance(NU, [Layer("water", thickness)])[0]
    np.testing.assert_allclose(together[1, 0], transmittance_reflectance(NU, [Layer("water", 4.0)])[0])


@pytest.mark.parametrize(
    ("name", "n_at_5_um"),  # from handbooks
    {
        "water": 1.31, "diamond": 2.38, "Si": 3.42, "Ge": 4.02, "ZnSe": 2.43, "ZnS": 2.25, "CaF2": 1.40, "BaF2": 1.45,
        "KBr": 1.53, "NaCl": 1.52, "KCl": 1.47, "CsI": 1.74, "KRS-5": 2.38,
    }.items(),
)  # fmt: skip
def test_materials_have_their_handbook_index(name, n_at_5_um):
    assert hf.optics.refractive_index(name, [2000])[0].real == pytest.approx(n_at_5_um, abs=0.015)


def test_fused_silica_has_malitsons_index():
    assert hf.optics.refractive_index("fused silica", [4000])[0].real == pytest.approx(1.4298, abs=0.002)


def test_leaving_a_materials_range_is_said():
    with pytest.warns(hf.HyperfringeWarning, match="CaF2 is known for 833"):
        index = hf.optics.refractive_index("caf2", [200, 2000])
    assert np.isfinite(index).all()
    with pytest.raises(hf.HyperfringeError, match="Did you mean 'ZnSe'"):
        hf.optics.refractive_index("ZnSee", [2000])


def test_a_table_of_ones_own_is_interpolated():
    table = ([3000, 1000], [1.6, 1.4], [0.0, 0.2])
    assert hf.optics.refractive_index(table, [1500])[0] == pytest.approx(1.45 + 0.15j)
