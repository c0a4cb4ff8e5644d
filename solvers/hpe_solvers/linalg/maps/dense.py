"""Dense matrices."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import DENSE_FROM, SMALL, STREAMED
from hpe_solvers.linalg.maps.composite import Chain
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.maps.products import Csr, Gemv, Product, SquaredGemv
from hpe_solvers.linalg.maps.selection import Selection
from hpe_solvers.linalg.matrices import embed, gram
from hpe_solvers.linalg.threads import THREADS_FROM
from hpe_solvers.linalg.vectors import is_constant

# A solve multiplies the squares of a matrix by this many vectors before it comes back to the first.
REMEMBERED = 4


class Dense(LinearMap):
    """Ky = entries · y[columns]: a dense block on distinct entries of y, by default on all."""

    def __init__(self, entries: Array, columns: Array | None = None, n: int | None = None) -> None:
        self.entries, self._origin = entries, object()
        self.shape = (len(entries), entries.shape[1] if n is None else n)
        self.reads = Selection(np.arange(self.shape[1]) if columns is None else columns, self.shape[1])

    def apply(self, y: Array) -> Array:
        return self.entries @ self.reads.apply(y)

    def adjoint(self, x: Array) -> Array:
        return self.reads.adjoint(x @ self.entries)

    def product(self) -> Product:
        # A threaded product is left to NumPy, as the thread pools of its BLAS and of SciPy's would compete.
        is_compiled = self._is_contiguous and self.cost < THREADS_FROM
        return Gemv(self.entries, self.reads.product()) if is_compiled else super().product()

    @property
    def _is_contiguous(self) -> bool:
        return self.entries.dtype == float and self.entries.flags.forc

    @cached_property
    def csr(self) -> Csr:
        m, k = self.entries.shape
        columns = np.empty((m, k), np.intc)
        columns[:] = self.reads.columns
        return Csr(self.entries.ravel(), columns.ravel(), k * np.arange(m + 1), self.shape[1])

    def matrix(self) -> Matrix:
        m, k = self.entries.shape
        if self.reads.in_order:
            return self.entries
        if k > DENSE_FROM * self.shape[1]:
            padded = np.zeros(self.shape)
            padded[:, self.reads.index] = self.entries
            return padded
        layout = (self.entries.ravel(), np.tile(self.reads.columns, m), k * np.arange(m + 1))
        return sp.csr_array(layout, shape=self.shape, copy=True)

    def on(self, kept: Array) -> LinearMap:
        reads = self.reads.on(kept)
        if not reads.unscaled:
            stay = np.flatnonzero(reads.factors)
            entries = self.entries.take(stay, axis=1) if self.entries.flags.c_contiguous else self.entries[:, stay]
            return Dense(entries, reads.columns[stay], len(kept))
        moved = Dense(self.entries, reads.columns, len(kept))
        moved._origin = self._origin
        return moved

    separable = True

    def same(self, other: LinearMap) -> bool:
        return isinstance(other, Dense) and self._origin is other._origin and self.reads.same(other.reads)

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        m, k = self.entries.shape
        return np.full(m, float(k)), self.reads.adjoint(np.full(k, float(m)))

    def entrywise(self, power: int) -> LinearMap:
        if power == 2 and self.entries.size > SMALL and self._is_contiguous:
            return SquaredDense(self)
        if power:
            return Dense(self.entries**power, self.reads.columns, self.shape[1])
        # A block of ones, without storing it: sum the entries read, and hand the sum to every row.
        total = Dense(np.ones((1, self.entries.shape[1])), self.reads.columns, self.shape[1])
        return Chain(Selection(np.zeros(self.shape[0], dtype=int), 1), total)

    def gram(self, weights: Array) -> Matrix:
        return embed(gram(self.entries, weights), self.reads.columns, self.shape[1])

    @property
    def cost(self) -> float:
        return STREAMED * self.entries.size

    def __str__(self) -> str:
        return "dense {:,} × {:,}".format(*self.entries.shape)


class SquaredDense(LinearMap):
    """A dense map with its entries squared. A copy would double the memory, and push the map out of the cache."""

    def __init__(self, K: Dense) -> None:
        self.entries, self.reads, self.shape = K.entries, K.reads, K.shape

    def apply(self, y: Array) -> Array:
        """Scaling, the termination test and the step sizes each ask for the rows' norms with the same weights."""
        key, known = y.tobytes(), self._latest
        if (image := known.pop(key, None)) is None:
            image = self.product().apply(y)
        self._latest = dict([*known.items(), (key, image)][-REMEMBERED:])
        return image

    @cached_property
    def _latest(self) -> dict[bytes, Array]:
        return {}

    def adjoint(self, x: Array) -> Array:
        # Scaling and step sizes ask for the columns' norms several times, usually with one weight for all rows.
        return x[0] * self._column_sums if is_constant(x, x[0]) else self.product().adjoint(x)

    @cached_property
    def _column_sums(self) -> Array:
        return self.product().adjoint(np.ones(self.shape[0]))

    def product(self) -> Product:
        return SquaredGemv(self.entries, self.reads.product())

    def matrix(self) -> Matrix:
        return self.entrywise(1).matrix()

    def entrywise(self, power: int) -> LinearMap:
        return Dense(self.entries ** (2 * power), self.reads.columns, self.shape[1])

    @property
    def cost(self) -> float:
        return STREAMED * self.entries.size

    def __str__(self) -> str:
        return "squares of dense {:,} × {:,}".format(*self.entries.shape)
