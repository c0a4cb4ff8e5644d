"""What a point and one multiplier for each term prove about a model, computed from its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, Doubles, Size, at, clip, doubles, empty, zeros
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, PLAIN, SQUARED, TermRows, maximum
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import fabs, sqrt

from hpe_solvers.certify.row_sums import relative_distances, row_sizes
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.linalg.vectors import has_infinite, largest
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import (
    ExponentialCone,
    Huber,
    NegativeLogDet,
    PowerCone,
    PsdCone,
    Set,
    Square,
    SquaredHinge,
)
from hpe_solvers.model.atoms.atom import Cone, lengths
from hpe_solvers.model.atoms.custom import CustomAtom
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.sizes import FRACTION_OF_LARGEST

# The gradient of a residual that has cancelled to this fraction of its summands has too few digits left to be compared.
GRADIENT_FLOOR = 1e-9
# A stored prox point is confirmed if the prox returns to within this relative distance of it.
PROX_ROUNDING = 1e-10
# The step of a prox is |u|/|x|, in which a size of zero is replaced by this.
MIN_SIZE = 1e-50
EPSILON, TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)
_ZERO, _UNKNOWN = np.broadcast_to(0.0, 1), np.broadcast_to(np.inf, 1)


@dataclass(frozen=True)
class Residuals:
    """Every feasible y has objective(y) ≥ objective − epsilon + pairing + ⟨d, y − point⟩."""

    point: Array
    multipliers: list[Array]
    #: For each term without a conjugate, by its number, the point at which xᵢ is an exact subgradient.
    prox_points: dict[int, Array]
    objective: float
    epsilon: float
    #: Σ⟨xᵢ, rᵢ⟩, with rᵢ = Kᵢŷ + bᵢ − sᵢ.
    pairing: float
    #: ΣKᵢᵀxᵢ.
    d: Array
    #: For each dⱼ, the sum of the squares of its summands.
    summands: Array
    violation: float
    stationarity: float
    #: An estimate of the rounding error of the Lagrangian, if each row is off by an ulp or two of its summands.
    rounding: float = 0.0
    #: The largest summand of d over the largest that comes from the objective, or 0 if none does.
    excess: float = 0.0

    @property
    def lagrangian(self) -> float:
        """The right side at y = point."""
        return self.objective - self.epsilon + self.pairing


@dataclass
class PartialSums:
    """What some rows add to the residuals. A sum drops the two vectors that have an entry for each row."""

    objective: float
    epsilon: float
    pairing: float
    rounding: float
    violation: float
    #: Three vectors as long as y, joined: d, the squares of its summands, and the stakes Σ(xᵣ · sizeᵣ)².
    vectors: Array
    multiplier: Array | None = None
    prox_point: Array | None = None

    def add(self, other: "PartialSums") -> "PartialSums":
        self.objective += other.objective
        self.epsilon += other.epsilon
        self.pairing += other.pairing
        self.rounding += other.rounding
        self.vectors += other.vectors
        self.violation = maximum(self.violation, other.violation)
        return self

    def __add__(self, other: "PartialSums") -> "PartialSums":
        return (0 + self).add(other)

    def __radd__(self, zero: int) -> "PartialSums":
        return replace(self, vectors=self.vectors.copy(), multiplier=None, prox_point=None)


def examine(
    model: Model,
    scaling: Scaling,
    point: Array,
    multipliers: Sequence[Array | None],
    mend: bool,
    prox_points: Mapping[int, Array] | None = None,
    magnitudes: Array | None = None,
) -> Residuals:
    """The residuals of a point and its multipliers. A multiplier that is None becomes the term's gradient.

    With `mend`, a multiplier that rounding has pushed out of the domain of g* is moved back. Where there
    is no conjugate, or no way back, it is moved to a subgradient. Without `mend` such a term needs its prox point.
    """
    magnitudes, proxes = scaling.magnitudes(point) if magnitudes is None else magnitudes, dict(prox_points or {})
    n: Size = model.n
    used: list = []
    work, total = Buffers(), PartialSums(model.constant, 0.0, 0.0, 0.0, 0.0, zeros(3 * n))
    columns, of_objective = work.keep(scaling.columns, n), 0.0
    for i, (term, given) in enumerate(zip(model.terms, multipliers, strict=True)):
        sums = term.summed(_partial_sums, given, point, magnitudes, mend and not term.is_remote, proxes.get(i))
        total.add(sums)
        if not term.is_constraint:
            of_objective = max(of_objective, _largest_quotient(doubles(sums.vectors, 3 * n) + n, columns, n))
        used.append(given if sums.multiplier is None else sums.multiplier)
        if sums.prox_point is not None:
            proxes[i] = sums.prox_point
    d = doubles(total.vectors, 3 * n)
    summands, stakes, most = d + n, d + 2 * n, 0.0
    by_size = sizes = by_stake = all_stakes = 0.0
    for j in range(n):
        size, ratio = summands[j] / columns[j], d[j] * d[j] / summands[j] if summands[j] > 0 else 0.0
        by_size, sizes, most = by_size + size * ratio, sizes + size, maximum(most, size)
        by_stake, all_stakes = by_stake + stakes[j] * ratio, all_stakes + stakes[j]
    # Each of the two weightings can miss an entry. One is the summands after equilibration, which may be poor. The
    # other is Σ(xᵣ · sizeᵣ)² over yⱼ's rows, which is the same in any units but vanishes with those rows.
    stationarity = sqrt(max(by_size / (sizes or 1.0), by_stake / (all_stakes or 1.0)))
    excess = sqrt(most / of_objective) if of_objective else 0.0
    figures = total.objective, total.epsilon, total.pairing, total.vectors[:n].copy(), total.vectors[n : 2 * n].copy()
    return Residuals(point, used, proxes, *figures, total.violation, stationarity, total.rounding, excess)


@cython.cfunc
def _largest_quotient(top: Doubles, bottom: Doubles, n: Size) -> float:
    found = 0.0
    for j in range(n):
        found = maximum(found, top[j] / bottom[j])
    return found


def admitted(model: Model, scaling: Scaling, found: Residuals) -> Residuals:
    """With each cone's multiplier inside its polar cone, and not only near it as a stated one may be."""
    if model.is_remote or not any(isinstance(term.atom, Cone) for term in model.terms):
        return found
    pairs = zip(model.terms, found.multipliers, strict=True)
    inside = [term.admit(x) if isinstance(term.atom, Cone) else x for term, x in pairs]
    return examine(model, scaling, found.point, inside, mend=False, prox_points=found.prox_points)


def _partial_sums(
    term: Term, x: Array | None, point: Array, magnitudes: Array, mend: bool, prox_point: Array | None
) -> PartialSums:
    rows: TermRows = term.rows
    u = rows.argument(point)
    x = term.gradient(u) if x is None else x
    x = term.admit(x) if mend and term.atom.has_entry_scales else x
    s, values = project_onto_domain(term, u, x)
    value, gaps = float(np.add.reduce(values)) if values is not _ZERO else 0.0, _UNKNOWN
    if term.atom.has_conjugate and prox_point is None:
        gaps = _gaps(term, s, x, values)
        if mend and has_infinite(gaps):
            x = term.admit(x)
            gaps = _gaps(term, s, x, values)
    if mend and (isinstance(term.atom, CustomAtom) or not term.atom.has_conjugate) and has_infinite(gaps):
        prox_point, x = _prox_point(term, u, x)
    if prox_point is not None:
        gaps = _gap_from_prox_point(term, s, value, x, prox_point)
    m, n, work, sizes = rows.m, rows.n, Buffers(), row_sizes(term, u, magnitudes)
    pairing, violation = 0.0, 0.0
    if s is not u:
        pairing, violation = x.dot(r := u - s), largest(violations(term, r, sizes))
    multiplier, argument, size, y = work.keep(x, m), doubles(u, m), doubles(sizes, m), work.keep(point, n)
    weights = work.keep(term.entry_weights, m) if isinstance(term.atom, (Square, Huber, SquaredHinge)) else cython.NULL
    squares, stakes, at_stake = work.keep(empty(m), m), size, 0.0
    fraction: float = GRADIENT_FLOOR
    for i in range(m):
        floor = fraction * weights[i] * size[i] if weights else 0.0
        squares[i], stakes[i] = multiplier[i] ** 2 + floor**2, (multiplier[i] * size[i]) ** 2
        at_stake += fabs(multiplier[i]) * (fabs(argument[i]) + fabs(rows.b[i]))
    vectors = zeros(3 * n)
    d = doubles(vectors, 3 * n)
    rows.add_adjoint(PLAIN, multiplier, d)
    rows.add_adjoint(SQUARED, squares, d + n)
    rows.add_adjoint(PATTERN, stakes, d + 2 * n)
    for j in range(n if at_stake else 0):
        at_stake += sqrt(d[n + j]) * fabs(y[j])
    gap, epsilon = work.keep(gaps, len(gaps)), 0.0
    for k in range(len(gaps)):
        epsilon += max(gap[k], 0.0)
    return PartialSums(value, epsilon, pairing, 2 * DBL_EPSILON * at_stake, violation, vectors, x, prox_point)


@cython.cfunc
def _gaps(term: Any, s: Any, x: Any, values: Any) -> Any:
    """g(s) + g*(x) − ⟨x, s⟩ for each piece. The g* of a box is x times the bound that x points to."""
    rows: TermRows = term.rows
    if not rows.is_box:
        return term.gap(s, x, values)
    work, gaps = Buffers(), empty(rows.m)
    inside, multiplier, gap = work.keep(s, rows.m), work.keep(x, rows.m), doubles(gaps, rows.m)
    for r in range(rows.m):
        bound = at(rows.upper, r) if multiplier[r] > 0 else at(rows.lower, r) if multiplier[r] < 0 else 0.0
        gap[r] = multiplier[r] * bound - multiplier[r] * inside[r]
    return gaps


def project_onto_domain(term: Term, u: Array, x: Array) -> tuple[Array, Array]:
    """A point of the term's domain near u, which is u itself if it can be, and the values there."""
    rows: TermRows = term.rows
    if rows.is_box:
        work, s = Buffers(), empty(rows.m)
        argument, inside = work.keep(u, rows.m), doubles(s, rows.m)
        for r in range(rows.m):
            inside[r] = clip(argument[r], at(rows.lower, r), at(rows.upper, r))
        return s, _ZERO
    if isinstance(term.atom, Set):
        return term.atom.project(term.batch(u)).ravel(), _ZERO
    values = term.value(u)
    if not (term.atom.restricted and has_infinite(values)):
        return u, values
    # An open domain has no nearest point. This prox lands in it, and would stay at u if x fitted u.
    steps = _steps(term, u, x)
    s = np.where(term.spread(np.isinf(values)), term.proximal(steps)(u + steps * x), u)
    return s, term.value(s)


def _steps(term: Term, u: Array, x: Array) -> Array:
    return term.per_piece(np.maximum(np.abs(u), MIN_SIZE)) / term.per_piece(np.maximum(np.abs(x), MIN_SIZE))


def _prox_point(term: Term, u: Array, x: Array) -> tuple[Array, Array]:
    """A point near u, and an exact subgradient there that is near x."""
    steps = _steps(term, u, x)
    target = u + steps * x
    prox_point = term.proximal(steps)(target)
    return prox_point, (target - prox_point) / steps


def _gap_from_prox_point(term: Term, s: Array, value: float, x: Array, prox_point: Array) -> Array:
    """Proposition 2.3(c): a subgradient at the prox point is an ε-subgradient at s, where g has this value."""
    again, _ = _prox_point(term, prox_point, x)
    if not norm(again - prox_point) <= PROX_ROUNDING * (norm(prox_point) + norm(s) + MIN_SIZE):
        return np.array([np.inf])
    return np.array([value - term.value(prox_point).sum() - x @ (s - prox_point)])


def violations(term: Term, r: Array, sizes: Array) -> Array:
    """The residual of each piece, relative to the sizes of its rows. A cone is equilibrated first, where it can be."""
    if isinstance(term.atom, (PsdCone, NegativeLogDet, ExponentialCone, PowerCone)):
        sizes = term.batch(np.maximum(sizes, FRACTION_OF_LARGEST**2 * term.per_piece(sizes)))
        if isinstance(term.atom, PsdCone | NegativeLogDet):
            roots = np.sqrt(sizes[:, :: isqrt(term.width) + 1])
            sizes = (roots[:, :, None] * roots[:, None, :]).reshape(sizes.shape)
        return lengths(term.batch(r) / np.maximum(sizes, TINY))
    extents = term.atom.extent if isinstance(term.atom, Set) else np.inf
    return relative_distances(r, sizes, term.width, extents, FRACTION_OF_LARGEST)
