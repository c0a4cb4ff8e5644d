"""Checks `diagnose` on infeasible LPs with HiGHS, and times it beside HiGHS's own search for an irreducible subsystem.

python benchmarks/conflicts.py FOLDER, where the folder holds .mps files such as Netlib's infeasible problems.
"""

import argparse
from pathlib import Path
from time import process_time

import cvxpy as cp
import highspy
import numpy as np
import public
import scipy.sparse as sp

import hpe_model as hm

# HiGHS's default tolerance of 1e-7 could pass rows that miss by little.
HIGHS_TOL = 1e-9
# If HiGHS ends without a verdict, it tries the next of these.
METHODS = ({}, {"presolve": "off"}, {"simplex_strategy": 4}, {"solver": "ipm"})


def rows_of(problem: cp.Problem) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """The constraints as low ≤ Ax ≤ high, in their own order."""
    (x,) = problem.variables()
    x.value = np.zeros(x.size)
    A = sp.vstack([sp.csr_array(each.expr.grad[x].T) for each in problem.constraints], format="csr")
    high = -np.concatenate([each.expr.value for each in problem.constraints])
    is_equal = np.concatenate([[isinstance(each, cp.constraints.Equality)] * each.size for each in problem.constraints])
    return A, np.where(is_equal, high, -np.inf), high


def status_of(A: sp.csr_array, low: np.ndarray, high: np.ndarray, tol: float = HIGHS_TOL) -> str:
    for options in METHODS:
        solver, n = highspy.Highs(), A.shape[1]
        solver.silent()
        for name, value in {"primal_feasibility_tolerance": tol, **options}.items():
            solver.setOptionValue(name, value)
        solver.addVars(n, np.full(n, -np.inf), np.full(n, np.inf))
        solver.addRows(len(low), low, high, A.nnz, A.indptr, A.indices, A.data)
        solver.run()
        if (status := solver.modelStatusToString(solver.getModelStatus())) in ("Optimal", "Infeasible"):
            break
    return status


def confirmed(problem: cp.Problem, report) -> tuple[bool, bool, bool]:
    """Whether HiGHS finds the conflict infeasible, each part of it feasible, and the relaxed model feasible."""
    A, low, high = rows_of(problem)
    masks, amounts = (
        np.concatenate([(found or {}).get(each, np.zeros(each.size)) for each in problem.constraints])
        for found in (report.conflict, report.relaxation)
    )
    rows = np.flatnonzero(masks)
    parts = (np.delete(rows, k) for k in range(len(rows)))
    return (
        status_of(A[rows], low[rows], high[rows]) == "Infeasible",
        all(status_of(A[part], low[part], high[part]) in ("Optimal", "Empty") for part in parts),
        status_of(A, low - amounts, high + amounts, tol=1e-7) == "Optimal",
    )


def search_by_highs(path: Path) -> tuple[int, float]:
    """The number of rows and bounds in its subsystem, and the seconds after its solve."""
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    strategy = highspy.IisStrategy
    solver.setOptionValue("iis_strategy", int(strategy.kIisStrategyFromLp) + int(strategy.kIisStrategyIrreducible))
    began = process_time()
    found = solver.getIis()[1]
    free = int(highspy.IisBoundStatus.kIisBoundStatusFree)
    return len(found.row_index_) + sum(int(each) != free for each in found.col_bound_), process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print("| Problem | Solve, s | Diagnosis, s | Rows | HiGHS, s | Its rows | Infeasible | Irreducible | Relaxed |")
    print("|---" * 9 + "|")
    for path in sorted(parser.parse_args().folder.glob("*.mps")):
        problem, began = public.load(path), process_time()
        problem.solve(method="hpe")
        solved = process_time()
        report = hm.diagnose(problem)
        times = f"{solved - began:.3f} | {process_time() - solved:.3f}"
        size, (their_size, seconds) = sum(mask.sum() for mask in report.conflict.values()), search_by_highs(path)
        verdicts = " | ".join("yes" if each else "NO" for each in confirmed(problem, report))
        unsure = "" if report.is_irreducible and report.ray.verify() else ", unsure"
        print(f"| {path.stem} | {times} | {size}{unsure} | {seconds:.3f} | {their_size} | {verdicts} |", flush=True)


if __name__ == "__main__":
    main()
