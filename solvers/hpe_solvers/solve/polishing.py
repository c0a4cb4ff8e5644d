"""Polishing: going on from an optimal point until it passes the same test at a tolerance of 1e-9."""

from math import log

from hpe_solvers.certify.optimality import POLISHED_TOL, Assessment
from hpe_solvers.model.costs import SPARE_ITERATIONS
from hpe_solvers.solve.monitor import Monitor
from hpe_solvers.solve.switching import SWITCH_COST, Switch

# Polishing a model that is not small may cost this fraction of the run so far.
FRACTION_OF_RUN = 0.25
# The interior-point method has polished all that it can once this many steps have made no progress.
MAX_IDLE_STEPS = 4


class Polisher(Monitor):
    def __init__(self, accepted: Monitor, switch: Switch, k: int) -> None:
        """`accepted` has found an optimal point at iteration k."""
        assert accepted.best is not None
        assert accepted.finer is not None
        super().__init__(accepted.finer, accepted.tighten)
        self._switch = switch
        self._accepted, self._first, self.began_at = accepted, accepted.best, k
        self.best = accepted.best
        #: Whether the present engine has reached the accuracy that the user asked for.
        self.has_caught_up = False
        #: What polishing may cost, in splitting iterations.
        self.budget = max(FRACTION_OF_RUN * k, switch.spare)
        #: How many more of them it needs at the mean rate so far.
        self.forecast = k * (log(POLISHED_TOL) / log(max(self._first.error, POLISHED_TOL)) - 1)

    def goes_on(self, k: int) -> bool:
        """Whether further steps of splitting are worth their cost after iteration k."""
        most = min(self.budget, max(FRACTION_OF_RUN * self.began_at, SPARE_ITERATIONS))
        return max(k - self.began_at, self.forecast) <= most or self._can_switch()

    def is_idle(self, k: int) -> bool:
        """Whether the interior-point method has polished all that it can."""
        return self.has_caught_up and k - self.progress_at >= MAX_IDLE_STEPS

    def should_switch(self, k: int) -> bool:
        """Splitting often polishes within a few iterations, so it gets half of the other method's cost to try."""
        is_slow = k - self.began_at >= SWITCH_COST / 2 or self.forecast > min(SWITCH_COST, self.budget)
        return is_slow and self._can_switch()

    def _can_switch(self) -> bool:
        return self._switch.program.is_whole and self._switch.costs_at_most(self.budget)

    def restart(self, k: int) -> None:
        super().restart(k)
        self.has_caught_up = False

    def note(self, k: int, found: Assessment, always_keep: bool = False) -> None:
        super().note(k, found)
        self.has_caught_up |= found.error <= self._accepted.tol

    @property
    def answer(self) -> Assessment:
        """The best point. If that fails the user's test, the first optimal one stands."""
        assert self.best is not None
        if self.is_optimal or self.best is self._first:
            return self.best
        again = self._accepted.assess(self.best.residuals.point, self.best.residuals.multipliers)
        return again if again.error <= self._first.error else self._first
