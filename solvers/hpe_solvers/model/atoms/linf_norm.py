"""The maximum norm."""

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.rounding import Enclosure, gamma
from hpe_solvers.model.atoms.atom import Sublinear, at_most, indicator
from hpe_solvers.model.atoms.conic import Batch, ConicForm
from hpe_solvers.model.atoms.kernels.levels import LinfNormKernel


class LinfNorm(Sublinear):
    """g(u) = max |uⱼ|."""

    name = "ℓ∞ norm"
    stored_name = "linf_norm"
    uneven_steps = True
    sparsifies = True
    is_polyhedral = True

    def value(self, u: Array) -> Array:
        return np.abs(u).max(axis=1)

    def kernel(self, count: int, width: int) -> LinfNormKernel:
        """clip(v, −θ, θ), at the θ ≥ 0 for which ‖v‖₁ decreases by t, or else 0."""
        return LinfNormKernel(count, width)

    def conjugate(self, x: Array) -> Array:
        return indicator(at_most(np.abs(x).sum(axis=1), 1))

    def largest_conjugate(self, box: Enclosure) -> Array:
        return indicator(box.sizes.sum(axis=1) * (1 + gamma(box.width)) <= 1)

    def conic_form(self, batch: Batch) -> ConicForm:
        return ConicForm([batch.at_least(batch.own_t, 1.0), batch.at_least(batch.own_t, -1.0)], batch.weights)
