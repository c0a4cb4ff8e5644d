"""`problem.solve(solver=HPE())`: the same methods and certificate, on CVXPY's cone form."""

from typing import Any, ClassVar

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.citation import CITATION

NAME = "HPE"


class HPE(private.ConicSolver):
    """A custom solver for CVXPY, with quadratic objectives, bounds and every cone. Options go to `solve`.

    It sees only the cone form. `method="hpe"` keeps the model's structure, and is mostly faster.
    """

    SUPPORTED_CONSTRAINTS: ClassVar = [cp.Zero, cp.NonNeg, cp.SOC, cp.PSD, cp.ExpCone, cp.PowCone3D, cp.PowConeND]
    EXP_CONE_ORDER: ClassVar = [0, 1, 2]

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
        return True

    @property
    def BOUNDED_VARIABLES(self) -> bool:
        """It depends on the problem, and is not stored because all threads share one instance."""
        return private.takes_bounds()

    @property
    def SOC_DIM3_ONLY(self) -> bool:
        """CVXPY asks this once it has listed the reductions that we adapt, and offers no other way to reach them."""
        if building := private.chain_in_progress():
            from hpe_model.canon.rules.chain import adapt

            adapt(*building)
        return False

    @classmethod
    def format_constraints(cls, problem: Any, exp_cone_order: Any) -> Any:
        """The rows cone by cone, as the base class orders them at the cost of several sparse products for each."""
        from hpe_model.canon.forms.cone_form import cone_by_cone

        return private.with_rows_moved(problem, *cone_by_cone(problem.constraints))

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data, with the objective's constant, which belongs in the certificate."""
        data, inverse_data = super().apply(problem)
        return data | {"offset": inverse_data["offset"]}, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> private.Solution:
        from hpe_model.cone_solving import solve_cones

        options = {**(solver_opts or {}), "warm_start": warm_start, "verbose": verbose}
        return solve_cones(data, options, solver_cache, private.caller())

    def invert(self, solution: private.Solution, inverse_data: Any) -> private.Solution:
        """The base class would drop the statistics and the ray."""
        return solution.copy()


def is_hpe(solver: Any) -> bool:
    """Whether the `solver` argument of a solve names this one."""
    return isinstance(solver, HPE) or str(solver).upper() == NAME
