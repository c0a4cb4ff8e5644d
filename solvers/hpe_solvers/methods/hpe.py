"""The hybrid proximal extragradient method, section 2.2, and its test of relative error."""

from typing import NamedTuple

from hpe_solvers.arrays import Array
from hpe_solvers.monotone.enlargement import Inner, Triple, length

# Rounding can leave this share of the largest vector so far in a residual, and this share of its square in an ε.
RESIDUAL_ROUNDING, EPSILON_ROUNDING = 1e-10, 1e-14


class Inequality(NamedTuple):
    """left ≤ right. `holds` allows for rounding."""

    left: float
    right: float
    holds: bool


class ErrorTest:
    """‖λv + z̃ − z‖² + 2λε ≤ σ²‖z̃ − z‖², which is (8), and for one block (27), (28) or (29)."""

    def __init__(self) -> None:
        self.size = 0.0

    def __call__(self, z: Array, found: Triple, lam: float, sigma: float, inner: Inner) -> Inequality:
        z_tilde, v, epsilon = found
        error, allowed = length(lam * v + z_tilde - z, inner), sigma * length(z_tilde - z, inner)
        self.size = max(self.size, length(z, inner), length(z_tilde, inner))
        left = error * error + 2 * lam * epsilon
        rounding = min(2 * lam * epsilon, EPSILON_ROUNDING * self.size * self.size)
        holds = (left - rounding) ** 0.5 <= allowed + RESIDUAL_ROUNDING * self.size
        return Inequality(left, allowed * allowed, bool(holds))


def extragradient(z: Array, v: Array, lam: float) -> Array:
    """Step 2."""
    return z - lam * v
