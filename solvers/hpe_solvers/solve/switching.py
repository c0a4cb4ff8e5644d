"""The one rule that chooses engines: move to another once going on is expected to cost more than that one does.

Polishing is the same rule with a smaller goal, and a smaller budget.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import inf, log

from hpe_solvers.certify.residuals import Residuals
from hpe_solvers.engines.engine import Engine
from hpe_solvers.engines.forecast import Forecast
from hpe_solvers.engines.interior.engine import ConeProgram, InteriorPoint
from hpe_solvers.engines.newton.engine import MAX_STEPS as MAX_NEWTON_STEPS
from hpe_solvers.engines.newton.engine import Newton
from hpe_solvers.engines.splitting.engine import Splitting
from hpe_solvers.linalg.deadline import heed_deadline
from hpe_solvers.model.costs import SMALL_ITERATION, SPARE_ITERATIONS, atom_cost, is_sparse
from hpe_solvers.solve.monitor import Monitor
from hpe_solvers.solve.planning import SPLITTING_OVERHEAD
from hpe_solvers.solve.workspace import Workspace

# Another engine may cost this many times what the run has cost so far, and polishing this fraction of it.
STAKE, POLISHING_STAKE = 2, 0.25
# This much work is affordable however short the run has been: on a small model, and to polish a problem in two blocks.
SPARE = SPARE_ITERATIONS * SMALL_ITERATION / 2
# The least that a run of the interior-point method costs, in splitting iterations.
INTERIOR_ITERATIONS = 100
# Newton's method converges from about this error, and after a failure it waits for this fraction of the last.
NEAR, NEARER = 1e-3, 0.1
# It usually takes the first number of steps, and on a large model or from the last answer it gets the second.
NEWTON_STEPS, FEW_NEWTON_STEPS = 3, 5
# Its steps on the support of a sparse point cost little more than this many iterations, which any run can afford.
SUPPORT_ITERATIONS = 10
# Each rescaling gains some ten orders of magnitude, so this many reach any that double precision holds.
MAX_RESCALINGS = 30
# The interior-point method starts this many times at most for the sake of a proof.
MAX_RESTARTS = 3
# Constraints that are still violated by this much may well conflict.
GROSS = 0.05


class Switch:
    """Every engine that it returns has been started. None means that no engine is worth another step."""

    def __init__(self, workspace: Workspace, goal: float) -> None:
        """`goal` is the error that polishing aims at, or else `tol`."""
        self.workspace, self.plan, self.program, self.goal = workspace, workspace.plan, workspace.program, goal
        self.settings, self.model = workspace.settings, workspace.coordinates.original
        #: Whether the interior-point method has begun its one series of attempts, and whether it has made them all.
        self.has_run = self.is_spent = self._may_finish = self._is_given = False
        self._attempts, self._restarts = _attempts(self.program), 0
        #: The least error when the last cold attempt stalled.
        self._stalled_at = inf
        self._forecast, self._near = Forecast(), NEAR
        if not self.plan.is_small:  # its first check may come late, and must already give a rate
            self._forecast.note(0, 1.0)
        self._allows_newton = self.settings.is_automatic or self.settings.polishes
        self._allows_newton &= not self.model.is_remote and self.settings.algorithm != InteriorPoint.name
        #: The step of splitting at which polishing began.
        self._polishing_from: int | None = None
        #: What goes on if Newton's method stalls.
        self._resume: Callable[[], Engine | None] | None = None

    @cached_property
    def _splitting(self) -> Splitting:
        return self.workspace.start_splitting()

    def first(self, given: Engine | None) -> Engine:
        workspace, planned = self.workspace, self._interior if self.plan.why_interior else lambda: self._splitting
        if given:
            self._resume, self._is_given = planned, True
            return given
        if workspace.tries_newton and workspace.answer:
            budget = SPARE if self.plan.is_small else workspace.work / STAKE
            if newton := self._newton(workspace.answer, budget, planned, FEW_NEWTON_STEPS):
                return newton
        engine = planned()
        assert engine is not None
        return engine

    def target(self, monitor: Monitor) -> float:
        """The error at which the next decision is due."""
        # Polishing has little budget for a check that narrowly fails.
        if monitor.tol < self.settings.tol and not self.plan.is_small:
            return monitor.tol * NEARER
        is_waiting = self._allows_newton and self.settings.is_automatic and self.plan.is_small
        return max(self._near, monitor.tol) if is_waiting and monitor.least_error > self._near else monitor.tol

    def after_check(self, monitor: Monitor, is_polishing: bool) -> Engine | None:
        """The engine to go on with, after a check of splitting. `monitor` is that of the present goal."""
        k, cost = self._splitting.steps, self._splitting.fraction * self.plan.iteration_cost
        self._forecast.note(k, error := monitor.least_error)
        self.workspace.work, spare = k * cost, SPARE * self.plan.is_small
        if is_polishing:
            began = self._polishing_from = self._polishing_from or k
            remaining = max(k * (log(self.goal) / log(min(max(error, self.goal), NEAR)) - 1), k - began)
            spare = SPARE if self.model.blocks or self.settings.polish else spare
            budget = max(POLISHING_STAKE * began * cost, spare) - (k - began) * cost
            if self._allows_newton and monitor.best and self._has_small_support(monitor.best.residuals):
                budget = max(budget, 0) + NEWTON_STEPS * SUPPORT_ITERATIONS * self.plan.iteration_cost
            if self._splitting.is_idle:  # only an engine on all the variables can do better, and may dwarf this run
                remaining, budget = inf, min(budget, max(STAKE * k * cost, spare))
        else:
            remaining = self._forecast.remaining(self.goal if self.plan.is_small else monitor.tol)
            remaining, budget = max(remaining, STAKE * k * self.plan.is_small), max(STAKE * k * cost, spare)
        stake = min(remaining * cost + SPLITTING_OVERHEAD * self.plan.is_small, budget)
        is_near = error <= self._near and (is_polishing or self.settings.is_automatic)
        if is_near and (newton := self._finish(monitor, stake, lambda: self._splitting)):
            return newton
        # A problem written in the paper's form has the other method only as its rescue, after a long try.
        is_due = STAKE * k >= (SPARE_ITERATIONS if self.model.blocks else INTERIOR_ITERATIONS)
        is_hopeless = is_polishing and remaining * cost > budget
        is_useful = self.program.is_whole or (not is_polishing and monitor.least_violation > GROSS)
        if (is_due or (is_hopeless and not self.model.blocks)) and is_useful and self.affords_interior(stake):
            return self._interior()
        is_endless = is_polishing and remaining > max(POLISHING_STAKE * k, SPARE_ITERATIONS)
        return None if is_hopeless or is_endless else self._splitting

    def after_stall(self, engine: Engine, monitor: Monitor, is_polishing: bool) -> Engine | None:
        """The next in line: what Newton's method has interrupted, the next attempt, or the engine that has not run."""
        if self._resume:
            resume, self._resume, is_given, self._is_given = self._resume, None, self._is_given, False
            if is_given and monitor.least_error <= self._near and (newton := self._finish(monitor, SPARE, resume)):
                return newton
            return resume()
        if engine.is_first_order:
            return self._interior() if self.affords_interior() else None
        if not is_polishing and monitor.least_error <= self._near and (newton := self.finish_interior(monitor, engine)):
            return newton
        self._restarts += is_polishing
        # A point that lacks little is no sign of a wrong scale, so then rescaling goes on only while it gains.
        self.is_spent |= not is_polishing and monitor.nearest is not None and monitor.least_error >= self._stalled_at
        self._stalled_at = inf if isinstance(engine, InteriorPoint) and engine.is_warm else monitor.least_error
        attempt = self._interior() if self._restarts < MAX_RESTARTS and not self.is_spent else None
        return attempt or (None if is_polishing else self._splitting)

    def finish_interior(self, monitor: Monitor, engine: Engine) -> Engine | None:
        """Newton's method gets one try from the best point of each attempt of the interior-point method."""
        if not self._may_finish:
            return None
        budget = SPARE if self.plan.is_small else self.program.system.step_cost(inf) * MAX_NEWTON_STEPS
        self._may_finish = False
        return self._finish(monitor, budget, lambda: engine)

    def close(self) -> None:
        """Break the reference cycle, which would keep the solve's data until the next garbage collection."""
        self._resume = None

    def affords_interior(self, budget: float = inf) -> bool:
        """Whether the interior-point method is still available, at that cost."""
        is_open = self.plan.allows_interior and not self.has_run and bool(self.program.terms)
        return (
            is_open and budget >= INTERIOR_ITERATIONS * self.plan.iteration_cost and self.program.costs_at_most(budget)
        )

    def _finish(self, monitor: Monitor, budget: float, resume: Callable[[], Engine | None]) -> Engine | None:
        assert monitor.best is not None
        self._near = NEARER * monitor.least_error
        most = MAX_NEWTON_STEPS if self.plan.is_small else FEW_NEWTON_STEPS
        return self._newton(monitor.best.residuals, budget, resume, most) if self._allows_newton else None

    def _newton(self, near: Residuals, budget: float, resume: Callable[[], Engine | None], most: int) -> Engine | None:
        """Even its cost takes some iterations to learn, so it is not asked for that of a large and dense point."""
        least = self.plan.iteration_cost * (
            SUPPORT_ITERATIONS if self._has_small_support(near) else INTERIOR_ITERATIONS
        )
        if not self.plan.is_small and budget < NEWTON_STEPS * least:
            return None
        engine = Newton(self.workspace.coordinates, near.point, near.multipliers)
        engine.start(None)
        if not NEWTON_STEPS * engine.cost <= budget:
            return None
        engine.max_steps, self._resume = min(most, (STAKE if self.plan.is_small else 1) * budget / engine.cost), resume
        return engine

    def _has_small_support(self, near: Residuals) -> bool:
        return is_sparse(near.point) and not any(map(atom_cost, self.model.terms))

    def _interior(self) -> Engine | None:
        self.has_run, engine = True, next(self._attempts, None)
        self.is_spent, self._may_finish = engine is None, engine is not None
        if engine:
            heed_deadline()
            engine.start(None)
        return engine


def _attempts(program: ConeProgram) -> Iterator[InteriorPoint]:
    """Each is made only if the last has stalled: from a cold start, and then in the scale of where it stalled."""
    yield (engine := InteriorPoint(program))
    if engine.is_warm:
        program.last_point = None
        yield (engine := InteriorPoint(program))
    for _ in range(MAX_RESCALINGS):
        if (rescaled := engine.rescaled()) is None:
            return
        yield (engine := InteriorPoint(rescaled))
