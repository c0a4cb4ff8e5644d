"""Gram–Schmidt orthogonalisation that changes only the columns which are nearly combinations of the others."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, add_multiple, copy, dot, doubles, fill, norm
from scipy.linalg import lapack

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.dependence import NEARLY_DEPENDENT
from hpe_solvers.model.scaling.sizes import FINEST

# Among fewer rows than this, columns are parallel by chance.
MIN_ROWS = 8
# Beside a column this near to the others, one that seems to depend on them exactly may be off by its square.
GRADED = FINEST**0.5
# LAPACK's QR factorisation works in blocks if it has this much room for each column.
WORK_PER_COLUMN = 64


def find_shear(B: Any, norms: Array, is_bounded: Array, columns: Array) -> tuple[Array, int | None]:
    """T − I, which is empty if it is zero, and the unresolved column, for the columns in this order.

    The columns of B have unit norm, and `norms` has those of their rows on y itself.
    """
    k: Size = len(columns)
    work = Buffers()
    finest: float = FINEST
    nearest: float = NEARLY_DEPENDENT / 10
    order, own, bounded = work.keep_indices(columns, k, k), work.keep(norms, k), work.keep(is_bounded, k)
    transposed, lost, least, R = np.zeros((0, 0)), None, 1.0, B[:, columns]
    if len(B) > k:
        R = lapack.dgeqrf(R, overwrite_a=True, lwork=WORK_PER_COLUMN * k)[0][:k]
        if np.abs(R.diagonal()).min() > 2 * nearest:  # each column is far even from all those before it
            return transposed, None
        R = np.triu(R)  # the same angles, in fewer rows
    m: Size = len(R)
    counts, entries, Q = work.keep((B != 0).sum(axis=0), k), work.keep(R.T, k * m), work.new_doubles((m + 1) * m)
    # Row i of `inverse` has the coefficients of the first i + 1 pivot columns in row i of Q.
    inverse, pivots, rank = work.new_doubles((m + 1) * (m + 1)), work.new_sizes(m + 1), cython.cast(Size, 0)
    for place in range(k):
        j, rest, change = order[place], Q + rank * m, inverse + rank * (m + 1)
        copy(entries + place * m, rest, m)
        fill(change, 0.0, rank + 1)
        for _ in range(2):  # the second pass restores the orthogonality that cancellation has cost
            for i in range(rank):
                part = dot(Q + i * m, rest, m)
                add_multiple(-part, Q + i * m, rest, m)
                add_multiple(-part, inverse + i * (m + 1), change, i + 1)
        distance = norm(rest, m)
        is_independent: cython.bint = distance > finest and rank < m
        # A column that is exactly dependent differs from the others by its own rows alone. A bound's have no weight.
        left = distance if is_independent else 1.0 if bounded[j] else own[j]
        for i in range(rank if finest < left < nearest else 0):
            if abs(change[i]) > 10 * left:
                transposed = transposed if len(transposed) else np.zeros((k, k))
                doubles(transposed, k * k)[j * k + pivots[i]] = change[i]
        if not is_independent and own[j] <= finest and least < GRADED and rank < m:
            lost = j
        # The rows of a pivot on y itself become dense, which only a long column is worth.
        if is_independent and (own[j] == 0 or counts[j] >= max(MIN_ROWS, 2 * rank)):
            change[rank], pivots[rank] = 1.0, j
            for i in range(m):
                rest[i] /= distance
            for i in range(rank + 1):
                change[i] /= distance
            rank, least = rank + 1, min(least, max(distance, own[j]))
    return transposed.T, lost
