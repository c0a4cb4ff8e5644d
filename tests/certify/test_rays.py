"""Infeasible and unbounded problems get that status and a ray, and no other problem does."""

import copy

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from hpe_solvers.engines.interior.engine import ConeProgram
from zoo import WIDE, A, P, a, b

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
each_method = pytest.mark.parametrize("algorithm", ["admm", "exact-bd", "tseng-bd"])


def square(x):
    return cp.reshape(x[:4], (2, 2), order="F")


INFEASIBLE = {
    "crossed bounds": lambda x: [cp.sum(x), x <= 0, x >= 1e-4],
    "too many equations": lambda x: [cp.Constant(0), A @ x == b],
    "empty simplex": lambda x: [cp.norm1(x), cp.sum(x) == 1, x <= 0],
    "negative radius": lambda x: [cp.sum_squares(x), cp.norm2(x) <= -1],
    "false constant": lambda x: [cp.sum_squares(x), cp.Constant(1) <= 0],
    "distant balls": lambda x: [a @ x, cp.norm2(x - 3) <= 1, cp.norm1(x + 3) <= 2],
    "ball and plane": lambda x: [cp.quad_form(x, P), cp.norm2(x) <= 1, cp.sum(x) == 3],
    "outside a domain": lambda x: [-cp.sum(cp.log(x)), cp.sum(x) <= -1],
    "negative trace": lambda x: [cp.sum_squares(x), square(x) >> 0, cp.trace(square(x)) <= -1],
    "with a descent too": lambda x: [-x[0] - x[1], x[0] - x[1] >= 1, x[0] - x[1] <= 0],
    "among slack rows": lambda x: [a @ x, A @ x <= 1 + b**2, WIDE @ x >= 1, WIDE.sum(axis=0) @ x <= 2],
}
UNBOUNDED = {
    "linear": lambda x: [a @ x],
    "outweighed norm": lambda x: [cp.norm1(x) - 2 * x[0]],
    "logarithm": lambda x: [-cp.sum(cp.log(x))],
    "flat quadratic": lambda x: [cp.sum_squares(x[1:] - 1) - 1e-3 * x[0], x >= 0],
    "singular form": lambda x: [cp.quad_form(x, WIDE.T @ WIDE, assume_PSD=True) + a @ x],
    "null space": lambda x: [cp.sum(cp.huber(WIDE @ x - 1)) + a @ x],
    "nuclear norm": lambda x: [cp.normNuc(cp.reshape(x, (2, 3), order="F")) - 3 * x[0]],
    "polyhedron": lambda x: [a @ x, WIDE @ x == 1, x[0] >= 2],
    "cone": lambda x: [-x[0] + cp.sum(x[1:]) / 9, cp.norm2(x[1:] - 1) <= x[0]],
    "semidefinite": lambda x: [-cp.trace(square(x)) + cp.sum_squares(x[4:]), square(x) >> 1],
}


def solved(model, unit=1.0, worth=1.0, **options):
    objective, *constraints = model(unit * cp.Variable(6))
    problem = hm.Problem(hm.Minimize(worth * objective), constraints)
    problem.solve(max_iter=5000, **options)
    return problem


@each_method
@pytest.mark.parametrize(("name", "model"), [*INFEASIBLE.items(), *UNBOUNDED.items()])
def test_the_verdict_has_a_ray_that_verifies(name, model, algorithm):
    problem = solved(model, algorithm=algorithm)
    assert (problem.status, problem.value) == (("infeasible", np.inf) if name in INFEASIBLE else ("unbounded", -np.inf))
    assert hm.result(problem).certificate.verify()


@pytest.mark.parametrize(("name", "model"), [*INFEASIBLE.items(), *UNBOUNDED.items()])
@pytest.mark.parametrize("seed", range(2))
def test_units_do_not_change_the_verdict(name, model, seed):
    unit, worth = 10 ** np.random.default_rng([seed, len(name)]).uniform(-6, 6, 2)
    assert solved(model, unit, worth).status == ("infeasible" if name in INFEASIBLE else "unbounded")


def test_a_farkas_ray_by_hand():
    ray = hm.result(solved(INFEASIBLE["too many equations"])).certificate
    (x,) = ray.multipliers
    assert np.abs(A.T @ x).max() <= 1e-11 * np.abs(x).max()
    assert -b @ x == pytest.approx(1)


def test_a_direction_by_hand():
    ray = hm.result(solved(UNBOUNDED["polyhedron"])).certificate
    np.testing.assert_allclose(WIDE @ ray.origin, 1, rtol=1e-4)
    np.testing.assert_allclose(WIDE @ ray.point, 0, atol=1e-11)
    assert ray.origin[0] >= 2
    assert ray.point[0] >= 0
    assert a @ ray.point < 0


@pytest.mark.parametrize("change", [1e-6, np.nan])
def test_a_changed_ray_fails(change):
    for model, vectors in [
        (INFEASIBLE["too many equations"], lambda ray: ray.multipliers[0]),
        (UNBOUNDED["polyhedron"], lambda ray: ray.point),
    ]:
        forged = copy.deepcopy(hm.result(solved(model)).certificate)
        vectors(forged)[1] += change
        assert not forged.verify()


def test_a_direction_without_a_feasible_origin_fails():
    ray = hm.result(solved(UNBOUNDED["polyhedron"])).certificate
    ray.origin[1] += 1
    assert not ray.verify()


@each_method
@pytest.mark.parametrize("gap", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize(
    "model",
    [
        lambda x, gap: [x[1], x[0] - x[1] >= 1, (1 + gap) * x[1] >= x[0]],
        lambda x, gap: [-x[1], x[0] >= x[1], (1 + gap) * x[1] >= (1 + 2 * gap) * x[0] - 1],
        lambda x, gap: [cp.sum(x), gap * x >= 1],
        lambda x, gap: [gap * cp.sum_squares(x) - cp.sum(x)],
        lambda x, gap: [a @ x, x >= 1, cp.sum(x) <= 6 + gap],
    ],
)
def test_a_far_or_thin_problem_gets_no_ray(model, gap, algorithm):
    objective, *constraints = model(cp.Variable(6), gap)
    problem = hm.Problem(hm.Minimize(objective), constraints)
    problem.solve(algorithm=algorithm, max_iter=400)
    assert problem.status in ("optimal", "user_limit")


@pytest.mark.parametrize(("start", "newton"), [(0, False), (0, True), (1e5, False), (1e9, True)])
def test_a_conflict_is_not_lost_beside_a_point_far_away(start, newton, monkeypatch):
    monkeypatch.setattr(ConeProgram, "costs_at_most", lambda *_: newton)
    x = cp.Variable(2, value=np.full(2, start))
    problem = hm.Problem(hm.Minimize(0), [x[0] - x[1] >= 1, x[0] - x[1] <= 0.99, x >= 0])
    problem.solve(max_iter=2000)
    assert problem.status == "infeasible"


@pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
@pytest.mark.parametrize("far", [1e3, 1e5, 1e7, 1e10])
@pytest.mark.parametrize(
    "model",
    [
        lambda x, t, far: [far**2, t, cp.square(x) <= t, x >= far],
        lambda x, t, far: [far, t, cp.inv_pos(x) <= t, x <= 1 / far],
        lambda x, t, far: [far**1.4, t, cp.exp(x) <= t, x >= 1.4 * np.log(far)],
        lambda x, t, far: [far**2, t, cp.bmat([[t, x], [x, 1]]) >> 0, x >= far],
        lambda x, t, far: [far**3, t, cp.power(x, 3, approx=False) <= t, x >= far],
        lambda x, t, far: [-far / 4, t / far - x, cp.square(x) <= t],
        lambda x, t, far: [1 - np.log(far), t / far - x, cp.log(t) >= x],
        lambda x, t, far: [-0.2 * (0.8 * far) ** 4, t / far - x, cp.power(t, 0.8, approx=False) >= x],
    ],
)
def test_a_solution_far_out_along_a_cone_gets_no_false_verdict(model, far, route):
    optimum, objective, *constraints = model(cp.Variable(), cp.Variable(), far)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    value = problem.solve(**route, max_iter=250)
    assert problem.status == "user_limit" or (problem.status, value) == ("optimal", pytest.approx(optimum, rel=1e-4))
