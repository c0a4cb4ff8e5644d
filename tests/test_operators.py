"""Maps that are known only by their products, and solves without a factorisation."""

from time import perf_counter

import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hpe_model as hm
from hpe_solvers.driver import Run
from hpe_solvers.functions import L1Norm, Point
from hpe_solvers.linear import Operator, Selection, memory
from hpe_solvers.model import Model, Term
from hpe_solvers.settings import Settings
from test_linear_systems import lasso

A = np.random.default_rng(0).standard_normal((5, 3))


def sampled_dct(n, rng):
    seen = rng.choice(n, n // 4, replace=False)
    return LinearOperator(
        (len(seen), n),
        matvec=lambda y: scipy.fft.dct(y, norm="ortho")[seen],
        rmatvec=lambda x: scipy.fft.idct(np.bincount(seen, x, n), norm="ortho"),
    )


def recover(n, algorithm):
    rng = np.random.default_rng(0)
    K, signal = Operator(sampled_dct(n, rng)), rng.standard_normal(n) * (rng.random(n) < 0.03)
    terms = (
        Term(L1Norm(), Selection(np.arange(n), n), np.zeros(n), np.ones(n)),
        Term(Point(), K, -K.apply(signal), np.ones(n // 4)),
    )
    run = Run(Model(terms, np.array([n])), Settings(algorithm=algorithm))
    return run.solve(np.zeros(n), perf_counter()), signal


@pytest.mark.parametrize("algorithm", ["auto", "admm", "exact-bd", "tseng-bd"])
@pytest.mark.parametrize("n", [256, 2048])
def test_sparse_signal_is_recovered(n, algorithm):
    result, signal = recover(n, algorithm)
    assert result.status == "optimal"
    assert result.certificate.verify()
    np.testing.assert_allclose(result.certificate.point, signal, atol=1e-3)


@pytest.mark.parametrize("matrix", [A, A.T, A.astype(np.float32), np.arange(6).reshape(2, 3)])
def test_copies_are_a_kronecker_product(matrix):
    np.testing.assert_allclose(Operator(aslinearoperator(matrix), 2).matrix(), np.kron(np.eye(2), matrix), rtol=1e-6)


@pytest.mark.parametrize(
    ("matvec", "rmatvec", "message"),
    [
        (A.dot, None, "no adjoint"),
        (A.dot, lambda x: 1.0001 * A.T @ x, "adjoint is wrong"),
        (lambda y: A @ y + 1, A.T.dot, "adjoint is wrong"),
        (lambda y: np.nan * A @ y, A.T.dot, "NaN"),
        (lambda y: 1j * A @ y, A.T.dot, "complex"),
    ],
)
def test_faulty_operator_is_refused(matvec, rmatvec, message):
    with pytest.raises(ValueError, match=message):
        Operator(LinearOperator(A.shape, matvec, rmatvec))


def test_large_entries_do_not_excuse_rows_that_never_read_them():
    matrix = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(999, 1000))
    squares = np.where(np.arange(1000) < 500, 1e12, 1.0)
    ratios = Operator(aslinearoperator(matrix)).squared.apply(squares) / (matrix.power(2) @ squares)
    assert 0.1 < ratios.min() <= ratios.max() < 100


@pytest.mark.parametrize(("algorithm", "y_step"), [("auto", False), ("admm", True)])
def test_factorisation_that_would_not_fit_is_not_begun(monkeypatch, algorithm, y_step):
    problem = lasso(np.random.default_rng(0).standard_normal((60, 40)))
    expected = problem.solve(solver="CLARABEL")
    monkeypatch.setattr(memory, "TRIFLE", 0)
    monkeypatch.setattr(memory, "SHARE", 1e-9)
    text = hm.explain(problem, algorithm=algorithm)
    assert "Cholesky" not in text
    assert ("y-step: conjugate gradients" in text) == y_step
    assert problem.solve(algorithm=algorithm, warm_start=False) == pytest.approx(expected, rel=1e-5)
