"""A problem compiled afresh by the route of its last solve, with what CVXPY says that its terms should be."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hpe_model.bisection import _values_set_aside
from hpe_model.canon import private
from hpe_model.canon.expressions.reader import Node
from hpe_model.canon.forms.canonical import Canonical
from hpe_model.canon.forms.cone_form import ConeForm
from hpe_model.canon.forms.names import chain_origins
from hpe_model.canon.forms.reductions import Reduced, carried
from hpe_model.conic import HPE
from hpe_model.evaluation import Evaluation
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.correction import Corrector
from hpe_solvers.model import atoms as fn


class Expected(NamedTuple):
    """Some rows of a term must say that this batch lies in this set."""

    term: int
    rows: slice
    kind: fn.Set
    batch: Array


class Sample:
    """CVXPY's view of the canonical form at one point `y`. The `objective` is the one that is minimised."""

    y: Array
    objective: float

    def constraints(self) -> Iterator[Expected]:
        raise NotImplementedError

    def outside(self, variable: cp.Variable) -> float:
        """By how much the variable violates its attributes."""
        raise NotImplementedError


class MethodRoute:
    """`method="hpe"`. A complex or geometric problem is compared after its reduction to a real convex one."""

    def __init__(self, problem: cp.Problem, gp: bool) -> None:
        self._reduced = Reduced(problem, gp)
        self.canonical, self.gp = self._reduced.canonical, gp
        self.model = self.canonical.model
        self.objective = next(n for n in self.canonical.tree.nodes.values() if isinstance(n, cp.Minimize | cp.Maximize))

    def answer(self, y: Array, multipliers: list[Array]) -> tuple[Mapping[int, Any], Mapping[int, Any]]:
        """The values and the duals that a solve would store."""
        return self._reduced.invert(y, {each.id: dual for each, dual in self.canonical.duals(multipliers)})

    def present_point(self, base: Array) -> Array:
        """`base`, with the values that are now in the user's variables."""
        self._reduced.prepare_start()
        return self.canonical.start(base)

    def sample(self, y: Array) -> Sample:
        return _MethodSample(self.canonical, self.objective.expr, y)


class _MethodSample(Sample):
    def __init__(self, canonical: Canonical, objective: Node, y: Array) -> None:
        self._canonical, self.y = canonical, y
        self._evaluate = Evaluation({key: each.value(y) for key, each in canonical._placements.items()})
        self.objective = canonical.model.sense * float(np.real(self._evaluate(objective)).item())
        if canonical.tighten:
            self._match(canonical.tighten.__self__)  # type: ignore[attr-defined]

    def _match(self, epigraphs: Any) -> None:
        """Choose the added variables so that what stands in for each atom is equal to it."""
        values = np.concatenate([self._evaluate(node).ravel(order="F") for node in epigraphs.nodes])
        correct, is_known = Corrector(epigraphs.K), np.isfinite(values)
        for _ in range(2):  # the second pass refines the first
            excess = np.where(is_known, epigraphs.K.apply(self.y) + epigraphs.b - values, 0.0)
            self.y = self.y - correct(is_known, excess, epigraphs.added)
        self._evaluate = Evaluation({key: each.value(self.y) for key, each in self._canonical._placements.items()})

    def constraints(self) -> Iterator[Expected]:
        for constraint, _, term, rows in self._canonical._constraints:
            if found := self._evaluate.rows(constraint):
                yield Expected(term, rows, *found)

    def outside(self, variable: cp.Variable) -> float:
        return max((float(self._evaluate.violations(each).max(initial=0)) for each in variable.domain), default=0.0)


class ConeRoute:
    """`solver="HPE"`. The terms are compared with the cone form that CVXPY makes of the problem."""

    def __init__(self, problem: cp.Problem) -> None:
        options = private.compile_options(problem)
        self._problem, self.gp = cp.Problem(problem.objective, problem.constraints), options["gp"]  # it has no cache
        with _values_set_aside(problem.variables()):  # given values, CVXPY fails on a fractional sum_largest
            self._data, self._chain, self._inverse = self._problem.get_problem_data(HPE(), **options)
        self._form = self._compiled()
        self.model = self._form.model

    def _compiled(self) -> ConeForm:
        problem, chain = self._problem, self._chain
        sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
        origins, values = chain_origins(problem, chain), carried(problem.variables(), chain.reductions)
        return ConeForm(self._data, sense, origins, values, None)

    def answer(self, y: Array, multipliers: list[Array]) -> tuple[Mapping[int, Any], Mapping[int, Any]]:
        point = {self._data["param_prob"].x.id: y.copy()}
        found = self._chain.invert(
            private.Solution(cp.OPTIMAL, 0.0, point, self._form.duals(multipliers), {}), self._inverse
        )
        return found.primal_vars, found.dual_vars

    def present_point(self, base: Array) -> Array:
        return self._form.start(base)

    def sample(self, y: Array) -> Sample:
        return _ConeSample(self._form, self._data, y)


class _ConeSample(Sample):
    def __init__(self, form: ConeForm, data: Mapping[str, Any], y: Array) -> None:
        self._form, self._data, self.y = form, data, y
        self.objective = float(
            data["c"] @ y + data["offset"] + (0 if data.get("P") is None else y @ (data["P"] @ y) / 2)
        )

    def constraints(self) -> Iterator[Expected]:
        form, slack = self._form, self._data["b"] - self._data["A"] @ self.y
        starts, evaluate = [span.start for span in form._rows], Evaluation({})
        for rows, found in (each for each in form._row_sets if len(each[0])):
            constraint = form._constraints[np.searchsorted(starts, rows[0], side="right") - 1]
            if kind := evaluate.set_of(constraint):
                batch = -slack[rows] if kind.elementwise else slack[rows].reshape(constraint.num_cones(), -1)
                yield Expected(*form._stacking.places[found.piece], kind, batch)

    def outside(self, variable: cp.Variable) -> float:
        span, sides = self._form._spans[variable.id], {"lower_bounds": -1, "upper_bounds": 1}
        given = [(sign, self._data[side]) for side, sign in sides.items() if self._data[side] is not None]
        return max(
            (float(np.max(sign * (self.y[span] - bounds[span]), initial=0)) for sign, bounds in given), default=0.0
        )


Route = MethodRoute | ConeRoute
