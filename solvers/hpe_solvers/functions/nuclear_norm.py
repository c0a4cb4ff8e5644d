"""The nuclear norm."""

from dataclasses import dataclass

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions.atom import Sublinear, at_most, indicator
from hpe_solvers.functions.spectra import map_singular_values, singular_values


@dataclass(frozen=True, eq=False)
class NuclearNorm(Sublinear):
    """g(U) = the sum of the singular values of U."""

    name = "nuclear norm"
    shape: tuple[int, int]

    def value(self, u: Array) -> Array:
        return singular_values(u, self.shape).sum(axis=1)

    def prox(self, v: Array, t: Array) -> Array:
        return map_singular_values(v, self.shape, lambda values: np.maximum(values - t[:, None], 0))

    def conjugate(self, x: Array) -> Array:
        return indicator(at_most(singular_values(x, self.shape)[:, 0], 1))
