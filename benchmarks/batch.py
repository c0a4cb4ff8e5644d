"""A batch of small QPs: `solve_batch` against a CVXPY loop with each peer, and against Moreau's CPU solver.

python benchmarks/batch.py
python benchmarks/batch.py --moreau ENV/bin/python    # an environment of its own, with `pip install moreau`

Each time is the best of three, and includes compiling. The error is the largest in any entry of any solution.
"""

import argparse
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

N, M, REPEATS = 8, 12, 3
PEERS = ("PIQP", "CLARABEL", "OSQP", "SCS")


def data(count: int) -> tuple[np.ndarray, ...]:
    """min xᵀPx/2 + qᵀx subject to Gx ≤ h, where q and h differ between members."""
    rng = np.random.default_rng(0)
    root, G = rng.standard_normal((N, N)), rng.standard_normal((M, N))
    return root @ root.T / N + np.eye(N), G, 3 * rng.standard_normal((count, N)), rng.uniform(0.5, 2, (count, M))


def by_cvxpy(count: int, solver: str | None = None, **options: object) -> np.ndarray:
    """A loop with this solver, or else a batch."""
    import cvxpy as cp

    import hpe_model as hm

    (P, G, qs, hs), x, q, h = data(count), cp.Variable(N), cp.Parameter(N), cp.Parameter(M)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, P) / 2 + q @ x), [G @ x <= h])
    if solver is None:
        return hm.solve_batch(problem, {q: qs, h: hs}, **options)[x]
    points = []
    for q.value, h.value in zip(qs, hs, strict=True):
        problem.solve(solver, **options)
        points.append(x.value)
    return np.array(points)


def by_moreau(count: int) -> np.ndarray:
    import moreau

    P, G, qs, hs = data(count)
    P, G, settings = sp.csr_array(P), sp.csr_array(G), moreau.Settings(device="cpu", batch_size=count)
    cones = moreau.Cones(num_nonneg_cones=M)
    solver = moreau.CompiledSolver(N, M, P.indptr, P.indices, G.indptr, G.indices, cones, settings)
    solver.setup(P.data, G.data)
    return np.asarray(solver.solve(qs, hs).x)


def timed(solve: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    times = []
    for _ in range(REPEATS):
        began, points = time.perf_counter(), solve()
        times.append(time.perf_counter() - began)
    return min(times), points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--moreau", metavar="PYTHON")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    count = options.count
    if options.child:
        seconds, points = timed(partial(by_moreau, count))
        sys.stdout.buffer.write(pickle.dumps((seconds, points.tolist())))
        return
    from cvxpy import installed_solvers

    truth = by_cvxpy(count, "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    rows = {f"loop, {peer}": timed(partial(by_cvxpy, count, peer)) for peer in PEERS if peer in installed_solvers()}
    fastest = min(seconds for seconds, _ in rows.values())
    for threads in (1, 2, None):
        rows[f"solve_batch, threads={threads}"] = timed(partial(by_cvxpy, count, threads=threads))
    if options.moreau:
        command = [options.moreau, __file__, "--child", f"--count={count}"]
        rows["Moreau, without CVXPY"] = pickle.loads(subprocess.check_output(command))
    print(f"| {count:,} QPs | Seconds | Speed over the fastest loop | Error |\n|---|--:|--:|--:|")
    for name, (seconds, points) in rows.items():
        print(f"| {name} | {seconds:.3f} | {fastest / seconds:.2f}x | {np.abs(points - truth).max():.0e} |")


if __name__ == "__main__":
    main()
