"""FISTA: the step of Proposition 4.2, taken from a point that momentum has carried ahead."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from hpe_solvers.arrays import Array
from hpe_solvers.methods.block_steps import forward_backward
from hpe_solvers.monotone.forms import Operator

# A step that adapts aims at this share of the longest that φ has just allowed, and grows by this factor at most.
SHARE, GROWTH = 0.6, 1.5
# Where φ is flat the step stops growing here, before it drowns the iterate in rounding.
LONGEST = 1e6


class Smooth(Protocol):
    """min φ(y) + h(y) with B = ∂h, where φ depends on an affine image of y that is costly to form."""

    @property
    def B(self) -> Operator: ...

    def image(self, y: Array) -> Array: ...

    def gradient(self, u: Array) -> Array:
        """∇φ at the point whose image is u."""

    def bend(self, u: Array, v: Array) -> float:
        """⟨∇φ(y) − ∇φ(z), y − z⟩ for the points with these images."""

    def inner(self, y: Array, z: Array) -> float: ...


class FistaState(NamedTuple):
    """The iterate y and the point z ahead of it, each with its image, and then Nesterov's t and the step."""

    y: Array
    image_y: Array
    z: Array
    image_z: Array
    t: float
    lam: float


@dataclass(frozen=True)
class Fista:
    """`safe` is at most 1/L. A method that `adapts` takes longer steps where φ bends less, and restarts."""

    safe: float
    adapts: bool

    def step(self, problem: Smooth, state: FistaState) -> FistaState:
        last, last_image, z, image_z, t, lam = state
        gradient = problem.gradient(image_z)
        while True:
            y, _ = forward_backward(problem.B, z, gradient, lam)  # (48)
            image, moved = problem.image(y), y - z
            if not self.adapts:
                break
            length, bend = problem.inner(moved, moved), problem.bend(image, image_z)
            if not lam * bend > length or lam <= self.safe:
                lam = max(lam, min(GROWTH * lam, SHARE * length / bend if bend > 0 else LONGEST, LONGEST))
                break
            lam = max(SHARE * length / bend, self.safe)
        progress = y - last
        if self.adapts and problem.inner(moved, progress) < 0:  # the momentum points uphill
            t = 1.0
        next_t = (1 + (1 + 4 * t * t) ** 0.5) / 2
        beta = (t - 1) / next_t
        return FistaState(y, image, y + beta * progress, image + beta * (image - last_image), next_t, lam)
