"""Walks a problem, and collects its variables and the pieces of its terms."""

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.affine import Affine
from hpe_model.canon.atoms import Match
from hpe_model.canon.combination import Combination
from hpe_model.canon.constraints import Membership, membership
from hpe_model.canon.pieces import Piece
from hpe_model.canon.products import Products
from hpe_model.canon.reader import Node, Reader
from hpe_model.canon.spellings import respell
from hpe_model.canon.variables import Placement, implied, place
from hpe_solvers.arrays import Array
from hpe_solvers.functions import Linear


class Collector:
    """The user's variables come first in y, and after them any that a cone rule adds."""

    def __init__(self, variables: list[cp.Variable]) -> None:
        self.n = 0
        self.placements: dict[int, Placement] = {}
        self.objective: list[Piece] = []
        self.sets: list[Piece] = []
        self.memberships: dict[int, tuple[cp.Constraint, Membership]] = {}
        #: Each atom that went through cones, and the affine function that stands for it.
        self.epigraphs: list[tuple[Node, Affine]] = []
        self._aliases: dict[int, Affine] = {}
        self.products = Products()
        self.read = Reader(self.products, self._other)
        for variable in variables:
            self._other(variable)

    def add_objective(self, expression: Node, sense: int) -> float:
        """Collect sense · expression, and return its constant."""
        combination = Combination(expression, self.read, self._other)
        scalar = combination.affine * float(sense)
        slope, weights = self.products.coefficients(scalar, self.n, combination.count)
        if not np.isfinite(scalar.offset[0]):
            raise ValueError("The objective has a constant that is not finite. Remove it.")
        start = 0
        for node, found in combination.matches:
            self._add_atom(node, found, weights[start : start + found.count])
            start += found.count
        if len(used := np.flatnonzero(slope)):
            on_y = Affine(None, used, np.ones(len(used)), np.zeros(len(used)))
            self.objective.append(Piece(Linear(slope[used]), on_y, np.ones(len(used))))
        return float(scalar.offset[0])

    def _add_atom(self, node: Node, found: Match, weights: Array) -> None:
        argument, implies = found.argument, list(found.implies)
        if weights.min() <= 0:
            kept = weights > 0
            argument, weights = (
                argument.take(np.flatnonzero(np.repeat(kept, argument.size // found.count))),
                weights[kept],
            )
            if found.atom.restricted:  # as in CVXPY, a weight of zero leaves the domain in force
                implies += node._domain()
        if len(weights):
            self.objective.append(Piece(found.atom, argument, weights))
        for constraint in implies:
            self.add_constraint(constraint)

    def add_constraint(self, constraint: cp.Constraint, source: Node | None = None) -> None:
        """`source` is the atom whose cone rule made the constraint."""
        if constraint.id in self.memberships or all(side.size == 0 for side in constraint.args):
            return
        found = membership(constraint, self.read)
        if found is None:
            cone = type(constraint).__name__
            cause = (
                f"The atom {type(source).__name__}, where it stands, needs" if source is not None else "The model has"
            )
            raise cp.SolverError(
                f"{cause} the cone {cone}, which HPE does not have. It takes exponentials, logarithms and "
                "entropies as terms of the objective, with affine arguments. Move it there, or use another solver."
            )
        if found.piece.argument.size:
            self.memberships[constraint.id] = constraint, found
            self.sets.append(found.piece)

    def _other(self, node: Node) -> Affine:
        """A variable, an indicator, or an atom that must go through cones."""
        if isinstance(node, cp.Variable):
            if node.id in self._aliases:
                return self._aliases[node.id]
            if node.id not in self.placements:
                placement = self.placements[node.id] = place(node, self.n)
                self.n += placement.length
                self.sets += implied(placement) if node.size else []
            return self.placements[node.id].entries
        if isinstance(node, private.indicator):
            for constraint in node.args:
                self.add_constraint(constraint)
            return Affine.constant(np.zeros(1))
        if (plainer := respell(node)) is not None:
            return self.read(plainer)
        stand_in, cones = self._cones(node)
        if type(stand_in) is type(node) and not cones:
            raise cp.SolverError(
                f"HPE does not know the atom {type(node).__name__}. Rewrite it, or use another solver."
            )
        for constraint in cones:
            self.add_constraint(constraint, node)
        self.epigraphs.append((node, self.read(stand_in)))
        return self.read(stand_in)

    def _cones(self, node: Node) -> tuple[Node, list[cp.Constraint]]:
        """CVXPY's cone rule for this atom alone. Its arguments are hidden behind variables that we know."""
        if not isinstance(node, private.Atom) or isinstance(node, cp.perspective | private.SuppFuncAtom):
            return private.Dcp2Cone().canonicalize_tree(node, False)
        arguments = []
        for argument in node.args:
            if not argument.is_constant():
                alias = cp.Variable(argument.shape, symmetric=argument.ndim == 2 and argument.is_symmetric())
                self._aliases[alias.id], argument = self.read(argument), alias
            arguments.append(argument)
        return private.Dcp2Cone().canonicalize_expr(node, arguments, False)
