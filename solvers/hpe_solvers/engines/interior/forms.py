"""Terms written with cones, which their atoms do in the language of `model/atoms/conic.py`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps.csr import from_blocks
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.model import Term
from hpe_solvers.model.atoms.conic import Batch, ConeRows, ConicForm, Kind
from hpe_solvers.model.scaling import typical


def has_conic_form(term: Term) -> bool:
    return term.atom.has_conic_form or term.atom.is_quadratic


def conic_form(term: Term, weights: Array | None = None) -> ConicForm:
    return term.atom.conic_form(
        Batch(term.weights if weights is None else weights, term.width, typical(np.abs(term.b)))
    )


def least_cone_cost(term: Term) -> float:
    """A lower bound on what the term's cones add to a step, which is known before they are built."""
    return len(term.weights) * term.atom.cone_cost(term.width)


class ConicForms:
    """The conic forms of some terms, joined: rows S(u, t) + shifts, sorted by kind, on each term's u and t in turn.

    `constants` has the shifts, the costs of the t's, and the compliances.
    """

    def __init__(self, terms: Sequence[Term], n: int) -> None:
        self._terms, self.starts, costs = terms, [], []
        #: For each term, the map from all unknowns to its t, if it has any.
        self.added: list[Csr | None] = []
        #: Each group of rows, with the number of its term and its own number there.
        self._groups: list[tuple[ConeRows, int, int]] = []
        self.length, self.unknowns = 0, n
        for number, term in enumerate(terms):
            form = conic_form(term)
            self._groups += [(rows, number, k) for k, rows in enumerate(form.rows)]
            places = np.arange((count := len(form.costs)) + 1)
            self.starts.append(self.length)
            self.added.append(
                Csr(np.ones(count), places[:-1] + self.unknowns, places, self.unknowns + count) if count else None
            )
            costs.append(form.costs)
            self.length, self.unknowns = self.length + term.size + count, self.unknowns + count
        self._groups.sort(key=lambda group: group[0].kind)
        self._join(join(costs))

    def _join(self, costs: Array) -> None:
        m, blocks = sum([rows.size for rows, _, _ in self._groups]), []
        #: `cones` has an index for each row that identifies its cone.
        shifts, compliance, self.cones = np.zeros(m), np.zeros(m), np.arange(m)
        #: Each group of rows in nonlinear cones, and the first of them.
        self.nonlinear: list[tuple[ConeRows, int]] = []
        first = self.equalities = self.linear_rows = 0
        for rows, number, _ in self._groups:
            end = first + rows.size
            shifts[first:end], compliance[first:end] = rows.shift, rows.compliance
            if rows.limit:
                limits = getattr(self._terms[number].atom, rows.limit.name)
                shifts[first : end : rows.width] = rows.limit.sign * (
                    limits[rows.limit.pieces] if np.size(limits) > 1 else limits
                )
            blocks += [(first, self.starts[number], *entries) for entries in rows.entries]
            if rows.kind > Kind.ORTHANT:
                self.cones[first:end] = first + np.arange(rows.size) // rows.width
                self.nonlinear.append((rows, first))
            else:
                self.equalities, self.linear_rows = end if rows.kind is Kind.ZERO else self.equalities, end
            first = end
        self.S, self.constants = from_blocks(blocks, m, self.length), np.concatenate([shifts, costs, compliance])

    def sources(self) -> tuple[Array, Array, Array] | None:
        """For the terms of a `VaryingModel`: which constants vary, the place of each one's number, and its factor.

        A compliance is its factor over that number, and the others are the product. None if anything else varies.
        """
        m, found, first, followed = self.S.m, [], 0, set()
        # The forms for weights of 1, and for the arguments' numbers as weights, show which weight is in each constant.
        probes = {
            number: [conic_form(term, 1.0 + step * np.arange(len(term.weights))) for step in (0, 1)]
            for number, term in enumerate(self._terms)
            if "weights" in term.rows.places
        }
        for rows, number, k in self._groups:
            places, targets = self._terms[number].rows.places, first + np.arange(rows.size)
            if rows.limit and (span := places.get(rows.limit.name)):
                pieces = rows.limit.pieces * (span.stop - span.start > 1)
                found.append((targets[:: rows.width], span.start + pieces, np.full(len(pieces), rows.limit.sign)))
                followed.add((number, rows.limit.name))
            if number in probes:
                unit, numbered = (form.rows[k].compliance + np.zeros(rows.size) for form in probes[number])
                found.append(_weighted(len(self.constants) - m + targets, unit, numbered, places["weights"]))
            first += rows.size
        for number, term in enumerate(self._terms):
            if any((number, name) not in followed for name in term.rows.places.keys() - {"K", "b", "weights"}):
                return None
            count = added.m if (added := self.added[number]) else 0
            if number in probes:
                unit, numbered = (form.costs for form in probes[number])
                found.append(_weighted(first + np.arange(count), unit, numbered, term.rows.places["weights"]))
            first += count
        targets, numbers, factors = (join([each[k] for each in found]) for k in range(3))
        return targets, numbers, factors

    @property
    def shared_scales(self) -> Array:
        """As `cones`, but only the rows of a second-order cone share an index, as only they have one scale."""
        indices = np.arange(len(self.cones))
        for rows, first in self.nonlinear:
            if rows.kind is Kind.SECOND_ORDER:
                indices[first : first + rows.size] = self.cones[first : first + rows.size]
        return indices


def _weighted(targets: Array, unit: Array, numbered: Array, weights: slice) -> tuple[Any, ...]:
    used = unit != 0
    ratios = numbered[used] / unit[used]
    return targets[used], weights.start + np.rint(np.maximum(ratios, 1 / ratios)).astype(int) - 1, unit[used]
