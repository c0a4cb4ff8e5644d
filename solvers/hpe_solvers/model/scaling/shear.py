"""Gram–Schmidt orthogonalisation that changes only the columns which are nearly combinations of the others."""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, add_multiple, copy, dot, doubles, fill, norm
from scipy.linalg import qr

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.dependence import NEARLY_DEPENDENT
from hpe_solvers.model.scaling.sizes import FINEST

# Among fewer rows than this, columns are parallel by chance.
MIN_ROWS = 8
# Beside a column this near to the others, one that seems to depend on them exactly may be off by its square.
GRADED = FINEST**0.5


def find_shear(B: Any, norms: Array, is_bounded: Array, columns: Array) -> tuple[Array, int | None]:
    """T − I and the unresolved column, for the columns in this order.

    The columns of B have unit norm, and `norms` has those of their rows on y itself.
    """
    k: Size = len(columns)
    work = Buffers()
    counts, order = work.keep((B != 0).sum(axis=0), k), work.keep_indices(columns, k, k)
    own, bounded = work.keep(norms, k), work.keep(is_bounded, k)
    B = qr(B, mode="r", check_finite=False)[0][:k] if len(B) > k else B  # the same angles, in fewer rows
    m: Size = len(B)
    entries, Q, inverse = work.keep(B.T, k * m), work.new_doubles((m + 1) * m), work.new_doubles((m + 1) * k)
    transposed, lost, least = np.zeros((k, k)), None, 1.0
    shear, rank = doubles(transposed, k * k), cython.cast(Size, 0)
    for place in range(k):
        j, rest, change = order[place], Q + rank * m, inverse + rank * k
        copy(entries + j * m, rest, m)
        fill(change, 0.0, k)
        for _ in range(2):  # the second pass restores the orthogonality that cancellation has cost
            for i in range(rank):
                part = dot(Q + i * m, rest, m)
                add_multiple(-part, Q + i * m, rest, m)
                add_multiple(-part, inverse + i * k, change, k)
        distance = norm(rest, m)
        is_independent: cython.bint = distance > FINEST and rank < m
        # A column that is exactly dependent differs from the others by its own rows alone. A bound's have no weight.
        left = distance if is_independent else 1.0 if bounded[j] else own[j]
        if FINEST < left < NEARLY_DEPENDENT / 10:
            for i in range(k):
                shear[j * k + i] = change[i] if abs(change[i]) > 10 * left else 0.0
        if not is_independent and own[j] <= FINEST and least < GRADED and rank < m:
            lost = j
        # The rows of a pivot on y itself become dense, which only a long column is worth.
        if is_independent and (own[j] == 0 or counts[j] >= max(MIN_ROWS, 2 * rank)):
            change[j] += 1
            for i in range(m):
                rest[i] /= distance
            for i in range(k):
                change[i] /= distance
            rank, least = rank + 1, min(least, max(distance, own[j]))
    return transposed.T, lost
