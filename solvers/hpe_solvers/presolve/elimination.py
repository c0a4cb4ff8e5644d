"""Elimination of variables that an equality defines, such as the slack s in Cy − s = c."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.maps import LinearMap, Selection, Sparse, Sum, chain, from_matrix
from hpe_solvers.model import Term
from hpe_solvers.presolve.prox_outputs import primal_solution


class Elimination:
    """The equality is rest(y) + pivots(y) + b = 0, where `pivots` has a singleton column for each row.

    Each term on those entries becomes a term on rest(y) + b, and y shrinks to the entries `kept`.
    """

    def __init__(self, terms: Sequence[Term], equality: Term, pivots: Selection, rest: LinearMap) -> None:
        self.equality, self.pivots, n = equality, pivots, pivots.shape[1]
        self.kept = np.flatnonzero(pivots.counts[1] == 0)
        self.rest = rest.on(self.kept)
        row = np.full(n, -1)
        row[pivots.columns] = np.arange(equality.size)
        #: The new term for each old one. Those that read the eliminated entries are in `moved` too.
        self.new: dict[Term, Term] = {}
        self.moved: list[Term] = []
        for term in terms:
            K = term.K
            if isinstance(K, Selection) and row[K.columns[0]] >= 0:
                rows = row[K.columns]
                solved = Selection(rows, equality.size, -K.factors / pivots.factors[rows])
                self.new[term] = replace(term, K=chain(solved, self.rest), b=term.b + solved.apply(equality.b))
                self.moved.append(term)
            elif term is not equality:
                self.new[term] = replace(term, K=K.on(self.kept))

    def point(self, y: Array, outputs: dict[Term, Array]) -> Array:
        """The original point. An eliminated entry takes the output of its term's prox, if there is one."""
        whole = np.zeros(self.pivots.shape[1])
        whole[self.kept] = y
        whole[self.pivots.index] = -(self.rest.apply(y) + self.equality.b) / self.pivots.factors
        return primal_solution(whole, {old: outputs[self.new[old]] for old in self.moved if self.new[old] in outputs})

    def multipliers(self, y: Array, known: dict[Term, Array]) -> dict[Term, Array]:
        """The old terms' multipliers. The equality's makes the dual residual zero on the eliminated entries."""
        found, dual_sum = postsolve_multipliers(self.new, self.moved, y, known, self.pivots.shape[1])
        return found | {self.equality: -dual_sum[self.pivots.index] / self.pivots.factors}


def postsolve_multipliers(
    new: dict[Term, Term], moved: Sequence[Term], y: Array, known: dict[Term, Array], n: int
) -> tuple[dict[Term, Array], Array]:
    """The old terms' multipliers from those of their new forms, and ΣKᵀx over the moved terms."""
    found, dual_sum = {old: known[term] for old, term in new.items() if term in known}, np.zeros(n)
    for old in moved:
        if old not in found:
            found[old] = old.gradient(new[old].argument(y))
        dual_sum += old.K.adjoint(found[old])
    return found, dual_sum


def find_elimination(terms: Sequence[Term]) -> Elimination | None:
    """Entries can be eliminated if every other term that reads one is a selection of such entries alone."""
    for equality in terms:
        if not equality.atom.is_equality or not isinstance(equality.K, Sparse | Sum):
            continue
        others = [term for term in terms if term is not equality]
        selections = [t.K for t in others if isinstance(t.K, Selection) and not t.atom.needs_factorisation]
        free = equality.K.counts[1] == 1
        for term in others:
            if free.any() and term.K not in selections:
                free &= term.K.counts[1] == 0
        if free.sum() < equality.size or not (found := _singleton_columns(equality.K, free)):
            continue
        eliminated = found[0].counts[1] > 0
        if not eliminated.all() and all(eliminated[K.index].all() or not eliminated[K.index].any() for K in selections):
            return Elimination(terms, equality, *found)
    return None


def _singleton_columns(K: Sparse | Sum, free: Array) -> tuple[Selection, LinearMap] | None:
    """K as a selection of one free entry for each row, the last that it reads, plus the rest."""
    if isinstance(K, Sum):
        for part in K.parts:
            if isinstance(part, Selection) and part.one_to_one and free[part.index].all():
                rest = [other for other in K.parts if other is not part]
                return part, rest[0] if len(rest) == 1 else Sum(rest)
        return None
    entries = sp.coo_array(K.entries)
    last = np.full(K.shape[0], -1)
    np.maximum.at(last, entries.row, np.where(free[entries.col] & (entries.data != 0), np.arange(entries.nnz), -1))
    if last.min() < 0:
        return None
    pivots = Selection(entries.col[last].astype(int), K.shape[1], entries.data[last])
    return pivots, from_matrix(K.entries - pivots.matrix())
