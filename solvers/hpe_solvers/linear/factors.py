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
from hpe_solvers.linear.costs import BLOCKED, CALLS, SPARSE, STREAMED
from hpe_solvers.linear.machine import threads_for
from hpe_solvers.linear.matrices import add, dense
from hpe_solvers.linear.memory import fits

Solve = Callable[[Array], Array]

# A run factors about this often, as its step size settles, and solves about this often.
FACTORINGS, SOLVES = 4, 50
# Nested dissection of a mesh with separators of size s takes about this times s³ multiply-adds.
DISSECTION = 8
# Ordering a sparse matrix and copying it costs about this much for each nonzero.
ORDERING = 50 * SPARSE
# Nothing interrupts a trial factorisation, so none may take more than about a second.
LONGEST_TRIAL = 1e9
# Each trial part has this share of the next one's rows, whose guess may be this many times nearer the truth.
PART, DISTRUST = 0.75, 3
# Bytes for each entry of a dense system, of a sparse one and of a sparse factor, working copies included.
DENSE_BYTES, SPARSE_BYTES, FILL_BYTES = 32, 64, 16
# Rounding can make a nearly singular matrix indefinite. Its diagonal then grows by these shares, in turn.
NUDGES = (0.0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3)


@dataclass(frozen=True)
class Price:
    """What a way of solving a system costs."""

    name: str
    factor_cost: float
    solve_cost: float
    #: In bytes, with the copies that are made on the way.
    memory: float

    @property
    def cost(self) -> float:
        """The price over a typical run."""
        return FACTORINGS * self.factor_cost + SOLVES * self.solve_cost


@dataclass(frozen=True)
class Factoring(Price):
    """A way to factor the matrices of one pattern."""

    attempt: Callable[[Matrix, Array], Solve]

    def __call__(self, matrix: Matrix, shift: Array | None = None) -> Solve:
        """The solver for the matrix plus the diagonal `shift`."""
        shift = np.zeros(matrix.shape[0]) if shift is None else shift
        for nudge in NUDGES:
            try:
                return self.attempt(matrix, shift + nudge * (matrix.diagonal() + shift) if nudge else shift)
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


def best_factoring(pattern: Matrix, budget: float = np.inf) -> Factoring:
    """The cheapest for positive definite matrices whose nonzeros are among those of `pattern`."""
    n = pattern.shape[0]
    if not sp.issparse(pattern):
        return dense_factoring(n)
    pattern = sp.csr_array(pattern)
    if not pattern.diagonal().all():
        pattern = add([abs(pattern)], np.ones(n))
    if pattern.nnz == n:
        return Factoring("diagonal", SPARSE * n, SPARSE * n, DENSE_BYTES * n, _diagonal)
    ways = [dense_factoring(n), _banded_factoring(pattern, _Order(pattern, np.arange(n)))]
    if 2 * ways[1].solve_cost > SPARSE * pattern.nnz:  # the band is mostly empty
        order = _narrow_order(pattern)
        ways.append(_banded_factoring(pattern, order))
        ways.append(sparse_factoring(pattern, order, min(budget, *(way.cost for way in ways))))
    return min(ways, key=lambda way: (not fits(way.memory), way.cost))


class _Order:
    """An order of a pattern's rows, and for each place in it the earliest place that its row touches."""

    def __init__(self, pattern: Matrix, rows: Array) -> None:
        self.rows, self.places = rows, np.empty(len(rows), dtype=int)
        self.places[rows] = np.arange(len(rows))
        self.first = np.minimum.reduceat(self.places[pattern.indices], pattern.indptr[:-1])[rows]


def _narrow_order(pattern: Matrix) -> _Order:
    return _Order(pattern, reverse_cuthill_mckee(pattern, symmetric_mode=True))


def sparse_factoring(pattern: Matrix, order: _Order | None = None, budget: float = 0.0) -> Factoring:
    """LDLᵀ with a fill-reducing order, for quasi-definite matrices. `pattern` has a full diagonal.

    Its fill is guessed. As a guess can be a hundred times too high, a high one is put to the test, on ever
    larger leading parts of the matrix, for as long as the whole might still come within the budget.
    """
    n, ldl = pattern.shape[0], _Ldl()
    work, fill = _guess(pattern, order)
    allowed = min(budget / FACTORINGS, LONGEST_TRIAL) / SPARSE
    if SPARSE * work > ORDERING * pattern.nnz + 10 * CALLS and ORDERING * pattern.nnz < allowed:
        work, fill = _trial(ldl, pattern, order, work, allowed) or (work, fill)
    costs = SPARSE * work + ORDERING * pattern.nnz, 2 * SPARSE * (fill + 2 * n)
    return Factoring("sparse LDLᵀ", *costs, FILL_BYTES * fill + SPARSE_BYTES * pattern.nnz, ldl)


def _trial(
    ldl: "_Ldl", pattern: Matrix, order: _Order | None, guess: float, allowed: float
) -> tuple[float, float] | None:
    """The true work and fill, unless the guess, corrected by that of a smaller part, is more than allowed."""
    parts = [(pattern, guess)]
    if guess > allowed:
        rows = (order or _narrow_order(pattern)).rows
        while parts[-1][1] > allowed:
            rows = rows[: int(PART * len(rows))]
            parts.append((part := pattern[rows][:, rows], _guess(part, None)[0]))
    truth = 1.0
    for part, guess in reversed(parts):
        if min(DISTRUST * truth, 1) * guess > allowed:
            return None
        counts = ldl.column_counts(part)
        truth = (counts @ counts / 2 + part.nnz) / (guess + part.nnz)
    return counts @ counts / 2, counts.sum()


def _guess(pattern: Matrix, order: _Order | None) -> tuple[float, float]:
    """The work and the fill, from the fronts of the reverse Cuthill–McKee order, which is quick to find."""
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
    return work, fill


def _banded_factoring(pattern: Matrix, order: _Order) -> Factoring:
    n = pattern.shape[0]
    width = int(np.max(np.arange(n) - order.first))
    factor_cost = n * width * (4 * BLOCKED * width + 5 * SPARSE) + 10 * SPARSE * pattern.nnz
    solve_cost, memory = 2 * STREAMED * n * (width + 20), FILL_BYTES * n * width + SPARSE_BYTES * pattern.nnz
    return Factoring("banded Cholesky", factor_cost, solve_cost, memory, _Banded(order))


def _diagonal(matrix: Matrix, shift: Array) -> Solve:
    diagonal = matrix.diagonal()
    if matrix.count_nonzero() > np.count_nonzero(diagonal):  # entries that had cancelled in the pattern
        return factorise(add([matrix], shift))
    return partial(np.multiply, 1 / (diagonal + shift))


def _cholesky(matrix: Matrix, shift: Array) -> Solve:
    total = add([dense(matrix)], shift)
    with threads_for(BLOCKED * len(shift) ** 3 / 6):
        lower, failed = lapack.dpotrf(
            total if total.flags.f_contiguous else total.T, lower=True, clean=False, overwrite_a=True
        )
    if failed:
        raise np.linalg.LinAlgError
    return lambda rhs: blas.dtrsv(lower, blas.dtrsv(lower, rhs, lower=True), lower=True, trans=1, overwrite_x=True)


class _Layout:
    """Remembers a pattern, so that what was worked out for it can serve the next matrix."""

    _pattern: tuple[Array, Array] | None = None

    def is_known(self, matrix: Matrix) -> bool:
        last, self._pattern = self._pattern, None
        return last is not None and all(map(np.array_equal, last, (matrix.indptr, matrix.indices)))

    def learn(self, matrix: Matrix) -> None:
        self._pattern = matrix.indptr, matrix.indices


class _Banded(_Layout):
    def __init__(self, order: _Order) -> None:
        self.order = order

    def __call__(self, matrix: Matrix, shift: Array) -> Solve:
        matrix, order, n = sp.csr_array(matrix), self.order, len(shift)
        if not self.is_known(matrix):
            rows, columns = np.repeat(order.places, np.diff(matrix.indptr)), order.places[matrix.indices]
            self._lower = np.flatnonzero(columns >= rows)
            rows, offsets = rows[self._lower], (columns - rows)[self._lower]
            self._height = offsets.max(initial=0) + 1
            self._slots = rows * self._height + offsets
        self.learn(matrix)
        bands = np.zeros(n * self._height)
        bands[self._slots] = matrix.data[self._lower]
        bands[:: self._height] += shift[order.rows]
        factor, failed = lapack.dpbtrf(bands.reshape(n, -1).T, lower=True, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError
        return lambda rhs: lapack.dpbtrs(factor, rhs[order.rows], lower=True, overwrite_b=True)[0][order.places]


class _Ldl(_Layout):
    """Keeps its ordering for as long as the pattern stays the same. A new factor replaces the last."""

    def __call__(self, matrix: Matrix, shift: Array) -> Solve:
        matrix = add([sp.csr_array(matrix)], shift)
        matrix.sort_indices()
        known = self.is_known(matrix)
        if not known:
            numbers = sp.csr_array((np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
            self._upper = sp.csc_matrix(sp.triu(numbers))
            self._sources = self._upper.data.astype(int) - 1
        self._upper.data = matrix.data[self._sources]
        try:
            if known:
                self._solver.update(self._upper, upper=True)
            else:
                self._solver: qdldl.Solver = qdldl.Solver(self._upper, upper=True)
        except RuntimeError as fault:
            raise np.linalg.LinAlgError from fault
        self.learn(matrix)
        return self._solver.solve

    def column_counts(self, pattern: Matrix) -> Array:
        """Those of the factor, found by factoring a diagonally dominant matrix of this pattern."""
        n = pattern.shape[0]
        self(sp.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape), np.full(n, 1.0 * n))
        return 1.0 * np.diff(self._solver.factors()[0].indptr)
