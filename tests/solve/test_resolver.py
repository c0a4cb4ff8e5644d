"""Re-solves in structures that are kept: their answers are Clarabel's, and nothing stale reaches a verdict."""

import copy
import pickle
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import hpe_model as hm
from hpe_solvers.engines.interior.engine import InteriorPoint
from hpe_solvers.solve.loop import SolverLoop

N = 6
each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
pytestmark = pytest.mark.filterwarnings("ignore:.*(not DPP|Try another solver)")  # Clarabel's solves
EXACT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
A = np.random.default_rng(0).standard_normal((10, N))
P = A.T @ A / 10
LONG = np.random.default_rng(1).standard_normal((80, N))
POWERS = np.vander(np.linspace(1, 3, 30), N)


def positive(*shape):
    return cp.Parameter(shape, pos=True)


MODELS = {
    "slope and right side": lambda x: (cp.quad_form(x, P) + cp.Parameter(N) @ x, [A @ x <= positive(10)]),
    "matrix": lambda x: (cp.sum_squares(x - cp.Parameter(N)), [cp.Parameter((4, N)) @ x <= 0.3]),
    "long matrix": lambda x: (cp.sum_squares(cp.Parameter((80, N)) @ x - 1), [x >= -0.05]),
    "factors": lambda x: (cp.sum_squares(cp.multiply(positive(N), x) - 1) + cp.norm1(x), []),
    "weights": lambda x: (cp.sum_squares(LONG @ x - 1) + positive(N) @ cp.abs(x) + positive() * cp.sum_squares(x), []),
    "weight of a form": lambda x: (positive() * cp.quad_form(x, P) - A[0] @ x, [cp.sum(x) == 1, x >= 0]),
    "linear program": lambda x: (
        cp.Parameter(N) @ x + cp.Parameter(),
        [A @ x <= positive(10), cp.abs(x) <= positive()],
    ),
    "ball": lambda x: (cp.Parameter(N) @ x, [cp.norm(A @ x) <= positive(), cp.norm1(x) <= positive()]),
    "squared ball": lambda x: (cp.Parameter(N) @ x, [cp.sum_squares(A @ x) <= positive()]),
    "cone": lambda x: (cp.norm(A @ x - cp.Parameter(10)) + positive() * cp.norm(x), [cp.norm(x[1:]) <= x[0] + 1]),
    "huber": lambda x: (cp.sum(cp.huber(LONG @ x - cp.Parameter(80), 0.5)) * positive(), [x <= 0.1]),
    "logistic": lambda x: (cp.sum(cp.logistic(LONG @ x + cp.Parameter(80))) + positive() * cp.norm1(x), []),
    "nested": lambda x: (cp.sum(cp.pos(cp.abs(A @ x - cp.Parameter(10)) - 0.1)) + cp.sum_squares(x), []),
    "nearly dependent columns": lambda x: (cp.sum_squares(POWERS @ x - cp.Parameter(30)), [POWERS @ x <= 0.2]),
    "basis and a slope": lambda x: (cp.norm1(POWERS @ x - cp.Parameter(30)) + positive() * (POWERS[0] @ x) / 4, []),
    "far centre": lambda x: (cp.sum_squares(A @ (x - 1e4) - cp.Parameter(10)), [x[0] <= 1e4]),
}


def built(name):
    objective, constraints = MODELS[name](x := cp.Variable(N))
    return cp.Problem(cp.Minimize(objective), constraints), x


def draw(problem, rng):
    for each in problem.parameters():
        each.value = rng.uniform(0.5, 2, each.shape) if each.is_pos() else rng.standard_normal(each.shape)


@pytest.fixture
def loops(monkeypatch):
    """Has an entry for each solve that has needed the general loop."""
    runs, run = [], SolverLoop.run
    monkeypatch.setattr(SolverLoop, "run", lambda *given: runs.append(None) or run(*given))
    return runs


def answer(problem, x):
    return [problem.value, x.value, *(each.dual_value for each in problem.constraints)]


@each_route
@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_number_is_followed(name, route, loops):
    (problem, x), rng = built(name), np.random.default_rng(2)
    twin = cp.Problem(problem.objective, problem.constraints)
    for _ in range(12):
        draw(problem, rng)
        problem.solve(**route)
        found = answer(problem, x)
        assert problem.status == "optimal" and hm.check(problem)
        twin.solve(**EXACT)
        assert found[0] == pytest.approx(twin.value, rel=1e-6)
        for ours, theirs in zip(found[1:], answer(twin, x)[1:], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-3)
    assert "solver" in route or len(loops) <= 3


def test_a_covariance_may_change(loops):
    x, covariance, rng = cp.Variable(N), cp.Parameter((N, N), PSD=True), np.random.default_rng(3)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, covariance)), [cp.sum(x) == 1])
    for _ in range(6):
        covariance.value = np.cov(rng.standard_normal((N, 30)))
        direction = np.linalg.solve(covariance.value, np.ones(N))
        assert problem.solve(method="hpe") == pytest.approx(1 / direction.sum(), rel=1e-9)
        np.testing.assert_allclose(x.value, direction / direction.sum(), atol=1e-8)
    assert len(loops) <= 2


@pytest.mark.parametrize("name", ["matrix", "linear program", "ball"])
def test_a_callback_changes_no_iterate(name):
    found, records = [], []
    for options in ({}, {"callback": records.append}, {"verbose": True}, {"time_limit": 1e6}):
        (problem, x), rng = built(name), np.random.default_rng(4)
        for _ in range(4):
            draw(problem, rng)
            records.clear()
            problem.solve(method="hpe", **options)
        found.append((hm.result(problem).iterations, *answer(problem, x)))
        assert "callback" not in options or records[-1].iteration == hm.result(problem).iterations
    for other in found[1:]:
        np.testing.assert_equal(other, found[0])


def test_a_result_is_that_of_its_own_solve_when_it_is_read_later(loops):
    (problem, x), rng, earlier = built("matrix"), np.random.default_rng(5), []
    for _ in range(6):
        draw(problem, rng)
        earlier.append((problem.solve(method="hpe"), x.value, hm.result(problem)))
    assert len(loops) <= 2
    for (value, point, result), convert in zip(earlier[3:], (copy.copy, copy.deepcopy, pickle.dumps), strict=True):
        result = pickle.loads(made) if isinstance(made := convert(result), bytes) else made
        assert result.certificate.verify() and result.certificate.objective == value == result.history[-1].objective
        np.testing.assert_array_equal(result.certificate.point, point)
        assert result.polished and result.warm_started and result.ergodic.verify()


@each_route
def test_numbers_that_change_the_kind_of_the_model(route):
    """The least of (x − 3)² + weight · |x| between two bounds."""
    x, weight, low, high = cp.Variable(), cp.Parameter(nonneg=True), cp.Parameter(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x - 3) + weight * cp.abs(x)), [low <= x, x <= high])
    usual = [(1.0, 0.5, 2.0), (2.0, -1.0, 5.0)]
    for odd in [(0.0, 0.0, 2.0), (1.0, 2.0, 1.0), (1.0, 1.0, 1.0), (1e8, 1.0, 2.0), (1.0, -1e8, 1e8)]:
        for weight.value, low.value, high.value in [*usual, odd]:
            problem.solve(**route)
            if low.value > high.value:
                assert problem.status == "infeasible"
            else:
                assert x.value == pytest.approx(np.clip(max(3 - weight.value / 2, 0), low.value, high.value), abs=1e-6)


def test_columns_that_become_nearly_parallel_get_a_new_basis():
    times, fit, observed = cp.Parameter(20), cp.Variable(2), np.sin(np.arange(20.0)) + np.arange(20.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(fit[0] + times * fit[1] - observed)))
    least = np.polyfit(np.arange(20.0), observed, 1, full=True)[1][0]
    for origin in (0.0, 1.0, 2.0, 1.7e9, 3.0):
        times.value = origin + np.arange(20.0)
        assert problem.solve(method="hpe") == pytest.approx(least, rel=1e-5)


def test_a_basis_follows_a_map_that_drifts(loops):
    times, fit, observed = cp.Parameter(20), cp.Variable(2), np.sin(np.arange(20.0)) + np.arange(20.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(fit[0] + times * fit[1] - observed)))
    (slope, _), least = np.polyfit(np.arange(20.0), observed, 1, full=True)[:2]
    for origin in [*(2000 + np.arange(10)), *(45_000 + np.arange(10))]:
        times.value = origin + np.arange(20.0)
        assert problem.solve(method="hpe") == pytest.approx(least[0], rel=1e-6)
        assert fit.value[1] == pytest.approx(slope, rel=1e-6)
    assert len(loops) <= 4


@pytest.mark.parametrize("is_varying", [False, True])
def test_a_long_horizon_needs_no_general_loop(is_varying, loops):
    rng, x, u, first = np.random.default_rng(11), cp.Variable((12, 41)), cp.Variable((3, 40)), cp.Parameter(12)
    usual, B = np.eye(12) * 0.9 + 0.03 * rng.standard_normal((12, 12)), rng.standard_normal((12, 3))
    dynamics = cp.Parameter((12, 12))
    steps = x[:, 1:] == (dynamics if is_varying else usual) @ x[:, :-1] + B @ u
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), [x[:, 0] == first, steps, cp.abs(u) <= 0.1]
    )
    twin = cp.Problem(problem.objective, problem.constraints)
    for _ in range(6):
        first.value, dynamics.value = rng.standard_normal(12), usual + 0.01 * rng.standard_normal((12, 12))
        value, inputs, dual = problem.solve(method="hpe"), u.value, steps.dual_value
        assert hm.check(problem) and value == pytest.approx(twin.solve(**EXACT), rel=1e-7)
        np.testing.assert_allclose(inputs, u.value, atol=1e-5)
        np.testing.assert_allclose(dual, steps.dual_value, atol=1e-3)
    assert len(loops) == 1


LOSSES = {
    "huber": lambda x: cp.huber(A @ x - 1),
    "logistic": lambda x: cp.logistic(A @ x - 1),
    "absolute": lambda x: cp.abs(A @ x - 1),
    "norms": lambda x: cp.norm(cp.vstack([A @ x - 1, A[::-1] @ x]), axis=0),
}


def with_masks(loss):
    x, mask, penalty = cp.Variable(N), cp.Parameter(10, nonneg=True), cp.Parameter(nonneg=True)
    objective = mask @ LOSSES[loss](x) + penalty * cp.norm1(x) + cp.sum_squares(x - 1) / 10
    rng = np.random.default_rng(12)
    masks = rng.uniform(0.5, 2, (12, 10)) * (rng.random((12, 10)) < 0.7)
    masks[5], masks[6] = 1.0, 0.0
    return cp.Problem(cp.Minimize(objective), [x <= 0.8]), x, {mask: masks, penalty: np.tile([0.0, 0.3, 1.0], 4)}


@pytest.mark.parametrize("loss", LOSSES)
def test_weights_that_turn_to_zero_need_no_general_loop(loss, loops):
    problem, x, values = with_masks(loss)
    twin, expected = cp.Problem(problem.objective, problem.constraints), []
    for k in range(12):
        for parameter, stack in values.items():
            parameter.value = stack[k]
        value, point = problem.solve(method="hpe"), x.value
        assert problem.status == "optimal" and hm.check(problem) and hm.check(pickle.loads(pickle.dumps(problem)))
        expected.append(twin.solve(**EXACT))
        assert value == pytest.approx(expected[-1], rel=1e-7)
        np.testing.assert_allclose(point, x.value, atol=1e-3)
    np.testing.assert_allclose(hm.solve_batch(problem, values).value, expected, rtol=1e-7)
    assert len(loops) <= 4


def test_the_sensitivity_to_a_weight_of_zero_is_its_loss():
    problem, x, values = with_masks("huber")
    for k in range(4):
        for parameter, stack in values.items():
            parameter.value = stack[k]
        problem.solve(method="hpe")
    np.testing.assert_allclose(hm.sensitivity(problem, next(iter(values))), LOSSES["huber"](x).value, atol=1e-6)


def test_a_re_solve_goes_on_along_its_own_path_to_a_ray(monkeypatch):
    x, need, rng = cp.Variable(N, nonneg=True), cp.Parameter(10), np.random.default_rng(13)
    problem, starts = cp.Problem(cp.Minimize(cp.sum(x)), [np.abs(A) @ x >= need, x <= 1]), []
    for k in range(8):
        need.value = np.abs(A).sum(axis=1) * rng.uniform(0.3, 0.6, 10) * (1 + 2 * (k % 3 > 0))
        problem.solve(method="hpe")
        assert problem.status == ("infeasible" if k % 3 else "optimal") and hm.check(problem)
        monkeypatch.setattr(InteriorPoint, "start", lambda *_: starts.append(None))
    assert not starts


@pytest.mark.parametrize("loss", [cp.sum_squares, cp.norm1])
def test_an_optimum_of_zero_needs_no_general_loop(loss, loops):
    """Each target is within reach, or beyond it by a known distance in one entry."""
    x, target, rng = cp.Variable((2, 3)), cp.Parameter(3), np.random.default_rng(14)
    problem = cp.Problem(cp.Minimize(loss(0.3 * x[0] + 0.7 * x[1] - target)), [cp.abs(x) <= 1])
    for beyond in [0.5, 0, 0, 1e-3, 0, 0, 2, 0, 0]:
        target.value = np.append(rng.uniform(-0.9, 0.9, 2), 1 + beyond if beyond else 0.2)
        problem.solve(method="hpe")
        assert problem.status == "optimal" and hm.check(problem)
        assert problem.value == pytest.approx(loss(beyond).value, rel=1e-6, abs=1e-13)
    assert len(loops) <= 2


def test_the_interior_point_method_alone_is_solved_again_in_place(loops):
    (problem, _), rng = built("slope and right side"), np.random.default_rng(15)
    twin = cp.Problem(problem.objective, problem.constraints)
    for _ in range(5):
        draw(problem, rng)
        assert problem.solve(method="hpe", algorithm="interior-point") == pytest.approx(twin.solve(**EXACT), rel=1e-4)
        assert hm.result(problem).newton_steps == hm.result(problem).iterations
    assert len(loops) == 1


def test_the_interior_point_method_goes_on_after_a_limit():
    x = cp.Variable(N)
    problem = cp.Problem(cp.Minimize(cp.norm1(LONG @ x - np.arange(80))))
    for _ in range(12):
        problem.solve(method="hpe", algorithm="interior-point", max_iter=3)
    assert problem.status == "optimal" and problem.value == pytest.approx(problem.solve(**EXACT), rel=1e-4)


def test_verbose_names_the_method_with_which_a_re_solve_begins(capsys):
    (problem, _), rng = built("cone"), np.random.default_rng(16)
    for verbose in (False, True):
        draw(problem, rng)
        problem.solve(method="hpe", verbose=verbose)
    assert f"Method: {hm.result(problem).algorithm}\n  It goes on from the last solve" in capsys.readouterr().out


def test_limits_hold_in_a_re_solve():
    (problem, _), rng = built("ball"), np.random.default_rng(6)
    for options in ({}, {}, {"max_iter": 2}, {}, {"time_limit": 1e-9}):
        draw(problem, rng)
        with pytest.warns(UserWarning, match="inaccurate") if options else np.errstate():
            problem.solve(method="hpe", **options)
        assert problem.status == ("user_limit" if options else "optimal")
        assert not options or hm.result(problem).iterations <= 2


def test_a_derivative_after_a_re_solve_is_that_of_its_parameters():
    x, target = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x - target) + cp.square(x)))
    for target.value in (1.0, 2.0, 5.0):
        problem.solve(method="hpe")
    assert hm.sensitivity(problem, target) == pytest.approx(5.0)
    target.value = 1.0
    with pytest.raises(ValueError, match="has changed"):
        hm.sensitivity(problem, target)


@each_route
def test_a_maximum_keeps_its_sign(route):
    x, limit = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Maximize(x), [x <= limit])
    for limit.value in (3.0, 4.0, 5.0):
        problem.solve(**route)
        assert problem.solution.opt_val == pytest.approx(limit.value)


@pytest.mark.parametrize("weight", [1e4, 1e9])
def test_a_singular_form_whose_gradient_cancels_has_a_certificate(weight):
    (x, slope), rng = (cp.Variable(N), cp.Parameter(N)), np.random.default_rng(9)
    problem = cp.Problem(
        cp.Minimize(cp.quad_form(x, cp.psd_wrap(weight * (A[:2].T @ A[:2]))) + slope @ x), [cp.abs(x) <= 1]
    )
    for _ in range(4):
        draw(problem, rng)
        problem.solve(method="hpe")
        assert problem.status == "optimal" and hm.result(problem).certificate.verify() and hm.check(problem)


def test_an_operator_that_was_written_out_may_still_change():
    matrix, x, shift = np.eye(3), cp.Variable(3), cp.Parameter(3)
    image = hm.apply(LinearOperator((3, 3), lambda v: matrix @ v, lambda v: matrix.T @ v), np.ones(3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - shift - image) + cp.sum_squares(x)), [x >= 0])
    for k, factor in enumerate([1, 1, 1, 5]):
        shift.value, matrix[:] = np.full(3, k), factor * np.eye(3)
        assert problem.solve(method="hpe") == pytest.approx(1.5 * (k + factor) ** 2)


def test_a_batch_follows_a_parameter_that_only_a_guard_reads():
    x, alpha, values = cp.Variable(), cp.Parameter(value=0.5), np.array([0.25, 0.5, 0.75])
    problem = cp.Problem(cp.Maximize(x), [cp.PowCone3D(2.0, 3.0, x, alpha)])
    np.testing.assert_allclose(hm.solve_batch(problem, {alpha: values}).value, 2**values * 3 ** (1 - values), 1e-6)


def test_a_guess_in_the_variables_is_still_the_start():
    x, total = cp.Variable(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(cp.sum(x) - total) + cp.square(cp.sum(x))))
    for total.value in (1.0, 2.0, 3.0):
        problem.solve(method="hpe")
    x.value = np.array([10.0, -8.0])
    problem.solve(method="hpe")
    assert x.value == pytest.approx([9.75, -8.25], abs=1e-4)


def test_small_entries_beside_huge_ones_are_accurate():
    x, target, rng = cp.Variable(N), cp.Parameter(N), np.random.default_rng(10)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target) + cp.norm1(x)))
    for _ in range(20):
        target.value = rng.standard_normal(N) * rng.choice([1, 1, 1e6], N)
        problem.solve(method="hpe")
        np.testing.assert_allclose(x.value, target.value - np.clip(target.value, -0.5, 0.5), atol=1e-5)


def test_memory_is_flat_over_ten_thousand_re_solves():
    (problem, _), rng, used = built("slope and right side"), np.random.default_rng(7), []
    draw(problem, rng)
    slope, slopes = problem.parameters()[0], rng.standard_normal((100, N))
    tracemalloc.start()
    try:
        for count in (100, 10_000):
            for k in range(count):
                slope.save_value(slopes[k % 100])
                problem.solve(method="hpe")
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 20_000


@pytest.mark.parametrize("name", MODELS)
def test_a_batch_needs_no_general_loop(name, loops):
    (problem, x), rng, members, expected = built(name), np.random.default_rng(8), [], []
    for _ in range(12):
        draw(problem, rng)
        problem.solve(**EXACT)
        members.append([each.value for each in problem.parameters()])
        expected.append(answer(problem, x))
    batch = hm.solve_batch(
        problem, dict(zip(problem.parameters(), map(np.array, zip(*members, strict=True)), strict=True))
    )
    assert len(loops) <= 2 and set(batch.status) == {"optimal"}
    value, *others = map(np.array, zip(*expected, strict=True))
    np.testing.assert_allclose(batch.value, value, rtol=1e-6, atol=1e-12)
    for key, theirs in zip([x, *problem.constraints], others, strict=True):
        np.testing.assert_allclose(batch[key].ravel(), theirs.ravel(), atol=2e-3)
    assert batch.result(-1).certificate.verify()
