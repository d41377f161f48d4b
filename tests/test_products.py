"""Our matrix products, against NumPy's in double precision."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from hyperfringe.products import banded, dense, product

sizes = st.integers(1, 40) | st.sampled_from([96, 97, 200])


def drawn(seed, *shapes):
    random = np.random.default_rng(seed)
    return [random.standard_normal(shape, np.float32) for shape in shapes]


@given(st.integers(0, 99), sizes | st.just(0), sizes, sizes | st.just(0))
def test_a_product_is_numpys(seed, count, rows, columns):
    vectors, matrix = drawn(seed, (count, columns), (rows, columns))
    np.testing.assert_allclose(product(vectors, matrix), vectors.astype(float) @ matrix.T, atol=1e-4)


@given(st.integers(0, 99), sizes, sizes, st.integers(0, 9))
def test_a_banded_matrix_gives_the_same(seed, rows, columns, width):
    vectors, matrix = drawn(seed, (7, columns), (rows, columns))
    matrix *= np.abs(np.linspace(0, columns, rows)[:, None] - np.arange(columns)) < width
    np.testing.assert_allclose(banded(csr_array(matrix))(vectors), vectors.astype(float) @ matrix.T, atol=1e-4)


@given(st.integers(0, 99), sizes, st.integers(0, 199), st.integers(1, 200))
def test_a_vector_gets_the_same_bits_in_any_company(seed, rows, first, count):
    vectors, matrix = drawn(seed, (200, 245), (rows, 245))
    part = slice(first, first + count)
    np.testing.assert_array_equal(product(vectors[part], matrix), product(vectors, matrix)[part])


def test_vectors_that_are_too_short_are_refused():
    with pytest.raises(AssertionError):
        dense(np.ones((3, 5)))(np.ones((2, 4)))
