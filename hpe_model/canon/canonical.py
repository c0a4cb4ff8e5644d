"""A problem's canonical form, with the way back to its variables and duals."""

from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.collector import Collector
from hpe_model.canon.epigraphs import Epigraphs
from hpe_model.canon.lowering import Lowering
from hpe_model.canon.pieces import stack
from hpe_solvers.arrays import Array
from hpe_solvers.model import Model


class Canonical:
    """Reading a problem changes nothing in it."""

    @np.errstate(all="ignore")  # what is not finite is reported with its cause
    def __init__(self, problem: cp.Problem) -> None:
        if not problem.is_dcp():
            raise cp.DCPError(
                "Problem does not follow DCP rules. Specifically:\n"
                + private.build_non_disciplined_error_msg(problem, "DCP")
            )
        self.variables = problem.variables()
        found = Collector(self.variables)
        own, sense = found.n, 1 if isinstance(problem.objective, cp.Minimize) else -1
        constant = found.add_objective(problem.objective.expr, sense)
        for constraint in problem.constraints:
            found.add_constraint(constraint)

        lower = Lowering(found.products, found.n)
        terms, self._places = stack(found.objective + found.sets, lower)
        self._placements, self._memberships = found.placements, found.memberships
        lengths = np.array([placement.length for placement in found.placements.values()], dtype=int)
        self.model = Model(tuple(terms), lengths, constant, sense)
        #: The names of the atoms that went through cones.
        self.lifted = sorted({type(node).__name__ for node, _ in found.epigraphs})
        self.tighten = Epigraphs(found.epigraphs, found.placements, lower, own).tighten if found.epigraphs else None

    def start(self) -> Array:
        """The values in the variables, and zero where there are none."""
        y = np.zeros(self.model.n)
        for variable in self.variables:
            self._placements[variable.id].add_start(y)
        return y

    def values(self, y: Array) -> dict[int, Any]:
        """By the variables' ids."""
        return {variable.id: self._placements[variable.id].value(y) for variable in self.variables}

    def duals(self, multipliers: list[Array]) -> list[tuple[cp.Constraint, Any]]:
        """Each constraint, and its dual in the form that its `save_dual_value` takes."""
        duals = []
        for constraint, found in self._memberships.values():
            term, rows = self._places[found.piece]
            dual: Any = found.dual(multipliers[term][rows]) + 0.0
            if not isinstance(constraint, cp.SOC):
                dual = dual.reshape(constraint.shape, order="F") if constraint.shape else float(dual[0])
            duals.append((constraint, dual))
        return duals
