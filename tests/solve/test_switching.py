"""Which engines run, what the result says of them, and the options that watch or end a run."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_solvers.certify.optimality import Criterion
from hpe_solvers.engines.forecast import Forecast
from hpe_solvers.engines.interior.engine import InteriorPoint
from hpe_solvers.engines.splitting.splits.coordinates import CoordinateSplit
from hpe_solvers.engines.splitting.tuning import working_set

each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
PAPER = ("admm", "exact-bd", "tseng-bd")


def by_clarabel(problem):
    return cp.Problem(problem.objective, problem.constraints).solve("CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10)


def lasso(m=60, n=100):
    rng, x = np.random.default_rng(0), cp.Variable(n)
    A = rng.standard_normal((m, n))
    b = A[:, :5].sum(axis=1) + 0.1 * rng.standard_normal(m)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + 0.1 * m * cp.norm1(x))), x, A, b


def linear_program():
    rng, x = np.random.default_rng(0), cp.Variable(30, nonneg=True)
    A = rng.random((10, 30))
    return cp.Problem(cp.Minimize(rng.random(30) @ x), [A @ x >= 1]), x


SECOND_BLOCKS = {
    "l1": hm.norm1,
    "l2": hm.norm2,
    "box": lambda s: hm.indicator([hm.abs(s) <= 0.3]),
    "squares": hm.sum_squares,
}


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("g", SECOND_BLOCKS)
def test_two_blocks_are_polished_without_the_interior_point_method(g, n):
    rng, y, s = np.random.default_rng(n), hm.Variable(n), hm.Variable(n // 2)
    C, b = rng.standard_normal((n // 2, n)) / n**0.5, rng.standard_normal(n)
    f, tie = 0.5 * hm.sum_squares(y - b), C @ y - s == 0
    problem = hm.TwoBlockProblem(f, SECOND_BLOCKS[g](s), tie)
    value, result = problem.solve(), hm.result(problem)
    assert result.algorithm in PAPER and result.polished and result.newton_steps == 0
    assert value == pytest.approx(by_clarabel(problem), rel=1e-7)


def test_a_result_says_when_the_interior_point_method_was_the_rescue():
    """Splitting is slow to reach a solution that is so far from the data."""
    y, s = hm.Variable(3), hm.Variable(3)
    problem = hm.TwoBlockProblem(hm.sum(y), hm.indicator(hm.sum(hm.power(s, -3)) <= 3e-9), y - s == 0)
    value, result = problem.solve(), hm.result(problem)
    assert result.algorithm in PAPER and result.newton_steps > 0 and "rescue" in str(result)
    assert value == pytest.approx(3000, rel=1e-6)


def test_total_variation_in_two_blocks_is_solved_by_its_prox():
    n = 300
    y, s, b = cp.Variable(n), cp.Variable(n - 1), np.repeat([0.0, 2.0], n // 2)
    D = sp.csr_array(np.diff(np.eye(n), axis=0))
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(y - b) + cp.norm1(s)), [D @ y - s == 0])
    assert problem.solve(method="hpe") == pytest.approx(2 - 2 / n, rel=1e-8)
    assert hm.result(problem).newton_steps == 0


@pytest.mark.parametrize("by_newton", [False, True])
def test_a_large_lasso_is_polished_on_its_support(monkeypatch, by_newton):
    if by_newton:  # as if splitting were slow
        monkeypatch.setattr(working_set, "SET_UP", np.inf)
        monkeypatch.setattr(CoordinateSplit, "of", lambda *_: None)
        monkeypatch.setattr(Forecast, "remaining", lambda *_: np.inf)
    problem, x, A, b = lasso(600, 3000)
    problem.solve(method="hpe")
    assert hm.result(problem).polished and (hm.result(problem).finishing_steps > 0) == by_newton
    support, correlations = x.value != 0, A.T @ (b - A @ x.value)
    np.testing.assert_allclose(correlations[support], 60 * np.sign(x.value[support]), rtol=1e-9)
    assert np.abs(correlations[~support]).max() < 60


def test_a_nearby_problem_is_solved_by_newtons_method_alone():
    x, target = cp.Variable(5), cp.Parameter(5, value=np.arange(5.0))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.sum(x) == 4.5, x >= 0])
    problem.solve(method="hpe")
    assert not hm.result(problem).warm_started
    target.value = np.array([0, 1, 2, 3, 4.3])
    problem.solve(method="hpe")
    result = hm.result(problem)
    assert result.warm_started and "warm start" in str(result) and pickle.loads(pickle.dumps(result)).warm_started
    assert result.algorithm == "newton" and result.iterations == result.finishing_steps <= 3
    np.testing.assert_allclose(x.value, [0, 0, 0.4, 1.4, 2.7], atol=1e-9)


def test_a_guess_does_not_keep_a_linear_program_from_its_engine():
    problem, x = linear_program()
    problem.solve(method="hpe")
    cold, x.value = hm.result(problem).iterations, np.full(30, 5.0)
    problem.solve(method="hpe")
    assert hm.result(problem).iterations <= cold


@each_route
@pytest.mark.parametrize("model", [lasso, linear_program])
def test_watching_a_run_changes_no_iterate(model, route, capsys):
    runs = []
    for options in ({}, {"callback": lambda record: None}, {"verbose": True}):
        problem, x, *_ = model()
        problem.solve(**route, **options)
        runs.append([x.value.tolist(), [(each.iteration, each.objective) for each in hm.result(problem).history]])
    assert runs[0] == runs[1] == runs[2]
    assert len(runs[0][1]) >= 6 and "gap" in capsys.readouterr().out


@each_route
def test_a_callback_reads_the_present_values(route):
    (problem, x), seen = linear_program(), []
    costs = problem.objective.expr.args[0].value
    problem.solve(**route, callback=lambda record: seen.append((record, costs @ record[x])))
    assert [value for _, value in seen] == pytest.approx([record.objective for record, _ in seen])
    with pytest.raises(ValueError, match="only inside the callback"):
        seen[0][0][x]
    with pytest.raises(KeyError, match="not a variable of the problem"):
        problem.solve(**route, callback=lambda record: record[cp.Variable()])


@each_route
@pytest.mark.parametrize("model", [lasso, linear_program])
def test_a_callback_stops_a_run_as_a_limit_does(model, route):
    (problem, x, *_), seen = model(), []

    def stop(record):
        seen.append(record.iteration)
        if record.iteration >= 3:
            raise StopIteration

    with pytest.warns(UserWarning, match="the callback raised StopIteration"):
        problem.solve(**route, callback=stop)
    assert problem.status == "user_limit" and hm.result(problem).iterations == seen[-1] == 3
    assert np.isfinite(x.value).all()


@each_route
@pytest.mark.parametrize("model", [lasso, linear_program])
@pytest.mark.parametrize("gap", [1e-1, 1e-7])
def test_a_run_stops_once_its_gap_is_proven(model, gap, route):
    problem, *_ = model()
    value, result = problem.solve(**route, gap=gap), hm.result(problem)
    assert result.status == "optimal" and hm.check(problem)
    assert abs(result.certificate.objective - result.certificate.bound()) <= gap
    assert abs(value - by_clarabel(problem)) <= gap + 1e-8
    problem.solve(**route, warm_start=False)
    assert gap < 1e-3 or result.iterations < hm.result(problem).iterations


def test_a_gap_that_cannot_be_proven_is_not_optimal():
    problem, *_ = lasso()
    with pytest.warns(UserWarning, match="gap"):
        problem.solve(method="hpe", gap=1e-18, max_iter=2000)
    assert problem.status != "optimal"


@pytest.mark.parametrize("options", [{"gap": 0}, {"gap": "1"}, {"gap": 1, "tol": 0}, {"gap": 1, "polish": True}])
def test_a_bad_gap_is_refused(options):
    with pytest.raises(ValueError, match="The option gap"):
        lasso()[0].solve(method="hpe", **options)


def test_a_gap_bounds_the_users_own_objective_on_the_cone_route():
    rng, x = np.random.default_rng(0), cp.Variable(10)
    residuals = cp.max(cp.abs(rng.standard_normal((40, 10)) @ x - rng.standard_normal(40)))
    best = 1e4 * cp.Problem(cp.Minimize(residuals)).solve("CLARABEL") ** 2
    problem = cp.Problem(cp.Minimize(1e4 * cp.square(residuals)))
    assert problem.solve(solver="HPE", algorithm="admm", gap=0.1) == pytest.approx(best, abs=0.1)
    assert problem.status == "optimal" and hm.check(problem)


@each_route
def test_a_gap_is_refused_for_a_geometric_program(route):
    x = cp.Variable(pos=True)
    with pytest.raises(ValueError, match="logarithm"):
        cp.Problem(cp.Minimize(x + 1 / x)).solve(**route, gp=True, gap=0.1)


def test_a_callback_watches_and_stops_a_bisection():
    x, y, seen = cp.Variable(), cp.Variable(pos=True), []
    problem = cp.Problem(cp.Minimize(-cp.sqrt(x) / y), [cp.exp(x) <= y])

    def stop(record):
        seen.append(record[x])
        if len(seen) == 30:
            raise StopIteration

    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(method="hpe", qcp=True, callback=stop)
    assert problem.status == "user_limit" and len(seen) == 30
    with pytest.raises(ValueError, match="Use eps"):
        problem.solve(method="hpe", qcp=True, gap=0.1)


def test_a_diagnosis_notices_a_changed_parameter():
    x, limit = cp.Variable(3), cp.Parameter(value=1.0)
    (problem := hm.Problem(cp.Minimize(cp.sum_squares(x - 2)), [cp.sum(x) <= limit])).solve()
    limit.value = 50.0
    with pytest.raises(ValueError, match="A parameter has changed"):
        hm.diagnose(problem)


def test_a_matrix_that_overflows_does_not_end_a_diagnosis():
    S = cp.Variable((3, 3), PSD=True)
    (problem := hm.Problem(cp.Maximize(S[0, 1]), [S[2, 2] <= 1])).solve()
    assert hm.diagnose(problem).direction[S][0, 1] > 0


def test_rescalings_that_gain_nothing_beside_a_nearly_optimal_point_end(monkeypatch):
    """The test is made to reject every point, and each stall to ask for another scale."""
    assess, attempts = Criterion.assess, []
    monkeypatch.setattr(Criterion, "assess", lambda *given, **named: assess(*given, **named)._replace(error=0.01))
    monkeypatch.setattr(InteriorPoint, "rescaled", lambda engine: attempts.append(engine) or engine.program)
    rng, x = np.random.default_rng(0), cp.Variable(6)
    problem = hm.Problem(hm.Minimize(rng.random(6) @ x), [rng.random((4, 6)) @ x >= 1, x >= 0])
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(max_iter=3000)
    assert len(attempts) == 1
