"""A basis for y in which no column is nearly a combination of the others.

The commonest case is a column of timestamps beside an intercept, where the new basis subtracts the column's mean.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from hpe_solvers.linalg.arrays import Array, Matrix, join
from hpe_solvers.linalg.costs import DENSE_FROM, MAX_AUXILIARY_COST
from hpe_solvers.linalg.dependence import (
    AFFORDABLE,
    NEARLY_DEPENDENT,
    columns_of,
    dense_cost,
    has_offset_column,
    joint_sketch,
    may_be_collinear,
    most_columns,
    nearly_parallel,
    parallel_groups,
)
from hpe_solvers.linalg.maps import LinearMap, Selection
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.tolerances import FINEST
from hpe_solvers.model.scaling.shear import are_well_apart, find_shear, row_squares
from hpe_solvers.model.terms import Term

# A bound or a norm on y gets the rows of T. Entries there above this would only move the dependence into that term.
MAX_GROWTH = 1e4


class Basis(NamedTuple):
    #: A unit triangular matrix, up to an order, for which KT has no nearly dependent columns. None if K has none.
    T: Matrix | None = None
    #: A column whose distance from the others is lost in rounding, so that double precision cannot solve the model.
    unresolved: int | None = None


def find_basis(terms: Sequence[Term], columns: Array) -> Basis:
    """`columns` equilibrate y."""
    n, terms = len(columns), [term for term in terms if not term.atom.is_linear]
    if not any(may_be_collinear(term.K) for term in terms) or are_well_apart(terms, columns):
        return Basis()
    rows = {term: np.sqrt(row_squares(term, columns)) for term in terms}
    maps = {term.K: each for term, each in rows.items() if not isinstance(term.K, Selection)}
    m, (lengths, own, bounds) = sum(map(len, maps.values())), np.zeros((3, n))
    for term in {term.K: term for term in rows if term.K in maps}.values():
        lengths += term.rows.column_squares(rows[term] ** 2)
    for term, each in rows.items():
        if term.K not in maps:
            own += (part := term.rows.column_squares(each * each))
            bounds += part * term.is_constraint
    columns, lengths, own = lengths.nonzero()[0], np.sqrt(lengths), np.sqrt(own)
    groups = None
    if dense_cost(m, len(columns)) > AFFORDABLE / 5:
        columns = columns[own[columns] < lengths[columns] / 2]
        if len(columns) > 1 and not (
            dense_cost(m, len(columns)) <= MAX_AUXILIARY_COST and any(map(has_offset_column, maps))
        ):
            is_faint = (own > FINEST * lengths) & (own < NEARLY_DEPENDENT * lengths) & (bounds == 0)
            columns, groups = _parallel(maps, columns, is_faint[columns])
    if len(columns) < 2:
        return Basis()
    triplets, unresolved = [], None
    for chosen, B in _blocks(maps, columns, groups):
        sizes = lengths[chosen]
        if _are_well_apart(B := B / sizes):
            continue
        given = B, own[chosen] / sizes, bounds[chosen], np.lexsort((sizes, own[chosen] > 0))
        shear, lost = find_shear(*given, True)
        if shear.size and np.abs(shear[own[chosen] > 0]).max(initial=0) > MAX_GROWTH:
            shear, lost = find_shear(*given, False)
        i, j = shear.nonzero()
        triplets += [(shear[i, j] * sizes[j] / sizes[i], chosen[i], chosen[j])] if len(i) else []
        unresolved = unresolved if lost is None else int(chosen[lost])
    if not triplets:
        return Basis(None, unresolved)
    entries, *places = map(join, zip(*triplets, strict=True))
    return Basis(sp.csr_array(sp.eye_array(n) + sp.csr_array((entries, tuple(places)), shape=(n, n))), unresolved)


def _parallel(maps: dict[LinearMap, Array], columns: Array, is_faint: Array) -> tuple[Array, Array]:
    """As many of the nearly parallel columns as can be examined, and their groups.

    Exact multiples of one column need no new basis, unless one `is_faint`: it has rows on y itself, but tiny ones.
    """
    sketched = joint_sketch(list(maps.items()), columns)
    found = nearly_parallel(sketched)
    if not len(found):
        return found, found
    groups, angles = parallel_groups(sketched)
    found = found[(angles[found] > FINEST) | np.isin(groups[found], groups[is_faint])]
    found = np.sort(found[: most_columns(sum(map(len, maps.values())), MAX_AUXILIARY_COST)])
    return columns[found], groups[found]


def _blocks(maps: dict[LinearMap, Array], columns: Array, groups: Array | None) -> Iterator[tuple[Array, Array]]:
    """Columns with their weighted rows, as a dense matrix. Many sparse columns come one group at a time."""
    parts, m = [(columns_of(K, columns), each) for K, each in maps.items()], sum(map(len, maps.values()))
    is_sparse = sum(part.size for part, _ in parts) < DENSE_FROM * m * len(columns)
    if groups is None or not is_sparse or dense_cost(m, len(columns)) <= AFFORDABLE:
        yield columns, np.concatenate([_nonzero_rows(*each) for each in parts])
        return
    order = np.argsort(groups, kind="stable")
    B = sp.vstack([sp.diags_array(weights) @ sp.csr_array(part) for part, weights in parts], format="csc")[:, order]
    owners = np.arange(len(order)).repeat(np.diff(B.indptr))
    for first, count in zip(*np.unique(groups[order], return_index=True, return_counts=True)[1:], strict=True):
        stored = slice(B.indptr[first], B.indptr[first + count])
        used, rows = np.unique(B.indices[stored], return_inverse=True)
        block = np.zeros((len(used), count))
        block[rows, owners[stored] - first] = B.data[stored]
        yield columns[order[first : first + count]], block


def _are_well_apart(B: Array) -> bool:
    """For columns of unit norm."""
    if len(B) < B.shape[1]:
        return False
    root, failed = lapack.dpotrf(B.T @ B)
    return not failed and root.diagonal().min() >= NEARLY_DEPENDENT


def _nonzero_rows(block: Matrix, weights: Array) -> Array:
    """The weighted rows as a dense matrix. Rows of zeros would let the rank seem larger than it can be."""
    rows = np.flatnonzero(block.any(axis=1) if isinstance(block, np.ndarray) else abs(block).sum(axis=1))
    return weights[rows, None] * dense(block if len(rows) == len(weights) else block[rows])
