"""What "optimal" means: the termination test, and the proof that a plain verdict needs beyond it."""

from typing import NamedTuple

import numpy as np

from hpe_solvers.certify.bounds import reaches
from hpe_solvers.certify.clauses import Clauses
from hpe_solvers.certify.combinations import Imbalance
from hpe_solvers.certify.residuals import EPSILON, Residuals, examine
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import ALLOWANCE, POLISHED_TOL


class Assessment(NamedTuple):
    """The residuals of a point, and its error. The point passes the test if that is at most `tol`."""

    residuals: Residuals
    error: float
    imbalance: Imbalance | None = None


class Criterion(Clauses):
    """Its answers depend on the model, `tol`, the point and the multipliers, and on nothing else."""

    def __init__(self, coordinates: Coordinates, scaling: Scaling, tol: float) -> None:
        """The model is the original of the coordinates, and `scaling` is its own."""
        self.model, self.scaling = coordinates.original, scaling
        super().__init__(self.model, scaling.measures, coordinates.centre, tol, coordinates)

    @np.errstate(all="ignore")
    def assess(self, found: Residuals, thorough: bool = False) -> Assessment:
        """Unless `thorough`, the two costly clauses are left out for a point that fails the others."""
        return Assessment(found, *self._error_of(found, thorough))

    @np.errstate(all="ignore")
    def is_proven(self, found: Residuals, is_polished: bool = False) -> bool:
        """Whether a point that passes the test meets the strict sizes, and is polished or has a global bound nearby.

        It is polished if it also passes at `POLISHED_TOL`, which the caller may know already.
        """
        if not self.is_strictly_feasible(found):
            return False
        if not self.has_large_multipliers(found) and (is_polished or self._passes_polished(found)):
            return True
        # The test takes for zero what errors of tol² could hide. A proof does so only if the bound allows for zero too.
        size, allowed = self.size(found), self.tol * self.scale(found)
        if allowed > self.tol * size and 2 * self.gap(found) < size:
            allowed = max(self.tol * size, self.zero_level(found, 0.0))
        return self._has_bound(found, allowed)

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
            allowed += self.zero_level(found, min(self.tol, POLISHED_TOL))
        error = float(np.divide(self.gap(found), allowed))
        if not thorough:
            return error
        local, worst = self._costly_clauses_of(found, allowed / self.tol)
        return max(error, local / self.tol, worst.size**2 / ALLOWANCE)

    def is_resolved(self, found: Residuals) -> bool:
        """Only an objective at its least conceivable value needs no word on directions that rounding has hidden."""
        return self.coordinates.unresolved is None or not found.d.any()
