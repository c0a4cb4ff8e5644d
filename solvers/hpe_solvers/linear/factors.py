"""Factorisations of symmetric matrices, chosen and priced from the pattern of nonzeros."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from hpe_solvers.arrays import Array, Matrix
from hpe_solvers.linear.costs import BLOCKED, SPARSE, STREAMED
from hpe_solvers.linear.matrices import add, dense

Solve = Callable[[Array], Array]

# A run factors about this often, as its step size settles, and solves about this often.
FACTORINGS, SOLVES = 4, 200
# Nested dissection of a mesh with separators of size s takes about this times s³ multiply-adds.
DISSECTION = 8
# Ordering a sparse matrix and copying it costs about this much for each nonzero.
ORDERING = 50 * SPARSE
# Rounding can make a nearly singular matrix indefinite. Its diagonal then grows by these shares, in turn.
NUDGES = (0.0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3)


@dataclass(frozen=True)
class Factoring:
    """A way to factor the matrices of one pattern."""

    name: str
    factor_cost: float
    solve_cost: float
    attempt: Callable[[Matrix], Solve]

    @property
    def cost(self) -> float:
        """The price over a typical run."""
        return FACTORINGS * self.factor_cost + SOLVES * self.solve_cost

    def __call__(self, matrix: Matrix) -> Solve:
        for nudge in NUDGES:
            try:
                return self.attempt(add([matrix], nudge * matrix.diagonal()) if nudge else matrix)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError(
            "A linear system of the model could not be factored. Rescale the data, or use "
            'algorithm="exact-bd", which needs no factorisation.'
        )


def factorise(matrix: Matrix) -> Solve:
    """The solver of a positive definite system."""
    return best_factoring(matrix)(matrix)


def dense_factoring(n: int) -> Factoring:
    """Cholesky's, for any positive definite matrix of this order."""
    return Factoring("dense Cholesky", BLOCKED * n**3 / 3 + 3 * SPARSE * n * n, STREAMED * n * n, _cholesky)


def best_factoring(pattern: Matrix) -> Factoring:
    """The cheapest for positive definite matrices whose nonzeros are among those of `pattern`."""
    n = pattern.shape[0]
    if not sp.issparse(pattern):
        return dense_factoring(n)
    pattern = add([pattern], np.ones(n))
    if pattern.nnz == n:
        return Factoring("diagonal", SPARSE * n, SPARSE * n, _diagonal)
    natural = _banded_factoring(pattern, np.arange(n))
    if 2 * natural.solve_cost <= SPARSE * pattern.nnz:
        return min(natural, dense_factoring(n), key=lambda way: way.cost)
    reordered = _banded_factoring(pattern, reverse_cuthill_mckee(pattern, symmetric_mode=True))
    return min(natural, reordered, sparse_factoring(pattern), dense_factoring(n), key=lambda way: way.cost)


def sparse_factoring(pattern: Matrix) -> Factoring:
    """LDLᵀ with a fill-reducing order, for quasi-definite matrices. `pattern` has a full diagonal.

    The fill is estimated from the fronts of the reverse Cuthill–McKee order, which is quick to find.
    """
    n = pattern.shape[0]
    ordinary = np.diff(pattern.indptr) <= 10 * np.sqrt(n)  # the others go last, and join every front
    hubs, core = n - int(ordinary.sum()), pattern if ordinary.all() else pattern[ordinary][:, ordinary]
    fronts = np.arange(hubs, dtype=float)
    if hubs < n:
        first = _first_neighbours(core, reverse_cuthill_mckee(core, symmetric_mode=True))
        fronts = np.append(fronts, np.cumsum(np.bincount(first, minlength=len(first)) - 1) + hubs)
    widest = fronts.max()
    work = min(np.sum(fronts**2) / 2, DISSECTION * widest**3 + pattern.nnz * (hubs + 1))
    fill = min(fronts.sum(), DISSECTION * widest**2 * np.log2(widest + 2) / 2 + pattern.nnz + n * hubs)
    return Factoring("sparse LDLᵀ", SPARSE * work + ORDERING * pattern.nnz, 2 * SPARSE * (fill + 2 * n), _ldl)


def _first_neighbours(pattern: Matrix, order: Array) -> Array:
    """For each place in the order, the earliest place that its row touches."""
    place = np.argsort(order)
    return np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])[order]


def _banded_factoring(pattern: Matrix, order: Array) -> Factoring:
    n = len(order)
    width = int(np.max(np.arange(n) - _first_neighbours(pattern, order)))
    factor_cost = n * width * (4 * BLOCKED * width + 5 * SPARSE) + 10 * SPARSE * pattern.nnz
    return Factoring("banded Cholesky", factor_cost, 2 * STREAMED * n * (width + 20), partial(_banded, order))


def _diagonal(matrix: Matrix) -> Solve:
    diagonal = matrix.diagonal()
    if matrix.count_nonzero() > len(diagonal):  # entries that had cancelled in the pattern
        return factorise(matrix)
    return partial(np.multiply, 1 / diagonal)


def _cholesky(matrix: Matrix) -> Solve:
    upper = np.linalg.cholesky(dense(matrix)).T
    return lambda rhs: blas.dtrsv(upper, blas.dtrsv(upper, rhs, trans=1), overwrite_x=True)


def _banded(order: Array, matrix: Matrix) -> Solve:
    entries, place = sp.coo_array(matrix), np.argsort(order)
    rows, columns = place[entries.row], place[entries.col]
    lower = rows >= columns
    bands = np.zeros((np.max(rows - columns) + 1, len(order)), order="F")
    bands[(rows - columns)[lower], columns[lower]] = entries.data[lower]
    factor, failed = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
    if failed:
        raise np.linalg.LinAlgError
    return lambda rhs: lapack.dpbtrs(factor, rhs[order], lower=True, overwrite_b=True)[0][place]


def _ldl(matrix: Matrix) -> Solve:
    try:
        return qdldl.Solver(sp.csc_matrix(sp.triu(matrix)), upper=True).solve
    except RuntimeError as fault:
        raise np.linalg.LinAlgError from fault
