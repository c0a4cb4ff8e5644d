"""The cone of positive semidefinite matrices."""

from math import isqrt

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.rounding import Enclosure, least_eigenvalues
from hpe_solvers.model.atoms.atom import ROUNDING, Cone, indicator, lengths
from hpe_solvers.model.atoms.conic import Batch, ConicForm, semidefinite
from hpe_solvers.model.atoms.spectra import (
    PARTIAL_FROM,
    EigenvalueFunction,
    eigenvalues,
    is_definite,
    is_symmetric,
    places,
    positive_part,
    symmetric_distance,
    symmetric_part,
)


class PsdCone(EigenvalueFunction, Cone):
    """The symmetric part of U has no negative eigenvalue."""

    name = "PSD cone"
    stored_name = "psd_cone"

    def prox(self, v: Array, t: Array) -> Array:
        """Negative eigenvalues become zero."""
        return positive_part(v)

    def conjugate(self, x: Array) -> Array:
        limits, side = ROUNDING * lengths(x), isqrt(x.shape[1])
        if side < PARTIAL_FROM:
            return indicator(is_symmetric(x) & (eigenvalues(x)[:, -1] <= limits))
        pairs = zip(limits, symmetric_part(x), strict=True)
        return indicator(is_symmetric(x) & [not limit or is_definite(limit * np.eye(side) - X) for limit, X in pairs])

    def admit(self, x: Array) -> Array:
        return -self.project(-symmetric_part(x).reshape(x.shape))

    def inward(self, width: int) -> Array:
        return -np.eye(isqrt(width)).ravel()

    def largest_conjugate(self, box: Enclosure) -> Array:
        return indicator(least_eigenvalues(-symmetric_part(box.centre)) >= symmetric_distance(box))

    def conic_form(self, batch: Batch) -> ConicForm:
        n = isqrt(batch.width)
        return ConicForm([semidefinite(batch.count, n, (*places(n, n), batch.u, 0.5))])
