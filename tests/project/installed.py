"""Tries an installed copy of the package. `make dist` runs this outside the checkout."""

import importlib
import pkgutil
import sys
from importlib.resources import files
from pathlib import Path

import cvxpy as cp
import numpy as np

import hpe_model as hm

for name in ("hpe_model", "hpe_solvers", "hpe_migration"):
    package = importlib.import_module(name)
    assert Path(package.__file__).is_relative_to(sys.prefix), f"{name} was imported from {package.__file__}"
    assert files(package).joinpath("py.typed").is_file(), name
    for module in pkgutil.walk_packages(package.__path__, f"{name}."):
        if not module.name.endswith(("__main__", ".plots")):  # one is a command, and the other needs an extra
            importlib.import_module(module.name)

rng = np.random.default_rng(0)
A, b, x = rng.standard_normal((40, 12)), rng.standard_normal(40), cp.Variable(12)
problem = cp.Problem(cp.Minimize(cp.norm1(A @ x - b) + cp.log_sum_exp(x)), [cp.norm(x) <= 0.3])
expected = problem.solve(solver="CLARABEL")
for algorithm in ("admm", "exact-bd", "interior-point"):
    np.testing.assert_allclose(problem.solve(method="hpe", algorithm=algorithm), expected, rtol=1e-4)
    assert hm.check(problem), algorithm
print(f"The copy in {sys.prefix} works.")
