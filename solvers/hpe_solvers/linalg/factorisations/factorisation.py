"""What every factorisation provides: its estimated cost, and a solver for each matrix with its sparsity pattern."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.deadline import heed_deadline
from hpe_solvers.linalg.factorisations.factors import Factor
from hpe_solvers.linalg.maps import csr
from hpe_solvers.linalg.maps.products import Csr

#: A symmetric matrix: a NumPy array, or a `Csr`, of which only the upper triangle is read.
Part: TypeAlias = Any
#: The sum of these multiples of symmetric matrices.
Parts: TypeAlias = list[tuple[float, Part]]

# A typical solve factors about this many times, as ρ adapts, and does about this many back-solves.
FACTORINGS, SOLVES = 4, 50
# Bytes for each entry of a dense system, of a sparse one and of a sparse factor, working copies included.
DENSE_BYTES, SPARSE_BYTES, FILL_BYTES = 32, 64, 16
# Rounding can make a nearly singular matrix indefinite. Its diagonal is then multiplied by 1 + δ for each δ in turn.
REGULARISATIONS = (0.0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3)


@dataclass(frozen=True)
class Cost:
    """The estimated time and memory of a method for a linear system."""

    name: str
    factor_cost: float
    solve_cost: float
    #: In bytes, with the copies that are made on the way.
    memory: float

    @property
    def cost(self) -> float:
        """The estimated total cost over a typical solve."""
        return FACTORINGS * self.factor_cost + SOLVES * self.solve_cost


@dataclass(frozen=True)
class Factoring(Cost):
    """A factorisation method for the matrices with one sparsity pattern."""

    attempt: Callable[[Parts, Array], Factor]

    def __call__(self, matrix: Matrix | Parts, shift: Array | None = None) -> Factor:
        """The factor of the matrix plus the diagonal `shift`."""
        parts = as_parts(matrix)
        shift = np.zeros(order_of(parts)) if shift is None else shift
        for delta in REGULARISATIONS:
            heed_deadline()
            try:
                return self.attempt(parts, shift + delta * diagonal_of(parts, shift) if delta else shift)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError(
            "A linear system of the model could not be factored. Rescale the data, or use "
            'algorithm="exact-bd", which needs no factorisation.'
        )


def as_part(matrix: Matrix | Csr) -> Part:
    return matrix if isinstance(matrix, np.ndarray | Csr) else csr.to_csr(matrix)


def as_parts(matrix: Matrix | Parts) -> Parts:
    return matrix if isinstance(matrix, list) else [(1.0, as_part(matrix))]


def order_of(parts: Parts) -> int:
    part = parts[0][1]
    return part.n if isinstance(part, Csr) else len(part)


def diagonal_of(parts: Parts, shift: Array) -> Array:
    """The diagonal of the matrix plus the shift."""
    for multiple, part in parts:
        shift = shift + multiple * (csr.diagonal_of(part) if isinstance(part, Csr) else part.diagonal())
    return shift
