"""The solvers of ADMM's y-step against NumPy's, and the choice among them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hpe_model as hm
from hpe_solvers.linalg.factorisations.selection import best_factoring
from hpe_solvers.linalg.least_squares.grams import Gram, gram_forms, transposed_gram_forms
from hpe_solvers.linalg.least_squares.iterative import ConjugateGradients
from hpe_solvers.linalg.least_squares.problem import LeastSquares, WeightedRows
from hpe_solvers.linalg.least_squares.systems import Augmented, NormalEquations, Woodbury
from hpe_solvers.linalg.least_squares.transforms import Cosines, SharedBlock, Toeplitz
from hpe_solvers.linalg.maps import Convolution, Dense, Kronecker, Selection, Sparse, Stack, Sum, chain
from hpe_solvers.linalg.maps.csr import to_csr, to_dense
from hpe_solvers.linalg.maps.grid import Grid
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.spectrum import largest_eigenvalue


def path(n):
    return sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return matrix[order][:, order]


def arrow(n):
    matrix = path(n).tolil()
    matrix[0, 2:], matrix[2:, 0], matrix[0, 0] = 0.01, 0.01, 100
    return matrix.tocsr()


@pytest.mark.parametrize("kind", [NormalEquations, Woodbury, Augmented])
def test_least_squares_for_changing_weights_and_targets(kind):
    rng, n = np.random.default_rng(0), 9
    fixed = WeightedRows(
        Dense(rng.standard_normal((4, 3)), np.array([7, 1, 4]), n), rng.random(4), rng.standard_normal(4)
    )
    maps = [
        Selection(rng.permutation(n), n, rng.uniform(1, 2, n)),
        Sparse(sp.random_array((5, n), density=0.3, random_state=rng)),
    ]
    hessians = [] if kind is Woodbury else [to_csr(path(n))]
    slope, weights = rng.standard_normal(n), [rng.random(K.shape[0]) for K in maps]
    solver = kind(LeastSquares(slope, hessians, [fixed, *map(WeightedRows, maps, weights)]))
    matrix = np.vstack([dense(K.matrix()) for K in (fixed.K, *maps)])
    for changed in (weights, [3 * part for part in weights], [part**2 for part in weights]):
        targets = [rng.standard_normal(K.shape[0]) for K in maps]
        y, images = solver.factor(np.concatenate(changed))(np.concatenate(targets))
        weighted = matrix.T * np.concatenate([fixed.weights, *changed])
        normal = weighted @ matrix + sum(map(to_dense, hessians))
        np.testing.assert_allclose(
            y, np.linalg.solve(normal, weighted @ np.concatenate([fixed.target, *targets]) - slope)
        )
        np.testing.assert_allclose(images, matrix[4:] @ y, atol=1e-10)


@pytest.mark.parametrize(
    ("matrix", "name"),
    [
        (sp.diags_array(np.arange(1.0, 50), format="csr"), "diagonal"),
        (path(30).toarray(), "dense Cholesky"),
        (path(2000), "sparse LDLᵀ"),
        (shuffled(path(2000)), "sparse LDLᵀ"),
        (arrow(2000), "sparse LDLᵀ"),
    ],
)
def test_factorisation_follows_the_pattern(matrix, name):
    factoring, rhs = best_factoring(matrix), np.random.default_rng(0).standard_normal(matrix.shape[0])
    assert factoring.name == name
    for multiple in (1, 5):
        np.testing.assert_allclose(multiple * matrix @ factoring(multiple * matrix)(rhs), rhs, atol=1e-9)
    shift = np.linspace(0, 3, len(rhs))
    solution = factoring(matrix, shift)(rhs)
    np.testing.assert_allclose(matrix @ solution + shift * solution, rhs, atol=1e-9)


def test_conjugate_gradients_converge_in_about_as_many_steps_as_there_are_unknowns():
    """The normal equations have the condition number 10⁶, at which steepest descent would take millions of steps."""
    rng = np.random.default_rng(0)
    A, y = np.logspace(0, 3, 6)[:, None] * np.linalg.qr(rng.standard_normal((6, 6)))[0], rng.standard_normal(6)
    solver = ConjugateGradients(LeastSquares(np.zeros(6), [], [WeightedRows(Dense(A), np.ones(6))]))
    solve = solver.factor(np.ones(6))
    for _ in range(6):  # each solve starts from the last, and cuts its residual by a fixed factor
        found, _ = solve(A @ y)
    np.testing.assert_allclose(found, y, atol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 40, 1000])
def test_largest_eigenvalue_is_a_slight_overestimate(n):
    true = 2.1 + 2 * np.cos(np.pi / (n + 1))
    assert true <= largest_eigenvalue(path(n).dot, n) <= 1.04 * true


def lasso(A):
    x = cp.Variable(A.shape[1])
    return hm.Problem(hm.Minimize(hm.sum_squares(A @ x - np.cos(np.arange(A.shape[0]))) + 0.5 * hm.norm1(x)))


@pytest.mark.parametrize(("shape", "form"), [((600, 40), "the normal equations"), ((40, 600), "Woodbury's identity")])
def test_auto_factors_the_smaller_side(shape, form):
    text = hm.explain(lasso(np.random.default_rng(0).standard_normal(shape)))
    assert "Method: admm" in text
    assert f"y-step: dense Cholesky on {form}" in text


def test_auto_spares_a_factorisation_that_fills_in():
    problem = lasso(sp.random_array((3000, 6000), density=0.002, random_state=np.random.default_rng(0)))
    assert "Method: coordinate-descent\n  ADMM's factorisations would cost more" in hm.explain(problem)
    problem.solve(tol=1e-3)
    assert (problem.status, hm.result(problem).algorithm) == ("optimal", "coordinate-descent")


def grid_rows(shape, rng):
    numbers = np.arange(np.prod(shape)).reshape(shape)
    identity = sp.eye_array(numbers.size, format="csr")
    pairs = [(np.delete(numbers, 0, axis).ravel(), np.delete(numbers, -1, axis).ravel()) for axis in range(len(shape))]
    return [Sparse(rng.uniform(1, 2) * (identity[later] - identity[earlier])) for later, earlier in pairs]


SYMMETRIC = {
    "image": (Cosines, lambda rng: grid_rows((5, 7), rng)),
    "volume": (Cosines, lambda rng: grid_rows((3, 4, 2), rng)),
    "short kernel": (Toeplitz, lambda rng: [Convolution(rng.standard_normal(6), 31)]),
    "one tap": (Toeplitz, lambda rng: [Convolution(np.array([2.0]), 32)]),
    "long kernel": (Toeplitz, lambda rng: [Convolution(rng.standard_normal(300), 280)]),
    "columns": (SharedBlock, lambda rng: [Kronecker(rng.standard_normal((m, 4)), 3) for m in (2, 5)]),
    "rows": (
        SharedBlock,
        lambda rng: [chain(Kronecker(rng.standard_normal((5, 4)), 3), Selection(rng.permutation(12), 12))],
    ),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_symmetric_systems(name):
    rng, kind = np.random.default_rng(0), SYMMETRIC[name][0]
    maps = SYMMETRIC[name][1](rng)
    n = maps[0].shape[1]
    maps.append(Selection(np.arange(n), n))
    weights, targets = (
        [np.full(K.shape[0], rng.random()) for K in maps],
        [rng.standard_normal(K.shape[0]) for K in maps],
    )
    solver = kind(LeastSquares(np.zeros(n), [], list(map(WeightedRows, maps, weights))))
    assert solver.applies()
    root, matrix = np.sqrt(np.concatenate(weights)), np.vstack([dense(K.matrix()) for K in maps])
    expected = np.linalg.lstsq(root[:, None] * matrix, root * np.concatenate(targets))[0]
    y, images = solver.factor(3 * np.concatenate(weights))(np.concatenate(targets))
    np.testing.assert_allclose(y, expected, atol=1e-10)
    np.testing.assert_allclose(images, matrix @ expected, atol=1e-10)
    for part in (weights[0], weights[-1]):
        part[0] *= 2
        assert not kind(LeastSquares(np.zeros(n), [], list(map(WeightedRows, maps, weights)))).applies()
        part[0] /= 2


def test_differences_that_wrap_around_are_no_grid():
    identity = sp.eye_array(35, format="csr")
    assert Grid.of([Sparse(identity[step:] - identity[:-step]) for step in (1, 7)]) is None


_rng = np.random.default_rng(3)
IMAGE, SIDE, KERNEL = _rng.standard_normal((24, 25)).cumsum(axis=0), _rng.standard_normal((12, 24)), np.hanning(9)


@pytest.mark.parametrize(
    ("way", "model"),
    [
        ("cosine transforms", lambda X: [cp.sum_squares(X - IMAGE) + cp.tv(X)]),
        ("cosine transforms", lambda X: [cp.norm1(X - IMAGE) + cp.tv(X), X >= -2]),
        ("FFT", lambda X: [cp.norm1(cp.convolve(KERNEL, cp.vec(X, "F")) - np.sin(np.arange(608))) + cp.sum_squares(X)]),
        ("one inverse for all columns", lambda X: [cp.sum_squares(X - IMAGE) + cp.norm1(X), SIDE @ X == 1]),
        ("one inverse for all columns", lambda X: [cp.sum_squares(X - IMAGE) + cp.norm1(X @ IMAGE[:9].T)]),
    ],
)
def test_models_find_their_symmetry(way, model):
    objective, *constraints = model(cp.Variable((24, 25)))
    problem = hm.Problem(cp.Minimize(objective), constraints)
    assert f"y-step: {way}" in hm.explain(problem, algorithm="admm")
    assert problem.solve(algorithm="admm", tol=1e-6) == pytest.approx(problem.solve(solver="CLARABEL"), rel=3e-6)


@pytest.mark.parametrize("share", [0.05, 0.6, 0.95])
def test_a_gram_matrix_after_some_rows_have_gained_and_lost_weight(share):
    rng = np.random.default_rng(0)
    A, first = rng.standard_normal((200, 6)), 10 ** rng.uniform(-3, 3, 200)
    form = Gram(Dense(A).gram)
    form(first)
    for least, most in [(1e-3, 1e9), (0.1, 10.0), (5.0, 5.0), (1e-9, 1e-8)]:
        weights = first * np.where(rng.random(200) < share, most, least)
        multiple, matrix = form(weights)
        expected = A.T @ (weights[:, None] * A)
        assert np.abs(multiple * matrix - expected).max() <= 1e-13 * expected.max()


def sparse(rng, m, n, density):
    return Sparse(sp.random_array((m, n), density=density, random_state=rng))


def block(rng, m, k, n):
    return Dense(rng.standard_normal((m, k)), rng.permutation(n)[:k], n)


MAPS = {
    "small": lambda rng: block(rng, 4, 3, 9),
    "dense": lambda rng: Dense(rng.standard_normal((70, 30))),
    "block": lambda rng: block(rng, 70, 30, 200),
    "sparse": lambda rng: sparse(rng, 900, 200, 0.03),
    "long rows": lambda rng: Stack([sparse(rng, 900, 200, 0.01), block(rng, 3, 150, 200)], 200),
    "intercept": lambda rng: Sum([block(rng, 70, 30, 40), Selection(np.zeros(70, int), 40, rng.random(70))]),
    "slacks": lambda rng: Sum([block(rng, 300, 30, 340), Selection(np.arange(300), 340), sparse(rng, 300, 340, 0.01)]),
    "scaled rows": lambda rng: chain(Selection(rng.integers(70, size=90), 70, rng.random(90)), block(rng, 70, 30, 40)),
    "convolution": lambda rng: Convolution(rng.standard_normal(7), 50),
    "stacked Kronecker": lambda rng: Stack([Kronecker(rng.standard_normal((40, 20)), 2), block(rng, 9, 30, 40)], 40),
}


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("forms_of", [gram_forms, transposed_gram_forms])
def test_the_parts_of_a_gram_matrix_add_up(name, forms_of):
    rng = np.random.default_rng(0)
    K = MAPS[name](rng)
    forms, A = forms_of(K), dense(K.matrix()) if forms_of is gram_forms else dense(K.matrix()).T
    first = rng.random(len(A))
    for weights in (first, 3 * first, rng.random(len(A))):
        parts = (form(weights) for form in forms)
        total = sum(multiple * (part if isinstance(part, np.ndarray) else to_dense(part)) for multiple, part in parts)
        np.testing.assert_allclose(np.triu(total), np.triu(A.T @ (weights[:, None] * A)), atol=1e-10)
