"""The cone of sequences that never decrease, whose projection is isotonic regression."""

from typing import ClassVar

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.atoms.atom import Cone, Layout
from hpe_solvers.model.atoms.kernels.chains import MonotoneKernel


class Monotone(Cone):
    """uⱼ ≤ uⱼ₊₁ wherever linkedⱼ holds. A batch has one row."""

    name = "monotone cone"
    stored_name = "monotone_cone"
    uneven_steps = True
    is_polyhedral = True
    layouts: ClassVar = {"linked": Layout.LINKS}
    linked: Array

    def kernel(self, count: int, width: int) -> MonotoneKernel:
        """Isotonic regression, in linear time."""
        return MonotoneKernel(width, self.linked)

    def is_valid(self, width: int) -> Array | bool:
        return self.linked.dtype == bool
