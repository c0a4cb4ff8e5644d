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
from hpe_solvers.linear.memory import fits

Solve = Callable[[Array], Array]

# A run factors about this often, as its step size settles, and solves about this often.
FACTORINGS, SOLVES = 6, 80
# Nested dissection of a mesh with separators of size s takes about this times s³ multiply-adds.
DISSECTION = 8
# Ordering a sparse matrix and copying it costs about this much for each nonzero.
ORDERING = 50 * SPARSE
# Bytes for each entry of a dense system, of a sparse one and of a sparse factor, working copies included.
DENSE_BYTES, SPARSE_BYTES, FILL_BYTES = 32, 64, 16
# Rounding can make a nearly singular matrix indefinite. Its diagonal then grows by these shares, in turn.
NUDGES = (0.0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3)


@dataclass(frozen=True)
class Factoring:
    """A way to factor the matrices of one pattern."""

    name: str
    factor_cost: float
    solve_cost: float
    #: In bytes, with the copies that are made on the way.
    memory: float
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
    factor_cost = BLOCKED * n**3 / 3 + 3 * SPARSE * n * n
    return Factoring("dense Cholesky", factor_cost, STREAMED * n * n, DENSE_BYTES * n * n, _cholesky)


def best_factoring(pattern: Matrix) -> Factoring:
    """The cheapest for positive definite matrices whose nonzeros are among those of `pattern`."""
    n = pattern.shape[0]
    if not sp.issparse(pattern):
        return dense_factoring(n)
    pattern = sp.csr_array(pattern) if pattern.diagonal().all() else add([abs(pattern)], np.ones(n))
    if pattern.nnz == n:
        return Factoring("diagonal", SPARSE * n, SPARSE * n, DENSE_BYTES * n, _diagonal)
    ways = [dense_factoring(n), _banded_factoring(pattern, _Order(pattern, np.arange(n)))]
    if 2 * ways[1].solve_cost > SPARSE * pattern.nnz:  # the band is mostly empty
        order = _narrow_order(pattern)
        ways += [_banded_factoring(pattern, order), sparse_factoring(pattern, order)]
    return min(ways, key=lambda way: (not fits(way.memory), way.cost))


class _Order:
    """An order of a pattern's rows, and for each place in it the earliest place that its row touches."""

    def __init__(self, pattern: Matrix, rows: Array) -> None:
        self.rows, self.places = rows, np.argsort(rows)
        self.first = np.minimum.reduceat(self.places[pattern.indices], pattern.indptr[:-1])[rows]


def _narrow_order(pattern: Matrix) -> _Order:
    return _Order(pattern, reverse_cuthill_mckee(pattern, symmetric_mode=True))


def sparse_factoring(pattern: Matrix, order: _Order | None = None) -> Factoring:
    """LDLᵀ with a fill-reducing order, for quasi-definite matrices. `pattern` has a full diagonal.

    The fill is estimated from the fronts of the reverse Cuthill–McKee order, which is quick to find.
    """
    n = pattern.shape[0]
    ordinary = np.diff(pattern.indptr) <= 10 * np.sqrt(n)  # the others go last, and join every front
    hubs = n - int(ordinary.sum())
    fronts = np.arange(hubs, dtype=float)
    if hubs < n:
        first = (_narrow_order(pattern[ordinary][:, ordinary]) if hubs else order or _narrow_order(pattern)).first
        fronts = np.append(fronts, np.cumsum(np.bincount(first, minlength=len(first)) - 1) + hubs)
    widest = fronts.max() - hubs
    work = min(np.sum(fronts**2) / 2, DISSECTION * max(widest, 0) ** 3 + pattern.nnz * (hubs + 1))
    fill = min(fronts.sum(), DISSECTION * widest**2 * np.log2(widest + 3) / 2 + pattern.nnz + n * hubs)
    costs = SPARSE * work + ORDERING * pattern.nnz, 2 * SPARSE * (fill + 2 * n)
    return Factoring("sparse LDLᵀ", *costs, FILL_BYTES * fill + SPARSE_BYTES * pattern.nnz, _Ldl())


def _banded_factoring(pattern: Matrix, order: _Order) -> Factoring:
    n = pattern.shape[0]
    width = int(np.max(np.arange(n) - order.first))
    factor_cost = n * width * (4 * BLOCKED * width + 5 * SPARSE) + 10 * SPARSE * pattern.nnz
    solve_cost, memory = 2 * STREAMED * n * (width + 20), FILL_BYTES * n * width + SPARSE_BYTES * pattern.nnz
    return Factoring("banded Cholesky", factor_cost, solve_cost, memory, partial(_banded, order))


def _diagonal(matrix: Matrix) -> Solve:
    diagonal = matrix.diagonal()
    if matrix.count_nonzero() > len(diagonal):  # entries that had cancelled in the pattern
        return factorise(matrix)
    return partial(np.multiply, 1 / diagonal)


def _cholesky(matrix: Matrix) -> Solve:
    upper = np.linalg.cholesky(dense(matrix)).T
    return lambda rhs: blas.dtrsv(upper, blas.dtrsv(upper, rhs, trans=1), overwrite_x=True)


def _banded(order: _Order, matrix: Matrix) -> Solve:
    matrix, n = sp.csr_array(matrix), len(order.rows)
    rows, columns = np.repeat(order.places, np.diff(matrix.indptr)), order.places[matrix.indices]
    offsets = np.abs(rows - columns)
    height = offsets.max() + 1
    bands = np.zeros(n * height)
    bands[np.minimum(rows, columns) * height + offsets] = matrix.data
    factor, failed = lapack.dpbtrf(bands.reshape(n, height).T, lower=True, overwrite_ab=True)
    if failed:
        raise np.linalg.LinAlgError
    return lambda rhs: lapack.dpbtrs(factor, rhs[order.rows], lower=True, overwrite_b=True)[0][order.places]


class _Ldl:
    """Keeps its ordering for as long as the pattern stays the same. A new factor replaces the last."""

    _pattern: tuple[Array, Array] | None = None

    def __call__(self, matrix: Matrix) -> Solve:
        upper = sp.csc_matrix(sp.triu(matrix))
        last, self._pattern = self._pattern, None
        try:
            if last and np.array_equal(last[0], upper.indptr) and np.array_equal(last[1], upper.indices):
                self._solver.update(upper, upper=True)
            else:
                self._solver: qdldl.Solver = qdldl.Solver(upper, upper=True)
        except RuntimeError as fault:
            raise np.linalg.LinAlgError from fault
        self._pattern = upper.indptr, upper.indices
        return self._solver.solve
