"""Walks a problem, and collects its variables and the pieces of its terms."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import LARGE, Affine, is_traced, stacked
from hpe_model.canon.expressions.custom_atoms import CustomAtomNode
from hpe_model.canon.expressions.pieces import Piece
from hpe_model.canon.expressions.products import Products
from hpe_model.canon.expressions.reader import Node, Reader
from hpe_model.canon.expressions.recording import is_differentiable, is_masking, pinned
from hpe_model.canon.expressions.variables import Placement, implied, place
from hpe_model.canon.forms.masking import can_mask, masked
from hpe_model.canon.rules.atoms import Match
from hpe_model.canon.rules.combination import Combination
from hpe_model.canon.rules.constraints import Membership, membership
from hpe_model.canon.rules.lifts import Lift
from hpe_model.canon.rules.spellings import respell
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.epigraph import Epigraph


@dataclass
class Part:
    """What an objective, a constraint, a variable or a lifted atom adds to the model."""

    source: Node
    #: Each piece, with the constraint, variable or atom by which the user knows it.
    pieces: list[tuple[Piece, Node]] = field(default_factory=list)
    #: For a constraint, the way to its dual.
    membership: Membership | None = None
    #: For a lifted atom, the affine function that stands for it.
    stand_in: Affine | None = None
    #: For a lifted atom, the first entry of y that its own cones add. Earlier ones belong to its arguments.
    first: int = 0


class Collector:
    """The user's variables come first in y, and after them any that a cone rule adds."""

    def __init__(self, variables: list[cp.Variable], once: Container[int] = ()) -> None:
        """`once` has the ids of nodes that need not be remembered after their parent is read."""
        self.n, self.constant, self._first_added = 0, 0.0, 0
        self.placements: dict[int, Placement] = {}
        #: By the `id` of their sources.
        self.parts: dict[int, Part] = {}
        #: In a differentiable reading, the pieces whose weights are zero for the present parameters.
        self.dormant: list[Piece] = []
        #: By `id`, the lifted atoms' arguments that are quicker to evaluate as a small matrix than as a tree.
        self.affine_arguments: dict[int, Affine] = {}
        #: Whether it has left out a part that a masking reading would keep.
        self.would_mask = False
        self.products = Products()
        self.read = Reader(self.products, self._other, once)
        self._aliases: dict[int, Affine] = {}
        self._open: list[Part] = []
        for variable in variables:
            self._other(variable)
        self._first_added = self.n

    def add_objective(self, objective: cp.Minimize | cp.Maximize) -> None:
        """Collect what is to be minimised, and its `constant`."""
        with self._part(objective) as part:
            combination = Combination(objective.expr, self.read)
            scalar = combination.affine if isinstance(objective, cp.Minimize) else -combination.affine
            slope, weights = self.products.coefficients(scalar, self.n, combination.count)
            self.constant, start = scalar.offset[0], 0
            # As in CVXPY, only a problem without variables may have an infinite objective.
            if np.isnan(self.constant) or (self.n and np.isinf(self.constant)) or not np.isfinite(weights).all():
                raise ValueError("The objective has a constant or a weight that is not finite. Remove it.")
            is_positive = None if is_masking() else weights > 0
            if is_differentiable() and is_traced(added := slope[self._first_added :]):
                # Without a weight, an epigraph variable does not follow its atom, and so gives no derivative.
                pinned(added[added == 0])
            for node, found in combination.matches:
                own = slice(start, start + found.count)
                factors = weights[own]
                if is_positive is None and can_mask(found, factors):
                    found, factors = masked(found, factors)
                self._add_atom(node, found, factors, factors > 0 if is_positive is None else is_positive[own])
                start += found.count
            part.pieces += [(piece, "the linear part of the objective") for piece in Piece.of_slope(slope)]

    def add_constraint(self, constraint: cp.Constraint) -> None:
        if id(constraint) not in self.parts:
            with self._part(constraint) as part:
                part.membership = self._impose(constraint, self.read, constraint)

    @contextmanager
    def _part(self, source: Node) -> Iterator[Part]:
        """Pieces that are found meanwhile go to this part."""
        self._open.append(part := Part(source))
        self.parts[id(source)] = part
        yield part
        self._open.pop()

    def _add_atom(self, node: Node, found: Match, weights: Array, kept: Array) -> None:
        argument, implies = found.argument, list(found.implies)
        if np.count_nonzero(kept) < found.count:
            self.would_mask |= can_mask(found, weights)
            is_kept = np.repeat(kept, argument.size // found.count)
            if is_differentiable() and is_traced(zeros := weights[~kept]):
                self.dormant.append(Piece(found.atom, argument.take(np.flatnonzero(~is_kept)), zeros))
                if not all(each.is_affine() for each in node.args) and self.n > self._first_added:
                    pinned(zeros)
            argument, weights = argument.take(np.flatnonzero(is_kept)), weights[kept]
            if found.atom.restricted:  # as in CVXPY, a weight of zero leaves the domain in force
                implies += node._domain()
        if len(weights):
            self._open[-1].pieces.append((Piece(found.atom, argument, weights), node))
        for constraint in implies:
            self._impose(constraint, self.read, node)

    def _impose(self, constraint: cp.Constraint, read: Reader, owner: Node) -> Membership | None:
        if type(constraint) in private.QUADRATURES:
            first, others = private.QUADRATURES[type(constraint)](constraint, constraint.args)
            for each in (first, *others):
                self._impose(each, read, owner)
            return None
        found = membership(constraint, read)
        if found:
            self._open[-1].pieces.append((found.piece, owner))
        return found

    def _add_attributes(self, variable: cp.Variable) -> None:
        if pieces := implied(self.placements[variable.id], self.read):
            with self._part(variable) as part:
                part.pieces += [(piece, variable) for piece in pieces]

    def _other(self, node: Node) -> Affine:
        """A variable, an indicator, or an atom that must be written with cones."""
        if isinstance(node, cp.Variable):
            if node.id in self._aliases:
                return self._aliases[node.id]
            if node.id not in self.placements:
                placement = self.placements[node.id] = place(node, self.n)
                self.n += placement.length
                self._add_attributes(node)
            return self.placements[node.id].entries
        if isinstance(node, private.indicator):
            for constraint in node.args:
                if not constraint.is_dcp():
                    raise cp.DCPError(f"The constraint {constraint} inside an indicator does not follow DCP rules.")
                self.add_constraint(constraint)
            return Affine.constant(np.zeros(1))
        plainer = respell(node)
        return self._lift(node) if plainer is None else self.read(plainer)

    def _lift(self, node: Node) -> Affine:
        lift = Lift(node, self.read)
        owner = next((part.source for part in self._open if isinstance(part.source, cp.Constraint)), node)
        with self._part(node) as part:
            for alias, argument in lift.aliases:
                affine = self._aliases[alias.id] = self.read(argument)
                if len(affine.columns) <= LARGE and affine.columns.max(initial=-1) < self._first_added:
                    self.affine_arguments[id(argument)] = affine
            part.first = self.n
            read = Reader(self.products, self._other)  # what it remembers holds for these arguments alone
            for constraint in lift.cones:
                self._impose(constraint, read, owner)
            stand_in = read(lift.stand_in)
            if isinstance(node, CustomAtomNode):
                point = stacked([stand_in, self.read(node.args[0])])
                part.pieces.append((Piece.of_set(Epigraph(node.in_catalogue()), point, 1), owner))
            part.stand_in = stand_in
        return stand_in
