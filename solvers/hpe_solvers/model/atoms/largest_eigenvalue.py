"""The largest eigenvalue."""

from math import isqrt

import numpy as np

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.linalg.rounding import Enclosure, least_eigenvalues
from hpe_solvers.model.atoms import spectra
from hpe_solvers.model.atoms.atom import Sublinear, indicator
from hpe_solvers.model.atoms.conic import Batch, ConicForm, semidefinite
from hpe_solvers.model.atoms.maximum import Maximum
from hpe_solvers.model.atoms.psd_cone import PsdCone


class LargestEigenvalue(spectra.EigenvalueFunction, Sublinear):
    """g(U) = the largest eigenvalue of the symmetric part of U."""

    name = "largest eigenvalue"
    stored_name = "largest_eigenvalue"

    def value(self, u: Array) -> Array:
        return spectra.eigenvalues(u)[:, -1]

    def prox(self, v: Array, t: Array) -> Array:
        """The prox of the maximum, on the eigenvalues."""
        return spectra.map_eigenvalues(v, lambda values: Maximum().prox(values, t))

    def conjugate(self, x: Array) -> Array:
        return Maximum().conjugate(spectra.eigenvalues(x)) + indicator(spectra.is_symmetric(x))

    def conjugate_equation(self, width: int) -> tuple[Array, Numbers]:
        return np.eye(isqrt(width)).ravel(), 1.0

    def largest_conjugate(self, box: Enclosure) -> Array:
        return indicator(least_eigenvalues(spectra.symmetric_part(box.centre)) >= spectra.symmetric_distance(box))

    def admit_strictly(self, x: Array, margins: Array, fraction: float) -> Array:
        return -PsdCone().admit_strictly(-x, margins, fraction)

    def conic_form(self, batch: Batch) -> ConicForm:
        """min t subject to tI − U ⪰ 0."""
        diagonal = np.arange(n := isqrt(batch.width))
        parts = (*spectra.places(n, n), batch.u, -0.5), (diagonal, diagonal, batch.t.repeat(n), 0.5)
        return ConicForm([semidefinite(batch.count, n, *parts)], batch.weights)
