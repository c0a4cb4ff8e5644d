"""Maps with one entry in each row: the identity, diagonals, slices and masks."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import SPARSE
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.maps.products import Csr, Gather, Product
from hpe_solvers.linalg.vectors import is_consecutive, is_constant


class Selection(LinearMap):
    """(Ky)ᵣ = factorsᵣ · y[columnsᵣ]. Columns may repeat, and factors may be zero."""

    def __init__(self, columns: Array, n: int, factors: Array | None = None) -> None:
        self.shape = (len(columns), n)
        self.columns = columns
        self.unscaled = factors is None or is_constant(factors, 1.0)
        self.factors = _ones(len(columns)) if factors is None or self.unscaled else factors
        consecutive = len(columns) > 0 and is_consecutive(columns)
        #: Indexes y as `columns` does, without a copy where it can.
        self.index = slice(int(columns[0]), int(columns[-1]) + 1) if consecutive else columns

    @property
    def in_order(self) -> bool:
        """Whether the map is diagonal."""
        return isinstance(self.index, slice) and self.shape[0] == self.shape[1]

    @cached_property
    def one_to_one(self) -> bool:
        """Whether the rows read distinct entries with nonzero factors, so that a prox in Ky gives one in y."""
        distinct = isinstance(self.index, slice) or np.bincount(self.columns, minlength=1).max() <= 1
        return bool(distinct and (self.unscaled or self.factors.all()))

    @cached_property
    def _permutation(self) -> Array | None:
        """The inverse of `columns`, if they are a permutation: gathering is quicker than scattering."""
        if self.shape[0] != self.shape[1] or not self.one_to_one:
            return None
        inverse = np.empty_like(self.columns)
        inverse[self.columns] = np.arange(self.shape[0])
        return inverse

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        present = self.factors if self.unscaled else 1.0 * (self.factors != 0)
        return present, present if self.in_order else np.bincount(self.columns, present, self.shape[1])

    def apply(self, y: Array) -> Array:
        return y[self.index] if self.unscaled else self.factors * y[self.index]

    def adjoint(self, x: Array) -> Array:
        scaled = x if self.unscaled else self.factors * x
        if self.in_order:
            return scaled
        if not isinstance(self.index, slice):
            inverse = self._permutation
            return np.bincount(self.columns, scaled, self.shape[1]) if inverse is None else scaled[inverse]
        y = np.zeros(self.shape[1])
        y[self.index] = scaled
        return y

    def product(self) -> Product:
        return Gather(self.index, self.shape[1], None if self.unscaled else self.factors)

    @cached_property
    def csr(self) -> Csr:
        starts = np.arange(self.shape[0] + 1, dtype=np.intc)
        return Csr(self.factors, starts[:-1] if self.in_order else self.columns, starts, self.shape[1])

    def matrix(self) -> Matrix:
        return sp.csr_array((self.factors.copy(), self.columns, np.arange(self.shape[0] + 1)), shape=self.shape)

    def on(self, kept: Array) -> "Selection":
        positions = np.zeros(self.shape[1], dtype=int)
        positions[kept] = np.arange(len(kept))
        columns = positions[self.index]
        return Selection(columns, len(kept), self.factors * (kept[columns] == self.columns))

    def same(self, other: LinearMap) -> bool:
        if not isinstance(other, Selection) or self.shape != other.shape:
            return False
        return np.array_equal(self.columns, other.columns) and np.array_equal(self.factors, other.factors)

    def entrywise(self, power: int) -> LinearMap:
        if self.unscaled:
            return self
        return Selection(self.columns, self.shape[1], self.factors**power * (self.factors != 0))

    @property
    def cost(self) -> float:
        return SPARSE * self.shape[0]

    def __str__(self) -> str:
        if self.in_order:
            return "identity" if self.unscaled else "diagonal"
        return "selection"


def _ones(length: int) -> Array:
    """A read-only vector of ones that takes no memory."""
    return np.ndarray(length, float, _ONE, 0, (0,))


_ONE = np.ones(1).tobytes()
