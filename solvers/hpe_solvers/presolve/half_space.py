"""A single linear inequality, as a half-space that y is projected onto."""

from collections.abc import Sequence

import numpy as np

from hpe_solvers.linalg.maps import Selection
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import HalfSpace
from hpe_solvers.presolve.rewrite import Rewrite


def find_half_space(terms: Sequence[Term]) -> Rewrite | None:
    """Applies if every other term is smooth: the solution then satisfies the inequality exactly, at no cost."""
    nonsmooth = [term for term in terms if not term.atom.is_smooth]
    if len(nonsmooth) != 1:
        return None
    (term,), ends = nonsmooth, nonsmooth[0].atom.bounds
    if not ends or term.size > 1 or isinstance(term.K, Selection):
        return None
    row = term.K.adjoint(np.ones(1))
    columns = np.flatnonzero(row)
    if np.isfinite(ends[0]) or np.isinf(ends[1]) or not len(columns):
        return None
    half_space = HalfSpace(row[None, columns], ends[1] - term.b)
    new = Term(half_space, Selection(columns, len(row)), np.zeros(len(columns)), np.ones(1))
    return Rewrite([term], [new], lambda x: [half_space.multiplier(x[None])])
