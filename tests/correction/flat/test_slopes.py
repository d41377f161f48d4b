"""The slopes of the exact optics, against differences of their absorbance."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import gaussian, tissue

import hyperfringe as hf
from hyperfringe.correction.axis import Axis
from hyperfringe.correction.bins import make_bins
from hyperfringe.correction.flat.learning import first_state
from hyperfringe.correction.flat.model import Own, soft_clip
from hyperfringe.correction.flat.priors import geometries
from hyperfringe.correction.sample import make_sample
from hyperfringe.optics import refractive_index

NU = np.arange(1000.0, 3000, 8)
KINDS = {
    "open": ({"substrate": "ZnSe"}, None),
    "mirror": ({"substrate": "gold"}, None),
    "enclosed": ({"windows": "Si"}, None),
    "cells": ({"windows": "ZnSe"}, "water"),
    "cells between membranes": ({"windows": "diamond", "membrane": 0.5, "ratioed_against": "dry"}, "water"),
}


def state_of(kind):
    """With two pixels and two modes."""
    (stated, medium), values = KINDS[kind], np.outer([1, 1.1], tissue(NU)) / 3
    axis = Axis(NU, NU > 0, NU < 0, values[:0], medium=medium and refractive_index(medium, NU))
    sample = make_sample(axis, make_bins(NU, NU > 0, 8), values)
    first = first_state(
        sample, sample.spectra, np.ones(2), geometries(hf.Setup(aperture=0.5, **stated), sample, 6.0)[0]
    )
    modes = np.array([(0.3 + 1j) * gaussian(NU, centre, 80, 0.1) for centre in (1450, 2900)])
    return replace(first, modes=modes, own=np.array([3.0, 0.1, -0.1, 0.9, 6.0, 0.3, 0.8, 0.5, -1]) * [[1], [1.05]])


def assert_like(slopes, differences):
    np.testing.assert_allclose(slopes, differences, atol=0.02 * np.abs(differences).max() + 5e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_slopes_in_the_own_unknowns(kind):
    state = state_of(kind)
    optics, own = state.optics, state.own
    light = optics.light(own)
    np.testing.assert_allclose(light.value, optics.absorbance(own), atol=1e-5)
    assert np.abs(light.by_own[:, Own.HEIGHT]).max() > 0.005
    for number, step in enumerate(2e-3 * np.eye(own.shape[1])):
        assert_like(light.by_own[:, number], (optics.absorbance(own + step) - optics.absorbance(own - step)) / 4e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_slopes_in_the_shared_unknowns(kind):
    state = state_of(kind)
    by_first, fields = state.jacobian(state.shared, state.own)
    whole = np.pad(by_first, ((0, 0), (0, state.shared.size - by_first.shape[1]), (0, 0)))
    for place, rows, slopes in fields:
        whole[:, place] += rows * slopes[:, None]
    for number in state.shared_prior.free[:40]:
        step = 0.01 * min(state.shared_prior.sd[number], 1) * (np.arange(state.shared.size) == number)
        above, below = (soft_clip(state.optics_at(state.shared + side).absorbance(state.own)) for side in (step, -step))
        assert_like(whole[:, number] * step[number] * 100, (above - below) * 50)
