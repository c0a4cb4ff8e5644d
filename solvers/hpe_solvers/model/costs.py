"""Estimated costs of prox operators and of iterations, in the units of `linalg.costs`."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import BOOKKEEPING, STEP
from hpe_solvers.model.terms import Model, Term

# A model is small if an iteration costs no more than this, which is a fifth of a millisecond.
SMALL_ITERATION = 2e5
# On a small model, this many iterations take too little time to be worth saving.
SPARE_ITERATIONS = 2000


def atom_cost(term: Term) -> float:
    """The cost of a prox or a gradient, where that is more than a few passes over the entries."""
    return len(term.weights) * term.atom.prox_cost(term.width)


def step_cost(entries: float, work: float) -> float:
    """The cost of a splitting iteration whose vectors have so many entries, and whose products and solves cost this."""
    return STEP + BOOKKEEPING * entries + work


def iteration_cost(terms: Sequence[Term], n: int) -> float:
    """That of a typical one on n unknowns, without the overhead that does not grow with the model."""
    work = sum([3 * term.K.cost + 2 * atom_cost(term) for term in terms])
    return step_cost(n + sum([term.size for term in terms]), work) - STEP


def is_small(model: Model) -> bool:
    return not model.is_remote and iteration_cost(model.terms, model.n) <= SMALL_ITERATION


def is_sparse(y: Array) -> bool:
    """Whether at most half of the entries are nonzero, so that a Newton system on the support is small."""
    return 2 * int(np.count_nonzero(y)) <= len(y)


def largest_call(term: Term) -> float:
    """The cost of the largest call of BLAS that an iteration makes for the term, to choose a thread count.

    Half of an eigendecomposition is products with vectors, so it counts for a tenth.
    """
    return max(term.K.cost, term.atom.prox_cost(term.width) / (1 if term.atom.needs_factorisation else 10))
