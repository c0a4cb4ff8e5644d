"""`problem.solve(solver=HPE())`: the same methods and certificate, on CVXPY's cone form."""

from time import perf_counter
from typing import Any, ClassVar

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.canon.cone_form import ConeForm
from hpe_model.canon.names import origins_of
from hpe_model.canon.reductions import carried
from hpe_model.canon.variables import check_continuous
from hpe_model.running import NAME, Memory, conclude, has_duals, has_point, run, settings_of

CITATION = """@article{monteiro2013iteration,
  author  = {Monteiro, Renato D. C. and Svaiter, Benar F.},
  title   = {Iteration-complexity of block-decomposition algorithms and the alternating direction method of multipliers},
  journal = {SIAM Journal on Optimization},
  volume  = {23},
  number  = {1},
  year    = {2013}
}"""  # noqa: E501


class HPE(private.ConicSolver):
    """A custom solver for CVXPY, with quadratic objectives, bounds and every cone. Options go to `solve`.

    It sees only the cone form. `method="hpe"` keeps the model's structure, and is mostly faster.
    """

    SUPPORTED_CONSTRAINTS: ClassVar = [cp.Zero, cp.NonNeg, cp.SOC, cp.PSD, cp.ExpCone, cp.PowCone3D, cp.PowConeND]
    EXP_CONE_ORDER: ClassVar = [0, 1, 2]
    BOUNDED_VARIABLES = True

    def __eq__(self, other: object) -> bool:
        """All instances are alike, so that a fresh one leaves CVXPY's caches as they are."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return "HPE()"

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return CITATION

    def supports_quad_obj(self) -> bool:
        private.decline_derived_bounds()  # CVXPY asks this while it builds the chain
        return True

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data, with the objective's constant, which belongs in the certificate."""
        for variable in problem.variables:  # CVXPY overlooks those that a FiniteSet brings
            check_continuous(variable)
        data, inverse_data = super().apply(problem)
        return data | {"offset": inverse_data["offset"]}, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> private.Solution:
        began, caller = perf_counter(), private.caller()
        settings = settings_of({**(solver_opts or {}), "warm_start": warm_start, "verbose": verbose})
        memory = Memory() if solver_cache is None else solver_cache.setdefault(NAME, Memory())
        if caller:
            problem, chain = caller.problem, caller.chain
            began -= problem.compilation_time
            sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
            origins = origins_of(problem, chain.compose_constr_id_map())
            form = ConeForm(data, sense, origins, carried(problem.variables(), chain.reductions), memory.form)
        else:
            form = ConeForm(data, 1, {}, {}, memory.form)
        memory.form = form
        outcome, statistics = run(form, settings, memory, began)
        proof = outcome.certificate
        solution = private.Solution(
            outcome.status,
            form.model.sense * proof.objective,
            {data["param_prob"].x.id: proof.point.copy()} if has_point(outcome) else {},
            form.duals(proof.multipliers) if has_duals(outcome) else {},
            statistics,
        )
        if caller:
            caller.then(lambda: conclude(outcome))
        else:
            conclude(outcome)
        return solution

    def invert(self, solution: private.Solution, inverse_data: Any) -> private.Solution:
        """The base class would drop the statistics and the ray."""
        return solution.copy()
