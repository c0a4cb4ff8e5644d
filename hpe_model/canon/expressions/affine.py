"""Affine functions while a tree is read. These are plain triplets, as SciPy's overhead would dominate.

A column is an entry of y, or stands for something that must not be written out: an output of a large
structured map (from `MAPPED` on), or a value of an atom (from `NONLINEAR` on). So indexing, scaling
and sums act on such outputs as they do on variables, and the map itself is never touched.

The values and the offset are `Traced` where parameters reach them. A triplet then keeps its place while it is zero.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import accumulate
from math import prod
from operator import add
from typing import Any

import numpy as np

from hpe_solvers.linalg.arrays import Array, Matrix, Numbers
from hpe_solvers.linalg.maps.csr import from_triplets, product, rows_of, to_csr
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.vectors import is_consecutive, is_constant

MAPPED, NONLINEAR = 1 << 40, 1 << 50
# Sums of sums repeat entries. Merging them at this depth keeps a recurrence from doubling them for ever.
MERGE_DEPTH = 4

# From this length on, the time and memory of a pass over a vector matter more than Python's overhead.
LARGE = 10_000
# A sum below this fraction of its summands' absolute values is a rounding error, and must not become a constraint.
NOISE = 4 * np.finfo(float).eps

Shape = tuple[int, ...]
_NO_INDICES, _NO_VALUES = np.zeros(0, dtype=int), np.zeros(0)


class Affine:
    """Entry r is offset[r] + Σ values · column, over the triplets of row r. Arrays are flattened by columns."""

    __slots__ = ("_rows", "_sorted", "columns", "depth", "offset", "values")

    def __init__(self, rows: Array | None, columns: Array, values: Array, offset: Array, depth: int = 0) -> None:
        """`rows` is None if triplet r is in row r."""
        self._rows, self.columns, self.values, self.offset, self.depth = rows, columns, values, offset, depth
        self._sorted: tuple[Array, Array] | None = None

    @classmethod
    def constant(cls, offset: Array) -> "Affine":
        return cls(_NO_INDICES, _NO_INDICES, _NO_VALUES, offset)

    @classmethod
    def of_columns(cls, first: int, count: int) -> "Affine":
        return cls.selecting(np.arange(first, first + count))

    @classmethod
    def selecting(cls, columns: Array) -> "Affine":
        return cls(None, columns, np.ones(len(columns)), np.zeros(len(columns)))

    @property
    def size(self) -> int:
        return len(self.offset)

    @property
    def rows(self) -> Array:
        return np.arange(self.size) if self._rows is None else self._rows

    @property
    def is_selection(self) -> bool:
        return self._rows is None

    @property
    def is_constant(self) -> bool:
        return len(self.columns) == 0

    def with_offset(self, offset: Array) -> "Affine":
        return Affine(self._rows, self.columns, self.values, offset, self.depth)

    def only(self, kept: Array) -> "Affine":
        """With just these triplets, given by their numbers or by a mask."""
        if kept.dtype == bool and kept.all():
            return self
        return Affine(self.rows[kept], self.columns[kept], self.values[kept], self.offset)

    def __neg__(self) -> "Affine":
        return Affine(self._rows, self.columns, -self.values, -self.offset, self.depth)

    def __mul__(self, factors: Any) -> "Affine":
        """Entry by entry."""
        spread = factors[self._rows] if self._rows is not None and getattr(factors, "ndim", 0) == 1 else factors
        return Affine(self._rows, self.columns, self.values * spread, self.offset * factors, self.depth)

    def take(self, entries: Array) -> "Affine":
        """The chosen entries, in time proportional to their number."""
        if len(entries) == len(self.offset) >= LARGE and (entries[1:] > entries[:-1]).all():
            return self
        if self._rows is None:
            is_run = len(entries) >= LARGE and not (is_traced(self.values) or is_traced(self.offset))
            at = slice(entries[0], entries[-1] + 1) if is_run and is_consecutive(entries) else entries
            return Affine(None, self.columns[at], self.values[at], self.offset[at])
        if len(entries) == self.size >= LARGE:
            targets = np.full(self.size, -1)
            targets[entries] = np.arange(self.size)
            if targets.min() >= 0:  # a permutation, which only renames the rows
                return Affine(targets[self._rows], self.columns, self.values, self.offset[entries], self.depth)
        if self._sorted is None:
            starts = np.concatenate([[0], np.cumsum(np.bincount(self._rows, minlength=self.size))])
            self._sorted = np.argsort(self._rows, kind="stable"), starts
        order, starts = self._sorted
        counts = starts[entries + 1] - starts[entries]
        rows = np.repeat(np.arange(len(entries)), counts)
        picked = order[np.arange(len(rows)) + (starts[entries] - np.cumsum(counts) + counts)[rows]]
        return Affine(rows, self.columns[picked], self.values[picked], self.offset[entries], self.depth)

    def gather(self, targets: Array, size: int) -> "Affine":
        """The sums of the entries that share a target."""
        rows = targets if self._rows is None else targets[self._rows]
        return Affine(rows, self.columns, self.values, summed(targets, self.offset, size), self.depth)

    def matrix(self, n: int) -> Csr:
        """The linear part on n columns, without the entries that cancel."""
        return from_triplets(self.rows, self.columns, self.values, self.size, n, NOISE)

    def merged(self) -> "Affine":
        """With one triplet for each place, sorted by rows and then by columns."""
        if is_traced(self.values):
            order = np.argsort(self.rows + 1j * self.columns, kind="stable")  # unlike lexsort, quick on sorted runs
            rows, columns, is_first = self.rows[order], self.columns[order], np.ones(len(order), bool)
            is_first[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
            values = self.values[order]
            if not is_first.all():
                values = summed(np.cumsum(is_first) - 1, values, int(is_first.sum()))
            return Affine(rows[is_first], columns[is_first], values, self.offset).only(may_be_nonzero(values))
        distinct, inner = self._compressed()
        return Affine(rows_of(inner).astype(int), distinct[inner.indices], inner.data, self.offset)

    def _compressed(self) -> tuple[Array, Csr]:
        """The columns in use, and the linear part on them alone."""
        distinct, places = distinct_indices(self.columns)
        return distinct, Affine(self._rows, places, self.values, self.offset).matrix(len(distinct))

    def after(self, matrix: Matrix) -> "Affine":
        """A matrix, which is written out, times this vector."""
        A = entries = to_csr(matrix)
        if is_traced(self.values):
            return self.after_triplets(rows_of(A).astype(int), A.indices, A.data, A.m)
        if self._rows is None:
            columns = self.columns.take(A.indices)
            values = A.data if is_constant(self.values, 1.0) else A.data * self.values.take(A.indices)
        else:
            distinct, inner = self._compressed()
            entries = product(A, inner, NOISE)
            columns, values = distinct[entries.indices], entries.data
        offset = np.zeros(A.m)
        if is_traced(self.offset):
            offset = self.offset.after(A)  # type: ignore[attr-defined]
        elif not is_zero(self.offset):
            sizes = Csr(np.abs(A.data), A.indices, A.indptr, A.n).apply(np.abs(self.offset))
            offset = denoised(A.apply(self.offset), sizes)
        return Affine(rows_of(entries).astype(int), columns, values, offset)

    def after_triplets(self, rows: Array, columns: Array, entries: Array, m: int) -> "Affine":
        """As `after`, for a matrix with m rows whose entries may be traced."""
        image = (self.take(columns) * entries).gather(rows, m)
        return image if self.is_selection else image.merged()


def is_traced(vector: Any) -> bool:
    return not isinstance(vector, np.ndarray)


def may_be_nonzero(vector: Any) -> Array:
    """For each entry, whether it is not zero for some parameters."""
    return vector.may_be_nonzero() if is_traced(vector) else vector != 0


def is_zero(vector: Array) -> bool:
    """Whether it is zero for all parameters."""
    return isinstance(vector, np.ndarray) and is_constant(vector, 0.0)


def summed(targets: Array, vector: Any, size: int) -> Array:
    """The sums of the entries that share a target."""
    if is_traced(vector):
        return vector.summed(targets, size)
    if is_zero(vector):
        return np.zeros(size)
    sums = np.bincount(targets, vector, size)
    return denoised(sums, np.bincount(targets, np.abs(vector), size)) if np.count_nonzero(vector < 0) else sums


def distinct_indices(indices: Array) -> tuple[Array, Array]:
    """As `np.unique` with `return_inverse`, in a quarter of its time on short vectors."""
    ordered = np.sort(indices)
    is_first = np.empty(len(ordered), bool)
    is_first[:1], is_first[1:] = True, ordered[1:] != ordered[:-1]
    distinct = ordered[is_first]
    return distinct, distinct.searchsorted(indices)


def denoised(sums: Array, sizes: Array) -> Array:
    """Zero for each sum that is mere rounding. `sizes` are the sums of the summands' absolute values."""
    return np.where(np.abs(sums) < NOISE * sizes, 0.0, sums)


def total(summands: Sequence[Affine]) -> Affine:
    """The sum of vectors of one length."""
    offsets: list[Any] = [summand.offset for summand in summands if not is_zero(summand.offset)] or [summands[0].offset]
    if len(offsets) == 1:
        offset = offsets[0]
    elif traced := list(filter(is_traced, offsets)):
        offset = traced[0].total(offsets)
    else:
        offset = denoised(reduce(add, offsets), reduce(add, map(np.abs, offsets)))
    varying = [summand for summand in summands if not summand.is_constant]
    if len(varying) <= 1:
        return (varying or summands)[0].with_offset(offset)
    joined = _joined(varying, np.concatenate([summand.rows for summand in varying]), offset)
    joined.depth += 1
    return joined if joined.depth < MERGE_DEPTH else joined.merged()


def stacked(parts: Sequence[Affine]) -> Affine:
    """The vectors end to end."""
    if len(parts) == 1:
        return parts[0]
    offset = np.concatenate([part.offset for part in parts])
    if all(part.is_selection for part in parts):
        return _joined(parts, None, offset)
    starts = list(accumulate([len(part.offset) for part in parts[:-1]], initial=0))
    rows = np.repeat(starts, [len(part.columns) for part in parts])
    rows += np.concatenate([part.rows for part in parts])
    return _joined(parts, rows, offset)


def side_by_side(parts: Sequence[Affine], count: int) -> Affine:
    """`count` groups, where group k has the k-th of `count` equal slices of every part."""
    whole, start, blocks = stacked(parts), 0, []
    for part in parts:
        blocks.append(np.arange(start, start + part.size).reshape(count, -1))
        start += part.size
    return whole if count == 1 else whole.take(np.hstack(blocks).ravel())


def _joined(parts: Sequence[Affine], rows: Array | None, offset: Array) -> Affine:
    columns, values = np.concatenate([p.columns for p in parts]), np.concatenate([p.values for p in parts])
    return Affine(rows, columns, values, offset, max(part.depth for part in parts))


@lru_cache(maxsize=16)
def positions(shape: Shape) -> Array:
    """Where each entry of an array lies in its flat form. Kept, so that each slice of a loop is cheap."""
    return np.arange(prod(shape)).reshape(shape, order="F")


def flat(array: Numbers) -> Array:
    return np.asarray(array).ravel("F")


def broadcast(affine: Affine, shape: Shape, to: Shape) -> Affine:
    return affine if shape == to else affine.take(flat(np.broadcast_to(positions(shape), to)))


def grouping(shape: Shape, axis: int | Shape | None) -> Array:
    """The positions in the order that makes consecutive groups of what a reduction over `axis` joins."""
    if axis is None:
        return np.arange(prod(shape))
    axes = np.atleast_1d(axis).tolist()
    return flat(np.moveaxis(positions(shape), axes, range(len(axes))))


def grouped(affine: Affine, shape: Shape, axis: int | Shape | None) -> Affine:
    return affine if axis is None else affine.take(grouping(shape, axis))
