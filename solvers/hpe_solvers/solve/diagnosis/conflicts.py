"""An irreducible conflict: candidates that cannot hold together, though without any one of them the others can."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hpe_solvers.certify.rays.ray import Ray
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.correction import Corrector
from hpe_solvers.linalg.maps import Selection, Sparse, from_matrix
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import Box, Linear
from hpe_solvers.model.recession import domain
from hpe_solvers.solve.diagnosis.deletion import DeletionFilter, Trials, perturbed
from hpe_solvers.solve.diagnosis.submodels import Submodels

# Two vectors are taken for parallel if the ratios of their entries agree to this fraction.
PARALLEL = 1e-6


class ConflictFilter(DeletionFilter):
    noun = "rows"

    def __init__(self, ray: Ray, candidates: list[Array], firsts: list[Array], trials: Trials) -> None:
        """Both lists have a number for each row of each term.

        `candidates` has the one that the row belongs to, counted from 1, or 0 for none. A row that serves to define
        added unknowns has in `firsts` the first such entry of y, and other rows have ∞. It holds whenever a row that
        uses one of its added unknowns does.
        """
        super().__init__(trials)
        self._first_ray = ray
        self._domains = {i: found for i, term in enumerate(ray._model.terms) if (found := domain(term))}
        self._all = Submodels(list(self._domains.values()))
        self._candidates, first = self._packed(candidates).astype(int), self._packed(firsts)
        self._lengths = np.sqrt(self._all.A.power(2).sum(axis=1))
        self._lengths[self._lengths == 0] = 1.0
        self._defines = defines = self._all.pattern.copy()
        defines.data *= defines.indices >= first.repeat(np.diff(defines.indptr))
        defines.eliminate_zeros()
        self._is_curved = join([np.full(term.size, not term.atom.bounds) for term, _ in self._all.parts]) > 0
        self._count = int(self._candidates.max()) + 1
        self._note(self._packed(ray.multipliers), self._totals(np.isinf(first)) > 0)

    def _packed(self, vectors: list[Array]) -> Array:
        return join([vectors[i] for i in self._domains])

    def _totals(self, weights: Array) -> Array:
        """The sum over each candidate's rows."""
        return np.bincount(self._candidates, weights * (self._candidates > 0), self._count)

    def _rows(self, kept: Array) -> Array:
        """The rows of these candidates, and those that define the added unknowns in them."""
        rows = kept[self._candidates]
        while self._defines.nnz and (further := (self._defines @ self._columns(rows) > 0) & ~rows).any():
            rows = self._all.whole_pieces(rows | further)
        return rows

    def _columns(self, rows: Array) -> Array:
        columns = rows @ self._all.pattern > 0
        columns[:1] |= not columns.any()  # a model needs an unknown, even if its rows are constant
        return columns

    def submodel(self, kept: Array) -> Model:
        return self._all.model(rows := self._rows(kept), self._columns(rows))

    def take(self, kept: Array, ray: Ray) -> None:
        x = np.zeros(len(self._candidates))
        x[self._rows(kept)] = join(ray.multipliers)
        self._note(x, kept)

    def _note(self, x: Array, preferred: Array) -> None:
        """Keep the preferred candidates that x uses, and others only if their rows do not come with those."""
        weights = self._totals(np.abs(x) * self._lengths)
        kept = preferred & (weights > 0)
        self.best = x, weights * (kept | (self._totals((x != 0) & ~self._rows(kept)) > 0))

    def sparse_weights(self) -> Array:
        """The multipliers of min t, where a linear row may miss by t·w, have the least Σw|x| for their margin."""
        rows = self._rows(self.kept)
        lower, upper = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        is_curved, b = rows & self._is_curved, join([term.b for term, _ in self._all.parts])
        for term, at in self._all.parts:
            lower[at], upper[at] = term.atom.bounds or (-np.inf, np.inf)
        above, below = np.flatnonzero(rows & (upper < np.inf)), np.flatnonzero(rows & (lower > -np.inf))
        if not len(linear := np.concatenate([above, below])):
            return self.best[1]
        # The unknown t takes the last column.
        signs, columns = np.repeat([1.0, -1.0], [len(above), len(below)]), self._columns(rows)
        n, widths = int(columns.sum()), perturbed(self._lengths[linear])
        K = sp.hstack([sp.diags_array(signs) @ self._all.A[linear][:, columns], sp.csr_array(-widths[:, None])])
        shift = signs * (b[linear] - np.concatenate([upper[above], lower[below]]))
        terms = [
            Term(Linear(1.0), Selection(np.array([n]), n + 1), np.zeros(1), np.ones(1)),
            Term(Box(-np.inf, 0.0), from_matrix(K), shift, np.ones(len(linear))),
        ]
        for term in self._all.model(is_curved, columns).terms:
            terms.append(replace(term, K=from_matrix(sp.hstack([term.K.matrix(), sp.csr_array((term.size, 1))]))))
        _, of_linear, *of_curved = self.trials.solve(Model(tuple(terms), np.array([n + 1]))).certificate.multipliers
        x = np.bincount(linear, signs * of_linear, len(rows))
        x[is_curved] = join(of_curved)
        return self._totals(np.abs(x) * self._lengths)

    def is_surely_minimal(self) -> bool:
        """Linear rows are irreducible if x is their only dependence, as any fewer are independent (Gleeson and Ryan).

        That is so if the projection of a random vector onto the dependences is parallel to x.
        """
        x, rows = self.best[0], self._rows(self.kept)
        count, columns = np.count_nonzero(rows), self._columns(rows)
        if np.any(rows & (self._is_curved | (x == 0))) or not count == self.kept.sum() <= columns.sum() + 1:
            return False
        K, v = Sparse(sp.csr_array(self._all.A[rows][:, columns].T)), perturbed(x[rows])
        ratios = (v - Corrector(K)(np.ones(K.shape[0], dtype=bool), K.apply(v), np.abs(x[rows]))) / x[rows]
        return bool(np.ptp(ratios) < PARALLEL * ratios.min())

    def ray(self) -> Ray:
        """The best one, as a certificate of the whole model."""
        model, multipliers = self._first_ray._model, [np.zeros(len(x)) for x in self._first_ray.multipliers]
        for i, (_, at) in zip(self._domains, self._all.parts, strict=True):
            multipliers[i] = self.best[0][at]
        return replace(self._first_ray, multipliers=multipliers, conflict=model.names([abs(x) for x in multipliers]))
