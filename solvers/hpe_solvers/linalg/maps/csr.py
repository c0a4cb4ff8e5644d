"""Operations on `Csr` matrices. SciPy has them all, but its overhead would be most of a small model's solve."""

from collections.abc import Sequence
from typing import Any

import cython
import numpy as np
import scipy.sparse as sp
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Ints,
    Size,
    doubles,
    empty,
    fill,
    ints,
    sizes,
    store,
    vector,
    zeros,
)
from cython.cimports.libc.math import INFINITY, fabs

from hpe_solvers.linalg.arrays import Array, Matrix


def to_csr(matrix: Any) -> Csr:
    """The nonzeros of a NumPy array, or the stored entries of a SciPy matrix, whose arrays are shared if possible."""
    if isinstance(matrix, Csr):
        return matrix
    if not isinstance(matrix, np.ndarray):
        if matrix.format == "csc":
            return transposed(
                Csr(matrix.data[: matrix.nnz], matrix.indices[: matrix.nnz], matrix.indptr, matrix.shape[0])
            )
        if matrix.format == "coo":
            return from_triplets(matrix.row, matrix.col, matrix.data, matrix.shape[0], matrix.shape[1])
        matrix = matrix if matrix.format == "csr" else matrix.tocsr()
        return Csr(matrix.data[: matrix.nnz], matrix.indices[: matrix.nnz], matrix.indptr, matrix.shape[1])
    m: Size = matrix.shape[0]
    n: Size = matrix.shape[1]
    matrix = vector(matrix)
    entries, found = doubles(matrix, m * n), _Builder(m, np.count_nonzero(matrix))
    for i in range(m):
        for j in range(n):
            if entries[i * n + j] != 0:
                found.add(j, entries[i * n + j])
        found.end_row(i)
    return found.matrix(n)


def to_scipy(A: Csr) -> Matrix:
    return sp.csr_array((A.data, A.indices, A.indptr), shape=(A.m, A.n))


def rows_of(A: Csr) -> Array:
    """The row of each stored entry."""
    rows = np.empty(A.nnz, np.intc)
    out: Ints = ints(rows, A.nnz)
    for i in range(A.m):
        for k in range(A.starts[i], A.starts[i + 1]):
            out[k] = i
    return rows


def column_counts(A: Csr) -> Array:
    """The number of stored entries in each column."""
    counts = zeros(A.n)
    out = doubles(counts, A.n)
    for k in range(A.nnz):
        out[A.columns[k]] += 1
    return counts


def from_triplets(rows: Any, columns: Any, values: Any, m: Size, n: Size, noise: float = 0.0) -> Csr:
    """The matrix in canonical format: sorted, and without zeros. Entries in one place are added.

    A sum of at most `noise` times its summands' absolute values is dropped.
    """
    A = _sorted_into_rows(rows, columns, values, m, n)
    A = A if _sort_by_insertion(A) else transposed(transposed(A))
    return A if _is_sorted(A) and not _has_zeros(A) else _merged(A, noise)


def from_blocks(blocks: Sequence[tuple[int, int, Any, Any, Any]], m: Size, n: Size) -> Csr:
    """As `from_triplets`. Each block has its first row and column, and its triplets, whose values may be one number."""
    count: Size = sum([len(block[2]) for block in blocks])
    all_rows, all_columns, all_values = np.empty(count, np.intp), np.empty(count, np.intp), empty(count)
    row, column, value, work = sizes(all_rows, count), sizes(all_columns, count), doubles(all_values, count), Buffers()
    first_row: Size
    first_column: Size
    for first_row, first_column, rows, columns, values in blocks:
        count = len(rows)
        own_row, own_column = work.keep_indices(rows, count, m), work.keep_indices(columns, count, n)
        for k in range(count):
            row[k], column[k] = first_row + own_row[k], first_column + own_column[k]
        if isinstance(values, np.ndarray) and values.ndim:
            store(values, value, count)
        else:
            fill(value, values, count)
        row, column, value = row + count, column + count, value + count
    return from_triplets(all_rows, all_columns, all_values, m, n)


def diagonal_of(A: Csr) -> Array:
    diagonal = zeros(A.m)
    out = doubles(diagonal, A.m)
    for i in range(A.m):
        for k in range(A.starts[i], A.starts[i + 1]):
            if A.columns[k] == i:
                out[i] += A.values[k]
    return diagonal


def transposed(A: Csr) -> Csr:
    """Aᵀ, with sorted rows."""
    work, found = Buffers(), _Builder(A.n, A.nnz)
    places = work.new_ints(A.n + 1)
    for k in range(A.nnz):
        places[A.columns[k] + 1] += 1
    found.lay_out(places, A.n)
    for i in range(A.m):
        for k in range(A.starts[i], A.starts[i + 1]):
            found.put(places + A.columns[k], i, A.values[k])
    return found.matrix(A.m)


def canonical(A: Csr) -> Csr:
    """A with sorted rows, and without zeros or repeated entries. It is A itself if that has none."""
    if not _is_sorted(A):
        return _merged(transposed(transposed(A)), 0.0)
    return _merged(A, 0.0) if _has_zeros(A) else A


def product(A: Csr, B: Csr, noise: float = 0.0) -> Csr:
    """AB by Gustavson's method, with unsorted rows. `noise` is as in `from_triplets`."""
    if A.n != B.m:
        raise ValueError(f"A matrix with {A.n:,} columns cannot multiply one with {B.m:,} rows.")
    work = Buffers()
    sums, sizes, last_row, met = work.new_doubles(B.n), work.new_doubles(B.n), work.new_sizes(B.n), work.new_ints(B.n)
    most: Size = 0
    for i in range(A.m):
        for k in range(A.starts[i], A.starts[i + 1]):
            for p in range(B.starts[A.columns[k]], B.starts[A.columns[k] + 1]):
                most += last_row[B.columns[p]] != -i - 1
                last_row[B.columns[p]] = -i - 1
    found = _Builder(A.m, most)
    for i in range(A.m):
        count: Size = 0
        for k in range(A.starts[i], A.starts[i + 1]):
            for p in range(B.starts[A.columns[k]], B.starts[A.columns[k] + 1]):
                j = B.columns[p]
                if last_row[j] != i + 1:
                    last_row[j], sums[j], sizes[j], met[count] = i + 1, 0.0, 0.0, j
                    count += 1
                summand = A.values[k] * B.values[p]
                sums[j] += summand
                sizes[j] += fabs(summand)
        for q in range(count):
            if _is_significant(sums[met[q]], sizes[met[q]], noise):
                found.add(met[q], sums[met[q]])
        found.end_row(i)
    return found.matrix(B.n)


def scaled(rows: Any, A: Csr, columns: Any) -> Csr:
    """diag(rows) · A · diag(columns)."""
    rows, columns, data = vector(rows), vector(columns), empty(A.nnz)
    left, right, out = doubles(rows, A.m), doubles(columns, A.n), doubles(data, A.nnz)
    for i in range(A.m):
        for k in range(A.starts[i], A.starts[i + 1]):
            out[k] = left[i] * A.values[k] * right[A.columns[k]]
    return Csr(data, A.indices, A.indptr, A.n)


def take_rows(A: Csr, rows: Any) -> Csr:
    """The rows with these numbers."""
    work, m = Buffers(), cython.cast(Size, len(rows))
    chosen = work.keep_indices(rows, m, A.m)
    nnz: Size = 0
    for i in range(m):
        nnz += A.starts[chosen[i] + 1] - A.starts[chosen[i]]
    found = _Builder(m, nnz)
    for i in range(m):
        for k in range(A.starts[chosen[i]], A.starts[chosen[i] + 1]):
            found.add(A.columns[k], A.values[k])
        found.end_row(i)
    return found.matrix(A.n)


def take_columns(A: Csr, columns: Any) -> Csr:
    """The columns with these distinct numbers."""
    work, n = Buffers(), cython.cast(Size, len(columns))
    chosen, places = work.keep_indices(columns, n, A.n), work.new_ints(A.n)
    for j in range(n):
        places[chosen[j]] = j + 1
    nnz: Size = 0
    for k in range(A.nnz):
        nnz += places[A.columns[k]] > 0
    found = _Builder(A.m, nnz)
    for i in range(A.m):
        for k in range(A.starts[i], A.starts[i + 1]):
            if places[A.columns[k]]:
                found.add(places[A.columns[k]] - 1, A.values[k])
        found.end_row(i)
    return found.matrix(n)


def mark_least_in_rows(A: Csr, keys: Any, count: Size, marks: Array) -> None:
    """Row by row, set the marks of `count` more of the row's columns: those with the least finite keys."""
    work = Buffers()
    key, marked = work.keep(keys, A.n), doubles(marks, A.n)
    least, columns = work.new_doubles(count + 1), work.new_ints(count + 1)
    for i in range(A.m):
        found, limit = cython.cast(Size, 0), INFINITY
        for k in range(A.starts[i], A.starts[i + 1] if count > 0 else 0):
            j, place = A.columns[k], found
            if key[j] < limit and not marked[j]:
                while place and least[place - 1] > key[j]:
                    least[place], columns[place] = least[place - 1], columns[place - 1]
                    place -= 1
                least[place], columns[place], found = key[j], j, min(found + 1, count)
                limit = least[count - 1] if found == count else INFINITY
        for place in range(found):
            marked[columns[place]] = 1.0


def stacked(parts: Sequence[Any], n: Size) -> Csr:
    """The vertical concatenation of matrices with at most n columns."""
    part: Csr
    found, row = _Builder(sum([each.m for each in parts]), sum([each.nnz for each in parts])), cython.cast(Size, 0)
    for part in parts:
        for i in range(part.m):
            for k in range(part.starts[i], part.starts[i + 1]):
                found.add(part.columns[k], part.values[k])
            found.end_row(row + i)
        row += part.m
    return found.matrix(n)


def to_dense(A: Csr) -> Array:
    matrix = np.zeros((A.m, A.n))
    out = doubles(matrix, A.m * A.n)
    for i in range(A.m):
        for k in range(A.starts[i], A.starts[i + 1]):
            out[i * A.n + A.columns[k]] += A.values[k]
    return matrix


@cython.cfunc
@cython.inline
def _is_significant(total: float, size: float, noise: float) -> cython.bint:
    """An infinite or undefined sum is kept, so that it is reported."""
    return total != 0 and not fabs(total) < noise * size


@cython.cfunc
def _is_sorted(A: Csr) -> cython.bint:
    """Whether the columns rise strictly within each row. So they may fall only where a row begins."""
    falls: Size = 0
    for k in range(1, A.nnz):
        falls += A.columns[k - 1] >= A.columns[k]
    for i in range(A.m):
        if 0 < A.starts[i] < A.starts[i + 1]:
            falls -= A.columns[A.starts[i] - 1] >= A.columns[A.starts[i]]
    return not falls


@cython.cfunc
def _has_zeros(A: Csr) -> cython.bint:
    k: Size = 0
    while k < A.nnz and A.values[k] != 0:
        k += 1
    return k < A.nnz


@cython.cfunc
def _sorted_into_rows(rows: Any, columns: Any, values: Any, m: Size, n: Size) -> Csr:
    """The triplets, sorted by row with a stable counting sort."""
    work, nnz = Buffers(), cython.cast(Size, len(values))
    row, column = work.keep_indices(rows, nnz, m), work.keep_indices(columns, nnz, n)
    given: Doubles = work.keep(values, nnz)
    found, places = _Builder(m, nnz), work.new_ints(m + 1)
    for k in range(nnz):
        places[row[k] + 1] += 1
    found.lay_out(places, m)
    for k in range(nnz):
        found.put(places + row[k], column[k], given[k])
    return found.matrix(n)


@cython.cfunc
def _sort_by_insertion(A: Csr) -> cython.bint:
    """Sort each row in place, and stably. Gives up once that has taken more moves than there are entries."""
    moves: Size = 0
    for i in range(A.m):
        for k in range(A.starts[i] + 1, A.starts[i + 1]):
            place = k
            while place > A.starts[i] and A.columns[place - 1] > A.columns[place]:
                A.columns[place - 1], A.columns[place] = A.columns[place], A.columns[place - 1]
                A.values[place - 1], A.values[place] = A.values[place], A.values[place - 1]
                place -= 1
            moves += k - place
            if moves > A.nnz:
                return False
    return True


@cython.cfunc
def _merged(A: Csr, noise: float) -> Csr:
    """A, whose rows are sorted, with one entry for each run of equal columns."""
    found = _Builder(A.m, A.nnz)
    for i in range(A.m):
        total = size = 0.0
        for k in range(A.starts[i], A.starts[i + 1]):
            total, size = total + A.values[k], size + fabs(A.values[k])
            if k + 1 == A.starts[i + 1] or A.columns[k + 1] != A.columns[k]:
                if _is_significant(total, size, noise):
                    found.add(A.columns[k], total)
                total = size = 0.0
        found.end_row(i)
    return found.matrix(A.n)


@cython.final
@cython.cclass
class _Builder:
    """A matrix that is written row by row, with room for so many entries."""

    arrays: tuple
    values: Doubles
    columns: Ints
    starts: Ints
    count: Size

    def __init__(self, m: Size, room: Size) -> None:
        if room >= 2**31 - 1:
            raise MemoryError(f"A sparse matrix with {room:,} nonzeros is too large. Make the model smaller.")
        data, indices, indptr = self.arrays = empty(room), np.empty(room, np.intc), np.zeros(m + 1, np.intc)
        self.values, self.columns, self.starts = doubles(data, room), ints(indices, room), ints(indptr, m + 1)

    @cython.cfunc
    @cython.inline
    def add(self, column: cython.int, value: float) -> cython.void:
        self.columns[self.count], self.values[self.count] = column, value
        self.count += 1

    @cython.cfunc
    @cython.inline
    def end_row(self, row: Size) -> cython.void:
        self.starts[row + 1] = self.count

    @cython.cfunc
    def lay_out(self, places: Ints, m: Size) -> cython.void:
        """For writing in any order. The length of row i is in places[i + 1], and its start goes into places[i]."""
        for i in range(m):
            places[i + 1] += places[i]
            self.starts[i + 1] = places[i + 1]
        self.count = places[m]

    @cython.cfunc
    @cython.inline
    def put(self, place: Ints, column: cython.int, value: float) -> cython.void:
        self.columns[place[0]], self.values[place[0]] = column, value
        place[0] += 1

    @cython.cfunc
    def matrix(self, n: Size) -> Csr:
        data, indices, indptr = self.arrays
        return Csr(data[: self.count], indices[: self.count], indptr, n)
