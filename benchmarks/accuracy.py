"""The true error of an answer, found without trusting its solver."""

import cvxpy as cp
import numpy as np


def uncancelled(side: cp.Expression) -> float:
    """The size of an affine side's summands: its value with the signs of the answer scrambled."""
    rng = np.random.default_rng(0)
    answer = [(variable, variable.value) for variable in side.variables()]
    for variable, value in answer:
        variable.save_value(value * rng.choice([-1.0, 1.0], variable.shape))
    size = np.abs(side.value).max()
    for variable, value in answer:
        variable.save_value(value)
    return float(size)


def violation(constraint: cp.Constraint, floor: float) -> float:
    sizes = [np.abs(side.value).max() for side in constraint.args]
    sizes += [uncancelled(side) for side in constraint.args if side.is_affine()]
    return float(np.max(constraint.violation()) / max(floor, *sizes))


def error(problem: cp.Problem, optimum: float, floor: float) -> float:
    """The larger of the objective's relative error and the worst relative violation."""
    domains = [c for variable in problem.variables() for c in variable.domain]
    reach = min(1.0, max(np.abs(variable.value).max() for variable in problem.variables()))
    errors = [abs(problem.objective.value - optimum) / max(floor, abs(optimum))]
    errors += [violation(c, max(floor, reach)) for c in problem.constraints + domains]
    return float(np.max(np.nan_to_num(errors, nan=np.inf)))
