"""The compiled stack and its slopes, against tmm."""

import numpy as np
import pytest
import tmm
from hypothesis import given
from hypothesis import strategies as st

from hyperfringe.optics.stack import Side, Slopes, make_stack

NU, SLANTS, WEIGHTS = np.array([950.0, 1640, 3300]), np.array([0.02, 0.3]), np.array([0.4, 0.6])
KINDS = {  # front, filler, back, whether it reflects
    "section": (Side(1), 1, Side(2.4), False),
    "on a membrane": (Side(1), 1, Side(1, 2 + 0.1j, 0.5), False),
    "mirror": (Side(1), 1, Side(3 + 30j), True),
    "chamber": (Side(1.4), 1.33 + 0.04j, Side(3.4), False),
    "channel": (Side(1, 2.4, 0.5), 1.3 + 0.02j, Side(1, 2.4, 0.4), False),
}


def by_tmm(kind, index, above, height, below):
    front, filler, back, reflects = KINDS[kind]
    indices = [front.beyond, front.pane, filler, index, filler, back.pane, back.beyond]
    lengths = [np.inf, front.thickness, above, height, below, back.thickness, np.inf]
    angles, key = np.arcsin(np.sqrt(SLANTS) / front.beyond), "R" if reflects else "T"
    light = [[tmm.unpolarized_RT(indices, lengths, angle, 1e4 / nu)[key] for angle in angles] for nu in NU]
    return -np.log10(light @ WEIGHTS)


def filled(stack, index, lengths, faces=1):
    return Slopes(*stack.rows(index, lengths, faces)[..., : NU.size].swapaxes(0, 1))


def stack_of(kind):
    front, filler, back, reflects = KINDS[kind]
    return make_stack(NU, SLANTS, WEIGHTS, front, np.full(NU.size, filler), back, reflects)


@pytest.mark.parametrize("kind", KINDS)
@given(st.floats(1.05, 1.9), st.floats(0.001, 0.3), st.floats(0.1, 8), st.floats(0.1, 5), st.floats(0.1, 5))
def test_absorbance_and_slopes_are_tmms(kind, n, k, height, above, below):
    x = np.array([above, height, below, n, k]) * ([0, 1, 0, 1, 1] if kind == "mirror" else 1)
    found = np.array(filled(stack_of(kind), np.full((1, NU.size), n + 1j * k), x[None, :3]))[:6, 0]

    def expected(x):
        return by_tmm(kind, x[3] + 1j * x[4], *x[:3])

    slopes = [(expected(x + step) - expected(x)) / 1e-7 for step in 1e-7 * np.eye(5)]
    slopes[2] *= kind != "mirror"  # nothing lies between a sample and its mirror
    np.testing.assert_allclose(found, [expected(x), *slopes], rtol=1e-3, atol=2e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_stack(kind):
    value, slope = stack_of(kind).empty(np.array([7.0])).swapaxes(0, 1)
    expected = by_tmm(kind, 1.5, 7, 0, 0)
    np.testing.assert_allclose(
        [value[0], slope[0]], [expected, (by_tmm(kind, 1.5, 7 + 1e-6, 0, 0) - expected) / 1e-6], atol=1e-4
    )


def test_the_slopes_hold_for_faces_that_reflect_less():
    stack, index, lengths = stack_of(next(iter(KINDS))), np.full((1, NU.size), 1.5 + 0.05j), np.array([[2.0, 3, 1]])
    found, step = filled(stack, index, lengths, 0.6), 2e-3
    by_faces = (
        filled(stack, index, lengths, 0.6 + 10 * step).value - filled(stack, index, lengths, 0.6 - 10 * step).value
    )
    by_n = filled(stack, index + step, lengths, 0.6).value - filled(stack, index - step, lengths, 0.6).value
    assert np.abs(found.by_faces).max() > 0.01
    np.testing.assert_allclose(found.by_faces, by_faces / (20 * step), atol=2e-4)
    np.testing.assert_allclose(found.by_n, by_n / (2 * step), atol=2e-3)
