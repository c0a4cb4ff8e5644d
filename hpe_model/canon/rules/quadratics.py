"""`quad_form` as a sum of squares, and the repair of a matrix that is not quite semidefinite.

CVXPY's own rule drops every pivot below 2e-10 of the largest, which changes a problem whose variables have different
units. Here the matrix is first scaled to a unit diagonal, so that only rounding errors are dropped.
"""

from contextlib import suppress

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf

from hpe_model.canon import private
from hpe_model.canon.expressions.data import deferred, matrix_of, pin, varies
from hpe_model.canon.expressions.products import ASYMMETRY
from hpe_model.canon.expressions.reader import Node
from hpe_model.canon.expressions.recording import copied, decided, is_differentiable
from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.model.atoms.quadratic_form import is_semidefinite

# A matrix with a unit diagonal may be this far from semidefinite, as one that was computed in float32 is.
INDEFINITENESS = 1e-5
# With a warning it may be this far, times the root of its order. Rounding to two decimals gives a third of that.
ROUNDED = 0.02
# Up to this order, a dense factorisation takes a negligible time.
LARGEST_DENSE = 1000

_TAKEN = "The matrix of a quad_form is taken to be semidefinite, but with that sign it has"


def as_squares(node: Node, argument: Node) -> Node:
    """The node's quadratic form of the argument, as c·‖Fx‖²."""
    matrix = node.args[1]
    is_followed = is_differentiable() and varies(matrix)
    P = decided(copied, deferred(matrix_of, matrix)) if is_followed else matrix_of(matrix)
    sign = _sign(matrix, P)
    F = _factor(sign * P)
    if is_followed and F.shape == P.shape:
        # Any change needs a fresh reading, so the factor has only to be right to first order: d(FᵀF) = dP.
        change = matrix - dense(P)
        F = dense(F) + sign * np.linalg.inv(dense(F)).T / 4 @ (change + change.T)
    elif is_followed:
        pin(matrix.parameters())
    if not F.shape[0]:
        return cp.Constant(0.0)
    # The cone of a sum of squares is best conditioned at the value 1, and the diagonal shows the likely values.
    sizes = np.abs(P.diagonal())
    scale = float(np.clip(1.0, sizes[sizes > 0].min(), sizes.max()))
    return sign * scale * cp.sum_squares(F / np.sqrt(scale) @ argument)


def convex_matrix(matrix: Node) -> Matrix:
    """The matrix, or the nearest one that is semidefinite. Of a large one, only the diagonal is tested."""
    P = matrix_of(matrix)
    sign = _sign(matrix, P)
    P = (P + P.T) * (sign / 2)
    if P.shape[0] > LARGEST_DENSE:
        _factor(sp.diags_array(P.diagonal()))
    elif not is_semidefinite(P):
        F = _factor(P)
        P = F.T @ F
        P = (P + P.T) / 2
    return P if sign > 0 else -P


def _sign(matrix: Node, P: Matrix) -> float:
    """The sign that the DCP rules took the matrix to have. CVXPY grants a tiny matrix both."""
    if isinstance(matrix, private.Wrap) and matrix.is_psd() != matrix.is_nsd():
        return 1.0 if matrix.is_psd() else -1.0
    return 1.0 if P.diagonal().sum() >= 0 else -1.0


def _factor(P: Matrix) -> Matrix:
    """F with FᵀF = P up to rounding, and with as many rows as P has rank."""
    P = sp.csr_array(P + P.T) / 2 if sp.issparse(P) else (P + P.T) / 2
    diagonal, n = P.diagonal(), P.shape[0]
    largest = abs(P).max()
    # CVXPY accepts negative eigenvalues down to its tolerance, and a computed matrix has some of rounding size.
    allowed = max(2 * cp.settings.EIGVAL_TOL, ASYMMETRY * largest)
    if diagonal.min() < -allowed:
        raise _indefinite(f"the diagonal entry {diagonal.min():.3g}")
    used = np.flatnonzero(diagonal > 0)
    roots = np.sqrt(diagonal[used])
    spread = sp.csr_array((roots, (np.arange(len(used)), used)), shape=(len(used), n))
    if (P.count_nonzero() if sp.issparse(P) else np.count_nonzero(P)) == np.count_nonzero(diagonal):
        return spread
    if len(used) and (len(used) == n or abs(P[np.flatnonzero(diagonal <= 0)]).max() <= allowed):
        unscale = sp.diags_array(1 / roots)
        if (F := _unit_factor(unscale @ P[used][:, used] @ unscale)) is not None:
            return F @ spread
    # Some diagonal entries are rounding errors themselves, so scaling by them magnifies errors, or P is indefinite.
    values, vectors = np.linalg.eigh(dense(P))
    if (least := values[0]) >= -allowed:
        kept = values > n * np.finfo(float).eps * largest
        return (vectors[:, kept] * np.sqrt(values[kept])).T
    roots = np.sqrt(np.where(diagonal > 0, diagonal, roots.min(initial=largest**0.5) ** 2))
    values, vectors = np.linalg.eigh(dense(P) / roots / roots[:, None])
    if values[0] < -ROUNDED * n**0.5:
        raise _indefinite(f"the eigenvalue {least:.3g}")
    private.warn(f"{_TAKEN} the eigenvalue {least:.3g}. The nearest semidefinite matrix is used in its place.")
    kept = values > n * np.finfo(float).eps
    return (vectors[:, kept] * np.sqrt(values[kept])).T * roots


def _unit_factor(C: Matrix) -> Matrix | None:
    """The Cholesky factor of a matrix with a unit diagonal, or None if it is not semidefinite."""
    n = C.shape[0]
    if sp.issparse(C):
        with suppress(ValueError):
            sign, L, order = private.sparse_cholesky(sp.csc_array(C), assume_psd=True)
            if sign > 0 and (L.shape[1] == n or n > LARGEST_DENSE):  # its test of rank is coarser than LAPACK's
                return sp.csr_array(L[order].T)
    entries: Array = dense(C)
    upper, pivots, rank, _ = dpstrf(entries, tol=4 * n * np.finfo(float).eps)
    F, rest = np.triu(upper[:rank])[:, np.argsort(pivots)], pivots[rank:] - 1
    remainder = entries[np.ix_(rest, rest)] - F[:, rest].T @ F[:, rest]
    return F if np.abs(remainder).max(initial=0) <= INDEFINITENESS else None


class IndefiniteMatrix(cp.SolverError, ValueError):
    """It is also a `SolverError`, which is what callers of CVXPY's other solvers catch for such a matrix."""


def _indefinite(symptom: str) -> IndefiniteMatrix:
    return IndefiniteMatrix(
        f"{_TAKEN} {symptom}. "
        "Leave out assume_PSD=True or psd_wrap, or set the matrix's eigenvalues of the wrong sign to zero."
    )
