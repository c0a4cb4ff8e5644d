"""From a vector that is nearly a ray to one that is, up to rounding."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsmr

from hpe_solvers.arrays import Array
from hpe_solvers.linear import LinearMap
from hpe_solvers.newton.scaling import scaled
from hpe_solvers.newton.system import System

# Corrections of one candidate. They converge at once if the right rows are held, and else slowly.
ROUNDS = 6
# The iterations of a correction that is not factored.
ITERATIONS = 200
# An entry that a correction shrinks to this share of itself was noise.
VANISHED = 1e-5

# Up to this price of a product, a correction is solved by a factorisation, which no conditioning slows.
FACTORED_UP_TO = 2e5
# Rows that depend on each other are met to this share.
GIVE = 1e-14

Product = Callable[[Array], Array]


@dataclass(frozen=True)
class Conditions:
    """A ray v is one that `admit` leaves alone, and whose image under M has no `excess`."""

    M: LinearMap
    #: How far an image is from those allowed, in each row.
    excess: Product
    admit: Product
    #: The size against which each entry's change is measured.
    sizes: Product


def corrections(v: Array, conditions: Conditions) -> Iterator[Array]:
    """v, and ever better rays. Each entry changes by the least share of itself, so zeros and most signs stay."""
    held: Array = np.array(False)
    yield v
    for _ in range(ROUNDS):
        excess, sizes = conditions.excess(conditions.M.apply(v)), conditions.sizes(v)
        held = held | (excess != 0)
        lengths = np.sqrt(conditions.M.squared.apply(sizes * sizes))
        rows = np.divide(held, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        moved = v - sizes * _least_shares(conditions.M, rows, sizes, rows * excess)
        v = conditions.admit(np.where(np.abs(moved) <= VANISHED * np.abs(v), 0.0, moved))
        yield v


def _least_shares(M: LinearMap, rows: Array, sizes: Array, target: Array) -> Array:
    """The shortest solution of diag(rows) · M · diag(sizes) · shares = target."""
    used, free = np.flatnonzero(rows), np.flatnonzero(sizes)
    if M.cost <= FACTORED_UP_TO and len(used):
        system = System(sp.csr_array((len(free), len(free))), scaled(rows, M.matrix(), sizes)[used][:, free], None)
        with suppress(np.linalg.LinAlgError):
            system.factor(np.ones(len(free)), [], np.full(len(used), GIVE))
            return np.bincount(
                free, system.solve(np.append(np.zeros(len(free)), target[used]))[: len(free)], len(sizes)
            )
    operator = LinearOperator(
        M.shape,
        matvec=lambda shares: rows * M.apply(sizes * shares),
        rmatvec=lambda r: sizes * M.adjoint(rows * r),
        dtype=float,
    )
    return lsmr(operator, target, atol=1e-12, btol=1e-9, conlim=0, maxiter=ITERATIONS)[0]
