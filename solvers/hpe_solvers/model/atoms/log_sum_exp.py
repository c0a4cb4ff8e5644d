"""The log-sum-exp, or soft maximum."""

import numpy as np
from scipy.special import entr

from hpe_solvers.linalg.arrays import Array, Numbers, join
from hpe_solvers.linalg.rounding import Enclosure, gamma
from hpe_solvers.model.atoms.atom import Atom
from hpe_solvers.model.atoms.conic import Batch, ConeRows, ConicForm, Kind, exponentials
from hpe_solvers.model.atoms.kernels.levels import LogSumExpKernel
from hpe_solvers.model.atoms.maximum import Maximum


class LogSumExp(Atom):
    """g(u) = log Σ exp(uⱼ)."""

    name = "log-sum-exp"
    stored_name = "log_sum_exp"
    curvature = 0.5
    root_cost = 300.0
    recession = Maximum()
    conjugate_bounds = 0.0, np.inf

    def value(self, u: Array) -> Array:
        columns = np.ascontiguousarray(u.T)  # NumPy is slow along short rows
        top = columns.max(axis=0)
        return top + np.log(np.exp(columns - top).sum(axis=0))

    def kernel(self, count: int, width: int) -> LogSumExpKernel:
        """v − W(t · exp(v − c)), with Lambert's W, and c = g(u) by Newton's method."""
        return LogSumExpKernel(count, width)

    def conjugate(self, x: Array) -> Array:
        return Maximum().conjugate(x) - entr(np.maximum(x, 0)).sum(axis=1)

    def admit(self, x: Array) -> Array:
        return Maximum().admit(x)

    def conjugate_equation(self, width: int) -> tuple[Array, Numbers]:
        return np.ones(width), 1.0

    def largest_conjugate(self, box: Enclosure) -> Array:
        error = gamma(box.width) * box.width * (1 + box.sizes.max() ** 2)
        return error - np.minimum(entr(box.low), entr(box.high)).sum(axis=1)

    def conic_form(self, batch: Batch) -> ConicForm:
        """min t₁ subject to exp(uⱼ − t₁) ≤ t₂ⱼ and Σt₂ ≤ 1."""
        cones = exponentials(batch.further, (batch.u, 1.0), (batch.own_t, -1.0))
        total = ConeRows(Kind.ORTHANT, batch.count, [(batch.piece, batch.further, -1.0)], 1.0)
        return ConicForm([cones, total], join([batch.weights, np.zeros(batch.size)]))
