"""The map from the parameters to the model, against fresh readings. No termination test can notice a wrong one."""

import pickle
from copy import copy
from time import perf_counter

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_model.canon.expressions.parameter_map import Recorded
from hpe_model.canon.expressions.recording import ACTIVE, Recording, Stale, setting
from hpe_model.canon.expressions.traced import computed
from hpe_model.canon.forms.canonical import Canonical
from hpe_model.canon.forms.cone_form import ConeForm
from hpe_model.canon.forms.reductions import Reduced
from hpe_solvers.linalg.maps import Chain, Sparse, Sum
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.run import Run
from zoo import LARGE, A, P, a, b

pytestmark = pytest.mark.filterwarnings("ignore")
PLACES = np.nonzero(np.abs(A) > 0.7)


class Data:
    """The parameters of all the models. Those that are positive serve the geometric ones."""

    def __init__(self):
        self.t, self.u, self.s = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True), cp.Parameter()
        self.p, self.q, self.w = cp.Parameter(6), cp.Parameter(6), cp.Parameter(6, nonneg=True)
        self.M, self.N, self.L = cp.Parameter(A.shape), cp.Parameter((6, 6)), cp.Parameter(LARGE.shape)
        self.S, self.P = cp.Parameter(A.shape, sparsity=PLACES), cp.Parameter((6, 6), PSD=True)
        self.g, self.h = cp.Parameter(pos=True), cp.Parameter(6, pos=True)
        self.z, self.Z = cp.Parameter(2, complex=True), cp.Parameter((2, 6), complex=True)
        self.H = cp.Parameter((3, 3), hermitian=True)


def near(x):
    return cp.sum_squares(x - a)


def long(x, n=50):
    return cp.hstack([x] * (n // 6 + 1))[:n]


def chained(x, d):
    for _ in range(3):
        x = d.N @ x / 3 + d.p
    return x


def hermitian(x, d):
    X = cp.Variable((3, 3), hermitian=True)
    return [cp.sum_squares(X - d.H) + near(x), X >> 0, cp.trace(d.H @ X) == d.t * cp.sum_squares(d.H)]


# Each takes x of length 6, and gives an objective and constraints.
MODELS = {
    "weights": lambda x, d: [near(x) + d.t * cp.norm1(x) + d.w @ cp.abs(x - 1) - d.u * cp.sum(cp.log(x))],
    "slope and constant": lambda x, d: [near(x) + d.p @ x + d.s + d.t * (d.q @ x) + cp.sum(d.M @ (x - d.p))],
    "matrix": lambda x, d: [cp.sum_squares(d.M @ x - b) + near(x), x @ d.N <= d.w + 1, d.N[:2].T @ x[:2] >= -1],
    "beside constants": lambda x, d: [near(x), np.eye(6) @ x + d.N[:, :2] @ x[:2] <= 1, cp.diag(d.p) @ x <= d.t + 1],
    "products": lambda x, d: [near(d.s * (d.N @ (x - d.p))) + near(x) + d.t * d.u * cp.norm1(cp.multiply(d.p, x))],
    "recurrence": lambda x, d: [near(chained(x, d)) + near(x)],
    "functions of parameters": lambda x, d: [
        near(x / (1 + d.t) - cp.sqrt(d.w)) + cp.norm(d.p) * cp.norm1(x - d.N @ d.q)
    ],
    "cancelling": lambda x, d: [near(x), d.s * x[0] - d.s * x[0] + x[1] <= d.p[0] - d.p[0] + d.q[1]],
    "matrix variable": lambda x, d: [
        cp.sum_squares(d.N @ (X := cp.Variable((6, 2))) - 1) + cp.sum_squares(X.T @ d.N) + near(x)
    ],
    "large matrix": lambda x, d: [cp.sum_squares(d.L @ long(x - d.p) + d.s * x[0] - 1) / 90 + near(x)],
    "large block": lambda x, d: [
        cp.sum_squares(d.s * (d.L @ (z := cp.Variable(50))) + x[0] - 1) + cp.sum_squares(z) + near(x)
    ],
    "through a large matrix": lambda x, d: [
        d.t * cp.sum(cp.abs(LARGE @ long(x - d.p))) + cp.sum(d.L @ long(x)) + near(x)
    ],
    "many large products": lambda x, d: [
        cp.sum_squares(cp.hstack([d.L @ long(x - k) for k in range(9)])) / 900 + near(x)
    ],
    "copies of a matrix": lambda x, d: [cp.sum_squares(d.N @ cp.vstack([x] * 120).T - d.s) / 120 + near(x)],
    "large diagonal": lambda x, d: [cp.sum_squares(cp.diag(long(d.p, 70)) @ long(x, 70) - 1) + near(x)],
    "sparse matrix": lambda x, d: [cp.sum_squares(d.S @ x - b) + near(x), d.S.T @ long(x, len(A)) <= 1],
    "convolutions": lambda x, d: [
        cp.norm1(cp.convolve(d.p, x) - 1) + cp.norm2(cp.convolve(d.q, long(x, 700))) + near(x)
    ],
    "kronecker": lambda x, d: [cp.sum_squares(cp.kron(d.N[:2, :2], x[:, None]) - d.s) + near(x)],
    "radii": lambda x, d: [
        near(x),
        cp.norm1(x - d.p) <= d.t + 9,
        cp.sum_squares(x) <= d.u,
        cp.abs(x) <= d.w,
        cp.norm(d.N @ x) <= d.t,
    ],
    "cone": lambda x, d: [near(x), d.t * cp.norm(x - d.p) <= d.s * x[0] + 9, cp.norm_inf(x) <= d.s],
    "fields of atoms": lambda x, d: [
        sum(cp.sum(cp.huber(x - 1, M)) for M in (d.t, 1, d.u)) + cp.quad_over_lin(x - a, 1 + d.u)
    ],
    "pinball": lambda x, d: [
        cp.sum(cp.maximum(d.s * (x - d.p), (d.s - 1) * (x - d.p))) + cp.sum(cp.maximum(x - d.p, d.q - x)) + near(x)
    ],
    "hinge": lambda x, d: [cp.sum_squares(cp.pos(x - d.p)) + cp.sum_squares(cp.maximum(x, d.t + 1)) + near(x)],
    "entropies": lambda x, d: [
        cp.sum(cp.kl_div(x, d.w + 1)) + cp.sum(cp.rel_entr(d.w, x)) - cp.sum(cp.log1p(x + d.t)) + near(x)
    ],
    "bounds": lambda x, d: [near(z := cp.Variable(6, bounds=[d.p - d.t, d.p + d.s + 2])) + near(x - z)],
    "forms": lambda x, d: [
        cp.quad_form(x, d.P) + d.t * cp.quad_form(x - d.p, P) + cp.quad_form(x, cp.psd_wrap(d.M.T @ d.M))
    ],
    "lifted": lambda x, d: [cp.square(cp.norm1(x - d.p)) / 9 + near(x), cp.sum(cp.maximum(x, d.q)) <= 9 + d.t],
    "copied by a cone rule": lambda x, d: [
        near(x),
        cp.quad_form(x, d.P) + x[0] <= 1 + d.t,
        cp.dotsort(x, d.p) <= 1,
        cp.huber(x, d.u) <= 9,
    ],
    "symmetry": lambda x, d: [near(x) + cp.lambda_max(cp.bmat([[x[0], x[1] + d.u], [(1 + d.t) * x[1], d.s]]))],
    "complex": lambda x, d: [
        cp.norm2(d.Z @ (z := cp.Variable(6, complex=True)) - d.z) + cp.sum_squares(z - x) + near(x),
        d.Z[0] @ z == d.z[0],
    ],
    "hermitian": hermitian,
    "geometric": lambda x, d: [
        d.g * cp.sum(1 / (y := cp.Variable(6, pos=True))) + (y[0] / d.h[0]) ** d.g,
        d.h @ y <= d.g + d.h[1],
    ],
}
# Those of which CVXPY makes a cone form quickly.
CONIC = ("weights", "slope and constant", "matrix", "products", "sparse matrix", "radii", "bounds", "forms", "symmetry")
# Those in which a rule copies values, so that some changes need a fresh reading.
PINNED = ("copied by a cone rule",)


def build(name):
    function, *constraints = MODELS[name](cp.Variable(6), Data())
    return cp.Problem(cp.Minimize(function), constraints)


def draw(parameter, rng, change="ordinary"):
    value = rng.uniform(0.3, 1.5, parameter.shape)
    if not parameter.is_nonneg():
        value = value * rng.choice([-1, 1], parameter.shape)
    if parameter.is_complex():
        value = value * np.exp(1j * rng.uniform(0, 6, parameter.shape))
    if not parameter.attributes["pos"]:
        value = value * {"zero": 0, "some zeros": rng.random(parameter.shape) < 0.5}.get(change, 1)
    if parameter.attributes["PSD"] or parameter.attributes["hermitian"]:
        return value @ value.conj().T
    value = value * {"up": 1e8, "down": 1e-8}.get(change, 1)
    return sp.coo_array((value[PLACES], PLACES), A.shape) if parameter.attributes["sparsity"] else value


def assign(parameter, value):
    setattr(parameter, "value_sparse" if sp.issparse(value) else "value", value)


def parameters_of(problem):
    bounds = [side for variable in problem.variables() for side in variable.bounds or ()]
    found = [*problem.parameters(), *(each for side in bounds for each in side.parameters())]
    return list({each.id: each for each in found}.values())


def update(problem, rng, changes=("ordinary",)):
    for parameter in parameters_of(problem):
        if parameter._value is None or rng.random() < 0.5:
            assign(parameter, draw(parameter, rng, rng.choice(changes)))


def measured(model):
    """The objective's summands and the constraints' distances at some points. Stacking does not change them."""
    found = []
    for y in np.random.default_rng(0).uniform(0.1, 3, (2, model.n)) * [[1], [-9]]:
        values, distances = [model.constant], []
        for term in model.terms:
            u = term.batch(term.argument(y))
            if term.is_constraint:
                distances += list(np.abs(u - term.atom.project(u)).ravel())
            else:
                values += list(term.value(u.ravel()))
        found.append((np.array(values), np.sort(distances)[::-1]))
    return found


def assert_same_function(model, fresh):
    assert model.n == fresh.n
    for (values, distances), (right_values, right_distances) in zip(measured(model), measured(fresh), strict=True):
        assert values.sum() == pytest.approx(right_values.sum(), abs=1e-11 * np.abs(right_values).sum(), nan_ok=True)
        count = max(len(distances), len(right_distances))
        distances, right_distances = (np.pad(each, (0, count - len(each))) for each in (distances, right_distances))
        assert distances == pytest.approx(right_distances, rel=1e-9, abs=1e-14 * right_distances.max(initial=1))


def assert_same_structure(new, old):
    assert (type(new), new.shape) == (type(old), old.shape)
    if isinstance(new, Sparse):
        assert new.csr.indices is old.csr.indices
        assert new.csr.indptr is old.csr.indptr
    elif isinstance(new, Sum | Chain):
        for parts in zip(*(K.parts if isinstance(K, Sum) else (K.outer, K.inner) for K in (new, old)), strict=True):
            assert_same_structure(*parts)


WILD = ("ordinary",) * 6 + ("zero", "some zeros", "up", "down")


@pytest.mark.parametrize("name", MODELS)
def test_the_map_agrees_with_fresh_readings(name):
    problem, rng, gp = build(name), np.random.default_rng(1), name == "geometric"
    update(problem, rng)
    form = Reduced(problem, gp, recorded=True)
    first, before = form.canonical.model, measured(form.canonical.model)
    for _ in range(30):
        update(problem, rng, WILD)
        form, fresh = form.at(problem), Reduced(problem, gp, recorded=False)
        assert_same_function(form.canonical.model, fresh.canonical.model)
    np.testing.assert_equal(measured(first), before)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in PINNED])
def test_ordinary_changes_keep_the_structure_and_read_nothing(name, monkeypatch):
    problem, rng = build(name), np.random.default_rng(2)
    values = {each: draw(each, rng) for each in parameters_of(problem)}
    for parameter, value in values.items():
        assign(parameter, value)
    form = Reduced(problem, name == "geometric", recorded=True)
    monkeypatch.delattr(Canonical, "_collect")
    assert form.at(problem).canonical.model is form.canonical.model
    for parameter, value in values.items():
        assign(parameter, 1.25 * value)
        old, form = form.canonical.model, form.at(problem)
        for new_term, old_term in zip(form.canonical.model.terms, old.terms, strict=True):
            assert (type(new_term.atom), new_term.size) == (type(old_term.atom), old_term.size)
            assert_same_structure(new_term.K, old_term.K)
            for new, kept in ((new_term.b, old_term.b), (new_term.weights, old_term.weights)):
                assert new is kept or not np.array_equal(new, kept)


@pytest.mark.parametrize("name", CONIC)
def test_the_cone_form_agrees_with_fresh_ones(name):
    problem, rng = build(name), np.random.default_rng(3)
    for _ in range(12):
        update(problem, rng, WILD)
        problem.solve(solver="HPE", max_iter=1)
        data = problem.get_problem_data(hm.HPE())[0]
        program = copy(data["param_prob"])
        program.parameters = []  # so that the fresh form takes all its numbers for constants
        fresh = ConeForm(data | {"param_prob": program}, 1, None, {}, None)
        assert_same_function(hm.result(problem).certificate._model, fresh.model)


@pytest.mark.parametrize(
    ("name", "route"),
    [(name, {"method": "hpe"}) for name in MODELS] + [(name, {"solver": "HPE"}) for name in CONIC],
    ids=str,
)
def test_solving_again_agrees_with_fresh_solves(name, route):
    problem, rng, route = build(name), np.random.default_rng(4), route | {"gp": name == "geometric"}
    for _ in range(3):
        update(problem, rng)
        value = problem.solve(**route)
        duals = [constraint.dual_value for constraint in problem.constraints]
        fresh = cp.Problem(problem.objective, problem.constraints)
        assert value == pytest.approx(fresh.solve(**route, warm_start=False), rel=1e-4, abs=1e-6)
        for dual, constraint in zip(duals, problem.constraints, strict=True):
            if fresh.status == "optimal":
                assert dual == pytest.approx(constraint.dual_value, rel=1e-2, abs=1e-2)


@pytest.mark.parametrize("name", MODELS)
def test_given_values_leave_the_problem_alone(name):
    problem, rng, gp = build(name), np.random.default_rng(5), name == "geometric"
    update(problem, rng)
    form, parameters = Reduced(problem, gp, recorded=True), parameters_of(problem)
    own = [each._value for each in parameters]
    members = [{each: draw(each, rng, rng.choice(WILD)) for each in parameters} for _ in range(4)]
    models = [form.at(problem, values).canonical.model for values in members]
    assert all(each._value is value for each, value in zip(parameters, own, strict=True))
    assert all(variable.value is None for variable in problem.variables())
    for model, values in zip(models, members, strict=True):
        for parameter, value in values.items():
            assign(parameter, value)
        assert_same_function(model, Reduced(problem, gp, recorded=False).canonical.model)


@pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
@pytest.mark.parametrize("name", ["slope and constant", "matrix", "beside constants", "pinball", "large block"])
def test_check_reads_a_problem_as_its_solve_did(name, route):
    problem, rng = build(name), np.random.default_rng(6)
    for _ in range(5):
        update(problem, rng, ("ordinary", "zero", "some zeros"))
        problem.solve(**route)
        assert hm.check(problem)
    assert hm.check(pickle.loads(pickle.dumps(problem)))


def test_a_slope_that_is_zero_keeps_its_place_for_check_too():
    x, slope = cp.Variable(2), cp.Parameter(2)
    problem = hm.Problem(cp.Minimize(cp.sum_squares(x - 1) + slope @ x))
    for slope.value in ([1, 0], [0, 1], [0, 0]):
        problem.solve()
        assert hm.check(problem)


def test_a_complex_row_is_a_rounding_error_only_for_some_values():
    x, row = cp.Variable(2), cp.Parameter(2, complex=True)
    problem = hm.Problem(cp.Minimize(cp.sum_squares(x)), [row @ x == 2])
    for imaginary, expected in ((1e-17, 2), (2e-17, 2), (1, 4), (2, 4), (1e-17, 2)):
        row.value = np.array([1 + imaginary * 1j, 1])
        assert problem.solve() == pytest.approx(expected, rel=1e-5)


def test_a_parameter_inside_a_perspective_is_followed():
    x, s, shift = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter()
    problem = hm.Problem(cp.Minimize(cp.perspective(cp.square(x - shift), s)), [s == 2, x == 0])
    for shift.value in (1.0, 2.0, 3.0):
        assert problem.solve() == pytest.approx(2 * shift.value**2, rel=1e-4)


def test_a_map_does_not_change_its_class_while_the_guards_hold():
    x, gain = cp.Variable(700), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(cp.norm1(gain * cp.convolve(a, x))))
    form = Reduced(problem, False, recorded=True)
    with pytest.raises(Stale):  # a factor of one is left out of a chain
        form.canonical.at({id(gain): np.array(1.0)})


def test_a_member_has_the_duals_of_its_own_radius():
    x, limit = cp.Variable(6), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(a @ x), [ball := cp.sum_squares(x) <= limit])
    member = Reduced(problem, False, recorded=True).at(problem, {limit: 4.0})
    certificate = Run(member.canonical.model, Settings()).solve(perf_counter()).certificate
    values, duals = member.answer(certificate.point, certificate.multipliers)
    assert values[x.id] == pytest.approx(-2 * a / np.linalg.norm(a), abs=1e-5)
    assert duals[ball.id] == pytest.approx(np.linalg.norm(a) / 4, rel=1e-5)
    with pytest.raises(ValueError, match=limit.name()):
        member.at(problem, {limit: [1.0, 2.0]})


def test_a_number_keeps_its_place_while_it_is_zero(monkeypatch):
    x, slope, row = cp.Variable(3), cp.Parameter(3, value=np.ones(3)), cp.Parameter((1, 3), value=np.ones((1, 3)))
    problem = hm.Problem(cp.Minimize(cp.sum_squares(x) + slope @ x), [row @ x >= -1])
    problem.solve()
    slope.value, row.value = np.zeros(3), np.zeros((1, 3))
    assert problem.solve() == pytest.approx(0, abs=1e-8)
    monkeypatch.delattr(Canonical, "_collect")
    slope.value, row.value = np.array([2, 4, 0]), np.array([[0, 1, 0]])
    assert problem.solve() == pytest.approx(-4, rel=1e-5)


@pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
def test_bounds_become_infinite_and_finite_again(route):
    x, high = cp.Variable(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [x <= high])
    for high.value in ([1, 2], [np.inf, 2], [np.inf, 1], [1, np.inf], [np.inf, np.inf], [2, 2]):
        problem.solve(**route)
        assert x.value == pytest.approx(np.minimum(high.value, 3), abs=1e-4)


def test_data_that_becomes_invalid_is_reported_as_at_first():
    x, gain = cp.Variable(), cp.Parameter(value=2.0)
    problem = hm.Problem(cp.Minimize(cp.square(gain * x - 1)), [x / gain <= 9])
    for value, message in ((np.inf, "infinite"), (0.0, "divides"), (np.nan, "NaN")):
        for gain.value in (2.0, 3.0, 4.0):
            problem.solve()
        gain.save_value(np.array(value))
        with pytest.raises(ValueError, match=message):
            problem.solve()


@pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])
def test_the_exponent_of_a_cone_is_followed(route):
    z, alpha = cp.Variable(), cp.Parameter(value=0.5)
    problem = cp.Problem(cp.Maximize(z), [cp.PowCone3D(cp.Constant(4.0), cp.Constant(1.0), z, alpha)])
    for alpha.value in (0.5, 0.25, 0.75, 0.5):
        assert problem.solve(**route) == pytest.approx(4**alpha.value, rel=1e-4)


@pytest.mark.parametrize("look", [np.median, np.asarray, np.add.reduce, lambda v: v.max(), lambda v: float(v[0])])
def test_a_rule_that_looks_at_values_in_any_other_way_pins_them(look):
    with setting(ACTIVE, recording := Recording()):
        first, second = (computed(np.asarray, recording.input(key, a)) for key in "pq")
        np.testing.assert_equal(look(first), look(a))
        recorded = Recorded.of(recording, first * second + 1)
        assert recorded.value == pytest.approx(a * a + 1)
    assert recorded.at({"p": a, "q": 2 * a}).value == pytest.approx(2 * a * a + 1)
    with pytest.raises(Stale):
        recorded.at({"p": 2 * a, "q": a})


def test_a_result_from_the_map_can_be_pickled():
    problem = build("products")
    for seed in range(3):
        update(problem, np.random.default_rng(seed))
        problem.solve(method="hpe")
    assert pickle.loads(pickle.dumps(hm.result(problem))).certificate.verify()
