"""The optimality conditions Kᵀx + ∇q(y) = 0 and u = prox(u + x), with u = Ky + b, in equilibrated variables.

The function q is the sum of the linear terms and the quadratic forms. K stacks the other terms, whose steps become 1.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    at,
    doubles,
    empty,
    fill,
    sizes,
    store,
    zeros,
)
from cython.cimports.hpe_solvers.model.atoms.kernels.kernel import Kernel
from cython.cimports.hpe_solvers.model.term_rows import TermRows
from cython.cimports.libc.math import INFINITY, fabs, fmin, sqrt

from hpe_solvers.engines.splitting.tuning.balance import initial_ratio
from hpe_solvers.linalg.arrays import Array, join, spans
from hpe_solvers.linalg.costs import SMALL
from hpe_solvers.linalg.maps import Dense, csr
from hpe_solvers.linalg.maps.explicit import explicit_size
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.model import Term
from hpe_solvers.model.atoms.jacobians import AnyJacobian, Jacobian
from hpe_solvers.model.scaling import linear_slopes, row_weights

# The ratio of dual to primal sizes stays within this factor of the data's estimate, as either may vanish at a solution.
RATIO_RANGE = 1e2
# In a term of the objective, u is at most about this many times tx.
MAX_DISPARITY = cython.declare(cython.double, 1e4)
# In the proximal term, the multipliers of rows that can fix unknowns have this weight. It is so small that a step may
# fix those unknowns exactly, and still pass (8).
FIXING_WEIGHT = cython.declare(cython.double, 1e-4)
# Up to this many entries, one stacked matrix is quicker than a call for each term.
STACKED_UP_TO = 8 * SMALL


class Trial(NamedTuple):
    """An iterate (y, x), and what one prox makes of it: x̃ ∈ ∂g(u), so that (d, r) ∈ T(y, x̃)."""

    y: Array
    x: Array
    #: The argument and the result of the prox, in the terms' own units.
    v: Array
    u: Array
    x_tilde: Array
    d: Array
    r: Array
    #: ‖(d, r)‖.
    residual: float
    #: The first part and the norm of (d, r) + δ(z̃ − z), which is zero at the exact proximal point of the centre z.
    y_error: Array
    error: float
    #: That norm and ‖z̃ − z‖ in the metric of the proximal term, which the paper's test (8) compares.
    metric_error: float
    distance: float


class Equations:
    """The terms' own y is `units` times the one here, and their multipliers are `rows` times x."""

    def __init__(self, terms: Sequence[Term], columns: Array, y: Array, multipliers: Sequence[Array | None]) -> None:
        """`columns` equilibrate the terms. The point and its multipliers set the ratio of primal and dual units."""
        self.all_terms, self.n = terms, len(columns)
        found = {term: x for term, x in zip(terms, multipliers, strict=True) if not _is_in_gradient(term)}
        self.terms, self.spans = list(found), spans([term.size for term in found])
        self.hessians = {term: term.weights[0] * H for term in terms if (H := term.atom.hessian) is not None}
        weights = {term: row_weights(term, columns) for term in found}
        x = join([term.gradient(term.rows.argument(y)) if own is None else own for term, own in found.items()])
        self.m, self._kernels = len(x), [term.kernel() for term in found]
        self._scale(columns, join(list(weights.values())), y, x, initial_ratio(terms, columns, weights))
        self._slopes = self.units * linear_slopes(terms, self.n)
        self._find_fixing_rows()
        #: How many numbers each term's matrix has.
        self.sizes = [explicit_size(term.K) if term.rows.csr is None else term.rows.csr.nnz for term in found]
        self.is_small = sum(self.sizes) <= STACKED_UP_TO
        self._stacked = self._matrix(None) if self.is_small else None

    def _scale(self, columns: Array, weights: Array, point: Array, multipliers: Array, ratio: float) -> None:
        n, m, work = len(columns), len(weights), Buffers()
        column, weight = work.keep(columns, n), work.keep(weights, m)
        y, x = work.keep(point, n), work.keep(multipliers, m)
        primal = dual = 0.0
        for j in range(n):
            primal += column[j] * y[j] * y[j]
        for r in range(m):
            dual += x[r] * x[r] / weight[r]
        if primal and dual:
            ratio = min(max(sqrt(dual) / sqrt(primal), ratio / RATIO_RANGE), ratio * RATIO_RANGE)
        self.units, self.rows, self.b, self._steps = empty(n), empty(m), empty(m), empty(m)
        #: The given point, in the variables here.
        self.y, self.x = empty(n), empty(m)
        unit, scaled_y = doubles(self.units, n), doubles(self.y, n)
        for j in range(n):
            unit[j] = 1 / sqrt(ratio * column[j])
            scaled_y[j] = y[j] / unit[j]
        row, b, step, scaled_x = doubles(self.rows, m), doubles(self.b, m), doubles(self._steps, m), doubles(self.x, m)
        start: Size = 0
        for term in self.terms:
            own: TermRows = term.rows
            if start + own.m > m:
                raise ValueError("The multipliers do not fit the terms.")
            limit, factor = work.new_doubles(own.m), work.keep(term.entry_weights, own.m)
            _largest_weights(term, point, x + start, factor, limit)
            for i in range(own.m):
                r = start + i
                row[r] = sqrt(fmin(ratio * weight[r], limit[i]))
                scaled_x[r], b[r], step[r] = x[r] / row[r], row[r] * own.b[i], factor[i] / (row[r] * row[r])
            start += own.m

    def _find_fixing_rows(self) -> None:
        m: Size = self.m
        #: For each row that can fix an unknown, its coefficient and its column. The other rows have zeros.
        self.factors, self.reads, self.metric = zeros(m), np.zeros(m, np.intp), empty(m)
        factor, read, metric = doubles(self.factors, m), sizes(self.reads, m), doubles(self.metric, m)
        row, start = doubles(self.rows, m), cython.cast(Size, 0)
        fill(metric, 1.0, m)
        for term in self.terms:
            own: TermRows = term.rows
            if own.is_selection and _can_fix(term):
                unit = doubles(self.units, own.n)
                for i in range(own.m):
                    r, j = start + i, own.csr.columns[i]
                    factor[r], read[r], metric[r] = row[r] * own.csr.values[i] * unit[j], j, FIXING_WEIGHT
            start += own.m

    @cached_property
    def row_counts(self) -> Array:
        return join([term.K.counts[0] for term in self.terms])

    def apply(self, y: Array) -> Array:
        if self._stacked is not None:
            return self._stacked.apply(y)
        y = self.units * y
        return self.rows * join([term.K.apply(y) for term in self.terms])

    def adjoint(self, x: Array) -> Array:
        if self._stacked is not None:
            return self._stacked.adjoint(x)
        x = self.rows * x
        return self.units * sum([term.K.adjoint(x[span]) for term, span in zip(self.terms, self.spans, strict=True)])

    def gradient(self, y: Array) -> Array:
        """∇q(y)."""
        total = self._slopes
        for term, H in self.hessians.items():
            total = total + self.units * term.K.adjoint(H @ term.argument(self.units * y))
        return total

    def bend(self, dy: Array, delta: float) -> Array:
        """(∇²q + δI) dy."""
        total = delta * dy
        for term, H in self.hessians.items():
            total += self.units * term.K.adjoint(H @ term.K.apply(self.units * dy))
        return total

    def prox(self, v: Array) -> Array:
        """Both v and the result are in the terms' own units, in which bounds are met exactly."""
        m, work, u, start = len(self._steps), Buffers(), empty(len(self._steps)), cython.cast(Size, 0)
        given, steps, out = work.keep(v, m), doubles(self._steps, m), doubles(u, m)
        kernel: Kernel
        for kernel in self._kernels:
            if start + kernel.size > m:
                raise ValueError("The atoms do not fit the terms.")
            kernel.prox(given + start, steps + start, out + start)
            start += kernel.size
        return u

    def jacobians(self, v: Array, u: Array) -> list[AnyJacobian]:
        """The derivative of each term's part of u = `prox`(v)."""
        parts = zip(self.terms, self.spans, strict=True)
        return [_jacobian(term, v[span], self._steps[span], u[span]) for term, span in parts]

    def trial(self, y: Array, x: Array, centre: tuple[Array, Array], delta: float) -> Trial:
        n, m, work = len(y), len(x), Buffers()
        row, metric, b = doubles(self.rows, m), doubles(self.metric, m), doubles(self.b, m)
        y_now, x_now = work.keep(y, n), work.keep(x, m)
        y_centre, x_centre = work.keep(centre[0], n), work.keep(centre[1], m)
        v, x_tilde, d, r, y_error = empty(m), empty(m), empty(n), empty(m), empty(n)
        s, target, subgradient = doubles(r, m), doubles(v, m), doubles(x_tilde, m)
        store(self.apply(y), s, m)
        for i in range(m):
            s[i] += b[i]
            target[i] = (s[i] + x_now[i] - delta * metric[i] * (x_now[i] - x_centre[i])) / row[i]
        u = self.prox(v)
        output, residual, error, metric_error, distance = doubles(u, m), 0.0, 0.0, 0.0, 0.0
        for i in range(m):
            subgradient[i], s[i] = row[i] * (target[i] - output[i]), row[i] * output[i] - s[i]
            moved = subgradient[i] - x_centre[i]
            square = (s[i] + delta * metric[i] * moved) ** 2
            residual, error, metric_error = residual + s[i] ** 2, error + square, metric_error + square / metric[i]
            distance += metric[i] * moved**2
        forces, slopes = work.keep(self.adjoint(x_tilde), n), work.keep(self.gradient(y), n)
        total, lacking = doubles(d, n), doubles(y_error, n)
        for j in range(n):
            total[j], moved = forces[j] + slopes[j], y_now[j] - y_centre[j]
            lacking[j] = total[j] + delta * moved
            residual, distance = residual + total[j] ** 2, distance + moved**2
            error, metric_error = error + lacking[j] ** 2, metric_error + lacking[j] ** 2
        errors = y_error, sqrt(error), sqrt(metric_error)
        return Trial(y, x, v, u, x_tilde, d, r, sqrt(residual), *errors, sqrt(distance))

    def matrix(self, free: Array) -> Csr:
        """These columns of K. Of a large dense or sparse map, no others are copied."""
        if self._stacked is None:
            return self._matrix(free)
        return self._stacked if len(free) == self.n else csr.take_columns(self._stacked, free)

    def _matrix(self, free: Array | None) -> Csr:
        if free is None or len(free) == self.n:
            return csr.scaled(self.rows, csr.stacked([term.K.csr for term in self.terms], self.n), self.units)
        parts = [term.K.on(free).csr if term.K.separable else csr.take_columns(term.K.csr, free) for term in self.terms]
        return csr.scaled(self.rows, csr.stacked(parts, len(free)), self.units[free])

    @cached_property
    def hessian_matrices(self) -> list[Csr]:
        """The summands of ∇²q."""
        return [csr.scaled(self.units, _congruent(term, H), self.units) for term, H in self.hessians.items()]


def _is_in_gradient(term: Term) -> bool:
    return term.atom.is_linear or term.atom.needs_factorisation


def _can_fix(term: Term) -> bool:
    """Whether the prox sets entries to constants, one by one or piece by piece, and does not tie them together."""
    atom = term.atom
    return bool(atom.bounds) or (atom.sparsifies and (atom.elementwise or not atom.is_polyhedral))


@cython.cfunc
def _largest_weights(term: Any, y: Any, x: Doubles, weights: Doubles, out: Doubles) -> None:
    """Equilibration gives a row of tiny coefficients so short a step that x would be lost in the rounding of u + tx."""
    rows: TermRows = term.rows
    curvature: float = INFINITY if term.is_constraint else term.atom.curvature or 0.0
    if curvature:
        for r in range(rows.m):
            out[r] = MAX_DISPARITY * curvature * weights[r]
        return
    argument = rows.argument(y)
    u = doubles(argument, rows.m)
    for r in range(rows.m):
        out[r], u[r] = max(fabs(x[r]), weights[r]), fabs(u[r])
    rows.per_piece(out)
    rows.per_piece(u)
    for r in range(rows.m):
        out[r] = MAX_DISPARITY * out[r] / u[r]


def _jacobian(term: Term, v: Array, t: Array, u: Array) -> AnyJacobian:
    rows: TermRows = term.rows
    if not rows.is_box:
        steps = term.batch(t) if term.atom.uneven_steps else t[:: term.width].copy()
        return term.atom.prox_derivative(term.batch(v), steps, term.batch(u))
    work, diagonal = Buffers(), empty(rows.m)
    clipped, out = work.keep(u, rows.m), doubles(diagonal, rows.m)
    for r in range(rows.m):
        out[r] = at(rows.lower, r) < clipped[r] < at(rows.upper, r)
    return Jacobian(diagonal)


def _congruent(term: Term, H: Array) -> Csr:
    """KᵀHK."""
    if isinstance(term.K, Dense):
        return csr.to_csr(term.K.matrix().T @ (H @ term.K.matrix()))
    return csr.product(csr.transposed(term.K.csr), csr.product(csr.to_csr(H), term.K.csr))
