"""A symmetric matrix G of order n, of which the lower triangle is stored by rows, and its Cholesky factor.

G belongs to some of a map's columns. Column j is number `place[j]` among them, or is left out if that is negative.
"""

from typing import Any

import cython
import numpy as np
from cython import address
from cython.cimports.hpe_solvers.linalg.maps.products import Csr
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, Size, Sizes, add_multiple, dot, doubles, fill
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.libc.math import INFINITY, sqrt
from cython.cimports.scipy.linalg.cython_blas import dsyrk
from cython.cimports.scipy.linalg.cython_lapack import dpotrf

from hpe_solvers.linalg.arrays import Array

# Below this order, plain loops are quicker than calls of BLAS and LAPACK.
BLOCKED_FROM = cython.declare(Size, 24)


def add_block_gram(block: Doubles, rows: cython.int, n: cython.int, G: Doubles) -> cython.void:
    """G += BᵀB, for a dense B that is stored by rows."""
    upper: cython.char = b"U"  # as BLAS reads it, by columns
    plain: cython.char = b"N"
    one, order = 1.0, address(n)
    if rows and n >= BLOCKED_FROM:
        dsyrk(address(upper), address(plain), order, address(rows), address(one), block, order, address(one), G, order)
        return
    for r in range(rows):
        for i in range(n):
            add_multiple(block[r * n + i], block + r * n, G + i * n, i + 1)


def add_gram(A: Csr, weights: Doubles, place: Sizes, n: Size, G: Doubles, work: Scratch) -> cython.int:
    """G += Aᵀ diag(weights) A. Long rows are gathered in a dense block."""
    depth, rows = work.depth, cython.cast(Size, 0)
    block = work.take(BLOCKED_FROM * n)
    for r in range(A.m):
        first, end = A.starts[r], A.starts[r + 1] if weights[r] != 0 else A.starts[r]
        if n >= BLOCKED_FROM and 3 * (end - first) > n:
            fill(block + rows * n, 0.0, n)
            for k in range(first, end):
                if place[A.columns[k]] >= 0:
                    block[rows * n + place[A.columns[k]]] += sqrt(weights[r]) * A.values[k]
            rows += 1
            if rows == BLOCKED_FROM:
                add_block_gram(block, rows, n, G)
                rows = 0
            continue
        for k in range(first, end):
            i, factor = place[A.columns[k]], weights[r] * A.values[k]
            for p in range(first, end if i >= 0 else first):
                if 0 <= place[A.columns[p]] <= i:
                    G[i * n + place[A.columns[p]]] += factor * A.values[p]
    add_block_gram(block, rows, n, G)
    work.release(depth)
    return 0


def dense_gram(A: Csr, weights: Any) -> Array:
    """The whole of Aᵀ diag(weights) A, for weights that are not negative."""
    n, kept, matrix = A.n, Buffers(), np.zeros((A.n, A.n))
    G = doubles(matrix, n * n)
    add_gram(A, kept.keep(weights, A.m), kept.keep_indices(np.arange(n), n, n), n, G, Scratch())
    for i in range(n):
        for j in range(i):
            G[j * n + i] = G[i * n + j]
    return matrix


def add_part(A: Csr, factor: float, place: Sizes, n: Size, G: Doubles) -> cython.void:
    """G += factor · A, for a symmetric A."""
    for r in range(A.m):
        for k in range(A.starts[r], A.starts[r + 1] if place[r] >= 0 else 0):
            if 0 <= place[A.columns[k]] <= place[r]:
                G[place[r] * n + place[A.columns[k]]] += factor * A.values[k]


def rescale(G: Doubles, factors: Doubles, n: Size) -> cython.void:
    """G becomes diag(factors) · G · diag(factors)."""
    for i in range(n):
        for j in range(i + 1):
            G[i * n + j] *= factors[i] * factors[j]


def factorise(G: Doubles, n: cython.int) -> float:
    """G becomes the L of G = LLᵀ. Returns the least entry of its diagonal, or 0 if G is not positive definite."""
    upper: cython.char = b"U"
    failed: cython.int = 0
    if n >= BLOCKED_FROM:
        dpotrf(address(upper), address(n), G, address(n), address(failed))
    least = INFINITY
    for i in range(n):
        row = G + i * n
        if n < BLOCKED_FROM:
            for j in range(i):
                row[j] = (row[j] - dot(row, G + j * n, j)) / G[j * n + j]
            row[i] = sqrt(row[i] - dot(row, row, i))
        if failed or not 0 < row[i] < INFINITY:
            return 0.0
        least = min(least, row[i])
    return least


def substitute(L: Doubles, n: Size, x: Doubles, is_transposed: cython.bint) -> cython.void:
    """x becomes L⁻¹x, or L⁻ᵀx."""
    for i in range(0 if is_transposed else n):
        x[i] = (x[i] - dot(L + i * n, x, i)) / L[i * n + i]
    for i in range(n - 1 if is_transposed else -1, -1, -1):
        x[i] /= L[i * n + i]
        add_multiple(-x[i], L + i * n, x, i)
