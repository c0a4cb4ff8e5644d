"""The exponential."""

import numpy as np
from scipy.special import entr

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.atom import Elementwise
from hpe_solvers.model.atoms.box import Box
from hpe_solvers.model.atoms.conic import Batch, ConicForm, exponentials
from hpe_solvers.model.atoms.kernels.entrywise import ExpKernel


class Exp(Elementwise):
    """g(u) = exp(u)."""

    name = "exponential"
    stored_name = "exp"
    is_strictly_convex = True
    has_logarithm = True
    recession = Box(-np.inf, 0.0)
    conjugate_bounds = 0.0, np.inf

    def value(self, u: Array) -> Array:
        return np.exp(u)

    def kernel(self, count: int, width: int) -> ExpKernel:
        """v − W(t · exp(v)), with Lambert's W."""
        return ExpKernel(count, width)

    def conjugate(self, x: Array) -> Array:
        return -entr(x) - x

    def conic_form(self, batch: Batch) -> ConicForm:
        return ConicForm([exponentials(batch.t, (batch.u, 1.0))], batch.weights)
