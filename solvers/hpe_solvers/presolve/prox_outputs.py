"""The primal solution, assembled from the iterate y and the outputs of the prox operators."""

from collections.abc import Mapping

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, at, clip, copied, doubles, fill
from cython.cimports.hpe_solvers.model.term_rows import TermRows

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.linalg.vectors import is_constant
from hpe_solvers.model import Term

# A prox with one step size is inaccurate in entries whose coefficients are this many times smaller than the rest.
FACTOR_RANGE = 10


def primal_solution(y: Array, outputs: Mapping[Term, Array], is_interior: bool = False) -> Array:
    """y, with each entry that has a split copy, the output of a prox, replaced by that copy.

    A copy has what y reaches only in the limit: exact zeros, low rank, membership of its set. Where
    several terms copy an entry the first one sets it, and later ones add their zeros and active bounds.
    An interior point is more accurate than any copy, so it takes only those.
    """
    copies: list = [term for term in outputs if type(term.K) is Selection and _is_usable(term, term.K)]
    copies.sort(key=_precedence)
    n, work = len(y), Buffers()
    point = copied(work.keep(y, n), n)
    unset = work.new_doubles(n)
    fill(unset, not is_interior, n)
    for term in copies:
        rows: TermRows = term.rows
        entries, s, chosen = doubles(point, rows.n), work.keep(outputs[term], rows.m), work.new_doubles(rows.m)
        sparsifies: cython.bint = term.atom.sparsifies
        for r in range(rows.m):
            is_active = s[r] in (at(rows.lower, r), at(rows.upper, r)) if rows.is_box else sparsifies and s[r] == 0
            chosen[r] = is_active or unset[rows.csr.columns[r]] != 0
        _place(rows, s, chosen, entries, unset)
    for term in copies:
        rows, K, entries = term.rows, term.K, doubles(point, n)
        if rows.is_box and not (
            len(copies) == 1 and not is_interior and K.one_to_one and K.unscaled and is_constant(term.b, 0.0)
        ):
            u, s, chosen = work.keep(rows.argument(point), rows.m), work.new_doubles(rows.m), work.new_doubles(rows.m)
            for r in range(rows.m):
                s[r] = clip(u[r], at(rows.lower, r), at(rows.upper, r))
                chosen[r] = s[r] != u[r]
            _place(rows, s, chosen, entries, unset)
        elif len(copies) > 1 and term.atom.restricted and not term.is_constraint:
            # A finite objective comes before exact zeros.
            chosen = work.keep(term.spread(np.isinf(term.value(rows.argument(point)))), rows.m)
            _place(rows, work.keep(outputs[term], rows.m), chosen, entries, unset)
    return point


@cython.cfunc
def _place(rows: TermRows, s: Doubles, chosen: Doubles, y: Doubles, unset: Doubles) -> cython.void:
    """Solve the chosen rows of Ky + b = s, for a selection K."""
    K = rows.csr
    for r in range(rows.m):
        if chosen[r] and K.values[r] != 0:
            y[K.columns[r]], unset[K.columns[r]] = (s[r] - rows.b[r]) / K.values[r] + 0.0, 0.0


def _precedence(term: Term) -> tuple[bool, bool, bool]:
    return term.atom.sparsifies, bool(term.atom.bounds), not term.atom.restricted


def _is_usable(term: Term, K: Selection) -> bool:
    if term.atom.curvature is not None:
        return False
    if term.atom.uneven_steps or term.atom.sparsifies or term.atom.restricted or K.unscaled:
        return True
    return bool(np.abs(K.factors).max() <= FACTOR_RANGE * np.abs(K.factors).min())
