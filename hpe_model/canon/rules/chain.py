"""Our changes to the chain of reductions that CVXPY builds for the custom solver.

They give the cone form the same corrections that `method="hpe"` has. Only that one chain changes.
"""

from typing import Any

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.canon.expressions.footprint import check_memory
from hpe_model.canon.expressions.tree import reserve_ids
from hpe_model.canon.rules.complexes import RealParts
from hpe_model.canon.rules.cone_rules import with_our_rules
from hpe_model.canon.rules.geometric import Logarithms


def adapt(problem: cp.Problem, reductions: list[Any]) -> None:
    """Change the list in place."""
    check_memory(problem, problem.variables())
    for place, reduction in enumerate(reductions):
        if isinstance(reduction, private.Complex2Real):
            reductions[place] = RealParts()
        elif isinstance(reduction, private.Dgp2Dcp):
            reductions[place] = Logarithms()
        elif isinstance(reduction, private.Dcp2Cone):
            with_our_rules(reduction)
    kinds = set(map(type, reductions))
    if (
        RealParts in kinds
        and private.EvalParams not in kinds
        and any(map(_has_complex_parameters, problem.constraints))
    ):
        reductions.insert(0, private.EvalParams())  # which parts are rounding errors depends on the values
    reductions.insert(0, ReserveIds([each for each in reductions if isinstance(each, private.CvxAttr2Constr)]))


def _has_complex_parameters(constraint: cp.Constraint) -> bool:
    """Whether the constraint has parameters, and anything complex."""
    leaves = (*constraint.variables(), *constraint.parameters(), *constraint.constants())
    return bool(constraint.parameters()) and any(leaf.is_complex() for leaf in leaves)


class ReserveIds(private.Reduction):
    """It is a step of the chain because a pickled problem brings its chain along to another process."""

    def __init__(self, remembering: list[private.CvxAttr2Constr]) -> None:
        """These reductions keep the added variables of earlier solves, whose ids another process gives out again."""
        super().__init__()
        self._remembering = remembering

    def accepts(self, problem: cp.Problem) -> bool:
        return True

    def apply(self, problem: cp.Problem) -> tuple[cp.Problem, None]:
        reserve_ids(problem)
        for reduction in self._remembering:
            private.forget_variables(reduction)
        return problem, None

    def invert(self, solution: private.Solution, inverse_data: None) -> private.Solution:
        return solution
