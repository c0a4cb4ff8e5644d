"""The choice of a solver for a least-squares problem, from its structure."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.costs import CALLS
from hpe_solvers.linalg.factorisations.factorisation import DENSE_BYTES, FACTORINGS, FILL_BYTES, SOLVES, SPARSE_BYTES
from hpe_solvers.linalg.factorisations.ldl import least_ldl_cost
from hpe_solvers.linalg.factorisations.selection import dense_factoring
from hpe_solvers.linalg.least_squares.iterative import ConjugateGradients
from hpe_solvers.linalg.least_squares.problem import LeastSquares, Solver
from hpe_solvers.linalg.least_squares.systems import Augmented, NormalEquations, Woodbury
from hpe_solvers.linalg.least_squares.transforms import Cosines, SharedBlock, Toeplitz
from hpe_solvers.linalg.maps.dense import Dense
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.maps.selection import Selection
from hpe_solvers.linalg.maps.sparse import Sparse
from hpe_solvers.linalg.matrices import gram_cost
from hpe_solvers.linalg.memory import fits


@dataclass(frozen=True)
class LeastSquaresPlan:
    """A solver, not yet factored, with the estimated costs of assembling its matrix and of a solve's products."""

    solver: Solver
    assembly_cost: float
    products: float
    #: How often a typical solve assembles the matrix.
    assemblies: int = 1

    @property
    def cost(self) -> float:
        """The estimated total cost over a typical solve."""
        return self.assemblies * self.assembly_cost + SOLVES * self.products + self.solver.factoring.cost

    @property
    def factor_cost(self) -> float:
        """The estimated cost of refactoring after the weights of individual rows have changed."""
        return self.assembly_cost * (self.assemblies > 1) + self.solver.factoring.factor_cost

    @property
    def solve_cost(self) -> float:
        return self.products + self.solver.factoring.solve_cost

    def __str__(self) -> str:
        return f"{self.solver.factoring.name} on {self.solver.name}"


def plan(problem: LeastSquares, budget: float = np.inf) -> LeastSquaresPlan | None:
    """The cheapest direct solver, or None if each costs more than the budget or does not fit in memory.

    Estimating the cost of a sparse factorisation requires its matrix. So candidates are tried in the order of a lower
    bound on their cost, and the matrix of one that cannot be the cheapest, or does not fit, is never formed.
    """
    best, margin = None, 1
    for found in sorted(_candidates(problem), key=lambda found: found.lower_bound):
        # A further candidate must be able to save more than it costs to form its matrix.
        if margin * found.lower_bound >= (budget - 2 * CALLS if best else budget) or not fits(found.memory):
            continue
        candidate = LeastSquaresPlan(found.kind(problem), found.assembly_cost, found.products, found.assemblies)
        candidate.solver.budget = budget - found.assemblies * found.assembly_cost - SOLVES * found.products
        if (cost := candidate.cost) < budget and fits(candidate.solver.factoring.memory):
            best, budget = candidate, cost
        elif best is None:
            margin = 2  # its factor has filled in, so the others' are likely to be well above their bounds too
    return best


def structured_plan(problem: LeastSquares, budget: float = np.inf) -> LeastSquaresPlan | None:
    """The solver that uses a symmetry of the problem, if there is one within the budget."""
    for kind in (Cosines, Toeplitz, SharedBlock):
        if (solver := kind(problem)).applies() and fits(solver.factoring.memory):
            found = LeastSquaresPlan(solver, 0.0, _products(problem))
            return found if found.cost < budget else None
    return None


def iterative_plan(problem: LeastSquares) -> LeastSquaresPlan:
    """The plan for conjugate gradients, which needs almost no memory."""
    return LeastSquaresPlan(ConjugateGradients(problem), 0.0, _products(problem))


def _products(problem: LeastSquares) -> float:
    return 2 * sum(rows.K.cost for rows in problem.rows if rows.target is None and not isinstance(rows.K, Selection))


class _Candidate(NamedTuple):
    """A plan that is not made yet, with a lower bound on its cost and the bytes needed to form its matrix."""

    lower_bound: float
    memory: float
    kind: type[Solver]
    assembly_cost: float
    products: float
    assemblies: int


def _candidates(problem: LeastSquares) -> Iterator[_Candidate]:
    def of_gram(
        kind: type[Solver], counts: Array, order: int, assembly: float, products: float, varies: bool
    ) -> _Candidate:
        # A row with k nonzeros puts a dense k × k block into the Gram matrix, whatever the order.
        longest = max([int(counts.max(initial=0)), *(len(H) for H in problem.hessians if not isinstance(H, Csr))])
        entries, assemblies = min(float(counts @ counts), 2 * longest * order, order**2), FACTORINGS if varies else 1
        factoring = max(dense_factoring(longest).cost, min(least_ldl_cost(order, entries), dense_factoring(order).cost))
        memory = min(SPARSE_BYTES * entries, DENSE_BYTES * order**2) + explicit_bytes
        return _Candidate(
            assemblies * assembly + SOLVES * products + factoring, memory, kind, assembly, products, assemblies
        )

    mapped = [rows for rows in problem.rows if not isinstance(rows.K, Selection)]
    maps, n = [rows.K for rows in mapped], len(problem.slope)
    counts = join([K.counts[0] for K in maps])
    explicit_bytes = sum([FILL_BYTES * K.counts[0].sum() for K in maps if not isinstance(K, Dense | Sparse)])
    varies = not all(rows.fixed_ratios for rows in mapped)
    normal = of_gram(NormalEquations, counts, n, sum([K.gram_cost for K in maps]), _products(problem), varies)
    yield normal
    if not (maps and n) or normal.lower_bound + dense_factoring(n).cost < CALLS:
        return
    columns, m = reduce(np.add, [K.counts[1] for K in maps]), len(counts)
    if not problem.hessians:
        varies = not all(rows.fixed_ratios for rows in problem.rows if rows not in mapped)
        yield of_gram(Woodbury, columns, m, gram_cost(columns, m), 2 * sum([K.cost for K in maps]), varies)
    # If no row is longer than the mean column, or the reverse, the ordering would lead to one of the Gram matrices.
    if m and (counts.max() * n <= counts.sum() or (not problem.hessians and columns.max() * m <= counts.sum())):
        return
    nonzeros = columns.sum() + sum([H.nnz if isinstance(H, Csr) else H.size for H in problem.hessians])
    lower_bound = least_ldl_cost(n + m, 2 * nonzeros)  # with the fill that is to be expected
    yield _Candidate(lower_bound, 2 * SPARSE_BYTES * nonzeros, Augmented, 0.0, 0.0, 1)
