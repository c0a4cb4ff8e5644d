"""The simplex, with any bounds on its entries."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.atom import Layout, Set
from hpe_solvers.model.atoms.box import Box
from hpe_solvers.model.atoms.kernels.levels import SimplexKernel


class Simplex(Set):
    """Σuⱼ = total and lower ≤ u ≤ upper. The lower bounds are finite, and the set is not empty."""

    name = "simplex"
    stored_name = "simplex"
    uneven_steps = True
    is_polyhedral = True
    conjugate_bounds = -np.inf, np.inf
    layouts: ClassVar = {"total": Layout.VECTOR, "lower": Layout.ROWS, "upper": Layout.ROWS}
    unbounded = ("upper",)
    total: Array
    lower: Array
    upper: Array

    @cached_property
    def _spare(self) -> Array:
        return (self.total - self.lower.sum(axis=1))[:, None]

    @cached_property
    def _cap(self) -> Array:
        """Finite upper bounds for the same set. They are slack wherever `upper` is."""
        return np.minimum(self.upper, self.lower + 2 * self._spare)

    def kernel(self, count: int, width: int) -> SimplexKernel:
        """clip(v − θt, lower, upper), at the θ that gives the total."""
        return SimplexKernel(count, width, self.total, self.lower, self._cap)

    def conjugate(self, x: Array) -> Array:
        multiplier = self.multiplier(x)
        return multiplier * self.total + Box(self.lower, self._cap).conjugate(x - multiplier[:, None]).sum(axis=1)

    def multiplier(self, x: Array) -> Array:
        """The multiplier of the sum in max ⟨x, u⟩: the last xⱼ reached by filling the largest first."""
        order = np.argsort(-x, axis=1)
        filled = np.cumsum(np.take_along_axis(self._cap - self.lower, order, axis=1), axis=1)
        last = np.minimum((filled < self._spare).sum(axis=1, keepdims=True), x.shape[1] - 1)
        return np.take_along_axis(x, np.take_along_axis(order, last, axis=1), axis=1)[:, 0]

    def is_valid(self, width: int) -> Array | bool:
        has_total = (self.lower.sum(axis=1) <= self.total) & (self.total <= self.upper.sum(axis=1))
        return has_total & np.all(self.lower <= self.upper, axis=1)
