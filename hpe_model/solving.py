"""`problem.solve(method="hpe")`, and what it leaves in the problem."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.canonical import Canonical
from hpe_model.report import Progress, describe
from hpe_solvers import Result
from hpe_solvers.driver import Run
from hpe_solvers.settings import Settings

# Arguments of CVXPY's `solve` that steer its own compilation, which we do not use.
IGNORED = ("canon_backend", "enforce_dpp", "ignore_dpp")
# Arguments of CVXPY's `solve` that ask for something else than a convex problem solved by us.
REFUSED = ("solver", "gp", "qcp", "nlp", "requires_grad")


def solve(problem: cp.Problem, solver: Any = None, **options: Any) -> Any:
    """Solve, set the values, duals, status and statistics, and return the optimal value."""
    began = perf_counter()
    settings = _settings({"solver": solver, **options})
    canonical = Canonical(problem)
    if settings.verbose:
        settings = replace(settings, callback=Progress(settings.callback))
    run = Run(canonical.model, settings, canonical.tighten)
    if settings.verbose:
        print(describe(canonical, run))
    start = canonical.start() if settings.warm_start and not settings.textbook else np.zeros(canonical.model.n)
    set_up = perf_counter()
    outcome = run.solve(start, began)
    statistics = {
        "setup_time": set_up - began,
        "solve_time": perf_counter() - set_up,
        "num_iters": outcome.iterations,
        "solver_specific_stats": outcome,
    }
    if settings.verbose:
        print(f"\n{outcome}")
    _store(problem, canonical, outcome, statistics)
    return problem.value


def explain(problem: cp.Problem, **options: Any) -> str:
    """The problem's terms, their split into (F, A, B), the method and the reason for it, without solving.

    The options are those of `solve`.
    """
    settings = _settings(options)
    canonical = Canonical(problem)
    return describe(canonical, Run(canonical.model, settings))


def result(problem: cp.Problem) -> Result:
    """The `Result` of the problem's last solve."""
    outcome = problem.solver_stats.extra_stats if problem.solver_stats else None
    if not isinstance(outcome, Result):
        raise ValueError('The last solve of this problem, if any, was not ours. Call solve(method="hpe") first.')
    return outcome


def _settings(options: dict[str, Any]) -> Settings:
    for name in REFUSED:
        if options.get(name):
            raise ValueError(f'method="hpe" does not take {name}={options[name]!r}. Leave out one of the two.')
    return Settings.of(**{name: value for name, value in options.items() if name not in IGNORED + REFUSED})


class _Chain:
    """What `unpack_results` asks of a solving chain, for a solution that is in the user's terms already."""

    @property
    def solver(self) -> "_Chain":
        return self

    def name(self) -> str:
        return "HPE"

    def invert(self, solution: private.Solution, inverse_data: None) -> private.Solution:
        return solution


def _store(problem: cp.Problem, canonical: Canonical, outcome: Result, statistics: dict[str, Any]) -> None:
    certificate = outcome.certificate
    duals = canonical.duals(certificate.multipliers)
    for constraint, dual in duals:  # CVXPY's own loop misses those inside an indicator
        constraint.save_dual_value(dual)
    by_id = {constraint.id: dual for constraint, dual in duals}
    solution = private.Solution(
        outcome.status, certificate.objective, canonical.values(certificate.point), by_id, statistics
    )
    with np.errstate(all="ignore"):
        problem.unpack_results(solution, _Chain(), None)
    problem._compilation_time = statistics["setup_time"]
    # CVXPY evaluates the objective anew, and finds it infinite for the least violation of a domain.
    if not np.isfinite(problem.value):
        problem._value = np.float64(certificate.objective)
