"""The cone of positive semidefinite matrices."""

from dataclasses import dataclass

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions.atom import ROUNDING, Cone, indicator, lengths
from hpe_solvers.functions.spectra import eigenvalues, is_symmetric, map_eigenvalues, symmetric_part


@dataclass(frozen=True, eq=False)
class PsdCone(Cone):
    """The symmetric part of U has no negative eigenvalue."""

    name = "PSD cone"

    def prox(self, v: Array, t: Array) -> Array:
        return map_eigenvalues(v, lambda values: np.maximum(values, 0))

    def conjugate(self, x: Array) -> Array:
        return indicator(is_symmetric(x) & (eigenvalues(x)[:, -1] <= ROUNDING * lengths(x)))

    def admit(self, x: Array) -> Array:
        return -self.project(-symmetric_part(x).reshape(x.shape))
