"""The alternating direction method of multipliers, section 7."""

from dataclasses import dataclass
from typing import NamedTuple

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.paper.operators.forms import Subproblems


class AdmmStep(NamedTuple):
    """One iteration: Dᵀx̃ ∈ ∂g(s) by (85), and Cᵀx ∈ ∂f(y) by (87) and (88)."""

    s: Array
    y: Array
    x_tilde: Array
    x: Array
    Cy: Array


@dataclass(frozen=True)
class Admm:
    """A vector ρ is the same method on the problem whose rows are scaled by √ρ."""

    rho: Numbers

    def step(self, problem: Subproblems, x: Array, Cy: Array) -> AdmmStep:
        """From x_{k−1} and Cỹ_{k−1}. Completing the square in (82) and (83) gives both the same centre."""
        (y_step, s_step, C, D, c), rho = problem, self.rho
        centre = c + x / rho
        s = s_step(centre - Cy, rho)  # (82)
        Ds = D @ s
        x_tilde = rho * (centre - Cy - Ds)  # (84)
        y = y_step(centre - Ds, rho)  # (83)
        Cy = C @ y
        return AdmmStep(s, y, x_tilde, rho * (centre - Ds - Cy), Cy)  # step 2
