"""Inner solvers for the subproblems that the paper assumes to be solved exactly. They run to machine precision."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from hpe_solvers.linalg.arrays import Array, Matrix, norm
from hpe_solvers.linalg.matrices import add
from hpe_solvers.linalg.tolerances import REORDERING
from hpe_solvers.paper.operators.enlargement import length
from hpe_solvers.paper.operators.forms import BlockOperator, MonotoneOperator

# An inner iteration stops once its residual, relative to the terms that make it up, is this small.
EXACT = 1e-15
# If the residual has not decreased for this many steps, it need only be as small as the rounding of a long sum.
STALL = 20
# The limit on inner steps, which is enough for a condition number of some thousands.
MAX_STEPS = 200_000
# The σ of (8) for the inner steps of Tseng's method.
INNER_SIGMA = 0.7
# A singular system is regularised by this fraction of its diagonal. Iterative refinement then removes the bias.
SHIFT = 1e-11


class InnerTermination:
    """The termination criterion of an inner iteration: its residual is at the level of rounding errors."""

    def __init__(self, subject: str, remedy: str) -> None:
        self.failure = f"{subject} could not be computed to machine precision. {remedy}"
        self.least, self.steps, self.idle = np.inf, 0, 0

    def is_done(self, error: float, size: float) -> bool:
        self.steps += 1
        self.least, self.idle = (error, 0) if error < self.least else (self.least, self.idle + 1)
        if self.steps > MAX_STEPS or not np.isfinite(error):
            raise ValueError(self.failure)
        return error <= size * (REORDERING if self.idle >= STALL else EXACT)


def resolve_sum(block: BlockOperator, v: Array, lam: float) -> tuple[Array, Array]:
    """The z = [I + λ(G + C)]⁻¹v, and the c ∈ C(z) with z + λ(G(z) + c) = v.

    This is Tseng's method with backtracking on the strongly monotone G + (C + (· − v)/λ). G need only be continuous.
    """
    termination = InnerTermination(
        "The resolvent of G + C", "Check that G is monotone and finite, or use an inexact step."
    )
    size, u, t = partial(length, inner=block.inner), block.project(v), lam
    while True:
        G_u, mixed = block.G(u), lam / (lam + t)
        z, c = block.C.resolve(mixed * (u - t * G_u) + (1 - mixed) * v, mixed * t)
        G_z = block.G(z)
        # The rounding error in c is that of z divided by the inner step size.
        if termination.is_done(size(z + lam * (G_z + c) - v), size(v) + size(z) / (1 - mixed) + lam * size(G_z)):
            return z, (v - z) / lam - G_z
        if t * size(G_z - G_u) > INNER_SIGMA * size(z - u):
            t /= 2
        else:
            u = block.project(z - t * (G_z - G_u))


def minimise(T: MonotoneOperator, gradient: Callable[[Array], Array], L: float, start: Array) -> Array:
    """A zero of ∇q + T, for a subdifferential T and an L-smooth convex q: FISTA with gradient restarts."""
    termination = InnerTermination(
        "The solution of an ADMM subproblem",
        "Check conditions C.2 and C.3, or give f and g as functions that solve it.",
    )
    last, ahead, run, offset = start, start, 0, norm(gradient(np.zeros(len(start)))) / L
    while True:
        point, _ = T.resolve(ahead - gradient(ahead) / L, 1 / L)
        if termination.is_done(norm(point - ahead), norm(point) + offset):
            return point
        run = 0 if (ahead - point) @ (point - last) > 0 else run + 1
        last, ahead = point, point + run / (run + 3) * (point - last)


def linear_solver(matrix: Matrix, shift: Array | None = None) -> Callable[[Array], Array]:
    """A solver by LU factorisation and iterative refinement. matrix + SHIFT · diag(shift) must be nonsingular."""
    shifted = matrix if shift is None else add([matrix], SHIFT * shift)
    inverse = splu(sp.csc_array(shifted)).solve if sp.issparse(shifted) else partial(lu_solve, lu_factor(shifted))

    def solve(rhs: Array) -> Array:
        solution, last = inverse(rhs), np.inf
        while norm(residual := rhs - matrix @ solution) < last / 2:
            solution, last = solution + inverse(residual), norm(residual)
        return solution

    return solve


def semidefinite_solver(matrix: Matrix) -> Callable[[Array], Array]:
    """Gives one solution of a positive semidefinite system, which may be singular."""
    diagonal = matrix.diagonal()
    return linear_solver(matrix, np.where(diagonal > 0, diagonal, 1.0))
