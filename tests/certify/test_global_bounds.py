"""`bound()` without a radius is finite and tight where the model allows, and is never false."""

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from zoo import MODELS, WIDE, A, P, a, b, build, reference, w

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
LABELS = np.sign(b)


def max_cut(x):
    X = cp.Variable((6, 6), PSD=True)
    return [cp.trace((P - 9) @ X), cp.diag(X) == 1]


PROVABLE = {
    "ridge": ("strong convexity", lambda x: [cp.norm1(WIDE @ x - 1) + cp.sum_squares(x)]),
    "tall least squares": ("strong convexity", lambda x: [cp.sum_squares(A @ x - b), x >= 0]),
    "quadratic form": ("strong convexity", lambda x: [cp.quad_form(x, P) + a @ x, A @ x <= 1]),
    "box": ("a bounded domain", lambda x: [a @ x, A @ x <= 1 + b**2, x >= -2, x <= 2]),
    "simplex": ("a bounded domain", lambda x: [cp.max(A @ x), x >= 0, cp.sum(x) == 1]),
    "ball": ("a bounded domain", lambda x: [cp.norm1(A @ x - b), cp.norm2(x - 1) <= 1]),
    "entropy": ("a bounded domain", lambda x: [a @ x - cp.sum(cp.entr(x)), w @ x == 1]),
    "max cut": ("a bounded domain", max_cut),
    "wide lasso": ("a rescaled dual", lambda x: [cp.sum_squares(WIDE @ x - b[:3]) + cp.norm1(x)]),
    "intercept": ("a rescaled dual", lambda x: [cp.sum_squares(WIDE[:, 1:] @ x[1:] + x[0] - b[:3]) + cp.norm1(x[1:])]),
    "logistic": ("a rescaled dual", lambda x: [cp.sum(cp.logistic(cp.multiply(LABELS, A @ x))) + cp.norm2(x[1:])]),
    "basis pursuit": ("a rescaled dual", lambda x: [cp.norm1(x), WIDE @ x == b[:3]]),
    "least deviations": ("a rescaled dual", lambda x: [cp.norm1(A @ x - b)]),
    "standard form": ("a rescaled dual", lambda x: [w @ x, WIDE @ x == WIDE @ w, x >= 0]),
}


@pytest.mark.parametrize("algorithm", ["auto", "admm", "exact-bd", "tseng-bd"])
@pytest.mark.parametrize("name", PROVABLE)
def test_the_bound_is_finite_and_tight(name, algorithm):
    kind, model = PROVABLE[name]
    objective, *constraints = model(cp.Variable(6))
    problem = hm.Problem(hm.Maximize(-objective), constraints)
    best = problem.solve("CLARABEL")
    problem.solve(algorithm=algorithm, warm_start=False)
    certificate = hm.result(problem).certificate
    assert best - 1e-7 * abs(best) <= certificate.bound() <= best + 1e-2 * abs(best)
    assert certificate.proof in (kind, "exact multipliers")
    assert str(certificate).endswith(f"by {certificate.proof}.")


@pytest.mark.parametrize("max_iter", [1, 4, 15])
@pytest.mark.parametrize("name", MODELS)
def test_an_early_bound_never_cuts_off_the_optimum(name, max_iter):
    problem, best = build(name), reference(name).value
    problem.solve(max_iter=max_iter)
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    assert sense * (hm.result(problem).certificate.bound() - best) <= 1e-6 * (1 + abs(best))


def test_most_early_bounds_are_finite():
    """Otherwise the test above would prove nothing."""
    problems = [build(name) for name in MODELS]
    for problem in problems:
        problem.solve(max_iter=15)
    assert np.mean([np.isfinite(hm.result(problem).certificate.bound()) for problem in problems]) > 0.7


@pytest.mark.parametrize(
    "model", [lambda x: cp.sum_squares(np.tile(WIDE, (3, 1)) @ x) + a @ x, lambda x: cp.norm1(x) - 2 * x[0]]
)
def test_an_unbounded_problem_has_no_proof(model):
    problem = hm.Problem(hm.Minimize(model(cp.Variable(6))))
    problem.solve(max_iter=5)
    certificate = hm.result(problem).ergodic  # the run may have ended with a ray
    assert (certificate.bound(), certificate.proof) == (-np.inf, None)
    assert "within distance R" in str(certificate)
