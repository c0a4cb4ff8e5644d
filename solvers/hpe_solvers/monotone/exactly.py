"""Subproblems that the paper takes as solved exactly, solved here until only rounding is left."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from hpe_solvers.arrays import Array, Matrix, norm
from hpe_solvers.linear.matrices import add
from hpe_solvers.monotone.enlargement import length
from hpe_solvers.monotone.forms import Block, Operator

# An inner iteration is done once its error is this share of its summands …
EXACT = 1e-15
# … or this share, if it has made no progress for so many steps.
NEARLY_EXACT, STALL = 1e-12, 20
# Enough for a condition number of some thousands.
MOST_STEPS = 200_000
# The relative error (8) that the inner steps of Tseng's method keep to.
INNER_SIGMA = 0.7
# This share of the diagonal makes a singular system regular, and refinement takes its effect out again.
SHIFT, MOST_REFINEMENTS = 1e-11, 30


class Progress:
    """Says when an inner iteration has reached rounding."""

    def __init__(self, subject: str, remedy: str) -> None:
        self.failure = f"{subject} was not solved to rounding. {remedy}"
        self.least, self.steps, self.idle = np.inf, 0, 0

    def is_done(self, error: float, size: float) -> bool:
        self.steps += 1
        self.least, self.idle = (error, 0) if error < self.least else (self.least, self.idle + 1)
        if self.steps > MOST_STEPS or not np.isfinite(error):
            raise ValueError(self.failure)
        return error <= size * (NEARLY_EXACT if self.idle >= STALL else EXACT)


def resolve_sum(block: Block, v: Array, lam: float) -> tuple[Array, Array]:
    """The z = [I + λ(G + C)]⁻¹v, and the c ∈ C(z) with z + λ(G(z) + c) = v.

    This is Tseng's method with backtracking on the strongly monotone G + (C + (· − v)/λ). G need only be continuous.
    """
    assert block.G is not None
    progress = Progress("The resolvent of G + C", "Check that G is monotone and finite, or use an inexact step.")
    size, u, t = partial(length, inner=block.inner), block.onto(v), lam
    while True:
        G_u, mixed = block.G(u), lam / (lam + t)
        z, c = block.C.resolve(mixed * (u - t * G_u) + (1 - mixed) * v, mixed * t)
        G_z = block.G(z)
        # c is known to the rounding of z over the inner step, and no better.
        if progress.is_done(size(z + lam * (G_z + c) - v), size(v) + size(z) / (1 - mixed) + lam * size(G_z)):
            return z, (v - z) / lam - G_z
        if t * size(G_z - G_u) > INNER_SIGMA * size(z - u):
            t /= 2
        else:
            u = block.onto(z - t * (G_z - G_u))


def minimise(T: Operator, gradient: Callable[[Array], Array], L: float, start: Array) -> Array:
    """A zero of ∇q + T, for a subdifferential T and an L-smooth convex q: proximal gradient steps with momentum."""
    progress = Progress(
        "A subproblem of ADMM", "Check conditions C.2 and C.3, or give f and g as functions that solve it."
    )
    last, ahead, run, pull = start, start, 0, norm(gradient(np.zeros(len(start)))) / L
    while True:
        point, _ = T.resolve(ahead - gradient(ahead) / L, 1 / L)
        if progress.is_done(norm(point - ahead), norm(point) + pull):
            return point
        run = 0 if (ahead - point) @ (point - last) > 0 else run + 1
        last, ahead = point, point + run / (run + 3) * (point - last)


def linear_solver(matrix: Matrix, shift: Array | None = None) -> Callable[[Array], Array]:
    """Solves a square system by LU and refinement. With SHIFT · `shift` on its diagonal the matrix must be regular."""
    shifted = matrix if shift is None else add([matrix], SHIFT * shift)
    inverse = splu(sp.csc_array(shifted)).solve if sp.issparse(shifted) else partial(lu_solve, lu_factor(shifted))

    def solve(rhs: Array) -> Array:
        solution, last = inverse(rhs), np.inf
        for _ in range(MOST_REFINEMENTS):
            residual = rhs - matrix @ solution
            if not norm(residual) < last / 2:
                break
            solution, last = solution + inverse(residual), norm(residual)
        return solution

    return solve


def semidefinite_solver(matrix: Matrix) -> Callable[[Array], Array]:
    """Gives one solution of a positive semidefinite system, which may be singular."""
    diagonal = matrix.diagonal()
    return linear_solver(matrix, np.where(diagonal > 0, diagonal, 1.0))
