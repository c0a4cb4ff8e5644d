"""Arithmetic on explicit matrices that keeps dense parts in BLAS and sparse parts sparse."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import BLOCKED, DENSE_FROM, SMALL, SPARSE
from hpe_solvers.linalg.threads import threads_for

# A Gram matrix's diagonal is increased by this fraction before it is factored, so that dependent columns do no harm.
GRAM_RIDGE = 1e-9
# Up to this many products, a plain loop forms a Gram matrix sooner than NumPy can call BLAS.
SMALL_GRAM = 4 * SMALL


def dense(matrix: Matrix) -> Array:
    """The matrix as a NumPy array."""
    return matrix.toarray() if sp.issparse(matrix) else matrix


def used_columns(matrix: Matrix) -> Array:
    """The indices of the columns in which a CSR matrix stores an entry."""
    return np.flatnonzero(np.bincount(matrix.indices))


def add(matrices: Sequence[Matrix], diagonal: Array) -> Matrix:
    """The sum of the matrices and diag(diagonal), as a new matrix. It is dense if any of them is."""
    n = len(diagonal)
    if all(map(sp.issparse, matrices)):
        places = np.arange(n + 1, dtype=np.int32)
        return sum(matrices, sp.csr_array((diagonal, places[:-1], places), shape=(n, n), copy=True))
    total = np.array(dense(matrices[0]), dtype=float)
    for matrix in matrices[1:]:
        total += dense(matrix)
    total.flat[:: n + 1] += diagonal
    return total


def stack(matrices: Sequence[Matrix]) -> Matrix:
    """The vertical concatenation of the matrices. It is dense if enough of its rows come from dense ones."""
    if len(matrices) == 1:
        return matrices[0]
    rows = [matrix.shape[0] for matrix in matrices]
    if sum(m for m, matrix in zip(rows, matrices, strict=True) if not sp.issparse(matrix)) > DENSE_FROM * sum(rows):
        return np.vstack([dense(matrix) for matrix in matrices])
    return sp.vstack([sp.csr_array(matrix) for matrix in matrices], format="csr")


def gram(matrix: Matrix, weights: Array) -> Matrix:
    """Mᵀ diag(weights) M. The long rows of a sparse M go through BLAS."""
    if not sp.issparse(matrix):
        if not weights.all():
            matrix, weights = matrix[weights != 0], weights[weights != 0]
        with threads_for(BLOCKED * matrix.size * matrix.shape[1] / 2):
            if len(weights) and weights.min() == weights.max():
                return weights[0] * (matrix.T @ matrix)
            scaled = matrix * np.sqrt(weights)[:, None]
            return scaled.T @ scaled
    matrix = sp.csr_array(matrix)
    used, counts = used_columns(matrix), np.diff(matrix.indptr)
    long = counts > DENSE_FROM * len(used)
    if not long.any():
        scaled = sp.csr_array((matrix.data * np.repeat(weights, counts), matrix.indices, matrix.indptr), matrix.shape)
        return matrix.T.tocsr() @ scaled
    block = gram(matrix[long][:, used].toarray(), weights[long])
    return embed(block, used, matrix.shape[1]) + gram(matrix[~long], weights[~long])


def gram_cost(row_counts: Array, columns: int) -> float:
    """The estimated cost of `gram`, given each row's number of nonzeros and the number of nonzero columns.

    A sparse product of two rows takes half of their pairs, twice: to find the pattern and to multiply.
    """
    if (pairs := float(row_counts @ row_counts)) <= SMALL_GRAM:
        return SPARSE * pairs
    short = row_counts[row_counts <= DENSE_FROM * columns]
    return float(BLOCKED * (len(row_counts) - len(short)) * columns**2 / 2 + SPARSE * (short @ short))


def embed(block: Array, indices: Array, n: int) -> Matrix:
    """The n × n matrix that holds a square block at these rows and columns."""
    k = len(indices)
    if k == n and np.array_equal(indices, np.arange(n)):
        return block
    if k * k > DENSE_FROM * n * n:
        full = np.zeros((n, n))
        full[np.ix_(indices, indices)] = block
        return full
    return sp.csr_array((block.ravel(), (np.repeat(indices, k), np.tile(indices, k))), shape=(n, n))
