"""The solvers of ADMM's y-step against NumPy's, and the choice among them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_solvers.linear import Dense, Selection, Sparse
from hpe_solvers.linear.factors import best_factoring
from hpe_solvers.linear.least_squares import LeastSquares, Rows
from hpe_solvers.linear.matrices import dense
from hpe_solvers.linear.spectrum import largest_eigenvalue
from hpe_solvers.linear.systems import Augmented, NormalEquations, Woodbury


def path(n):
    return sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return matrix[order][:, order]


def arrow(n):
    matrix = path(n).tolil()
    matrix[0, 2:], matrix[2:, 0], matrix[0, 0] = 0.01, 0.01, 100
    return matrix.tocsr()


@pytest.mark.parametrize("kind", [NormalEquations, Woodbury, Augmented])
def test_least_squares_for_changing_weights_and_targets(kind):
    rng, n = np.random.default_rng(0), 9
    fixed = Rows(Dense(rng.standard_normal((4, 3)), np.array([7, 1, 4]), n), rng.random(4), rng.standard_normal(4))
    maps = [
        Selection(rng.permutation(n), n, rng.uniform(1, 2, n)),
        Sparse(sp.random_array((5, n), density=0.3, rng=rng)),
    ]
    hessians = [] if kind is Woodbury else [path(n)]
    slope, weights = rng.standard_normal(n), [rng.random(K.shape[0]) for K in maps]
    solver = kind(LeastSquares(slope, hessians, [fixed, *map(Rows, maps, weights)]))
    matrix = np.vstack([dense(K.matrix()) for K in (fixed.K, *maps)])
    for changed in (weights, [3 * part for part in weights], [part**2 for part in weights]):
        targets = [rng.standard_normal(K.shape[0]) for K in maps]
        solver.factor(changed)
        y, images = solver.solve(targets)
        weighted = matrix.T * np.concatenate([fixed.weights, *changed])
        normal = weighted @ matrix + sum(map(dense, hessians))
        np.testing.assert_allclose(
            y, np.linalg.solve(normal, weighted @ np.concatenate([fixed.target, *targets]) - slope)
        )
        np.testing.assert_allclose(np.concatenate(images), matrix[4:] @ y, atol=1e-10)


@pytest.mark.parametrize(
    ("matrix", "name"),
    [
        (sp.diags_array(np.arange(1.0, 50), format="csr"), "diagonal"),
        (path(30).toarray(), "dense Cholesky"),
        (path(2000), "banded Cholesky"),
        (shuffled(path(2000)), "banded Cholesky"),
        (arrow(2000), "sparse LDLᵀ"),
    ],
)
def test_factorisation_follows_the_pattern(matrix, name):
    factoring, rhs = best_factoring(matrix), np.random.default_rng(0).standard_normal(matrix.shape[0])
    assert factoring.name == name
    for multiple in (1, 5):
        np.testing.assert_allclose(multiple * matrix @ factoring(multiple * matrix)(rhs), rhs, atol=1e-9)


@pytest.mark.parametrize("n", [1, 2, 40, 1000])
def test_largest_eigenvalue_is_a_slight_overestimate(n):
    true = 2.1 + 2 * np.cos(np.pi / (n + 1))
    assert true <= largest_eigenvalue(path(n).dot, n) <= 1.04 * true


def lasso(A):
    x = cp.Variable(A.shape[1])
    return hm.Problem(hm.Minimize(hm.sum_squares(A @ x - np.cos(np.arange(A.shape[0]))) + 0.5 * hm.norm1(x)))


@pytest.mark.parametrize(("shape", "form"), [((600, 40), "the normal equations"), ((40, 600), "Woodbury's identity")])
def test_auto_factors_the_smaller_side(shape, form):
    text = hm.explain(lasso(np.random.default_rng(0).standard_normal(shape)))
    assert "Method: admm" in text
    assert f"y-step: dense Cholesky on {form}" in text


def test_auto_spares_a_factorisation_that_fills_in():
    problem = lasso(sp.random_array((3000, 6000), density=0.002, rng=np.random.default_rng(0)))
    assert "Method: fista\n  ADMM's factorisations would cost more" in hm.explain(problem)
    problem.solve(tol=1e-3)
    assert (problem.status, hm.result(problem).algorithm) == ("optimal", "fista")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_admm_takes_over_from_a_long_run():
    problem = lasso(sp.random_array((1000, 1000), density=0.006, rng=np.random.default_rng(0)))
    assert "Method: fista" in hm.explain(problem)
    expected = problem.solve(solver="CLARABEL")
    assert problem.solve(tol=0, max_iter=2800, warm_start=False) == pytest.approx(expected, rel=1e-6)
    assert hm.result(problem).algorithm == "admm"
    assert hm.result(problem).ergodic.verify()
