"""`check` is true of a right answer, and false of a wrong one, whoever has made it wrong."""

import pickle
from dataclasses import replace

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import hpe_model as hm
from hpe_model.canon import private
from hpe_model.canon.expressions.pieces import Piece
from hpe_model.canon.forms import collector, cone_form
from hpe_model.canon.rules import atoms as rules
from hpe_model.canon.rules import constraints
from hpe_solvers.model import atoms as fn
from project.stored.make import shrink
from random_models import ROUTES
from zoo import MODELS, A, G, M, a, b, build, fit, near, w

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
each_route = pytest.mark.parametrize("route", ROUTES)


@pytest.mark.parametrize(
    ("name", "route"),
    [*((name, "method") for name in list(MODELS)[:-1]), *((name, "solver") for name in list(MODELS)[::5])],
)
def test_a_right_answer_is_confirmed(name, route):
    (problem := build(name)).solve(**ROUTES[route], polish=False)
    assert hm.check(problem).failures == []


def further(name):
    x, z = cp.Variable(6), cp.Variable((2, 2), hermitian=True)
    if name == "geometric":
        y = cp.Variable(2, pos=True)
        return cp.Problem(cp.Maximize(y[0] * y[1]), [y[0] + 4 * y[1] <= 4]), {"gp": True}
    objective, *limits = {
        "complex": lambda: [cp.norm(z - G[:2, :2] * (1 + 1j), "fro"), z >> 0, cp.trace(z) == 1],
        "power cones": lambda: [near(x), cp.PowCone3D(x[0], x[1], x[2], 0.3), cp.ExpCone(x[3], x[4], x[5])],
        "many powers": lambda: [
            near(X := cp.Variable((4, 3)), M),
            cp.PowConeND(X[:3], X[3], np.tile([[0.2], [0.3], [0.5]], 3)),
        ],
        "zero optimum": lambda: [cp.norm1(A @ x - A @ a)],
        "indicator": lambda: [fit(x) + hm.indicator([x >= 0])],
        "attributes": lambda: [fit(cp.Variable(6, bounds=[0, 0.1])) + near(cp.Variable((4, 4), PSD=True), G)],
        "support function": lambda: [near(x) + cp.suppfunc(y := cp.Variable(6), [cp.norm(y) <= 1])(x)],
        "custom atom": lambda: [fit(x) + hm.atom(value=np.linalg.norm, prox=shrink)(x)],
        "operator": lambda: [cp.sum_squares(hm.apply(aslinearoperator(A), x) - b)],
        "Dask": lambda: [cp.sum_squares(hm.apply(da.from_array(A, chunks=(6, 6)), x) - b)],
    }[name]()
    return cp.Problem(cp.Minimize(objective), limits), {}


EITHER = [
    "geometric",
    "complex",
    "power cones",
    "many powers",
    "zero optimum",
    "indicator",
    "attributes",
    "support function",
]


@pytest.mark.parametrize(
    ("name", "route"),
    [
        *((name, route) for name in EITHER for route in ROUTES),
        *((name, "method") for name in ("custom atom", "operator", "Dask")),
    ],
)
def test_further_kinds_of_problem(name, route):
    problem, options = further(name)
    problem.solve(**ROUTES[route], **options)
    assert hm.check(problem).failures == []
    (x, *_) = problem.variables()
    x.save_value(0.9 * x.value)
    assert not hm.check(problem)


@pytest.fixture
def lasso():
    x, weight, budget = cp.Variable(6, name="x"), cp.Parameter(nonneg=True, value=1.0), cp.Parameter(value=-1.0)
    return cp.Problem(cp.Minimize(fit(x) + weight * cp.norm1(x)), [x <= 9, cp.sum(x) <= budget]), x, weight, budget


@each_route
def test_it_is_false_after_one_iteration(lasso, route):
    lasso[0].solve(**ROUTES[route], max_iter=1)
    assert hm.result(lasso[0]).certificate.verify() and not hm.check(lasso[0])


@each_route
def test_it_follows_the_variables(lasso, route):
    problem, x, *_ = lasso
    problem.solve(**ROUTES[route])
    answer = x.value.copy()
    x.value[0] += 0.01
    assert "constraints[1]" in hm.check(problem).failures[0]
    x.value = answer - 0.01
    assert not hm.check(problem)
    x.value = None
    assert hm.check(problem).failures == ["variables: x has no finite value. Solve again"]
    x.value = answer
    assert hm.check(problem) and hm.check(pickle.loads(pickle.dumps(problem)))


@each_route
@pytest.mark.parametrize(("which", "value"), [(2, 1.01), (2, 0.0), (3, -0.99), (3, -1.01)])
def test_it_follows_the_parameters(lasso, route, which, value):
    problem = lasso[0]
    problem.solve(**ROUTES[route])
    lasso[which].value = value
    assert not hm.check(problem)
    problem.solve(**ROUTES[route])
    assert hm.check(problem)


@each_route
def test_the_tolerance_is_that_of_the_solve(lasso, route):
    lasso[0].solve(**ROUTES[route], tol=1e-2, polish=False, algorithm="exact-bd")
    assert hm.check(lasso[0]) and "1e-02" in str(hm.check(lasso[0])) and not hm.check(lasso[0], tol=1e-9)


@each_route
def test_it_changes_nothing_and_prints_plainly(lasso, route):
    problem, x, *_ = lasso
    problem.solve(**ROUTES[route])
    before = x.value.copy(), problem.value, problem.constraints[1].dual_value, hm.result(problem)
    report = hm.check(problem)
    np.testing.assert_equal((x.value, problem.value, problem.constraints[1].dual_value, hm.result(problem)), before)
    assert [line.split()[0] for line in str(report).splitlines()] == [
        "constraints",
        "objective",
        "model",
        "certificate",
        "Confirmed:",
    ]
    assert str(report).isascii() and report._repr_html_().count("<tr>") == 5


@each_route
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_ray_is_checked_against_the_present_data(status, route):
    x, level = cp.Variable(2), cp.Parameter(value=1.0)
    limits = [x >= level, cp.sum(x) <= 1] if status == "infeasible" else [x[0] <= 3, x[1] >= 0]
    (problem := cp.Problem(cp.Minimize(level * x[0] + cp.abs(x[1])), limits)).solve(**ROUTES[route])
    assert hm.check(problem) and f"Confirmed: the problem is {status}." in str(hm.check(problem))
    level.value = -1.0
    assert not hm.check(problem)


def test_what_cannot_be_checked_is_refused(lasso):
    with pytest.raises(ValueError, match="Call solve"):
        hm.check(lasso[0])
    lasso[0].solve(method="hpe")
    with pytest.raises(ValueError, match="tol"):
        hm.check(lasso[0], tol=-1)
    with pytest.raises(ValueError, match="solved problem"):
        hm.check(hm.result(lasso[0]))
    u, v = cp.Variable(bounds=[1, 2]), cp.Variable(bounds=[3, 4])
    (game := hm.SaddleProblem(hm.inner(u, v), [u], [v])).solve()
    with pytest.raises(ValueError, match="min-max"):
        hm.check(game)


def wrapped(owner, name, change):
    def plant(monkeypatch):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, **options: change(original, *arguments, **options))

    return plant


def rule(node, change):
    def plant(monkeypatch):
        original = rules._RULES_BY_CLASS[kind := type(node)]
        monkeypatch.setitem(rules._RULES_BY_CLASS, kind, lambda read, each: change(original(read, each)))

    return plant


def in_constraints(change):
    return wrapped(collector, "membership", lambda f, *given: replace(found := f(*given), piece=change(found.piece)))


def shifted(piece, by):
    return replace(piece, argument=piece.argument.with_offset(piece.argument.offset + by))


_x = cp.Variable(2)
# The fault, a model on a vector and a square matrix, and the part that the report must name.
FAULTS = {
    "atom": (
        rule(cp.norm2(_x), lambda m: replace(m, atom=fn.LinfNorm())),
        lambda x, X: [fit(x) + cp.norm2(x)],
        "term pnorm",
    ),
    "sign": (
        rule(cp.logistic(_x), lambda m: replace(m, argument=-m.argument)),
        lambda x, X: [fit(x) + cp.sum(cp.logistic(x))],
        "logistic",
    ),
    "axis": (
        wrapped(rules, "grouped", lambda f, affine, shape, axis: f(affine, shape, 0 if axis == 1 else axis)),
        lambda x, X: [near(X, G) + cp.sum(cp.norm(X, 2, axis=1))],
        "pnorm",
    ),
    "weight": (
        rule(cp.norm1(_x), lambda m: replace(m, factors=1.001)),
        lambda x, X: [fit(x) + cp.norm1(x)],
        "term norm1",
    ),
    "weight on zeros": (
        rule(cp.norm1(_x), lambda m: replace(m, factors=1e3)),
        lambda x, X: [fit(x) + cp.norm1(x)],
        "term norm1",
    ),
    "parameter": (
        rule(cp.huber(_x), lambda m: replace(m, atom=fn.Huber(2 * m.atom.M))),
        lambda x, X: [cp.sum(cp.huber(A @ x - b, 0.1)) + near(x)],
        "huber",
    ),
    "linear part": (
        wrapped(Piece, "of_slope", lambda f, slope: f(-slope)),
        lambda x, X: [fit(x) + a @ x],
        "objective's term",
    ),
    "tight bound": (
        in_constraints(lambda piece: shifted(piece, 0.1)),
        lambda x, X: [fit(x), x <= 0.1],
        "constraints[0]",
    ),
    "loose bound": (
        in_constraints(lambda piece: shifted(piece, -0.1)),
        lambda x, X: [fit(x), x <= -0.1],
        "constraints[0]",
    ),
    "equality": (
        in_constraints(lambda piece: replace(piece, atom=fn.Point())),
        lambda x, X: [fit(x), w @ x <= 9],
        "constraints[0]",
    ),
    "ball": (
        wrapped(constraints, "_of_radius", lambda f, kind, *others: f(fn.L1Norm, *others)),
        lambda x, X: [fit(x), cp.norm2(x) <= 0.2],
        "constraints[0]",
    ),
    "cone": (
        in_constraints(lambda piece: replace(piece, atom=fn.SecondOrderCone())),
        lambda x, X: [near(x), cp.ExpCone(x[0], x[1], x[2])],
        "constraints[0]",
    ),
    "dropped constraint": (
        wrapped(collector, "membership", lambda *_: None),
        lambda x, X: [fit(x), x >= 1],
        "constraints[0]",
    ),
    "attribute": (
        wrapped(collector, "implied", lambda f, *given: [shifted(piece, -0.1) for piece in f(*given)]),
        lambda x, X: [fit(cp.Variable(6, nonneg=True, name="y"))],
        "attributes of y",
    ),
    "nested atom": (
        wrapped(collector, "Lift", lambda f, node, read: f(cp.norm1(2 * node.args[0]), read)),
        lambda x, X: [a @ x, cp.norm1(x) + cp.max(cp.Constant([0, 1])) <= 2 + x[0] / 2],
        "constraints[0]",
    ),
    "cone form's quadratic": (
        wrapped(cone_form, "_quadratic", lambda f, P: f(2 * P)),
        lambda x, X: [fit(x) + a @ x],
        "the objective",
    ),
    "cone form's rows": (
        wrapped(cone_form, "_excess", lambda f, rows, entries, side, span: f(rows, entries, side - 0.1, span)),
        lambda x, X: [a @ x, x >= 0, x <= 1],
        "constraints[",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_in_the_canonicalizer_is_found_and_named(name, monkeypatch):
    plant, model, part = FAULTS[name]
    objective, *limits = model(cp.Variable(6), cp.Variable((4, 4)))
    plant(monkeypatch)
    (problem := cp.Problem(cp.Minimize(objective), limits)).solve(
        **ROUTES["solver" if "cone form" in name else "method"]
    )
    assert problem.status == "optimal" and hm.result(problem).certificate.verify()
    report = hm.check(problem)
    assert not report and any(part in failure for failure in report.failures), report


class AtMostOne(cp.Constraint):
    """A class of constraint that a later CVXPY might add."""

    residual = None

    def is_dcp(self, dpp=False):
        return self.args[0].is_convex()

    def is_dgp(self, dpp=False):
        return False


def test_a_constraint_of_an_unknown_class_is_neither_misnamed_nor_confirmed(monkeypatch):
    monkeypatch.setitem(
        private.CANON_METHODS, AtMostOne, lambda old, args, **_: (cp.NonNeg(1 - args[0], constr_id=old.id), [])
    )
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [AtMostOne([x])])
    with pytest.raises(cp.SolverError, match="does not know the constraint class AtMostOne") as refusal:
        problem.solve(method="hpe")
    assert "integer" not in str(refusal.value)
    assert problem.solve(solver="HPE") == pytest.approx(3, rel=1e-4)
    report = hm.check(problem)
    assert not report and "constraints[0]: AtMostOne is of an unknown class" in str(report)


def test_a_value_that_rounding_has_put_outside_a_domain_counts_as_on_its_edge():
    x = cp.Variable(2)
    problem = hm.Problem(cp.Minimize(cp.sum(cp.power(x, 1.5)) + cp.sum_squares(x - np.array([-1, 1.75]))))
    assert problem.solve() == pytest.approx(2.5625)  # at (0, 1)
    x.value = np.array([-1e-12, x.value[1]])
    assert not any(each.startswith("objective") for each in hm.check(problem).failures)
    x.value = np.array([-1e-2, x.value[1]])
    assert any(each.startswith("objective") for each in hm.check(problem).failures)


def test_a_ray_of_a_model_of_another_shape_is_not_confirmed():
    x, weight = cp.Variable(2), cp.Parameter(nonneg=True, value=0.0)
    problem = hm.Problem(cp.Minimize(cp.sum(x) + weight * cp.sum_squares(x)))
    assert problem.solve() == -np.inf and hm.check(problem)
    weight.value = 1.0
    assert not hm.check(problem)
