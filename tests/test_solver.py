"""The solver, on decays that share a rate and have each their own height, against SciPy."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, lsq_linear

from hyperfringe.fitting.marginal import marginal
from hyperfringe.fitting.own import Prior, fit_own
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


@dataclass
class Scaled:
    """Each spectrum is its own multiple of one shape, and a shared scale's log multiplies them all."""

    data: np.ndarray
    shared_prior: Prior
    own_prior: Prior

    def residuals(self, shared):
        shape = np.exp(shared) * np.ones(self.data.shape[1]) / np.sqrt(self.data.shape[1])
        return lambda own, spectra, _: (own * shape, self.data[spectra] - own * shape, np.tile(shape, (len(own), 1, 1)))

    def shared_slopes(self, shared, own):
        return Slopes(self.residuals(shared)(own, slice(None), True)[0][:, None])

    def penalties(self, shared):
        return np.zeros(0), np.zeros((1, 0))


@given(st.integers(0, 99), st.floats(2, 5))
def test_a_scale_of_own_unknowns_has_the_highest_marginal_likelihood(seed, scale):
    random = np.random.default_rng(seed)
    data = scale * random.normal(size=(60, 1)) / 20 + random.normal(size=(60, 400))
    problem = Scaled(data, *(Prior(*np.array([[0.0], [spread], [-99], [99]])) for spread in (3, 1)))
    closed_form = np.sqrt(np.mean((data.sum(axis=1) / 20) ** 2) - 1)
    shared, own = np.log([scale]), np.zeros((60, 1))
    assert np.exp(solve(problem, shared, own, 9, Guide()).shared) > 1.5 * closed_form
    for _ in range(5):
        found = solve(marginal(problem, shared, own, [0], Guide()), shared, own, 3, Guide())
        shared, own = found.shared, found.pixels.own
    assert np.exp(shared) == pytest.approx(closed_form, rel=0.1)


@dataclass
class Lines:
    """A linear model with many unknowns of both kinds."""

    of_shared: np.ndarray
    of_own: np.ndarray
    data: np.ndarray
    shared_prior: Prior
    own_prior: Prior

    def residuals(self, shared):
        def of(own, spectra, sloped):
            model = shared @ self.of_shared[spectra] + np.einsum("po,pob->pb", own, self.of_own[spectra])
            return model, self.data[spectra] - model, self.of_own[spectra]

        return of

    def shared_slopes(self, shared, own):
        return Slopes(self.of_shared)

    def penalties(self, shared):
        return np.zeros(0), np.zeros((shared.size, 0))


def lines(seed, bound=np.inf):
    random = np.random.default_rng(seed)
    of_shared, of_own = random.normal(size=(3, 30, 200)), random.normal(size=(3, 5, 200)) + random.normal(size=200)
    data = random.normal(size=30) @ of_shared + random.normal(size=5) @ of_own + random.normal(size=(3, 200))
    priors = (Prior(*np.outer([0, 100, -most, most], np.ones(size))) for size, most in ((30, np.inf), (5, bound)))
    return Lines(of_shared, of_own, data, *priors)


@given(st.integers(0, 99), st.sampled_from([0.01, 0.3, 1, 100]))
def test_any_guide_leads_to_the_same_step(seed, size):
    problem, start = lines(seed), (np.zeros(30), np.zeros((3, 5)))
    other = Guide()
    solve(lines(seed + 1), *start, 1, other)
    direct, guided = (solve(problem, *start, 1, guide) for guide in (Guide(), Guide(size * other.system)))
    assert np.abs(direct.shared).max() > 1
    np.testing.assert_allclose(guided.shared, direct.shared, atol=0.1)


@given(st.integers(0, 99), st.floats(0.1, 2))
def test_own_unknowns_meet_their_bounds_as_scipys_do(seed, bound):
    problem = lines(seed, bound)
    problem.data = np.random.default_rng(seed).normal(size=5) @ problem.of_own
    fit = fit_own(problem.residuals(np.zeros(30)), problem.own_prior, np.zeros((3, 5)), np.arange(3), 8)
    for own, rows, data in zip(fit.own, problem.of_own, problem.data, strict=True):
        np.testing.assert_allclose(own, lsq_linear(rows.T, data, (-bound, bound)).x, atol=0.1)
