"""The quasi-definite KKT system of an interior-point step, whose pattern is fixed while its values change."""

from typing import Any

import cython
import numpy as np
import scipy.sparse as sp
from cython.cimports.hpe_solvers.linalg.factorisations.supernodal import Ldl
from cython.cimports.hpe_solvers.linalg.factorisations.symbolic import Supernodes
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    add_multiple,
    borrowed,
    copy,
    dot,
    doubles,
    empty,
    fill,
    ints,
    norm,
    store,
    vector,
)
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, sqrt
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from hpe_solvers.linalg.arrays import join
from hpe_solvers.linalg.costs import BLOCKED, CALLS, MAX_AUXILIARY_COST, SPARSE
from hpe_solvers.linalg.factorisations.factors import FactorCallback

# Static regularisation: sparse LDLᵀ does not pivot, so its diagonal is kept this far from zero.
MIN_PIVOT = cython.declare(cython.double, 1e-9)
# Dependent rows may need up to this much, since the rounding errors grow with the reciprocal.
MAX_PIVOT = cython.declare(cython.double, 0.9e-6)
# A variable with a bound or a curvature gets this fraction of that, as more would hold it back from a distant optimum.
CURVED_FLOOR = cython.declare(cython.double, 1e-3)
# The diagonal is also increased by this fraction, which is more than the rounding of a Gram matrix takes away.
ROUNDOFF = cython.declare(cython.double, 1e-14)
# A solve is refined with at most this many back-solves, or until one leaves this fraction of the residual.
MAX_REFINEMENTS = cython.declare(cython.int, 10)
STAGNANT = cython.declare(cython.double, 0.9)
# The relative residual that a solve must reach lies between these.
MIN_RESIDUAL = cython.declare(cython.double, 1e-13)
MAX_RESIDUAL = cython.declare(cython.double, 1e-6)
# If it does not, the system is factored densely with pivoting, unless that costs this many times more than LDLᵀ.
MAX_PIVOTING = 30
# For a sparse LU, a row with this many times the mean number of entries is cut into pieces of the second length.
DENSE_ROW, PIECE = 10, 8


class Kkt(Buffers):
    """A symmetric matrix: its `diagonal`, whose entries have these signs, and `values` at these places off it.

    `proximal` is the part of each diagonal entry that is only regularisation.
    """

    def __init__(self, structure: Supernodes, rows: Any, columns: Any, signs: Any) -> None:
        size, entries, places = structure.n, len(rows), np.arange(structure.n)
        self._ldl = Ldl(structure, np.concatenate([places, rows]), np.concatenate([places, columns]), signs)
        self.size, self.entries, self.signs = size, entries, self.keep(signs, size)
        self._rows, self._columns = rows.astype(np.intc), columns.astype(np.intc)
        self.row, self.column = ints(self._rows, entries), ints(self._columns, entries)
        # A larger system makes do with the regularised solution, which is the step for a larger proximal weight.
        self._is_small = (
            BLOCKED * 1.0 * size * size * size
            < MAX_PIVOTING * (structure.work * BLOCKED + SPARSE * structure.fill) + CALLS
        )
        self._is_thin = structure.fill < MAX_PIVOTING * (size + entries) and structure.work < MAX_AUXILIARY_COST
        self.reset(False)
        self._pivots = self.new_doubles(size + entries)
        self.diagonal, self.values, self._residual = self.new_doubles(size), self._pivots + size, self.new_doubles(size)
        self._directions = self.new_doubles(MAX_REFINEMENTS * (2 * size + 1))
        self._images = self._directions + MAX_REFINEMENTS * size

    def reset(self, is_hard: cython.bint) -> cython.void:
        """Forget what the last run has needed. For a hard program, a sparse LU is worth its cost if the fill is low."""
        self.floor, self._may_pivot = MIN_PIVOT, self._is_small or (is_hard and self._is_thin)

    def factor(self) -> cython.void:
        signs, diagonal, pivots, proximal = self.signs, self.diagonal, self._pivots, self.proximal
        floor, curved_floor, growth = self.floor, CURVED_FLOOR * self.floor, 1 + ROUNDOFF
        for j in range(self.size):
            pivots[j] = signs[j] * max(
                signs[j] * diagonal[j] * growth, curved_floor if diagonal[j] > proximal else floor
            )
        self._has_wrong_pivots = self._ldl.factor(self._pivots, 100 * self.floor) > 0
        self._is_pivoted = False

    def solve(self, rhs: Doubles, x: Doubles, needed: float) -> cython.int:
        """Find x with a residual below `needed`, if that is affordable."""
        size = norm(rhs, self.size)
        goal = min(max(needed, MIN_RESIDUAL * size), MAX_RESIDUAL * size)
        error, products = self.iterate(rhs, x, goal), 0.0
        # A smaller residual is more likely the work of regularisation than of rounding, and more would add to it.
        while self.floor < MAX_PIVOT and not self._may_pivot:
            if error <= (MAX_RESIDUAL * size if self._has_wrong_pivots else size / 2):
                break
            self.floor *= 10
            self.factor()
            error = self.iterate(rhs, x, goal)
        for j in range(self.size if error > goal else 0):
            products += (self.diagonal[j] * x[j]) ** 2
        # Pivoting cannot help if the residual is as small as the rounding of the product that it is computed from.
        if error > goal + DBL_EPSILON * sqrt(products) and self._may_pivot and not self._is_pivoted:
            with cython.gil:
                self._pivot()
            self.iterate(rhs, x, goal)
        return 0

    def solution(self, diagonal: Any, values: Any, rhs: Any, floor: float, needed: float) -> Any:
        """As `factor` and `solve` for a hard system with these entries, from this static regularisation."""
        self.reset(True)
        store(diagonal, self.diagonal, self.size)
        store(values, self.values, self.entries)
        self.floor, self.proximal, rhs, x = floor, INFINITY, vector(rhs), empty(self.size)
        given, found = doubles(rhs, self.size), doubles(x, self.size)
        with cython.nogil:
            self.factor()
            self.solve(given, found, needed)
        return x

    def _pivot(self) -> cython.int:
        diagonal, values = borrowed(self.diagonal, self.size), borrowed(self.values, self.entries)
        places = np.arange(self.size)
        rows, columns = join([places, self._rows, self._columns]), join([places, self._columns, self._rows])
        factor = _lu(rows, columns, join([diagonal, values, values]), self.size, self._is_small)
        self._factor, self._is_pivoted = factor or self._ldl, True
        return 0

    def iterate(self, rhs: Doubles, x: Doubles, goal: float) -> float:
        """The generalised conjugate residual method, preconditioned by the factor. Returns the residual's norm.

        Unlike plain iterative refinement, it soon removes the few directions that regularisation has distorted.
        """
        n, residual = self.size, self._residual
        self._precondition(rhs, x, self._images)
        for i in range(n):
            residual[i] = rhs[i] - self._images[i]
        error = norm(residual, n)
        if error <= goal:
            return error
        copy(x, self._directions, n)
        fill(x, 0.0, n)
        error, before, squares = norm(rhs, n), INFINITY, self._images + MAX_REFINEMENTS * n
        for k in range(MAX_REFINEMENTS):
            if error <= goal or (k > 1 and error > STAGNANT * before):
                break
            direction, image, last = self._directions + k * n, self._images + k * n, residual if k else rhs
            if k:
                self._precondition(last, direction, image)
            for j in range(k):
                overlap = dot(self._images + j * n, image, n) / squares[j]
                add_multiple(-overlap, self._images + j * n, image, n)
                add_multiple(-overlap, self._directions + j * n, direction, n)
            squares[k] = dot(image, image, n)
            if not 0 < squares[k] < INFINITY:
                break
            step = dot(image, last, n) / squares[k]
            for i in range(n):
                x[i], residual[i] = x[i] + step * direction[i], last[i] - step * image[i]
            error, before = norm(residual, n), error
        return error if error < INFINITY else INFINITY

    def _precondition(self, rhs: Doubles, x: Doubles, image: Doubles) -> cython.int:
        """One back-solve, and the product of its result with the matrix."""
        copy(rhs, x, self.size)
        if self._is_pivoted:
            self._factor.solve(x)
        else:
            self._ldl.solve(x)
        self._multiply(x, image)
        return 0

    def _multiply(self, x: Doubles, out: Doubles) -> cython.void:
        row, column, values = self.row, self.column, self.values
        for j in range(self.size):
            out[j] = self.diagonal[j] * x[j]
        # Entries mostly come row by row, and a running sum for the row need not wait for the memory.
        k: cython.Py_ssize_t = 0
        while k < self.entries:
            i, total = row[k], 0.0
            own = x[i]
            while k < self.entries and row[k] == i:
                total += values[k] * x[column[k]]
                out[column[k]] += values[k] * own
                k += 1
            out[i] += total


def _lu(rows: Any, columns: Any, values: Any, size: int, is_dense: bool) -> Any:
    """A `Factor` with partial pivoting of the matrix with these entries, or None if that is singular."""
    largest = np.zeros(size)
    np.maximum.at(largest, rows, np.abs(values))
    scale = 1 / np.sqrt(largest)
    values = scale[rows] * values * scale[columns]
    if is_dense:
        matrix = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
        lu, pivots, failed = lapack.dgetrf(matrix.T, overwrite_a=True)
        return None if failed else FactorCallback(lambda rhs: scale * lapack.dgetrs(lu, pivots, scale * rhs)[0], size)
    try:
        factor = splu(_stretched(sp.csr_array((values, (rows, columns)), shape=(size, size))))
    except RuntimeError:
        return None
    added = np.zeros(factor.shape[0] - size)
    return FactorCallback(lambda rhs: scale * factor.solve(np.append(scale * rhs, added))[:size], size)


def _stretched(A: Any) -> Any:
    """An equivalent system without dense rows, since a pivot in one would fill the factors (matrix stretching).

    The row a₁ᵀx + a₂ᵀx + a₃ᵀx = t becomes a₁ᵀx + s₁ = t, a₂ᵀx − s₁ + s₂ = 0 and a₃ᵀx − s₂ = 0.
    The new rows and unknowns come last.
    """
    n, lengths = A.shape[0], np.diff(A.indptr)
    rows = np.arange(n).repeat(lengths)
    place = (np.arange(A.nnz) - A.indptr[rows]) * (lengths > DENSE_ROW * lengths.mean())[rows]
    is_moved = place >= PIECE
    is_cut = is_moved & (place % PIECE == 0)
    rows = np.where(is_moved, n - 1 + np.cumsum(is_cut), rows)
    before, new = rows[np.flatnonzero(is_cut) - 1], rows[is_cut]
    entries = np.hstack([A.data, np.ones(len(new)), -np.ones(len(new))])
    return sp.csc_array((entries, (np.hstack([rows, before, new]), np.hstack([A.indices, new, new]))))
