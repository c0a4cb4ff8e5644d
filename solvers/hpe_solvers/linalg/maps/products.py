"""Products with a linear map and with its adjoint, as compiled loops call them."""

from collections.abc import Sequence
from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.blas import gemv
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    Sizes,
    add_multiple,
    copied,
    doubles,
    empty,
    fill,
    ints,
    item,
    store,
    vector,
    zeros,
)

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import SMALL

# A sum of a matrix's stored lines leaves out those with a zero factor if at most this fraction of them is left.
SKIP_UP_TO = cython.declare(cython.double, 0.5)


class Product(Buffers):
    """A map K with m rows and n columns."""

    def __init__(self, m: Size, n: Size) -> None:
        self.m, self.n = m, n

    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        """out = Ky."""
        with cython.gil:
            raise NotImplementedError

    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        """out += Kᵀx."""
        with cython.gil:
            raise NotImplementedError

    def apply(self, y: Any) -> Array:
        y, out = vector(y), empty(self.m)
        given, result = doubles(y, self.n), doubles(out, self.m)
        if self.m + self.n < SMALL:
            self.multiply(given, result)
        else:
            with cython.nogil:  # other threads may run meanwhile, such as those of a Dask worker
                self.multiply(given, result)
        return out

    def adjoint(self, x: Any) -> Array:
        x, out = vector(x), zeros(self.n)
        given, result = doubles(x, self.m), doubles(out, self.n)
        if self.m + self.n < SMALL:
            self.add_adjoint(given, result)
        else:
            with cython.nogil:
                self.add_adjoint(given, result)
        return out


def _narrowed(indices: Any) -> Array:
    """The indices as C ints. The conversion alone would wrap one that is too large into the valid range."""
    narrow = np.ascontiguousarray(indices, np.intc)
    if narrow is not indices and np.count_nonzero(narrow != indices):
        raise ValueError("The indices of a sparse matrix must be integers below 2³¹.")
    return narrow


class Csr(Product):
    """A sparse matrix in CSR format. Unlike SciPy's, it costs next to nothing to create."""

    def __init__(self, data: Any, indices: Any, indptr: Any, n: Size) -> None:
        m: Size = len(indptr) - 1
        self.m, self.n, self.nnz = m, n, len(data)
        if m < 0 or max(self.nnz, m, n) >= 2**31 - 1:
            raise ValueError(f"A sparse matrix must have fewer than 2³¹ rows, columns and nonzeros, not {self.nnz:,}.")
        self.data, self.indices, self.indptr = vector(data), _narrowed(indices), _narrowed(indptr)
        self.values, self.columns = doubles(self.data, self.nnz), ints(self.indices, self.nnz)
        self.starts = ints(self.indptr, m + 1)
        is_invalid: cython.bint = n < 0 or self.starts[0] != 0 or self.starts[m] != self.nnz
        for i in range(m):
            is_invalid |= self.starts[i] > self.starts[i + 1]
        # Differences have two entries in each row, and a loop over so few would take longer than their arithmetic.
        self.has_pairs = self.nnz == 2 * m
        for i in range(m if self.has_pairs else 0):
            self.has_pairs &= self.starts[i] == 2 * i
        for k in range(self.nnz):
            is_invalid |= cython.cast(cython.uint, self.columns[k]) >= cython.cast(cython.uint, n)
        if is_invalid:
            raise ValueError("A sparse matrix has indices that are out of range. Build it again from its entries.")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Csr, (self.data, self.indices, self.indptr, self.n)

    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        values, columns, starts = self.values, self.columns, self.starts
        if self.has_pairs:
            for i in range(self.m):
                out[i] = values[2 * i] * y[columns[2 * i]] + values[2 * i + 1] * y[columns[2 * i + 1]]
            return 0
        k: Size
        for i in range(self.m):
            k, end = starts[i], cython.cast(Size, starts[i + 1])
            total = 0.0
            while k + 4 <= end:  # four at once, as each sum waits for the last
                first = values[k] * y[columns[k]] + values[k + 1] * y[columns[k + 1]]
                total += first + (values[k + 2] * y[columns[k + 2]] + values[k + 3] * y[columns[k + 3]])
                k += 4
            while k < end:
                total += values[k] * y[columns[k]]
                k += 1
            out[i] = total
        return 0

    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        values, columns, starts = self.values, self.columns, self.starts
        if self.has_pairs:
            for i in range(self.m):
                out[columns[2 * i]] += values[2 * i] * x[i]
                out[columns[2 * i + 1]] += values[2 * i + 1] * x[i]
            return 0
        k: Size
        for i in range(self.m):
            factor = x[i]
            for k in range(starts[i], starts[i + 1]):
                out[columns[k]] += values[k] * factor
        return 0


@cython.cclass
class Gather(Product):
    """(Ky)ᵣ = factorsᵣ · y[columnsᵣ]. A slice stands for consecutive columns, and None for factors of 1."""

    first: Size
    columns: Sizes
    factors: Doubles

    def __init__(self, columns: Any, n: Size, factors: Any) -> None:
        if isinstance(columns, slice):
            self.first, self.m = columns.start, columns.stop - columns.start
            if not 0 <= self.first <= self.first + self.m <= n:
                raise ValueError(f"The {columns} is outside a vector of {n:,} entries.")
        else:
            self.m = len(columns)
            self.columns = self.keep_indices(columns, self.m, n)
        self.n = n
        if factors is not None:
            self.factors = self.keep(factors, self.m)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        columns, factors, first = self.columns, self.factors, self.first
        for i in range(self.m):
            out[i] = (factors[i] if factors else 1.0) * y[columns[i] if columns else first + i]
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        columns, factors, first = self.columns, self.factors, self.first
        for i in range(self.m):
            out[columns[i] if columns else first + i] += (factors[i] if factors else 1.0) * x[i]
        return 0


@cython.cclass
class Gemv(Product):
    """A dense block, stored by rows or by columns, times some entries of y."""

    reads: Product
    entries: Doubles
    part: Doubles
    nonzero: Sizes
    is_by_rows: cython.bint

    def __init__(self, entries: Any, reads: Product) -> None:
        self.m, self.n, self.reads = len(entries), reads.n, reads
        self.is_by_rows = not entries.flags.f_contiguous
        self.entries = self.keep(entries if self.is_by_rows else entries.T, self.m * reads.m)
        self.part, self.nonzero = self.new_doubles(reads.m), self.new_sizes(max(self.m, reads.m))

    @cython.cfunc
    @cython.nogil
    def _gemv(self, is_adjoint: cython.bint, v: Doubles, out: Doubles) -> cython.void:
        rows, columns = self.reads.m if self.is_by_rows else self.m, self.m if self.is_by_rows else self.reads.m
        is_transposed: cython.bint = is_adjoint != self.is_by_rows
        count: Size = 0
        for j in range(0 if is_transposed else columns):
            self.nonzero[count] = j
            count += v[j] != 0
        if not (rows and columns):
            fill(out, 0.0, columns if is_transposed else rows)
        elif is_transposed or count > SKIP_UP_TO * columns:
            gemv(is_transposed, rows, columns, 1.0, self.entries, rows, v, 0.0, out)
        else:
            _combine(self.entries, rows, v, self.nonzero, count, out)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        self.reads.multiply(y, self.part)
        self._gemv(False, self.part, out)
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        self._gemv(True, x, self.part)
        return self.reads.add_adjoint(self.part, out)


@cython.cfunc
@cython.nogil
def _combine(A: Doubles, m: Size, v: Doubles, at: Sizes, count: Size, out: Doubles) -> cython.void:
    """out = Av for a matrix stored by columns, four at a time, where v is zero but `at` some entries."""
    fill(out, 0.0, m)
    for k in range(0, count - 3, 4):
        a, b, c, d = A + at[k] * m, A + at[k + 1] * m, A + at[k + 2] * m, A + at[k + 3] * m
        p, q, r, s = v[at[k]], v[at[k + 1]], v[at[k + 2]], v[at[k + 3]]
        for i in range(m):
            out[i] += (a[i] * p + b[i] * q) + (c[i] * r + d[i] * s)
    for k in range(count - count % 4, count):
        add_multiple(v[at[k]], A + at[k] * m, out, m)


@cython.cclass
class SquaredGemv(Gemv):
    """The same with the squares of the block's entries, which are not stored."""

    @cython.cfunc
    @cython.nogil
    def _gemv(self, is_adjoint: cython.bint, v: Doubles, out: Doubles) -> cython.void:
        length, lines = self.reads.m if self.is_by_rows else self.m, self.m if self.is_by_rows else self.reads.m
        if is_adjoint != self.is_by_rows:
            for i in range(lines):
                out[i] = _dot_of_squares(self.entries + i * length, v, length)
            return
        fill(out, 0.0, length)
        for i in range(0, lines - 3, 4):
            a, p, q, r, s = self.entries + i * length, v[i], v[i + 1], v[i + 2], v[i + 3]
            b, c, d = a + length, a + 2 * length, a + 3 * length
            for j in range(length):
                out[j] += (a[j] * a[j] * p + b[j] * b[j] * q) + (c[j] * c[j] * r + d[j] * d[j] * s)
        for i in range(lines - lines % 4, lines):
            for j in range(length):
                out[j] += self.entries[i * length + j] ** 2 * v[i]


@cython.cfunc
@cython.nogil
def _dot_of_squares(a: Doubles, v: Doubles, length: Size) -> float:
    sums = cython.declare(cython.double[8])  # they do not wait for one another
    for j in range(8):
        sums[j] = 0.0
    for block in range(length // 8):
        for j in range(8):
            sums[j] += a[8 * block + j] * a[8 * block + j] * v[8 * block + j]
    for j in range(length - length % 8, length):
        sums[0] += a[j] * a[j] * v[j]
    return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))


@cython.cclass
class Composition(Product):
    """y ↦ outer(inner(y))."""

    outer: Product
    inner: Product
    middle: Doubles

    def __init__(self, outer: Product, inner: Product) -> None:
        if outer.n != inner.m:
            raise ValueError(f"A map with {outer.n:,} columns cannot follow one with {inner.m:,} rows.")
        self.m, self.n, self.outer, self.inner = outer.m, inner.n, outer, inner
        self.middle = self.new_doubles(inner.m)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        self.inner.multiply(y, self.middle)
        return self.outer.multiply(self.middle, out)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        fill(self.middle, 0.0, self.inner.m)
        self.outer.add_adjoint(x, self.middle)
        return self.inner.add_adjoint(self.middle, out)


@cython.cclass
class Concatenation(Product):
    """The vertical concatenation of maps with n columns."""

    parts: list
    count: Size

    def __init__(self, parts: Sequence[Any], n: Size) -> None:
        self.parts, self.count, self.n = list(parts), len(parts), n
        part: Product
        for part in self.parts:
            if part.n != n:
                raise ValueError(f"A map with {part.n:,} columns cannot be stacked on one with {n:,}.")
            self.m += part.m

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        for i in range(self.count):
            cython.cast(Product, item(self.parts, i)).multiply(y, out)
            out += cython.cast(Product, item(self.parts, i)).m
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        for i in range(self.count):
            cython.cast(Product, item(self.parts, i)).add_adjoint(x, out)
            x += cython.cast(Product, item(self.parts, i)).m
        return 0


@cython.cclass
class Addition(Product):
    """y ↦ first(y) + second(y)."""

    first: Product
    second: Product
    summand: Doubles

    def __init__(self, first: Product, second: Product) -> None:
        if first.m != second.m or first.n != second.n:
            raise ValueError("Maps of different shapes cannot be added.")
        self.m, self.n, self.first, self.second = first.m, first.n, first, second
        self.summand = self.new_doubles(first.m)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        self.first.multiply(y, out)
        self.second.multiply(y, self.summand)
        add_multiple(1.0, self.summand, out, self.m)
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        self.first.add_adjoint(x, out)
        return self.second.add_adjoint(x, out)


@cython.cclass
class ProductCallback(Product):
    """A map whose `apply` and `adjoint` are Python's: a transform, a large dense block, or the user's operator."""

    source: Any

    def __init__(self, source: Any) -> None:
        self.source, (self.m, self.n) = source, source.shape

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def multiply(self, y: Doubles, out: Doubles) -> cython.int:
        with cython.gil:
            return store(self.source.apply(copied(y, self.n)), out, self.m)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1, check=False)
    def add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        with cython.gil:
            return self._add_adjoint(x, out)

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def _add_adjoint(self, x: Doubles, out: Doubles) -> cython.int:
        image = vector(self.source.adjoint(copied(x, self.m)))
        add_multiple(1.0, doubles(image, self.n), out, self.n)
        return 0
