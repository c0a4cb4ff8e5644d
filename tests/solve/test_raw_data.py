"""Verdicts on data as it comes. Every right value is a closed form, or NumPy's or Clarabel's on centred data."""

import re

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest
from scipy.optimize import nnls

import hpe_model as hm

pytestmark = pytest.mark.filterwarnings("ignore:(Solution may be inaccurate|geo_mean is being)")
ROUTES = {"method": {"method": "hpe"}, "solver": {"solver": "HPE"}}
each_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)

MINUTES, YEARS = np.arange(60.0), np.arange(1975.0, 2025)
SECONDS, READINGS = 1.7e9 + 60 * MINUTES, 20 + 0.1 * MINUTES + np.sin(MINUTES)
TREND = ((YEARS - 2000) / 25) ** 3 - (YEARS - 2000) / 25 + 0.1 * np.sin(7 * YEARS)


def least_squares(t, b, degree):
    """The least sum of squares of a polynomial fit, in a well-conditioned basis."""
    basis = np.polynomial.legendre.legvander(2 * (t - t.mean()) / np.ptp(t), degree)
    return np.linalg.lstsq(basis, b)[1][0]


LINE = least_squares(MINUTES, READINGS, 1)


def minimise(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints))


def small_slope():
    q = cp.Variable(2, nonneg=True)
    return cp.Problem(cp.Maximize(np.array([-50_000, 0.02]) @ q), [q[0] >= 1, q[1] <= 5e6]), 50_000


def small_slope_without_end():
    x = cp.Variable(2, nonneg=True)
    return minimise(10_000 * x[0] - 0.1 * x[1], x[0] >= 1), "unbounded"


def timestamps(loss=cp.sum_squares, truth=LINE):
    x = cp.Variable(2)
    return minimise(loss(x[0] * SECONDS + x[1] - READINGS), x >= -1e12), truth


def timestamps_and_dummies():
    dummies = np.eye(3)[np.arange(60) % 3]
    truth = np.linalg.lstsq(np.c_[dummies, MINUTES], READINGS)[1][0]
    return minimise(cp.sum_squares(np.c_[dummies, SECONDS] @ cp.Variable(4) - READINGS)), truth


def polynomial(degree=3):
    x = cp.Variable(degree + 1, name="coefficients")
    return minimise(cp.sum_squares(np.vander(YEARS, degree + 1) @ x - TREND)), least_squares(YEARS, TREND, degree)


def nearest_with_a_total(total=1e6, **attributes):
    x = cp.Variable(2, **attributes)
    return minimise(cp.norm1(x - (total * np.array([0.6, 0.4]) + 4)), cp.sum(x) == total), 8


def schedule(window=7200, has_objective=False, **attributes):
    """170 minutes of work."""
    lengths, t = 60 * np.array([30.0, 45, 20, 60, 15]), cp.Variable(5, **attributes)
    rules = t[0] >= 1.7e9, t[1:] >= t[:-1] + lengths[:-1], t[4] + lengths[4] <= 1.7e9 + window
    return minimise(t[4] if has_objective else 0, *rules), "infeasible"


def cone_with_one_large_entry():
    X = cp.Variable((3, 3), PSD=True)
    return minimise(cp.norm(X - np.array([[1e6, 0, 0], [0, 1, 2], [0, 2, 1]]), "fro")), 1


def correlation_of_two():
    X = cp.Variable((3, 3), symmetric=True)
    return minimise(0, X >> 0, cp.diag(X) == np.array([1e6, 1, 1]), X[1, 2] == 2), "infeasible"


def product_beyond_the_budget():
    """The largest product is 50, with half of the budget for each good."""
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    return minimise(0, 800 * x + 0.01 * y <= 40, cp.PowCone3D(x, y, 50.1**0.5, 0.5)), "infeasible"


def masses_in_single_precision():
    """Their totals differ by 2e-8. In one dimension the cost of transport is that between the cumulative sums."""
    rng, X = np.random.default_rng(0), cp.Variable((8, 8), nonneg=True)
    a, b = (rng.dirichlet(np.ones(8)).astype(np.float32).astype(float) for _ in "ab")
    assert a.sum() != b.sum()
    cost = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    return minimise(cp.vdot(cost, X), cp.sum(X, axis=1) == a, cp.sum(X, axis=0) == b), np.abs(np.cumsum(a - b)).sum()


def steep_penalty(weight=1e8):
    x = cp.Variable(3)
    return minimise(cp.sum_squares(x / 1000 - np.array([1, 0, -1])) + weight * cp.abs(cp.sum(x) - 1000)), 1 / 3


def steep_linear_penalty():
    x = cp.Variable(3, nonneg=True)
    return minimise(np.array([3, 1, 2]) @ x / 1e6 + 1e6 * cp.abs(cp.sum(x) - 1e6)), 1


SOLVED = {
    "small slope": small_slope,
    "small slope without end": small_slope_without_end,
    "timestamps": timestamps,
    "timestamps under a norm": lambda: timestamps(cp.norm2, LINE**0.5),
    "timestamps and dummies": timestamps_and_dummies,
    "cubic in years": polynomial,
    "nearest with a total": nearest_with_a_total,
    "nearest with a total, nonnegative": lambda: nearest_with_a_total(1e9, nonneg=True),
    "schedule": schedule,
    "schedule, a minute short": lambda: schedule(10_140, nonneg=True),
    "schedule with an objective": lambda: schedule(10_140, True, nonneg=True),
    "cone with one large entry": cone_with_one_large_entry,
    "correlation of two": correlation_of_two,
    "product beyond the budget": product_beyond_the_budget,
    "masses in single precision": masses_in_single_precision,
}
# These are at the edge of double precision or beyond it, so `user_limit` is a right answer too.
HARD = {
    "steep penalty": steep_penalty,
    "steeper penalty": lambda: steep_penalty(1e12),
    "steep linear penalty": steep_linear_penalty,
    "degree five in years": lambda: polynomial(5),
    "degree eight in years": lambda: polynomial(8),
    "nearest with a vast total": lambda: nearest_with_a_total(1e13, nonneg=True),
}


def assert_right(problem, truth, may_give_up=False, resolution=1e-12):
    certificate = hm.result(problem).certificate
    assert certificate.verify()
    if isinstance(certificate, hm.Certificate) and not isinstance(truth, str):
        sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
        assert sense * (certificate.bound() - truth) <= 1e-6 * abs(truth)
    if may_give_up and problem.status == "user_limit":
        return
    if may_give_up and problem.status == "optimal_inaccurate":
        assert problem.value == pytest.approx(truth, rel=1e-3)
        return
    if isinstance(truth, str):
        assert problem.status == truth
    else:
        assert (problem.status, problem.value) == ("optimal", pytest.approx(truth, rel=3e-5, abs=resolution))


@each_route
@pytest.mark.parametrize("polish", [None, False])
@pytest.mark.parametrize("name", SOLVED)
def test_it_is_solved_soon(name, polish, route):
    problem, truth = SOLVED[name]()
    problem.solve(**route, polish=polish, max_iter=1000)
    assert_right(problem, truth)


@pytest.mark.parametrize(
    "options",
    [*ROUTES.values(), *({"method": "hpe", "algorithm": name} for name in ("admm", "exact-bd", "tseng-bd"))],
    ids=str,
)
@pytest.mark.parametrize("name", SOLVED | HARD)
def test_no_method_is_misled(name, options):
    problem, truth = (SOLVED | HARD)[name]()
    problem.solve(**options, max_iter=500)
    # Floats whose sum rounds to 1e13 may miss it by half its spacing, and the objective is then off by as much.
    assert_right(problem, truth, may_give_up=True, resolution=np.spacing(1e13) / 2 if "vast total" in name else 1e-12)


def test_a_steep_penalty_is_solved():
    problem, truth = steep_penalty()
    problem.solve(method="hpe")
    assert_right(problem, truth)


@each_route
def test_beyond_double_precision_it_ends_soon_and_names_the_column(route):
    problem, _ = polynomial(8)
    with pytest.warns(UserWarning, match=r"centre or rescale the column of entry \d of coefficients"):
        problem.solve(**route)
    assert (problem.status, hm.result(problem).iterations < 5000) == ("user_limit", True)


@pytest.mark.parametrize("degree", [4, 6])
def test_interpolation_is_never_called_infeasible(degree):
    """A Vandermonde matrix of distinct years is regular."""
    V, values = np.vander(2020.0 + np.arange(degree + 1)), np.array([1.0, 3, 2, 5, 4, 7, 1])[: degree + 1]
    problem = minimise(0, V @ cp.Variable(degree + 1) == values)
    problem.solve(method="hpe", max_iter=1000)
    assert problem.status != "infeasible"


@pytest.mark.parametrize("intercept", [np.ones((3000, 1)), np.eye(3)[np.arange(3000) % 3]], ids=["ones", "dummies"])
@pytest.mark.parametrize("algorithm", ["auto", "exact-bd"])
def test_timestamps_among_many_columns(intercept, algorithm):
    rng, k = np.random.default_rng(0), np.arange(3000.0)
    A = rng.standard_normal((3000, 200))
    b, raw = A[:, 0] + 0.002 * k + rng.standard_normal(3000), np.c_[A, 1.7e9 + k, intercept]
    problem = minimise(cp.sum_squares(raw @ cp.Variable(raw.shape[1]) - b))
    problem.solve(method="hpe", algorithm=algorithm)
    assert_right(problem, np.linalg.lstsq(np.c_[A, k, intercept], b)[1][0])


def test_timestamps_under_a_custom_atom():
    problem, truth = timestamps(hm.atom(value=lambda u: u @ u, prox=lambda v, t: v / (1 + 2 * t)))
    problem.solve(method="hpe")
    assert_right(problem, truth)


def test_timestamps_in_a_game():
    """The maximum of ⟨r, v⟩ − ‖v‖²/4 is ‖r‖²."""
    x, v = cp.Variable(2), cp.Variable(60)
    problem = hm.SaddleProblem(hm.inner(x[0] * SECONDS + x[1] - READINGS, v) - cp.sum_squares(v) / 4, [x], [v])
    assert (problem.solve(), problem.status) == (pytest.approx(LINE, rel=3e-5), "optimal")


@pytest.mark.parametrize("options", [{"textbook": True}, {"textbook": True, "algorithm": "fista"}], ids=str)
def test_timestamps_in_a_textbook_run(options):
    problem = minimise(cp.sum_squares(np.c_[SECONDS, np.ones(60)] @ cp.Variable(2) - READINGS))
    problem.solve(method="hpe", max_iter=50, **options)
    assert_right(problem, LINE, may_give_up=True)


def test_timestamps_on_dask():
    matrix = da.from_array(np.c_[SECONDS, np.ones(60)], chunks=(30, 2))
    problem = minimise(cp.sum_squares(hm.apply(matrix, cp.Variable(2, name="x")) - READINGS))
    with dask.config.set(scheduler="synchronous"):
        problem.solve(method="hpe", max_iter=40)
        assert_right(problem, LINE, may_give_up=True)
    assert problem.status == "optimal" or re.search(r"centre .*entry \d of x", hm.result(problem).advice)


@each_route
@pytest.mark.parametrize("cap", [-1e-20, 1e-20, 1e-14, 1e-12])
def test_a_cap_that_is_zero_but_for_rounding(cap, route):
    returns = 0.01 * np.random.default_rng(0).standard_normal((60, 5)) + 5e-4
    w, level, excess = cp.Variable(5), cp.Variable(), cp.Variable(60)
    holdings = w >= -0.2, w <= 10, cp.sum(w) >= -1, cp.sum(w) <= 1
    risk = excess >= 0, returns @ w + level + excess >= 0, level + cp.sum(excess) / 3 <= cap
    problem = minimise(-returns.mean(axis=0) @ w, *holdings, *risk)
    assert (problem.solve(**route, max_iter=500), problem.status) == (pytest.approx(0, abs=1e-11), "optimal")


def prohibitive_costs():
    rng = np.random.default_rng(1)
    returns = 0.015 * rng.standard_normal((250, 10)) + 0.01 * rng.standard_normal((250, 1)) + 1e-3
    mean, costs = returns.mean(axis=0), np.zeros(10)
    costs[np.argsort(mean)[-2:]] = 0.2, 0.5
    y, scale, shortfall = cp.Variable(10), cp.Variable(), cp.Variable(250, nonneg=True)
    rules = (returns - mean) @ y >= -shortfall, y >= 0, y <= scale, cp.sum(y) == scale
    gain = mean @ y - cp.norm1(cp.multiply(costs, y - scale / 10)) >= 1e-3
    return minimise(cp.norm(shortfall), *rules, gain)


def risk_budget():
    rng = np.random.default_rng(3)
    returns = 0.008 * rng.standard_t(4, (600, 1)) * rng.uniform(0.5, 1.5, 20) + 0.012 * rng.standard_t(4, (600, 20))
    odds = np.exp(-60 * np.clip(returns[:, 0], -0.12, 0.12) + 2 * rng.standard_normal(600))
    w, edge = cp.Variable(20), cp.Variable()
    return minimise(edge + odds / odds.sum() @ cp.pos(-returns @ w - edge) / 0.05, cp.sum(cp.log(w)) / 20 >= 0)


def kalman_smoother():
    seen = 1 + 0.05 * np.arange(200) + 0.3 * np.random.default_rng(0).standard_t(2, 200)
    X, A = cp.Variable((2, 200)), np.array([[1, 0.1], [0, 1]])
    return minimise(1e10 * cp.sum_squares(X[:, 1:] - A @ X[:, :-1]) + cp.sum(cp.huber((X[0] - seen) / 0.3, 1.5)))


@each_route
@pytest.mark.parametrize("model", [prohibitive_costs, risk_budget, kalman_smoother])
def test_a_small_model_does_not_crawl(model, route):
    problem = model()
    problem.solve(**route, max_iter=500)
    assert_right(problem, model().solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11))


@pytest.mark.parametrize("seed", [8, 11, 25])
def test_rows_of_zeros_do_not_mislead_the_choice_of_a_basis(seed):
    """Five independent rows in six unknowns can all be met, so the optimum is zero."""
    rng, x = np.random.default_rng(seed), cp.Variable(6)
    A = rng.normal(size=(7, 6))
    A[:, 1] = A[:, 0] + 1e-4 * rng.normal(size=7)
    kept = cp.multiply(cp.Parameter(7, value=[1, 1, 0, 1, 1, 0, 1]), A @ x - rng.normal(size=7))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(kept))))
    assert problem.solve(method="hpe") == pytest.approx(0, abs=1e-9) and problem.status == "optimal"


@pytest.mark.parametrize("total", [5e12, 2e13, 3e13])
def test_an_optimum_that_is_told_from_zero_is_not_proven_as_one(total):
    problem, truth = nearest_with_a_total(total, nonneg=True)
    problem.solve(solver="HPE", max_iter=500)
    assert problem.status != "optimal" or problem.value == pytest.approx(truth, rel=3e-5)


@each_route
@pytest.mark.parametrize("degree", [16, 20, 30])
def test_nonnegative_least_squares_on_dependent_columns(degree, route):
    t, x = np.linspace(0, 1, 200), cp.Variable(degree)
    A, b = np.vander(t, degree), np.exp(t) + 0.05 * np.random.default_rng(0).standard_normal(200)
    problem = minimise(cp.sum_squares(A @ x - b), x >= 0)
    problem.solve(**route, max_iter=2000)
    assert_right(problem, nnls(A, b)[1] ** 2)
