"""No bound cuts off the optimum, by exact arithmetic where that is possible. Most are rigorous."""

import re
from fractions import Fraction
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_solvers.certify.bounds.verified.dual import DualPoint, ExplicitDual, largest_conjugate
from hpe_solvers.certify.bounds.verified.rounding import least_eigenvalue
from hpe_solvers.model.atoms.spectra import symmetric_part
from model.test_atoms import draw
from random_models import reference
from solve.test_disguises import SMALL, disguised
from zoo import A, b, build
from zoo import reference as by_clarabel

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
exact = np.vectorize(Fraction, otypes=[object])
# The multipliers of the others are elementwise, or must meet an equation that no box can.
BY_PIECE = ["l2", "linf", "relative entropy", "nuclear", "spectral", "negative log det", "l1 ball", "l2 ball"]
BY_PIECE += ["second-order cone", "exponential cone", "power cone", "psd cone"]


def solved_exactly(matrix, rhs):
    rows = [[*row, last] for row, last in zip(matrix, rhs, strict=True)]
    for j in range(len(rows)):
        pivot = next((i for i in range(j, len(rows)) if rows[i][j]), None)
        if pivot is None:
            return None
        rows[j], rows[pivot] = rows[pivot], rows[j]
        rows[j] = [each / rows[j][j] for each in rows[j]]
        rows = [r if i == j else [p - r[j] * q for p, q in zip(r, rows[j], strict=True)] for i, r in enumerate(rows)]
    return np.array([row[-1] for row in rows])


def exact_optimum(P, q, G, h):
    """Of xᵀPx + qᵀx subject to Gx ≤ h: the value at the first active set that meets the KKT conditions."""
    (P, q, G, h), n = map(exact, (P, q, G, h)), len(q)
    for active in (list(rows) for k in range(n, -1, -1) for rows in combinations(range(len(h)), k)):
        system = np.block([[2 * P, G[active].T], [G[active], exact(np.zeros((len(active),) * 2))]])
        found = solved_exactly(system, [*-q, *h[active]])
        if found is not None and all(found[n:] >= 0) and all(G @ found[:n] <= h):
            return found[:n] @ P @ found[:n] + q @ found[:n]
    raise AssertionError("The problem has no solution.")


def program(seed):
    """Odd seeds give QPs. Every third problem is badly scaled, and every fifth has many solutions."""
    rng = np.random.default_rng(seed)
    G, F = rng.standard_normal((6, 3)) * 10 ** rng.uniform(-3, 3, 3 * (seed % 3 == 0) or 1), rng.standard_normal((4, 3))
    h = G @ rng.standard_normal(3) + rng.uniform(0.1, 1, 6)
    q, P = -G[0] if seed % 5 == 0 else -rng.uniform(0.1, 1, 6) @ G, F.T @ F * (seed % 2)
    P, x = (P + P.T) / 2, cp.Variable(3)
    objective = cp.quad_form(x, P) + q @ x if seed % 2 else q @ x
    return hm.Problem(cp.Minimize(objective), [G @ x <= h]), exact_optimum(P, q, G, h)


def test_small_programs_against_rational_arithmetic():
    tight = 0
    for seed in range(12):
        problem, optimum = program(seed)
        for options in ({"max_iter": 5}, {"polish": False}, {}):
            problem.solve(warm_start=False, **options)
            certificate = hm.result(problem).certificate
            bound = certificate.bound()
            assert bound == -np.inf or Fraction(bound) <= optimum, (seed, options)
        tight += certificate.is_rigorous and optimum - Fraction(bound) <= 1e-6 * abs(optimum)
    assert tight >= 10  # the linear programs with many solutions may have no strictly feasible dual


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_any_multipliers_and_any_room_give_a_true_bound(seed):
    """The error of the multipliers is all that the enclosure has to cover, and it is large here."""
    problem, optimum = program(seed)
    problem.solve()
    certificate, rng = hm.result(problem).certificate, np.random.default_rng(seed)
    dual, (z, room) = ExplicitDual(certificate._model), certificate._least_objective().dual
    bounds = []
    for size in np.repeat(10.0 ** np.arange(-15, 0), 5):
        weights = room * (np.abs(z) > 1e-6) * rng.uniform(0.1, 1, len(z))
        bounds.append(dual.bound(DualPoint(z + size * weights * rng.standard_normal(len(z)), weights)))
    assert all(bound == -np.inf or Fraction(bound) <= optimum for bound in bounds)
    assert np.isfinite(bounds).sum() >= 40


@pytest.mark.parametrize("disguise", ["units", "origin", "collinear", "units and origin"])
@pytest.mark.parametrize("name", ["semidefinite", "exponential", "entropy", "linear"])
def test_disguised_problems(name, disguise):
    problem, plain = (
        hm.Problem(cp.Minimize(cost), constraints)
        for cost, constraints in (
            SMALL[name](np.random.default_rng(0), z) for z in (disguised(disguise, 6, 0), cp.Variable(6))
        )
    )
    optimum = reference(plain)[1]
    problem.solve()
    assert hm.result(problem).certificate.bound() <= optimum + 1e-6 * (1 + abs(optimum))


@pytest.mark.parametrize(
    "name",
    [
        *("lasso", "huber", "logistic", "log-sum-exp", "poisson", "chebyshev", "sum of largest", "completion"),
        *("spectral", "graphical lasso", "largest eigenvalue", "semidefinite program", "kl between variables"),
        *("inverse", "l2 ball", "cones", "outside the catalogue", "convolution", "kronecker", "quadratic program"),
    ],
)
def test_the_printed_interval_holds_the_optimum(name):
    problem, optimum = build(name), by_clarabel(name).value
    problem.solve()
    text = str(hm.result(problem).certificate)
    low, high, proven = re.search(r"optimum +\[(\S+), (\S+)\]: the (\w+) end is proven", text).groups()
    assert proven == ("lower" if isinstance(problem.objective, cp.Minimize) else "upper")
    slack = 1e-7 * (1 + abs(optimum))
    assert float(low) - slack <= optimum <= float(high) + slack and float(high) - float(low) <= 1e3 * slack


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=str)
@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"tol": 1e-5}, {"max_iter": 5}, {"max_iter": 30}], ids=str)
def test_printed_interval_is_no_narrower_than_what_is_known(options, route):
    """The point is slightly infeasible, so its objective may lie below the optimum, and even below the bound."""
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((60, 40)), 3 * rng.standard_normal(60)
    C, D, c = rng.standard_normal((30, 40)), rng.standard_normal((30, 50)), rng.standard_normal(30)
    y, s = cp.Variable(40), cp.Variable(50)
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ y - b) + 2 * cp.norm1(s)), [C @ y + D @ s == c])
    problem.solve(**route, algorithm="exact-bd", **options)
    if interval := re.search(r"optimum +\[(\S+), (\S+)\]", str(hm.result(problem))):
        assert float(interval[1]) <= 129.0170022 <= float(interval[2])  # Clarabel


@pytest.mark.parametrize("name", BY_PIECE)
def test_a_box_that_leaves_the_domain_gets_no_bound(name):
    """Corners of boxes that are inside the domain or cross its edge, against the atom's own conjugate."""
    term, rng, bounds = draw(name, 0)[0], np.random.default_rng(0), []
    shape = len(term.weights), term.width
    for margin in np.geomspace(1e-3, 0.5, 12):
        z = term.atom.admit_strictly(3 * rng.standard_normal(shape), np.full(shape, margin), margin)
        with np.errstate(all="ignore"):
            bounds.append(largest_conjugate(term.atom, z, np.full(shape, 0.01)))
        for corner in rng.choice([-0.01, 0.01], (20, *shape)):
            corner = symmetric_part(corner).reshape(shape) if term.width == 9 else corner
            assert np.all(term.atom.conjugate(z + corner) <= bounds[-1])
    assert np.isfinite(bounds[-1]).all() and (np.isinf(bounds[0]).any() or "ball" in name)


@pytest.mark.parametrize("n", [5, 400])
def test_the_least_eigenvalue_of_second_differences(n):
    matrix, true = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)), 2 - 2 * np.cos(np.pi / (n + 1))
    assert true / 10 <= least_eigenvalue(matrix) <= true
    assert least_eigenvalue(matrix - 1.01 * true * sp.eye_array(n)) < 0


def test_what_is_not_proven_is_not_called_so():
    """A singular quadratic form cannot be proven convex in floating point, and an operator has no entries."""
    x = cp.Variable(6)
    singular = cp.quad_form(x, cp.psd_wrap(A[:2].T @ A[:2])) + cp.sum_squares(x - 1)
    for objective in (singular, cp.sum_squares(hm.apply(sp.linalg.aslinearoperator(A), x) - b)):
        problem = hm.Problem(cp.Minimize(objective))
        problem.solve()
        certificate = hm.result(problem).certificate
        assert certificate.proof and not certificate.is_rigorous and "proven" not in str(certificate)


@pytest.mark.parametrize("p", [1.5, 3])
def test_a_power_has_a_rigorous_bound(p):
    """|x|ᵖ − px is least at x = 1."""
    x = cp.Variable(2)
    problem = hm.Problem(cp.Minimize(cp.sum(cp.power(cp.abs(x), p) - p * x)))
    problem.solve()
    certificate = hm.result(problem).certificate
    assert certificate.is_rigorous and 2 * (1 - p) - 1e-6 <= certificate.bound() <= 2 * (1 - p)
