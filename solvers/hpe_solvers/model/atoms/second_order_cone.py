"""The second-order cone."""

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.rounding import Enclosure, frobenius
from hpe_solvers.model.atoms.atom import Cone, indicator
from hpe_solvers.model.atoms.conic import Batch, ConeRows, ConicForm, Kind
from hpe_solvers.model.atoms.kernels.cones import SecondOrderConeKernel


class SecondOrderCone(Cone):
    """‖(u₁, …, uₙ)‖₂ ≤ u₀."""

    name = "second-order cone"
    stored_name = "second_order_cone"

    def kernel(self, count: int, width: int) -> SecondOrderConeKernel:
        """v if it is inside, else h · (1, w/‖w‖₂), with w = (v₁, …, vₙ) and h = max(v₀ + ‖w‖₂, 0)/2."""
        return SecondOrderConeKernel(count, width)

    def admit(self, x: Array) -> Array:
        return -self.project(-x)  # the cone is self-dual, and this does not cancel

    def inward(self, width: int) -> Array:
        return np.append(-1.0, np.zeros(width - 1))

    def largest_conjugate(self, box: Enclosure) -> Array:
        return indicator(frobenius(box.sizes[:, None, 1:]) <= -box.high[:, 0])

    def conic_form(self, batch: Batch) -> ConicForm:
        return ConicForm([ConeRows(Kind.SECOND_ORDER, batch.size, [(batch.u, batch.u, 1.0)], width=batch.width)])
