"""Bisection: steps, small optimal values, and levels that cannot be decided."""

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from hpe_model import bisection

each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": hm.HPE()}], ids=["method", "solver"])


def assert_attained(problem, route, expected, **accuracy):
    problem.solve(**route, qcp=True)
    assert problem.status == "optimal"
    assert problem.value == problem.objective.value == pytest.approx(expected, **accuracy)


@each_route
@pytest.mark.parametrize(
    ("objective", "least", "most", "expected"),
    [
        (lambda x: cp.Maximize(cp.ceil(x)), 0, 3.5, 4),
        (lambda x: cp.Maximize(cp.ceil(x)), 0, 3, 3),
        (lambda x: cp.Maximize(cp.ceil(x)), -9, -0.5, 0),
        (lambda x: cp.Maximize(cp.ceil(x)), 0, 3000, 3000),
        (lambda x: cp.Maximize(cp.floor(x)), 0, 3.5, 3),
        (lambda x: cp.Maximize(cp.floor(x)), 0, 1e6 + 0.5, 1e6),
        (lambda x: cp.Minimize(cp.floor(x)), 2.5, 9, 2),
        (lambda x: cp.Minimize(cp.floor(x)), -3, 9, -3),
        (lambda x: cp.Minimize(cp.ceil(x)), 2, 9, 2),
        (lambda x: cp.Minimize(cp.ceil(x)), 2.00002, 2.00003, 2),  # as CVXPY evaluates it
        (lambda x: cp.Minimize(0.1 * cp.floor(x) + 1), 3, 9, 1.3),
        (lambda x: cp.Minimize(cp.exp(cp.floor(x)) - 9), 1.5, 9, np.e - 9),
        (lambda x: cp.Maximize(cp.exp(cp.floor(x)) - 9), -5, 1.5, np.e - 9),
        (lambda x: cp.Minimize(cp.maximum(cp.floor(x), cp.ceil(5 - x))), 0, 9, 3),
        (lambda x: cp.Minimize(cp.floor(cp.square(x))), 1.5, 9, 2),
        (lambda x: cp.Maximize(cp.sign(x)), -1, 0, -1),
        (lambda x: cp.Maximize(cp.sign(x)), -1, 1e-3, 1),
        (lambda x: cp.Maximize(cp.sign(x - 1)), -1, 1, -1),
        (lambda x: cp.Minimize(cp.sign(x)), 0, 1, -1),
        (lambda x: cp.Minimize(cp.sign(x / 3 + 0.1)), -1, 1, -1),
        (lambda x: cp.Minimize(cp.sign(x)), 0.5, 1, 1),
    ],
)
def test_the_value_of_a_step_is_exact_and_attained(objective, least, most, expected, route):
    x = cp.Variable()
    assert_attained(cp.Problem(objective(x), [x >= least, x <= most]), route, expected, abs=1e-12)
    assert least - 1e-6 <= x.value <= most + 1e-6


@each_route
@pytest.mark.parametrize("length", [0, 1, 3, 5])
def test_the_shortest_vector(length, route):
    x, target = cp.Variable(5), 1.0 * (np.arange(5) < length)
    assert_attained(cp.Problem(cp.Minimize(cp.length(x)), [cp.norm(x - target) <= 0.5]), route, length, abs=0)
    assert_attained(cp.Problem(cp.Maximize(3 - cp.length(x)), [x == target]), {"method": "hpe"}, 3 - length, abs=0)


@each_route
def test_a_step_in_a_constraint_allows_its_whole_interval(route):
    x = cp.Variable()
    for limit in (3, 3.5):
        assert_attained(cp.Problem(cp.Maximize(x), [cp.floor(x) <= limit]), route, 4, abs=2e-4)
        assert cp.floor(x).value == 3


@each_route
def test_a_problem_without_constraints(route):
    x = cp.Variable(bounds=[2.5, 7])
    assert_attained(cp.Problem(cp.Minimize(cp.floor(x))), route, 2, abs=0)
    assert_attained(cp.Problem(cp.Maximize(cp.ceil(x))), route, 7, abs=0)


@each_route
@pytest.mark.parametrize("size", [1e-12, 1e-7, 1e9])
def test_the_accuracy_is_relative(size, route):
    x, y = cp.Variable(), cp.Variable(pos=True)
    assert_attained(cp.Problem(cp.Minimize(x / y), [x >= 3 * size, y <= 2]), route, 1.5 * size, rel=5e-5, abs=0)
    assert_attained(cp.Problem(cp.Maximize(x / y), [x <= 3, y >= 2 / size]), route, 1.5 * size, rel=5e-5, abs=0)


@each_route
@pytest.mark.parametrize("numerator", [lambda x: x - 1, lambda x: cp.square(x - 2), lambda x: cp.abs(x - 2)])
def test_an_optimal_value_of_zero(numerator, route):
    x, y = cp.Variable(), cp.Variable(pos=True)
    assert_attained(cp.Problem(cp.Minimize(numerator(x) / y), [x >= 1, y >= 1, y <= 2]), route, 0, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "expected"), [(lambda r: r + 1, 0.5), (lambda r: cp.exp(r) - 9, np.exp(-0.5) - 9)]
)
def test_a_monotone_function_of_a_ratio(function, expected):
    x, y = cp.Variable(), cp.Variable(pos=True)
    problem = cp.Problem(cp.Minimize(function(x / y)), [x >= -1, y >= 2, y <= 5, x / y <= 0])
    assert_attained(problem, {"method": "hpe"}, expected, rel=5e-5)


@each_route
def test_the_largest_product_of_an_expensive_and_a_cheap_good(route):
    """Half of the budget goes to each."""
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.multiply(x, y)), [800 * x + 0.01 * y <= 40])
    assert_attained(problem, route, 50, rel=1e-4)
    assert hm.result(problem).iterations < 20_000


def test_values_from_an_earlier_solve_do_not_matter():
    x, y = cp.Variable(value=1.0), cp.Variable(nonneg=True, value=0.0)
    assert_attained(cp.Problem(cp.Minimize(x / y), [x >= 3, y <= 2]), {"method": "hpe"}, 1.5, rel=5e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("max_iter", [3, 30, 300])
def test_undecided_levels_give_no_wrong_optimum(max_iter):
    x, y = cp.Variable(), cp.Variable(pos=True)
    problem = cp.Problem(cp.Maximize(1e-7 * cp.sqrt(x) / y), [cp.exp(x) <= y])
    problem.solve(method="hpe", qcp=True, max_iter=max_iter)
    assert problem.status == "user_limit" or problem.value == pytest.approx(1e-7 / np.sqrt(2 * np.e), rel=1e-4, abs=0)


def test_a_vector_of_products_bounded_by_one_number():
    """With y ≤ 2 each product x·y ≥ 4 needs x ≥ 2."""
    x, y = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.multiply(x, y) >= 4, y <= 2])
    assert problem.solve(method="hpe", qcp=True) == pytest.approx(4, rel=1e-4)


# With 0 ≤ x, 1 ≤ y ≤ 2 and |z| ≤ 5. Each optimum follows entry by entry.
LEVELS = {
    "product": (lambda x, y, z: [cp.sum(x), cp.multiply(x, y) >= np.array([4, -9])], 2),
    "negative product": (lambda x, y, z: [cp.sum(x), cp.multiply(x, -y) <= np.array([-4, 9])], 2),
    "slack product": (lambda x, y, z: [cp.sum(x), cp.multiply(x, y) >= np.array([4, -np.inf])], 2),
    "ratio": (lambda x, y, z: [cp.sum(x), x / y >= np.array([1, 3])], 4),
    "signed ratio": (lambda x, y, z: [-cp.sum(z), z / y <= np.array([-1, 2])], -3),
    "negative denominator": (lambda x, y, z: [cp.sum(z), z / -y <= np.array([-1, 2])], -3),
    "slack ratio": (lambda x, y, z: [-cp.sum(z), z / y <= np.array([1, np.inf])], -7),
    "convex ratio": (lambda x, y, z: [-cp.sum(x), cp.square(x) / cp.sqrt(2 * y) <= np.array([2, 8])], -6),
    "concave ratio": (lambda x, y, z: [cp.sum(x), cp.sqrt(x) / cp.square(y) >= np.array([-1, 2])], 4),
    "slack step": (lambda x, y, z: [-cp.sum(z), cp.floor(z) <= np.array([1, np.inf])], -7),
    "one sign": (lambda x, y, z: [-cp.sum(z), cp.sign(z[0]) <= np.array([1, -1])], -5),
    "maximum of rows": (
        lambda x, y, z: [-cp.sum(x), cp.max(cp.ceil(cp.vstack([x, z])), axis=1) <= np.array([1, 4])],
        -2,
    ),
    "two constants": (lambda x, y, z: [-z[0], z[0] / y[0] + 1 + 2 <= 5], -4),
    "two constants in the objective": (lambda x, y, z: [z[0] / y[0] + 1 + 2, z >= 1], 3.5),
    "square of a negative ratio": (lambda x, y, z: [-x[0], cp.square(-x[0] / y[0]) <= 9], -6),
    "square of a negative variable": (lambda x, y, z: [x[0], cp.square(-x[0]) >= 4], 2),
    "large logistic": (lambda x, y, z: [-x[0] / 800, cp.logistic(x[0] / y[0]) <= 800], -2),
    "domain of a root": (lambda x, y, z: [cp.sum(z), cp.sqrt(z[0] / y[0]) <= 1], -5),
    "domain of a slack row": (lambda x, y, z: [cp.sum(z), cp.ceil(cp.sqrt(z[0])) >= -1], -5),
}


@each_route
@pytest.mark.filterwarnings("ignore:overflow encountered in exp:RuntimeWarning")
@pytest.mark.parametrize("name", LEVELS)
def test_the_sets_that_cvxpy_gets_wrong(name, route):
    x, y, z = cp.Variable(2, nonneg=True), cp.Variable(2, pos=True), cp.Variable(2)
    model, expected = LEVELS[name]
    cost, limit = model(x, y, z)
    problem = cp.Problem(cp.Minimize(cost), [limit, y >= 1, y <= 2, cp.abs(z) <= 5])
    assert_attained(problem, route, expected, abs=1e-3)


def test_a_constraint_of_the_class_nonneg():
    """With a `solver`, CVXPY's own reduction comes first, and fails on it."""
    x, y = cp.Variable(), cp.Variable(pos=True)
    assert_attained(cp.Problem(cp.Minimize(x), [cp.NonNeg(x / y - 3), y >= 1]), {"method": "hpe"}, 3, rel=1e-4)


def test_a_ratio_of_distances_is_at_most_one():
    """Its domain is the half-space nearer to the first point, so a higher level allows no more."""
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x[0]), [cp.dist_ratio(x, np.zeros(2), np.array([2.0, 0])) <= 3])
    assert problem.solve(method="hpe", qcp=True) == pytest.approx(1, rel=1e-4)


def test_a_bisection_shows_its_levels_and_ends_at_its_time_limit(capsys):
    x, y = cp.Variable(), cp.Variable(pos=True)
    problem = cp.Problem(cp.Minimize(x / y), [x >= 3, y <= 2])
    problem.solve(method="hpe", qcp=True, verbose=True)
    levels = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("level")]
    assert {verdict for _, level, verdict, *_ in levels if float(level) < 1.49} == {"infeasible"}
    assert {verdict for _, level, verdict, *_ in levels if float(level) > 1.51} == {"feasible"}
    with pytest.warns(UserWarning, match="time_limit was reached"):
        problem.solve(method="hpe", qcp=True, time_limit=1e-9)
    assert problem.status == "user_limit"


def test_the_budget_of_a_level_grows_until_it_is_decided(monkeypatch):
    monkeypatch.setattr(bisection, "FIRST_BUDGET", 1)
    x, y = cp.Variable(), cp.Variable(pos=True)
    problem = cp.Problem(cp.Maximize(cp.sqrt(x) / y), [cp.exp(x) <= y])
    assert_attained(problem, {"method": "hpe"}, (2 * np.e) ** -0.5, rel=1e-4)
