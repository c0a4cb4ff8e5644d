"""The choice of a solver for a least-squares problem, from its structure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linear.costs import SPARSE
from hpe_solvers.linear.factors import FACTORINGS, ORDERING, SOLVES, dense_factoring
from hpe_solvers.linear.least_squares import Augmented, LeastSquares, NormalEquations, Solver, Woodbury
from hpe_solvers.linear.matrices import gram_cost
from hpe_solvers.linear.selection import Selection

# A further candidate is priced only if it might cost less than this share of the best so far.
WORTH_PRICING = 0.5


@dataclass(frozen=True)
class Plan:
    """A solver that has not factored yet, with the prices of forming its matrix and of a solve's products."""

    solver: Solver
    forming: float
    products: float

    @property
    def cost(self) -> float:
        """The price of a typical run."""
        return self.forming + SOLVES * self.products + self.solver.factoring.cost

    @property
    def factor_cost(self) -> float:
        return self.forming + self.solver.factoring.factor_cost

    @property
    def solve_cost(self) -> float:
        return self.products + self.solver.factoring.solve_cost

    def __str__(self) -> str:
        return f"{self.solver.factoring.name} on {self.solver.name}"


def plan(problem: LeastSquares, budget: float = np.inf) -> Plan | None:
    """The cheapest solver, or None if each costs more than the budget.

    Pricing a sparse factorisation takes the matrix, so candidates are tried in the order of a price
    that they cannot beat, and one that cannot win is never formed.
    """
    best = None
    for least, candidate in sorted(_candidates(problem), key=lambda pair: pair[0]):
        if least < budget * (WORTH_PRICING if best else 1) and candidate.cost < budget:
            best, budget = candidate, candidate.cost
    return best


def _candidates(problem: LeastSquares) -> Iterator[tuple[float, Plan]]:
    """Each plan that fits the problem, after the least that it can cost."""

    def priced(solver: Solver, forming: float, products: float, longest: float) -> tuple[float, Plan]:
        # A row with k nonzeros puts a dense k × k block into the Gram matrix, whatever the order.
        least = forming + SOLVES * products + dense_factoring(int(longest)).cost
        return least, Plan(solver, forming, products)

    maps = [rows.K for rows in problem.rows if not isinstance(rows.K, Selection)]
    moving = [rows.K for rows in problem.rows if rows.K in maps and rows.target is None]
    longest_row = max((K.counts[0].max() for K in maps), default=0)
    yield priced(NormalEquations(problem), sum(K.gram_cost for K in maps), 2 * sum(K.cost for K in moving), longest_row)
    if not (maps and len(problem.slope)):
        return
    columns = np.sum([K.counts[1] for K in maps], axis=0)
    if not problem.hessians:
        forming = gram_cost(columns, sum(K.shape[0] for K in maps))
        yield priced(Woodbury(problem), forming, 2 * sum(K.cost for K in maps), columns.max())
    nonzeros = columns.sum() + sum(part.nnz if sp.issparse(part) else part.size for part in problem.hessians)
    yield nonzeros * (FACTORINGS * ORDERING + 2 * SOLVES * SPARSE), Plan(Augmented(problem), 0.0, 0.0)
