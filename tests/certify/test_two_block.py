"""The ε-certificate of a two-block problem against closed-form conjugates, and the user's names in `explain`."""

import pickle
import pickletools

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from scipy.special import xlogy

import hpe_model as hm
from monotone_problems import soft

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

RNG = np.random.default_rng(0)
(C, D), (b, c), ROOT = RNG.standard_normal((2, 4, 4)), RNG.standard_normal((2, 4)), RNG.standard_normal((6, 4))
P, WEIGHTS = ROOT.T @ ROOT, np.array([0.5, 1.0, 1.5, 2.0])


def within(ratios):
    return 0.0 if np.max(ratios) <= 1 + 1e-9 else np.inf


#: A function as an expression, its value with any set counted as met, and its conjugate.
FUNCTIONS = {
    "square": (lambda u: cp.sum_squares(u - b) / 2, lambda u: np.sum((u - b) ** 2) / 2, lambda w: w @ (w / 2 + b)),
    "l1": (cp.norm1, lambda u: np.abs(u).sum(), lambda w: within(np.abs(w))),
    "tilted l1": (
        lambda u: WEIGHTS @ cp.abs(u) + 0.1 * cp.sum(u),
        lambda u: WEIGHTS @ np.abs(u) + 0.1 * u.sum(),
        lambda w: within(np.abs(w - 0.1) / WEIGHTS),
    ),
    "ball": (lambda u: hm.indicator(cp.norm2(u) <= 0.3), lambda u: 0.0, lambda w: 0.3 * np.linalg.norm(w)),
    "logistic": (
        lambda u: cp.sum(cp.logistic(u)),
        lambda u: np.logaddexp(0, u).sum(),
        lambda w: np.sum(xlogy(w, w) + xlogy(1 - w, 1 - w)),
    ),
    "form": (lambda u: cp.quad_form(u, P), lambda u: u @ P @ u, lambda w: w @ np.linalg.solve(P, w) / 4),
    "pinned": (lambda u: hm.indicator(u == b), lambda u: 0.0, lambda w: w @ b),
    "custom": (
        hm.atom(value=lambda u: np.abs(u).sum(), prox=soft, conjugate=lambda w: within(np.abs(w))),
        lambda u: np.abs(u).sum(),
        lambda w: within(np.abs(w)),
    ),
}
PAIRS = [
    ("square", "l1"),
    ("l1", "square"),
    ("l1", "tilted l1"),
    ("tilted l1", "ball"),
    ("logistic", "square"),
    ("form", "form"),
    ("l1", "pinned"),
]
RUNS = [
    {},
    *({"algorithm": each, "max_iter": 3} for each in ("admm", "exact-bd", "tseng-bd", "interior-point")),
    {"textbook": True, "max_iter": 5},
]


def problem_of(f, g):
    y, s = cp.Variable(4, name="weights"), cp.Variable(4, name="slack")
    return hm.TwoBlockProblem(FUNCTIONS[f][0](y), FUNCTIONS[g][0](s), C @ y + D @ s == c), y, s


def assert_true(found, f, g, y, s):
    """Each ε is the least one, f(y) + f*(w) − ⟨w, y⟩ at w = Cᵀx + u."""
    assert found.primal_residual == pytest.approx(np.linalg.norm(C @ y + D @ s - c), abs=1e-12)
    assert found.dual_residual == pytest.approx(np.linalg.norm(np.r_[found.u, found.v]))
    sides = (f, y, C.T @ found.x + found.u, found.epsilon_f), (g, s, D.T @ found.x + found.v, found.epsilon_g)
    for name, point, w, epsilon in sides:
        _, value, conjugate = FUNCTIONS[name]
        assert epsilon == pytest.approx(max(value(point) + conjugate(w) - w @ point, 0), abs=1e-9)


@pytest.mark.parametrize("options", RUNS, ids=str)
@pytest.mark.parametrize(("f", "g"), PAIRS)
def test_the_figures_are_those_of_the_conjugates(f, g, options):
    problem, y, s = problem_of(f, g)
    problem.solve(**options)
    found = hm.result(problem).certificate.two_block
    assert_true(found, f, g, y.value, s.value)
    assert np.array_equal(found.x, -problem.constraint.dual_value)
    assert options or max(found.primal_residual, found.dual_residual, found.epsilon_f, found.epsilon_g) < 1e-5


@pytest.mark.parametrize(("f", "g"), [*PAIRS[:5], ("custom", "square")])
def test_the_mean_has_them_too_and_there_epsilon_is_not_zero(f, g):
    problem, *_ = problem_of(f, g)
    problem.solve(textbook=True, algorithm="exact-bd", max_iter=30)
    mean = hm.result(problem).ergodic
    assert_true(found := mean.two_block, f, g, *np.split(mean.point, 2))
    assert found.epsilon_f + found.epsilon_g > 1e-7


def test_the_mean_of_admm_is_within_theorem_7_5():
    y, s, rho, k = cp.Variable(4), cp.Variable(4), 0.7, 20
    problem = hm.TwoBlockProblem(cp.sum_squares(y - b) / 2, cp.norm1(s), C @ y - s == c)
    problem.solve(textbook=True, rho=rho, max_iter=k, tol=0)
    found, d0 = hm.result(problem).ergodic.two_block, hm.result(problem).bounds().d0
    assert 0 < rho**0.5 * found.primal_residual <= 2 * d0 / k
    assert 0 < found.epsilon_f + found.epsilon_g <= 2 * (1 + 2 * 2**0.5) * d0**2 / k


def test_the_cones_of_f_count_as_f():
    """The g of zero has the one subgradient 0 and no ε, so all of ε is f's."""
    y, s = cp.Variable(4), cp.Variable(2)
    problem = hm.TwoBlockProblem(cp.pnorm(y - b, 3) + cp.exp(cp.norm1(y)), 0, C @ y + D[:, :2] @ s == c)
    problem.solve(algorithm="interior-point", max_iter=3)
    certificate = hm.result(problem).certificate
    found = certificate.two_block
    assert (len(found.u), len(found.v), found.epsilon_g) == (len(certificate.point) - 2, 2, 0)
    assert found.v == pytest.approx(-D[:, :2].T @ found.x)
    assert "unknowns that writing f and g with cones adds" in str(found)


@pytest.mark.parametrize("kind", ["operator", "dask", "no conjugate"])
def test_terms_that_are_given_by_code(kind):
    y, s, norm1 = cp.Variable(4), cp.Variable(4), hm.atom(value=lambda u: np.abs(u).sum(), prox=soft)
    A = pytest.importorskip("dask.array").from_array(ROOT, (3, 4)) if kind == "dask" else aslinearoperator(ROOT)
    problem = hm.TwoBlockProblem(
        cp.sum_squares(hm.apply(A, y)), norm1(s) if kind == "no conjugate" else cp.norm1(s), C @ y + D @ s == c
    )
    problem.solve(max_iter=4)
    assert_true(hm.result(problem).certificate.two_block, "form", "l1", y.value, s.value)


def test_it_is_printed_and_pickled_as_plain_data():
    problem, y, s = problem_of("l1", "ball")
    problem.solve(algorithm="exact-bd", textbook=True, max_iter=3)
    data, found = pickle.dumps(hm.result(problem)), hm.result(problem).certificate.two_block
    assert not any("hpe_solvers" in str(argument) for _, argument, _ in pickletools.genops(data))
    assert_true(pickle.loads(data).certificate.two_block, "l1", "ball", y.value, s.value)
    text = str(pickle.loads(data))
    assert f"‖Cy + Ds - c‖ {np.linalg.norm(C @ y.value + D @ s.value - c):.1e}" in text
    assert "u ∈ ∂_ε f(y) - Cᵀx" in text and f"ε of g        {found.epsilon_g:.1e}" in text


def test_another_problem_has_none():
    problem = hm.Problem(hm.Minimize(cp.norm1(cp.Variable(4) - b)))
    problem.solve()
    assert hm.result(problem).certificate.two_block is None and "Cy + Ds" not in str(hm.result(problem))


def test_explain_keeps_the_users_f_and_g():
    """ADMM's linear solve takes the quadratic, which here is the user's g."""
    lines = hm.explain(problem_of("l1", "square")[0], algorithm="admm").splitlines()
    assert [line for line in lines if line.startswith(("  f:", "  g:", "  q:"))] == [
        "  f: [0], a function of weights",
        "  g: [1], a function of slack",
        "  q: [1] (g)",
    ]
    assert lines[1].startswith("  [0] ℓ1 norm") and "C is 4 × 4 and D is 4 × 4" in "".join(lines)


def test_explain_names_the_variables_and_the_constraints():
    x, t = cp.Variable(9, name="x"), cp.Variable(name="t")
    constraints = [(cp.sum(x) == t).set_label("budget"), *(x[i] >= i for i in range(6))]
    terms = hm.explain(hm.Problem(hm.Minimize(cp.abs(t)), constraints)).splitlines()[1:4]
    assert [line.partition(") ")[2] for line in terms] == [
        "in t",
        "in t, x, from budget",
        "in x, from constraints[1], constraints[2], constraints[3], constraints[4] and 2 more",
    ]


@pytest.mark.parametrize("wrap", [lambda each: each, lambda each: (each,), lambda each: iter([each])])
def test_the_indicator_of_one_constraint(wrap):
    x = cp.Variable(4)
    hm.Problem(hm.Minimize(cp.sum_squares(x - b) + hm.indicator(wrap(limit := x >= 0)))).solve()
    assert x.value == pytest.approx(np.maximum(b, 0), abs=1e-6)
    assert limit.dual_value == pytest.approx(2 * np.maximum(-b, 0), abs=1e-6)


@pytest.mark.parametrize("wrong", [cp.Variable(2), [True], 1.0])
def test_the_indicator_of_something_else_says_what_to_write(wrong):
    with pytest.raises(ValueError, match=r"as in indicator\(x >= 0\)"):
        hm.indicator(wrong)
