"""Times a solver on a problem, and judges its answer without trusting it.

Every solver is asked for 1e-4. While it says "optimal" but misses that accuracy, it is asked again for a tenth of
the tolerance. Its time is the wall time of `problem.solve` in the run that passes, compilation of the model
included, after a warm-up on a tiny problem. It has *misled* if it said "optimal" with an error above ten times
the tolerance that it was asked for, or gave a wrong verdict of infeasible or unbounded.

In a loop every step must pass, and the time is the mean over all steps but the first.
A brief time is the best of three.
"""

from functools import partial
from statistics import fmean
from time import perf_counter
from typing import Any

import cvxpy as cp
from accuracy import error
from cases import Case, Loop
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from isolation import Row, isolated, peak_mb

ACCURACY = 1e-4
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
PEERS = ("SCS", "OSQP", "CLARABEL", "HIGHS", "PIQP")
# A solve of fewer seconds than this is timed three times, as one disturbance would distort it.
BRIEF = 0.3

# CVXPY overlooks the constraints that `maximum` brings, and would keep SCS out of such races.
SCS.REQUIRES_CONSTR = False


def options(solver: str, tol: float, seconds: float) -> dict[str, Any]:
    """Arguments of `solve` for a peer, `hpe`, `hpe-conic`, `hpe:ALGORITHM` or, polished, `hpe+ALGORITHM`."""
    if solver == "SCS":
        return {"solver": solver, "eps_abs": tol, "eps_rel": tol, "time_limit_secs": seconds, "max_iters": 10**8}
    if solver == "OSQP":
        return {"solver": solver, "eps_abs": tol, "eps_rel": tol, "time_limit": seconds, "max_iter": 10**8}
    if solver == "CLARABEL":
        return {"solver": solver, "tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, "time_limit": seconds}
    if solver == "HIGHS":
        return {"solver": solver, "time_limit": seconds}
    if solver == "PIQP":
        tolerances = ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel")
        return {"solver": solver, **dict.fromkeys(tolerances, tol)}

    import hpe_model

    limits = {"tol": tol, "time_limit": seconds, "max_iter": 10**8}
    if solver == "hpe-conic":
        return {"solver": hpe_model.HPE(), **limits}
    if "+" in solver:
        return {"method": "hpe", "algorithm": solver.partition("+")[2], "polish": True, **limits}
    return {"method": "hpe", "algorithm": solver.partition(":")[2] or "auto", **limits}


def timed(problem: cp.Problem, **arguments: Any) -> Row:
    """One solve. Set-up is all of its time outside the solver's own iterations."""
    before, began = peak_mb(), perf_counter()
    problem.solve(**arguments)
    seconds, statistics = perf_counter() - began, problem.solver_stats
    iterating, iterations = statistics.solve_time or 0.0, int(statistics.num_iters or 0)
    return {
        "status": problem.status,
        "seconds": seconds,
        "set_up": seconds - iterating,
        "iterations": iterations,
        "iteration": iterating / max(iterations, 1),
        "algorithm": getattr(statistics.extra_stats, "algorithm", ""),
        "peak_mb": peak_mb(),
        "added_mb": peak_mb() - before,
    }


def _checked(problem: cp.Problem, arguments: dict[str, Any], truth: float | str, floor: float) -> Row:
    row = timed(problem, **arguments)
    if problem.status == cp.OPTIMAL and not isinstance(truth, str):
        row["error"] = error(problem, truth, floor)
    return row


def _once(case: Case, arguments: dict[str, Any]) -> Row:
    return _checked(case.build(), arguments, case.truth, case.floor)


def _all_steps(loop: Loop, arguments: dict[str, Any]) -> Row:
    # A step's optimum may be near zero, so errors are relative to at least a tenth of the typical one.
    (problem, advance), floor, rows = loop.build(), 0.1 * fmean(map(abs, loop.truth)), []
    for k, truth in enumerate(loop.truth):
        advance(k)
        rows.append(_checked(problem, arguments, truth, floor))
        if problem.status != cp.OPTIMAL:
            return rows[-1]
    means = {key: fmean(row[key] for row in rows[1:]) for key in ("seconds", "set_up", "iterations", "iteration")}
    return {**rows[-1], **means, "error": max(row["error"] for row in rows)}


def _attempt(case: Case | Loop, solver: str, tol: float, seconds: float) -> Row:
    if isinstance(case, Case):
        case.warm_up().solve(**options(solver, 1e-2, 2.0))
    run = partial(_once if isinstance(case, Case) else _all_steps, case, options(solver, tol, seconds))
    rows = [run()]
    if rows[0]["seconds"] < BRIEF and rows[0].get("error", 0.0) <= ACCURACY:
        rows += [row for row in (run(), run()) if row["status"] == rows[0]["status"]]
    return min(rows, key=lambda row: row["seconds"])


def judge(case: Case | Loop, solver: str, seconds: float, first: float = ACCURACY) -> Row:
    """The row of the run that passes, or of the last one tried. Tolerances above `first` are skipped."""
    solved = misled = False
    for tol in (tol for tol in TOLERANCES if tol <= first):
        row = isolated(partial(_attempt, case, solver, tol, seconds), seconds)
        if row["status"] not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            break
        if "error" in row:
            solved = row["error"] <= ACCURACY
            misled |= row["error"] > max(10 * tol, ACCURACY)
        else:
            solved = row["status"] == case.truth
            misled |= not solved
        if solved or row["status"] != cp.OPTIMAL:
            break
    return {
        "case": case.name,
        "solver": solver,
        "solved": solved,
        "misled": misled,
        "tol": tol,
        "limit": seconds,
        **row,
    }
