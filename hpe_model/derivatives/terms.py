"""How a term's numbers enter the optimality conditions Σ Kᵀx = 0 and x ∈ ∂g(Ky + b).

A change of any of them is a shift of the argument, plus a force, which is a change of x at a fixed argument.
A change of K also turns Kᵀx. The Newton system takes exactly these.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpe_model.derivatives.constants import Parts
from hpe_model.derivatives.steps import applied
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Term

# The prox with a step this short, relative to its argument, gives a subgradient with the least error.
SHORT_STEP = 1e-8


class TermAt:
    """A term at a solution. A dormant one has no multiplier."""

    def __init__(self, term: Term, y: Array, x: Array | None = None) -> None:
        self.term, self.y, self.x = term, y, np.zeros(term.size) if x is None else x

    @cached_property
    def u(self) -> Array:
        return self.term.argument(self.y)

    def effect(self, name: str) -> tuple[Any, Any, Any]:
        """The shift, the force and the pieces' change of value, for a unit rise of the weights or an atom's number."""
        term, atom = self.term, self.term.atom
        if name == "weights":
            return 0.0, self._subgradient(), atom.value(term.batch(term.project(self.u)))
        shift, force, value = atom.parameter_derivative(name, term.batch(self.u), term.batch(self.x))
        return np.ravel(shift), term.entry_weights * np.ravel(force), term.weights * value

    def _subgradient(self) -> Array:
        term = self.term
        if term.weights.all():
            return self.x / term.entry_weights
        unit = Term(term.atom, term.K, term.b, np.ones(len(term.weights)))
        if term.atom.curvature is not None:
            return unit.gradient(self.u)
        steps = SHORT_STEP * term.per_piece(np.where(self.u, np.abs(self.u), np.abs(self.u).max() or 1.0))
        return (self.u - unit.proximal(steps)(self.u)) / steps

    def pushed(self, change: Parts) -> tuple[Array, Array]:
        """The shift of the argument, and the change of Kᵀx at a fixed argument."""
        term, numbers = self.term, dict(change.get("atom", {}))
        shift = change.get("b", np.zeros(term.size)) + applied(change.get("K", []), self.y)
        force = np.zeros(term.size)
        if (P := numbers.pop("P", None)) is not None:
            force += term.weights[0] * (P @ self.u + P.T @ self.u)
        for name, rise in (numbers | ({"weights": change["weights"]} if "weights" in change else {})).items():
            (moved, forced, _), rise = self.effect(name), term.spread(rise + np.zeros(len(term.weights)))
            shift, force = shift + rise * moved, force + rise * forced
        return shift, term.K.adjoint(force) + applied(change.get("K", []), self.x, transposed=True)


class TermGradient(NamedTuple):
    """The gradient in a term's numbers, from those in its shift, its force, Kᵀx and its value."""

    at: TermAt
    shift: Array
    force: Array
    turn: Array
    value: float

    def get(self, name: str) -> Any:
        at = self.at
        if name in ("atom", "b"):
            return self if name == "atom" else self.shift
        if name == "K":
            return [(self.shift, at.y), (at.x, self.turn)]
        if name == "P":
            return self.block(slice(None))
        shift, force, value = at.effect(name)
        total = (self.shift * shift + self.force * force).reshape(-1, at.term.width).sum(axis=1)
        return total + value if self.value else total

    def block(self, rows: slice) -> Array:
        """For a quadratic form, the gradient in a block on its matrix's diagonal."""
        u = self.at.u[rows]
        half = np.outer(self.at.term.weights[0] * (self.force[rows] + self.value / 2 * u), u)
        return half + half.T
