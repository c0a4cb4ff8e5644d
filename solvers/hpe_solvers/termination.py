"""What "optimal" means, and when it is worth asking."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpe_solvers.arrays import Array, norm
from hpe_solvers.evidence import Evidence, examine
from hpe_solvers.functions import Exp, Linear, Logistic, LogSumExp
from hpe_solvers.model import Model, Term
from hpe_solvers.units import Units, curvatures, row_sizes

# Stationarity may be this many times `tol`: its effect on the objective is counted in the gap as well.
STATIONARITY_ALLOWANCE = 10
# An objective is zero if it is no more than moving each summand by a share would change it.
# The share is tol times this or times tol, whichever is less, and is kept within the limits.
ZERO_SHARE, ZERO_LIMITS = 1e-5, (1e-13, 1e-8)
# The rounding error of a gradient, relative to the curvature times the size of the point.
GRADIENT_ROUNDING = 1e-15
# A check costs several iterations. It comes after this many steps or this growth of their number at the latest …
LONGEST_WAIT, GROWTH = 10, 1.4
# … and after this share of them at the earliest.
SHORTEST_WAIT = 0.03


class Judge:
    """Turns evidence into one relative error. The answer is optimal if that is at most `tol`."""

    def __init__(self, model: Model, units: Units, tol: float) -> None:
        self.model, self.units, self.tol = model, units, tol
        self.nudge = float(np.clip(tol * min(tol, ZERO_SHARE), *ZERO_LIMITS))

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
        excess = evidence.objective - self._least_value
        if evidence.violation <= self.tol < error and excess < np.inf and excess <= self._noise(evidence):
            zeros = [np.zeros(term.size) for term in self.model.terms]
            return examine(self.model, self.units, point, zeros, mend=False), evidence.violation
        return evidence, error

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
        noise = self._noise(evidence) if gap > self.tol**0.5 * scale else 0.0
        as_zero = self.tol * max(scale, gap) / noise if noise and self.tol else np.inf
        return min(gap / scale if scale else np.inf, as_zero)

    def _noise(self, evidence: Evidence) -> float:
        """The size below which the objective counts as zero."""
        magnitudes, noise, held, slopes = self.units.magnitudes(evidence.point), 0.0, 0.0, 0.0
        for term, s, x in zip(self.model.terms, evidence.anchors, evidence.multipliers, strict=True):
            sizes = row_sizes(term, s, magnitudes)
            if term.is_constraint:
                held += float(np.abs(x) @ sizes)
            else:
                noise += self._noise_of(term, s, self.nudge * sizes)
                slopes += float(np.abs(term.K.adjoint(x)).sum()) if isinstance(term.atom, Linear) else 0.0
        # A cone program's objective may be one vanishing entry, whose summands are in the constraints. Their
        # multipliers can be needlessly large, so these count for no more than the objective's slopes allow.
        return noise + self.nudge * min(held, slopes * float(magnitudes.max(initial=0)))

    def _noise_of(self, term: Term, s: Array, shift: Array) -> float:
        values = term.value(s)
        # Some atoms do not change when all entries of a piece do alike.
        shifts = [shift] if term.width == 1 else [shift, shift * (-1.0) ** np.arange(term.size)]
        changes = np.abs([term.value(s + sign * each) - values for each in shifts for sign in (1, -1)])
        noise = np.where(np.isfinite(changes), changes, 0).max(axis=0).sum() + self.nudge * np.abs(values).sum()
        if isinstance(term.atom, Exp | Logistic | LogSumExp):  # they near zero without reaching it
            noise += self.nudge * np.minimum(np.abs(term.value(term.b)), term.weights).sum()
        return float(noise)

    @cached_property
    def _curvatures(self) -> Array:
        return curvatures(self.model.terms, self.model.n)

    @cached_property
    def _least_value(self) -> float:
        """The sum of the terms' own minima, which may be −∞."""
        if not all(term.atom.has_conjugate for term in self.model.terms):
            return -np.inf
        return self.model.constant - sum(float(term.conjugate(np.zeros(term.size)).sum()) for term in self.model.terms)


class Schedule:
    """Asks for a check once the method's own residual has fallen by the factor that the error still must."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.earliest, self.latest, self.goal = 1.0, 2.0, 0.0

    def is_due(self, k: int, residual: float) -> bool:
        return k >= self.latest or (k >= self.earliest and residual <= self.goal)

    def note(self, k: int, residual: float, error: float) -> None:
        self.earliest, self.latest = k * (1 + SHORTEST_WAIT), max(k + LONGEST_WAIT, GROWTH * k)
        self.goal = residual * self.tol / error if error else residual
