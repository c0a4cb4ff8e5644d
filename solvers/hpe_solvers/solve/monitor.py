"""Follows the points that a run offers: keeps the best one, and notices when progress has ended."""

from collections.abc import Callable, Sequence

import numpy as np

from hpe_solvers.certify.optimality import Assessment, Criterion
from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.deadline import is_late
from hpe_solvers.solve.candidates import candidates

# Errors above this do not tell a good point from a bad one, so of such points the latest is kept.
UNPROVEN = 1e-2
# An error makes progress when it falls to this fraction of what it was.
PROGRESS = 0.5
# A run is stuck if it has made no progress for half its length, and for at least this many iterations.
MIN_STALL = 200


class Monitor:
    """`best` is the assessment of the best point so far."""

    def __init__(
        self, criterion: Criterion, tighten: Callable[..., Array] | None, finer: Criterion | None = None
    ) -> None:
        """`tighten` corrects the variables that the front end has added, before a point is called optimal.

        A point that passes the `finer` criterion needs no other test. Only such a point's error is below its `tol`.
        """
        self.criterion, self.tol, self.tighten, self.finer = criterion, criterion.tol, tighten, finer
        self.best: Assessment | None = None
        self.least_violation = np.inf
        #: The point that has come nearest to passing the test, among those with good evidence.
        self.nearest: Assessment | None = None
        self._shortfall = 1.0
        #: The last iteration that made progress.
        self.progress_at = 0
        self._progress, self._is_thorough = np.inf, False

    @property
    def least_error(self) -> float:
        return self.best.error if self.best else np.inf

    @property
    def is_optimal(self) -> bool:
        return self.tol > 0 and self.least_error <= self.tol

    def assess(self, point: Array, multipliers: Sequence[Array | None]) -> Assessment:
        model, scaling = self.criterion.model, self.criterion.scaling
        residuals = examine(model, scaling, point, multipliers, mend=True)
        if self.tighten and residuals.violation <= self.tol and (tight := self.tighten(point)) is not point:
            residuals = examine(model, scaling, tight, multipliers, mend=True)
        return self.best_near(residuals)

    def best_near(self, residuals: Residuals, direction: Array | None = None) -> Assessment:
        """The assessment of these residuals, unless they fail and one of their `candidates` passes."""
        found = self._test(residuals)
        if not found.error > self.tol > 0 or is_late():
            return found
        for other in candidates(self.criterion, residuals, direction):
            if (other_found := self._test(other)).error <= self.tol:
                return other_found
        return found

    def _test(self, residuals: Residuals) -> Assessment:
        found, least = self.finer and self.finer.assess(residuals), 0.0
        if not (found and self.finer and found.error <= self.finer.tol):
            found, least = (
                self.criterion.assess(residuals, self._is_thorough),
                2 * self.finer.tol if self.finer else 0.0,
            )
        if (further := self.criterion.model.further_error) and found.error <= self.tol:
            least = max(least, further(residuals.point, residuals.multipliers))
        if self.tighten and found.error <= self.tol and not self._has_users_objective(residuals):
            least = UNPROVEN
        return found._replace(error=max(found.error, least))

    def _has_users_objective(self, found: Residuals) -> bool:
        """Whether the objective stays the same if each added variable takes the value of the atom that it bounds."""
        assert self.tighten
        return self.criterion.agreeing_change(found, self.tighten(found.point, True)) is not None

    def nearly_optimal(self) -> Assessment | None:
        """The nearest point, if it meets the clauses on feasibility and on directions of descent too."""
        if self.nearest is None:
            return None
        found = self.criterion.assess(self.nearest.residuals, thorough=True)
        return found if self.criterion.shortfall(found.residuals, thorough=True) <= 1 else None

    def is_stuck(self, k: int) -> bool:
        return k - self.progress_at >= max(k / 2, MIN_STALL)

    def restart(self, k: int) -> None:
        """Another engine goes on from iteration k, whose progress counts from its own first point."""
        self.progress_at, self._progress = k, np.inf

    def note(self, k: int, found: Assessment, always_keep: bool = False) -> None:
        """Take the assessment of iteration k."""
        if found.imbalance and not self._is_thorough and found.error > self.tol:
            # The cheap tests have misjudged this point, so the errors that they gave earlier ones mean nothing.
            self._is_thorough, self._progress, always_keep = True, np.inf, True
        if always_keep or found.error <= self.least_error or self.least_error >= UNPROVEN:
            self.best = found
        if found.error < PROGRESS * self._progress:
            self.progress_at, self._progress = k, found.error
        if (shortfall := self.criterion.shortfall(found.residuals)) <= self._shortfall:
            self.nearest, self._shortfall = found, shortfall
        self.least_violation = min(self.least_violation, found.residuals.violation)
