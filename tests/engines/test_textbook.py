"""The paper from the front end: textbook runs, `inclusion`, the bounds and the pictures."""

import pickle
import sys

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
import hpe_solvers as hs
from hpe_model import inclusion
from monotone_problems import clip, same, soft

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

RHO, STEPS = 1.3, 7
RNG = np.random.default_rng(0)
TALL, OTHER, A = RNG.standard_normal((3, 5, 3))
ORTHOGONAL, SCALES = 2 * np.linalg.qr(OTHER)[0], np.array([1.0, -2.0, 0.5, 3.0, 1.0])
B, C_VECTOR = 3 * RNG.standard_normal((2, 5))
P = A.T @ A


def by_equations(H, slope, rows=None):
    """Minimises uᵀHu/2 + ⟨slope, u⟩ + ρ‖Mu − t‖²/2, with each of `rows` · u equal to 1."""
    E = np.zeros((0, len(H))) if rows is None else np.array(rows)

    def minimise(M, t):
        system = np.block([[H + RHO * M.T @ M, E.T], [E, np.zeros((len(E),) * 2)]])
        return np.linalg.lstsq(system, np.r_[RHO * M.T @ t - slope, np.ones(len(E))])[0][: len(H)]

    return minimise


def by_prox(prox):
    return lambda M, t: prox(M.T @ t / np.sum(M * M, axis=0), 1 / (RHO * np.sum(M * M, axis=0)))


def onto_simplex(v, step):
    return np.maximum(v - np.max((np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, len(v) + 1)), 0)


#: A function, its map, and its subproblem solved apart from the product.
SIDES = {
    "least squares": (lambda u: cp.sum_squares(A @ u - B) / 2, TALL, by_equations(P, -A.T @ B)),
    "form": (lambda u: cp.quad_form(u, P) + cp.sum(u), OTHER, by_equations(2 * P, np.ones(3))),
    "plane": (
        lambda u: cp.sum_squares(u) + hm.indicator([cp.sum(u) == 1, 2 * cp.sum(u) == 2]),
        OTHER,
        by_equations(2 * np.eye(3), 0, [np.ones(3)]),
    ),
    "nothing": (lambda u: 0, TALL, by_equations(np.zeros((3, 3)), 0)),
    "l1": (cp.norm1, -np.eye(5), by_prox(soft)),
    "elastic": (
        lambda u: 2 * cp.norm1(u) + cp.sum_squares(u),
        np.diag(SCALES),
        by_prox(lambda v, t: soft(v, 2 * t) / (1 + 2 * t)),
    ),
    "l2": (cp.norm2, ORTHOGONAL, by_prox(lambda v, t: v * np.maximum(1 - t / np.linalg.norm(v), 0))),
    "box": (lambda u: hm.indicator([u >= -1, u <= 1]), np.diag(SCALES), by_prox(clip)),
    "simplex": (lambda u: hm.indicator([u >= 0, cp.sum(u) == 1]), np.eye(5), by_prox(onto_simplex)),
}
PAIRS = [
    *(("least squares", g) for g in ("l1", "elastic", "l2", "box", "simplex", "form", "plane")),
    *[("l1", "least squares"), ("l1", "elastic"), ("box", "simplex"), ("plane", "plane"), ("box", "box")],
    *[("nothing", "l1"), ("elastic", "nothing")],
]


def two_block(first, second):
    (f, C, _), (g, D, _) = SIDES[first], SIDES[second]
    y, s = cp.Variable(C.shape[1]), cp.Variable(D.shape[1])
    return hm.TwoBlockProblem(f(y), g(s), C @ y + D @ s == C_VECTOR), y, s


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_a_two_block_problem_is_taken_as_written(first, second):
    (problem, y_variable, s_variable), (_, C, y_step), (_, D, s_step) = (
        two_block(first, second),
        SIDES[first],
        SIDES[second],
    )
    assert "taken as written" in hm.explain(problem, textbook=True, rho=RHO)
    y_variable.value = np.ones(y_variable.size)  # a textbook run starts from zero all the same
    problem.solve(textbook=True, rho=RHO, max_iter=STEPS, tol=0)
    result, x, y = hm.result(problem), np.zeros(5), np.zeros(C.shape[1])
    for record in result.history:
        s = s_step(D, C_VECTOR + x / RHO - C @ y)
        last, y = y, y_step(C, C_VECTOR + x / RHO - D @ s)
        x = x - RHO * (r := C @ y + D @ s - C_VECTOR)
        same(record.hpe_residual, (RHO * (r @ r + np.sum((C @ (y - last)) ** 2))) ** 0.5)
    same(np.r_[y_variable.value, s_variable.value, problem.constraint.dual_value], np.r_[y, s, -x])
    assert (result.algorithm, len(result.history)) == ("admm", STEPS)
    assert result.certificate.verify() and result.ergodic.verify()

    handed = inclusion(problem, "admm", rho=RHO)
    for trace in (hs.admm(handed.two_block, rho=RHO, iterations=STEPS), hs.exact_bd(handed, sigma=1, iterations=STEPS)):
        same(trace.last.z, np.r_[x, y], 1e-9)
        same(trace.means[-1].epsilon, result.history[-1].ergodic.hpe_epsilon, 1e-9)


@pytest.mark.parametrize(
    "pair", [("least squares", "elastic"), ("elastic", "box"), ("elastic", "simplex"), ("l1", "plane")]
)
def test_a_problem_as_written_ends_optimal_with_all_its_duals(pair):
    problem, y, _ = two_block(*pair)
    value = problem.solve(textbook=True, tol=1e-7)
    found = np.r_[value, y.value, problem.constraint.dual_value]
    assert problem.status == "optimal" and hm.result(problem).certificate.verify()
    problem.solve(solver="CLARABEL")
    same(found, np.r_[problem.value, y.value, problem.constraint.dual_value], 1e-4)


def test_covariance_selection_is_taken_as_written():
    Y, S = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), symmetric=True)
    problem = hm.TwoBlockProblem(cp.trace(P @ Y) - cp.log_det(Y), 0.1 * cp.norm1(S), Y - S == 0)
    problem.solve(textbook=True, rho=RHO, max_iter=STEPS, tol=0)
    x, y = np.zeros((2, 3, 3))
    for _ in range(STEPS):
        s = soft(y - x / RHO, 0.1 / RHO)
        values, vectors = np.linalg.eigh(RHO * s + x - P)
        y = vectors * (values + np.sqrt(values**2 + 4 * RHO)) / (2 * RHO) @ vectors.T
        x = x - RHO * (y - s)
    same([Y.value, S.value, -problem.constraint.dual_value], [y, s, x])


@pytest.mark.parametrize(("shift", "weights"), [(A[:3], 1), (1e4 + A[:3], 1), (0, 1e3 * A[:3] ** 2)])
def test_a_prox_that_breaks_the_symmetry_anywhere_is_not_taken_as_written(shift, weights):
    Y, S = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), symmetric=True)
    problem = hm.TwoBlockProblem(cp.sum_squares(Y), cp.sum(cp.multiply(weights, cp.abs(S - shift))), Y - S == 0)
    assert "split further" in hm.explain(problem, textbook=True)


@pytest.mark.parametrize(
    ("f", "g", "cause"),
    [
        (cp.sum_squares, cp.norm1, "(82), in g and D, is neither"),
        (cp.norm1, cp.sum_squares, "(83), in f and C, is neither"),
        (lambda y: cp.sum(cp.huber(cp.pos(y - 1), 1e3)), cp.sum_squares, "cones"),
    ],
)
def test_otherwise_it_is_split_further_and_explain_says_so(f, g, cause):
    y, s = cp.Variable(3), cp.Variable(3)
    problem = hm.TwoBlockProblem(f(y), g(s), TALL @ y + OTHER @ s == C_VECTOR)
    text = hm.explain(problem, textbook=True, rho=RHO)
    assert "split further" in text and cause in text and "split further" not in hm.explain(problem)
    assert problem.solve(textbook=True, rho=RHO) == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-4)


def test_sigma_gives_the_iterates_of_exact_bd():
    y = cp.Variable(3)
    problem = hm.Problem(hm.Minimize(cp.norm1(A @ y - B) + cp.norm1(y)))
    problem.solve(textbook=True, sigma=0.7, max_iter=STEPS, tol=0)
    x, point, lam = np.zeros(5), np.zeros(3), 0.7 / np.linalg.norm(A, 2)
    for _ in range(STEPS):
        x_tilde = clip(x + lam * (A @ point - B))
        last, point = point, soft(point - lam * A.T @ x_tilde, lam)
        x = x_tilde + lam * A @ (point - last)
    same(y.value, point)


def test_sigma_of_one_has_no_pointwise_bound_whatever_the_rounding():
    y = cp.Variable()
    for norm in (3.0, 49.0, 98.0, 103.0):  # in floating point, (1/49) · 49 is below 1
        problem = hm.Problem(hm.Minimize(cp.abs(norm * y - 1) + cp.abs(y)))
        problem.solve(textbook=True, sigma=1, max_iter=1, tol=0)
        with pytest.raises(hs.NotApplicable, match="σ = 1"):
            hm.result(problem).bounds(1.0).pointwise(1)


def robust_fit():
    y = cp.Variable(3)
    return hm.Problem(
        hm.Minimize(cp.sum_squares(TALL @ y - B) + cp.norm1(A @ y) + cp.norm2(cp.multiply([1, 2, 3], y))),
        [cp.sum(y) <= -1],
    ), y


def run_library(handed, algorithm, **options):
    if algorithm == "admm":
        return hs.admm(handed.two_block, **options)
    return (hs.exact_bd if algorithm == "exact-bd" else hs.tseng_bd)(handed, sigma=0.8, **options)


@pytest.mark.parametrize("algorithm", ["admm", "exact-bd", "tseng-bd"])
def test_a_textbook_run_is_the_librarys_on_the_inclusion_and_keeps_to_its_bounds(algorithm):
    (problem, y), seen = robust_fit(), []
    handed = inclusion(problem, algorithm)
    solution = run_library(handed, algorithm, tol=1e-9, iterations=5000).last
    d0 = (handed.inner_x(solution.x, solution.x) + handed.inner_y(*[solution.y_tilde] * 2)) ** 0.5
    same(solution.y_tilde, (problem.solve(solver="CLARABEL"), y.value)[1], 1e-4)

    trace, sigma = run_library(handed, algorithm, iterations=40), None if algorithm == "admm" else 0.8
    problem.solve(algorithm=algorithm, sigma=sigma, textbook=True, max_iter=40, tol=0, callback=seen.append)
    result = hm.result(problem)
    same(y.value, trace.last.y_tilde)
    bounds = result.bounds(d0)
    same([result.bounds().d0, pickle.loads(pickle.dumps(result)).bounds().d0], [d0, d0], 1e-5)
    assert seen == result.history and bounds.theorems == trace.bounds(d0).theorems
    for k, (record, step, mean) in enumerate(zip(seen, trace.steps, trace.means, strict=True), 1):
        found = record.ergodic.hpe_residual, record.ergodic.hpe_epsilon
        same([record.hpe_residual, record.hpe_epsilon, *found], [step.residual, 0, mean.residual, mean.epsilon])
        same(bounds.ergodic(k), trace.bounds(d0).ergodic(k))
        same(bounds.ergodic(k).residual, 2 * d0 / (k * step.lam))  # (15)
        assert np.all(np.array(found) <= bounds.ergodic(k))
        assert not sigma or min(each.hpe_residual for each in seen[:k]) <= bounds.pointwise(k).residual


@pytest.mark.parametrize(
    ("algorithm", "steps"),
    [("fista", (hs.Exact(), hs.ProximalGradient())), ("tseng-bd", (hs.Korpelevich(), hs.Korpelevich()))],
)
def test_other_block_steps_run_on_a_models_inclusion(algorithm, steps):
    problem, y = robust_fit()
    trace = hs.bd_hpe(inclusion(problem, algorithm), *steps, tol=1e-6, iterations=5000)
    problem.solve(solver="CLARABEL")
    same(trace.last.y_tilde, y.value, 1e-4)


def test_a_tuned_run_has_no_bounds():
    problem, _ = robust_fit()
    problem.solve()
    assert hm.result(problem).history[-1].hpe_residual is None
    with pytest.raises(hs.NotApplicable, match="textbook=True"):
        hm.result(problem).bounds(1.0)
    with pytest.raises(hs.NotApplicable, match="textbook=True"):
        hm.result(problem).bounds()


def test_d0_of_a_problem_taken_as_written_is_that_of_theorem_7_4(pyplot):
    y, s, b = cp.Variable(5), cp.Variable(5), B / 2
    problem = hm.TwoBlockProblem(cp.sum_squares(y - b) / 2, cp.norm1(s), 2 * y - s == 0)
    problem.solve(textbook=True, rho=RHO, max_iter=3, tol=0)
    solution, result, values = soft(b, 2), hm.result(problem), y.value.copy()
    d0 = np.sqrt(np.sum((solution - b) ** 2 / 4) / RHO + RHO * np.sum(4 * solution**2))
    assert solution.any()
    same(result.plot().axes[1].lines[1].get_ydata(), 2 * d0 / np.arange(1, 4), 1e-5)
    assert np.array_equal(y.value, values)


def test_there_is_no_d0_without_a_solution():
    y = cp.Variable(2)
    problem = hm.Problem(hm.Minimize(cp.norm1(y)), [y >= 1, cp.sum(y) <= 0])
    problem.solve(textbook=True, algorithm="admm", max_iter=3)
    with pytest.raises(hs.NotApplicable, match="ended as infeasible"):
        hm.result(problem).bounds()


def solved(**options):
    problem, _ = robust_fit()
    problem.solve(**options)
    return hm.result(problem)


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


def test_the_picture_has_each_runs_history_and_the_bounds_that_apply(pyplot):
    book, admm, tuned = (
        solved(textbook=True, sigma=0.8, max_iter=30),
        solved(textbook=True, rho=1, max_iter=30),
        solved(algorithm="admm"),
    )
    figure = book.plot(admm, tuned, d0=[5.0, 4.0, 5.0], labels=["one", "two", "three"])
    panels = [{line.get_label(): line.get_ydata() for line in axes.lines} for axes in figure.axes]
    assert {(axes.get_xscale(), axes.get_yscale()) for axes in figure.axes} == {("log", "log")}
    assert [axes.get_title() for axes in figure.axes[:2]] == ["pointwise", "ergodic"]
    assert list(panels[0]) == ["one", "one: Theorem 5.2", "two"]
    assert "two: no bound at σ = 1" in figure.axes[0].texts[0].get_text()
    same(panels[0]["one"], [record.hpe_residual for record in book.history])
    same(panels[1]["two: Theorems 7.4 and 7.5"], 2 * 4.0 / np.arange(1, 31))
    same(panels[7]["one"], [record.ergodic.stationarity for record in book.history])
    assert list(panels[6]) == list(panels[7]) == ["one", "two", "three"]
    assert len(tuned.plot().axes) == 8


def test_a_trace_is_drawn_too(pyplot):
    trace = hs.exact_bd(inclusion(robust_fit()[0]), iterations=9)
    same(trace.plot(d0=2.0).axes[3].lines[0].get_ydata()[1:], [mean.epsilon for mean in trace.means[1:]])
    with pytest.raises(ValueError, match="as many labels"):
        trace.plot(labels=["one", "two"])


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"hpe-model\[plot\]"):
        solved().plot()
