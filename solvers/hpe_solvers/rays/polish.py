"""From a vector that is nearly a ray to one that is, up to rounding."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.linear import LinearMap
from hpe_solvers.linear.shares import correction

# Corrections of one candidate. They converge at once if the right rows are held, and else slowly.
ROUNDS = 6
# An entry that a correction shrinks to this share of itself was noise.
VANISHED = 1e-5


@dataclass(frozen=True)
class Conditions:
    """A ray v is one that `admit` leaves alone, and whose image under M has no `excess`."""

    M: LinearMap
    #: How far an image is from those allowed, in each row.
    excess: Callable[[Array], Array]
    admit: Callable[[Array], Array]
    #: The size against which each entry's change is measured.
    sizes: Callable[[Array], Array]


def corrections(v: Array, conditions: Conditions) -> Iterator[Array]:
    """v, and ever better rays. A row that has once had an excess is held from then on."""
    held = np.zeros(conditions.M.shape[0], dtype=bool)
    yield v
    for _ in range(ROUNDS):
        excess = conditions.excess(conditions.M.apply(v))
        held |= excess != 0
        moved = v - correction(conditions.M, held, excess, conditions.sizes(v))
        v = conditions.admit(np.where(np.abs(moved) <= VANISHED * np.abs(v), 0.0, moved))
        yield v
