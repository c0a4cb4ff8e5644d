"""A Dask array as a linear map. A product moves a vector with an entry for each row, so iterations avoid it."""

from functools import reduce
from operator import add, pos

import numpy as np
import scipy.sparse as sp

from hpe_solvers.engines.distributed.workers import RowChunks, Workers
from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import ROUND_TRIP, STREAMED
from hpe_solvers.linalg.maps import Dense, Kronecker, LinearMap, Sparse
from hpe_solvers.linalg.matrices import gram

# A chunk is processed in slabs of this many entries, which fit in the cache.
SLAB = 2**17


class Chunked(LinearMap):
    """The matrix, with its nonzeros raised to a power, on each of `copies` consecutive pieces of y."""

    def __init__(self, rows: RowChunks, copies: int = 1, power: int = 1) -> None:
        self.rows, self.copies, self.power = rows, copies, power
        self.shape = (copies * rows.shape[0], copies * rows.shape[1])

    def _workers(self) -> Workers:
        return Workers(self.rows, range(len(self.rows.spans)))

    def apply(self, y: Array) -> Array:
        workers = self._workers()
        images, _ = workers.start(_apply, [], self.copies, self.power, y)
        return np.hstack([image.reshape(self.copies, -1) for image in workers.gather(images, pos)]).ravel()

    def adjoint(self, x: Array) -> Array:
        workers, x = self._workers(), x.reshape(self.copies, -1)
        parts = workers.place([x[:, span].ravel() for span in self.rows.spans])
        return workers.start(_adjoint, [parts], self.copies, self.power)[1]()

    def matrix(self) -> Matrix:
        raise ValueError(
            'This would fetch the whole Dask array from the workers. Solve with method="hpe", and apply each array '
            "once or twice, to whole variables. If it does fit in memory, use A.compute()."
        )

    def entrywise(self, power: int) -> LinearMap:
        return Chunked(self.rows, self.copies, self.power * power)

    @property
    def cost(self) -> float:
        return ROUND_TRIP + STREAMED * self.shape[0] * self.rows.shape[1]

    def __str__(self) -> str:
        return "Dask array {:,} × {:,} in {:,} chunks".format(*self.rows.shape, len(self.rows.spans))


class _Slabs(Dense):
    """A dense map whose Gram matrix is summed slab by slab. A scaled copy of a whole chunk would cost more."""

    def gram(self, weights: Array) -> Matrix:
        m, n = self.entries.shape
        if n * n > SLAB:
            return super().gram(weights)
        slabs = (slice(start, start + SLAB // n) for start in range(0, m, SLAB // n))
        return reduce(add, (gram(self.entries[rows], weights[rows]) for rows in slabs))


def map_of(chunk: Matrix, copies: int) -> LinearMap:
    """One chunk's part of a `Chunked`."""
    if sp.issparse(chunk):
        return Sparse(chunk if copies == 1 else sp.block_diag([chunk] * copies, format="csr"))
    return _Slabs(chunk) if copies == 1 else Kronecker(chunk, copies)


def _powered(chunk: Matrix, copies: int, power: int) -> LinearMap:
    return map_of(chunk, copies) if power == 1 else map_of(chunk, copies).entrywise(power)


def _apply(chunk: Matrix, copies: int, power: int, y: Array) -> tuple[Array, int]:
    return _powered(chunk, copies, power).apply(y) if chunk.shape[0] else np.zeros(0), 0


def _adjoint(chunk: Matrix, x: Array, copies: int, power: int) -> tuple[None, Array | int]:
    return None, _powered(chunk, copies, power).adjoint(x) if chunk.shape[0] else 0
