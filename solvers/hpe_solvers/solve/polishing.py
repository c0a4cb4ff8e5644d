"""Polishing: going on from an optimal point until it passes the same test at a tolerance of 1e-9."""

from hpe_solvers.certify.optimality import ALLOWANCE, Assessment
from hpe_solvers.solve.monitor import Monitor

# A second-order method has polished all that it can once this many steps have made no progress.
MAX_IDLE_STEPS = 4


class Polisher(Monitor):
    def __init__(self, accepted: Monitor) -> None:
        """`accepted` has found an optimal point."""
        assert accepted.best is not None
        assert accepted.finer is not None
        super().__init__(accepted.finer, accepted.tighten)
        self._accepted, self._first, self.best = accepted, accepted.best, accepted.best
        #: Whether the present engine has reached the accuracy that the user asked for.
        self._has_caught_up = False

    def is_idle(self, k: int) -> bool:
        return self._has_caught_up and k - self.progress_at >= MAX_IDLE_STEPS

    def restart(self, k: int) -> None:
        super().restart(k)
        self._has_caught_up = False

    def note(self, k: int, found: Assessment, always_keep: bool = False) -> None:
        """An objective that counts as zero has a scale of its own, so a smaller error may come with a larger gap."""
        gap, last = self._gap(found), self._gap(self.best or found)
        if found.error > self.tol and gap > ALLOWANCE * last > 0:
            found = found._replace(error=max(found.error, 2 * self.least_error))
        is_closer = ALLOWANCE * gap < last and max(found.residuals.violation, found.residuals.stationarity) <= self.tol
        super().note(k, found, always_keep=is_closer and not self.is_optimal)
        self._has_caught_up |= found.error <= self._accepted.tol

    def _gap(self, found: Assessment) -> float:
        return self.criterion.gap(found.residuals)

    @property
    def answer(self) -> Assessment:
        """The best point. If that fails the user's test, the first optimal one stands."""
        assert self.best is not None
        if self.is_optimal or self.best is self._first:
            return self.best
        again = self._accepted.assess(self.best.residuals.point, self.best.residuals.multipliers)
        is_closer = again.error <= self._accepted.tol and self._gap(again) < self._gap(self._first)
        return again if is_closer or again.error <= self._first.error else self._first
