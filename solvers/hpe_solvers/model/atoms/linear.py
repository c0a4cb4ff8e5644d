"""The linear function."""

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.model.atoms.atom import Compiled, Elementwise, Sublinear
from hpe_solvers.model.atoms.kernels.entrywise import LinearKernel


class Linear(Compiled, Elementwise, Sublinear):
    """g(u) = slope · u."""

    name = "linear function"
    stored_name = "linear"
    curvature = 0.0
    is_linear = is_quadratic = is_polyhedral = True
    slope: Numbers

    def kernel(self, count: int, width: int) -> LinearKernel:
        """v − t · slope."""
        return LinearKernel(count, self.slope, self.slope)

    def parameter_derivative(self, name: str, u: Array, x: Array) -> tuple[Numbers, Numbers, Numbers]:
        return 0.0, 1.0, u

    @property
    def conjugate_bounds(self) -> tuple[Numbers, Numbers]:
        return self.slope, self.slope
