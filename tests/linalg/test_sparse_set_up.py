"""On a sparse model, neither the search for a basis nor the correction of a ray forms anything dense."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from hpe_solvers.linalg import correction
from hpe_solvers.linalg.maps import from_matrix
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Square
from hpe_solvers.model.scaling import basis


def path_with_sums(n, count):
    """Differences along a path, and some dense columns."""
    rng = np.random.default_rng(0)
    return sp.hstack([sp.eye_array(n) - 0.5 * sp.eye_array(n, k=1), rng.uniform(1, 2, (n, count))], format="csr")


@pytest.mark.parametrize("transposed", [False, True], ids=["dense columns", "dense rows"])
@pytest.mark.parametrize(("n", "count"), [(3000, 1), (3000, 3), (70_000, 1)])
def test_a_correction_is_exact_and_its_factors_stay_sparse(monkeypatch, n, count, transposed):
    factors = []
    monkeypatch.setattr(correction, "splu", lambda *given: factors.append(splu(*given)) or factors[-1])
    A, rng = path_with_sums(n, count), np.random.default_rng(1)
    A = sp.hstack([A.T, sp.eye_array(n + count)], format="csr") if transposed else A
    sizes = rng.uniform(1, 2, A.shape[1])
    expected = sizes**2 * (A.T @ rng.standard_normal(A.shape[0]))  # of the form that a least change has
    change = correction.Corrector(from_matrix(A))(np.ones(A.shape[0], dtype=bool), A @ expected, sizes)
    np.testing.assert_allclose(change, expected, atol=1e-9 * np.abs(expected).max())
    (factor,) = factors
    assert factor.nnz < 50 * A.nnz


def paired_columns(pairs, distance):
    """Column j and column j + pairs are this far from parallel. Each pair shares a row with the next."""
    rng = np.random.default_rng(0)
    first = sp.diags_array(list(rng.uniform(1, 2, (2, pairs))), offsets=(0, -1), shape=(pairs + 1, pairs))
    A = sp.block_array([[first, 3 * first], [None, distance * sp.eye_array(pairs)]], format="csr")
    return A, Term(Square(), from_matrix(A), np.zeros(A.shape[0]), np.ones(A.shape[0]))


@pytest.fixture
def widths(monkeypatch):
    """Of the dense matrices that are orthogonalised."""
    found, shear = [], basis.find_shear
    monkeypatch.setattr(basis, "find_shear", lambda B, *rest: found.append(B.shape[1]) or shear(B, *rest))
    return found


def test_exact_multiples_of_a_column_are_not_orthogonalised(widths):
    A, term = paired_columns(400, 0.0)
    assert basis.find_basis([term], np.ones(A.shape[1])) == basis.Basis() and not widths


def test_many_sparse_columns_are_orthogonalised_group_by_group(widths):
    A, term = paired_columns(400, 1e-7)
    B = (A @ basis.find_basis([term], np.ones(A.shape[1])).T).toarray()
    assert max(widths) == 2
    first, second = np.split(B / np.linalg.norm(B, axis=0), 2, axis=1)
    assert np.abs(np.sum(first * second, axis=0)).max() < 1e-3
