"""What a point and one multiplier for each term prove about a model, computed from its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cython
import numpy as np
from cython import cast
from cython.cimports.hpe_solvers.certify.row_sums import project, relative_distances
from cython.cimports.hpe_solvers.linalg.averages import has_nonzero, max_norm, maximum, total
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    add_multiple,
    copied,
    copy,
    dot,
    doubles,
    empty,
    fill,
    item,
    store,
    vector,
    zeros,
)
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.term_rows import PATTERN, PLAIN, SQUARED, TermRows
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs, sqrt

from hpe_solvers.certify.row_sums import MIN_SIZE, prox_point
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms.atom import Cone
from hpe_solvers.model.atoms.custom import CustomAtom
from hpe_solvers.model.scaling import Scaling

# The gradient of a residual that has cancelled to this fraction of its summands has too few digits left to be compared.
GRADIENT_FLOOR = cython.declare(cython.double, 1e-9)
# A stored prox point is confirmed if the prox returns to within this relative distance of it.
PROX_ROUNDING = 1e-10
EPSILON = float(np.finfo(float).eps)


class Residuals(Buffers):
    """Every feasible y has objective(y) ≥ objective − epsilon + pairing + ⟨d, y − point⟩.

    Attributes:
        prox_points: for each term without a conjugate, by its number, the point at which xᵢ is an exact subgradient.
        pairing: Σ⟨xᵢ, rᵢ⟩, with rᵢ = Kᵢŷ + bᵢ − sᵢ.
        d: ΣKᵢᵀxᵢ.
        summands: for each dⱼ, the sum of the squares of its summands.
        rounding: an estimate of the Lagrangian's rounding error, if each row is off by an ulp or two of its summands.
        excess: the largest summand of d over the largest that comes from the objective, or 0 if none does.
    """

    def __init__(self, model: Any, point: Any, multipliers: Sequence[Any], mend: bool, prox_points: Any = None) -> None:
        """The figures are set by the method `examine`. The function of that name describes the arguments."""
        self.model, self.rows, self.point, self._mends = model, model.rows, vector(point), mend
        n, flat = self.rows.n, empty(self.rows.m)
        self.d, self.summands, self.prox_points = empty(n), empty(n), dict(prox_points or {})
        self.y, self._d, self._summands = doubles(self.point, n), doubles(self.d, n), doubles(self.summands, n)
        self.x, self.is_gradient = self.keep(flat, self.rows.m), self.new_ints(self.rows.count)
        self.multipliers, self._has_prox_points = self.rows.split(flat), bool(prox_points)
        for i, (rows, given) in enumerate(zip(self.rows.parts, multipliers, strict=True)):
            self.is_gradient[i] = given is None
            if rows.is_remote:
                self.multipliers[i] = given
            elif given is not None:
                store(given, self.x + self.rows.starts[i], rows.m)

    @property
    def lagrangian(self) -> float:
        """The right side at y = point."""
        return self.objective - self.epsilon + self.pairing

    def examine(self, constant: float, columns: Doubles, magnitudes: Doubles, work: Scratch) -> cython.int:
        n, depth, d, summands, of_objective = self.rows.n, work.depth, self._d, self._summands, 0.0
        # The squares of one term's summands, the stakes Σ(xᵣ · sizeᵣ)² of all terms, and that one term's part of d.
        own, lost = work.zeros(3 * n), work.zeros(n)
        stakes, part, self.objective = own + n, own + 2 * n, constant
        self.epsilon = self.pairing = self.rounding = self.violation = 0.0
        fill(d, 0.0, n)
        fill(summands, 0.0, n)
        for i in range(self.rows.count):
            if cast(TermRows, item(self.rows.parts, i)).is_remote:
                with cython.gil:
                    self._add_remote(i, magnitudes, own)
            else:
                self._add(i, cast(TermRows, item(self.rows.parts, i)), magnitudes, own, work)
            # Knuth's two-sum, or vast multipliers that cancel between terms would absorb the objective's gradient.
            for j in range(n):
                both = d[j] + part[j]
                lost[j] += (d[j] - (both - (both - d[j]))) + (part[j] - (both - d[j]))
                d[j], part[j] = both, 0.0
            add_multiple(1.0, own, summands, n)
            if not cast(TermRows, item(self.rows.parts, i)).is_constraint:
                for j in range(n):
                    own[j] /= columns[j]
                of_objective = max(of_objective, max_norm(own, n))
            fill(own, 0.0, n)
        add_multiple(1.0, lost, d, n)
        sizes, ratios = own, part
        for j in range(n):
            sizes[j], ratios[j] = summands[j] / columns[j], d[j] * d[j] / summands[j] if summands[j] > 0 else 0.0
        by_size = dot(sizes, ratios, n) / (total(sizes, n) or 1.0)
        by_stake = dot(stakes, ratios, n) / (total(stakes, n) or 1.0)
        # Each of the two weightings can miss an entry. One is the summands after equilibration, which may be poor. The
        # other is Σ(xᵣ · sizeᵣ)² over yⱼ's rows, which is the same in any units but vanishes with those rows.
        self.stationarity = sqrt(max(by_size, by_stake))
        self.excess = sqrt(max_norm(sizes, n) / of_objective) if of_objective else 0.0
        work.release(depth)
        return 0

    def _add(self, i: Size, rows: TermRows, magnitudes: Doubles, sums: Doubles, work: Scratch) -> cython.int:
        m, n, depth, x = rows.m, rows.n, work.depth, self.x + self.rows.starts[i]
        u, s, size, values = work.take(m), work.take(m), work.take(m), work.take(rows.count)
        rows.apply(self.y, u)
        if self.is_gradient[i]:
            rows.gradient(u, x)
        if self._mends and rows.has_entry_scales:
            self._admit(i, rows)
        project(rows, u, x, s, values, work)
        value = 0.0 if rows.is_constraint else total(values, rows.count)
        gap = self._gap(i, rows, s, values, work)
        if self._mends and gap == INFINITY and rows.has_conjugate:
            self._admit(i, rows)
            gap = self._gap(i, rows, s, values, work)
        if self._has_prox_points or (gap == INFINITY and rows.kernel is None):
            with cython.gil:
                gap = self._gap_by_prox(i, rows, u, s, value, gap) if self._is_by_prox(i, rows, gap) else gap
        self.objective, self.epsilon = self.objective + value, self.epsilon + gap
        rows.sizes(u, magnitudes, size, work)
        if rows.is_restricted:
            for r in range(m):
                s[r] = u[r] - s[r]
            self.pairing += dot(x, s, m)
            if has_nonzero(s, m):
                relative_distances(rows, s, size)
                self.violation = maximum(self.violation, max_norm(s, rows.count))
        for r in range(m):
            floor = GRADIENT_FLOOR * rows.weights[r] * size[r] if rows.is_square_near_zero else 0.0
            s[r], size[r] = x[r] ** 2 + floor**2, (x[r] * size[r]) ** 2
        for r in range(m):
            u[r] = fabs(x[r]) * (fabs(u[r]) + fabs(rows.b[r]))
        rows.add_adjoint(PLAIN, x, sums + 2 * n)
        rows.add_adjoint(SQUARED, s, sums)
        rows.add_adjoint(PATTERN, size, sums + n)
        at_stake = total(u, m)
        for j in range(n if at_stake else 0):
            at_stake += sqrt(sums[j]) * fabs(self.y[j])
        self.rounding += 2 * DBL_EPSILON * at_stake
        work.release(depth)
        return 0

    def _gap(self, i: Size, rows: TermRows, s: Doubles, values: Doubles, work: Scratch) -> float:
        """The sum of g(s) + g*(x) − ⟨x, s⟩ over the pieces. It is infinite for an atom without a conjugate."""
        m, x = rows.m, self.x + self.rows.starts[i]
        if not rows.has_conjugate or (rows.is_form and self.is_gradient[i]):
            return 0.0 if rows.is_form else INFINITY
        gaps = work.take(rows.count)
        if rows.kernel is None:
            with cython.gil:
                store(rows.term().gap(copied(s, m), copied(x, m), copied(values, rows.count)), gaps, rows.count)
        else:
            unweighted = x if rows.is_constraint else work.take(m)  # an indicator is its own multiple
            if not rows.is_constraint:
                copy(x, unweighted, m)
                rows.weigh(unweighted, True)
            rows.kernel.conjugate(unweighted, gaps)
            for k in range(rows.count):
                paired = x[k] * s[k] if rows.width == 1 else dot(x + k * rows.width, s + k * rows.width, rows.width)
                gaps[k] = (gaps[k] if rows.is_constraint else values[k] + rows.weights[k] * gaps[k]) - paired
        for k in range(rows.count):
            gaps[k] = max(gaps[k], 0.0)
        return total(gaps, rows.count)

    def _admit(self, i: Size, rows: TermRows) -> cython.int:
        x = self.x + self.rows.starts[i]
        if rows.kernel is None:
            with cython.gil:
                return store(rows.term().admit(copied(x, rows.m)), x, rows.m)
        rows.weigh(x, True)
        rows.kernel.admit(x)
        rows.weigh(x, False)
        return 0

    def _is_by_prox(self, i: Size, rows: TermRows, gap: float) -> cython.int:
        may_move = self._mends and (isinstance(rows.atom, CustomAtom) or not rows.has_conjugate)
        return i in self.prox_points or (may_move and gap == INFINITY)

    def _gap_by_prox(self, i: Size, rows: TermRows, u: Doubles, s: Doubles, value: float, gap: float) -> float:
        """Proposition 2.3(c): a subgradient at the prox point is an ε-subgradient at s, where g has this value."""
        term, x, inside = rows.term(), self.multipliers[i], copied(s, rows.m)
        if self._mends and (i not in self.prox_points or isinstance(rows.atom, CustomAtom) or not rows.has_conjugate):
            self.prox_points[i], x[:] = prox_point(term, copied(u, rows.m), x.copy())
        known = self.prox_points[i]
        if not norm(prox_point(term, known, x)[0] - known) <= PROX_ROUNDING * (norm(known) + norm(inside) + MIN_SIZE):
            return INFINITY
        return max(float(value - term.value(known).sum() - x @ (inside - known)), 0.0)

    def _add_remote(self, i: Size, magnitudes: Doubles, sums: Doubles) -> cython.int:
        n, given = self.rows.n, (self.point, copied(magnitudes, self.rows.n), self.prox_points.get(i))
        found = self.model.terms[i].summed(_partial_sums, self.multipliers[i], *given)
        added = doubles(found.sums, 3 * n + 4)
        add_multiple(1.0, added, sums, 3 * n)
        self.objective, self.epsilon = self.objective + added[3 * n], self.epsilon + added[3 * n + 1]
        self.pairing, self.rounding = self.pairing + added[3 * n + 2], self.rounding + added[3 * n + 3]
        self.violation = maximum(self.violation, found.violation)
        return 0


@dataclass
class PartialSums:
    """What the rows of one chunk add to the residuals."""

    #: The squares of d's summands, the stakes, d, the objective, ε, the pairing and the rounding.
    sums: Array
    violation: float

    def __add__(self, other: "PartialSums") -> "PartialSums":
        return PartialSums(self.sums + other.sums, maximum(self.violation, other.violation))

    def __radd__(self, zero: int) -> "PartialSums":
        return self


def _partial_sums(term: Term, x: Any, point: Array, magnitudes: Any, known: Array | None) -> PartialSums:
    n: Size = len(point)
    part = Residuals(Model((term,), np.array([n])), point, [x], False, None if known is None else {0: known})
    sums = zeros(3 * n)
    part._add(0, term.rows, part.keep(magnitudes, n), doubles(sums, 3 * n), Scratch())
    figures = [part.objective, part.epsilon, part.pairing, part.rounding]
    return PartialSums(np.concatenate([sums, figures]), part.violation)


def examine(
    model: Model,
    scaling: Scaling,
    point: Array,
    multipliers: Sequence[Array | None],
    mend: bool,
    prox_points: Mapping[int, Array] | None = None,
    magnitudes: Array | None = None,
) -> Any:
    """The `Residuals` of a point and its multipliers. A multiplier that is None becomes the term's gradient.

    With `mend`, a multiplier that rounding has pushed out of the domain of g* is moved back. Where there
    is no conjugate, or no way back, it is moved to a subgradient. Without `mend` such a term needs its prox point.
    """
    found, kept = Residuals(model, point, multipliers, mend, prox_points), Buffers()
    sizes = kept.keep(scaling.magnitudes(point) if magnitudes is None else magnitudes, found.rows.n)
    found.examine(model.constant, kept.keep(scaling.columns, found.rows.n), sizes, Scratch())
    return found


def admitted(model: Model, scaling: Scaling, found: Any) -> Any:
    """With each cone's multiplier inside its polar cone, and not only near it as a stated one may be."""
    if model.is_remote or not any(isinstance(term.atom, Cone) for term in model.terms):
        return found
    pairs = zip(model.terms, found.multipliers, strict=True)
    inside = [term.admit(x) if isinstance(term.atom, Cone) else x for term, x in pairs]
    return examine(model, scaling, found.point, inside, mend=False, prox_points=found.prox_points)
