"""Factorisations of symmetric matrices, chosen by the costs that their sparsity pattern predicts."""

from functools import lru_cache

import numpy as np

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import BLOCKED, CALLS, DENSE_FROM, SPARSE, STREAMED
from hpe_solvers.linalg.factorisations.cholesky import Cholesky, DiagonalFactor
from hpe_solvers.linalg.factorisations.factorisation import (
    DENSE_BYTES,
    Factoring,
    Parts,
    as_parts,
    diagonal_of,
    order_of,
)
from hpe_solvers.linalg.factorisations.factors import Factor
from hpe_solvers.linalg.factorisations.ldl import least_ldl_cost, sparse_factoring
from hpe_solvers.linalg.maps.csr import rows_of
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.memory import fits
from hpe_solvers.linalg.threads import threads_for


def factorise(matrix: Matrix | Parts, shift: Array | None = None) -> Factor:
    """The factor of a positive definite matrix plus a diagonal."""
    return best_factoring(matrix)(matrix, shift)


@lru_cache
def dense_factoring(n: int) -> Factoring:
    """Dense Cholesky factorisation, for any positive definite matrix of this order."""
    factor_cost = BLOCKED * n**3 / 3 + 2 * SPARSE * n * n
    return Factoring("dense Cholesky", factor_cost, STREAMED * n * n, DENSE_BYTES * n * n, _cholesky)


def best_factoring(pattern: Matrix | Parts, budget: float = np.inf, n: int | None = None) -> Factoring:
    """The cheapest factorisation for positive definite matrices of order n that have this pattern, and a diagonal."""
    parts = as_parts(pattern)
    n = order_of(parts) if n is None else n
    if _is_diagonal(parts):
        return Factoring("diagonal", SPARSE * n, SPARSE * n, DENSE_BYTES * n, _diagonal)
    dense = dense_factoring(n)
    is_full = any(not isinstance(part, Csr) or part.nnz > DENSE_FROM * n * n for _, part in parts)
    if is_full or dense.cost < CALLS / 2:  # an analysis would cost more than it saves
        return dense
    if not fits(dense.memory):
        return sparse_factoring(parts, budget)
    if least_ldl_cost(n, sum([part.nnz for _, part in parts]) / 2) > min(budget, dense.cost):
        return dense
    sparse = sparse_factoring(parts, min(budget, dense.cost))
    return sparse if sparse.cost < dense.cost else dense


def _is_diagonal(parts: Parts) -> bool:
    return all(isinstance(A, Csr) and A.nnz <= A.n and (rows_of(A) == A.indices).all() for _, A in parts)


def _diagonal(parts: Parts, shift: Array) -> Factor:
    # Entries may have cancelled in the pattern.
    return DiagonalFactor(diagonal_of(parts, shift)) if _is_diagonal(parts) else factorise(parts, shift)


def _cholesky(parts: Parts, shift: Array) -> Factor:
    with threads_for(BLOCKED * len(shift) ** 3 / 6):
        return Cholesky(parts, shift)
