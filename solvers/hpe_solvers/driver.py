"""The one loop that runs every method."""

from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter

import numpy as np

from hpe_solvers.arrays import Array
from hpe_solvers.certificate import certificate_of
from hpe_solvers.choice import Choice
from hpe_solvers.cluster.choice import FarChoice
from hpe_solvers.cluster.far_term import at_work, spread_out
from hpe_solvers.horizon import feasibility
from hpe_solvers.linear.machine import prepared
from hpe_solvers.model import Model
from hpe_solvers.newton.finish import Finish
from hpe_solvers.prices import largest_call
from hpe_solvers.rays.infeasible import Conflict
from hpe_solvers.rays.ray import Ray
from hpe_solvers.rays.search import Search
from hpe_solvers.readings import Readings
from hpe_solvers.result import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Result
from hpe_solvers.rewrites import Rewritten
from hpe_solvers.settings import Settings
from hpe_solvers.steps import Steps
from hpe_solvers.textbook.theory import Theory
from hpe_solvers.textbook.written import take_as_written
from hpe_solvers.units import Units
from hpe_solvers.verdict.advice import Limit, advise
from hpe_solvers.verdict.termination import Judge, Schedule
from hpe_solvers.verdict.watch import UNPROVEN, Watch

# Below this many unknowns and rows, one more check takes no time that anybody would notice.
SMALL = 2000


class Run:
    """A model, rewritten and split for the method chosen. Nothing is factored before `solve`."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        tighten: Callable[[Array], Array] | None = None,
        previous: "Run | None" = None,
    ) -> None:
        """`tighten` corrects the variables that the front end has added, before a point is called optimal.

        `previous` is the last run of the same problem, whose data may have changed since.
        """
        self.model: Model = spread_out(model)
        self.settings, self.tighten = settings, tighten
        self._calls = [largest_call(term) for term in self.model.terms if not term.is_far]
        with prepared(self._calls), ExitStack() as stack:
            stack.enter_context(at_work(self.model))
            self._plan(previous)
            #: A cluster keeps the data from the first pass until `solve` ends, or the run is dropped.
            self._hired = stack.pop_all()

    def _plan(self, previous: "Run | None") -> None:
        model, settings = self.model, self.settings
        known = previous.units.columns if previous and model.has_maps_of(previous.model) else None
        self.units: Units = Units(model, known)
        self.rewritten = Rewritten(model.terms, enabled=not (settings.textbook or model.is_far))
        usable = previous if previous and previous._is_sound and previous.model.n == model.n else None
        columns = self.rewritten.shrink(self.units.columns)
        if model.is_far:
            self.choice: Choice = FarChoice(model.terms, columns, settings, Run)
        else:
            self.choice = Choice(self.rewritten.terms, columns, settings, usable.choice if usable else None)
        take_as_written(self.choice, model, settings)
        self.judge = Judge(model, self.units, settings.tol)
        self._answer: Array = usable._answer if usable else np.zeros(model.n)
        #: Whether this run's iterates are a good start for the next.
        self._is_sound: bool = False

    def solve(self, start: Array | None, began: float) -> Result:
        """Iterate from this point, or from where `previous` ended. Time counts from `began`, by `perf_counter`."""
        with prepared(self._calls), self._hired:
            return self._solve(start, began)

    def _solve(self, start: Array | None, began: float) -> Result:
        first = self.rewritten.shrink(self._answer if start is None else start)
        steps = Steps(self.choice, first, tuned=not self.settings.textbook, resume=start is None)
        readings, theory = (
            Readings(self.model, self.units, self.rewritten, steps),
            Theory(self.choice.split, self.settings.textbook),
        )
        watch = Watch(self.judge, self.settings, began, self.tighten)
        schedule = Schedule(self.settings.tol, early=bool(first.any()) or self.model.size < SMALL)
        self._k = self._newton_steps = 0
        try:
            limit = self._iterate(readings, theory, watch, schedule)
        except KeyboardInterrupt:
            if self.choice.move is None:
                raise
            if watch.best is None:
                watch.look(self._k, *readings.newest())
            limit = Limit.INTERRUPT
        return self._result(readings, theory, watch, limit)

    def _iterate(self, readings: Readings, theory: Theory, watch: Watch, schedule: Schedule) -> Limit | None:
        """Take steps until there is a verdict, or a limit."""
        steps, settings = readings.steps, self.settings
        finish, may_finish = (
            Finish(self.model, self.units.columns, settings.tol),
            settings.allows_newton and not self.model.is_far,
        )
        while True:
            self._k += 1
            k = self._k - self._newton_steps
            steps.advance(k)
            limit = Limit.RUNAWAY if steps.overflowed else self._limit(watch)
            if not (limit or settings.textbook or (steps.kept and schedule.is_due(k, steps.size))):
                continue
            figures = theory.observe(steps.state, steps.move)
            watch.look(self._k, *readings.newest(), readings.mean_for_record(k), not steps.overflowed, figures)
            schedule.note(k, steps.size, watch.error)
            may_finish = may_finish and not (limit or watch.decided)
            if may_finish and finish.is_due(k, watch.least_error, watch.least_violation, self.choice.share):
                limit, may_finish = self._finish(finish, watch), False
            if watch.decided:
                return None
            if limit or watch.stalled:
                return limit or (Limit.ROUNDING if watch.least_error < UNPROVEN else Limit.STANDSTILL)

    @np.errstate(all="ignore")
    def _finish(self, finish: Finish, watch: Watch) -> Limit | None:
        """Take Newton steps until there is a verdict or a limit, or they get nowhere."""
        for point, multipliers in finish.points(lambda: watch.least_violation <= self.settings.tol):
            self._k, self._newton_steps = self._k + 1, self._newton_steps + 1
            watch.look(self._k, point, multipliers, by_newton=True)
            if watch.decided or (limit := self._limit(watch)):
                return None if watch.decided else limit
        return None

    def _limit(self, watch: Watch) -> Limit | None:
        if self._k >= self.settings.max_iter:
            return Limit.ITERATIONS
        return Limit.TIME if perf_counter() - watch.began >= self.settings.time_limit else None

    def _result(self, readings: Readings, theory: Theory, watch: Watch, limit: Limit | None) -> Result:
        assert watch.best is not None
        ray = watch.conflict
        if watch.descent is not None:
            ray, limit = self._settle(watch.descent, watch.began)
        self._answer = watch.best.point
        self._is_sound = not (ray or limit in (Limit.RUNAWAY, Limit.UNDECIDED))
        status, advice = OPTIMAL, ""
        if ray:
            status = INFEASIBLE if ray.origin is None else UNBOUNDED
        elif limit:
            status = USER_LIMIT
            advice = advise(self.model, self.units, self.settings, limit, watch.best, watch.least_error)
        proof, interrupted = ray or certificate_of(self.model, watch.best), limit is Limit.INTERRUPT
        figures = readings.mean(), self._newton_steps, advice, interrupted, theory.bounds
        return Result(status, self.choice.algorithm, self._k, watch.history, proof, *figures)

    def _settle(self, direction: Array, began: float) -> tuple[Ray | None, Limit | None]:
        """A direction of endless descent proves a problem unbounded only if it has a feasible point. Find out."""
        model, domains = self.model, feasibility(self.model)
        zeros, left = [np.zeros(term.size) for term in model.terms], max(self.settings.max_iter - self._k, 1)
        if not domains.terms:
            return Ray(direction, zeros, np.zeros(model.n), [], model), None
        settings = Settings(
            tol=min(self.settings.tol, Settings.tol), max_iter=left, time_limit=self.settings.time_limit
        )
        found = Run(domains, settings).solve(None, began)
        self._k += found.iterations
        if isinstance(found.certificate, Ray):
            multipliers = Conflict(domains).pack(found.certificate.multipliers)
            return Search(model, self.units).ray(multipliers, np.ones(model.n)), None
        if found.status == OPTIMAL:
            return Ray(direction, zeros, found.certificate.point, [], model, settings.tol), None
        return None, Limit.INTERRUPT if found.interrupted else Limit.UNDECIDED
