"""Removal of variables that an equality fixes, such as the known pixels of an image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import Selection, Sparse
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Box, L1Norm
from hpe_solvers.presolve.elimination import postsolve_multipliers

# Fewer fixed entries than this fraction do not make the linear system smaller or sparser by enough to matter.
MIN_FRACTION = 0.1


class Fixing:
    """Each other term takes the fixed values into its shift, and y shrinks to the entries `kept`."""

    def __init__(self, terms: Sequence[Term], equality: Term, rows: Array, values: Array) -> None:
        assert isinstance(equality.K, Selection)
        self.equality, self.selection, self.rows, self.values = equality, equality.K, rows, values
        self.kept = np.flatnonzero(equality.K.counts[1] == 0)
        #: The new term for each old one. Those that read the fixed entries are in `moved` too.
        self.new = {
            term: replace(term, K=term.K.on(self.kept), b=term.argument(values))
            for term in terms
            if term is not equality
        }
        self.moved = [term for term in self.new if term.K.counts[1] @ equality.K.counts[1]]

    def point(self, y: Array, outputs: dict[Term, Array]) -> Array:
        whole = self.values.copy()
        whole[self.kept] = y
        return whole

    def multipliers(self, y: Array, known: dict[Term, Array]) -> dict[Term, Array]:
        """The old terms' multipliers. The equality's makes the dual residual zero on the fixed entries."""
        found, dual_sum = postsolve_multipliers(self.new, self.moved, y, known, len(self.values))
        x = np.zeros(self.equality.size)
        x[self.rows] = -dual_sum[self.selection.columns[self.rows]] / self.selection.factors[self.rows]
        return found | {self.equality: x}


def find_fixing(terms: Sequence[Term]) -> Fixing | None:
    """Applies if a sparse map couples the entries, no term loses its exact prox, and no bound is violated."""
    if not any(isinstance(term.K, Sparse) for term in terms):
        return None
    for equality in terms:
        K = equality.K
        if not (equality.atom.is_equality and isinstance(K, Selection)):
            continue
        rows, fixed = np.flatnonzero(K.factors), K.counts[1]
        if (
            not MIN_FRACTION * len(fixed) <= len(rows) < len(fixed)
            or fixed.max() > 1
            or equality.b[K.factors == 0].any()
        ):
            continue
        values = np.zeros(len(fixed))
        values[K.columns[rows]] = -equality.b[rows] / K.factors[rows] + 0.0
        if all(term is equality or _allows(term, fixed, values) for term in terms):
            return Fixing(terms, equality, rows, values)
    return None


def _allows(term: Term, fixed: Array, values: Array) -> bool:
    K = term.K
    if not isinstance(K, Selection):
        has_chains = isinstance(K, Sparse) and K.is_difference and isinstance(term.atom, L1Norm | Box)
        return K.separable and not has_chains
    reads = fixed[K.index] > 0
    if term.atom.bounds:
        u = term.argument(values)
        return bool((term.project(u) == u)[reads].all())
    return term.atom.is_separable_quadratic or not reads.any()
