"""Each rewrite on and off: the same answer as Clarabel's, with a valid certificate."""

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from hpe_solvers.engines.splitting import engine
from hpe_solvers.presolve import presolved
from hpe_solvers.solve import planning
from zoo import MASK, A, M, a, b, by_clarabel, entries, fit, near, w

LONG = np.random.default_rng(0).standard_normal(300) + np.linspace(0, 3, 300)

# The rule, words that `explain` has only with it, and a model of a vector x and a matrix X.
CASES = {
    "bounds": ("merge_bounds", "becomes", lambda x, X: [fit(x), 2 * x >= -0.2, x[:3] <= 0.1]),
    "simplex": ("find_simplex", "simplex", lambda x, X: [fit(x), x >= 0, cp.sum(x) == 1]),
    "scaled simplex": ("find_simplex", "simplex", lambda x, X: [fit(x), x >= 0, -3 * cp.sum(x) == -2]),
    "half-space": ("find_half_space", "half-space", lambda x, X: [fit(x), w @ x >= 2]),
    "variation": ("find_total_variation", "total variation", lambda x, X: [fit(x) + w[1:] @ cp.abs(cp.diff(x))]),
    "rising": ("find_monotone", "monotone", lambda x, X: [w @ cp.square(x - a), cp.diff(x) >= 0]),
    "falling": ("find_monotone", "monotone", lambda x, X: [fit(x), x[1:] <= x[:-1]]),
    "rising rows": ("find_monotone", "monotone", lambda x, X: [near(X, M), X[:, 1:] >= X[:, :-1]]),
    "compiled": ("find_monotone", "monotone", lambda *_: [near(y := cp.Variable(300), LONG), cp.diff(y) >= 0]),
    "signs": ("drop_signs", "linear function", lambda x, X: [fit(x) + w @ cp.abs(x), x >= 0]),
    "bounded lasso": ("merge_proxes", "merged", lambda x, X: [fit(x) + w @ cp.abs(x), x >= -0.1, x[::-1] <= w / 9]),
    "fused lasso": ("merge_proxes", "merged", lambda x, X: [fit(x) + cp.norm1(x) + 0.5 * cp.tv(x)]),
    "bounded variation": ("merge_proxes", "merged", lambda x, X: [near(x) + 0.2 * cp.tv(x), x >= 0.1, x <= 0.5]),
    "signed variation": ("merge_proxes", "merged", lambda x, X: [fit(x) + cp.tv(x), x >= 0]),
    "sparse groups": (
        "merge_proxes", "merged",
        lambda x, X: [near(X, M) + cp.sum(cp.multiply(M**2, cp.abs(X))) + cp.mixed_norm(X, 2, 1) / 2],
    ),
    "defined": ("find_elimination", "solved for", lambda x, X: [near(r := cp.Variable(12), 0), r == A @ x - b]),
    "fixed": (
        "find_fixing", "solved for",
        lambda x, X: [cp.tv(X) + near(X, 0) / 9, cp.multiply(MASK, X) == MASK * M, X <= 9],
    ),
    "fixed, with factors": (
        "find_fixing", "solved for", lambda x, X: [cp.tv(X) + near(X, 0) / 9, cp.multiply(MASK * M, X) == MASK],
    ),
}  # fmt: skip


def build(model):
    objective, *constraints = model(cp.Variable(6), cp.Variable((4, 3)))
    return hm.Problem(cp.Minimize(objective), constraints)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("algorithm", ["auto", "admm", "exact-bd"])
@pytest.mark.parametrize("on", [True, False])
def test_answer_with_and_without(monkeypatch, name, algorithm, on):
    rule, words, model = CASES[name]
    monkeypatch.setattr(planning, "_why_interior", lambda *_: None)  # the rewrites are those of splitting
    if not on:
        monkeypatch.setattr(engine, "RULES", tuple(each for each in engine.RULES if each.__name__ != rule))
        monkeypatch.setattr(presolved, rule, lambda terms: None, raising=False)
    problem, truth = build(model), by_clarabel(build(model))
    assert (words in hm.explain(problem)) == on
    assert problem.solve(algorithm=algorithm, tol=1e-8) == pytest.approx(truth.value, rel=1e-6)
    assert problem.status == "optimal"
    assert hm.result(problem).algorithm != "interior-point" and hm.check(problem)
    np.testing.assert_allclose(entries(problem), truth.entries, atol=2e-3)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, X: [fit(x) + w @ cp.abs(x) + cp.tv(x)],
        lambda x, X: [fit(x) + cp.tv(x), x <= w / 9],
        lambda x, X: [fit(x) + cp.tv(x) + cp.norm1(x[:4])],
        lambda x, X: [fit(x), cp.multiply(np.sign(a[1:]), cp.diff(x)) >= 0],
        lambda x, X: [fit(x), cp.diff(x) >= 0.1],
    ],
)
def test_near_misses_are_left_alone(model):
    problem = build(model)
    assert "merged" not in hm.explain(problem) and "monotone" not in hm.explain(problem)
    assert problem.solve(tol=1e-7) == pytest.approx(by_clarabel(build(model)).value, rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, X: [cp.sum(x), x >= 0, 0 * x == 1],
        lambda x, X: [cp.tv(X), cp.multiply(MASK, X) == MASK * M, X >= 9],
        lambda x, X: [near(x), cp.diff(x) >= 0, x[0] >= 1, x[5] <= 0],
    ],
)
def test_no_conflict_is_rewritten_away(model):
    problem = build(model)
    problem.solve()
    assert problem.status == "infeasible"
    assert hm.result(problem).algorithm != "interior-point" and hm.check(problem)
