"""The tests of the present values that use CVXPY's arithmetic alone: feasibility, the objective, and slackness."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.reader import Node
from hpe_model.canon.expressions.tree import Tree
from hpe_model.canon.forms.names import name_of, origins_of
from hpe_model.evaluation import INEQUALITIES, Evaluation
from hpe_solvers.certify.optimality import ALLOWANCE
from hpe_solvers.certify.report import Finding
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.tolerances import DIFFERENCE_STEP, FINEST, FRACTION_OF_LARGEST

# The size of an expression's summands is found from the differences along this many random moves.
MOVES = 3


class Answer:
    """Values for the variables of a problem. Its tests only estimate sizes, so they allow `ALLOWANCE` times `tol`."""

    def __init__(self, problem: cp.Problem, values: Mapping[int, Any], tol: float) -> None:
        self.problem, self.tol, self._tree = problem, tol, Tree(problem)
        values = {key: np.asarray(dense(value)) for key, value in values.items()}
        rng, largest = np.random.default_rng(0), max((np.abs(v).max(initial=0) for v in values.values()), default=0)
        least = FRACTION_OF_LARGEST * (largest or 1.0)
        sizes = {key: np.maximum(np.abs(v), max(min(np.abs(v).max(initial=0), 1), least)) for key, v in values.items()}
        self._here = Evaluation(values, ALLOWANCE * tol)
        self._near = []
        for _ in range(MOVES):
            near = {k: v + DIFFERENCE_STEP * sizes[k] * rng.uniform(-2, 2, v.shape) for k, v in values.items()}
            self._near.append(Evaluation(near, self._here.tol + 2 * DIFFERENCE_STEP))

    def _constraints(self) -> Iterator[tuple[Node, Node]]:
        """Each with the constraint or the variable by which the user knows it."""
        inside = [
            each for node in self._tree.nodes.values() if isinstance(node, private.indicator) for each in node.args
        ]
        yield from ((each, each) for each in (*self.problem.constraints, *inside) if each.size)
        for variable in (each for each in self._tree.variables if each.size and each.id in self._here.values):
            yield from ((each, variable) for each in variable.domain)
            if variable.attributes["diag"]:
                yield cp.multiply(1 - np.eye(variable.shape[0]), variable) == 0, variable
            elif variable.attributes["symmetric"]:
                yield variable == cp.swapaxes(variable, -2, -1), variable
            elif any(variable.attributes[name] for name in ("hermitian", "PSD", "NSD")):
                yield variable == cp.conj(cp.swapaxes(variable, -2, -1)), variable

    def _is_opaque(self, node: Node) -> bool:
        return self._tree.is_opaque and (isinstance(node, private.OPAQUE) or any(map(self._is_opaque, node.args)))

    def feasibility(self) -> Finding:
        worst, owner, skipped = 0.0, None, 0
        for constraint, known_as in self._constraints():
            found = self._here.rows(constraint)
            if found is None and type(constraint) not in private.QUADRATURES:
                name = name_of(known_as, origins_of(self.problem), spelt=False)
                return Finding("constraints", False, f"{name} is of an unknown class, and was not evaluated")
            if found is None or self._is_opaque(constraint):
                skipped += 1
            elif (violations := self._here.violations(constraint)).any():
                relative = np.nan_to_num(violations / self._sizes(constraint, found[1]), nan=np.inf)[violations != 0]
                worst, owner = (relative.max(), known_as) if relative.max() > worst else (worst, owner)
        note = f" ({skipped} could not be evaluated without a solver)" * bool(skipped)
        if owner is None:
            return Finding("constraints", True, f"none is violated{note}")
        name = name_of(owner, origins_of(self.problem))
        text = f"the largest relative violation is {worst:.1e}, in {name}{note}"
        return Finding("constraints", bool(worst <= ALLOWANCE * self.tol + FINEST), text)

    def _sizes(self, constraint: Node, batch: Array) -> Array:
        """Of the summands of each row, or of each cone."""
        moved = [found[1] for each in self._near if (found := each.rows(constraint))]
        sizes = np.nan_to_num(np.abs(np.array(moved) - batch) / DIFFERENCE_STEP, posinf=0).max(axis=0)
        if batch.ndim == 2:
            return np.maximum(sizes, np.abs(batch)).max(axis=1, keepdims=True)
        sides = (np.broadcast_to(self._here(side), constraint.shape).ravel(order="F") for side in constraint.args)
        return np.max([sizes, *(np.nan_to_num(np.abs(side), posinf=0) for side in sides)], axis=0)

    def objective(self, certified: float | None, duals: Mapping[int, Any], gap: float = 0.0) -> Finding:
        """It must be the certificate's, and no inequality that is slack may have a dual, but for the `gap`."""
        expression = self.problem.objective.expr
        if self._is_opaque(self.problem.objective):
            return Finding("objective", True, "it could not be evaluated without a solver")
        value, *near = (float(np.real(each(expression)).item()) for each in (self._here, *self._near))
        if certified is None:
            return Finding("objective", bool(np.isfinite(value)), f"{value:.8g}")
        summands = np.nan_to_num(np.abs(np.array(near) - value) / DIFFERENCE_STEP, posinf=0).max()
        # An optimum of zero has no relative error, so it is measured against the objective's summands.
        size = abs(certified) if abs(certified) > self.tol * summands else summands
        allowed = gap + ALLOWANCE * self.tol * size + FINEST * (summands + abs(certified))
        if not abs(value - certified) <= allowed:
            return Finding("objective", False, f"CVXPY finds {value:.8g}, but the certificate is for {certified:.8g}")
        for constraint in (each for each in self.problem.constraints if isinstance(each, INEQUALITIES)):
            if constraint.size and duals.get(constraint.id) is not None and (found := self._here.rows(constraint)):
                slack = np.nan_to_num(np.maximum(-found[1], 0), posinf=0)
                if (gain := np.abs(np.ravel(duals[constraint.id], order="F")) @ slack) > allowed:
                    name = name_of(constraint, origins_of(self.problem))
                    return Finding(
                        "objective", False, f"{value:.8g}, but the slack in {name} is worth about {gain:.1e}"
                    )
        return Finding("objective", True, f"{value:.8g}, as CVXPY and the certificate both find")
