"""Coordinate descent on a working set: its answers, by their optimality conditions, and the work that it takes."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import hpe_model as hm
from hpe_solvers.engines.splitting.splits.coordinates import Columns
from hpe_solvers.linalg.maps import Dense

NAME = "coordinate-descent"
LOSSES = {
    "square": (lambda u: cp.sum_squares(u) / 2, lambda u: u),
    "logistic": (lambda u: cp.sum(cp.logistic(u)), expit),
    "squared hinge": (lambda u: cp.sum_squares(cp.pos(u)) / 2, lambda u: np.maximum(u, 0)),
}


def design(is_sparse, seed=0):
    """Columns of different sizes, one of them zero."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((400, 1500))
    if is_sparse:
        A = sp.random_array((2000, 4000), density=0.003, random_state=rng, data_sampler=rng.standard_normal)
    sizes = 10 ** rng.uniform(-0.5, 0.5, A.shape[1]) * (np.arange(A.shape[1]) != 7)
    A = (A @ sp.diags_array(sizes)).tocsr() if is_sparse else A * sizes
    return A, A @ (rng.standard_normal(A.shape[1]) * (rng.random(A.shape[1]) < 0.02)) + rng.standard_normal(A.shape[0])


def assert_optimal(y, gradient, penalty, lower=-np.inf, upper=np.inf):
    """A solution is a fixed point of the proximal gradient step."""
    v = y - gradient
    moved = np.clip(v - np.clip(v, -penalty, penalty), lower, upper)
    assert np.abs(moved - y).max() <= 1e-6 * np.max(penalty)
    assert 0 < np.count_nonzero(y) < len(y) / 2


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_smooth_loss_with_an_l1_norm(loss, is_sparse):
    (A, b), (value, slope) = design(is_sparse), LOSSES[loss]
    x, penalty = cp.Variable(A.shape[1]), 0.2 * np.abs(A.T @ slope(-b)).max()
    problem = hm.Problem(hm.Minimize(value(A @ x - b) + penalty * cp.norm1(x)))
    problem.solve()
    result = hm.result(problem)
    assert (result.status, result.algorithm, result.polished) == ("optimal", NAME, True)
    assert result.iterations < 20
    assert_optimal(x.value, A.T @ slope(A @ x.value - b), penalty)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_bounds_a_ridge_and_a_linear_term_join_the_norm(is_sparse):
    A, b = design(is_sparse)
    x, penalty = cp.Variable(A.shape[1]), 0.05 * np.abs(A.T @ b).max()
    objective = cp.sum_squares(A @ x - b) / 2 + penalty * cp.norm1(x) + 3 * cp.sum_squares(x - 0.01) + cp.sum(x)
    problem = hm.Problem(hm.Minimize(objective), [x >= -0.1, x <= 0.3])
    problem.solve()
    assert hm.result(problem).algorithm == NAME
    assert (x.value.min(), x.value.max()) == (-0.1, 0.3)
    gradient = A.T @ (A @ x.value - b) + 6 * (x.value - 0.01) + 1
    assert_optimal(x.value, gradient, penalty, -0.1, 0.3)
    lower, upper = (limit.dual_value for limit in problem.constraints)
    inside = x.value != 0
    np.testing.assert_allclose((gradient + penalty * np.sign(x.value) + upper - lower)[inside], 0, atol=1e-5)


def test_weights_inside_the_norm_and_a_free_intercept():
    A, b = design(False)
    x, intercept = cp.Variable(A.shape[1]), cp.Variable()
    weights = 0.1 * np.abs(A.T @ b).max() * np.linspace(1, 2, A.shape[1])
    misfit = cp.sum_squares(A @ x + intercept - b) / 2
    problem = hm.Problem(hm.Minimize(misfit + cp.norm1(cp.multiply(-weights, x))))
    problem.solve()
    residual = A @ x.value + intercept.value - b
    assert hm.result(problem).algorithm == NAME
    assert abs(residual.sum()) < 1e-6
    assert_optimal(x.value, A.T @ residual, weights)


def test_a_path_copies_each_column_once_and_takes_few_steps(monkeypatch):
    (A, b), copied, on = design(False), [], Dense.on
    monkeypatch.setattr(Dense, "on", lambda K, kept: copied.extend(kept.tolist()) or on(K, kept))
    x, penalty = cp.Variable(A.shape[1]), cp.Parameter(nonneg=True)
    problem = hm.Problem(hm.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty * cp.norm1(x)))
    for penalty.value in np.abs(A.T @ b).max() * np.geomspace(0.5, 0.1, 8):
        problem.solve()
        assert_optimal(x.value, A.T @ (A @ x.value - b), penalty.value)
        assert hm.result(problem).iterations < 8
    assert 0 < len(copied) == len(set(copied)) < A.shape[1] / 4


def test_another_method_takes_over_on_strongly_correlated_columns():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((400, 1500)) + 5 * rng.standard_normal((400, 1))
    b, x = rng.standard_normal(400), cp.Variable(1500)
    problem = hm.Problem(hm.Minimize(cp.sum_squares(A @ x - b) / 2 + 3 * cp.norm1(x)))
    assert f"Method: {NAME}" in hm.explain(problem)
    problem.solve()
    assert problem.status == "optimal"
    assert hm.result(problem).algorithm != NAME
    assert np.abs(A.T @ (A @ x.value - b)).max() == pytest.approx(3, rel=1e-3)


def test_a_cost_that_outweighs_the_norm_of_an_unread_entry_is_unbounded():
    A, b = design(False)
    x = cp.Variable(A.shape[1])
    problem = hm.Problem(hm.Minimize(cp.sum_squares(A @ x - b) + 500 * cp.norm1(x) - 600 * x[7]))
    assert f"Method: {NAME}" in hm.explain(problem)
    problem.solve()
    assert problem.status == "unbounded"


def test_columns_are_stored_whole_where_a_block_reads_only_some():
    entries = np.arange(6.0).reshape(2, 3)
    columns = Columns(Dense(entries, np.array([4, 0, 2]), 5))
    for chosen in ([2], [0, 1, 2], [4]):
        places = columns.places(np.array(chosen))
        np.testing.assert_array_equal(columns.stored[places].T, columns.K.matrix()[:, chosen])


def test_it_can_be_asked_for_on_a_small_model():
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((30, 20)), rng.standard_normal(30), cp.Variable(20)
    penalty = 0.6 * np.abs(A.T @ b).max()
    problem = hm.Problem(hm.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty * cp.norm1(x)))
    for _ in range(2):
        problem.solve(algorithm=NAME, tol=1e-9)
        assert (problem.status, hm.result(problem).algorithm) == ("optimal", NAME)
        assert_optimal(x.value, A.T @ (A @ x.value - b), penalty)


@pytest.mark.parametrize(("weight", "angle", "power"), [(0, 1, 2), (1, 1e-4, 2), (1, 1, 1)])
def test_where_it_does_not_apply_another_method_runs_under_its_own_name(weight, angle, power):
    rng, x = np.random.default_rng(0), cp.Variable(15)
    A, b = rng.standard_normal((40, 15)), rng.standard_normal(40)
    A[:, 1] = A[:, 0] + angle * A[:, 1]
    loss = cp.sum_squares if power == 2 else cp.norm1
    problem = cp.Problem(cp.Minimize(loss(A @ x - b) + weight * cp.norm1(x)))
    truth = problem.solve("CLARABEL")
    assert problem.solve(method="hpe", algorithm=NAME, warm_start=False) == pytest.approx(truth, rel=1e-4)
    assert problem.status == "optimal" and hm.result(problem).algorithm in ("admm", "fista")


def test_a_run_on_a_dask_array_is_not_called_coordinate_descent():
    rng, x = np.random.default_rng(0), cp.Variable(15)
    A, b = da.from_array(rng.standard_normal((40, 15)), chunks=(20, 15)), rng.standard_normal(40)
    problem = hm.Problem(hm.Minimize(cp.sum_squares(hm.apply(A, x) - b) + cp.norm1(x)))
    problem.solve(algorithm=NAME)
    assert (problem.status, hm.result(problem).algorithm) == ("optimal", "admm")
