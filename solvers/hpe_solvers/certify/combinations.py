"""The steepest direction of descent among combinations of entries of y, on any model. `imbalance.py` defines it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.costs import MAX_AUXILIARY_COST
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
    sketch,
)
from hpe_solvers.linalg.maps.csr import take_columns
from hpe_solvers.linalg.matrices import dense, gram
from hpe_solvers.linalg.triangles import dense_gram
from hpe_solvers.linalg.vectors import is_finite
from hpe_solvers.model import Term

# A Gram matrix with a unit diagonal says nothing of eigenvalues below this.
GRAM_RESOLUTION = 1e-12

#: Each term whose rows combine entries of y, with its multiplier.
Coupled = Sequence[tuple[Term, Array]]


class Imbalance(NamedTuple):
    """‖δ/a‖, and the entry of y that has the largest part in the worst direction."""

    size: float
    entry: int
    #: Whether that direction combines columns which are nearly dependent.
    is_collinear: bool = False


def steepest_combination(
    coupled: Coupled, d: Array, diagonal: Array, ridge: Array, columns: Array, allowance: Any, worst: Imbalance
) -> Imbalance:
    """Among as many of these columns as is affordable, unless the `worst` single entry is steeper.

    Kᵀ diag(a²) K has this diagonal, of which the ridge is the part that the coupled terms do not give.
    """
    columns = _affordable(coupled, columns, allowance)
    if len(columns) < 2:
        return worst
    scale, ridge = diagonal[columns] ** -0.5, ridge[columns]

    def gram_in(basis: Array | None) -> Array:
        return sum(term.summed(_gram, own, allowance, columns, basis) for term, own in coupled) + np.zeros((1, 1))

    root = _cholesky((gram_in(None) + np.diag(ridge)) * scale * scale[:, None])
    is_resolved = root.diagonal().min() ** 2 >= GRAM_RESOLUTION / NEARLY_DEPENDENT**2
    if is_resolved and (size := norm(blas.dtrsv(root, scale * d[columns], trans=1))) <= 1:
        return worst._replace(size=max(size, worst.size))  # it passes, so no entry needs to be blamed
    basis = scale[:, None] * lapack.dtrtri(root)[0]
    if not is_resolved:
        # A second pass in the basis that the first has found resolves the rest, as in shifted CholeskyQR.
        basis = solve_triangular(_cholesky(gram_in(basis) + gram(basis, ridge)), basis.T, trans="T").T
    coordinates = d[columns] @ basis
    size, parts = float(np.linalg.norm(coordinates)), np.abs(basis @ coordinates) / scale
    if size <= worst.size:
        return worst
    return Imbalance(size, int(columns[parts.argmax()]), bool(NEARLY_DEPENDENT * parts.max() > size))


def _affordable(coupled: Coupled, columns: Array, allowance: Any) -> Array:
    """All of them, or else those that are nearly parallel."""
    rows, products = sum(term.size for term, _ in coupled), sum(term.K.cost for term, _ in coupled)
    budget, cost = (
        MAX_AUXILIARY_COST if allowance.is_for_proof else AFFORDABLE + 2 * products,
        dense_cost(rows, len(columns)),
    )
    if cost <= budget:
        return columns
    if not any(term.atom.needs_factorisation or may_be_collinear(term.K) for term, _ in coupled):
        return columns[:0]
    if cost <= MAX_AUXILIARY_COST and any(term.summed(_has_offset, None) for term, _ in coupled):
        return columns
    if any(term.is_remote for term, _ in coupled):
        sketched = sum(term.summed(_sketch, own, allowance, columns) for term, own in coupled) + np.zeros((1, 1))
    else:
        sketched = joint_sketch([(term.K, np.sqrt(allowance.squares(term, own))) for term, own in coupled], columns)
    return np.sort(columns[nearly_parallel(sketched)[: most_columns(rows, budget)]])


def _has_offset(term: Term, _: None) -> int:
    return int(has_offset_column(term.K))


def _sketch(term: Term, x: Array, allowance: Any, columns: Array) -> Array:
    return sketch(term.K, np.sqrt(allowance.squares(term, x)), columns)


def _gram(term: Term, x: Array, allowance: Any, columns: Array, basis: Array | None) -> Array:
    """Bᵀ diag(a²) B, where B is these columns of the term's map, times the basis if there is one."""
    squares, hessian = allowance.squares(term, x), term.atom.hessian
    if basis is None and term.rows.csr is not None and hessian is None:
        return dense_gram(take_columns(term.K.csr, columns), squares)
    B = columns_of(term.K, columns) if basis is None else columns_of(term.K, columns) @ basis
    total = dense(gram(B, squares))
    return total if hessian is None else total + 2 * allowance.budget * term.weights[0] * dense(B.T @ (hessian @ B))


def _cholesky(matrix: Array) -> Array:
    """The upper factor, after the least shift that makes the matrix definite in spite of rounding."""
    shift = GRAM_RESOLUTION
    while is_finite(matrix):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += shift
        root, failed = lapack.dpotrf(shifted.T, overwrite_a=True)
        if not failed:
            return root
        shift *= 100
    return np.eye(len(matrix))
