"""The dual problem as explicit matrices, and the proof that it has a feasible point near a given one.

A term w · g(Ky + b) is at least w · (⟨z, Ky + b⟩ − g*(z)) for every z. With B the stacked wK, and c the stacked wb,
any z with Bᵀz = 0 thus proves the lower bound constant + ⟨c, z⟩ − Σw · g*(z). A vector of doubles rarely has Bᵀz = 0
exactly. So `bound` encloses an exact solution in a small box around z, and takes the worst value over that box.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hpe_solvers.certify.bounds.verified.rounding import is_in_range, least_eigenvalue
from hpe_solvers.linalg.arrays import Array, Matrix, join, spans
from hpe_solvers.linalg.costs import BLOCKED, MAX_AUXILIARY_COST, MAX_EXPLICIT, SPARSE
from hpe_solvers.linalg.maps import Chain, Convolution, Dense, Kronecker, LinearMap, Selection, Sparse, Sum
from hpe_solvers.linalg.rounding import Enclosure, gamma
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms.atom import Atom, indicator
from hpe_solvers.model.atoms.spectra import mirrored


class Unverifiable(Exception):
    """A map is not known entry by entry, is too large to form, or has entries that could underflow."""


class DualPoint(NamedTuple):
    """Stacked multipliers z, and weights that say how far each entry may move. Any choice of weights is sound."""

    z: Array
    room: Array


@dataclass(frozen=True)
class Rounded:
    """A matrix that is within gamma(roundings) · sizes of the exact one, entry by entry."""

    entries: Matrix
    sizes: Matrix
    roundings: int = 0

    def __post_init__(self) -> None:
        if self.sizes.nnz > MAX_EXPLICIT or not is_in_range(self.sizes.data):
            raise Unverifiable

    @classmethod
    def exactly(cls, matrix: Matrix) -> "Rounded":
        entries = sp.csr_array(matrix, copy=True)
        entries.eliminate_zeros()
        sizes = sp.csr_array((np.abs(entries.data), entries.indices.copy(), entries.indptr.copy()), shape=entries.shape)
        return cls(entries, sizes, 0 if entries.has_canonical_format else int(np.diff(entries.indptr).max()))

    @classmethod
    def of(cls, K: LinearMap) -> "Rounded":
        if isinstance(K, Chain):
            return cls.of(K.outer) @ cls.of(K.inner)
        if isinstance(K, Sum):
            return reduce(cls.__add__, map(cls.of, K.parts))
        if isinstance(K, Selection | Dense | Sparse | Kronecker | Convolution) and K.counts[0].sum() <= MAX_EXPLICIT:
            return cls.exactly(K.matrix())
        raise Unverifiable

    def __add__(self, other: "Rounded") -> "Rounded":
        return Rounded(self.entries + other.entries, self.sizes + other.sizes, max(self.roundings, other.roundings) + 1)

    def __matmul__(self, other: "Rounded") -> "Rounded":
        if SPARSE * np.diff(other.sizes.indptr)[self.sizes.indices].sum() > MAX_AUXILIARY_COST / 10:
            raise Unverifiable
        roundings = self.roundings + other.roundings + int(np.diff(self.sizes.indptr).max(initial=0))
        return Rounded(self.entries @ other.entries, self.sizes @ other.sizes, roundings)


class ExplicitDual:
    """Bᵀz = target. B has a column for each entry of y, and then one for each atom's `conjugate_equation`."""

    def __init__(self, model: Model) -> None:
        if model.is_remote or not model.terms or not all(term.atom.has_conjugate for term in model.terms):
            raise Unverifiable
        self.model, self.spans = model, spans(term.size for term in model.terms)
        maps, shifts, totals, targets, entries = [], [], [], [np.zeros(model.n)], 0
        for term in model.terms:
            left = _left_factor(term)
            maps.append(left @ Rounded.of(term.K))
            shifts.append(left @ Rounded.exactly(term.b[:, None]))
            totals.append(sp.csr_array((term.size, 0)))
            if found := term.atom.conjugate_equation(term.width):
                totals[-1] = sp.kron(sp.eye_array(len(term.weights)), found[0][:, None], format="csr")
                targets.append(found[1] + np.zeros(len(term.weights)))
            if (entries := entries + maps[-1].sizes.nnz) > MAX_EXPLICIT:
                raise Unverifiable
        sums, self.target = sp.block_diag(totals, format="csr"), join(targets)
        self.B, self.sizes = (
            sp.csr_array(sp.hstack([sp.vstack([getattr(each, name) for each in maps]), sums], format="csr"))
            for name in ("entries", "sizes")
        )
        self.sizes.eliminate_zeros()
        self.c = join([each.entries.toarray()[:, 0] for each in shifts])
        self._c_sizes = join([each.sizes.toarray()[:, 0] for each in shifts])
        self._roundings = max(each.roundings for each in (*maps, *shifts))
        self._counts = np.bincount(self.sizes.indices, minlength=self.B.shape[1])

    def stacked(self, y: Array, multipliers: Sequence[Array]) -> Array:
        """The z of a certificate. That of a quadratic form is its argument, whose multiplier is the gradient."""
        return join(
            [
                term.argument(y) if term.atom.needs_factorisation else x / term.entry_weights
                for term, x in zip(self.model.terms, multipliers, strict=True)
            ]
        )

    @cached_property
    def is_convex(self) -> bool:
        """Whether each quadratic form is proven to be convex. `bound` takes that for granted."""
        hessians = (term.atom.hessian for term in self.model.terms)
        return all(_is_definite(H) for H in hessians if H is not None)

    @np.errstate(all="ignore")
    def bound(self, point: DualPoint) -> float:
        """A lower bound on the objective of every feasible y, or −∞."""
        z, model = point.z, self.model
        radius = self._radius(point) if is_in_range(z) and is_in_range(point.room) else None
        if radius is None or not np.isfinite(radius).all():
            return -np.inf
        conjugates = [
            term.weights * largest_conjugate(term.atom, term.batch(z[span]), term.batch(radius[span]))
            for term, span in zip(model.terms, self.spans, strict=True)
        ]
        parts = join([np.array([model.constant]), self.c * z, -self._c_sizes * radius, -join(conjugates)])
        data_error = gamma(self._roundings) * (self._c_sizes @ (np.abs(z) + radius))
        data_error += np.finfo(float).tiny * np.count_nonzero(z)  # a conjugate may underflow
        least = float(parts.sum() - gamma(int(np.count_nonzero(parts))) * np.abs(parts).sum() - data_error)
        return least if np.isfinite(least) else -np.inf

    def own_rows(self, room: Array) -> tuple[Array, Array, Array]:
        """The columns that are alone in a row with room, the best such row of each, and its entry."""
        rows = np.flatnonzero((np.diff(self.sizes.indptr) == 1) & (np.diff(self.B.indptr) == 1) & (room > 0))
        entries, first = self.B.data[self.B.indptr[rows]], self.sizes.indptr[rows]
        is_clear = np.abs(entries) >= self.sizes.data[first] / 2
        rows, entries, columns = rows[is_clear], entries[is_clear], self.sizes.indices[first[is_clear]]
        order = np.argsort(-room[rows] * np.abs(entries), kind="stable")
        columns, best = np.unique(columns[order], return_index=True)
        return columns, rows[order[best]], entries[order[best]]

    def _radius(self, point: DualPoint) -> Array | None:
        """Bounds on the entries of a δ with Bᵀ(z + δ) = target, exactly.

        First δ = room · v, with the shortest v, solves the equations of the columns that have no row of their own.
        Each other column is then solved by its own row, which disturbs no further column.
        """
        z, room = point.z, np.abs(point.room)
        summands = np.abs(z) @ self.sizes + np.abs(self.target)
        residual = np.abs(z @ self.B - self.target) + gamma(self._counts + self._roundings) * summands
        columns, rows, entries = self.own_rows(room)
        reach, radius = np.sqrt(room**2 @ self.sizes.power(2)), np.zeros(len(z))
        is_shared = np.ones(len(residual), dtype=bool)
        is_shared[columns] = False
        if residual[is_shared].any():
            if residual[is_shared & (reach == 0)].any():
                return None
            shared = np.flatnonzero(is_shared & (reach > 0))
            scaled, sizes = (
                sp.csr_array(sp.diags_array(room) @ M[:, shared] @ sp.diags_array(1 / reach[shared]))
                for M in (self.B, self.sizes)
            )
            if not (least := self._least_singular_value(scaled, sizes)) > 0:
                return None
            length = np.linalg.norm(residual[shared] / reach[shared]) / least
            # The factor 2, here and below, covers the rounding of these bounds.
            moving = np.where(np.diff(sizes.indptr) > 0, room, 0.0)
            radius = 2 * length * moving
            residual = residual + 2 * length * np.sqrt(moving**2 @ self.sizes.power(2))
        radius[rows] = 2 * residual[columns] / np.abs(entries)
        return radius

    def _least_singular_value(self, scaled: Matrix, sizes: Matrix) -> float:
        """A lower bound, for the exact matrix that `scaled` stands for."""
        if (product := affordable_gram(scaled)) is None:
            return 0.0
        squared_norm = float(((sizes @ np.ones(sizes.shape[1])) @ sizes).max())
        error = gamma(int(self._counts.max()) + 2 * self._roundings) * squared_norm
        return float(np.sqrt(max(least_eigenvalue(product) - error, 0.0)))


def largest_conjugate(atom: Atom, z: Array, radius: Array) -> Array:
    """For each argument, an upper bound on g* over z ± radius. It is infinite unless all of that is in the domain."""
    values = atom.largest_conjugate(box := Enclosure(z, radius))
    if (ends := atom.conjugate_bounds) is None:
        return values
    inside = (box.low >= ends[0]) & (box.high <= ends[1])
    return values + indicator(inside if atom.elementwise else inside.all(axis=1))


def affordable_gram(C: Matrix) -> Matrix | None:
    """CᵀC, dense or sparse, or None if it would take more than a moment."""
    (m, n), counts = C.shape, np.diff(C.indptr).astype(float)
    as_sparse = 10 * SPARSE * counts @ counts if min(counts @ counts, n * n) <= MAX_EXPLICIT else np.inf
    as_dense = BLOCKED * n * n * (m + 10 * n) + 10 * SPARSE * m * n
    if min(as_sparse, as_dense) > 2 * MAX_AUXILIARY_COST:
        return None
    C = C.toarray() if as_dense < as_sparse else C
    product = C.T @ C
    return (product + product.T) / 2


def _left_factor(term: Term) -> Rounded:
    """The weights, times 2P for a quadratic form, and times the map to the symmetric part for a matrix atom."""
    weights = Rounded.exactly(sp.diags_array(term.entry_weights))
    if (H := term.atom.hessian) is not None:
        return weights @ Rounded.exactly(H)
    if term.atom.is_symmetric:
        both = np.arange(term.size), mirrored(term.size, term.width)
        return weights @ Rounded.of(Sum([Selection(each, term.size, np.full(term.size, 0.5)) for each in both]))
    return weights


def _is_definite(P: Matrix) -> bool:
    """Whether P is symmetric, and positive definite apart from rows of zeros."""
    P = sp.csr_array(P)
    used = np.flatnonzero(abs(P).sum(axis=1))
    if (P != P.T).nnz or not np.all(P.diagonal()[used] > 0):
        return False
    scale = sp.diags_array(2.0 ** -np.round(np.log2(P.diagonal()[used]) / 2))  # powers of two do not round
    return not len(used) or least_eigenvalue(scale @ P[used][:, used] @ scale) > 0
