"""Derivatives of solutions and of values, against closed forms and central differences of Clarabel's answers."""

import pickle
import tracemalloc
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import hpe_model as hm
from front_end import test_parameter_map as maps
from hpe_model.derivatives import settling
from hpe_model.derivatives.layer import Passes
from hpe_solvers.engines.newton.system import Linearisation
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.solve.run import Run
from model.test_atoms import CASES
from random_models import Generator
from zoo import LARGE, A, a, b

pytestmark = pytest.mark.filterwarnings("ignore:.*sparse", "ignore:.*DPP", "ignore:Solution may be inaccurate")
# Short steps stay near the central path, where the error of the point is like the gap, and not like its root.
EXACT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11, "max_step_fraction": 0.5}


def differences(problem, directions, outputs, steps, gp=False):
    """The difference quotient of the optimal value and of the outputs' entries, between two steps."""
    twin, found = cp.Problem(problem.objective, problem.constraints), []
    values = {each: each._value for each in directions}
    for step in steps:
        for each, direction in directions.items():
            each._value = values[each] + step * (direction.data if sp.issparse(direction) else direction)
        for each in twin.variables():
            each.value = None  # CVXPY's rule for sum_largest fails on values
        twin.solve("CLARABEL", gp=gp, ignore_dpp=True, canon_backend="SCIPY", **EXACT)
        found.append(np.concatenate([[twin.solution.opt_val], *(np.ravel(dense(each.value)) for each in outputs)]))
    for each, value in values.items():
        each._value = value
    return (found[0] - found[1]) / (steps[0] - steps[1])


def compare(problem, directions, gp=False, steps=(3e-4, -3e-4), reference=None):
    """Forward mode and `sensitivity` against differences, and reverse mode against forward mode."""
    variables, rng = problem.variables(), np.random.default_rng(0)
    expected = differences(reference or problem, directions, variables, steps, gp)
    for each in variables:
        each.gradient = rng.standard_normal(each.shape)
    for each, direction in directions.items():
        each.delta = direction
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The (solution|duals|active)")
        problem.solve(method="hpe", requires_grad=True, gp=gp)
        problem.backward()
        problem.derivative()
    forward = np.concatenate([np.ravel(dense(each.delta)) for each in variables])
    np.testing.assert_allclose(forward, expected[1:], atol=2e-3 * (0.1 + np.abs(expected[1:]).max()))
    upper = {each: np.triu(d) if each.ndim > 1 and each.is_symmetric() else d for each, d in directions.items()}
    assert sum(np.vdot(dense(each.gradient), dense(d)) for each, d in upper.items()) == pytest.approx(
        sum(np.vdot(each.gradient, dense(each.delta)) for each in variables), rel=1e-6, abs=1e-7
    )
    assert hm.result(problem).polished and hm.result(problem).certificate.verify()
    for requires_grad in (True, False):
        if not requires_grad:
            problem.solve(method="hpe", gp=gp, tol=1e-7)
        slope = sum(np.vdot(hm.sensitivity(problem, each), dense(d)) for each, d in directions.items())
        assert slope == pytest.approx(expected[0], rel=2e-3, abs=1e-4)


def near(x):
    return cp.sum_squares(x - 3 * a)


# Those of the parameter map, with some in place of the ones that have no solution or no derivative.
MODELS = {name: model for name, model in maps.MODELS.items() if name not in ("complex", "hermitian")} | {
    "active radii": lambda x, d: [near(x), cp.norm1(x - d.p / 9) <= d.t + 1, cp.sum_squares(x[:3]) <= d.u / 9],
    "cone": lambda x, d: [near(x), d.t * cp.norm(x - d.p) <= d.s * x[0] + 2, cp.norm_inf(x) <= d.u + 1],
    "convolutions": lambda x, d: [
        cp.norm1(cp.convolve(d.p, x) - 1) + cp.sum_squares(cp.convolve(d.q, maps.long(x, 700))) / 700 + near(x)
    ],
    "many large products": lambda x, d: [
        cp.sum_squares(d.s * cp.hstack([d.L @ maps.long(x - k) for k in range(9)])) / 900 + near(x)
    ],
    "radii": lambda x, d: [near(x), cp.abs(x) <= d.w, cp.norm(d.N @ x) <= d.t],
    "symmetry": lambda x, d: [near(x) + cp.lambda_max(cp.diag(x) + d.P), cp.diag(x) << d.t * d.P],
    "constants": lambda x, d: [near(x - cp.exp(d.p) / d.w + cp.cumsum(d.q) - cp.max(d.M, axis=0) + 2 * d.N.T @ d.w)],
    "stacked forms": lambda x, d: [near(x) - cp.quad_form(x, -d.P) + d.u * cp.quad_form(x[::-1] - d.q, d.P)],
}


@pytest.mark.parametrize("name", MODELS)
def test_each_way_in_which_parameters_reach_a_model(name):
    function, *constraints = MODELS[name](cp.Variable(6), maps.Data())
    problem, rng = cp.Problem(cp.Minimize(function), constraints), np.random.default_rng(0)
    maps.update(problem, rng)
    compare(problem, {each: maps.draw(each, rng) for each in maps.parameters_of(problem)}, name == "geometric")


@pytest.mark.parametrize("name", [name for name in CASES if name != "long total variation"])
def test_each_atom_and_cone(name):
    (_, width, _, written), rng = CASES[name], np.random.default_rng(1)
    n = max(width, 4)
    x, M, p = cp.Variable(n), cp.Parameter((n, n), value=np.eye(n) + 0.1 * rng.random((n, n))), cp.Parameter(n)
    weight, p.value = cp.Parameter(nonneg=True, value=0.7), rng.standard_normal(n)
    found = written(M @ x + p) if width == 1 else written((M @ x + p)[:width])
    cost, constraints = (0, found) if isinstance(found, list) else (weight * cp.sum(found), [])
    problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(x - rng.standard_normal(n))), constraints)
    compare(problem, {each: rng.standard_normal(each.shape) for each in problem.parameters()})


class Parametrised(Generator):
    """With real variables, a parameter for all data, and a unique solution."""

    def variable(self):
        while (variable := super().variable()).is_complex():
            pass
        return variable

    def data(self, *shape):
        self.parameters.append(cp.Parameter(shape, value=self.rng.standard_normal(shape)))
        return self.parameters[-1]

    def problem(self):
        problem = super().problem()
        ridge = sum(cp.sum_squares(each - self.data(*each.shape)) for each in self.variables)
        return cp.Problem(
            problem.objective + type(problem.objective)(ridge * (1 if problem.objective.NAME == "minimize" else -1)),
            problem.constraints,
        )


@pytest.mark.parametrize("seed", range(4))
def test_random_models(seed):
    problem, rng = Parametrised(seed).problem(), np.random.default_rng(seed)
    if not np.isfinite(problem.solve("CLARABEL", ignore_dpp=True, canon_backend="SCIPY")):
        problem = cp.Problem(problem.objective)
    compare(problem, {each: 0.3 * rng.standard_normal(each.shape) for each in problem.parameters()})


SPECIAL = {
    "weights": (lambda x, p: [near(x) + p @ cp.abs(x) + p[0] * cp.norm2(x) + p[1] * cp.log_sum_exp(x)], np.zeros(6)),
    "some weights": (lambda x, p: [near(x) + p @ cp.abs(x) + p @ cp.square(x)], np.arange(6) % 2.0),
    "weights of forms": (
        lambda x, p: [near(x) + p[0] * cp.quad_form(x, A.T @ A) + p[1] * cp.quad_form(x[::-1], A.T @ A)],
        np.zeros(2),
    ),
    "slope": (lambda x, p: [near(x) + p @ x, cp.multiply(p + 1, x) <= p], np.zeros(6)),
    "matrix": (lambda x, p: [near(x) + cp.sum_squares(p @ x - b)], np.zeros(A.shape)),
    "large matrix": (lambda x, p: [near(x) + cp.sum_squares(p @ maps.long(x) - 1) / 90], np.eye(*LARGE.shape)),
    "diagonal form": (
        lambda x, p: [near(x) + cp.quad_form(x, cp.psd_wrap(p @ p.T + 9 * p + 9 * p.T + np.eye(6)))],
        np.eye(6),
    ),
    "proportional sides": (lambda x, p: [near(x) + 9 * cp.sum(cp.maximum(x + p, -x))], np.zeros(6)),
}


@pytest.mark.parametrize("name", SPECIAL)
def test_values_that_would_simplify_the_model_have_their_true_gradients(name):
    model, value = SPECIAL[name]
    parameter = cp.Parameter(value.shape, nonneg=True, value=value)
    function, *constraints = model(cp.Variable(6), parameter)
    direction = np.random.default_rng(0).random(value.shape)
    compare(
        cp.Problem(cp.Minimize(function), constraints),
        {parameter: direction},
        steps=(3e-5, 0 if "weights" in name else -3e-5),
    )


def test_a_custom_atom_and_an_operator():
    ours = hm.atom(value=lambda u: np.abs(u).sum(), prox=lambda v, t: v - np.clip(v, -t, t))
    x, t, p = cp.Variable(6), cp.Parameter(nonneg=True, value=2.0), cp.Parameter(6, value=a)
    problem, reference = (
        cp.Problem(cp.Minimize(cp.sum_squares(product(cp.multiply(p, x) - p) - b) + t * norm(x - p)))
        for product, norm in ((lambda u: hm.apply(aslinearoperator(A), u), ours), (lambda u: A @ u, cp.norm1))
    )
    compare(problem, {t: np.array(1.0), p: np.cos(a)}, reference=reference)


def shrinking():
    x, p = cp.Variable(3), cp.Parameter(3, name="p", value=np.array([3.0, 0.5, -2.0]))
    return hm.Problem(cp.Maximize(-cp.sum_squares(x - p) - 2 * cp.norm1(x))), x, p


def test_the_conventions_are_those_of_cvxpy():
    X, S = cp.Variable((2, 2), symmetric=True), cp.Parameter((2, 2), symmetric=True, value=np.eye(2))
    D, t = cp.Parameter((2, 2), diag=True, value=np.diag([1.0, 0.0])), cp.Parameter(value=1.0)
    problem = hm.Problem(cp.Minimize(cp.sum_squares(X - S - 3 * D - t)))
    problem.solve(requires_grad=True)
    problem.backward()
    np.testing.assert_allclose(S.gradient, [[1, 2], [2, 1]])
    np.testing.assert_allclose(D.gradient.toarray(), 3 * np.eye(2))
    assert t.gradient == pytest.approx(4) and np.ndim(t.gradient) == 0
    S.delta = np.array([[1.0, 2.0], [0.0, 3.0]])
    problem.derivative()
    np.testing.assert_allclose(X.delta, [[1, 2], [2, 3]])
    X.gradient = np.ones(3)
    with pytest.raises(ValueError, match=r"gradient .* shape \(3,\)"):
        problem.backward()


def test_a_gradient_is_that_of_the_last_solve_or_an_error():
    problem, _, p = shrinking()
    problem.solve(requires_grad=True)
    p.value = np.zeros(3)
    problem.backward()
    np.testing.assert_allclose(p.gradient, [1, 0, 1], atol=1e-9)
    with pytest.raises(ValueError, match="requires_grad"):
        pickle.loads(pickle.dumps(problem)).backward()
    for options in ({}, {"solver": "HPE"}, {"solver": "CLARABEL"}):
        problem.solve(requires_grad=True)
        problem._solver_cache[cp.DIFFCP] = {}  # as an earlier solve by diffcp leaves it
        problem.solve(**options)
        for method in (problem.backward, problem.derivative):
            with pytest.raises(ValueError, match="requires_grad"):
                method()


@pytest.mark.parametrize("options", [{}, {"solver": "HPE"}, {"solver": "CLARABEL"}])
def test_sensitivity_has_the_users_sign_after_any_solve(options, monkeypatch):
    problem, x, p = shrinking()
    problem.solve(**options)
    value = x.value
    monkeypatch.delattr(Linearisation, "solve")
    if not options:
        monkeypatch.delattr(Run, "solve")
    np.testing.assert_allclose(hm.sensitivity(problem, p), [-2, -1, 2], atol=1e-6)
    assert x.value is value
    with pytest.raises(ValueError, match="not a parameter of this"):
        hm.sensitivity(problem, cp.Parameter())


def test_sensitivity_refuses_a_solve_that_is_out_of_date():
    problem, _, p = shrinking()
    with pytest.raises(cp.SolverError, match="needs a solve"):
        hm.sensitivity(problem, p)
    problem.solve()
    p.value = 2 * p.value
    with pytest.raises(ValueError, match="changed"):
        hm.sensitivity(problem, p)


def test_sensitivity_after_another_solver_is_that_of_the_present_parameters():
    x, p = cp.Variable(pos=True), cp.Parameter(pos=True, value=2.0)
    problem = cp.Problem(cp.Minimize(x + p / x))
    problem.solve("CLARABEL", gp=True)
    p.value = 16.0
    assert hm.sensitivity(problem, p) == pytest.approx(0.25, rel=1e-4)


CONSTANTS = {
    "a row in a minimum": lambda P: cp.minimum(P[0], np.arange(12).reshape(3, 4) / 6),
    "a row in a divergence": lambda P: cp.kl_div(P[0], P),
    "a column in an entropy": lambda P: cp.rel_entr(P, P[:, :1]),
    "a kernel": lambda P: cp.convolve(P[0], P[:, 1]),
}


@pytest.mark.parametrize("name", CONSTANTS)
def test_an_atom_of_parameters_alone(name):
    rng = np.random.default_rng(0)
    P = cp.Parameter((3, 4), value=0.5 + rng.random((3, 4)))
    target = CONSTANTS[name](P)
    compare(cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable(target.shape) - target))), {P: rng.random(P.shape)})


def test_a_layer_refuses_a_callback_that_would_hide_a_part_of_the_gradient():
    x, p = cp.Variable(), cp.Parameter(value=1.0)
    twice = cp.CallbackParam(lambda: 2 * p.value, name="twice")
    with pytest.raises(ValueError, match="callback of twice"):
        Passes(cp.Problem(cp.Minimize(cp.square(x - p - twice))), [p], [x])


def test_a_solution_that_is_not_unique_gets_a_warning_and_a_small_gradient():
    x, p = cp.Variable(2), cp.Parameter(value=2.0)
    problem = hm.Problem(cp.Minimize(cp.square(cp.sum(x) - p)))
    problem.solve(requires_grad=True)
    x.gradient = np.array([1.0, 0.0])
    with pytest.warns(UserWarning, match="not unique"):
        problem.backward()
    assert p.gradient == pytest.approx(0.5)


def test_without_a_solution_there_is_no_derivative():
    x, p = cp.Variable(), cp.Parameter(value=2.0)
    problem = hm.Problem(cp.Minimize(x), [x >= p, x <= 1])
    problem.solve(requires_grad=True)
    for call in (problem.backward, problem.derivative, lambda: hm.sensitivity(problem, p)):
        with pytest.raises(cp.SolverError, match="infeasible"):
            call()


def test_what_is_not_supported_is_named():
    x, z, t = cp.Variable(3), cp.Variable(complex=True), cp.Parameter(nonneg=True, name="t", value=0.0)
    fit, alpha = cp.sum_squares(x - 1), cp.Parameter(name="alpha", value=0.3)
    for objective, constraints, message in [
        (cp.abs(z - t), [], "complex"),
        (fit, [cp.PowCone3D(x[0], x[1], x[2], alpha)], "parameter alpha"),
        (fit + t * cp.pnorm(x, 3), [], "parameter t"),
        (fit + t * cp.exp(cp.norm1(x)), [], "parameter t"),
        (cp.sum_squares(x - cp.sqrt(t)), [], "no derivative at these values"),
        (cp.sum_squares(x - cp.cummax(alpha * np.arange(3))), [], "cummax.* has no derivative"),
    ]:
        with pytest.raises(cp.SolverError, match=message):
            (problem := hm.Problem(cp.Minimize(objective), constraints)).solve(requires_grad=True)
            problem.backward()
    with pytest.raises(ValueError, match="quasiconvex"):
        hm.Problem(cp.Minimize(cp.ceil(x[0])), [x >= t]).solve(qcp=True, requires_grad=True)


def test_the_run_goes_on_where_newtons_steps_fail(monkeypatch):
    (problem, _, p), calls, finished = shrinking(), [], settling.finished
    monkeypatch.setattr(settling, "finished", lambda *given: calls.append(0) or (len(calls) > 1 and finished(*given)))
    problem.solve(requires_grad=True, algorithm="admm")
    assert len(calls) == 2 and hm.result(problem).polished
    monkeypatch.setattr(settling, "finished", lambda *_: None)
    problem.solve(requires_grad=True, algorithm="admm")
    with pytest.warns(UserWarning, match="not settled"):
        problem.backward()
    np.testing.assert_allclose(p.gradient, [1, 0, 1], atol=1e-6)


def test_a_large_matrix_parameter_needs_memory_like_its_own():
    rng, x = np.random.default_rng(0), cp.Variable(1000)
    M = cp.Parameter((200, 1000), value=rng.standard_normal((200, 1000)))
    y = M.value[:, :10] @ rng.standard_normal(10) + 0.1 * rng.standard_normal(200)
    problem = hm.Problem(cp.Minimize(cp.sum_squares(M @ x - y) / 2 + 20 * cp.norm1(x)))
    problem.solve(requires_grad=True)
    tracemalloc.start()
    problem.backward()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    B = M.value[:, x.value != 0]
    u = np.zeros(1000)
    u[x.value != 0] = np.linalg.solve(B.T @ B, np.ones(B.shape[1]))
    expected = -np.outer(M.value @ u, x.value) - np.outer(M.value @ x.value - y, u)
    np.testing.assert_allclose(M.gradient, expected, atol=1e-9)
    assert peak < 4 * M.value.nbytes
