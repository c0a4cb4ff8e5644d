"""Each clause of the termination test, on a point and multipliers that only this clause rejects."""

import cvxpy as cp
import numpy as np
import pytest

from hpe_model.canon.forms.canonical import Canonical
from hpe_solvers.certify.optimality import Criterion
from hpe_solvers.model.atoms import Linear, Square
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.solve.monitor import Monitor

TOL = 1e-5


def passes(objective, constraints, point, multipliers=(), centre=None):
    """The multipliers are those of the terms that are not linear or squares, whose own are their gradients."""
    model, given = Canonical(cp.Problem(cp.Minimize(objective), constraints)).model, iter(multipliers)
    units = Scaling(model)
    x = [None if isinstance(term.atom, Linear | Square) else np.array(next(given), dtype=float) for term in model.terms]
    monitor = Monitor(Criterion(Coordinates(model, units, None, centre), units, TOL), None)
    return monitor.assess(np.array(point, dtype=float), x).error <= TOL


@pytest.fixture
def x():
    return cp.Variable(2)


def test_the_violation_counts(x):
    model = cp.square(x[0] - 1) + 1e3 * x[1], [x[0] <= 0.999, x[1] >= 1]
    assert passes(*model, [0.999, 1], [[0.002, 1e3]])
    assert not passes(*model, [1, 1], [[0, 1e3]])


def test_an_offset_does_not_hide_a_violation(x):
    model = cp.sum_squares(x - 1e7) + cp.square(x[1] - 1e7 - 2), [x[0] <= 1e7 - 1]
    assert passes(*model, [1e7 - 1, 1e7 + 1], [[2]], np.full(2, 1e7))
    assert not passes(*model, [1e7, 1e7 + 1], [[0]], np.full(2, 1e7))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_large_point_does_not_hide_a_violation_as_large_as_the_constant(x, unit):
    limits = [x[0] - x[1] <= -unit, x[0] >= 0, x[1] <= 1e8 * unit]
    assert passes(0, limits, unit * np.array([1e7 - 1, 1e7]), [[0], [0, 0]])
    assert not passes(0, limits, unit * np.array([1e7, 1e7]), [[0], [0, 0]])


def test_a_cone_is_equilibrated():
    X = cp.Variable((2, 2), symmetric=True)
    cost = cp.sum_squares(cp.diag(X) - np.array([1e6, -0.1])) + cp.square(X[0, 0] - 1e6 - 1e3) + cp.square(X[0, 1])
    assert not passes(cost, [X >> 0], [1e6 + 500, 0, -0.1], [np.zeros(4)])


def test_the_mean_stationarity_counts(x):
    """The imbalance is on an entry that is zero, so the gap does not see it."""
    model = x[0] + 1e-3 * x[1], [x[0] >= 0, x[1] >= 1]
    assert passes(*model, [0, 1], [[1, 1e-3]])
    assert not passes(*model, [0, 1], [[0.999, 1e-3]])


def test_one_small_slope_counts(x):
    for slope, multiplier, is_optimal in ((0.01, 0.01, True), (-0.01, 0, False)):
        assert passes(1e4 * x[0] + slope * x[1], [x[0] >= 1, x[1] >= 0], [1, 0], [[1e4, multiplier]]) == is_optimal


def test_a_combination_of_nearly_dependent_columns_counts(x):
    """The best fit without an intercept is stationary in each single entry, to seven digits."""
    k = np.arange(60.0)
    t, b = 1.7e9 + 60 * k, 20 + 0.1 * k + np.sin(k)
    assert not passes(cp.sum_squares(x[0] * t + x[1] - b), [], [t @ b / (t @ t), 0])


def test_epsilon_counts(x):
    model = cp.sum(x), [x >= 1]
    assert passes(*model, [1, 1], [[1, 1]])
    assert not passes(*model, [1, 1.001], [[1, 1]])


def test_a_violation_counts_at_the_price_of_its_multiplier(x):
    model = 1e3 * x[0] - 999 * x[1], [x[0] >= 1, x[1] <= 1]
    assert passes(*model, [1, 1], [[1e3, 999]])
    assert not passes(*model, [1 - 5e-8, 1], [[1e3, 999]])


@pytest.mark.parametrize("multipliers", [[1e3 + 0.01, 999], [1e3 + 0.01, 999 + 0.01]], ids=["sum", "cancelling"])
def test_the_imbalance_counts_at_the_size_of_the_point(x, multipliers):
    assert not passes(1e3 * x[0] - 999 * x[1], [x[0] >= 1, x[1] <= 1], [1, 1], [multipliers])


def test_many_small_imbalances_add_up():
    x = cp.Variable(400)
    assert not passes(cp.sum(x), [x >= 1], np.ones(400), [np.full(400, 1 + 5 * TOL)])


def test_the_rounding_error_counts(x):
    for size, is_optimal in ((1e6, True), (2.0**44, False)):
        point = np.full(2, size)
        assert passes(cp.sum_squares(x - size - 1) + cp.sum_squares(x - size + 1), [], point, (), point) == is_optimal


def test_a_constant_or_an_offset_does_not_enlarge_the_objective(x):
    assert not passes(cp.sum(x) + 1e6, [x >= 1], [1, 1.001], [[1, 1]])
    assert not passes(cp.sum(x) - 1.999, [x >= 1], [1, 1 + 1e-6], [[1, 1]])
    assert not passes(cp.sum(x), [x >= 1e7], [1e7, 1e7 + 1], [[1, 1]], np.full(2, 1e7 + 3))


def test_a_steep_term_does_not_make_the_objective_count_as_zero(x):
    cost = cp.square(x[0] - 1) + 1e12 * cp.abs(x[1] - 1)
    assert passes(cost, [], [1, 1], [[0]])
    assert not passes(cost, [], [0.5, 1], [[0]])
