"""The work of the interior-point method: the size of its system, and its steps, checks and searches for a ray."""

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from hpe_solvers.engines.interior.checks import InteriorSchedule
from hpe_solvers.engines.interior.engine import ConeProgram
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.solve.drift import RayDetector


def solved(problem):
    problem.solve(method="hpe", algorithm="interior-point", polish=True)
    return hm.result(problem)


@pytest.fixture
def searches(monkeypatch):
    calls, search = [], RayDetector.search
    monkeypatch.setattr(RayDetector, "search", lambda *arguments: calls.append(None) or search(*arguments))
    return calls


def test_squares_of_single_entries_add_nothing_to_the_system():
    rng = np.random.default_rng(0)
    A, target, weights = rng.standard_normal((5, 40)), rng.standard_normal(40), rng.uniform(1, 100, 40)
    x = cp.Variable(40)
    result = solved(cp.Problem(cp.Minimize(weights @ cp.square(x - target)), [A @ x == 1]))
    multiplier = np.linalg.solve(A / weights @ A.T, 1 - A @ target)
    assert x.value == pytest.approx(target + A.T @ multiplier / weights, abs=1e-9)
    model = result.certificate._model
    assert ConeProgram(Coordinates(model, Scaling(model))).system.kkt.size == 45


@pytest.mark.parametrize("seed", range(3))
def test_the_last_steps_on_a_linear_program_converge_superlinearly(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((20, 50)), cp.Variable(50, nonneg=True)
    result = solved(cp.Problem(cp.Minimize(rng.uniform(1, 2, 50) @ x), [A @ x == A @ rng.random(50)]))
    gaps = np.array([record.gap for record in result.history])
    assert result.polished and np.max(gaps[:-1] / gaps[1:]) > 2e3


def test_a_point_is_read_without_rounding_if_only_that_keeps_it_from_the_goal():
    """Many trades vanish along with their multipliers, so rounding moves them by far more than the error."""
    rng, w = np.random.default_rng(0), cp.Variable(300)
    risks, trade = rng.uniform(0.01, 0.03, 300), cp.abs(w - rng.normal(0, 1 / 300, 300))
    cost = 2 * cp.sum(trade) + 1e4 * risks @ cp.power(trade, 1.5, approx=False) + 0.2 * cp.sum(cp.neg(w))
    limits = [cp.sum(w) == 0, cp.norm1(w) <= 2, cp.norm(cp.multiply(risks, w)) <= 0.001]
    problem = cp.Problem(cp.Maximize(rng.normal(0, 8, 300) @ w - cost), limits)
    problem.solve(solver="HPE")
    assert hm.result(problem).polished and not hm.result(problem).finishing_steps


def test_a_failed_check_predicts_the_next():
    schedule = InteriorSchedule(1e-4, 1e-9, is_cheap=True)
    assert not schedule.is_due(10, 1e-6) and schedule.is_due(11, 1e-9)
    schedule.note(11, 1e-9, 1e-6, 1e-9)
    assert [schedule.is_due(12 + k, 10.0 ** -(9.5 + k)) for k in range(4)] == [False, False, False, True]


def test_a_residual_that_has_come_to_rest_is_checked():
    schedule = InteriorSchedule(1e-4, 1e-9, is_cheap=True)
    assert [schedule.is_due(k, residual) for k, residual in enumerate([1e-7, 9e-8, 8e-8], 10)] == [False, False, True]


def test_a_distant_solution_is_not_searched_for_a_ray_at_every_step(searches):
    """Each entry must exceed the last by 1, so the solution is far larger than the constants."""
    x = cp.Variable(2000, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[1:] >= x[:-1] + 1])
    result = solved(problem)
    assert problem.value == pytest.approx(np.sum(np.arange(2000.0) ** 2), rel=1e-8)
    assert len(searches) <= result.iterations - 4


def test_a_ray_on_the_boundary_of_a_psd_cone_is_sought_only_in_good_iterates(searches):
    rng = np.random.default_rng(1)
    nominal, B = rng.standard_normal((5, 5)) / 2, rng.standard_normal((5, 1))
    X, Y = cp.Variable((5, 5), symmetric=True), cp.Variable((1, 5))
    plants = [nominal + 0.2 * rng.standard_normal((5, 5)) for _ in range(3)]
    decay = [A @ X + X @ A.T + B @ Y + Y.T @ B.T + 4 * X << 0 for A in plants]
    result = solved(cp.Problem(cp.Minimize(0), [X >> np.eye(5), *decay]))
    assert result.status == "infeasible" and result.iterations <= 25 and len(searches) <= 6
