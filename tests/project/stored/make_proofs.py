"""Writes the files that a release saves. Run it with that release's packages, as `python make_proofs.py COMMIT`."""

import sys
import warnings
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import hpe_model as hm

rng = np.random.default_rng(0)
A, b = rng.standard_normal((6, 3)), rng.standard_normal(6)
METHOD, CONES = {"method": "hpe"}, {"solver": "HPE"}


def cases():
    """Each has its name, which starts with its status, a problem and the options."""
    x, X = cp.Variable(3, name="x"), cp.Variable((2, 2), PSD=True, name="X")
    fit, linear = cp.sum_squares(A @ x - b), cp.Minimize(cp.sum(x))
    power, exponential = cp.PowCone3D(x[0], x[1], x[2], 0.3), cp.ExpCone(x[0], x[1], x[2])
    singular = cp.quad_form(x, sp.csr_array(A[:2].T @ A[:2]), assume_PSD=True)
    curved = cp.Maximize(cp.log_det(X) - cp.log_sum_exp(x) - cp.norm2(x - 1))
    both = {
        "optimal lasso": (cp.Minimize(fit + cp.norm1(x)), [], {}),
        "optimal singular form": (cp.Minimize(singular + x[0]), [cp.sum(x) == 1, x >= 0], {}),
        "optimal curved": (curved, [cp.trace(X) <= 1, power], {}),
        "user_limit deviations": (cp.Minimize(cp.norm1(A @ x - b)), [cp.sum(x) == 1], {"max_iter": 3}),
        "infeasible linear": (linear, [x >= 1, cp.sum(x) <= 2], {}),
        "unbounded linear": (linear, [x[0] <= x[1], x[2] == 1], {}),
    }
    for name, (objective, constraints, options) in both.items():
        yield name, cp.Problem(objective, constraints), METHOD | options
        yield f"{name} cone route", cp.Problem(objective, constraints), CONES | options
    splitting = METHOD | {"algorithm": "exact-bd", "max_iter": 5}
    yield "user_limit splitting", cp.Problem(curved, [cp.trace(X) <= 1]), splitting
    yield "infeasible second order", cp.Problem(linear, [cp.norm2(x[:2]) <= x[2], x[2] <= 1, x[0] >= 2]), METHOD
    yield "infeasible semidefinite", cp.Problem(cp.Minimize(0), [cp.trace(X) <= 1, X[0, 1] >= 1]), CONES
    yield "infeasible exponential", cp.Problem(linear, [exponential, x[:2] == 1, x[2] <= 2]), METHOD
    yield "infeasible power", cp.Problem(linear, [power, x[:2] <= 1, x[2] >= 2]), CONES
    yield "unbounded second order", cp.Problem(cp.Maximize(x[0]), [cp.norm2(x[:2]) <= x[2] + 1]), CONES
    yield "unbounded semidefinite", cp.Problem(cp.Maximize(X[0, 1]), [X[0, 0] == X[1, 1]]), METHOD
    yield "unbounded exponential", cp.Problem(cp.Maximize(x[0]), [exponential]), CONES
    yield "unbounded power", cp.Problem(cp.Maximize(x[2]), [power]), METHOD


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(__file__).with_name(f"{sys.argv[1]}.proofs.zip")
    with TemporaryDirectory() as folder, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, problem, options in cases():
            problem.solve(warm_start=False, **options)
            assert problem.status == name.split()[0], (name, problem.status)
            hm.result(problem).certificate.save(path := Path(folder, f"{name}.npz"))
            archive.write(path, path.name)
