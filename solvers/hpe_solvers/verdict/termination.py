"""What "optimal" means, and when it is worth asking."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.arrays import Array, norm
from hpe_solvers.evidence import Evidence, examine
from hpe_solvers.model import Model
from hpe_solvers.units import Units, curvatures
from hpe_solvers.verdict.zero import Floor

# Stationarity may be this many times `tol`: its effect on the objective is counted in the gap as well.
STATIONARITY_ALLOWANCE = 10
# The rounding error of a gradient, relative to the curvature times the size of the point.
GRADIENT_ROUNDING = 1e-15
# A point within this many times the data's distance has not drifted. No violation need be below the second number.
HOME, LEAST_VIOLATION = 10, 1e-14
# A check costs several iterations. It comes after this many steps or this growth of their number at the latest …
LONGEST_WAIT, GROWTH = 20, 1.4
# … and after this share of them at the earliest.
SHORTEST_WAIT = 0.03


class Judge:
    """Turns evidence into one relative error. The answer is optimal if that is at most `tol`."""

    def __init__(self, model: Model, units: Units, tol: float) -> None:
        self.model, self.units, self.tol = model, units, tol
        self._floor = Floor(model, units, tol)

    def weigh(self, point: Array, multipliers: Sequence[Array | None]) -> tuple[Evidence, float]:
        """The evidence for a point, and its error."""
        evidence = examine(self.model, self.units, point, multipliers, mend=True)
        error = max(
            evidence.violation,
            evidence.stationarity / STATIONARITY_ALLOWANCE,
            self._objective_error(evidence),
        )
        if not np.isfinite(evidence.objective + evidence.epsilon + evidence.violation + evidence.stationarity):
            return evidence, np.inf
        # If every term is at its own minimum the multipliers vanish, and have no relative accuracy. Zero is exact.
        excess = evidence.objective - self.least_value
        if evidence.violation <= self.tol < error and excess < np.inf and excess <= self._floor.near(excess, evidence):
            if (violation := self._violation_at_home(evidence)) > self.tol:
                return evidence, min(error, violation)
            zeros = [np.zeros(term.size) for term in self.model.terms]
            return examine(self.model, self.units, point, zeros, mend=False), violation
        return evidence, error

    def _violation_at_home(self, evidence: Evidence) -> float:
        """The violation as it would be if the point were no further out than the data asks.

        Beside the summands of a point that has drifted far enough, any conflict looks small. Otherwise the
        multipliers of the conflict betray it, but here they are set aside.
        """
        remoteness = np.abs(np.sqrt(self.units.columns) * evidence.point).max(initial=0) / (
            HOME * (self.units.greatest_distance or np.inf)
        )
        return evidence.violation * float(np.clip(remoteness, 1, max(self.tol / LEAST_VIOLATION, 1)))

    def _objective_error(self, evidence: Evidence) -> float:
        """The bound's loss at a radius of the point's own size, relative to the objective."""
        y, d = evidence.point, evidence.d
        # The sum alone could cancel by chance, which the norm of its summands cannot.
        drift = abs(float(d @ y)) + norm(d * y) - GRADIENT_ROUNDING * float(self._curvatures @ (y * y))
        gap = evidence.epsilon + abs(evidence.pairing) + max(drift, 0.0)
        scale = min(abs(evidence.objective), abs(evidence.objective - self.model.constant))
        if gap == 0:
            return 0.0
        if gap <= self.tol * scale:
            return gap / scale
        noise = self._floor.near(max(scale, gap), evidence) if gap > self.tol**0.5 * scale else 0.0
        as_zero = self.tol * max(scale, gap) / noise if noise and self.tol else np.inf
        return min(gap / scale if scale else np.inf, as_zero)

    @cached_property
    def _curvatures(self) -> Array:
        return curvatures(self.model.terms, self.model.n)

    @cached_property
    def least_value(self) -> float:
        """The sum of the terms' own minima, which may be −∞."""
        if not all(term.atom.has_conjugate for term in self.model.terms):
            return -np.inf
        return self.model.constant - sum(float(term.conjugate(np.zeros(term.size)).sum()) for term in self.model.terms)


class Schedule:
    """Asks for a check once the method's own residual has fallen by the factor that the error still must."""

    def __init__(self, tol: float, early: bool) -> None:
        """An `early` check sees whether the start is the answer, and gives the history a beginning."""
        self.tol, self.early = tol, early
        self.earliest, self.latest, self.goal = 1.0, 2.0 if early else LONGEST_WAIT, 0.0

    def is_due(self, k: int, residual: float) -> bool:
        if k == 1:
            self.goal = self.tol * residual
        return k >= self.latest or (k >= self.earliest and residual <= self.goal)

    def note(self, k: int, residual: float, error: float) -> None:
        # A run with no digit right may have no solution, and it takes two checks to see its drift.
        wait = LONGEST_WAIT / 2 if self.early and error >= 1 else LONGEST_WAIT
        self.earliest, self.latest = k * (1 + SHORTEST_WAIT), max(k + wait, GROWTH * k)
        self.goal = residual * self.tol / error if error else residual
