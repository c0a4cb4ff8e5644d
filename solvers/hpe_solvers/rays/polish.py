"""From a vector that is nearly a ray to one that is, up to rounding."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from hpe_solvers.arrays import Array

# Corrections of one candidate. They converge at once if the right rows are held, and else slowly.
ROUNDS = 12
# The iterations of one correction: this many for each row or column, whichever are fewer, but within the limits.
ITERATIONS, ITERATION_LIMITS = 4, (20, 1000)
# An entry that a correction shrinks to this share of itself was noise.
VANISHED = 1e-5

Product = Callable[[Array], Array]


@dataclass(frozen=True)
class Conditions:
    """A ray v is one that `admit` leaves alone, and whose image Mv has no `excess`."""

    apply: Product
    adjoint: Product
    #: The product with the squares of M's entries.
    apply_squared: Product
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
        excess, sizes = conditions.excess(conditions.apply(v)), conditions.sizes(v)
        held = held | (excess != 0)
        lengths = np.sqrt(conditions.apply_squared(sizes * sizes))
        rows = np.divide(held, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        moved = v - sizes * _least_shares(conditions, rows, sizes, rows * excess)
        v = conditions.admit(np.where(np.abs(moved) <= VANISHED * np.abs(v), 0.0, moved))
        yield v


def _least_shares(conditions: Conditions, rows: Array, sizes: Array, target: Array) -> Array:
    scaled = LinearOperator(
        (len(rows), len(sizes)),
        matvec=lambda shares: rows * conditions.apply(sizes * shares),
        rmatvec=lambda r: sizes * conditions.adjoint(rows * r),
        dtype=float,
    )
    most = int(np.clip(ITERATIONS * min(np.count_nonzero(rows), np.count_nonzero(sizes)), *ITERATION_LIMITS))
    return lsmr(scaled, target, atol=1e-12, btol=1e-9, conlim=0, maxiter=most)[0]
