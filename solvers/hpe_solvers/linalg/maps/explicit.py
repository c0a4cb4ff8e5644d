"""Conversion of an explicit matrix to the most structured map that represents it, and the size of the reverse."""

import numpy as np

from hpe_solvers.linalg.arrays import Matrix
from hpe_solvers.linalg.costs import DENSE_FROM, SMALL
from hpe_solvers.linalg.maps.composite import Chain, Stack, Sum
from hpe_solvers.linalg.maps.csr import canonical, take_columns, to_csr, to_dense
from hpe_solvers.linalg.maps.dense import Dense
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.maps.selection import Selection
from hpe_solvers.linalg.maps.sparse import Sparse
from hpe_solvers.linalg.maps.transposed import Transposed


def explicit_size(K: LinearMap) -> float:
    """About how many numbers `K.matrix()` forms. A product of maps or a convolution can be cheap to apply, yet huge."""
    if isinstance(K, Chain):
        return float(K.counts[0].sum()) + explicit_size(K.outer) + explicit_size(K.inner)
    if isinstance(K, Sum | Stack):
        return sum(map(explicit_size, K.parts))
    return explicit_size(K.K) if isinstance(K, Transposed) else float(K.counts[0].sum())


def from_matrix(matrix: Matrix | Csr) -> LinearMap:
    """A selection, a dense block or a sparse matrix."""
    A = canonical(to_csr(matrix))
    sparse = Sparse(A)
    if sparse.is_difference:
        return sparse
    in_row, in_column = sparse.counts
    if 0 < A.nnz <= A.m and in_row.max() == 1:
        # A row without entries reads a column that is in use anyway, with a factor of zero.
        columns, factors = np.full(A.m, A.indices[0], dtype=int), np.zeros(A.m)
        columns[in_row == 1], factors[in_row == 1] = A.indices, A.data
        return Selection(columns, A.n, factors)
    # A small matrix with any zeros stays sparse: that costs nothing, and presolve needs its pattern.
    density, used = DENSE_FROM if A.nnz > SMALL else 1.0, in_column.nonzero()[0]
    if A.nnz and A.nnz >= density * A.m * len(used):
        return Dense(to_dense(take_columns(A, used)), used, A.n)
    return sparse
