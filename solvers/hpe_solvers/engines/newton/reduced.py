"""Solvers for the Newton system on the unknowns that are not fixed: (∇²q + δI) dy + Kᵀξ = b and ξ = W(K dy − c).

W = (I − J)/(J + δ(I − J)) is the curvature of the terms. It is 0 on inactive rows, and 1/δ on active constraints.
"""

from collections.abc import Callable, Sequence

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, doubles, empty, ints, zeros
from scipy.sparse.linalg import LinearOperator, minres

from hpe_solvers.engines.newton.equations import Equations
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.costs import CALLS
from hpe_solvers.linalg.factorisations.factorisation import FACTORINGS
from hpe_solvers.linalg.factorisations.ldl import sparse_factoring
from hpe_solvers.linalg.factorisations.selection import dense_factoring
from hpe_solvers.linalg.maps import csr
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.matrices import gram_cost
from hpe_solvers.linalg.memory import fits
from hpe_solvers.linalg.triangles import dense_gram
from hpe_solvers.model.atoms.jacobians import Jacobian

#: From b and c to dy and ξ. The b and dy have the free unknowns alone.
Solver = Callable[[Array, Array], tuple[Array, Array]]

# The diagonal entry of an added unknown is at least this, since sparse LDLᵀ does not pivot.
ADDED_SHIFT = 1e-9
# MINRES stops at this relative residual, or after this many steps.
MINRES_TOL, MINRES_STEPS = 1e-12, 500


class Curvature:
    """W, as the quadratic form s ↦ min over a of Σ weights · (L(s, a))² + Σ shifts · a².

    By Woodbury's formula, a vector of J with a negative gain adds a row to L, and one with a positive gain an unknown.
    So W has no dense block, however wide an atom is.
    """

    def __init__(self, jacobians: Sequence[Jacobian], d: Array, deltas: Array, is_kept: Array) -> None:
        """`d` is the diagonal of J, and `deltas` the δ of each row."""
        m, work, count = len(d), Buffers(), cython.cast(Size, 0)
        shifted, weights, rows = empty(m), empty(m), np.empty(m, np.intc)
        slope, delta, kept = work.keep(d, m), work.keep(deltas, m), work.keep(is_kept, m)
        bottom, weight, row = doubles(shifted, m), doubles(weights, m), ints(rows, m)
        for i in range(m):
            bottom[i] = slope[i] + delta[i] * (1 - slope[i])
            if kept[i] and slope[i] < 1:
                row[count], weight[count] = i, (1 - slope[i]) / bottom[i]
                count += 1
        rows, self.weights, self.shifts = rows[:count], weights[:count], zeros(0)
        if all([J.vectors is None for J in jacobians]):  # noqa: C419
            self.L = Csr(zeros(count) + 1, rows, np.arange(count + 1, dtype=np.intc), m)
            return
        Q, gains = _vectors(jacobians, m), join([J.gains for J in jacobians])
        owners, entries, q = csr.rows_of(Q), Q.indices, Q.data
        is_row, row_of = gains < 0, np.cumsum(is_kept & (d < 1)) - 1
        down, up = is_row[owners], ~is_row[owners] & (d[entries] < 1) & is_kept[entries]
        along = q / shifted[entries]
        spare = 1 + gains * np.bincount(owners, (1 - deltas[entries]) * q * along, Q.m)
        across = q[up] / (1 - d[entries[up]])
        self.shifts = np.maximum(1 / gains - np.bincount(owners[up], q[up] * across, Q.m), 0)[~is_row]
        blocks = [
            (0, 0, np.arange(len(rows)), rows, 1.0),
            (len(rows), 0, (np.cumsum(is_row) - 1)[owners[down]], entries[down], along[down]),
            (0, m, row_of[entries[up]], (np.cumsum(~is_row) - 1)[owners[up]], -across),
        ]
        self.weights = np.append(self.weights, -gains[is_row] / spare[is_row])
        self.L = csr.from_blocks(blocks, len(self.weights), m + len(self.shifts))


def _vectors(jacobians: Sequence[Jacobian], m: int) -> Csr:
    """Those of all the terms, on the stacked rows."""
    parts, start = [], 0
    for J in jacobians:
        if J.vectors is not None:
            parts.append(Csr(J.vectors.data, J.vectors.indices + start, J.vectors.indptr, m))
        start += len(J.diagonal)
    return csr.stacked(parts, m)


def factored(equations: Equations, free: Array, W: Curvature, delta: float, budget: float) -> Solver | None:
    """By the cheaper of dense Cholesky and sparse LDLᵀ, or None if both cost more than the budget."""
    K, L, n, added = equations.matrix(free), W.L, len(free), len(W.shifts)
    if added:
        K = csr.stacked([K, Csr(np.ones(added), n + np.arange(added), np.arange(added + 1), n + added)], n + added)
    A, padding = csr.product(L, K), np.zeros(added)
    hessians = [csr.take_columns(csr.take_rows(H, free), free) for H in equations.hessian_matrices]
    shift = join([zeros(n) + delta, np.maximum(W.shifts, ADDED_SHIFT)]) if added else zeros(n) + delta
    counts, dense = A.indptr[1:] - A.indptr[:-1], dense_factoring(A.n)
    cost = dense.factor_cost + gram_cost(1.0 * counts, A.n) if fits(dense.memory) else np.inf
    solve = _sparse(A, W.weights, hessians, shift, min(cost, budget)) if cost > CALLS else None
    if solve is None and cost <= budget:
        solve = _dense(A, W.weights, hessians, shift)
    if solve is None:
        return None

    def solver(b: Array, c: Array) -> tuple[Array, Array]:
        if added:
            b, c = join([b, padding]), join([c, padding])
        dy, forces = solve(b, L.apply(c))
        return dy[:n], L.adjoint(forces)[: equations.m]

    return solver


def _dense(A: Csr, weights: Array, hessians: list[Csr], shift: Array) -> Solver:
    """The normal equations."""
    parts = [dense_gram(A, weights)]
    factor = dense_factoring(A.n)([(1.0, part) for part in parts + [_padded(H, A.n) for H in hessians]], shift)

    def solve(b: Array, c: Array) -> tuple[Array, Array]:
        dy = factor(b + A.adjoint(weights * c))
        return dy, weights * (A.apply(dy) - c)

    return solve


def _sparse(A: Csr, weights: Array, hessians: list[Csr], shift: Array, budget: float) -> Solver | None:
    """The quasi-definite system [∇²q + δI, Aᵀ; A, −1/weights], in which a long row does no harm."""
    above, size = csr.transposed(A), A.n + A.m
    coupling = Csr(above.data, above.indices + A.n, above.indptr, size)
    parts = [(1.0, _padded(part, size)) for part in (coupling, *hessians)]
    factoring = sparse_factoring(parts, budget if budget == np.inf else FACTORINGS * budget / 2)
    if not (factoring.factor_cost < budget and fits(factoring.memory)):
        return None
    factor = factoring(parts, np.append(shift, -1 / weights))

    def solve(b: Array, c: Array) -> tuple[Array, Array]:
        found = factor(np.append(b, c))
        return found[: A.n], found[A.n :]

    return solve


def _padded(A: Csr, size: int) -> Csr:
    """A in the corner of a square matrix."""
    return A if A.m == A.n == size else Csr(A.data, A.indices, np.append(A.indptr, np.full(size - A.m, A.nnz)), size)


def iterative(equations: Equations, free: Array, G: Callable[[Array], Array], delta: float) -> Solver:
    """MINRES, for G = I − J on the rows that are kept. With ξ = Gp the system is symmetric, and needs only products."""
    n, size, spared = len(free), len(free) + equations.m, 1 - delta * equations.metric

    def product(z: Array) -> Array:
        dy, xi = np.zeros(equations.n), G(z[n:])
        dy[free] = z[:n]
        top = equations.bend(dy, delta) + equations.adjoint(xi)
        return np.append(top[free], G(equations.apply(dy) + spared * xi) - xi)

    def solver(b: Array, c: Array) -> tuple[Array, Array]:
        matrix = LinearOperator((size, size), product, dtype=float)
        z, _ = minres(matrix, np.append(b, G(c)), rtol=MINRES_TOL, maxiter=MINRES_STEPS)
        return z[:n], G(z[n:])

    return solver
