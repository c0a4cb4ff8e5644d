"""The optimality conditions Kᵀx + ∇q(y) = 0 and u = prox(u + x), with u = Ky + b, in equilibrated variables.

The function q is the sum of the linear terms and the quadratic forms. K stacks the other terms, whose steps become 1.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.engines.splitting.tuning.balance import initial_ratio
from hpe_solvers.linalg.arrays import Array, join, norm, spans
from hpe_solvers.linalg.costs import SMALL
from hpe_solvers.linalg.maps import Dense, Selection, csr
from hpe_solvers.linalg.maps.explicit import explicit_size
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.model import Term
from hpe_solvers.model.atoms.jacobians import AnyJacobian
from hpe_solvers.model.scaling import linear_slopes, row_weights

# The ratio of dual to primal sizes stays within this factor of the data's estimate, as either may vanish at a solution.
RATIO_RANGE = 1e2
# In a term of the objective, u is at most about this many times tx.
MAX_DISPARITY = 1e4
# In the proximal term, the multipliers of rows that can fix unknowns have this weight. It is so small that a step may
# fix those unknowns exactly, and still pass (8).
FIXING_WEIGHT = 1e-4
# Up to this many entries, one stacked matrix is quicker than a call for each term.
STACKED_UP_TO = 8 * SMALL


class Equations:
    """The terms' own y is `units` times the one here, and their multipliers are `rows` times x."""

    def __init__(self, terms: Sequence[Term], columns: Array, y: Array, multipliers: Sequence[Array | None]) -> None:
        """`columns` equilibrate the terms. The point and its multipliers set the ratio of primal and dual units."""
        self.all_terms, self.n = terms, len(columns)
        found = {term: x for term, x in zip(terms, multipliers, strict=True) if not _is_in_gradient(term)}
        self.terms, self.spans = list(found), spans([term.size for term in found])
        self.hessians = {term: term.weights[0] * H for term in terms if (H := term.atom.hessian) is not None}
        weights = {term: row_weights(term, columns) for term in terms}
        rows = np.sqrt(join([weights[term] for term in found]))
        x = join([term.gradient(term.argument(y)) if own is None else own for term, own in found.items()])
        ratio, primal, dual = initial_ratio(terms, columns, weights), norm(np.sqrt(columns) * y), norm(x / rows)
        if primal and dual:
            ratio = min(max(dual / primal, ratio / RATIO_RANGE), ratio * RATIO_RANGE)
        limits = join([_largest_weights(term, y, x[span]) for term, span in zip(found, self.spans, strict=True)])
        self.units, self.rows = (ratio * columns) ** -0.5, np.fmin(ratio**0.5 * rows, np.sqrt(limits))
        #: The given point, in the variables here.
        self.y, self.x, self.m = y / self.units, x / self.rows, len(x)
        self.b, self._slopes = self.rows * join([term.b for term in found]), self.units * linear_slopes(terms, self.n)
        self._steps = [_steps(term, self.rows[span] ** -2) for term, span in zip(found, self.spans, strict=True)]
        #: For each row that can fix an unknown, its coefficient and its column. The other rows have zeros.
        self.factors, self.reads, self.metric = np.zeros(self.m), np.zeros(self.m, int), np.ones(self.m)
        for term, span in zip(found, self.spans, strict=True):
            if isinstance(term.K, Selection) and _can_fix(term):
                self.factors[span] = self.rows[span] * term.K.factors * self.units[term.K.columns]
                self.reads[span], self.metric[span] = term.K.columns, FIXING_WEIGHT
        self.is_small = sum(self.sizes) <= STACKED_UP_TO
        self._stacked = self._matrix(None) if self.is_small else None

    @cached_property
    def sizes(self) -> list[float]:
        """How many numbers each term's matrix has."""
        return [explicit_size(term.K) for term in self.terms]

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
        parts = zip(self.terms, self.spans, self._steps, strict=True)
        return join([term.atom.prox(term.batch(v[span]), t).ravel() for term, span, t in parts])

    def jacobians(self, v: Array, u: Array) -> list[AnyJacobian]:
        """The derivative of each term's part of u = `prox`(v)."""
        parts = zip(self.terms, self.spans, self._steps, strict=True)
        return [term.atom.prox_derivative(term.batch(v[span]), t, term.batch(u[span])) for term, span, t in parts]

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


@np.errstate(divide="ignore")
def _largest_weights(term: Term, y: Array, x: Array) -> Array:
    """Equilibration gives a row of tiny coefficients so short a step that x would be lost in the rounding of u + tx."""
    if term.is_constraint:
        return np.full(term.size, np.inf)
    if term.atom.curvature:
        return MAX_DISPARITY * term.atom.curvature * term.entry_weights
    slopes = term.per_piece(np.maximum(np.abs(x), term.entry_weights))
    return MAX_DISPARITY * slopes / term.per_piece(np.abs(term.argument(y)))


def _steps(term: Term, t: Array) -> Array:
    t = t * term.entry_weights
    return term.batch(t) if term.atom.uneven_steps else t[:: term.width].copy()


def _congruent(term: Term, H: Array) -> Csr:
    """KᵀHK."""
    if isinstance(term.K, Dense):
        return csr.to_csr(term.K.matrix().T @ (H @ term.K.matrix()))
    return csr.product(csr.transposed(term.K.csr), csr.product(csr.to_csr(H), term.K.csr))
