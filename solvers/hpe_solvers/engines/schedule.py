"""Decides at which iterations the termination test is worth its cost."""

from typing import NamedTuple

# A check costs several iterations. It comes after this many steps or this growth of their number at the latest …
LONGEST_WAIT, GROWTH = 20, 1.4
# … and after this fraction of them at the earliest.
SHORTEST_WAIT = 0.03


class Pause(NamedTuple):
    """An engine hands back to the loop after step `latest`, or from step `earliest` on if its residual ≤ `goal`."""

    earliest: float
    latest: float
    goal: float

    def is_due(self, steps: int, residual: float | None) -> bool:
        return residual is not None and (steps >= self.latest or (steps >= self.earliest and residual <= self.goal))


class Schedule:
    """A pause that never changes."""

    #: The cost of the engine's steps, as a fraction of that of steps on all the variables, which a check always reads.
    fraction = 1.0

    def __init__(self, pause: Pause) -> None:
        self.pause = pause

    def is_due(self, k: int, residual: float | None) -> bool:
        return self.pause.is_due(k, residual)

    def postpone(self, k: int) -> bool:
        """Wait on, unless the steps since the last check have cost as much as the longest wait. Returns whether so."""
        return False

    def note(self, k: int, residual: float, error: float, target: float) -> None:
        """A check at iteration k has found this error. The next is worth its cost once that may be at the target."""


EVERY_STEP = Schedule(Pause(0, 0, 0.0))


class SplittingSchedule(Schedule):
    """Asks for a check once the method's own residual has fallen by the factor that the error still must.

    Steps on a working set are cheap beside a check, so they aim beyond the polishing `goal`.
    """

    def __init__(self, tol: float, goal: float, is_early: bool) -> None:
        """An early check sees whether the start is the answer."""
        self.goal, self.is_early, self._target = goal, is_early, tol
        #: The step of the last check, the latest for the next, and the ratio of the residual to the error.
        self._checked_at, self._latest, self._ratio = 0, 2.0 if is_early else LONGEST_WAIT, 0.0

    @property
    def pause(self) -> Pause:  # type: ignore[override]
        target = self.fraction**2 * self.goal if self.fraction < 1 else self._target
        return Pause(
            self._checked_at * (1 + SHORTEST_WAIT),
            self._latest,
            self._ratio * target,
        )

    def is_due(self, k: int, residual: float | None) -> bool:
        # The first step on a working set can be far longer than the others.
        if k <= 1 + (self.fraction < 1) and residual is not None:
            self._ratio = residual
        return self.pause.is_due(k, residual)

    def postpone(self, k: int) -> bool:
        if is_cheap := (k - self._checked_at) * self.fraction < LONGEST_WAIT:
            self._latest = max(k + LONGEST_WAIT, GROWTH * k)
        return is_cheap

    def note(self, k: int, residual: float, error: float, target: float) -> None:
        # A run with no digit right may have no solution, and it takes two checks to see its drift.
        wait = LONGEST_WAIT / 2 if self.is_early and error >= 1 else LONGEST_WAIT
        self._checked_at, self._latest, self._target = k, max(k + wait, GROWTH * k), target
        self._ratio = residual / (error or target or 1.0)
