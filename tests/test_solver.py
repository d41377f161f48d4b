"""The solver, on decays that share a rate and have each their own height, against SciPy."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from hyperfringe.fitting.own import Prior
from hyperfringe.fitting.solver import Guide, posterior, solve

TIMES, NOISE = np.linspace(0, 3, 400), 0.01


def wide(high=np.inf):
    return Prior(*np.array([[1.0], [100], [0], [high]]))


@dataclass
class Slopes:
    whole: np.ndarray

    def __iter__(self):
        return iter(self.whole)

    def times(self, step):
        return step @ self.whole

    def against(self, values):
        return np.einsum("psb,pb->s", self.whole, values)


@dataclass
class Decays:
    data: np.ndarray
    shared_prior: Prior
    own_prior: Prior

    def residuals(self, shared):
        shape = np.exp(-shared * TIMES) / NOISE
        slopes = np.tile(shape, (len(self.data), 1, 1))
        return lambda own, spectra, _: (own * shape, self.data[spectra] / NOISE - own * shape, slopes[spectra])

    def shared_slopes(self, shared, own):
        return Slopes((-own * TIMES * np.exp(-shared * TIMES) / NOISE)[:, None])

    def penalties(self, shared):
        return np.zeros(0), np.zeros((1, 0))


def decays(seed, rate):
    random = np.random.default_rng(seed)
    return random.uniform(0.5, 2, (6, 1)) * np.exp(-rate * TIMES) + random.normal(0, NOISE, (6, TIMES.size))


@given(st.integers(0, 99), st.floats(0.5, 3))
def test_values_and_errors_are_scipys(seed, rate):
    data = decays(seed, rate)
    problem = Decays(data, wide(), wide())
    found = solve(problem, np.ones(1), np.ones((6, 1)), 20, Guide())
    theirs = least_squares(lambda x: ((data - x[1:, None] * np.exp(-x[0] * TIMES)) / NOISE).ravel(), np.ones(7))
    error = np.sqrt(np.linalg.inv(theirs.jac.T @ theirs.jac)[0, 0])
    assert found.converged and posterior(problem, found, 1).errors[0] == pytest.approx(error, rel=0.1)
    assert found.shared[0] == pytest.approx(theirs.x[0], abs=0.3 * error)
    np.testing.assert_allclose(found.pixels.own[:, 0], theirs.x[1:], atol=2e-3)


def test_an_odd_spectrum_counts_little():
    data = decays(0, 2.0)
    data[0] = 2 * np.exp(-0.3 * TIMES)
    assert solve(Decays(data, wide(), wide()), np.array([1.5]), np.ones((6, 1)), 20, Guide()).shared == pytest.approx(
        2, rel=0.01
    )


def test_bounds_hold_and_too_few_steps_are_told():
    problem = Decays(decays(0, 3.0), wide(high=2.5), wide())
    assert solve(problem, np.ones(1), np.ones((6, 1)), 20, Guide()).shared == 2.5
    assert not solve(problem, np.ones(1), np.ones((6, 1)), 1, Guide()).converged
