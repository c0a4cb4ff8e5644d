"""How far the multipliers would have to change to make d = ΣKᵢᵀxᵢ vanish, in any coordinates.

If entry r of the multipliers may change by aᵣ, the least change δ with Kᵀδ = −d has

    ‖δ/a‖ = max over directions p of ⟨d, p⟩ / ‖a ∘ Kp‖.

Neither side depends on the units, the origin or the basis of y. For a sum of squares it is the Newton decrement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, doubles, zeros
from cython.cimports.hpe_solvers.model.term_rows import TermRows
from cython.cimports.libc.math import INFINITY, fabs, fmin, sqrt
from scipy.linalg import blas, lapack, solve_triangular

from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.costs import DENSE_FROM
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
from hpe_solvers.linalg.maps import Selection
from hpe_solvers.linalg.maps.csr import dense_gram, take_columns
from hpe_solvers.linalg.matrices import SMALL_GRAM, dense, gram
from hpe_solvers.linalg.vectors import is_constant, is_finite
from hpe_solvers.model import Term
from hpe_solvers.model.atoms import QuadraticForm, Square
from hpe_solvers.model.scaling.sizes import ROUNDING_OF_SUMS

# A negligible multiplier may change by this multiple of itself, so that some hundreds of them can vanish together.
VANISHING = cython.declare(cython.double, 30.0)
# A Gram matrix with a unit diagonal says nothing of eigenvalues below this.
GRAM_RESOLUTION = 1e-12


@dataclass(frozen=True)
class Allowance:
    """How much the multipliers may change."""

    #: The fraction of its own size.
    relative: float
    #: The change of the objective that a change of a quadratic term's gradient may cost.
    budget: float = 0.0
    #: A multiplier may vanish if it changes the objective by less than the budget over these distances in y.
    distances: Array | None = None
    #: The fraction for the slope of a linear term, which is data and no multiplier.
    of_slopes: float = 0.0
    #: A proof is sought once, so it may examine more columns than a termination test does.
    is_for_proof: bool = False

    def squares(self, term: Term, x: Array) -> Array:
        """The aᵣ² of one term, without the curvature of a quadratic form."""
        if term.atom.is_linear:
            return (self.of_slopes * x) ** 2
        rows: TermRows = term.rows
        m, work, squares = rows.m, Buffers(), zeros(rows.m)
        a, reach = doubles(squares, m), work.new_doubles(m)
        if x is not None:  # a remote gradient is not kept
            multiplier = work.keep(x, m)
            for r in range(m):
                a[r] = fabs(multiplier[r])
            rows.per_piece(a)
        may_vanish: cython.bint = self.distances is not None
        if may_vanish:
            rows.norms(work.keep(self.distances, rows.n), reach)
        weights = work.keep(term.weights, m) if isinstance(term.atom, Square) else cython.NULL
        relative: float = self.relative
        budget: float = self.budget
        for r in range(m):
            allowed = relative * a[r] + (fmin(VANISHING * a[r], budget / reach[r]) if may_vanish else 0.0)
            a[r] = allowed * allowed + (4 * budget * weights[r] if weights else 0.0)
        return squares


class Imbalance(NamedTuple):
    """‖δ/a‖, and the entry of y that has the largest part in the worst direction."""

    size: float
    entry: int
    #: Whether that direction combines columns which are nearly dependent.
    is_collinear: bool = False


def imbalance(terms: Sequence[Term], x: Sequence[Array], d: Array, summands: Array, allowance: Allowance) -> Imbalance:
    """The maximum over each single entry of y, and over all combinations of as many entries as is affordable.

    `summands` has the sum of the squares of the summands of each dⱼ.
    """
    if is_constant(d, 0.0):
        return Imbalance(0.0, 0)
    on_y, coupled, rounding = zeros(len(d)), [], ROUNDING_OF_SUMS**2 * summands
    diagonal = rounding.copy()
    for term, own in zip(terms, x, strict=True):
        if _is_diagonal(term):
            on_y += term.summed(_diagonal, own, allowance)
        else:
            diagonal += term.summed(_diagonal, own, allowance)
            coupled.append((term, own))
    diagonal += on_y
    worst = _worst_entry(d, diagonal)
    if not (coupled and worst.size <= 1):
        return worst
    columns = _suspects(coupled, diagonal, on_y, allowance)
    if len(columns) < 2:
        return worst

    scale, ridge = diagonal[columns] ** -0.5, (on_y + rounding)[columns]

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


def _worst_entry(d: Array, diagonal: Array) -> Imbalance:
    n, work, most, worst = len(d), Buffers(), 0.0, cython.cast(Size, 0)
    slopes, squares = work.keep(d, n), work.keep(diagonal, n)
    for j in range(n):
        ratio = 0.0 if slopes[j] == 0 else fabs(slopes[j]) / sqrt(squares[j])
        if ratio != ratio:
            return Imbalance(INFINITY, j)
        if ratio > most:
            most, worst = ratio, j
    return Imbalance(most, worst)


def _is_diagonal(term: Term) -> bool:
    return term.atom.is_linear or (isinstance(term.K, Selection) and not term.atom.needs_factorisation)


def _suspects(coupled: Sequence[tuple[Term, Array]], diagonal: Array, on_y: Array, allowance: Allowance) -> Array:
    """The entries whose combinations are examined: those in no row of their own, or else those of parallel columns."""
    columns = (on_y < NEARLY_DEPENDENT**2 * diagonal).nonzero()[0]
    rows, products = sum(term.size for term, _ in coupled), sum(term.K.cost for term, _ in coupled)
    budget, cost = MAX_COST if allowance.is_for_proof else AFFORDABLE + 2 * products, dense_cost(rows, len(columns))
    if cost <= budget:
        return columns
    if not any(term.atom.needs_factorisation or may_be_collinear(term.K) for term, _ in coupled):
        return columns[:0]
    if cost <= MAX_COST and any(term.summed(_has_offset, None) for term, _ in coupled):
        return columns
    sketched = sum(term.summed(_sketch, own, allowance) for term, own in coupled) + np.zeros((1, 1))
    return np.sort(columns[nearly_parallel(sketched[:, columns])[: most_columns(rows, budget)]])


def _diagonal(term: Term, x: Array, allowance: Allowance) -> Array:
    squares = allowance.squares(term, x)
    if term.atom.needs_factorisation:
        squares = squares + 2 * allowance.budget * term.entry_weights * term.atom.hessian_diagonal()
    return term.rows.column_squares(squares)


def _has_offset(term: Term, _: None) -> int:
    return int(has_offset_column(term.K))


def _sketch(term: Term, x: Array, allowance: Allowance) -> Array:
    return sketch(term.K, np.sqrt(allowance.squares(term, x)))


def _gram(term: Term, x: Array, allowance: Allowance, columns: Array, basis: Array | None) -> Array:
    """Bᵀ diag(a²) B, where B is these columns of the term's map, times the basis if there is one."""
    squares, is_form = allowance.squares(term, x), term.atom.needs_factorisation
    if basis is None and term.rows.csr is not None and not is_form:
        A = take_columns(term.K.csr, columns)
        if A.nnz < DENSE_FROM * A.m * A.n or A.nnz * A.n <= SMALL_GRAM:
            return dense_gram(A, squares)
    B = columns_of(term.K, columns) if basis is None else columns_of(term.K, columns) @ basis
    total = dense(gram(B, squares))
    if isinstance(term.atom, QuadraticForm):
        total = total + 4 * allowance.budget * term.weights[0] * dense(B.T @ (term.atom.P @ B))
    return total


def _cholesky(matrix: Array) -> Array:
    """The upper factor, after the least shift that makes the matrix definite in spite of rounding."""
    shift: float = GRAM_RESOLUTION
    while is_finite(matrix):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += shift
        root, failed = lapack.dpotrf(shifted.T, overwrite_a=True)
        if not failed:
            return root
        shift *= 100
    return np.eye(len(matrix))
