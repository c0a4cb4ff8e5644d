"""The primal solution, assembled from the iterate y and the outputs of the prox operators."""

from collections.abc import Mapping

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.linalg.vectors import is_constant
from hpe_solvers.model import Term

# A prox with one step size is inaccurate in entries whose coefficients are this many times smaller than the rest.
FACTOR_RANGE = 10


def primal_solution(y: Array, outputs: Mapping[Term, Array]) -> Array:
    """y, with each entry that has a split copy, the output of a prox, replaced by that copy.

    A copy has what y reaches only in the limit: exact zeros, low rank, membership of its set. Where
    several terms copy an entry the first one sets it, and later ones add their zeros and active bounds.
    """
    copies = [
        (term, term.K, s) for term, s in outputs.items() if isinstance(term.K, Selection) and _is_usable(term, term.K)
    ]
    if not copies:
        return y.copy()
    copies.sort(key=lambda copy: (copy[0].atom.sparsifies, bool(copy[0].atom.bounds), not copy[0].atom.restricted))
    point, unset = y.copy(), np.ones(len(y), dtype=bool)

    def place(term: Term, K: Selection, s: Array, rows: Array) -> None:
        rows = (rows if K.unscaled else rows & (K.factors != 0)).nonzero()[0]
        if not len(rows):
            return
        columns = K.columns[rows]
        point[columns], unset[columns] = (s[rows] - term.b[rows]) / K.factors[rows] + 0.0, False

    for term, K, s in copies:
        place(term, K, s, unset[K.index] | _active(term, s))
    for term, K, s in copies:
        if term.atom.bounds and not (len(copies) == 1 and K.one_to_one and K.unscaled and is_constant(term.b, 0.0)):
            inside = term.project(u := term.argument(point))
            place(term, K, inside, inside != u)
        elif len(copies) > 1 and term.atom.restricted and not term.is_constraint:
            # A finite objective comes before exact zeros.
            place(term, K, s, term.spread(np.isinf(term.value(term.argument(point)))))
    return point


def _is_usable(term: Term, K: Selection) -> bool:
    if term.atom.curvature is not None:
        return False
    if term.atom.uneven_steps or term.atom.sparsifies or term.atom.restricted or K.unscaled:
        return True
    return bool(np.abs(K.factors).max() <= FACTOR_RANGE * np.abs(K.factors).min())


def _active(term: Term, s: Array) -> Array | bool:
    if ends := term.atom.bounds:
        return (s == ends[0]) | (s == ends[1])
    return term.atom.sparsifies and s == 0
