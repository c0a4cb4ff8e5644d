"""A real DCP problem's canonical form, and the map from its solution to CVXPY's variables and duals."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from math import isinf
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import Shape
from hpe_model.canon.expressions.data import deferred_values, leaves_of
from hpe_model.canon.expressions.lowering import Lowering
from hpe_model.canon.expressions.parameter_map import Recorded, clone
from hpe_model.canon.expressions.recording import ACTIVE, Deferred, Stale, later
from hpe_model.canon.expressions.tree import Tree, reading
from hpe_model.canon.expressions.variables import Placement
from hpe_model.canon.forms.collector import Collector, Part
from hpe_model.canon.forms.duals import DualMap
from hpe_model.canon.forms.epigraphs import Epigraphs
from hpe_model.canon.forms.feed import Feed
from hpe_model.canon.forms.names import Names, Origins, atom_name, origins_of
from hpe_model.canon.forms.sharing import shared
from hpe_model.canon.forms.stacking import Stacking
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.model import Blocks, Model, Term


class Numbers(NamedTuple):
    """The part of a canonical form that depends on the parameters."""

    model: Model
    #: The objective if it is an infinite constant, which the solver's model leaves out, and otherwise zero.
    infinite: float
    epigraphs: Epigraphs | None
    #: For the entries of the duals that have any.
    divisors: Array
    #: The terms that the model lacks because their weights are zero, though their derivatives are not.
    dormant: tuple[Term, ...]


class Canonical:
    """Reading a problem changes nothing in it. A form is for one value of the parameters, and never changes."""

    def __init__(
        self,
        problem: cp.Problem,
        tree: Tree | None = None,
        origins: Origins | None = None,
        earlier: Sequence[Term] = (),
    ) -> None:
        """`origins` leads to the user's constraints. What is equal in the `earlier` terms is taken from them."""
        self.tree = tree or Tree(problem)
        self.variables, self.constraints = self.tree.variables, problem.constraints
        with reading():
            if not problem.is_dcp():
                raise cp.DCPError(
                    "Problem does not follow DCP rules. Specifically:\n"
                    + private.build_non_disciplined_error_msg(problem, "DCP")
                )
            found = self._collect(problem)
            origins = origins or origins_of(problem, variables=self.variables)
            numbers = self._assemble(problem, found, origins, earlier)
        self.would_mask = found.would_mask
        vars(found).clear()  # the collector is in a reference cycle, and would keep its arrays alive during the solve
        self.recording = ACTIVE.get()
        self._take(Recorded.of(self.recording, numbers))
        self._first = self.model

    def at(self, inputs: Mapping[Hashable, Any]) -> "Canonical":
        """A recorded form for other values of the parameters, by their `id`. Raises `Stale` if a guard fails."""
        moved = clone(self)
        moved._take(self.recorded.at(inputs))
        return moved

    def feed(self) -> Feed:
        """Its extra numbers are the divisors. Raises `Stale` if the form can have none."""
        if not self.recording or self.tree.operators:  # an operator may change, though it is written out as numbers
            raise Stale
        return Feed(self.recording, self._first, *self._deferred)

    def tighten_at(self, inputs: Mapping[Hashable, Any]) -> Callable[..., Array] | None:
        """The `tighten` of the form for these inputs, whose guards are known to hold."""
        return self._epigraphs.at(inputs).value.tighten if self._epigraphs else self.tighten

    def _take(self, recorded: Recorded) -> None:
        self.recorded = recorded
        self.model, self.infinite, epigraphs, self._divisors, self.dormant = recorded.value
        self.tighten: Callable[..., Array] | None = epigraphs.tighten if epigraphs else None

    def _collect(self, problem: cp.Problem) -> Collector:
        found = Collector(self.variables, self.tree.once)
        found.add_objective(problem.objective)
        for constraint in problem.constraints:
            found.add_constraint(constraint)
        for atom in self.tree.emptied:
            found.read(atom)
        return found

    def _assemble(self, problem: cp.Problem, found: Collector, origins: Origins, earlier: Sequence[Term]) -> Any:
        """The `Numbers`, which are deferred if there are parameters."""
        parts, lower = found.parts.values(), Lowering(found.products, found.n)
        owned = sorted((pair for part in parts for pair in part.pieces), key=lambda pair: pair[0].is_constraint)
        stacking = Stacking([piece for piece, _ in owned], lower)
        self._placements = found.placements
        divisors = self._place_duals(parts, stacking)
        lengths = np.array([placement.length for placement in found.placements.values()], dtype=int)
        lifts = [(part.source, part.stand_in) for part in parts if part.stand_in]
        #: The names of the atoms that went through cones.
        self.lifted = sorted({atom_name(node) for node, _ in lifts})
        epigraphs = None
        if lifts:
            first = Epigraphs(
                lifts, found.affine_arguments, found.placements, lower, int(lengths[: len(self.variables)].sum())
            )
            leaves = partial(leaves_of, known={})
            inside = {id(each): each for node, _ in lifts if self.tree.parameters for each in leaves(node).parameters}
            epigraphs = later(first.at, first.K, first.b, deferred_values([*inside.values()]), *first.arguments)
        self._epigraphs = Recorded.of(ACTIVE.get(), epigraphs, False) if isinstance(epigraphs, Deferred) else None
        spans = [(owner, *stacking.places[piece]) for piece, owner in owned]
        lifting = {piece: (part.source, part.first) for part in parts if part.stand_in for piece, _ in part.pieces}
        by_span = {number: lifting[piece] for number, (piece, _) in enumerate(owned) if piece in lifting}
        model = partial(
            Model,
            lengths=lengths,
            sense=1 if isinstance(problem.objective, cp.Minimize) else -1,
            name_rows=Names(spans, origins, self.variables, lifts=by_span),
            blocks=self._blocks(problem, found.n),
            variable_names=tuple(each.name() for each in self.variables),
        )
        terms = *shared(stacking.terms, earlier), *Stacking(found.dormant, lower).terms
        self._deferred = terms[: len(stacking.terms)], found.constant, divisors
        return later(partial(numbers_of, model, len(stacking.terms)), found.constant, epigraphs, divisors, *terms)

    def _place_duals(self, parts: Collection[Part], stacking: Stacking) -> Array:
        """Find where each constraint's dual is. Returns the divisors of those that have any."""
        pairs = [(part.source, part.membership) for part in parts if part.membership]
        self._constraints = [(source, found.dual, *stacking.places[found.piece]) for source, found in pairs]
        self._dual_map = DualMap([found for _, found in pairs], stacking.places)
        sources, spans = [source for source, _ in pairs], self._dual_map.spans
        divided = [
            (found.divisors, span) for (_, found), span in zip(pairs, spans, strict=True) if found.divisors is not None
        ]
        self._divided = join([np.arange(span.start, span.stop) for _, span in divided])
        empty = [part.source for part in parts if not part.membership and _is_empty_constraint(part.source)]
        self._with_duals = sources + empty
        self._dual_ids = [constraint.id for constraint in self._with_duals]
        self._layouts = [*map(_layout, sources, spans), *((slice(0), each.shape) for each in empty)]
        return join([divisors for divisors, _ in divided])

    def _blocks(self, problem: cp.Problem, n: int) -> Blocks | None:
        """The two sides of a `TwoBlockProblem`, and the rows that tie them."""
        tie = getattr(problem, "constraint", None)
        ties = [(term, rows) for constraint, _, term, rows in self._constraints if constraint is tie]
        if not (ties and hasattr(problem, "y_variables")):
            return None
        in_y = np.zeros(n, dtype=bool)
        for variable in problem.y_variables:
            in_y[self._placements[variable.id].entries.columns] = True
        return Blocks(in_y, *ties[0])

    def start(self, base: Array | None = None) -> Array:
        """The values in the variables. Where there are none, those of `base`, or zero."""
        y = np.zeros(self.model.n) if base is None else base.copy()
        for variable in self.variables:
            self._placements[variable.id].write(y)
        return y

    def values(self, y: Array) -> dict[int, Any]:
        """By the variables' ids."""
        return {variable.id: self._placements[variable.id].value(y) for variable in self.variables}

    def placement(self, key: int) -> Placement:
        """That of the variable with this id."""
        return self._placements[key]

    def duals(self, multipliers: list[Array]) -> list[tuple[cp.Constraint, Any]]:
        """Each constraint that has a dual, with the dual in the form that its `save_dual_value` takes."""
        return list(zip(self._with_duals, self._dual_values(multipliers), strict=True))

    def duals_by_id(self, multipliers: list[Array], divisors: Callable[[], Array] | None = None) -> dict[int, Any]:
        """`divisors` gives those for other values of the parameters than the form's own."""
        return dict(zip(self._dual_ids, self._dual_values(multipliers, divisors), strict=True))

    def _dual_values(self, multipliers: list[Array], divisors: Callable[[], Array] | None = None) -> list[Any]:
        whole = self._dual_map(multipliers)
        if len(self._divided):
            whole[self._divided] /= divisors() if divisors else self._divisors
        return self._laid_out(whole)

    def dual_places(self) -> tuple[dict[int, Any], int]:
        """As `duals_by_id`, with each entry's place in the vector of all duals, and that vector's length."""
        size = self._dual_map.size
        return dict(zip(self._dual_ids, self._laid_out(np.arange(size)), strict=True)), size

    def dual_adjoint(self, multipliers: list[Array], gradient: Array) -> tuple[list[Array], Array]:
        """From a gradient in the vector of all duals to those in the multipliers and in the divisors."""
        gradient, divided = gradient.copy(), self._divided.astype(int)
        gradient[divided] /= self._divisors
        in_divisors = -gradient[divided] * self._dual_map(multipliers)[divided] / self._divisors
        return self._dual_map.adjoint(multipliers, gradient), in_divisors

    def _laid_out(self, whole: Array) -> list[Any]:
        return [
            whole[span] if shape is None else whole[span].reshape(shape, order="F") if shape else whole.item(span.start)
            for span, shape in self._layouts
        ]


def numbers_of(
    model: Any, count: int, constant: float, epigraphs: Epigraphs | None, divisors: Array, *terms: Term
) -> Numbers:
    """The model has the first `count` terms."""
    terms, dormant = terms[:count], terms[count:]
    if isinf(constant):
        return Numbers(model(terms), model.keywords["sense"] * float(constant), epigraphs, divisors, dormant)
    return Numbers(model(terms, constant=float(constant)), 0.0, epigraphs, divisors, dormant)


def _layout(constraint: cp.Constraint, span: slice) -> tuple[slice, Shape | None]:
    """With the shape in which CVXPY takes the dual, or None if that is flat."""
    return span, None if type(constraint) in (cp.SOC, cp.ExpCone) or len(shape := constraint.shape) == 1 else shape


def _is_empty_constraint(node: Any) -> bool:
    return isinstance(node, cp.Constraint) and node.size == 0
