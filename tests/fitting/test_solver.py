"""The solver, on decays that share a rate and have each their own height, and on linear models, against SciPy."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, lsq_linear

from hyperfringe.fitting.own import Prior, evaluate, levenberg_marquardt
from hyperfringe.fitting.solver import Field, equations, gauss_newton

TIMES, NOISE = np.linspace(0, 3, 400), 0.01


def wide(size=1, low=0, high=np.inf):
    return Prior(*np.outer([1, 100, low, high], np.ones(size)))


@dataclass
class Decays:
    data: np.ndarray
    shared_prior: Prior
    sign: int = 1  # of the Jacobian, which a wrong one has the other way round
    own_prior = wide()
    whitener = np.eye(TIMES.size) / NOISE

    def residuals(self, shared):
        shape = np.exp(-shared * TIMES) / NOISE
        return lambda own, spectra: (
            own * shape,
            self.data[spectra] / NOISE - own * shape,
            np.tile(shape, (len(own), 1, 1)),
        )

    def jacobian(self, shared, own):
        return (-self.sign * own * TIMES * np.exp(-shared * TIMES))[:, None], []

    def penalties(self, shared):
        return np.zeros(0), np.zeros((1, 0))


def decays(seed, rate):
    random = np.random.default_rng(seed)
    return random.uniform(0.5, 2, (6, 1)) * np.exp(-rate * TIMES) + random.normal(0, NOISE, (6, TIMES.size))


@given(st.integers(0, 99), st.floats(0.5, 3))
def test_values_and_errors_are_scipys(seed, rate):
    data = decays(seed, rate)
    problem = Decays(data, wide())
    found = gauss_newton(problem, np.ones(1), np.ones((6, 1)), 20)
    theirs = least_squares(lambda x: ((data - x[1:, None] * np.exp(-x[0] * TIMES)) / NOISE).ravel(), np.ones(7))
    error = np.sqrt(np.linalg.inv(theirs.jac.T @ theirs.jac)[0, 0])
    assert equations(problem, found.shared, found.pixels).hessian[0, 0] ** -0.5 == pytest.approx(error, rel=0.1)
    assert found.converged and found.shared[0] == pytest.approx(theirs.x[0], abs=0.3 * error)
    np.testing.assert_allclose(found.pixels.own[:, 0], theirs.x[1:], atol=2e-3)


def test_an_odd_spectrum_counts_little():
    data = decays(0, 2.0)
    data[0] = 2 * np.exp(-0.3 * TIMES)
    assert gauss_newton(Decays(data, wide()), np.array([1.5]), np.ones((6, 1)), 20).shared == pytest.approx(2, rel=0.01)


def test_bounds_hold_and_neither_too_few_steps_nor_a_failed_line_search_pass_for_convergence():
    problem, start = Decays(decays(0, 3.0), wide(high=2.5)), (np.ones(1), np.ones((6, 1)))
    assert gauss_newton(problem, *start, 20).shared == 2.5
    assert not gauss_newton(problem, *start, 1).converged
    failed = gauss_newton(replace(problem, sign=-1), *start, 20)
    assert not failed.converged and len(failed.costs) == 1


@dataclass
class Lines:
    """A linear model: two shared unknowns of their own, twenty that act through two fields, and five own ones."""

    by_first: np.ndarray
    fields: list[Field]
    of_own: np.ndarray
    whitener: np.ndarray
    data: np.ndarray
    shared_prior = wide(22, -np.inf)
    own_prior = wide(5, -np.inf)

    @property
    def whole(self):
        return np.concatenate([self.by_first, sum(rows * slopes[:, None] for _, rows, slopes in self.fields)], axis=1)

    def residuals(self, shared):
        def of(own, spectra):
            model = shared @ self.whole[spectra] + np.einsum("po,pob->pb", own, self.of_own[spectra])
            return model, (self.data[spectra] - model) @ self.whitener.T, self.of_own[spectra] @ self.whitener.T

        return of

    def jacobian(self, shared, own):
        return self.by_first, self.fields

    def penalties(self, shared):
        return np.zeros(0), np.zeros((shared.size, 0))


def lines(seed):
    draw = np.random.default_rng(seed).normal
    fields = [Field(slice(2, None), draw(size=(20, 200)), draw(size=(3, 200))) for _ in range(2)]
    problem = Lines(
        draw(size=(3, 2, 200)),
        fields,
        draw(size=(3, 5, 200)) + draw(size=200),
        np.eye(200) + draw(size=(200, 200)) / 50,
        0,
    )
    return replace(
        problem, data=draw(size=22) @ problem.whole + draw(size=5) @ problem.of_own + draw(size=(3, 200)) / 100
    )


@given(st.integers(0, 99))
def test_fields_give_the_least_squares_solution(seed):
    problem = lines(seed)
    of_own = np.concatenate([problem.of_own * (np.arange(3) == pixel)[:, None, None] for pixel in range(3)], axis=1)
    design = (np.concatenate([problem.whole, of_own], axis=1) @ problem.whitener.T).swapaxes(0, 1).reshape(37, -1)
    expected = np.linalg.lstsq(design.T, (problem.data @ problem.whitener.T).ravel())[0]
    np.testing.assert_allclose(
        gauss_newton(problem, np.zeros(22), np.zeros((3, 5)), 2).shared, expected[:22], atol=2e-3
    )


@given(st.integers(0, 99), st.floats(0.1, 2))
def test_own_unknowns_meet_their_bounds_as_scipys_do(seed, bound):
    problem, prior, spectra = lines(seed), wide(5, -bound, bound), np.arange(3)
    problem.data = np.random.default_rng(seed).normal(size=5) @ problem.of_own
    residuals = problem.residuals(np.zeros(22))
    fit = levenberg_marquardt(residuals, prior, evaluate(residuals, prior, np.zeros((3, 5)), spectra), spectra, 8)
    for own, rows, data in zip(
        fit.own, problem.of_own @ problem.whitener.T, problem.data @ problem.whitener.T, strict=True
    ):
        np.testing.assert_allclose(own, lsq_linear(rows.T, data, (-bound, bound)).x, atol=0.1)
