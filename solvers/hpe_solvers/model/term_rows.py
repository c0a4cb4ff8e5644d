"""The rows u = Ky + b of a term, as compiled code reads them."""

from typing import Any

import cython
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Parameter,
    Size,
    add_multiple,
    at,
    copied,
    doubles,
    empty,
    fill,
    store,
    vector,
    zeros,
)
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, PLAIN, SQUARED, Power, maximum
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.linalg.costs import SMALL
from hpe_solvers.linalg.maps import Dense, Selection, Sparse
from hpe_solvers.model.atoms import Box


class TermRows(Buffers):
    """There is no work space, so threads may share the object.

    A map that is not sparse or small is called back. So is a plain product with a dense one, which cancels, so that
    it is rounded as the map's own product is.
    """

    def __init__(self, atom: Any, K: Any, b: Any, weights: Any) -> None:
        self.K, (self.m, self.n) = K, K.shape
        self.b, self.width = self.keep(b, self.m), max(self.m // max(len(weights), 1), 1)
        self.is_selection, self.is_dense, self.is_box = type(K) is Selection, type(K) is Dense, isinstance(atom, Box)
        if self.is_selection or type(K) is Sparse or (self.is_dense and self.m * K.entries.shape[1] <= SMALL):
            self.csr = K.csr
        if self.m % self.width or (self.csr is not None and (self.csr.m != self.m or self.csr.n != self.n)):
            raise ValueError(f"The map or the weights of a term do not fit its {self.m:,} rows.")
        if self.is_box:
            self.lower, self.upper = self._bound(atom.lower), self._bound(atom.upper)

    def _bound(self, numbers: Any) -> Parameter:
        numbers = vector(numbers)
        stride: Size = numbers.size != 1
        return Parameter(self.keep(numbers, self.m if stride else 1), stride)

    def _map(self, power: Power) -> Any:
        return self.K if power == PLAIN else self.K.squared if power == SQUARED else self.K.pattern

    def multiply(self, power: Power, y: Doubles, out: Doubles) -> cython.int:
        """out = Ky."""
        A: Csr = self.csr
        if A is None or (self.is_dense and power == PLAIN):
            return store(self._map(power).apply(copied(y, self.n)), out, self.m)
        values, columns, starts, is_dense = A.values, A.columns, A.starts, self.is_dense
        for r in range(self.m if self.is_selection else 0):
            out[r] = _raised(values[r], power, False) * y[columns[r]]
        for r in range(0 if self.is_selection else self.m):
            total = 0.0
            for k in range(starts[r], starts[r + 1]):
                total += _raised(values[k], power, is_dense) * y[columns[k]]
            out[r] = total
        return 0

    def add_adjoint(self, power: Power, x: Doubles, out: Doubles) -> cython.int:
        """out += Kᵀx."""
        A: Csr = self.csr
        if A is None or (self.is_dense and power == PLAIN):
            image = vector(self._map(power).adjoint(copied(x, self.m)))
            add_multiple(1.0, doubles(image, self.n), out, self.n)
            return 0
        values, columns, starts, is_dense = A.values, A.columns, A.starts, self.is_dense
        for r in range(self.m if self.is_selection else 0):
            out[columns[r]] += _raised(values[r], power, False) * x[r]
        for r in range(0 if self.is_selection else self.m):
            factor = x[r]
            for k in range(starts[r], starts[r + 1]):
                out[columns[k]] += _raised(values[k], power, is_dense) * factor
        return 0

    def argument(self, y: Any) -> Any:
        y, u = vector(y), empty(self.m)
        self.multiply(PLAIN, doubles(y, self.n), doubles(u, self.m))
        add_multiple(1.0, self.b, doubles(u, self.m), self.m)
        return u

    def column_squares(self, weights: Any) -> Any:
        """The diagonal of Kᵀ diag(weights) K."""
        weights, diagonal = vector(weights), zeros(self.n)
        self.add_adjoint(SQUARED, doubles(weights, self.m), doubles(diagonal, self.n))
        return diagonal

    def norms(self, y: Doubles, out: Doubles) -> cython.int:
        """The norm of each row's summands in Ky."""
        squares = empty(self.n)
        square = doubles(squares, self.n)
        for j in range(self.n):
            square[j] = y[j] * y[j]
        self.multiply(SQUARED, square, out)
        for r in range(self.m):
            out[r] = sqrt(out[r])
        return 0

    def sizes(self, u: Doubles, magnitudes: Doubles, out: Doubles) -> cython.int:
        """The size of each row's summands in u = Ky + b, before they cancel."""
        self.norms(magnitudes, out)
        b = self.b
        for r in range(self.m):
            out[r] = max(fabs(u[r] - b[r]), fabs(b[r]), out[r])
        return 0

    def offsets(self, u: Doubles, out: Doubles) -> cython.void:
        """u, measured from the nearest bound of a box, and from zero for any other atom."""
        for r in range(self.m):
            offset = u[r]
            if self.is_box:
                below, above = u[r] - at(self.lower, r), u[r] - at(self.upper, r)
                nearest = below if fabs(below) < fabs(above) else above
                offset = 0.0 if fabs(nearest) == INFINITY else nearest
            out[r] = offset

    def per_piece(self, sizes: Doubles) -> cython.void:
        """Replace each entry's size by the largest in its piece."""
        for k in range(self.m // self.width if self.width > 1 else 0):
            piece, most = sizes + k * self.width, -INFINITY
            for i in range(self.width):
                most = maximum(piece[i], most)
            fill(piece, most, self.width)


@cython.cfunc
@cython.inline
def _raised(entry: float, power: Power, is_dense: cython.bint) -> float:
    if power == PATTERN:
        return 1.0 if is_dense or entry != 0 else 0.0
    return entry if power == PLAIN else entry * entry
