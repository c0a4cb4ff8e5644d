"""The client's step: the terms in memory, plus a quadratic for the workers' rows, solved as a model of its own."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions import Square
from hpe_solvers.linear import LinearMap
from hpe_solvers.model import Model, Term
from hpe_solvers.rays.ray import Ray
from hpe_solvers.settings import Settings

# The step is solved to this share of the run's tolerance, but within these limits, and in this many iterations.
SHARE_OF_TOL, TOL_LIMITS, MOST_ITERATIONS = 1e-2, (1e-11, 1e-6), 1000

#: Makes a `Run` of a model, its settings, no `tighten` and the previous run.
Runner = Callable[[Model, Settings, None, Any], Any]


class Near:
    """The operator B = M⁻¹∂f, with M = RᵀR. It keeps the `multipliers` of its last resolvent."""

    R: LinearMap
    start: Array | None

    def __init__(self, terms: Sequence[Term], tol: float, runner: Runner) -> None:
        self.terms, self._runner, self._run, self._rays = terms, runner, None, 0
        self._settings = Settings(tol=float(np.clip(SHARE_OF_TOL * tol, *TOL_LIMITS)), max_iter=MOST_ITERATIONS)

    def resolve(self, v: Array, lam: float) -> tuple[Array, Array]:
        distance = Term(Square(), self.R, -self.R.apply(v), np.full(self.R.shape[0], 0.5 / lam))
        run = self._runner(Model((*self.terms, distance), np.array([len(v)])), self._settings, None, self._run)
        result = run.solve(self.start, perf_counter())
        if result.interrupted:
            raise KeyboardInterrupt
        self._run, self.start, found = run, None, result.certificate
        y, self.multipliers = found.point, found.multipliers[:-1]
        if isinstance(found, Ray):  # drift along it, as the iterates of any problem without a solution do
            self._rays += 1
            y, self.multipliers = v + y, [self._rays * x for x in self.multipliers]
        return y, (v - y) / lam
