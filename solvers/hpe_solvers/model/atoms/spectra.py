"""Matrix atoms as functions of eigenvalues or singular values. A row of a batch is one flat matrix."""

import sys
from collections.abc import Callable
from math import isqrt, prod
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import lapack

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.costs import BLOCKED, EIGEN
from hpe_solvers.linalg.eigenpairs import Tridiagonal
from hpe_solvers.linalg.rounding import Enclosure, frobenius, gamma
from hpe_solvers.linalg.tolerances import ROUNDING
from hpe_solvers.linalg.vectors import is_finite
from hpe_solvers.model.atoms.atom import Atom, Layout, Sublinear, lengths

# From this order on, finding just the eigenvectors that are needed is quicker than NumPy's batch of all.
PARTIAL_FROM = 16
# Subtracting from a matrix, or squaring it, loses digits. It is done only where sizes differ by less than this.
SAFE_RANGE = 1e3


class EigenvalueFunction(Atom):
    """A function of the eigenvalues of a square matrix's symmetric part."""

    is_symmetric = True

    def is_valid(self, width: int) -> bool:
        return isqrt(width) ** 2 == width

    def prox_cost(self, width: int) -> float:
        return EIGEN * BLOCKED * width**1.5


class MatrixNorm(Sublinear):
    """A norm of the singular values."""

    layouts: ClassVar = {"shape": Layout.SHAPE}
    shape: tuple[int, int]

    def is_valid(self, width: int) -> bool:
        return prod(self.shape) == width

    def prox_cost(self, width: int) -> float:
        return EIGEN * BLOCKED * width * min(self.shape)


def places(rows: int, columns: int) -> tuple[Array, Array]:
    """The row and the column of each entry of a flat matrix."""
    return np.divmod(np.arange(rows * columns), columns)


def mirrored(size: int, width: int) -> Array:
    """For each of so many entries of flat square matrices, the place of its mirror image."""
    return np.arange(size).reshape(-1, isqrt(width), isqrt(width)).mT.ravel()


def symmetric_distance(box: Enclosure) -> Array:
    """How far the symmetric parts in the box are from the centre's, as that is computed."""
    return box.distance + gamma(0) * frobenius(box.centre[:, None])


def congruence(u: Array) -> Array:
    """The factors dᵢdⱼ that bring each matrix's diagonal near ±1, within limits. As powers of two they do not round."""
    diagonals = np.abs(u[:, :: isqrt(u.shape[1]) + 1])
    exponents = np.frexp(np.maximum(diagonals, ROUNDING * diagonals.max(axis=1, keepdims=True)))[1] // 2
    return np.ldexp(1.0, -exponents[:, :, None] - exponents[:, None, :]).reshape(u.shape)


def symmetric_part(u: Array) -> Array:
    """(U + Uᵀ)/2 for each row, as a stack of matrices."""
    side = isqrt(u.shape[1])
    matrices = u.reshape(-1, side, side)
    total = np.add(matrices, matrices.mT, dtype=float)
    total *= 0.5
    return total


def is_symmetric(u: Array) -> Array:
    """Whether each row is a symmetric matrix, up to rounding."""
    return lengths(u - symmetric_part(u).reshape(u.shape)) <= ROUNDING * lengths(u)


def decomposed(routine: Callable[..., Any], matrices: Array, **options: bool) -> Any:
    """One of NumPy's decompositions of a stack. It is NaN for a matrix that has overflowed, which LAPACK refuses."""
    if is_finite(matrices):
        return routine(matrices, **options)
    overflowed: Any = ~np.isfinite(matrices).all(axis=(1, 2))
    found = routine(np.where(overflowed[:, None, None], 0.0, matrices), **options)
    for part in found if isinstance(found, tuple) else [found]:
        part[overflowed] = np.nan
    return found


def eigenvalues(u: Array) -> Array:
    """The eigenvalues of each row's symmetric part, ascending."""
    return decomposed(np.linalg.eigvalsh, symmetric_part(u))


def map_eigenvalues(v: Array, change: Callable[[Array], Array]) -> Array:
    """Change the eigenvalues of each row's symmetric part, and keep its skew part."""
    symmetric = symmetric_part(v)
    values, vectors = decomposed(np.linalg.eigh, symmetric)
    changed = change(values)[:, None, :]
    if len(v) == 1 and changed.min() >= 0:  # a matrix times its own transpose takes half the work
        vectors *= np.sqrt(changed)
        rebuilt = vectors[0] @ vectors[0].T
    else:
        rebuilt = symmetric_part((vectors * changed @ vectors.mT).reshape(v.shape))
    return rebuilt.reshape(v.shape) + (v - symmetric.reshape(v.shape))


def positive_part(v: Array) -> Array:
    """As `map_eigenvalues` with max(λ, 0), from the positive or the negative eigenpairs, whichever are fewer."""
    if isqrt(v.shape[1]) < PARTIAL_FROM or not is_finite(v):
        return map_eigenvalues(v, lambda values: np.maximum(values, 0))
    symmetric = symmetric_part(v)
    result, n = v.reshape(symmetric.shape).copy(), symmetric.shape[1]
    for projected, matrix in zip(result, symmetric, strict=True):
        form = Tridiagonal(matrix)
        rounding = sys.float_info.epsilon * n * form.size
        negative, positive = form.count_below(-rounding), (n - form.count_below(rounding)) * bool(form.size)
        if negative < positive and form.count_below(form.size / SAFE_RANGE) < n:
            values, vectors = form.pairs(0, negative)
        else:
            values, vectors = form.pairs(n - positive, n)
            projected -= matrix
        vectors *= np.sqrt(np.abs(values))[:, None]
        projected += vectors.T @ vectors
    return result.reshape(v.shape)


def is_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix is positive definite, at a tenth of the cost of its eigenvalues."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
    return not failed and bool(np.isfinite(factor[-1, -1]))


def shrink_singular_values(v: Array, shape: tuple[int, int], t: Array) -> Array:
    """As `map_singular_values` with max(σ − t, 0), from the leading eigenvectors of the Gram matrix."""
    n = min(shape)

    def by_svd() -> Array:
        return map_singular_values(v, shape, lambda values: np.maximum(values - t[:, None], 0))

    if n < PARTIAL_FROM or not np.all(lengths(v) < SAFE_RANGE**2 * t):
        return by_svd()
    result = np.empty((len(v), *shape))
    for shrunk, matrix, step in zip(tall(result), tall(v.reshape(result.shape)), t, strict=True):
        scaled = matrix / step
        form = Tridiagonal(scaled.T @ scaled)
        # A singular value that may be kept must not be so small beside the largest that squaring has blurred it.
        if form.count_below(form.size / SAFE_RANGE**2) > form.count_below(1 - sys.float_info.epsilon * n * form.size):
            return by_svd()
        values, right = form.pairs(form.count_below(1.0), n)
        np.matmul(matrix @ right.T * (1 - values**-0.5), right, out=shrunk)
    return result.reshape(v.shape)


def tall(matrices: Array) -> Array:
    """A view of the matrices, transposed if they have more columns than rows."""
    return matrices if matrices.shape[1] >= matrices.shape[2] else matrices.mT


def singular_values(u: Array, shape: tuple[int, int]) -> Array:
    """The singular values of each row, descending."""
    return decomposed(np.linalg.svd, u.reshape(-1, *shape), compute_uv=False)


def map_singular_values(v: Array, shape: tuple[int, int], change: Callable[[Array], Array]) -> Array:
    """Change the singular values of each row."""
    left, values, right = decomposed(np.linalg.svd, v.reshape(-1, *shape), full_matrices=False)
    return ((left * change(values)[:, None, :]) @ right).reshape(v.shape)
