"""A power of the absolute value."""

import numpy as np

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.linalg.rounding import SMALLEST
from hpe_solvers.model.atoms.atom import Elementwise
from hpe_solvers.model.atoms.conic import Batch, ConicForm, Kind, triples
from hpe_solvers.model.atoms.kernels.entrywise import AbsolutePowerKernel


class AbsolutePower(Elementwise):
    """g(u) = |u|ᵖ, for p > 1."""

    name = "power of the absolute value"
    stored_name = "absolute_power"
    is_strictly_convex = True
    conjugate_bounds = -np.inf, np.inf
    p: Numbers

    def value(self, u: Array) -> Array:
        return np.abs(u) ** self.p

    def kernel(self, count: int, width: int) -> AbsolutePowerKernel:
        """The root of |u| + tp|u|ᵖ⁻¹ = |v|, in closed form for p = 1.5 or 3, and otherwise by Newton's method."""
        return AbsolutePowerKernel(count, self.p)

    def conjugate(self, x: Array) -> Array:
        return (self.p - 1) * (np.abs(x) / self.p) ** (self.p / (self.p - 1))

    def is_valid(self, width: int) -> Array | bool:
        return self.p > 1

    def _summands(self, values: Array, sizes: Array) -> Array:
        """The exponent is rounded too."""
        return values * self.p / (self.p - 1) * (1 + np.abs(np.log(sizes / self.p + SMALLEST)))

    def conic_form(self, batch: Batch) -> ConicForm:
        """min cᵖ⁻¹t subject to |u|ᵖ ≤ cᵖ⁻¹t, which is well scaled if c is of the size of u."""
        c, alpha = batch.scale, 1 / self.p + np.zeros(batch.size)
        cones = triples(Kind.POWER, [(0, batch.t, 1.0), (2, batch.u, 1.0)], (0, c, 0))
        return ConicForm([cones._replace(alpha=np.array([alpha, 1 - alpha]).T)], batch.weights * c ** (self.p - 1))
