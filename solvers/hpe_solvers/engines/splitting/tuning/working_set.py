"""A working set: the entries of y that may be nonzero. The others are fixed at zero, at a norm's kink or a bound.

An entry is optimal at zero if the multiplier that stationarity requires there lies in its term's subdifferential.
One product with the whole Kᵀ checks this for all entries, so most iterations can leave their columns out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.costs import CALLS, DENSE_FROM
from hpe_solvers.linalg.maps import Convolution, Selection, Sparse
from hpe_solvers.linalg.maps.csr import mark_least_in_rows
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import Box, L1Norm, L2Norm
from hpe_solvers.model.atoms.atom import lengths
from hpe_solvers.model.scaling import linear_slopes

# The estimated cost of restricting the model, including the revisions of the set that usually follow.
SET_UP = 20 * CALLS
# The set has this many extra columns for each row of a constraint, or the restricted model may be infeasible.
COLUMNS_PER_ROW = 6
# A model is wide from this many columns for each such row. Then the set stays a small part of it even as it grows.
WIDE = 40
# The set has this many times the pieces that are nonzero or violate optimality, plus this many: those of least slack.
MARGIN, SPARE = 1.3, 10
# A smaller set is worth its set-up only if it has at most this fraction of the current one's pieces.
SHRINK_AT = 0.5
# The set grows once the excluded pieces' violation exceeds this fraction of the kept ones' dual residual.
GROW_AT = 0.5
# After this many revisions that may drop pieces the set only grows, so that it cannot cycle.
FREE_REVISIONS = 6


@dataclass(frozen=True)
class Restriction:
    """The model on some `columns`: for each term that is left, its new form, and its `rows` if some are gone."""

    columns: Array
    terms: dict[Term, Term]
    rows: dict[Term, Array]


class WorkingSet:
    """`kept` marks the pieces of `term` that are in the working set. It is None while the whole model is solved."""

    def __init__(self, terms: Sequence[Term], term: Term, K: Selection, pinned: Array, columns: Array) -> None:
        self.terms, self.term, self.K, self.pinned = terms, term, K, pinned
        self.kept: Array | None = None
        self._scale = (np.abs(K.factors) / np.sqrt(columns[K.index]))[:: term.width]
        self._constraints = [other.K for other in terms if other.is_constraint and not isinstance(other.K, Selection)]
        self._min_size = COLUMNS_PER_ROW * sum(K.shape[0] for K in self._constraints) // term.width
        self._unread = np.flatnonzero(sum([K.counts[1] for K in self._constraints]) == 0)
        self._slope = linear_slopes(terms, len(columns))
        self._revisions = 0

    @classmethod
    def find(cls, terms: Sequence[Term], columns: Array) -> "WorkingSet | None":
        """A working set for the largest sparsity-inducing term, or None unless every map can drop columns."""
        candidates = [
            (term, term.K) for term in terms if isinstance(term.K, Selection) and _induces_zeros(term, term.K)
        ]
        maps = [term.K for term in terms if not isinstance(term.K, Selection)]
        if not (candidates and maps and all(K.separable for K in maps)):
            return None
        term, K = max(candidates, key=lambda candidate: candidate[0].size)
        needed = np.zeros(len(columns), dtype=bool)
        for other in terms:
            if other is not term and isinstance(other.K, Selection) and not other.atom.is_separable_quadratic:
                needed[other.K.index] = True
        pinned = needed[K.index] | (term.b != 0)
        if ends := term.atom.bounds:
            pinned |= ends[0] != 0
        pinned = pinned.reshape(-1, term.width).any(axis=1)
        found, removable = cls(terms, term, K, pinned, columns), np.count_nonzero(~pinned)
        return found if term.width * (removable - found._min_size) > (1 - SHRINK_AT) * len(columns) else None

    def required_multiplier(self, y: Array, found: Mapping[Term, Array]) -> Array:
        """The multiplier of `term` that would satisfy stationarity. Another that is not `found` is a gradient or 0."""
        total = -self._slope
        for term in self.terms:
            if not (term is self.term or term.atom.is_linear) and (term in found or term.atom.curvature is not None):
                total -= term.K.adjoint(found[term] if term in found else term.gradient(term.argument(y)))
        return self.K.apply(total) if self.K.unscaled else total[self.K.index] / self.K.factors

    def completed(self, found: dict[Term, Array], rows: Array, required: Array) -> dict[Term, Array]:
        """The multipliers, with that of `term` extended from these rows by the projection of the required one."""
        x = self.term.admit(required)
        x[rows] = found[self.term]
        return found | {self.term: x}

    def start(self, y: Array, found: Mapping[Term, Array]) -> bool:
        """Choose `kept` before the first step, if a small set will do. Returns whether it did."""
        required = self.required_multiplier(y, found)
        return self.revise(self.term.argument(y), required, required, np.inf)

    def may_shrink(self, output: Array) -> bool:
        """Whether so few entries of the term's prox output are nonzero that the multipliers are worth their product."""
        # Some columns of a convolution are a sparse matrix, whose entries cost more than the convolution's.
        limit = SHRINK_AT * (DENSE_FROM if any(isinstance(term.K, Convolution) for term in self.terms) else 1)
        return MARGIN * int(np.count_nonzero(output)) <= limit * len(output)

    def revise(self, output: Array, multiplier: Array, required: Array, remaining_cost: float) -> bool:
        """Update `kept` from the term's prox output and its multiplier on the kept rows. Returns whether it changed."""
        slack, total = self._slack(required), len(self.pinned)
        slack *= self._scale
        nonzero = self.pinned | (output != 0 if self.term.width == 1 else self.term.batch(output).any(axis=1))
        count = int(MARGIN * np.count_nonzero(nonzero | (slack < 0))) + SPARE
        if self._min_size:  # poor multipliers of constraints make many pieces violated, and a few correct them
            count = max(min(count, 2 * int(np.count_nonzero(nonzero))) - self._min_size, 0)
        free, current = self._revisions < FREE_REVISIONS, total if self.kept is None else np.count_nonzero(self.kept)
        size = max(count, int(np.count_nonzero(nonzero))) + self._min_size
        shrinks = free and size <= SHRINK_AT * current and remaining_cost >= SET_UP
        if not (shrinks or (self.kept is not None and self._must_grow(self.kept, slack, multiplier, required))):
            return False
        kept = nonzero if free or self.kept is None else nonzero | self.kept
        if count:
            kept[np.argpartition(np.where(nonzero, -np.inf, slack), min(count, total) - 1)[:count]] = True
        if self._min_size:
            kept = self._with_best_of_each_row(kept, slack if free else np.where(slack < 0, slack, np.inf))
        self._revisions += self.kept is None or not kept[self.kept].all()
        self.kept = None if kept.all() else kept
        return True

    def _with_best_of_each_row(self, kept: Array, slack: Array) -> Array:
        """Each row of a constraint adds its columns of least slack. A column in no row enters if it is violated."""
        n, term = self.K.shape[1], self.term
        marks, keys = np.ones(n), np.full(n, np.inf)
        marks[self.K.index], keys[self.K.index] = term.spread(kept), term.spread(slack)
        marks[self._unread[keys[self._unread] < 0]] = 1.0
        for K in self._constraints:
            if isinstance(K, Sparse):
                mark_least_in_rows(K.csr, keys, COLUMNS_PER_ROW, marks)
            else:
                count = min(COLUMNS_PER_ROW * K.shape[0], n)
                marks[np.argpartition(np.where(marks, np.inf, keys), count - 1)[:count]] = 1.0
        marks[keys.argmin()] = 1.0  # the set must not be empty
        return term.per_piece(marks[self.K.index])[:: term.width] > 0

    def _must_grow(self, kept: Array, slack: Array, multiplier: Array, required: Array) -> bool:
        """Whether the excluded pieces violate optimality significantly, compared with the kept ones' dual residual."""
        rows, pieces = self.term.spread(kept).nonzero()[0], kept.nonzero()[0]
        dual_residual = (required[rows] - multiplier) * self.term.spread(self._scale[pieces])
        return norm(slack[((slack < 0) & ~kept).nonzero()[0]]) > GROW_AT * norm(dual_residual)

    def _slack(self, required: Array) -> Array:
        """The slack in each piece's optimality condition at zero, which is negative where that is violated."""
        term = self.term
        if ends := term.atom.bounds:
            return np.where(ends[1] == 0, np.inf, -required) if np.ndim(ends[1]) or ends[1] == 0 else -required
        return term.weights - (np.abs(required) if term.atom.elementwise else lengths(term.batch(required)))

    def part(self) -> Restriction:
        assert self.kept is not None
        stays = np.ones(self.K.shape[1], dtype=bool)
        stays[self.K.index] = self.term.spread(self.kept)
        part = Restriction(np.flatnonzero(stays), {}, {})
        for term in self.terms:
            K = term.K
            if not isinstance(K, Selection) or stays[K.index].all():
                part.terms[term] = replace(term, K=K.on(part.columns))
            elif len(rows := np.flatnonzero(stays[K.index])):
                K = Selection(K.columns[rows], K.shape[1], K.factors[rows]).on(part.columns)
                part.terms[term], part.rows[term] = term.part(rows, K), rows
        return part


def is_wide(terms: Sequence[Term], n: int) -> bool:
    """Whether so few of the terms' rows couple the n variables that a working set is a small part of them."""
    return WIDE * sum(term.size for term in terms if not (isinstance(term.K, Selection) and term.K.one_to_one)) <= n


def is_wide_linear_program(terms: Sequence[Term]) -> bool:
    """Such a model has a solution at a vertex, with no more nonzeros than rows."""
    return bool(terms) and all(term.atom.is_polyhedral for term in terms) and is_wide(terms, terms[0].K.shape[1])


def _induces_zeros(term: Term, K: Selection) -> bool:
    return type(term.atom) in (L1Norm, L2Norm, Box) and K.one_to_one
