"""Newton's step, in which the rows that fix an unknown are eliminated."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.engines.newton.conditions import Conditions
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    add_multiple,
    copied,
    doubles,
    empty,
    fill,
    store,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch

from hpe_solvers.linalg.arrays import Array


class StepEquations(Buffers):
    """(∇²q + δI) dy + Kᵀdx = r and (I − J)(K dy − δ · metric · dx) − J dx = s, in the variables of the `Conditions`.

    The `slopes` are J's diagonal. `fixing` has the coefficients of the rows that fix an unknown, with zeros for the
    others, and `squares` has their squares by column. A subclass solves for the other unknowns, as in `reduced.py`.
    """

    def __init__(self, conditions: Conditions, delta: float, slopes: Any = None) -> None:
        n, m, self.conditions, self.delta = conditions.n, conditions.m, conditions, delta
        self.fixing, self.squares = self.new_doubles(m), self.new_doubles(n)
        self.slopes = self.new_doubles(m) if slopes is None else self.keep(slopes, m)
        if slopes is not None:
            self.find_fixed()

    def find_fixed(self) -> cython.void:
        fill(self.squares, 0.0, self.conditions.n)
        self.fixed = self.fixers = 0
        for i in range(self.conditions.m):
            self.fixing[i] = self.conditions._factors[i] if self.slopes[i] == 0 else 0.0
            if self.fixing[i]:
                j = self.conditions._reads[i]
                self.fixed, self.fixers = self.fixed + (self.squares[j] == 0), self.fixers + 1
                self.squares[j] += self.fixing[i] ** 2

    def unfixed(self) -> tuple[Array, Array]:
        """The numbers of the free unknowns, and for each row whether it fixes none."""
        return np.flatnonzero(copied(self.squares, self.conditions.n) == 0), copied(self.fixing, self.conditions.m) == 0

    def solve_step(self, r: Doubles, s: Doubles, dy: Doubles, dx: Doubles, work: Scratch) -> cython.int:
        """For the right sides r − Kᵀs and s, which spares two products. False if it has failed.

        The rows that fix an unknown are met exactly, and share what stationarity lacks.
        """
        n, m, depth, read, delta = self.conditions.n, self.conditions.m, work.depth, self.conditions._reads, self.delta
        b, c, moved, free = work.zeros(n), work.take(m), work.zeros(m), work.zeros(n)
        fill(dy, 0.0, n)
        for i in range(m if self.fixed else 0):
            if self.fixing[i]:
                dy[read[i]] += self.fixing[i] * s[i] / self.squares[read[i]]
        if self.fixed:
            self.conditions.multiply(dy, moved, work)
            self.conditions.add_gradient(dy, True, b, work)
        for j in range(n):
            b[j] = r[j] - b[j] - delta * dy[j]
        for i in range(m):
            c[i] = (1 - delta * self.conditions._metric[i]) * s[i] - moved[i]
        is_solved = self.solve_reduced(b, c, free, dx, work)
        add_multiple(1.0, free, dy, n)
        for i in range(m):
            if self.fixing[i] and self.fixers > self.fixed:  # rows that fix one unknown may disagree
                dx[i] += (moved[i] - s[i]) / delta
        if self.fixed and is_solved:
            for j in range(n):
                b[j] = delta * dy[j] - r[j]
            self.conditions.add_adjoint(dx, b, work)
            self.conditions.add_gradient(dy, True, b, work)
            for i in range(m):
                if self.fixing[i]:
                    dx[i] -= self.fixing[i] * (b[read[i]] / self.squares[read[i]])
        add_multiple(-1.0, s, dx, m)
        work.release(depth)
        return is_solved

    def solve_reduced(self, b: Doubles, c: Doubles, dy: Doubles, xi: Doubles, work: Scratch) -> cython.int:
        """Write ξ and the free entries of dy, whose others are zero."""
        with cython.gil:
            return self._solve_by_python(b, c, dy, xi)

    def _solve_by_python(self, b: Doubles, c: Doubles, dy: Doubles, xi: Doubles) -> cython.int:
        n, m, whole = self.conditions.n, self.conditions.m, np.zeros(self.conditions.n)
        try:
            whole[self.free], forces = self._solver(copied(b, n)[self.free], copied(c, m))
        except np.linalg.LinAlgError:
            return False
        store(whole, dy, n)
        store(forces, xi, m)
        return True

    def step(self, r: Any, s: Any) -> tuple[Array, Array]:
        n, m, kept = self.conditions.n, self.conditions.m, Buffers()
        dy, dx = empty(n), empty(m)
        if not self.solve_step(
            kept.keep(r + self.conditions.adjoint(s), n), kept.keep(s, m), doubles(dy, n), doubles(dx, m), Scratch()
        ):
            raise np.linalg.LinAlgError("The Newton system is not positive definite.")
        return dy, dx
