"""Terms as they are found, before like ones are stacked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpe_model.canon.expressions.affine import Affine, may_be_nonzero
from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.model.atoms import Atom, Box, Linear, Set


@dataclass(frozen=True, eq=False)
class Piece:
    """Σ weights · atom over equal consecutive parts of the argument."""

    atom: Atom
    argument: Affine
    weights: Array

    @cached_property
    def is_constraint(self) -> bool:
        return isinstance(self.atom, Set)

    @classmethod
    def of_set(cls, atom: Atom, argument: Affine, count: int | None = None) -> "Piece":
        """The constraint that each of `count` parts, by default each entry, lies in a set."""
        return cls(atom, argument, np.ones(argument.size if count is None else count))

    @classmethod
    def of_excess(cls, excess: Affine) -> "Piece":
        """The constraint excess ≤ 0, whose rows may have −∞ for a constant."""
        slack = excess.offset == -np.inf
        if not slack.any():
            return cls.of_set(Box(-np.inf, 0.0), excess)
        box = Box(-np.inf, np.where(slack, np.inf, 0.0))
        return cls.of_set(box, excess.with_offset(np.where(slack, 0.0, excess.offset)))

    @classmethod
    def of_bounds(cls, lower: Numbers, upper: Numbers, argument: Affine) -> list["Piece"]:
        """One box, or none if no bound is finite. Bounds that cross are two boxes, so that a ray can prove it."""
        if np.any(lower == np.inf) or np.any(upper == -np.inf):
            raise ValueError("A lower bound is +∞, or an upper bound −∞. Only a bound that is slack may be infinite.")
        if np.any(lower > upper):
            return [cls.of_set(Box(lower, np.inf), argument), cls.of_set(Box(-np.inf, upper), argument)]
        return [cls.of_set(Box(lower, upper), argument)] if np.any(np.isfinite(lower) | np.isfinite(upper)) else []

    @classmethod
    def of_slope(cls, slope: Array) -> list["Piece"]:
        """The function ⟨slope, y⟩, or nothing if that is zero."""
        if not np.isfinite(slope).all():
            raise ValueError("The objective has a coefficient that is not finite. Use finite data.")
        used = np.flatnonzero(may_be_nonzero(slope))
        return [cls(Linear(slope[used]), Affine.selecting(used), np.ones(len(used)))] if len(used) else []
