"""Ordinary models that invite a wrong verdict. Each right value is a closed form, or Clarabel's."""

import re
from math import factorial

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import expm

import hpe_model as hm

pytestmark = pytest.mark.filterwarnings("ignore")
VERDICTS = ("optimal", "infeasible", "unbounded")
PENDULUM = np.array([[0, 1], [9.81, -0.1]])  # upright: an eigenvalue of +3.08


@pytest.fixture(params=[{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
def solve(request):
    return lambda problem, **options: problem.solve(**request.param, **options)


def solved(problem, truth):
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(truth, rel=1e-4, abs=0)


def not_wrong(problem, truth):
    if problem.status in VERDICTS:
        solved(problem, truth)


# A violation as large as the constraint's own constant may be small beside the point.


def lyapunov(A, margin):
    """Feasible, for any margin > 0, exactly if every eigenvalue of A has a negative real part."""
    X, identity = cp.Variable(A.shape, symmetric=True), np.eye(len(A))
    return cp.Problem(cp.Minimize(0), [X >> margin * identity, A.T @ X + X @ A << -margin * identity])


@pytest.mark.parametrize("margin", [1e-5, 1e-6])
def test_unstable_system_is_not_certified_stable(solve, margin):
    A = np.random.default_rng(0).standard_normal((4, 4))
    A -= (np.linalg.eigvals(A).real.max() - 0.1) * np.eye(4)
    problem = lyapunov(A, margin)
    solve(problem)
    assert problem.status.startswith("infeasible")


def test_upright_pendulum_is_not_certified_stable(solve):
    problem = lyapunov(PENDULUM, 1e-6)
    solve(problem)
    assert problem.status.startswith("infeasible")


# A small objective is not an optimum of zero.


def test_exponential_utility_of_a_portfolio(solve):
    returns = 1.03 + 0.1 * np.random.default_rng(0).normal(size=(50, 4)) * [0.05, 0.5, 1, 2]
    best, x = cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True)
    cp.Problem(cp.Minimize(cp.log_sum_exp(-returns @ best)), [cp.sum(best) == 40]).solve(solver="CLARABEL")
    problem = cp.Problem(cp.Maximize(-cp.mean(cp.exp(-returns @ x))), [cp.sum(x) == 40])
    solve(problem)
    if problem.status in VERDICTS:
        assert x.value / 40 == pytest.approx(best.value / 40, abs=0.01)


def test_power_utility_of_consumption_in_dollars(solve):
    discounts, c = 0.9 ** np.arange(5), cp.Variable(5)
    best = 1e5 * discounts**0.25 / np.sum(discounts**0.25)
    problem = cp.Problem(cp.Maximize(-discounts @ cp.power(c, -3) / 3), [cp.sum(c) <= 1e5])
    solve(problem)
    not_wrong(problem, -discounts @ best**-3 / 3)


def test_a_power_law_whose_optimum_is_one(solve):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(1e5**2.3 * cp.power(x, -2.3)), [x <= 1e5])
    solve(problem)
    not_wrong(problem, 1.0)


# A tiny stationarity residual may hide a better point that is far away.


def test_a_local_minimum_of_a_polynomial_is_not_called_optimal(solve, order=5):
    """The moments of a point mass at 7.85 are feasible and give -91.5. The other valley gives only -21.0."""
    quartic, y = np.poly([0.5, 2, 6, 9]), cp.Variable(2 * order + 1)
    powers = np.add.outer(range(order + 1), range(order + 1))
    inner = powers[:-1, :-1]
    limits = [y[0] == 1, y[powers] >> 0, 10 * y[inner + 1] - y[inner + 2] >> 0]
    problem = cp.Problem(cp.Minimize(quartic[::-1] @ y[:5]), limits)
    value, best = solve(problem), np.polyval(quartic, np.roots(np.polyder(quartic))).min()
    assert problem.status != "optimal" or value == pytest.approx(best, rel=1e-3)


# A direction that is nearly in each cone of a tower of cones is no ray.


def test_diminishing_returns_are_not_unbounded(solve):
    spend = cp.Variable()
    problem = cp.Problem(cp.Maximize(cp.power(spend, 0.7) - 1e-3 * spend))
    solve(problem)
    not_wrong(problem, 0.3 * 700 ** (0.7 / 0.3))


# Rows that are dependent only to within rounding are no conflict.


def test_a_parabola_through_three_dates_is_not_infeasible(solve):
    """The data are exact integers, so it exists."""
    coefficients, dates = cp.Variable(3), np.array([20251203.0, 20251204, 20251205])
    solve(problem := cp.Problem(cp.Minimize(0), [np.vander(dates, 3) @ coefficients == [5, 1, 4]]), max_iter=2000)
    assert problem.status != "infeasible"


# No bound and no printed interval excludes the optimum.


def test_the_bound_of_an_unfinished_run_admits_the_optimum(solve):
    for max_iter in range(100, 200, 10):
        x = cp.Variable()
        problem = cp.Problem(cp.Minimize(cp.power(x, -2.3) + 2.3 * 1e-4**-3.3 * x))
        solve(problem, max_iter=max_iter)
        assert hm.result(problem).certificate.bound() <= 3.3 * 1e-4**-2.3 * (1 + 1e-6)


def test_the_bound_of_a_finished_run_admits_the_optimum(solve):
    weights, y = np.array([1.0, 2, 5]), cp.Variable(3)
    solve(problem := cp.Problem(cp.Minimize(cp.sum(y)), [weights @ cp.inv_pos(y) <= 1e8]))
    assert hm.result(problem).certificate.bound() <= np.sum(weights**0.5) ** 2 / 1e8 * (1 + 1e-6)


def test_printed_interval_is_no_narrower_than_what_is_known(solve):
    """The objective lies below the proven bound, as the point is slightly infeasible."""
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((60, 40)), 3 * rng.standard_normal(60)
    C, D, c = rng.standard_normal((30, 40)), rng.standard_normal((30, 50)), rng.standard_normal(30)
    y, s = cp.Variable(40), cp.Variable(50)
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ y - b) + 2 * cp.norm1(s)), [C @ y + D @ s == c])
    solve(problem, algorithm="exact-bd", tol=1e-3)
    if interval := re.search(r"optimum +\[(\S+), (\S+)\]", str(hm.result(problem))):
        assert float(interval[1]) <= 129.0170022 <= float(interval[2])  # Clarabel


# Curved sets that plainly conflict, and a small slope beside large ones.


@pytest.mark.parametrize("A", [PENDULUM, np.array([[0, 1, 0], [0, 0, 1], [-3, -1, -2.0]])], ids=["pendulum", "third"])
def test_unstable_system_has_no_lyapunov_function(solve, A):
    """It is strongly infeasible: an unstable eigenvector v gives the ray Re(vv*)."""
    problem = lyapunov(A, 1.0)
    solve(problem)
    assert problem.status in ("infeasible", "infeasible_inaccurate")


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_decay_rate_out_of_reach_of_one_feedback(solve, seed):
    """A step of a bisection on the decay rate. Clarabel and SCS both find it infeasible."""
    rng = np.random.default_rng(seed)
    nominal, B = rng.standard_normal((3, 3)), rng.standard_normal((3, 1))
    plants = [nominal + 0.3 * rng.standard_normal((3, 3)) for _ in range(4)]
    X, Y = cp.Variable((3, 3), symmetric=True), cp.Variable((1, 3))
    decay = [A @ X + X @ A.T + B @ Y + Y.T @ B.T + 6 * X << 0 for A in plants]
    problem = cp.Problem(cp.Minimize(0), [X >> np.eye(3), *decay])
    solve(problem)
    assert problem.status in ("infeasible", "infeasible_inaccurate")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_balls_that_lie_apart_far_from_the_origin(solve, seed):
    z, centre = cp.Variable(5) - 1e6, np.random.default_rng(seed).uniform(1, 1.5, 5)
    solve(problem := cp.Problem(cp.Minimize(cp.sum(z)), [cp.norm(z + 0.5) <= 1, cp.norm(z - centre) <= 1.2]))
    assert problem.status == "infeasible"


def test_a_small_slope_is_unbounded(solve):
    rng, x, t = np.random.default_rng(3), cp.Variable(3), cp.Variable()
    cost = 10 * rng.normal(size=3) @ x - 1e-5 * t
    problem = cp.Problem(cp.Minimize(cost), [cp.norm(x) <= t, cp.abs(x) <= 20, rng.normal(size=(3, 3)) @ x <= 1])
    solve(problem)
    assert problem.status == "unbounded"


# Models on which it would be easy to give up.


def terminal_set(A, B, state_limits, input_limit):
    n, m = B.shape
    X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    step = A @ X + B @ Y
    constraints = [cp.bmat([[X, step.T], [step, X]]) >> 0, cp.diag(X) <= state_limits**2]
    for j in range(m):
        constraints.append(cp.bmat([[np.full((1, 1), input_limit**2), Y[j : j + 1]], [Y[j : j + 1].T, X]]) >> 0)
    return cp.Problem(cp.Maximize(cp.log_det(X)), constraints)


def test_terminal_set_with_states_in_mixed_units(solve):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((6, 6))
    A *= 1.05 / np.abs(np.linalg.eigvals(A)).max()
    problem = terminal_set(A, rng.standard_normal((6, 2)), np.geomspace(0.03, 1 / 0.03, 6), 1.0)
    solve(problem)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(-21.530448, rel=1e-4)  # Clarabel


def test_terminal_set_of_a_cart_and_pole_at_500_hertz(solve):
    A = np.eye(4) + 0.002 * np.array([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 20, 0]])
    problem = terminal_set(A, 0.002 * np.array([[0], [1], [0], [-2]]), np.array([2.4, 10, 0.2, 3]), 10.0)
    solve(problem, max_iter=5000)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(0.9212724, rel=1e-4)  # Clarabel


def test_a_small_limit_on_a_reciprocal(solve):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1e3)), [cp.inv_pos(x) <= 1e-4])
    solve(problem)
    solved(problem, 2 * 9e3**2)


def test_an_error_rate_of_one_in_a_billion(solve):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(cp.exp(-x)) <= 1e-9])
    solve(problem)
    solved(problem, -2 * np.log(5e-10))


def test_the_smoothest_path_on_a_fine_grid(solve):
    x = cp.Variable(50_000)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.diff(x))), [x[0] == 0, x[-1] == 1, x >= 0])
    solve(problem)
    solved(problem, 1 / 49_999)


@pytest.mark.parametrize("seed", [3, 4])
def test_solving_again_with_a_matrix_of_zeros(solve, seed):
    rng, x = np.random.default_rng(seed), cp.Variable(12)
    A, b, c = cp.Parameter((15, 12), value=rng.normal(size=(15, 12))), rng.normal(size=15), rng.normal(size=12)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b)) + 0.5 * cp.tv(x)), [cp.multiply(c, x) <= 0.5])
    solve(problem)
    A.value = np.zeros((15, 12))
    solve(problem)
    solved(problem, cp.sum(cp.huber(b)).value)


@pytest.mark.parametrize("dt", [0.005, 0.006])
def test_a_smoother_with_very_little_process_noise(solve, dt):
    """Position, speed and acceleration, with robust losses on both noises."""
    rng, steps, order = np.random.default_rng(2), 1000, (2, 1, 0)
    seen = np.cos(0.8 * dt * np.arange(steps)) + 0.04 * rng.standard_t(2, steps)
    noise = [[dt ** (i + j + 1) / (i + j + 1) / factorial(i) / factorial(j) for j in order] for i in order]
    A, root = expm(dt * np.eye(3, k=1)), np.linalg.cholesky(1e-3 * np.array(noise))
    z, x, push = cp.Variable((3, steps)), cp.Variable((3, steps)), cp.Variable((3, steps - 1))
    motion = 100 * (z[:, 1:] - A @ z[:, :-1] - root @ push) == 0
    kind = cp.Problem(cp.Minimize(cp.sum(cp.huber(push, 5)) + cp.norm1(z[0] - seen)), [motion])
    cost = cp.sum(cp.huber(np.linalg.inv(root) @ (x[:, 1:] - A @ x[:, :-1]), 5)) + cp.norm1(x[0] - seen)
    problem = cp.Problem(cp.Minimize(cost))
    assert solve(problem) == pytest.approx(kind.solve(solver="CLARABEL"), rel=1e-3)
    assert problem.status in ("optimal", "optimal_inaccurate")


# A large entry of the point must not excuse a violation elsewhere.


def beside_a_large_bound():
    x, y = cp.Variable(), cp.Variable()
    return cp.Problem(cp.Minimize(x), [x >= 1e8, y >= 2e-8, y <= 1e-8])


def negative_reciprocal():
    return cp.Problem(cp.Minimize(0), [cp.inv_pos(cp.Variable()) <= -1e-6])


def negative_exponential():
    return cp.Problem(cp.Minimize(0), [cp.exp(cp.Variable()) <= -1e-9])


@pytest.mark.parametrize("model", [beside_a_large_bound, negative_reciprocal, negative_exponential])
def test_a_small_conflict_beside_a_large_entry_is_not_optimal(solve, model):
    solve(problem := model(), max_iter=500)
    assert not problem.status.startswith("optimal")


def test_an_equality_holds_where_the_infimum_is_not_attained(solve):
    X = cp.Variable((2, 2), PSD=True)
    solve(problem := cp.Problem(cp.Minimize(X[0, 0]), [X[0, 1] == 1]), max_iter=500)
    assert problem.status != "optimal" or X.value[0, 1] == pytest.approx(1, rel=1e-3)


def test_the_bound_admits_an_infimum_that_is_not_attained():
    x = cp.Variable()
    (problem := cp.Problem(cp.Minimize(cp.norm(cp.hstack([x, 1])) - x + 1))).solve(method="hpe")
    assert hm.result(problem).certificate.bound() <= 1


def test_a_hedged_verdict_warns_of_what_is_proven(solve):
    """The optimum, 2e-10, is what remains when summands of 1e-5 cancel, and their rounding leaves few digits of it."""
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(x, 0.5))), [cp.sum(x) == 1, x[0] >= 0.5 + 1e-5])
    with pytest.warns(UserWarning, match="What is proven: no feasible point within"):
        solve(problem)
    assert problem.status == "optimal_inaccurate"
    assert problem.value == pytest.approx(2e-10, rel=0.05)


@pytest.mark.parametrize(("size", "conflict"), [(1e8, 1e-2), (1e7, 1e-3), (1e6, 1e-3), (1e9, 1e-1)])
def test_a_large_entry_elsewhere_does_not_excuse_a_conflict(size, conflict):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] + x[1] >= 1, x[0] + x[1] <= 1 - conflict, x[2] >= size, x >= 0])
    problem.solve(method="hpe")
    assert problem.status == "infeasible"


@pytest.mark.parametrize("size", [1e6, 1e8, 1e10])
def test_a_conflict_is_reported_where_other_constraints_let_its_variables_be_large(solve, size):
    x, z = cp.Variable(), cp.Variable(3, nonneg=True)
    cycle = [z[0] >= z[1] + 0.01, z[1] >= z[2], z[2] >= z[0]]
    solve(problem := cp.Problem(cp.Minimize(0), [*cycle, cp.sum(z) <= x, x >= size]))
    assert problem.status == "infeasible"
