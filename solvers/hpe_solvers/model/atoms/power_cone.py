"""The power cone, in three dimensions or more."""

from dataclasses import dataclass

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.atom import Cone
from hpe_solvers.model.atoms.kernels.cones import PowerConeKernel
from hpe_solvers.model.atoms.kernels.kernel import Kernel


@dataclass(frozen=True, eq=False)
class PowerCone(Cone):
    """The (w₁, …, wₙ, z) with w ≥ 0 and ∏ wᵢ^αᵢ ≥ |z|. Each cone has a row of positive `alpha` with sum 1."""

    name = "power cone"
    has_entry_scales = True
    alpha: Array

    def kernel(self, count: int, width: int) -> Kernel:
        """One equation in one unknown, for the nearest point of the boundary."""
        return PowerConeKernel(count, width, self.alpha)

    @np.errstate(all="ignore")
    def admit(self, x: Array) -> Array:
        """The projection is inside only up to the rounding of its largest entry, so one entry then moves by formula."""
        x = np.where((self._polar_mean(x) >= np.abs(x[:, -1]))[:, None], x, x - self.project(x))
        x[:, :-1] = np.minimum(x[:, :-1], 0)
        z, least = np.abs(x[:, -1]), (np.arange(len(x)), x[:, :-1].argmax(axis=1))
        raised = x.copy()
        raised[least] = -1.0
        raised[least] = -((z / self._polar_mean(raised)) ** (1 / np.broadcast_to(self.alpha, x[:, 1:].shape)[least]))
        excess = z - self._polar_mean(x)
        x = np.where(((excess > 0) & (x[least] - raised[least] < excess))[:, None], raised, x)
        x[:, -1] = np.copysign(np.minimum(z, self._polar_mean(x)), x[:, -1])
        return x

    def _polar_mean(self, x: Array) -> Array:
        """The polar cone has |z| ≤ ∏ (−wᵢ/αᵢ)^αᵢ."""
        return np.exp((self.alpha * np.log(-x[:, :-1] / self.alpha)).sum(axis=1))
