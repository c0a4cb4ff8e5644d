"""ADMM's y-step without a factorisation."""

from functools import cached_property

import numpy as np

from hpe_solvers.arrays import Array, Matrix
from hpe_solvers.linear.factors import Factoring, Solve
from hpe_solvers.linear.least_squares import LeastSquares, Rows, Solver

# A solve starts from the last answer and cuts its residual by this factor, so errors shrink as ADMM's steps do.
REDUCTION = 1e-3
# A solve takes about this many steps, and never more than that many.
USUAL_STEPS, MOST_STEPS = 20, 500


class ConjugateGradients(Solver):
    """The normal equations by products alone, with their diagonal as preconditioner."""

    name = "the normal equations"

    def __init__(self, problem: LeastSquares) -> None:
        super().__init__(problem)
        self._y = np.zeros(self.n)

    def is_inner(self, rows: Rows) -> bool:
        return True

    @cached_property
    def factoring(self) -> Factoring:
        solve_cost = 2 * USUAL_STEPS * sum(rows.K.cost for rows in self.inner)
        return Factoring("conjugate gradients", 0.0, solve_cost, 0.0, self._descent)

    def _factor(self) -> None:
        squares = sum(rows.K.squared.adjoint(self.weights[rows]) for rows in self.inner)
        self._inverse = self._descent(squares + sum(part.diagonal() for part in self.problem.hessians))

    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        self._y = self._y + self._inverse(rhs - self._product(self._y))
        return self._y, target

    def _product(self, y: Array) -> Array:
        image = sum((part @ y for part in self.problem.hessians), np.zeros(self.n))
        return sum((rows.K.adjoint(self.weights[rows] * rows.K.apply(y)) for rows in self.inner), image)

    def _descent(self, diagonal: Matrix) -> Solve:
        def solve(residual: Array) -> Array:
            y, direction = np.zeros(self.n), residual / diagonal
            size = first = residual @ direction
            for _ in range(MOST_STEPS):
                image = self._product(direction)
                if not (bend := direction @ image) > 0:
                    break
                y, residual = y + size / bend * direction, residual - size / bend * image
                scaled = residual / diagonal
                size, last = residual @ scaled, size
                if size <= REDUCTION**2 * first:
                    break
                direction = scaled + size / last * direction
            return y

        return solve
