"""A basis for y in which no column is nearly a combination of the others.

The commonest case is a column of timestamps beside an intercept, where the new basis subtracts the column's mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.dependence import (
    AFFORDABLE,
    MAX_COST,
    NEARLY_DEPENDENT,
    columns_of,
    dense_cost,
    has_offset_column,
    may_be_collinear,
    most_columns,
    nearly_parallel,
    sketch,
)
from hpe_solvers.linalg.maps import Dense, Selection, Sparse
from hpe_solvers.model.atoms import Linear
from hpe_solvers.model.scaling.equilibration import row_weights, typical
from hpe_solvers.model.scaling.shear import find_shear
from hpe_solvers.model.terms import Term


class Basis(NamedTuple):
    #: A unit triangular matrix, up to an order, for which KT has no nearly dependent columns. None if K has none.
    T: Matrix | None = None
    #: A column whose distance from the others is lost in rounding, so that double precision cannot solve the model.
    unresolved: int | None = None


def find_basis(terms: Sequence[Term], columns: Array) -> Basis:
    """`columns` equilibrate y."""
    n = len(columns)
    rows = {term: _own_weights(term, columns) for term in terms if not isinstance(term.atom, Linear)}
    maps = {term.K: each for term, each in rows.items() if not isinstance(term.K, Selection)}
    if not any(map(may_be_collinear, maps)):
        return Basis()
    m, (lengths, own, bounds) = sum(map(len, maps.values())), np.zeros((3, n))
    for term in {term.K: term for term in rows if term.K in maps}.values():
        lengths += term.rows.column_squares(rows[term] ** 2)
    for term, each in rows.items():
        if term.K not in maps:
            own += (part := term.rows.column_squares(each * each))
            bounds += part * term.is_constraint
    columns, lengths, own = lengths.nonzero()[0], np.sqrt(lengths), np.sqrt(own)
    if dense_cost(m, len(columns)) > AFFORDABLE / 5:
        columns = columns[own[columns] < lengths[columns] / 2]
        if len(columns) > 1 and not (dense_cost(m, len(columns)) <= MAX_COST and any(map(has_offset_column, maps))):
            sketched = sum(sketch(K, each) for K, each in maps.items()) + np.zeros((1, 1))
            columns = np.sort(columns[nearly_parallel(sketched[:, columns])[: most_columns(m, MAX_COST)]])
    if len(columns) < 2:
        return Basis()
    lengths, own = lengths[columns], own[columns]
    B = np.concatenate([_nonzero_rows(columns_of(K, columns), each) for K, each in maps.items()]) / lengths
    if len(B) >= len(columns):
        root, failed = lapack.dpotrf(B.T @ B)
        if not failed and root.diagonal().min() >= NEARLY_DEPENDENT:
            return Basis()
    shear, lost = find_shear(B, own / lengths, bounds[columns], np.lexsort((lengths, own > 0)))
    i, j = shear.nonzero()
    entries = shear[i, j] * lengths[j] / lengths[i], (columns[i], columns[j])
    T = sp.csr_array(sp.eye_array(n) + sp.csr_array(entries, shape=(n, n))) if len(i) else None
    return Basis(T, None if lost is None else int(columns[lost]))


def _own_weights(term: Term, columns: Array) -> Array:
    """Rows count as the user wrote them. But those of a constraint have no common unit, so they are evened out."""
    if not (term.is_constraint and isinstance(term.K, Sparse | Dense)):
        return np.ones(term.size)
    weights = row_weights(term, columns)
    return np.sqrt(weights / typical(weights))


def _nonzero_rows(block: Matrix, weights: Array) -> Array:
    """The weighted rows as a dense matrix, without those that a sparse one does not store."""
    if isinstance(block, np.ndarray):
        return weights[:, None] * block
    rows = np.flatnonzero(abs(block).sum(axis=1))
    return weights[rows, None] * block[rows].toarray()
