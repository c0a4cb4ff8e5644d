"""`problem.solve(method="hpe")`, and what it leaves in the problem."""

from functools import singledispatch
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.bisection import OPTIONS as BISECTION_OPTIONS
from hpe_model.bisection import Bisection
from hpe_model.canon import private
from hpe_model.canon.forms.reductions import Reduced, stored_value
from hpe_model.conic import NAME, is_hpe
from hpe_model.derivatives.settling import settled
from hpe_model.derivatives.solution import check_differentiable
from hpe_model.options import Request, cite, request_of
from hpe_model.report import describe
from hpe_model.running import Memory, conclude, has_point, resolve, run
from hpe_solvers import Result
from hpe_solvers.certify.display import Outline
from hpe_solvers.linalg.shared_setting import lock
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.run import Run

_exp = np.errstate(over="ignore")(np.exp)
# Our key in a problem's solver cache. The custom solver uses a different one.
CACHE_KEY = "hpe"
# The key of the `Derivative` among the statistics of a solution, so that the next solve replaces both.
DERIVATIVE = "derivative"


def solve(problem: cp.Problem, solver: Any = None, **options: Any) -> Any:
    """Solve, set the values, duals, status and statistics, and return the optimal value."""
    if solver is not None and not is_hpe(solver) and private.in_solver_path():
        return private.solve_by_cvxpy(problem, solver, **options)
    began = perf_counter()
    bisects = options.get("qcp") and not problem.is_dcp()
    search = {name: options.pop(name) for name in BISECTION_OPTIONS if name in options} if bisects else {}
    gp, _, requires_grad, settings = requested(options if solver is None else options | {"solver": solver})
    if bisects and requires_grad:
        raise ValueError("A quasiconvex problem has no derivatives here. Leave out requires_grad.")
    cite(options)
    if bisects:
        bisection = Bisection(problem, settings, began, **search)
        return store(problem, bisection.variables, bisection.solve())
    memory = problem._solver_cache.get(CACHE_KEY) or problem._solver_cache.setdefault(CACHE_KEY, Memory())
    if memory.form and (memory.form.gp, memory.form.is_differentiable) != (gp, requires_grad):
        memory.form = memory.kept = None
    solution = _resolved(problem, memory, settings, began)
    solution = solution or _solution(problem, memory, gp, requires_grad, settings, began)
    return store(problem, memory.form.tree.variables, solution)


@singledispatch
def explain(problem: cp.Problem, **options: Any) -> str:
    """The problem's terms, their split into (F, A, B), the method and the reason for it, without solving.

    The options are those of `solve`.
    """
    gp, _, requires_grad, settings = requested(options)
    canonical = Reduced(problem, gp, differentiable=requires_grad).canonical
    return Outline(describe(Run(canonical.model, settings), canonical.lifted))


def result(problem: cp.Problem) -> Result:
    """The `Result` of the problem's last solve."""
    outcome = problem.solution.attr.get("solver_specific_stats") if problem.solution else None
    if not isinstance(outcome, Result):
        raise ValueError('The last solve of this problem, if any, was not ours. Call solve(method="hpe") first.')
    return outcome


def store(problem: cp.Problem, variables: list[cp.Variable], solution: private.Solution) -> Any:
    """Leave a solution in the problem, warn at a limit, pass on Ctrl-C, and return the value."""
    problem._solver_cache.pop(cp.DIFFCP, None)  # the derivative of an earlier solution
    private.unpack(problem, variables, solution, NAME)
    conclude(solution.attr["solver_specific_stats"])
    return problem.value


def requested(options: dict[str, Any]) -> Request:
    """The options may name our own solver too."""
    return request_of(options | {"solver": None} if "solver" in options and is_hpe(options["solver"]) else options)


def _resolved(problem: cp.Problem, memory: Memory, settings: Settings, began: float) -> private.Solution | None:
    if not (memory.kept and (reduced := memory.form)):
        return None
    guess = None if private.hold_solution(problem, reduced.tree.variables) else reduced.start
    both = resolve(memory, reduced.inputs({}), settings, began, guess, reduced.is_plain, reduced.canonical.tighten_at)
    if both is None:
        return None
    found, statistics = both
    values, duals = reduced.answer(found.point, found.multipliers, found.extra)
    statistics |= reduced.statistics
    return private.Solution(cp.OPTIMAL, users_value(reduced, found.objective), values, duals, statistics)


def solved_form(problem: cp.Problem) -> Reduced | None:
    """That of the last solve by this route, if any. Raises `ValueError` if a parameter has changed since."""
    if not ((memory := problem._solver_cache.get(CACHE_KEY)) and (last := memory.form)):
        return None
    form = last.at(problem)
    if memory.kept and memory.kept.solved is not None:
        is_same = memory.kept.has_solved(last.inputs({}))
    else:
        is_same = form.canonical.model is last.canonical.model
    if not is_same:
        raise ValueError("A parameter has changed since the last solve. Solve again first.")
    return form


def users_value(form: Reduced, objective: Any) -> Any:
    """From the objective of a plain form's model."""
    value = np.float64(form.canonical.model.sense) * objective
    return _exp(value) if form.gp else value


def _solution(
    problem: cp.Problem, memory: Memory, gp: bool, differentiable: bool, settings: Settings, began: float
) -> private.Solution:
    last, memory.form = memory.form, None  # an error must leave nothing half changed
    if last is None:
        memory.run = memory.point = None
    memory.form = reduced = last.at(problem) if last else Reduced(problem, gp, differentiable=differentiable)
    canonical = reduced.canonical
    reduced.prepare_start()
    if reduced.is_differentiable:
        check_differentiable(reduced, reduced.tree.parameters)
    outcome, statistics = run(canonical, settings, memory, began, lambda y, x: reduced.answer(y, x)[0])
    if reduced.is_differentiable and memory.run:
        memory.run, outcome, derivative = settled(reduced, memory.run, outcome, began)
        memory.point = outcome.certificate.point.copy() if has_point(outcome) else None
        statistics |= {"solver_specific_stats": outcome, "num_iters": outcome.iterations, DERIVATIVE: derivative}
        statistics["solve_time"] = perf_counter() - began - statistics["setup_time"]
    certificate, statistics = outcome.certificate, statistics | reduced.statistics
    if reduced.tree.has_indicator:  # its constraints are not in problem.constraints
        for constraint, dual in canonical.duals(certificate.multipliers):
            private.save_dual(constraint, dual)
    values, duals = reduced.answer(certificate.point, certificate.multipliers)
    value = value_at(problem, reduced, outcome, values, {})
    return private.Solution(outcome.status, value, values if has_point(outcome) else {}, duals, statistics)


def value_at(
    problem: cp.Problem, form: Reduced, outcome: Result, values: dict[int, Any], given: dict[cp.Parameter, Any]
) -> Any:
    """The user's objective for the `given` parameters. Epigraph variables give only a bound on it.

    The bound is returned if the point is slightly outside an atom's domain, where the objective is not finite.
    """
    objective = outcome.certificate.objective + (form.canonical.infinite if has_point(outcome) else 0.0)
    bound = _exp(objective) if form.gp else np.float64(objective)
    if not (has_point(outcome) and form.canonical.lifted) or form.gp or form.tree.is_opaque:
        return bound
    leaves = {each: stored_value(each, value) for each, value in given.items()}
    leaves |= {each: values[each.id] for each in form.tree.variables}
    with lock, private.lent(leaves), np.errstate(all="ignore"):
        value = problem.objective.value
    return value if np.isfinite(value) else bound
