"""The exponential cone."""

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.rounding import Enclosure, gamma
from hpe_solvers.model.atoms.atom import Cone, indicator
from hpe_solvers.model.atoms.conic import Batch, ConeRows, ConicForm, Kind
from hpe_solvers.model.atoms.kernels.cones import ExponentialConeKernel


class ExponentialCone(Cone):
    """The closure of the (r, s, t) with s > 0 and s · exp(r/s) ≤ t."""

    name = "exponential cone"
    stored_name = "exponential_cone"

    def kernel(self, count: int, width: int) -> ExponentialConeKernel:
        """One equation in the ratio r/s, for the nearest point of the boundary."""
        return ExponentialConeKernel(count, width)

    def is_valid(self, width: int) -> bool:
        return width == 3

    def inward(self, width: int) -> Array:
        return np.array([1.0, -1.0, -1.0])

    def largest_conjugate(self, box: Enclosure) -> Array:
        # The polar cone has a · exp(b/a − 1) ≤ −c, which is convex in a > 0. The sum below bounds its logarithm.
        a, high = np.array([box.low[:, 0], box.high[:, 0]]), box.high
        logarithms = np.array([np.log(a), high[:, 1] / a, -np.ones(a.shape), -np.log(-high[:, 2]) + 0 * a])
        is_inside = logarithms.sum(axis=0) + gamma(4) * np.abs(logarithms).sum(axis=0) <= 0
        return indicator((is_inside[0] & is_inside[1]) | (box.sizes.max(axis=1) == 0))

    def conic_form(self, batch: Batch) -> ConicForm:
        return ConicForm([ConeRows(Kind.EXPONENTIAL, batch.size, [(batch.u, batch.u, 1.0)], width=3)])
