"""The forms of problem: the inclusion (19), one of its blocks, and the two-block problem (79)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Protocol

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.paper.operators import validation as given
from hpe_solvers.paper.operators.enlargement import Inner, euclidean

Map = Callable[[Array], Array]
#: A function of (target, ρ) that returns the u that minimises h(u) + ρ‖Mu − target‖²/2.
Minimiser = Callable[[Array, Any], Array]


class MonotoneOperator(Protocol):
    """A maximal monotone operator T, known by its resolvent."""

    def resolve(self, v: Array, lam: float) -> tuple[Array, Array]:
        """The z = (I + λT)⁻¹v, and the t ∈ T(z) with z + λt = v."""


class BlockOperator(NamedTuple):
    """The operator G + C of section 4. G is L-Lipschitz on Ω."""

    G: Map
    C: MonotoneOperator
    L: float = 0.0
    #: The projection onto Ω, or None if Ω is the whole space.
    Omega: Map | None = None
    inner: Inner = euclidean
    #: The other block's variable, which G holds fixed.
    other: Array | None = None

    def project(self, x: Array) -> Array:
        """P_Ω(x)."""
        return x if self.Omega is None else self.Omega(x)


@dataclass(frozen=True)
class Inclusion:
    """0 ∈ F(x, y) + A(x) × B(y): problem (19).

    Attributes:
        F_x, F_y: the two parts of the monotone map F, each a function of (x, y).
        A, B: maximal monotone operators.
        L_xy: a Lipschitz constant of F_x in y, as in A.4.
        L_xx, L_yy: Lipschitz constants of F_x in x and of F_y in y, as in A.5. For exact steps they may be infinite.
        Omega_x, Omega_y: projections onto the sets on which L_xx and L_yy hold, if those are not the whole spaces.
        inner_x, inner_y: the inner products, to which monotonicity, projections and constants all refer.
        sizes: the lengths of x and y. With them a method can start from zero.
    """

    F_x: Callable[[Array, Array], Array]
    F_y: Callable[[Array, Array], Array]
    A: MonotoneOperator
    B: MonotoneOperator
    L_xy: float
    L_xx: float = 0.0
    L_yy: float = 0.0
    Omega_x: Map | None = None
    Omega_y: Map | None = None
    inner_x: Inner = euclidean
    inner_y: Inner = euclidean
    sizes: tuple[int | None, int | None] = (None, None)

    def check(self) -> None:
        """Raise `ValueError` if an operator or a Lipschitz constant is invalid."""
        given.operator("A", self.A)
        given.operator("B", self.B)
        given.positive("L_xy", self.L_xy)
        for name, L in (("L_xx", self.L_xx), ("L_yy", self.L_yy)):
            given.number(name, L, lambda L: 0 <= L <= inf, "of at least 0")

    def x_block(self, y: Array) -> BlockOperator:
        """The operator of the subproblem (24), with y fixed."""
        return BlockOperator(lambda x: self.F_x(x, y), self.A, self.L_xx, self.Omega_x, self.inner_x, y)

    def y_block(self, x: Array) -> BlockOperator:
        """The operator of the subproblem (25), with x fixed."""
        return BlockOperator(lambda y: self.F_y(x, y), self.B, self.L_yy, self.Omega_y, self.inner_y, x)


class BlockStep(NamedTuple):
    """One iteration of a BD-HPE method: ã ∈ A^εˣ(x̃), b̃ ∈ B^εʸ(ỹ), and the next iterate (x, y)."""

    x_tilde: Array
    y_tilde: Array
    a_tilde: Array
    b_tilde: Array
    x: Array
    y: Array
    epsilon_x: float = 0.0
    epsilon_y: float = 0.0


class Subproblems(NamedTuple):
    """min f(y) + g(s) subject to Cy + Ds = c, where f is known by its minimiser with C, and g by that with D."""

    y_step: Minimiser
    s_step: Minimiser
    C: Matrix
    D: Matrix
    c: Array
