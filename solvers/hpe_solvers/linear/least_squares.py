"""The weighted least-squares problem of ADMM's y-step, and three ways to solve it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from hpe_solvers.arrays import Array, Matrix, join
from hpe_solvers.linear.composite import Stack
from hpe_solvers.linear.factors import Factoring, best_factoring, dense_factoring, sparse_factoring
from hpe_solvers.linear.linear_map import LinearMap
from hpe_solvers.linear.matrices import add, gram
from hpe_solvers.linear.selection import Selection

# Ratios of weights that differ by no more than this are one ratio, up to rounding.
PROPORTIONAL = 1e-14


@dataclass(frozen=True, eq=False)
class Rows:
    """Σᵣ weightsᵣ (Ky − target)ᵣ²/2. Rows without a target get a new one at each solve."""

    K: LinearMap
    weights: Array
    target: Array | None = None


@dataclass(frozen=True)
class LeastSquares:
    """Minimise ⟨slope, y⟩ + Σ ⟨y, Hy⟩/2 over the `hessians` + Σ `rows`."""

    slope: Array
    hessians: Sequence[Matrix]
    rows: Sequence[Rows]


class Solver(ABC):
    """Factors a `LeastSquares` once, and solves it for many targets.

    The inner rows enter the normal matrix. The outer rows U stay outside it, and get a multiplier
    ν = W(Uy − target): that is stable for huge weights, and gives Uy without another product.
    """

    name: str

    def __init__(self, problem: LeastSquares) -> None:
        self.problem, self.n = problem, len(problem.slope)
        self.inner = [rows for rows in problem.rows if self.is_inner(rows)]
        self.outer = [rows for rows in problem.rows if not self.is_inner(rows)]
        self.moving = [rows for rows in problem.rows if rows.target is None]
        self.weights = {rows: rows.weights for rows in problem.rows}
        self.U = Stack([rows.K for rows in self.outer], self.n)

    def is_inner(self, rows: Rows) -> bool:
        return isinstance(rows.K, Selection)

    @cached_property
    @abstractmethod
    def factoring(self) -> Factoring:
        """How the system is factored. Finding out forms the matrix, but does not factor it."""

    @abstractmethod
    def _factor(self) -> None: ...

    @abstractmethod
    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        """The y and ν with Ny + Uᵀν = rhs and Uy − ν/W = target, for the inner normal matrix N."""

    def factor(self, weights: Sequence[Array]) -> None:
        """Factor, with these weights for the moving rows."""
        self.weights.update(zip(self.moving, weights, strict=True))
        self.slack = 1 / join([self.weights[rows] for rows in self.outer])
        self._factor()

    def solve(self, targets: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The minimiser y, and Ky for each of the moving rows."""
        given, rhs = dict(zip(self.moving, targets, strict=True)), self._fixed_rhs
        for rows in self.inner:
            if rows.target is None:
                rhs = rhs + rows.K.adjoint(self.weights[rows] * given[rows])
        target = join([given[rows] if rows.target is None else rows.target for rows in self.outer])
        y, nu = self._solve(rhs, target)
        Uy = target + self.slack * nu
        known = {rows: Uy[span] for rows, span in zip(self.outer, self.U.spans, strict=True)}
        return y, [known[rows] if rows in known else rows.K.apply(y) for rows in self.moving]

    @cached_property
    def _fixed_rhs(self) -> Array:
        pulls = (rows.K.adjoint(rows.weights * rows.target) for rows in self.inner if rows.target is not None)
        return sum(pulls, -self.problem.slope)

    def _diagonal(self) -> Array:
        """What the selections give the normal matrix."""
        selections = (rows for rows in self.inner if isinstance(rows.K, Selection))
        return sum((rows.K.squared.adjoint(self.weights[rows]) for rows in selections), np.zeros(self.n))


class Gram:
    """A weighted Gram matrix, formed anew only if the weights have changed by more than a common factor."""

    def __init__(self, form: Callable[[Array], Matrix]) -> None:
        self.form = form
        self.kept: tuple[Array, Matrix] | None = None

    def __call__(self, weights: Array) -> Matrix:
        if self.kept:
            ratios = weights / self.kept[0]
            if np.ptp(ratios) <= PROPORTIONAL * ratios[0]:
                return self.kept[1] if ratios[0] == 1 else ratios[0] * self.kept[1]
        self.kept = weights, self.form(weights)
        return self.kept[1]


class NormalEquations(Solver):
    """One equation for each variable: best for tall or banded maps."""

    name = "the normal equations"

    def __init__(self, problem: LeastSquares) -> None:
        super().__init__(problem)
        self.grams = {rows: Gram(rows.K.gram) for rows in self.inner if not isinstance(rows.K, Selection)}

    def is_inner(self, rows: Rows) -> bool:
        return True

    def _parts(self) -> list[Matrix]:
        return [*(form(self.weights[rows]) for rows, form in self.grams.items()), *self.problem.hessians]

    @cached_property
    def factoring(self) -> Factoring:
        parts = self._parts()
        if not all(map(sp.issparse, parts)):
            return dense_factoring(self.n)
        return best_factoring(add([abs(part) for part in parts], np.ones(self.n)))

    def _factor(self) -> None:
        self._inverse = self.factoring(add(self._parts(), self._diagonal()))

    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        return self._inverse(rhs), target


class Woodbury(Solver):
    """One equation for each outer row: best for wide maps. The inner rows must reach every variable."""

    name = "Woodbury's identity"

    @cached_property
    def _gram(self) -> Gram:
        return Gram(partial(gram, self.U.matrix().T))

    @cached_property
    def factoring(self) -> Factoring:
        return best_factoring(self._gram(1 / self._diagonal()))

    def _factor(self) -> None:
        self._inverse_N = 1 / self._diagonal()
        self._inverse = self.factoring(add([self._gram(self._inverse_N)], self.slack))

    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        nu = self._inverse(self.U.apply(rhs * self._inverse_N) - target)
        return (rhs - self.U.adjoint(nu)) * self._inverse_N, nu


class Augmented(Solver):
    """One equation for each variable and each outer row: best where both Gram matrices fill in."""

    name = "the augmented system"

    @cached_property
    def _off_diagonal(self) -> Matrix:
        U = sp.csr_array(self.U.matrix())
        hessian = add([sp.csr_array(part) for part in self.problem.hessians], np.zeros(self.n))
        return sp.block_array([[hessian, U.T], [U, None]], format="csr")

    @cached_property
    def factoring(self) -> Factoring:
        return sparse_factoring(add([abs(self._off_diagonal)], np.ones(sum(self.U.shape))))

    def _factor(self) -> None:
        self._inverse = self.factoring(add([self._off_diagonal], join([self._diagonal(), -self.slack])))

    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        solution = self._inverse(join([rhs, target]))
        return solution[: self.n], solution[self.n :]
