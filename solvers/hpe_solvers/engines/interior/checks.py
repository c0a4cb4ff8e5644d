"""Decides which iterates of the interior-point method are worth the termination test, which costs several steps."""

from math import inf

from hpe_solvers.engines.schedule import Pause, Schedule

# A run that has taken the first number of steps is checked whenever the second have not halved its residual.
FIRST_WAIT, LATER_WAIT = 40, 6
# Once the residual is within `tol`, every iterate is checked while this many steps have not halved it.
IDLE_STEPS = 2


class InteriorSchedule(Schedule):
    """The method's residual is a relative error like the test's, so one check at the end is usually enough.

    After one that fails, the test's error is expected to fall in proportion to the residual.
    """

    def __init__(self, tol: float, goal: float, is_cheap: bool) -> None:
        """If a step `is_cheap`, it is better to take one too many than to fail a check."""
        self.tol, self.goal, self._is_cheap = tol, goal, is_cheap
        self.pause, self._halved_at, self._halved_to = Pause(1, FIRST_WAIT, goal), 0, inf

    def is_due(self, k: int, residual: float | None) -> bool:
        if residual and residual <= self._halved_to / 2:
            self._halved_at, self._halved_to = k, residual
            if k + LATER_WAIT > self.pause.latest:
                self.pause = self.pause._replace(latest=k + LATER_WAIT)
        is_idle = residual is not None and residual <= self.tol and k - self._halved_at >= IDLE_STEPS
        return is_idle or self.pause.is_due(k, residual)

    def note(self, k: int, residual: float, error: float, target: float) -> None:
        goal = self.pause.goal
        if 0 < residual <= self.tol:
            goal = residual * self.goal / error if self._is_cheap and error else self.tol
        self.pause = Pause(1, max(k + LATER_WAIT, self.pause.latest), goal)
