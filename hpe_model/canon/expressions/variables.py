"""The place of a variable in y, and the constraints that its attributes imply."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import Affine, broadcast, flat, grouped, positions
from hpe_model.canon.expressions.pieces import Piece
from hpe_model.canon.expressions.reader import Reader
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.vectors import is_finite
from hpe_solvers.model.atoms import PsdCone


@dataclass(frozen=True)
class Placement:
    """A variable's entries as a selection of `length` entries of y. The selection preserves the Euclidean norm."""

    variable: cp.Variable
    entries: Affine
    length: int
    #: Where they lie in y, if they are all free and so simply a part of it.
    span: slice | None = None

    def value(self, y: Array) -> Any:
        """As CVXPY stores it."""
        if self.span:
            return (y[self.span] + 0.0).reshape(self.variable.shape, order="F")
        value = (self.entries.values * y[self.entries.columns] + 0.0).reshape(self.variable.shape, order="F")
        return sp.diags_array(np.diagonal(value)) if self.variable.attributes["diag"] else value

    def write(self, y: Array) -> None:
        """Put into y the value that the variable holds, if it has a usable one."""
        value = private.value_of(self.variable)
        if value is not None and is_finite(entries := flat(dense(value))):
            self.put(y, entries)

    def put(self, y: Array, entries: Array) -> None:
        """The inverse of `value`, which is also its adjoint."""
        if self.span:
            y[self.span] = entries
        elif self.length:
            first = self.entries.columns.item(0)
            y[first : first + self.length] = np.bincount(self.entries.columns - first, self.entries.values * entries)


def check_continuous(variable: cp.Variable) -> None:
    if variable.attributes["boolean"] or variable.attributes["integer"]:
        raise cp.SolverError(
            f"The variable {variable.name()} is integer, and HPE solves continuous problems only. "
            "Relax it, or use a mixed-integer solver such as HIGHS."
        )


def place(variable: cp.Variable, first: int) -> Placement:
    """Give the variable the entries of y from `first` on."""
    attributes, size = variable.attributes, variable.size
    check_continuous(variable)
    if variable.is_complex():
        raise cp.SolverError(
            f"The variable {variable.name()} is complex, which HPE takes in `solve` alone. "
            "Write its real and imaginary parts as two variables."
        )
    if not size:
        return Placement(variable, Affine.of_columns(first, 0), 0)
    if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
        # One triangle, with the entries off the diagonal times √2.
        index, mirrored = np.arange(size), flat(positions(variable.shape).mT)
        columns = (np.cumsum(index <= mirrored) - 1)[np.minimum(index, mirrored)]
        factors = np.where(index == mirrored, 1.0, 0.5**0.5)
    elif attributes["diag"] or attributes["sparsity"]:
        places = positions(variable.shape)
        free = np.unique(np.diagonal(places) if attributes["diag"] else places[tuple(variable.sparse_idx)])
        columns, factors = np.zeros(size, dtype=int), np.zeros(size)
        columns[free], factors[free] = np.arange(len(free)), 1.0
    else:
        return Placement(variable, Affine.of_columns(first, size), size, slice(first, first + size))
    return Placement(variable, Affine(None, first + columns, factors, np.zeros(size)), int(columns.max()) + 1)


def implied(placement: Placement, read: Reader) -> list[Piece]:
    """The variable's sign, bounds and definiteness."""
    variable, entries = placement.variable, placement.entries
    attributes = variable.attributes
    if not (variable.size and any(attributes.values())):
        return []
    lower: Any = 0.0 if attributes["nonneg"] or attributes["pos"] else -np.inf
    upper: Any = 0.0 if attributes["nonpos"] or attributes["neg"] else np.inf
    if variable.bounds is not None:
        low, high = (_bound(side, variable, read) for side in variable.bounds)
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    pieces = Piece.of_bounds(lower, upper, entries)
    if attributes["PSD"] or attributes["NSD"]:
        matrices = grouped(entries if attributes["PSD"] else -entries, variable.shape, (-2, -1))
        pieces.append(Piece.of_set(PsdCone(), matrices, variable.size // variable.shape[-1] ** 2))
    return pieces


def _bound(side: Any, variable: cp.Variable, read: Reader) -> Array:
    if isinstance(side, cp.Expression):
        return broadcast(read(side), side.shape, variable.shape).offset
    return flat(np.broadcast_to(np.asarray(dense(side), dtype=float), variable.shape))
