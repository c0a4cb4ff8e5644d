"""The negative entropy."""

import numpy as np
from scipy.special import entr

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.atom import Elementwise
from hpe_solvers.model.atoms.box import ORTHANT
from hpe_solvers.model.atoms.conic import Batch, ConicForm, Kind, triples
from hpe_solvers.model.atoms.kernels.entrywise import NegativeEntropyKernel


class NegativeEntropy(Elementwise):
    """g(u) = u log u, for u ≥ 0."""

    name = "negative entropy"
    stored_name = "negative_entropy"
    is_strictly_convex = True
    has_logarithm = True
    domain = ORTHANT
    conjugate_bounds = -np.inf, np.inf

    def value(self, u: Array) -> Array:
        return -entr(u)

    def kernel(self, count: int, width: int) -> NegativeEntropyKernel:
        """t · W(exp(v/t − 1)/t), with Lambert's W."""
        return NegativeEntropyKernel(count, width)

    def conjugate(self, x: Array) -> Array:
        return np.exp(x - 1)

    def conic_form(self, batch: Batch) -> ConicForm:
        cones = triples(Kind.EXPONENTIAL, [(0, batch.t, -1.0), (1, batch.u, 1.0)], (0, 0, 1))
        return ConicForm([cones], batch.weights)
