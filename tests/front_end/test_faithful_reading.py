"""The model that is solved is the user's: complex rows with rounding errors, quadratic forms, and axes."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nsd_wrap

import hpe_model as hm

pytestmark = pytest.mark.filterwarnings("ignore:.*(Try another solver|dimension greater than 2|not DPP|SCIPY backend)")
each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": hm.HPE()}], ids=["method", "solver"])


def assert_optimum(problem, route, expected):
    problem.solve(**route, max_iter=5000)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(expected, rel=2e-4)


def unitary(n, seed=0):
    rng = np.random.default_rng(seed)
    return np.linalg.qr(rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))[0]


def rotated(U, eigenvalues):
    """Hermitian only to rounding."""
    return U @ np.diag(eigenvalues) @ U.conj().T


@each_route
@pytest.mark.parametrize(
    "spelling",
    [
        lambda row: [row == 0],
        lambda row: [cp.Zero(row)],
        lambda row: [1j * row == 0],
        lambda row: [1e-12 * row == 0],
        lambda row: [row == 2e-17j],
        lambda row: [cp.real(row) == 0, cp.imag(row) == 0],
    ],
)
def test_an_observable_that_is_hermitian_to_rounding(spelling, route):
    """With <Z> = 0 the off-diagonal entry of a qubit's state has a modulus of at most 1/2."""
    state = cp.Variable((2, 2), hermitian=True)
    rows = spelling(cp.trace(np.diag([1 + 1e-17j, -1]) @ state))
    assert_optimum(
        cp.Problem(cp.Minimize(cp.real(state[0, 1])), [state >> 0, cp.trace(state) == 1, *rows]), route, -0.5
    )


@each_route
@pytest.mark.parametrize("n", [2, 3, 8])
def test_products_with_a_unitary_matrix(n, route):
    """The reference is Clarabel's, on a matrix that was made exactly Hermitian."""
    A, cost = rotated(unitary(n), np.linspace(-1, 1, n)), rotated(unitary(n, 1), np.arange(n) + 1.0)

    def problem(A):
        state = cp.Variable((n, n), hermitian=True)
        rows = [state >> 0, cp.trace(state) == 1, cp.trace(A @ state) == 0.5]
        return cp.Problem(cp.Minimize(cp.real(cp.trace(cost @ state))), rows)

    assert_optimum(problem(A), route, problem((A + A.conj().T) / 2).solve("CLARABEL"))


@each_route
@pytest.mark.parametrize("eigenvalues", [[0.5, 0.5], [0.3, 0.7]])
def test_a_partial_trace_that_equals_a_matrix_with_rounding_errors(eigenvalues, route):
    state, marginal = (
        cp.Variable((4, 4), hermitian=True),
        rotated(unitary(2, 1), eigenvalues) + np.array([[3e-17j, 2e-17], [0, 0]]),
    )
    tie = cp.partial_trace(state, (2, 2), 1) == marginal
    assert_optimum(cp.Problem(cp.Maximize(cp.real(state[0, 0])), [state >> 0, tie]), route, marginal[0, 0].real)
    assert tie.dual_value == pytest.approx(np.diag([1, 0]), abs=1e-3)


@each_route
def test_the_highest_frequency_of_a_real_signal_has_no_imaginary_part(route):
    """The rows are orthogonal, so the least energy is that of Parseval's identity, with frequency 3 counted twice."""
    x, F = cp.Variable(8), np.exp(-2j * np.pi * np.outer([0, 4, 3], np.arange(8)) / 8)
    spectrum = F @ np.sin(np.arange(8.0) ** 2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [F @ x == spectrum])
    assert_optimum(problem, route, np.abs(spectrum) ** 2 @ np.array([1, 1, 2]) / 8)


@each_route
def test_which_part_is_rounding_follows_the_parameters(route):
    x, c = cp.Variable(2), cp.Parameter(2, complex=True)
    problem = cp.Problem(cp.Maximize(x[0]), [c @ x == 1, x >= 0])
    for imaginary, expected in [(1e-17, 1), (1e-3, 0.5), (1e-17, 1)]:
        c.value = 1 + 1j * imaginary * np.array([1, -1])
        assert_optimum(problem, route, expected)


@each_route
def test_a_hermitian_variable_is_solved_for_again(route):
    """With <Z> = z the off-diagonal entry of a qubit's state has a modulus of at most √(1 − z²)/2."""
    state, z = cp.Variable((2, 2), hermitian=True), cp.Parameter()
    rows = [state >> 0, cp.trace(state) == 1, cp.trace(np.diag([1 + 1e-17j, -1]) @ state) == z]
    problem = cp.Problem(cp.Maximize(cp.imag(state[0, 1])), rows)
    for z.value, expected in [(0, 0.5), (0.6, 0.4), (0.8, 0.3)]:
        assert_optimum(problem, route, expected)


@each_route
@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (lambda x, y: (1 + 1e-11j) * x + (1 - 1e-11j) * y == 1, 1),
        (lambda x, y: 1e-20 * (1 + 1j) * x + 1e-20 * (1 - 1j) * y == 1e-20, 1),
        (lambda x, y: 1e15 * (x - 0.25) + 1j * (y - 0.5) == 0, 0.75),
        (lambda x, y: (1e-6 + 1e-4j) * x + 1e-4j * y == 2.5e-7 + 1e-4j, 0.5),
    ],
)
def test_a_small_part_that_is_no_rounding_error_stays_a_constraint(row, expected, route):
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    assert_optimum(cp.Problem(cp.Maximize(x - y + 1), [row(x, y)]), route, expected)


@each_route
def test_an_imaginary_constant_that_is_no_rounding_error_is_infeasible(route):
    X = cp.Variable((2, 2), hermitian=True)
    assert cp.Problem(cp.Minimize(0), [np.diag([1, 1 + 1e-3j]) == X]).solve(**route) == np.inf


UNEVEN = np.array([[1e10, 0, 0], [0, 0.04, 0.01], [0, 0.01, 0.09]])
MIXED = np.array([[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 1]]) * np.outer([1e6, 1, 1e-1], [1e6, 1, 1e-1])


@each_route
@pytest.mark.parametrize("S", [UNEVEN, MIXED], ids=["uneven", "mixed"])
@pytest.mark.parametrize(
    "ellipsoid",
    [
        lambda x, S: cp.quad_form(x, S, assume_PSD=True) <= 1,
        lambda x, S: cp.quad_form(x, sp.csc_array(S), assume_PSD=True) <= 1,
        lambda x, S: cp.quad_form(x, nsd_wrap(-S)) >= -1,
        lambda x, S: cp.maximum(cp.quad_form(x, S, assume_PSD=True), 0.5) <= 1,
        lambda x, S: cp.quad_form(x, cp.Parameter((3, 3), value=S), assume_PSD=True) <= 1,
        lambda x, S: cp.matrix_frac(x, np.linalg.inv(S)) <= 1,
    ],
    ids=["dense", "sparse", "concave", "nested", "parameter", "matrix_frac"],
)
def test_an_ellipsoid_keeps_its_long_axes(ellipsoid, S, route):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [ellipsoid(x, S)])
    best = np.sqrt(np.linalg.solve(S, np.ones(3)).sum())
    assert_optimum(problem, route, best)
    assert problem.constraints[0].dual_value == pytest.approx(best / 2, rel=1e-2)


@each_route
def test_a_singular_form_gains_no_eigenvalue_from_rounding(route):
    x, q = cp.Variable(3), np.array([0.1, 0.7, 0.3])
    assert cp.Problem(cp.Maximize(x[0]), [cp.quad_form(x, np.outer(q, q)) <= 1]).solve(**route) == np.inf
    noisy = np.array([[1, 0, 1e-17], [0, 1, 0], [1e-17, 0, 1e-36]])
    assert_optimum(cp.Problem(cp.Maximize(cp.sum(x)), [cp.quad_form(x, noisy) <= 2, x[2] <= 1]), route, 3)


@each_route
def test_a_quasiconvex_ratio_keeps_the_long_axes_too(route):
    x, y = cp.Variable(3), cp.Variable(pos=True)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, UNEVEN) / y), [cp.sum(x) == 1, y <= 2])
    assert problem.solve(**route, qcp=True) == pytest.approx(0.5 / np.linalg.solve(UNEVEN, np.ones(3)).sum(), rel=2e-4)


@each_route
@pytest.mark.parametrize("P", [np.diag([1.0, -3]), np.diag([1e10, -3]), -np.eye(2), np.array([[1.0, 2], [2, 1]])])
@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_an_untrue_promise_of_semidefiniteness_is_an_error(P, kind, route):
    x = cp.Variable(2)
    form = cp.quad_form(x, kind(P), assume_PSD=True)
    for problem in (cp.Problem(cp.Minimize(form), [x == 1]), cp.Problem(cp.Minimize(x[0]), [form <= 1])):
        with pytest.raises(ValueError, match="assume_PSD"):
            problem.solve(**route)
        assert x.value is None


@each_route
def test_a_promise_that_holds_to_single_precision_is_kept(route):
    G = np.random.default_rng(0).standard_normal((3, 8)).astype(np.float32)
    x, P = cp.Variable(8), (G.T @ G).astype(float)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, P, assume_PSD=True) + cp.sum_squares(x - 1)))
    assert_optimum(problem, route, 8 - np.linalg.solve(P + np.eye(8), np.ones(8)).sum())


RETURNS = np.random.default_rng(0).normal(size=(30, 20)) + np.random.default_rng(1).normal(size=20)
CORRELATIONS = np.corrcoef(RETURNS)


def least_variance(matrix, place="objective"):
    w, t = cp.Variable(30, nonneg=True), cp.Variable()
    risk = cp.quad_form(w, cp.psd_wrap(matrix))
    if place == "objective":
        return cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1])
    return cp.Problem(cp.Minimize(t), [cp.sum(w) == 1, risk <= t])


@each_route
@pytest.mark.parametrize("decimals", [3, 4, 5])
@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_a_correlation_matrix_copied_from_a_table(kind, place, decimals, route, tmp_path):
    """Rounding has left it slightly indefinite, which is why people write psd_wrap."""
    table, truth = CORRELATIONS.round(decimals), least_variance(CORRELATIONS).solve(solver="CLARABEL")
    problem = least_variance(kind(table), place)
    with pytest.warns(UserWarning, match=f"eigenvalue {np.linalg.eigvalsh(table)[0]:.3g}"):
        assert problem.solve(**route) == pytest.approx(truth, rel=1e-2)
    assert problem.status == "optimal"
    hm.result(problem).certificate.save(tmp_path / "proof.npz")
    assert hm.load(tmp_path / "proof.npz").verify()


@each_route
@pytest.mark.filterwarnings("ignore:The matrix of a quad_form")
@pytest.mark.parametrize("decimals", [3, 5, 7])
def test_the_answer_for_a_rounded_matrix_passes_the_check(decimals, route):
    (problem := least_variance(CORRELATIONS.round(decimals))).solve(**route)
    assert hm.check(problem)


@each_route
def test_each_value_of_a_promised_matrix_is_made_semidefinite(route, tmp_path):
    problem = least_variance(matrix := cp.Parameter((30, 30), value=np.eye(30)))
    assert problem.solve(**route) == pytest.approx(1 / 30)
    matrix.value = CORRELATIONS.round(3)
    with pytest.warns(UserWarning, match="eigenvalue"):
        assert problem.solve(**route) == pytest.approx(least_variance(CORRELATIONS).solve("CLARABEL"), rel=1e-2)
    hm.result(problem).certificate.save(tmp_path / "proof.npz")
    matrix.value = 2 * np.eye(30)
    assert pickle.loads(pickle.dumps(problem)).solve(**route) == pytest.approx(2 / 30)


REDUCTIONS = {
    "max abs": (lambda X, **k: cp.max(cp.abs(X), **k), lambda X, **k: np.abs(X).max(**k)),
    "max": (cp.max, np.max),
    "min": (lambda X, **k: -cp.min(X, **k), lambda X, **k: -X.min(**k)),
    "sum abs": (lambda X, **k: cp.sum(cp.abs(X), **k), lambda X, **k: np.abs(X).sum(**k)),
    "squares of abs": (lambda X, **k: cp.sum_squares(cp.abs(X), **k), lambda X, **k: (X**2).sum(**k)),
    "log_sum_exp": (cp.log_sum_exp, lambda X, **k: np.log(np.exp(X).sum(**k))),
}


NORMS = {
    "norm2": (lambda X, **k: cp.pnorm(X, 2, **k), lambda X, **k: np.sqrt((X**2).sum(**k))),
    "norm_inf": (cp.norm_inf, lambda X, **k: np.abs(X).max(**k)),
}


@each_route
@pytest.mark.parametrize(
    ("name", "axis", "keepdims"),
    [
        *((name, *axes) for name in REDUCTIONS for axes in [((0, 2), False), ((-1, 1), True)]),
        *((name, *axes) for name in NORMS for axes in [(1, False), (-1, True), (None, True)]),
    ],
)
def test_reductions_of_an_array_with_three_axes(name, axis, keepdims, route):
    """Each entry has its own weight, so that a wrong order shows. It is used as a term, nested, and as a bound."""
    ours, numpy = (REDUCTIONS | NORMS)[name]
    data, X = np.random.default_rng(0).standard_normal((2, 3, 4)), cp.Variable((2, 3, 4))
    reduced, expected = ours(X, axis=axis, keepdims=keepdims), numpy(data, axis=axis, keepdims=keepdims)
    weights, t = 1.0 + np.arange(expected.size).reshape(expected.shape), cp.Variable(expected.shape)
    for cost, rows in [(reduced, []), (cp.maximum(reduced, -9), []), (t, [reduced <= t])]:
        X.value = None  # with keepdims, CVXPY's rules fail on a value that is there
        problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, cost))), [data == X, *rows])
        assert_optimum(problem, route, np.sum(weights * expected))


def test_a_matrix_that_is_symmetric_to_rounding_adds_no_equality():
    """The two largest eigenvalues of a 2 × 2 matrix add up to its trace, so x = 3 gives the least value, 0."""
    x = cp.Variable()
    matrix = cp.bmat([[1, 0.3 * x], [0.3 * (1 + 1e-14) * x, -1]])
    problem = cp.Problem(cp.Minimize(cp.lambda_sum_largest(matrix, 2) + cp.square(x - 3)))
    for route in ({"method": "hpe"}, {"solver": "HPE"}):
        assert problem.solve(**route) == pytest.approx(0, abs=1e-6)
