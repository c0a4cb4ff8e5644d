"""Looks at the points that a run offers: keeps the best one, and sees when there is a verdict."""

from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np

from hpe_solvers.arrays import Array, join, norm
from hpe_solvers.certificate import Certificate
from hpe_solvers.evidence import Evidence
from hpe_solvers.rays.ray import Ray
from hpe_solvers.rays.search import Search
from hpe_solvers.result import Record
from hpe_solvers.settings import Settings
from hpe_solvers.textbook.theory import Figures
from hpe_solvers.verdict.termination import Judge

# Errors above this do not tell a good point from a bad one, so of such points the latest is kept.
UNPROVEN = 1e-2
# An error makes progress when it falls to this share of what it was.
PROGRESS = 0.5
# Rays are not sought before this iteration, as the first steps of any run look like a drift.
FIRST_SEARCH = 10
# Rounding has ended a run if it has made no progress for half its length, and at least these iterations, …
LEAST_STALL = 200
# … while its error or the relative change of its iterate is below this.
ROUNDING_LEVEL = 1e-10
# Splitting does not improve on an error below this that Newton's method could not.
ROUNDING_AFTER_NEWTON = 1e-6


class Watch:
    """After each `look`, a verdict is in `optimal`, in `conflict`, or (given a feasible point) in `descent`."""

    def __init__(
        self, judge: Judge, settings: Settings, began: float, tighten: Callable[[Array], Array] | None
    ) -> None:
        self.judge, self.settings, self.began, self.tighten = judge, settings, began, tighten
        self.history: list[Record] = []
        self.best: Evidence | None = None
        self.least_error = self.error = self.least_violation = np.inf
        self._rounding = ROUNDING_LEVEL
        self.optimal = self.stalled = False
        self.conflict: Ray | None = None
        self.descent: Array | None = None
        self._search = Search(judge.model, judge.units)
        self._last: Evidence | None = None
        self._progress = (0, np.inf)

    @property
    def decided(self) -> bool:
        return self.optimal or self.conflict is not None or self.descent is not None

    def look(
        self,
        k: int,
        point: Array,
        multipliers: Sequence[Array | None],
        mean: Callable[[], Certificate] | None = None,
        usable: bool = True,
        theory: Figures | None = None,
        by_newton: bool = False,
    ) -> None:
        """Judge and record the point of iteration k. One that is not `usable` is kept only for want of any other."""
        evidence, self.error = self._weigh(point, multipliers)
        as_good = self.error <= self.least_error or self.least_error >= UNPROVEN
        if self.best is None or (usable and (self.settings.textbook or as_good)):
            self.best, self.least_error = evidence, self.error
        if self.settings.tol > 0 and usable:
            self.optimal = self.error <= self.settings.tol
            if self.error < PROGRESS * self._progress[1]:
                self._progress = k, self.error
            elif by_newton and not self.optimal:
                # Its iterates grow by a factor at each step, so they are nearer to a ray than their changes are.
                self._seek_rays(evidence, None)
            elif self._last and not self.optimal and k >= FIRST_SEARCH:
                self._study_drift(k, self._last, evidence)
        self._last, self.least_violation = evidence, min(self.least_violation, evidence.violation)
        if by_newton:
            self._rounding = ROUNDING_AFTER_NEWTON
        figures = self.judge.model.sense * evidence.objective, evidence.violation, evidence.stationarity
        self.history.append(
            Record(k, perf_counter() - self.began, *figures, evidence.epsilon, mean, theory or Figures())
        )
        if self.settings.callback:
            self.settings.callback(self.history[-1])

    @np.errstate(all="ignore")
    def _seek_rays(self, now: Evidence, last: Evidence | None) -> None:
        """See whether the iterate, or its change since the last, leads to a ray."""
        if now.violation > 0:
            self.conflict = self._search.conflict(_pulls(now, last) if last else now.multipliers, now.point)
        if not self.conflict and self.judge.least_value == -np.inf:
            self.descent = self._search.descent(now.point - last.point if last else now.point)

    @np.errstate(all="ignore")
    def _weigh(self, point: Array, multipliers: Sequence[Array | None]) -> tuple[Evidence, float]:
        evidence, error = self.judge.weigh(point, multipliers)
        if self.tighten and error <= self.settings.tol:
            evidence, error = self.judge.weigh(self.tighten(point), multipliers)
        if (further := self.judge.model.further_error) and error <= self.settings.tol:
            error = max(error, further(evidence.point, evidence.multipliers))
        return evidence, error

    @np.errstate(all="ignore")
    def _study_drift(self, k: int, last: Evidence, now: Evidence) -> None:
        stuck = k >= max(2 * self._progress[0], self._progress[0] + LEAST_STALL)
        if stuck or not self.judge.model.is_far:  # a search fetches a cluster's multipliers
            self._seek_rays(now, last)
        if stuck:
            still = norm(now.point - last.point) <= ROUNDING_LEVEL * norm(now.point)
            still = still and norm(join(_pulls(now, last))) <= ROUNDING_LEVEL * np.linalg.norm(join(now.multipliers))
            self.stalled = bool(still) or self.least_error <= self._rounding


def _pulls(now: Evidence, last: Evidence) -> list[Array]:
    return [np.subtract(new, old) for new, old in zip(now.multipliers, last.multipliers, strict=True)]
