"""A model assembled as one sparse cone program, and the map from its solution back to the model's terms."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.engines.interior.lifts import ConeRows, Kind, conic_form
from hpe_solvers.engines.interior.rescaling import automorphism, cone_sizes, magnitudes, row_sizes
from hpe_solvers.engines.interior.scaling import extend_scaling, nonzero_median, solution_size
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.linalg.maps.csr import (
    diagonal_of,
    from_blocks,
    product,
    rows_of,
    scaled,
    stacked,
    to_csr,
    transposed,
)
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import QuadraticForm
from hpe_solvers.presolve.prox_outputs import primal_solution

# After scaling, a prox with this step rounds nearly active bounds and near zeros, and barely moves other entries.
FINAL_PROX_STEP = 1e-4


def has_conic_form(term: Term) -> bool:
    return term.atom.has_conic_form or term.atom.is_quadratic


class ConicForms:
    """The conic forms of some terms, joined: rows S(u, t) + shifts, sorted by kind, on each term's u and t in turn."""

    def __init__(self, terms: Sequence[Term], n: int) -> None:
        self._terms, self.spans, self.costs = terms, [], []
        #: For each term, the map from all unknowns to its t, if it has any.
        self.added: list[Csr | None] = []
        groups: list[tuple[ConeRows, int]] = []
        length, self.unknowns = 0, n
        for term in terms:
            form = conic_form(term)
            groups += [(rows, length) for rows in form.rows]
            places = np.arange((count := len(form.costs)) + 1)
            self.spans.append(slice(length, length + term.size))
            self.added.append(
                Csr(np.ones(count), places[:-1] + self.unknowns, places, self.unknowns + count) if count else None
            )
            self.costs.append(form.costs)
            length, self.unknowns = length + term.size + count, self.unknowns + count
        self._join(sorted(groups, key=lambda group: group[0].kind), length)

    def _join(self, groups: Sequence[tuple[ConeRows, int]], length: int) -> None:
        m, blocks = sum([rows.size for rows, _ in groups]), []
        #: `cones` has an index for each row that identifies its cone.
        self.shifts, self.compliance, self.cones = np.zeros(m), np.zeros(m), np.arange(m)
        #: Each group of rows in nonlinear cones, and the first of them.
        self.nonlinear: list[tuple[ConeRows, int]] = []
        first = self.equalities = self.linear_rows = 0
        for rows, column in groups:
            end = first + rows.size
            self.shifts[first:end], self.compliance[first:end] = rows.shift, rows.compliance
            blocks += [(first, column, *entries) for entries in rows.entries]
            if rows.kind > Kind.ORTHANT:
                self.cones[first:end] = first + np.arange(rows.size) // rows.width
                self.nonlinear.append((rows, first))
            else:
                self.equalities, self.linear_rows = end if rows.kind is Kind.ZERO else self.equalities, end
            first = end
        self.S = from_blocks(blocks, m, length)

    @property
    def shared_scales(self) -> Array:
        """As `cones`, but only the rows of a second-order cone share an index, as only they have one scale."""
        indices = np.arange(len(self.cones))
        for rows, first in self.nonlinear:
            if rows.kind is Kind.SECOND_ORDER:
                indices[first : first + rows.size] = self.cones[first : first + rows.size]
        return indices

    def serve(self, terms: Sequence[Term], n: int) -> bool:
        """Whether they are also the forms of these terms, which may have other maps and shifts."""
        return len(terms) == len(self._terms) and all(
            new.atom is old.atom and new.weights is old.weights and new.K.shape == old.K.shape == (old.size, n)
            for new, old in zip(terms, self._terms, strict=True)
        )


class Program:
    """min yᵀPy/2 + ⟨q, y⟩ subject to Gy + h + compliance · z = s, with s in the cones and z its multiplier.

    The data is scaled, and y has the auxiliary variables after the model's.
    """

    def __init__(
        self, terms: Sequence[Term], columns: Array, guess: Array | None = None, known: ConicForms | None = None
    ) -> None:
        """`columns` are the weights that equilibrate y. A `guess` of (y, s, z) sets the scaling instead."""
        n = self.n = len(columns)
        self.is_rescaled = guess is not None
        self._terms, slope = [term for term in terms if term.atom.has_conic_form], np.zeros(n)
        forms = self.forms = (
            known if known and self._terms and known.serve(self._terms, n) else ConicForms(self._terms, n)
        )
        maps: list[Csr] = []
        shifts: list[Array] = []
        for term, added in zip(self._terms, forms.added, strict=True):
            maps += [term.K.csr] if added is None else [term.K.csr, added]
            shifts += [term.b] if added is None else [term.b, np.zeros(added.m)]
        for term in terms:
            if not term.atom.has_conic_form:
                slope += term.K.adjoint(term.gradient(term.b))
        G, h = product(forms.S, stacked(maps, forms.unknowns)), forms.shifts + forms.S.apply(join(shifts))
        self._scale(_hessian(terms, forms.unknowns), join([slope, *forms.costs]), G, h, columns**-0.5, guess)

    def _scale(self, P: Csr, q: Array, G: Csr, h: Array, first: Array, guess: Array | None) -> None:
        forms, compliance = self.forms, self.forms.compliance
        #: It maps each cone onto itself, before the rows are scaled. None is the identity.
        self._mixing: Csr | None = None
        if guess is None:
            rows, columns = extend_scaling(G, q, forms.cones, first)
            size = solution_size(rows * h, forms.equalities, forms.linear_rows)
            rows, columns = rows / size, columns * size
            penalties = (compliance * rows * rows)[compliance > 0]
            slope = nonzero_median(join([np.abs(q) * columns, diagonal_of(P) * columns**2, 1 / penalties])) or 1.0
        else:
            y, z = guess[: G.n], guess[G.n + G.m :]
            slope = float(np.abs(q) @ np.abs(y) + y @ P.apply(y) + compliance @ (z * z))
            reach = np.fmin(slope / np.abs(q), np.sqrt(slope / diagonal_of(P)))
            columns = magnitudes(G, h, forms.shared_scales, y, z, reach if slope else np.full(G.n, np.inf))
            self._mixing = automorphism(forms.nonlinear, row_sizes(G, h, columns))
            G, h = product(self._mixing, G), self._mixing.apply(h)
            rows, slope = 1 / cone_sizes(G, h, forms.cones, columns), slope or 1.0
            # The regularisation of an equality assumes that its multiplier is at most about 1.
            rows[: forms.equalities] = np.maximum(rows, np.abs(z) / slope)[: forms.equalities]
        compliance = compliance * rows * rows
        #: y and z are these multiples of the scaled ones.
        self.primal_scale, self.dual_scale = columns, rows * slope
        self.row_scale, self.objective_scale = rows, slope
        self.P, self.q = scaled(columns / slope, P, columns), columns * q / slope
        self.G, self.h, self.compliance = scaled(rows, G, columns), rows * h, compliance * slope

    @cached_property
    def scales(self) -> Array:
        """The factors that undo the scaling of (y, s, z)."""
        return join([self.primal_scale, 1 / self.row_scale, self.dual_scale])

    def unscaled(self, point: Array) -> Array:
        """A (y, s, z) of the path, with y and z as they were before any scaling."""
        point, first = point * self.scales, self.G.n + self.G.m
        return point if self._mixing is None else join([point[:first], self._mixing.adjoint(point[first:])])

    def read(self, point: Array) -> tuple[Array, dict[Term, Array]]:
        """The model's point, and the multipliers of the terms that have rows."""
        point = self.unscaled(point)
        x, y = self.forms.S.adjoint(-point[self.G.n + self.G.m :]), point[: self.n]
        found = {term: x[span] for term, span in zip(self._terms, self.forms.spans, strict=True)}
        # The iterates are strictly interior. A short prox step makes zeros and active bounds exact.
        outputs = {term: prox(term.rows.argument(y) + t * found[term]) for term, t, prox in self._final_proxes}
        return primal_solution(y, outputs, is_interior=True), found

    @cached_property
    def _final_proxes(self) -> list[tuple[Term, Array, Callable[[Array], Array]]]:
        """The bounds and sparsifying terms that act directly on y, each with its step sizes and its prox."""
        steps = FINAL_PROX_STEP / self.objective_scale * self.primal_scale[: self.n] ** 2
        nonsmooth = {
            term: term.per_piece(term.K.squared.apply(steps))
            for term in self._terms
            if isinstance(term.K, Selection) and (term.atom.sparsifies or term.atom.bounds)
        }
        return [(term, t, term.proximal(t)) for term, t in nonsmooth.items() if np.count_nonzero(t) == len(t)]


def _hessian(terms: Sequence[Term], n: int) -> Csr:
    """The sum of 2wKᵀPK over the quadratic forms."""
    blocks = []
    for term in terms:
        if isinstance(term.atom, QuadraticForm):
            part = product(transposed(term.K.csr), product(to_csr(term.atom.P), term.K.csr))
            blocks.append((0, 0, rows_of(part), part.indices, 2 * term.weights[0] * part.data))
    return from_blocks(blocks, n, n) if blocks else Csr(np.zeros(0), np.zeros(0, np.intc), np.zeros(n + 1, np.intc), n)
