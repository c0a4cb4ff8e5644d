"""The relative entropy, which is the Kullback–Leibler divergence less a linear part."""

import numpy as np
from scipy.special import rel_entr

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.rounding import Enclosure, gamma
from hpe_solvers.model.atoms.atom import Atom, at_most, indicator
from hpe_solvers.model.atoms.box import ORTHANT
from hpe_solvers.model.atoms.conic import Batch, ConicForm, Kind, triples
from hpe_solvers.model.atoms.kernels.cones import RelativeEntropyKernel


class RelativeEntropy(Atom):
    """g(a, b) = a log(a/b), for a ≥ 0 and b ≥ 0."""

    name = "KL divergence"
    stored_name = "relative_entropy"
    domain = ORTHANT

    def value(self, u: Array) -> Array:
        return rel_entr(u[:, 0], u[:, 1])

    def kernel(self, count: int, width: int) -> RelativeEntropyKernel:
        """Newton's method on one equation, in log(a/b)."""
        return RelativeEntropyKernel(count, width)

    def conjugate(self, x: Array) -> Array:
        return indicator(at_most(np.exp(x[:, 0] - 1), -x[:, 1]))

    def admit(self, x: Array) -> Array:
        return np.column_stack([x[:, 0], np.minimum(x[:, 1], -np.exp(x[:, 0] - 1))])

    def is_valid(self, width: int) -> bool:
        return width == 2

    @property
    def recession(self) -> Atom:
        return self

    def inward(self, width: int) -> Array:
        return -np.ones(2)

    def largest_conjugate(self, box: Enclosure) -> Array:
        return indicator(np.exp(box.high[:, 0] - 1) * (1 + gamma(box.sizes[:, 0])) < -box.high[:, 1])

    def conic_form(self, batch: Batch) -> ConicForm:
        parts = [(0, batch.t, -1.0), (1, batch.u[::2], 1.0), (2, batch.u[1::2], 1.0)]
        return ConicForm([triples(Kind.EXPONENTIAL, parts)], batch.weights)
