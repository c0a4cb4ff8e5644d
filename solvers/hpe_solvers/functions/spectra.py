"""Matrix atoms as functions of eigenvalues or singular values. A row of a batch is one flat matrix."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.functions.atom import ROUNDING, lengths


def symmetric_part(u: Array) -> Array:
    """(U + Uᵀ)/2 for each row, as a stack of matrices."""
    side = isqrt(u.shape[1])
    matrices = u.reshape(-1, side, side)
    return (matrices + matrices.mT) / 2


def is_symmetric(u: Array) -> Array:
    """Whether each row is a symmetric matrix, up to rounding."""
    return lengths(u - symmetric_part(u).reshape(u.shape)) <= ROUNDING * lengths(u)


def eigenvalues(u: Array) -> Array:
    """Those of each row's symmetric part, ascending."""
    return np.linalg.eigvalsh(symmetric_part(u))


def map_eigenvalues(v: Array, change: Callable[[Array], Array]) -> Array:
    """Change the eigenvalues of each row's symmetric part, and keep its skew part."""
    symmetric = symmetric_part(v)
    values, vectors = np.linalg.eigh(symmetric)
    rebuilt = (vectors * change(values)[:, None, :]) @ vectors.mT
    return ((rebuilt + rebuilt.mT) / 2).reshape(v.shape) + (v - symmetric.reshape(v.shape))


def singular_values(u: Array, shape: tuple[int, int]) -> Array:
    """Those of each row, descending."""
    return np.linalg.svd(u.reshape(-1, *shape), compute_uv=False)


def map_singular_values(v: Array, shape: tuple[int, int], change: Callable[[Array], Array]) -> Array:
    """Change the singular values of each row."""
    left, values, right = np.linalg.svd(v.reshape(-1, *shape), full_matrices=False)
    return ((left * change(values)[:, None, :]) @ right).reshape(v.shape)
