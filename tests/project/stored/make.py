"""Writes `COMMIT.pickle.gz`. Run it with the packages of that commit, as `python make.py COMMIT [CASE ...]`.

The file has, for each case, the pickled solved problem and what that version showed of it, in plain types.
"""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import hpe_model as hm

rng = np.random.default_rng(0)
A, b = rng.standard_normal((8, 4)), rng.standard_normal(8)
FIGURES = ("objective", "violation", "stationarity", "epsilon")


def cases():
    x, X, weight = cp.Variable(4), cp.Variable((3, 3), PSD=True), cp.Parameter(nonneg=True, value=0.5)
    fit = cp.sum_squares(A @ x - b)
    yield "lasso", hm.Problem(cp.Minimize(fit + weight * cp.norm1(x)), [cp.sum(x) <= 0.1]), {}
    cones = cp.Minimize(cp.norm(X - A[:3, :3], "fro") + cp.log_sum_exp(x) + cp.quad_form(x, A.T @ A))
    limits = [cp.sum(cp.exp(x)) <= 3, cp.geo_mean(x + 2, approx=False) >= 1.6, cp.trace(X) == 1]
    yield "cones", cp.Problem(cones, limits), {"method": "hpe"}
    yield "cone route", cp.Problem(cones, limits), {"solver": "HPE"}
    maps = cp.norm1(hm.apply(aslinearoperator(A), x)) + cp.tv(x) + cp.norm2(cp.convolve(b, x))
    yield "maps", hm.Problem(cp.Minimize(fit + maps + cp.sum(cp.huber(sp.csr_array(A * (A > 0)) @ x)))), {}
    custom = hm.atom(value=np.linalg.norm, prox=shrink)
    yield "custom atom", hm.Problem(cp.Minimize(fit + custom(x))), {}
    yield "infeasible", hm.Problem(cp.Minimize(fit), [x >= 1, cp.sum(x) <= 1]), {}
    yield "unbounded", hm.Problem(cp.Minimize(x[0]), [x <= 1]), {}
    yield "limit", hm.Problem(cp.Minimize(cp.norm1(A @ x - b))), {"max_iter": 3}
    s = cp.Variable(4)
    yield "two blocks", hm.TwoBlockProblem(fit, cp.norm1(s), x == s), {"textbook": True, "max_iter": 4}
    yield "textbook", hm.Problem(cp.Minimize(fit)), {"textbook": True, "algorithm": "exact-bd", "max_iter": 4}
    v = cp.Variable(8)
    conflict = [cp.norm2(v) <= 1, cp.sum(x) >= 1, cp.sum(x) <= 0]
    yield "infeasible game", hm.SaddleProblem(hm.inner(A @ x - b, v), [x], [v], conflict), {}


def shrink(v, t):
    return v * max(1 - t / max(np.linalg.norm(v), t), 0)


def shown(problem):
    result = hm.result(problem)
    certificate = result.certificate
    return {
        "status": (problem.status, result.status, result.algorithm, result.advice),
        "value": problem.value,
        "values": [variable.value for variable in problem.variables()],
        "duals": [constraint.dual_value for constraint in problem.constraints],
        "counts": [result.iterations, result.newton_steps, len(result.history)],
        "figures": [getattr(certificate, name, None) for name in FIGURES],
        "history": [[getattr(record, name) for name in (*FIGURES, "hpe_residual")] for record in result.history],
        "vectors": [certificate.point, *certificate.multipliers, result.ergodic.point],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    import make  # so that the custom atom's prox is pickled under a name that the tests can import

    stored = {}
    for name, problem, options in make.cases():
        if name in (sys.argv[2:] or [name]):
            problem.solve(warm_start=False, **options)
            stored[name] = pickle.dumps(problem), shown(problem)
    Path(__file__).with_name(f"{sys.argv[1]}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
