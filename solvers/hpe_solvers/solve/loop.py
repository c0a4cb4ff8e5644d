"""The one loop. It owns the current engine, checks its iterates, and decides when to switch, polish and stop."""

from collections.abc import Callable, Iterator
from functools import cached_property
from time import perf_counter

import numpy as np

from hpe_solvers.certify.optimality import POLISHED_TOL, Assessment, Criterion
from hpe_solvers.certify.residuals import Residuals
from hpe_solvers.engines.engine import Engine
from hpe_solvers.engines.interior.engine import InteriorPoint
from hpe_solvers.engines.splitting.iteration import RUNAWAY
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model.costs import SPARE_ITERATIONS
from hpe_solvers.solve.advice import Limit
from hpe_solvers.solve.drift import RayDetector, has_stalled
from hpe_solvers.solve.history import History
from hpe_solvers.solve.monitor import UNPROVEN, Monitor
from hpe_solvers.solve.planning import Engines
from hpe_solvers.solve.polishing import MAX_RESTARTS, Polisher
from hpe_solvers.solve.schedule import InteriorSchedule, Schedule

# Compiled steps notice neither Ctrl-C nor the time limit, so they run for about this many seconds at a time.
BURST = 0.002


class SolverLoop:
    engine: Engine
    _burst: int

    def __init__(self, engines: Engines, tighten: Callable[..., Array] | None, began: float) -> None:
        settings, coordinates, scaling = engines.settings, engines.coordinates, engines.scaling
        self.engines, self.model, self.settings = engines, coordinates.original, settings
        #: The tolerance that the run aims at.
        self._goal = min(settings.tol, POLISHED_TOL) if settings.polishes else settings.tol
        finer = Criterion(coordinates, scaling, self._goal) if 0 < self._goal < settings.tol else None
        self.monitor = Monitor(Criterion(coordinates, scaling, settings.tol), tighten, finer)
        self.history = History(self.model, scaling, settings, began)
        self.rays = RayDetector(self.monitor.criterion)
        #: The engines that have started, in order.
        self.used: list[Engine] = []
        self._attempts: Iterator[Engine] = iter(())
        self._polisher: Polisher | None = None
        #: Whether the interior-point method has made all its attempts.
        self.is_spent = False
        #: The point for which a proof was last sought, and whether one was found.
        self._judged: Assessment | None = None
        self._has_proof = False

    @property
    def k(self) -> int:
        """The number of steps that all engines have taken."""
        return sum([engine.steps for engine in self.used])

    @property
    def _is_splitting(self) -> bool:
        return not isinstance(self.engine, InteriorPoint)

    @property
    def _active_monitor(self) -> Monitor:
        """The polisher, once there is an optimal point to polish."""
        return self._polisher or self.monitor

    @np.errstate(all="ignore")
    def run(self) -> Limit | None:
        """Take steps until there is a verdict, or return the limit that came first."""
        if self.engines.why_interior:
            self._switch()
        else:
            self._use(None)
        try:
            return self._iterate()
        except KeyboardInterrupt:
            if self.monitor.best is None:
                if not self.engine.steps:
                    raise
                self._check()
            return Limit.INTERRUPT

    def _iterate(self) -> Limit | None:
        while True:
            if not self._advance():
                if not self._tries_again():
                    return None
                continue
            limit = self._limit()
            is_lost = self._is_splitting and self.engine.residual is not None and not self.engine.residual < RUNAWAY
            is_due = self._schedule.is_due(self.engine.steps, self.engine.residual)
            if not (limit or is_lost or is_due or self.engine.is_checked_every_step):
                continue
            is_stalled = self._check(is_usable=not is_lost)
            if self.rays.is_exact or (self.monitor.is_optimal and (limit or is_lost or not self._goes_on_polishing())):
                return None
            if (is_stalled or is_lost) and not limit and self.engines.switch.is_affordable:
                self._switch()
            elif is_lost:
                return Limit.RUNAWAY
            elif limit or is_stalled:
                return limit or (Limit.ROUNDING if self.monitor.least_error < UNPROVEN else Limit.STANDSTILL)
            elif self._is_splitting and self._should_switch():
                self._switch()

    def _switch(self) -> None:
        self._attempts = self.engines.switch.attempts()
        self._use(next(self._attempts))

    def _tries_again(self) -> bool:
        """After the interior-point method has stalled, go on with its next attempt or with splitting, if need be."""
        if self._polisher and self._may_end:
            return False
        is_enough = self._polisher and self._polisher.restarts >= MAX_RESTARTS
        following = None if is_enough else next(self._attempts, None)
        if following is None and self._polisher:
            return False
        self.is_spent = following is None
        self._use(following)
        return True

    def _advance(self) -> bool:
        """The length of a burst changes no iterate, so a run does not depend on the clock that sets it."""
        steps, began = self.engine.steps, perf_counter()
        most = 1 if self.engine.is_checked_every_step else min(self._burst, self.settings.max_iter - self.k)
        is_alive = self.engine.advance(int(most), self._schedule.pause)
        self._burst = max(int(BURST * (self.engine.steps - steps) / max(perf_counter() - began, BURST / 1000)), 1)
        return is_alive

    def _use(self, engine: Engine | None) -> None:
        """None stands for splitting, which goes on from where it was left."""
        self.engine, self._burst = engine or self.engines.splitting, 1
        self._last: Residuals | None = None
        self._schedule: Schedule = self._splitting_schedule
        if isinstance(engine, InteriorPoint):
            self._schedule = InteriorSchedule(self.settings.tol, self._goal, bool(self.settings.callback))
        if self.engine not in self.used:
            self._active_monitor.restart(self.k)
            self.rays.restart()
            if isinstance(engine, InteriorPoint):
                self.history.follow(engine, self.k)
            self.used.append(self.engine)
            self.engine.start(self.engines.first_point())

    @cached_property
    def _splitting_schedule(self) -> Schedule:
        return Schedule(self.settings.tol, early=self.engines.is_warm or self.engines.switch.is_small)

    def _limit(self) -> Limit | None:
        if self.k >= self.settings.max_iter:
            return Limit.ITERATIONS
        return Limit.TIME if perf_counter() - self.history.began >= self.settings.time_limit else None

    def _check(self, is_usable: bool = True) -> bool:
        """Assess and record the newest iterate, search for a ray, and say whether the run has stalled."""
        monitor, last, k = self._active_monitor, self._last, self.k
        found = monitor.assess(*self.engine.read())
        if is_usable or monitor.best is None:
            monitor.note(k, found, always_keep=self.settings.textbook)
        self._last = now = found.residuals
        self._reschedule(found.error, monitor.tol)
        self.history.add(k, now, self.engine)
        if not (is_usable and monitor.tol) or monitor.is_optimal:
            return False
        if not self._is_splitting:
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
        is_hopeless = self.engines.switch.has_run and k - monitor.progress_at >= SPARE_ITERATIONS
        return is_hopeless or has_stalled(now, last, monitor.least_error, monitor.tol)

    def _search(self, now: Residuals, last: Residuals | None) -> None:
        """Seek a ray. A direction that is nearly one may lead to an infimum that is not attained."""
        monitor = self._active_monitor
        if (direction := self.rays.search(now, last)) is not None:
            monitor.note(self.k, monitor.best_near(now, direction))

    def _reschedule(self, error: float, tol: float) -> None:
        self._schedule.note(self.engine.steps, self.engine.residual or 0.0, error / tol if tol else np.inf)

    def _should_switch(self) -> bool:
        if self._polisher:
            return self._polisher.should_switch(self.k)
        splitting = self.engines.splitting
        return self.engines.switch.is_due(splitting.steps, self.monitor, splitting.fraction, self._goal)

    def _goes_on_polishing(self) -> bool:
        """Whether a run that has an optimal point should take further steps."""
        if not self.settings.polishes or self.is_polished:
            return False
        if self._polisher is None:
            self._polisher = Polisher(self.monitor, self.engines.switch, self.k)
            self._reschedule(self._polisher.least_error, POLISHED_TOL)
        if self._is_splitting:
            return self._polisher.goes_on(self.k) or self._goes_on_for_proof()
        return not (self._polisher.is_idle(self.k) and self._may_end)

    def _goes_on_for_proof(self) -> bool:
        """Splitting has polished as far as is worth it. Without a proof, the interior-point method gets its turn."""
        if self.is_proven or not self.engines.switch.is_affordable:
            return False
        self._switch()
        return True

    @property
    def _needs_proof(self) -> bool:
        """Whether polishing is affordable."""
        switch = self.engines.switch
        return self.settings.polishes and switch.program.is_whole and (switch.has_run or switch.is_small)

    @property
    def is_proven(self) -> bool:
        """Whether the answer, which passes the test, has the proof that it needs to be called optimal."""
        if not self._needs_proof:
            return True
        if self._judged is not (best := self._active_monitor.best):
            self._judged = best
            self._has_proof = self.monitor.criterion.is_proven(self.best().residuals, self.is_polished)
        return self._has_proof

    @property
    def _may_end(self) -> bool:
        """A search for a proof can cost more than a run, so after one has failed, the next waits for the end."""
        return self.is_polished or (self._judged is None and self.is_proven)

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
