"""The correction Δ of a vector that satisfies linear equations with the least relative change of its entries.

It is invariant under diagonal scaling. It preserves zeros and, if it is small, signs.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lstsq
from scipy.sparse.linalg import LinearOperator, lsmr, splu

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import BLOCKED, MAX_AUXILIARY_COST
from hpe_solvers.linalg.factorisations.selection import sparse_factoring
from hpe_solvers.linalg.maps.csr import rows_of, scaled, take_columns, take_rows, to_dense
from hpe_solvers.linalg.maps.explicit import explicit_size
from hpe_solvers.linalg.maps.linear_map import LinearMap
from hpe_solvers.linalg.maps.products import Csr

# A map whose product costs at most this much is formed and factored, because ill-conditioning does not slow that.
EXPLICIT_UP_TO = 2e5
# It must also have at most this many entries, which a product of thin matrices may exceed by far.
MAX_ENTRIES = 3e6
# A matrix of up to this many entries is solved densely, by a rank-revealing QR factorisation.
DENSE_UP_TO = 2e4
# A map that is not factored gets at most this many iterations of LSMR.
MAX_ITERATIONS = 200
# The augmented system is [[αI, Bᵀ], [B, −δI]]. An α near the least relevant singular value avoids squaring cond(B).
PRIMAL_WEIGHT, DUAL_REGULARISATION = 1e-7, 1e-17
# Threshold pivoting accepts a pivot of this fraction of its column's largest entry, which limits the fill.
PIVOT_FRACTION = 0.01


class Corrector:
    def __init__(self, M: LinearMap) -> None:
        self.M = M
        self._entries = M.csr if M.cost <= EXPLICIT_UP_TO and explicit_size(M) <= MAX_ENTRIES else None

    def __call__(self, active: Array, excess: Array, sizes: Array) -> Array:
        """The Δ of least ‖Δ/sizes‖ that solves MΔ = excess on the `active` rows, in the least-squares sense."""
        M, lengths = self.M, np.sqrt(self.M.squared.apply(sizes * sizes))
        rows = np.divide(active, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        used, free, target = np.flatnonzero(rows), np.flatnonzero(sizes), rows * excess
        if not (len(used) and np.isfinite(target).all() and np.isfinite(lengths).all()):
            return np.zeros(len(sizes))
        if self._entries is not None:
            relative = _factored(take_columns(take_rows(scaled(rows, self._entries, sizes), used), free), target[used])
            if relative is not None:
                return sizes * np.bincount(free, relative, len(sizes))
        operator = LinearOperator(
            M.shape, lambda v: rows * M.apply(sizes * v), lambda r: sizes * M.adjoint(rows * r), dtype=float
        )
        max_iterations = int(np.clip(MAX_AUXILIARY_COST / M.cost, 5, MAX_ITERATIONS))
        return sizes * lsmr(operator, target, atol=1e-12, btol=1e-9, conlim=0, maxiter=max_iterations)[0]


def _factored(B: Csr, target: Array) -> Array | None:
    """The minimum-norm least-squares solution of Bz = target, or None if the factorisation is too expensive."""
    m, n = B.m, B.n
    if m * n <= DENSE_UP_TO:
        return lstsq(
            to_dense(B), target, np.sqrt(PRIMAL_WEIGHT * DUAL_REGULARISATION), check_finite=False, lapack_driver="gelsy"
        )[0]
    rows, diagonal = n + rows_of(B), np.arange(n + m)
    indices = np.hstack([diagonal, B.indices, rows]), np.hstack([diagonal, rows, B.indices])
    system = sp.csc_array(
        (np.hstack([np.where(diagonal < n, PRIMAL_WEIGHT, -DUAL_REGULARISATION), B.data, B.data]), indices)
    )
    is_surely_cheap = BLOCKED * (n + m) ** 3 <= MAX_AUXILIARY_COST
    if not (is_surely_cheap or sparse_factoring(system, MAX_AUXILIARY_COST).factor_cost <= MAX_AUXILIARY_COST):
        return None
    try:
        return splu(system, "COLAMD", PIVOT_FRACTION).solve(np.append(np.zeros(n), target))[:n]
    except RuntimeError:
        return None
