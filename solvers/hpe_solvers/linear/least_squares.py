"""The weighted least-squares problem of ADMM's y-step, and three ways to solve it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hpe_solvers.arrays import Array, Matrix, join
from hpe_solvers.linear.composite import Stack
from hpe_solvers.linear.factors import Factoring, best_factoring, sparse_factoring
from hpe_solvers.linear.linear_map import LinearMap
from hpe_solvers.linear.matrices import add, gram
from hpe_solvers.linear.selection import Selection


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
        self.U = Stack([rows.K for rows in self.outer], self.n)

    def is_inner(self, rows: Rows) -> bool:
        return isinstance(rows.K, Selection)

    @property
    @abstractmethod
    def factoring(self) -> Factoring:
        """How the system is factored. Finding out may form the matrix, but does not factor it."""

    @abstractmethod
    def _factor(self) -> None: ...

    @abstractmethod
    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        """The y and ν with Ny + Uᵀν = rhs and Uy − ν/W = target, for the inner normal matrix N."""

    def factor(self, penalties: Sequence[float]) -> None:
        """Multiply the weights of the moving rows by these numbers, and factor."""
        self.multiples = dict.fromkeys(self.problem.rows, 1.0) | dict(
            zip(self.moving, penalties, strict=True)
        )
        self.weights = {rows: multiple * rows.weights for rows, multiple in self.multiples.items()}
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


class NormalEquations(Solver):
    """One equation for each variable: best for tall or banded maps. The Gram matrices are kept."""

    name = "the normal equations"

    def is_inner(self, rows: Rows) -> bool:
        return True

    @cached_property
    def _grams(self) -> dict[Rows, Matrix]:
        return {rows: rows.K.gram(rows.weights) for rows in self.inner if not isinstance(rows.K, Selection)}

    @cached_property
    def factoring(self) -> Factoring:
        parts = [abs(part) for part in (*self._grams.values(), *self.problem.hessians)]
        return best_factoring(add(parts, np.ones(self.n)))

    def _factor(self) -> None:
        grams = [self.multiples[rows] * matrix for rows, matrix in self._grams.items()]
        self._inverse = self.factoring(add([*grams, *self.problem.hessians], self._diagonal()))

    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        return self._inverse(rhs), target


class Woodbury(Solver):
    """One equation for each outer row: best for wide maps. The inner rows must reach every variable."""

    name = "Woodbury's identity"

    def __init__(self, problem: LeastSquares) -> None:
        super().__init__(problem)
        self.weights = {rows: rows.weights for rows in problem.rows}

    @cached_property
    def _kept(self) -> list[Matrix]:
        """A diagonal N, and UN⁻¹Uᵀ for it."""
        diagonal = self._diagonal()
        return [diagonal, gram(self.U.matrix().T, 1 / diagonal)]

    @cached_property
    def factoring(self) -> Factoring:
        if not sp.issparse(self._kept[1]):
            return best_factoring(self._kept[1])
        # An entry that cancels for one diagonal need not for the next.
        return best_factoring(gram(abs(self.U.matrix()).T, np.ones(self.n)))

    def _factor(self) -> None:
        self._N = self._diagonal()
        ratios = self._kept[0] / self._N
        if np.ptp(ratios) > 1e-13 * ratios[0]:
            del self._kept
            ratios = np.ones(1)
        self._inverse = self.factoring(add([ratios[0] * self._kept[1]], self.slack))

    def _solve(self, rhs: Array, target: Array) -> tuple[Array, Array]:
        free = rhs / self._N
        nu = self._inverse(self.U.apply(free) - target)
        return free - self.U.adjoint(nu) / self._N, nu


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
