"""The engine that runs a splitting method, with relaxation, Anderson acceleration and adaptive step sizes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpe_solvers.engines.engine import Engine, Reading, Stop
from hpe_solvers.engines.schedule import EVERY_STEP, Pause, Schedule, SplittingSchedule
from hpe_solvers.engines.splitting.iteration import RUNAWAY, Iteration
from hpe_solvers.engines.splitting.method_selection import helpful
from hpe_solvers.engines.splitting.splits.coordinates import CoordinateSplit
from hpe_solvers.engines.splitting.splits.split import Split, TunedSplit, WarmStart
from hpe_solvers.engines.splitting.steps.stepper import Stepper
from hpe_solvers.engines.splitting.switching import Splits, SplitSelector
from hpe_solvers.linalg.arrays import Array, norm
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.presolve import RULES
from hpe_solvers.presolve.presolved import Presolved

# If b changes by more than this fraction, the active set probably does too, so the per-row penalties are reset.
MAX_DATA_CHANGE = 0.01


class Splitting(Engine):
    """Iterates one `split`. The compiled loop takes the steps, and returns here when a change of step sizes is due."""

    is_first_order = True
    #: Whether the last check was due because the residual on a working set no longer falls.
    is_idle = False
    #: The loop that took the latest step.
    _latest: Iteration | None = None
    _copied: tuple[int, Sequence[Array]] = (-1, ())

    def __init__(self, presolved: Presolved, split: Split, reason: str) -> None:
        self.presolved, self.split, self.reason = presolved, split, reason

    @property
    def fraction(self) -> float:
        """The cost of an iteration, as a fraction of that of an iteration on all the variables."""
        return 1.0

    @property
    def can_resume(self) -> bool:
        """Whether `start(None)` warm-starts from the final iterate of the previous solve."""
        return False

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.split.algorithm

    def schedule(self, tol: float, goal: float, is_early: bool) -> Schedule:
        return SplittingSchedule(tol, goal, is_early or self.fraction < 1)

    def start(self, y: Array | None) -> None:
        self._begin(self.split, self.split.begin(self._presolved_start(y)))

    def _presolved_start(self, y: Array | None) -> Array:
        return np.zeros(len(self.presolved.columns)) if y is None else self.presolved.of_point(y)

    def _begin(self, split: Split, stepper: Stepper) -> None:
        self._next_split, self._iteration = split, Iteration(stepper, split.relaxation)

    @np.errstate(all="ignore")
    def advance(self, most: int, schedule: Schedule) -> Stop:
        last = self.steps + most
        while True:
            if self._iteration.steps and self.residual is not None:
                self._tune(schedule.pause.goal)
            schedule.fraction = self.fraction
            split, iteration, pause = self._next_split, self._iteration, schedule.pause
            before = self.steps - iteration.steps
            latest = min(min(pause.latest, self._next_review) - before, split.next_update)
            try:
                iteration.run(last - self.steps, pause.earliest - before, latest, pause.goal)
            finally:  # all at once, so that an interrupt never finds one split with another's vectors
                if iteration.steps:
                    self.split, self._latest, self.steps = split, iteration, before + iteration.steps
            self.residual = None if iteration.is_rejected else iteration.stepper.size
            if not (self.residual or 0.0) < RUNAWAY:
                return Stop.DIVERGED
            if schedule.is_due(self.steps, self.residual) and not self._puts_off_check(schedule):
                return Stop.DUE
            if self.steps >= last:
                return Stop.COUNT

    def step(self) -> Stop:
        return self.advance(1, EVERY_STEP)

    @property
    def _next_review(self) -> float:
        """The step after which another split may take over."""
        return np.inf

    def _puts_off_check(self, schedule: Schedule) -> bool:
        return False

    def _tune(self, goal: float) -> None:
        """Make the changes that are due after the latest step. The next check waits for a residual of `goal`."""
        if self._iteration.steps >= self.split.next_update and self.split.adapt(self._iteration.steps):
            self._iteration.restart()

    def _primal_dual(self) -> Sequence[Array]:
        """That of the latest step. A check and its record in the history share one copy."""
        assert self._latest is not None
        if self._copied[0] != self.steps:
            self._copied = self.steps, self._latest.stepper.primal_dual()
        return self._copied[1]

    @np.errstate(all="ignore")
    def read(self) -> Reading:
        """The latest iterate in the model's variables, with the exact zeros that the prox operators produced."""
        return self.presolved.postsolve(*self.split.read(self._primal_dual()), self.split.outputs())

    @np.errstate(all="ignore")
    def snapshot(self, of_mean: bool = False) -> Callable[[], Reading]:
        assert self._latest is not None
        iterate = self._latest.mean() if of_mean else self._primal_dual()
        postsolve, read = self.presolved.postsolve, self.split.read_later(iterate)
        return lambda: postsolve(*read(), {})


class Adaptive(Splitting):
    """A splitting engine that switches to another method or working set when `SplitSelector` proposes one."""

    def __init__(self, coordinates: Coordinates, settings: Settings, previous: Splitting | None) -> None:
        """`previous` ran the last solve of the same problem, whose data may have changed since."""
        presolved = Presolved(coordinates, helpful(RULES, coordinates.model.terms))
        last = previous if isinstance(previous, Adaptive) and _same_structure(previous.presolved, presolved) else None
        self.presolved, self._settings = presolved, settings
        self._splits: Splits = last._selector.splits if last and last._latest else Splits()
        #: The present split's least residual when a check was last due.
        self._least = np.inf
        self._previous_state: WarmStart | None = last._warm_start(presolved) if last else None

    @cached_property
    def _selector(self) -> SplitSelector:
        """Until `start`, that of a run without a given point, for `explain`."""
        return SplitSelector(self.presolved, self._settings, self._first(None), self._splits)

    @cached_property
    def split(self) -> TunedSplit:  # type: ignore[override]
        return self._selector.first

    @property
    def reason(self) -> str:  # type: ignore[override]
        return self._selector.reason

    @property
    def can_resume(self) -> bool:
        return self._previous_state is not None

    @property
    def fraction(self) -> float:
        return self._selector.fraction

    def start(self, y: Array | None) -> None:
        warm, splits, self._splits = self._first(y), self._splits, Splits()
        self._selector = SplitSelector(self.presolved, self._settings, warm, splits)
        self.split = self._selector.first
        self._begin(self.split, self.split.resume(warm))

    def _first(self, y: Array | None) -> WarmStart:
        return self._previous_state if y is None and self._previous_state else WarmStart(self._presolved_start(y))

    @np.errstate(all="ignore")
    def advance(self, most: int, schedule: Schedule) -> Stop:
        """Coordinate descent knows its own error, so it is checked only at its goal, or when it has become slow."""
        split = self._next_split
        if not isinstance(split, CoordinateSplit):
            return super().advance(most, schedule)
        if split.is_slow:
            self._switch_to(self._selector.after(split.warm_start(self._iteration.stepper.primal_dual())))
            return super().advance(most, schedule)
        stop = super().advance(1, Schedule(Pause(0, np.inf, split.goal)))
        if stop is Stop.DUE:
            split.goal /= 10
        return Stop.DUE if split.is_slow and stop is Stop.COUNT else stop

    @property
    def _next_review(self) -> float:
        return np.inf if isinstance(self._next_split, CoordinateSplit) else self._selector.next_review

    def _puts_off_check(self, schedule: Schedule) -> bool:
        """On a working set: if the iterate would fail for want of entries, or while the cheap steps make progress."""
        self.is_idle = False
        if self.fraction >= 1:
            return False
        if self.steps < schedule.pause.latest:
            return self._switch_to(self._selector.revise(self.split, self._iteration))
        last, self._least = self._least, self._iteration.least
        self.is_idle = not self._least < last / 2
        return not self.is_idle and schedule.postpone(self.steps)

    def _tune(self, goal: float) -> None:
        is_due = self.steps >= self._next_review
        if not (is_due and self._switch_to(self._selector.review(self.steps, self.split, self._iteration, goal))):
            super()._tune(goal)

    def _switch_to(self, split: TunedSplit | None) -> bool:
        if split:
            self._least = np.inf
            self._begin(split, split.resume(self.split.warm_start(self._iteration.stepper.primal_dual())))
        return split is not None

    def _warm_start(self, presolved: Presolved) -> WarmStart | None:
        if self._latest is None:
            return None
        warm = self.split.warm_start(self._latest.stepper.primal_dual())
        new = dict(zip(self.presolved.terms, presolved.terms, strict=True))
        if any(norm(new[old].b - old.b) > MAX_DATA_CHANGE * norm(old.b) for old in new):
            warm = replace(warm, factors={})
        return warm.renamed(warm.y, new, {})


def _same_structure(one: Presolved, other: Presolved) -> bool:
    """Whether the iterates of one presolved model can warm-start the other."""
    structures = [[(type(term.atom), term.K.shape) for term in each.terms] for each in (one, other)]
    return structures[0] == structures[1] and one.coordinates.is_identity and other.coordinates.is_identity
