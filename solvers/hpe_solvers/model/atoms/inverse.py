"""The reciprocal of a positive number."""

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.atom import Elementwise, indicator
from hpe_solvers.model.atoms.box import ORTHANT
from hpe_solvers.model.atoms.conic import Batch, ConicForm, Kind, triples
from hpe_solvers.model.atoms.kernels.entrywise import InverseKernel


class Inverse(Elementwise):
    """g(u) = 1/u, for u > 0."""

    name = "inverse"
    stored_name = "inverse"
    is_strictly_convex = True
    domain = recession = ORTHANT
    conjugate_bounds = -np.inf, 0.0

    def value(self, u: Array) -> Array:
        return np.divide(1, u, out=np.full(u.shape, np.inf), where=u > 0)

    def kernel(self, count: int, width: int) -> InverseKernel:
        """The positive root of u³ − vu² = t, by Newton's method."""
        return InverseKernel(count, width)

    def second_derivative(self, u: Array) -> Array:
        return 2 / u**3

    def conjugate(self, x: Array) -> Array:
        return indicator(x <= 0) - 2 * np.sqrt(np.abs(x))

    def conic_form(self, batch: Batch) -> ConicForm:
        """√(ut) ≥ 1. A second-order cone would add t to u, and lose the smaller."""
        cones = triples(Kind.POWER, [(0, batch.u, 1.0), (1, batch.t, 1.0)], (0, 0, 1))
        return ConicForm([cones._replace(alpha=np.full((batch.size, 2), 0.5))], batch.weights)
