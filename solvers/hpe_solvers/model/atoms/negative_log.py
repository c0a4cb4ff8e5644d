"""The logarithmic barrier."""

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.atom import Elementwise
from hpe_solvers.model.atoms.box import ORTHANT
from hpe_solvers.model.atoms.conic import Batch, ConicForm, exponentials
from hpe_solvers.model.atoms.kernels.entrywise import NegativeLogKernel


class NegativeLog(Elementwise):
    """g(u) = −log u, for u > 0."""

    name = "negative logarithm"
    stored_name = "negative_log"
    is_strictly_convex = True
    has_logarithm = True
    domain = recession = ORTHANT
    conjugate_bounds = -np.inf, 0.0

    def value(self, u: Array) -> Array:
        return -np.log(u, out=np.full(u.shape, -np.inf), where=u > 0)

    def kernel(self, count: int, width: int) -> NegativeLogKernel:
        """(v + √(v² + 4t))/2."""
        return NegativeLogKernel(count, width)

    def conjugate(self, x: Array) -> Array:
        return self.value(-x) - 1

    def admit(self, x: Array) -> Array:
        return np.minimum(x, -np.sqrt(np.finfo(float).tiny))

    def conic_form(self, batch: Batch) -> ConicForm:
        return ConicForm([exponentials(batch.u, (batch.t, -1.0))], batch.weights)
