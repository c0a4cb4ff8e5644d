"""The linearised optimality conditions, which give both Newton's step and the derivatives of a solution."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Size, doubles, empty, zeros

from hpe_solvers.engines.newton.equations import Equations
from hpe_solvers.engines.newton.reduced import MINRES_STEPS, Curvature, Solver, factored, iterative
from hpe_solvers.linalg.arrays import Array, join, norm
from hpe_solvers.linalg.costs import BLOCKED, BOOKKEEPING, CALLS, SPARSE
from hpe_solvers.linalg.factorisations.factorisation import SPARSE_BYTES
from hpe_solvers.linalg.factorisations.ldl import COLUMN, ORDERING, ORDERING_COLUMN, PANEL_ENTRY
from hpe_solvers.linalg.factorisations.selection import dense_factoring
from hpe_solvers.linalg.matrices import gram_cost
from hpe_solvers.linalg.memory import fits
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms.jacobians import AnyJacobian, ImplicitJacobian, Jacobian

# The least weight of the proximal term. The matrix has entries from δ to 1/δ, and rounding must not swamp the former.
LEAST_DELTA = 1e-6
# Building a matrix takes about this many passes over its entries.
PASSES = 10
# Refinement ends at this relative residual, or when a round changes it by less than this fraction, or after so many.
REFINED, STALLED, MAX_ROUNDS = 1e-10, 1e-6, 50
# A right side is out of the matrix's range if this fraction of it remains.
UNMET = 1e-7


class Change(NamedTuple):
    """A change of the point, and of each term's multiplier."""

    y: Array
    multipliers: list[Array]
    #: The system is singular and has no solution for this right side, so this is its least-squares solution.
    is_singular: bool


class Linearisation:
    """(∇²q + δI) dy + Kᵀdx = r and (I − J)(K dy − δ · metric · dx) − J dx = s, in the variables of the `Equations`.

    Nothing large is built before the first solve, so `cost` can be read first.
    """

    def __init__(self, equations: Equations, jacobians: Sequence[AnyJacobian], delta: float = LEAST_DELTA) -> None:
        self.equations, self.jacobians, self.delta = equations, jacobians, delta
        self._diagonal = join([J.diagonal if isinstance(J, Jacobian) else np.ones(np.prod(J.shape)) for J in jacobians])
        self._is_diagonal = all(isinstance(J, Jacobian) and J.vectors is None for J in jacobians)
        m, n, work = len(self._diagonal), cython.cast(Size, equations.n), Buffers()
        #: The coefficients of the rows that fix an unknown, with zeros for the others, and their squares by column.
        self._fixing, self._squares = zeros(m), zeros(n)
        diagonal, factor = work.keep(self._diagonal, m), work.keep(equations.factors, m)
        read = work.keep_indices(equations.reads, m, n)
        fixing, squares = doubles(self._fixing, m), doubles(self._squares, n)
        for i in range(m):
            if diagonal[i] == 0:
                fixing[i] = factor[i]
                squares[read[i]] += factor[i] * factor[i]
        self.free = (self._squares == 0).nonzero()[0]

    @classmethod
    def at(
        cls, model: Model, columns: Array, y: Array, multipliers: Sequence[Array | None], smoothing: float = 0.0
    ) -> "Linearisation":
        """The system at a solution of a model that the `columns` of its `Scaling` equilibrate.

        With `smoothing`, bounds and piecewise linear atoms bend as under a logarithmic barrier of that weight.
        """
        equations = Equations(model.terms, columns, y, multipliers)
        v = (equations.apply(equations.y) + equations.b + equations.x) / equations.rows
        jacobians = equations.jacobians(v, equations.prox(v))
        if smoothing:
            parts = zip(equations.terms, equations.spans, jacobians, strict=True)
            jacobians = [_smoothed(term, v[span], equations.rows[span], smoothing) or J for term, span, J in parts]
        return cls(equations, jacobians)

    def has_matrix_of(self, other: "Linearisation") -> bool:
        is_alike = self._is_diagonal and other._is_diagonal and self.delta == other.delta
        return is_alike and np.array_equal(self._diagonal, other._diagonal)

    @property
    def cost(self) -> float:
        """The estimated cost of building the system and solving it once. It takes a sparse factor to fill little."""
        return min(self._direct_cost, self._iterative_cost)

    @cached_property
    def _direct_cost(self) -> float:
        equations, n = self.equations, len(self.free)
        share = n / max(equations.n, 1)
        size = sum([s * (share if t.K.separable else 1) for t, s in zip(equations.terms, equations.sizes, strict=True)])
        size += sum([H.size for H in equations.hessians.values()])
        counts, nonzeros = self._active_counts(share)
        implicit = [J for J in self.jacobians if isinstance(J, ImplicitJacobian)]
        blocks = sum([J.shape[0] * J.shape[1] ** 2 for J in implicit])
        if not fits(SPARSE_BYTES * (size + blocks)):
            return np.inf
        dense = gram_cost(counts, n) + dense_factoring(n).factor_cost + BLOCKED * blocks * n
        sparse = (ORDERING + PANEL_ENTRY) * (nonzeros + blocks) + (ORDERING_COLUMN + COLUMN) * (n + len(counts))
        building = PASSES * SPARSE * (size + blocks) + sum([J.explicit_cost for J in implicit])
        return float(2 * CALLS + building + min(dense, sparse) + 4 * self._product_cost)

    def _active_counts(self, share: float) -> tuple[Array, float]:
        """This share of the nonzeros in each row that enters the matrix, and their sum."""
        m, work, counts = len(self._fixing), Buffers(), empty(len(self._fixing))
        diagonal, fixing = work.keep(self._diagonal, m), doubles(self._fixing, m)
        given, out = work.keep(self.equations.row_counts, m), doubles(counts, m)
        total, found = 0.0, cython.cast(Size, 0)
        for i in range(m):
            if diagonal[i] < 1 and fixing[i] == 0:
                out[found] = share * given[i]
                total, found = total + out[found], found + 1
        return counts[:found], total

    @cached_property
    def _product_cost(self) -> float:
        equations = self.equations
        return 2 * sum([term.K.cost for term in equations.all_terms]) + BOOKKEEPING * (equations.n + equations.m)

    @property
    def _iterative_cost(self) -> float:
        implicit = sum([J.cost for J in self.jacobians if isinstance(J, ImplicitJacobian)])
        return MINRES_STEPS * (CALLS / 2 + self._product_cost + 2 * implicit)

    @cached_property
    def _solver(self) -> Solver:
        equations, is_kept, budget = self.equations, self._fixing == 0, self._iterative_cost
        if (self._is_diagonal and equations.is_small) or self._direct_cost <= budget:
            explicit = [J.explicit() for J in self.jacobians]
            W = Curvature(explicit, join([J.diagonal for J in explicit]), self.delta * equations.metric, is_kept)
            if solver := factored(equations, self.free, W, self.delta, budget):
                return solver
        return iterative(equations, self.free, lambda p: is_kept * (p - self._J(p)), self.delta)

    def _J(self, dv: Array) -> Array:
        if self._is_diagonal:
            return self._diagonal * dv
        return join([J(dv[span]) for J, span in zip(self.jacobians, self.equations.spans, strict=True)])

    def step(self, r: Array, s: Array) -> tuple[Array, Array]:
        """dy and dx. The rows that fix an unknown are met exactly, and share what stationarity then lacks there."""
        equations, free, n, m, work = self.equations, self.free, len(r), len(s), Buffers()
        fixing, squares, metric = doubles(self._fixing, m), doubles(self._squares, n), doubles(equations.metric, m)
        read, top, bottom = work.keep_indices(equations.reads, m, n), work.keep(r, n), work.keep(s, m)
        delta: float = self.delta
        dy, dx, b, c = zeros(n), empty(m), empty(n), empty(m)
        y_step, x_step, first, second = doubles(dy, n), doubles(dx, m), doubles(b, n), doubles(c, m)
        fixed, count = n - len(free), cython.cast(Size, 0)
        for i in range(m):
            if fixing[i]:
                y_step[read[i]] += fixing[i] * bottom[i] / squares[read[i]]
                count += 1
        moved = work.keep(equations.apply(dy), m) if fixed else work.new_doubles(m)
        bent = work.keep(equations.bend(dy, delta), n) if fixed else work.new_doubles(n)
        forces = work.keep(equations.adjoint(s), n)
        for j in range(n):
            first[j] = top[j] + forces[j] - bent[j]
        for i in range(m):
            second[i] = (1 - delta * metric[i]) * bottom[i] - moved[i]
        dy[free], xi = self._solver(b[free], c)
        forces = work.keep(xi, m)
        for i in range(m):
            x_step[i] = forces[i] - bottom[i]
            if fixing[i] and count > fixed:  # rows that fix one unknown may disagree
                x_step[i] += (moved[i] - bottom[i]) / delta
        if fixed:
            forces, bent = work.keep(equations.adjoint(dx), n), work.keep(equations.bend(dy, delta), n)
            for i in range(m):
                if fixing[i]:
                    j = read[i]
                    x_step[i] += fixing[i] * ((top[j] - forces[j] - bent[j]) / squares[j])
        return dy, dx

    def solve(self, w: Array, shifts: Sequence[Array] | None = None) -> Change:
        """The u and v with ΣKᵢᵀvᵢ = w and (I − Jᵢ)(Kᵢu + shiftsᵢ) = tJᵢvᵢ, in the model's units and without δ.

        That is the derivative of the solution and its multipliers when the objective gains −⟨w, y⟩ and each bᵢ gains
        its shift. The map is symmetric, so it is its own adjoint. Any other right side is a sum of these two kinds.
        """
        equations = self.equations
        given = dict(zip(equations.all_terms, shifts or [np.zeros(t.size) for t in equations.all_terms], strict=True))
        for term, H in equations.hessians.items():
            w = w - term.K.adjoint(H @ given[term])
        moved = equations.rows * join([given[term] for term in equations.terms])
        right = np.append(equations.units * w, self._J(moved) - moved)
        z, rest = self._refined(right, scale := norm(right))
        is_singular = not norm(rest) <= UNMET * scale
        # What refinement leaves is in the null space, along which z has grown by 1/δ in each round. So it is taken out
        # of the right side, and then so is the rounding error that the large z has put into it.
        for _ in range(2 * is_singular):
            z, rest = self._refined(right := right - rest, scale)
        u, x = equations.units * z[: equations.n], equations.rows * z[equations.n :]
        found = {term: x[span] for term, span in zip(equations.terms, equations.spans, strict=True)}
        found |= {term: H @ (term.K.apply(u) + given[term]) for term, H in equations.hessians.items()}
        return Change(u, [found.get(term, np.zeros(term.size)) for term in equations.all_terms], is_singular)

    def has_unique_point(self, count: int) -> bool:
        """Whether the first `count` entries of u are unique. Dependent constraints leave only v undetermined."""
        w = np.random.default_rng(0).standard_normal(self.equations.n) / self.equations.units
        w[count:] = 0
        return not self.solve(w).is_singular

    def _refined(self, right: Array, scale: float) -> tuple[Array, Array]:
        """Iterative refinement towards δ = 0, which is the proximal point method. Returns z and its residual."""
        equations, n = self.equations, self.equations.n
        z, rest = np.zeros(len(right)), right
        for _ in range(MAX_ROUNDS):
            dy, dx = self.step(rest[:n], rest[n:])
            moved = equations.apply(dy)
            image = np.append(equations.bend(dy, 0.0) + equations.adjoint(dx), moved - self._J(moved + dx))
            z, rest = z + np.append(dy, dx), rest - image
            if norm(rest) <= REFINED * scale or not norm(image) > STALLED * norm(rest):
                break
        return z, rest


def _smoothed(term: Term, v: Array, rows: Array, weight: float) -> Jacobian | None:
    """Under a barrier, max(z, 0) becomes (z + √(z² + 4 · weight))/2. Of a box, only the nearer bound counts."""

    def slope(z: Array) -> Array:
        return (1 + np.sin(np.arctan(z / (2 * weight**0.5)))) / 2  # also for an infinite z

    atom = term.atom
    if atom.bounds:
        low, high = atom.bounds
        return Jacobian(slope(rows * np.minimum(v - low, high - v)) * (low < high))
    if atom.elementwise and atom.is_polyhedral and atom.conjugate_bounds and not term.is_constraint:
        low, high = (term.weights * end / rows for end in atom.conjugate_bounds)
        return Jacobian(np.minimum(slope(low - rows * v) + slope(rows * v - high), 1))
    return None
