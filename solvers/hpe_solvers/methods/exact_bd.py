"""The exact BD-HPE method, section 5.1."""

from dataclasses import dataclass

from hpe_solvers.arrays import Array
from hpe_solvers.methods.forms import BlockStep, Inclusion


@dataclass(frozen=True)
class ExactBd:
    """For an F whose F_x does not depend on x nor F_y on y, so that (53) is two resolvents."""

    lam: float

    @classmethod
    def init(cls, problem: Inclusion, sigma: float) -> "ExactBd":
        """Step 0."""
        return cls(sigma / problem.L_xy)

    def step(self, problem: Inclusion, x: Array, y: Array) -> BlockStep:
        lam, F_x = self.lam, problem.F_x(x, y)
        x_tilde, a_tilde = problem.A.resolve(x - lam * F_x, lam)  # (53), (54)
        y_tilde, b_tilde = problem.B.resolve(y - lam * problem.F_y(x_tilde, y), lam)
        x = x_tilde - lam * (problem.F_x(x_tilde, y_tilde) - F_x)  # step 2
        return BlockStep(x_tilde, y_tilde, a_tilde, b_tilde, x, y_tilde)
