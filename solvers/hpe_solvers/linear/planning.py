"""The choice of a solver for a least-squares problem, from its structure."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linear.costs import SPARSE
from hpe_solvers.linear.factors import FACTORINGS, ORDERING, SOLVES, dense_factoring
from hpe_solvers.linear.least_squares import Augmented, LeastSquares, NormalEquations, Solver, Woodbury
from hpe_solvers.linear.matrices import gram_cost
from hpe_solvers.linear.selection import Selection


@dataclass(frozen=True)
class Plan:
    """A solver that has not factored yet, and the price of set-up and solves over a typical run."""

    solver: Solver
    cost: float

    def __str__(self) -> str:
        return f"{self.solver.factoring.name} on {self.solver.name}"


def plan(problem: LeastSquares, budget: float = np.inf) -> Plan | None:
    """The cheapest solver, or None if each costs more than the budget.

    Pricing a sparse factorisation takes the matrix, so candidates are tried in the order of a price
    that they cannot beat, and one that cannot win is never formed.
    """
    n = len(problem.slope)
    maps = [rows for rows in problem.rows if not isinstance(rows.K, Selection)]
    products = SOLVES * 2 * sum(rows.K.cost for rows in maps)
    moving_products = SOLVES * 2 * sum(rows.K.cost for rows in maps if rows.target is None)
    nonzeros = sum(float(rows.K.counts[0].sum()) for rows in maps)
    nonzeros += sum(part.nnz if sp.issparse(part) else part.size for part in problem.hessians)

    # Each candidate: the solver, its price besides the factorisation, and the least price of that.
    candidates: list[tuple[Solver, float, float]] = [
        (
            NormalEquations(problem),
            sum(rows.K.gram_cost for rows in maps) + moving_products,
            _clique_cost([rows.K.counts[0].max(initial=0) for rows in maps]),
        )
    ]
    if maps and not problem.hessians:
        k, column_counts = (
            sum(rows.K.shape[0] for rows in maps),
            np.sum([r.K.counts[1] for r in maps], axis=0),
        )
        candidates.append(
            (Woodbury(problem), gram_cost(column_counts, k) + products, _clique_cost([column_counts.max()]))
        )
    if maps and n > 0:
        candidates.append((Augmented(problem), 0.0, nonzeros * (FACTORINGS * ORDERING + 2 * SOLVES * SPARSE)))

    best = None
    for solver, besides, least in sorted(candidates, key=lambda candidate: candidate[1] + candidate[2]):
        if besides + least < budget and (cost := besides + solver.factoring.cost) < budget:
            best, budget = Plan(solver, cost), cost
    return best


def _clique_cost(counts: list[float]) -> float:
    """A row with k nonzeros puts a dense k × k block into the Gram matrix, whatever the order."""
    return dense_factoring(int(max(counts, default=0))).cost
