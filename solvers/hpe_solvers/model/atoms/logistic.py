"""The logistic loss."""

import numpy as np
from scipy.special import entr

from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.model.atoms.atom import Elementwise, at_most, indicator
from hpe_solvers.model.atoms.conic import Batch, ConeRows, ConicForm, Kind, exponentials
from hpe_solvers.model.atoms.kernels.entrywise import LogisticKernel
from hpe_solvers.model.atoms.pinball import Pinball


class Logistic(Elementwise):
    """g(u) = log(1 + exp(u))."""

    name = "logistic loss"
    stored_name = "logistic"
    curvature = 0.25
    root_cost = 150.0
    is_strictly_convex = True
    has_logarithm = True
    recession = Pinball(0.0, 1.0)
    conjugate_bounds = 0.0, 1.0

    def value(self, u: Array) -> Array:
        return np.maximum(u, 0) + np.log1p(np.exp(-np.abs(u)))

    def kernel(self, count: int, width: int) -> LogisticKernel:
        """The root of u + t/(1 + exp(−u)) = v, by Newton's method."""
        return LogisticKernel(count, width)

    def conjugate(self, x: Array) -> Array:
        return -entr(x) - entr(np.maximum(1 - x, 0)) + indicator(at_most(x, 1))

    def conic_form(self, batch: Batch) -> ConicForm:
        """min t₁ subject to exp(u − t₁) ≤ t₂, exp(−t₁) ≤ t₃ and t₂ + t₃ ≤ 1."""
        u, t1, t2, t3 = batch.u, batch.t, batch.further, batch.further + batch.size
        cones = [exponentials(t2, (u, 1.0), (t1, -1.0)), exponentials(t3, (t1, -1.0))]
        total = ConeRows(Kind.ORTHANT, batch.size, [(u, t2, -1.0), (u, t3, -1.0)], 1.0)
        return ConicForm([*cones, total], join([batch.weights, np.zeros(2 * batch.size)]))
