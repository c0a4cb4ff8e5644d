"""The shortcuts that spare passes over large data give what the plain formulas do."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_solvers.linalg import dependence
from hpe_solvers.linalg.maps import Dense, Kronecker, Sparse
from hpe_solvers.linalg.maps.csr import to_csr
from hpe_solvers.linalg.triangles import dense_gram
from hpe_solvers.linalg.vectors import largest
from hpe_solvers.model.scaling import typical


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n", range(1, 10))
def test_the_largest_entry_is_found_in_every_place(n):
    for row in np.eye(n):
        assert largest(1 - 5 * row) == 4
        assert np.isnan(largest(np.where(row, np.nan, 1.0)))


@pytest.mark.parametrize("digits", [1, 100, 250])
def test_the_geometric_mean_skips_zeros_and_does_not_overflow(rng, digits):
    sizes = 10 ** rng.uniform(-digits, digits, 1003) * (rng.random(1003) < 0.9)
    assert typical(sizes) == pytest.approx(np.exp(np.log(sizes[sizes > 0]).mean()), rel=1e-9)


@pytest.mark.parametrize("n", [5, 40])
def test_a_gram_matrix_of_long_and_short_rows(rng, n):
    A, weights = rng.standard_normal((90, n)) * (rng.random((90, n)) < rng.random((90, 1))), rng.random(90).round(1)
    np.testing.assert_allclose(dense_gram(to_csr(A), weights), A.T * weights @ A, atol=1e-12)


def test_the_squares_of_a_matrix_remember_only_equal_vectors(rng):
    A, vectors = rng.standard_normal((80, 90)), rng.random((7, 90))
    squared = Dense(A).squared
    for y in vectors[[0, 1, 0, 2, 3, 4, 5, 6, 0, 6]]:
        np.testing.assert_allclose(squared.apply(y), A**2 @ y)


def test_a_kronecker_product_with_constants_and_its_pattern(rng):
    K = Kronecker(rng.standard_normal((3, 4)), 5)
    whole, x = K.matrix().toarray(), rng.random(15)
    np.testing.assert_allclose(K.apply(np.full(20, 2.0)), 2 * whole.sum(axis=1))
    np.testing.assert_allclose(K.pattern.adjoint(x), x @ (whole != 0))


@pytest.mark.parametrize("kind", [Dense, lambda A: Sparse(sp.csr_array(A))])
@pytest.mark.parametrize("spread", [0, 0.1, 10])
def test_parallel_columns_are_found_for_any_weights(rng, kind, spread):
    A, weights = rng.standard_normal((200, 300)), 1 + spread * rng.random(200)
    A[:, 250] = -3 * A[:, 17] + 1e-5 * A[:, 250]
    for columns in (np.arange(300), np.array([3, 17, 250])):
        found = dependence.nearly_parallel(dependence.joint_sketch([(kind(A), weights)], columns))
        assert sorted(columns[found]) == [17, 250]


@pytest.mark.parametrize("angle", [1e-3, 1e-4])
def test_parallel_columns_among_a_few_are_found_in_a_wide_matrix(angle):
    for seed in range(20):
        A = np.random.default_rng(seed).standard_normal((40, 5000))
        A[:, 1] = A[:, 0] + angle * A[:, 1]
        sketch = dependence.joint_sketch([(Dense(A), np.ones(40))], np.arange(200))
        assert {0, 1} <= set(dependence.nearly_parallel(sketch))


def test_columns_that_only_uneven_weights_make_parallel_are_found(rng):
    A, weights = rng.standard_normal((200, 300)), np.where(np.arange(200) < 100, 1.0, 1e-6)
    A[:100, 250] = A[:100, 17]
    K, columns = Dense(A), np.arange(300)
    assert not len(dependence.nearly_parallel(dependence.joint_sketch([(K, np.ones(200))], columns)))
    assert sorted(dependence.nearly_parallel(dependence.joint_sketch([(K, weights)], columns))) == [17, 250]


def test_one_pass_over_a_map_serves_all_questions(rng, monkeypatch):
    passes, combinations = [], dependence._combinations
    monkeypatch.setattr(dependence, "_combinations", lambda *given: passes.append(1) or combinations(*given))
    K = Dense(rng.standard_normal((200, 300)))
    for spread in (0, 0.1, 0.3):
        assert not dependence.has_offset_column(K)
        dependence.joint_sketch([(K, 1 + spread * rng.random(200))], np.arange(300))
    assert len(passes) == 1


def test_a_matrix_equation_takes_a_few_steps(rng):
    """Its iterates are too long for Anderson's acceleration, which would hide an overshoot."""
    (C, D), Z = rng.standard_normal((2, 170, 340)), cp.Variable((340, 340))
    problem = hm.Problem(hm.Minimize(cp.sum_squares(Z)), [C @ Z == D])
    problem.solve()
    assert hm.result(problem).polished and hm.result(problem).iterations <= 4
    np.testing.assert_allclose(Z.value, np.linalg.pinv(C) @ D, atol=1e-8)
