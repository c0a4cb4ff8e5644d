"""The correction that changes each entry of a vector by the least share of itself.

It is the same in any units, and it keeps zeros and, if it is small, signs.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsmr

from hpe_solvers.arrays import Array
from hpe_solvers.linear.linear_map import LinearMap
from hpe_solvers.linear.saddle_system import System, scaled

# Up to this price of a product the correction comes from a factorisation, which no conditioning slows.
FACTORED_UP_TO = 2e5
# Otherwise it takes this many iterations at most, and products of this price in all.
ITERATIONS, MOST_COST = 200, 3e8
# The two diagonals of the system. The first near the least singular value that counts keeps it from being squared.
WEIGHT, GIVE = 1e-7, 1e-17


def correction(M: LinearMap, held: Array, excess: Array, sizes: Array) -> Array:
    """The Δ with the least ‖Δ/sizes‖ for which MΔ equals `excess` in the rows held, or comes nearest to it."""
    lengths = np.sqrt(M.squared.apply(sizes * sizes))
    rows = np.divide(held, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    used, free, shares = np.flatnonzero(rows), np.flatnonzero(sizes), np.zeros(len(sizes))
    if not len(used):
        return shares
    if M.cost <= FACTORED_UP_TO:
        system = System(sp.csr_array((len(free), len(free))), scaled(rows, M.matrix(), sizes)[used][:, free], None)
        with suppress(np.linalg.LinAlgError):
            system.factor(np.full(len(free), WEIGHT), [], np.full(len(used), GIVE))
            shares[free] = system.solve(np.append(np.zeros(len(free)), (rows * excess)[used]))[: len(free)]
            return sizes * shares
    operator = LinearOperator(
        M.shape, lambda v: rows * M.apply(sizes * v), lambda r: sizes * M.adjoint(rows * r), dtype=float
    )
    most = int(np.clip(MOST_COST / M.cost, 5, ITERATIONS))
    return sizes * lsmr(operator, rows * excess, atol=1e-12, btol=1e-9, conlim=0, maxiter=most)[0]
