"""Iterative refinement of a Newton direction against the dual equation itself, and not its Schur complement.

With PSD cones that complement gets so ill-conditioned that its rounding alone leaves a dual residual above μ. The
multipliers of cliques that overlap then disagree by more than their least eigenvalues, and have no completion.
"""

from typing import Any

import cython
from cython.cimports.hpe_solvers.engines.interior.cones.barrier import Barrier
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, add_multiple, copy, fill, item, norm
from cython.cimports.libc.math import INFINITY

# A direction is corrected at most this many times, until its residual is this fraction of the size that is given.
MAX_CORRECTIONS = cython.declare(cython.int, 4)
GOAL = cython.declare(cython.double, 0.003)


class Refinement(Buffers):
    def __init__(self, system: Any) -> None:
        """`system` is a `NewtonSystem`."""
        self.P, self.G, self.kkt, self.cones = system.program.P, system.program.G, system.kkt, list(system.cones)
        self.rhs, self.solution = self.new_doubles(self.kkt.size), self.new_doubles(self.kkt.size)
        self.count, self.change = len(self.cones), self.new_doubles(self.G.n + 2 * self.G.m)
        self.kept = self.new_doubles(self.G.n + 2 * self.G.m)

    def refine(self, direction: Doubles, dual: Doubles, weight: float, size: float) -> cython.int:
        """Correct (Δy, Δs, Δz) towards dual + weight · PΔy − GᵀΔz = 0."""
        n, error = self.G.n, INFINITY
        for k in range(MAX_CORRECTIONS + 1):
            self.P.multiply(direction, self.rhs)
            for j in range(n):
                self.rhs[j] = -dual[j] - weight * self.rhs[j]
            self.G.add_adjoint(direction + n + self.G.m, self.rhs)
            last, error = error, norm(self.rhs, n)
            if k and not error < last:  # the factor is too inexact, and corrections would only spoil the direction
                copy(self.kept, direction, n + 2 * self.G.m)
                break
            if error <= GOAL * size or k == MAX_CORRECTIONS:
                break
            copy(direction, self.kept, n + 2 * self.G.m)
            # A cone's Δs and Δz are affine in the solution, so a correction is their change from those of zero.
            self.kkt.iterate(self.rhs, self.solution, GOAL * max(size, error))
            self._add(1.0, direction)
            fill(self.solution, 0.0, self.kkt.size)
            self._add(-1.0, direction)
        self.has_failed = error > GOAL * size
        return 0

    def _add(self, sign: float, direction: Doubles) -> cython.void:
        n, m = self.G.n, self.G.m
        ds, dz = self.change + n, self.change + n + m
        copy(self.solution, self.change, n)
        self.G.multiply(self.change, ds)
        for i in range(self.count):
            cone = item(self.cones, i)
            first, node = cython.cast(Barrier, cone).first, cython.cast(Barrier, cone).node
            cython.cast(Barrier, cone).recover(self.solution + node, ds + first, dz + first)
        add_multiple(sign, self.change, direction, n + 2 * m)
