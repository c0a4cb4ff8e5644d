"""What the change of the iterates, their drift, shows. Without a solution they diverge, and it tends to a ray."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hpe_solvers.certify.feasibility import local_sizes
from hpe_solvers.certify.optimality import Criterion
from hpe_solvers.certify.rays.exactness import NEARLY, STATED, SWAMPED, RayTest
from hpe_solvers.certify.rays.infeasible import Conflict
from hpe_solvers.certify.rays.unbounded import DescentTest
from hpe_solvers.certify.residuals import EPSILON, Residuals
from hpe_solvers.certify.row_sums import row_sizes
from hpe_solvers.linalg.arrays import Array, join, norm

# An error, or a relative change of the iterates, below this is the work of rounding.
STANDSTILL = 1e-10
# Corrections are expensive, so they wait for this relative error, and after a failure for this fraction of the last.
THRESHOLD, THRESHOLD_DECAY = 1e-2, 0.2
# The residual of a conflict counts against its margin, or against this fraction of its summands if that is more.
CANCELLED = 1e-4
# Entries of a drift below a fraction of the largest are dropped as noise. These fractions are tried in order.
NOISE = (1e-7, SWAMPED, 1e-3)
# A conflict below this fraction of `tol` is not reported, so that data in single precision stays feasible.
DATA_ROUNDING = 1e-2


class RayDetector:
    """It keeps the multipliers of a `conflict` or the direction of a `descent`, exact or else the last near one."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion = criterion
        self.conflict: Array | None = None
        self.descent: Array | None = None
        self.is_exact = False
        self.restart()

    def restart(self) -> None:
        """The failures of one engine's iterates say nothing of the next one's."""
        self._thresholds: dict[RayTest, float] = {}

    @cached_property
    def conflicts(self) -> Conflict:
        return Conflict(self.criterion.coordinates, self.criterion.scaling)

    @cached_property
    def descents(self) -> DescentTest:
        return DescentTest(self.criterion.coordinates, self.criterion.scaling)

    def search(self, now: Residuals, last: Residuals | None) -> Array | None:
        """See whether the drift since the last iterate, or else the iterate itself, leads to a ray.

        Return a direction in which the objective does not rise, if it leads to no more than that.
        """
        if now.violation > 0:
            self._seek_conflict(_changes(now, last) if last else now.multipliers, now)
        model = self.criterion.model
        if self.is_exact or all(term.is_constraint for term in model.terms):
            return None
        if not (model.least_value == -np.inf or self.criterion.may_be_zero(now)):
            return None
        return self._seek_descent(now.point - (last.point if last else self.criterion.coordinates.centre), now)

    def _seek_conflict(self, drift: list[Array], now: Residuals) -> None:
        test, scaling = self.conflicts, self.criterion.scaling
        x = test.cleaned(test.pack(drift), 0.0)
        # The point may diverge too, so it counts for no more than the distances that the data names.
        offset = now.point - self.criterion.coordinates.centre
        sizes = np.minimum(scaling.magnitudes(offset), (scaling.distances.max(initial=0) or 1.0) * scaling.units)
        stake = (margin := test.margin(x)) and max(margin, CANCELLED * test.allowance(x, 1.0, 1.0) @ sizes)
        for ray in self._corrected(test, x, lambda v: np.divide(np.abs(test.residual(v)) @ sizes, stake)):
            if test.holds(ray, STATED, NEARLY):
                if (margin := test.margin(ray)) <= self._data_rounding(ray, now, sizes):
                    return
                self.conflict = ray / margin
                if test.is_within(ray, None) and test.proves(self.conflict):
                    self.is_exact = True
                    return

    def _data_rounding(self, ray: Array, now: Residuals, sizes: Array) -> float:
        """The margin that rounded data could explain. Rows count for their least size by any of three measures."""
        test, terms = self.conflicts, self.criterion.model.terms
        scaling, tol = self.criterion.scaling, self.criterion.tol
        near, point = local_sizes(now, scaling, tol), np.minimum(sizes, abs(now.point))
        rows = test.pack([np.minimum(near(t, t.argument(now.point)), row_sizes(t, t.b, point)) for t in terms])
        # A point may be large only because of constraints that have no part in the conflict.
        centre = np.abs(self.criterion.coordinates.centre)
        rows = np.minimum(rows, test.row_sizes(ray) + test.pack([row_sizes(t, t.b, centre) for t in terms]))
        typical = test.pack([row_sizes(t, t.b, scaling.typical_point) for t in terms])
        return float(np.abs(ray) @ np.maximum(DATA_ROUNDING * tol * rows, EPSILON * typical))

    def _seek_descent(self, p: Array, now: Residuals) -> Array | None:
        test, level = self.descents, None
        if not (test.relative_error(p) <= THRESHOLD and (self.criterion.may_be_zero(now) or test.is_descent(p))):
            return None
        for ray in self._corrected(test, p, test.relative_error):
            if test.holds(ray, STATED, NEARLY):
                self.descent = ray / norm(ray)
                if test.is_within(ray, None) and test.proves(self.descent):
                    self.conflict, self.is_exact = None, True
                    return None
            elif test.is_within(ray):
                level = ray
        return level

    def _corrected(self, test: RayTest, v: Array, measure: Callable[[Array], float]) -> Iterator[Array]:
        if not (error := measure(v)) <= self._thresholds.get(test, THRESHOLD):
            return
        self._thresholds[test], kept = THRESHOLD_DECAY * max(error, SWAMPED), 0
        # A correction removes few of the entries that are as small as the error, so they go at once if they can.
        coarse = min(error, max(NOISE))
        is_harmless = coarse > NOISE[0] and measure(test.cleaned(v, coarse)) <= error
        for noise in (coarse, *NOISE) if is_harmless else NOISE:
            if np.count_nonzero(signal := test.cleaned(v, noise)) != kept:
                kept = int(np.count_nonzero(signal))
                yield from test.corrections(signal)


def has_stalled(now: Residuals, last: Residuals, error: float, tol: float) -> bool:
    """Whether a run that is stuck at this error has reached the level of rounding, or no longer moves."""
    if error <= STANDSTILL or now.rounding > tol * abs(now.objective) > 0:
        return True
    if norm(now.point - last.point) > STANDSTILL * norm(now.point):
        return False
    return bool(norm(join(_changes(now, last))) <= STANDSTILL * np.linalg.norm(join(now.multipliers)))


def _changes(now: Residuals, last: Residuals) -> list[Array]:
    return [np.subtract(new, old) for new, old in zip(now.multipliers, last.multipliers, strict=True)]
