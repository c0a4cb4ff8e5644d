"""The one loop. It lets the current engine take steps, checks its iterates, and stops when there is a verdict."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from hpe_solvers.certify.optimality import POLISHED_TOL, Assessment, Criterion
from hpe_solvers.certify.residuals import Residuals
from hpe_solvers.certify.within_gap import criterion_for
from hpe_solvers.engines.engine import Engine, Stop
from hpe_solvers.engines.schedule import Schedule
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.deadline import TimeUp, heed_deadline, until
from hpe_solvers.model import Model
from hpe_solvers.model.costs import SPARE_ITERATIONS
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.advice import Limit
from hpe_solvers.solve.drift import RayDetector, has_stalled
from hpe_solvers.solve.history import History, Values
from hpe_solvers.solve.monitor import UNPROVEN, Monitor
from hpe_solvers.solve.polishing import Polisher
from hpe_solvers.solve.switching import Switch
from hpe_solvers.solve.workspace import Workspace

# Compiled steps notice neither Ctrl-C nor the time limit, so they run for about this many seconds at a time.
BURST = 0.002


def deadline_of(model: Model, settings: Settings, began: float) -> float:
    """That for set-up. A model on a cluster has none, as it takes a step to get multipliers for a certificate."""
    return np.inf if model.is_remote else began + settings.time_limit


class SolverLoop:
    engine: Engine
    #: The most steps before the clock is read again, and the step that is recorded next.
    _burst: int
    _recorded_at: float

    def __init__(
        self, workspace: Workspace, tighten: Callable[..., Array] | None, began: float, values: Values | None
    ) -> None:
        settings, coordinates, scaling = workspace.settings, workspace.coordinates, workspace.scaling
        self.workspace, self.model, self.settings = workspace, coordinates.original, settings
        goal = settings.goal
        finer = Criterion(coordinates, scaling, goal) if 0 < goal < settings.tol else None
        criterion = criterion_for(coordinates, scaling, settings.tol, settings.gap)
        self.switch, self.monitor = Switch(workspace, goal), Monitor(criterion, tighten, finer)
        self.history, self.rays = History(criterion, settings, began, values), RayDetector(criterion)
        #: The engines that have started, in order, and when each is to be checked.
        self.used: dict[Engine, Schedule] = {}
        self._polisher: Polisher | None = None
        #: The point for which a proof was last sought, and whether one was found.
        self._judged: Assessment | None = None
        self._has_proof = False

    @property
    def k(self) -> int:
        """The number of steps that all engines have taken."""
        return sum([engine.steps for engine in self.used])

    @property
    def _active_monitor(self) -> Monitor:
        """The polisher, once there is an optimal point to polish."""
        return self._polisher or self.monitor

    @np.errstate(all="ignore")
    def run(self, first: Engine | None = None) -> Limit | None:
        """Take steps until there is a verdict, or return the limit that came first.

        Ctrl-C and `TimeUp` are passed on if they come before the first step.
        """
        try:
            with until(deadline_of(self.model, self.settings, self.history.began)):
                self._use(self.switch.first(first))
                return self._iterate()
        except (KeyboardInterrupt, TimeUp) as stop:
            if self.monitor.best is None:
                if not (self.used and self.engine.steps):
                    raise
                self._check(False)
            return Limit.TIME if isinstance(stop, TimeUp) else Limit.INTERRUPT
        finally:
            self.switch.close()

    def _iterate(self) -> Limit | None:
        while True:
            stop = self._advance()
            limit = self._limit() if stop is not Stop.STALLED else None
            if stop is Stop.COUNT and not limit:
                continue
            is_stalled = stop is Stop.STALLED or self._check(stop is not Stop.DIVERGED) or stop is Stop.DIVERGED
            if self.rays.is_exact or (self.monitor.is_optimal and (self.is_polished or not self.settings.polishes)):
                return None
            if self.monitor.is_optimal and not self._polisher:
                self._polisher = Polisher(self.monitor)
            if self.history.is_stopped or limit:
                return limit or Limit.CALLBACK
            if (following := self._following(is_stalled)) is None:
                if stop is Stop.DIVERGED:
                    return Limit.RUNAWAY
                return Limit.ROUNDING if self.monitor.least_error < UNPROVEN else Limit.STANDSTILL
            if following is not self.engine:
                self._use(following)
            self._reschedule()

    def _advance(self) -> Stop:
        """Neither the length of a burst nor a pause for the history changes any iterate."""
        engine, steps, began = self.engine, self.engine.steps, perf_counter()
        most = min(self._burst, self.settings.max_iter - self.k, max(self._recorded_at - steps, 1))
        stop = engine.advance(int(most), self.used[engine])
        self._burst = max(int(BURST * (engine.steps - steps) / max(perf_counter() - began, BURST / 1000)), 1)
        if engine.steps >= self._recorded_at and engine.residual is not None:
            self._recorded_at = self.history.next_step(engine, self.workspace.is_warm)
            if stop is Stop.COUNT and not self._limit():
                self.history.add_unchecked(self.k, engine)
        return stop

    def _use(self, engine: Engine) -> None:
        """One that has run before goes on from where it was left."""
        self.engine, self._burst = engine, 1
        self._recorded_at = self.history.next_step(engine, self.workspace.is_warm)
        if engine not in self.used:
            self._active_monitor.restart(self.k)
            self.rays.restart()
            is_early = self.workspace.is_warm or (self.workspace.plan.is_small and not self.settings.is_automatic)
            # No residual tells when a bound will prove a gap.
            aims = (
                (1.0, 1.0) if self.settings.gap and not engine.is_first_order else (self.monitor.tol, self.switch.goal)
            )
            self.used[engine] = engine.schedule(*aims, is_early)
        self._last: Assessment | None = None

    def _reschedule(self) -> None:
        if self._last:
            target = self.switch.target(self._active_monitor)
            self.used[self.engine].note(self.engine.steps, self.engine.residual or 0.0, self._last.error, target)

    def _limit(self) -> Limit | None:
        if self.history.is_stopped:
            return Limit.CALLBACK
        if self.k >= self.settings.max_iter:
            return Limit.ITERATIONS
        return Limit.TIME if perf_counter() - self.history.began >= self.settings.time_limit else None

    def _check(self, is_usable: bool = True) -> bool:
        """Assess and record the newest iterate, search for a ray, and say whether the run has stalled."""
        monitor, last, k = self._active_monitor, self._last and self._last.residuals, self.k
        found = self._last = monitor.assess(*self.engine.read())
        if is_usable or monitor.best is None:
            monitor.note(k, found, always_keep=self.settings.textbook)
        self.history.add(k, self.engine, now := found.residuals)
        if not (is_usable and monitor.tol) or monitor.is_optimal:
            return False
        if not self.engine.is_first_order:
            # Its iterates grow by a factor at each step, so they are nearer to a ray than their changes are.
            if found.error > UNPROVEN or monitor.progress_at < k:
                self._search(now, None)
            return False
        if monitor.progress_at == k:
            return False
        is_stuck = monitor.is_stuck(k)
        if last and (is_stuck or not self.model.is_remote):  # a search fetches the multipliers from a cluster
            self._search(now, last)
        if not (is_stuck and last):
            return False
        is_hopeless = self.switch.has_run and k - monitor.progress_at >= SPARE_ITERATIONS
        return is_hopeless or has_stalled(now, last, monitor.least_error, monitor.tol)

    def _search(self, now: Residuals, last: Residuals | None) -> None:
        """Seek a ray. A direction that is nearly one may lead to an infimum that is not attained."""
        heed_deadline()
        monitor = self._active_monitor
        if (direction := self.rays.search(now, last)) is not None:
            monitor.note(self.k, monitor.best_near(now, direction))

    def _following(self, is_stalled: bool) -> Engine | None:
        """The engine that takes the next step, if any is worth it."""
        monitor, polisher, is_polishing = self._active_monitor, self._polisher, self._polisher is not None
        if (
            polisher
            and self.switch.has_run
            and not (self.engine.is_first_order or self.engine.suspects_conflict)
            and (is_stalled or polisher.is_idle(self.k))
        ):
            if newton := self.switch.finish_interior(monitor, self.engine):
                return newton
            # A search for a proof can cost more than a run, so after one has failed, the next waits for the end.
            if self._judged is None and self.is_proven:
                return None
        if is_stalled:
            return self.switch.after_stall(self.engine, monitor, is_polishing)
        following = self.switch.after_check(monitor, is_polishing) if self.engine.is_first_order else self.engine
        # Where polishing is not worth its cost, a proof still is.
        return following or (None if self.is_proven else self.switch.after_stall(self.engine, monitor, is_polishing))

    @property
    def is_proven(self) -> bool:
        """Whether the answer, which passes the test, has the proof that it needs wherever polishing is affordable."""
        is_affordable = self.workspace.program.is_whole and (self.switch.has_run or self.workspace.plan.is_small)
        if not (self.settings.polishes and is_affordable):
            return True
        if self._judged is not (best := self._active_monitor.best):
            self._judged = best
            self._has_proof = self.monitor.criterion.is_proven(self.best().residuals, self.is_polished)
        return self._has_proof

    @np.errstate(all="ignore")
    def best(self) -> Assessment:
        """The assessment of the point that the user gets."""
        assert self.monitor.best is not None
        if self._polisher or self.monitor.is_optimal or self.rays.is_exact or not self.settings.tol:
            return self._polisher.answer if self._polisher else self.monitor.best
        found = self.monitor.criterion.assess(self.monitor.best.residuals, thorough=True)  # for the advice
        return found._replace(error=max(found.error, self.monitor.least_error))

    @property
    def is_polished(self) -> bool:
        return self.settings.polishes and self._active_monitor.least_error <= POLISHED_TOL
