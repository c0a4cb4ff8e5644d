"""Chordal decomposition: a large PSD cone with a sparse pattern becomes a small cone for each clique of the pattern.

If the matrix is zero outside the pattern, it is PSD just when it is a sum of PSD matrices on the cliques (Agler's
theorem). If it is free there, it can be made PSD just when its cliques are (Grone's theorem). The two are dual to each
other: where the matrix is a sum its multiplier is a completion, and the reverse.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import isqrt

import numpy as np
import scipy.sparse as sp

from hpe_solvers.linalg.arrays import Array, join, spans
from hpe_solvers.linalg.costs import MAX_AUXILIARY_COST, PATTERN_SEARCH
from hpe_solvers.linalg.maps import Selection, chain, from_matrix
from hpe_solvers.linalg.maps.explicit import explicit_size
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import LargestEigenvalue, Linear, PsdCone
from hpe_solvers.model.atoms.spectra import mirrored
from hpe_solvers.presolve.cliques import Clique, CliqueCosts, clique_tree, completion

# A smaller cone is solved in less time than it takes to decompose. Zeros cost less than free entries do.
MIN_SIDE, MIN_SPARSE_SIDE = 20, 50


class CliqueCones:
    """The constraint Ky + b ⪰ 0 on one flat symmetric matrix, as cones on the entries `places` of its cliques.

    The new cones' arguments are rows · y + overlaps · t + shifts, with new unknowns t. They read no `dropped` entry.
    """

    def __init__(self, K: sp.csr_array, b: Array, cliques: list[Clique]) -> None:
        self.K, self.b, self.cliques, self.side = K, b, cliques, isqrt(len(b))
        self.places = join([(vertices[:, None] * self.side + vertices).ravel() for vertices, _, _ in cliques])
        sides = np.array([len(clique.vertices) for clique in cliques])
        #: For each place, its clique and that clique's order.
        self.owners, self.sides = np.repeat(np.arange(len(sides)), sides**2), np.repeat(sides, sides**2)
        self.is_hermitian = _is_hermitian(K, b)
        self.rows, self.shifts = K[self.places], b[self.places]
        self.overlaps, self.dropped = sp.csr_array((len(self.places), 0)), np.zeros(0, int)

    def add_identity(self) -> None:
        """Add a last unknown times the identity to the matrix."""
        column = np.zeros((len(self.places), 1))
        on_diagonal = np.flatnonzero(self.places % (self.side + 1) == 0)
        column[on_diagonal[np.unique(self.places[on_diagonal], return_index=True)[1]]] = 1.0
        self.overlaps = sp.hstack([self.overlaps, sp.csr_array(column)], "csr")

    def fill_in(self, y: Array) -> None:
        """Set the dropped entries of y, which are zero."""

    def multiplier(self, x: Array) -> Array:
        """The whole cone's multiplier, from the cliques'. That of a Hermitian matrix is given the same form."""
        whole = self._assembled(x)
        if not self.is_hermitian:
            return whole
        X = whole.reshape(2, self.side // 2, 2, -1)
        A, B = (X[0, :, 0] + X[1, :, 1]) / 2, (X[1, :, 0] - X[0, :, 1]) / 2
        return np.block([[A, -B], [B, A]]).ravel()

    def _assembled(self, x: Array) -> Array:
        return np.bincount(self.places, x, len(self.b))


class SparseCones(CliqueCones):
    """Each entry goes to the first clique that has it. Every later one takes a share of it, which is a new unknown."""

    def __init__(self, K: sp.csr_array, b: Array, cliques: list[Clique]) -> None:
        super().__init__(K, b, cliques)
        size, places, owners = len(self.places), self.places, self.owners
        i, j = np.divmod(np.arange(size) - np.searchsorted(owners, owners), self.sides)
        self._is_first = np.maximum(i, j) >= np.array([clique.shared for clique in cliques])[owners]
        self.rows, self.shifts = sp.diags_array(1.0 * self._is_first) @ self.rows, self.shifts * self._is_first
        # Siblings pass a share along from one to the next. If all took theirs from the parent, its block of the Newton
        # system would grow with their number. So each clique's entries stand in a line behind its parent's.
        entries = (i <= j).nonzero()[0]
        takers, parents = (~self._is_first & (i <= j)).nonzero()[0], np.array([clique.parent for clique in cliques])
        members, heads = join([entries, takers]), join([owners[entries], parents[owners[takers]]])
        transposed = np.arange(size) + (j - i) * (self.sides - 1)
        is_upper = places // self.side <= places % self.side
        members = np.where(is_upper[members], members, transposed[members])
        order = np.lexsort((places[members], heads))
        line, links = members[order], (order >= len(entries)).nonzero()[0]
        ends, count = join([line[links], line[links - 1]]), len(links)
        half = sp.csr_array((np.repeat([0.5, -0.5], count), (ends, np.tile(np.arange(count), 2))), (size, count))
        self.overlaps = half + half[transposed]

    def _assembled(self, x: Array) -> Array:
        known = np.zeros(len(self.b))
        known[self.places[self._is_first]] = -x[self._is_first]
        return -completion(known.reshape(self.side, -1), self.cliques).ravel()


class CompletableCones(CliqueCones):
    """Each entry outside the cliques has unknowns that nothing else reads, among the columns `free`."""

    def __init__(self, K: sp.csr_array, b: Array, cliques: list[Clique], free: Array) -> None:
        super().__init__(K, b, cliques)
        self.dropped = np.setdiff1d(free, self.rows.indices, assume_unique=True)
        # Any two rows of this are equal up to their sign, or else orthogonal. So a scaling makes its pseudoinverse.
        outside = K[:, self.dropped]
        self._inverse = outside.T
        self._norms = outside.sign().power(2).T @ outside.power(2).sum(axis=1)

    def fill_in(self, y: Array) -> None:
        u = self.K @ y + self.b
        whole = completion(u.reshape(self.side, -1), self.cliques).ravel()
        y[self.dropped] = self._inverse @ (whole - u) / self._norms


class Decomposed:
    """`terms` have cliques in place of the sparse cones. They read the entries of y that are kept, and the overlaps."""

    def __init__(self, terms: Sequence[Term], columns: Array) -> None:
        """`columns` are the weights that equilibrate y."""
        self.terms, self.columns, self._n = list(terms), columns, len(columns)
        #: For each term that is decomposed, its matrices.
        self.cones = _find_cones(terms)
        if not self.cones:
            return
        cones = [cone for each in self.cones.values() for cone in each]
        is_kept = np.ones(self._n, bool)
        is_kept[join([cone.dropped for cone in cones])] = False
        self._kept = is_kept.nonzero()[0]
        overlaps = [np.full(cone.overlaps.shape[1], 1 / _squared_size(cone.rows, columns)) for cone in cones]
        self.columns = join([columns[self._kept], *overlaps])
        old_of_new = Selection(np.maximum(is_kept.cumsum() - 1, 0), len(self.columns), 1.0 * is_kept)
        self._new = {term: replace(term, K=chain(term.K, old_of_new)) for term in terms if term not in self.cones}
        rows = sp.vstack([cone.rows for cone in cones], "csr")[:, self._kept]
        K = sp.hstack([rows, sp.block_diag([cone.overlaps for cone in cones], "csr")], "csr")
        b, sides = join([cone.shifts for cone in cones]), join([cone.sides for cone in cones])
        #: A term for the cliques of each order, and its places among those of all cones.
        self._batches: dict[Term, Array] = {}
        for side in np.unique(sides):
            at = (sides == side).nonzero()[0]
            self._batches[Term(PsdCone(), from_matrix(K[at]), b[at], np.ones(len(at) // side**2))] = at
        self._spans = dict(zip(cones, spans(len(cone.places) for cone in cones), strict=True))
        self.terms = [*self._new.values(), *self._batches]
        last = dict(zip(cones, len(self._kept) + np.cumsum([len(each) for each in overlaps]) - 1, strict=True))
        for term, own in self.cones.items():
            if not term.is_constraint:
                bounds = Selection(np.array([last[cone] for cone in own]), len(self.columns))
                self.terms.append(Term(Linear(np.ones(len(own))), bounds, np.zeros(len(own)), term.weights))

    def postsolve(self, w: Array, known: dict[Term, Array]) -> tuple[Array, dict[Term, Array]]:
        """The old terms' point and multipliers."""
        if not self.cones:
            return w, known
        y, x = np.zeros(self._n), np.empty(sum([term.size for term in self._batches]))
        y[self._kept] = w[: len(self._kept)]
        for term, at in self._batches.items():
            x[at] = known[term]
        found = {old: known[new] for old, new in self._new.items() if new in known}
        for term, cones in self.cones.items():
            whole = join([cone.multiplier(x[self._spans[cone]]) for cone in cones])
            found[term] = whole if term.is_constraint else -whole
            for cone in cones:
                cone.fill_in(y)
        return y, found


def _squared_size(K: sp.csr_array, columns: Array) -> float:
    """Of the largest summand of Ky, if y has the size that its equilibration suggests."""
    return float(np.max(K.data**2 / columns[K.indices], initial=0)) or 1.0


def _find_cones(terms: Sequence[Term]) -> dict[Term, list[CliqueCones]]:
    """The largest eigenvalue of U counts too, as the least t with tI − U ⪰ 0."""
    large = [t for t in terms if isinstance(t.atom, PsdCone | LargestEigenvalue) and t.width >= MIN_SIDE**2]
    if not large:
        return {}
    reads = [t.K.adjoint(t.gradient(t.b)) != 0 if t.atom.is_linear else t.K.counts[1] > 0 for t in terms]
    is_private, found = np.sum(reads, axis=0) == 1, {}
    for term in large:
        zeros, private = np.count_nonzero(term.K.counts[0] + np.abs(term.b) == 0), term.K.counts[1] @ is_private
        is_sparse = 2 * max(zeros * (term.width >= MIN_SPARSE_SIDE**2), private) >= term.size
        if not is_sparse or PATTERN_SEARCH * explicit_size(term.K) > MAX_AUXILIARY_COST:
            continue
        K, b = _symmetric_part(term)
        uses = np.bincount(K.indices, minlength=len(is_private)) * is_private * term.is_constraint
        pieces = spans([term.width] * len(term.weights))
        cones = [_decompose(K[piece] if len(pieces) > 1 else K, b[piece], uses) for piece in pieces]
        if any(len(cone.cliques) > 1 for cone in cones):
            found[term] = cones
            for cone in () if term.is_constraint else cones:
                cone.add_identity()
    return found


def _symmetric_part(term: Term) -> tuple[sp.csr_array, Array]:
    """The map and the shift of the symmetric part of the argument, or of −U for the largest eigenvalue."""
    stored = term.K.csr
    K = sp.csr_array((stored.data, stored.indices, stored.indptr), term.K.shape, copy=True)
    K.eliminate_zeros()
    transposed = mirrored(term.size, term.width)
    half = 0.5 if term.is_constraint else -0.5
    return half * (K + K[transposed]), half * (term.b + term.b[transposed])


def _decompose(K: sp.csr_array, b: Array, uses: Array) -> CliqueCones:
    """`uses` counts the entries that read each unknown, and is zero for those that other terms read too."""
    side, unknowns = isqrt(len(b)), int(np.count_nonzero(np.bincount(K.indices)))
    counts = np.diff(K.indptr).reshape(side, side)
    pattern = (counts > 0) | (b.reshape(side, side) != 0)
    if 2 * np.count_nonzero(pattern) <= len(b):
        if cliques := clique_tree(pattern, CliqueCosts(counts, unknowns)):
            return SparseCones(K, b, cliques)
    elif cone := _completable(K, b, uses):
        return cone
    return CliqueCones(K, b, [Clique(np.arange(side), 0, -1)])


def _completable(K: sp.csr_array, b: Array, uses: Array) -> CliqueCones | None:
    """The cliques of a Hermitian matrix take both rows of each of their vertices."""
    copies = 2 if _is_hermitian(K, b) else 1
    n = isqrt(len(b)) // copies
    # An unknown is free if it is in one entry above the diagonal, and in that entry's images alone.
    above = K[np.flatnonzero(np.tile(~np.tri(n, dtype=bool), (1, copies)))]
    is_free = (uses == 2 * copies) & (np.bincount(above.indices, minlength=len(uses)) == 1)
    pattern = (abs(K) @ is_free == 0).reshape(copies, n, copies, n).any(axis=(0, 2))
    if not (cliques := clique_tree(pattern, CliqueCosts(None, 0, copies))):
        return None
    offsets = n * np.arange(copies)
    cliques = [Clique((own[:, None] + offsets).ravel(), copies * shared, parent) for own, shared, parent in cliques]
    return CompletableCones(K, b, cliques, is_free.nonzero()[0])


def _is_hermitian(K: sp.csr_array, b: Array) -> bool:
    """Whether the matrix is [[A, −B], [B, A]], which stands for A + iB. A random y shows whether it always is."""
    if (side := isqrt(len(b))) % 2:
        return False
    probes = np.array([K @ np.random.default_rng(0).standard_normal(K.shape[1]), b])
    U = probes.reshape(2, 2, side // 2, 2, side // 2)
    return np.array_equal(U[:, 0, :, 0], U[:, 1, :, 1]) and np.array_equal(U[:, 0, :, 1], -U[:, 1, :, 0])
