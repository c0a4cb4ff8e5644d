"""Gram–Schmidt orthogonalisation that changes only the columns which are nearly combinations of the others."""

from collections.abc import Sequence
from typing import Any

import cython
import numpy as np
from cython import address, cast, pointer
from cython.cimports.hpe_solvers.linalg.averages import FINEST, geometric_mean
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    Sizes,
    add_multiple,
    copy,
    dot,
    doubles,
    fill,
    item,
    norm,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.linalg.triangles import factorise, rescale
from cython.cimports.hpe_solvers.model.model_rows import ModelRows
from cython.cimports.hpe_solvers.model.scaling.equilibration import weigh_rows
from cython.cimports.hpe_solvers.model.scaling.shear import Columns
from cython.cimports.hpe_solvers.model.term_rows import PLAIN, SQUARED, TermRows
from cython.cimports.libc.math import fabs, sqrt
from scipy.linalg import lapack

from hpe_solvers.linalg import costs, dependence
from hpe_solvers.linalg.arrays import Array

NEARLY_DEPENDENT = cython.declare(cython.double, dependence.NEARLY_DEPENDENT)
# All columns are examined if k²(m + k) is at most this, for k columns of m entries.
EXAMINED_WHOLE = cython.declare(cython.double, 2 * dependence.AFFORDABLE / 5 / costs.BLOCKED)
# Among fewer rows than this, columns are parallel by chance.
MIN_ROWS = cython.declare(cython.double, 8)
# LAPACK's QR factorisation works in blocks if it has this much room for each column.
WORK_PER_COLUMN = 64


def find_shear(
    B: Any, norms: Array, is_bounded: Array, columns: Array, pivots_on_any: bool
) -> tuple[Array, int | None]:
    """T − I, which is empty if it is zero, and the unresolved column, for the columns in this order.

    The columns of B have unit norm, and `norms` has those of their rows on y itself. Unless it `pivots_on_any`,
    no column with such rows is subtracted from another.
    """
    k: Size = len(columns)
    kept, work, transposed, R = Buffers(), Scratch(), np.zeros((0, 0)), B[:, columns]
    if len(B) > k:
        R = lapack.dgeqrf(R, overwrite_a=True, lwork=WORK_PER_COLUMN * k)[0][:k]
        if np.abs(R.diagonal()).min() > NEARLY_DEPENDENT / 5:  # each column is far even from all those before it
            return transposed, None
        R = np.triu(R)  # the same angles, in fewer rows
    entries, counts, order = (
        kept.keep(R.T, k * len(R)),
        kept.keep((B != 0).sum(axis=0) * pivots_on_any, k),
        kept.keep_indices(columns, k, k),
    )
    given = Columns(len(R), k, entries, kept.keep(norms, k), kept.keep(is_bounded, k), counts, order, -1)
    if _orthogonalise(address(given), cython.NULL, work):
        transposed = np.zeros((k, k))
        _orthogonalise(address(given), doubles(transposed, k * k), work)
    return transposed.T, None if given.lost < 0 else given.lost


def _orthogonalise(B: pointer[Columns], transposed: Doubles, work: Scratch) -> cython.int:
    """Write (T − I)ᵀ and set the lost column. Without a place to write to, stop at its first entry and say so."""
    m, room, nearest, least = B.m, min(B.m, B.k) + 1, NEARLY_DEPENDENT / 10, 1.0
    # Row i of `inverse` has the coefficients of the first i + 1 pivot columns in row i of Q.
    Q, inverse, pivots, rank = work.take(room * m), work.take(room * room), work.indices(room), cast(Size, 0)
    for place in range(B.k):
        j, rest, change = B.order[place], Q + rank * m, inverse + rank * room
        copy(B.entries + place * m, rest, m)
        fill(change, 0.0, rank + 1)
        for _ in range(2):  # the second pass restores the orthogonality that cancellation has cost
            for i in range(rank):
                part = dot(Q + i * m, rest, m)
                add_multiple(-part, Q + i * m, rest, m)
                add_multiple(-part, inverse + i * room, change, i + 1)
        distance = norm(rest, m)
        is_independent: cython.bint = distance > FINEST and rank < m
        # A column that is exactly dependent differs from the others by its own rows alone. A bound's have no weight.
        left = distance if is_independent else 1.0 if B.bounded[j] else B.own[j]
        for i in range(rank if FINEST < left < nearest else 0):
            if fabs(change[i]) > 10 * left:
                if not transposed:
                    return True
                transposed[j * B.k + pivots[i]] = change[i]
        # Beside a column that is very near to the others, one that seems to depend on them may be off by its square.
        if not is_independent and B.own[j] <= FINEST and least * least < FINEST and rank < m:
            B.lost = j
        # The rows of a pivot on y itself become dense, which only a long column is worth.
        if is_independent and (B.own[j] == 0 or B.counts[j] >= max(MIN_ROWS, 2 * rank)):
            change[rank], pivots[rank] = 1.0, j
            for i in range(m):
                rest[i] /= distance
            for i in range(rank + 1):
                change[i] /= distance
            rank, least = rank + 1, min(least, max(distance, B.own[j]))
    return False


def are_well_apart(terms: Sequence[Any], columns: Any) -> bool:
    model, kept = ModelRows([term.rows for term in terms], len(columns)), Buffers()
    return is_well_apart(model, kept.keep(columns, model.n), Scratch())


def is_well_apart(model: ModelRows, columns: Doubles, work: Scratch) -> cython.int:
    """True only if no column needs a change, and none is lost. The model has no linear term, and `columns` are its own.

    It is false too for a model that is too large to be examined whole.
    """
    depth = work.depth
    found: cython.bint = model.is_explicit and _examine(model, columns, work)
    work.release(depth)
    return found


def _examine(model: ModelRows, columns: Doubles, work: Scratch) -> cython.int:
    n, m = model.n, cast(Size, 0)
    k: Size = 0
    for i in range(model.count):
        m += 0 if cast(TermRows, item(model.parts, i)).is_selection else model.starts[i + 1] - model.starts[i]
    if 1.0 * m * n > EXAMINED_WHOLE / 4:
        return False
    weights, lengths, order, place = work.take(model.m), work.zeros(3 * n), work.indices(n), work.indices(n)
    own, bounds = lengths + n, lengths + 2 * n
    for i in range(model.count):
        _add_lengths(cast(TermRows, item(model.parts, i)), columns, weights + model.starts[i], lengths, work)
    for j in range(n):
        # A column whose own rows are half as long as it is stands apart by those.
        place[j], order[k] = k if 4 * own[j] < lengths[j] else -1, j
        k += place[j] >= 0
    if k < 2 or 1.0 * k * k * (m + k) > EXAMINED_WHOLE:
        return k < 2
    scale = work.take(k)
    for p in range(k):
        scale[p] = 1 / sqrt(lengths[order[p]])
    if m >= k:
        G = work.zeros(k * k)
        for i in range(model.count):
            if not cast(TermRows, item(model.parts, i)).is_selection:
                cast(TermRows, item(model.parts, i)).add_gram(weights + model.starts[i], place, k, G, work)
        rescale(G, scale, k)
        if factorise(G, k) >= NEARLY_DEPENDENT:
            return True
    # The columns without rows of their own come first, and the shortest first among them.
    for p in range(1, k):
        j, q = order[p], p
        while q and ((own[order[q - 1]] > 0) - (own[j] > 0) or lengths[order[q - 1]] - lengths[j]) > 0:
            order[q], q = order[q - 1], q - 1
        order[q] = j
    B = Columns(m, k, work.zeros(k * m), own, bounds, work.zeros(n), order, -1)
    for p in range(k):
        place[order[p]], own[order[p]] = p, sqrt(own[order[p]] / lengths[order[p]])
    start = B.entries
    for i in range(model.count):
        if not cast(TermRows, item(model.parts, i)).is_selection:
            _write_columns(cast(TermRows, item(model.parts, i)), weights + model.starts[i], place, m, start, work)
            start += model.starts[i + 1] - model.starts[i]
    for p in range(k):
        factor = 1 / sqrt(lengths[order[p]])
        for r in range(m):
            B.entries[p * m + r] *= factor
            B.counts[order[p]] += B.entries[p * m + r] != 0
    return not _orthogonalise(address(B), cython.NULL, work) and B.lost < 0


def row_squares(term: Any, columns: Any) -> Array:
    """The squared weights of a term's rows."""
    rows: TermRows = term.rows
    weights, kept = np.ones(rows.m), Buffers()
    _weigh(rows, kept.keep(columns, rows.n), doubles(weights, rows.m), Scratch())
    return weights


@cython.cfunc
@cython.nogil
@cython.exceptval(-1, check=False)
def _weigh(rows: TermRows, columns: Doubles, weights: Doubles, work: Scratch) -> cython.int:
    """Rows count as the user wrote them. But those of a constraint have no common unit, so they are evened out."""
    fill(weights, 1.0, rows.m)
    if rows.is_constraint and (rows.is_sparse or rows.is_dense):
        weigh_rows(rows, columns, weights, work)
        usual = geometric_mean(weights, rows.m, 1.0)
        for r in range(rows.m):
            weights[r] /= usual
    return 0


def _add_lengths(rows: TermRows, columns: Doubles, weights: Doubles, sums: Doubles, work: Scratch) -> cython.int:
    """The three vectors have the squared norm of each column: in the maps, in rows on y itself, and in bounds."""
    _weigh(rows, columns, weights, work)
    if rows.is_selection and rows.is_constraint:
        rows.add_adjoint(SQUARED, weights, sums + 2 * rows.n)
    return rows.add_adjoint(SQUARED, weights, sums + rows.n * rows.is_selection)


def _write_columns(rows: TermRows, weights: Doubles, place: Sizes, m: Size, out: Doubles, work: Scratch) -> cython.int:
    unit, image = work.zeros(rows.n), work.take(rows.m)
    for r in range(rows.m):
        weights[r] = sqrt(weights[r])
    if rows.csr is not None:
        for r in range(rows.m):
            for k in range(rows.csr.starts[r], rows.csr.starts[r + 1]):
                if place[rows.csr.columns[k]] >= 0:
                    out[place[rows.csr.columns[k]] * m + r] += weights[r] * rows.csr.values[k]
        return 0
    for j in range(rows.n):
        if place[j] >= 0:
            unit[j] = 1.0
            rows.multiply(PLAIN, unit, image)
            unit[j] = 0.0
            for r in range(rows.m):
                out[place[j] * m + r] = weights[r] * image[r]
    return 0
