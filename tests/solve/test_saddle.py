"""Min–max problems, against linear programs, closed forms and each side's best reply by Clarabel."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
import hpe_solvers as hs
from hpe_model import SaddleProblem, inclusion, inner
from monotone_problems import same

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

RNG = np.random.default_rng(0)
A, G, B, C = RNG.standard_normal((4, 3)), RNG.standard_normal((2, 4)), RNG.standard_normal(4), RNG.standard_normal(3)
P = G.T @ G + 0.1 * np.eye(4)
ALGORITHMS = ["admm", "exact-bd", "tseng-bd"]


def simplex(v):
    return [v >= 0, cp.sum(v) == 1]


def game(K):
    u, v = cp.Variable(K.shape[0]), cp.Variable(K.shape[1])
    return SaddleProblem(inner(u, K @ v), [u], [v], simplex(u) + simplex(v)), u, v


@pytest.mark.parametrize("algorithm", ["auto", *ALGORITHMS])
@pytest.mark.parametrize("shape", [(4, 6), (50, 30)])
def test_a_matrix_game_has_the_linear_programs_solution(algorithm, shape):
    K = np.random.default_rng(1).standard_normal(shape)
    problem, u, v = game(K)
    value, mix, level = problem.solve(algorithm=algorithm, tol=1e-6), cp.Variable(shape[0]), cp.Variable()
    program = cp.Problem(cp.Minimize(level), [K.T @ mix <= level, *simplex(mix)])
    assert problem.status == "optimal" and value == pytest.approx(program.solve(solver="CLARABEL"), rel=1e-5)
    same(np.r_[u.value, v.value], np.r_[mix.value, program.constraints[0].dual_value], 1e-3)
    same([problem.constraints[1].dual_value, problem.constraints[3].dual_value], [-value, value], 1e-4)
    certificate = hm.result(problem).certificate
    assert certificate.verify() and v.value.min() >= 0
    assert np.max(K.T @ u.value) - np.min(K @ v.value) - 1e-12 <= certificate.bound() < 1e-4


def test_a_game_of_value_zero():
    problem, u, v = game(np.array([[0, 1, -2], [-1, 0, 3], [2, -3, 0]]))
    assert abs(problem.solve()) < 1e-8 and problem.status == "optimal"
    same([u.value, v.value], [np.array([3, 2, 1]) / 6] * 2, 1e-6)


#: The maximising side's own terms and its constraints, against ‖u − C‖² + ‖u‖₁ + ⟨Au − B, v⟩ with u ≥ −1.
MAXIMISERS = {
    "square": lambda v: (-cp.sum_squares(v - 1), []),
    "form": lambda v: (-cp.quad_form(v, P) + B @ v + 2, [v <= 0.3]),
    "box": lambda v: (0, [v >= -1, v <= 2]),
    "half a box": lambda v: (-cp.sum_squares(v), [v >= 0.1, v[:2] <= 0.2]),
    "ball": lambda v: (0, [cp.norm2(2 * v - 1) <= 3]),
    "l1 ball": lambda v: (0, [cp.norm1(v) <= 2]),
    "norms": lambda v: (-0.3 * cp.norm1(v) - 0.2 * cp.norm2(v) - cp.sum_squares(G @ v), [cp.norm_inf(v) <= 1]),
    "l2 norm": lambda v: (-2 * cp.norm2(v - 0.5), []),
    "entropy": lambda v: (cp.sum(cp.entr(v)), [cp.sum(v) == 1]),
    "logarithm": lambda v: (cp.sum(cp.log(v)), [cp.sum(v) <= 2]),
    "huber": lambda v: (-cp.sum(cp.huber(v, 2.0)), []),
    "pinball": lambda v: (-cp.sum(cp.scalene(v - 0.2, 0.7, 0.3)), [cp.abs(v) <= 2]),
    "log-sum-exp": lambda v: (-cp.log_sum_exp(v) - cp.sum_squares(v), []),
    "polytope": lambda v: (0, [G @ v <= 0.2, *simplex(v)]),
    "fixed and free": lambda v: (-cp.sum_squares(v[1:3]), [v[0] == 2]),
    "cone": lambda v: (-cp.sum_squares(v), [cp.SOC(v[0], v[1:])]),
    "semidefinite": lambda v: (0, [cp.bmat([[v[0], v[1]], [v[1], v[2]]]) >> 0, v[0] + v[2] == 1, v[3] == v[1]]),
    "lifted": lambda v: (-cp.square(cp.norm1(v)), []),
    "indicator": lambda v: (-hm.indicator([cp.abs(v) <= 1]), []),
}


def model(name):
    u, v = cp.Variable(3), cp.Variable(4)
    f, (h, constraints) = cp.sum_squares(u - C) + cp.norm1(u), MAXIMISERS[name](v)
    return SaddleProblem(f + inner(A @ u - B, v) + h, [u], [v], [u >= -1, *constraints]), u, v


def best_replies(name, u_hat, v_hat, radius):
    """Each side's best within the radius, without the other side's own terms."""
    u, v = cp.Variable(3), cp.Variable(4)
    (h, constraints), f = MAXIMISERS[name](v), cp.sum_squares(u - C) + cp.norm1(u)
    low = cp.Problem(cp.Minimize(f + (A @ u - B) @ v_hat), [u >= -1, cp.norm2(u - u_hat) <= radius])
    high = cp.Problem(cp.Maximize((A @ u_hat - B) @ v + h), [*constraints, cp.norm2(v - v_hat) <= radius])
    return low.solve(solver="CLARABEL"), high.solve(solver="CLARABEL")


@pytest.mark.parametrize("name", MAXIMISERS)
def test_no_side_gains_by_moving_and_the_certificate_says_so(name):
    problem, u, v = model(name)
    value = problem.solve(algorithm=ALGORITHMS[len(name) % 3], tol=1e-7)
    certificate, f = hm.result(problem).certificate, np.sum((u.value - C) ** 2) + np.abs(u.value).sum()
    low, high = best_replies(name, u.value, v.value, 3.0)
    assert problem.status == "optimal" and certificate.verify() and certificate.violation <= 1e-7
    same([low, f + high], [f + (A @ u.value - B) @ v.value, value], 1e-5)
    assert abs(certificate.bound(3.0)) < 1e-4


@pytest.mark.parametrize("name", ["square", "form", "box", "norms", "entropy", "polytope"])
@pytest.mark.parametrize("textbook", [False, True])
def test_an_early_certificate_bounds_the_true_gap(name, textbook):
    problem, u, v = model(name)
    for steps in (2, 9):
        problem.solve(algorithm=ALGORITHMS[steps % 3], textbook=textbook, max_iter=steps, tol=0, warm_start=False)
        for certificate in (hm.result(problem).ergodic, hm.result(problem).certificate):
            u.value, v.value = np.split(certificate.point, [3])
            f, coupling = np.sum((u.value - C) ** 2) + np.abs(u.value).sum(), (A @ u.value - B) @ v.value
            low, high = best_replies(name, u.value, v.value, 5.0)
            lower, upper = certificate.interval(5.0)
            assert certificate.verify() and certificate.bound(5.0) == pytest.approx(upper - lower)
            assert lower <= low + (certificate.objective - f - coupling) + 1e-6 and f + high <= upper + 1e-6
            if np.isfinite(problem.objective.value):
                same(certificate.objective, problem.objective.value)


def test_a_changed_certificate_does_not_verify():
    problem, _, _ = model("box")
    problem.solve()
    true = hm.result(problem).certificate
    for index in (0, -1):
        point, multipliers = true.point.copy(), list(true.multipliers)
        point[index], multipliers[index] = point[index] + 1e-3, multipliers[index] + 1e-3
        assert not replace(true, point=point).verify() and not replace(true, multipliers=multipliers).verify()
    assert not replace(true, objective=true.objective + 1e-3).verify()
    assert not replace(true, point=true.point[1:]).verify()
    assert true.verify() and "duality gap is at most" in str(true)


def test_several_couplings_and_matrix_variables():
    """The worst of ⟨w, r⟩ − ‖w‖²/4 is ‖r‖², and that of ⟨X, Y⟩ over the Y ⪰ 0 of trace 1 is an eigenvalue."""
    x, w, X, Y = cp.Variable(3), cp.Variable(4), cp.Variable((2, 2)), cp.Variable((2, 2), PSD=True)
    own = cp.sum_squares(X - P[:2, :2]) + cp.square(X[0, 0] - x[0])
    objective = own + inner(w, A @ x - B) - cp.sum_squares(w) / 4 + 3 * inner(X, Y)
    value = SaddleProblem(objective, [x, X], [w, Y], [cp.trace(Y) == 1]).solve(tol=1e-7)
    plain = cp.Problem(cp.Minimize(own + cp.sum_squares(A @ x - B) + 3 * cp.lambda_max((X + X.T) / 2)))
    same(value, plain.solve(solver="CLARABEL"), 1e-6)


def test_the_worst_weighting_of_convex_losses():
    x, w = cp.Variable(3), cp.Variable(4)
    losses = cp.square(A @ x - B)
    value = SaddleProblem(inner(losses, w), [x], [w], [*simplex(w), w <= 0.5]).solve(tol=1e-7)
    same(value, cp.Problem(cp.Minimize(cp.sum_largest(losses, 2) / 2)).solve(solver="CLARABEL"), 1e-6)


def test_a_concave_half():
    """Against prices p in the simplex, the best of Σpᵢ√vᵢ over the simplex is ‖p‖, whose least is 1/√3."""
    p, v = cp.Variable(3, nonneg=True), cp.Variable(3)
    same(SaddleProblem(inner(p, cp.sqrt(v)), [p], [v], [cp.sum(p) == 1, cp.sum(v) <= 1]).solve(), 3**-0.5, 1e-4)


@pytest.mark.parametrize(
    "coupling",
    [
        lambda u, v: inner(v, A @ u),
        lambda u, v: v @ A @ u,
        lambda u, v: -(2 * inner(-u, A.T @ v)) / 2,
        lambda u, v: inner(v[:2], A[:2] @ u) + np.ones(2) @ cp.multiply(v[2:], A[2:] @ u),
        lambda u, v: inner(v + 1, A @ u - B) - cp.sum(A @ u - B - cp.multiply(B, v)),
        lambda u, v: inner(v, A @ u) + cp.hstack([u[0] + 1, v[0]])[::-1][0] - v[0],
    ],
)
def test_spellings_of_one_coupling_give_the_closed_form(coupling):
    u, v = cp.Variable(3), cp.Variable(4)
    SaddleProblem(cp.sum_squares(u - C) / 2 + coupling(u, v) - cp.sum_squares(v) / 2, [u], [v]).solve(tol=1e-9)
    star = np.linalg.solve(np.eye(3) + A.T @ A, C)
    same(np.r_[u.value, v.value], np.r_[star, A @ star], 1e-6)


def test_parameters_explain_and_the_library(capsys):
    u, v, weight = cp.Variable(), cp.Variable(), cp.Parameter(nonneg=True)
    problem = SaddleProblem((u - 1) ** 2 + weight * inner(u, v) - v**2, minimize=[u], maximize=[v])
    for weight.value in (2.0, 4.0):
        problem.solve(tol=1e-8, verbose=weight.value == 2)
        same([u.value, v.value], np.array([4, 2 * weight.value]) / (4 + weight.value**2), 1e-6)
    assert "duality gap" in capsys.readouterr().out and "min-max" in hm.explain(problem, algorithm="admm")
    same(hs.exact_bd(inclusion(problem), tol=1e-9).last.y_tilde, 0.2, 1e-6)


@pytest.mark.parametrize(
    ("constraints", "status", "value"),
    [
        (lambda u, v: [u >= 1], "infeasible", np.inf),
        (lambda u, v: [u >= 1, u <= 0, *simplex(v)], "infeasible", np.inf),
        (lambda u, v: [cp.abs(u) <= 1, v >= 1, v <= 0], "infeasible", -np.inf),
        (lambda u, v: simplex(v), "unbounded", -np.inf),
    ],
)
def test_an_infinite_value(constraints, status, value):
    u, v = cp.Variable(2), cp.Variable(2)
    problem = SaddleProblem(inner(u, v), [u], [v], constraints(u, v))
    assert (problem.solve(), problem.status, u.value, v.value) == (value, status, None, None)
    assert hm.result(problem).certificate.verify()


U, V = cp.Variable(2, name="u"), cp.Variable(2, name="v")


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        ((inner(U, V) + cp.norm1(V), [U], [V]), cp.DCPError, r"norm1\(v\) must be concave"),
        ((inner(U, V) - 2 * cp.norm1(U), [U], [V]), cp.DCPError, r"norm1\(u\)\) must be convex"),
        ((cp.norm1(U - V), [U], [V]), cp.DCPError, r"norm1\(u \+ -v\) has variables of both sides"),
        ((inner(cp.abs(U), V), [U], [V]), cp.DCPError, r"inner\(abs\(u\), v\) is not convex–concave"),
        ((inner(U, cp.abs(V)), [U], [V], [U >= 0]), cp.DCPError, r"inner\(u, abs\(v\)\)"),
        ((inner(U, U) + inner(U, V), [U], [V]), cp.DCPError, "must be convex"),
        ((inner(U, V), [U], [V], [cp.norm1(V) >= 1]), cp.DCPError, r"norm1\(v\) is not convex"),
        ((inner(U, V), [U], [V], [U <= V]), ValueError, "u <= v has variables of both sides"),
        ((inner(U, V), [U], [cp.Variable()]), ValueError, "v is in neither"),
        ((inner(U, V), [U, V], [V]), ValueError, "v is in both"),
        ((inner(U, V), [U], []), ValueError, "maximize must be a list"),
        ((cp.Minimize(inner(U, V)), [U], [V]), ValueError, "Leave out Minimize"),
    ],
)
def test_what_is_not_convex_concave_is_refused_by_name(arguments, kind, message):
    with pytest.raises(kind, match=message):
        SaddleProblem(*arguments)


def test_other_mistakes():
    with pytest.raises(ValueError, match="one shape"):
        inner(U, np.ones(3))
    with pytest.raises(ValueError, match="Leave out solver"):
        game(A)[0].solve(solver="CLARABEL")


def test_a_callback_sees_both_sides():
    u, v, seen = cp.Variable(), cp.Variable(), []
    problem = SaddleProblem(cp.square(u - 2) + 2 * u * v - cp.square(v), [u], [v])
    problem.solve(callback=lambda record: seen.append((record[u], record[v])))
    assert seen[-1] == pytest.approx((1, 1), abs=1e-4)
