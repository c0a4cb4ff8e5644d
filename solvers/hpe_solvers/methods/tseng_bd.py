"""The inexact BD-HPE method based on Tseng's step, section 5.2."""

from dataclasses import dataclass

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.methods.forms import BlockStep, Inclusion


@dataclass(frozen=True)
class TsengBd:
    """For an F that is defined everywhere, so that Ω_x is the whole space."""

    lam: float

    @classmethod
    def init(cls, problem: Inclusion, sigma: float) -> "TsengBd":
        """Step 0, with the longest step."""
        L_xx, L_xy, L_yy = problem.L_xx, problem.L_xy, problem.L_yy
        theta_max = np.linalg.eigvalsh([[L_xx**2, L_xx * L_xy], [L_xx * L_xy, L_yy**2 + L_xy**2]])[-1]
        return cls(sigma / float(np.sqrt(theta_max)))  # (55)

    def step(self, problem: Inclusion, x: Array, y: Array) -> BlockStep:
        lam, F_x = self.lam, problem.F_x(x, y)
        x_tilde, a_tilde = problem.A.resolve(x - lam * F_x, lam)  # (56), (59)
        F_y = problem.F_y(x_tilde, y)
        y_tilde, b_tilde = problem.B.resolve(y - lam * F_y, lam)
        x = x_tilde - lam * (problem.F_x(x_tilde, y_tilde) - F_x)  # (57)
        y = y_tilde - lam * (problem.F_y(x_tilde, y_tilde) - F_y)
        return BlockStep(x_tilde, y_tilde, a_tilde, b_tilde, x, y)
