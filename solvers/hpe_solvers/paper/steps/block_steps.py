"""Section 4: ways to solve one block's subproblem 0 ∈ λ(G + C)(x̃) + x̃ − x within (45) and (46)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.tolerances import ROUNDOFF
from hpe_solvers.paper.operators import validation as given
from hpe_solvers.paper.operators.enlargement import triple
from hpe_solvers.paper.operators.exactly import resolve_sum
from hpe_solvers.paper.operators.forms import BlockOperator, MonotoneOperator
from hpe_solvers.paper.operators.monotone import Composite, is_subdifferential


class Solved(NamedTuple):
    """value ∈ C^ε(point): the triple (x̃, c̃, ε)."""

    point: Array
    value: Array
    epsilon: float = 0.0
    #: The vector that was used in place of G(x̃), if the step has solved x̃ + λ(G_used + c̃) = x.
    G_used: Array | None = None


def forward_backward(T: MonotoneOperator, x: Array, forward: Array, lam: float) -> tuple[Array, Array]:
    """x̃ = (I + λT)⁻¹(x − λ · forward), and the t ∈ T(x̃) that goes with it."""
    return T.resolve(x - lam * forward, lam)


class BlockMethod(ABC):
    #: Whether (46) holds with σ̃ = 0.
    solves_equation = False

    @abstractmethod
    def tolerances(self, C: MonotoneOperator, L: float, lam: float) -> tuple[float, float]:
        """The least σ and σ̃ that guarantee (45) and (46) if G is L-Lipschitz. They are nondecreasing in λ."""

    @abstractmethod
    def __call__(self, block: BlockOperator, x: Array, lam: float) -> Solved: ...


class Tseng(BlockMethod):
    """Proposition 4.3: one resolvent of C, after a forward step on G."""

    def tolerances(self, C: MonotoneOperator, L: float, lam: float) -> tuple[float, float]:
        return lam * L, lam * L

    def __call__(self, block: BlockOperator, x: Array, lam: float) -> Solved:
        G = block.G(block.project(x))
        return Solved(*forward_backward(block.C, x, G, lam), 0.0, G)  # (49)


class Exact(Tseng):
    """Proposition 4.1: the resolvent of G + C. For a constant G that is Tseng's step; else it takes an inner loop."""

    solves_equation = True

    def tolerances(self, C: MonotoneOperator, L: float, lam: float) -> tuple[float, float]:
        return 0.0, 0.0

    def __call__(self, block: BlockOperator, x: Array, lam: float) -> Solved:
        return Solved(*resolve_sum(block, x, lam)) if block.L else super().__call__(block, x, lam)  # (47)


class ProximalGradient(Exact):
    """Proposition 4.2, for a `Composite` C = ∇f + T: the resolvent of G + T, after a forward step on ∇f."""

    def tolerances(self, C: MonotoneOperator, L: float, lam: float) -> tuple[float, float]:
        if not isinstance(C, Composite):
            raise ValueError(
                "The proximal gradient step needs an operator ∇f + T. Give it as Composite(gradient, L, T)."
            )
        return (lam * C.L) ** 0.5, 0.0

    def __call__(self, block: BlockOperator, x: Array, lam: float) -> Solved:
        C = block.C
        assert isinstance(C, Composite)
        # The first block's x can leave Dom T. Its projection is no farther from x̃, so ε still holds.
        gradient = C.gradient(block.project(x))
        x_tilde, t, _, G = super().__call__(block._replace(C=C.T), x - lam * gradient, lam)  # (48)
        moved = x_tilde - x
        return Solved(x_tilde, gradient + t, C.L / 2 * block.inner(moved, moved), G)


class Korpelevich(Tseng):
    """Proposition 4.4, for C = ∂g: two resolvents. Without the values of g, ε is the proof's upper estimate."""

    def tolerances(self, C: MonotoneOperator, L: float, lam: float) -> tuple[float, float]:
        if not is_subdifferential(C):
            raise ValueError("Korpelevich's step needs a Subdifferential or a NormalCone. Tseng's takes any operator.")
        return super().tolerances(C, L, lam)

    def __call__(self, block: BlockOperator, x: Array, lam: float) -> Solved:
        x_tilde, p, _, _ = super().__call__(block, x, lam)  # (50), (52)
        x_plus, c_tilde = forward_backward(block.C, x, block.G(x_tilde), lam)  # (51)
        epsilon = block.inner(p - c_tilde, x_tilde - x_plus)
        if g := getattr(block.C, "value", None):
            at_tilde, at_plus = float(g(x_tilde)), float(g(x_plus))
            rounding = ROUNDOFF * (abs(at_tilde) + abs(at_plus))  # so that cancellation cannot understate ε
            exact = at_tilde - at_plus - block.inner(x_tilde - x_plus, c_tilde) + rounding
            # Rounding can also put a point just outside the domain of g.
            epsilon = min(epsilon, exact) if np.isfinite(exact) else epsilon
        return Solved(x_tilde, c_tilde, max(float(epsilon), 0.0))


class Oracle(BlockMethod):
    """A user-supplied step: `function(block, x, lam)` returns (x̃, c̃, ε) within these tolerances of (45) and (46)."""

    def __init__(
        self,
        function: Callable[[BlockOperator, Array, float], Sequence],
        sigma: float,
        sigma_tilde: float | None = None,
    ) -> None:
        self.function, self.sigma = function, given.fraction("sigma", sigma)
        self.sigma_tilde = self.sigma if sigma_tilde is None else given.fraction("sigma_tilde", sigma_tilde)

    def tolerances(self, C: MonotoneOperator, L: float, lam: float) -> tuple[float, float]:
        return self.sigma, min(self.sigma, self.sigma_tilde)  # (45) implies (46) for σ̃ = σ

    def __call__(self, block: BlockOperator, x: Array, lam: float) -> Solved:
        return Solved(*triple("the oracle's answer", self.function(block, x.copy(), lam), len(x)))
