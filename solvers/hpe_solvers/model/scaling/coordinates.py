"""The model in coordinates w, with y = centre + Tw, in which it is centred and has no nearly dependent columns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import BLOCKED, MAX_AUXILIARY_COST
from hpe_solvers.linalg.maps import Dense, Selection, chain, from_matrix
from hpe_solvers.linalg.maps.csr import product, to_csr, to_dense
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.matrices import used_columns
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import Linear
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.basis import find_basis
from hpe_solvers.model.scaling.centring import find_centre

# An entry of KT that has cancelled to this fraction of its summands is zero.
CANCELLED = 1e-15


class Coordinates:
    """`model` has the terms of the original in the same order, and with the same multipliers, except linear ones."""

    #: As in `Basis`.
    unresolved: int | None = None

    def __init__(self, original: Model, scaling: Scaling, T: Matrix | None = None, centre: Array | None = None) -> None:
        """`scaling` are the original's, and `centre` is given in the new basis."""
        self.original, self.T, self.model, self.scaling = original, T, original, scaling
        self._shift = np.zeros(original.n) if centre is None else centre
        self.is_identity = T is None and centre is None
        if not self.is_identity:
            terms = [term if T is None else _in_basis(term, T) for term in original.terms]
            terms = [replace(term, b=term.argument(self._shift)) for term in terms]
            self.model = replace(original, terms=tuple(terms))
            self.scaling = Scaling(self.model, scaling.columns if T is None else None)
        self.centre = self.point(np.zeros(original.n))

    @classmethod
    def of(cls, model: Model, scaling: Scaling, known: "Coordinates | None" = None) -> "Coordinates":
        """Those that the data suggests. The `known` ones of a model with the same maps give the basis."""
        if model.is_remote:
            return cls(model, scaling)
        T, unresolved = (known.T, known.unresolved) if known else find_basis(model.terms, scaling.columns)
        terms = model.terms if T is None else [_in_basis(term, T) for term in model.terms]
        found = cls(model, scaling, T, find_centre(terms, model.terms, model.n))
        found.unresolved = unresolved
        return found

    def point(self, w: Array) -> Array:
        """The original's y."""
        if self.is_identity:
            return w
        return w + self._shift if self.T is None else self.T @ (w + self._shift)

    def of_point(self, y: Array) -> Array:
        """The inverse of `point`."""
        return y if self.is_identity else self.of_change(y) - self._shift

    def of_change(self, dy: Array) -> Array:
        """T⁻¹dy."""
        return dy if self.T is None else self._factor.solve(dy)

    @cached_property
    def _factor(self) -> Any:
        return splu(sp.csc_array(self.T), diag_pivot_thresh=0.0)

    def of_gradient(self, d: Array) -> Array:
        return d if self.T is None else self.T.T @ d

    def postsolve(self, w: Array, found: Mapping[Term, Array]) -> tuple[Array, list[Array | None]]:
        """The original's point and multipliers, where None stands for a term's gradient."""
        is_new = [self.T is not None and term.atom.is_linear for term in self.model.terms]
        return self.point(w), [
            None if new else found.get(term) for term, new in zip(self.model.terms, is_new, strict=True)
        ]


def _in_basis(term: Term, T: Matrix) -> Term:
    n, moved = T.shape[0], np.diff(T.indptr) > 1
    if not term.K.counts[1][moved].any():
        return term
    if term.atom.is_linear:
        slope = to_dense(_product(term.K.adjoint(term.gradient(term.b))[None], T))[0]
        return Term(Linear(slope), Selection(np.arange(n), n), np.zeros(n), np.ones(n))
    if isinstance(term.K, Dense) and (rows := T[term.K.reads.columns]).nnz:
        used = used_columns(rows)
        entries, rows = term.K.entries, rows[:, used]
        sums = entries @ rows
        return replace(term, K=Dense(sums * (abs(sums) > CANCELLED * (abs(entries) @ abs(rows))), used, n))
    if term.K.counts[0].sum() > BLOCKED * MAX_AUXILIARY_COST:
        return replace(term, K=chain(term.K, from_matrix(T.copy())))
    return replace(term, K=from_matrix(_product(term.K.csr, T)))


def _product(K: Matrix, T: Matrix) -> Csr:
    return product(to_csr(K), to_csr(T), CANCELLED)
