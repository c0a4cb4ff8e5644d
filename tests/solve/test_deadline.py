"""The time limit holds during set-up. The clock here is a counter, so each place that reads it gets its turn."""

import itertools
import pickle
import time

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from hpe_solvers.linalg import deadline

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
A = np.random.default_rng(0).standard_normal((30, 8))
MODELS = {
    "lasso": lambda x: cp.Problem(
        cp.Minimize(cp.sum_squares(A @ x - 1) + cp.Parameter(value=1.0, pos=True) * cp.norm1(x))
    ),
    "linear program": lambda x: cp.Problem(cp.Maximize(cp.sum(x)), [A @ x <= 1, x >= -1, x <= 2]),
    "logarithms": lambda x: cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [np.abs(A) @ x <= 1]),
    "infeasible": lambda x: cp.Problem(cp.Minimize(cp.norm(x)), [np.abs(A) @ x <= 1, x >= 1]),
}


def late_from(monkeypatch, reading):
    """The clock jumps by a day at that reading."""
    readings = itertools.count()
    monkeypatch.setattr(deadline, "GRACE", -np.inf)
    monkeypatch.setattr(deadline, "perf_counter", lambda: time.perf_counter() + 86_400 * (next(readings) >= reading))


@pytest.mark.parametrize("options", [{"method": "hpe"}, {"solver": "HPE"}, {"method": "hpe", "algorithm": "exact-bd"}])
@pytest.mark.parametrize("name", MODELS)
def test_wherever_time_runs_out_the_result_is_true_and_the_next_solve_is_right(name, options, monkeypatch):
    expected, steps = MODELS[name](cp.Variable(8)), []
    expected.solve(solver="CLARABEL")
    for reading in (0, 2, 3, 4, 5, 6, 8, 12):
        problem = MODELS[name](cp.Variable(8))
        with monkeypatch.context() as patch:
            late_from(patch, reading)
            problem.solve(**options, time_limit=1000)
        result = pickle.loads(pickle.dumps(hm.result(problem)))
        assert problem.status in ("user_limit", expected.status) and result.certificate.verify()
        assert problem.status != "user_limit" or "time_limit" in str(result)
        steps.append(result.iterations)
        assert problem.solve(**options) == pytest.approx(expected.value, rel=1e-4)
    assert steps[0] == 0


def test_the_start_is_the_point_of_a_solve_that_takes_no_step(monkeypatch):
    problem = MODELS["lasso"](x := cp.Variable(8, value=np.ones(8)))
    late_from(monkeypatch, 0)
    with pytest.warns(UserWarning, match="during set-up"):
        value = problem.solve(method="hpe", time_limit=1000, requires_grad=True)
    np.testing.assert_array_equal(x.value, np.ones(8))
    assert value == pytest.approx(np.sum((A.sum(axis=1) - 1) ** 2) + 8) and "no iteration" in str(hm.result(problem))
