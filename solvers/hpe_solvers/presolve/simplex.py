"""Bounded entries with a fixed sum, as a simplex."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import Dense, Selection, Sparse
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Simplex
from hpe_solvers.presolve.bounds import box_on, is_plain_box
from hpe_solvers.presolve.rewrite import Rewrite


def find_simplex(terms: Sequence[Term]) -> Rewrite | None:
    """Join the box with an equality whose rows are sums of equally many, distinct, bounded entries."""
    boxes = [term for term in terms if is_plain_box(term)]
    equalities = [term for term in terms if term.atom.is_equality and not isinstance(term.K, Selection)]
    for term in equalities if boxes else ():
        # Where equalities overlap, as in a transport problem, ADMM's linear solve enforces them all more cheaply.
        overlaps = any(other is not term and other.K.counts[1] @ term.K.counts[1] for other in equalities)
        if not overlaps and (rewrite := _join(boxes[0], term)):
            return rewrite
    return None


def _join(box: Term, sums: Term) -> Rewrite | None:
    assert box.atom.bounds and isinstance(box.K, Selection)
    bounded, n = box.K.columns, box.K.shape[1]
    counts, reads = sums.K.counts
    if not isinstance(sums.K, Sparse | Dense) or reads.max() > 1 or np.ptp(counts) or counts[0] < 2:
        return None
    matrix = sp.csr_array(sums.K.matrix())
    if matrix.nnz != counts.sum():
        return None
    columns, factors = matrix.indices.reshape(sums.size, -1), matrix.data.reshape(sums.size, -1)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[bounded], upper[bounded] = box.atom.bounds
    simplex = Simplex(-sums.b / factors[:, 0], lower[columns], upper[columns])
    least, most = simplex.lower.sum(axis=1), simplex.upper.sum(axis=1)
    if np.any(factors != factors[:, :1]) or not np.all(
        np.isfinite(least) & (least < simplex.total) & (simplex.total < most)
    ):
        return None
    rest = np.flatnonzero((box.K.counts[1] > 0) & (reads == 0))

    def restore(x: Array, x_rest: Array | float = 0.0) -> list[Array]:
        x = x.reshape(columns.shape)
        multiplier, normal = simplex.multiplier(x), np.zeros(n)
        normal[columns], normal[rest] = x - multiplier[:, None], x_rest
        return [normal[bounded], multiplier / factors[:, 0]]

    merged = Term(simplex, Selection(columns.ravel(), n), np.zeros(columns.size), np.ones(sums.size))
    return Rewrite([box, sums], [merged, *box_on(rest, lower, upper)], restore)
