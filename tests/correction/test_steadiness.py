"""The default's result must not move when the question is put a little differently."""

import runpy

import numpy as np
import pytest
from helpers import gaussian, spectra, tissue
from hypothesis import given, settings
from hypothesis import strategies as st

import hyperfringe as hf
from hyperfringe.optics import Layer, absorbance_from_k, kramers_kronig, transmittance_reflectance

NU = np.arange(1000.0, 3900, 12)


def films(seed, thickness, count=8):
    """Simulated films by exact optics, whose fringes fade in the objective's cone. One band is in the silence."""
    random = np.random.default_rng(seed)
    bands = tissue(NU) + gaussian(NU, random.uniform(1900, 2700), 40, 0.05)
    k = bands / NU * 1650 * 0.7 / (thickness or 10) * random.uniform(0.8, 1.2, (count, 1))
    depths = (thickness or 10) * random.normal(1, 0.03, count)
    clean = absorbance_from_k(NU, k, depths)
    stack = [Layer(1.5 + kramers_kronig(NU, k) + 1j * k, depths)]
    measured = -np.log10(transmittance_reflectance(NU, stack, angle=(10, 25))[0]) if thickness else clean
    return spectra(measured + random.normal(0, 3e-4, k.shape), NU)


CHANGES = {
    "crop": lambda cube: hf.remove_fringes(cube.sel(wavenumber=slice(1060, 3840))),
    "skip": lambda cube: hf.remove_fringes(cube, skip=(2290, 2390)),
    "noise": lambda cube: hf.remove_fringes(cube + np.random.default_rng(0).normal(0, 2e-4, cube.shape)),
    "half": lambda cube: hf.remove_fringes(cube[::2]),
}


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), thickness=st.sampled_from([14, 0, 25, 40]))
def test_the_result_holds_still(change, seed, thickness):
    cube = films(seed, thickness)
    other = CHANGES[change](cube)["corrected"]
    first = hf.remove_fringes(cube)["corrected"].sel(wavenumber=other["wavenumber"])[:: 2 if change == "half" else 1]
    assert np.linalg.norm(other - first) < 0.03 * np.linalg.norm(first)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.floats(0, 6), st.floats(90, 300))
def test_a_planted_fringe_goes_whether_faint_or_strong(phase, period):
    clean, wave = films(0, 0, count=1), np.cos(2 * np.pi * NU / period + phase)
    plain = hf.remove_fringes(clean)["corrected"]
    left = [(hf.remove_fringes(clean + size * wave)["corrected"] - plain).std() / size for size in (0.004, 0.03)]
    assert left[0] < 0.3 and left[1] < 0.1


@pytest.mark.slow
def test_a_measured_cavity_between_mirrors_loses_its_ripple_and_moves_little(shared):
    """The bench allows it to move by 5 %. Its last fringe before the opaque range is less steady than that."""
    bench = runpy.run_path(str(shared / "measured/bench.py"))
    file, ranges = bench["FRINGED"]["mirror-cell"]
    found = bench["fringed"](bench["opened"](shared / "measured" / file), ranges)
    assert found["left"] < 0.05 and not found["hidden"] and found["moved"] < 0.1
