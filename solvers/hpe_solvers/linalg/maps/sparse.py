"""Sparse matrices, including finite differences."""

from functools import cached_property
from typing import Any

import numpy as np

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import SPARSE
from hpe_solvers.linalg.maps.csr import column_counts, take_columns, to_csr, to_scipy
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.maps.products import Csr, Product


class Sparse(LinearMap):
    """A matrix in CSR format."""

    def __init__(self, entries: Matrix | Csr) -> None:
        self.csr = to_csr(entries)
        self.shape = (self.csr.m, self.csr.n)

    def __getstate__(self) -> dict[str, Any]:
        return {"entries": self.entries, "shape": self.shape}

    @cached_property
    def entries(self) -> Matrix:
        """The same arrays as `csr`, in SciPy's class."""
        return to_scipy(self.csr)

    @cached_property
    def is_difference(self) -> bool:
        """Whether each row is a multiple of the difference of two entries."""
        data, starts = self.csr.data, self.csr.indptr
        if len(data) != 2 * self.shape[0]:
            return False
        return bool((starts[1:] - starts[:-1] == 2).all() and (data[::2] == -data[1::2]).all())

    def apply(self, y: Array) -> Array:
        return self.csr.apply(y)

    def adjoint(self, x: Array) -> Array:
        return self.csr.adjoint(x)

    def product(self) -> Product:
        return self.csr

    def matrix(self) -> Matrix:
        return self.entries

    def on(self, kept: Array) -> LinearMap:
        return Sparse(take_columns(self.csr, kept))

    separable = True

    def same(self, other: LinearMap) -> bool:
        if not isinstance(other, Sparse) or self.shape != other.shape:
            return False
        ours, theirs = ((K.csr.indptr, K.csr.indices, K.csr.data) for K in (self, other))
        return self is other or (not np.may_share_memory(ours[2], theirs[2]) and all(map(np.array_equal, ours, theirs)))

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        starts = self.csr.indptr
        return 1.0 * (starts[1:] - starts[:-1]), column_counts(self.csr)

    def entrywise(self, power: int) -> LinearMap:
        A = self.csr
        if not power and (np.abs(A.data) == 1).all():
            return self.squared
        return Sparse(Csr(A.data**power if power else 1.0 * (A.data != 0), A.indices, A.indptr, A.n))

    @property
    def cost(self) -> float:
        return SPARSE * (self.csr.nnz + self.shape[0])

    def __str__(self) -> str:
        return "differences" if self.is_difference else f"sparse with {self.csr.nnz:,} nonzeros"
