"""What "optimal" means: the termination test, and the proof that a plain verdict needs beyond it."""

from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from hpe_solvers.certify.bounds import reaches
from hpe_solvers.certify.feasibility import local_sizes, strict_sizes, violation
from hpe_solvers.certify.imbalance import Allowance, Imbalance, imbalance
from hpe_solvers.certify.residuals import EPSILON, Residuals, examine
from hpe_solvers.certify.zero import zero_level
from hpe_solvers.linalg.arrays import norm
from hpe_solvers.linalg.vectors import largest
from hpe_solvers.model.scaling import Scaling, linear_slopes
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.scaling.sizes import FINEST
from hpe_solvers.model.settings import Settings

POLISHED_TOL = 1e-9
# The mean stationarity, whose effect the gap counts too, and the gap to a global bound may be this many times `tol`.
ALLOWANCE = 10
# A multiplier is negligible if it does not matter even at this many times the size of the point.
REACH = 1e3
# Linear costs count to this relative accuracy, as the linear solves of a degenerate program leave that much of d.
COST_ACCURACY = 1e-10
# An objective above this fraction of its summands is not zero.
CANCELLED = 1e-4
# Multipliers this many times the objective's gradient can hide a part of it in their rounding, and then all of it.
# So only a global bound proves such a point optimal.
MODERATE_EXCESS, MAX_EXCESS = 1e7, 1e11


class Assessment(NamedTuple):
    """The residuals of a point, and its error. The point passes the test if that is at most `tol`."""

    residuals: Residuals
    error: float
    imbalance: Imbalance | None = None


class Criterion:
    """Its answers depend on the model, `tol`, the point and the multipliers, and on nothing else."""

    def __init__(self, coordinates: Coordinates, scaling: Scaling, tol: float) -> None:
        """The model is the original of the coordinates, and `scaling` is its own."""
        self.model, self.coordinates, self.scaling, self.tol = coordinates.original, coordinates, scaling, tol

    @np.errstate(all="ignore")
    def assess(self, found: Residuals, thorough: bool = False) -> Assessment:
        """Unless `thorough`, the two costly clauses are left out for a point that fails the others."""
        if not isfinite(found.objective + found.epsilon + found.violation + found.stationarity):
            return Assessment(found, np.inf)
        gap, scale, tol = self.gap(found), self.scale(found), self.tol
        error = max(found.violation, found.stationarity / ALLOWANCE, gap and float(np.divide(gap, scale)))
        if not (tol and error < np.inf and (thorough or error <= tol)):
            return Assessment(found, error)
        local, worst = self._costly_clauses(found, scale)
        error = max(error, local, tol * worst.size**2)
        if (
            error <= tol
            and self._may_hide(found, MAX_EXCESS)
            and not self._has_bound(found, max(tol, Settings.tol) * scale)
        ):
            error = ALLOWANCE * tol
        return Assessment(found, error, worst)

    def _costly_clauses(self, found: Residuals, scale: float) -> tuple[float, Imbalance]:
        """The violation without any offset in y, and the steepest direction of descent."""
        model, scaling, tol = self.model, self.scaling, self.tol
        # An objective of zero puts no price on a violation, so nothing else would notice that one has bought it.
        is_free = self.size(found) <= tol * scale and not all(term.is_constraint for term in model.terms)
        local = found.violation and violation(model, found, local_sizes(model, scaling, found.point, tol, is_free))
        size = largest(scaling.magnitudes(found.point - self.coordinates.centre) / scaling.units)
        allowance = Allowance(tol**0.5, tol * scale, REACH * size * scaling.units, COST_ACCURACY)
        return local, imbalance(model.terms, found.multipliers, found.d, found.summands, allowance)

    @np.errstate(all="ignore")
    def is_proven(self, found: Residuals, is_polished: bool = False) -> bool:
        """Whether a point that passes the test meets the strict sizes, and is polished or has a global bound nearby.

        It is polished if it also passes at `POLISHED_TOL`, which the caller may know already.
        """
        if not self.is_strictly_feasible(found):
            return False
        if not self._may_hide(found, MODERATE_EXCESS) and (is_polished or self._passes_polished(found)):
            return True
        return self._has_bound(found, self.tol * self.scale(found))

    def _may_hide(self, found: Residuals, excess: float) -> bool:
        """Whether the multipliers are this large, and their rounding matters over the least distance in the data."""
        if found.excess <= excess:
            return False
        lengths = self.scaling.distances.min(initial=np.inf) * self.scaling.units
        return not EPSILON * float(np.sqrt(found.summands) @ lengths) <= POLISHED_TOL * self.size(found)

    def _has_bound(self, found: Residuals, gap: float) -> bool:
        """Whether a global bound lies within the allowance of this gap. The terms' own minima may add up to one."""
        frame, gap = self.coordinates, ALLOWANCE * gap
        if abs(found.objective - self.model.least_value) <= gap:
            return True
        if not frame.is_identity:
            x = [
                None if term.atom.is_linear else x for term, x in zip(frame.model.terms, found.multipliers, strict=True)
            ]
            found = examine(frame.model, frame.scaling, frame.of_point(found.point), x, mend=True)
        return reaches(frame.model, frame.scaling, found, gap)

    def is_strictly_feasible(self, found: Residuals) -> bool:
        """Whether no violation has passed only because some other entry of y is large."""
        loose = ALLOWANCE * self.tol
        return (
            not found.violation or violation(self.model, found, strict_sizes(self.scaling, found.point, loose)) <= loose
        )

    def _passes_polished(self, found: Residuals) -> bool:
        return Criterion(self.coordinates, self.scaling, POLISHED_TOL).assess(found).error <= POLISHED_TOL

    @np.errstate(all="ignore")
    def shortfall(self, found: Residuals, thorough: bool = False) -> float:
        """At most 1 if there is good evidence of optimality: the test fails only by its gap, and not by much.

        An optimum that is tiny beside its summands may be out of reach of any relative accuracy.
        """
        if not (self.tol and max(found.violation, found.stationarity) <= self.tol):
            return np.inf
        size = self.size(found)
        allowed = ALLOWANCE * self.tol * size
        if size * EPSILON <= POLISHED_TOL * found.rounding:
            allowed += zero_level(self.model, self.scaling, found, min(self.tol, POLISHED_TOL))
        error = float(np.divide(self.gap(found), allowed))
        if not thorough:
            return error
        local, worst = self._costly_clauses(found, allowed / self.tol)
        return max(error, local / self.tol, worst.size**2 / ALLOWANCE)

    def is_resolved(self, found: Residuals) -> bool:
        """Only an objective at its least conceivable value needs no word on directions that rounding has hidden."""
        return self.coordinates.unresolved is None or not found.d.any()

    def gap(self, found: Residuals) -> float:
        """What the certificate's bound loses, if the solution is as far from the point as the centre is."""
        drifts = self.coordinates.of_gradient(found.d) * self.coordinates.of_point(found.point)
        # The sum alone could cancel by chance, which the norm of its summands cannot.
        return found.epsilon + found.rounding + abs(found.pairing) + abs(float(np.add.reduce(drifts))) + norm(drifts)

    def size(self, found: Residuals) -> float:
        """The size of the objective, or of its part that varies, whichever is less."""
        varying = found.objective - self.model.constant
        centred = max(abs(varying - self._at_centre), FINEST / EPSILON * found.rounding / (self.tol or 1.0))
        return min(abs(found.objective), abs(varying), centred)

    def may_be_zero(self, found: Residuals) -> bool:
        """False if the objective is large beside its gap, and beside its rounding error too."""
        size, gap = self.size(found), self.gap(found)
        return gap > self.tol * size and (2 * gap > size or EPSILON * size < POLISHED_TOL * found.rounding)

    def scale(self, found: Residuals) -> float:
        """What the gap is measured against. An objective of zero has no relative error, so its gap must be zero too."""
        size = self.size(found)
        # Multipliers that fit the point, as a small ε shows, tell how large the objective's summands are.
        is_small = size <= max(2 * found.epsilon, CANCELLED * found.rounding / EPSILON) or not found.rounding
        if self.tol and is_small and found.violation <= self.tol and self.may_be_zero(found):
            level = zero_level(self.model, self.scaling, found, self.tol * min(self.tol, Settings.tol))
            return max(size, level / self.tol)
        return size

    @cached_property
    def _at_centre(self) -> float:
        """The value of the linear terms at the centre, which is no more than a constant."""
        model, centre = self.model, self.coordinates.centre
        return float(linear_slopes(model.terms, model.n) @ centre) if largest(centre) else 0.0
