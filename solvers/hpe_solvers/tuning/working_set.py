"""The entries of y that a run still moves. The others rest at zero, held by a norm's kink or by a bound.

A resting entry is right for as long as its term can resist the pull of all the others. One product with
the whole Kᵀ tests that for all of them, so most iterations can leave their columns out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions import Box, L1Norm, L2Norm, Linear, Square
from hpe_solvers.functions.atom import lengths
from hpe_solvers.linear import Selection
from hpe_solvers.linear.costs import CALLS
from hpe_solvers.model import Term

# An iteration that costs less than this is mostly calls of Python, which fewer columns would not spare.
LEAST_COST = 2.5 * CALLS
# The set holds this many times the pieces that move or want to, and these few more: those nearest to moving.
MARGIN, SPARE = 1.5, 10
# A set is worth its set-up at this share of the present one, and is given up at that share of all.
SHRINK_AT, GIVE_UP_AT = 0.35, 0.7
# After this many revisions the set only grows, so that it cannot go round in circles.
FREE_REVISIONS = 6


@dataclass(frozen=True)
class Part:
    """The model on some `columns`: for each term that is left, its new form, and its `rows` if some are gone."""

    columns: Array
    terms: dict[Term, Term]
    rows: dict[Term, Array]


class WorkingSet:
    """`kept` says which pieces of `term` may move. It is None while all may."""

    def __init__(self, terms: Sequence[Term], term: Term, K: Selection, pinned: Array, columns: Array) -> None:
        self.terms, self.term, self.K, self.pinned = terms, term, K, pinned
        self.kept: Array | None = None
        self._units = (np.abs(K.factors) / np.sqrt(columns[K.index]))[:: term.width]
        self._revisions = 0

    @classmethod
    def find(cls, terms: Sequence[Term], columns: Array) -> "WorkingSet | None":
        """For the longest term that can hold entries at zero, if every map is cheaper without them."""
        holders = [(term, term.K) for term in terms if isinstance(term.K, Selection) and _holds(term, term.K)]
        maps = [term.K for term in terms if not isinstance(term.K, Selection)]
        if not (holders and maps and all(K.separable for K in maps)):
            return None
        term, K = max(holders, key=lambda holder: holder[0].size)
        needed = np.zeros(len(columns), dtype=bool)
        for other in terms:
            if other is not term and isinstance(other.K, Selection) and not isinstance(other.atom, Linear | Square):
                needed[other.K.index] = True
        pinned = needed[K.index] | (term.b != 0)
        if isinstance(term.atom, Box):
            pinned |= term.atom.lower != 0
        pinned = pinned.reshape(-1, term.width).any(axis=1)
        movable = term.width * np.count_nonzero(~pinned)
        return cls(terms, term, K, pinned, columns) if movable > (1 - SHRINK_AT) * len(columns) else None

    @staticmethod
    def pays(iteration_cost: float) -> bool:
        return iteration_cost >= LEAST_COST

    def pressure(self, y: Array, found: Mapping[Term, Array]) -> Array:
        """The multiplier with which the term would balance all the others."""
        pull = np.zeros(len(y))
        for term in self.terms:
            if term is not self.term:
                pull -= term.K.adjoint(found[term] if term in found else term.gradient(term.argument(y)))
        return pull[self.K.index] / self.K.factors

    def revise(self, output: Array, pressure: Array, iteration_cost: float) -> bool:
        """Whether `kept` has changed, given what the term's prox has returned."""
        room = self._room(pressure) * self._units
        moving = self.pinned | (output != 0).reshape(-1, self.term.width).any(axis=1)
        pressed, total = room < 0, len(room)
        count = int(MARGIN * np.count_nonzero(moving | pressed)) + SPARE
        missed = self.kept is not None and (pressed & ~self.kept).any()
        present, free = total if self.kept is None else self.kept.sum(), self._revisions < FREE_REVISIONS
        if not (missed or (free and count <= SHRINK_AT * present and self.pays(iteration_cost))):
            return False
        kept = np.zeros(total, dtype=bool) if free or self.kept is None else self.kept.copy()
        kept[np.argpartition(np.where(moving, -np.inf, room), min(count, total) - 1)[:count]] = True
        self.kept, self._revisions = kept if kept.sum() < GIVE_UP_AT * total else None, self._revisions + 1
        return True

    def _room(self, pressure: Array) -> Array:
        """How much more each piece could resist at zero."""
        term = self.term
        if isinstance(term.atom, Box):
            return np.where(term.atom.upper == 0, np.inf, -pressure)
        return term.weights - (np.abs(pressure) if term.atom.elementwise else lengths(term.batch(pressure)))

    def part(self) -> Part:
        assert self.kept is not None
        stays = np.ones(self.K.shape[1], dtype=bool)
        stays[self.K.index] = self.term.spread(self.kept)
        part = Part(np.flatnonzero(stays), {}, {})
        for term in self.terms:
            K = term.K
            if not isinstance(K, Selection) or stays[K.index].all():
                part.terms[term] = replace(term, K=K.on(part.columns))
            elif len(rows := np.flatnonzero(stays[K.index])):
                K = Selection(K.columns[rows], K.shape[1], K.factors[rows]).on(part.columns)
                pieces = rows[:: term.width] // term.width
                numbers = {field.name: getattr(term.atom, field.name) for field in fields(term.atom)}  # type: ignore[arg-type]
                atom = type(term.atom)(**{name: v[pieces] if np.ndim(v) else v for name, v in numbers.items()})
                part.terms[term], part.rows[term] = Term(atom, K, term.b[rows], term.weights[pieces]), rows
        return part


def _holds(term: Term, K: Selection) -> bool:
    return type(term.atom) in (L1Norm, L2Norm, Box) and K.one_to_one
