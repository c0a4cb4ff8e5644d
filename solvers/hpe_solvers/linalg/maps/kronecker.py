"""The product of a dense matrix and a matrix variable."""

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import BLOCKED, SPARSE, STREAMED
from hpe_solvers.linalg.maps.composite import Chain
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.matrices import gram
from hpe_solvers.linalg.vectors import is_constant


class Kronecker(LinearMap):
    """I ⊗ entries: the same matrix applied to each of `copies` consecutive pieces of y."""

    def __init__(self, entries: Array, copies: int) -> None:
        self.entries, self.copies = entries, copies
        self.shape = (copies * entries.shape[0], copies * entries.shape[1])

    def apply(self, y: Array) -> Array:
        return self._times(y, self.entries.T)

    def adjoint(self, x: Array) -> Array:
        return self._times(x, self.entries)

    def _times(self, vector: Array, matrix: Array) -> Array:
        """Scaling and the termination test often multiply by a constant vector, whose pieces have one image."""
        pieces = vector.reshape(self.copies, -1)
        if len(vector) and is_constant(vector, vector[0]):
            return np.tile(pieces[0] @ matrix, self.copies)
        return (pieces @ matrix).ravel()

    def matrix(self) -> Matrix:
        return _block_diagonal(np.broadcast_to(self.entries, (self.copies, *self.entries.shape)))

    def entrywise(self, power: int) -> LinearMap:
        if power:
            return Kronecker(self.entries**power, self.copies)
        (m, n), copies = self.entries.shape, self.copies
        return Chain(Kronecker(np.ones((m, 1)), copies), Kronecker(np.ones((1, n)), copies))

    def gram(self, weights: Array) -> Matrix:
        distinct, which = np.unique(weights.reshape(self.copies, -1), axis=0, return_inverse=True)
        return _block_diagonal(np.array([gram(self.entries, row) for row in distinct])[which.ravel()])

    @property
    def gram_cost(self) -> float:
        m, n = self.entries.shape
        return self.copies * n * n * (BLOCKED * m + SPARSE)

    @property
    def cost(self) -> float:
        return self.entries.size * (STREAMED + BLOCKED * self.copies)

    def __str__(self) -> str:
        return "Kronecker, {:,} copies of dense {:,} × {:,}".format(self.copies, *self.entries.shape)


def _block_diagonal(blocks: Array) -> Matrix:
    count = len(blocks)
    return sp.csr_array(sp.bsr_array((blocks, np.arange(count), np.arange(count + 1))))
