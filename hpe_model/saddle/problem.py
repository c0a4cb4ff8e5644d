"""`SaddleProblem`."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.options import cite, settings_of
from hpe_model.report import describe
from hpe_model.running import Memory, has_point, run
from hpe_model.saddle.form import SaddleForm
from hpe_model.saddle.sides import Sides
from hpe_model.solving import CACHE_KEY, explain, store
from hpe_solvers.certify.console import show
from hpe_solvers.certify.display import Outline
from hpe_solvers.solve.result import UNBOUNDED
from hpe_solvers.solve.run import Run

EXPLANATION = (
    "A min-max problem\n"
    "  Its maximum is written as a minimum over conjugate terms, listed after the minimising side's terms.\n"
    "  The maximising variables are their multipliers.\n"
)


class SaddleProblem(cp.Problem):
    """min over `minimize`, max over `maximize`, of a convex–concave objective.

    The objective is a sum of convex terms in the first variables, concave terms in the second, and `inner` products
    of the two. Each constraint belongs to one side.
    """

    def __init__(
        self,
        objective: cp.Expression,
        minimize: Sequence[cp.Variable],
        maximize: Sequence[cp.Variable],
        constraints: Sequence[cp.Constraint] | None = None,
    ) -> None:
        if not (isinstance(objective, cp.Expression) and objective.is_scalar()):
            raise ValueError("The objective must be a scalar expression. Leave out Minimize, and sum its entries.")
        super().__init__(cp.Minimize(objective), list(constraints or []))
        self.sides = Sides(objective, minimize, maximize, self.constraints)

    def __copy__(self) -> "SaddleProblem":
        """An unsolved problem with the same objective, variables and constraints."""
        return type(self)(self.objective.expr, self.sides.low.variables, self.sides.high.variables, self.constraints)

    def solve(self, **options: Any) -> Any:
        """Set both sides' values and duals, and return the saddle value. The options are those of any problem."""
        began = perf_counter()
        if options.pop("method", "hpe") != "hpe" or options.pop("solver", None):
            raise ValueError('Only method="hpe" solves a SaddleProblem. Leave out solver and method.')
        settings, form = settings_of(options), SaddleForm(self.sides)
        cite(options)
        memory = self._solver_cache.setdefault(CACHE_KEY, Memory())
        outcome, statistics = run(form, settings, memory, began, form.present_values)
        values, duals = {}, {}
        if outcome.status.startswith(UNBOUNDED):
            outcome = form.blamed(outcome, settings, began)
        if has_point(outcome):
            outcome = form.certified(outcome)
            values, found = form.values(outcome.certificate.point), form.duals(outcome.certificate.multipliers)
            for constraint, dual in found:  # those inside an indicator are not in self.constraints
                private.save_dual(constraint, dual)
            duals = {constraint.id: dual for constraint, dual in found}
            if settings.verbose:
                show(f"\nFor both sides:\n{outcome.certificate}")
        value, statistics["solver_specific_stats"] = np.float64(outcome.certificate.objective), outcome
        return store(self, self.variables(), private.Solution(outcome.status, value, values, duals, statistics))


@explain.register
def _explain(problem: SaddleProblem, **options: Any) -> str:
    form = SaddleForm(problem.sides)
    return Outline(EXPLANATION + describe(Run(form.model, settings_of(options)), form.lifted))
