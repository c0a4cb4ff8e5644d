"""The two forms of problem: the inclusion (19), and the two-block problem (79)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from hpe_solvers.arrays import Array


class Operator(Protocol):
    """A maximal monotone operator T, known by its resolvent."""

    def resolve(self, v: Array, lam: float) -> tuple[Array, Array]:
        """The z = (I + λT)⁻¹v, and the t ∈ T(z) with z + λt = v."""


@dataclass(frozen=True)
class Inclusion:
    """0 ∈ F(x, y) + A(x) × B(y), with the Lipschitz constants of A.4 and A.5."""

    F_x: Callable[[Array, Array], Array]
    F_y: Callable[[Array, Array], Array]
    A: Operator
    B: Operator
    L_xy: float
    L_xx: float = 0.0
    L_yy: float = 0.0


class BlockStep(NamedTuple):
    """One iteration of a BD-HPE method: ã ∈ A(x̃), b̃ ∈ B(ỹ), and the next iterate (x, y)."""

    x_tilde: Array
    y_tilde: Array
    a_tilde: Array
    b_tilde: Array
    x: Array
    y: Array


class TwoBlock(Protocol):
    """min f(y) + g(s) subject to Cy + Ds = c, known by its subproblems for the penalty ρ in use."""

    @property
    def c(self) -> Array: ...

    def s_step(self, target: Array) -> tuple[Array, Array]:
        """The s that minimises g(s) + ρ‖Ds − target‖²/2, and Ds."""

    def y_step(self, target: Array) -> tuple[Array, Array]:
        """The y that minimises f(y) + ρ‖Cy − target‖²/2, and Cy."""
