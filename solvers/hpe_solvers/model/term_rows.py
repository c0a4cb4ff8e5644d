"""A term g(Ky + b), as compiled code reads it."""

from collections.abc import Callable, Mapping
from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.averages import maximum
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Parameter,
    Size,
    Sizes,
    add_multiple,
    at,
    copied,
    copy,
    doubles,
    empty,
    fill,
    store,
    vector,
    zeros,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.linalg.triangles import add_block_gram, add_gram
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, PLAIN, SQUARED, Power
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.linalg.costs import SMALL
from hpe_solvers.linalg.maps import Dense, Selection, Sparse
from hpe_solvers.linalg.maps.csr import to_csr
from hpe_solvers.linalg.maps.products import Gemv, SquaredGemv

# A dense block is read as a sparse one up to the first number of entries, and called back from the second on.
AS_SPARSE, CALLED_BACK = SMALL // 16, 64 * SMALL


class TermRows(Buffers):
    """It keeps no number that it has derived from the term's, so those may change in place.

    A map that is not `is_explicit` is called back, and so is an atom that is not compiled. Two threads may share the
    object only while they hold the interpreter lock.
    """

    def __init__(self, term: Any, make: Callable[[], Any], places: Mapping[str, slice] | None = None) -> None:
        """`make` gives a term of the present numbers. `places` has those that change, as in `VaryingModel`."""
        self.atom, self.K, self._make, self.places = term.atom, term.K, make, places or {}
        (self.m, self.n), self.count, self.is_remote = term.K.shape, len(term.weights), term.is_remote
        self.b, self.weights = self.keep(term.b, self.m), self.keep(term.weights, self.count)
        self.width = max(self.m // max(self.count, 1), 1)
        self._read_map(term.K)
        if self.m != self.count * self.width or (self.csr is not None and (self.csr.m, self.csr.n) != term.K.shape):
            raise ValueError(f"The map or the weights of a term do not fit its {self.m:,} rows.")
        self.is_constraint = term.is_constraint
        self._term: Any = None
        self._read_atom(term.atom)

    def _read_map(self, K: Any) -> None:
        self.is_selection, self.is_sparse, self.is_dense = type(K) is Selection, type(K) is Sparse, type(K) is Dense
        self._first = K.index.start if self.is_selection and isinstance(K.index, slice) else -1
        if self.is_selection or self.is_sparse or (self.is_dense and K.entries.size <= AS_SPARSE):
            self.csr = K.csr
        elif self.is_dense and K.entries.size < CALLED_BACK:
            entries = K.entries if K.entries.dtype == float and K.entries.flags.forc else vector(K.entries)
            self._reads, is_by_rows = K.reads.product(), entries.flags.c_contiguous
            self._plain, self._squared = Gemv(entries, self._reads), SquaredGemv(entries, self._reads)
            self._entries = self.keep(entries if is_by_rows else entries.T, self.m * self._reads.m)
            self._columns = self.keep_indices(K.reads.columns, self._reads.m, self.n)
            self._row_stride, self._column_stride = self._reads.m if is_by_rows else 1, 1 if is_by_rows else self.m
        self.is_explicit = self.csr is not None or self._plain is not None

    def _read_atom(self, atom: Any) -> None:
        self.is_linear, self.is_form = atom.is_linear, atom.needs_factorisation
        self.is_square, self.is_polyhedral = atom.is_square, atom.is_polyhedral
        self.is_elementwise, self.uneven_steps, self.sparsifies = atom.elementwise, atom.uneven_steps, atom.sparsifies
        self.is_restricted, self.has_conjugate = atom.restricted, atom.has_conjugate
        self.has_entry_scales, self.is_equilibrated = atom.has_entry_scales, atom.is_equilibrated
        self.is_symmetric, self.is_square_near_zero = atom.is_symmetric, atom.is_square_near_zero
        self.curvature = 0.0 if self.is_form else atom.curvature or 0.0
        self.is_box = (bounds := atom.bounds) is not None
        if self.is_box:
            self.lower, self.upper = self._parameter(bounds[0], self.m), self._parameter(bounds[1], self.m)
        elif self.is_constraint:
            self.extent = self._parameter(atom.extent, self.count)
        if atom.is_compiled:
            self.kernel = atom.kernel(self.count, self.width)
        if self.is_form and (not isinstance(atom.P, np.ndarray) or atom.P.size < CALLED_BACK // 4):
            self.P = Dense(atom.P).csr if "P" in self.places else to_csr(atom.P)
            if not self.P.m == self.P.n == self.m:
                raise ValueError(f"The matrix of a quadratic form does not fit its {self.m:,} rows.")

    def _parameter(self, numbers: Any, length: Size) -> Parameter:
        numbers = vector(numbers)
        stride: Size = numbers.size != 1
        return Parameter(self.keep(numbers, length if stride else 1), stride)

    def term(self) -> Any:
        """For a call back."""
        if self._term is None or self.places:
            self._term = self._make()
        return self._term

    def _call_back(self, power: Power, is_adjoint: cython.bint, given: Doubles, out: Doubles) -> cython.int:
        K = self.K if power == PLAIN else self.K.squared if power == SQUARED else self.K.pattern
        if not is_adjoint:
            return store(K.apply(copied(given, self.n)), out, self.m)
        image = vector(K.adjoint(copied(given, self.m)))
        add_multiple(1.0, doubles(image, self.n), out, self.n)
        return 0

    def multiply(self, power: Power, y: Doubles, out: Doubles) -> cython.int:
        """out = Ky. The power is not `PATTERN`."""
        if self._plain is not None:
            return self._plain.multiply(y, out) if power == PLAIN else self._squared.multiply(y, out)
        if self.csr is None:
            with cython.gil:
                return self._call_back(power, False, y, out)
        values, columns, starts = self.csr.values, self.csr.columns, self.csr.starts
        if self._first >= 0:
            y += self._first
            for r in range(self.m):
                out[r] = (values[r] if power == PLAIN else values[r] * values[r]) * y[r]
        elif self.is_selection:
            for r in range(self.m):
                out[r] = (values[r] if power == PLAIN else values[r] * values[r]) * y[columns[r]]
        elif power == PLAIN:
            self.csr.multiply(y, out)
        elif self.csr.has_pairs:
            for r in range(self.m):
                out[r] = values[2 * r] ** 2 * y[columns[2 * r]] + values[2 * r + 1] ** 2 * y[columns[2 * r + 1]]
        else:
            for r in range(self.m):
                k, end = cython.cast(Size, starts[r]), cython.cast(Size, starts[r + 1])
                total = values[end - 1] ** 2 * y[columns[end - 1]] if (end - k) % 2 else 0.0
                while k + 1 < end:  # two at once, as each sum waits for the last
                    total += values[k] ** 2 * y[columns[k]] + values[k + 1] ** 2 * y[columns[k + 1]]
                    k += 2
                out[r] = total
        return 0

    def add_adjoint(self, power: Power, x: Doubles, out: Doubles) -> cython.int:
        """out += Kᵀx."""
        if self._plain is not None and power == PATTERN:
            total = 0.0
            for r in range(self.m):
                total += x[r]
            for p in range(self._reads.m):
                out[self._columns[p]] += total
            return 0
        if self._plain is not None:
            return self._plain.add_adjoint(x, out) if power == PLAIN else self._squared.add_adjoint(x, out)
        if self.csr is None:
            with cython.gil:
                return self._call_back(power, True, x, out)
        # With a constant power, the compiler makes a loop for each.
        if power == PLAIN:
            _add_adjoint(self, PLAIN, x, out)
        elif power == SQUARED:
            _add_adjoint(self, SQUARED, x, out)
        else:
            _add_adjoint(self, PATTERN, x, out)
        return 0

    def add_gram(self, weights: Doubles, place: Sizes, n: Size, G: Doubles, work: Scratch) -> cython.int:
        """G += Kᵀ diag(weights) K, for an explicit map, and for G and `place` as in `linalg.triangles`."""
        if self.csr is not None:
            return add_gram(self.csr, weights, place, n, G, work)
        depth, rows = work.depth, cython.cast(Size, 0)
        count: Size = 0
        block, chosen = work.take(self.m * n), work.indices(self._reads.m)
        for p in range(self._reads.m):
            chosen[count] = p
            count += place[self._columns[p]] >= 0
        for r in range(self.m):
            if weights[r] != 0:
                row, root, entries = block + rows * n, sqrt(weights[r]), self._entries + r * self._row_stride
                fill(row, 0.0, n)
                for k in range(count):
                    row[place[self._columns[chosen[k]]]] = root * entries[chosen[k] * self._column_stride]
                rows += 1
        add_block_gram(block, rows, n, G)
        work.release(depth)
        return 0

    def apply(self, y: Doubles, u: Doubles) -> cython.int:
        """u = Ky + b."""
        if self._first >= 0:
            for r in range(self.m):
                u[r] = self.csr.values[r] * y[self._first + r] + self.b[r]
            return 0
        self.multiply(PLAIN, y, u)
        add_multiple(1.0, self.b, u, self.m)
        return 0

    def argument(self, y: Any) -> Any:
        y, u = vector(y), empty(self.m)
        self.apply(doubles(y, self.n), doubles(u, self.m))
        return u

    def column_squares(self, weights: Any) -> Any:
        """The diagonal of Kᵀ diag(weights) K."""
        weights, diagonal = vector(weights), zeros(self.n)
        self.add_adjoint(SQUARED, doubles(weights, self.m), doubles(diagonal, self.n))
        return diagonal

    def norms(self, y: Doubles, out: Doubles, work: Scratch) -> cython.int:
        """The norm of each row's summands in Ky."""
        if self._first >= 0:
            for r in range(self.m):
                out[r] = fabs(self.csr.values[r] * y[self._first + r])
            return 0
        if self.is_selection:
            for r in range(self.m):
                out[r] = fabs(self.csr.values[r] * y[self.csr.columns[r]])
            return 0
        depth, squares = work.depth, work.take(self.n)
        for j in range(self.n):
            squares[j] = y[j] * y[j]
        self.multiply(SQUARED, squares, out)
        for r in range(self.m):
            out[r] = sqrt(out[r])
        work.release(depth)
        return 0

    def sizes(self, u: Doubles, magnitudes: Doubles, out: Doubles, work: Scratch) -> cython.int:
        """The size of each row's summands in u = Ky + b, before they cancel."""
        self.norms(magnitudes, out, work)
        b = self.b
        for r in range(self.m):
            out[r] = max(fabs(u[r] - b[r]), fabs(b[r]), out[r])
        return 0

    def offsets(self, u: Doubles, out: Doubles) -> cython.void:
        """u, measured from the nearest bound of a box, and from zero for any other atom."""
        if not self.is_box:
            copy(u, out, self.m)
        for r in range(self.m if self.is_box else 0):
            below, above = u[r] - at(self.lower, r), u[r] - at(self.upper, r)
            nearest = below if fabs(below) < fabs(above) else above
            out[r] = 0.0 if fabs(nearest) == INFINITY else nearest

    def per_piece(self, sizes: Doubles) -> cython.void:
        """Replace each entry's size by the largest in its piece."""
        for k in range(self.count if self.width > 1 else 0):
            piece, most = sizes + k * self.width, -INFINITY
            for i in range(self.width):
                most = maximum(piece[i], most)
            fill(piece, most, self.width)

    def weigh(self, x: Doubles, divides: cython.bint) -> cython.void:
        """Multiply or divide each entry by the weight of its piece."""
        for r in range(self.m if self.width == 1 and divides else 0):
            x[r] /= self.weights[r]
        for r in range(self.m if self.width == 1 and not divides else 0):
            x[r] *= self.weights[r]
        for k in range(self.count if self.width > 1 else 0):
            for r in range(k * self.width, (k + 1) * self.width):
                x[r] = x[r] / self.weights[k] if divides else x[r] * self.weights[k]

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        """x = ∇g(u)."""
        if self.kernel is not None:
            self.kernel.gradient(u, x)
        elif self.P is not None:
            self.P.multiply(u, x)
            add_multiple(1.0, x, x, self.m)
        else:
            with cython.gil:
                return store(self.term().gradient(copied(u, self.m)), x, self.m)
        self.weigh(x, False)
        return 0

    def hessian_diagonal(self, out: Doubles) -> cython.int:
        """That of g, for a sum of squares or a quadratic form."""
        fill(out, 2.0 * self.is_square, self.m)
        if self.P is not None:
            for r in range(self.m):
                for k in range(self.P.starts[r], self.P.starts[r + 1]):
                    out[r] += 2 * fabs(self.P.values[k]) * (self.P.columns[k] == r)
        elif self.is_form:
            with cython.gil:
                store(self.atom.hessian_diagonal(), out, self.m)
        self.weigh(out, False)
        return 0


@cython.cfunc
@cython.inline
@cython.nogil
def _add_adjoint(rows: TermRows, power: Power, x: Doubles, out: Doubles) -> cython.void:
    values, columns, starts, is_dense = rows.csr.values, rows.csr.columns, rows.csr.starts, rows.is_dense
    if rows._first >= 0:
        out += rows._first
        for r in range(rows.m):
            out[r] += _raised(values[r], power, False) * x[r]
    elif rows.is_selection:
        for r in range(rows.m):
            out[columns[r]] += _raised(values[r], power, False) * x[r]
    elif rows.csr.has_pairs:
        for r in range(rows.m):
            out[columns[2 * r]] += _raised(values[2 * r], power, is_dense) * x[r]
            out[columns[2 * r + 1]] += _raised(values[2 * r + 1], power, is_dense) * x[r]
    else:
        for r in range(rows.m):
            factor = x[r]
            for k in range(starts[r], starts[r + 1] if factor != 0 else 0):  # most inequalities have a zero
                out[columns[k]] += _raised(values[k], power, is_dense) * factor


@cython.cfunc
@cython.inline
@cython.nogil
def _raised(entry: float, power: Power, is_dense: cython.bint) -> float:
    if power == PATTERN:
        return 1.0 if is_dense or entry != 0 else 0.0
    return entry if power == PLAIN else entry * entry
