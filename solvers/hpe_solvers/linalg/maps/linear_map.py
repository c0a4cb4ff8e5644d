"""What every linear map provides."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from hpe_solvers.linalg.arrays import Abstract, Array, Matrix
from hpe_solvers.linalg.maps.csr import to_csr
from hpe_solvers.linalg.maps.products import Csr, Product, ProductCallback
from hpe_solvers.linalg.matrices import gram, gram_cost


class LinearMap(metaclass=Abstract):
    """A map K between flat vectors that knows its own structure.

    A result may share memory with its argument, so callers never change one in place.
    """

    shape: tuple[int, int]

    @abstractmethod
    def apply(self, y: Array) -> Array:
        """Ky."""

    @abstractmethod
    def adjoint(self, x: Array) -> Array:
        """Kᵀx."""

    @abstractmethod
    def matrix(self) -> Matrix:
        """K as an explicit matrix, dense or sparse."""

    @abstractmethod
    def entrywise(self, power: int) -> "LinearMap":
        """K with each nonzero raised to an even power. Parts of a composite map do not cancel."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """The estimated cost of one product, in the units of `costs`."""

    @abstractmethod
    def __str__(self) -> str:
        """The structure, in a few words."""

    def product(self) -> Product:
        """The map for a compiled loop. It may have a work space, so it serves one thread."""
        return ProductCallback(self)

    @cached_property
    def csr(self) -> Csr:
        """K as an explicit sparse matrix."""
        return to_csr(self.matrix())

    def on(self, kept: Array) -> "LinearMap":
        """The restriction of K to the columns `kept`, which are in ascending order."""
        raise NotImplementedError(f"A map that is {self} reads every entry.")

    @property
    def separable(self) -> bool:
        """Whether `on` accepts any set of columns, and gives a map that is cheaper with fewer of them."""
        return False

    def same(self, other: "LinearMap") -> bool:
        """Whether the two are surely one map. Data that may be the user's own is never compared by value."""
        return self is other

    @cached_property
    def squared(self) -> "LinearMap":
        """The squares of the entries, which give weighted norms of rows and columns in one product."""
        return self.entrywise(2)

    @cached_property
    def pattern(self) -> "LinearMap":
        """The sparsity pattern: K with ones in place of its nonzeros."""
        return self.entrywise(0)

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """Estimates of the number of nonzeros in each row, and in each column."""
        (m, n), pattern = self.shape, self.pattern
        return np.minimum(pattern.apply(np.ones(n)), n), np.minimum(pattern.adjoint(np.ones(m)), m)

    def gram(self, weights: Array) -> Matrix:
        """Kᵀ diag(weights) K."""
        return gram(self.matrix(), weights)

    @property
    def gram_cost(self) -> float:
        """The estimated cost of `gram`."""
        return gram_cost(self.counts[0], int(np.count_nonzero(self.counts[1])))
