"""What the proofs need to know of their data: its range, and the least eigenvalue of a large matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from hpe_solvers.linalg.arrays import Array, Matrix
from hpe_solvers.linalg.costs import BLOCKED, MAX_AUXILIARY_COST
from hpe_solvers.linalg.factorisations.selection import sparse_factoring
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.linalg.rounding import SMALLEST, gamma, least_eigenvalues

# Steps of inverse iteration, which need only find the least eigenvalue to within a small factor.
INVERSE_STEPS = 6


def is_in_range(numbers: Array) -> bool:
    sizes = np.abs(numbers[numbers != 0])
    return bool(np.all((sizes >= SMALLEST) & (sizes <= 1 / SMALLEST)))


def least_eigenvalue(matrix: Matrix) -> float:
    """A lower bound on the eigenvalues of a symmetric matrix, or −∞ if that would take more than a moment.

    That of a sparse matrix is useful only if the matrix is positive definite.
    """
    n = matrix.shape[0]
    is_dense = not sp.issparse(matrix) or matrix.nnz > n * n / 4
    if is_dense or BLOCKED * n**3 <= MAX_AUXILIARY_COST / 1000:
        return float(least_eigenvalues(dense(matrix)[None])[0]) if BLOCKED * n**3 <= MAX_AUXILIARY_COST else -np.inf
    matrix, identity = sp.csc_array(matrix), sp.eye_array(n, format="csc")
    pattern = sp.csr_array(abs(matrix) + identity)
    if sparse_factoring(pattern, budget=4 * MAX_AUXILIARY_COST).factor_cost > MAX_AUXILIARY_COST:
        return -np.inf
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    try:
        factor, v = splu(matrix, **options), np.random.default_rng(0).standard_normal(n)
        for _ in range(INVERSE_STEPS):
            v = factor.solve(v / np.linalg.norm(v))
        shift = 0.25 / float(np.linalg.norm(v))
        factor = splu(matrix - shift * identity, **options)
    except RuntimeError:  # it is singular
        return -np.inf
    root = sp.csr_array(factor.L @ sp.diags_array(np.sqrt(np.abs(factor.U.diagonal()))))[factor.perm_r]
    residual, ones = abs(matrix - shift * identity - root @ root.T), np.ones(n)
    summands = abs(root) @ (ones @ abs(root)) + abs(matrix) @ ones + shift
    # The norm of a symmetric matrix is at most its largest row sum.
    errors = residual @ ones + gamma(np.diff(root.indptr).max()) * summands
    return float(np.nan_to_num(shift - errors.max() * (1 + gamma(n)), nan=-np.inf))
