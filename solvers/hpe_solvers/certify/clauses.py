"""The clauses of the termination test."""

from typing import Any

import cython
from cython import address
from cython.cimports.hpe_solvers.certify.feasibility import local_ruler, strict_ruler, worst_violation
from cython.cimports.hpe_solvers.certify.imbalance import Descent, find_descent
from cython.cimports.hpe_solvers.certify.residuals import Residuals
from cython.cimports.hpe_solvers.certify.row_sums import project
from cython.cimports.hpe_solvers.certify.zero import zero_level
from cython.cimports.hpe_solvers.linalg.averages import FINEST, has_nonzero, max_norm
from cython.cimports.hpe_solvers.linalg.pointers import Buffers, copied, dot, doubles, vector
from cython.cimports.hpe_solvers.linalg.scratch import Scratch
from cython.cimports.hpe_solvers.model.scaling.measures import FRACTION_OF_LARGEST, Measures
from cython.cimports.hpe_solvers.model.term_rows import TermRows
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, fabs, isfinite, sqrt

from hpe_solvers.certify.combinations import Imbalance
from hpe_solvers.model import settings

POLISHED_TOL = cython.declare(cython.double, settings.POLISHED_TOL)
DEFAULT_TOL = cython.declare(cython.double, settings.Settings.tol)
ALLOWANCE = cython.declare(cython.double, settings.ALLOWANCE)
# A multiplier is negligible if it does not matter even at this many times the size of the point.
REACH = cython.declare(cython.double, 1e3)
# Linear costs count to this relative accuracy, as the linear solves of a degenerate program leave that much of d.
COST_ACCURACY = cython.declare(cython.double, 1e-10)
# An objective above this fraction of its summands is not zero.
CANCELLED = cython.declare(cython.double, 1e-4)
# Multipliers this many times the objective's gradient can hide a part of it in their rounding, and then all of it.
# So only a global bound proves such a point optimal.
MODERATE_EXCESS = cython.declare(cython.double, 1e7)
MAX_EXCESS = cython.declare(cython.double, 1e11)


class Clauses(Buffers):
    """A point whose multipliers are vast passes only with a global bound nearby.

    `Criterion` adds the search for one. So whatever passes this class's test passes that one's too.
    """

    def __init__(self, model: Any, measures: Measures, centre: Any, tol: float, coordinates: Any) -> None:
        """The model's constant and the centre may change in place, like the terms' numbers, before a `refresh`.

        Of the `coordinates`, only the basis counts here.
        """
        self.rows, self.measures, self.tol = model.rows, measures, tol
        self.coordinates, self.has_basis = coordinates, coordinates.T is not None
        self.constant, self.centre = self.keep(model.constant, 1), self.keep(centre, measures.n)
        if self.rows.n != measures.n:
            raise ValueError("The scaling belongs to another model.")
        self.is_complete = type(self) is not Clauses
        self.refresh(Scratch())

    def refresh(self, work: Scratch) -> cython.int:
        """The value of the linear terms at the centre is no more than a constant."""
        n, depth, self.at_centre = self.rows.n, work.depth, 0.0
        if has_nonzero(self.centre, n):
            slopes = work.zeros(n)
            self.rows.add_slopes(slopes, work)
            self.at_centre = dot(slopes, self.centre, n)
        work.release(depth)
        return 0

    def error(self, found: Residuals, thorough: cython.bint, work: Scratch) -> float:
        """The point passes if this is at most `tol`.

        Unless `thorough`, the two costly clauses are left out for a point that fails the others.
        """
        self.descent.size, tol = -1.0, self.tol
        if not isfinite(found.objective + found.epsilon + found.violation + found.stationarity):
            return INFINITY
        gap, scale = self._gap(found), self._scale(found, work)
        error = max(found.violation, found.stationarity / ALLOWANCE, gap / scale if gap else 0.0)
        if not (tol and error < INFINITY and (thorough or error <= tol)):
            return error
        local = self._costly_clauses(found, scale, work)
        error = max(error, local, tol * self.descent.size**2)
        if error <= tol and self.may_hide(found, True):
            if self.is_complete:
                with cython.gil:
                    if self._has_bound(found, max(tol, DEFAULT_TOL) * scale):
                        return error
            return ALLOWANCE * tol
        return error

    def _costly_clauses(self, found: Residuals, scale: float, work: Scratch) -> float:
        """The violation without any offset in y. It also finds the steepest direction of descent."""
        n, tol, depth, units, local = self.rows.n, self.tol, work.depth, self.measures.units, 0.0
        # An objective of zero puts no price on a violation, so nothing else would notice that one has bought it.
        is_free: cython.bint = self._size(found) <= tol * scale and self.rows.has_losses
        if found.violation:
            local = worst_violation(found, local_ruler(found, self.measures, tol, is_free, work), work)
        offset, distances = work.take(n), work.take(n)
        for j in range(n):
            offset[j] = found.y[j] - self.centre[j]
        self.measures.magnitudes(offset, FRACTION_OF_LARGEST, distances)
        for j in range(n):
            distances[j] /= units[j]
        size = REACH * max_norm(distances, n)
        for j in range(n):
            distances[j] = size * units[j]
        self.descent = Descent(sqrt(tol), tol * scale, distances, COST_ACCURACY, False, 0.0, 0, False)
        find_descent(found, address(self.descent), work)
        work.release(depth)
        return local

    def is_strict(self, found: Residuals, work: Scratch) -> cython.int:
        """Whether no violation has passed only because some other entry of y is large."""
        loose, depth = ALLOWANCE * self.tol, work.depth
        worst = found.violation and worst_violation(found, strict_ruler(found.y, self.measures, loose, work), work)
        work.release(depth)
        return worst <= loose

    def may_hide(self, found: Residuals, wholly: cython.bint) -> cython.bint:
        """Whether the multipliers are that large, and their rounding matters over the least distance in the data."""
        if found.excess <= (MAX_EXCESS if wholly else MODERATE_EXCESS):
            return False
        total = 0.0
        for j in range(self.rows.n):
            total += sqrt(found._summands[j]) * (self.measures.least * self.measures.units[j])
        return not DBL_EPSILON * total <= POLISHED_TOL * self._size(found)

    def _gap(self, found: Residuals) -> float:
        """What the certificate's bound loses, if the solution is as far from the point as the centre is."""
        total: float = 0.0
        squares: float = 0.0
        if self.has_basis:
            with cython.gil:
                offset = self.coordinates.of_change(found.point - copied(self.centre, self.rows.n))
                drifts = self.coordinates.of_gradient(found.d) * offset
                total, squares = drifts.sum(), drifts @ drifts
        for j in range(0 if self.has_basis else self.rows.n):
            drift = found._d[j] * (found.y[j] - self.centre[j])
            total, squares = total + drift, squares + drift * drift
        # The sum alone could cancel by chance, which the norm of its summands cannot.
        return found.epsilon + found.rounding + fabs(found.pairing) + fabs(total) + sqrt(squares)

    def _size(self, found: Residuals) -> float:
        """The size of the objective, or of its part that varies, whichever is less."""
        varying = found.objective - self.constant[0]
        centred = max(fabs(varying - self.at_centre), FINEST / DBL_EPSILON * found.rounding / (self.tol or 1.0))
        return min(fabs(found.objective), fabs(varying), centred)

    def _may_be_zero(self, found: Residuals) -> cython.int:
        """False if the objective is large beside its gap, and beside its rounding error too."""
        size, gap = self._size(found), self._gap(found)
        return gap > self.tol * size and (2 * gap > size or DBL_EPSILON * size < POLISHED_TOL * found.rounding)

    def _scale(self, found: Residuals, work: Scratch) -> float:
        """What the gap is measured against. An objective of zero has no relative error, so its gap must be zero too."""
        size = self._size(found)
        # Multipliers that fit the point, as a small ε shows, tell how large the objective's summands are.
        is_small: cython.bint = size <= max(2 * found.epsilon, CANCELLED * found.rounding / DBL_EPSILON)
        is_small |= not found.rounding
        if self.tol and is_small and found.violation <= self.tol and self._may_be_zero(found):
            fraction = self.tol * min(self.tol, DEFAULT_TOL)
            return max(size, zero_level(found, self.measures, self.constant[0], fraction, work) / self.tol)
        return size

    # The same for Python.

    def _error_of(self, found: Residuals, thorough: bool) -> tuple[float, Imbalance | None]:
        error = self.error(self._own(found), thorough, Scratch())
        return error, None if self.descent.size < 0 else self._imbalance()

    def _costly_clauses_of(self, found: Residuals, scale: float) -> tuple[float, Imbalance]:
        return self._costly_clauses(self._own(found), scale, Scratch()), self._imbalance()

    def _imbalance(self) -> Imbalance:
        return Imbalance(self.descent.size, self.descent.entry, self.descent.is_collinear)

    def _own(self, found: Residuals) -> Any:
        if found.rows.n != self.rows.n:
            raise ValueError("The residuals belong to another model.")
        return found

    def is_strictly_feasible(self, found: Residuals) -> bool:
        return bool(self.is_strict(self._own(found), Scratch()))

    def agreeing_change(self, found: Residuals, other: Any) -> float | None:
        """How much the objective changes at another point, or None if that is more than the test allows.

        A change that is not finite counts as none. Remote terms are left out.
        """
        work, change, given = Scratch(), 0.0, vector(other)
        rows: TermRows
        self._own(found)
        for i in range(found.rows.count):
            rows, x = found.rows.parts[i], found.x + found.rows.starts[i]
            if rows.is_constraint or rows.is_remote:
                continue
            u, s, before, after = work.take(rows.m), work.take(rows.m), work.take(rows.count), work.take(rows.count)
            rows.apply(found.y, u)
            project(rows, u, x, s, before, work)
            rows.apply(doubles(given, rows.n), u)
            project(rows, u, x, s, after, work)
            for k in range(rows.count):
                change += after[k] - before[k]
        if not isfinite(change):
            return 0.0
        return change if fabs(change) <= ALLOWANCE * self.tol * self._scale(found, work) else None

    def has_large_multipliers(self, found: Residuals) -> bool:
        return self.may_hide(self._own(found), False)

    def gap(self, found: Residuals) -> float:
        return self._gap(self._own(found))

    def size(self, found: Residuals) -> float:
        return self._size(found)

    def may_be_zero(self, found: Residuals) -> bool:
        return bool(self._may_be_zero(self._own(found)))

    def scale(self, found: Residuals) -> float:
        return self._scale(self._own(found), Scratch())

    def zero_level(self, found: Residuals, fraction: float) -> float:
        return zero_level(self._own(found), self.measures, self.constant[0], fraction, Scratch())
